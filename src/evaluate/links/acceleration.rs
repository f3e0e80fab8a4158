//! Anderson acceleration of a fixed point whose unknowns are probabilities.

use std::collections::VecDeque;

use nalgebra::{DMatrix, DVector};

/// The earlier rounds that are drawn on.
const MEMORY: usize = 5;
/// Plain rounds come first: where loss has no cycles they end the iteration exactly.
const PLAIN_ROUNDS: usize = 2;

/// A point, and the step from it to its image.
type Round = (DVector<f64>, DVector<f64>);

#[derive(Default)]
pub(super) struct Accelerator {
    history: VecDeque<Round>,
    rounds: usize,
    setbacks: i32,
}

impl Accelerator {
    /// The next point to try, given that `point` was mapped to `image`.
    pub fn next(&mut self, point: Vec<f64>, image: Vec<f64>) -> Vec<f64> {
        let (point, image) = (DVector::from(point), DVector::from(image));
        let step = &image - &point;
        self.rounds += 1;
        if self.history.back().is_some_and(|(_, last)| step.norm() > last.norm()) {
            self.setbacks += 1;
            self.history.drain(..self.history.len() - 1);
        }
        // Shorter steps calm an iteration that keeps overshooting.
        let damping = 0.8_f64.powi((self.setbacks - 1).max(0)).max(0.1);
        let mut next = &point + damping * &step;
        if self.rounds > PLAIN_ROUNDS && !self.history.is_empty() {
            let changes = |of: &dyn Fn(&Round) -> DVector<f64>| {
                DMatrix::from_columns(&self.history.iter().map(of).collect::<Vec<_>>())
            };
            let (moves, turns) = (changes(&|(earlier, _)| &point - earlier), changes(&|(_, earlier)| &step - earlier));
            let mut normal = turns.tr_mul(&turns);
            normal.set_diagonal(&(normal.diagonal() * (1.0 + 1e-9)));
            if let Some(mix) =
                normal.lu().solve(&turns.tr_mul(&step)).filter(|mix| mix.iter().all(|part| part.is_finite()))
            {
                next -= (moves + damping * turns) * mix;
            }
        }
        if self.history.len() == MEMORY {
            self.history.pop_front();
        }
        // An unknown that maps to itself stays exactly where it is, and one at a bound goes there.
        let settle = |((next, point), image): ((&f64, &f64), &f64)| match *image {
            image if image == *point || image == 0.0 => image,
            _ => next.clamp(0.0, 1.0),
        };
        let next = next.iter().zip(&point).zip(&image).map(settle).collect();
        self.history.push_back((point, step));
        next
    }
}
