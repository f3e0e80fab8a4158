//! What simulations have shown of the model's errors, as the bounds that the model must keep for the true ones to hold.

use compact_str::CompactString;
use foldhash::HashMap;

use crate::network::Flow;
use crate::solve::Solved;
use crate::spec::Sla;
use crate::{Rate, SlaBound, Status, Time};

/// A corrected bound leaves this factor to spare, since the error changes as the search moves on.
const SAFETY: f64 = 1.1;
const MOS_SAFETY: f64 = 0.02;
/// A flow that the simulation finds overloaded counts as missing its bounds by this factor.
const OVERLOAD_STRAIN: f64 = 3.0;
/// Keeps a bound finite where the simulation saw next to nothing of a figure, as a part of its limit.
const LEAST_FIGURE: f64 = 0.01;

/// By the names of flows, which stay the same from one scenario to the next.
#[derive(Default)]
pub(super) struct Corrections(HashMap<CompactString, Limits>);

#[derive(Clone)]
struct Limits {
    sla: Sla,
    /// The same as a list.
    values: Vec<(SlaBound, f64)>,
}

impl Corrections {
    pub fn sla(&self, flow: &Flow) -> Option<&Sla> {
        self.0.get(&flow.name).map(|limits| &limits.sla)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Of the flows that were simulated in one state.
    pub fn of(verified: &Solved) -> Self {
        let (network, modelled) = (verified.network(), verified.as_modelled());
        let simulated = verified
            .flows()
            .entries()
            .filter(|(id, truth)| truth.is_verified && modelled.flows()[*id].status == Status::Ok);
        let of_flow = |(id, truth): (_, &crate::result::FlowFigures)| {
            let (flow, footprint) = (&network.flows[id], verified.routing().footprint(id));
            let propagation = network.propagation(&footprint);
            let pairs = modelled.flows()[id].against(network.sla(flow)).zip(truth.against(network.sla(flow)));
            let values = pairs.map(|((bound, limit, ours), (.., figure))| {
                let when_overloaded =
                    if bound.is_lower_bound() { limit / OVERLOAD_STRAIN } else { limit * OVERLOAD_STRAIN };
                let figure = if truth.status == Status::Ok { figure } else { when_overloaded };
                let is_given = bound == SlaBound::Throughput && !flow.is_bulk();
                (bound, if is_given { limit } else { corrected(bound, limit, [ours, figure], propagation) })
            });
            (flow.name.clone(), Limits::new(values.collect()))
        };
        Self(simulated.map(of_flow).collect())
    }

    /// Those of two states together: each bound at its tightest.
    pub fn with(mut self, other: Self) -> Self {
        for (name, theirs) in other.0 {
            let ours = self.0.entry(name).or_insert_with(|| theirs.clone());
            let tighter = |(&(bound, one), &(_, other)): (&(SlaBound, f64), &(SlaBound, f64))| {
                (bound, if bound.is_lower_bound() { one.max(other) } else { one.min(other) })
            };
            *ours = Limits::new(ours.values.iter().zip(&theirs.values).map(tighter).collect());
        }
        self
    }

    /// What is newer replaces what was known of a flow.
    pub fn update(&mut self, newer: Self) {
        self.0.extend(newer.0);
    }
}

impl Limits {
    fn new(values: Vec<(SlaBound, f64)>) -> Self {
        let limit = |wanted: SlaBound| values.iter().find(|&&(bound, _)| bound == wanted).map(|&(_, limit)| limit);
        let time = |bound| limit(bound).map(Time::from_seconds);
        let sla = Sla {
            delay: time(SlaBound::Delay),
            p99: time(SlaBound::P99),
            jitter: time(SlaBound::Jitter),
            loss: limit(SlaBound::Loss),
            mos: limit(SlaBound::Mos),
            throughput: limit(SlaBound::Throughput).map(Rate::from_bps),
            transfer: time(SlaBound::Transfer),
        };
        Self { sla, values }
    }
}

/// The limit for the model, if it stays off by the same factor. The model has no error in propagation.
fn corrected(bound: SlaBound, limit: f64, [modelled, simulated]: [f64; 2], propagation: f64) -> f64 {
    let fixed = match bound {
        SlaBound::Mos => return limit + modelled - simulated + MOS_SAFETY,
        SlaBound::Throughput => return limit * SAFETY * modelled / simulated.max(LEAST_FIGURE * limit),
        SlaBound::Delay | SlaBound::P99 => propagation.min(limit).min(modelled),
        _ => 0.0,
    };
    let room = limit - fixed;
    fixed + room / SAFETY * crate::numeric::ratio(modelled - fixed, (simulated - fixed).max(LEAST_FIGURE * room))
}
