//! The virtual time of a GPS server (Parekh and Gallager, 1993), which GPS and WFQ both run on.

use super::weights;
use crate::network::{ClassId, IdVec, Profile};

pub(super) struct FluidClock {
    capacity: f64,
    weights: IdVec<ClassId, f64>,
    /// The stamp of each class's last packet.
    last_stamp: IdVec<ClassId, f64>,
    /// The classes that have fluid left.
    pub active: Vec<ClassId>,
    /// Bits served per unit of weight.
    virtual_time: f64,
    /// The real time up to which `virtual_time` is known. It lies ahead while the clock stands still.
    known_until: f64,
}

impl FluidClock {
    pub fn new(profile: &Profile, capacity: f64) -> Self {
        let last_stamp = IdVec::filled(0.0, profile.classes.len());
        Self {
            capacity,
            weights: weights(profile),
            last_stamp,
            active: Vec::new(),
            virtual_time: 0.0,
            known_until: 0.0,
        }
    }

    /// The real time at which virtual time reaches `stamp`, if the active classes stay as they are.
    pub fn time_of(&self, stamp: f64) -> f64 {
        self.known_until + (stamp - self.virtual_time).max(0.0) * self.active_weight() / self.capacity
    }

    fn active_weight(&self) -> f64 {
        self.active.iter().map(|&class| self.weights[class]).sum()
    }

    /// Moves to `stamp`, before which no class runs out of fluid.
    pub fn reach(&mut self, stamp: f64) {
        self.known_until = self.time_of(stamp);
        self.virtual_time = self.virtual_time.max(stamp);
    }

    /// Moves to `now`, before which no class runs out of fluid.
    pub fn run_on(&mut self, now: f64) {
        if now > self.known_until {
            if !self.active.is_empty() {
                self.virtual_time += (now - self.known_until) * self.capacity / self.active_weight();
            }
            self.known_until = now;
        }
    }

    /// Moves to `now`, retiring each class whose fluid runs out on the way.
    pub fn advance(&mut self, now: f64) {
        while let Some(first) =
            self.active.iter().copied().min_by(|&a, &b| self.last_stamp[a].total_cmp(&self.last_stamp[b]))
        {
            if self.time_of(self.last_stamp[first]) > now {
                break;
            }
            self.reach(self.last_stamp[first]);
            self.retire(first);
        }
        self.run_on(now);
    }

    pub fn retire(&mut self, class: ClassId) {
        self.active.retain(|&other| other != class);
    }

    pub fn stand_still_until(&mut self, time: f64) {
        self.known_until = time;
    }

    /// Starts again from 0, for precision. Call it only when no packet holds a stamp.
    pub fn restart(&mut self) {
        self.active.clear();
        self.virtual_time = 0.0;
    }

    /// The virtual time at which a packet that arrives now is finished.
    pub fn stamp(&mut self, class: ClassId, bits: f64) -> f64 {
        if !self.active.contains(&class) {
            self.active.push(class);
            self.last_stamp[class] = self.virtual_time;
        }
        self.last_stamp[class] += bits / self.weights[class];
        self.last_stamp[class]
    }
}
