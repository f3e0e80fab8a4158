//! Deficit round robin (Shreedhar and Varghese, 1996).
//!
//! A class leaves the round, and loses its deficit, when its last packet starts to be sent.

use std::collections::VecDeque;

use super::priority::Sharing;
use super::{Queues, weights};
use crate::network::{ClassId, IdVec, Profile};

pub(super) struct Drr {
    quantum: IdVec<ClassId, f64>,
    deficit: IdVec<ClassId, f64>,
    /// The classes that have packets, in the order of their turns.
    round: VecDeque<ClassId>,
    /// Whether the first class has had its quantum for this turn.
    in_turn: bool,
}

impl Drr {
    pub fn new(profile: &Profile) -> Self {
        let per_weight = profile.quantum_per_weight();
        // Nudged up so that rounding cannot leave a quantum of one packet just short of it.
        let quantum = weights(profile).iter().map(|weight| weight * per_weight * (1.0 + 1e-12)).collect();
        Self { quantum, deficit: IdVec::filled(0.0, profile.classes.len()), round: VecDeque::new(), in_turn: false }
    }

    /// Skips the rounds in which no class can send, of which tiny quanta would make millions.
    fn skip_empty_rounds(&mut self, queues: &Queues) {
        let needed = |&class: &ClassId| (head_bits(queues, class) - self.deficit[class]) / self.quantum[class];
        let rounds = (self.round.iter().map(needed).fold(f64::INFINITY, f64::min).ceil() - 1.0).max(0.0);
        self.round.iter().for_each(|&class| self.deficit[class] += rounds * self.quantum[class]);
    }
}

fn head_bits(queues: &Queues, class: ClassId) -> f64 {
    queues[class].packets.front().map_or(0.0, |(_, packet)| packet.bits)
}

impl Sharing for Drr {
    fn arrive(&mut self, _: f64, class: ClassId, _: f64) -> f64 {
        if !self.round.contains(&class) {
            self.round.push_back(class);
        }
        0.0
    }

    fn pick(&mut self, queues: &Queues) -> Option<ClassId> {
        for turns in 1.. {
            let class = *self.round.front()?;
            if !std::mem::replace(&mut self.in_turn, true) {
                self.deficit[class] += self.quantum[class];
            }
            let bits = head_bits(queues, class);
            if bits <= self.deficit[class] * (1.0 + 1e-12) {
                self.deficit[class] -= bits;
                if queues[class].packets.len() == 1 {
                    (self.deficit[class], self.in_turn) = (0.0, false);
                    self.round.pop_front();
                }
                return Some(class);
            }
            self.round.rotate_left(1);
            self.in_turn = false;
            if turns % self.round.len() == 0 {
                self.skip_empty_rounds(queues);
            }
        }
        None
    }
}
