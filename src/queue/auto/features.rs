//! The numbers by which the fitted correction knows a queue. All are free of units, bounded and continuous.

use super::analysis::Analysis;
use crate::network::Place;
use crate::spec::Scheduler;

pub(crate) const FEATURES: usize = 55;

/// Each kind of queue has its own fitted constants.
pub(crate) const KINDS: [&str; 6] = ["fifo", "priority", "gps", "wfq", "virtual-clock", "drr"];

pub(crate) struct Situation {
    /// An index into [`KINDS`].
    pub kind: usize,
    pub features: [f64; FEATURES],
    /// How much of the correction applies: 0 where the analysis is a closed form, and soon 1 away from there.
    pub gate: f64,
    /// The same, counting only what breaks the conservation law.
    pub gate_without_rivalry: f64,
}

/// From 0..∞ to 0..1.
pub(super) fn squash(value: f64) -> f64 {
    1.0 - 1.0 / (1.0 + value)
}

/// From any number to −1..1.
fn squash_signed(value: f64) -> f64 {
    value / (1.0 + value.abs())
}

/// A logarithm that levels off far from 1.
fn soft_log(ratio: f64) -> f64 {
    let log = ratio.clamp(1e-9, 1e9).ln();
    log / (4.0 + 0.1 * log * log).sqrt()
}

/// From 0..1 to 0..1, on a logarithmic scale down to about `least`.
fn magnitude(fraction: f64, least: f64) -> f64 {
    if fraction > 0.0 { (fraction / least).ln_1p() / least.recip().ln_1p() } else { 0.0 }
}

/// Rises from 0 to 1 over the first few hundredths of `distance`.
fn opening(distance: f64) -> f64 {
    squash(distance * (30.0 + 3000.0 * distance))
}

