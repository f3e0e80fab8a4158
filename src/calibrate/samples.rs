//! Pairs each simulated queue with its analytic uncorrected, and scores a correction of it.

use std::collections::HashMap;

use super::cases::{self, Family};
use super::fit::Example;
use super::measure::{LEVELS, Measured, MeasuredClass};
use super::streams::StreamSample;
use crate::network::PortId;
use crate::queue::auto::correction::perceptron::OUTPUTS;
use crate::queue::auto::correction::{BOUNDS, Correction, Features, Output, Uncorrected};
use crate::queue::{Cumulants, Delay, auto};
use crate::spec::Scheduler;
use crate::{EvalOptions, Model};

/// Fewer packets than this say too little.
const LEAST_PACKETS: f64 = 200.0;
/// A queue that has seen this many packets counts half.
const HALF_WEIGHT_PACKETS: f64 = 2000.0;
/// A queue that holds this part of all its packets has not reached a steady state.
const UNSTEADY: f64 = 0.02;

pub(super) struct Sample {
    pub seed: u64,
    pub kind: usize,
    pub uncorrected: Uncorrected,
    features: [f64; Features::NAMES.len()],
    gate: f64,
    truth: Truth,
    /// The upper percentiles of its flows' delays by the analysis and as simulated, with their transmission times.
    pub percentiles: Vec<[f64; 3]>,
    /// Less where few packets were seen.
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

pub(super) fn samples(measured: &Measured) -> (Vec<Sample>, Vec<StreamSample>) {
    let network = cases::case(measured.seed);
    // Upstream losses are taken from the simulation, so that each link is fitted to what really reached it.
    let survival = |class: &MeasuredClass| {
        let passed = if class.is_unstable { class.sent_bits } else { class.offered_bits - class.dropped_bits };
        ((class.port, class.class), passed / class.offered_bits)
    };
    let survivals: HashMap<(u32, u32), f64> = measured.classes.iter().map(survival).collect();
    let (links, types) = crate::evaluate::describe_links(&network, |port, class| {
        survivals.get(&(port.0, class.0)).copied().unwrap_or(1.0)
    });
    let has_bursts = matches!(Family::of(measured.seed), Family::Bursty | Family::BurstyFinite | Family::Edge);
    let analysed = has_bursts
        .then(|| {
            crate::evaluate(
                &network,
                &EvalOptions { model: Model::Analysis, percentiles: LEVELS.into(), ..EvalOptions::default() },
            )
            .ok()
        })
        .flatten();
    let passages = super::streams::Passages::new(&network, &types, measured);
    let (mut samples, mut streams) = (Vec::new(), Vec::new());
    for (port, link) in links.entries().filter(|(_, link)| !link.classes.is_empty()) {
        for (queue, class) in auto::uncorrected(link).into_iter().zip(&link.classes) {
            let is_in_queue = |other: u32| link.scheduler == Scheduler::Fifo || other == class.class.0;
            let seen = measured.classes.iter().filter(|seen| PortId(seen.port) == port && is_in_queue(seen.class));
            let seen = seen.fold(MeasuredClass::default(), MeasuredClass::plus);
            let is_steady =
                !seen.is_unstable && seen.waiting[1] / seen.offered * class.sizes.packets() < UNSTEADY * seen.sent;
            let Some(situation) = queue.situation.as_ref().filter(|_| is_steady && seen.sent >= LEAST_PACKETS) else {
                continue;
            };
            streams.extend(passages.samples(port, link, link.streams_of(class).start, &queue));
            let mut percentiles = Vec::new();
            let analysed = analysed.iter().filter(|_| queue.streams.iter().any(|(delay, _)| delay.histogram.is_some()));
            for ((flow, result), truth) in
                analysed.flat_map(|analysed| network.flows.iter().zip(analysed.flows()).zip(&measured.flows))
            {
                let transmission = network.size_laws[flow.size].mean() / link.capacity;
                let pairs = LEVELS.iter().zip(&truth[3..]).filter(|_| is_in_queue(flow.class.0));
                percentiles.extend(pairs.filter_map(|(&level, &truth)| {
                    Some([result.percentile(level)?.seconds(), truth?.into(), transmission])
                }));
            }
            samples.push(Sample {
                seed: measured.seed,
                kind: situation.kind,
                features: situation.features.values(),
                gate: situation.gate,
                truth: Truth::new(&seen, link.capacity),
                percentiles,
                uncorrected: queue.uncorrected,
                weight: seen.sent / (seen.sent + HALF_WEIGHT_PACKETS),
            });
        }
    }
    (samples, streams)
}

impl MeasuredClass {
    pub fn plus(self, other: &Self) -> Self {
        Self {
            offered: self.offered + other.offered,
            dropped: self.dropped + other.dropped,
            policed: self.policed + other.policed,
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
pub(super) fn robust(error: f64) -> f64 {
    (error * error + 0.02 * 0.02).sqrt()
}

impl Sample {
    /// The relative errors of mean delay and of its deviation, and the error of loss.
    pub fn errors(&self, delay: &Delay) -> [f64; 3] {
        let (service, truth) = (self.uncorrected.service, &self.truth);
        let deviation = |waiting: Cumulants, slope: f64| {
            (waiting.variance + (1.0 + 2.0 * slope) * service.variance).max(0.01 * service.mean.powi(2)).sqrt()
        };
        [
            (delay.waiting.mean + service.mean) / (truth.waiting.mean + service.mean) - 1.0,
            deviation(delay.waiting, delay.waiting_per_bit * self.uncorrected.capacity)
                / deviation(truth.waiting, truth.slope)
                - 1.0,
            delay.packet_loss - truth.packet_loss,
        ]
    }

    /// The cost of each output's error. Each is weighed by what it does to a figure that users see.
    fn costs(&self, correction: &Correction) -> [f64; OUTPUTS] {
        let (delay, truth, service) = (self.uncorrected.corrected(correction), &self.truth, self.uncorrected.service);
        let log_ratio = |ours: f64, theirs: f64, floor: f64| ((ours + floor) / (theirs + floor)).ln();
        let steady = 0.3 * service.variance + (0.1 * service.mean).powi(2);
        let visible = truth.waiting.variance / (truth.waiting.variance + steady);
        let rarest = 3.0 / truth.packets + 1e-5;
        let loss_cost = |ours: f64, theirs: f64| {
            robust(4.0 * (ours - theirs)) + 0.2 * robust(0.4 * log_ratio(ours, theirs, rarest))
        };
        let slope_error = (delay.waiting_per_bit * self.uncorrected.capacity - truth.slope)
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
        if self.uncorrected.size_effect() > 1e-6 {
            costs[Output::PacketLoss as usize] = loss_cost(delay.packet_loss, truth.packet_loss);
        }
        let factor = correction.tail_factor();
        let tails = self
            .percentiles
            .iter()
            .map(|&[ours, theirs, sent]| robust(log_ratio(factor * (ours - sent).max(0.0), theirs - sent, sent)));
        costs[Output::Tail as usize] = 0.25 * tails.sum::<f64>() / self.percentiles.len().max(1) as f64;
        costs
    }
}

impl Example for Sample {
    const BOUNDS: [f64; OUTPUTS] = BOUNDS;

    fn features(&self) -> &[f64] {
        &self.features
    }

    fn gate(&self) -> f64 {
        self.gate
    }

    /// Each cost depends on its own output alone, except that the spread
    /// also moves with the scale, so one step in all of them together gives every slope.
    fn gradient(&self, correction: &Correction) -> [f64; OUTPUTS] {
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
