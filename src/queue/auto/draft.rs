//! A queue's analytic figures, and how the fitted correction changes them.

use super::analysis::Analysis;
use super::correction::{Correction, Output};
use super::features::Situation;
use crate::queue::{ClassDelay, Cumulants};

pub(crate) struct Draft {
    pub delay: ClassDelay,
    /// None for a queue whose delay is unbounded.
    pub situation: Option<Situation>,
    pub service: Cumulants,
    pub capacity: f64,
    /// No correction takes the loss below this.
    least_loss: f64,
}

impl Analysis<'_> {
    pub(super) fn draft(&self, index: usize) -> Draft {
        let (queue, estimate) = (&self.queues[index], &self.estimates[index]);
        let bit_loss = estimate.backlog.loss;
        let by_size = queue.is_limited_in_bits && estimate.red.is_none() && bit_loss < 1.0;
        let packet_loss =
            if by_size { -((-bit_loss).ln_1p() / queue.size_selection(queue.size_scv())).exp_m1() } else { bit_loss };
        let yielding = if queue.weight == 0.0 && self.link.scheduler == crate::spec::Scheduler::Gps {
            self.queues
                .iter()
                .zip(&self.estimates)
                .filter(|(other, _)| other.weight > 0.0)
                .map(|(other, estimate)| other.load * (1.0 - estimate.backlog.loss))
                .sum()
        } else {
            0.0
        };
        let unopposed = ((self.idle + yielding) / (1.0 - packet_loss).max(1e-300)).clamp(1e-9, 1.0);
        let delay = ClassDelay {
            waiting: estimate.backlog.waiting,
            contention: -unopposed.ln() * estimate.unrelieved.min(1.0),
            waiting_per_bit: estimate.standing.stretch * estimate.unrelieved.min(1.0) / self.link.capacity,
            packet_loss,
            bit_loss,
            feed_sensitivity: 0.0,
        };
        let situation = delay.waiting.mean.is_finite().then(|| self.situation(index));
        Draft {
            delay,
            situation,
            service: queue.service,
            capacity: self.link.capacity,
            least_loss: estimate.overflow.min(packet_loss),
        }
    }
}

fn with_odds_raised(probability: f64, log_factor: f64) -> f64 {
    if probability <= 0.0 || log_factor == 0.0 {
        return probability;
    }
    let raised = probability * log_factor.exp();
    raised / (raised + 1.0 - probability)
}

impl Draft {
    /// The size of slope, of waiting against transmission time, that can be expected of this queue.
    pub fn slope_unit(&self) -> f64 {
        let ratio = self.delay.waiting.mean / self.service.mean;
        ratio / (1.0 + ratio).sqrt()
    }

    /// From 0, where large packets are lost no more than small ones, to 1.
    pub fn size_effect(&self) -> f64 {
        (20.0 * (self.delay.bit_loss - self.delay.packet_loss) / self.delay.bit_loss.max(1e-300)).clamp(0.0, 1.0)
    }

    pub fn corrected(&self, correction: &Correction) -> ClassDelay {
        let ClassDelay { waiting, contention, waiting_per_bit, packet_loss, bit_loss, .. } = self.delay;
        if correction.0.iter().all(|&change| change == 0.0) {
            return self.delay;
        }
        let scale = correction[Output::Scale].exp();
        let deviation = waiting.variance.sqrt() * scale * correction[Output::Spread].exp();
        let skewness = (waiting.skewness().asinh() + correction[Output::Skew]).sinh();
        // Where sizes hardly matter, packets are lost as bits are.
        let packet_odds = correction[Output::BitLoss]
            + self.size_effect() * (correction[Output::PacketLoss] - correction[Output::BitLoss]);
        let bit_loss = with_odds_raised(bit_loss, correction[Output::BitLoss]).max(self.least_loss);
        ClassDelay {
            waiting: Cumulants {
                mean: waiting.mean * scale,
                variance: deviation * deviation,
                third: skewness * deviation.powi(3),
            },
            contention: contention * correction[Output::Contention].exp(),
            waiting_per_bit: waiting_per_bit + correction[Output::Slope] * self.slope_unit() / self.capacity,
            packet_loss: with_odds_raised(packet_loss, packet_odds).min(bit_loss).max(self.least_loss),
            bit_loss,
            feed_sensitivity: 0.0,
        }
    }
}
