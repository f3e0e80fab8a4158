//! Local search on full evaluations.

use rand::SeedableRng;
use rayon::prelude::*;

use super::budget::Budget;
use super::score::Score;
use super::{OptimizeOptions, moves};
use crate::Summary;
use crate::evaluate::Solved;
use crate::network::PortGroups;
use crate::simulate::variates::Rng;

/// The candidates tried side by side. It is fixed, so that the search is the same on any number of threads.
const BATCH: u64 = 4;
/// After this many batches without gain a worse candidate is taken, and after `RETURN` the search goes back to its best.
const KICK: u64 = 12;
const RETURN: u64 = 100;

pub(super) fn refine(
    start: Solved,
    links: &PortGroups,
    before: &Summary,
    options: &OptimizeOptions,
    budget: &mut Budget,
) -> Solved {
    let network = &start.network;
    let usual = budget.spent + (2e7 / network.evaluation_work() as f64).clamp(200.0, 6000.0) as u64;
    let score = |solved: &Solved| Score::new(solved, options.objective);
    let mut rng = Rng::seed_from_u64(options.seed);
    let (mut current_guide, mut best_score) = (score(&start).guide, score(&start));
    let (mut current, mut best) = (start.clone(), start);
    let (mut since_gain, mut since_best) = (0, 0);
    while !best_score.is_perfect() && budget.take(BATCH, usual) {
        let candidates: Vec<_> =
            (0..BATCH).filter_map(|_| moves::propose(&current, links, options, &mut rng)).collect();
        let solved = candidates
            .into_par_iter()
            .map(|candidate| current.vary(candidate))
            .filter(|solved| solved.has_places() || !current.has_places())
            .map(|solved| (score(&solved), solved));
        let mut solved: Vec<(Score, Solved)> = solved.collect();
        (since_gain, since_best) = (since_gain + 1, since_best + 1);
        for (score, candidate) in &solved {
            if score.beats(&best_score, before) {
                (best, best_score, since_best) = (candidate.clone(), *score, 0);
            }
        }
        solved.sort_by(|(a, _), (b, _)| b.guide.partial_cmp(&a.guide).unwrap_or(std::cmp::Ordering::Equal));
        if let Some((score, candidate)) =
            solved.pop().filter(|(score, _)| score.guide < current_guide || since_gain > KICK)
        {
            (current, current_guide, since_gain) = (candidate, score.guide, 0);
        }
        if since_best > RETURN {
            (current, current_guide, since_best) = (best.clone(), best_score.guide, 0);
        }
    }
    best
}
