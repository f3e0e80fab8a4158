//! Phase-type laws: the time until a small Markov chain is absorbed.

use nalgebra::{DMatrix, dmatrix};

pub(crate) type Matrix = DMatrix<f64>;

#[derive(Clone, Debug)]
pub(crate) struct PhaseType {
    /// A row: the chance of starting in each phase.
    pub start: Matrix,
    /// The rates between phases, with the total rate of leaving on the diagonal.
    pub rates: Matrix,
}

impl PhaseType {
    /// The law with the fewest phases: exponential at an scv of 1, two phases from 0.5 up, and below that a mixture of
    /// two Erlang laws with about 1/scv phases (Tijms, 1994).
    pub fn with_moments(mean: f64, scv: f64) -> Self {
        if (scv - 1.0).abs() < 1e-12 {
            return Self { start: dmatrix![1.0], rates: dmatrix![-1.0 / mean] };
        }
        if scv >= 0.5 {
            return Self::two_phase(mean, scv);
        }
        let phases = (1.0 / scv - 1e-9).ceil();
        let skips_one = (phases * scv - (phases * (1.0 + scv) - phases * phases * scv).max(0.0).sqrt()) / (1.0 + scv);
        let (rate, order) = ((phases - skips_one) / mean, phases as usize);
        let start = |phase| [1.0 - skips_one, skips_one].get(phase).copied().unwrap_or(0.0);
        Self {
            start: Matrix::from_fn(1, order, |_, phase| start(phase)),
            rates: Matrix::from_fn(order, order, |from, to| rate * (f64::from(to == from + 1) - f64::from(to == from))),
        }
    }

    /// Horváth and Telek's law, for an scv of at least 0.5. An infinite mean and scv give a time that never ends.
    pub fn two_phase(mean: f64, scv: f64) -> Self {
        let slow = 1.0 / (mean * scv);
        Self { start: dmatrix![0.5 / scv, 1.0 - 0.5 / scv], rates: dmatrix![-slow, slow; 0.0, -2.0 / mean] }
    }

    /// A column: the rate of ending from each phase.
    pub fn exit(&self) -> Matrix {
        -&self.rates * ones(self.order())
    }

    /// The rates at which one time ends and the next begins.
    pub fn renewal(&self) -> Matrix {
        self.exit() * &self.start
    }

    pub fn order(&self) -> usize {
        self.rates.nrows()
    }

    pub fn identity(&self) -> Matrix {
        identity(self.order())
    }

    /// The same law on a clock that runs `speed` times as fast.
    pub fn at_speed(&self, speed: f64) -> Self {
        Self { start: self.start.clone(), rates: &self.rates * speed }
    }
}

pub(crate) fn identity(order: usize) -> Matrix {
    Matrix::identity(order, order)
}

/// A column.
pub(crate) fn ones(order: usize) -> Matrix {
    Matrix::from_element(order, 1, 1.0)
}

/// The generator of two chains that run side by side.
pub(crate) fn kronecker_sum(first: &Matrix, second: &Matrix) -> Matrix {
    first.kronecker(&identity(second.nrows())) + identity(first.nrows()).kronecker(second)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_law_has_the_moments_asked_for() {
        for scv in [0.1, 0.25, 0.3, 0.49, 0.5, 0.8, 1.0, 4.0] {
            let law = PhaseType::with_moments(3.0, scv);
            let time = (-&law.rates).try_inverse().unwrap();
            let (mean, square) = ((&law.start * &time).sum(), 2.0 * (&law.start * &time * &time).sum());
            assert!((mean - 3.0).abs() < 1e-9 && (square / 9.0 - 1.0 - scv).abs() < 1e-9, "{scv}");
        }
    }
}
