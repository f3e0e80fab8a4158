//! IGP metrics for low utilization. Chains of simulated annealing watch the states that have turned out to matter, and
//! what they find is checked against all.

use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use super::budget::Budget;
use super::chain::{Chain, Metrics, Peaks};
use super::ecmp_loads::EcmpLoads;
use super::judge::{Candidate, Judge};
use super::score::is_lower;
use super::{Objective, OptimizeOptions};
use crate::Result;
use crate::network::{Network, PortGroups};
use crate::plan::states::{State, loads_only};
use crate::simulate::variates::Rng;

/// Independent searches. More threads than these go into trying each one's moves ahead.
const CHAINS: usize = 2;
/// Near enough to the bound to stop.
const GAP: f64 = 2e-3;
/// A check against one state costs about as much as this many moves in it.
const MOVES_PER_CHECK: u64 = 8;

struct Annealing<'a> {
    start: &'a Candidate,
    judge: &'a Judge<'a>,
    links: &'a PortGroups,
    /// Those whose scenario leaves the metrics and the links as they are.
    states: Vec<State>,
    watched: Vec<State>,
    best: (Peaks, Metrics),
}

/// Networks with the best metrics found, the one with the fewest changes first. The search ends early once it is as good
/// as `enough`.
pub(super) fn search(
    start: &Candidate,
    (judge, links): (&Judge, &PortGroups),
    options: &OptimizeOptions,
    enough: f64,
    budget: &mut Budget,
) -> Result<[Network; 2]> {
    let network = &start.network;
    let keeps_metrics = |state: &&State| {
        let scenario = judge.states.scenario(state.scenario);
        scenario.added_links.is_empty()
            && scenario.link_changes.iter().all(|change| change.shared.metric.or(change.reverse.metric).is_none())
    };
    let states: Vec<State> = judge.all.iter().filter(keeps_metrics).copied().collect();
    let watched = judge.worth_watching(start, &states, Objective::Utilization)?;
    let metrics: Metrics = links.ids().map(|link| network.interface(links.first(link)).metric).collect();
    let mut search = Annealing { start, judge, links, states, watched, best: (Peaks::default(), metrics.clone()) };
    let first = search.chain(&metrics);
    search.best = first.best.clone();

    let size = (network.routers.len() * network.ports.len()) as f64;
    // Some seconds for a network of up to 60 routers, and half a minute for a larger one.
    let work = if network.routers.len() <= 60 { 4e8 } else { 4e9 };
    let usual = ((work / size).clamp(2e3, 2e5) / (search.watched.len() as f64).powf(0.75)) as u64;
    let stretch = (4e6 / size).clamp(4.0, 200.0) as u64;
    // Other objectives only want the congestion gone before their own search begins.
    let most = if options.objective == Objective::Utilization { u64::MAX } else { usual / 10 };
    let mut rng = Rng::seed_from_u64(options.seed);
    let mut chains: Vec<Chain> = (0..CHAINS).map(|_| first.clone().started(rng.random())).collect();
    let (width, mut unchecked_moves) = ((rayon::current_num_threads() / CHAINS).max(1) as u64, 0);
    while search.best.0[0] > enough * (1.0 + GAP) && budget.spent < most && budget.take(CHAINS as u64 * stretch, usual)
    {
        chains.par_iter_mut().for_each(|chain| chain.run(stretch, width));
        unchecked_moves += stretch * search.watched.len() as u64;
        if unchecked_moves >= MOVES_PER_CHECK * (search.states.len() - search.watched.len()) as u64 {
            search.check(&mut chains)?;
            unchecked_moves = 0;
        }
    }
    search.check(&mut chains)?;
    let fewest = search.chain(&metrics).with_fewest_changes(&search.best.1);
    Ok([&fewest, &search.best.1].map(|metrics| search.network_with(metrics)))
}

impl<'a> Annealing<'a> {
    fn network_with(&self, metrics: &Metrics) -> Network {
        let mut network = self.start.network.clone();
        self.links.of_port.entries().for_each(|(port, &link)| network.interface_mut(port).metric = metrics[link]);
        network
    }

    fn loads(&self, metrics: &Metrics, state: State) -> (EcmpLoads, bool) {
        let solved = self.start.intact.vary(self.judge.states.network(&self.network_with(metrics), state));
        (EcmpLoads::new(&solved), state.scenario == 0)
    }

    fn chain(&self, metrics: &Metrics) -> Chain<'a> {
        Chain::new(self.links, metrics.clone(), self.watched.iter().map(|&state| self.loads(metrics, state)).collect())
    }

    /// Keeps what the chains have found, if no state that they do not watch is worse. Otherwise they watch that too.
    fn check(&mut self, chains: &mut [Chain]) -> Result<()> {
        for index in 0..chains.len() {
            while is_lower(chains[index].best.0, self.best.0) {
                let Some(state) = self.overlooked(&chains[index].best.1)? else {
                    self.best = chains[index].best.clone();
                    break;
                };
                self.watched.push(state);
                chains.iter_mut().for_each(|chain| chain.watch(self.loads(&chain.metrics, state)));
            }
        }
        Ok(())
    }

    /// The worst state under these metrics, or the worst without failures, if it is worse than those that are watched.
    fn overlooked(&self, metrics: &Metrics) -> Result<Option<State>> {
        if self.watched.len() == self.states.len() {
            return Ok(None);
        }
        let network = self.network_with(metrics);
        let near = self.start.intact.vary(self.judge.states.network(&network, self.states[0])).as_base();
        let peaks = self.judge.states.map(
            (&network, &near),
            &self.states,
            &self.judge.progress,
            loads_only,
            |state, (), solved| {
                (solved.max_utilization() * if self.watched.contains(&state) { 1.0 + 1e-12 } else { 1.0 }, state)
            },
        )?;
        let worst = |is_among: fn(&State) -> bool| {
            peaks.iter().filter(|(_, state)| is_among(state)).max_by(|a, b| a.0.total_cmp(&b.0))
        };
        let worst = [worst(|_| true), worst(|state| state.scenario == 0)];
        Ok(worst.into_iter().flatten().map(|&(_, state)| state).find(|state| !self.watched.contains(state)))
    }
}
