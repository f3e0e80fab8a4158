//! The swing of a queue that connections fill. It grows until packets are lost, and then falls by what the connections cut
//! from their windows. Cuts that come together add up, and independent ones add in squares (Appenzeller and others, 2004).
//!
//! With a part u of a cycle to go, the backlog is its top less `fall` × u^`concavity`, or none if that is negative.

use super::Constants;
use super::control::Cycle;
use crate::numeric::{blend, ratio, squash};

/// However they are cut, connections keep this part of a link.
const LEAST_UTILIZATION: f64 = 0.3;

/// In segments: the window from which the constants that go by a power of it count.
const USUAL_WINDOW: f64 = 20.0;

/// What the connections' windows do together. Backlogs are in seconds.
#[derive(Clone, Copy)]
pub(super) struct Swing {
    /// Under tail drop, and under early drops.
    pub fall: f64,
    pub early_fall: f64,
    pub concavity: f64,
    /// The time of a round trip without the queue, and of a cycle.
    pub round_trip: f64,
    pub cycle: f64,
    /// The mean window, in segments, and the part of the round trip in which its acknowledgements wait behind TCP.
    pub window: f64,
    pub compression: f64,
}

impl Default for Swing {
    fn default() -> Self {
        Self {
            fall: 0.0,
            early_fall: 0.0,
            concavity: 1.0,
            round_trip: 1.0,
            cycle: 1.0,
            window: USUAL_WINDOW,
            compression: 0.0,
        }
    }
}

/// What that makes of a queue.
#[derive(Clone, Copy)]
pub(super) struct Sawtooth {
    pub top: f64,
    pub fall: f64,
    pub concavity: f64,
    pub mean: f64,
    /// The part of the time in which there is a backlog, and the part of its capacity that the queue uses.
    pub backlogged: f64,
    pub utilization: f64,
}

impl Default for Sawtooth {
    fn default() -> Self {
        Self { top: 0.0, fall: 0.0, concavity: 1.0, mean: 0.0, backlogged: 1.0, utilization: 1.0 }
    }
}

/// Sums over the connections at one queue. Windows are in bits.
#[derive(Default)]
pub(super) struct Cuts {
    together: f64,
    squares: f64,
    /// Each weighted by its fall.
    concavity: f64,
    segments: f64,
    cycle: f64,
    compression: f64,
}

/// Some connections that are alike.
pub(super) struct Connections {
    pub count: f64,
    pub segments: f64,
    pub packet_bits: f64,
    pub cycle: Cycle,
    pub cycle_time: f64,
    pub compression: f64,
    /// From 1, where losses set their windows, to 0, where their cap does.
    pub responsiveness: f64,
}

impl Cuts {
    pub fn add(&mut self, connections: &Connections) {
        let Cycle { cut, concavity } = connections.cycle;
        let peak = connections.segments * connections.packet_bits / (1.0 - cut / (concavity + 1.0));
        let weight = connections.responsiveness * connections.count * cut * peak;
        self.together += weight;
        self.squares += weight * cut * peak;
        self.concavity += weight * concavity;
        self.segments += weight * connections.segments;
        self.compression += weight * connections.compression;
        self.cycle += weight * connections.cycle_time;
    }

    /// For a queue that leaves TCP this capacity.
    pub fn swing(&self, capacity: f64, round_trip: f64, constants: &Constants) -> Swing {
        if self.squares <= 0.0 {
            return Swing { round_trip, ..Swing::default() };
        }
        let count = (self.together * self.together / self.squares).max(1.0);
        let in_step = squash(self.segments / self.together / constants.synchronous_window);
        let power = blend(1.0, constants.desynchronization, in_step);
        let part_cut = count.powf(-power);
        let compression = self.compression / self.together;
        let by_bursts = constants.compression_swing * compression * round_trip.min(self.together / capacity);
        Swing {
            window: self.segments / self.together,
            compression,
            fall: part_cut * self.together / capacity + by_bursts,
            early_fall: constants.early_swing * self.together / count.sqrt() / capacity + by_bursts,
            concavity: self.concavity / self.together,
            round_trip,
            cycle: self.cycle / self.together,
        }
    }
}

impl Swing {
    pub fn towards(self, new: Self, step: f64) -> Self {
        Self {
            fall: blend(self.fall, new.fall, step),
            early_fall: blend(self.early_fall, new.early_fall, step),
            concavity: blend(self.concavity, new.concavity, step),
            round_trip: blend(self.round_trip, new.round_trip, step),
            cycle: blend(self.cycle, new.cycle, step),
            window: blend(self.window, new.window, step),
            compression: blend(self.compression, new.compression, step),
        }
    }

    pub fn losses_by_compression(&self, constants: &Constants) -> f64 {
        1.0 + constants.compression_loss * self.compression
    }

    pub fn relative_window(&self) -> f64 {
        (self.window / USUAL_WINDOW).max(USUAL_WINDOW.recip())
    }

    /// `tokens` is the time for which a token bucket keeps what the connections leave unused.
    pub fn sawtooth(&self, top: f64, fall: f64, tokens: f64) -> Sawtooth {
        // A larger window takes longer to send and has more packets, so the top of a cycle counts for more than its foot.
        let concavity = self.concavity * (1.0 + fall.min(top) / (2.0 * (self.round_trip + top)));
        let mean_depth = (concavity + 1.0).recip();
        if fall <= top {
            return Sawtooth { top, fall, concavity, mean: top - fall * mean_depth, ..Sawtooth::default() };
        }
        let backlogged = (top / fall).powf(concavity.recip());
        let mean = top * backlogged * (1.0 - mean_depth);
        let unused = (mean - top + fall * mean_depth) / self.round_trip;
        let saved = ratio(tokens, self.cycle);
        let utilization = (1.0 - (unused - saved).max(0.0)).max(LEAST_UTILIZATION);
        Sawtooth { top, fall, concavity, mean, backlogged, utilization }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_reno_connection_without_a_buffer_uses_three_quarters_of_the_link() {
        let mut cuts = Cuts::default();
        let cycle = Cycle { cut: 0.5, concavity: 1.0 };
        cuts.add(&Connections {
            count: 1.0,
            segments: 75.0,
            packet_bits: 1.0,
            cycle,
            cycle_time: 50.0,
            compression: 0.0,
            responsiveness: 1.0,
        });
        let swing = cuts.swing(100.0, 1.0, &Constants::FITTED);
        assert!((swing.sawtooth(0.0, swing.fall, 0.0).utilization - 0.75).abs() < 1e-12);
        // A cycle of 50 seconds leaves 12.5 unused, and a bucket that holds so much keeps them all.
        assert_eq!(swing.sawtooth(0.0, swing.fall, 12.5).utilization, 1.0);
    }
}
