//! Checks capacities against the states that must hold.
//!
//! A search makes thousands of moves, and few bounds ever stop one. So a move is checked only against the bounds that
//! are watched. A sweep of all states then finds any other that it has broken, and that one is watched from then on.

use std::collections::HashSet;

use super::Problem;
use super::search::Steps;
use crate::network::{FlowId, GroupId, Network};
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
    /// These flows, in order, with the links on their ways and the steps of those at which they last held.
    Flows {
        flows: Vec<FlowId>,
        links: Vec<GroupId>,
        held_at: Vec<usize>,
    },
    Everything,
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
        let at_first = if is_little_work { states.len() } else { 1 };
        states.iter_mut().take(at_first).for_each(|held| held.watch = Watch::Everything);
        Self { problem, progress, states, base, evaluations: 0 }
    }

    /// None where a member takes the whole link with it, since the failure of that link is a state of its own.
    fn solve(&self, planned: &Network, place: usize) -> Option<Solved> {
        let (states, Held { state, kept, .. }) = (&self.problem.states, &self.states[place]);
        let network = states.network(planned, *state);
        let is_down = states.scenario(state.scenario).failed_members.iter().any(|&link| network.down[link]);
        (!is_down).then(|| kept.as_ref().unwrap_or(&self.base).vary(network))
    }

    /// The first state, counting round from `first`, that misses a watched bound.
    pub fn first_failing(&mut self, planned: &Network, steps: &Steps, first: usize) -> Result<Option<Failing>> {
        for place in (first..self.states.len()).chain(0..first) {
            self.progress.check()?;
            let needs_a_look = match &self.states[place].watch {
                Watch::Nothing => false,
                Watch::Flows { links, held_at, .. } => !links.iter().map(|&link| &steps[link]).eq(held_at),
                Watch::Everything => true,
            };
            let Some(solved) = needs_a_look.then(|| self.solve(planned, place)).flatten() else { continue };
            self.evaluations += 1;
            let held = &mut self.states[place];
            let failing = match &held.watch {
                Watch::Flows { flows, .. } => held.failing(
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
            if failing.is_some() {
                return Ok(failing);
            }
            if let Watch::Flows { links, held_at, .. } = &mut held.watch {
                *held_at = links.iter().map(|&link| steps[link]).collect();
            }
        }
        Ok(None)
    }

    /// What `find` makes of each state that is wanted, on all threads.
    fn sweep<T: Send>(
        &self,
        planned: &Network,
        is_wanted: impl Fn(&Held) -> bool + Sync,
        find: impl Fn(usize, &Solved) -> Option<T> + Sync,
    ) -> Result<Vec<T>> {
        let found = map_indices(self.states.len(), |place| {
            self.progress.check()?;
            Ok(is_wanted(&self.states[place]).then(|| find(place, &self.solve(planned, place)?)).flatten())
        })?;
        Ok(found.into_iter().flatten().collect())
    }

    /// Watches the worst of the bounds that are missed unwatched. False if there are none.
    pub fn widen(&mut self, planned: &Network) -> Result<bool> {
        let found = self.sweep(
            planned,
            |held| !matches!(held.watch, Watch::Everything),
            |place, solved| {
                let failing = self.states[place].failing_anywhere(place, solved)?;
                Some((place, self.worst_flows(&failing), (place < MOST_KEPT).then(|| solved.as_base())))
            },
        )?;
        let has_grown = !found.is_empty();
        for (place, worst, solved) in found {
            let held = &mut self.states[place];
            held.kept = solved.or(held.kept.take());
            let (mut flows, mut links) = match std::mem::take(&mut held.watch) {
                Watch::Flows { flows, links, .. } => (flows, links),
                _ => Default::default(),
            };
            // A link off its way has made a watched flow miss.
            if worst.iter().any(|(flow, _)| flows.contains(flow)) {
                held.watch = Watch::Everything;
                continue;
            }
            for (flow, on_its_way) in worst {
                flows.push(flow);
                links.extend(on_its_way);
            }
            flows.sort_unstable();
            links.sort_unstable();
            links.dedup();
            held.watch = Watch::Flows { flows, links, held_at: vec![usize::MAX] };
        }
        Ok(has_grown)
    }

    /// Each with the links on its way.
    fn worst_flows(&self, failing: &Failing) -> Vec<(FlowId, Vec<GroupId>)> {
        let (solved, network) = (&failing.solved, failing.solved.network());
        let strain = |flow: FlowId| {
            solved.flows()[flow].tightest(network.sla(&network.flows[flow])).map_or(0.0, |(_, strain)| strain)
        };
        let mut flows: Vec<(f64, FlowId)> = failing.misses.iter().map(|&(flow, _)| (strain(flow), flow)).collect();
        flows.sort_by(|(one, _), (other, _)| other.total_cmp(one));
        // Both the very worst, and a sample of the rest, which suffer elsewhere.
        let sample = flows.iter().step_by(flows.len().div_ceil(MISSES_LOOKED_AT));
        let (mut worst_ports, mut worst) = (HashSet::new(), Vec::new());
        for &(_, flow) in sample {
            let hops = solved.hops(flow);
            let slowest =
                hops.iter().max_by(|a, b| (a.waiting + a.transmission).total_cmp(&(b.waiting + b.transmission)));
            if worst_ports.insert(slowest.map(|hop| hop.port)) {
                let links = hops.iter().filter_map(|hop| self.problem.links.of_port.get(hop.port.index()));
                worst.push((flow, links.copied().collect()));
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
