//! Fits one perceptron by Adam (Kingma and Ba, 2015) with weight decay.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use crate::queue::auto::correction::Correction;
use crate::queue::auto::correction::perceptron::{Layer, OUTPUTS, Perceptron, activate, weigh};
use crate::simulate::variates::Rng;

const BATCH: usize = 64;
const LEARNING_RATE: f64 = 8e-3;
const WEIGHT_DECAY: f64 = 0.01;

/// Something that was simulated, as a perceptron learns from it.
pub(super) trait Example {
    const BOUNDS: [f64; OUTPUTS];

    fn features(&self) -> &[f64];

    fn gate(&self) -> f64;

    /// The slope of the cost against each output.
    fn gradient(&self, correction: &Correction) -> [f64; OUTPUTS];
}

impl<const HIDDEN: usize> Perceptron<HIDDEN> {
    fn numbers(&mut self) -> impl Iterator<Item = &mut f64> {
        self.first
            .as_flattened_mut()
            .iter_mut()
            .chain(self.second.as_flattened_mut())
            .chain(self.last.as_flattened_mut())
    }

    pub(super) fn correct<E: Example>(&self, example: &E) -> Correction {
        Correction::from_sums(self.sums(example.features()), &E::BOUNDS, example.gate())
    }

    /// The section that [`Perceptron::read`] reads.
    pub(super) fn to_text(&self, name: &str, features: &[&str]) -> String {
        let hidden = self.first.iter().chain(&self.second).map(|row| &row[..]);
        let rows = Self::row_names(features).zip(hidden.chain(self.last.iter().map(|row| &row[..])));
        let line = |(name, row): (&str, &[f64])| {
            row.iter().fold(name.to_owned(), |line, weight| format!("{line} {}", (weight * 1e4).round() / 1e4 + 0.0))
                + "\n"
        };
        format!("[{name}]\n{}", rows.map(line).collect::<String>())
    }

    /// Adds the example's gradient to `sums`, by backpropagation.
    fn add_gradient<E: Example>(&self, example: &E, sums: &mut Self) {
        let first = weigh(&self.first, example.features()).map(activate);
        let second = weigh(&self.second, &first).map(activate);
        let raw = weigh(&self.last, &second);
        let slopes = example.gradient(&Correction::from_sums(raw, &E::BOUNDS, example.gate()));
        let bound_slope = |output: usize| (E::BOUNDS[output] / E::BOUNDS[output].hypot(raw[output] + 1e-12)).powi(3);
        let at_last: [f64; OUTPUTS] =
            std::array::from_fn(|output| slopes[output] * example.gate() * bound_slope(output));
        let at_second = through(&self.last, &at_last, &second);
        let at_first = through(&self.second, &at_second, &first);
        accumulate(&mut sums.last, &second, &at_last);
        accumulate(&mut sums.second, &first, &at_second);
        accumulate(&mut sums.first, example.features(), &at_first);
    }
}

/// The slopes at the sums of the layer before, whose outputs were `activations`.
fn through<const HIDDEN: usize, const OUT: usize>(
    layer: &Layer<OUT>,
    slopes: &[f64; OUT],
    activations: &[f64; HIDDEN],
) -> [f64; HIDDEN] {
    std::array::from_fn(|input| {
        let (squared, pulls) = (activations[input].powi(2), layer[input].chunks(4).zip(slopes.chunks(4)));
        let pull = pulls.fold([0.0; 4], |sums, (weights, slopes)| {
            std::array::from_fn(|lane| sums[lane] + weights[lane] * slopes[lane])
        });
        pull.iter().sum::<f64>() * squared / (squared + 1.0 / 16.0)
    })
}

fn accumulate<const OUT: usize>(sums: &mut Layer<OUT>, inputs: &[f64], slopes: &[f64; OUT]) {
    for (row, &input) in sums.iter_mut().zip(inputs.iter().chain(&[1.0])).filter(|&(_, &input)| input != 0.0) {
        row.iter_mut().zip(slopes).for_each(|(sum, slope)| *sum += input * slope);
    }
}

pub(super) fn fit<const HIDDEN: usize>(
    mut samples: Vec<&impl Example>,
    features: usize,
    epochs: usize,
) -> Perceptron<HIDDEN> {
    let mut rng = Rng::seed_from_u64(0);
    let zero = || Perceptron::from_numbers(features, || 0.0);
    let mut perceptron =
        Perceptron { last: zero().last, ..Perceptron::from_numbers(features, || rng.random_range(-0.3..0.3)) };
    let (mut mean, mut square, mut gradient) = (zero(), zero(), zero());
    let (steps, mut step) = ((epochs * samples.len().div_ceil(BATCH)) as f64, 0.0);
    for _ in 0..epochs {
        samples.shuffle(&mut rng);
        for batch in samples.chunks(BATCH) {
            batch.iter().for_each(|sample| perceptron.add_gradient(*sample, &mut gradient));
            step += 1.0;
            let rate = LEARNING_RATE * (step / 300.0_f64).min(1.0) * (1.0 - step / steps);
            let square_bias = 1.0 - 0.995_f64.powf(step);
            for (((weight, slope), mean), square) in
                perceptron.numbers().zip(gradient.numbers()).zip(mean.numbers()).zip(square.numbers())
            {
                // The tiny terms keep unused weights' averages from decaying into slow subnormal numbers.
                let slope = std::mem::take(slope);
                (*mean, *square) =
                    (0.9 * *mean + 0.1 * slope + 1e-100, 0.995 * *square + 0.005 * slope * slope + 1e-100);
                *weight -= rate * (*mean / ((*square / square_bias).sqrt() + 1e-9) + WEIGHT_DECAY * *weight);
            }
        }
    }
    perceptron
}
