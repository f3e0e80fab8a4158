//! One run of simulated annealing on metrics, with the moves of Fortz and Thorup (2000): each change is just enough to
//! split or divert some traffic that crosses a full link.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use super::ecmp_loads::{EcmpLoads, Trial};
use super::moves::LARGEST_METRIC;
use super::score::is_lower;
use crate::network::{GroupId, IdVec, PortGroups, PortId};
use crate::routing::Search;
use crate::simulate::variates::Rng;

/// The order of the norm of utilizations that is made small.
const NORM: i32 = 16;
/// The relative rise in that norm that is readily accepted, at the start and at the end of a cycle.
const HOTTEST: f64 = 1e-2;
const COLDEST: f64 = 3e-4;
/// Sets the length of the first cycle, in moves for each link.
const FIRST_CYCLE: f64 = 50.0;
/// The least median metric that the search starts from.
const TYPICAL_METRIC: u32 = 20;
/// The part of the moves that are aimed at nothing.
const RANDOM_MOVES: f64 = 0.15;

pub(super) type Metrics = IdVec<GroupId, u32>;
type Move = Vec<(GroupId, u32)>;

/// The highest utilization in all states that are watched, and in those without failures.
pub(super) type Peaks = [f64; 2];

#[derive(Clone)]
pub(super) struct Chain<'a> {
    links: &'a PortGroups,
    /// Each with whether it is without failures.
    states: Vec<(EcmpLoads, bool)>,
    pub metrics: Metrics,
    seed: u64,
    moves: u64,
    peaks: Peaks,
    energy: f64,
    pub best: (Peaks, Metrics),
}

struct Attempt {
    changes: Move,
    trials: Vec<Trial>,
    peaks: Peaks,
    energy: f64,
}

impl<'a> Chain<'a> {
    /// The `states` have these `metrics`.
    pub fn new(links: &'a PortGroups, metrics: Metrics, states: Vec<(EcmpLoads, bool)>) -> Self {
        let mut chain = Self {
            links,
            states,
            best: (Peaks::default(), metrics.clone()),
            metrics,
            seed: 0,
            moves: 0,
            peaks: Peaks::default(),
            energy: 0.0,
        };
        chain.accept(chain.attempt(Vec::new()));
        chain.best.0 = chain.peaks;
        chain
    }

    /// Small metrics leave no room to break a tie; multiplying them all changes no route.
    pub fn started(mut self, seed: u64) -> Self {
        let mut sorted = self.metrics.to_vec();
        sorted.sort_unstable();
        let factor = (TYPICAL_METRIC / sorted[sorted.len() / 2]).min(LARGEST_METRIC / sorted[sorted.len() - 1]).max(1);
        self.accept(self.attempt(self.metrics.entries().map(|(link, metric)| (link, metric * factor)).collect()));
        Self { seed, ..self }
    }

    /// Takes in a state that has the chain's metrics.
    pub fn watch(&mut self, state: (EcmpLoads, bool)) {
        self.states.push(state);
        self.accept(self.attempt(Vec::new()));
        self.best.0 = self.attempt(self.way_to(&self.best.1)).peaks;
    }

    fn way_to(&self, metrics: &Metrics) -> Move {
        metrics
            .entries()
            .filter(|&(link, &metric)| self.metrics[link] != metric)
            .map(|(link, &metric)| (link, metric))
            .collect()
    }

    /// The `best` metrics, with each of the chain's own put back whose change does no good.
    pub fn with_fewest_changes(mut self, best: &Metrics) -> Metrics {
        let original = self.metrics.clone();
        self.accept(self.attempt(self.way_to(best)));
        let peaks = self.peaks;
        for change in self.way_to(&original) {
            let attempt = self.attempt(vec![change]);
            if attempt.peaks.iter().zip(peaks).all(|(&peak, best)| peak <= best * (1.0 + 1e-9)) {
                self.accept(attempt);
            }
        }
        self.metrics
    }

