//! Work that higher priority interrupts: the M/G/1 busy period and its backlog (Takács, 1962; Cobham, 1954).
//!
//! `higher` is the [`Residual`] of the packets that go first, and `capacity` what they leave of the link.

use super::queue::Residual;
use crate::queue::Cumulants;

/// The time to do one unit of work.
pub(super) fn completion_time(Residual(higher): Residual, capacity: f64) -> Cumulants {
    Cumulants {
        mean: 1.0 / capacity,
        variance: 2.0 * higher[0] / capacity.powi(3),
        third: 3.0 * higher[1] / capacity.powi(4) + 12.0 * higher[0] * higher[0] / capacity.powi(5),
    }
}

/// The work of higher priority that an arrival finds.
pub(super) fn backlog(Residual(higher): Residual, capacity: f64) -> Cumulants {
    let [mean, second, third] = higher.map(|moment| moment / capacity);
    Cumulants { mean, variance: mean * mean + second, third: 2.0 * mean.powi(3) + 3.0 * mean * second + third }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn they_are_the_busy_period_and_the_wait_of_mm1() {
        // Load 0.5, with services of mean 1.
        let higher = Residual([0.5, 1.0, 3.0]);
        assert_eq!(completion_time(higher, 0.5).compounded(Cumulants::exponential(1.0)).moments(), [2.0, 16.0, 288.0]);
        assert_eq!(backlog(higher, 0.5).moments(), [1.0, 4.0, 24.0]);
    }
}
