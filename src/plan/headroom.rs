//! The growth at which the first SLA is missed.

use serde::Serialize;

use crate::evaluate::Solved;
use crate::{Model, Network, Progress, Result, SlaBound, limits};

/// How far traffic can grow. It serializes as the JSON of `linkwise whatif --headroom`.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Headroom {
    /// The largest factor on all traffic, to 0.01%, at which every SLA is met. It is below 1 if one is missed now, and
    /// 0 if one is missed at any load. None if no growth makes a flow miss one.
    pub factor: Option<f64>,
    /// The number of flows that have an SLA.
    pub flows_with_sla: usize,
    /// The flow that misses its SLA first.
    pub flow: Option<String>,
    /// The bound that it misses.
    pub bound: Option<SlaBound>,
    /// The factor at which the first link is full; none without traffic.
    pub capacity_factor: Option<f64>,
    /// What the models had to say at the limit.
    pub warnings: Vec<String>,
}

/// Finds how far all traffic can grow before the first SLA is missed.
pub fn headroom(network: &Network, model: Model, progress: &Progress) -> Result<Headroom> {
    const STEP: f64 = 1.25;
    const PRECISION: f64 = 1e-4;
    let base = Solved::new(network, model);
    let summary = base.summary();
    let capacity_factor = (summary.max_utilization > 0.0).then(|| 1.0 / summary.max_utilization);
    let unlimited = Headroom {
        capacity_factor,
        flows_with_sla: summary.flows_with_sla,
        warnings: base.warnings(),
        ..Headroom::default()
    };
    if summary.flows_with_sla == 0 {
        return Ok(unlimited);
    }
    let at = |factor: f64| network.scaled(factor).map(|scaled| base.vary(scaled));
    let misses = |solved: &Solved| solved.summary().sla_violations > 0;
    let full = capacity_factor.unwrap_or(1.0);
    let (mut met, mut missed, mut missing) = (1.0, 1.0, base.clone());
    if misses(&base) {
        met = 0.0;
    }
    // Small steps, because with buffers delay can fall again as loss sets in.
    while !misses(&missing) {
        (met, missed) = (missed, (missed * STEP).max(full / 100.0).min(*limits::SCALE.end()));
        if met > 100.0 * full || met == missed {
            return Ok(unlimited);
        }
        missing = at(missed)?;
    }
    while missed - met > PRECISION * missed && missed > (1e-6 * full).max(1e-8) {
        let middle = if met == 0.0 { missed / 4.0 } else { (met + missed) / 2.0 };
        match at(middle)? {
            solved if misses(&solved) => (missed, missing) = (middle, solved),
            _ => met = middle,
        }
        progress.report(((missed - met) / missed).ln() / PRECISION.ln());
    }
    let first = network
        .flows
        .iter()
        .zip(missing.flows.iter())
        .find_map(|(flow, figures)| Some((flow.name.to_string(), figures.missed(network.sla(flow)).next()?)));
    let (flow, bound) = first.unzip();
    Ok(Headroom { factor: Some(met), flow, bound, warnings: missing.warnings(), ..unlimited })
}
