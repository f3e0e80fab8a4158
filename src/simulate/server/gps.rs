//! Generalized processor sharing: the first packets of all weighted classes are sent at once, as fluids.
//!
//! A priority packet stops the fluid the moment it arrives.

use super::fluid::FluidClock;
use super::{Backlog, Packet, Queue, Queues, Server, lowest_stamp, ranking};
use crate::network::{ClassId, IdVec, Profile};

pub(super) struct Gps {
    capacity: f64,
    /// Packets stay here while they are sent, since under GPS those count against the buffer.
    queues: Queues,
    ranking: Vec<ClassId>,
    clock: FluidClock,
    /// The priority class that holds the link, and until when.
    urgent: Option<(ClassId, f64)>,
}

impl Gps {
    pub fn new(profile: &Profile, capacity: f64) -> Self {
        let queues = IdVec::filled(Queue::default(), profile.classes.len());
        Self { capacity, queues, ranking: ranking(profile), clock: FluidClock::new(profile, capacity), urgent: None }
    }

    fn start_urgent(&mut self, now: f64) {
        let head = self.ranking.iter().find_map(|&class| self.queues[class].packets.front());
        self.urgent = head.map(|(_, packet)| (packet.class, now + packet.bits / self.capacity));
        if let Some((_, end)) = self.urgent {
            self.clock.stand_still_until(end);
        }
    }

    fn first_fluid(&self) -> Option<(ClassId, f64)> {
        lowest_stamp(&self.queues, self.clock.active.iter().copied())
    }
}

impl Server for Gps {
    fn backlog(&self, class: ClassId) -> Option<Backlog> {
        Some(self.queues[class].backlog)
    }

    fn accept(&mut self, now: f64, packet: Packet) {
        self.clock.run_on(now);
        let is_urgent = self.ranking.contains(&packet.class);
        let stamp = if is_urgent { 0.0 } else { self.clock.stamp(packet.class, packet.bits) };
        self.queues[packet.class].push(stamp, packet);
        if is_urgent && self.urgent.is_none() {
            self.start_urgent(now);
        }
    }

    fn next_departure(&self) -> f64 {
        match self.urgent {
            Some((_, end)) => end,
            None => self.first_fluid().map_or(f64::INFINITY, |(_, stamp)| self.clock.time_of(stamp)),
        }
    }

    fn depart(&mut self) -> Option<Packet> {
        if let Some((class, now)) = self.urgent {
            let packet = self.queues[class].pop();
            self.start_urgent(now);
            return packet;
        }
        let (class, stamp) = self.first_fluid()?;
        self.clock.reach(stamp);
        let packet = self.queues[class].pop();
        if self.queues[class].packets.is_empty() {
            self.clock.retire(class);
        }
        if self.clock.active.is_empty() {
            self.clock.restart();
        }
        packet
    }
}
