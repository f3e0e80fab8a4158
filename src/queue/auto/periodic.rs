//! Periodic and smooth sources: the N·D/D/1 queue.
//!
//! N sources of period D and service 1 leave a backlog of at least k residual services with the chance
//! N·(N − 1)···(N − k + 1) / D^k (Eckberg, 1979; Ott and Shanthikumar, 1991). M/D/1 has ρ^k there: each further residual
//! must come from a source that is not yet used. In a mix of traffic, the part of W0 that even gaps account for
//! follows this law, and the rest stays geometric.

use super::mg1::geometric;
use crate::numeric::{blend, ramp};
use crate::queue::{Cumulants, FULL, Traffic};

/// Beyond so many terms, a smaller queue with the same heavy-traffic limit is summed.
const MOST_TERMS: f64 = 400.0;
/// Minus the logarithm of a term that no longer counts.
const NEGLIGIBLE: f64 = 30.0;

/// Sums over the sources whose gaps are more even than Poisson.
#[derive(Clone, Copy, Default)]
pub(super) struct Regularity {
    /// Their part of W0, as far as it comes from gaps and not from sizes.
    pub residual: f64,
    /// The same, with each source's term times its load, and times the square of that.
    by_load: f64,
    by_squared_load: f64,
}

/// The mean number of residuals, over that for Poisson arrivals, and its other cumulants.
#[derive(Clone, Copy)]
pub(super) struct Smoothing {
    pub factor: f64,
    count: Cumulants,
    poisson: Cumulants,
    /// How far a source's packets feel that they have no neighbours: from its load at light load, to 1.
    felt: f64,
    source_load: f64,
    /// The factor on the length of buffer that overflows as seldom, since the tail falls faster than geometrically.
    pub room_factor: f64,
}

impl Regularity {
    pub fn of(traffic: &[Traffic], capacity: f64, load_factor: f64) -> Self {
        let mut sums = Self::default();
        for traffic in traffic.iter().filter(|traffic| traffic.regularity() > 0.0) {
            let (residual, load) = (
                load_factor * traffic.rate / capacity * self_residual(traffic, capacity),
                source_load(traffic, capacity),
            );
            sums.add(&Self { residual, by_load: residual * load, by_squared_load: residual * load * load }, 1.0);
        }
        sums
    }

    pub fn add(&mut self, other: &Self, weight: f64) {
        self.residual += weight * other.residual;
        self.by_load += weight * other.by_load;
        self.by_squared_load += weight * other.by_squared_load;
    }

    /// The scv of the sources' loads: 0 for N·D/D/1.
    pub fn diversity(&self) -> f64 {
        if self.by_load > 0.0 {
            (self.by_squared_load / self.by_load * self.residual / self.by_load - 1.0).max(0.0)
        } else {
            0.0
        }
    }

    /// From 0 to 1: how surely the buffer holds one packet of every source, which is the most that periodic ones can queue.
    pub fn fits(&self, residual: f64, load: f64, room: f64) -> f64 {
        /// The count of sources says little once their loads differ by more than this scv.
        const MOST_DIVERSITY: f64 = 0.1;
        if self.by_load <= 0.0 {
            return 0.0;
        }
        let (part, sources) = (self.residual / residual, load * self.residual / self.by_load);
        ramp(part, 0.9, FULL) * ramp(self.diversity(), MOST_DIVERSITY, 0.0) * ramp(sources - room, 2.0, 1.0)
    }

