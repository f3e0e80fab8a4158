//! Quantiles of a mixture whose pieces are a fixed delay plus, with some chance, a shifted Weibull wait.
//!
//! The Weibull law matches three moments, holds the exponential law exactly, and has a tail that is cheap to compute.

use std::sync::LazyLock;

use statrs::function::gamma::gamma;

use crate::network::DelayLaw;
use crate::queue::Cumulants;

/// A Weibull law of scale 1, which is an exponential variable to the given power.
#[derive(Clone, Copy)]
struct Shape {
    power: f64,
    mean: f64,
    deviation: f64,
    skewness: f64,
}

/// In order of skewness.
static SHAPES: LazyLock<Vec<Shape>> = LazyLock::new(|| {
    let shape = |step| {
        let power = f64::from(step) / 100.0;
        let law = Cumulants::from_moments([1.0, 2.0, 3.0].map(|order| gamma(1.0 + order * power)));
        Shape { power, mean: law.mean, deviation: law.variance.sqrt(), skewness: law.skewness() }
    };
    (6..=300).map(shape).collect()
});

impl Shape {
    fn with_skewness(skewness: f64) -> Self {
        let above = SHAPES.partition_point(|shape| shape.skewness < skewness).clamp(1, SHAPES.len() - 1);
        let (low, high) = (SHAPES[above - 1], SHAPES[above]);
        let part = ((skewness - low.skewness) / (high.skewness - low.skewness)).clamp(0.0, 1.0);
        let blend = |of: fn(&Shape) -> f64| of(&low) + part * (of(&high) - of(&low));
        Self { power: blend(|s| s.power), mean: blend(|s| s.mean), deviation: blend(|s| s.deviation), skewness }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Piece {
    weight: f64,
    /// No delay is shorter.
    start: f64,
    /// The weight of the packets that wait, and the law of their delay.
    waiting_weight: f64,
    origin: f64,
    scale: f64,
    power: f64,
}

/// The scv of a wait that not every packet has.
const LEAST_SCV: f64 = 0.05;
/// The skewness of a wait is at most 1 plus this times its coefficient of variation; that of an exponential law is 2.
const MOST_SKEW_PER_SPREAD: f64 = 2.5;
/// The exponent at which a tail no longer counts.
const NEGLIGIBLE: f64 = 36.0;

impl Piece {
    pub fn new(weight: f64, start: f64, waiting: Cumulants, chance_of_waiting: f64) -> Self {
        let [first, second, third] = waiting.moments();
        if first <= 0.0 || second <= 0.0 {
            return Self { weight, start, waiting_weight: 0.0, origin: start, scale: 1.0, power: 1.0 };
        }
        // Those who wait must be enough to leave their wait some spread.
        let chance = chance_of_waiting.max(first * first / second * (1.0 + LEAST_SCV)).min(1.0);
        let wait = Cumulants::from_moments([first / chance, second / chance, third / chance]);
        let deviation = wait.variance.sqrt().max(1e-9 * wait.mean);
        // More skew would lift the shortest waits far above zero.
        let shape = Shape::with_skewness(wait.skewness().min(1.0 + MOST_SKEW_PER_SPREAD * deviation / wait.mean));
        let scale = deviation / shape.deviation;
        Self {
            weight,
            start,
            waiting_weight: weight * chance,
            origin: start + wait.mean - scale * shape.mean,
            scale,
            power: shape.power,
        }
    }

    /// The weight of delays above `time`, which is not before `start`, and their density there.
    #[inline]
    fn beyond(&self, time: f64) -> (f64, f64) {
        let distance = time - self.origin;
        if distance <= 0.0 {
            return (self.waiting_weight, 0.0);
        }
        let ratio = distance / self.scale;
        if self.power <= 1.0 && ratio > NEGLIGIBLE || ratio > NEGLIGIBLE.powi(3) {
            return (0.0, 0.0);
        }
        let exponent = (ratio.ln() / self.power).exp();
        let tail = self.waiting_weight * (-exponent).exp();
        (tail, tail * exponent / (self.power * distance))
    }

    /// The time beyond which this piece alone has the weight `tail`.
    fn time_with_tail(&self, tail: f64) -> f64 {
        if self.waiting_weight <= tail {
            return self.start;
        }
        (self.origin + self.scale * (self.waiting_weight / tail).ln().powf(self.power)).max(self.start)
    }
}

/// Pieces in order of their start.
#[derive(Default)]
pub(super) struct Tail(Vec<Piece>);

impl Tail {
    pub fn set(&mut self, pieces: impl Iterator<Item = Piece>) {
        self.0.clear();
        self.0.extend(pieces);
        self.0.sort_unstable_by(|a, b| a.start.total_cmp(&b.start));
    }

    /// The weight above `time` and the density there, if just the first `started` pieces have begun.
    fn beyond(&self, started: usize, time: f64) -> (f64, f64) {
        let (begun, to_come) = self.0.split_at(started);
        let waiting = begun.iter().map(|piece| piece.beyond(time));
        waiting.fold((to_come.iter().map(|piece| piece.weight).sum(), 0.0), |sums, terms| {
            (sums.0 + terms.0, sums.1 + terms.1)
        })
    }

    pub fn quantile(&self, probability: f64) -> f64 {
        // Equal shares put quantiles exactly on the edge of a step; the earlier delay is the one that is meant.
        let wanted = (1.0 - probability) * (1.0 + 1e-12);
        if let [only] = self.0[..] {
            return only.time_with_tail(wanted);
        }
        // Find the last start that leaves too much weight above it. The pieces to come must fit within the tail.
        let mut to_come = 0.0;
        let fitting = self.0.iter().rev().take_while(|piece| {
            to_come += piece.weight;
            to_come <= wanted
        });
        let mut started = (self.0.len() - fitting.count()).max(1);
        loop {
            let Some(last) = self.0.get(started - 1) else { return f64::NAN };
            let end = self.0.get(started).map_or(f64::INFINITY, |next| next.start);
            if end.is_infinite() || self.beyond(started, end).0 <= wanted {
                return self.solve(started, last.start, end, wanted);
            }
            started += 1;
        }
    }

    /// Newton's method on the logarithm of the tail, which is nearly straight, kept within a bracket.
    fn solve(&self, started: usize, mut low: f64, end: f64, wanted: f64) -> f64 {
        let (begun, to_come) = self.0.split_at(started);
        let own_tail = (wanted - to_come.iter().map(|piece| piece.weight).sum::<f64>()).max(1e-9 * wanted);
        let others = wanted - own_tail;
        low = begun.iter().map(|piece| piece.time_with_tail(own_tail)).fold(low, f64::max).min(end);
        let (mut time, mut high) = (low, end);
        for _ in 0..100 {
            let (tail, density) = self.beyond(started, time);
            let excess = ((tail - others).max(1e-300) / own_tail).ln();
            if excess > 0.0 {
                low = time
            } else {
                high = time
            }
            let step = excess * (tail - others) / density;
            if high <= low || excess.abs() < 1e-5 {
                return if step.is_finite() { (time + step).clamp(low, high.max(low)) } else { time };
            }
            if high.is_infinite() && !(step.is_finite() && excess < 2.0) {
                high = begun.iter().map(|piece| piece.time_with_tail(own_tail / started as f64)).fold(low, f64::max);
            }
            time = if time + step > low && time + step < high { time + step } else { (low + high) / 2.0 };
        }
        time
    }
}

/// A tail that buffers cut off.
pub(super) struct BoundedTail<'a> {
    pub tail: &'a Tail,
    pub longest: f64,
}

impl DelayLaw for BoundedTail<'_> {
    fn least(&self) -> f64 {
        self.tail.0.first().map_or(f64::NAN, |piece| piece.start)
    }

    fn quantile(&self, probability: f64) -> f64 {
        self.tail.quantile(probability).min(self.longest)
    }

    fn beyond(&self, delay: f64) -> f64 {
        let started = self.tail.0.partition_point(|piece| piece.start <= delay);
        if delay < self.longest { self.tail.beyond(started, delay).0 } else { 0.0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_invert_a_known_mixture() {
        // Half start at 0 and half at 3; of each, 40% wait an exponential time of mean 1.
        let wait = Cumulants::from_moments([0.4, 0.8, 2.4]);
        let mut tail = Tail::default();
        tail.set([3.0, 0.0].into_iter().map(|start| Piece::new(0.5, start, wait, 0.4)));
        assert_eq!(tail.quantile(0.25), 0.0);
        assert!((tail.quantile(0.4) - 2_f64.ln()).abs() < 1e-8);
        assert_eq!(tail.quantile(0.6), 3.0);
        assert!((tail.quantile(0.99) - (20.0 * (1.0 + 3_f64.exp())).ln()).abs() < 1e-8);
    }
}
