//! Solves every link, with loss thinning the traffic downstream: a fixed point.

use std::sync::Arc;

use rayon::prelude::*;

use super::acceleration::Accelerator;
use super::by_class::{ByBlock, ByClass};
use super::describe::Description;
use super::loads::{Loads, Pass};
use super::turns::Turns;
use crate::network::{IdVec, Network, PortId};
use crate::queue::{self, FULL, LinkSolution, Model};
use crate::routing::Routing;

/// The largest change in any survival probability at which the fixed point has been reached.
const TOLERANCE: f64 = 1e-11;
const MOST_ROUNDS: usize = 300;

pub(super) struct SolvedLink {
    pub description: Description,
    pub solution: LinkSolution,
}

#[derive(Clone)]
pub(super) struct SolvedLinks {
    pub links: IdVec<PortId, Arc<SolvedLink>>,
    /// What routing would put on each port if nothing were lost.
    pub demand: IdVec<PortId, f64>,
    /// The last change in a survival probability, if the fixed point was not reached.
    pub unsettled: Option<f64>,
}

/// A link whose description is the same as in `known` is not solved again.
pub(super) fn solve(
    network: &Network,
    routing: &Routing,
    turns: &Turns,
    model: Model,
    known: &[Arc<SolvedLink>],
) -> SolvedLinks {
    let mut survival = ByBlock::filled(1.0, network.ports.len(), network.classes.len());
    let mut latest: Vec<Option<Arc<SolvedLink>>> = vec![None; network.ports.len()];
    let solve_where = |latest: &mut [Option<Arc<SolvedLink>>],
                       pass: &Pass,
                       loads: &Loads,
                       is_wanted: &(dyn Fn(PortId) -> bool + Sync)| {
        latest.par_iter_mut().enumerate().filter(|&(index, _)| is_wanted(PortId::new(index))).for_each(
            |(index, slot)| {
                let description = pass.describe(loads, PortId::new(index));
                let same =
                    slot.iter().chain(known.get(index)).find(|solved| solved.description == description).cloned();
                *slot = same.or_else(|| {
                    Some(Arc::new(SolvedLink { solution: queue::solve(&description.link, model), description }))
                });
            },
        );
    };

    let mut loads = Pass { network, turns, survival: &survival }.loads(routing);
    let demand = loads.totals.clone();
    let drops: Vec<bool> = network
        .profiles
        .iter()
        .map(|profile| profile.classes.iter().any(|class| class.buffer.is_some() || class.red.is_some()))
        .collect();
    let can_lose = |port: PortId| {
        let link = network.interface(port);
        demand[port] > 0.0 && drops[link.profile.index()] || demand[port] >= FULL * link.capacity
    };
    let lossy: Vec<PortId> = network.ports.ids().filter(|&port| can_lose(port)).collect();
    let unknowns = || lossy.iter().flat_map(|&port| network.classes.ids().map(move |class| (port, class)));
    let (mut accelerator, mut unsettled) = (Accelerator::default(), None);
    for round in 1..=MOST_ROUNDS {
        solve_where(&mut latest, &Pass { network, turns, survival: &survival }, &loads, &can_lose);
        let assumed: Vec<f64> = unknowns().map(|(port, class)| survival.get(port.index(), class)).collect();
        let mut found = ByClass::filled(1.0, lossy.len(), network.classes.len());
        for (row, solved) in lossy.iter().filter_map(|port| latest[port.index()].as_ref()).enumerate() {
            for (class, delay) in solved.description.link.classes.iter().zip(&solved.solution.classes) {
                *found.get_mut(row, class.class) = 1.0 - delay.bit_loss;
            }
        }
        let change = assumed.iter().zip(&found.values).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
        unsettled = (change > TOLERANCE).then_some(change);
        if unsettled.is_none() || round == MOST_ROUNDS {
            break;
        }
        let next = accelerator.next(assumed, found.values);
        unknowns().zip(next).for_each(|((port, class), next)| *survival.get_mut(port.index(), class) = next);
        loads = Pass { network, turns, survival: &survival }.loads(routing);
    }
    solve_where(&mut latest, &Pass { network, turns, survival: &survival }, &loads, &|port| !can_lose(port));
    SolvedLinks { links: latest.into_iter().flatten().collect(), demand, unsettled }
}
