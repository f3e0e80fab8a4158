//! Checks capacities against the states that must hold.
//!
//! A search makes thousands of moves, and few bounds ever stop one. So a move is checked only against the bounds that
//! are watched. A sweep of all states then finds any other that it has broken, and that one is watched from then on.

use std::collections::{HashMap, HashSet};

use super::Problem;
use super::search::Steps;
use crate::network::{FlowId, GroupId, Network, PortId};
use crate::plan::deciding::{Deciding, most_urgent};
use crate::plan::states::State;
use crate::result::FlowFigures;
use crate::solve::Solved;
use crate::verify::{Scope, Verifier};
use crate::workers::map_indices;
use crate::{Progress, Result, SlaBound};

/// With no more work than this in all states together, every bound is watched from the start.
const LITTLE_WORK: usize = 20_000;
/// A sweep looks at so many of a state's worst misses, and watches the worst of those that suffer most on each link.
const MISSES_LOOKED_AT: usize = 64;
/// The most states that are kept solved for being watched.
const MOST_KEPT: usize = 512;

pub(super) type Bound = (FlowId, SlaBound);

/// A state that must hold.
#[derive(Clone)]
pub(super) struct Held {
    pub state: State,
    pub kept: Option<Solved>,
    /// The bounds that are out of reach, and those that only the model finds missed.
    pub excused: HashSet<Bound>,
    pub acquitted: HashSet<Bound>,
    pub watch: Watch,
}

#[derive(Clone, Default)]
pub(super) enum Watch {
    #[default]
    Nothing,
    Flows(Watched),
    Everything,
}

/// Some flows, in order, and the links on their ways.
#[derive(Clone, Default)]
pub(super) struct Watched {
    flows: Vec<FlowId>,
    links: Vec<GroupId>,
    /// The steps of those links at which the flows have been seen to hold, and to miss.
    held_at: Vec<Vec<usize>>,
    missed_at: Vec<Vec<usize>>,
}

impl Watched {
    fn steps_of(&self, steps: &Steps) -> Vec<usize> {
        self.links.iter().map(|&link| steps[link]).collect()
    }

    /// Whether the flows hold, if that follows from earlier looks. Where `more_is_better`, so it does for any higher steps.
    fn known_to_hold(&self, steps: &Steps, more_is_better: bool) -> Option<bool> {
        let now = self.steps_of(steps);
        let is_at_least = |one: &[usize], other: &[usize]| match more_is_better {
            true => one.iter().zip(other).all(|(one, other)| one >= other),
            false => one == other,
        };
        let holds = self.held_at.iter().rev().any(|held| is_at_least(&now, held));
        holds
            .then_some(true)
            .or_else(|| self.missed_at.iter().rev().any(|missed| is_at_least(missed, &now)).then_some(false))
    }
}

/// A flow that misses its SLA, with the port where it stays longest and the links on its way.
struct Miss {
    flow: FlowId,
    strain: f64,
    slowest: Option<PortId>,
    links: Vec<GroupId>,
}

pub(super) struct Failing {
    /// The place of its state.
    pub place: usize,
    pub solved: Solved,
    pub misses: Vec<Bound>,
    /// Whether all of those are in doubt.
    pub is_in_doubt: bool,
}

pub(super) struct Checker<'a> {
    problem: &'a Problem<'a>,
    progress: &'a Progress,
    pub states: Vec<Held>,
    base: Solved,
    pub evaluations: usize,
}

impl Held {
    fn failing<'a>(
        &self,
        place: usize,
        solved: &Solved,
        flows: impl Iterator<Item = (FlowId, &'a FlowFigures)>,
    ) -> Option<Failing> {
        let (network, mut misses, mut is_in_doubt) = (solved.network(), Vec::new(), true);
        for (flow, figures) in flows {
            let counts = |bound: &Bound| {
                !self.excused.contains(bound) && (figures.is_verified || !self.acquitted.contains(bound))
            };
            let before = misses.len();
            misses.extend(figures.missed(network.sla(&network.flows[flow])).map(|bound| (flow, bound)).filter(counts));
            is_in_doubt &= misses.len() == before || !figures.doubts.is_empty();
        }
        (!misses.is_empty()).then(|| Failing { place, solved: solved.clone(), misses, is_in_doubt })
    }

