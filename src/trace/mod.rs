//! Traffic settings from a trace of packet times and sizes.

mod arrivals;
mod hurst;
mod read;

use std::collections::BTreeMap;
use std::path::Path;

use serde::Serialize;

use crate::error::{Result, ensure};
use crate::input::Source;
use crate::result::json;
use crate::spec::{Arrivals, PacketSize, inline_value};
use crate::text::{printable, rounded, significant};
use crate::{Rate, Size, Time};

/// More distinct sizes than this are gathered into this many.
const MOST_SIZES: usize = 8;
const LEAST_PACKETS: usize = 10;

/// Settings for [`fit_trace`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct FitOptions {
    /// The unit of times whose header and cells name none. Without it they are taken as seconds, with a warning.
    pub time_unit: Option<Time>,
    /// The same for sizes, which are otherwise taken as bytes.
    pub size_unit: Option<Size>,
    /// The shortest and longest block of time for the Hurst parameter. By default from 50 packets' worth to a
    /// fiftieth of the trace.
    pub time_scales: Option<(Time, Time)>,
    /// The column of times, by its heading or its number from 1. Needed only where the header leaves a doubt.
    pub time_column: Option<String>,
    /// The same for sizes.
    pub size_column: Option<String>,
}

/// What a trace shows. It serializes as the JSON of `linkwise fit`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TrafficFit {
    /// The number of packets.
    pub packets: usize,
    /// From the first to the last.
    #[serde(rename = "duration_s", with = "json::seconds")]
    pub duration: Time,
    /// The mean rate.
    #[serde(rename = "rate_bps", with = "json::bps")]
    pub rate: Rate,
    /// The variance of the gaps between packets over their squared mean.
    pub arrival_scv: f64,
    /// The Hurst parameter, by the variance-time method; none if the trace is too short.
    pub hurst: Option<f64>,
    /// The sizes, as a flow or class takes them.
    pub packet_size: PacketSize,
    /// The arrival law that suits the trace best.
    pub arrivals: Arrivals,
    /// The column that the times were read from.
    pub time_column: String,
    /// The column that the sizes were read from.
    pub size_column: String,
    /// What was assumed.
    pub warnings: Vec<String>,
}

impl TrafficFit {
    /// Lines to paste into a `[[flows]]` table.
    pub fn to_toml(&self) -> String {
        let hurst = self.hurst.map_or("unknown".to_owned(), |hurst| format!("{hurst:.2}"));
        format!(
            "# Times from `{}`, sizes from `{}`\n# {} packets in {:.4}: arrival scv {}, Hurst parameter {hurst}\nrate = \"{:.5}\"\npacket_size = {}\narrivals = {}\n",
            printable(&self.time_column),
            printable(&self.size_column),
            self.packets,
            self.duration,
            significant(self.arrival_scv, 3),
            self.rate,
            inline_value(&self.packet_size),
            inline_value(&self.arrivals),
        )
    }
}

/// Reads a CSV file with a time and a size for each packet, and fits its rate, sizes and arrivals.
pub fn fit_trace(path: impl AsRef<Path>, options: &FitOptions) -> Result<TrafficFit> {
    let source = Source::read(path.as_ref())?;
    let read::Trace { mut packets, columns: [time_column, size_column], mut warnings } = read::trace(&source, options)?;
    warnings.extend(source.assumption.clone());
    if !packets.is_sorted_by(|a, b| a.0 <= b.0) {
        warnings.push("the times were out of order, and were sorted".into());
        packets.sort_by(|a, b| a.0.total_cmp(&b.0));
    }
    Ok(TrafficFit {
        time_column,
        size_column,
        ..fit(&packets, options, warnings).map_err(|error| source.blame(error))?
    })
}

/// From seconds and bits, in order of time.
fn fit(packets: &[(f64, f64)], options: &FitOptions, mut warnings: Vec<String>) -> Result<TrafficFit> {
    ensure!(packets.len() >= LEAST_PACKETS, "this trace has only {} packets", packets.len(); "give at least {LEAST_PACKETS}, and 100000 for a Hurst parameter");
    let times: Vec<f64> = packets.iter().map(|&(time, _)| time - packets[0].0).collect();
    let (duration, gaps) = (times[times.len() - 1], (times.len() - 1) as f64);
    ensure!(crate::limits::TIME_S.contains(&duration), "this trace lasts {duration} s"; "check the column of times and its unit");
    let mean_gap = duration / gaps;
    let arrival_scv = times.windows(2).map(|pair| ((pair[1] - pair[0]) / mean_gap - 1.0).powi(2)).sum::<f64>() / gaps;
    let (shortest, longest) =
        options.time_scales.map_or((50.0 * mean_gap, duration / 50.0), |(a, b)| (a.seconds(), b.seconds()));
    let hurst = hurst::estimate(&times, shortest.max(mean_gap / 4.0), longest.min(duration / 4.0));
    if hurst.is_none() {
        warnings.push("the trace spans too few time scales for a Hurst parameter; give 20000 packets or more".into());
    }
    if 10 * times.windows(2).filter(|pair| pair[0] == pair[1]).count() > times.len() {
        warnings.push("many packets share their time; if the clock is that coarse, the arrival scv is too high".into());
    }
    let mean_size = packets.iter().map(|&(_, bits)| bits).sum::<f64>() / packets.len() as f64;
    let (rate, packet_size) = (Rate::from_bps(mean_size / mean_gap), size_mix(packets));
    let replay = arrivals::Replay { rate, packet_size: &packet_size, mean_gap, packets };
    let arrivals = replay.best_law(arrival_scv, hurst, (shortest, longest), &mut warnings);
    Ok(TrafficFit {
        packets: packets.len(),
        duration: Time::from_seconds(duration),
        rate,
        arrival_scv,
        hurst: hurst.map(|found| found.hurst),
        packet_size,
        arrivals,
        time_column: String::new(),
        size_column: String::new(),
        warnings,
    })
}

