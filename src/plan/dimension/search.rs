//! The moves of the search for capacities.

use super::choices::Choice;
use super::watch::{Bound, Checker, Failing, Held, Watch};
use super::{DimensionOptions, Problem};
use crate::network::{GroupId, IdVec, Network};
use crate::plan::deciding::MOST_DECIDING;
use crate::plan::turns::first_turn;
use crate::result::HopFigures;
use crate::solve::Solved;
use crate::verify::{Scope, Verifier};
use crate::{Result, SlaBound};

/// Links whose merit is this part of the best go up together.
const NEARLY_BEST: f64 = 0.7;
/// The most times that an answer is simulated and mended, and the most steps down that are simulated.
const MOST_CORRECTIONS: usize = 10;
const MOST_DOUBTED_STEPS: usize = 16;
/// The most bounds for which every step of every link on the way is tried.
const MOST_SCANNED_BOUNDS: usize = 32;

/// Each link's step on its ladder.
pub(super) type Steps = IdVec<GroupId, usize>;

pub(super) struct Search<'a> {
    problem: &'a Problem<'a>,
    options: &'a DimensionOptions,
    /// For each link, the choices that keep to the ceiling, the cheapest first.
    ladders: &'a IdVec<GroupId, Vec<Choice>>,
    checker: Checker<'a>,
    /// No link may go below its step here.
    floors: Steps,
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
        let checker = Checker::new(problem, states, base, &options.progress);
        let zeros = IdVec::filled(0, ladders.len());
        Self { problem, options, ladders, checker, floors: zeros.clone(), obstacles: zeros }
    }

    pub fn run(mut self, mut steps: Steps, verifier: &Verifier) -> Result<Steps> {
        self.settle(&mut steps)?;
        if self.problem.has_policers && self.reach_for_excused(&mut steps)? {
            self.settle(&mut steps)?;
        }
        self.options.progress.report(0.4);
        if self.exchange(&mut steps)? {
            self.settle(&mut steps)?;
        }
        if verifier.is_on() {
            self.take_doubted_steps(&mut steps, verifier)?;
            self.correct(&mut steps, verifier)?;
        }
        Ok(steps)
    }

    fn with_steps(&self, steps: &Steps) -> Network {
        self.problem.with_choices(|link| self.ladders[link][steps[link]])
    }

    fn outlay(&self, steps: &Steps) -> f64 {
        self.ladders.iter().zip(steps.iter()).map(|(ladder, &step)| ladder[step].outlay).sum()
    }

    fn first_failing(&mut self, steps: &Steps, first: usize) -> Result<Option<Failing>> {
        self.checker.first_failing(&self.with_steps(steps), steps, first)
    }

    /// Until every state holds by the model, if that can be, and no link can go down.
    fn settle(&mut self, steps: &mut Steps) -> Result<()> {
        while self.raise(steps, None)? {
            self.lower(steps)?;
            if !self.checker.widen(&self.with_steps(steps))? {
                break;
            }
        }
        Ok(())
    }

    /// Raises links other than `held` until every state holds. False if that cannot be done.
    fn raise(&mut self, steps: &mut Steps, held: Option<GroupId>) -> Result<bool> {
        let mut first = 0;
        while let Some(failing) = self.first_failing(steps, first)? {
            let mut rising = self.best_to_raise(steps, &failing, held);
            // Links off a flow's path can matter too, by what they do to the traffic that it meets.
            if rising.is_empty() && held.is_none() {
                rising = steps.ids().filter(|&link| self.can_rise(steps, link)).collect();
            }
            if rising.is_empty() {
                return Ok(false);
            }
            rising.into_iter().for_each(|link| steps[link] += 1);
            first = failing.place;
        }
        Ok(true)
    }

    fn can_rise(&self, steps: &Steps, link: GroupId) -> bool {
        steps[link] + 1 < self.ladders[link].len()
    }

    /// The links on the ways of the flows that miss, where a step up buys the most for its cost.
    fn best_to_raise(&self, steps: &Steps, failing: &Failing, held: Option<GroupId>) -> Vec<GroupId> {
        let mut merit = IdVec::<GroupId, f64>::filled(0.0, steps.len());
        for &(flow, bound) in &failing.misses {
            let hops = failing.solved.hops(flow);
            let total: f64 = hops.iter().map(|hop| harm(hop, bound)).sum::<f64>().max(1e-300);
            for hop in &hops {
                let link = self.problem.links.of_port.get(hop.port.index());
                let Some(&link) = link.filter(|&&link| Some(link) != held && self.can_rise(steps, link)) else {
                    continue;
                };
                let [now, next] = [0, 1].map(|up| self.ladders[link][steps[link] + up]);
                let gain = 1.0 - (now.capacity() / next.capacity()).min(now.line_capacity / next.line_capacity);
                let price = (next.outlay - now.outlay).max(1e-9 * next.cost).max(1e-100);
                merit[link] += (harm(hop, bound) / total + 1e-9) * gain / price;
            }
        }
        let best = merit.iter().copied().fold(0.0, f64::max);
        merit.ids().filter(|&link| best > 0.0 && merit[link] >= NEARLY_BEST * best).collect()
    }

    /// Lowers links, the largest saving first, until none can go down.
    fn lower(&mut self, steps: &mut Steps) -> Result<()> {
        let mut has_moved = true;
        while std::mem::take(&mut has_moved) {
            for link in self.by_saving(steps) {
                has_moved |= self.move_to_first_holding(steps, link, (self.floors[link]..steps[link]).rev())?;
            }
        }
        Ok(())
    }

    /// Puts a link on the first step of the `scan` at which every state holds. False if there is none.
    fn move_to_first_holding(
        &mut self,
        steps: &mut Steps,
        link: GroupId,
        scan: impl Iterator<Item = usize>,
    ) -> Result<bool> {
        let (ladder, start, mut failed) = (&self.ladders[link], steps[link], Vec::<Choice>::new());
        let holds_at = |point: f64| {
            let step = point as usize;
            // Below a bundle that fails a faster line may still do, and before a policer a slower one.
            if !self.problem.has_policers && failed.iter().any(|choice| choice.is_as_good_as(&ladder[step])) {
                return Ok(None);
            }
            steps[link] = step;
            if self.checker.is_known_to_fail(steps) {
                return Ok(None);
            }
            let Some(failing) = self.first_failing(steps, self.obstacles[link])? else { return Ok(Some(step)) };
            self.obstacles[link] = failing.place;
            failed.push(ladder[step]);
            Ok(None)
        };
        let turn = first_turn(start as f64, scan.map(|step| step as f64), |_| None, holds_at)?;
        steps[link] = turn.as_ref().map_or(start, |turn| turn.found);
        Ok(turn.is_some())
    }

    /// A bound that the largest modules miss may be met by smaller ones, which do not overrun a policer. True if any is.
    fn reach_for_excused(&mut self, steps: &mut Steps) -> Result<bool> {
        let by_state = self.checker.states.iter().enumerate();
        let mut excused: Vec<(usize, Bound)> =
            by_state.flat_map(|(place, held)| held.excused.iter().map(move |&bound| (place, bound))).collect();
        excused.sort_unstable();
        let mut has_reached = false;
        for (place, bound) in excused.into_iter().take(MOST_SCANNED_BOUNDS) {
            let held = &mut self.checker.states[place];
            held.excused.remove(&bound);
            held.watch = Watch::Everything;
            let hops = self.first_failing(steps, place)?.map(|failing| failing.solved.hops(bound.0));
            let mut is_met = hops.is_none();
            for &link in hops.iter().flatten().filter_map(|hop| self.problem.links.of_port.get(hop.port.index())) {
                is_met = is_met || self.move_to_first_holding(steps, link, 0..self.ladders[link].len())?;
            }
            self.checker.states[place].excused.extend((!is_met).then_some(bound));
            has_reached |= is_met;
        }
        Ok(has_reached)
    }

    /// The links that are above their lowest step.
    fn by_saving(&self, steps: &Steps) -> Vec<GroupId> {
        let saving =
            |link: GroupId| self.ladders[link][steps[link]].outlay - self.ladders[link][steps[link] - 1].outlay;
        let mut links: Vec<GroupId> = steps.ids().filter(|&link| steps[link] > self.floors[link]).collect();
        links.sort_by(|&a, &b| saving(b).total_cmp(&saving(a)));
        links
    }

    /// Forces one link down and mends the damage elsewhere, or one up to let others down; keeps whatever is cheaper. True
    /// if anything was.
    fn exchange(&mut self, steps: &mut Steps) -> Result<bool> {
        let (before, start, options, mut has_saved) = (steps.clone(), self.checker.evaluations, self.options, true);
        while std::mem::take(&mut has_saved) && steps.iter().any(|&step| step > 0) {
            let moves =
                self.by_saving(steps).into_iter().map(|link| (link, -1)).chain(steps.ids().map(|link| (link, 1)));
            for (link, direction) in moves {
                let spent = self.checker.evaluations - start;
                if spent >= options.iterations {
                    return Ok(*steps != before);
                }
                options.progress.report(0.6 + 0.4 * spent as f64 / options.iterations as f64);
                let mut trial = steps.clone();
                trial[link] = trial[link].saturating_add_signed(direction).min(self.ladders[link].len() - 1);
                if trial != *steps && self.raise(&mut trial, Some(link))? {
                    let floor = std::mem::replace(&mut self.floors[link], trial[link]);
                    self.lower(&mut trial)?;
                    self.floors[link] = floor;
                    if self.outlay(&trial) < self.outlay(steps) * (1.0 - 1e-12) {
                        self.lower(&mut trial)?;
                        (*steps, has_saved) = (trial, true);
                    }
                }
            }
        }
        Ok(*steps != before)
    }

    /// Takes the steps down that only verdicts in doubt stand against, where a simulation clears them.
    fn take_doubted_steps(&mut self, steps: &mut Steps, verifier: &Verifier) -> Result<()> {
        // With more states, the answer could not be simulated in all those that the model finds failing.
        let states = &self.checker.states;
        if states.len() > MOST_DECIDING || states.iter().any(|held| !matches!(held.watch, Watch::Everything)) {
            return Ok(());
        }
        let mut simulations = 0;
        for link in self.by_saving(steps) {
            let (before, mut trial) = (self.checker.states.clone(), steps.clone());
            trial[link] -= 1;
            let is_cleared = loop {
                let Some(Failing { place, solved, misses, is_in_doubt }) = self.first_failing(&trial, 0)? else {
                    break true;
                };
                if !is_in_doubt || simulations == MOST_DOUBTED_STEPS || verifier.is_spent() {
                    break false;
                }
                simulations += 1;
                let (verified, held) = (verifier.verify(&solved, Scope::Verdicts)?, &mut self.checker.states[place]);
                held.acquitted.extend(&misses);
                let is_settled = |&(flow, _): &Bound| verified.flows()[flow].doubts.is_empty();
                if !misses.iter().all(is_settled) || held.failing_anywhere(place, &verified).is_some() {
                    break false;
                }
                // The model no longer guards these flows.
                for hop in misses.iter().flat_map(|&(flow, _)| solved.hops(flow)) {
                    self.problem
                        .links
                        .of_port
                        .get(hop.port.index())
                        .into_iter()
                        .for_each(|&link| self.floors[link] = trial[link]);
                }
            };
            if is_cleared { *steps = trial } else { self.checker.states = before }
        }
        Ok(())
    }

    /// Where a simulation finds a miss that the model does not, links go up and stay there.
    fn correct(&mut self, steps: &mut Steps, verifier: &Verifier) -> Result<()> {
        for _ in 0..MOST_CORRECTIONS {
            let failing = self.checker.failing_when_verified(&self.with_steps(steps), verifier)?;
            let rising: Vec<GroupId> =
                failing.iter().flat_map(|failing| self.best_to_raise(steps, failing, None)).collect();
            if rising.is_empty() {
                break;
            }
            let before = steps.clone();
            for link in rising {
                steps[link] = before[link] + 1;
                self.floors[link] = steps[link];
            }
            self.settle(steps)?;
            if verifier.is_spent() {
                break;
            }
        }
        Ok(())
    }
}

/// What one link does to a bounded figure.
fn harm(hop: &HopFigures, bound: SlaBound) -> f64 {
    /// Stands for a wait that has no bound.
    const ENDLESS: f64 = 1e9;
    /// A call suffers about as much from 1% of loss as from 100 ms.
    const SECONDS_PER_LOSS: f64 = 10.0;
    let delay = hop.waiting + hop.transmission;
    hop.share
        * match bound {
            SlaBound::Loss => hop.loss,
            SlaBound::Mos => (SECONDS_PER_LOSS * hop.loss + delay).min(ENDLESS),
            _ => delay.min(ENDLESS),
        }
}
