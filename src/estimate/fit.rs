//! Tomogravity (Zhang, Roughan, Duffield and Greenberg, 2003): the matrix of least divergence from a gravity prior that
//! explains the counters, to within their noise.
//!
//! It is `prior × exp(cost)`, where a pair's cost sums the prices of the counters that see it. Newton's method finds the
//! prices. Between its steps the routers' masses in the prior are fitted to the estimate (Fang, Vardi and Zhang, 2007),
//! so that router totals are not needed, and the noise is fitted to what is left unexplained.

use nalgebra::DVector;

use super::pairs::Pairs;
use crate::input::counters::Place;
use crate::network::{IdVec, RouterId};
use crate::{Progress, Result};

/// The counters' relative noise is first taken to be the one, and never to be below the other.
const FIRST_NOISE: f64 = 0.1;
const LEAST_NOISE: f64 = 0.005;
/// The fit absorbs most of the noise, so that is this many times the median error that is left.
const NOISE_PER_ERROR: f64 = 4.0;
/// An error of more standard deviations than this counts only in proportion, as in Huber's loss.
const OUTLIER: f64 = 1.5;
/// A counter below this part of the mean is no more accurate than one of that size.
pub(super) const SMALL_COUNTER: f64 = 0.02;
/// The masses of routers without a total settle slowly.
const ROUNDS_WITH_TOTALS: usize = 10;
const ROUNDS_WITHOUT: usize = 25;
const MOST_LAST_STEPS: usize = 25;
/// Conjugate gradients stop at this part of the first residual, or after so many steps: fewer in a large network, so
/// as to visit no more than about so many pairs.
const STEP_TOLERANCE: f64 = 0.03;
const CONJUGATE_STEPS: (usize, usize) = (60, 400);
const PAIR_VISITS: usize = 5_000_000;
/// No step changes a rate by more than e to this power.
const LONGEST_STEP: f64 = 10.0;
/// The mean relative residual at which the fit has converged.
const TOLERANCE: f64 = 1e-5;

pub(super) struct Counter<'a> {
    pub place: &'a Place,
    pub measured: f64,
    /// The part of that which the known flows bring.
    pub known: f64,
}

struct Fit<'a> {
    pairs: &'a Pairs,
    counters: &'a [Counter<'a>],
    /// What is left to explain at each counter.
    targets: DVector<f64>,
    floor: f64,
    prior: Vec<f64>,
    prices: DVector<f64>,
    /// By counter, the variance of its noise, in units of the prior's own variance for each bit a second.
    slack: DVector<f64>,
    rates: Vec<f64>,
}

/// Each pair's rate, and whether the fit converged. `affinity` is a factor on each pair's prior.
pub(super) fn fit(
    pairs: &Pairs,
    counters: &[Counter],
    affinity: Vec<f64>,
    progress: &Progress,
) -> Result<(Vec<f64>, bool)> {
    let targets = DVector::from_iterator(
        counters.len(),
        counters.iter().map(|counter| (counter.measured - counter.known).max(0.0)),
    );
    let floor = SMALL_COUNTER * counters.iter().map(|counter| counter.measured).sum::<f64>() / counters.len() as f64;
    let zeros = || DVector::zeros(counters.len());
    let mut fit =
        Fit { pairs, counters, targets, floor, rates: Vec::new(), prior: affinity, prices: zeros(), slack: zeros() };
    let Some(has_all_totals) = fit.start() else { return Ok((vec![0.0; pairs.ends.len()], true)) };
    let (rounds, mut noise) = (if has_all_totals { ROUNDS_WITH_TOTALS } else { ROUNDS_WITHOUT }, FIRST_NOISE);
    for round in 0..rounds {
        progress.check()?;
        fit.set_slack(noise, round > 1);
        fit.step();
        if round < 2 {
            (0..3).for_each(|_| _ = fit.step());
        }
        noise = (NOISE_PER_ERROR * fit.median_error()).clamp(LEAST_NOISE.max(noise / 2.0), FIRST_NOISE);
        if !has_all_totals && round + 1 < rounds {
            fit.fit_masses();
        }
    }
    let has_converged = (0..MOST_LAST_STEPS).any(|_| progress.check().is_err() || fit.step() < TOLERANCE);
    progress.check().map(|()| (fit.rates, has_converged))
}

