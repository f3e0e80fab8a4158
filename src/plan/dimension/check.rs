//! A network against every state, with simulation where its verdicts are in doubt.

use std::collections::{BTreeSet, HashSet};

use compact_str::CompactString;

use super::Problem;
use super::watch::Bound;
use crate::network::{IdVec, Network, PortId};
use crate::plan::deciding::{Deciding, verify_states};
use crate::plan::states::{State, States, has_slas, share_queues_if, state_text};
use crate::solve::Solved;
use crate::text::{count, percent};
use crate::verify::{Scope, Verifier};
use crate::workers::locked;
use crate::{Result, SlaBound, Verification};

#[derive(Default)]
pub(super) struct Check {
    /// Each port's highest.
    pub utilizations: IdVec<PortId, f64>,
    /// The first in each scenario that has one.
    pub breaches: Vec<Breach>,
    pub passes_a_ceiling: bool,
    /// What is missed in each state in turn; and in any, by the flows' names and without a failed router's own.
    pub misses: Vec<HashSet<Bound>>,
    pub missed: BTreeSet<(CompactString, SlaBound)>,
    pub verification: Verification,
}

pub(super) struct Breach {
    pub scenario: usize,
    /// In words.
    pub how: String,
}

impl Problem<'_> {
    /// By the model, and by the simulations that have been run.
    pub fn check(&self, planned: (&Network, &Solved), states: &States, verifier: &Verifier) -> Result<Check> {
        let (network, has_slas) = (planned.0, has_slas(planned.0));
        let highest = std::sync::Mutex::new(IdVec::<PortId, f64>::filled(0.0, network.ports.len()));
        let of_state = |state: State, (): &(), solved: &Solved| {
            locked(&highest)
                .iter_mut()
                .zip(solved.utilizations())
                .for_each(|(highest, own)| *highest = highest.max(own));
            self.check_one(state, states, has_slas.then(|| verifier.recall(solved, Scope::Verdicts)).as_ref(), solved)
        };
        let found =
            states.map(planned, &states.all()?, &verifier.progress().silent(), share_queues_if(has_slas), of_state)?;

        let mut all = Check { utilizations: std::mem::take(&mut *locked(&highest)), ..Check::default() };
        for one in found {
            all.breaches.extend(one.breaches);
            all.passes_a_ceiling |= one.passes_a_ceiling;
            all.misses.extend(one.misses);
            all.missed.extend(one.missed);
            all.verification = all.verification.with(one.verification);
        }
        all.breaches.sort_by_key(|breach| breach.scenario);
        all.breaches.dedup_by_key(|breach| breach.scenario);
        Ok(all)
    }

    /// The same, with new simulations if any verdict is in doubt.
    pub fn verify(&self, planned: (&Network, &Solved), states: &States, verifier: &Verifier) -> Result<Check> {
        let check = self.check(planned, states, verifier)?;
        if !verifier.is_on() || check.verification.doubtful.is_empty() {
            return Ok(check);
        }
        verify_states(verifier, Scope::Verdicts, Deciding::Whether, states, planned, &states.all()?)?;
        self.check(planned, states, verifier)
    }

    /// `judged` is the state with its verified figures, if there are SLAs.
    fn check_one(&self, state: State, states: &States, judged: Option<&Solved>, solved: &Solved) -> Check {
        let (network, scenario) = (solved.network(), states.scenario(state.scenario));
        let misses: HashSet<Bound> = judged.into_iter().flat_map(missed_bounds).collect();
        let others = misses.iter().filter(|&&(flow, _)| !scenario.is_own_flow(&network.flows[flow]));
        let missed: BTreeSet<_> = others.map(|&(flow, bound)| (network.flows[flow].name.clone(), bound)).collect();
        let missing_flows = HashSet::<_>::from_iter(missed.iter().map(|(name, _)| name)).len();

        let fullest = network.ports.ids().max_by(|&a, &b| solved.utilization(a).total_cmp(&solved.utilization(b)));
        let too_full = fullest.filter(|&port| solved.utilization(port) > self.ceilings.of(&scenario, self.network));
        let how = match too_full {
            _ if missing_flows > 0 => Some(format!("{} missed", count(missing_flows, "SLA"))),
            port => port.map(|port| format!("{} at {}", network.ports[port].name(), percent(solved.utilization(port)))),
        };
        let place = state_text(&scenario.name, states.period_name(state.period).as_deref());
        Check {
            utilizations: IdVec::default(),
            breaches: Vec::from_iter(
                how.map(|how| Breach { scenario: state.scenario, how: format!("{place} ({how})") }),
            ),
            passes_a_ceiling: too_full.is_some(),
            misses: vec![misses],
            missed,
            verification: judged.map(Verification::of).unwrap_or_default(),
        }
    }
}

pub(super) fn missed_bounds(solved: &Solved) -> impl Iterator<Item = Bound> {
    let network = solved.network();
    let flows = solved.flows().entries();
    flows.flat_map(|(id, figures)| figures.missed(network.sla(&network.flows[id])).map(move |bound| (id, bound)))
}
