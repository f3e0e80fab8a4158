//! The event list: a tournament over a fixed set of slots, each with at most one pending event.

pub(super) struct Calendar {
    /// The bits of a time that is not negative order as the time does. Leaves fill the upper half.
    times: Vec<u64>,
    slots: Vec<u32>,
}

impl Calendar {
    pub fn new(slot_count: usize) -> Self {
        let leaves = slot_count.next_power_of_two().max(2);
        Self {
            times: vec![f64::INFINITY.to_bits(); 2 * leaves],
            slots: (0..2 * leaves).map(|node| (node % leaves) as u32).collect(),
        }
    }

    /// Infinity clears the slot.
    #[inline]
    pub fn set(&mut self, slot: usize, time: f64) {
        let mut node = self.times.len() / 2 + slot;
        let (mut time, mut slot) = (time.to_bits(), slot as u32);
        self.times[node] = time;
        while node > 1 {
            let (rival_time, rival_slot) = (self.times[node ^ 1], self.slots[node ^ 1]);
            // In a tie the left side wins. The outcome is a coin toss, so a branch would be slow.
            let rival_wins = rival_time < time + (node & 1) as u64;
            time = std::hint::select_unpredictable(rival_wins, rival_time, time);
            slot = std::hint::select_unpredictable(rival_wins, rival_slot, slot);
            node /= 2;
            (self.times[node], self.slots[node]) = (time, slot);
        }
    }

    /// The earliest event; of several, that in the lowest slot.
    #[inline]
    pub fn next(&self) -> (usize, f64) {
        (self.slots[1] as usize, f64::from_bits(self.times[1]))
    }
}