    /// Makes so many `moves`. It tries `width` of them at once, as if none of those before had been accepted, and throws
    /// away those after one that is. So its course is the same for any width.
    pub fn run(&mut self, moves: u64, width: u64) {
        let end = self.moves + moves;
        while self.moves < end {
            let numbers = self.moves..end.min(self.moves + width);
            let tried: Vec<_> = if width == 1 {
                vec![self.try_move(self.moves)]
            } else {
                numbers.into_par_iter().map(|number| self.try_move(number)).collect()
            };
            for attempt in tried {
                self.moves += 1;
                let Some((attempt, is_accepted)) = attempt else { continue };
                if is_lower(attempt.peaks, self.best.0) {
                    self.best = (attempt.peaks, self.metrics.clone());
                    attempt.changes.iter().for_each(|&(link, metric)| self.best.1[link] = metric);
                }
                if is_accepted {
                    self.accept(attempt);
                    break;
                }
            }
        }
    }

    fn try_move(&self, number: u64) -> Option<(Attempt, bool)> {
        let rng = &mut Rng::seed_from_u64(self.seed.wrapping_add(number));
        let changes = if rng.random_bool(RANDOM_MOVES) { self.random_move(rng) } else { self.diverting_move(rng) };
        let attempt = self.attempt(changes.filter(|changes| !changes.is_empty())?);
        // It falls over a cycle and then jumps back up, and each cycle is longer than the last.
        let cycles = (1.0 + number as f64 / (FIRST_CYCLE * self.metrics.len() as f64)).log(1.5);
        let temperature = HOTTEST * (COLDEST / HOTTEST).powf(cycles.fract());
        let is_accepted = attempt.energy <= self.energy - temperature * rng.random::<f64>().ln();
        Some((attempt, is_accepted))
    }

    /// The energy is the logarithm of a high norm of the utilizations: like that of their peak, but it also falls when a
    /// runner-up does.
    fn attempt(&self, changes: Move) -> Attempt {
        let by_port: Vec<(PortId, u32)> =
            changes.iter().flat_map(|&(link, metric)| self.links.ports(link).map(move |port| (port, metric))).collect();
        let mut search = Search::default();
        let trials: Vec<Trial> = self.states.iter().map(|(state, _)| state.trial(&by_port, &mut search)).collect();
        let each = || {
            self.states
                .iter()
                .zip(&trials)
                .map(|((state, is_intact), trial)| (state.utilizations(Some(trial)), *is_intact))
        };
        let mut peaks = Peaks::default();
        for (peak, is_intact) in each().map(|(utilizations, is_intact)| (utilizations.fold(0.0, f64::max), is_intact)) {
            peaks = [peaks[0].max(peak), if is_intact { peaks[1].max(peak) } else { peaks[1] }];
        }
        let norm: f64 = each()
            .flat_map(|(utilizations, _)| utilizations)
            .map(|utilization| (utilization / peaks[0]).powi(NORM))
            .sum();
        Attempt { changes, peaks, energy: peaks[0].ln() + norm.ln() / f64::from(NORM), trials }
    }

    fn accept(&mut self, attempt: Attempt) {
        attempt.changes.into_iter().for_each(|(link, metric)| self.metrics[link] = metric);
        self.states.iter_mut().zip(attempt.trials).for_each(|((state, _), trial)| state.accept(trial));
        (self.peaks, self.energy) = (attempt.peaks, attempt.energy);
    }

    fn shifted(&self, port: PortId, by: i64) -> Option<(GroupId, u32)> {
        let link = self.links.of_port[port];
        let old = self.metrics[link];
        let new = (i64::from(old) + by).clamp(1, old.max(LARGEST_METRIC).into()) as u32;
        (new != old).then_some((link, new))
    }

    fn random_move(&self, rng: &mut Rng) -> Option<Move> {
        let port = PortId::new(rng.random_range(0..self.links.of_port.len()));
        let metric = f64::from(self.metrics[self.links.of_port[port]]);
        let by = (metric + 2.0) * rng.random_range(-0.5..0.5_f64);
        Some(vec![self.shifted(port, by.round() as i64)?])
    }

    /// Picks a full port, a destination that loads it and a router on the way there, and opens another way from it.
    fn diverting_move(&self, rng: &mut Rng) -> Option<Move> {
        let heats = self.states.iter().flat_map(|(state, _)| {
            let heats = state.utilizations(None).map(|utilization| (utilization.max(0.0) / self.peaks[0]).powi(NORM));
            self.links.of_port.ids().zip(heats).map(move |(port, heat)| (state, port, heat))
        });
        let &(state, hot, _) = Vec::from_iter(heats).choose_weighted(rng, |&(.., heat)| heat).ok()?;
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
