//! The mean time of a transfer: its rounds (Cardwell and others, 2000), each as long as the windows in flight take to
//! cross the bottleneck, and its timeouts.

use crate::network::tcp::{FIRST_TIMEOUT, HEADER_BITS, LEAST_TIMEOUT};
use crate::numeric::ratio;
use crate::tcp::errors::TransferTime;
use crate::tcp::problem::{Hop, Path};
use crate::tcp::state::State;

/// The loss of one of so many last segments brings too few duplicates, and ends in a timeout.
const LAST_SEGMENTS: f64 = 3.0;
/// Each timeout of a handshake is twice as long as the one before, which has no mean from a loss of a half on.
const MOST_HANDSHAKE_LOSS: f64 = 0.4;

/// So many round trips, in each of which a window of this size is sent.
struct Rounds {
    count: f64,
    window: f64,
}

impl State<'_> {
    /// From the first SYN to the arrival of the last segment.
    pub(in crate::tcp) fn transfer_time(&self, index: usize) -> TransferTime {
        let path = &self.problem.paths[index];
        let limits = self.limits(path, &self.paths[index]);
        let of_round = |round: &super::Round| {
            let window = limits.apply(path, round).window;
            Rounds { count: round.completed + round.segments * (window.recip() - round.window.recip()), window }
        };
        let rounds: Vec<Rounds> = path.rounds.iter().map(of_round).collect();
        let segments: f64 = path.rounds.iter().map(|round| round.segments).sum();

        let wait_there: f64 = path.there().iter().map(|hop| self.wait_behind_others(hop)).sum();
        let wait_back: f64 = path.back().iter().map(|hop| hop.part * self.at(hop).service.wait).sum();
        let round_trip = path.idle_round_trip + wait_there + wait_back;
        let excess: f64 = path.there().iter().map(|hop| self.queues[hop.queue].backlog.excess).sum();
        let full_rounds: f64 = rounds.iter().map(|rounds| rounds.count).sum();

        let in_rounds = full_rounds * (round_trip + self.constants.excess_weight * excess);
        let sending = path.there().iter().map(|hop| self.sending_time(hop, &rounds, segments, round_trip));
        let without_losses = round_trip + in_rounds + sending.fold(0.0, f64::max) + path.latency + wait_there;
        let slow_start: f64 = path.rounds.iter().map(|round| round.completed).sum();
        let at_the_bottleneck = segments * path.segment_bits / self.paths[index].bottleneck;
        let idle = (1.0 + slow_start) * path.idle_round_trip + path.latency;
        let on_an_idle_path = idle.max(at_the_bottleneck).min(without_losses);
        let in_losses = self.time_in_losses(path, segments, round_trip);
        TransferTime { on_an_idle_path, behind_others: without_losses - on_an_idle_path, in_losses }
    }

    /// What a transfer's first segment waits at a queue.
    fn wait_behind_others(&self, hop: &Hop) -> f64 {
        let (queue, state) = self.queue(hop.queue);
        state.whole_wait(queue, queue.presence * state.standing.wait + state.backlog.behind_others)
    }

    /// The time in which a queue sends a transfer's segments, beyond that which it spends waiting for acknowledgements anyway.
    fn sending_time(&self, hop: &Hop, rounds: &[Rounds], segments: f64, round_trip: f64) -> f64 {
        let (queue, state) = self.queue(hop.queue);
        let backlog = &state.backlog;
        let beyond_round_trips = |segment_time: f64, idle_time: f64, unsaturated: f64| {
            let hidden = |rounds: &Rounds| rounds.count * (rounds.window * segment_time).min(idle_time);
            (segments - 1.0) * segment_time - unsaturated * rounds.iter().map(hidden).sum::<f64>()
        };
        let own_round_trip = round_trip - self.wait_behind_others(hop) + state.base_wait(queue);
        let segment_time = hop.packet_bits / state.elastic_capacity(queue);
        let shared = beyond_round_trips(segment_time, backlog.slack * own_round_trip, 1.0 - backlog.saturation);
        let tokens = (1.0 - backlog.saturation) * backlog.slack * queue.burst / state.elastic_capacity(queue);
        let on_the_line =
            beyond_round_trips(hop.packet_bits / self.problem.links[queue.link].line_rate, round_trip, 1.0);
        (shared - tokens).max(on_the_line)
    }

    fn time_in_losses(&self, path: &Path, segments: f64, round_trip: f64) -> f64 {
        let constants = self.constants;
        let loss: f64 = path.there().iter().map(|hop| self.at(hop).service.loss).sum::<f64>().min(1.0);
        let of_handshake = |hop: &Hop| {
            let probe_loss = self.problem.queues[hop.queue].cross.probe.packet_loss;
            hop.part * (probe_loss + self.bystander(hop.queue, HEADER_BITS).loss)
        };
        let handshake_loss = path.hops.iter().map(of_handshake).sum::<f64>().min(MOST_HANDSHAKE_LOSS);
        let in_handshake = FIRST_TIMEOUT * ratio(handshake_loss, 1.0 - 2.0 * handshake_loss);

        let losses = loss * segments;
        let at_the_tail = constants.tail_timeouts * loss * segments.min(LAST_SEGMENTS);
        let by_others: f64 = path.there().iter().map(|hop| self.bystander(hop.queue, hop.packet_bits).loss).sum();
        let repeated = constants.repeat_timeouts * loss + constants.crowded_timeouts * by_others;
        let timeouts = at_the_tail + (losses * repeated).ln_1p();
        let in_recovery = constants.recovery_rounds * round_trip * -(-losses).exp_m1();
        in_handshake + timeouts * (round_trip + LEAST_TIMEOUT) + in_recovery
    }
}
