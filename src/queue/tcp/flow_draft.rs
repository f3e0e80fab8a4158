//! The analysis's throughput or transfer time for each flow, with the features by which the correction tells them apart.

use foldhash::HashMap;

use super::analysis::{Analysis, QueueState};
use super::problem::{Hop, Queue, Server};
use super::queue_draft::{QueueDraft, QueueFeatures, log};
use super::response;
use super::slow_start::{self, POINTS, Path};
use crate::numeric::{ramp, squash};
use crate::queue::auto::correction::named_features;
use crate::spec::CongestionControl;

// None depends on how connections or transfers are grouped into flows.
named_features! {
    FlowFeatures {
        is_transfer,
        is_cubic,
        own_window,
        relative_round_trip,
        relative_rate,
        /// The parts of its main queue's traffic with such a round trip, and with such a rate to a connection.
        share_by_round_trip,
        share_by_rate,
        /// The part of its losses that end in a timeout.
        timeouts,
        /// The part of its loss and waiting that its main queue causes.
        main_part,
        own_segments,
        own_scv,
        expected_losses,
        waiting_part,
        sending_part,
    }
}

pub(crate) struct FlowDraft {
    /// The rate of connections, or the time of a transfer.
    pub figure: f64,
    /// The time of a transfer on an idle path, below which no correction goes.
    pub least: f64,
    /// Its own, and then those of its main queue.
    pub features: [f64; FLOW_FEATURES],
    pub gate: f64,
}

pub(crate) const FLOW_FEATURES: usize = FlowFeatures::NAMES.len() + QueueFeatures::NAMES.len();

impl Analysis<'_> {
    /// `sizes` keeps those that stand for each scv of transfers.
    pub fn flow_draft(
        &self,
        index: usize,
        queues: &[Option<QueueDraft>],
        sizes: &mut HashMap<u64, [f64; POINTS]>,
    ) -> Option<FlowDraft> {
        let (flow, state) = (&self.problem.flows[index], &self.flows[index]);
        let harm = |hop: &Hop| {
            let (ours, queue) = (&self.queues[hop.queue], &self.problem.queues[hop.queue]);
            let sending = flow.segment() / self.left(hop.queue) / state.round_trip;
            hop.share
                * (ours.total_loss(queue) / (state.loss + 1e-6)
                    + ours.total_waiting(queue) / state.round_trip
                    + sending)
        };
        let main = flow.there.iter().max_by(|a, b| harm(a).total_cmp(&harm(b)))?;
        let (window, waiting) = (
            response::window(&flow.tcp, state.loss, state.round_trip),
            state.round_trip - flow.latency[0] - flow.latency[1],
        );
        let main_draft = queues[main.queue].as_ref();
        let of_connection = main_draft.map(|main| main.connection_rates).zip(self.connection_rate(index));
        let mut own = FlowFeatures {
            is_transfer: 0.0,
            is_cubic: f64::from(flow.tcp.control == CongestionControl::Cubic),
            own_window: log(window.min(1e3) / 15.0),
            relative_round_trip: main_draft.map_or(0.0, |main| 2.0 * log(main.round_trips.relative(state.round_trip))),
            main_part: harm(main) / flow.there.iter().map(harm).sum::<f64>(),
            relative_rate: of_connection.map_or(0.0, |(rates, own)| 2.0 * log(rates.relative(own))),
            share_by_round_trip: main_draft.map_or(0.0, |main| 2.0 * main.round_trips.share_like(state.round_trip)),
            share_by_rate: of_connection.map_or(0.0, |(rates, own)| 2.0 * rates.share_like(own)),
            timeouts: 2.0 * squash(30.0 * state.loss / window),
            own_segments: 0.0,
            own_scv: 0.0,
            expected_losses: 0.0,
            waiting_part: 2.0 * waiting / state.round_trip,
            sending_part: 0.0,
        };
        let (mut figure, mut least, mut gate) = (state.rate, 0.0, state.responsive);
        if let Some(transfer) = flow.tcp.transfer {
            let slowest = flow.there.iter().map(|hop| hop.expansion / self.left(hop.queue)).fold(0.0, f64::max);
            let one_way = flow.latency[0] + self.along(&flow.there, QueueState::total_waiting);
            // A transfer's wait for its own segments is in their time already.
            let own_wait = |state: &QueueState, _: &_| state.burst_waiting[1] - state.burst_waiting[0];
            let own_wait = self.along(&flow.there, own_wait).min(one_way - flow.latency[0]);
            let bucket = match self.problem.queues[main.queue] {
                Queue { server: Server::Policer(_), .. } => {
                    self.queues[main.queue].room(&self.problem.queues[main.queue])
                }
                Queue { burst, .. } => burst,
            } / flow.segment();
            // The next narrowest queue still sets the pace of what the bucket lets through.
            let others = flow.there.iter().filter(|hop| hop.queue != main.queue);
            let transmission = others
                .map(|hop| flow.segment() * hop.expansion / self.queues[hop.queue].capacity)
                .fold(flow.transmission, f64::max);
            let ours = &self.queues[main.queue];
            let slack = 1.0 - ours.load(&self.problem.queues[main.queue]) - ours.connections / ours.capacity;
            let path = Path {
                tokens: bucket * slack.max(0.0),
                transmission,
                round_trip: state.round_trip - own_wait,
                one_way: one_way - own_wait,
                loss: state.loss.min(1.0),
                segment_time: flow.segment() * slowest,
                window,
            };
            let points = sizes.entry(transfer.scv.to_bits()).or_insert_with(|| slow_start::sizes(transfer.scv));
            let segments = flow.tcp.segments(transfer);
            let mean_time = |path: &Path| {
                let of =
                    |size: f64| if transfer.scv == 0.0 { segments } else { (size * (segments - 0.5) + 0.5).max(1.0) };
                let points = &points[..if transfer.scv == 0.0 { 1 } else { POINTS }];
                points.iter().map(|&size| path.transfer_time(&flow.tcp, of(size))).sum::<f64>() / points.len() as f64
            };
            let idle = Path {
                round_trip: flow.latency[0] + flow.latency[1],
                one_way: flow.latency[0],
                loss: 0.0,
                segment_time: flow.segment() / self.bottleneck(flow),
                tokens: bucket,
                transmission,
                window: f64::INFINITY,
            };
            (figure, least) = (mean_time(&path), mean_time(&idle));
            own = FlowFeatures {
                is_transfer: 1.0,
                own_segments: log(segments / 40.0),
                own_scv: 2.0 * squash(transfer.scv),
                expected_losses: 2.0 * squash(state.loss * segments),
                sending_part: 2.0 * segments * path.segment_time / figure,
                ..own
            };
            gate = ramp(
                main_draft.map_or(0.0, |main| main.features.load + main.features.filled) + own.expected_losses,
                0.0,
                0.15,
            );
        }
        let of_queue = main_draft.map_or([0.0; QueueFeatures::NAMES.len()], |main| main.features.values());
        let mut features = own.values().into_iter().chain(of_queue);
        Some(FlowDraft {
            figure,
            features: std::array::from_fn(|_| features.next().unwrap_or_default()),
            least,
            gate: gate * main_draft.map_or(0.0, |main| main.familiarity),
        })
    }
}
