//! The distribution of end-to-end delay, as a mixture over a few groups of paths and over packet sizes.

use std::rc::Rc;

use super::moments::PathSum;
use super::tail::{BoundedTail, Piece, Tail};
use crate::evaluate::links::Crossing;
use crate::network::{Call, Playout, SizeLaw, SizeShape};
use crate::queue::histogram::{self, NO_WAIT};
use crate::queue::{Bin, Cumulants};

/// Beyond this many groups, the two nearest in length are merged.
const MOST_GROUPS: usize = 8;
/// A mix with more sizes than this counts as a continuous law.
const MOST_SIZES: usize = 8;

/// Paths of about the same length.
#[derive(Clone, Debug, Default)]
struct Group {
    weight: f64,
    propagation: f64,
    seconds_per_bit: f64,
    /// The length by which groups are compared. It does not depend on load, so neither does the grouping.
    length: f64,
    longest: f64,
    waiting: Cumulants,
    contention: f64,
    /// That of the first link.
    coupling: f64,
    /// The further waiting at links with bursts.
    histogram: Option<Rc<[Bin]>>,
    /// A packet of size L waits `waiting_per_bit × L − size_offset` longer than `waiting` says.
    waiting_per_bit: f64,
    size_offset: f64,
}

impl Group {
    /// The longer paths' extra propagation becomes part of the waiting, so that its moments are kept.
    fn merged(&self, other: &Group) -> Group {
        let (propagation, weight) = (self.propagation.min(other.propagation), self.weight + other.weight);
        let chance = if weight > 0.0 { other.weight / weight } else { 0.5 };
        let plain = |group: &Group| {
            let extra = group.propagation - propagation;
            let idle = if extra > 1e-6 * propagation { 0.0 } else { (-group.contention).exp() };
            Bin { probability: 1.0, waiting: Cumulants { mean: group.waiting.mean + extra, ..group.waiting }, idle }
        };
        let blend = |ours: f64, theirs: f64| ours + chance * (theirs - ours);
        let merged = Group {
            weight,
            propagation,
            seconds_per_bit: blend(self.seconds_per_bit, other.seconds_per_bit),
            longest: self.longest.max(other.longest),
            coupling: blend(self.coupling, other.coupling),
            length: (self.length + other.length) / 2.0,
            waiting_per_bit: blend(self.waiting_per_bit, other.waiting_per_bit),
            size_offset: blend(self.size_offset, other.size_offset),
            ..Group::default()
        };
        if self.histogram.is_none() && other.histogram.is_none() {
            let (ours, theirs) = (plain(self), plain(other));
            let contention = -blend(ours.idle, theirs.idle).max(1e-300).ln();
            return Group { waiting: ours.waiting.mixed(theirs.waiting, chance), contention, ..merged };
        }
        let bins =
            |group: &Group, probability| histogram::sum(&[Bin { probability, ..plain(group) }], group.bins(), 1.0);
        Group {
            histogram: Some(histogram::gathered([bins(self, 1.0 - chance), bins(other, chance)].concat()).into()),
            ..merged
        }
    }

    fn bins(&self) -> &[Bin] {
        self.histogram.as_deref().unwrap_or(&NO_WAIT)
    }

    /// The waiting of packets of this size.
    fn for_size(&self, waiting: Cumulants, size: f64) -> Cumulants {
        /// However small a packet is, it may wait.
        const LEAST: f64 = 0.02;
        let extra = self.waiting_per_bit * size - self.size_offset;
        if waiting.mean > 0.0 { waiting.repeated((1.0 + extra / waiting.mean).max(LEAST)) } else { waiting }
    }
}

/// The third cumulant grows as that of a gamma law would.
fn with_covariance(sum: Cumulants, covariance: f64) -> Cumulants {
    let growth = if covariance > 0.0 { 1.0 + 2.0 * covariance / sum.variance } else { 1.0 };
    Cumulants { mean: sum.mean, variance: sum.variance * growth, third: sum.third * growth * growth }
}

/// In order of length.
#[derive(Default)]
pub(super) struct Mixture(Vec<Group>);

