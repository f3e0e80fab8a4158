//! Where the model of TCP is in doubt, and how far off it can be elsewhere.
//!
//! Errors are logarithms of factors. They are wide enough that few wrong verdicts are not in doubt, and
//! `docs/accuracy.md` counts those.

use super::problem::{Claim, Hop, Link, Path, Server};
use super::state::State;
use crate::doubt::{Doubt, Doubts, LinkError};
use crate::evaluate::{Crossing, PathDelays};
use crate::network::tcp::INITIAL_WINDOW;
use crate::network::{ClassId, Interface, Length, SizeLaw};
use crate::numeric::{blend, ratio};
use crate::queue::{ClassLoad, Delay, LinkLoad, LinkSolution};

/// Of a wait behind connections, and of one behind transfers.
const STANDING_ERROR: f64 = 0.25;
const BURST_ERROR: f64 = 0.45;
const LOSS_ERROR: f64 = 1.0;
const UNSEEN_LOSS: f64 = 3e-4;
/// A percentile is off by this much, and as far as it moves when the chance of a long wait is off: between these levels.
const LEAST_TAIL_ERROR: f64 = 0.2;
const TAIL_LEVELS: [f64; 2] = [98.2, 99.45];
const MOST_TAIL_ERROR: f64 = 1.5;
/// A class that sends more than so many times its share beside TCP waits for whole spells to end, whose tail is little
/// known. Its errors grow by this much of the logarithm of that excess, with a share of at least this part of the link.
const USUAL_EXCESS: f64 = 3.0;
const EXCESS_ERROR: f64 = 0.4;
const LEAST_SHARE: f64 = 0.002;
/// What bunched acknowledgements add to any error, for each part of the round trip that they wait.
const COMPRESSION_ERROR: f64 = 0.4;

/// Of a transfer's time in its rounds on an idle path, in its waits behind others, and in its losses.
const ROUNDS_ERROR: f64 = 0.15;
const SHARING_ERROR: f64 = 0.45;
const RECOVERY_ERROR: f64 = 0.8;
/// Of the throughput of connections that have a queue to themselves, and of those that have next to none of it.
const ALONE_ERROR: f64 = 0.12;
const RIVALRY_ERROR: f64 = 0.5;

/// Beyond this loss most windows end in a timeout.
const HEAVY_LOSS: f64 = 0.15;
/// A buffer is shallow below this part of the pipe, if the swing of the connections in it is above this part of it.
const SHALLOW_BUFFER: f64 = 0.35;
const SHALLOW_SWING: f64 = 0.3;
/// Windows that swing by this part of the round trip build a queue of their own wherever they do not fit.
const NOTABLE_SWING: f64 = 0.1;
/// With fewer connections to a path on average, the chance that it has none is above 2%.
const FEW_CONNECTIONS: f64 = 4.0;
/// The loads of transfers between which a small error in their share decides their time, or whether they pile up.
const NEARLY_FULL: std::ops::Range<f64> = 0.9..1.1;
/// The part of what open-loop traffic leaves from which acknowledgements crowd a queue, and the part of a link from which TCP holds lower classes up.
const CROWDING_ACKS: f64 = 0.25;
const OUTRANKING_LOAD: f64 = 0.05;

/// Acknowledgements that wait for this part of the round trip set the pace of their segments.
const BUNCHING_WAIT: f64 = 0.8;
/// A bucket is large if it lasts so many round trips. From this load on, transfers empty it now and then.
const LARGE_BUCKET: f64 = 10.0;
const BUCKET_DRAINING_LOAD: f64 = 0.4;
/// Timeouts set the pace of transfers that spend this part of their time on losses.
const MOSTLY_IN_LOSSES: f64 = 0.75;

/// The parts of a transfer's time.
pub(super) struct TransferTime {
    pub on_an_idle_path: f64,
    pub behind_others: f64,
    pub in_losses: f64,
}

impl TransferTime {
    pub fn total(&self) -> f64 {
        self.on_an_idle_path + self.behind_others + self.in_losses
    }

