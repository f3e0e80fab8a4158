//! The numbers by which the fitted correction knows a queue. All are free of units, bounded and continuous.
//!
//! The second argument of each scaling function is only the unit of its feature: the fit absorbs any other choice.

use super::super::analysis::Analysis;
use super::super::figures::QueueFigures;
use super::super::queue::Queue;
use super::named_features;
use super::tags::FinishTags;
use crate::network::Place;
use crate::numeric::{ramp, squash};
use crate::spec::Scheduler;

/// Each kind of queue has its own fitted weights.
pub(crate) const KINDS: [&str; 6] = ["fifo", "priority", "gps", "wfq", "virtual-clock", "drr"];

/// An overloaded queue does no more to the others for being offered more than this.
const HIGHEST_QUEUE_LOAD: f64 = 1.2;
/// The fit has seen no link and no queue offered more than these, and no buffer with less room than this.
const HIGHEST_FITTED_LOAD: f64 = 2.5;
const HIGHEST_FITTED_QUEUE_LOAD: f64 = 2.0;
const LEAST_FITTED_ROOM: f64 = 2.0;
/// A full buffer of this many packets is half way to the fluid limit, where the analysis is exact.
const FLUID_ROOM: f64 = 500.0;
/// At this distance from a closed form, half of the correction applies.
const HALF_OPEN: f64 = 0.014;

named_features! {
    Features {
        /// Over its own capacity.
        load,
        slack,
        link_load,
        link_slack,
        load_share,
        capacity,
        small_capacity,
        /// Against the weights of the rivals, each as far as it is busy.
        weight_share,
        reserved_slack,
        higher_load,
        blocking_load,
        rival_load,
        interleaved_load,
        backlog_share,
        conservation_factor,
        size_scv,
        others_size_scv,
        relative_size,
        waiting_in_services,
        waiting_spread,
        /// Parts of the waiting.
        behind_higher,
        blocked,
        stretched,
        drr_turn,
        head_start,
        quantum,
        truncation,
        fill,
        loss,
        loss_magnitude,
        small_buffer,
        buffer_in_bits,
        others_truncation,
        others_loss,
        higher_variability,
        waiting_in_residuals,
        waiting_over_fifo,
        sooner_alone,
        sooner_queued,
        overtaking,
        tag_balance,
        busy_weight,
        input_share,
        serialization,
        speed_up,
        input_smoothing,
        rate_limiting,
        regularity,
        smoothing,
        period_diversity,
        others_regularity,
        /// The factor by which bursts lengthen waiting, here and in the other queues.
        burst_gain,
        others_burst_gain,
        burst_deviation,
        others_burst_deviation,
        burst_margin,
        burst_lumpiness,
        burst_size,
        foreign_bursts,
        minor_bursts,
        burst_misfit,
        stalled,
        buffer_use,
    }
}

pub(crate) struct Situation {
    /// An index into [`KINDS`].
    pub kind: usize,
    pub features: Features,
    /// How much of the correction applies: 0 where the analysis is a closed form, and soon 1 away from there.
    pub gate: f64,
    /// The same, counting only what breaks the conservation law.
    pub gate_without_rivals: f64,
}

/// From 0..∞ to 0..2, with `half` going to 1.
pub(super) fn saturating(value: f64, half: f64) -> f64 {
    2.0 * value / (value + half)
}

/// From any number to −1..1.
pub(super) fn signed(value: f64, half: f64) -> f64 {
    value / (half + value.abs())
}

/// A logarithm that levels off far from 1.
pub(super) fn soft_log(ratio: f64) -> f64 {
    let log = ratio.clamp(1e-9, 1e9).ln();
    log / (4.0 + 0.1 * log * log).sqrt()
}

/// From 0..1 to 0..1, on a logarithmic scale down to about `least`.
pub(super) fn magnitude(fraction: f64, least: f64) -> f64 {
    if fraction > 1e-9 * least { (fraction / least).ln_1p() / least.recip().ln_1p() } else { 0.0 }
}

/// Rises from 0 to 1 over the first few hundredths of `distance`.
fn opening(distance: f64) -> f64 {
    let relative = distance / HALF_OPEN;
    squash(relative * (1.0 + relative) / 2.0)
}

fn regularity(queue: &Queue) -> f64 {
    (queue.regularity.residual() / queue.residual.0[0]).min(1.0)
}

