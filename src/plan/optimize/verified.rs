//! An optimiser finds the model's errors. So its answer is simulated where it is in doubt, the model is corrected there,
//! and the search goes on.

use super::budget::Budget;
use super::corrections::Corrections;
use super::judge::{Candidate, Figures, Judge};
use super::{Objective, OptimizeOptions, changes, refine};
use crate::Result;
use crate::network::PortGroups;
use crate::plan::deciding::{Deciding, verify_states};
use crate::verify::{Scope, Verifier};

/// The searches after the first, and the candidates of each. They are fixed, so that a seed and a number of iterations
/// still give the same answer.
const MOST_SEARCHES: u64 = 4;
const CANDIDATES: u64 = 400;

pub(super) fn scope(objective: Objective) -> Scope<'static> {
    if objective == Objective::Delay { Scope::AllFlows } else { Scope::Verdicts }
}

/// The start, and the best that has stood up to simulation, with their simulated scores. `found` is the model's best.
pub(super) fn settle(
    start: Candidate,
    found: Candidate,
    (judge, links): (&Judge, &PortGroups),
    options: &OptimizeOptions,
    verifier: &Verifier,
) -> Result<(Candidate, Candidate)> {
    let scope = scope(options.objective);
    let by_simulation = judge.with_figures(Figures::Recalled(verifier, scope));
    let verified = |candidate: Candidate| {
        let planned = (&candidate.network, &candidate.intact);
        if options.objective == Objective::Utilization && crate::plan::states::has_slas(planned.0) {
            verify_states(verifier, scope, Deciding::Which, &judge.states, planned, &[])?;
        }
        if !verifier.is_on() || !candidate.score.has_had_doubts {
            return Ok(candidate);
        }
        verify_states(verifier, scope, Deciding::Which, &judge.states, planned, &judge.all)?;
        by_simulation.candidate(candidate.network.clone(), &candidate.intact, &judge.all)
    };
    let learnt_from = |candidate: &Candidate| -> Result<Corrections> {
        let may_teach = verifier.is_on() && options.objective == Objective::Sla && candidate.score.has_had_doubts;
        let by_state = if may_teach { by_simulation.in_each_state(candidate, Corrections::of)? } else { Vec::new() };
        Ok(by_state.into_iter().fold(Corrections::default(), Corrections::with))
    };

    let start = verified(start)?;
    let (mut best, mut latest) = (start.clone(), verified(found)?);
    let mut corrections = learnt_from(&start)?;
    for search in 0.. {
        if judge.prefers(&latest.score, &best.score, &start.score) {
            best = latest.clone();
        }
        corrections.update(learnt_from(&latest)?);
        if search == MOST_SEARCHES || best.score.is_perfect() || corrections.is_empty() || verifier.is_spent() {
            break;
        }
        let corrected = judge.with_figures(Figures::Corrected(&corrections));
        let again = OptimizeOptions {
            iterations: Some(CANDIDATES),
            time: None,
            seed: options.seed.wrapping_add(search + 1),
            ..options.clone()
        };
        let from = corrected.candidate(best.network.clone(), &best.intact, &judge.all)?;
        let found = refine::refine(from.clone(), &from.score, (&corrected, links), &again, &mut Budget::new(&again)?)?;
        if changes(&best.network, &found.network) == 0 {
            break;
        }
        latest = verified(judge.candidate(found.network, &found.intact, &judge.all)?)?;
    }
    Ok((start, best))
}
