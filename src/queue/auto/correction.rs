//! The fitted part of the default model: a small smooth function (a perceptron with two hidden layers) that gives
//! bounded corrections to the analysis. `src/calibrate` fits its constants to the project's own simulator.

use std::sync::LazyLock;

use super::features::{FEATURES, Situation};

pub(crate) const HIDDEN: usize = 32;
pub(crate) const OUTPUTS: usize = 8;

/// What each output corrects.
#[derive(Clone, Copy)]
pub(crate) enum Output {
    /// The logarithm of a factor on waiting.
    Scale,
    /// The logarithm of a further factor on its standard deviation.
    Spread,
    /// An addition to the inverse hyperbolic sine of its skewness.
    Skew,
    /// The logarithm of a factor on [`crate::queue::ClassDelay::contention`].
    Contention,
    /// An addition to the slope of waiting against transmission time, in the units of `Draft::slope_unit`.
    Slope,
    /// Additions to the log-odds of losing a bit and a packet.
    BitLoss,
    PacketLoss,
}

/// No correction passes these.
pub(crate) const BOUNDS: [f64; OUTPUTS] = [2.5, 1.5, 2.0, 3.0, 2.0, 6.0, 6.0, 0.0];

/// A layer's weights by input, with the biases in the last row.
pub(crate) type Layer<const OUT: usize> = Vec<[f64; OUT]>;

#[derive(Clone)]
pub(crate) struct Perceptron {
    pub first: Layer<HIDDEN>,
    pub second: Layer<HIDDEN>,
    pub last: Layer<OUTPUTS>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Correction(pub [f64; OUTPUTS]);

impl std::ops::Index<Output> for Correction {
    type Output = f64;

    fn index(&self, output: Output) -> &f64 {
        &self.0[output as usize]
    }
}

#[inline]
pub(crate) fn weigh<const OUT: usize>(layer: &Layer<OUT>, inputs: &[f64]) -> [f64; OUT] {
    /// So few sums stay in registers.
    const AT_ONCE: usize = 8;
    const { assert!(OUT.is_multiple_of(AT_ONCE)) };
    let mut sums = layer[inputs.len()];
    for (block, some_sums) in sums.as_chunks_mut::<AT_ONCE>().0.iter_mut().enumerate() {
        for (row, input) in layer.iter().zip(inputs) {
            for (sum, weight) in some_sums.iter_mut().zip(&row.as_chunks::<AT_ONCE>().0[block]) {
                *sum += weight * input;
            }
        }
    }
    sums
}

/// A smooth ramp.
#[inline]
pub(crate) fn activate(sum: f64) -> f64 {
    (sum + (sum * sum + 0.25).sqrt()) / 2.0
}

#[inline]
pub(crate) fn bounded(sum: f64, bound: f64) -> f64 {
    sum * bound / (bound * bound + sum * sum + 1e-300).sqrt()
}

impl Perceptron {
    /// Takes the layers in order, row by row.
    pub fn from_numbers(mut next: impl FnMut() -> f64) -> Self {
        Self {
            first: (0..=FEATURES).map(|_| std::array::from_fn(|_| next())).collect(),
            second: (0..=HIDDEN).map(|_| std::array::from_fn(|_| next())).collect(),
            last: (0..=HIDDEN).map(|_| std::array::from_fn(|_| next())).collect(),
        }
    }

    pub fn correct(&self, situation: &Situation) -> Correction {
        let first = weigh(&self.first, &situation.features).map(activate);
        let sums = weigh(&self.last, &weigh(&self.second, &first).map(activate));
        Correction(std::array::from_fn(|output| situation.gate * bounded(sums[output], BOUNDS[output])))
    }
}

static FITTED: LazyLock<Vec<Perceptron>> = LazyLock::new(|| {
    let rows = include_str!("correction.txt").lines().filter(|line| !line.starts_with('#'));
    let mut numbers =
        rows.flat_map(str::split_whitespace).map(|number| number.parse().expect("the fit writes numbers"));
    super::features::KINDS.iter().map(|_| Perceptron::from_numbers(|| numbers.next().unwrap_or(0.0))).collect()
});

pub(crate) fn fitted(situation: &Situation) -> Correction {
    if situation.gate > 0.0 { FITTED[situation.kind].correct(situation) } else { Correction::default() }
}
