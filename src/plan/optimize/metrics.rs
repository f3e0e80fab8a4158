//! IGP metrics for low utilization, by simulated annealing with the moves of Fortz and Thorup (2000): each change is
//! just enough to split or divert some traffic that crosses a full link.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use super::budget::Budget;
use super::ecmp_loads::EcmpLoads;
use super::moves::LARGEST_METRIC;
use super::{Objective, OptimizeOptions};
use crate::evaluate::Solved;
use crate::network::{GroupId, IdVec, Network, PortGroups, PortId};
use crate::simulate::variates::Rng;

/// Searches that run side by side. It is fixed, so that the result is the same on any number of threads.
const CHAINS: u64 = 2;
/// Near enough to the bound to stop.
const GAP: f64 = 2e-3;

/// The order of the norm of utilizations that is made small.
const NORM: i32 = 16;
/// The relative rise in that norm that is readily accepted, at the start and at the end of a cycle.
const HOTTEST: f64 = 1e-2;
const COLDEST: f64 = 3e-4;
/// Sets the length of the first cycle, in moves for each link.
const FIRST_CYCLE: f64 = 50.0;
/// The least median metric that the search starts from.
const TYPICAL_METRIC: u32 = 20;

struct Chain<'a> {
    state: EcmpLoads<'a>,
    rng: Rng,
    energy: f64,
    best: (f64, IdVec<GroupId, u32>),
    moves: u64,
}

/// The network with the best metrics found. The search ends early once it is as good as `enough`.
pub(super) fn search(
    start: &Solved,
    links: &PortGroups,
    options: &OptimizeOptions,
    enough: f64,
    budget: &mut Budget,
) -> Network {
    let network = &start.network;
    let size = (network.routers.len() * network.ports.len()) as f64;
    // Some seconds for a network of up to 60 routers, and half a minute for a larger one.
    let work = if network.routers.len() <= 60 { 4e8 } else { 2e9 };
    let (usual, stretch) = ((work / size).clamp(2e3, 2e5) as u64, (4e6 / size).clamp(4.0, 200.0) as u64);
    // Other objectives only want the congestion gone before their own search begins.
    let most = if options.objective == Objective::Utilization { u64::MAX } else { usual / 10 };
    let (state, mut rng) = (EcmpLoads::new(start, links), Rng::seed_from_u64(options.seed));
    let chain = |_| {
        rng.jump();
        Chain::new(state.clone(), rng.clone())
    };
    let mut chains: Vec<Chain> = (0..CHAINS).map(chain).collect();
    let best_of = |chains: &[Chain]| {
        chains.iter().map(|chain| &chain.best).min_by(|a, b| a.0.total_cmp(&b.0)).cloned().unwrap_or_default()
    };
    while best_of(&chains).0 > enough * (1.0 + GAP) && budget.spent < most && budget.take(CHAINS * stretch, usual) {
        chains.par_iter_mut().for_each(|chain| (0..stretch).for_each(|_| chain.step()));
    }
    with_fewest_changes(state, &best_of(&chains).1)
}

/// Puts back each metric whose change does no good.
fn with_fewest_changes(mut state: EcmpLoads, best: &IdVec<GroupId, u32>) -> Network {
    let original = state.metrics.clone();
    state.change(&best.entries().map(|(link, &metric)| (link, metric)).collect::<Vec<_>>());
    let peak = state.peak();
    for (link, &metric) in original.entries().filter(|&(link, &metric)| best[link] != metric) {
        state.change(&[(link, metric)]);
        if state.peak() > peak * (1.0 + 1e-9) {
            state.take_back();
        }
    }
    state.network_with(&state.metrics)
}

/// The logarithm of a high norm of the utilizations: like that of their peak, but it also falls when a runner-up does.
fn energy(state: &EcmpLoads) -> f64 {
    let peak = state.peak();
    peak.ln()
        + state.utilizations().map(|utilization| (utilization / peak).powi(NORM)).sum::<f64>().ln() / f64::from(NORM)
}

