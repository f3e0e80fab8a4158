//! The longest stay that a buffer allows, by the latency and rate that the scheduler guarantees (Stiliadis and Varma, 1998),
//! and that which policed or periodic traffic allows, by its envelope (Cruz, 1991).

use super::{ClassLoad, FULL, LinkLoad, LinkSolution, Model, Traffic, is_probe};
use crate::network::{ArrivalLaw, Length, Place, TokenBucket};
use crate::spec::Scheduler;

pub(super) fn apply(link: &LinkLoad, solution: &mut LinkSolution) {
    // The published methods take buffers as unlimited, and say so.
    let knows_buffers = !matches!(solution.model, Model::Linear | Model::Qbd);
    for class in &link.classes {
        let wait =
            if knows_buffers { longest_wait(link, class).min(wait_by_envelopes(link, class)) } else { f64::INFINITY };
        for traffic in link.traffic_of(class) {
            for delay in &mut solution.streams[traffic.streams.clone()] {
                delay.longest = wait + traffic.sizes.largest / link.capacity;
                if delay.waiting.mean > wait && delay.waiting.mean.is_finite() {
                    delay.waiting = delay.waiting.scaled(wait / delay.waiting.mean);
                }
            }
        }
    }
}

/// The token bucket that the class's traffic is known to fit.
fn envelope(link: &LinkLoad, class: &ClassLoad) -> Option<TokenBucket> {
    let burst_of = |traffic: &Traffic| {
        let starts_here = link.streams[traffic.streams.clone()].iter().all(|stream| stream.input.is_none());
        let is_periodic = traffic.arrivals == ArrivalLaw::Renewal(0.0) && traffic.sizes.moments.scv() < 1e-9;
        (is_periodic && starts_here && traffic.fraction > FULL).then_some(traffic.sources * traffic.sizes.largest)
    };
    let burst: Option<f64> = link.traffic_of(class).iter().map(burst_of).sum();
    burst.map(|burst| TokenBucket { rate: class.sizes.bits(), burst }).or(class.policer)
}

/// Under FIFO, or for a priority class.
fn wait_by_envelopes(link: &LinkLoad, class: &ClassLoad) -> f64 {
    let rank = |class: &ClassLoad| match class.place {
        Some(Place::Priority(rank)) => Some(rank),
        Some(Place::Shared) => Some(0),
        _ => None,
    };
    let Some(ours) = rank(class) else { return f64::INFINITY };
    let (mut bursts, mut rate, mut higher, mut blocking) = (0.0, 0.0, 0.0, 0.0_f64);
    for other in &link.classes {
        match rank(other).filter(|&theirs| theirs <= ours).map(|theirs| (theirs, envelope(link, other))) {
            None => {
                blocking = link.traffic_of(other).iter().map(|traffic| traffic.sizes.largest).fold(blocking, f64::max)
            }
            Some((_, None)) => return f64::INFINITY,
            Some((theirs, Some(envelope))) => {
                (bursts, rate) = (bursts + envelope.burst, rate + envelope.rate);
                higher += if theirs < ours { envelope.rate } else { 0.0 };
            }
        }
    }
    // A packet is itself part of its burst.
    let own = if class.sizes.scv() < 1e-9 { class.sizes.mean() } else { 0.0 };
    if rate * FULL <= link.capacity {
        (bursts - own + blocking).max(0.0) / (link.capacity - higher)
    } else {
        f64::INFINITY
    }
}

pub(crate) fn longest_wait(link: &LinkLoad, class: &ClassLoad) -> f64 {
    let Some(buffer) = class.buffer else { return f64::INFINITY };
    let largest_of = |class: &ClassLoad| {
        let traffic =
            link.traffic_of(class).iter().filter(|traffic| !is_probe(traffic.rate) || is_probe(class.sizes.bits()));
        traffic.map(|traffic| traffic.sizes.largest).fold(0.0, f64::max)
    };
    let largest = link.classes.iter().map(largest_of).fold(0.0, f64::max);
    let own_largest = if link.scheduler == Scheduler::Fifo { largest } else { largest_of(class) };
    // The packet's own place in the buffer stands for the packet in transmission.
    let (queued, blocking) = match buffer {
        Length::Packets(count) => (count.max(1.0) * own_largest, largest - own_largest),
        Length::Bits(bits) => (bits, largest),
    };
    let is_outranked = |other: &ClassLoad| match (other.place, class.place) {
        (Some(Place::Priority(theirs)), Some(Place::Priority(ours))) => theirs < ours,
        (theirs, _) => matches!(theirs, Some(Place::Priority(_))),
    };
    let rivals = || {
        link.classes
            .iter()
            .filter(|other| other.class != class.class)
            .filter_map(|other| Some((other.weight()?, largest_of(other))))
    };
    let others = match (class.weight(), link.scheduler) {
        _ if link.classes.iter().any(is_outranked) || largest.is_infinite() => f64::INFINITY,
        (None, _) => 0.0,
        (Some(weight), Scheduler::Drr) => {
            let rounds = ((queued + 2.0 * own_largest) / (weight * link.quantum_per_weight)).ceil();
            rivals().map(|(theirs, largest)| rounds * theirs * link.quantum_per_weight + largest).sum()
        }
        // A class's stamps may have run ahead without limit.
        (Some(_), Scheduler::VirtualClock) if rivals().next().is_some() => f64::INFINITY,
        (Some(weight), _) => rivals().map(|(theirs, largest)| (queued + own_largest) * theirs / weight + largest).sum(),
    };
    if others.is_finite() { (queued + blocking + others) / link.capacity } else { f64::INFINITY }
}
