//! The moves of the search for capacities, each checked against every state that must hold.

use std::collections::HashSet;

use super::choices::Choice;
use super::{DimensionOptions, Problem};
use crate::network::{FlowId, GroupId, IdVec, Network};
use crate::plan::states::State;
use crate::result::HopFigures;
use crate::solve::Solved;
use crate::{Result, SlaBound};

/// Links whose merit is this part of the best go up together.
const NEARLY_BEST: f64 = 0.7;

/// Each link's step on its ladder.
pub(super) type Steps = IdVec<GroupId, usize>;

/// A state that must hold.
pub(super) struct Held {
    pub state: State,
    pub kept: Option<Solved>,
    pub excused: HashSet<(FlowId, SlaBound)>,
}

pub(super) struct Search<'a> {
    problem: &'a Problem<'a>,
    options: &'a DimensionOptions,
    /// For each link, the choices that keep to the ceiling, the cheapest first.
    ladders: &'a IdVec<GroupId, Vec<Choice>>,
    states: Vec<Held>,
    base: Solved,
    /// A link that must not go down, and its step.
    floor: Option<(GroupId, usize)>,
    evaluations: usize,
    /// For each link, the state that last kept it from going down: the likeliest to do so again.
    obstacles: IdVec<GroupId, usize>,
}

impl<'a> Search<'a> {
    pub fn new(
        problem: &'a Problem,
        options: &'a DimensionOptions,
        ladders: &'a IdVec<GroupId, Vec<Choice>>,
        states: Vec<Held>,
        base: Solved,
    ) -> Self {
        Self {
            problem,
            options,
            ladders,
            states,
            base,
            floor: None,
            evaluations: 0,
            obstacles: IdVec::filled(0, ladders.len()),
        }
    }

    pub fn run(mut self) -> Result<Steps> {
        let mut steps = IdVec::filled(0, self.ladders.len());
        self.raise(&mut steps, None)?;
        self.options.progress.report(0.4);
        self.lower(&mut steps)?;
        self.exchange(&mut steps)?;
        Ok(steps)
    }

    fn with_steps(&self, steps: &Steps) -> Network {
        self.problem.with_choices(|link| self.ladders[link][steps[link]])
    }

    fn outlay(&self, steps: &Steps) -> f64 {
        self.ladders.iter().zip(steps.iter()).map(|(ladder, &step)| ladder[step].outlay).sum()
    }

    fn lowest(&self, link: GroupId) -> usize {
        self.floor.filter(|&(held, _)| held == link).map_or(0, |(_, step)| step)
    }

    /// The first state, counting round from `first`, that misses a bound which it could meet.
    fn first_failing(&mut self, steps: &Steps, first: usize) -> Result<Option<(usize, Solved)>> {
        let (planned, states) = (self.with_steps(steps), &self.problem.states);
        for index in (first..self.states.len()).chain(0..first) {
            self.options.progress.check()?;
            let Held { state, kept, excused } = &mut self.states[index];
            let network = states.network(&planned, *state);
            // Where a member takes the whole link with it, the failure of that link is a state of its own.
            if states.scenario(state.scenario).failed_members.iter().any(|&link| network.down[link]) {
                continue;
            }
            self.evaluations += 1;
            let solved = kept.as_ref().unwrap_or(&self.base).vary(network);
            let fails = missed_bounds(&solved).any(|bound| !excused.contains(&bound));
            match kept {
                Some(kept) => *kept = solved.clone(),
                None if state.scenario == 0 => self.base = solved.clone(),
                None => {}
            }
            if fails {
                return Ok(Some((index, solved)));
            }
        }
        Ok(None)
    }