impl Analysis<'_> {
    pub(super) fn situation(&self, index: usize) -> Situation {
        let (queue, estimate) = (&self.queues[index], &self.estimates[index]);
        let (standing, variability, backlog) = (&estimate.standing, &estimate.variability, &estimate.backlog);
        let kind = match (queue.place, self.link.scheduler) {
            (Place::Shared, _) => 0,
            (Place::Priority(_), _) => 1,
            (_, Scheduler::Gps) => 2,
            (_, Scheduler::VirtualClock) => 4,
            (_, Scheduler::Drr) => 5,
            _ => 3,
        };
        let (service, capacity, waiting) = (queue.service.mean, standing.capacity, backlog.waiting);
        // An overloaded queue does no more to the others for being offered more, and the fit has seen no more.
        let capped_load: f64 = self.queues.iter().map(|queue| queue.load.min(1.2)).sum();
        let (load, offered) = (queue.load / capacity, capped_load.min(2.5));
        let residual = self.carried_residual();
        let others = || {
            self.queues
                .iter()
                .zip(&self.estimates)
                .enumerate()
                .filter(|&(other, _)| other != index)
                .map(|(_, pair)| pair)
        };
        let over_others = |figure: &dyn Fn(&super::queue::Queue, &super::estimate::Estimate) -> f64| {
            others().map(|(queue, estimate)| queue.load.min(1.2) * figure(queue, estimate)).sum::<f64>() / capped_load
        };
        let others_pressure = over_others(&|_, estimate| estimate.backlog.pressure);
        let others_smooth = over_others(&|queue, _| queue.rhythm.smooth_area / queue.residual.0[0]);
        let others_bursty = over_others(&|queue, _| squash(queue.rhythm.burst_variance().sqrt() / queue.load));
        let all_weight: f64 = self.queues.iter().map(|queue| queue.weight).sum();
        let weight = if queue.weight > 0.0 { queue.weight / all_weight } else { 1.0 };
        let latency = estimate.ahead + estimate.blocked + standing.turn.mean + standing.stretch * service;
        let part = |time: f64| time / (latency + waiting.mean).max(1e-300);
        let chunk_work = estimate.chunk * capacity;
        let near_full = magnitude(backlog.pressure, 1e-4);
        let own_smooth = queue.rhythm.smooth_area / queue.residual.0[0];
        let own_bursty = squash(queue.rhythm.burst_variance().sqrt() / queue.load);
        let spell = (variability.spell.own + variability.spell.ahead) / chunk_work;
        let pace = self.stamps.get(index).map_or(queue.load / weight, |stamp| stamp.pace);
        let (feed, rivalry) = (&queue.feed, self.rivalry(index, residual));
        let features = [
            2.0 * squash(load),
            squash_signed(8.0 * (1.0 - load)),
            2.0 * squash(offered),
            squash_signed(8.0 * (1.0 - offered)),
            squash(queue.load.min(1.2) / offered) * 2.0,
            capacity,
            squash(5.0 * capacity),
            weight.sqrt(),
            squash_signed(4.0 * (1.0 - pace)),
            standing.ahead_load,
            standing.blocking_load,
            squash(2.0 * standing.rival_load.min(offered - queue.load.min(1.2))),
            standing.interleaved_load,
            self.exposure[index] * self.conserved,
            squash_signed(3.0 * self.rebalance * self.exposure[index]),
            squash(queue.size_scv()) * 2.0,
            over_others(&|queue, _| squash(queue.size_scv())) * 2.0,
            soft_log(service * self.load.min(1.0) / residual),
            soft_log(1.0 + waiting.mean / service),
            squash(waiting.variance.sqrt() / waiting.mean.max(1e-300)) * 2.0,
            part(estimate.ahead) * 2.0,
            part(estimate.blocked) * 2.0,
            part(standing.stretch * service) * 2.0,
            part(standing.turn.mean) * 2.0,
            squash((queue.quantum / service).sqrt() / 2.0) * 2.0,
            near_full,
            backlog.pressure * backlog.fill,
            squash(5.0 * backlog.loss) * 2.0,
            near_full * squash(3.0 / queue.room.max(1e-9).sqrt()) * 2.0,
            near_full * f64::from(queue.is_limited_in_bits),
            magnitude(backlog.loss, 1e-5),
            others_pressure,
            magnitude(over_others(&|_, estimate| estimate.backlog.loss.min(0.6)), 1e-2),
            own_smooth,
            variability.own_smoothing,
            others_smooth,
            own_bursty * 2.0,
            others_bursty * 2.0,
            squash((variability.calm.own + variability.calm.ahead) / chunk_work) * 2.0,
            soft_log(1.0 + spell * variability.spell_chance),
            squash(8.0 * variability.seasons.map_or(0.0, |seasons| seasons.deviation) / capacity) * 2.0,
            feed.concentration,
            squash_signed(2.0 * feed.relief) * 1.5,
            feed.speed_up * 2.0,
            feed.ironing * 3.0,
            feed.shelter,
            rivalry.sooner_alone * 2.0,
            rivalry.sooner_queued * 2.0,
            rivalry.overtaking * 2.0,
            soft_log(rivalry.balance) * 2.0,
            soft_log(rivalry.busy_weight + 1.0),
            soft_log(waiting.mean / residual),
            soft_log(1e-3 + self.idle * waiting.mean / residual),
            squash(standing.head_start / (latency + waiting.mean).max(1e-300)) * 2.0,
            squash(standing.ahead.0[0] / (capacity * queue.own_residual())) * 2.0,
        ];
        // M/M/1/N is a closed form too.
        let unlike_mm1 =
            queue.distance_from_exponential() + f64::from(queue.is_limited_in_bits) + (1.0 - queue.load / self.load);
        let limits =
            backlog.pressure * unlike_mm1.min(1.0) + others_pressure * f64::from(latency > 0.0) * self.may_lose();
        let distance = limits
            + own_smooth
            + own_bursty
            + (others_smooth + others_bursty) * standing.ahead_load.max(standing.rival_load)
            + feed.concentration;
        // Deep in the overload of a large buffer the fluid limit is exact. Nothing was fitted to RED, to next to no
        // buffer, or to many times the link's capacity.
        let fluid = backlog.pressure * backlog.fill.powi(4) * squash(queue.room / 500.0);
        let is_familiar = (queue.room / 2.0).clamp(0.0, 1.0) / (1.0 + (queue.load - 2.0).max(0.0).powi(2));
        let trust = is_familiar * (1.0 - fluid) * (1.0 - estimate.red.as_ref().map_or(0.0, |red| red.strength));
        let gate = trust * opening(distance + standing.rival_load / self.load.min(2.5));
        Situation { kind, features, gate, gate_without_rivalry: opening(distance + backlog.pressure) }
    }

    /// 1 if any queue has a limit. Without one, an overloaded queue below leaves Cobham's formula exact above it.
    fn may_lose(&self) -> f64 {
        f64::from(self.link.classes.iter().any(|class| class.can_drop()))
    }
}
