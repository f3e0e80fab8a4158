//! Fits one perceptron by Adam (Kingma and Ba, 2015) with weight decay.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use super::samples::Sample;
use crate::queue::auto::correction::{
    BOUNDS, Correction, HIDDEN, Layer, OUTPUTS, Perceptron, activate, bounded, weigh,
};
use crate::simulate::variates::Rng;

const BATCH: usize = 64;
const LEARNING_RATE: f64 = 8e-3;
const WEIGHT_DECAY: f64 = 0.004;

impl Perceptron {
    pub(super) fn numbers(&mut self) -> impl Iterator<Item = &mut f64> {
        self.first
            .as_flattened_mut()
            .iter_mut()
            .chain(self.second.as_flattened_mut())
            .chain(self.last.as_flattened_mut())
    }

    /// Adds the sample's gradient to `sums`, by backpropagation.
    fn add_gradient(&self, sample: &Sample, sums: &mut Perceptron) {
        let situation = sample.situation();
        let first = weigh(&self.first, &situation.features).map(activate);
        let second = weigh(&self.second, &first).map(activate);
        let raw = weigh(&self.last, &second);
        let slopes = sample
            .gradient(&Correction(std::array::from_fn(|output| situation.gate * bounded(raw[output], BOUNDS[output]))));
        let bound_slope = |output: usize| (BOUNDS[output] / BOUNDS[output].hypot(raw[output] + 1e-12)).powi(3);
        let at_last: [f64; OUTPUTS] =
            std::array::from_fn(|output| slopes[output] * situation.gate * bound_slope(output));
        let at_second = through(&self.last, &at_last, &second);
        let at_first = through(&self.second, &at_second, &first);
        accumulate(&mut sums.last, &second, &at_last);
        accumulate(&mut sums.second, &first, &at_second);
        accumulate(&mut sums.first, &situation.features, &at_first);
    }
}

/// The slopes at the sums of the layer before, whose outputs were `activations`.
fn through<const OUT: usize>(layer: &Layer<OUT>, slopes: &[f64; OUT], activations: &[f64; HIDDEN]) -> [f64; HIDDEN] {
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

pub(super) fn fit(mut samples: Vec<&Sample>, epochs: usize) -> Perceptron {
    let mut rng = Rng::seed_from_u64(0);
    let zero = || Perceptron::from_numbers(|| 0.0);
    let mut perceptron = Perceptron { last: zero().last, ..Perceptron::from_numbers(|| rng.random_range(-0.4..0.4)) };
    let (mut mean, mut square, mut gradient) = (zero(), zero(), zero());
    let (steps, mut step) = ((epochs * samples.len().div_ceil(BATCH)) as f64, 0.0);
    for _ in 0..epochs {
        samples.shuffle(&mut rng);
        for batch in samples.chunks(BATCH) {
            batch.iter().for_each(|sample| perceptron.add_gradient(sample, &mut gradient));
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
