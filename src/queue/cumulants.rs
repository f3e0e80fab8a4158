//! The first three cumulants of a random quantity, and how they combine.

use std::ops::Add;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Cumulants {
    pub mean: f64,
    pub variance: f64,
    pub third: f64,
}

impl Cumulants {
    pub const UNBOUNDED: Self = Self { mean: f64::INFINITY, variance: f64::INFINITY, third: f64::INFINITY };

    pub fn from_moments([first, second, third]: [f64; 3]) -> Self {
        let variance = second - first * first;
        Self { mean: first, variance: variance.max(0.0), third: third - 3.0 * first * variance - first.powi(3) }
    }

    pub fn moments(self) -> [f64; 3] {
        let Self { mean, variance, third } = self;
        [mean, variance + mean * mean, third + 3.0 * mean * variance + mean.powi(3)]
    }

    /// With the third cumulant of a gamma law.
    pub fn gamma_like(mean: f64, variance: f64) -> Self {
        Self { mean, variance, third: if mean > 0.0 { 2.0 * variance * variance / mean } else { 0.0 } }
    }

    pub fn exponential(mean: f64) -> Self {
        Self { mean, variance: mean * mean, third: 2.0 * mean.powi(3) }
    }

    pub fn skewness(self) -> f64 {
        let spread = self.variance * self.variance.sqrt();
        if spread > 0.0 { self.third / spread } else { 0.0 }
    }

    /// Of the quantity multiplied by `factor`.
    pub fn scaled(self, factor: f64) -> Self {
        Self { mean: self.mean * factor, variance: self.variance * factor * factor, third: self.third * factor.powi(3) }
    }

    /// Of the sum of `count` independent copies, where `count` need not be whole.
    pub fn repeated(self, count: f64) -> Self {
        Self { mean: self.mean * count, variance: self.variance * count, third: self.third * count }
    }

    /// Of the sum of a random number of independent copies.
    pub fn compounded(self, count: Self) -> Self {
        Self {
            mean: count.mean * self.mean,
            variance: count.mean * self.variance + count.variance * self.mean * self.mean,
            third: count.mean * self.third
                + 3.0 * count.variance * self.mean * self.variance
                + count.third * self.mean.powi(3),
        }
    }

    /// Of a quantity that is `other` with probability `chance`, and otherwise this one.
    pub fn mixed(self, other: Self, chance: f64) -> Self {
        match chance {
            ..=0.0 => return self,
            1.0.. => return other,
            _ => {}
        }
        let (gap, both) = (other.mean - self.mean, chance * (1.0 - chance));
        let blend = |ours: f64, theirs: f64| (1.0 - chance) * ours + chance * theirs;
        Self {
            mean: blend(self.mean, other.mean),
            variance: blend(self.variance, other.variance) + both * gap * gap,
            third: blend(self.third, other.third)
                + both * gap * (3.0 * (other.variance - self.variance) + (1.0 - 2.0 * chance) * gap * gap),
        }
    }
}

impl Add for Cumulants {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { mean: self.mean + other.mean, variance: self.variance + other.variance, third: self.third + other.third }
    }
}