impl<'a> Chain<'a> {
    fn new(mut state: EcmpLoads<'a>, rng: Rng) -> Self {
        let best = (state.peak(), state.metrics.clone());
        // Small metrics leave no room to break a tie; multiplying them all changes no route.
        let mut sorted = state.metrics.to_vec();
        sorted.sort_unstable();
        let factor = (TYPICAL_METRIC / sorted[sorted.len() / 2]).min(LARGEST_METRIC / sorted[sorted.len() - 1]).max(1);
        state.change(&state.metrics.entries().map(|(link, metric)| (link, metric * factor)).collect::<Vec<_>>());
        Self { energy: energy(&state), state, rng, best, moves: 0 }
    }

    /// It falls over a cycle and then jumps back up, and each cycle is longer than the last.
    fn temperature(&self) -> f64 {
        let cycles = (1.0 + self.moves as f64 / (FIRST_CYCLE * self.state.metrics.len() as f64)).log(1.5);
        HOTTEST * (COLDEST / HOTTEST).powf(cycles.fract())
    }

    fn step(&mut self) {
        self.moves += 1;
        let changes = if self.rng.random_bool(0.15) { self.random_move() } else { self.diverting_move() };
        let Some(changes) = changes.filter(|changes| !changes.is_empty()) else { return };
        self.state.change(&changes);
        let energy = energy(&self.state);
        if self.state.peak() < self.best.0 * (1.0 - 1e-9) {
            self.best = (self.state.peak(), self.state.metrics.clone());
        }
        if energy <= self.energy - self.temperature() * self.rng.random::<f64>().ln() {
            self.energy = energy
        } else {
            self.state.take_back()
        }
    }

    fn shifted(&self, port: PortId, by: i64) -> Option<(GroupId, u32)> {
        let link = self.state.links.of_port[port];
        let old = self.state.metrics[link];
        let new = (i64::from(old) + by).clamp(1, old.max(LARGEST_METRIC).into()) as u32;
        (new != old).then_some((link, new))
    }

    fn random_move(&mut self) -> Option<Vec<(GroupId, u32)>> {
        let port = PortId::new(self.rng.random_range(0..self.state.loads.len()));
        let metric = f64::from(self.state.metrics[self.state.links.of_port[port]]);
        let by = (metric + 2.0) * self.rng.random_range(-0.5..0.5_f64);
        Some(vec![self.shifted(port, by.round() as i64)?])
    }

    /// Picks a full port, a destination that loads it and a router on the way there, and opens another way from it.
    fn diverting_move(&mut self) -> Option<Vec<(GroupId, u32)>> {
        let (state, rng) = (&self.state, &mut self.rng);
        let peak = state.peak();
        let heat: Vec<(PortId, f64)> = state
            .loads
            .ids()
            .zip(state.utilizations().map(|utilization| (utilization.max(0.0) / peak).powi(NORM)))
            .collect();
        let hot = heat.choose_weighted(rng, |&(_, heat)| heat).ok()?.0;
        let users: Vec<_> = state.routed.iter().filter(|routed| state.slack(routed, hot) == Some(0)).collect();
        let routed = *users.choose(rng)?;
        let mut used = hot;
        while rng.random_bool(0.5) {
            let before: Vec<PortId> = state
                .topology
                .reaching(state.network.ports[used].from)
                .map(|(_, edge)| edge.port)
                .filter(|&port| state.slack(routed, port) == Some(0))
                .collect();
            used = before.choose(rng).copied().unwrap_or(used);
        }
        let others = state
            .topology
            .leaving(state.network.ports[used].from)
            .map(|(_, edge)| edge.port)
            .filter(|&port| port != used);
        let others: Vec<(PortId, i64)> = others.filter_map(|port| Some((port, state.slack(routed, port)?))).collect();
        let &(other, slack) = others.choose_weighted(rng, |&(_, slack)| 1.0 / (1.0 + slack as f64).sqrt()).ok()?;
        // Enough to tie, or one more to divert it all.
        let by = if slack == 0 { 1 } else { slack + rng.random_range(0..2) };
        let part = rng.random_range(0..=by);
        let changes = match rng.random_range(0..4) {
            0 => [self.shifted(hot, by), None],
            1 => [self.shifted(used, by), None],
            2 => [self.shifted(other, -by), None],
            _ => [self.shifted(used, part), self.shifted(other, part - by)],
        };
        Some(changes.into_iter().flatten().collect())
    }
}
