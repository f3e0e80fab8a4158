//! The analytic figures of one queue, from its standing.

use super::backlog::{Backlog, Line};
use super::queue::Queue;
use super::red;
use super::standing::Standing;
use super::variability::{Extra, Variability};
use crate::queue::{Cumulants, FULL};

/// What upstream links leave of the waiting at the least.
const LEAST_UNRELIEVED: f64 = 1e-4;

pub(super) struct Estimate {
    pub standing: Standing,
    pub variability: Variability,
    pub backlog: Backlog,
    /// The mean waiting if arrivals were Poisson, the buffer unlimited and nothing queued upstream.
    pub plain_waiting: f64,
    /// The means of a chunk, and of the waits for the backlog ahead and for a blocking packet.
    pub chunk: f64,
    pub ahead: f64,
    pub blocked: f64,
    pub unrelieved: f64,
    /// The loss behind single blocking packets.
    pub overflow: f64,
    /// Under RED, each member's loss and how far RED, from 0 to 1, decides the figures.
    pub red: Option<red::Effect>,
}

/// The time to do one unit of work while packets ahead interrupt it: the cumulants of an M/G/1 first passage.
fn interrupted(ahead: [f64; 3], capacity: f64) -> Cumulants {
    Cumulants {
        mean: 1.0 / capacity,
        variance: 2.0 * ahead[0] / capacity.powi(3),
        third: 3.0 * ahead[1] / capacity.powi(4) + 12.0 * ahead[0] * ahead[0] / capacity.powi(5),
    }
}

/// The M/G/1 backlog of the traffic ahead.
fn backlog_ahead(ahead: [f64; 3], capacity: f64) -> Cumulants {
    let [mean, second, third] = ahead.map(|moment| moment / capacity);
    Cumulants { mean, variance: mean * mean + second, third: 2.0 * mean.powi(3) + 3.0 * mean * second + third }
}

/// The packets that find their buffer filled during one blocking packet, as small packets behind large ones do. That
/// packet's age is taken as generalized Pareto, which is exact for fixed and for exponential sizes.
fn overflow_while_blocked(queue: &Queue, standing: &Standing) -> f64 {
    if queue.room.is_infinite() || standing.blocking_load <= 0.0 {
        return 0.0;
    }
    let age = standing.blocking.met_over(standing.blocking_load);
    let shape = (0.5 - 0.5 * age.mean * age.mean / age.variance).clamp(-1.0, -1e-3);
    let filling = queue.most_work() / queue.load / (age.mean * (1.0 - shape));
    standing.blocking_load.min(0.99) * (1.0 + shape * filling).max(0.0).powf(-1.0 / shape)
}

/// A value that follows `value` closely while it is small, and never passes `limit`.
fn limited(value: f64, limit: f64) -> f64 {
    if limit.is_finite() { value / (1.0 + (value / limit).powi(4)).sqrt().sqrt() } else { value }
}

