//! Histograms whose bins grow in width with their values, so that memory does not grow with the samples.

use crate::Time;
use crate::result::{DelayBin, QueueBin};

/// Counts of times, binned by the leading bits of their floats.
#[derive(Clone, Debug)]
pub(super) struct TimeHistogram {
    /// The mantissa bits that are dropped.
    shift: u32,
    first_bin: u64,
    counts: Vec<u64>,
    least: f64,
    most: f64,
}

impl TimeHistogram {
    /// With 2^`resolution` bins for each doubling of time.
    pub fn new(resolution: u32) -> Self {
        Self { shift: 52 - resolution, first_bin: 0, counts: Vec::new(), least: f64::INFINITY, most: 0.0 }
    }

    /// Leaves it empty.
    pub fn take(&mut self) -> Self {
        std::mem::replace(self, Self::new(52 - self.shift))
    }

    #[inline]
    pub fn record(&mut self, seconds: f64) {
        const SHORTEST: f64 = 1e-15;
        let seconds = seconds.max(SHORTEST);
        if seconds < self.least || seconds > self.most {
            self.cover(seconds, seconds);
        }
        self.counts[((seconds.to_bits() >> self.shift) - self.first_bin) as usize] += 1;
    }

    #[cold]
    fn cover(&mut self, least: f64, most: f64) {
        (self.least, self.most) = (self.least.min(least), self.most.max(most));
        let first_bin = self.least.to_bits() >> self.shift;
        if !self.counts.is_empty() {
            self.counts.splice(..0, std::iter::repeat_n(0, (self.first_bin - first_bin) as usize));
        }
        self.first_bin = first_bin;
        self.counts.resize(((self.most.to_bits() >> self.shift) - first_bin) as usize + 1, 0);
    }

    pub fn merge(&mut self, other: &Self) {
        if !other.counts.is_empty() {
            self.cover(other.least, other.most);
            let ours = &mut self.counts[(other.first_bin - self.first_bin) as usize..];
            ours.iter_mut().zip(&other.counts).for_each(|(sum, count)| *sum += count);
        }
    }

    /// The ends and the count of each bin that is not empty.
    fn filled(&self) -> impl Iterator<Item = (f64, f64, f64)> {
        let edge = |bin: u64| f64::from_bits(bin << self.shift).clamp(self.least, self.most);
        let bins = (self.first_bin..).zip(&self.counts).filter(|&(_, &count)| count > 0);
        bins.map(move |(bin, &count)| (edge(bin), edge(bin + 1), count as f64))
    }

    fn total(&self) -> f64 {
        self.counts.iter().sum::<u64>() as f64
    }

    pub fn least(&self) -> f64 {
        self.least
    }

    /// The part of the samples that are longer.
    pub fn beyond(&self, seconds: f64) -> f64 {
        let of_bin = |(from, to, count): (f64, f64, f64)| match seconds {
            _ if seconds >= to => 0.0,
            _ if seconds <= from => count,
            _ => count * (to - seconds) / (to - from),
        };
        self.filled().map(of_bin).sum::<f64>() / self.total()
    }

    /// NaN without samples.
    pub fn quantile(&self, probability: f64) -> f64 {
        let mut rank = probability * self.total();
        for (from, to, count) in self.filled() {
            if rank <= count {
                return from + (to - from) * rank / count;
            }
            rank -= count;
        }
        f64::NAN
    }

    pub fn bins(&self) -> Vec<DelayBin> {
        let total = self.total();
        let bin = |(from, to, count)| DelayBin {
            from: Time::from_seconds(from),
            to: Time::from_seconds(to),
            probability: count / total,
        };
        self.filled().map(bin).collect()
    }
}

/// The time spent at each queue length. Lengths up to 255 have a bin each; then there are 16 for each doubling.
#[derive(Clone, Debug, Default)]
pub(super) struct LengthHistogram(Vec<f64>);

impl LengthHistogram {
    const SINGLE: u64 = 256;

    #[inline]
    pub fn record(&mut self, length: u64, seconds: f64) {
        let bin = match length {
            ..Self::SINGLE => length,
            _ => Self::SINGLE + u64::from(length.ilog2() - 8) * 16 + (length >> (length.ilog2() - 4) & 15),
        } as usize;
        if bin >= self.0.len() {
            self.0.resize(bin + 1, 0.0);
        }
        self.0[bin] += seconds;
    }

    pub fn merge(&mut self, other: &Self) {
        self.0.resize(self.0.len().max(other.0.len()), 0.0);
        self.0.iter_mut().zip(&other.0).for_each(|(sum, seconds)| *sum += seconds);
    }

    pub fn bins(&self) -> Vec<QueueBin> {
        let start = |bin: u64| bin.checked_sub(Self::SINGLE).map_or(bin, |wide| (16 + wide % 16) << (wide / 16 + 4));
        let total: f64 = self.0.iter().sum();
        let filled = (0..).zip(&self.0).filter(|&(_, &seconds)| seconds > 0.0);
        filled
            .map(|(bin, seconds)| QueueBin {
                from_packets: start(bin),
                to_packets: start(bin + 1) - 1,
                probability: seconds / total,
            })
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_of_an_even_spread_are_even() {
        let (mut early, mut late) = (TimeHistogram::new(6), TimeHistogram::new(6));
        (1..=5000).rev().for_each(|step| early.record(step as f64 * 1e-6));
        (5001..=10_000).for_each(|step| late.record(step as f64 * 1e-6));
        late.merge(&early);
        for probability in [0.1, 0.5, 0.99] {
            assert!((late.quantile(probability) / (probability * 0.01) - 1.0).abs() < 2e-3);
        }
    }

    #[test]
    fn every_length_falls_in_a_bin_that_holds_it() {
        for length in [0, 1, 255, 256, 271, 272, 511, 512, 1_000_000] {
            let mut histogram = LengthHistogram::default();
            histogram.record(length, 1.0);
            let bin = histogram.bins()[0];
            assert!((bin.from_packets..=bin.to_packets).contains(&length), "{length}: {bin:?}");
        }
    }
}
