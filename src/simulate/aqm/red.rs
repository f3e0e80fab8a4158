//! Random early detection (Floyd and Jacobson, 1993).

use rand::RngExt;

use super::{Arrival, Backlog, Discipline, Rng};
use crate::network::{Length, RedRule};

pub(super) struct Red {
    rule: RedRule<f64>,
    counts_bits: bool,
    capacity: f64,
    /// Of the arrivals so far, whose mean size sets the pace of transmissions.
    seen: Backlog,
    average: f64,
    last_arrival: f64,
}

impl Red {
    pub fn new(rule: RedRule<Length>, capacity: f64) -> Self {
        Self {
            rule: rule.map(|threshold| threshold.in_packets(1.0)),
            counts_bits: matches!(rule.max, Length::Bits(_)),
            capacity,
            seen: Backlog::default(),
            average: 0.0,
            last_arrival: 0.0,
        }
    }
}

impl Discipline for Red {
    fn observe(&mut self, arrival: &Arrival) {
        self.seen.add(arrival.bits);
        if let Some(idle_since) = arrival.idle_since {
            // As if empty samples had come at the pace of transmissions.
            let transmission = self.seen.bits / self.seen.packets as f64 / self.capacity;
            let samples = (arrival.now - idle_since.max(self.last_arrival)) / transmission;
            self.average *= (1.0 - self.rule.weight).powf(samples);
        } else {
            let sample = if self.counts_bits { arrival.backlog.bits } else { arrival.backlog.packets as f64 };
            self.average += self.rule.weight * (sample - self.average);
        }
        self.last_arrival = arrival.now;
    }

    fn drops(&mut self, rng: &mut Rng) -> bool {
        rng.random::<f64>() < self.rule.drop_probability(self.average)
    }
}
