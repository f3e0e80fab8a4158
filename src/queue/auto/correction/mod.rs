//! The fitted part of the default model: small smooth functions that give bounded corrections to the analysis.
//! `src/calibrate` fits their weights to the project's own simulator.

mod features;
pub(crate) mod perceptron;
mod stream_features;
mod tags;
mod uncorrected;

use std::sync::LazyLock;

pub(crate) use self::features::{Features, KINDS, Situation};
use self::perceptron::{OUTPUTS, Perceptron, bounded, weigh, weigh_onto};
use self::stream_features::OWN_FEATURES;
pub(super) use self::stream_features::StreamContext;
pub(crate) use self::stream_features::{StreamFeatures, StreamSituation};
pub(crate) use self::uncorrected::Uncorrected;
use crate::numeric::blend;

/// Declares features as the named fields of a struct, which gives their values and their names in one order.
macro_rules! named_features {
    ($name:ident { $($(#[$doc:meta])* $field:ident,)* }) => {
        #[derive(Clone, Copy)]
        pub(crate) struct $name {
            $($(#[$doc])* pub $field: f64,)*
        }

        impl $name {
            pub const NAMES: &[&str] = &[$(stringify!($field)),*];

            pub fn values(&self) -> [f64; Self::NAMES.len()] {
                [$(self.$field),*]
            }
        }
    };
}
pub(crate) use named_features;

pub(crate) type QueuePerceptron = Perceptron<32>;
pub(crate) type StreamPerceptron = Perceptron<8>;

/// What each output for a queue corrects.
#[derive(Clone, Copy)]
pub(crate) enum Output {
    /// The logarithm of a factor on waiting.
    Scale,
    /// The logarithm of a further factor on its standard deviation.
    Spread,
    /// An addition to the inverse hyperbolic sine of its skewness.
    Skew,
    /// The logarithm of a factor on [`crate::queue::Delay::contention`].
    Contention,
    /// An addition to the slope of waiting against transmission time, in the units of [`Uncorrected::slope_unit`].
    Slope,
    /// Additions to the log-odds of losing a bit and a packet.
    BitLoss,
    PacketLoss,
    /// The logarithm of a factor on the upper percentiles of a histogram, beyond that on the standard deviation.
    Tail,
}

/// No correction passes these.
pub(crate) const BOUNDS: [f64; OUTPUTS] = [2.5, 1.5, 2.0, 3.0, 2.0, 6.0, 6.0, 2.0];
/// The same for a stream: the logarithms of factors on its waiting and on its hazard of loss.
pub(crate) const STREAM_BOUNDS: [f64; OUTPUTS] = [1.5, 3.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0];
/// The heading of the streams' weights.
pub(crate) const STREAMS: &str = "streams";

#[derive(Clone, Copy, Default)]
pub(crate) struct Correction(pub [f64; OUTPUTS]);

impl std::ops::Index<Output> for Correction {
    type Output = f64;

    fn index(&self, output: Output) -> &f64 {
        &self.0[output as usize]
    }
}

impl Correction {
    pub fn from_sums(sums: [f64; OUTPUTS], bounds: &[f64; OUTPUTS], gate: f64) -> Self {
        Self(std::array::from_fn(
            |output| if bounds[output] > 0.0 { gate * bounded(sums[output], bounds[output]) } else { 0.0 },
        ))
    }

    pub fn tail_factor(&self) -> f64 {
        (self[Output::Scale] + self[Output::Spread] + self[Output::Tail]).exp()
    }

    /// The factor on the wait that the part `tail` of the packets exceed, where `body` is that on the mean.
    pub fn percentile_factor(&self, tail: f64, body: f64) -> f64 {
        /// The tail's correction is fitted to the 99th percentile and beyond, and sets in from about the 80th.
        const TAILS: (f64, f64) = (0.2, 0.02);
        blend(body, self.tail_factor(), crate::numeric::ramp(tail.max(1e-300).ln(), TAILS.0.ln(), TAILS.1.ln()))
    }
}

const WEIGHTS: &str = include_str!("weights.txt");

/// A kind whose weights were fitted for other features goes uncorrected, so that the fit can be run; a test then fails.
static QUEUES: LazyLock<[Option<QueuePerceptron>; KINDS.len()]> =
    LazyLock::new(|| KINDS.map(|kind| Perceptron::read(WEIGHTS, kind, Features::NAMES)));
static STREAM: LazyLock<Option<StreamPerceptron>> =
    LazyLock::new(|| Perceptron::read(WEIGHTS, STREAMS, StreamFeatures::NAMES));

impl Situation {
    pub fn fitted(&self) -> Correction {
        let perceptron = QUEUES[self.kind].as_ref().filter(|_| self.gate > 0.0);
        perceptron.map_or_else(Correction::default, |perceptron| {
            Correction::from_sums(perceptron.sums(&self.features.values()), &BOUNDS, self.gate)
        })
    }
}

/// The correction of the streams of one queue.
pub(super) struct StreamCorrection<'a> {
    context: StreamContext<'a>,
    perceptron: &'static StreamPerceptron,
    /// The part of the first layer's sums that they have in common.
    common: [f64; OUTPUTS],
}

impl<'a> StreamCorrection<'a> {
    pub fn new(context: StreamContext<'a>) -> Option<Self> {
        let perceptron = STREAM.as_ref()?;
        Some(Self { common: weigh(&perceptron.first, &context.common.values()), context, perceptron })
    }

    /// The factors on a stream's waiting and on its `hazard` of loss.
    pub fn factors(&self, stream: usize, hazard: f64) -> [f64; 2] {
        let Some(StreamSituation { features, gate }) = self.context.situation(stream) else { return [1.0; 2] };
        let sums = self.perceptron.sums_after(weigh_onto(
            self.common,
            &self.perceptron.first,
            &features.values()[..OWN_FEATURES],
        ));
        let factor = |output: usize| (gate * bounded(sums[output], STREAM_BOUNDS[output])).exp();
        [factor(0), if hazard > 0.0 { factor(1) } else { 1.0 }]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_weights_were_fitted_for_these_features() {
        assert!(QUEUES.iter().all(Option::is_some) && STREAM.is_some(), "fit them again: see docs/models/auto.md");
        let renamed = WEIGHTS.replace("\nload ", "\nburden ");
        assert!(QueuePerceptron::read(&renamed, KINDS[0], Features::NAMES).is_none());
    }
}