    /// For a queue with this whole `residual` of W0, this load on this capacity, and room for so many residuals.
    pub fn smoothing(&self, residual: f64, load: f64, capacity: f64, room: f64) -> Option<Smoothing> {
        (self.by_load > 0.0).then(|| {
            let (part, source_load) = ((self.residual / residual).min(1.0), self.by_load / self.residual / capacity);
            // Overload mirrors light load.
            let (lighter, source_load) = (load.min(1.0 / load).min(FULL), source_load / load.max(1.0).powi(2));
            let (periodic, poisson) = (backlog_count(lighter, source_load.min(lighter)), geometric(lighter));
            let mixed = |ours: f64, theirs: f64, order| blend(ours, theirs, (1.0 - part).powi(order));
            let count = Cumulants {
                mean: mixed(periodic.mean, poisson.mean, 1),
                variance: mixed(periodic.variance, poisson.variance, 2),
                third: mixed(periodic.third, poisson.third, 3),
            };
            let (factor, at_limit) =
                (count.mean / poisson.mean, 1.0 - part + part / (1.0 + room * source_load / (2.0 * (1.0 - lighter))));
            let room_factor = if load < 1.0 && room.is_finite() { (factor / at_limit).max(1.0) } else { 1.0 };
            Smoothing {
                factor,
                count,
                poisson,
                felt: 1.0 - periodic.mean / poisson.mean,
                source_load: source_load * capacity,
                room_factor,
            }
        })
    }
}

/// What a Poisson stream's packet would find of its own source, and one of this source does not, at most.
fn self_residual(traffic: &Traffic, capacity: f64) -> f64 {
    traffic.regularity() * traffic.sizes.moments.mean() / (2.0 * capacity)
}

fn source_load(traffic: &Traffic, capacity: f64) -> f64 {
    traffic.rate / (traffic.sources * traffic.fraction * capacity)
}

impl Smoothing {
    /// What the true law of the backlog has beyond a geometric number of residuals that are shortened by `factor`.
    pub fn shape_beyond_geometric(&self, residual: Cumulants) -> Cumulants {
        let (exact, plain) = (residual.compounded(self.count), residual.scaled(self.factor).compounded(self.poisson));
        Cumulants { mean: 0.0, variance: exact.variance - plain.variance, third: exact.third - plain.third }
    }

    /// By how much less work a packet of this traffic finds than there is on average.
    pub fn own_deficit(&self, traffic: &Traffic, capacity: f64) -> f64 {
        let relative = source_load(traffic, capacity) / self.source_load;
        self_residual(traffic, capacity) * relative * self.felt / (1.0 + (relative - 1.0) * self.felt)
    }
}

/// The number of residuals in the backlog of N·D/D/1, where `source_load` is 1 / D.
fn backlog_count(load: f64, source_load: f64) -> Cumulants {
    let slack = 1.0 - load;
    let terms = 2.0 * NEGLIGIBLE / (slack + (slack * slack + 2.0 * NEGLIGIBLE * source_load).sqrt());
    let scale = (terms / MOST_TERMS).max(1.0);
    let (mut ratio, step) = (1.0 / (1.0 + scale * slack / load), source_load * scale * scale);
    let (mut tail, mut moments, mut count) = (1.0, [0.0; 3], 0.0);
    while ratio > 0.0 && tail > 1e-17 {
        (tail, ratio, count) = (tail * ratio, ratio - step, count + 1.0);
        moments = [
            moments[0] + tail,
            moments[1] + tail * (2.0 * count - 1.0),
            moments[2] + tail * (3.0 * count * (count - 1.0) + 1.0),
        ];
    }
    Cumulants::from_moments(moments).scaled(scale)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn few_sources_have_their_falling_factorials() {
        // Three sources of period 4: the chances are 3/4, 3/8 and 3/32.
        assert!((backlog_count(0.75, 0.25).mean - 39.0 / 32.0).abs() < 1e-12);
    }

    #[test]
    fn many_sources_near_the_brownian_bridge_at_full_load_and_poisson_below_it() {
        let sources = 1e8;
        let rayleigh = (std::f64::consts::FRAC_PI_2 * sources).sqrt();
        assert!((backlog_count(FULL, 1.0 / sources).mean / rayleigh - 1.0).abs() < 0.01);
        assert!((backlog_count(0.99, 1.0 / sources).mean / 99.0 - 1.0).abs() < 1e-3);
    }
}
