//! How far a class's arrivals at a link are from Poisson, and on which time scales.
//!
//! A source's count has the variance of a Poisson stream plus that of a rate which wanders with variance σ² and
//! memory τ; a smooth source has a negative σ². Both add up when streams merge, and shrink by the square of the
//! fraction when one is split or loses packets.

use crate::network::ArrivalLaw;

/// Each band's memory is this many times the last one's.
const BAND_RATIO: f64 = 4.0;
pub(crate) const BANDS: usize = 20;

/// Rates are fractions of the link's capacity, and times are seconds.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Rhythm {
    /// The sum of packet rate × (index of dispersion − 1) over the sources.
    pub excess_dispersion: f64,
    /// The sums of −σ² and of −σ²τ over the smooth sources.
    pub smooth_variance: f64,
    pub smooth_area: f64,
    pub bursts: Option<Box<Bursts>>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Bursts {
    /// The sums of σ² and of σ²τ, by band of τ.
    pub bands: [(f64, f64); BANDS],
    /// The sums of σ² times the distance from a source's mean rate up to its peak, and down to silence.
    pub rise: f64,
    pub fall: f64,
}

impl Bursts {
    pub fn variance(&self) -> f64 {
        self.bands.iter().map(|&(variance, _)| variance).sum()
    }

    pub fn has_many_time_scales(&self) -> bool {
        self.bands.iter().filter(|&&(variance, _)| variance > 0.0).count() > 3
    }

    /// Adds bursts whose rates are `gain` times those of `other`.
    pub fn add_scaled(&mut self, other: &Bursts, gain: f64) {
        for (ours, theirs) in self.bands.iter_mut().zip(&other.bands) {
            *ours = (ours.0 + gain * gain * theirs.0, ours.1 + gain * gain * theirs.1);
        }
        self.rise += gain.powi(3) * other.rise;
        self.fall += gain.powi(3) * other.fall;
    }
}

/// One flow as it reaches one link.
pub(crate) struct Contribution<'a> {
    pub law: &'a ArrivalLaw,
    /// At its source, in packets and bits a second.
    pub packet_rate: f64,
    pub bit_rate: f64,
    /// The part of it that gets here.
    pub fraction: f64,
    /// The capacity that has limited its peaks on the way; infinite on its first link.
    pub narrowest: f64,
}

impl Rhythm {
    /// `tick` is the memory of the first band.
    pub fn add(&mut self, flow: &Contribution, capacity: f64, tick: f64) {
        let load = flow.fraction * flow.bit_rate / capacity;
        match *flow.law {
            ArrivalLaw::Poisson => {}
            ArrivalLaw::Renewal(scv) if scv < 1.0 => {
                self.excess_dispersion += flow.fraction.powi(2) * flow.packet_rate * (scv - 1.0);
                self.smooth_variance += load * load * (1.0 - scv);
                self.smooth_area += load * load * (1.0 - scv) / (2.0 * flow.packet_rate);
            }
            // The two-phase law is that of an on-off source.
            ArrivalLaw::Renewal(scv) => {
                self.add_on_off(flow, load, tick, 1.0, 1.0 - 1.0 / scv, scv / (2.0 * flow.packet_rate))
            }
            ArrivalLaw::Modulated(ref parts) => {
                parts
                    .iter()
                    .for_each(|part| self.add_on_off(flow, load, tick, part.share, part.off / part.on, part.memory()));
            }
        }
    }

    /// Adds a source that carries `share` of the flow, with a peak that is `1 + rise` times its mean.
    fn add_on_off(&mut self, flow: &Contribution, load: f64, tick: f64, share: f64, rise: f64, memory: f64) {
        self.excess_dispersion += 2.0 * (flow.fraction * share * flow.packet_rate).powi(2) * rise * memory;
        // A narrower link upstream lowers the peak and draws the burst out.
        let allowed = (flow.narrowest / (flow.bit_rate * flow.fraction * share) - 1.0).max(1e-3 * rise);
        let (rise, memory) = (rise.min(allowed), memory * (rise / allowed).max(1.0));
        let mean = load * share;
        let variance = mean * mean * rise;
        let bursts = self.bursts.get_or_insert_default();
        bursts.rise += variance * mean * rise;
        bursts.fall += variance * mean;
        // Split between two bands, so that results change smoothly with the memory.
        let position = (memory / tick).log(BAND_RATIO).clamp(0.0, (BANDS - 1) as f64);
        let lower = (position as usize).min(BANDS - 2);
        for (band, part) in [(lower, 1.0 - (position - lower as f64)), (lower + 1, position - lower as f64)] {
            bursts.bands[band].0 += part * variance;
            bursts.bands[band].1 += part * variance * memory;
        }
    }

    pub fn merge(&mut self, other: &Rhythm) {
        self.excess_dispersion += other.excess_dispersion;
        self.smooth_variance += other.smooth_variance;
        self.smooth_area += other.smooth_area;
        if let Some(bursts) = &other.bursts {
            self.bursts.get_or_insert_default().add_scaled(bursts, 1.0);
        }
    }

    pub fn burst_variance(&self) -> f64 {
        self.bursts.as_ref().map_or(0.0, |bursts| bursts.variance())
    }

    /// The scv of the renewal stream that varies as much in the long run.
    pub fn arrival_scv(&self, packet_rate: f64) -> f64 {
        (1.0 + self.excess_dispersion / packet_rate).max(0.0)
    }
}
