//! A link that sends whole packets: the priority classes in order, then whichever weighted class its sharing picks.

use super::{Backlog, Packet, Queue, Queues, Server, ranking};
use crate::network::{ClassId, IdVec, Interface, Profile};
use crate::simulate::bucket::Bucket;

/// How the weighted classes share what the priority classes leave.
pub(super) trait Sharing: Send + Sync {
    /// Notes the arrival of a weighted class's packet, and returns its stamp.
    fn arrive(&mut self, now: f64, class: ClassId, bits: f64) -> f64;

    /// The class whose first packet is sent next.
    fn pick(&mut self, queues: &Queues) -> Option<ClassId>;

    /// What an arrival of this class joins.
    fn backlog(&self, queues: &Queues, class: ClassId) -> Backlog {
        queues[class].backlog
    }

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
    line_rate: f64,
    /// The shaped rate, if there is a shaper.
    capacity: f64,
    shaper: Option<Bucket>,
    queues: Queues,
    ranking: Vec<ClassId>,
    sharing: S,
    sending: Option<Packet>,
    /// When that packet has been sent, or else when the shaper's debt ends; infinite while the link is idle.
    busy_until: f64,
    in_debt_until: f64,
}

impl<S: Sharing> Transmitter<S> {
    pub fn new(profile: &Profile, interface: &Interface, sharing: S) -> Self {
        Self {
            line_rate: interface.line_rate,
            capacity: interface.line_capacity(),
            shaper: interface.bucket().map(Bucket::full),
            queues: IdVec::filled(Queue::default(), profile.classes.len()),
            ranking: ranking(profile),
            sharing,
            sending: None,
            busy_until: f64::INFINITY,
            in_debt_until: 0.0,
        }
    }

    fn start_next(&mut self, now: f64) {
        if self.in_debt_until > now {
            (self.sending, self.busy_until) = (None, self.in_debt_until);
            return;
        }
        let urgent = self.ranking.iter().find_map(|&class| self.queues[class].pop());
        if let Some(packet) = urgent {
            self.sharing.stand_aside(now, now + packet.bits / self.capacity);
        }
        self.sending = urgent.or_else(|| self.sharing.pick(&self.queues).and_then(|class| self.queues[class].pop()));
        self.busy_until = self.sending.map_or(f64::INFINITY, |packet| now + packet.bits / self.line_rate);
        if let Some((shaper, packet)) = self.shaper.as_mut().zip(self.sending) {
            self.in_debt_until = shaper.borrow(now, packet.bits);
        }
    }
}

impl<S: Sharing> Server for Transmitter<S> {
    fn backlog(&self, class: ClassId) -> Option<Backlog> {
        self.busy_until.is_finite().then(|| self.sharing.backlog(&self.queues, class))
    }

    fn accept(&mut self, now: f64, packet: Packet) {
        let is_urgent = self.ranking.contains(&packet.class);
        let stamp = if is_urgent { 0.0 } else { self.sharing.arrive(now, packet.class, packet.bits) };
        self.queues[packet.class].push(stamp, packet);
        if self.busy_until.is_infinite() {
            self.start_next(now);
        }
    }

    fn next_departure(&self) -> f64 {
        self.busy_until
    }

    fn depart(&mut self) -> Option<Packet> {
        let sent = self.sending;
        self.start_next(self.busy_until);
        sent
    }
}
