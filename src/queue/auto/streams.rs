//! From the figures of a queue to those of each stream in it.

use super::analysis::Analysis;
use super::correction::{Correction, StreamContext, StreamCorrection};
use super::figures::QueueFigures;
use super::finite_buffer;
use super::queue::Queue;
use super::tandem::Tandem;
use crate::numeric::{blend, falling_root, ramp, soft_min};
use crate::queue::{Bin, ClassLoad, Cumulants, Delay, Traffic};
use crate::spec::Scheduler;

/// Bursts of fewer residual services than the first of these leave a law that three cumulants hold better than a histogram.
const LONG_BURST: (f64, f64) = (5.0, 15.0);
/// However large, a packet may be taken to wait this part longer than its class.
const LEAST_SIZE_EFFECT: f64 = 0.2;
/// Outside a tandem, a smaller packet waits longer by at most this part of the transmission time that it saves.
const STEEPEST_FALL: f64 = 0.5;

/// Adds the figures of the streams of the queue at `index`. Their means are those of `whole`. Without a `correction`, the
/// streams get none either.
pub(super) fn share_out(
    analysis: &Analysis,
    index: usize,
    whole: &Delay,
    correction: Option<&Correction>,
    into: &mut Vec<Delay>,
) {
    let (link, queue, estimate) = (analysis.link, &analysis.queues[index], &analysis.estimates[index]);
    if !whole.waiting.mean.is_finite() {
        return into.extend(std::iter::repeat_n(whole.clone(), queue.streams.len()));
    }
    let first = into.len();
    let types = Types { analysis, queue, estimate, whole };
    let context = correction
        .filter(|_| queue.streams.len() > 1 && !link.inputs.is_empty())
        .and_then(|_| StreamCorrection::new(StreamContext::new(analysis, index)));
    let (by_size, is_alone) = (finite_buffer::hazard_by_size(queue, link.capacity), queue.streams.len() == 1);
    let (mut packets, mut waiting) = (0.0, 0.0);
    for (place, (class, traffic)) in queue
        .members
        .iter()
        .flat_map(|class| link.traffic_of(class).iter().map(move |traffic| (class, traffic)))
        .enumerate()
    {
        let own = types.delay(place, class, traffic, correction);
        let hazard = hazard(own.bit_loss)
            * if estimate.red_strength > 0.0 {
                blend(by_size(traffic), by_size(&queue.traffic[0]), estimate.red_strength)
            } else {
                by_size(traffic)
            };
        for stream in traffic.streams.clone() {
            let fitted = context.as_ref().map_or([1.0; 2], |context| context.factors(stream, hazard));
            let factor = if is_alone { 1.0 } else { types.input_factor(stream, own.waiting.mean) * fitted[0] };
            let delivered = link.streams[stream].rate / traffic.sizes.moments.mean() * (1.0 - own.bit_loss);
            (packets, waiting) = (packets + delivered, waiting + delivered * factor * own.waiting.mean);
            let (contention, waiting_per_bit) = (own.contention * factor, own.waiting_per_bit * factor);
            // The loss holds the stream's hazard until all are known.
            into.push(Delay {
                waiting: own.waiting.repeated(factor),
                contention,
                waiting_per_bit,
                correlation: analysis.inputs.of_stream(stream).correlation * (1.0 - estimate.backlog.truncation),
                bit_loss: hazard * fitted[1],
                ..own.clone()
            });
        }
    }
    let delays = &mut into[first..];
    if waiting > 0.0 && !is_alone {
        let factor = whole.waiting.mean * packets / waiting;
        delays.iter_mut().for_each(|delay| delay.waiting = delay.waiting.repeated(factor));
    }
    types.share_loss(delays);
    let tandem = (analysis.queues.len() == 1).then(|| Tandem::of(link)).flatten();
    for traffic in queue.traffic {
        for delay in &mut delays[traffic.streams.start - queue.streams.start..traffic.streams.end - queue.streams.start]
        {
            limit_slope(delay, traffic, link.capacity);
            tandem.iter().for_each(|tandem| blend_in(tandem, delay, traffic, link.capacity));
        }
    }
}

