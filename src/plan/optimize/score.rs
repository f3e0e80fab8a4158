//! How good an evaluated network is.

use super::Objective;
use crate::evaluate::Solved;
use crate::{Summary, Time};

/// A packet that is lost counts as this many that are on time.
const LOSS_PENALTY: f64 = 100.0;

#[derive(Clone, Copy)]
pub(super) struct Score {
    objective: Objective,
    summary: Summary,
    /// What a search follows: like the objective, but it also tells near misses from far ones. Less is better.
    pub guide: (f64, f64),
}

impl Score {
    pub fn new(solved: &Solved, objective: Objective) -> Self {
        let (network, summary) = (&solved.network, solved.summary());
        let utilizations = || network.ports.ids().map(|port| solved.utilization(port));
        let overload = match summary.overloaded {
            0 => 0.0,
            flows => {
                utilizations().map(|utilization| (utilization - 0.98).max(0.0)).sum::<f64>()
                    + 1e-3 * flows as f64 / summary.flows as f64
            }
        };
        let delay = solved.tally.bounded_delay() * (1.0 + LOSS_PENALTY * summary.loss);
        let guide = match objective {
            Objective::Utilization => {
                (summary.max_utilization, utilizations().map(|utilization| utilization.powi(8)).sum())
            }
            Objective::Delay => (overload, delay),
            Objective::Sla => {
                let miss = |(flow, figures): (_, &crate::result::FlowFigures)| {
                    let sla = network.sla(flow);
                    let ratio = figures
                        .against(sla)
                        .map(|(bound, limit, figure)| bound.strain(limit, figure))
                        .fold(1.0, f64::max);
                    if figures.misses(sla) { 2.0 - 1.0 / (1.0 + ratio.ln()) } else { 0.0 }
                };
                (network.flows.iter().zip(solved.flows.iter()).map(miss).sum::<f64>() + overload, delay)
            }
        };
        Self { objective, summary, guide }
    }

    /// Whether this should replace `best` as the answer of a search that began at `start`.
    pub fn beats(&self, best: &Score, start: &Summary) -> bool {
        let (ours, theirs) = (&self.summary, &best.summary);
        let delay = |summary: &Summary| summary.mean_delay.map_or(f64::INFINITY, Time::seconds);
        match self.objective {
            Objective::Utilization => ours.max_utilization < theirs.max_utilization * (1.0 - 1e-9),
            Objective::Delay => {
                self.guide < best.guide && delay(ours) <= delay(start) && ours.overloaded <= start.overloaded
            }
            Objective::Sla => (ours.sla_violations, self.guide.0) < (theirs.sla_violations, best.guide.0),
        }
    }

    pub fn is_perfect(&self) -> bool {
        self.objective == Objective::Sla && self.guide.0 == 0.0
    }
}
