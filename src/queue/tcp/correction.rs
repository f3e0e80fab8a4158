//! The fitted part of the model of TCP. `src/calibrate/tcp` fits its weights to the project's own simulator.

use std::sync::LazyLock;

use super::flow_draft::{FlowDraft, FlowFeatures};
use super::problem::Standing;
use super::queue_draft::{QueueDraft, QueueFeatures};
use crate::queue::Cumulants;
use crate::queue::auto::correction::Correction;
use crate::queue::auto::correction::perceptron::{OUTPUTS, Perceptron};

pub(crate) type TcpPerceptron = Perceptron<24>;

/// The outputs for a queue are logarithms of factors: on the odds of its fill for segments and for other packets, on the
/// odds of their losses, on the deviation of waiting, and on the odds of being busy.
pub(crate) const QUEUE_BOUNDS: [f64; OUTPUTS] = [4.0, 4.0, 8.0, 8.0, 3.0, 4.0, 0.0, 0.0];
/// That for a flow is of a factor on its rate, or on the time of its transfers.
pub(crate) const FLOW_BOUNDS: [f64; OUTPUTS] = [2.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0];
pub(crate) const SECTIONS: [&str; 2] = ["queues", "flows"];

const WEIGHTS: &str = include_str!("weights.txt");

pub(crate) fn feature_names() -> [Vec<&'static str>; 2] {
    [QueueFeatures::NAMES.into(), [FlowFeatures::NAMES, QueueFeatures::NAMES].concat()]
}

static PERCEPTRONS: LazyLock<[Option<TcpPerceptron>; 2]> =
    LazyLock::new(|| [0, 1].map(|index| Perceptron::read(WEIGHTS, SECTIONS[index], &feature_names()[index])));

fn fitted(index: usize, features: &[f64], bounds: &[f64; OUTPUTS], gate: f64) -> Correction {
    let perceptron = PERCEPTRONS[index].as_ref().filter(|_| gate > 0.0);
    perceptron
        .map_or_else(Correction::default, |perceptron| Correction::from_sums(perceptron.sums(features), bounds, gate))
}

/// `value` with its odds against `limit` multiplied by exp(`log_factor`).
fn raised(value: f64, limit: f64, log_factor: f64) -> f64 {
    let factor = log_factor.exp();
    if value > 0.0 && value.is_finite() {
        value.min(limit) * factor / (1.0 + (value / limit).min(1.0) * (factor - 1.0))
    } else {
        value
    }
}

impl QueueDraft {
    pub fn fitted(&self) -> Correction {
        fitted(0, &self.features.values(), &QUEUE_BOUNDS, self.gate)
    }

    pub fn corrected(&self, &Correction(outputs): &Correction) -> Standing {
        let means = [0, 1].map(|who| raised(self.waiting[who], self.longest, outputs[who]));
        let busy = raised(self.busy, 1.0, outputs[5]);
        Standing {
            waiting: means.map(|mean| {
                within(self.longest, mean, (self.deviation * outputs[4].exp()).powi(2) * (mean / means[0].max(1e-300)))
            }),
            loss: [0, 1].map(|who| raised(self.loss[who], 1.0, outputs[2 + who]).max(self.least_loss)),
            busy,
            influence: self.influence,
            typical_size: self.typical_size,
            policed: [0.0; 2],
        }
    }
}

/// A beta law up to `longest`, which is a gamma law if that is infinite.
fn within(longest: f64, mean: f64, variance: f64) -> Cumulants {
    if mean == 0.0 || mean.is_infinite() {
        return if mean == 0.0 { Cumulants::default() } else { Cumulants::UNBOUNDED };
    }
    let fill = (mean / longest).min(1.0 - 1e-9);
    let variance = variance.min(0.9 * mean * mean * (1.0 - fill) / fill);
    let third = 2.0 * variance * variance * (1.0 - 2.0 * fill) / (mean * (1.0 - fill) + variance * fill / mean);
    Cumulants { mean, variance, third }
}

impl FlowDraft {
    pub fn fitted(&self) -> f64 {
        (self.figure * fitted(1, &self.features, &FLOW_BOUNDS, self.gate).0[0].exp()).max(self.least)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_weights_were_fitted_for_these_features() {
        assert!(PERCEPTRONS.iter().all(Option::is_some), "fit them again: see docs/models/tcp.md");
    }

    #[test]
    fn a_uniform_wait_has_no_skew_and_an_exponential_one_has_its_own() {
        assert_eq!(within(2.0, 1.0, 1.0 / 3.0).third, 0.0);
        assert_eq!(within(f64::INFINITY, 1.0, 1.0), Cumulants::exponential(1.0));
    }
}