impl Fit<'_> {
    fn seen(&self, rates: &[f64]) -> DVector<f64> {
        let loads = self.pairs.loads(rates);
        DVector::from_iterator(self.counters.len(), self.counters.iter().map(|counter| loads.at(counter.place)))
    }

    fn costs(&self, prices: &DVector<f64>) -> Vec<f64> {
        let mut by_place = self.pairs.zeros();
        self.counters.iter().zip(prices).for_each(|(counter, &price)| by_place.add(counter.place, price));
        self.pairs.costs(&by_place)
    }

    /// Gravity on the totals that there are, at the level of the counters. Says whether all are; none if nothing is left
    /// to explain.
    fn start(&mut self) -> Option<bool> {
        let mut masses =
            [(); 2].map(|()| IdVec::<RouterId, Option<f64>>::filled(None, self.pairs.zeros().entering.len()));
        for (counter, &target) in self.counters.iter().zip(&self.targets) {
            match *counter.place {
                Place::Entering(router) => masses[0][router] = Some(target),
                Place::Leaving(router) => masses[1][router] = Some(target),
                Place::Ports(_) => {}
            }
        }
        let given = || masses.iter().flat_map(|masses| masses.iter().flatten());
        let usual = Some(given().sum::<f64>() / given().count() as f64).filter(|&mean| mean > 0.0).unwrap_or(1.0);
        let mass = |side: usize, router| masses[side][router].map_or(1.0, |mass: f64| mass / usual);
        self.prior
            .iter_mut()
            .zip(&self.pairs.ends)
            .for_each(|(prior, &(from, to))| *prior *= mass(0, from) * mass(1, to));
        let level = Some(self.targets.sum() / self.seen(&self.prior).sum()).filter(|level| level.is_normal())?;
        self.prior.iter_mut().for_each(|prior| *prior *= level);
        self.rates = self.prior.clone();
        Some(given().count() == 2 * masses[0].len())
    }

    /// By counter: the size by which its error is judged, and that error.
    fn errors(&self) -> impl Iterator<Item = (f64, f64)> {
        let seen = self.seen(&self.rates);
        self.counters.iter().enumerate().map(move |(index, counter)| {
            let size = counter.measured.max(counter.known + seen[index]).hypot(self.floor);
            (size, (seen[index] - self.targets[index]).abs() / size)
        })
    }

    fn median_error(&self) -> f64 {
        let mut errors: Vec<f64> = self.errors().map(|(_, error)| error).collect();
        let middle = errors.len() / 2;
        *errors.select_nth_unstable_by(middle, f64::total_cmp).1
    }

    /// A pair is taken to stray from the prior as a Poisson number of flows of the prior's typical size would.
    fn set_slack(&mut self, noise: f64, spots_outliers: bool) {
        let typical = self.prior.iter().map(|rate| rate * rate).sum::<f64>() / self.prior.iter().sum::<f64>();
        let variance = |(size, error): (f64, f64)| {
            (size * if spots_outliers { noise.max((noise * error / OUTLIER).sqrt()) } else { noise }).powi(2)
        };
        self.slack = DVector::from_iterator(self.counters.len(), self.errors().map(|error| variance(error) / typical));
    }

    /// Scales the prior's rows, and then its columns, to the estimate's sums.
    fn fit_masses(&mut self) {
        let (wanted, ends) = (self.pairs.totals(&self.rates), &self.pairs.ends);
        let mut factors = vec![1.0; ends.len()];
        for is_row in [true, false] {
            let found = self.pairs.totals(&self.prior);
            for ((prior, factor), &(from, to)) in self.prior.iter_mut().zip(&mut factors).zip(ends) {
                let (wanted, found) = if is_row {
                    (wanted.entering[from], found.entering[from])
                } else {
                    (wanted.leaving[to], found.leaving[to])
                };
                let ratio = if found > 0.0 { wanted / found } else { 1.0 };
                (*prior, *factor) = (*prior * ratio, *factor * ratio);
            }
        }
        self.rates.iter_mut().zip(factors).for_each(|(rate, factor)| *rate *= factor);
    }

    /// One step of Newton's method on the dual. Gives the mean relative residual before it.
    fn step(&mut self) -> f64 {
        let seen = self.seen(&self.rates);
        let residual = &self.targets - &seen - self.slack.component_mul(&self.prices);
        let direction = self.newton_direction(&residual, &(seen + &self.slack));
        let changes = self.costs(&direction);
        let steepest = changes
            .iter()
            .zip(&self.rates)
            .filter(|&(_, &rate)| rate > 0.0)
            .fold(0.0, |most, (&change, _)| change.max(most));
        let curvature = direction.dot(&self.slack.component_mul(&direction));
        // The dual's change, with its linear part taken out, so that no large terms cancel.
        let rise = |length: f64| {
            let convex = self.rates.iter().zip(&changes).filter(|&(&rate, _)| rate > 0.0);
            convex.map(|(rate, change)| rate * ((length * change).exp_m1() - length * change)).sum::<f64>()
                + length * length * curvature / 2.0
        };
        let mut lengths =
            std::iter::successors(Some((LONGEST_STEP / steepest).min(1.0)), |length| Some(length / 2.0)).take(30);
        if let Some(length) = lengths.find(|&length| rise(length) <= 0.9 * length * residual.dot(&direction)) {
            self.prices += length * direction;
            self.rates
                .iter_mut()
                .zip(changes)
                .filter(|(rate, _)| **rate > 0.0)
                .for_each(|(rate, change)| *rate *= (length * change).exp());
        }
        residual
            .iter()
            .zip(self.counters)
            .map(|(residual, counter)| residual.abs() / counter.measured.hypot(self.floor))
            .sum::<f64>()
            / residual.len() as f64
    }

    /// By conjugate gradients, with the Hessian's rough `diagonal` as the preconditioner.
    fn newton_direction(&self, gradient: &DVector<f64>, diagonal: &DVector<f64>) -> DVector<f64> {
        let (mut solution, mut residual) = (DVector::zeros(gradient.len()), gradient.clone());
        let mut direction = residual.component_div(diagonal);
        let (first, mut size) = (residual.dot(&direction), residual.dot(&direction));
        for _ in 0..(PAIR_VISITS / self.rates.len()).clamp(CONJUGATE_STEPS.0, CONJUGATE_STEPS.1) {
            if size <= STEP_TOLERANCE * STEP_TOLERANCE * first || size == 0.0 {
                break;
            }
            let mut changes = self.costs(&direction);
            changes.iter_mut().zip(&self.rates).for_each(|(change, rate)| *change *= rate);
            let image = self.seen(&changes) + self.slack.component_mul(&direction);
            let length = size / direction.dot(&image);
            solution += length * &direction;
            residual -= length * image;
            let scaled = residual.component_div(diagonal);
            let earlier = std::mem::replace(&mut size, residual.dot(&scaled));
            direction = scaled + size / earlier * direction;
        }
        solution
    }
}
