//! The law of all that transfers have in flight through one queue.
//!
//! Windows come as jumps of exponential size, and leave at the rate at which the link serves them: in proportion to their
//! sum while that is below the pipe, and at their share of the link beyond it. That is a storage process with a general
//! release rate (Harrison and Resnick, 1976), and Erlang's delay system for windows of any size. All sizes are in seconds.

use statrs::function::gamma::{gamma_lr, gamma_ur, ln_gamma};

use crate::numeric::ratio;

/// Smaller windows than this part of the pipe are as good as a fluid, and the gamma functions would take too long.
const LEAST_WINDOW: f64 = 1e-5;
const NEGLIGIBLE: f64 = 1e-14;
const FAR_OUT: f64 = 1e-10;

/// A law is taken at the means of these slices of it, after any atom at 0.
pub(super) const SLICES: [f64; 6] = [0.35, 0.3, 0.2, 0.1, 0.04, 0.01];
/// Those means for the standard normal law, and for the exponential law of mean 1.
const NORMAL_MEANS: [f64; 6] = [-1.0583, 0.0, 0.6862, 1.3002, 1.9121, 2.6652];
pub(super) const EXPONENTIAL_MEANS: [f64; 6] = [0.2, 0.7086, 1.4143, 2.3478, 3.5934, 5.6052];

pub(super) struct Storage {
    /// The round trip without the queue.
    pub pipe: f64,
    /// The windows of connections that always have data.
    pub permanent: f64,
    /// The transfers' part of the capacity, below 1, and their mean window.
    pub load: f64,
    pub window: f64,
}

/// One value of the transfers' sum of windows.
#[derive(Clone, Copy, Default)]
pub(super) struct Level {
    pub probability: f64,
    pub in_flight: f64,
    /// What it is in an exponential law of mean 1, by its rank among the levels on its side of the pipe.
    pub rank: f64,
}

pub(super) struct Levels {
    /// The chance that the pipe is full.
    pub saturation: f64,
    pub below: [Level; SLICES.len() + 1],
    pub above: [Level; SLICES.len() + 1],
}

/// The first two moments of a quantity that is not negative.
#[derive(Clone, Copy)]
struct Moments {
    mean: f64,
    square: f64,
}

impl Moments {
    fn fixed(value: f64) -> Self {
        Self { mean: value, square: value * value }
    }

    /// Levels above `offset` that have about these moments: between a normal law and an exponential one, with an atom if that
    /// varies too little.
    fn levels(self, offset: f64, probability: f64) -> [Level; SLICES.len() + 1] {
        let scv = (ratio(self.square, self.mean * self.mean) - 1.0).max(0.0);
        let (present, spread) = ((2.0 / (1.0 + scv)).min(1.0), scv.min(1.0).sqrt());
        let mut levels =
            [Level { probability: probability * (1.0 - present), in_flight: offset, rank: 0.0 }; SLICES.len() + 1];
        for (slice, level) in levels[1..].iter_mut().enumerate() {
            let (normal, exponential) = (NORMAL_MEANS[slice], EXPONENTIAL_MEANS[slice]);
            let factor = 1.0 + spread * normal + spread * spread * (exponential - 1.0 - normal);
            *level = Level {
                probability: probability * present * SLICES[slice],
                in_flight: offset + self.mean / present * factor,
                rank: exponential / present,
            };
        }
        levels
    }
}

/// xˢ·e⁻ˣ / Γ(s + 1), by which the regularized incomplete gamma functions of s and s + 1 differ.
fn poisson_term(s: f64, x: f64) -> f64 {
    if x > 0.0 { (s * x.ln() - x - ln_gamma(s + 1.0)).exp() } else { 0.0 }
}

/// The upper regularized incomplete gamma function over [`poisson_term`], for x well above s, by Legendre's continued fraction.
fn tail_over_term(s: f64, x: f64) -> f64 {
    const TERMS: u32 = 24;
    let rest = (1..=TERMS).rev().map(f64::from).fold(0.0, |rest, n| n * (n - s) / (x + 2.0 * n + 1.0 - s - rest));
    s / (x + 1.0 - s - rest)
}

/// One side of the level at which the pipe is full.
struct Side {
    /// Its probability over the density at that level, as a fraction.
    mass: f64,
    density: f64,
    moments: Moments,
}

impl Storage {
    pub fn levels(&self) -> Levels {
        let room = (self.pipe - self.permanent).max(0.0);
        if self.window < LEAST_WINDOW * self.pipe.max(self.permanent) || self.load < NEGLIGIBLE {
            return self.as_fluid(room);
        }
        let above = self.above(room);
        let (saturation, below) = match room {
            0.0 => (1.0, Moments::fixed(0.0)),
            _ => {
                let below = self.below(room);
                let odds = above.mass * below.density;
                (ratio(odds, odds + below.mass * above.density), below.moments)
            }
        };
        let mut below = below.levels(0.0, 1.0 - saturation);
        below.iter_mut().for_each(|level| level.in_flight = level.in_flight.min(room));
        Levels { saturation, below, above: above.moments.levels(room, saturation) }
    }

