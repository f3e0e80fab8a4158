//! The factor at which the first SLA is missed, over all states.

use std::collections::HashSet;
use std::ops::Range;

use super::growth::{Growth, Room};
use crate::plan::deciding::Deciding;
use crate::plan::states::{State, States, share_queues, summary_of_others};
use crate::plan::turns::{beyond_capacity, can_turn_back, first_turn};
use crate::solve::Solved;
use crate::verify::{Scope, Verifier};
use crate::{Progress, Result, limits};

const STEP: f64 = 1.25;
/// By the model, and by simulation.
const PRECISION: f64 = 1e-4;
const VERIFIED_PRECISION: f64 = 0.01;
/// At this many times the traffic that fills a link, an SLA that is still met always will be.
const FURTHEST: f64 = 100.0;
/// The scan looks where each of so many links fills.
const MOST_FULL_LINKS: usize = 32;
/// Each takes several simulations.
const MOST_VERIFIED_STATES: usize = 3;

/// The factor up to which every SLA is met in one state, and that state just beyond it.
pub(super) struct Limit {
    pub met: f64,
    pub state: State,
    pub missing: Solved,
    pub is_verified: bool,
}

pub(super) struct Search<'a> {
    pub growth: &'a Growth<'a>,
    pub near: &'a Solved,
    pub states: &'a States,
    /// The factor at which the first link is full.
    pub full: f64,
    pub progress: &'a Progress,
    pub verifier: &'a Verifier,
}

impl Search<'_> {
    fn misses(&self, state: State, solved: &Solved) -> bool {
        summary_of_others(solved, &self.states.scenario(state.scenario)).sla_violations > 0
    }

    fn hangs_on_doubts(&self, state: State, solved: &Solved) -> bool {
        Deciding::Whether.urgency(solved, &self.states.scenario(state.scenario)).is_some()
    }

    /// The `suspects` come with the likeliest first. Only one that may miss within the limit so far is searched.
    pub fn limit(&self, mut suspects: Vec<&Room>) -> Result<Option<Limit>> {
        let (mut limit, mut factor) = (None::<Limit>, (FURTHEST * self.full).min(*limits::SCALE.end()));
        let mut to_verify = if self.verifier.is_on() { MOST_VERIFIED_STATES } else { 0 };
        let can_turn_back = can_turn_back(self.growth.network);
        while !suspects.is_empty() {
            let found = self.limit_in(suspects.remove(0), factor, to_verify > 0)?;
            to_verify = to_verify.saturating_sub(1);
            limit = [limit, found].into_iter().flatten().min_by(|a, b| a.met.total_cmp(&b.met));
            factor = limit.as_ref().map_or(factor, |limit| limit.met);
            if factor == 0.0 {
                break;
            }
            let mut by_period: Vec<State> = suspects.iter().map(|room| room.state).collect();
            by_period.sort_by_key(|state| state.period);
            let may_miss = |state: State, _: &(), solved: &Solved| {
                let solved = self.verifier.recall(solved, Scope::Verdicts);
                (self.misses(state, &solved) || to_verify > 0 && self.hangs_on_doubts(state, &solved))
                    .then(|| state.order())
            };
            let missing = self.states.map(
                (&self.growth.by(factor), self.near),
                &by_period,
                self.progress,
                share_queues,
                may_miss,
            )?;
            let missing: HashSet<_> = missing.into_iter().flatten().collect();
            suspects.retain(|room| missing.contains(&room.state.order()) || can_turn_back && room.full() < factor);
        }
        Ok(limit)
    }

    /// From today's traffic up to `furthest`.
    fn scan(&self, room: &Room, now: &Solved, furthest: f64) -> Vec<f64> {
        let step = |factor: &f64| Some((factor * STEP).max(self.full / FURTHEST));
        let mut scan: Vec<f64> =
            std::iter::successors(Some(1.0), step).take_while(|&factor| factor < furthest).collect();
        if can_turn_back(self.growth.network) {
            let fills = self.growth.factors_to(1.0, now).into_iter().take(MOST_FULL_LINKS).map(|(factor, _)| factor);
            let beyond = beyond_capacity().map(|factor| factor * room.full());
            scan.extend(fills.chain(beyond).filter(|&factor| 1.0 < factor && factor < furthest));
        }
        scan.push(furthest);
        scan.sort_by(f64::total_cmp);
        scan
    }

    fn limit_in(&self, room: &Room, furthest: f64, verifies: bool) -> Result<Option<Limit>> {
        let (state, precision) = (room.state, if verifies { VERIFIED_PRECISION } else { PRECISION });
        let now = self.near.vary(self.states.network(self.growth.network, state));
        let middle = |between: &Range<f64>| {
            let (met, missed) = (between.start, between.end);
            self.progress.report(((missed - met) / missed).ln() / precision.ln());
            let is_wide = missed - met > precision * missed && missed > (1e-6 * self.full).max(1e-8);
            is_wide.then(|| if met == 0.0 { missed / 4.0 } else { met.midpoint(missed) })
        };
        let mut is_verified = false;
        let missing_at = |factor: f64| {
            self.progress.check()?;
            let mut solved = now.vary(self.states.network(&self.growth.by(factor), state));
            if verifies && self.hangs_on_doubts(state, &solved) {
                solved = self.verifier.verify(&solved, Scope::Verdicts)?;
                is_verified |= solved.summary().verified > 0;
            }
            Ok(self.misses(state, &solved).then_some(solved))
        };
        let turn = first_turn(0.0, self.scan(room, &now, furthest), middle, missing_at)?;
        Ok(turn.map(|turn| Limit { met: turn.between.start, state, missing: turn.found, is_verified }))
    }
}
