//! The mean and variance of end-to-end delay, for a block of types at once, by passes backwards from the destination.
//!
//! A packet keeps its size, so its delay on a path is A + B·L, where L is its size less the mean and A and B are summed
//! over the hops. Both vary between paths, and A with the queues; given L, a wait is correlated only with the one before it.

use std::borrow::Borrow;

use wide::f64x4;

use crate::evaluate::links::Crossing;
use crate::evaluate::loads::line_graph::LineGraph;
use crate::network::SizeMoments;
use crate::spec::Ecmp;

/// Something known of the rest of the way from a point, that can be built up step by step. The default is that of no packets.
pub(super) trait PathSum<Terms>: Default {
    /// That of a packet at its destination.
    fn arrived() -> Self;

    /// Adds the `share` of packets that take a step with these terms, and then go on as `rest`.
    fn add(&mut self, share: f64, terms: Terms, rest: &Self);

    fn clear(&mut self) {
        *self = Self::default();
    }
}

/// Fills `sums` with the sum from each vertex on. `terms` gives those of a port pair.
#[inline]
pub(super) fn sweep<Terms, S: PathSum<Terms>>(graph: &LineGraph, terms: impl Fn(usize) -> Terms, sums: &mut Vec<S>) {
    let arcs = &*graph.arcs;
    sums.iter_mut().take(arcs.vertex_count).for_each(S::clear);
    sums.resize_with(sums.len().max(arcs.vertex_count), S::default);
    arcs.exits.iter().for_each(|&exit| sums[exit as usize] = S::arrived());
    let (shares, sums) = (&arcs.shares[..], &mut sums[..]);
    for step in arcs.steps.iter().rev() {
        let (earlier, later) = sums.split_at_mut(step.to as usize);
        earlier[step.from as usize].add(shares[step.share as usize], terms(step.pair as usize), &later[0]);
    }
}

/// A sum from which a flow's figures can be read.
pub(super) trait DelaySum {
    /// Mean delay, jitter, loss and the part of the bits that arrives. The delay is not finite if a queue on the way is overloaded.
    fn figures(&self, lane: usize, sizes: &SizeMoments) -> [f64; 4];
}

/// The mean of A, where nothing is lost.
#[derive(Clone, Copy, Default)]
pub(super) struct Lossless(f64x4);

impl PathSum<f64x4> for Lossless {
    fn arrived() -> Self {
        Self::default()
    }

    #[inline(always)]
    fn add(&mut self, share: f64, delay: f64x4, rest: &Self) {
        self.0 += (rest.0 + delay) * share;
    }
}

impl DelaySum for Lossless {
    #[inline]
    fn figures(&self, lane: usize, _: &SizeMoments) -> [f64; 4] {
        [self.0.as_array()[lane], f64::NAN, 0.0, 1.0]
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct MeanTerms {
    pub loss: f64x4,
    pub delay: f64x4,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Means {
    delivered: f64x4,
    lost: f64x4,
    /// The mean of A, times the part that is delivered.
    delay: f64x4,
}

impl PathSum<MeanTerms> for Means {
    fn arrived() -> Self {
        Self { delivered: f64x4::ONE, ..Self::default() }
    }

    #[inline(always)]
    fn add(&mut self, share: f64, terms: MeanTerms, rest: &Self) {
        let dropped = terms.loss * share;
        let passed = f64x4::splat(share) - dropped;
        self.delivered += passed * rest.delivered;
        self.lost += dropped + passed * rest.lost;
        self.delay += passed * (rest.delay + terms.delay * rest.delivered);
    }
}

impl DelaySum for Means {
    #[inline]
    fn figures(&self, lane: usize, _: &SizeMoments) -> [f64; 4] {
        [
            self.delay.as_array()[lane] / self.delivered.as_array()[lane],
            f64::NAN,
            self.lost.as_array()[lane].min(1.0),
            f64::NAN,
        ]
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct MomentTerms {
    mean: MeanTerms,
    slope: f64x4,
    variance: f64x4,
    twice_deviation: f64x4,
    coupling: f64x4,
    bit_loss: f64x4,
    /// 1 where the differences between paths are jitter, and otherwise 0.
    path_mixing: f64,
}

/// The moments are central, which keeps the digits that propagation would cancel.
#[derive(Clone, Copy, Default)]
pub(super) struct Moments {
    means: Means,
    /// The means of A and B, and the variance of A and the mean square of B.
    delay: f64x4,
    slope: f64x4,
    variance: f64x4,
    slope_square: f64x4,
    /// That of the first hop.
    coupling: f64x4,
    delivered_bits: f64x4,
}

impl<Terms: Borrow<MomentTerms>> PathSum<Terms> for Moments {
    fn arrived() -> Self {
        Self { means: Means::arrived(), delivered_bits: f64x4::ONE, ..Self::default() }
    }

    #[inline(always)]
    fn add(&mut self, share: f64, terms: Terms, rest: &Self) {
        let (before, terms) = (self.means.delivered, terms.borrow());
        self.means.add(share, terms.mean, &rest.means);
        let old = before / self.means.delivered;
        let (new, gap) = (f64x4::ONE - old, rest.delay + terms.mean.delay - self.delay);
        let slope_square = rest.slope_square + terms.slope * (rest.slope + rest.slope + terms.slope);
        self.delay += new * gap;
        self.slope = old * self.slope + new * (rest.slope + terms.slope);
        let variance = rest.variance + terms.variance + terms.twice_deviation * rest.coupling;
        self.variance = old * self.variance + new * (variance + terms.path_mixing * old * gap * gap);
        self.delivered_bits += share * (1.0 - terms.bit_loss) * rest.delivered_bits;
        self.coupling = old * self.coupling + new * terms.coupling;
        self.slope_square = old * self.slope_square + new * slope_square;
    }
}

impl MomentTerms {
    #[inline]
    pub fn set(&mut self, lane: usize, crossing: &Crossing, ecmp: Ecmp) {
        self.mean.loss.as_mut_array()[lane] = crossing.loss;
        self.mean.delay.as_mut_array()[lane] = crossing.mean_delay();
        self.bit_loss.as_mut_array()[lane] = crossing.bit_loss;
        self.path_mixing = f64::from(ecmp == Ecmp::PerPacket);
        self.slope.as_mut_array()[lane] = crossing.seconds_per_bit + crossing.waiting_per_bit;
        self.variance.as_mut_array()[lane] = crossing.waiting.variance;
        self.twice_deviation.as_mut_array()[lane] = 2.0 * crossing.waiting.variance.sqrt();
        self.coupling.as_mut_array()[lane] = crossing.coupling;
    }
}

impl DelaySum for Moments {
    #[inline]
    fn figures(&self, lane: usize, sizes: &SizeMoments) -> [f64; 4] {
        let [delay, _, loss, _] = self.means.figures(lane, sizes);
        let variance = self.variance.as_array()[lane] + self.slope_square.as_array()[lane] * sizes.variance();
        [delay, variance.max(0.0).sqrt(), loss, self.delivered_bits.as_array()[lane]]
    }
}
