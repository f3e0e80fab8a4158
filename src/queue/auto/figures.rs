//! The analytic figures of one queue, from the service that it gets.

use super::analysis::Analysis;
use super::bursts::{self, Burstiness};
use super::mg1::{Backlog, Mg1};
use super::periodic::Smoothing;
use super::queue::{Queue, Residual};
use super::sharing::Service;
use super::{finite_buffer, priority, red, wfq};
use crate::numeric::{blend, soft_min};
use crate::queue::{Bin, Cumulants, FULL};
use crate::spec::Scheduler;

/// Keeps a residual from vanishing, which would leave the queue without a time scale.
const LEAST_SMOOTHED: f64 = 1e-6;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Detail {
    /// Enough for the loss that other queues should expect.
    Rough,
    /// The same, with RED in one dimension and not as a plain buffer.
    Sketch,
    Whole,
}

pub(super) struct QueueFigures {
    pub service: Service,
    /// Of all its packets.
    pub backlog: Backlog,
    /// The same as if there were no bursts.
    pub poisson_backlog: Backlog,
    /// For each type of its traffic; empty if they fare alike.
    pub by_traffic: Vec<TrafficFigures>,
    /// The mean waiting if arrivals were Poisson, the buffer unlimited and nothing queued upstream.
    pub poisson_waiting: f64,
    /// The means of the waits for the backlog of higher priority and for a blocking packet.
    pub behind_higher: f64,
    pub blocked: f64,
    /// The loss behind single blocking packets.
    pub overflow: f64,
    /// The part of its own backlog that even gaps take away.
    pub smoothing: f64,
    pub bursts: Burstiness,
    /// How far RED, from 0 to 1, decides the figures.
    pub red_strength: f64,
}

#[derive(Clone)]
pub(super) struct TrafficFigures {
    pub waiting: Cumulants,
    pub loss: f64,
    pub histogram: Vec<Bin>,
}

impl QueueFigures {
    pub fn new(analysis: &Analysis, index: usize, service: Service, detail: Detail) -> Self {
        let (queue, capacity) = (&analysis.queues[index], service.capacity);
        let mut estimate = Self {
            service,
            backlog: Backlog::overloaded(1.0),
            poisson_backlog: Backlog::overloaded(1.0),
            by_traffic: Vec::new(),
            poisson_waiting: f64::INFINITY,
            behind_higher: 0.0,
            blocked: 0.0,
            overflow: 0.0,
            smoothing: 0.0,
            bursts: Burstiness::default(),
            red_strength: 0.0,
        };
        if capacity < 1.0 - FULL {
            return estimate;
        }
        let parts = Parts::new(analysis, queue, &estimate.service);
        let mut mg1 = parts.mg1;
        if detail == Detail::Rough {
            mg1.room = red::as_tail_drop(queue, mg1.room);
        }
        let mut backlog = mg1.backlog();
        if detail == Detail::Sketch && queue.has_aqm() {
            red::apply(queue, &mg1, &mut backlog, detail);
        }
        backlog.loss = blend(backlog.loss, (1.0 - 1.0 / mg1.load).max(0.0), parts.never_overflows);
        let overflow = finite_buffer::overflow_while_blocked(queue, &estimate.service);
        (backlog.loss, backlog.truncation) = (backlog.loss.max(overflow), backlog.truncation.max(overflow));
        estimate.poisson_waiting = parts.poisson_waiting;
        if detail == Detail::Whole {
            let red = queue.has_aqm().then(|| red::apply(queue, &mg1, &mut backlog, detail)).flatten();
            if backlog.waiting.mean.is_finite() {
                backlog.waiting = parts.reshaped(&backlog);
                estimate.by_traffic = parts.by_traffic(analysis, &backlog, red.as_ref());
                let mg1 = Mg1 { room: red::as_tail_drop(queue, mg1.room), ..mg1 };
                estimate.bursts =
                    bursts::apply(analysis, queue, &estimate.service, &mg1, &backlog, &mut estimate.by_traffic);
                estimate.by_traffic.iter_mut().for_each(|traffic| parts.complete_all(traffic));
                backlog.waiting = parts.complete(backlog.waiting);
            }
            estimate.red_strength = red.map_or(0.0, |red| red.strength);
            (estimate.behind_higher, estimate.blocked, estimate.overflow) =
                (parts.behind_higher, parts.blocked, overflow);
            estimate.smoothing = parts.smoothing.map_or(0.0, |smoothing| 1.0 - smoothing.factor);
        }
        (estimate.backlog, estimate.poisson_backlog) = (backlog, backlog);
        estimate.gather(queue);
        estimate
    }

