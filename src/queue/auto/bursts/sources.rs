//! On-off sources as a queue feels them: its own, and those that take its capacity.

use super::super::queue::Queue;
use super::super::sharing::Interference;
use super::super::upstream::Inputs;
use crate::numeric::soft_min;
use crate::queue::{LinkLoad, Traffic};

/// Limits on a rate leave this much of its rise at the least, so that its memory stays finite.
const LEAST_RISE: f64 = 1e-3;
/// The rate of many sources is taken to reach this many deviations above its mean.
const REACH_IN_DEVIATIONS: f64 = 1.5;

/// Equal on-off sources. Rates are parts of the link's capacity.
#[derive(Clone, Copy, Debug)]
pub(in crate::queue::auto) struct Sources {
    /// Of the sum of their rates.
    pub variance: f64,
    /// The distance from one source's mean rate up to its peak, and down to silence.
    pub rise: f64,
    pub fall: f64,
    /// The time in which a source forgets its state.
    pub memory: f64,
    /// Their type's place in the queue; none for another queue's.
    pub traffic: Option<usize>,
}

impl Sources {
    pub fn of(link: &LinkLoad, inputs: &Inputs, traffic: &[Traffic]) -> Vec<Self> {
        let of_type = |(index, traffic): (usize, &Traffic)| {
            let mean = traffic.rate / traffic.sources / link.capacity;
            let unlimited = || 1.0 - inputs.mean_over(link, traffic.streams.clone()).peak_limiting;
            let sources = |part: crate::network::OnOff| {
                let (fall, rise) = (mean * part.share, mean * part.share * part.off / part.on);
                let sources = Self {
                    variance: traffic.sources * rise * fall,
                    rise,
                    fall,
                    memory: part.memory(),
                    traffic: Some(index),
                };
                let passing = sources.limited((traffic.narrowest / link.capacity - fall) / rise);
                passing.scaled(unlimited().max(0.0).sqrt())
            };
            traffic.on_off_parts().map(sources).collect::<Vec<_>>()
        };
        let bursty = traffic.iter().enumerate().filter(|(_, traffic)| traffic.on_off_parts().next().is_some());
        bursty.flat_map(of_type).filter(|sources| sources.variance > 1e-150).collect()
    }

    /// What leaves a server that lets only this part of the rise through: lower bursts that last longer.
    fn limited(self, part: f64) -> Self {
        let part = part.clamp(LEAST_RISE, 1.0);
        Self { variance: self.variance * part, rise: self.rise * part, memory: self.memory / part, ..self }
    }

    fn scaled(self, gain: f64) -> Self {
        Self { variance: self.variance * gain * gain, rise: self.rise * gain, fall: self.fall * gain, ..self }
    }

    /// What another queue's bursts take from a queue that has this `capacity` on average (Elwalid and Mitra, 1995).
    pub fn taken_by<'a>(
        other: &'a Queue,
        interference: Interference,
        capacity: f64,
    ) -> impl Iterator<Item = Self> + 'a {
        let variance: f64 = other.on_off.iter().map(|sources| sources.variance).sum();
        let mean = |of: fn(&Sources) -> f64| {
            other.on_off.iter().map(|sources| sources.variance * of(sources)).sum::<f64>() / variance
        };
        let (rise, fall) = (mean(|sources| sources.rise), mean(|sources| sources.fall));
        let reach = rise
            + REACH_IN_DEVIATIONS * (variance - rise * fall).max(0.0).sqrt() * (1.0 - rise * fall / variance).max(0.0);
        let headroom = (interference.most - interference.taken).min(capacity / interference.our_part);
        let (part, gain) = (headroom / reach, interference.our_part * (interference.taken / other.load).min(1.0));
        // Its buffer holds back only so much of a burst.
        let longest_hold = other.most_work() / headroom;
        other.on_off.iter().filter(move |_| part > 0.0).map(move |sources| {
            let limited = sources.limited(part);
            let memory = sources.memory + soft_min(limited.memory - sources.memory, longest_hold);
            Self { memory, traffic: None, ..limited.scaled(gain * (part / LEAST_RISE).min(1.0)) }
        })
    }
}
