//! Traffic that reacts to drops, as a fluid (Misra, Gong and Towsley, 2000).

use std::collections::VecDeque;

use crate::Time;
use crate::error::{Result, ensure};

/// Sources with additive increase and multiplicative decrease, which learn of a drop one round trip after it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Aimd {
    /// The round trip, without the queue's own delay.
    pub round_trip: Time,
    /// The number of equal sources that share the traffic; 1 by default.
    pub sources: u32,
    /// The packets by which each source's window grows in a round trip; 1 by default.
    pub increase: f64,
    /// The factor on a source's window for each drop; 0.5 by default.
    pub decrease: f64,
}

impl Aimd {
    /// One source that behaves as TCP does in congestion avoidance.
    pub fn new(round_trip: Time) -> Self {
        Self { round_trip, sources: 1, increase: 1.0, decrease: 0.5 }
    }
}

pub(super) struct ReactiveSource {
    settings: Aimd,
    /// The packets that all sources together send in a round trip.
    window: f64,
    /// Drops a second, each with the time at which the sources hear of them.
    news: VecDeque<(f64, f64)>,
    drop_rate: f64,
}

impl ReactiveSource {
    pub fn new(settings: Aimd, packet_rate: f64, queue_delay: f64) -> Result<Self> {
        let Aimd { round_trip, sources, increase, decrease } = settings;
        ensure!(crate::limits::TIME_S.contains(&round_trip.seconds()), "a round trip of {round_trip} is out of range"; "give one such as 50ms");
        ensure!(sources > 0 && (0.0..=1e6).contains(&increase) && (0.0..1.0).contains(&decrease), "the sources' settings are out of range";
            "give at least one source, an increase from 0 up, and a decrease from 0 to below 1");
        Ok(Self {
            settings,
            window: packet_rate * (round_trip.seconds() + queue_delay),
            news: VecDeque::new(),
            drop_rate: 0.0,
        })
    }

    pub fn packet_rate(&self, queue_delay: f64) -> f64 {
        self.window / (self.settings.round_trip.seconds() + queue_delay)
    }

    /// Moves on by `seconds`, to `now`, when the queue has this delay and drops this part of its arrivals.
    pub fn react(&mut self, now: f64, seconds: f64, queue_delay: f64, loss: f64) {
        let (round_trip, sources) =
            (self.settings.round_trip.seconds() + queue_delay, f64::from(self.settings.sources));
        self.news.push_back((now + round_trip, loss * self.packet_rate(queue_delay)));
        while let Some((_, drop_rate)) = self.news.pop_front_if(|(heard, _)| *heard <= now) {
            self.drop_rate = drop_rate;
        }
        // A source cuts its window at most once in a round trip.
        let cuts = -(-self.drop_rate * round_trip / sources).exp_m1() / round_trip;
        self.window = self.window * (-(1.0 - self.settings.decrease) * cuts * seconds).exp()
            + sources * self.settings.increase * seconds / round_trip;
    }
}
