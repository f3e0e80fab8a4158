//! Matches any mix of on-off sources by a slow and a fast group of a few equal ones, by the variance, the skew and the
//! memory of their rate (after Heffes and Lucantoni, 1986).

use super::Sources;
use super::chain::{GROUPS, Group, MOST_SOURCES};
use crate::numeric::ramp;

/// A queue remembers this many times its relaxation time, or the time in which its buffer fills.
const BUSY_PERIODS: f64 = 4.0;
const FILLING_TIMES: f64 = 2.0;
/// Memories whose logarithms lie within the first of these of the cut stay in the slow group; the move is whole at the second.
const CUT: (f64, f64) = (0.05, 0.35);
/// A group's sources are matched by skew and kurtosis together up to this many deviations from the mean.
const FURTHEST_TILT: f64 = 3.0;
/// The parts of the mean rates of arrival and of service that remain in every phase.
const LEAST_RATE: f64 = 1e-4;
/// From three sources up, one more changes so little that only the middle of the way needs both chains.
const BLEND_OF_MANY: (f64, f64) = (0.4, 0.6);

/// One group before it is given a whole number of sources.
#[derive(Clone, Copy, Default)]
pub(super) struct Cluster {
    pub variance: f64,
    pub own_variance: f64,
    rise: f64,
    fall: f64,
    pub memory: f64,
    /// The mean of [`Matching::response`] over its variance.
    response: f64,
}

/// Rates are parts of the queue's capacity, and times are in its mean residual services.
pub(super) struct Matching {
    load: f64,
    /// The time over which the queue remembers. Sources that are slower all act alike, as changes of load.
    horizon: f64,
    /// For each of the sources, its part in the fast group.
    fast_parts: Vec<f64>,
    pub clusters: [Cluster; GROUPS],
    /// The variance of the logarithm of the memories that is left within the groups.
    pub misfit: f64,
}

impl Cluster {
    /// The number of equal sources that have its variance, rise and fall.
    pub fn sources(&self) -> f64 {
        (self.variance / (self.rise * self.fall)).max(1.0)
    }
}

impl Matching {
    pub fn new(sources: &[Sources], load: f64, room: f64) -> Self {
        let variance: f64 = sources.iter().map(|each| each.variance).sum();
        let diffusion = load + sources.iter().map(|each| each.variance * each.memory).sum::<f64>();
        let filling = FILLING_TIMES * (room + 1.0) * (1.0 / variance.sqrt() + (room + 1.0) / diffusion);
        let horizon = 1.0 / ((1.0 - load).powi(2) / (BUSY_PERIODS * diffusion) + 1.0 / filling + 1e-300);
        let mut matching =
            Self { load, horizon, fast_parts: vec![0.0; sources.len()], clusters: Default::default(), misfit: 0.0 };

        // The cut lies midway between the two points of Gauss's quadrature, which for two kinds of source are those two.
        let points: Vec<(f64, f64)> = sources
            .iter()
            .map(|each| (each.variance * matching.response(each).sqrt(), matching.response(each).ln()))
            .collect();
        let total: f64 = points.iter().map(|&(weight, _)| weight).sum();
        let mean = points.iter().map(|&(weight, log)| weight * log).sum::<f64>() / total;
        let central =
            |power| points.iter().map(|&(weight, log)| weight * (log - mean).powi(power)).sum::<f64>() / total;
        let cut = mean + central(3) / (2.0 * central(2) + 1e-4);
        let mut logs = [[0.0; 3]; GROUPS];
        for (index, (each, &(weight, log))) in sources.iter().zip(&points).enumerate() {
            let (fast, response) = (ramp(cut - log, CUT.0, CUT.1), matching.response(each));
            matching.fast_parts[index] = fast;
            for ((cluster, logs), part) in matching.clusters.iter_mut().zip(&mut logs).zip([1.0 - fast, fast]) {
                let variance = part * each.variance;
                cluster.variance += variance;
                cluster.own_variance += if each.traffic.is_some() { variance } else { 0.0 };
                cluster.rise += variance * each.rise;
                cluster.fall += variance * each.fall;
                cluster.response += variance * response;
                // Σ σ²·(1 − response / horizon), kept apart since it would cancel.
                cluster.memory += variance * response / each.memory;
                *logs = [0, 1, 2].map(|power| logs[power] + part * weight * (log - mean).powi(power as i32));
            }
        }
        for (cluster, [weight, first, second]) in
            matching.clusters.iter_mut().zip(logs).filter(|(cluster, _)| cluster.variance > 0.0)
        {
            cluster.memory = cluster.response / cluster.memory;
            [&mut cluster.rise, &mut cluster.fall, &mut cluster.response]
                .into_iter()
                .for_each(|sum| *sum /= cluster.variance);
            matching.misfit += (second - first * first / weight.max(1e-300)).max(0.0) / total;
        }
        matching
    }

    /// A source's memory as far as the queue can tell.
    fn response(&self, sources: &Sources) -> f64 {
        1.0 / (1.0 / sources.memory + 1.0 / self.horizon)
    }

    /// How much each group counts for the backlog; the two add up to 1.
    pub fn importance(&self) -> [f64; GROUPS] {
        let weights = self.clusters.map(|cluster| cluster.variance * cluster.response.sqrt());
        weights.map(|weight| weight / (weights[0] + weights[1]))
    }

