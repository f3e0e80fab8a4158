//! Reno (RFC 5681): one more segment in a round trip, and half after a loss.

use super::{Constants, Control, Cycle, Pipe};

pub(super) struct Reno;

impl Control for Reno {
    /// By Mathis and others (1997).
    fn window(&self, cuts: f64, _: f64, _: &Constants) -> f64 {
        (1.5 / cuts).sqrt()
    }

    fn cycle(&self, _: f64, _: f64, _: &Constants) -> Cycle {
        Cycle { cut: 0.5, concavity: 1.0 }
    }

    fn slow_start_exit(&self, _: &Pipe, _: &Constants) -> f64 {
        f64::INFINITY
    }

    fn grown(&self, window: f64, segments: f64, _: f64) -> f64 {
        (window * window + 2.0 * segments).sqrt()
    }
}
