//! Quasi-birth-death processes, after Latouche and Ramaswami (1999). Probabilities are rows.

use super::phase::{Matrix, PhaseType, identity, kronecker_sum, ones};

/// The rates of moving up a level, within one and down one.
pub(crate) struct Blocks {
    pub up: Matrix,
    pub local: Matrix,
    pub down: Matrix,
}

/// The distribution of a stable process: level n ≥ 1 has `first × ratio^(n − 1)`.
pub(crate) struct Stationary {
    pub empty: Matrix,
    pub first: Matrix,
    pub ratio: Matrix,
    pub mean_level: f64,
}

/// Of a PH/PH/1 queue.
pub(crate) struct BusyPeriod {
    pub mean: f64,
    pub scv: f64,
    /// A row: the phase of the arrival process when the period ends.
    pub arrival_phase: Matrix,
}

impl Blocks {
    /// G, the phase on first reaching the level below, by logarithmic reduction. None if that is not certain to happen.
    pub fn first_passage(&self) -> Option<Matrix> {
        let stay = (-&self.local).try_inverse()?;
        let (mut up, mut down) = (&stay * &self.up, &stay * &self.down);
        let (mut passage, mut reach) = (down.clone(), up.clone());
        for _ in 0..64 {
            let returns = (identity(up.nrows()) - &up * &down - &down * &up).try_inverse()?;
            (up, down) = (&returns * &up * &up, &returns * &down * &down);
            passage += &reach * &down;
            reach *= &up;
            if reach.amax() < 1e-16 {
                return Some(passage);
            }
        }
        None
    }

    /// `boundary` holds the blocks between level 0 and level 1, and within level 0.
    pub fn stationary(&self, boundary: &Blocks) -> Option<Stationary> {
        let stay = (-(&self.local + &self.up * self.first_passage()?)).try_inverse()?;
        let (ratio, entering) = (&self.up * &stay, &boundary.up * &stay);
        let all_levels = (identity(ratio.nrows()) - &ratio).try_inverse()?;
        // Level 0 watched alone is a chain; one of its equations gives way to the total of 1.
        let mut censored = &boundary.local + &entering * &boundary.down;
        let mass = ones(censored.nrows()) + &entering * &all_levels * ones(ratio.nrows());
        censored.set_column(0, &mass.column(0));
        let empty = censored.try_inverse()?.rows(0, 1).into_owned();
        let first = &empty * entering;
        let mean_level = (&first * &all_levels * &all_levels).sum();
        (mean_level.is_finite() && mean_level >= 0.0).then_some(Stationary { empty, first, ratio, mean_level })
    }
}

/// Horváth and Telek (2003), section 2B, with the signs of G′ and the block in M corrected.
pub(crate) fn busy_period(arrivals: &PhaseType, service: &PhaseType) -> Option<BusyPeriod> {
    let blocks = Blocks {
        up: arrivals.renewal().kronecker(&service.identity()),
        local: kronecker_sum(&arrivals.rates, &service.rates),
        down: arrivals.identity().kronecker(&service.renewal()),
    };
    let (a0, a1, g) = (&blocks.up, &blocks.local, blocks.first_passage()?);
    let (n, p) = (g.nrows(), arrivals.start.kronecker(&service.start));
    // (A1 + A0·G)·G′ + A0·G′·G = G, with G′ stacked column by column.
    let system = identity(n).kronecker(&(a1 + a0 * &g)) + g.transpose().kronecker(a0);
    let g_prime = system.lu().solve(&Matrix::from_column_slice(n * n, 1, g.as_slice()))?;
    let g_prime = Matrix::from_column_slice(n, n, g_prime.as_slice());
    let m = (a1 + a0 + a0 * &g).try_inverse()?;
    let v = -&m * ones(n);
    let (m1, m2) = ((&p * &v).sum(), 2.0 * (&p * m * (a0 * g_prime - identity(n)) * v).sum());
    let arrival_phase = p * g * arrivals.identity().kronecker(&ones(service.order()));
    Some(BusyPeriod { mean: m1, scv: m2 / (m1 * m1) - 1.0, arrival_phase })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_busy_period_of_mm1_is_the_same_in_one_phase_or_two() {
        for law in [PhaseType::with_moments, PhaseType::two_phase] {
            let period = busy_period(&law(2.0, 1.0), &law(1.0, 1.0)).unwrap();
            assert!((period.mean - 2.0).abs() < 1e-9 && (period.scv - 3.0).abs() < 1e-9);
        }
    }
}
