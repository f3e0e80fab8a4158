//! Random packet sizes and gaps.

use rand::RngExt;
use rand_distr::{Distribution, Exp1, Gamma};

use crate::network::{OnOff, SizeShape};

pub(crate) type Rng = rand_xoshiro::Xoshiro256PlusPlus;

/// The law of a positive quantity.
#[derive(Clone, Debug)]
pub(crate) enum Variate {
    Constant(f64),
    Exponential(f64),
    Gamma {
        law: Gamma<f64>,
        mean: f64,
        scv: f64,
    },
    /// An exponential time of half the mean, with probability 1/(2 scv) after one of scv times the mean.
    TwoPhase {
        mean: f64,
        scv: f64,
    },
    /// One of two exponential laws.
    Either {
        first_chance: f64,
        means: [f64; 2],
    },
    /// Values with their cumulative probabilities.
    Table(Vec<(f64, f64)>),
}

#[inline]
fn exponential(mean: f64, rng: &mut Rng) -> f64 {
    mean * Distribution::<f64>::sample(&Exp1, rng)
}

fn gamma(shape: f64, scale: f64) -> Gamma<f64> {
    Gamma::new(shape, scale).expect("validation keeps shape and scale positive")
}

impl Variate {
    pub fn with_moments(mean: f64, scv: f64) -> Self {
        match scv {
            ..1e-12 => Self::Constant(mean),
            ..0.5 => Self::Gamma { law: gamma(1.0 / scv, mean * scv), mean, scv },
            1.0 => Self::Exponential(mean),
            _ => Self::TwoPhase { mean, scv },
        }
    }

    pub fn of_sizes(shape: &SizeShape) -> Self {
        match *shape {
            SizeShape::Continuous { mean, scv } => Self::with_moments(mean, scv),
            SizeShape::Discrete(ref sizes) if sizes.len() == 1 => Self::Constant(sizes[0].0),
            SizeShape::Discrete(ref sizes) => {
                let cumulative = sizes.iter().scan(0.0, |sum, &(size, probability)| {
                    *sum += probability;
                    Some((size, *sum))
                });
                Self::Table(cumulative.collect())
            }
        }
    }

    /// The gaps of an on-off source with this mean packet rate. They are independent and hyperexponential
    /// (Kuczura, 1973), so a packet costs the same however often the source switches.
    pub fn of_on_off(source: &OnOff, packet_rate: f64) -> Self {
        if source.off == 0.0 {
            return Self::Exponential(1.0 / packet_rate);
        }
        let (peak, stops, starts) = (packet_rate / source.on_fraction(), 1.0 / source.on, 1.0 / source.off);
        let spread = ((peak + stops - starts).powi(2) + 4.0 * stops * starts).sqrt();
        let fast = (peak + stops + starts + spread) / 2.0;
        let slow = peak * starts / fast;
        Self::Either { first_chance: (peak - slow) / spread, means: [1.0 / fast, 1.0 / slow] }
    }

    #[inline]
    pub fn sample(&self, rng: &mut Rng) -> f64 {
        match *self {
            Self::Constant(value) => value,
            Self::Exponential(mean) => exponential(mean, rng),
            Self::Gamma { ref law, .. } => law.sample(rng),
            Self::TwoPhase { mean, scv } => two_phase(mean, scv, 0.5 / scv, rng),
            Self::Either { first_chance, means } => {
                exponential(means[usize::from(rng.random::<f64>() >= first_chance)], rng)
            }
            Self::Table(ref table) => {
                let draw: f64 = rng.random();
                table[table.partition_point(|&(_, cumulative)| cumulative <= draw).min(table.len() - 1)].0
            }
        }
    }

    /// The time from a random instant to the next of a stream's packets, so that the stream is steady from the start.
    pub fn sample_first_gap(&self, rng: &mut Rng) -> f64 {
        match *self {
            Self::Exponential(_) => self.sample(rng),
            Self::Constant(_) | Self::Table(_) => self.sample(rng) * rng.random::<f64>(),
            Self::Gamma { mean, scv, .. } => gamma(1.0 / scv + 1.0, mean * scv).sample(rng) * rng.random::<f64>(),
            Self::TwoPhase { mean, scv } => two_phase(mean, scv, 0.5, rng),
            Self::Either { first_chance, means } => {
                let (first, second) = (first_chance * means[0], (1.0 - first_chance) * means[1]);
                Self::Either { first_chance: first / (first + second), means }.sample(rng)
            }
        }
    }
}

fn two_phase(mean: f64, scv: f64, slow_chance: f64, rng: &mut Rng) -> f64 {
    let slow = if rng.random::<f64>() < slow_chance { exponential(mean * scv, rng) } else { 0.0 };
    slow + exponential(mean / 2.0, rng)
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use crate::network::SizeLaw;

    fn moment(power: i32, mut draw: impl FnMut() -> f64) -> f64 {
        (0..1_000_000).map(|_| draw().powi(power)).sum::<f64>() / 1e6
    }

    #[test]
    fn samples_have_the_moments_that_the_models_assume() {
        let mut rng = Rng::seed_from_u64(1);
        for scv in [0.0, 0.2, 0.5, 0.8, 1.0, 3.0] {
            let (variate, law) = (Variate::with_moments(2.0, scv), SizeLaw::with_moments(2.0, scv));
            for power in 1..=3 {
                let ratio = moment(power as i32, || variate.sample(&mut rng)) / law.moments.0[power];
                assert!((ratio - 1.0).abs() < 0.04, "scv {scv}, power {power}: {ratio}");
            }
            let residual = moment(1, || variate.sample_first_gap(&mut rng));
            assert!((residual / (1.0 + scv) - 1.0).abs() < 0.01, "scv {scv}: {residual}");
        }
    }

    #[test]
    fn on_off_gaps_have_the_rate_and_dispersion_of_the_source() {
        let source = OnOff { share: 1.0, on: 1.0, off: 3.0 };
        let (variate, mut rng) = (Variate::of_on_off(&source, 2.0), Rng::seed_from_u64(2));
        let (mean, square) = (moment(1, || variate.sample(&mut rng)), moment(2, || variate.sample(&mut rng)));
        assert!((mean - 0.5).abs() < 0.005);
        // The index of dispersion is 1 + 2 × rate variance × memory / rate.
        assert!((square / (mean * mean) - 1.0 - (1.0 + 2.0 * 12.0 * 0.75 / 2.0)).abs() < 0.3);
    }
}