impl PathSum<Crossing<'_>> for Mixture {
    fn arrived() -> Self {
        Self(vec![Group { weight: 1.0, ..Group::default() }])
    }

    fn clear(&mut self) {
        self.0.clear();
    }

    fn add(&mut self, share: f64, crossing: Crossing, rest: &Self) {
        let (is_first, groups) = (self.0.is_empty(), &mut self.0);
        let (waiting, contention) =
            if crossing.histogram.is_some() { Default::default() } else { (crossing.waiting, crossing.contention) };
        let deviation = waiting.variance.sqrt();
        groups.extend(rest.0.iter().map(|rest| Group {
            weight: share * (1.0 - crossing.loss) * rest.weight,
            propagation: rest.propagation + crossing.latency,
            seconds_per_bit: rest.seconds_per_bit + crossing.seconds_per_bit,
            longest: rest.longest + crossing.longest,
            length: rest.length + crossing.nominal_delay,
            waiting: with_covariance(rest.waiting + waiting, deviation * rest.coupling),
            coupling: if crossing.histogram.is_some() { 0.0 } else { crossing.coupling },
            contention: rest.contention + contention,
            histogram: match crossing.histogram {
                Some(bins) => Some(histogram::sum(rest.bins(), bins, crossing.waiting.mean).into()),
                None => rest.histogram.clone(),
            },
            waiting_per_bit: rest.waiting_per_bit + crossing.waiting_per_bit,
            size_offset: rest.size_offset + crossing.waiting_per_bit * crossing.mean_size,
        }));
        if !is_first {
            groups.sort_by(|a, b| a.length.total_cmp(&b.length));
        }
        while groups.len() > MOST_GROUPS {
            let gap = |&index: &usize| groups[index + 1].length - groups[index].length;
            let nearest = (0..groups.len() - 1).min_by(|a, b| gap(a).total_cmp(&gap(b))).unwrap_or_default();
            let later = groups.remove(nearest + 1);
            groups[nearest] = groups[nearest].merged(&later);
        }
    }
}

impl Mixture {
    /// The delay that buffers keep every packet within.
    pub fn longest(&self) -> f64 {
        self.0.iter().map(|group| group.longest).fold(0.0, f64::max)
    }

    /// The mean over paths, of calls that each keep to one.
    pub fn playout_by_path(&self, call: &Call, law: &SizeLaw, loss: f64) -> Playout {
        let (delivered, mut tail) = (self.0.iter().map(|group| group.weight).sum::<f64>(), Tail::default());
        let mut mean = Playout { delay: 0.0, late: 0.0 };
        for group in self.0.iter().filter(|group| group.weight > 0.0) {
            Self(vec![group.clone()]).distribution(law, &mut tail);
            let own = call.playout(&BoundedTail { tail: &tail, longest: group.longest }, loss);
            mean.delay += group.weight / delivered * own.delay;
            mean.late += group.weight / delivered * own.late;
        }
        mean
    }

    /// Makes `tail` the distribution of the delay of packets with these sizes.
    pub fn distribution(&self, law: &SizeLaw, tail: &mut Tail) {
        let delivered: f64 = self.0.iter().map(|group| group.weight).sum();
        let parts = self.0.iter().flat_map(|group| {
            let idle = (-group.contention).exp();
            group.bins().iter().map(move |bin| {
                (group, group.weight / delivered * bin.probability, group.waiting + bin.waiting, 1.0 - idle * bin.idle)
            })
        });
        match &law.shape {
            SizeShape::Discrete(sizes) if sizes.len() <= MOST_SIZES => {
                tail.set(parts.flat_map(|(group, weight, waiting, busy)| {
                    sizes.iter().map(move |&(size, chance)| {
                        Piece::new(
                            chance * weight,
                            group.propagation + size * group.seconds_per_bit,
                            group.for_size(waiting, size),
                            busy,
                        )
                    })
                }))
            }
            _ => tail.set(parts.map(|(group, weight, waiting, _)| {
                let size = Cumulants::from_moments([1, 2, 3].map(|power| law.moments.0[power]));
                let sent = size.scaled(group.seconds_per_bit + group.waiting_per_bit);
                Piece::new(
                    weight,
                    group.propagation,
                    Cumulants { mean: waiting.mean - group.size_offset, ..waiting } + sent,
                    1.0,
                )
            })),
        }
    }
}

/// The distribution of delay over paths that are given one by one.
#[derive(Default)]
pub(crate) struct PathDelays(Mixture);

impl PathDelays {
    /// Adds a path that this share of the packets take.
    pub fn add(&mut self, share: f64, crossings: &[Crossing]) {
        let before = |rest: Mixture, &crossing: &Crossing| {
            let mut whole = Mixture::default();
            whole.add(1.0, crossing, &rest);
            whole
        };
        self.0.add(share, Crossing::default(), &crossings.iter().rev().fold(Mixture::arrived(), before));
    }

    /// At these levels, in percent.
    pub fn percentiles(&self, sizes: &SizeLaw, levels: &[f64]) -> Vec<f64> {
        let mut tail = Tail::default();
        self.0.distribution(sizes, &mut tail);
        levels.iter().map(|level| tail.quantile(level / 100.0).min(self.0.longest())).collect()
    }
}
