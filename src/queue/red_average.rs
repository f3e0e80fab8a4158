//! RED's moving average as a normal variable that is tied to the queue.
//!
//! Given a queue of n, the average has mean c + β(n − E n) and variance β(1 − β)·Var n. The gain β comes from the
//! linearised feedback loop. This is exact as the averaging weight goes to 0 or to 1.

use statrs::function::erf::erfc;

use crate::network::RedRule;

#[derive(Clone, Copy)]
pub(crate) struct RedAverage {
    /// Its own mean, and the queue's mean and variance, in packets waiting.
    pub centre: f64,
    pub queue_mean: f64,
    pub queue_variance: f64,
    pub gain: f64,
}

impl RedAverage {
    /// The mean drop probability at this length of queue, and its mean slope against the average.
    pub fn drop_at(&self, rule: &RedRule<f64>, waiting: f64) -> (f64, f64) {
        let mean = self.centre + self.gain * (waiting - self.queue_mean);
        let deviation = (self.gain * (1.0 - self.gain) * self.queue_variance).sqrt().max(1e-6);
        drop_around(rule, mean, deviation)
    }

    /// The gain that this state implies. `noise` is half the variance that one arrival's time adds to the queue, and
    /// `slope` the mean slope of the drop probability.
    pub fn implied_gain(&self, weight: f64, noise: f64, slope: f64) -> f64 {
        // Rates per arrival: of the queue's own relaxation, and of the feedback through the average.
        let relaxation = noise / (2.0 * (self.queue_variance + self.queue_mean) + noise);
        weight / (weight + (1.0 - weight) * (relaxation + slope * (1.0 - self.gain)))
    }
}

/// The mean drop probability, and its mean slope, for a normal average.
pub(crate) fn drop_around(rule: &RedRule<f64>, mean: f64, deviation: f64) -> (f64, f64) {
    // The chance of being above a threshold, the density there, and the mean excess over it.
    let beyond = |threshold: f64| {
        let z = (mean - threshold) / deviation;
        let (above, density) = match z.abs() {
            8.0.. => (f64::from(z > 0.0), 0.0),
            _ => (erfc(-z / std::f64::consts::SQRT_2) / 2.0, (-z * z / 2.0).exp() / std::f64::consts::TAU.sqrt()),
        };
        (above, density / deviation, deviation * (z * above + density))
    };
    let ((above_min, _, over_min), (above_max, density_max, over_max)) = (beyond(rule.min), beyond(rule.max));
    let (ramp, jump) = (rule.max_probability / (rule.max - rule.min), 1.0 - rule.max_probability);
    (
        (ramp * (over_min - over_max) + jump * above_max).clamp(0.0, 1.0),
        ramp * (above_min - above_max) + jump * density_max,
    )
}

/// The length beyond which a queue under RED is never found. It overshoots by what it gains before the average notices.
pub(crate) fn reach(rule: &RedRule<f64>, variability: f64, overload: f64) -> f64 {
    let surge = (2.0 * overload.max(0.0) * rule.max / rule.weight).sqrt();
    rule.max + (6.0 * (variability / rule.weight).sqrt()).min(12.0 * rule.max) + 12.0 * variability + surge
}