impl Estimate {
    /// `idle` is the part of the time in which the link sends nothing. An estimate that is not final may be rougher.
    pub fn new(queue: &Queue, standing: Standing, idle: f64, is_fluid: bool, is_final: bool) -> Self {
        let capacity = standing.capacity;
        let unrelieved = ((1.0 - queue.feed.relief) * (1.0 - queue.feed.ironing)).max(LEAST_UNRELIEVED);
        let mut estimate = Self {
            standing,
            variability: Variability::default(),
            backlog: Backlog::overloaded(1.0),
            plain_waiting: f64::INFINITY,
            chunk: f64::INFINITY,
            ahead: 0.0,
            blocked: 0.0,
            unrelieved,
            overflow: 0.0,
            red: None,
        };
        if capacity < 1.0 - FULL {
            return estimate;
        }
        let standing = &estimate.standing;
        let unlimited_ahead = standing.ahead.0[0] / capacity;
        let ahead_work = limited(unlimited_ahead, standing.ahead_limit);
        let variability = Variability::new(queue, standing, queue.own_residual() + ahead_work);
        let shrink = if unlimited_ahead > 0.0 { ahead_work / unlimited_ahead } else { 1.0 }
            * (1.0 - variability.ahead_smoothing);
        let ahead = [0, 1, 2].map(|power| standing.ahead.0[power] * shrink.powi(power as i32 + 1));
        let passage = interrupted(ahead, capacity);
        let own = queue.residual.met_over(queue.load);

        let blocking = standing.blocking.met_over(standing.blocking_load + idle);
        let blocked = interrupted(ahead, (1.0 - standing.ahead_load).max(capacity)).compounded(blocking);
        let stretch = match is_fluid && queue.weight > 0.0 {
            true => Cumulants { mean: standing.stretch, ..passage },
            false => Cumulants { mean: standing.stretch, ..Cumulants::default() },
        };
        let own_turn = stretch.compounded(queue.service);
        // A full buffer in bits holds the same work whatever the sizes of its packets.
        let counted_service = Cumulants {
            variance: if queue.is_limited_in_bits { 0.0 } else { queue.service.variance },
            ..queue.service
        };
        let own_part = (unrelieved * (1.0 - variability.own_smoothing)).max(LEAST_UNRELIEVED);
        let line = |extra: Extra, load: f64, scale: f64| {
            let ahead = backlog_ahead(ahead, capacity).scaled(unrelieved) + Cumulants::exponential(extra.ahead);
            let own = own.scaled(own_part);
            let chunk = own + Cumulants::exponential(extra.own) + ahead;
            Line {
                load,
                service: scale * queue.service.mean / capacity,
                chunk: passage.compounded(chunk).scaled(scale),
                latency: passage.compounded(ahead).scaled(scale) + (blocked + standing.turn).repeated(unrelieved),
                room: queue.room,
                spacing: (1.0 / own_part - 1.0).max(0.0),
                drain_variance: passage.compounded(counted_service).scaled(scale).variance,
            }
        };
        // Spells cannot pile up more than the buffers hold.
        let spell = Extra {
            own: variability.calm.own + limited(variability.spell.own, queue.most_work()),
            ahead: variability.calm.ahead + limited(variability.spell.ahead, standing.ahead_limit),
        };
        let steady = |load: f64, scale: f64| {
            let calm = line(variability.calm, load, scale).backlog();
            match variability.spell_chance {
                0.0 => calm,
                chance => calm.mixed(line(spell, load, scale).backlog(), chance),
            }
        };
        let load = queue.load / capacity;
        let mut backlog = match variability.seasons {
            None => steady(load, 1.0),
            Some(seasons) => {
                let fall = seasons.rise * seasons.high_chance / (1.0 - seasons.high_chance);
                let [(low_rate, low), (high_rate, high)] = [-fall, seasons.rise].map(|swing| {
                    let rate = (queue.load + seasons.own_part * swing).max(1e-3 * queue.load);
                    let served = (capacity - (1.0 - seasons.own_part) * swing).clamp(0.05 * capacity, 1.0);
                    (rate, steady(rate / served, capacity / served))
                });
                let high_packets = seasons.high_chance * high_rate;
                low.mixed(high, high_packets / (high_packets + (1.0 - seasons.high_chance) * low_rate))
            }
        };
        let overflow = overflow_while_blocked(queue, standing);
        (backlog.loss, backlog.pressure) = (backlog.loss.max(overflow), backlog.pressure.max(overflow));
        if queue.has_red() {
            let mean = |part: fn(Extra) -> f64| {
                part(variability.calm) + variability.spell_chance * (part(spell) - part(variability.calm))
            };
            let extra = Extra { own: mean(|extra| extra.own), ahead: mean(|extra| extra.ahead) };
            estimate.red = red::apply(queue, &line(extra, load, 1.0), is_final, &mut backlog);
        }
        backlog.waiting = backlog.waiting + own_turn.repeated(unrelieved.min(1.0));

        let plain_chunk = (own.mean + unlimited_ahead) / capacity;
        let plain_latency = unlimited_ahead / capacity + blocked.mean + standing.turn.mean + own_turn.mean;
        let plain_waiting = if load < FULL { plain_latency + plain_chunk * load / (1.0 - load) } else { f64::INFINITY };
        // Where GPS has begun several rivals' packets, a packet scheduler has spent that time on whichever packet GPS
        // finishes first. This head start comes off the part of the waiting that is owed to sharing.
        let unshared = (1.0 - standing.ahead_load).max(capacity);
        let unshared_waiting = blocked.mean
            + standing.turn.mean
            + (standing.ahead.0[0] + queue.residual.0[0]) / (unshared * (unshared - queue.load).max(1e-9));
        let with_head_start = |waiting: f64, least: f64| match waiting - least {
            owed @ f64::MIN_POSITIVE..f64::INFINITY => {
                waiting + owed * (-standing.head_start / (unshared * owed)).exp_m1()
            }
            _ => waiting,
        };
        let plain_waiting = with_head_start(plain_waiting, unshared_waiting);
        if standing.head_start > 0.0 && backlog.waiting.mean.is_normal() {
            let least = unshared_waiting * unrelieved * (1.0 - variability.own_smoothing * queue.load);
            backlog.waiting =
                backlog.waiting.scaled(with_head_start(backlog.waiting.mean, least) / backlog.waiting.mean);
        }
        Self {
            variability,
            backlog,
            plain_waiting,
            chunk: plain_chunk,
            ahead: ahead_work / capacity,
            blocked: blocked.mean,
            overflow,
            ..estimate
        }
    }
}
