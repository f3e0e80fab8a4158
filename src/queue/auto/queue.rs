//! One queue of a link in the terms of the default model: work is seconds of transmission, load a part of capacity.

use std::ops::Range;

use super::periodic::Regularity;
use super::upstream::{Inputs, Upstream};
use super::{bursts, drr, finite_buffer};
use crate::network::{Length, Place, SizeMoments};
use crate::queue::{ClassLoad, Cumulants, LinkLoad, Traffic};
use crate::spec::Scheduler;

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
    pub traffic: &'a [Traffic],
    pub streams: Range<usize>,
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
    pub regularity: Regularity,
    /// The part of its randomness that policers have taken out.
    pub regulation: f64,
    pub on_off: Vec<bursts::Sources>,
    pub upstream: Upstream,
    /// Behind a link that is no faster, a queue stays short even at full load. It is solved with all loads times this.
    pub load_factor: f64,
}

impl<'a> Queue<'a> {
    pub fn all_of(link: &'a LinkLoad, inputs: &Inputs) -> Vec<Self> {
        let per_queue = if link.scheduler == Scheduler::Fifo { link.classes.len().max(1) } else { 1 };
        link.classes.chunks(per_queue).map(|members| Self::new(link, inputs, members)).collect()
    }

    fn new(link: &'a LinkLoad, inputs: &Inputs, members: &'a [ClassLoad]) -> Self {
        let (first, last) = (&members[0], &members[members.len() - 1]);
        let streams = link.streams_of(first).start..link.streams_of(last).end;
        let (traffic, upstream) =
            (&link.traffic[first.traffic.start..last.traffic.end], inputs.mean_over(link, streams.clone()));
        let (load_factor, mut sizes) = (upstream.load_factor(link.load()), SizeMoments::default());
        members.iter().for_each(|class| sizes.add_scaled(&class.sizes, load_factor));
        let per_bit = 1.0 / link.capacity;
        let work = [1, 2, 3, 4].map(|power| sizes.0[power] * per_bit.powi(power as i32));
        let weight = first.weight().unwrap_or(0.0);
        let counted_in_service = f64::from(link.scheduler == Scheduler::Gps);
        let mut queue = Self {
            place: first.place.unwrap_or(Place::Shared),
            members,
            traffic,
            streams,
            load: work[0],
            service: Cumulants::from_moments([0, 1, 2].map(|index| work[index] / sizes.packets())),
            residual: Residual([work[1] / 2.0, work[2] / 3.0, work[3] / 4.0]),
            room: first.buffer.map_or(f64::INFINITY, |buffer| finite_buffer::room(buffer, &sizes) - counted_in_service),
            is_limited_in_bits: matches!(first.buffer, Some(Length::Bits(_))),
            weight,
            quantum: if link.scheduler == Scheduler::Drr { weight * link.quantum_per_weight * per_bit } else { 0.0 },
            regularity: Regularity::of(traffic, link.capacity, load_factor),
            regulation: members.iter().map(|class| class.regulation * class.sizes.0[2]).sum::<f64>() * load_factor
                / sizes.0[2],
            on_off: bursts::Sources::of(link, inputs, traffic),
            upstream,
            load_factor,
        };
        queue.weight = drr::usable_weight(&queue);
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

    pub fn has_aqm(&self) -> bool {
        self.members.iter().any(|class| class.aqm.is_some())
    }

    /// 0 for exponential sizes, and larger the more their moments differ.
    pub fn distance_from_exponential(&self) -> f64 {
        (self.size_scv() - 1.0).abs() + (self.service.third / self.service.mean.powi(3) - 2.0).abs() / 4.0
    }
}
