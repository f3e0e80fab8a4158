//! Laws of waiting as a few bins, each with its own cumulants, and their sums along a path.

use crate::numeric::blend;
use crate::queue::{Bin, Cumulants};

/// A law with more bins than the first of these is gathered into the second.
const MOST_BINS: usize = 16;
const GATHERED_BINS: usize = 12;

/// The law of no waiting.
pub(crate) const NO_WAIT: [Bin; 1] =
    [Bin { probability: 1.0, waiting: Cumulants { mean: 0.0, variance: 0.0, third: 0.0 }, idle: 1.0 }];

/// The sum of independent waits, of which the second is `scale` times that of its bins.
pub(crate) fn sum(first: &[Bin], second: &[Bin], scale: f64) -> Vec<Bin> {
    let both = |a: &Bin, b: &Bin| Bin {
        probability: a.probability * b.probability,
        waiting: a.waiting + b.waiting.scaled(scale),
        idle: a.idle * b.idle,
    };
    gathered(first.iter().flat_map(|a| second.iter().map(move |b| both(a, b))).collect())
}

/// Deals each bin to the two nearest of a few, which keeps the cumulants, and keeps the law continuous.
pub(crate) fn gathered(bins: Vec<Bin>) -> Vec<Bin> {
    if bins.len() <= MOST_BINS {
        return bins;
    }
    let (least, most) = bins
        .iter()
        .fold((f64::INFINITY, 0.0_f64), |(least, most), bin| (least.min(bin.waiting.mean), most.max(bin.waiting.mean)));
    let mut gathered = vec![Bin::default(); GATHERED_BINS];
    for bin in bins {
        // Short waits are many, and get narrow bins.
        let place = ((bin.waiting.mean - least) / (most - least).max(1e-300)).sqrt() * (GATHERED_BINS - 1) as f64;
        let lower = (place as usize).min(GATHERED_BINS - 2);
        for (index, part) in [(lower, 1.0 - (place - lower as f64)), (lower + 1, place - lower as f64)] {
            let into = &mut gathered[index];
            into.probability += part * bin.probability;
            let new = part * bin.probability / into.probability.max(1e-300);
            (into.waiting, into.idle) = (into.waiting.mixed(bin.waiting, new), blend(into.idle, bin.idle, new));
        }
    }
    gathered.retain(|bin| bin.probability > 0.0);
    gathered
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cumulants_add_up_whatever_is_gathered() {
        let law: Vec<Bin> = (0..10)
            .map(|step| Bin { probability: 0.1, waiting: Cumulants::exponential(f64::from(step)), idle: 0.0 })
            .collect();
        let moments = |bins: &[Bin]| {
            Cumulants::from_moments(
                [0, 1, 2].map(|order| bins.iter().map(|bin| bin.probability * bin.waiting.moments()[order]).sum()),
            )
        };
        let (found, expected) = (moments(&sum(&law, &law, 2.0)), moments(&law) + moments(&law).scaled(2.0));
        assert!(found.moments().iter().zip(expected.moments()).all(|(a, b)| (a / b - 1.0).abs() < 1e-12));
    }
}
