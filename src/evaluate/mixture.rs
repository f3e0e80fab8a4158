//! The distribution of end-to-end delay, as a mixture over a few groups of paths and over packet sizes.

use super::along::{Crossing, PathSum};
use super::tail::{Piece, Tail};
use crate::network::{SizeLaw, SizeShape};
use crate::queue::Cumulants;

/// Beyond this many groups, the two nearest in length are merged.
const MOST_GROUPS: usize = 8;
/// A mix with more sizes than this counts as a continuous law.
const MOST_SIZES: usize = 8;

/// Paths of about the same length.
#[derive(Clone, Copy, Debug, Default)]
struct Group {
    weight: f64,
    propagation: f64,
    seconds_per_bit: f64,
    /// The length by which groups are compared. It does not depend on load, so neither does the grouping.
    length: f64,
    longest: f64,
    waiting: Cumulants,
    contention: f64,
    /// A packet of size L waits `waiting_per_bit × L − size_offset` longer than `waiting` says.
    waiting_per_bit: f64,
    size_offset: f64,
}

impl Group {
    /// The longer paths' extra propagation becomes part of the waiting, so that its moments are kept.
    fn merged(self, other: Group) -> Group {
        let propagation = self.propagation.min(other.propagation);
        let extra = |group: &Group| group.propagation - propagation;
        let waiting = |group: &Group| Cumulants { mean: group.waiting.mean + extra(group), ..group.waiting };
        let unopposed = |group: &Group| if extra(group) > 1e-6 * propagation { 0.0 } else { (-group.contention).exp() };
        let weight = self.weight + other.weight;
        let chance = if weight > 0.0 { other.weight / weight } else { 0.5 };
        let blend = |ours: f64, theirs: f64| ours + chance * (theirs - ours);
        Group {
            weight,
            propagation,
            seconds_per_bit: blend(self.seconds_per_bit, other.seconds_per_bit),
            longest: self.longest.max(other.longest),
            length: (self.length + other.length) / 2.0,
            waiting: waiting(&self).mixed(waiting(&other), chance),
            contention: -blend(unopposed(&self), unopposed(&other)).max(1e-300).ln(),
            waiting_per_bit: blend(self.waiting_per_bit, other.waiting_per_bit),
            size_offset: blend(self.size_offset, other.size_offset),
        }
    }

    /// The mean waiting of packets of this size, over that of `waiting`.
    fn size_factor(&self, size: f64) -> f64 {
        if self.waiting.mean > 0.0 {
            (1.0 + (self.waiting_per_bit * size - self.size_offset) / self.waiting.mean).max(0.02)
        } else {
            1.0
        }
    }
}

/// In order of length.
#[derive(Default)]
pub(super) struct Mixture(Vec<Group>);

impl PathSum<(&Crossing, f64)> for Mixture {
    fn arrive(&mut self) {
        self.0.clear();
        self.0.push(Group { weight: 1.0, ..Group::default() });
    }

    fn add(&mut self, is_first: bool, share: f64, (crossing, factor): (&Crossing, f64), rest: &Self) {
        let groups = &mut self.0;
        if is_first {
            groups.clear();
        }
        let waiting = crossing.waiting.repeated(factor);
        groups.extend(rest.0.iter().map(|rest| Group {
            weight: share * (1.0 - crossing.loss) * rest.weight,
            propagation: rest.propagation + crossing.propagation,
            seconds_per_bit: rest.seconds_per_bit + crossing.seconds_per_bit,
            longest: rest.longest + crossing.longest,
            length: rest.length + crossing.nominal_delay,
            waiting: rest.waiting + waiting,
            contention: rest.contention + factor * crossing.contention,
            waiting_per_bit: rest.waiting_per_bit + factor * crossing.waiting_per_bit,
            size_offset: rest.size_offset + factor * crossing.waiting_per_bit * crossing.mean_size,
        }));
        if !is_first {
            groups.sort_by(|a, b| a.length.total_cmp(&b.length));
        }
        while groups.len() > MOST_GROUPS {
            let gap = |&index: &usize| groups[index + 1].length - groups[index].length;
            let nearest = (0..groups.len() - 1).min_by(|a, b| gap(a).total_cmp(&gap(b))).unwrap_or_default();
            let later = groups.remove(nearest + 1);
            groups[nearest] = groups[nearest].merged(later);
        }
    }
}

impl Mixture {
    /// The delay that buffers keep every packet within.
    pub fn longest(&self) -> f64 {
        self.0.iter().map(|group| group.longest).fold(0.0, f64::max)
    }

    /// Makes `tail` the distribution of the delay of packets with these sizes.
    pub fn distribution(&self, law: &SizeLaw, tail: &mut Tail) {
        let delivered: f64 = self.0.iter().map(|group| group.weight).sum();
        match &law.shape {
            SizeShape::Discrete(sizes) if sizes.len() <= MOST_SIZES => tail.set(self.0.iter().flat_map(|group| {
                let chance_of_waiting = -(-group.contention).exp_m1();
                sizes.iter().map(move |&(size, chance)| {
                    let waiting = group.waiting.repeated(group.size_factor(size));
                    Piece::new(
                        chance * group.weight / delivered,
                        group.propagation + size * group.seconds_per_bit,
                        waiting,
                        chance_of_waiting,
                    )
                })
            })),
            _ => tail.set(self.0.iter().map(|group| {
                let size = Cumulants::from_moments([1, 2, 3].map(|power| law.moments.0[power]));
                let sent = size.scaled(group.seconds_per_bit + group.waiting_per_bit);
                let waiting = Cumulants { mean: group.waiting.mean - group.size_offset, ..group.waiting };
                Piece::new(group.weight / delivered, group.propagation, waiting + sent, 1.0)
            })),
        }
    }
}
