//! The windows of a path's transfers: where slow start ends, and what they grow to after it. Windows are in segments.

use super::Round;
use crate::network::tcp::INITIAL_WINDOW;
use crate::numeric::{blend, ratio, squash};
use crate::tcp::control::Pipe;
use crate::tcp::problem::Path;
use crate::tcp::state::{PathState, State};

/// Slow start sends at twice the rate of its acknowledgements.
pub(in crate::tcp) const SLOW_START_GAIN: f64 = 2.0;
/// A link that transfers fill still shows each of them this part of its pipe.
const LEAST_SPARE: f64 = 0.05;
/// The places in a round, as parts of it, that stand for all of its segments.
const PLACES_IN_A_ROUND: [f64; 2] = [0.25, 0.75];

#[derive(Clone, Copy, PartialEq)]
pub(in crate::tcp) enum Phase {
    /// Its segments come at the rate of the line.
    FirstWindow,
    SlowStart,
    Avoidance,
}

/// Some of a path's segments, which are sent with about as many in flight.
#[derive(Clone, Copy)]
pub(in crate::tcp) struct Flight {
    /// Of all its segments.
    pub part: f64,
    pub window: f64,
    /// The segments of the same burst that go before them.
    pub burst: f64,
    pub phase: Phase,
}

pub(super) struct Limits {
    /// The window at which slow start ends, and that which later ones stay within.
    exit: f64,
    steady: f64,
    round_trip: f64,
    wary: f64,
}

/// A round as those limits leave it.
pub(super) struct Limited {
    /// The segments in it of the transfer that a segment is in, and the part of them that is in slow start.
    sent: f64,
    in_slow_start: f64,
    /// The window of the others, and of all.
    steady: f64,
    pub window: f64,
}

impl Limits {
    pub fn apply(&self, path: &Path, round: &Round) -> Limited {
        let mean = ratio(round.segments, round.reached).clamp(f64::MIN_POSITIVE, round.window);
        // A segment is likelier to be in a long transfer.
        let scv = path.tcp.transfer.map_or(0.0, |transfer| transfer.scv.min(1.0));
        let sent = mean * (1.0 + scv * (1.0 - mean / round.window));
        let sent_at_exit = (SLOW_START_GAIN * self.exit - INITIAL_WINDOW).max(self.exit);
        let in_slow_start = ((sent_at_exit - round.before) / sent).clamp(0.0, 1.0);
        let sent_since = (round.before + sent * (1.0 + in_slow_start) / 2.0 - sent_at_exit).max(0.0);
        let steady = path.control.grown(self.exit, sent_since, self.round_trip).min(self.steady);
        Limited { sent, in_slow_start, steady, window: blend(steady, self.exit, in_slow_start).min(round.window) }
    }
}

impl State<'_> {
    pub(super) fn limits(&self, path: &Path, state: &PathState) -> Limits {
        let constants = self.constants;
        let standing: f64 = path.there().iter().map(|hop| self.queues[hop.queue].standing.wait).sum();
        let round_trip = path.idle_round_trip + standing + state.wait_back;
        // In segments: what the path holds, the burst that its buffers take, and the rate that HyStart finds.
        let (mut held, mut burst_held, mut rate) = (f64::INFINITY, f64::INFINITY, f64::INFINITY);
        for hop in path.there() {
            let (queue, own) = self.queue(hop.queue);
            let capacity = own.elastic_capacity(queue);
            let room = (self.overflow_wait(hop.queue) * own.shares.busy + queue.burst) / hop.packet_bits;
            let queued_part = 1.0 - capacity / (SLOW_START_GAIN * state.bottleneck * hop.expansion);
            let spare = (1.0 - own.transfer_load(queue)).max(LEAST_SPARE);
            held = held.min(room + capacity * (path.idle_round_trip + state.wait_back) / hop.packet_bits);
            burst_held = burst_held.min(if queued_part > 0.0 { room / queued_part } else { f64::INFINITY });
            rate = rate.min(capacity * spare.powf(constants.hystart_sharing) / hop.packet_bits);
        }
        // The early drops that transfers bring on themselves come only once their windows have overshot.
        let own_drops: f64 = path.there().iter().map(|hop| self.queues[hop.queue].backlog.early_loss).sum();
        let by_delay = path.control.slow_start_exit(&Pipe { rate, round_trip }, constants);
        let exits = [
            by_delay,
            constants.overshoot * held,
            constants.burst_overshoot * burst_held / SLOW_START_GAIN,
            INITIAL_WINDOW + constants.lossless_run / (state.cuts - own_drops).max(0.0),
        ];
        let response = path.control.response(state.cuts, round_trip, constants);
        let cap = path.largest_window();
        Limits {
            exit: exits.into_iter().fold(f64::INFINITY, f64::min).max(INITIAL_WINDOW).min(cap),
            steady: (constants.steady_fill * held).min(constants.young_window * response).max(1.0).min(cap),
            round_trip,
            wary: if by_delay.is_finite() {
                1.0 - squash((by_delay / (constants.wary_fill * held)).powi(2))
            } else {
                0.0
            },
        }
    }

    pub(in crate::tcp) fn find_windows(&self, path: &Path, state: &mut PathState) {
        state.bottleneck = self.bottleneck(path);
        if path.is_bulk() {
            return;
        }
        let limits = self.limits(path, state);
        let all: f64 = path.rounds.iter().map(|round| round.segments).sum();
        state.wary = limits.wary;
        state.flights.clear();
        for round in path.rounds.iter() {
            let (limited, part) = (limits.apply(path, round), round.segments / all);
            for place in PLACES_IN_A_ROUND.into_iter().filter(|_| limited.in_slow_start > 0.0) {
                let burst = place * limited.in_slow_start * limited.sent;
                let (window, phase) = match round.before {
                    0.0 => (burst, Phase::FirstWindow),
                    _ => ((round.window + burst) / SLOW_START_GAIN, Phase::SlowStart),
                };
                let part = part * limited.in_slow_start / PLACES_IN_A_ROUND.len() as f64;
                state.flights.push(Flight { part, window, burst, phase });
            }
            if limited.in_slow_start < 1.0 {
                let (part, window) =
                    (part * (1.0 - limited.in_slow_start), limited.steady.min(limited.sent + round.before));
                state.flights.push(Flight { part, window, burst: 0.0, phase: Phase::Avoidance });
            }
        }
    }
}