    /// The regression of the rate of the sources at this index on each group's rate.
    pub fn slopes(&self, index: usize, sources: &Sources) -> [f64; GROUPS] {
        let parts = [1.0 - self.fast_parts[index], self.fast_parts[index]];
        [0, 1].map(|group| match self.clusters[group] {
            cluster if cluster.variance > 0.0 => {
                parts[group] * sources.variance * self.response(sources) / (cluster.variance * cluster.response)
            }
            _ => 0.0,
        })
    }

    /// Groups with whole numbers of sources, and weights that blend them so that results are continuous.
    pub fn groups(&self) -> impl Iterator<Item = ([Group; GROUPS], f64)> {
        /// A group of less importance fades out.
        const LEAST_IMPORTANCE: f64 = 2e-3;
        let importance = self.importance();
        let wanted = [0, 1].map(|group| {
            let allowed = 1.0 + (MOST_SOURCES - 1) as f64 * importance[group].powf(1.5);
            let wanted = self.clusters[group].sources().min(allowed)
                * ramp(importance[group], LEAST_IMPORTANCE, 2.0 * LEAST_IMPORTANCE);
            let whole = (wanted + 1e-9).floor();
            (
                whole as usize,
                if whole >= 3.0 {
                    ramp(wanted - whole, BLEND_OF_MANY.0, BLEND_OF_MANY.1)
                } else {
                    ramp(wanted - whole, 0.1, 0.9)
                },
            )
        });
        let ([(first, first_up), (second, second_up)], both) = (wanted, wanted[0].1.min(wanted[1].1));
        let corners = [
            ([first, second], 1.0 - first_up.max(second_up)),
            ([first + 1, second], first_up - both),
            ([first, second + 1], second_up - both),
            ([first + 1, second + 1], both),
        ];
        corners
            .into_iter()
            .filter(|&(_, weight)| weight > 0.0)
            .map(|(counts, weight)| (self.with_counts(counts), weight))
    }

    fn with_counts(&self, counts: [usize; GROUPS]) -> [Group; GROUPS] {
        let variance = self.clusters[0].variance + self.clusters[1].variance;
        let tilt = ((1.0 - self.load) / variance.sqrt()).clamp(-FURTHEST_TILT, FURTHEST_TILT) / variance.sqrt();
        let group = |index: usize| {
            let (cluster, count) = (self.clusters[index], counts[index] as f64);
            if counts[index] == 0 {
                return Group::default();
            }
            // Fewer sources have lighter tails; more skew makes up for that where the rate meets the capacity.
            let skew = cluster.rise - cluster.fall
                + tilt * cluster.variance * (1.0 / count - 1.0 / cluster.sources()).max(0.0) / 2.0;
            let (product, peak) = (cluster.variance / count, (skew * skew + 4.0 * cluster.variance / count).sqrt());
            let larger = (peak + skew.abs()) / 2.0;
            let (rise, fall) = if skew > 0.0 { (larger, product / larger) } else { (product / larger, larger) };
            Group {
                sources: counts[index],
                rise,
                fall,
                memory: cluster.memory,
                own: cluster.own_variance / cluster.variance,
            }
        };
        let mut groups = [group(0), group(1)];
        // Arrivals cannot fall below 0, which more skew mends; nor can service, which lower and longer bursts do.
        let silence: f64 = groups.iter().map(|group| group.own * group.sources as f64 * group.fall).sum();
        let excess = (silence / (self.load * (1.0 - LEAST_RATE))).max(1.0);
        groups.iter_mut().for_each(|group| (group.rise, group.fall) = (group.rise * excess, group.fall / excess));
        let stall: f64 = groups.iter().map(|group| (1.0 - group.own) * group.sources as f64 * group.rise).sum();
        let excess = (stall / (1.0 - LEAST_RATE)).max(1.0);
        for group in groups.iter_mut().filter(|group| group.own < 1.0 && excess > 1.0) {
            // Only the rivals' part is cut.
            let cut = group.own + (1.0 - group.own) / excess;
            let (own, fall) = (group.own / cut, group.fall * cut);
            *group = Group {
                rise: group.rise * cut,
                fall,
                memory: group.memory / cut.powi(2).max(1.0 / excess),
                own,
                ..*group
            };
        }
        groups
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_kinds_of_few_sources_are_matched_exactly() {
        let kind = |count: f64, rise: f64, fall: f64, memory| Sources {
            variance: count * rise * fall,
            rise,
            fall,
            memory,
            traffic: Some(0),
        };
        let matching = Matching::new(&[kind(1.0, 0.5, 0.1, 4.0), kind(2.0, 0.2, 0.15, 50.0)], 0.7, 200.0);
        let [([slow, fast], weight)] = matching.groups().collect::<Vec<_>>()[..] else { panic!("several chains") };
        let found = [slow, fast].map(|group| [group.sources as f64, group.rise, group.fall, group.memory]);
        let expected = [[2.0, 0.2, 0.15, 50.0], [1.0, 0.5, 0.1, 4.0]];
        assert!(
            weight == 1.0
                && found.as_flattened().iter().zip(expected.as_flattened()).all(|(a, b)| (a - b).abs() < 1e-9),
            "{found:?}"
        );
    }
}
