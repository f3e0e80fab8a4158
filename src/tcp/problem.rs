//! What the fixed point is told: TCP's paths, and the queues and links on them.
//!
//! The lines of a bundle are alike, so one stands for all. Rates at a queue are bits a second on one line, with overhead.

use std::ops::Range;

use super::control::Control;
use super::transfers::Round;
use crate::network::tcp::Tcp;
use crate::network::{Aqm, ClassId, FlowId, Length, Place, PortId};
use crate::queue::{Delay, max_min};

#[derive(Default)]
pub(super) struct Problem {
    pub links: Vec<Link>,
    pub queues: Vec<Queue>,
    /// Those of one flow are together.
    pub paths: Vec<Path>,
}

pub(super) struct Link {
    pub port: PortId,
    pub capacity: f64,
    pub line_rate: f64,
    pub lines: f64,
    /// One for each class, or under FIFO one for all.
    pub claims: Vec<Claim>,
    /// Those that TCP crosses, policers included.
    pub queues: Vec<usize>,
}

/// One of the queues among which a scheduler shares a link.
#[derive(Clone, Copy)]
pub(super) struct Claim {
    pub place: Option<Place>,
    /// Its place among the queues that TCP crosses.
    pub queue: Option<usize>,
    /// Its open-loop traffic: what that asks for, and what it was last found to get.
    pub offered: f64,
    pub carried: f64,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Server {
    /// The link's scheduler, at this place among its claims.
    Scheduler { claim: usize },
    /// A policer acts as a token bucket with no room to wait.
    Policer { rate: f64 },
}

/// A queue or a policer that TCP crosses.
pub(super) struct Queue {
    pub link: usize,
    pub server: Server,
    /// None for FIFO's one queue.
    pub class: Option<ClassId>,
    pub buffer: Option<Length>,
    pub aqm: Option<Aqm<Length>>,
    /// The bits that its token bucket lets through without waiting.
    pub burst: f64,
    pub cross: CrossTraffic,
    pub members: Vec<Member>,
    /// The chance that any connection which always has data takes this line.
    pub presence: f64,
    /// The narrowest queues that its segments have come through, and that they go on to. None stands for the hosts.
    pub inputs: Vec<Option<usize>>,
    pub outputs: Vec<Option<usize>>,
}

/// The open-loop traffic in a queue, as it is without the TCP there.
#[derive(Clone, Default)]
pub(super) struct CrossTraffic {
    /// What gets through.
    pub rate: f64,
    pub packets: f64,
    /// The mean size of the packet that a bit is in.
    pub size_by_bit: f64,
    /// What a lone segment would meet.
    pub probe: Delay,
}

/// One path at one queue.
#[derive(Clone, Copy)]
pub(super) struct Member {
    pub path: usize,
    pub hop: usize,
    /// For segments, places among the queue's inputs and outputs.
    pub input: usize,
    pub output: usize,
}

#[derive(Clone, Copy)]
pub(super) struct Hop {
    pub queue: usize,
    /// Its place among the queue's members.
    pub member: usize,
    pub is_data: bool,
    /// The part of the path's packets that cross the port: all segments, but acknowledgements have paths of their own.
    pub part: f64,
    /// With overhead.
    pub packet_bits: f64,
    /// The bits that come here for each bit of a segment, and those of them that come to one line.
    pub expansion: f64,
    pub load: f64,
    /// The lowest line rate before it; infinite on the first link.
    pub slowest_line: f64,
}

/// The connections or transfers of one flow that take one path.
pub(super) struct Path {
    pub flow: FlowId,
    pub class: ClassId,
    pub tcp: Tcp,
    pub control: &'static dyn Control,
    /// The mean size of its segments, without overhead.
    pub segment_bits: f64,
    /// The part of the flow's connections or transfers that take it.
    pub share: f64,
    pub connections: f64,
    /// What its transfers must deliver, without overhead, and the rounds of their slow start.
    pub rate: f64,
    pub rounds: std::sync::Arc<[Round]>,
    /// Propagation and transmission, one way and both ways.
    pub latency: f64,
    pub idle_round_trip: f64,
    /// Those of its segments, and then those of its acknowledgements.
    pub hops: Vec<Hop>,
    pub data_hops: usize,
}

impl Path {
    pub fn is_bulk(&self) -> bool {
        self.connections > 0.0
    }

    /// In segments. The last of an odd number is acknowledged only with the first of the next round.
    pub fn largest_window(&self) -> f64 {
        let cap = self.tcp.most_segments();
        (cap - cap % 2.0).max(1.0)
    }

    pub fn there(&self) -> &[Hop] {
        &self.hops[..self.data_hops]
    }

    pub fn back(&self) -> &[Hop] {
        &self.hops[self.data_hops..]
    }
}

impl Queue {
    pub fn is_policer(&self) -> bool {
        matches!(self.server, Server::Policer { .. })
    }

    pub fn holds(&self, class: ClassId) -> bool {
        self.class.is_none_or(|own| own == class)
    }
}

impl Problem {
    pub fn hop(&self, member: &Member) -> &Hop {
        &self.paths[member.path].hops[member.hop]
    }

    /// Whether a sweep takes so long that the fixed points stop as soon as their changes are not worth a warning.
    pub fn is_large(&self) -> bool {
        const MANY_PATHS: usize = 5000;
        self.paths.len() > MANY_PATHS
    }

    /// The places of each flow's paths.
    pub fn flows(&self) -> impl Iterator<Item = Range<usize>> {
        self.paths.chunk_by(|a, b| a.flow == b.flow).scan(0, |end, paths| {
            *end += paths.len();
            Some(*end - paths.len()..*end)
        })
    }
}

impl Claim {
    pub fn outranks(&self, other: &Claim) -> bool {
        match (self.place, other.place) {
            (Some(Place::Priority(ours)), Some(Place::Priority(theirs))) => ours < theirs,
            (ours, _) => matches!(ours, Some(Place::Priority(_))),
        }
    }
}

impl Link {
    /// The weighted max-min share of the claim at this place, if it never ran dry.
    pub fn share(&self, ours: usize, demand: impl Fn(&Claim) -> f64) -> f64 {
        let others = || self.claims.iter().enumerate().filter(move |&(index, _)| index != ours).map(|(_, claim)| claim);
        let Some(place) = self.claims[ours].place else { return 0.0 };
        let taken_first: f64 = others().filter(|other| other.outranks(&self.claims[ours])).map(&demand).sum();
        let left = (self.capacity - taken_first).max(0.0);
        let Place::Weighted(weight) = place else { return left };
        let rival = |claim: &Claim| match claim.place {
            Some(Place::Weighted(theirs)) => Some((theirs, demand(claim))),
            _ => None,
        };
        max_min::share(left, weight, || others().filter_map(rival))
    }
}
