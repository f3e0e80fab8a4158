//! Solves every link, with loss thinning the traffic downstream: a fixed point.

use std::sync::Arc;

use rayon::prelude::*;
use wide::f64x4;

use super::acceleration::Accelerator;
use super::describe::{Description, Lane};
use super::loads::{Loads, Pass};
use crate::network::{IdVec, PortId};
use crate::queue::{self, FULL, LinkSolution, Model};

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
pub(super) fn solve(pass: Pass, model: Model, known: &[Arc<SolvedLink>]) -> SolvedLinks {
    let (network, narrowest) = (pass.network, pass.narrowest());
    let mut latest: Vec<Option<Arc<SolvedLink>>> = vec![None; network.ports.len()];
    let solve_where =
        |latest: &mut [Option<Arc<SolvedLink>>], loads: &Loads, is_wanted: &(dyn Fn(PortId) -> bool + Sync)| {
            latest.par_iter_mut().enumerate().filter(|&(index, _)| is_wanted(PortId::new(index))).for_each(
                |(index, slot)| {
                    let description = pass.describe(loads, &narrowest, PortId::new(index));
                    let same =
                        slot.iter().chain(known.get(index)).find(|solved| solved.description == description).cloned();
                    *slot = same.or_else(|| {
                        Some(Arc::new(SolvedLink { solution: queue::solve(&description.link, model), description }))
                    });
                },
            );
        };

    let mut survival = pass.lossless();
    let mut loads = pass.loads(&survival);
    let demand = loads.totals.clone();
    let drops = |class: &crate::network::Treatment| {
        class.buffer.is_some() || class.red.is_some() || class.policer.is_some() || class.place.is_none()
    };
    let drops: Vec<bool> = network.profiles.iter().map(|profile| profile.classes.iter().any(drops)).collect();
    let can_lose = |port: PortId| {
        let interface = network.interface(port);
        demand[port] > 0.0 && drops[interface.profile.index()] || demand[port] >= FULL * interface.capacity()
    };
    let (mut accelerator, mut unsettled, mut unknowns) = (Accelerator::default(), None, Vec::<Lane>::new());
    for round in 1..=MOST_ROUNDS {
        solve_where(&mut latest, &loads, &can_lose);
        if round == 1 {
            unknowns = latest.iter().flatten().flat_map(|solved| solved.description.lanes.iter().copied()).collect();
        }
        let of_unknowns = |survival: &[f64x4]| {
            unknowns.iter().map(|&(turn, lane)| survival[turn as usize].as_array()[usize::from(lane)]).collect()
        };
        let assumed: Vec<f64> = of_unknowns(&survival);
        for solved in latest.iter().flatten() {
            set(
                &mut survival,
                &solved.description.lanes,
                solved.solution.streams.iter().map(|delay| 1.0 - delay.bit_loss),
            );
        }
        let found: Vec<f64> = of_unknowns(&survival);
        let change = assumed.iter().zip(&found).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
        unsettled = (change > TOLERANCE).then_some(change);
        if unsettled.is_none() || round == MOST_ROUNDS {
            break;
        }
        set(&mut survival, &unknowns, accelerator.next(assumed, found));
        loads = pass.loads(&survival);
    }
    solve_where(&mut latest, &loads, &|port| !can_lose(port));
    SolvedLinks { links: latest.into_iter().flatten().collect(), demand, unsettled }
}

fn set(by_turn: &mut [f64x4], lanes: &[Lane], values: impl IntoIterator<Item = f64>) {
    lanes
        .iter()
        .zip(values)
        .for_each(|(&(turn, lane), value)| by_turn[turn as usize].as_mut_array()[usize::from(lane)] = value);
}
