//! The schedulers. Each holds the packets at one port and says when the next one leaves.

mod drr;
mod fifo;
mod fluid;
mod gps;
mod priority;
#[cfg(test)]
mod tests;
mod virtual_clock;
mod wfq;

use std::collections::VecDeque;

pub(super) use fifo::Fifo;

use crate::network::{ClassId, FlowId, IdVec, Network, Place, PortId, Profile};
use crate::spec::Scheduler;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Packet {
    pub flow: FlowId,
    pub class: ClassId,
    /// Where it will be after the link that it is on.
    pub node: u32,
    /// With overhead while it is at a port.
    pub bits: f64,
    /// When it was made, less any propagation that the clock has skipped.
    pub born: f64,
    /// When it reached this port.
    pub arrived: f64,
    /// Its waiting at the ports that it has left.
    pub waited: f32,
    /// A digest of the choices of path that it has had; 0 if none.
    pub path: u32,
    pub kind: Kind,
    /// TCP: its connection's place and key, and the number of the segment or of the arrivals that it acknowledges.
    pub connection: u32,
    pub key: u32,
    pub number: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Kind {
    #[default]
    Datagram,
    Syn,
    SynAck,
    Segment,
    Ack,
}

/// What counts against a buffer.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Backlog {
    pub packets: u64,
    pub bits: f64,
}

impl Backlog {
    #[inline]
    pub fn add(&mut self, bits: f64) {
        self.packets += 1;
        self.bits += bits;
    }

    #[inline]
    fn remove(&mut self, bits: f64) {
        self.packets -= 1;
        // Rounding must not pile up over a long run.
        self.bits = if self.packets == 0 { 0.0 } else { self.bits - bits };
    }
}

/// One class's packets, each with its scheduler's stamp.
#[derive(Clone, Default)]
struct Queue {
    packets: VecDeque<(f64, Packet)>,
    backlog: Backlog,
}

type Queues = IdVec<ClassId, Queue>;

impl Queue {
    fn push(&mut self, stamp: f64, packet: Packet) {
        self.backlog.add(packet.bits);
        self.packets.push_back((stamp, packet));
    }

    fn pop(&mut self) -> Option<Packet> {
        let (_, packet) = self.packets.pop_front()?;
        self.backlog.remove(packet.bits);
        Some(packet)
    }
}

/// Of the given classes, that whose first packet has the lowest stamp.
fn lowest_stamp(queues: &Queues, classes: impl Iterator<Item = ClassId>) -> Option<(ClassId, f64)> {
    let heads = classes.filter_map(|class| Some((class, queues[class].packets.front()?.0)));
    heads.reduce(|best, head| if head.1 < best.1 { head } else { best })
}

/// By class; 0 for one that is not weighted.
fn weights(profile: &Profile) -> IdVec<ClassId, f64> {
    let mut weights = IdVec::filled(0.0, profile.classes.len());
    profile.weights().for_each(|(class, weight)| weights[class] = weight);
    weights
}

/// The priority classes, highest first.
fn ranking(profile: &Profile) -> Vec<ClassId> {
    let ranked =
        |rank| profile.classes.ids().find(|&class| profile.classes[class].place == Some(Place::Priority(rank)));
    (0..).map_while(ranked).collect()
}

/// A scheduler whose order can change with later arrivals.
pub(super) trait Server: Send + Sync {
    /// What an arrival of this class would join; none if it would be sent at once and so needs no buffer.
    fn backlog(&self, class: ClassId) -> Option<Backlog>;

    fn accept(&mut self, now: f64, packet: Packet);

    /// When the next packet leaves, or a shaper's debt ends, if no other arrives; infinite if nothing is to come.
    fn next_departure(&self) -> f64;

    /// Takes out the packet, if any, that leaves at [`Server::next_departure`].
    fn depart(&mut self) -> Option<Packet>;
}

/// None for FIFO without a shaper, which needs no events of its own: see [`Fifo`].
pub(super) fn for_port(network: &Network, port: PortId) -> Option<Box<dyn Server>> {
    use priority::Transmitter;
    let (profile, interface, capacity) =
        (network.profile_of(port), network.interface(port), network.interface(port).line_capacity());
    Some(match network.scheduler(port) {
        Scheduler::Fifo if interface.shaper.is_none() => return None,
        Scheduler::Fifo => Box::new(Transmitter::new(profile, interface, fifo::InOrder::default())),
        Scheduler::Gps => Box::new(gps::Gps::new(profile, capacity)),
        Scheduler::Priority => Box::new(Transmitter::new(profile, interface, priority::NoneWeighted)),
        Scheduler::Wfq => Box::new(Transmitter::new(profile, interface, wfq::Wfq::new(profile, capacity))),
        Scheduler::Drr => Box::new(Transmitter::new(profile, interface, drr::Drr::new(profile))),
        Scheduler::VirtualClock => {
            Box::new(Transmitter::new(profile, interface, virtual_clock::VirtualClock::new(profile, capacity)))
        }
    })
}
