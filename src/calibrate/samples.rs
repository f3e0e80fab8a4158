//! Pairs each simulated queue with its analytic draft, and scores a correction of it.

use super::cases;
use super::measure::{Measured, MeasuredClass};
use crate::network::{ClassId, PortId};
use crate::queue::auto::correction::{Correction, OUTPUTS, Output};
use crate::queue::auto::features::Situation;
use crate::queue::auto::{self, Draft};
use crate::queue::{ClassDelay, Cumulants};
use crate::spec::Scheduler;

/// Fewer packets than this say too little.
const LEAST_PACKETS: f64 = 200.0;

pub(super) struct Sample {
    pub seed: u64,
    pub draft: Draft,
    truth: Truth,
    /// Less than 1 where few packets were seen.
    pub weight: f64,
}

struct Truth {
    waiting: Cumulants,
    chance_of_waiting: f64,
    /// Of waiting against transmission time.
    slope: f64,
    bit_loss: f64,
    packet_loss: f64,
    packets: f64,
}

pub(super) fn samples(measured: &Measured) -> Vec<Sample> {
    let network = cases::case(measured.seed);
    // Upstream losses are taken from the simulation, so that each link is fitted to what really reached it.
    let survival = |class: &MeasuredClass| {
        let passed = if class.is_unstable { class.sent_bits } else { class.offered_bits - class.dropped_bits };
        (PortId(class.port), ClassId(class.class), passed / class.offered_bits)
    };
    let links = crate::evaluate::describe_links(&network, measured.classes.iter().map(survival));
    let mut samples = Vec::new();
    for (port, link) in links.entries() {
        for (draft, class) in auto::drafts(link).into_iter().zip(&link.classes) {
            let is_in_queue = |seen: &&MeasuredClass| {
                seen.port == port.0 && (link.scheduler == Scheduler::Fifo || seen.class == class.class.0)
            };
            let seen = measured.classes.iter().filter(is_in_queue).fold(MeasuredClass::default(), MeasuredClass::plus);
            let in_queue = seen.waiting[1] / seen.offered * class.sizes.packets();
            // A queue that holds a noticeable part of all its packets has not reached a steady state.
            if draft.situation.is_some()
                && !seen.is_unstable
                && seen.sent >= LEAST_PACKETS
                && in_queue < 0.02 * seen.sent
            {
                samples.push(Sample {
                    seed: measured.seed,
                    truth: Truth::new(&seen, link.capacity),
                    draft,
                    weight: seen.sent / (seen.sent + 2000.0),
                });
            }
        }
    }
    samples
}

impl MeasuredClass {
    fn plus(self, other: &Self) -> Self {
        Self {
            offered: self.offered + other.offered,
            dropped: self.dropped + other.dropped,
            offered_bits: self.offered_bits + other.offered_bits,
            dropped_bits: self.dropped_bits + other.dropped_bits,
            sent: self.sent + other.sent,
            sent_bits: self.sent_bits + other.sent_bits,
            sent_squared_bits: self.sent_squared_bits + other.sent_squared_bits,
            waiting: std::array::from_fn(|power| self.waiting[power] + other.waiting[power]),
            waiting_times_bits: self.waiting_times_bits + other.waiting_times_bits,
            is_unstable: self.is_unstable || other.is_unstable,
            ..self
        }
    }
}

impl Truth {
    fn new(seen: &MeasuredClass, capacity: f64) -> Self {
        let waiting = Cumulants::from_moments([1, 2, 3].map(|power| seen.waiting[power].max(0.0) / seen.sent));
        let size = seen.sent_bits / seen.sent;
        let size_variance = seen.sent_squared_bits / seen.sent - size * size;
        Self {
            waiting,
            chance_of_waiting: seen.waiting[0] / seen.sent,
            slope: capacity * (seen.waiting_times_bits / seen.sent - waiting.mean * size)
                / size_variance.max(1e-6 * size * size),
            bit_loss: seen.dropped_bits / seen.offered_bits,
            packet_loss: seen.dropped / seen.offered,
            packets: seen.offered,
        }
    }
}