    /// Raises links other than `held` until every state holds. False if that cannot be done.
    fn raise(&mut self, steps: &mut Steps, held: Option<GroupId>) -> Result<bool> {
        let mut first = 0;
        while let Some((state, solved)) = self.first_failing(steps, first)? {
            let can_rise = |link: GroupId| Some(link) != held && steps[link] + 1 < self.ladders[link].len();
            let mut merit = IdVec::<GroupId, f64>::filled(0.0, steps.len());
            for (flow, bound) in missed_bounds(&solved).filter(|bound| !self.states[state].excused.contains(bound)) {
                let hops = solved.hops(flow);
                let harm = |hop: &HopFigures| {
                    hop.share
                        * match bound {
                            SlaBound::Loss => hop.loss,
                            // A call suffers about as much from 1% of loss as from 100 ms.
                            SlaBound::Mos => (10.0 * hop.loss + hop.waiting + hop.transmission).min(1e9),
                            _ => (hop.waiting + hop.transmission).min(1e9),
                        }
                };
                let total: f64 = hops.iter().map(harm).sum::<f64>().max(1e-300);
                for hop in &hops {
                    if let Some(&link) =
                        self.problem.links.of_port.get(hop.port.index()).filter(|&&link| can_rise(link))
                    {
                        let [now, next] = [0, 1].map(|up| self.ladders[link][steps[link] + up]);
                        let gain = 1.0 - (now.capacity() / next.capacity()).min(now.line_capacity / next.line_capacity);
                        merit[link] += (harm(hop) / total + 1e-9) * gain
                            / (next.outlay - now.outlay).max(1e-9 * next.cost).max(1e-100);
                    }
                }
            }
            let best = merit.iter().copied().fold(0.0, f64::max);
            // Links off a flow's path can matter too, by what they do to the traffic that it meets.
            let rising: Vec<GroupId> =
                merit.ids().filter(|&link| can_rise(link) && merit[link] >= NEARLY_BEST * best).collect();
            if rising.is_empty() || best == 0.0 && held.is_some() {
                return Ok(false);
            }
            rising.into_iter().for_each(|link| steps[link] += 1);
            first = state;
        }
        Ok(true)
    }

    /// Lowers links, the largest saving first, until none can go down.
    fn lower(&mut self, steps: &mut Steps) -> Result<()> {
        let mut has_moved = true;
        while std::mem::take(&mut has_moved) {
            for link in self.by_saving(steps) {
                has_moved |= self.lower_one(steps, link)?;
            }
        }
        Ok(())
    }

    /// Below a bundle that fails, a faster line may still do.
    fn lower_one(&mut self, steps: &mut Steps, link: GroupId) -> Result<bool> {
        let (ladder, start, mut failed) = (&self.ladders[link], steps[link], Vec::<Choice>::new());
        for step in (self.lowest(link)..start).rev() {
            if failed.iter().any(|choice| choice.is_as_good_as(&ladder[step])) {
                continue;
            }
            steps[link] = step;
            let Some((state, _)) = self.first_failing(steps, self.obstacles[link])? else { return Ok(true) };
            self.obstacles[link] = state;
            failed.push(ladder[step]);
        }
        steps[link] = start;
        Ok(false)
    }

    /// The links that are above their lowest step.
    fn by_saving(&self, steps: &Steps) -> Vec<GroupId> {
        let saving =
            |link: GroupId| self.ladders[link][steps[link]].outlay - self.ladders[link][steps[link] - 1].outlay;
        let mut links: Vec<GroupId> = steps.ids().filter(|&link| steps[link] > self.lowest(link)).collect();
        links.sort_by(|&a, &b| saving(b).total_cmp(&saving(a)));
        links
    }

    /// Forces one link down and mends the damage elsewhere, or one up to let others down; keeps whatever is cheaper.
    fn exchange(&mut self, steps: &mut Steps) -> Result<()> {
        let (start, options, mut has_saved) = (self.evaluations, self.options, true);
        while std::mem::take(&mut has_saved) && steps.iter().any(|&step| step > 0) {
            let moves =
                self.by_saving(steps).into_iter().map(|link| (link, -1)).chain(steps.ids().map(|link| (link, 1)));
            for (link, direction) in moves {
                let spent = self.evaluations - start;
                if spent >= options.iterations {
                    return Ok(());
                }
                options.progress.report(0.6 + 0.4 * spent as f64 / options.iterations as f64);
                let mut trial = steps.clone();
                trial[link] = trial[link].saturating_add_signed(direction).min(self.ladders[link].len() - 1);
                if trial != *steps && self.raise(&mut trial, Some(link))? {
                    self.floor = Some((link, trial[link]));
                    self.lower(&mut trial)?;
                    self.floor = None;
                    if self.outlay(&trial) < self.outlay(steps) * (1.0 - 1e-12) {
                        self.lower(&mut trial)?;
                        (*steps, has_saved) = (trial, true);
                    }
                }
            }
        }
        Ok(())
    }
}

pub(super) fn missed_bounds(solved: &Solved) -> impl Iterator<Item = (FlowId, SlaBound)> {
    let network = solved.network();
    solved
        .flows()
        .entries()
        .flat_map(|(id, figures)| figures.missed(network.sla(&network.flows[id])).map(move |bound| (id, bound)))
}
