//! The mean and variance of end-to-end delay, for a block of classes at once.
//!
//! A packet keeps its size L, so its delay on a path is A + B·L with A and B summed over the hops. Both vary between
//! paths, and A with the queues; the hops' waits are taken as independent given L.

use wide::f64x4;

use super::along::{Crossing, PathSum};
use crate::network::SizeMoments;

/// The parts of a [`Crossing`] that these sums need.
#[derive(Clone, Copy, Default)]
pub(super) struct Terms {
    loss: f64x4,
    seconds_per_bit: f64x4,
    /// The waiting of a packet of size 0, and its slope and variance.
    waiting: f64x4,
    waiting_per_bit: f64x4,
    variance: f64x4,
    propagation: f64,
}

impl Terms {
    pub fn set(&mut self, lane: usize, crossing: &Crossing) {
        self.loss.as_mut_array()[lane] = crossing.loss;
        self.seconds_per_bit.as_mut_array()[lane] = crossing.seconds_per_bit;
        self.waiting.as_mut_array()[lane] = crossing.waiting.mean - crossing.waiting_per_bit * crossing.mean_size;
        self.waiting_per_bit.as_mut_array()[lane] = crossing.waiting_per_bit;
        self.variance.as_mut_array()[lane] = crossing.waiting.variance;
        self.propagation = crossing.propagation;
    }
}

/// The means of A and B over the packets that are delivered.
#[derive(Clone, Copy, Default)]
pub(super) struct Means {
    delivered: f64x4,
    lost: f64x4,
    base: f64x4,
    slope: f64x4,
}

/// With their central second moments, which keep the digits that propagation would cancel.
#[derive(Clone, Copy, Default)]
pub(super) struct Moments {
    means: Means,
    base_variance: f64x4,
    slope_variance: f64x4,
    covariance: f64x4,
}

/// A port's terms, and the factors of the turn onto it.
pub(super) type Step<'a> = (&'a Terms, f64x4);

impl Means {
    #[inline(always)]
    fn before(&self, share: f64, (terms, factor): Step) -> Self {
        let (share, dropped) = (f64x4::splat(share), f64x4::splat(share) * terms.loss);
        Self {
            delivered: (share - dropped) * self.delivered,
            lost: dropped + (share - dropped) * self.lost,
            base: self.base + (f64x4::splat(terms.propagation) + factor * terms.waiting),
            slope: self.slope + (terms.seconds_per_bit + factor * terms.waiting_per_bit),
        }
    }

    /// Takes in the packets of other paths, and returns their part of all that are delivered.
    #[inline(always)]
    fn join(&mut self, other: &Self) -> f64x4 {
        self.delivered += other.delivered;
        self.lost += other.lost;
        let part = other.delivered / self.delivered;
        self.base += part * (other.base - self.base);
        self.slope += part * (other.slope - self.slope);
        part
    }
}

impl PathSum<Step<'_>> for Means {
    #[inline(always)]
    fn arrive(&mut self) {
        *self = Self { delivered: f64x4::ONE, ..Self::default() };
    }

    #[inline(always)]
    fn add(&mut self, is_first: bool, share: f64, step: Step, rest: &Self) {
        if is_first { *self = rest.before(share, step) } else { _ = self.join(&rest.before(share, step)) }
    }
}

impl PathSum<Step<'_>> for Moments {
    #[inline(always)]
    fn arrive(&mut self) {
        *self = Self::default();
        self.means.arrive();
    }

    #[inline(always)]
    fn add(&mut self, is_first: bool, share: f64, step: Step, rest: &Self) {
        let path = Self {
            means: rest.means.before(share, step),
            base_variance: rest.base_variance + step.1 * step.0.variance,
            ..*rest
        };
        if is_first {
            *self = path;
            return;
        }
        let (base_gap, slope_gap) = (path.means.base - self.means.base, path.means.slope - self.means.slope);
        let new = self.means.join(&path.means);
        let old = f64x4::ONE - new;
        self.base_variance = old * self.base_variance + new * (path.base_variance + old * base_gap * base_gap);
        self.slope_variance = old * self.slope_variance + new * (path.slope_variance + old * slope_gap * slope_gap);
        self.covariance = old * self.covariance + new * (path.covariance + old * base_gap * slope_gap);
    }
}

/// The mean and variance of a flow's packet size.
#[derive(Clone, Copy)]
pub(super) struct SizeSpread {
    pub mean: f64,
    variance: f64,
}

impl From<&SizeMoments> for SizeSpread {
    fn from(sizes: &SizeMoments) -> Self {
        Self { mean: sizes.mean(), variance: sizes.variance() }
    }
}

/// A sum from which a flow's figures can be read.
pub(super) trait DelaySum: for<'a> PathSum<Step<'a>> {
    /// Mean delay, jitter and loss. The delay is not finite if a queue on the way is overloaded.
    fn figures(&self, lane: usize, size: SizeSpread) -> [f64; 3];
}

impl DelaySum for Means {
    #[inline]
    fn figures(&self, lane: usize, size: SizeSpread) -> [f64; 3] {
        [
            self.base.as_array()[lane] + self.slope.as_array()[lane] * size.mean,
            f64::NAN,
            self.lost.as_array()[lane].min(1.0),
        ]
    }
}

impl DelaySum for Moments {
    #[inline]
    fn figures(&self, lane: usize, size: SizeSpread) -> [f64; 3] {
        let [slope, base_variance, slope_variance, covariance] =
            [&self.means.slope, &self.base_variance, &self.slope_variance, &self.covariance]
                .map(|sum| sum.as_array()[lane]);
        let between_paths = 2.0 * covariance * size.mean + slope_variance * (size.variance + size.mean * size.mean);
        let [delay, _, loss] = self.means.figures(lane, size);
        [delay, (base_variance + between_paths + slope * slope * size.variance).max(0.0).sqrt(), loss]
    }
}
