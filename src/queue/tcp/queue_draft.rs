//! The analysis's figures for each queue, with the features by which the correction tells them apart.

use super::analysis::{AMPLE_INFLOW, Analysis, HIGHEST_LOAD};
use super::problem::{Hop, Server};
use super::slow_start;
use super::spread::Spread;
use crate::network::tcp::{INITIAL_WINDOW, SEGMENT_BITS};
use crate::numeric::{ramp, squash};
use crate::queue::auto::correction::named_features;
use crate::queue::{Cumulants, FULL};
use crate::spec::CongestionControl;

/// Beyond this load, connections that fill another queue no longer add to the wait here.
const HIGHEST_PASSING_LOAD: f64 = 0.85;
/// Connections send pairs of segments, and one more as their windows grow.
const PASSING_BATCH: f64 = 2.0;

/// The correction fades out between these, beyond what it was fitted to: loads of open-loop traffic, and segments in a transfer.
const FITTED_OPEN_LOOP: (f64, f64) = (0.85, 0.95);
const FITTED_SEGMENTS: (f64, f64) = (4000.0, 12_000.0);
/// For transfers, a queue's correction fades out between buffers of so many seconds. Without a limit it does more harm than good.
const FITTED_BUFFER: (f64, f64) = (0.5, 2.0);
/// A buffer or a bucket of fewer segments cannot take a first window.
const TINY: f64 = INITIAL_WINDOW;
/// A queue with less than this part of its link is starved by the others.
const STARVED: f64 = 1e-4;
/// TCP comes to shape a queue as its peak rate rises through these parts of what other traffic leaves, and then as its
/// mean rate rises to this part of that, or its bursts to this part of the wait.
const TELLING_PEAK: (f64, f64) = (0.5, 1.0);
const TELLING_LOAD: f64 = 0.3;
const TELLING_WAIT: f64 = 0.6;

named_features! {
    QueueFeatures {
        /// How far connections fill it and are cut by it, and their part of its TCP traffic.
        filled,
        connection_share,
        connections,
        window,
        fall_over_reach,
        utilization,
        passing_load,
        round_trip_spread,
        round_trip,
        cubic_share,
        loss,
        fill,
        reach_over_pipe,
        reach_in_segments,
        burst_over_reach,
        is_policer,
        drops_by_size,
        is_unlimited,
        red,
        red_level,
        open_loop_share,
        small_packets,
        link_share,
        inflow,
        load,
        slack,
        transfer_load,
        segments,
        transfer_scv,
        transfer_over_pipe,
        backlog_over_reach,
        own_batch,
        burst_over_backlog,
    }
}

/// Pairs are for segments, and for other packets.
pub(crate) struct QueueDraft {
    pub waiting: [f64; 2],
    pub loss: [f64; 2],
    pub deviation: f64,
    pub busy: f64,
    pub influence: [f64; 2],
    /// The longest wait that its buffer allows, and the loss that no correction goes below.
    pub longest: f64,
    pub least_loss: f64,
    pub typical_size: Option<f64>,
    /// From 1, where the fit has seen its like, to 0.
    pub(super) familiarity: f64,
    pub is_tiny: bool,
    pub features: QueueFeatures,
    pub gate: f64,
    pub is_overloaded: bool,
    pub when_full: Cumulants,
    /// Of its flows' round trips, and of the rates of single connections.
    pub(super) round_trips: Spread,
    pub(super) connection_rates: Spread,
}

/// The logarithm, held within about ±2 for the perceptron.
pub(super) fn log(value: f64) -> f64 {
    let log = value.clamp(1e-30, 1e30).ln() / 2.0;
    log / (1.0 + log * log / 9.0).sqrt()
}