    pub fn doubts(&self) -> Doubts {
        Doubt::HeavyLoss.when(self.in_losses > MOSTLY_IN_LOSSES * self.total())
    }

    pub fn error(&self) -> f64 {
        (ROUNDS_ERROR * self.on_an_idle_path + SHARING_ERROR * self.behind_others + RECOVERY_ERROR * self.in_losses)
            / self.total()
    }
}

/// How far the 99th percentile of this wait can be off.
fn tail_error(interface: &Interface, delay: &Delay) -> f64 {
    // A packet of one bit on a line without propagation has no delay but its wait.
    let (interface, size) =
        (Interface { propagation: 0.0, overhead: 0.0, ..*interface }, SizeLaw::with_moments(1.0, 0.0));
    if !(delay.waiting.mean > 0.0 && delay.waiting.mean.is_finite()) {
        return LEAST_TAIL_ERROR;
    }
    let mut delays = PathDelays::default();
    delays.add(1.0, &[Crossing::new(&interface, &size.moments, delay)]);
    let waits = delays.percentiles(&size, &TAIL_LEVELS);
    (LEAST_TAIL_ERROR + (waits[1] / waits[0]).ln()).min(MOST_TAIL_ERROR)
}

impl State<'_> {
    /// Those of every packet in a queue.
    pub fn queue_doubts(&self, index: usize) -> Doubts {
        let (queue, state) = self.queue(index);
        let (standing, holds) = (&state.standing, state.room_bits(queue) + queue.burst);
        let has_segments = queue.members.iter().any(|member| self.problem.hop(member).is_data);
        let loses = standing.loss > 0.0 || state.backlog.bystanders.loss > UNSEEN_LOSS;
        let holds_seconds = holds / state.shares.mean;
        let is_shallow = standing.loss > 0.0
            && standing.early < 0.5
            && holds_seconds < SHALLOW_BUFFER * standing.swing.round_trip
            && standing.swing.fall > SHALLOW_SWING * holds_seconds;
        Doubt::TinyBuffer.when(has_segments && loses && self.longest_burst(index) < INITIAL_WINDOW)
            | Doubt::TwoBottlenecks.when(self.is_second_bottleneck(index))
            | Doubt::ShallowBuffer.when(is_shallow)
            | Doubt::NearlyFull.when(has_segments && NEARLY_FULL.contains(&state.transfer_load(queue)))
            | Doubt::CrowdedAcks.when(self.is_crowded_by_acks(index))
            | Doubt::BunchedAcks.when(self.compression(index) > BUNCHING_WAIT)
            | Doubt::LargeBucket.when(self.has_a_large_bucket(index))
            | Doubt::FewConnections.when(standing.wait > 0.0 && queue.presence < -(-FEW_CONNECTIONS).exp_m1())
    }

    fn is_crowded_by_acks(&self, index: usize) -> bool {
        let (queue, state) = self.queue(index);
        state.acknowledgements > CROWDING_ACKS * (state.shares.mean - queue.cross.rate).max(0.0)
    }

    fn has_a_large_bucket(&self, index: usize) -> bool {
        let (queue, state) = self.queue(index);
        let lasts = queue.burst / state.shares.busy;
        state.transfer_load(queue) > BUCKET_DRAINING_LOAD && lasts > LARGE_BUCKET * self.round_trip_around(index)
    }

    /// Whether the bursts of open-loop sources make a path's wait vary by more than its round trip.
    fn meets_long_bursts(&self, path: &Path) -> bool {
        let in_bursts = |hop: &Hop| {
            let probe = &self.problem.queues[hop.queue].cross.probe;
            if probe.histogram.is_some() { probe.waiting.variance.sqrt() } else { 0.0 }
        };
        path.there().iter().map(in_bursts).sum::<f64>() > path.idle_round_trip
    }

    /// The segments that a queue takes at once before it drops them all. A busy shaper has no tokens to add to them.
    fn longest_burst(&self, index: usize) -> f64 {
        let (queue, state) = self.queue(index);
        let early =
            queue.aqm.as_ref().map_or(f64::INFINITY, |aqm| aqm.discipline().backlog_at(1.0, state.tcp_packet_bits));
        let segments = |length: Length| length.in_packets(state.tcp_packet_bits);
        match queue.server {
            Server::Policer { .. } => segments(Length::Bits(queue.burst)),
            Server::Scheduler { .. } => queue.buffer.map_or(early, |buffer| segments(buffer).min(early)),
        }
    }

    /// Whether connections that are cut elsewhere come so near to filling a queue that their larger windows do.
    fn is_second_bottleneck(&self, index: usize) -> bool {
        let (queue, state) = self.queue(index);
        let (standing, swing) = (&state.standing, &state.standing.swing);
        let unused = (1.0 - standing.fill) * swing.round_trip;
        let is_paced = self.peak_rate(index) <= state.elastic_capacity(queue);
        !is_paced
            && standing.loss == 0.0
            && swing.fall > unused.max(NOTABLE_SWING * swing.round_trip)
            && swing.fall > standing.wait
    }

    fn is_behind_tcp(&self, link: &Link, claim: usize) -> bool {
        let higher = link.claims.iter().filter(|other| other.outranks(&link.claims[claim]));
        link.claims.len() > 1 && higher.map(|other| self.tcp_rate(other)).sum::<f64>() > OUTRANKING_LOAD * link.capacity
    }

    /// For the packets in a queue that wait by this law.
    pub fn queue_error(&self, index: usize, interface: &Interface, delay: &Delay) -> LinkError {
        let (queue, state) = self.queue(index);
        let by_compression = COMPRESSION_ERROR * self.compression(index);
        let standing_part = ratio(queue.presence * state.standing.wait, delay.waiting.mean).min(1.0);
        let is_behind_tcp = match queue.server {
            Server::Scheduler { claim } => self.is_behind_tcp(&self.problem.links[queue.link], claim),
            Server::Policer { .. } => false,
        };
        LinkError {
            doubts: self.queues[index].doubts | Doubt::BehindTcp.when(is_behind_tcp),
            wait: blend(BURST_ERROR, STANDING_ERROR, standing_part) + by_compression,
            tail: tail_error(interface, delay) + by_compression / 2.0,
            loss: LOSS_ERROR + by_compression,
            unseen_loss: if delay.waiting.mean > state.full_wait(queue) / 100.0 { UNSEEN_LOSS } else { 0.0 },
        }
    }

    /// The largest part of its round trip that the acknowledgements of any of a queue's segments wait behind TCP.
    fn compression(&self, index: usize) -> f64 {
        let senders = self.problem.queues[index].members.iter().filter(|member| self.problem.hop(member).is_data);
        senders.map(|member| self.paths[member.path].wait_back / self.paths[member.path].round_trip).fold(0.0, f64::max)
    }

    /// For the open-loop traffic of a link. `alone` has its figures without TCP, and `solution` those with it.
    pub fn class_errors(
        &self,
        link: &Link,
        interface: &Interface,
        load: &LinkLoad,
        [alone, solution]: [&LinkSolution; 2],
    ) -> Vec<(ClassId, LinkError)> {
        let of_class = |class: &ClassLoad| {
            let main = load.streams_of(class).max_by(|&a, &b| load.streams[a].rate.total_cmp(&load.streams[b].rate))?;
            let delay = &solution.streams[main];
            let mut queues = link.queues.iter().filter(|&&index| self.problem.queues[index].holds(class.class));
            let doubts: Doubts = queues.clone().map(|&index| self.queues[index].doubts).collect();
            let with_tcp = match queues.find(|&&index| !self.problem.queues[index].is_policer()) {
                Some(&index) => self.queue_error(index, interface, delay),
                None => self.error_among_rivals(link, interface, class, delay),
            };
            // The error is TCP's as far as the wait is.
            let by_tcp = 1.0 - ratio(alone.streams[main].waiting.mean, delay.waiting.mean).min(1.0);
            let lost_by_tcp = 1.0 - ratio(alone.streams[main].packet_loss, delay.packet_loss).min(1.0);
            let without = alone.error(class.class);
            let error = LinkError {
                doubts: without.doubts | with_tcp.doubts | doubts,
                wait: blend(without.wait, with_tcp.wait, by_tcp),
                tail: blend(without.tail, with_tcp.tail, by_tcp),
                loss: blend(without.loss, with_tcp.loss, lost_by_tcp),
                unseen_loss: with_tcp.unseen_loss,
            };
            Some((class.class, error))
        };
        load.classes.iter().filter_map(of_class).collect()
    }

    fn error_among_rivals(&self, link: &Link, interface: &Interface, class: &ClassLoad, delay: &Delay) -> LinkError {
        let claim = class.class.index().min(link.claims.len() - 1);
        let room =
            class.buffer.map_or(f64::INFINITY, |buffer| buffer.in_packets(class.sizes.mean()) * class.sizes.mean());
        let rivals_at_full = |other: &Claim| if other.queue.is_some() { link.capacity } else { other.offered };
        let excess =
            ratio(link.claims[claim].offered, link.share(claim, rivals_at_full).max(LEAST_SHARE * link.capacity));
        let by_excess = EXCESS_ERROR * (excess / USUAL_EXCESS).ln().max(0.0);
        LinkError {
            doubts: Doubt::BehindTcp.when(self.is_behind_tcp(link, claim)),
            wait: BURST_ERROR + by_excess / 2.0,
            tail: tail_error(interface, delay) + by_excess,
            loss: LOSS_ERROR,
            unseen_loss: if delay.waiting.mean * link.capacity > room / 10.0 { UNSEEN_LOSS } else { 0.0 },
        }
    }

    /// Of what a path's connections deliver.
    pub fn throughput_error(&self, index: usize) -> f64 {
        let (path, own) = (&self.problem.paths[index], &self.paths[index]);
        let at_hop = |hop: &Hop| {
            let (queue, state) = self.queue(hop.queue);
            let others = 1.0 - ratio(own.sent * hop.load, state.connections).min(1.0);
            let unused = 1.0 - state.standing.sawtooth.utilization;
            let beside_transfers = state.transfer_load(queue).min(1.0);
            ratio(self.at(hop).cuts, own.cuts) * (RIVALRY_ERROR * (others + beside_transfers) + unused)
        };
        let by_losses: f64 = path.there().iter().map(at_hop).sum();
        ALONE_ERROR
            + self.responsiveness(index).max(0.5) * by_losses
            + COMPRESSION_ERROR * own.wait_back / own.round_trip
    }

    /// Those of its own, and those of the queues that it crosses both ways.
    pub fn path_doubts(&self, index: usize) -> Doubts {
        let path = &self.problem.paths[index];
        let crowded = |hop: &Hop| Doubt::CrowdedAcks.when(self.is_crowded_by_acks(hop.queue));
        path.there()
            .iter()
            .map(|hop| self.queues[hop.queue].doubts)
            .chain(path.back().iter().map(crowded))
            .collect::<Doubts>()
            | Doubt::HeavyLoss.when(self.paths[index].delivered < 1.0 - HEAVY_LOSS)
            | Doubt::LongBursts.when(self.meets_long_bursts(path))
            | Doubt::FewConnections.when(self.has_few_connections(path))
    }

    /// Whether it matters that a flow's connections may all miss one of its lines.
    fn has_few_connections(&self, path: &Path) -> bool {
        let is_rare = |hop: &Hop| {
            let lines = self.problem.links[self.problem.queues[hop.queue].link].lines;
            (path.share < crate::queue::FULL || lines > 1.0 && self.queues[hop.queue].standing.wait > 0.0)
                && path.connections / lines < FEW_CONNECTIONS
        };
        path.is_bulk() && path.there().iter().any(is_rare)
    }
}
