//! Levenberg and Marquardt's method on the logarithms of the constants, with a loss that outliers do not rule.

use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::residuals::{Figure, Residual, Sample};
use crate::tcp::Constants;

const DIFFERENCE: f64 = 0.02;
/// Errors count by their squares up to here, and by their size beyond (Huber, 1964).
const KNEE: f64 = 0.15;
/// Constants are nudged in blocks of this many first, since most cases depend on few of them.
const BLOCK: usize = 8;
/// No constant changes by more than this logarithm in one step.
const LONGEST_MOVE: f64 = 0.7;
/// A steeper slope is a flow that has just become overloaded, or a fixed point that was not reached.
const STEEPEST: f64 = 6.0;
/// The dampings that are tried, against the mean curvature.
const DAMPINGS: [f64; 3] = [0.003, 0.03, 0.3];

fn weight(residual: &Residual) -> f64 {
    match residual.figure {
        Figure::Throughput | Figure::Transfer => 3.0,
        Figure::Wait | Figure::P99Wait => 1.0,
        Figure::Loss => 0.7,
    }
}

fn cost(samples: &[Sample], constants: &Constants) -> f64 {
    let of_sample = |sample: &Sample| {
        let residuals = sample.residuals(constants);
        residuals.iter().map(|residual| weight(residual) * (residual.log_ratio.hypot(KNEE) - KNEE)).sum::<f64>()
    };
    samples.par_iter().map(of_sample).collect::<Vec<_>>().iter().sum::<f64>() / samples.len() as f64
}

/// With each constant times the exponential of its move.
fn moved(mut constants: Constants, move_of: impl Fn(usize) -> f64) -> Constants {
    constants.by_name().into_iter().enumerate().for_each(|(index, (_, value))| *value *= move_of(index).exp());
    constants
}

/// One case's terms of the normal equations.
fn normal_equations(sample: &Sample, constants: Constants, count: usize) -> (DMatrix<f64>, DVector<f64>) {
    let logs = |residuals: &[Residual]| {
        DVector::from_iterator(residuals.len(), residuals.iter().map(|residual| residual.log_ratio))
    };
    let residuals = sample.residuals(&constants);
    let here = logs(&residuals);
    let nudged = |is_nudged: &dyn Fn(usize) -> bool| {
        logs(&sample.residuals(&moved(constants, |index| DIFFERENCE * f64::from(is_nudged(index)))))
    };
    let mut jacobian = DMatrix::zeros(here.len(), count);
    for block in (0..count.div_ceil(BLOCK)).filter(|&block| nudged(&|index| index / BLOCK == block) != here) {
        for column in block * BLOCK..count.min((block + 1) * BLOCK) {
            let slopes = (nudged(&|index| index == column) - &here) / DIFFERENCE;
            let slopes = slopes.map(|slope| if slope.abs() < STEEPEST { slope } else { 0.0 });
            jacobian.set_column(column, &slopes);
        }
    }
    let mut weighted = jacobian.clone();
    for (mut row, residual) in weighted.row_iter_mut().zip(&residuals) {
        row *= weight(residual) / residual.log_ratio.hypot(KNEE);
    }
    (weighted.tr_mul(&jacobian), weighted.tr_mul(&here))
}

pub(super) fn fit(samples: &[Sample], mut constants: Constants, steps: usize) -> Constants {
    let count = constants.by_name().len();
    let mut lowest = cost(samples, &constants);
    eprintln!("{} cases, cost {lowest:.4}", samples.len());
    for step in 0..steps {
        let terms: Vec<_> = samples.par_iter().map(|sample| normal_equations(sample, constants, count)).collect();
        let (curvature, slope) =
            terms.into_iter().fold((DMatrix::zeros(count, count), DVector::zeros(count)), |sums, terms| {
                (sums.0 + terms.0, sums.1 + terms.1)
            });
        let start = constants;
        for damping in DAMPINGS {
            let damped = &curvature + DMatrix::identity(count, count) * damping * curvature.trace() / count as f64;
            let Some(moves) = damped.lu().solve(&-&slope) else { continue };
            let tried = moved(start, |index| moves[index].clamp(-LONGEST_MOVE, LONGEST_MOVE));
            let cost = cost(samples, &tried);
            if cost < lowest {
                (constants, lowest) = (tried, cost);
            }
        }
        eprintln!("step {step}: cost {lowest:.4}");
    }
    constants
}

/// To three digits.
pub(super) fn rounded(value: f64) -> f64 {
    format!("{value:.2e}").parse().unwrap_or(value)
}
