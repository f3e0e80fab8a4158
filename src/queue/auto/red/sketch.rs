//! The queue as a birth-death chain, thinned at each length by the mean drop probability that [`RedAverage`] gives.

use super::{Problem, Solution};
use crate::numeric::falling_root;
use crate::queue::red_average::RedAverage;

/// Rounds in which the gain and the queue's variance learn of each other. A fixed number keeps results continuous.
const ROUNDS: usize = 4;

/// The average, the loss that RED itself causes, and the queue.
pub(super) fn solve(problem: &Problem) -> (RedAverage, f64, Solution) {
    let longest = problem.waiting(problem.top);
    let mut average = RedAverage {
        centre: 0.0,
        queue_mean: 0.0,
        gain: problem.weight.sqrt() / 2.0,
        queue_variance: (longest / 10.0).powi(2),
    };
    let (mut early_loss, mut solution) = (0.0, problem.no_states());
    for _ in 0..ROUNDS {
        // A higher average means more drops and a shorter queue.
        let centred = |centre| RedAverage { centre, queue_mean: centre, ..average };
        average = centred(falling_root(
            |centre| under(problem, &centred(centre)).0.waiting[0] - centre,
            0.0,
            longest,
            1e-11 * longest,
        ));
        let slope;
        (solution, [early_loss, slope]) = under(problem, &average);
        average.queue_variance = (solution.waiting[1] - solution.waiting[0].powi(2)).max(1e-9);
        average.gain = (average.implied_gain(problem.weight, problem.variability * solution.admitted[0], slope)
            * average.gain)
            .sqrt();
    }
    (average, early_loss, solution)
}

/// The queue, and the means of RED's drop probability and of its slope.
fn under(problem: &Problem, average: &RedAverage) -> (Solution, [f64; 2]) {
    let (mut sums, mut drops) = (problem.no_states(), vec![0.0; problem.members.len()]);
    let (mut early, mut flow_up) = ([0.0; 2], 0.0);
    for level in 0..=problem.top {
        let mut here = [0.0; 2];
        for (drop, member) in drops.iter_mut().zip(&problem.members) {
            let (probability, slope) =
                member.rule.map_or((0.0, 0.0), |rule| average.drop_at(&rule, problem.waiting(level)));
            (*drop, here) = (probability, [here[0] + member.work * probability, here[1] + member.work * slope]);
        }
        let (down, up) = problem.rates(level, &drops);
        let mut chance = if level == 0 { 1.0 } else { flow_up / down };
        if chance > 1e100 {
            sums.sums().chain(&mut early).for_each(|sum| *sum /= chance);
            chance = 1.0;
        }
        problem.add_state(&mut sums, level, &drops, chance);
        (early, flow_up) = ([early[0] + chance * here[0], early[1] + chance * here[1]], chance * up);
    }
    let early = early.map(|sum| sum / sums.total);
    (sums.normalized(), early)
}