/// The sizes themselves if there are few. Otherwise groups of neighbours at their means, placed by Lloyd's method.
fn size_mix(packets: &[(f64, f64)]) -> PacketSize {
    let mut counts: BTreeMap<u64, f64> = BTreeMap::new();
    packets.iter().for_each(|(_, bits)| *counts.entry(bits.to_bits()).or_default() += 1.0);
    let sizes: Vec<(f64, f64)> = counts.into_iter().map(|(bits, count)| (f64::from_bits(bits), count)).collect();
    let mut groups = sizes.clone();
    if sizes.len() > MOST_SIZES {
        let (least, most) = (sizes[0].0, sizes[sizes.len() - 1].0);
        groups = (0..MOST_SIZES)
            .map(|step| (least + (most - least) * (step as f64 / (MOST_SIZES - 1) as f64).powi(2), 0.0))
            .collect();
        for _ in 0..30 {
            let mut sums = vec![(0.0, 0.0); groups.len()];
            for &(size, count) in &sizes {
                let nearest = groups.windows(2).take_while(|pair| 2.0 * size > pair[0].0 + pair[1].0).count();
                sums[nearest] = (sums[nearest].0 + size * count, sums[nearest].1 + count);
            }
            groups =
                sums.into_iter().filter(|&(_, count)| count > 0.0).map(|(bits, count)| (bits / count, count)).collect();
        }
    }
    let size = |bits: f64| Size::from_bits(8.0 * rounded(bits / 8.0, 5));
    match groups[..] {
        [(only, _)] => PacketSize::Fixed(size(only)),
        _ => PacketSize::Mix(
            groups.iter().map(|&(bits, count)| (size(bits), rounded(count / packets.len() as f64, 4))).collect(),
        ),
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use crate::network::ArrivalLaw;
    use crate::simulate::variates::{Rng, Variate};

    /// What the simulator's sources send in 1000 s, at 1000 packets a second.
    fn generated(sources: Vec<Variate>, seed: u64) -> TrafficFit {
        let (mut rng, mut packets) = (Rng::seed_from_u64(seed), Vec::new());
        for gap in sources {
            let mut time = gap.sample_first_gap(&mut rng);
            while time < 1000.0 {
                packets.push((time, 8000.0));
                time += gap.sample(&mut rng);
            }
        }
        packets.sort_by(|a, b| a.0.total_cmp(&b.0));
        fit(&packets, &FitOptions::default(), Vec::new()).unwrap()
    }

    #[test]
    fn the_hurst_parameter_of_generated_traffic_is_recovered() {
        for (hurst, seed) in [0.6, 0.7, 0.8, 0.9].into_iter().flat_map(|hurst| [(hurst, 1), (hurst, 2)]) {
            let ArrivalLaw::Modulated(parts) = ArrivalLaw::self_similar(hurst, 0.01, 10.0, None) else {
                panic!("not modulated")
            };
            let found =
                generated(parts.iter().map(|part| Variate::of_on_off(part, 1000.0 * part.share)).collect(), seed);
            assert!((found.hurst.unwrap() - hurst).abs() < 0.05, "{hurst}: {:?}", found.hurst);
            assert!(matches!(found.arrivals, Arrivals::ScaledHurst { .. }), "{hurst}: {found:?}");
        }
    }

    #[test]
    fn renewal_traffic_has_no_long_memory() {
        let poisson = generated(vec![Variate::with_moments(1e-3, 1.0)], 3);
        assert!((poisson.hurst.unwrap() - 0.5).abs() < 0.05 && (poisson.rate.bps() / 8e6 - 1.0).abs() < 0.01);
        assert_eq!(poisson.arrivals, Arrivals::Poisson);
        let bursty = generated(vec![Variate::with_moments(1e-3, 4.0)], 4);
        assert!(matches!(bursty.arrivals, Arrivals::Renewal { scv } if (scv - 4.0).abs() < 0.15), "{bursty:?}");
        assert_eq!(generated(vec![Variate::with_moments(1e-3, 0.0)], 5).arrivals, Arrivals::Cbr);
    }
}
