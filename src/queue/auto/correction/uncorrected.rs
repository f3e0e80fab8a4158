//! A queue's analytic figures, and how the fitted correction changes them.

use super::super::analysis::Analysis;
use super::super::finite_buffer;
use super::features::magnitude;
use super::{Correction, Output};
use crate::numeric::ramp;
use crate::queue::{Cumulants, Delay};
use crate::spec::Scheduler;

/// Where bits are lost this much more often than packets, packets have a correction of their own.
const DISTINCT_PACKET_LOSS: f64 = 0.05;

pub(crate) struct Uncorrected {
    pub delay: Delay,
    pub service: Cumulants,
    pub capacity: f64,
    /// No correction takes the loss below this.
    least_loss: f64,
    /// How far, from 0 to 1, the means take their correction. On a plain FIFO link the analysis is as good without, and keeps
    /// the law that more traffic never shortens a wait.
    mean_gate: f64,
}

fn with_odds_raised(probability: f64, log_factor: f64) -> f64 {
    if probability <= 0.0 || log_factor == 0.0 {
        return probability;
    }
    let raised = probability * log_factor.exp();
    raised / (raised + 1.0 - probability)
}

impl Uncorrected {
    pub(in crate::queue::auto) fn new(analysis: &Analysis, index: usize) -> Self {
        let (queue, estimate, capacity) = (&analysis.queues[index], &analysis.estimates[index], analysis.link.capacity);
        let bit_loss = estimate.backlog.loss;
        // If survival falls exponentially with size, this is exact for gamma sizes.
        let selection = finite_buffer::size_selection(queue) * queue.size_scv() * (1.0 - estimate.red_strength);
        let packet_loss = if selection > 0.0 && bit_loss < 1.0 {
            -((-bit_loss).ln_1p() / (1.0 + selection)).exp_m1()
        } else {
            bit_loss
        };
        // Fluid gives way to a priority packet at once.
        let yielding = match queue.weight == 0.0 && analysis.link.scheduler == Scheduler::Gps {
            true => {
                analysis.load
                    * analysis.mean(|other, estimate| f64::from(other.weight > 0.0) * (1.0 - estimate.backlog.loss))
            }
            false => 0.0,
        };
        let unopposed = ((analysis.idle + yielding) / (1.0 - packet_loss).max(1e-300)).clamp(1e-9, 1.0);
        let upstream = queue.upstream.waiting_factor().min(1.0);
        let delay = Delay {
            waiting: estimate.backlog.waiting,
            contention: -unopposed.ln() * upstream,
            waiting_per_bit: if estimate.backlog.waiting.mean.is_finite() {
                estimate.service.stretch * upstream / capacity
            } else {
                0.0
            },
            packet_loss,
            bit_loss,
            ..Delay::default()
        };
        let mean_gate = match analysis.link.scheduler {
            Scheduler::Fifo => {
                ramp(magnitude(estimate.backlog.truncation, 1e-3) + queue.upstream.input_share, 0.0, 0.3)
            }
            _ => 1.0,
        };
        Self { delay, service: queue.service, capacity, mean_gate, least_loss: estimate.overflow.min(packet_loss) }
    }

    /// The size of slope, of waiting against transmission time, that can be expected of this queue.
    pub fn slope_unit(&self) -> f64 {
        let ratio = self.delay.waiting.mean / self.service.mean;
        ratio / (1.0 + ratio).sqrt()
    }

    /// From 0, where large packets are lost no more than small ones, to 1.
    pub fn size_effect(&self) -> f64 {
        ((self.delay.bit_loss - self.delay.packet_loss) / self.delay.bit_loss.max(1e-300) / DISTINCT_PACKET_LOSS)
            .clamp(0.0, 1.0)
    }

    pub fn corrected(&self, correction: &Correction) -> Delay {
        let Delay { waiting, contention, waiting_per_bit, packet_loss, bit_loss, .. } = self.delay;
        if correction.0.iter().all(|&change| change == 0.0) {
            return self.delay.clone();
        }
        let scale = correction[Output::Scale].exp();
        let deviation = waiting.variance.sqrt() * scale * correction[Output::Spread].exp();
        let skewness = (waiting.skewness().asinh() + correction[Output::Skew]).sinh();
        let packet_odds =
            crate::numeric::blend(correction[Output::BitLoss], correction[Output::PacketLoss], self.size_effect());
        let bit_loss = with_odds_raised(bit_loss, correction[Output::BitLoss]).max(self.least_loss);
        Delay {
            waiting: Cumulants {
                mean: waiting.mean * (self.mean_gate * correction[Output::Scale]).exp(),
                variance: deviation * deviation,
                third: skewness * deviation.powi(3),
            },
            contention: contention * correction[Output::Contention].exp(),
            waiting_per_bit: waiting_per_bit
                + self.mean_gate * correction[Output::Slope] * self.slope_unit() / self.capacity,
            packet_loss: with_odds_raised(packet_loss, packet_odds).min(bit_loss).max(self.least_loss),
            bit_loss,
            ..Delay::default()
        }
    }
}
