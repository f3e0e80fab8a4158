//! Periodic and smooth sources: the N·D/D/1 queue.
//!
//! N sources of period D and service 1 leave a backlog of at least k residual services with the chance
//! N·(N − 1)···(N − k + 1) / D^k (Eckberg, 1979; Ott and Shanthikumar, 1991). M/D/1 has ρ^k there: each further residual
//! must come from a source that is not yet used. In a mix of traffic, the part of W0 that even gaps account for
//! follows this law, and the rest stays geometric. To sources of a long period, those of a short one are a fluid that takes
//! capacity away (Norros and others, 1991).

use super::mg1::geometric;
use crate::numeric::{blend, ramp};
use crate::queue::{Cumulants, FULL, Traffic};

/// Beyond so many terms, a smaller queue with the same heavy-traffic limit is summed.
const MOST_TERMS: f64 = 400.0;
/// Minus the logarithm of a term that no longer counts.
const NEGLIGIBLE: f64 = 30.0;
/// Sources are dealt to the two groups by their periods, and wholly from this many standard deviations of the logarithm on.
const GROUP_OVERLAP: f64 = 0.15;

/// Sums over sources whose gaps are more even than Poisson.
#[derive(Clone, Copy, Default)]
struct Group {
    /// Their part of W0, as far as it comes from gaps and not from sizes.
    residual: f64,
    /// The same, with each source's term times its load, the square of that, and its period.
    by_load: f64,
    by_squared_load: f64,
    by_period: f64,
    /// Their load, as far as it is even.
    load: f64,
}

/// The sources of a queue that have even gaps: those of longer periods, and those of shorter ones.
#[derive(Clone, Copy, Default)]
pub(super) struct Regularity {
    groups: [Group; 2],
    /// The mean of the logarithm of the period, and the distance from it within which a source is in both groups.
    border: (f64, f64),
}

/// The mean number of residuals, over that for Poisson arrivals, and its other cumulants.
#[derive(Clone, Copy)]
pub(super) struct Smoothing {
    pub factor: f64,
    count: Cumulants,
    poisson: Cumulants,
    /// By group: the part of its backlog that even gaps take away, and the load of one of its sources.
    groups: [(f64, f64); 2],
    border: (f64, f64),
    /// The factor on the length of buffer that overflows as seldom, since the tail falls faster than geometrically.
    pub room_factor: f64,
    /// The further factor on it for a buffer that fills within a period, before the gaps show.
    pub short_room_factor: f64,
}

impl Group {
    fn add(&mut self, other: &Self, weight: f64) {
        self.residual += weight * other.residual;
        self.by_load += weight * other.by_load;
        self.by_squared_load += weight * other.by_squared_load;
        self.by_period += weight * other.by_period;
        self.load += weight * other.load;
    }
}

/// The parts of a source that are in each group.
fn membership(traffic: &Traffic, (centre, overlap): (f64, f64)) -> [f64; 2] {
    let slow = ramp(-traffic.source_packet_rate().ln(), centre - overlap, centre + overlap);
    [slow, 1.0 - slow]
}

impl Regularity {
    pub fn of(traffic: &[Traffic], capacity: f64, load_factor: f64) -> Self {
        let even = || traffic.iter().filter(|traffic| traffic.regularity() > 0.0);
        let residual = |traffic: &Traffic| load_factor * traffic.rate / capacity * self_residual(traffic, capacity);
        let total: f64 = even().map(residual).sum();
        if total == 0.0 {
            return Self::default();
        }
        let mean = |of: &dyn Fn(f64) -> f64| {
            even().map(|traffic| residual(traffic) * of(-traffic.source_packet_rate().ln())).sum::<f64>() / total
        };
        let centre = mean(&|log_period| log_period);
        let deviation = mean(&|log_period| (log_period - centre).powi(2)).sqrt();
        let mut sums = Self { border: (centre, GROUP_OVERLAP * deviation + 1e-3), ..Self::default() };
        for traffic in even() {
            let (residual, load) = (residual(traffic), source_load(traffic, capacity));
            let terms = Group {
                residual,
                by_load: residual * load,
                by_squared_load: residual * load * load,
                by_period: residual / traffic.source_packet_rate(),
                load: load_factor * traffic.rate / capacity * traffic.regularity(),
            };
            sums.groups
                .iter_mut()
                .zip(membership(traffic, sums.border))
                .for_each(|(group, part)| group.add(&terms, part));
        }
        sums
    }

    pub fn add(&mut self, other: &Self, weight: f64) {
        self.groups.iter_mut().zip(&other.groups).for_each(|(ours, theirs)| ours.add(theirs, weight));
    }