fn hazard(loss: f64) -> f64 {
    if loss > 0.0 { -(-loss.min(crate::queue::FULL)).ln_1p() } else { 0.0 }
}

struct Types<'a> {
    analysis: &'a Analysis<'a>,
    queue: &'a Queue<'a>,
    estimate: &'a QueueFigures,
    whole: &'a Delay,
}

impl Types<'_> {
    /// A type's waiting, corrected as the queue's was, and its loss by the analysis.
    fn delay(&self, place: usize, class: &ClassLoad, traffic: &Traffic, correction: Option<&Correction>) -> Delay {
        let (mut delay, analysed) =
            (Delay { bit_loss: self.estimate.backlog.loss, ..self.whole.clone() }, self.estimate.backlog.waiting);
        if let Some(own) = self.estimate.by_traffic.get(place).filter(|_| analysed.mean > 0.0) {
            let (ratio, scale) = (own.waiting.mean / analysed.mean, self.whole.waiting.mean / analysed.mean);
            let deviation = (own.waiting.variance * self.whole.waiting.variance / analysed.variance.max(1e-300)).sqrt();
            let skewness = (own.waiting.skewness().asinh() + self.whole.waiting.skewness().asinh()
                - analysed.skewness().asinh())
            .sinh();
            delay.waiting = Cumulants {
                mean: own.waiting.mean * scale,
                variance: deviation * deviation,
                third: skewness * deviation.powi(3),
            };
            (delay.bit_loss, delay.contention) = (own.loss, delay.contention * ratio.min(1.0));
            let weight = ramp(self.estimate.bursts.size, LONG_BURST.0, LONG_BURST.1);
            delay.histogram = (!own.histogram.is_empty() && delay.waiting.mean > 0.0 && weight > 0.0).then(|| {
                let bins = self.histogram(&own.histogram, scale, &delay, correction);
                let whole = Bin {
                    probability: 1.0 - weight,
                    waiting: delay.waiting.scaled(delay.waiting.mean.recip()),
                    idle: (-delay.contention).exp(),
                };
                bins.into_iter()
                    .map(|bin| Bin { probability: weight * bin.probability, ..bin })
                    .chain((weight < 1.0).then_some(whole))
                    .collect()
            });
        }
        let extra = self.whole.waiting_per_bit * (traffic.sizes.moments.mean() - class.sizes.mean());
        if extra != 0.0 && delay.waiting.mean > 0.0 {
            let extra =
                if extra > 0.0 { soft_min(extra, self.most_for_size()) } else { -soft_min(-extra, delay.waiting.mean) };
            let factor = 1.0 + extra / delay.waiting.mean;
            delay.waiting = if factor > 1.0 { delay.waiting.repeated(factor) } else { delay.waiting.scaled(factor) };
        }
        delay
    }

    /// In units of the type's mean waiting. The body is scaled as the mean was, and the tail by its own correction.
    fn histogram(&self, bins: &[Bin], scale: f64, delay: &Delay, correction: Option<&Correction>) -> Vec<Bin> {
        let (mut beyond, idle) = (1.0, (-delay.contention).exp() / bins[0].probability.max(1e-300));
        let corrected = |bin: &Bin| {
            // A bin's tail is taken where its own percentiles are likeliest to be asked for.
            let tail = (beyond * (beyond - bin.probability).max(beyond / 10.0)).max(0.0).sqrt();
            beyond -= bin.probability;
            let factor = correction.map_or(scale, |correction| correction.percentile_factor(tail, scale));
            Bin { waiting: bin.waiting.scaled(factor / delay.waiting.mean), idle: (bin.idle * idle).min(1.0), ..*bin }
        };
        bins.iter().map(corrected).collect()
    }

    /// A packet scheduler lets the others overtake a large packet only until they run dry, as if it had the lowest priority.
    fn most_for_size(&self) -> f64 {
        let (analysis, idle) = (self.analysis, self.analysis.idle);
        if analysis.link.scheduler == Scheduler::Gps || idle <= 0.0 {
            return f64::INFINITY;
        }
        let lowest = analysis.carried_residual() / (idle * (idle + self.queue.load));
        (lowest - self.estimate.poisson_backlog.waiting.mean).max(LEAST_SIZE_EFFECT * self.whole.waiting.mean)
    }

    /// Serialization spares a stream the wait for the packet in transmission, which is W0 of its `waiting`.
    fn input_factor(&self, stream: usize, waiting: f64) -> f64 {
        let (mean, own) = (self.queue.upstream.serialization, self.analysis.inputs.of_stream(stream).serialization);
        let sensitivity = (self.analysis.residual / waiting).min(1.0 / (1.0 - mean).max(1e-9));
        (1.0 + sensitivity * (mean - own)).max(0.0)
    }

    /// Each stream's bits survive with probability exp(−k × its hazard), where k loses as many bits as the queue does.
    fn share_loss(&self, delays: &mut [Delay]) {
        let (whole, streams) = (self.whole, &self.analysis.link.streams[self.queue.streams.clone()]);
        let total: f64 = streams.iter().map(|stream| stream.rate).sum();
        let mean =
            streams.iter().zip(&*delays).map(|(stream, delay)| stream.rate * delay.bit_loss).sum::<f64>() / total;
        if whole.bit_loss <= 0.0 || mean <= 1e-300 || delays.len() == 1 {
            return delays
                .iter_mut()
                .for_each(|delay| (delay.bit_loss, delay.packet_loss) = (whole.bit_loss, whole.packet_loss));
        }
        let lost = |factor: f64| {
            -streams
                .iter()
                .zip(&*delays)
                .map(|(stream, delay)| stream.rate * (-factor * delay.bit_loss).exp_m1())
                .sum::<f64>()
                / total
        };
        // By Jensen's inequality the mean hazard loses too little.
        let least = hazard(whole.bit_loss) / mean;
        let factor = match whole.bit_loss {
            ..1e-12 => least,
            _ => {
                let enough = std::iter::successors(Some(1.25 * least), |factor| Some(4.0 * factor))
                    .take(40)
                    .find(|&factor| lost(factor) >= whole.bit_loss);
                falling_root(
                    |factor| 1.0 - lost(factor) / whole.bit_loss,
                    least,
                    enough.unwrap_or(f64::MAX.sqrt()),
                    1e-13 * least,
                )
            }
        };
        // Large packets are lost more often, so a type loses more of its bits than of its packets, by the spread of its sizes.
        let selection =
            (hazard(whole.bit_loss) / hazard(whole.packet_loss).max(1e-300) - 1.0) / self.queue.size_scv().max(1e-9);
        for traffic in self.queue.traffic {
            let divisor = 1.0 + selection * traffic.sizes.moments.scv();
            for delay in &mut delays
                [traffic.streams.start - self.queue.streams.start..traffic.streams.end - self.queue.streams.start]
            {
                let hazard = factor * delay.bit_loss;
                (delay.bit_loss, delay.packet_loss) = (-(-hazard).exp_m1(), -(-hazard / divisor).exp_m1());
            }
        }
    }
}

/// Size can explain no more than the whole of the waiting, or of its variance.
fn limit_slope(delay: &mut Delay, traffic: &Traffic, capacity: f64) {
    let sizes = &traffic.sizes.moments;
    let steepest = (delay.waiting.mean / sizes.mean()).min((delay.waiting.variance / sizes.variance()).sqrt());
    delay.waiting_per_bit = delay.waiting_per_bit.min(steepest).max(-steepest.min(STEEPEST_FALL / capacity));
}

fn blend_in(tandem: &Tandem, delay: &mut Delay, traffic: &Traffic, capacity: f64) {
    let (waiting, slope) = tandem.waiting(traffic, capacity);
    delay.waiting = delay.waiting.repeated(1.0 - tandem.weight) + waiting.repeated(tandem.weight);
    delay.waiting_per_bit = blend(delay.waiting_per_bit, slope, tandem.weight);
    delay.correlation *= 1.0 - tandem.weight;
}
