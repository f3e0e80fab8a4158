//! The chain over queue length and moving average, solved level by level.
//!
//! A grid smears the average in proportion to its step, so two grids are solved and extrapolated to a step of 0.

use nalgebra::{DMatrix, DVector, RowDVector};

use super::{Problem, Solution};
use crate::queue::red_average::{RedAverage, drop_around};

const COARSE_POINTS: usize = 16;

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
    let pace = -(-problem.weight.min(0.99)).ln_1p() / step;

    // From the top down: the time spent at each level, per visit, before the queue first falls below it.
    let mut stays: Vec<(DMatrix<f64>, DVector<f64>)> = Vec::with_capacity(problem.top + 1);
    let mut returns = DMatrix::zeros(points, points);
    for level in (0..=problem.top).rev() {
        let (down, up): (Vec<f64>, Vec<f64>) = drops.iter().map(|drops| problem.rates(level, drops)).unzip();
        let mut moves = DMatrix::from_fn(points, points, |from, to| up[from] * returns[(from, to)]);
        // An idle link takes empty samples at the pace of transmissions.
        let samples = if level == 0 { 1.0 } else { problem.load };
        for point in 0..points {
            let drift = pace * samples * (problem.waiting(level) - average(point));
            moves[(point, (point + 1).min(points - 1))] += drift.max(0.0) + 1e-12;
            moves[(point, point.saturating_sub(1))] += (-drift).max(0.0) + 1e-12;
        }
        // The diagonal is a sum of the other rates, so that nothing cancels.
        moves.fill_diagonal(0.0);
        let mut leaving = DMatrix::from_diagonal(&(moves.column_sum() + DVector::from_column_slice(&down))) - moves;
        if level == 0 {
            leaving.column_mut(0).fill(1.0);
        }
        let stay = leaving.try_inverse()?;
        returns = DMatrix::from_fn(points, points, |from, to| stay[(from, to)].max(0.0) * down[to]);
        stays.push((stay, up.into()));
    }

    let (mut sums, mut entering) = (problem.no_states(), RowDVector::from_fn(points, |_, point| f64::from(point == 0)));
    for (level, (stay, up)) in stays.into_iter().rev().enumerate() {
        let mut chances = (entering * stay).map(|chance| chance.max(0.0));
        if let scale @ 1e100.. = chances.sum() {
            sums.sums().chain(chances.iter_mut()).for_each(|sum| *sum /= scale);
        }
        chances.iter().zip(&drops).for_each(|(&chance, drops)| problem.add_state(&mut sums, level, drops, chance));
        entering = chances.component_mul(&up.transpose());
    }
    Some(sums.normalized())
}