impl Analysis<'_> {
    /// None for transfers.
    pub(super) fn connection_rate(&self, flow: usize) -> Option<f64> {
        let connections = self.problem.flows[flow].connections;
        (connections > 0.0).then(|| self.flows[flow].rate / connections)
    }

    /// Over the flows of a queue that have the figure, by their rates.
    fn spread(&self, queue: usize, figure: impl Fn(usize) -> Option<f64> + Copy) -> Spread {
        let members = self.queues[queue].members.iter();
        Spread::new(members.filter_map(move |&(flow, hop)| Some((self.flows[flow].rate * hop.share, figure(flow)?))))
    }

    pub fn queue_draft(&self, index: usize) -> Option<QueueDraft> {
        let (state, queue) = (&self.queues[index], &self.problem.queues[index]);
        let rate = Some(state.transfers + state.connections).filter(|&rate| rate > 0.0)?;
        let mean = |of: &dyn Fn(usize) -> f64| {
            let weighted =
                |&(member, hop): &(usize, Hop)| self.flows[member].rate * hop.share * hop.expansion * of(member);
            state.members.iter().map(weighted).sum::<f64>() / rate
        };
        let (flows, reach, load) = (&self.problem.flows, state.reach(queue).max(1.0), state.load(queue));
        let log_latency = |member: usize| (flows[member].latency[0] + flows[member].latency[1] + state.waiting).ln();
        let mean_log = mean(&log_latency);
        let pipe = state.capacity * mean(&|member| flows[member].latency[0] + flows[member].latency[1]);
        let filled = mean(&|member| self.flows[member].responsive * state.loss / self.flows[member].loss.max(1e-300))
            * rate
            / state.connections.max(1e-300);
        let connections = state.members.iter().map(|&(member, _)| flows[member].connections).sum::<f64>()
            / queue.presence.max(1e-300);
        let (whole_load, inflow) = (load + state.connections / state.capacity, ramp(queue.inflow, 1.0, AMPLE_INFLOW));
        let passing_load = whole_load.min(HIGHEST_PASSING_LOAD) * state.connections / (whole_load * state.capacity);
        let passing = inflow * PASSING_BATCH * SEGMENT_BITS * passing_load
            / (2.0 * (1.0 - whole_load.min(HIGHEST_PASSING_LOAD)))
            + 1e-100;
        let passing = passing * slow_start::truncated(passing, queue.burst, reach).0 * state.seconds_per_bit(queue);
        let (longest, fill) =
            (state.room(queue) * state.seconds_per_bit(queue), (state.waiting * state.capacity / reach).min(1.0));
        let is_standing = ramp(state.waiting * state.capacity / SEGMENT_BITS, 0.0, 2.0).max(filled);
        let lesser = |bursts: f64| (1.0 - fill) * bursts + (1.0 - is_standing) * passing + queue.plain_waiting;
        let waiting = [
            state.waiting + lesser(state.burst_waiting[1]),
            queue.presence * state.waiting + lesser(state.burst_waiting[0]),
        ];
        let backlog = state.batches.backlog(state.capacity, load.min(HIGHEST_LOAD))[1] + 1e-100;
        let seen_over_time = (state.burst_waiting[0] + 1e-100) / (state.burst_waiting[1] + 1e-100);
        let least_loss = (1.0 - 1.0 / load).max(0.0);
        let swing = state.sawtooth.fall.min(reach) * state.seconds_per_bit(queue);
        let busy = whole_load.min(1.0) * (-queue.burst / backlog.max(SEGMENT_BITS)).exp();
        let (transfers, red) = (state.transfers / rate, state.red(queue));
        let by_transfers = |sum: f64| sum / state.batches.rate.max(1e-300);
        let link_capacity =
            if let Server::Link(link, _) = queue.server { self.problem.links[link].capacity } else { state.capacity };
        let features = QueueFeatures {
            filled,
            connection_share: 1.0 - transfers,
            connections: filled * log(connections),
            window: filled * log((pipe + state.waiting * state.capacity) / SEGMENT_BITS / connections.max(1.0) / 15.0),
            fall_over_reach: filled * log(state.sawtooth.fall / reach),
            utilization: 5.0 * (1.0 - state.sawtooth.utilization),
            passing_load: (1.0 - is_standing) * (state.connections / state.capacity).min(1.0),
            round_trip_spread: 2.0 * squash(mean(&|member| (log_latency(member) - mean_log).powi(2)).sqrt()),
            round_trip: log(mean_log.exp() / 0.06),
            cubic_share: mean(&|member| f64::from(flows[member].tcp.control == CongestionControl::Cubic)),
            loss: (state.total_loss(queue) / 1e-4).ln_1p() / 4.0,
            fill,
            reach_over_pipe: log(reach / pipe),
            reach_in_segments: log(reach / SEGMENT_BITS / 80.0),
            burst_over_reach: 2.0 * squash(3.0 * queue.burst / reach),
            drops_by_size: f64::from(state.typical_size(queue).is_some()),
            is_unlimited: f64::from(reach.is_infinite()),
            is_policer: f64::from(matches!(queue.server, Server::Policer(_))),
            red: red.map_or(0.0, |[min, ..]| ramp(min / state.room(queue), 1.0, 0.5)),
            red_level: red.map_or(0.0, |[min, max, most]| {
                squash(state.total_loss(queue) / most.max(1e-9) * (max - min) / min.max(1.0))
            }),
            open_loop_share: 2.0 * (queue.open_loop / state.capacity).min(1.0),
            small_packets: 1.0 - squash(state.packet_bits / SEGMENT_BITS) * 2.0,
            link_share: state.capacity / link_capacity,
            inflow: inflow + 1.0 - squash(queue.inflow / 4.0),
            load: 2.0 * load.min(1.0),
            slack: -log((1.0 - load).max(0.02) / 0.5),
            transfer_load: 2.0 * (state.transfers / state.capacity).min(1.0),
            segments: transfers * log(by_transfers(state.batches.log_segments).exp() / 40.0),
            transfer_scv: transfers * 2.0 * squash(by_transfers(state.batches.scv)),
            transfer_over_pipe: transfers * log(by_transfers(state.batches.log_segments).exp() * SEGMENT_BITS / pipe),
            backlog_over_reach: transfers * log(backlog / reach),
            own_batch: transfers * 2.0 * by_transfers(state.batches.own) / backlog,
            burst_over_backlog: transfers * 2.0 * squash(queue.burst / backlog),
        };
        let is_endless = reach.is_infinite()
            && state.waiting > 0.0
            && state.members.iter().any(|&(member, _)| {
                flows[member].connections > 0.0
                    && flows[member].tcp.window.is_none()
                    && self.flows[member].responsive < 0.5
            });
        let familiarity = ramp(queue.open_loop / state.capacity, FITTED_OPEN_LOOP.1, FITTED_OPEN_LOOP.0)
            * ramp(by_transfers(state.batches.log_segments).exp(), FITTED_SEGMENTS.1, FITTED_SEGMENTS.0);
        let is_starved = state.capacity < STARVED * link_capacity;
        let full = red.map_or(reach, |[_, max, _]| max.min(reach)) * state.seconds_per_bit(queue);
        let left = (state.capacity - queue.open_loop - state.acknowledgements).max(1e-300);
        let influence = waiting.map(|waiting| {
            let caused = 1.0 - queue.plain_waiting.min(waiting * FULL) / waiting.max(1e-300);
            let by_mean = ramp(rate / left, 0.0, TELLING_LOAD).max(ramp(caused, 0.0, TELLING_WAIT));
            (by_mean * ramp(queue.inflow * link_capacity / left, TELLING_PEAK.0, TELLING_PEAK.1)).max(is_standing)
        });
        Some(QueueDraft {
            influence,
            typical_size: state.typical_size(queue),
            familiarity,
            is_tiny: reach + queue.burst < TINY * SEGMENT_BITS,
            waiting,
            loss: [
                state.total_loss(queue),
                queue.open_loop_loss + queue.presence * state.loss + seen_over_time * state.burst_loss,
            ]
            .map(|loss| loss.clamp(least_loss, FULL)),
            deviation: (swing * swing / 12.0 + lesser(state.burst_waiting[1]).powi(2)).sqrt(),
            busy: busy + (1.0 - busy) * is_standing * queue.presence * state.sawtooth.backlogged,
            longest,
            least_loss,
            features,
            // Windows at their caps make a standing queue, which the analysis has exactly.
            gate: (filled + 1.0 - is_standing).min(1.0)
                * ramp(load, 1.05, 0.95)
                * familiarity
                * (1.0 - transfers * ramp(reach / link_capacity, FITTED_BUFFER.0, FITTED_BUFFER.1)),
            is_overloaded: load >= FULL
                && state.transfers > 0.0
                && (queue.inflow > 1.0 || queue.open_loop > 0.0 || state.capacity < link_capacity)
                || is_endless
                || is_starved,
            when_full: Cumulants { mean: if is_starved { f64::INFINITY } else { full }, ..Cumulants::default() },
            round_trips: self.spread(index, |member| Some(self.flows[member].round_trip)),
            connection_rates: self.spread(index, |member| self.connection_rate(member)),
        })
    }
}