    fn as_fluid(&self, room: f64) -> Levels {
        let in_flight = (self.load * self.pipe).max(self.load * self.permanent / (1.0 - self.load));
        let saturation = f64::from(in_flight >= room);
        let levels = |probability| Moments::fixed(in_flight).levels(0.0, probability);
        Levels { saturation, below: levels(1.0 - saturation), above: levels(saturation) }
    }

    /// Up to `room`, the sum has a gamma law of shape s and the windows' scale.
    fn below(&self, room: f64) -> Side {
        let (s, x) = (self.load * self.pipe / self.window, room / self.window);
        let mass = gamma_lr(s, x.max(f64::MIN_POSITIVE));
        if mass < NEGLIGIBLE {
            // Far below its mode it is all but exponential, downwards from `room`.
            let depth = (x / (s - x).max(1.0)).min(x);
            return Side { mass: 1.0, density: (s - x).max(1.0), moments: Moments::fixed((x - depth) * self.window) };
        }
        let density = s * poisson_term(s, x);
        let mean = (s - density / mass).max(0.0);
        let square = (s + 1.0) * mean - x * density / mass;
        Side {
            mass,
            density,
            moments: Moments { mean: mean * self.window, square: square * self.window * self.window },
        }
    }

    /// Beyond `room` it has the gamma laws of shapes s and s + 1, the second with the load as its weight.
    fn above(&self, room: f64) -> Side {
        let scale = self.window / (1.0 - self.load);
        let (s, x) = (self.load * self.permanent / self.window, room / scale);
        // tails[k] is the chance that the law of shape s + k lies beyond x.
        let mut tails = [1.0; 4];
        let mut term = poisson_term(s, x);
        // Far out the tails would vanish, though only their ratios to the density count.
        let is_far_out = x > s + 1.0 && term < FAR_OUT;
        if is_far_out {
            term = 1.0;
        }
        let density = term * ((1.0 - self.load) * s + self.load * x);
        if x > 0.0 {
            tails[0] = match is_far_out {
                true => tail_over_term(s, x),
                false if s > NEGLIGIBLE => gamma_ur(s, x),
                false => 0.0,
            };
            for k in 1..tails.len() {
                tails[k] = tails[k - 1] + term;
                term *= x / (s + k as f64);
            }
        }
        let (mut mass, mut first, mut second) = (0.0, 0.0, 0.0);
        for (k, weight) in [1.0 - self.load, self.load].into_iter().enumerate() {
            let shape = s + k as f64;
            mass += weight * tails[k];
            first += weight * (shape * tails[k + 1] - x * tails[k]);
            second +=
                weight * (shape * (shape + 1.0) * tails[k + 2] - 2.0 * x * shape * tails[k + 1] + x * x * tails[k]);
        }
        if mass <= 0.0 {
            return Side { mass: 0.0, density: 1.0, moments: Moments::fixed(0.0) };
        }
        Side {
            mass,
            density,
            moments: Moments { mean: (first / mass).max(0.0) * scale, square: second / mass * scale * scale },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mean_in_flight(storage: &Storage) -> f64 {
        let levels = storage.levels();
        levels.below.iter().chain(&levels.above).map(|level| level.probability * level.in_flight).sum()
    }

    #[test]
    fn the_slices_have_the_means_of_their_laws() {
        let mean = |values: [f64; 6]| SLICES.iter().zip(values).map(|(slice, value)| slice * value).sum::<f64>();
        assert!(mean(NORMAL_MEANS).abs() < 1e-3 && (mean(EXPONENTIAL_MEANS) - 1.0).abs() < 1e-3);
    }

    #[test]
    fn without_a_pipe_it_is_processor_sharing() {
        // With k permanent customers, ρ(k + 1) / (1 − ρ) others are there on average.
        for permanent in [0.0, 3.0] {
            let found = mean_in_flight(&Storage { pipe: 1e-9, permanent, load: 0.6, window: 1.0 });
            assert!((found / (1.5 * (permanent + 1.0)) - 1.0).abs() < 2e-3, "{found}");
        }
    }

    #[test]
    fn the_link_carries_the_load() {
        for (window, permanent) in [(0.01, 0.0), (0.3, 0.0), (0.1, 0.25), (0.05, 0.6), (2e-4, 0.29)] {
            let levels = Storage { pipe: 1.0, permanent, load: 0.7, window }.levels();
            let served = |level: &Level| level.probability * level.in_flight / (level.in_flight + permanent).max(1.0);
            let carried: f64 = levels.below.iter().chain(&levels.above).map(served).sum();
            assert!((carried - 0.7).abs() < 0.015, "{window} {permanent}: {carried}");
        }
    }
}
