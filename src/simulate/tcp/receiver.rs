//! The receiving end of a connection.
//!
//! An acknowledgement carries the number of arrivals so far, and the sender then learns of all of them. That is SACK with
//! room for every block.

use std::collections::{BTreeSet, VecDeque};

#[derive(Default)]
pub(super) struct Receiver {
    /// The first segment that has not come, and those after it that have.
    pub expected: u64,
    early: BTreeSet<u64>,
    /// The arrivals that the sender has not learned of, with the times at which they were sent, and the number before them.
    untold: VecDeque<(u64, f64)>,
    told: u32,
    pub owes_acknowledgement: bool,
}

impl Receiver {
    /// Takes in a segment, of whose number the packet has the low bits. True if it must be acknowledged at once: every
    /// second one, the first, and any that is out of order or fills a hole (RFC 5681).
    pub fn receive(&mut self, low_bits: u32, sent: f64) -> bool {
        let segment = self.expected.wrapping_add_signed((low_bits.wrapping_sub(self.expected as u32) as i32).into());
        let is_usual = segment == self.expected && self.early.is_empty() && segment > 0;
        self.untold.push_back((segment, sent));
        if segment > self.expected {
            self.early.insert(segment);
        } else if segment == self.expected {
            self.expected += 1;
            while self.early.remove(&self.expected) {
                self.expected += 1;
            }
        }
        std::mem::replace(&mut self.owes_acknowledgement, true) || !is_usual
    }

    /// What an acknowledgement carries that is sent now.
    pub fn acknowledge(&mut self) -> u32 {
        self.owes_acknowledgement = false;
        self.told.wrapping_add(self.untold.len() as u32)
    }

    /// The arrivals that such an acknowledgement is the first to tell of.
    pub fn tell(&mut self, arrivals: u32) -> impl Iterator<Item = (u64, f64)> {
        let count = (arrivals.wrapping_sub(self.told) as i32).max(0);
        self.told = self.told.wrapping_add_signed(count);
        self.untold.drain(..count as usize)
    }
}
