//! The figures of a case's flows, by simulation or by a model.

use serde::{Deserialize, Serialize};

use super::cases;
use crate::{Evaluation, FlowResult, Network, Result, SimulateOptions, Status, Time};

pub(super) const LEVEL: f64 = 99.0;

/// One line of the file of measurements.
#[derive(Serialize, Deserialize)]
pub(super) struct Measured {
    pub seed: u64,
    pub network: String,
    /// None for a flow that has no steady state.
    pub flows: Vec<Option<Figures>>,
}

/// Times are seconds, with propagation.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Figures {
    pub delay: f64,
    pub p99: f64,
    pub jitter: f64,
    pub loss: f64,
    pub throughput: f64,
    pub transfer: Option<f64>,
}

impl Measured {
    /// Whether every flow has a steady state that the run was long enough to show.
    pub fn is_steady(&self) -> bool {
        const MOST_LOSS: f64 = 0.25;
        const LONGEST_TRANSFER_S: f64 = 30.0;
        let is_steady =
            |flow: &Figures| flow.loss < MOST_LOSS && flow.transfer.is_none_or(|time| time < LONGEST_TRANSFER_S);
        self.flows.iter().all(|flow| flow.as_ref().is_some_and(is_steady))
    }
}

pub(super) fn figures(result: &Evaluation) -> Vec<Option<Figures>> {
    let of_flow = |flow: FlowResult| {
        Some(Figures {
            delay: flow.delay.filter(|_| flow.status == Status::Ok)?.seconds(),
            p99: flow.percentile(LEVEL)?.seconds(),
            jitter: flow.jitter?.seconds(),
            loss: flow.loss?,
            throughput: flow.throughput.bps(),
            transfer: flow.transfer.map(Time::seconds),
        })
    };
    result.flows().map(of_flow).collect()
}

/// Simulates a case for this part of its usual length. None if it has no TCP.
pub(super) fn measure(seed: u64, length: f64) -> Result<Option<Measured>> {
    let case = cases::case(seed);
    if !case.network.contains("tcp") {
        return Ok(None);
    }
    let options = SimulateOptions {
        packets: (length * case.packets as f64) as u64,
        seed,
        replications: 1,
        percentiles: vec![LEVEL],
        ..SimulateOptions::default()
    };
    let result = crate::simulate(&Network::from_toml(&case.network)?, &options)?;
    Ok(Some(Measured { seed, network: case.network, flows: figures(&result) }))
}