    /// Makes the queue's figures those of its traffic together.
    fn gather(&mut self, queue: &Queue) {
        let (mut packets, mut bits) = (0.0, 0.0);
        for (traffic, own) in queue.traffic.iter().zip(&self.by_traffic) {
            let delivered = traffic.packet_rate() * (1.0 - own.loss);
            (packets, bits) = (packets + delivered, bits + traffic.rate);
            self.backlog.waiting = self.backlog.waiting.mixed(own.waiting, delivered / packets.max(1e-300));
            self.backlog.loss = blend(self.backlog.loss, own.loss, traffic.rate / bits);
        }
        self.backlog.truncation = self.backlog.truncation.max(self.bursts.truncation);
    }

    pub fn scale(&mut self, factor: f64) {
        for waiting in [&mut self.backlog.waiting, &mut self.poisson_backlog.waiting] {
            *waiting = waiting.scaled(factor);
        }
        for traffic in &mut self.by_traffic {
            traffic.waiting = traffic.waiting.scaled(factor);
            traffic.histogram.iter_mut().for_each(|bin| bin.waiting = bin.waiting.scaled(factor));
        }
    }
}

/// What a queue's waiting is made of.
struct Parts<'a> {
    queue: &'a Queue<'a>,
    mg1: Mg1,
    capacity: f64,
    smoothing: Option<Smoothing>,
    /// How far the buffer holds all that periodic sources can queue.
    never_overflows: f64,
    /// The factor by which links upstream shorten waiting.
    upstream: f64,
    /// The others' work that is done while a packet is first in line.
    first_in_line: Cumulants,
    head_start: f64,
    /// The waiting without rivals of its own rank.
    unshared_waiting: f64,
    poisson_waiting: f64,
    behind_higher: f64,
    blocked: f64,
}

impl<'a> Parts<'a> {
    fn new(analysis: &Analysis, queue: &'a Queue<'a>, service: &Service) -> Self {
        let (capacity, upstream, load) =
            (service.capacity, queue.upstream.waiting_factor(), queue.load / service.capacity);
        let own = queue.residual.met_over(queue.load);
        let smoothing = queue.regularity.smoothing(queue.residual.0[0], load, capacity, queue.most_work() / own.mean);
        let own_factor = (upstream * (1.0 - queue.regulation) * smoothing.map_or(1.0, |smoothing| smoothing.factor))
            .max(LEAST_SMOOTHED);

        // Buffers limit the backlog of higher priority, and even gaps shorten it.
        let unlimited = service.higher.0[0] / capacity;
        let limited = soft_min(unlimited, service.higher_limit);
        let both_loads = service.higher_load + (1.0 - service.higher_load) * load.min(1.0 / load);
        let smoothed = service.higher_regularity.smoothing(service.higher.0[0], both_loads, 1.0, f64::INFINITY);
        let shrink = if unlimited > 0.0 { limited / unlimited } else { 1.0 }
            * smoothed.map_or(1.0, |smoothing| smoothing.factor);
        let mut higher = Residual::default();
        higher.add(&service.higher, 1.0, shrink);
        let (completion, found) =
            (priority::completion_time(higher, capacity), priority::backlog(higher, capacity).scaled(upstream));

        let unshared = (1.0 - service.higher_load).max(capacity);
        let blocked = priority::completion_time(higher, unshared)
            .compounded(service.blocking.met_over(service.blocking_load + analysis.idle));
        let is_fluid = analysis.link.scheduler == Scheduler::Gps && queue.weight > 0.0;
        let stretch = Cumulants { mean: service.stretch, ..if is_fluid { completion } else { Cumulants::default() } };
        let first_in_line = stretch.compounded(queue.service);
        // A full buffer in bits holds the same work whatever the sizes of its packets.
        let counted_service = Cumulants {
            variance: if queue.is_limited_in_bits { 0.0 } else { queue.service.variance },
            ..queue.service
        };
        // Even gaps guard the buffer only as far as the queue's own packets, and not the others', fill it.
        let own_part = own.mean * own_factor / (own.mean * own_factor + found.mean);
        let unblocked = own_part * own.mean / (own.mean + blocked.mean);
        let mg1 = Mg1 {
            load,
            service: queue.service.mean / capacity,
            residual: completion.compounded(own.scaled(own_factor) + found),
            latency: completion.compounded(found) + (blocked + service.turn).repeated(upstream),
            room: queue.room * smoothing.map_or(1.0, |smoothing| blend(1.0, smoothing.room_factor, unblocked)),
            spacing: own_part * (1.0 / own_factor - 1.0).max(0.0),
            guard: smoothing.map_or(1.0, |smoothing| blend(1.0, smoothing.short_room_factor, own_part)),
            drain_variance: completion.compounded(counted_service).variance,
        };

        let latency = blocked.mean + service.turn.mean;
        let queueing =
            if load < FULL { (unlimited + own.mean * load) / (capacity * (1.0 - load)) } else { f64::INFINITY };
        let unshared_waiting =
            latency + (service.higher.0[0] + queue.residual.0[0]) / (unshared * (unshared - queue.load).max(1e-9));
        let head_start = service.head_start / unshared;
        Self {
            queue,
            mg1,
            capacity,
            smoothing,
            never_overflows: unblocked * queue.regularity.fits(queue.residual.0[0], queue.load, queue.room),
            upstream,
            first_in_line: first_in_line.repeated(upstream.min(1.0)),
            head_start,
            unshared_waiting: unshared_waiting * blend(upstream, own_factor, queue.load.min(1.0)),
            poisson_waiting: wfq::with_head_start(
                latency + first_in_line.mean + queueing,
                unshared_waiting,
                head_start,
            ),
            behind_higher: limited / capacity,
            blocked: blocked.mean,
        }
    }