fn burst_deviation(queue: &Queue) -> f64 {
    squash(queue.on_off.iter().map(|sources| sources.variance).sum::<f64>().sqrt() / queue.load)
}

fn burst_gain(estimate: &QueueFigures) -> f64 {
    let gain = estimate.backlog.waiting.mean / estimate.poisson_backlog.waiting.mean;
    // Smoothing is in the ratio too, so it must fade in with the bursts.
    if gain.is_finite() { ramp(estimate.bursts.weight, 0.0, HALF_OPEN) * soft_log(gain) } else { 0.0 }
}

impl Situation {
    /// None for a queue whose delay is unbounded.
    pub(in crate::queue::auto) fn of(analysis: &Analysis, index: usize) -> Option<Self> {
        let (queue, estimate) = (&analysis.queues[index], &analysis.estimates[index]);
        let (service, bursts, backlog, upstream) =
            (&estimate.service, &estimate.bursts, &estimate.backlog, &queue.upstream);
        let (transmission, capacity, waiting) = (queue.service.mean, service.capacity, backlog.waiting);
        waiting.mean.is_finite().then_some(())?;
        let kind = match (queue.place, analysis.link.scheduler) {
            (Place::Shared, _) => 0,
            (Place::Priority(_), _) => 1,
            (_, Scheduler::Gps) => 2,
            (_, Scheduler::VirtualClock) => 4,
            (_, Scheduler::Drr) => 5,
            _ => 3,
        };
        let capped = |queue: &Queue| queue.load.min(HIGHEST_QUEUE_LOAD);
        let capped_load: f64 = analysis.queues.iter().map(capped).sum();
        let (load, offered, residual) =
            (queue.load / capacity, capped_load.min(HIGHEST_FITTED_LOAD), analysis.carried_residual());
        let over_others = |figure: fn(&Queue, &QueueFigures) -> f64| {
            let others =
                analysis.queues.iter().zip(&analysis.estimates).enumerate().filter(|&(other, _)| other != index);
            others.map(|(_, (queue, estimate))| capped(queue) * figure(queue, estimate)).sum::<f64>() / capped_load
        };
        let weight_share = if queue.weight > 0.0 { queue.weight / (queue.weight + service.rival_weight) } else { 1.0 };
        let latency = estimate.behind_higher + estimate.blocked + service.turn.mean + service.stretch * transmission;
        let part = |time: f64| 2.0 * time / (latency + waiting.mean).max(1e-300);
        let (near_full, tags, law) =
            (magnitude(backlog.truncation, 1e-4), FinishTags::new(analysis, index, residual), &analysis.conservation);
        let features = Features {
            load: saturating(load, 1.0),
            slack: signed(1.0 - load, 0.125),
            link_load: saturating(offered, 1.0),
            link_slack: signed(1.0 - offered, 0.125),
            load_share: saturating(capped(queue), offered),
            capacity,
            small_capacity: saturating(capacity, 0.2) / 2.0,
            weight_share: weight_share.sqrt(),
            reserved_slack: signed(
                1.0 - analysis.stamps.get(index).map_or(queue.load / weight_share, |stamp| stamp.reserved_load),
                0.25,
            ),
            higher_load: service.higher_load,
            blocking_load: service.blocking_load,
            rival_load: saturating(service.rival_load.min(offered - capped(queue)).max(0.0), 0.5) / 2.0,
            interleaved_load: service.interleaved_load,
            backlog_share: law.backlog_shares[index] * law.validity * ramp(service.rival_load, 0.0, HALF_OPEN),
            conservation_factor: signed(law.exponent * law.backlog_shares[index], 0.33),
            size_scv: saturating(queue.size_scv(), 1.0),
            others_size_scv: over_others(|queue, _| saturating(queue.size_scv(), 1.0)),
            relative_size: soft_log(transmission * analysis.load.min(1.0) / residual),
            waiting_in_services: soft_log(1.0 + waiting.mean / transmission),
            waiting_spread: saturating(waiting.variance.sqrt(), waiting.mean.max(1e-300)),
            behind_higher: part(estimate.behind_higher),
            blocked: part(estimate.blocked),
            stretched: part(service.stretch * transmission),
            drr_turn: part(service.turn.mean),
            head_start: saturating(part(service.head_start), 2.0),
            quantum: saturating((queue.quantum / transmission).sqrt(), 2.0),
            truncation: near_full,
            fill: backlog.truncation * backlog.fill,
            loss: saturating(backlog.loss, 0.2),
            loss_magnitude: magnitude(backlog.loss, 1e-5),
            small_buffer: near_full * saturating(1.0 / queue.room.max(1e-9).sqrt(), 0.33),
            buffer_in_bits: near_full * f64::from(queue.is_limited_in_bits),
            others_truncation: over_others(|_, estimate| estimate.backlog.truncation),
            others_loss: magnitude(over_others(|_, estimate| estimate.backlog.loss.min(0.6)), 1e-2),
            higher_variability: saturating(service.higher.0[0], capacity * queue.own_residual()),
            waiting_in_residuals: soft_log(waiting.mean / residual),
            waiting_over_fifo: soft_log(1e-3 + analysis.idle * waiting.mean / residual),
            sooner_alone: 2.0 * tags.sooner_alone,
            sooner_queued: 2.0 * tags.sooner_queued,
            overtaking: 2.0 * tags.overtaking,
            tag_balance: 2.0 * soft_log(tags.balance),
            busy_weight: soft_log(tags.busy_weight + 1.0),
            input_share: upstream.input_share,
            serialization: 1.5 * signed(upstream.serialization, 0.5),
            speed_up: 2.0 * upstream.speed_up,
            input_smoothing: 3.0 * upstream.smoothing,
            rate_limiting: upstream.rate_limiting,
            regularity: regularity(queue),
            smoothing: estimate.smoothing,
            period_diversity: regularity(queue) * saturating(queue.regularity.diversity(), 0.5),
            others_regularity: over_others(|queue, _| regularity(queue)),
            burst_gain: burst_gain(estimate),
            others_burst_gain: over_others(|_, estimate| burst_gain(estimate)),
            burst_deviation: 2.0 * bursts.weight * burst_deviation(queue),
            others_burst_deviation: 2.0
                * over_others(|queue, estimate| estimate.bursts.weight * burst_deviation(queue)),
            burst_margin: bursts.weight * saturating(bursts.deviation, (1.0 - load).abs() + 1e-3),
            burst_lumpiness: bursts.weight * burst_gain(estimate).min(1.0) * bursts.lumpiness.sqrt(),
            burst_size: bursts.weight * soft_log(1.0 + bursts.size),
            foreign_bursts: bursts.weight * bursts.foreign,
            minor_bursts: 2.0 * bursts.weight * bursts.minor,
            burst_misfit: bursts.weight * saturating(bursts.misfit, 0.5),
            stalled: bursts.weight * bursts.stalled,
            buffer_use: bursts.weight * saturating(waiting.mean * capacity / queue.most_work(), 0.2),
        };
        // M/M/1/N and N·D/D/1 are closed forms too.
        let unlike_mm1 = queue.distance_from_exponential()
            + f64::from(queue.is_limited_in_bits)
            + (1.0 - queue.load / analysis.load);
        let may_lose = f64::from(latency > 0.0 && analysis.link.classes.iter().any(|class| class.can_drop()));
        let by_buffers = backlog.truncation * unlike_mm1.min(1.0)
            + features.others_truncation * may_lose * ramp(part(latency), 0.0, HALF_OPEN);
        let others_rhythm = features.others_regularity + features.others_burst_deviation;
        let by_arrivals =
            bursts.weight + others_rhythm * service.higher_load.max(service.rival_load) + upstream.input_share;
        let unlike_ndd1 = features.regularity
            * (1.0 - features.regularity + features.period_diversity + service.blocking_load + service.higher_load);
        let distance = by_buffers * (1.0 - features.regularity * (1.0 - opening(unlike_ndd1))) + by_arrivals;
        let fluid = backlog.truncation * backlog.fill.powi(4) * squash(queue.room / FLUID_ROOM);
        let is_familiar = (queue.room / LEAST_FITTED_ROOM).clamp(0.0, 1.0)
            / (1.0 + (queue.load - HIGHEST_FITTED_QUEUE_LOAD).max(0.0).powi(2));
        let trust = is_familiar * (1.0 - fluid) * (1.0 - estimate.red_strength);
        Some(Self {
            kind,
            features,
            gate: trust * opening(distance + unlike_ndd1 + service.rival_load / analysis.load.min(HIGHEST_FITTED_LOAD)),
            gate_without_rivals: opening(distance + features.regularity + backlog.truncation),
        })
    }
}
