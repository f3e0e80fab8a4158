//! Transfers: the queues that their slow starts build, and the time that they take.
//!
//! Each round of a slow start comes as a batch, so a queue is M[X]/D/1. The time is that of the rounds (Cardwell and others,
//! 2000), at the speed of a processor-sharing server.

use statrs::distribution::{ContinuousCDF, Gamma};

use super::problem::{Flow, Hop};
use crate::network::tcp::{FIRST_TIMEOUT, INITIAL_WINDOW, LEAST_TIMEOUT, Tcp, Transfer};

/// The sizes that stand for a law of transfers.
pub(super) const POINTS: usize = 8;
/// Slow start sends at twice the rate of its acknowledgements.
const SLOW_START_GAIN: f64 = 2.0;
/// The loss when batches are as large as the buffer. A connection backs off at its first, so it is far from all.
const LOSS_AT_FULL: f64 = 0.05;

/// The batches that transfers bring to one queue, as sums weighted by their rates.
#[derive(Clone, Copy, Default)]
pub(super) struct Batches {
    pub rate: f64,
    /// The bits of a packet's own batch that it waits for, and those of a batch as others feel it.
    pub own: f64,
    pub felt: f64,
    pub log_segments: f64,
    pub scv: f64,
}

impl Batches {
    /// `capacity` and `load` are the queue's, `bottleneck` is the flow's, and `most` segments fit its pipe and buffer.
    pub fn add(&mut self, flow: &Flow, transfer: Transfer, hop: &Hop, [capacity, load, bottleneck, most]: [f64; 4]) {
        // A packet is likelier to be in a long transfer.
        let segments = flow.tcp.segments(transfer) * (1.0 + transfer.scv);
        let first = segments.min(INITIAL_WINDOW).min(flow.tcp.most_segments());
        // Over a slow start, the window of a packet is a third of all that is sent on average.
        let later = ((segments + INITIAL_WINDOW) / 3.0).min(most).min(flow.tcp.most_segments()).min(segments - first);
        let rate = flow.rate * hop.share * hop.expansion;
        let rounds = [
            (first / segments, first, hop.narrowest),
            (1.0 - first / segments, later, hop.narrowest.min(SLOW_START_GAIN * bottleneck)),
        ];
        for (part, size, peak) in rounds {
            let (bits, slowness) = (part * rate * size * flow.tcp.mean_segment() * hop.expansion, capacity / peak);
            self.own += bits * (1.0 - slowness).max(0.0) / 2.0;
            // Slow batches build a queue only when enough of them meet.
            self.felt += bits * (-(1.0 - load).powi(2) * (slowness - 1.0).max(0.0) / (2.0 * load)).exp();
        }
        self.rate += rate;
        self.log_segments += rate * flow.tcp.segments(transfer).ln();
        self.scv += rate * transfer.scv;
    }

    /// The mean backlog in bits without a limit: over time, and as their own packets find it.
    pub fn backlog(&self, capacity: f64, load: f64) -> [f64; 2] {
        let over_time = self.felt / capacity / (2.0 * (1.0 - load));
        [over_time, over_time + self.own / self.rate.max(1e-300)]
    }
}

/// The mean of an exponential backlog beyond a shaper's burst and within `room`, over its own mean; and the loss.
pub(super) fn truncated(backlog: f64, burst: f64, room: f64) -> (f64, f64) {
    let (beyond, fits) = ((-burst / backlog).exp(), (room / backlog).clamp(1e-6, 700.0));
    (beyond * (1.0 - fits / fits.exp_m1()), LOSS_AT_FULL * (-(burst + room) / backlog).exp())
}

/// Equally likely sizes of mean 1: the means of the slices of a gamma law.
pub(super) fn sizes(scv: f64) -> [f64; POINTS] {
    let (Ok(law), Ok(biased)) = (Gamma::new(1.0 / scv, 1.0 / scv), Gamma::new(1.0 / scv + 1.0, 1.0 / scv)) else {
        return [1.0; POINTS];
    };
    if scv < 1e-4 {
        return [1.0; POINTS];
    }
    let below = |point: usize| match point {
        0 => 0.0,
        POINTS => 1.0,
        _ => biased.cdf(
            crate::numeric::falling_root(|log| point as f64 / POINTS as f64 - law.cdf(log.exp()), -700.0, 10.0, 1e-9)
                .exp(),
        ),
    };
    let edges: [f64; POINTS + 1] = std::array::from_fn(below);
    std::array::from_fn(|point| POINTS as f64 * (edges[point + 1] - edges[point]))
}

/// What a transfer meets on its path.
pub(super) struct Path {
    pub round_trip: f64,
    pub one_way: f64,
    pub loss: f64,
    /// A segment's time at the bottleneck, as that is shared.
    pub segment_time: f64,
    /// The segments that a token bucket lets through at the speed of the line, and the time of each there.
    pub tokens: f64,
    pub transmission: f64,
    /// The window that losses leave.
    pub window: f64,
}

impl Path {
    /// From the first SYN to the arrival of the last segment.
    pub fn transfer_time(&self, tcp: &Tcp, segments: f64) -> f64 {
        let most = self.window.max(INITIAL_WINDOW).min(tcp.most_segments());
        let (mut left, mut window, mut time) = (segments, INITIAL_WINDOW.min(most), self.round_trip + self.one_way);
        let mut tokens = self.tokens;
        let mut sending = |segments: f64| {
            let free = tokens.min(segments);
            tokens -= free;
            free * self.transmission + (segments - free) * self.segment_time
        };
        while left > window && window < most {
            (left, time, window) =
                (left - window, time + self.round_trip.max(sending(window)), (2.0 * window).min(most));
        }
        let rounds = (left / window).ceil() - 1.0;
        time += (rounds * self.round_trip).max(sending(rounds * window));
        // The loss of a SYN, or of one of the last three segments, ends in a timeout.
        let timeouts = self.loss * (FIRST_TIMEOUT + segments.min(3.0) * LEAST_TIMEOUT.max(self.round_trip));
        time + sending((left - rounds * window - 1.0).max(0.0)) + timeouts
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn on_a_fast_path_a_transfer_takes_its_rounds() {
        let path = Path {
            round_trip: 1.0,
            one_way: 0.5,
            loss: 0.0,
            segment_time: 0.0,
            tokens: 0.0,
            transmission: 0.0,
            window: f64::INFINITY,
        };
        let tcp = Tcp { control: Default::default(), payload: 1.0, window: None, transfer: None };
        assert_eq!([10.0, 11.0, 70.0, 71.0].map(|segments| path.transfer_time(&tcp, segments)), [1.5, 2.5, 3.5, 4.5]);
        assert!((sizes(1.0)[POINTS - 1] - (1.0 + (POINTS as f64).ln())).abs() < 1e-6);
    }
}
