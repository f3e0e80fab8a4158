//! A link that sends whole packets: the priority classes in order, then whichever weighted class its sharing picks.

use super::{Backlog, Packet, Queue, Queues, Server, ranking};
use crate::network::{ClassId, IdVec, Profile};

/// How the weighted classes share what the priority classes leave.
pub(super) trait Sharing: Send + Sync {
    /// Notes the arrival of a weighted class's packet, and returns its stamp.
    fn arrive(&mut self, now: f64, class: ClassId, bits: f64) -> f64;

    /// The class whose first packet is sent next.
    fn pick(&mut self, queues: &Queues) -> Option<ClassId>;

    /// Notes that a priority packet holds the link for this time.
    fn stand_aside(&mut self, _from: f64, _until: f64) {}
}

/// Strict priority alone.
pub(super) struct NoneWeighted;

impl Sharing for NoneWeighted {
    fn arrive(&mut self, _: f64, _: ClassId, _: f64) -> f64 {
        0.0
    }

    fn pick(&mut self, _: &Queues) -> Option<ClassId> {
        None
    }
}

pub(super) struct Transmitter<S> {
    capacity: f64,
    queues: Queues,
    ranking: Vec<ClassId>,
    sharing: S,
    /// With the time at which it ends.
    sending: Option<(f64, Packet)>,
}

impl<S: Sharing> Transmitter<S> {
    pub fn new(profile: &Profile, capacity: f64, sharing: S) -> Self {
        let queues = IdVec::filled(Queue::default(), profile.classes.len());
        Self { capacity, queues, ranking: ranking(profile), sharing, sending: None }
    }

    fn start_next(&mut self, now: f64) {
        let urgent = self.ranking.iter().find_map(|&class| self.queues[class].pop());
        if let Some(packet) = urgent {
            self.sharing.stand_aside(now, now + packet.bits / self.capacity);
        }
        let next = urgent.or_else(|| self.sharing.pick(&self.queues).and_then(|class| self.queues[class].pop()));
        self.sending = next.map(|packet| (now + packet.bits / self.capacity, packet));
    }
}

impl<S: Sharing> Server for Transmitter<S> {
    fn backlog(&self, class: ClassId) -> Option<Backlog> {
        self.sending.map(|_| self.queues[class].backlog)
    }

    fn accept(&mut self, now: f64, packet: Packet) {
        let is_urgent = self.ranking.contains(&packet.class);
        let stamp = if is_urgent { 0.0 } else { self.sharing.arrive(now, packet.class, packet.bits) };
        self.queues[packet.class].push(stamp, packet);
        if self.sending.is_none() {
            self.start_next(now);
        }
    }

    fn next_departure(&self) -> f64 {
        self.sending.map_or(f64::INFINITY, |(end, _)| end)
    }

    fn depart(&mut self) -> Option<Packet> {
        let (now, packet) = self.sending?;
        self.start_next(now);
        Some(packet)
    }
}
