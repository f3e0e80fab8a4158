//! The states of a plan that are worth a simulation.

use super::states::{State, States, share_queues};
use crate::network::{Network, Scenario};
use crate::solve::Solved;
use crate::verify::{Scope, Verifier};
use crate::{Result, Status};

/// The most states that are simulated for one network, besides its busiest period without failures.
pub(super) const MOST_DECIDING: usize = 8;

/// What a job wants to know of each state.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Deciding {
    /// Whether every SLA is met. One that is missed beyond doubt settles that.
    Whether,
    /// Which are.
    Which,
}

impl Deciding {
    /// How near to its bound the most strained flow is on which a simulation could change the answer; none if there is none.
    pub fn urgency(self, solved: &Solved, scenario: &Scenario) -> Option<f64> {
        let (network, in_doubt) = (solved.network(), Scope::Verdicts.flows_in_doubt(solved));
        let urgency = in_doubt.iter().filter_map(|&flow| solved.strain(flow)).reduce(f64::max)?;
        let is_surely_missed = network.flows.iter().zip(solved.flows().iter()).any(|(flow, figures)| {
            let is_past_help = figures.status == Status::Unrouted && scenario.is_own_flow(flow);
            figures.doubts.is_empty() && figures.misses(network.sla(flow)) && !is_past_help
        });
        (self == Self::Which || !is_surely_missed).then_some(urgency)
    }
}

/// The most urgent, in their order.
pub(super) fn most_urgent<T>(candidates: impl IntoIterator<Item = (T, Option<f64>)>) -> Vec<T> {
    let numbered = candidates.into_iter().enumerate();
    let mut urgent: Vec<(usize, T, f64)> =
        numbered.filter_map(|(place, (item, urgency))| Some((place, item, urgency?))).collect();
    urgent.sort_by(|(.., one), (.., other)| other.total_cmp(one));
    urgent.truncate(MOST_DECIDING);
    urgent.sort_by_key(|&(place, ..)| place);
    urgent.into_iter().map(|(_, item, _)| item).collect()
}

/// Simulates the `planned` network in its busiest period, and then in the most urgent of the `list` that those runs do
/// not cover. [`Verifier::recall`] then has them all.
pub(crate) fn verify_states(
    verifier: &Verifier,
    scope: Scope,
    deciding: Deciding,
    states: &States,
    (planned, near): (&Network, &Solved),
    list: &[State],
) -> Result<()> {
    if !verifier.is_on() {
        return Ok(());
    }
    verifier.verify(&near.vary(planned.in_busiest_period()), scope)?;
    if matches!(list, [] | [State { scenario: 0, .. }]) {
        return Ok(());
    }
    let urgencies = states.map((planned, near), list, verifier.progress(), share_queues, |state, (), solved| {
        (state, deciding.urgency(&verifier.recall(solved, scope), &states.scenario(state.scenario)))
    })?;
    // By the same way as the job's, so that their figures round alike.
    let verify = |_: State, _: &(), solved: &Solved| verifier.verify(solved, scope).map(drop);
    let urgent = most_urgent(urgencies);
    states.map((planned, near), &urgent, &verifier.progress().silent(), share_queues, verify)?.into_iter().collect()
}
