//! Weighted fair queueing: packets go in the order in which a GPS server would finish them.

use super::fluid::FluidClock;
use super::priority::Sharing;
use super::{Queues, lowest_stamp};
use crate::network::{ClassId, Profile};

pub(super) struct Wfq(FluidClock);

impl Wfq {
    pub fn new(profile: &Profile, capacity: f64) -> Self {
        Self(FluidClock::new(profile, capacity))
    }
}

impl Sharing for Wfq {
    fn arrive(&mut self, now: f64, class: ClassId, bits: f64) -> f64 {
        self.0.advance(now);
        self.0.stamp(class, bits)
    }

    fn pick(&mut self, queues: &Queues) -> Option<ClassId> {
        let first = lowest_stamp(queues, queues.ids());
        if first.is_none() {
            // Both servers conserve work, so the fluid one is empty too.
            self.0.restart();
        }
        first.map(|(class, _)| class)
    }

    fn stand_aside(&mut self, from: f64, until: f64) {
        self.0.advance(from);
        self.0.stand_still_until(until);
    }
}