    pub fn failing_anywhere(&self, place: usize, solved: &Solved) -> Option<Failing> {
        self.failing(place, solved, solved.flows().entries())
    }
}

impl<'a> Checker<'a> {
    pub fn new(problem: &'a Problem, mut states: Vec<Held>, base: Solved, progress: &'a Progress) -> Self {
        let is_little_work = states.len() * problem.network.evaluation_work() <= LITTLE_WORK;
        if is_little_work {
            states.iter_mut().for_each(|held| held.watch = Watch::Everything);
        }
        Self { problem, progress, states, base, evaluations: 0 }
    }

    /// None where a member takes the whole link with it, since the failure of that link is a state of its own.
    fn solve(&self, planned: &Network, place: usize) -> Option<Solved> {
        let (states, Held { state, kept, .. }) = (&self.problem.states, &self.states[place]);
        let network = states.network(planned, *state);
        let is_down = states.scenario(state.scenario).failed_members.iter().any(|&link| network.down[link]);
        (!is_down).then(|| kept.as_ref().unwrap_or(&self.base).vary(network))
    }

    /// Whether earlier looks show that some state misses a bound.
    pub fn is_known_to_fail(&self, steps: &Steps) -> bool {
        self.states.iter().any(|held| match &held.watch {
            Watch::Flows(watched) => watched.known_to_hold(steps, self.problem.more_is_better) == Some(false),
            _ => false,
        })
    }

    /// The first state, counting round from `first`, that misses a watched bound.
    pub fn first_failing(&mut self, planned: &Network, steps: &Steps, first: usize) -> Result<Option<Failing>> {
        for place in (first..self.states.len()).chain(0..first) {
            self.progress.check()?;
            let needs_a_look = match &self.states[place].watch {
                Watch::Nothing => false,
                Watch::Flows(watched) => watched.known_to_hold(steps, self.problem.more_is_better) != Some(true),
                Watch::Everything => true,
            };
            let Some(solved) = needs_a_look.then(|| self.solve(planned, place)).flatten() else { continue };
            self.evaluations += 1;
            let held = &mut self.states[place];
            let failing = match &held.watch {
                Watch::Flows(Watched { flows, .. }) => held.failing(
                    place,
                    &solved,
                    solved.some_flows(flows).iter().map(|(flow, figures)| (*flow, figures)),
                ),
                _ => held.failing_anywhere(place, &solved),
            };
            match &mut held.kept {
                Some(kept) => *kept = solved,
                None if held.state.scenario == 0 => self.base = solved,
                None => {}
            }
            if let Watch::Flows(watched) = &mut held.watch {
                let now = watched.steps_of(steps);
                if failing.is_some() { watched.missed_at.push(now) } else { watched.held_at.push(now) }
            }
            if failing.is_some() {
                return Ok(failing);
            }
        }
        Ok(None)
    }

    /// What `find` makes of each state that is wanted, on all threads.
    fn sweep<T: Send>(
        &self,
        planned: &Network,
        is_wanted: impl Fn(usize) -> bool + Sync,
        find: impl Fn(usize, &Solved) -> Option<T> + Sync,
    ) -> Result<Vec<T>> {
        let found = map_indices(self.states.len(), |place| {
            self.progress.check()?;
            Ok(is_wanted(place).then(|| find(place, &self.solve(planned, place)?)).flatten())
        })?;
        Ok(found.into_iter().flatten().collect())
    }

    /// Watches the worst of the bounds that are missed unwatched. False if there are none.
    pub fn widen(&mut self, planned: &Network) -> Result<bool> {
        // What the first state misses, nearly all do.
        Ok(self.widen_in(planned, 1)? || self.widen_in(planned, self.states.len())?)
    }

