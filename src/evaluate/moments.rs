//! The mean and variance of end-to-end delay.
//!
//! A packet keeps its size L, so its delay on a path is A + B·L with A and B summed over the hops. Both vary between
//! paths, and A with the queues; the hops' waits are taken as independent given L.

use super::along::{Crossing, PathSum};
use crate::network::SizeMoments;

/// Over the packets that are delivered. Central moments keep the digits that propagation would cancel.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Moments {
    delivered: f64,
    pub lost: f64,
    base: f64,
    slope: f64,
    base_variance: f64,
    slope_variance: f64,
    covariance: f64,
}

impl PathSum for Moments {
    #[inline]
    fn clear(&mut self) {
        *self = Self::default();
    }

    #[inline]
    fn arrive(&mut self) {
        *self = Self { delivered: 1.0, ..Self::default() };
    }

    #[inline]
    fn add(&mut self, share: f64, crossing: &Crossing, factor: f64, rest: &Self) {
        let passing = share * (1.0 - crossing.loss);
        let path = Self {
            delivered: passing * rest.delivered,
            lost: self.lost + share * crossing.loss + passing * rest.lost,
            base: rest.base
                + crossing.propagation
                + factor * (crossing.waiting.mean - crossing.waiting_per_bit * crossing.mean_size),
            slope: rest.slope + crossing.seconds_per_bit + factor * crossing.waiting_per_bit,
            base_variance: rest.base_variance + factor * crossing.waiting.variance,
            ..*rest
        };
        if self.delivered == 0.0 && self.base == 0.0 {
            *self = path;
            return;
        }
        let delivered = self.delivered + path.delivered;
        let new = path.delivered / delivered;
        let (old, base_gap, slope_gap) = (1.0 - new, path.base - self.base, path.slope - self.slope);
        *self = Self {
            delivered,
            lost: path.lost,
            base: self.base + new * base_gap,
            slope: self.slope + new * slope_gap,
            base_variance: old * self.base_variance + new * (path.base_variance + old * base_gap * base_gap),
            slope_variance: old * self.slope_variance + new * (path.slope_variance + old * slope_gap * slope_gap),
            covariance: old * self.covariance + new * (path.covariance + old * base_gap * slope_gap),
        };
    }
}

/// The mean and variance of a flow's packet size.
#[derive(Clone, Copy)]
pub(super) struct SizeSpread {
    mean: f64,
    variance: f64,
}

impl From<&SizeMoments> for SizeSpread {
    fn from(sizes: &SizeMoments) -> Self {
        Self { mean: sizes.mean(), variance: sizes.variance() }
    }
}

impl Moments {
    /// Not finite if a queue on the way is overloaded.
    #[inline]
    pub fn mean(&self, size: SizeSpread) -> f64 {
        self.base + self.slope * size.mean
    }

    #[inline]
    pub fn deviation(&self, size: SizeSpread) -> f64 {
        let between_paths =
            2.0 * self.covariance * size.mean + self.slope_variance * (size.variance + size.mean * size.mean);
        (self.base_variance + between_paths + self.slope * self.slope * size.variance).max(0.0).sqrt()
    }
}
