//! The unknowns of the fixed point. Backlogs are in seconds: the time that a packet behind them waits.

use super::Constants;
use super::backlog::Backlog;
use super::problem::{Hop, Problem, Queue};
use super::sawtooth::{Sawtooth, Swing};
use super::transfers::Flight;
use crate::doubt::Doubts;
use crate::numeric::ratio;

/// What connections keep of a queue that other traffic fills.
pub(super) const LEAST_LEFT: f64 = 1e-4;

pub(super) struct State<'a> {
    pub problem: &'a Problem,
    pub constants: &'a Constants,
    pub queues: Vec<QueueState>,
    pub paths: Vec<PathState>,
}

/// The mean wait of some packets at one queue, and the part of them that it loses.
#[derive(Clone, Copy, Default)]
pub(super) struct Service {
    pub wait: f64,
    pub loss: f64,
}

#[derive(Clone, Default)]
pub(super) struct QueueState {
    pub shares: Shares,
    /// What transfers ask it to carry, and what it carries of connections; both with their acknowledgements.
    pub transfers: f64,
    pub connections: f64,
    /// The acknowledgements alone.
    pub acknowledgements: f64,
    /// The mean size of all its packets, and that of the TCP packet that a bit is in.
    pub packet_bits: f64,
    pub tcp_packet_bits: f64,
    /// The most that its inputs can bring it of TCP, and that its outputs can take on; on all lines, without overhead.
    pub supply: f64,
    pub drain: f64,
    pub standing: StandingQueue,
    pub backlog: Backlog,
    /// What TCP's packets add one by one, as Poisson traffic of their rate would.
    pub packet_wait: f64,
    /// In the order of the queue's members.
    pub members: Vec<MemberState>,
    /// Known once the fixed point has ended. Each takes a pass over the members, and each path asks for it.
    pub doubts: Doubts,
    pub is_unbounded: bool,
}

/// What the scheduler leaves a queue while it is busy.
#[derive(Clone, Copy, Default)]
pub(super) struct Shares {
    /// For a spell, in which open-loop rivals send all that they can.
    pub busy: f64,
    /// In the long run.
    pub mean: f64,
    /// While its rivals' transfers run too.
    pub least: f64,
    /// What open-loop rivals have been found to take of `mean` all the same.
    pub taken: f64,
}

/// What connections that always have data make of a queue.
#[derive(Clone, Copy, Default)]
pub(super) struct StandingQueue {
    /// From 0 to 1 they build a wait, and from 1 to 2 they lose.
    pub pressure: f64,
    pub wait: f64,
    /// The cuts of a window for each packet, and the part of the packets that is lost.
    pub cuts: f64,
    pub loss: f64,
    /// The part of that loss that is early drops.
    pub early: f64,
    /// What they send, over what the queue can carry of them.
    pub fill: f64,
    pub swing: Swing,
    pub sawtooth: Sawtooth,
}

#[derive(Clone, Copy, Default)]
pub(super) struct MemberState {
    /// All that its packets meet here.
    pub service: Service,
    /// The cuts of its windows for each packet, but for those that its own slow start causes.
    pub cuts: f64,
    /// Its part of the queue's cuts for each packet, against the other connections'.
    pub bias: f64,
}

#[derive(Clone, Default)]
pub(super) struct PathState {
    pub round_trip: f64,
    pub cuts: f64,
    /// What its acknowledgements wait behind TCP, which bunches them.
    pub wait_back: f64,
    /// What it sends, retransmissions included, without overhead.
    pub sent: f64,
    /// By hop, the part of that which gets there, or whose acknowledgements do.
    pub arriving: Vec<f64>,
    /// The part that gets to its destination.
    pub delivered: f64,
    /// The rate that its narrowest queue leaves to TCP, without overhead.
    pub bottleneck: f64,
    pub flights: Vec<Flight>,
    /// From 0 to 1: how far delay ends its slow start before loss would.
    pub wary: f64,
}

impl StandingQueue {
    /// With its odds multiplied by `bias`.
    pub fn biased_loss(&self, bias: f64) -> f64 {
        bias * self.loss / (1.0 - self.loss + bias * self.loss)
    }
}

impl QueueState {
    /// What open-loop traffic leaves of its share for a spell.
    pub fn elastic_capacity(&self, queue: &Queue) -> f64 {
        (self.shares.busy - queue.cross.rate).max(LEAST_LEFT * self.shares.busy)
    }

    /// The transfers' part of that. It can pass 1.
    pub fn transfer_load(&self, queue: &Queue) -> f64 {
        self.transfers / self.elastic_capacity(queue)
    }

    /// The part of the transfers that it can never carry.
    pub fn shortfall(&self, queue: &Queue) -> f64 {
        ratio(self.transfers - self.elastic_capacity(queue), self.transfers).max(0.0)
    }

    /// The same of all that has a rate, which is what packets lose that are not sent again.
    pub fn common_shortfall(&self, queue: &Queue) -> f64 {
        self.shortfall(queue) * ratio(self.transfers, self.transfers + queue.cross.rate)
    }

    pub fn room_bits(&self, queue: &Queue) -> f64 {
        queue.buffer.map_or(f64::INFINITY, |buffer| buffer.in_packets(self.packet_bits) * self.packet_bits)
    }

    /// The mean wait behind a full buffer.
    pub fn full_wait(&self, queue: &Queue) -> f64 {
        self.room_bits(queue) / self.shares.busy.min(self.shares.mean)
    }

    /// How far the waits that have nothing to do with TCP's backlog still fit into the buffer behind it.
    pub fn room_left(&self, queue: &Queue, tcp_wait: f64) -> f64 {
        if queue.is_policer() { 0.0 } else { (1.0 - ratio(tcp_wait, self.full_wait(queue))).max(0.0) }
    }

    /// What a packet waits without TCP's backlog.
    pub fn base_wait(&self, queue: &Queue) -> f64 {
        /// Stands for the wait behind open-loop traffic that has no limit, in seconds.
        const ENDLESS_WAIT: f64 = 1e9;
        queue.cross.probe.waiting.mean.min(ENDLESS_WAIT) + self.packet_wait
    }

    /// All of a packet's wait, given what TCP's backlog adds.
    pub fn whole_wait(&self, queue: &Queue, tcp_wait: f64) -> f64 {
        tcp_wait + self.room_left(queue, tcp_wait) * self.base_wait(queue)
    }
}

impl State<'_> {
    pub fn at(&self, hop: &Hop) -> &MemberState {
        &self.queues[hop.queue].members[hop.member]
    }

    pub fn queue(&self, index: usize) -> (&Queue, &QueueState) {
        (&self.problem.queues[index], &self.queues[index])
    }

    /// The mean round trip of a queue's TCP without its wait there, by the bits that each path brings.
    pub fn round_trip_around(&self, index: usize) -> f64 {
        let (queue, state) = self.queue(index);
        let (mut bits, mut seconds) = (0.0, 0.0);
        for (member, own) in queue.members.iter().zip(&state.members) {
            let (hop, path) = (self.problem.hop(member), &self.paths[member.path]);
            let elsewhere = path.round_trip - hop.part * own.service.wait;
            let rate = hop.load * path.sent.max(crate::queue::PROBE_BPS);
            bits += rate;
            seconds += rate * elsewhere.max(self.problem.paths[member.path].idle_round_trip);
        }
        seconds / bits
    }
}

/// The loss of two stages in a row.
pub(super) fn in_series(first: f64, second: f64) -> f64 {
    first + (1.0 - first) * second
}
