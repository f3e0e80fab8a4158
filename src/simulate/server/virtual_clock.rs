//! Virtual Clock (Zhang, 1990): a packet is stamped with the time at which its class's reserved rate would finish it.

use super::priority::Sharing;
use super::{Queues, lowest_stamp, weights};
use crate::network::{ClassId, IdVec, Profile};

pub(super) struct VirtualClock {
    reserved_rate: IdVec<ClassId, f64>,
    last_stamp: IdVec<ClassId, f64>,
}

impl VirtualClock {
    pub fn new(profile: &Profile, capacity: f64) -> Self {
        let reserved_rate = weights(profile).iter().map(|weight| weight * capacity).collect();
        Self { reserved_rate, last_stamp: IdVec::filled(0.0, profile.classes.len()) }
    }
}

impl Sharing for VirtualClock {
    fn arrive(&mut self, now: f64, class: ClassId, bits: f64) -> f64 {
        self.last_stamp[class] = self.last_stamp[class].max(now) + bits / self.reserved_rate[class];
        self.last_stamp[class]
    }

    fn pick(&mut self, queues: &Queues) -> Option<ClassId> {
        lowest_stamp(queues, queues.ids()).map(|(class, _)| class)
    }
}
