//! Local search on full evaluations.

use rand::SeedableRng;
use rayon::prelude::*;

use super::budget::Budget;
use super::judge::{Candidate, Judge, watch};
use super::score::Score;
use super::{OptimizeOptions, moves};
use crate::Result;
use crate::network::PortGroups;
use crate::simulate::variates::Rng;

/// The candidates tried side by side. It is fixed, so that the search is the same on any number of threads.
const BATCH: u64 = 4;
/// After this many batches without gain a worse candidate is taken, and after `RETURN` the search goes back to its best.
const KICK: u64 = 12;
const RETURN: u64 = 100;

/// Candidates are tried in the states that are watched, and in all only once they seem to be the best.
pub(super) fn refine(
    mut best: Candidate,
    start: &Score,
    (judge, links): (&Judge, &PortGroups),
    options: &OptimizeOptions,
    budget: &mut Budget,
) -> Result<Candidate> {
    let mut watched = judge.worth_watching(&best, &judge.all, options.objective)?;
    let usual = budget.spent
        + (2e7 / (best.network.evaluation_work() * watched.len()) as f64).clamp(200.0, 6000.0 / watched.len() as f64)
            as u64;
    let (mut rng, mut current) = (Rng::seed_from_u64(options.seed), best.clone());
    let (mut since_gain, mut since_best) = (0, 0);
    while !best.score.is_perfect() && budget.take(BATCH, usual) {
        current.intact = current.intact.as_base();
        let proposed: Vec<_> = (0..BATCH).filter_map(|_| moves::propose(&current, links, options, &mut rng)).collect();
        let tried: Result<Vec<_>> =
            proposed.into_par_iter().map(|network| judge.candidate(network, &current.intact, &watched)).collect();
        let mut tried: Vec<Candidate> =
            tried?.into_iter().filter(|candidate| candidate.score.is_valid(start)).collect();
        (since_gain, since_best) = (since_gain + 1, since_best + 1);
        for candidate in &mut tried {
            if watched.len() < judge.all.len() && judge.prefers(&candidate.score, &best.score, start) {
                *candidate = judge.candidate(candidate.network.clone(), &candidate.intact, &judge.all)?;
                watch(&mut watched, candidate.worst);
            }
            if judge.prefers(&candidate.score, &best.score, start) {
                (best, since_best) = (candidate.clone(), 0);
            }
        }
        tried.sort_by(|a, b| b.score.guide.partial_cmp(&a.score.guide).unwrap_or(std::cmp::Ordering::Equal));
        if let Some(candidate) =
            tried.pop().filter(|candidate| candidate.score.guide < current.score.guide || since_gain > KICK)
        {
            (current, since_gain) = (candidate, 0);
        }
        if since_best > RETURN {
            (current, since_best) = (best.clone(), 0);
        }
    }
    Ok(best)
}
