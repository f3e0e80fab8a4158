//! An evaluation as columns, and a solution that has yet to work them out.

use linkwise::{ClassResult, FlowResult, LinkResult, Rate, Time};
use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use crate::columns::Columns;
use crate::{OrRaise, to_json, worker};

#[pyclass(frozen, module = "linkwise._native")]
pub struct Solution(pub linkwise::Solution);

#[pymethods]
impl Solution {
    fn summary(&self, py: Python<'_>) -> PyResult<String> {
        let solution = self.0.clone();
        worker::run(py, move |_| Ok(to_json(&solution.summary())))
    }

    fn utilizations<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_iter(py, self.0.utilizations())
    }

    fn evaluation(&self, py: Python<'_>, percentiles: Vec<f64>) -> PyResult<Evaluation> {
        let solution = self.0.clone();
        worker::run(py, move |_| solution.evaluation(&percentiles).map(Evaluation))
    }
}

#[pyclass(frozen, module = "linkwise._native")]
pub struct Evaluation(pub linkwise::Evaluation);

fn seconds(time: Option<Time>) -> f64 {
    time.map_or(f64::NAN, Time::seconds)
}

#[pymethods]
impl Evaluation {
    fn summary(&self) -> String {
        to_json(self.0.summary())
    }

    fn utilizations<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_iter(py, self.0.links().map(|link| link.utilization))
    }

    fn warnings(&self) -> Vec<String> {
        self.0.warnings().to_vec()
    }

    fn period(&self) -> Option<&str> {
        self.0.network().chosen_period()
    }

    fn json(&self, py: Python<'_>) -> String {
        py.detach(|| to_json(&self.0))
    }

    fn hops(&self, flow: &str) -> PyResult<String> {
        self.0.hops(flow).map(|hops| to_json(&hops)).or_raise()
    }

    fn flows<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let flows: Vec<FlowResult> = py.detach(|| self.0.flows().collect());
        let table = Columns::new(py, &flows);
        table.objects("name", |flow| flow.name)?;
        table.labels("from", |flow| flow.from)?;
        table.labels("to", |flow| flow.to)?;
        table.labels("class", |flow| flow.class)?;
        table.numbers("rate_bps", |flow| flow.rate.bps())?;
        table.labels("status", |flow| flow.status)?;
        table.numbers("delay_s", |flow| seconds(flow.delay))?;
        table.numbers("jitter_s", |flow| seconds(flow.jitter))?;
        table.numbers("loss", |flow| flow.loss.unwrap_or(f64::NAN))?;
        table.numbers("throughput_bps", |flow| flow.throughput.bps())?;
        table.numbers("rtt_s", |flow| seconds(flow.round_trip))?;
        table.numbers("transfer_s", |flow| seconds(flow.transfer))?;
        table.numbers("mos", |flow| flow.mos.unwrap_or(f64::NAN))?;
        for (place, percentile) in flows.iter().take(1).flat_map(|flow| flow.percentiles.iter().enumerate()) {
            table.numbers(&format!("p{}_s", percentile.level), |flow| seconds(flow.percentiles[place].delay))?;
        }
        table.objects("sla", |flow| flow.sla.map(|verdict| verdict.to_string()))?;
        let missed = |flow: &FlowResult| PyTuple::new(py, flow.sla_missed.iter().map(ToString::to_string));
        table.try_objects("sla_missed", |flow| missed(flow).map(Bound::into_any))?;
        let doubt = |flow: &FlowResult| PyTuple::new(py, flow.doubt.iter().map(|doubt| doubt.reason()));
        table.try_objects("doubt", |flow| doubt(flow).map(Bound::into_any))?;
        table.numbers("verified", |flow| flow.verified)?;
        table.numbers("fell_back", |flow| flow.fell_back)?;
        table.numbers("on_backup", |flow| flow.on_backup)?;
        if self.0.simulation().is_some() || self.0.summary().verified > 0 {
            table.numbers("delay_ci_s", |flow| seconds(flow.delay_margin))?;
            table.numbers("jitter_ci_s", |flow| seconds(flow.jitter_margin))?;
            table.numbers("loss_ci", |flow| flow.loss_margin.unwrap_or(f64::NAN))?;
            table.numbers("throughput_ci_bps", |flow| flow.throughput_margin.map_or(f64::NAN, Rate::bps))?;
            table.numbers("transfer_ci_s", |flow| seconds(flow.transfer_margin))?;
            for (place, percentile) in flows.iter().take(1).flat_map(|flow| flow.percentiles.iter().enumerate()) {
                table
                    .numbers(&format!("p{}_ci_s", percentile.level), |flow| seconds(flow.percentiles[place].margin))?;
            }
        }
        Ok(table.into_dict())
    }

    fn links<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let links: Vec<LinkResult> = self.0.links().collect();
        let table = Columns::new(py, &links);
        table.objects("name", |link| link.name)?;
        table.labels("from", |link| link.from)?;
        table.labels("to", |link| link.to)?;
        table.numbers("metric", |link| i64::from(link.metric))?;
        table.numbers("members", |link| i64::from(link.members))?;
        table.numbers("capacity_bps", |link| link.capacity.bps())?;
        table.numbers("demand_bps", |link| link.demand.bps())?;
        table.numbers("utilization", |link| link.utilization)?;
        table.numbers("carried_bps", |link| link.carried.bps())?;
        table.labels("model", |link| link.model)?;
        table.numbers("up", |link| link.up)?;
        table.numbers("truncation_error", |link| link.truncation_error.unwrap_or(f64::NAN))?;
        Ok(table.into_dict())
    }

    fn classes<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let links: Vec<LinkResult> = self.0.links().collect();
        let rows: Vec<(&LinkResult, &ClassResult)> =
            links.iter().flat_map(|link| link.classes.iter().map(move |class| (link, class))).collect();
        let table = Columns::new(py, &rows);
        table.labels("link", |(link, _)| link.name)?;
        table.labels("from", |(link, _)| link.from)?;
        table.labels("to", |(link, _)| link.to)?;
        table.labels("class", |(_, class)| class.class)?;
        table.numbers("offered_bps", |(_, class)| class.offered.bps())?;
        table.numbers("carried_bps", |(_, class)| class.carried.bps())?;
        table.numbers("occupancy", |(_, class)| class.occupancy.unwrap_or(f64::NAN))?;
        table.numbers("delay_s", |(_, class)| seconds(class.delay))?;
        table.numbers("jitter_s", |(_, class)| seconds(class.jitter))?;
        table.numbers("loss", |(_, class)| class.loss.unwrap_or(f64::NAN))?;
        table.numbers("policed", |(_, class)| class.policed)?;
        if self.0.simulation().is_some() {
            table.numbers("delay_ci_s", |(_, class)| seconds(class.delay_margin))?;
        }
        Ok(table.into_dict())
    }
}
