//! How far the model is from the simulator on one case, figure by figure.

use super::measure::{self, Figures, LEVEL, Measured};
use crate::network::Flow;
use crate::solve::Solved;
use crate::tcp::Constants;
use crate::{Model, Network, Result};

/// Losses are compared with this added to each, so that those too small to matter, or to measure, count little.
const SMALL_LOSS: f64 = 3e-4;
/// The least loss that is scored.
const NOTABLE_LOSS: f64 = 1e-3;
/// The error of a flow that the model finds overloaded.
const OVERLOADED: f64 = 3.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    OpenLoop,
    Transfers,
    Bulk,
}

/// A wait here is all of the delay but propagation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Figure {
    Wait,
    P99Wait,
    Loss,
    Throughput,
    Transfer,
}

pub(super) struct Residual {
    pub kind: Kind,
    pub figure: Figure,
    /// Of the model's figure over the simulator's.
    pub log_ratio: f64,
    pub is_scored: bool,
}

pub(super) struct Sample {
    pub seed: u64,
    solved: Solved,
    flows: Vec<SampledFlow>,
}

struct SampledFlow {
    kind: Kind,
    /// On its shortest path.
    propagation: f64,
    truth: Figures,
}

impl Sample {
    /// Of a case that is steady.
    pub fn new(case: Measured) -> Result<Self> {
        let network = Network::from_toml(&case.network)?;
        let solved = Solved::new(&network, Model::Auto);
        solved.solve_queues();
        let sampled = |((id, flow), truth): ((_, &Flow), Figures)| {
            let kind = match flow.tcp() {
                None => Kind::OpenLoop,
                Some(_) if flow.is_bulk() => Kind::Bulk,
                Some(_) => Kind::Transfers,
            };
            let length =
                |(ports, _): (Vec<_>, f64)| ports.iter().map(|&port| network.interface(port).propagation).sum();
            let propagation = solved.routing().paths(id).into_iter().map(length).fold(f64::INFINITY, f64::min);
            SampledFlow { kind, propagation, truth }
        };
        let flows = network.flows.entries().zip(case.flows.into_iter().flatten()).map(sampled).collect();
        Ok(Self { seed: case.seed, solved, flows })
    }

    /// Whether a run of so many packets has held several cycles of every connection's window.
    pub fn has_settled(&self, packets: u64) -> bool {
        const LEAST_CYCLES: f64 = 8.0;
        /// Reno's cycle lasts about two thirds of its window in round trips, and CUBIC's is seldom longer than this.
        const LONGEST_CYCLE_S: f64 = 20.0;
        let network = self.solved.network();
        let flows = || network.flows.iter().zip(&self.flows);
        let packet_rate =
            |(flow, sampled): (&Flow, &SampledFlow)| sampled.truth.throughput / network.size_laws[flow.size].mean();
        let seconds = packets as f64 / flows().map(packet_rate).sum::<f64>();
        flows().filter(|(flow, _)| flow.is_bulk()).all(|(flow, sampled)| {
            let round_trip = sampled.truth.delay + sampled.propagation;
            let window = packet_rate((flow, sampled)) * round_trip / f64::from(flow.sources);
            seconds > LEAST_CYCLES * (2.0 / 3.0 * window * round_trip).min(LONGEST_CYCLE_S)
        })
    }

    /// The same figures in the same order, whatever the constants.
    pub fn residuals(&self, constants: &Constants) -> Vec<Residual> {
        let found = measure::figures(&self.solved.with_constants(constants).evaluation(vec![LEVEL]));
        self.flows.iter().zip(found).flat_map(|(flow, found)| flow.residuals(found)).collect()
    }
}

impl SampledFlow {
    fn figure(&self, figure: Figure, of: &Figures) -> f64 {
        match figure {
            Figure::Wait => of.delay - self.propagation,
            Figure::P99Wait => of.p99 - self.propagation,
            Figure::Loss => of.loss + SMALL_LOSS,
            Figure::Throughput => of.throughput,
            Figure::Transfer => of.transfer.unwrap_or(f64::NAN),
        }
    }

    fn residuals(&self, found: Option<Figures>) -> impl Iterator<Item = Residual> {
        let own = match self.kind {
            Kind::OpenLoop => None,
            Kind::Transfers => Some(Figure::Transfer),
            Kind::Bulk => Some(Figure::Throughput),
        };
        [Figure::Wait, Figure::P99Wait, Figure::Loss].into_iter().chain(own).map(move |figure| {
            let ratio = found.map(|found| self.figure(figure, &found) / self.figure(figure, &self.truth));
            Residual {
                kind: self.kind,
                figure,
                log_ratio: ratio.map(f64::ln).filter(|log| log.is_finite()).unwrap_or(OVERLOADED),
                is_scored: figure != Figure::Loss || self.truth.loss >= NOTABLE_LOSS,
            }
        })
    }
}
