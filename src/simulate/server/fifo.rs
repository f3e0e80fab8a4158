//! First come, first served.

use std::collections::VecDeque;

use super::priority::Sharing;
use super::{Backlog, Packet, Queues};
use crate::network::ClassId;

/// Behind a shaper: the classes of the packets that wait, in order of arrival.
#[derive(Default)]
pub(super) struct InOrder(VecDeque<ClassId>);

impl Sharing for InOrder {
    fn arrive(&mut self, _: f64, class: ClassId, _: f64) -> f64 {
        self.0.push_back(class);
        0.0
    }

    fn pick(&mut self, _: &Queues) -> Option<ClassId> {
        self.0.pop_front()
    }

    fn backlog(&self, queues: &Queues, _: ClassId) -> Backlog {
        Backlog { packets: self.0.len() as u64, bits: queues.iter().map(|queue| queue.backlog.bits).sum() }
    }
}

/// A packet's departure is known when it arrives, so it can be sent on at once and taken out of here later.
#[derive(Default)]
pub(crate) struct Fifo {
    /// With their departure times. The first is being sent.
    packets: VecDeque<(f64, Packet)>,
    waiting: Backlog,
}

impl Fifo {
    /// What an arrival would join; none if the link is idle.
    #[inline]
    pub(in crate::simulate) fn backlog(&self) -> Option<Backlog> {
        (!self.packets.is_empty()).then_some(self.waiting)
    }

    /// Returns the packet's departure time.
    #[inline]
    pub(in crate::simulate) fn accept(&mut self, now: f64, packet: Packet, transmission: f64) -> f64 {
        let start = self.packets.back().map_or(now, |&(last_departure, _)| {
            self.waiting.add(packet.bits);
            last_departure
        });
        self.packets.push_back((start + transmission, packet));
        start + transmission
    }

    /// The next packet that has left by `now`, with the time at which it did.
    #[inline]
    pub(in crate::simulate) fn departed_by(&mut self, now: f64) -> Option<(f64, Packet)> {
        let departed = self.packets.pop_front_if(|(departure, _)| *departure <= now)?;
        if let Some((_, next)) = self.packets.front() {
            self.waiting.remove(next.bits);
        }
        Some(departed)
    }
}