    fn widen_in(&mut self, planned: &Network, first_states: usize) -> Result<bool> {
        let found = self.sweep(
            planned,
            |place| place < first_states && !matches!(self.states[place].watch, Watch::Everything),
            |place, solved| {
                let failing = self.states[place].failing_anywhere(place, solved)?;
                Some((place, self.worst_flows(&failing), (place < MOST_KEPT).then(|| solved.as_base())))
            },
        )?;
        let has_grown = !found.is_empty();
        // Most failures fail for the same few links, and the worst case of each mends the others.
        let mut most_strain: HashMap<Option<PortId>, f64> = HashMap::new();
        for miss in found.iter().flat_map(|(_, worst, _)| worst) {
            most_strain.entry(miss.slowest).and_modify(|most| *most = most.max(miss.strain)).or_insert(miss.strain);
        }
        for (place, mut worst, solved) in found {
            worst.retain(|miss| {
                most_strain.get(&miss.slowest) == Some(&miss.strain) && most_strain.remove(&miss.slowest).is_some()
            });
            if worst.is_empty() {
                continue;
            }
            let held = &mut self.states[place];
            held.kept = solved.or(held.kept.take());
            let (mut flows, mut links) = match std::mem::take(&mut held.watch) {
                Watch::Flows(Watched { flows, links, .. }) => (flows, links),
                _ => Default::default(),
            };
            // A link off its way has made a watched flow miss.
            if worst.iter().any(|miss| flows.contains(&miss.flow)) {
                held.watch = Watch::Everything;
                continue;
            }
            for miss in worst {
                flows.push(miss.flow);
                links.extend(miss.links);
            }
            flows.sort_unstable();
            links.sort_unstable();
            links.dedup();
            held.watch = Watch::Flows(Watched { flows, links, ..Watched::default() });
        }
        Ok(has_grown)
    }

    fn worst_flows(&self, failing: &Failing) -> Vec<Miss> {
        let solved = &failing.solved;
        let strain = |flow: FlowId| solved.strain(flow).unwrap_or(0.0);
        let mut flows: Vec<(f64, FlowId)> = failing.misses.iter().map(|&(flow, _)| (strain(flow), flow)).collect();
        flows.sort_by(|(one, _), (other, _)| other.total_cmp(one));
        // Both the very worst, and a sample of the rest, which suffer elsewhere.
        let sample = flows.iter().step_by(flows.len().div_ceil(MISSES_LOOKED_AT));
        let (mut worst_ports, mut worst) = (HashSet::new(), Vec::new());
        for &(strain, flow) in sample {
            let hops = solved.hops(flow);
            let slowest =
                hops.iter().max_by(|a, b| (a.waiting + a.transmission).total_cmp(&(b.waiting + b.transmission)));
            if worst_ports.insert(slowest.map(|hop| hop.port)) {
                let links = hops.iter().filter_map(|hop| self.problem.links.of_port.get(hop.port.index()));
                worst.push(Miss {
                    flow,
                    strain,
                    slowest: slowest.map(|hop| hop.port),
                    links: links.copied().collect(),
                });
            }
        }
        worst
    }

    /// Simulates the states in which that matters most, and gives those that then fail.
    pub fn failing_when_verified(&self, planned: &Network, verifier: &Verifier) -> Result<Vec<Failing>> {
        verifier.verify(&self.base.vary(planned.in_busiest_period()), Scope::Verdicts)?;
        let urgencies = self.sweep(
            planned,
            |_| true,
            |place, solved| {
                let (recalled, held) = (verifier.recall(solved, Scope::Verdicts), &self.states[place]);
                let is_failing = recalled.summary().verified > 0 && held.failing_anywhere(place, &recalled).is_some();
                let urgency = Deciding::Which.urgency(&recalled, &self.problem.states.scenario(held.state.scenario));
                Some((place, if is_failing { Some(f64::INFINITY) } else { urgency }))
            },
        )?;
        let mut failing = Vec::new();
        for place in most_urgent(urgencies) {
            let Some(solved) = self.solve(planned, place) else { continue };
            failing.extend(self.states[place].failing_anywhere(place, &verifier.verify(&solved, Scope::Verdicts)?));
        }
        Ok(failing)
    }
}