/// Nearly the absolute value, so that a noisy case cannot outweigh many good ones.
fn robust(error: f64) -> f64 {
    (error * error + 0.02 * 0.02).sqrt()
}

impl Sample {
    pub fn situation(&self) -> &Situation {
        self.draft.situation.as_ref().expect("only bounded queues are sampled")
    }

    /// The relative errors of mean delay and of its deviation, and the error of loss.
    pub fn errors(&self, delay: &ClassDelay) -> [f64; 3] {
        let (service, truth) = (self.draft.service, &self.truth);
        let deviation = |waiting: Cumulants, slope: f64| {
            (waiting.variance + (1.0 + 2.0 * slope) * service.variance).max(0.01 * service.mean.powi(2)).sqrt()
        };
        [
            (delay.waiting.mean + service.mean) / (truth.waiting.mean + service.mean) - 1.0,
            deviation(delay.waiting, delay.waiting_per_bit * self.draft.capacity)
                / deviation(truth.waiting, truth.slope)
                - 1.0,
            delay.packet_loss - truth.packet_loss,
        ]
    }

    /// The cost of each output's error. Each is weighed by what it does to a figure that users see.
    fn costs(&self, correction: &Correction) -> [f64; OUTPUTS] {
        let (delay, truth, service) = (self.draft.corrected(correction), &self.truth, self.draft.service);
        let log_ratio = |ours: f64, theirs: f64, floor: f64| ((ours + floor) / (theirs + floor)).ln();
        let steady = 0.3 * service.variance + (0.1 * service.mean).powi(2);
        let visible = truth.waiting.variance / (truth.waiting.variance + steady);
        let rarest = 3.0 / truth.packets + 1e-5;
        let loss_cost = |ours: f64, theirs: f64| {
            robust(4.0 * (ours - theirs)) + 0.2 * robust(0.2 * log_ratio(ours, theirs, rarest))
        };
        let slope_error = (delay.waiting_per_bit * self.draft.capacity - truth.slope)
            * (service.variance / (service.variance + truth.waiting.variance + steady)).sqrt();
        let mut costs = [0.0; OUTPUTS];
        costs[Output::Scale as usize] = robust(log_ratio(delay.waiting.mean, truth.waiting.mean, 0.4 * service.mean));
        costs[Output::Spread as usize] =
            0.4 * robust(0.5 * log_ratio(delay.waiting.variance, truth.waiting.variance, steady));
        costs[Output::Skew as usize] =
            0.3 * visible * robust(0.25 * (delay.waiting.skewness().asinh() - truth.waiting.skewness().asinh()));
        costs[Output::Contention as usize] = 0.2 * robust(-(-delay.contention).exp_m1() - truth.chance_of_waiting);
        costs[Output::Slope as usize] = 0.3 * robust(slope_error);
        costs[Output::BitLoss as usize] = loss_cost(delay.bit_loss, truth.bit_loss);
        if self.draft.size_effect() > 1e-6 {
            costs[Output::PacketLoss as usize] = loss_cost(delay.packet_loss, truth.packet_loss);
        }
        costs
    }

    /// The slope of the cost against each output. Each cost depends on its own output alone, except that the spread
    /// also moves with the scale, so one step in all of them together gives every slope.
    pub fn gradient(&self, correction: &Correction) -> [f64; OUTPUTS] {
        const STEP: f64 = 1e-5;
        let mut stepped = Correction(correction.0.map(|output| output + STEP));
        stepped.0[Output::Spread as usize] -= STEP;
        let (here, there) = (self.costs(correction), self.costs(&stepped));
        let mut slopes: [f64; OUTPUTS] =
            std::array::from_fn(|output| self.weight * (there[output] - here[output]) / STEP);
        slopes[Output::Scale as usize] += slopes[Output::Spread as usize];
        slopes.map(|slope| if slope.is_finite() { slope } else { 0.0 })
    }
}
