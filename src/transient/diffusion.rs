//! The diffusion approximation of G/G/1/N with jumps from the boundaries (Gelenbe, 1975).
//!
//! Between 0 and N the queue's length diffuses with drift λ − μ and variance min(λ, μ)·(ca² + cs²). It rests at 0 until
//! an arrival puts it at 1, and at N until a departure puts it at N − 1. The equation is solved by upwind finite
//! volumes, which add |λ − μ| to the variance, and implicit steps. With cells of one packet the steady mean is that of
//! Pollaczek and Khinchine.

use super::queue::{Level, Queue, Snapshot, Solver};
use crate::Result;
use crate::queue::red_average::RedAverage;

/// Cells are one packet wide this near to either end, and in between widen to this part of the whole.
const FINE_CELLS: f64 = 100.0;
const WIDEST_PART: f64 = 1.0 / 1500.0;

pub(super) struct Diffusion {
    lengths: Vec<f64>,
    probabilities: Vec<f64>,
    average: RedAverage,
}

impl Diffusion {
    /// Follows lengths up to `longest`, from `start` packets.
    pub fn new(longest: f64, start: f64, queue: &Queue) -> Self {
        let mut lengths = vec![0.0];
        while let Some(&last) = lengths.last().filter(|&&last| last < longest) {
            let width = ((last.min(longest - last) - FINE_CELLS) / 20.0).min(longest * WIDEST_PART).floor().max(1.0);
            lengths.push(if last < start { (last + width).min(start) } else { last + width });
        }
        let waiting = (start - 1.0).max(0.0);
        Self {
            probabilities: lengths.iter().map(|&length| f64::from(length == start)).collect(),
            average: RedAverage {
                centre: waiting,
                queue_mean: waiting,
                queue_variance: 0.0,
                gain: queue.red.map_or(0.0, |rule| rule.weight),
            },
            lengths,
        }
    }

    /// The chance that an arrival which finds this length is dropped, and its slope against RED's average.
    fn drop_at(&self, queue: &Queue, length: f64) -> (f64, f64) {
        match &queue.red {
            _ if length >= queue.places => (1.0, 0.0),
            Some(rule) => self.average.drop_at(rule, (length - 1.0).max(0.0)),
            None => (0.0, 0.0),
        }
    }

    /// The rates of moving down and up from a cell.
    fn rates(&self, queue: &Queue, cell: usize, admitted: f64) -> (f64, f64) {
        if cell == 0 || cell + 1 == self.lengths.len() {
            return if cell == 0 { (0.0, admitted) } else { (queue.service_rate, 0.0) };
        }
        let (below, above) = (self.lengths[cell] - self.lengths[cell - 1], self.lengths[cell + 1] - self.lengths[cell]);
        let (drift, variance) = queue.motion(admitted);
        // A cell too wide for the variance gets the drift right and the least variance that it can.
        let variance = variance.max(drift * above).max(-drift * below);
        ((variance - drift * above) / (below * (below + above)), (variance + drift * below) / (above * (below + above)))
    }

    fn follow_average(&mut self, queue: &Queue, seconds: f64, drops: &[(f64, f64)]) {
        let Some(rule) = queue.red else { return };
        let mean_of = |of: &dyn Fn(usize) -> f64| {
            self.probabilities.iter().enumerate().map(|(cell, probability)| probability * of(cell)).sum::<f64>()
        };
        let waiting = |cell: usize| (self.lengths[cell] - 1.0).max(0.0);
        let queue_mean = mean_of(&waiting);
        let (queue_variance, admitted, slope) = (
            mean_of(&|cell| (waiting(cell) - queue_mean).powi(2)),
            mean_of(&|cell| 1.0 - drops[cell].0),
            mean_of(&|cell| drops[cell].1),
        );
        // An idle link takes empty samples at the pace of transmissions.
        let (idle, average) = (self.probabilities[0], &mut self.average);
        let samples = queue.arrival_rate * (1.0 - idle) + queue.service_rate * idle;
        let kept = (-rule.weight * samples * seconds).exp();
        average.centre = kept * average.centre + (1.0 - kept) * queue_mean * queue.arrival_rate / samples.max(1e-300);
        (average.queue_mean, average.queue_variance) = (queue_mean, queue_variance);
        average.gain = kept * average.gain
            + (1.0 - kept) * average.implied_gain(rule.weight, queue.variability() * admitted, slope);
    }
}

impl Solver for Diffusion {
    /// One backward Euler step: a tridiagonal system, eliminated in a form that only adds positive numbers.
    fn advance(&mut self, queue: &Queue, seconds: f64) -> Result<()> {
        let drops: Vec<(f64, f64)> = self.lengths.iter().map(|&length| self.drop_at(queue, length)).collect();
        let moves = |(cell, (drop, _)): (usize, &(f64, f64))| {
            let (down, up) = self.rates(queue, cell, queue.arrival_rate * (1.0 - drop));
            (down * seconds, up * seconds)
        };
        let moves: Vec<(f64, f64)> = drops.iter().enumerate().map(moves).collect();
        let (mut pivots, mut kept, mut carried) = (Vec::with_capacity(moves.len()), 1.0, 0.0);
        for (probability, &(down, up)) in self.probabilities.iter_mut().zip(&moves) {
            let staying = 1.0 + down * kept;
            *probability += carried;
            pivots.push(staying + up);
            (kept, carried) = (staying / (staying + up), *probability * up / (staying + up));
            // Subnormal numbers are slow, and count for nothing.
            carried *= f64::from(carried > 1e-100);
        }
        let mut from_above = 0.0;
        for ((probability, pivot), (down, _)) in self.probabilities.iter_mut().zip(pivots).zip(moves).rev() {
            *probability = (*probability + from_above) / pivot;
            from_above = *probability * down * f64::from(*probability > 1e-100);
        }
        self.follow_average(queue, seconds, &drops);
        Ok(())
    }

    fn settle(&mut self, queue: &Queue) -> Result<()> {
        let relaxation = queue.relaxation(self.lengths[self.lengths.len() - 1]);
        let (steps, seconds) = match queue.averaging_step() {
            Some(step) => (3000, step),
            None => (2, 1e9 * relaxation),
        };
        (0..steps).try_for_each(|_| self.advance(queue, seconds))
    }

    fn snapshot(&self, queue: &Queue) -> Snapshot {
        let level = |(&length, &probability)| Level {
            length,
            probability,
            arriving: probability,
            dropped: probability * self.drop_at(queue, length).0,
        };
        Snapshot {
            levels: self.lengths.iter().zip(&self.probabilities).map(level).collect(),
            red_average: queue.red.map(|_| self.average.centre),
        }
    }
}