    fn whole(&self) -> Group {
        let mut whole = self.groups[0];
        whole.add(&self.groups[1], 1.0);
        whole
    }

    pub fn residual(&self) -> f64 {
        self.groups[0].residual + self.groups[1].residual
    }

    /// The scv of the sources' loads: 0 for N·D/D/1.
    pub fn diversity(&self) -> f64 {
        let Group { residual, by_load, by_squared_load, .. } = self.whole();
        if by_load > 0.0 { (by_squared_load / by_load * residual / by_load - 1.0).max(0.0) } else { 0.0 }
    }

    /// From 0 to 1: how surely the buffer holds one packet of every source, which is the most that periodic ones can queue.
    pub fn fits(&self, residual: f64, load: f64, room: f64) -> f64 {
        /// The count of sources says little once their loads differ by more than this scv.
        const MOST_DIVERSITY: f64 = 0.1;
        let whole = self.whole();
        if whole.by_load <= 0.0 {
            return 0.0;
        }
        let (part, sources) = (whole.residual / residual, load * whole.residual / whole.by_load);
        ramp(part, 0.9, FULL) * ramp(self.diversity(), MOST_DIVERSITY, 0.0) * ramp(sources - room, 2.0, 1.0)
    }

    /// For a queue with this whole `residual` of W0, this load on this capacity, and room for so many residuals.
    pub fn smoothing(&self, residual: f64, load: f64, capacity: f64, room: f64) -> Option<Smoothing> {
        let whole = Some(self.whole()).filter(|whole| whole.by_load > 0.0)?;
        // Overload mirrors light load.
        let (lighter, unit) = (load.min(1.0 / load).min(FULL), capacity * load.max(1.0).powi(2));
        let [slow, fast] = self.groups.map(|group| if group.by_load > 0.0 { group } else { whole });
        let shorter = (1.0 - fast.by_period / fast.residual * slow.residual / slow.by_period).max(0.0);
        let count_of = |group: Group, fluid: f64| {
            let (left, own) = (1.0 - fluid, (lighter - fluid) / (1.0 - fluid));
            let source_load = group.by_load / group.residual / unit;
            (backlog_count(own, (source_load / left).min(own)).scaled(lighter / (own * left)), source_load)
        };
        let counts = [count_of(slow, (shorter * fast.load / unit).min(FULL * lighter)), count_of(fast, 0.0)];
        let (part, slow_part) = ((whole.residual / residual).min(1.0), self.groups[0].residual / whole.residual);
        let poisson = geometric(lighter);
        let count = mixed(mixed(counts[1].0, counts[0].0, slow_part), poisson, 1.0 - part);
        // The variance that is left over the time which a backlog of `room` takes to build, at this slack.
        let left_at = |slack: f64| {
            let left = counts.map(|(_, source_load)| 1.0 / (1.0 + room * source_load / (2.0 * slack)));
            blend(1.0, blend(left[1], left[0], slow_part), part)
        };
        let factor = count.mean / poisson.mean;
        let has_room = room.is_finite();
        Some(Smoothing {
            factor,
            count,
            poisson,
            groups: counts.map(|(count, source_load)| ((1.0 - count.mean / poisson.mean).max(0.0), source_load * unit)),
            border: self.border,
            room_factor: if has_room && load < 1.0 { (factor / left_at(1.0 - lighter)).max(1.0) } else { 1.0 },
            short_room_factor: if has_room {
                (factor / left_at(1.0 - lighter + 2.0 / room.max(1e-9))).min(1.0)
            } else {
                1.0
            },
        })
    }
}

/// A count of which this `part` is as `theirs`.
fn mixed(ours: Cumulants, theirs: Cumulants, part: f64) -> Cumulants {
    Cumulants {
        mean: blend(ours.mean, theirs.mean, part),
        variance: blend(ours.variance, theirs.variance, part.powi(2)),
        third: blend(ours.third, theirs.third, part.powi(3)),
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

    /// By how much less work a packet of this traffic finds than there is on average. By Brumelle's formula, these
    /// deficits make up just what even gaps take off W0.
    pub fn own_deficit(&self, traffic: &Traffic, capacity: f64) -> f64 {
        if traffic.regularity() == 0.0 {
            return 0.0;
        }
        let in_group = |((saved, typical_load), part): ((f64, f64), f64)| {
            let relative = source_load(traffic, capacity) / typical_load;
            part * relative * saved / (1.0 + (relative - 1.0) * saved)
        };
        self_residual(traffic, capacity)
            * self.groups.into_iter().zip(membership(traffic, self.border)).map(in_group).sum::<f64>()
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