    /// The waiting with the spread that even gaps give it, as far as no buffer sets that.
    fn reshaped(&self, backlog: &Backlog) -> Cumulants {
        let Some(smoothing) = self.smoothing.filter(|_| self.mg1.load < 1.0) else { return backlog.waiting };
        let residual = self.queue.residual.met_over(self.queue.load).scaled(self.upstream / self.capacity);
        let waiting =
            backlog.waiting + smoothing.shape_beyond_geometric(residual).repeated((1.0 - backlog.truncation).powi(8));
        Cumulants { variance: waiting.variance.max(0.0), ..waiting }
    }

    /// Tells types apart by RED's rules, and by the own backlog that a periodic source's packets never meet.
    fn by_traffic(&self, analysis: &Analysis, backlog: &Backlog, red: Option<&red::Effect>) -> Vec<TrafficFigures> {
        if self.smoothing.is_none() && red.is_none() {
            return Vec::new();
        }
        let (link, own_backlog) = (analysis.link, (backlog.waiting.mean - self.mg1.latency.mean).max(0.0));
        let of_member = |(member, class)| {
            link.traffic_of(class).iter().map(move |traffic| {
                let deficit = self.smoothing.map_or(0.0, |smoothing| smoothing.own_deficit(traffic, link.capacity));
                let deficit = (deficit * self.upstream * self.queue.load_factor / self.capacity).min(own_backlog);
                let kept = if deficit > 0.0 { 1.0 - deficit / backlog.waiting.mean } else { 1.0 };
                // Fewer packets wait, and those for less long.
                let waiting = Cumulants::default().mixed(backlog.waiting.scaled(kept.sqrt()), kept.sqrt());
                let loss: f64 = red.map_or(backlog.loss, |red| red.losses[member]);
                TrafficFigures { waiting, loss, histogram: Vec::new() }
            })
        };
        self.queue.members.iter().enumerate().flat_map(of_member).collect()
    }

    /// Adds what happens to a packet once it is first in line.
    fn complete(&self, queued: Cumulants) -> Cumulants {
        let waiting = queued + self.first_in_line;
        match wfq::with_head_start(waiting.mean, self.unshared_waiting, self.head_start) {
            shortened if shortened < waiting.mean => waiting.scaled(shortened / waiting.mean),
            _ => waiting,
        }
    }

    fn complete_all(&self, traffic: &mut TrafficFigures) {
        traffic.waiting = self.complete(traffic.waiting);
        traffic.histogram.iter_mut().for_each(|bin| bin.waiting = self.complete(bin.waiting));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::{ArrivalLaw, Place};
    use crate::queue::LinkLoad;

    #[test]
    fn periodic_calls_under_priority_wait_for_each_other_and_for_one_other_packet() {
        let classes = [
            (Place::Priority(0), ArrivalLaw::Renewal(0.0), 2.0, 0.5, 1.0),
            (Place::Priority(1), ArrivalLaw::Poisson, 1.0, 1e-12, 1.0),
        ];
        let link = LinkLoad::of_sources(Scheduler::Priority, &classes);
        // The other call is being sent for a quarter of the time.
        assert!((Analysis::new(&link).estimates[0].backlog.waiting.mean - 0.125).abs() < 1e-9);
    }
}
