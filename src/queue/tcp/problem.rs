//! What the model of TCP is told, and what it answers. Rates are bits a second with the link's overhead.

use crate::network::tcp::Tcp;
use crate::network::{Length, Place, RedRule};
use crate::queue::{Cumulants, FULL, max_min};

#[derive(Default)]
pub(crate) struct Problem {
    pub links: Vec<Link>,
    pub queues: Vec<Queue>,
    pub flows: Vec<Flow>,
}

pub(crate) struct Link {
    pub capacity: f64,
    /// One for each of its queues.
    pub claims: Vec<Claim>,
}

#[derive(Clone, Copy)]
pub(crate) struct Claim {
    pub place: Option<Place>,
    /// The traffic that is not TCP.
    pub open_loop: f64,
    /// Its place among the queues that TCP crosses.
    pub queue: Option<usize>,
}

/// What serves a queue.
#[derive(Clone, Copy)]
pub(crate) enum Server {
    /// A link, and a place among its claims.
    Link(usize, usize),
    /// A policer of this rate, which acts as a queue in which nobody waits.
    Policer(f64),
}

/// A queue or a policer that TCP crosses.
pub(crate) struct Queue {
    pub server: Server,
    pub buffer: Option<Length>,
    pub red: Option<RedRule<Length>>,
    /// The bits that a shaper lets through without waiting.
    pub burst: f64,
    /// The traffic in it that is not TCP, and the part of that which it would lose without TCP.
    pub open_loop: f64,
    pub open_loop_loss: f64,
    pub open_loop_packets: f64,
    /// The size of the packet that a bit of it is in, on average.
    pub open_loop_size: f64,
    /// What a lone segment would meet.
    pub plain_waiting: f64,
    pub plain_loss: f64,
    /// The chance that any connection which always has data takes it, of all their ECMP paths.
    pub presence: f64,
    /// What the narrowest links before it can bring of TCP, over its link's capacity.
    pub inflow: f64,
}

#[derive(Clone, Copy)]
pub(crate) struct Hop {
    pub queue: usize,
    pub share: f64,
    /// The size of a packet there, over that without overhead.
    pub expansion: f64,
    /// The lowest line rate before it; infinite on the first link.
    pub narrowest: f64,
}

/// A flow's transfers, or those of its connections that take one path.
pub(crate) struct Flow {
    pub tcp: Tcp,
    pub connections: f64,
    /// Of its transfers, without overhead.
    pub rate: f64,
    /// Propagation and transmission, there and back.
    pub latency: [f64; 2],
    /// A segment's time on the slowest line.
    pub transmission: f64,
    pub there: Vec<Hop>,
    pub back: Vec<Hop>,
}

/// What TCP makes of a queue. Pairs are for its segments, and for the other packets.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Standing {
    pub waiting: [Cumulants; 2],
    pub loss: [f64; 2],
    /// In a buffer that counts bits, the other packets are lost in proportion to their size, and their loss is at this one.
    pub typical_size: Option<f64>,
    /// The chance that a packet finds the port occupied.
    pub busy: f64,
    /// How far these figures hold: from 0, where TCP only passes by and is as any other traffic, to 1.
    pub influence: [f64; 2],
    /// The part of the class that its policer drops.
    pub policed: [f64; 2],
}

#[derive(Clone, Copy)]
pub(crate) struct Outcome {
    /// What is sent, retransmissions included, without overhead.
    pub offered: f64,
    pub transfer: f64,
    /// Whether its transfers come faster than they can go, or its window grows without bound.
    pub is_overloaded: bool,
    /// Whether it meets a tiny buffer or so much loss that timeouts set its pace.
    pub is_rough: bool,
}

pub(crate) struct Solution {
    /// None for a queue that only acknowledgements cross.
    pub queues: Vec<Option<Standing>>,
    pub flows: Vec<Outcome>,
    /// The last relative change in a rate, if the fixed point was not reached.
    pub unsettled: Option<f64>,
}

impl Standing {
    /// That of a packet which is not a segment.
    pub fn loss_at(&self, bits: f64) -> f64 {
        self.typical_size.map_or(self.loss[1], |typical| (self.loss[1] * bits / typical).min(FULL))
    }
}

impl Link {
    /// The weighted max-min share of the claim at this place, if it never ran dry.
    pub fn share(&self, ours: usize, demand: impl Fn(&Claim) -> f64) -> f64 {
        let others = || self.claims.iter().enumerate().filter(move |&(index, _)| index != ours).map(|(_, claim)| claim);
        let Some(place) = self.claims[ours].place else { return 0.0 };
        let goes_first = |claim: &&Claim| match (claim.place, place) {
            (Some(Place::Priority(theirs)), Place::Priority(rank)) => theirs < rank,
            (theirs, _) => matches!(theirs, Some(Place::Priority(_))),
        };
        let left = (self.capacity - others().filter(goes_first).map(&demand).sum::<f64>()).max(0.0);
        let Place::Weighted(weight) = place else { return left };
        let rival = |claim: &Claim| match claim.place {
            Some(Place::Weighted(theirs)) => Some((theirs, demand(claim))),
            _ => None,
        };
        max_min::share(left, weight, || others().filter_map(rival))
    }
}
