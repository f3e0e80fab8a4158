//! The chain over queue length and moving average, solved level by level.
//!
//! A sample moves the average by far less than a step of any affordable grid. Dealing it to the two points around it would
//! smear the average; cubic weights over four, some of them negative, keep its mean and its variance.

use nalgebra::{RowSVector, SMatrix};

use super::{Problem, Solution};
use crate::queue::red_average::{RedAverage, drop_around};

const POINTS: usize = 12;
/// The grid reaches this many deviations below the average's centre, and between these many above: at light load the
/// average has a long tail, and all the loss lies in it.
const BELOW: f64 = 4.0;
const ABOVE: (f64, f64) = (4.5, 8.0);
/// The drop probability at a point is its mean over this part of a step to each side.
const CELL_DEVIATION: f64 = 0.3;

type Matrix = SMatrix<f64, POINTS, POINTS>;

/// The four points around `place`, with the weights of Catmull and Rom's spline.
fn around(place: f64) -> [(usize, f64); 4] {
    let place = place.clamp(0.0, (POINTS - 1) as f64);
    let (point, t) = (place as usize, place.fract());
    let weights =
        [-t * (1.0 - t).powi(2), (3.0 * t - 5.0) * t * t + 2.0, ((4.0 - 3.0 * t) * t + 1.0) * t, t * t * (t - 1.0)];
    std::array::from_fn(|index| ((point + index).saturating_sub(1).min(POINTS - 1), weights[index] / 2.0))
}

/// None if rounding has made a level singular.
pub(super) fn solve(problem: &Problem, sketch: &RedAverage) -> Option<Solution> {
    let deviation = (sketch.gain * sketch.queue_variance).sqrt().max(0.02 * problem.width);
    let highest =
        problem.members.iter().filter_map(|member| member.rule).map(|rule| rule.max + deviation).fold(0.0, f64::max);
    let high = highest
        .clamp(sketch.centre + ABOVE.0 * deviation, sketch.centre + ABOVE.1 * deviation)
        .min(problem.waiting(problem.top));
    let low = (sketch.centre - BELOW * deviation).max(0.0);
    let step = (high - low) / (POINTS - 1) as f64;
    let average = |point: usize| low + point as f64 * step;
    let drops: [Vec<f64>; POINTS] = std::array::from_fn(|point| {
        let drop = |rule| drop_around(&rule, average(point), CELL_DEVIATION * step).0;
        problem.members.iter().map(|member| member.rule.map_or(0.0, drop)).collect()
    });
    let forgetting = (-problem.weight).ln_1p().max(-1e3);
    // Where the average is after a number of samples at a level that forget this part of it.
    let sampled = |point: usize, level: usize, forgotten: f64| {
        around(point as f64 + forgotten * (problem.waiting(level) - average(point)) / step)
    };

    // From the top down: the time spent at each level, per visit, before the queue first falls below it.
    let (mut stays, mut returns) = (Vec::with_capacity(problem.top + 1), Matrix::zeros());
    for level in (0..=problem.top).rev() {
        let (mut moves, mut down, mut rises) = (Matrix::from_element(1e-15), [0.0; POINTS], [[(0, 0.0); 4]; POINTS]);
        for (point, drops) in drops.iter().enumerate() {
            let up;
            (down[point], up) = problem.rates(level, drops);
            // Packets that are let in take their samples as the queue rises, which lengthens the tail of the average.
            // An idle link takes empty samples at the pace of transmissions.
            let let_in = if level == problem.top { 0.0 } else { problem.admitted_load(drops) };
            let (while_staying, while_rising) =
                if level == 0 { (1.0, 0.0) } else { (problem.load - let_in, let_in / up.max(1e-300)) };
            for (to, chance) in sampled(point, level, problem.weight) {
                moves[(to, point)] += while_staying.max(0.0) * chance;
            }
            rises[point] =
                sampled(point, level, -(forgetting * while_rising).exp_m1()).map(|(to, chance)| (to, up * chance));
            rises[point].iter().for_each(|&(to, rate)| moves.column_mut(point).axpy(rate, &returns.column(to), 1.0));
        }
        // Columns are the states that are left. The diagonal is a sum of the other rates, so that nothing cancels.
        moves.fill_diagonal(0.0);
        let mut leaving = Matrix::from_diagonal(&(moves.row_sum() + RowSVector::from(down)).transpose()) - moves;
        if level == 0 {
            leaving.row_mut(0).fill(1.0);
        }
        let stay = leaving.try_inverse()?;
        returns = Matrix::from_fn(|to, from| stay[(to, from)] * down[to]);
        stays.push((stay, rises));
    }

    let (mut sums, mut entering) = (problem.no_states(), nalgebra::SVector::from_fn(|point, _| f64::from(point == 0)));
    for (level, (stay, rises)) in stays.into_iter().rev().enumerate() {
        let mut chances = stay * entering;
        if let scale @ 1e100.. = chances.sum() {
            sums.sums().chain(chances.iter_mut()).for_each(|sum| *sum /= scale);
        }
        chances.iter().zip(&drops).for_each(|(&chance, drops)| problem.add_state(&mut sums, level, drops, chance));
        entering.fill(0.0);
        for (chance, rise) in chances.iter().zip(rises) {
            rise.into_iter().for_each(|(to, rate)| entering[to] += chance * rate);
        }
    }
    let mut sums = sums.normalized();
    sums.sums().for_each(|sum| *sum = sum.max(0.0));
    sums.admitted.iter().all(|sum| sum.is_normal()).then_some(sums)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_move_keeps_its_mean_and_adds_no_variance() {
        for place in [3.0, 3.001, 5.5, 7.9] {
            let moment = |power| {
                around(place).iter().map(|&(point, weight)| weight * (point as f64 - place).powi(power)).sum::<f64>()
            };
            assert!((moment(0) - 1.0).abs() + moment(1).abs() + moment(2).abs() < 1e-12);
        }
    }
}
