//! The jobs that take a network and options. The planning jobs give their command's JSON.

use std::path::PathBuf;

use linkwise::plan::{self, Parameter};
use linkwise::{EstimateOptions, EvalOptions, Rate, ReportOptions, SimulateOptions, Size};
use pyo3::prelude::*;

use crate::arguments::{Argument, Keywords, options, quantity};
use crate::network::Network;
use crate::results::Evaluation;
use crate::{OrRaise, to_json};

#[pyfunction]
pub fn evaluate(py: Python<'_>, network: &Network, keywords: Keywords) -> PyResult<Evaluation> {
    let mut options = options!(EvalOptions::default(), keywords; model, percentiles);
    options.verify = keywords.verify()?;
    network.run(py, move |network, progress| {
        options.progress = progress;
        linkwise::evaluate(network, &options).map(Evaluation)
    })
}

#[pyfunction]
pub fn simulate(py: Python<'_>, network: &Network, keywords: Keywords) -> PyResult<Evaluation> {
    let mut options = options!(SimulateOptions::default(), keywords; packets, seed, replications, precision, max_packets, percentiles);
    network.run(py, move |network, progress| {
        options.progress = progress;
        linkwise::simulate(network, &options).map(Evaluation)
    })
}

#[pyfunction]
pub fn what_if(py: Python<'_>, network: &Network, keywords: Keywords) -> PyResult<String> {
    let mut options = options!(plan::WhatIfOptions::default(), keywords;
        more_failures = "fail", pairs, hot, max_utilization, max_failed_utilization, model);
    options.verify = keywords.verify()?;
    network.run(py, move |network, progress| {
        options.progress = progress;
        plan::what_if(network, &options).map(|result| to_json(&result))
    })
}

#[pyfunction]
pub fn headroom(py: Python<'_>, network: &Network, keywords: Keywords) -> PyResult<String> {
    let mut options = options!(plan::HeadroomOptions::default(), keywords;
        failures = "fail", class = "growing", max_utilization, max_failed_utilization, model);
    options.verify = keywords.verify()?;
    network.run(py, move |network, progress| {
        options.progress = progress;
        plan::headroom_with(network, &options).map(|result| to_json(&result))
    })
}

#[pyfunction]
pub fn sweep(py: Python<'_>, network: &Network, values: Vec<Bound<'_, PyAny>>, keywords: Keywords) -> PyResult<String> {
    let parameter: Parameter = keywords.get("parameter")?;
    let mut options = options!(plan::SweepOptions::default(), keywords; model);
    options.verify = keywords.verify()?;
    let read = |value| match parameter {
        Parameter::Capacity(_) | Parameter::Shape(_) | Parameter::Police { .. } => Rate::read(value).map(Rate::bps),
        Parameter::Burst(_) => quantity(value, |bytes| Size::from_bits(8.0 * bytes)).map(Size::bits),
        _ => f64::read(value),
    };
    let values = values.iter().map(read).collect::<PyResult<Vec<f64>>>()?;
    network.run(py, move |network, progress| {
        options.progress = progress;
        plan::sweep_with(network, &parameter, &values, &options).map(|result| to_json(&result))
    })
}

#[pyfunction]
pub fn forecast(py: Python<'_>, network: &Network, keywords: Keywords) -> PyResult<String> {
    let mut options = options!(plan::ForecastOptions::default(), keywords;
        years, survive, max_utilization, max_failed_utilization, start, model);
    options.verify = keywords.verify()?;
    network.run(py, move |network, progress| {
        options.progress = progress;
        plan::forecast(network, &options).map(|result| to_json(&result))
    })
}

#[pyfunction]
pub fn dimension(py: Python<'_>, network: &Network, keywords: Keywords) -> PyResult<(String, Network)> {
    let mut options = options!(plan::DimensionOptions::default(), keywords; modules, bundle, upgrade_only,
        also_survive = "survive", max_utilization, max_failed_utilization, iterations, model);
    options.verify = keywords.verify()?;
    let result = network.run(py, move |network, progress| {
        options.progress = progress;
        plan::dimension(network, &options)
    })?;
    Ok((to_json(&result), network.replanned(result.network)))
}

#[pyfunction]
pub fn optimize(py: Python<'_>, network: &Network, keywords: Keywords) -> PyResult<(String, Network)> {
    let start = plan::OptimizeOptions::new(keywords.get("change")?, keywords.get("objective")?);
    let mut options = options!(start, keywords; survive, asymmetric, seed, iterations, time, model);
    options.verify = keywords.verify()?;
    let result = network.run(py, move |network, progress| {
        options.progress = progress;
        plan::optimize(network, &options)
    })?;
    Ok((to_json(&result), network.replanned(result.network)))
}

/// Gives the result, and its flows.
#[pyfunction]
pub fn estimate(
    py: Python<'_>,
    network: &Network,
    counters: PathBuf,
    keywords: Keywords,
) -> PyResult<(String, String)> {
    let mut options = options!(EstimateOptions::default(), keywords; classes);
    options.unit = keywords.get::<Option<String>>("unit")?.as_deref().map(Rate::unit).transpose().or_raise()?;
    network.run(py, move |network, progress| {
        options.progress = progress;
        linkwise::estimate(network, counters, &options).map(|result| (to_json(&result), to_json(&result.flows)))
    })
}

#[pyfunction]
pub fn report(py: Python<'_>, network: &Network, keywords: Keywords) -> PyResult<String> {
    let mut options = options!(ReportOptions::default(), keywords;
        flows, failures, horizon, max_utilization, max_failed_utilization, model);
    options.verify = keywords.verify()?;
    network.run(py, move |network, progress| {
        options.progress = progress;
        linkwise::report(network, &options)
    })
}
