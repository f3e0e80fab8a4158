//! The chain over queue length and moving average, solved level by level.
//!
//! A grid smears the average in proportion to its step, so two grids are solved and extrapolated to a step of 0.

use nalgebra::{DMatrix, DVector, RowDVector};

use super::{Problem, Solution};
use crate::queue::red_average::{RedAverage, drop_around};

const COARSE_POINTS: usize = 24;

/// None if rounding has made a level singular.
pub(super) fn solve(problem: &Problem, sketch: &RedAverage) -> Option<Solution> {
    let deviation = (sketch.gain * sketch.queue_variance).sqrt().max(0.02 * problem.width);
    // At light load the average has a long tail, and all the loss lies in it.
    let highest =
        problem.members.iter().filter_map(|member| member.rule).map(|rule| 1.2 * rule.max).fold(0.0, f64::max);
    let top = highest.clamp(sketch.centre + 5.5 * deviation, sketch.centre + 14.0 * deviation);
    let range = ((sketch.centre - 4.5 * deviation).max(0.0), top.min(problem.waiting(problem.top)));
    let (mut coarse, mut fine) = (on_grid(problem, range, COARSE_POINTS)?, on_grid(problem, range, 2 * COARSE_POINTS)?);
    // In logarithms, which keeps small losses positive.
    fine.sums().zip(coarse.sums()).for_each(|(fine, coarse)| *fine *= (*fine / coarse.max(1e-300)).clamp(0.25, 4.0));
    fine.admitted.iter().all(|sum| sum.is_finite()).then_some(fine)
}

fn on_grid(problem: &Problem, (low, high): (f64, f64), points: usize) -> Option<Solution> {
    let step = (high - low) / points as f64;
    let average = |point: usize| low + (point as f64 + 0.5) * step;
    let drops_at = |point| {
        problem
            .members
            .iter()
            .map(|member| member.rule.map_or(0.0, |rule| drop_around(&rule, average(point), 0.3 * step).0))
            .collect()
    };
    let drops: Vec<Vec<f64>> = (0..points).map(drops_at).collect();
    // The two points around the average after some samples at a level, with chances that keep its mean.
    let sampled = |point: usize, level: usize, samples: f64| {
        let moved = (1.0 - (1.0 - problem.weight).powf(samples)) * (problem.waiting(level) - average(point));
        let place = (point as f64 + moved / step).clamp(0.0, (points - 1) as f64);
        [(place as usize, 1.0 - place.fract()), ((place as usize + 1).min(points - 1), place.fract())]
    };

    // From the top down: the time spent at each level, per visit, before the queue first falls below it.
    let mut stays = Vec::with_capacity(problem.top + 1);
    let mut returns = DMatrix::<f64>::zeros(points, points);
    for level in (0..=problem.top).rev() {
        let (mut moves, mut down, mut rises) =
            (DMatrix::from_element(points, points, 1e-15), vec![0.0; points], Vec::with_capacity(points));
        for (point, drops) in drops.iter().enumerate() {
            let up;
            (down[point], up) = problem.rates(level, drops);
            // Packets that are let in take their samples as the queue rises, which lengthens the tail of the average.
            // An idle link takes empty samples at the pace of transmissions.
            let let_in = if level == problem.top { 0.0 } else { problem.admitted_load(drops) };
            let (while_staying, while_rising) =
                if level == 0 { (1.0, 0.0) } else { (problem.load - let_in, let_in / up.max(1e-300)) };
            sampled(point, level, 1.0)
                .into_iter()
                .for_each(|(to, chance)| moves[(point, to)] += while_staying.max(0.0) * chance);
            let rise = sampled(point, level, while_rising).map(|(to, chance)| (to, up * chance));
            for back in 0..points {
                moves[(point, back)] += rise.iter().map(|&(to, rate)| rate * returns[(to, back)]).sum::<f64>();
            }
            rises.push(rise);
        }
        // The diagonal is a sum of the other rates, so that nothing cancels.
        moves.fill_diagonal(0.0);
        let mut leaving = DMatrix::from_diagonal(&(moves.column_sum() + DVector::from_column_slice(&down))) - moves;
        if level == 0 {
            leaving.column_mut(0).fill(1.0);
        }
        let stay = leaving.try_inverse()?;
        returns = DMatrix::from_fn(points, points, |from, to| stay[(from, to)].max(0.0) * down[to]);
        stays.push((stay, rises));
    }

    let (mut sums, mut entering) = (problem.no_states(), RowDVector::from_fn(points, |_, point| f64::from(point == 0)));
    for (level, (stay, rises)) in stays.into_iter().rev().enumerate() {
        let mut chances = (entering * stay).map(|chance| chance.max(0.0));
        if let scale @ 1e100.. = chances.sum() {
            sums.sums().chain(chances.iter_mut()).for_each(|sum| *sum /= scale);
        }
        chances.iter().zip(&drops).for_each(|(&chance, drops)| problem.add_state(&mut sums, level, drops, chance));
        entering = RowDVector::zeros(points);
        for (chance, rise) in chances.iter().zip(rises) {
            rise.into_iter().for_each(|(to, rate)| entering[to] += chance * rate);
        }
    }
    Some(sums.normalized())
}
