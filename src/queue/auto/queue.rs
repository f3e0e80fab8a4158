//! One queue of a link in the terms of the default model: work is seconds of transmission, load a part of capacity.

use crate::network::{Length, Place, SizeMoments};
use crate::queue::{ClassLoad, Cumulants, Feed, LinkLoad, Rhythm};
use crate::spec::Scheduler;

pub(super) const MOST_THINNING: f64 = 0.4;

/// Sums over classes of load times the first three moments of what is left of a packet in transmission.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Residual(pub [f64; 3]);

impl Residual {
    /// Adds `weight` of another, with its packets `size` times as large.
    pub fn add(&mut self, other: &Residual, weight: f64, size: f64) {
        let mut factor = weight;
        for (sum, term) in self.0.iter_mut().zip(other.0) {
            factor *= size;
            *sum += factor * term;
        }
    }

    /// The residual that is met with a probability of its load over `divisor`.
    pub fn met_over(&self, divisor: f64) -> Cumulants {
        if divisor > 0.0 { Cumulants::from_moments(self.0.map(|sum| sum / divisor)) } else { Cumulants::default() }
    }
}

pub(super) struct Queue<'a> {
    pub place: Place,
    /// The classes in it: one, or under FIFO all.
    pub members: &'a [ClassLoad],
    pub load: f64,
    pub service: Cumulants,
    pub residual: Residual,
    /// The packets that can wait; infinite without a limit.
    pub room: f64,
    pub is_limited_in_bits: bool,
    /// 0 unless weighted.
    pub weight: f64,
    /// DRR's quantum as work; 0 under other schedulers.
    pub quantum: f64,
    pub rhythm: std::borrow::Cow<'a, Rhythm>,
    pub feed: Feed,
    /// A sheltered queue builds no backlog even on a full link, so it is solved with all loads multiplied by this.
    pub thinning: f64,
}

impl<'a> Queue<'a> {
    pub fn all_of(link: &'a LinkLoad) -> Vec<Self> {
        let per_queue = if link.scheduler == Scheduler::Fifo { link.classes.len().max(1) } else { 1 };
        link.classes.chunks(per_queue).map(|members| Self::new(link, members)).collect()
    }

    fn new(link: &LinkLoad, members: &'a [ClassLoad]) -> Self {
        let first = &members[0];
        let (mut sizes, mut feed) = (SizeMoments::default(), Feed::default());
        let bits: f64 = members.iter().map(|class| class.sizes.bits()).sum();
        members.iter().for_each(|class| feed.add_scaled(&class.feed, class.sizes.bits() / bits));
        let thinning = 1.0 - MOST_THINNING * feed.shelter * link.load().min(1.0).powi(3);
        members.iter().for_each(|class| sizes.add_scaled(&class.sizes, thinning));
        let mut rhythm = std::borrow::Cow::Borrowed(&first.rhythm);
        members[1..].iter().for_each(|class| rhythm.to_mut().merge(&class.rhythm));
        let per_bit = 1.0 / link.capacity;
        let work = [1, 2, 3, 4].map(|power| sizes.0[power] * per_bit.powi(power as i32));
        let weight = first.weight().unwrap_or(0.0);
        let counted_in_service = f64::from(link.scheduler == Scheduler::Gps);
        let mut queue = Self {
            place: first.place,
            members,
            load: work[0],
            service: Cumulants::from_moments([0, 1, 2].map(|index| work[index] / sizes.packets())),
            residual: Residual([work[1] / 2.0, work[2] / 3.0, work[3] / 4.0]),
            room: first.buffer.map_or(f64::INFINITY, |buffer| room_for(buffer, &sizes) - counted_in_service),
            is_limited_in_bits: matches!(first.buffer, Some(Length::Bits(_))),
            weight,
            quantum: if link.scheduler == Scheduler::Drr { weight * link.quantum_per_weight * per_bit } else { 0.0 },
            rhythm,
            feed,
            thinning,
        };
        if queue.quantum > 0.0 {
            // A class whose buffer runs dry before its quantum is spent gets less than its weight.
            queue.weight *= (1.0 + (queue.quantum / queue.longest_turn()).powi(4)).powf(-0.25);
        }
        queue
    }

    pub fn size_scv(&self) -> f64 {
        self.service.variance / self.service.mean.powi(2)
    }

    /// The mean of what is left of one of its own packets in transmission.
    pub fn own_residual(&self) -> f64 {
        self.residual.0[0] / self.load
    }

    /// The work in a full queue, the packet being sent included.
    pub fn most_work(&self) -> f64 {
        (self.room.max(0.0) + 1.0) * self.service.mean
    }

    /// The time to empty a full queue at the link's whole capacity, while packets keep coming.
    pub fn longest_turn(&self) -> f64 {
        self.most_work() / (1.0 - self.load).max(1e-12)
    }

    /// How much more of the bits than of the packets a full buffer turns away, for sizes with this scv. If survival
    /// falls exponentially with size, this is exact for gamma sizes.
    pub fn size_selection(&self, scv: f64) -> f64 {
        1.0 + f64::from(self.is_limited_in_bits) * scv * (1.0 - 1.0 / (1.0 + 4.0 * self.room.max(0.0)))
    }

    /// Whether the buffer is too small for the analysis, which knows packets only by their moments.
    pub fn is_cramped(&self) -> bool {
        let is_large = |class: &ClassLoad| matches!(class.buffer, Some(Length::Bits(bits)) if bits < class.sizes.0[4] / class.sizes.0[3]);
        self.room < 1.5 || self.members.iter().any(is_large)
    }

    pub fn has_red(&self) -> bool {
        self.members.iter().any(|class| class.red.is_some())
    }

    /// 0 for exponential sizes, and larger the more their moments differ.
    pub fn distance_from_exponential(&self) -> f64 {
        (self.size_scv() - 1.0).abs() + (self.service.third / self.service.mean.powi(3) - 2.0).abs() / 4.0
    }
}

fn room_for(buffer: Length, sizes: &SizeMoments) -> f64 {
    match buffer {
        Length::Packets(count) => count,
        Length::Bits(bits) => {
            // Equal packets fit a whole number of times; mixed ones leave half a packet's room unused on average.
            let packets = bits / sizes.mean();
            let whole = (packets * (1.0 + 1e-9)).floor();
            let blur = (10.0 * sizes.scv() * (packets + 1.0)).min(1.0);
            whole + blur * (packets * packets / (packets + 0.5) - whole)
        }
    }
}
