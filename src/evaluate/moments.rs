//! The mean and variance of end-to-end delay, for a block of types at once, by passes backwards from the destination.
//!
//! A packet keeps its size, so its delay on a path is A + B·L, where L is its size less the mean and A and B are summed
//! over the hops. Both vary between paths, and A with the queues; given L, a wait is correlated only with the one before it.

use wide::f64x4;

use super::crossing::Crossing;
use super::line_graph::LineGraph;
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

/// Fills `sums` with the sum from each vertex on. `terms` gives those of a turn.
#[inline]
pub(super) fn sweep<Terms, S: PathSum<Terms>>(graph: &LineGraph, terms: impl Fn(usize) -> Terms, sums: &mut Vec<S>) {
    sums.iter_mut().take(graph.shares.len()).for_each(S::clear);
    sums.resize_with(sums.len().max(graph.shares.len()), S::default);
    graph.exits.iter().for_each(|&exit| sums[exit as usize] = S::arrived());
    for step in graph.steps.iter().rev() {
        let (earlier, later) = sums.split_at_mut(step.to as usize);
        earlier[step.from as usize].add(graph.shares[step.to as usize], terms(step.turn as usize), &later[0]);
    }
}

/// A sum from which a flow's figures can be read.
pub(super) trait DelaySum: for<'a> PathSum<&'a Self::Terms> {
    /// The parts of a turn's crossings that it needs.
    type Terms: Clone + Default + Sync;

    fn set(terms: &mut Self::Terms, lane: usize, crossing: &Crossing, ecmp: Ecmp);

    /// Mean delay, jitter, loss and the part of the bits that arrives. The delay is not finite if a queue on the way is overloaded.
    fn figures(&self, lane: usize, size_variance: f64) -> [f64; 4];
}

#[derive(Clone, Copy, Default)]
pub(super) struct MeanTerms {
    loss: f64x4,
    delay: f64x4,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Means {
    delivered: f64x4,
    lost: f64x4,
    /// The mean of A, times the part that is delivered.
    delay: f64x4,
}

impl PathSum<&MeanTerms> for Means {
    fn arrived() -> Self {
        Self { delivered: f64x4::ONE, ..Self::default() }
    }

    #[inline(always)]
    fn add(&mut self, share: f64, terms: &MeanTerms, rest: &Self) {
        let dropped = terms.loss * share;
        let passed = f64x4::splat(share) - dropped;
        self.delivered += passed * rest.delivered;
        self.lost += dropped + passed * rest.lost;
        self.delay += passed * (rest.delay + terms.delay * rest.delivered);
    }
}

impl DelaySum for Means {
    type Terms = MeanTerms;

    #[inline]
    fn set(terms: &mut MeanTerms, lane: usize, crossing: &Crossing, _: Ecmp) {
        terms.loss.as_mut_array()[lane] = crossing.loss;
        terms.delay.as_mut_array()[lane] =
            crossing.latency + crossing.mean_size * crossing.seconds_per_bit + crossing.waiting.mean;
    }

    #[inline]
    fn figures(&self, lane: usize, _: f64) -> [f64; 4] {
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

impl PathSum<&MomentTerms> for Moments {
    fn arrived() -> Self {
        Self { means: Means::arrived(), delivered_bits: f64x4::ONE, ..Self::default() }
    }

    #[inline(always)]
    fn add(&mut self, share: f64, terms: &MomentTerms, rest: &Self) {
        let before = self.means.delivered;
        self.means.add(share, &terms.mean, &rest.means);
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

impl DelaySum for Moments {
    type Terms = MomentTerms;

    #[inline]
    fn set(terms: &mut MomentTerms, lane: usize, crossing: &Crossing, ecmp: Ecmp) {
        Means::set(&mut terms.mean, lane, crossing, ecmp);
        terms.bit_loss.as_mut_array()[lane] = crossing.bit_loss;
        terms.path_mixing = f64::from(ecmp == Ecmp::PerPacket);
        terms.slope.as_mut_array()[lane] = crossing.seconds_per_bit + crossing.waiting_per_bit;
        terms.variance.as_mut_array()[lane] = crossing.waiting.variance;
        terms.twice_deviation.as_mut_array()[lane] = 2.0 * crossing.waiting.variance.sqrt();
        terms.coupling.as_mut_array()[lane] = crossing.coupling;
    }

    #[inline]
    fn figures(&self, lane: usize, size_variance: f64) -> [f64; 4] {
        let [delay, _, loss, _] = self.means.figures(lane, size_variance);
        [
            delay,
            (self.variance.as_array()[lane] + self.slope_square.as_array()[lane] * size_variance).max(0.0).sqrt(),
            loss,
            self.delivered_bits.as_array()[lane],
        ]
    }
}
