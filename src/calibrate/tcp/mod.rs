//! Fits the constants of the model of TCP.

mod cases;
mod fit;
mod measure;
mod residuals;

use std::collections::BTreeMap;
use std::fmt::Write;
use std::ops::Range;

use rayon::prelude::*;

use self::cases::Family;
use self::measure::Measured;
use self::residuals::{Figure, Kind, Sample};
use super::HELD_OUT;
use crate::tcp::Constants;
use crate::{Error, Result};

/// The network file of a case.
pub fn case_toml(seed: u64) -> String {
    cases::case(seed).network
}

/// Simulates the cases of these seeds for this part of their usual length, and gives a line of JSON for each.
pub fn simulate_cases(seeds: Range<u64>, length: f64) -> Result<Vec<String>> {
    let seeds = Vec::from_iter(seeds).into_par_iter().with_max_len(1);
    let measured: Vec<_> = seeds.map(|seed| measure::measure(seed, length)).collect::<Result<_>>()?;
    let line = |case| serde_json::to_string(case).map_err(|error| Error::new(error.to_string()));
    measured.iter().flatten().map(line).collect()
}

fn read(measurements: &str, is_wanted: impl Fn(u64) -> bool + Sync) -> Result<Vec<Sample>> {
    let parsed = |line| serde_json::from_str::<Measured>(line).map_err(|error| Error::new(error.to_string()));
    let cases: Vec<Measured> = measurements.par_lines().map(parsed).collect::<Result<_>>()?;
    let steady = cases.into_par_iter().filter(|case| is_wanted(case.seed) && case.is_steady());
    let mut samples: Vec<Sample> = steady.map(Sample::new).collect::<Result<_>>()?;
    samples.retain(|sample| sample.has_settled(cases::case(sample.seed).packets));
    Ok(samples)
}

/// Fits the constants to lines from [`simulate_cases`], from those of this build, and gives `source` with their values.
/// That is the text of `src/tcp/constants.rs`.
pub fn fit(measurements: &str, source: &str, steps: usize) -> Result<String> {
    let mut fitted = fit::fit(&read(measurements, |seed| !seed.is_multiple_of(HELD_OUT))?, Constants::FITTED, steps);
    let values = fitted.by_name();
    let with_value = |line: &str| {
        let named = line.trim().split_once(" = ").and_then(|(name, _)| values.iter().find(|(other, _)| *other == name));
        named
            .map_or_else(|| format!("{line}\n"), |(name, value)| format!("    {name} = {:?},\n", fit::rounded(**value)))
    };
    Ok(source.lines().map(with_value).collect())
}

/// This build's errors on the cases held out: the percentage by which the larger of model and truth is above the smaller.
pub fn check(measurements: &str) -> Result<String> {
    /// No error counts as more.
    const LARGEST: f64 = 1000.0;
    let mut errors: BTreeMap<(Family, Kind, Figure), Vec<f64>> = BTreeMap::new();
    for sample in read(measurements, |seed| seed.is_multiple_of(HELD_OUT))? {
        for residual in sample.residuals(&Constants::FITTED).into_iter().filter(|residual| residual.is_scored) {
            let error = (100.0 * residual.log_ratio.abs().exp_m1()).min(LARGEST);
            errors.entry((Family::of(sample.seed), residual.kind, residual.figure)).or_default().push(error);
        }
    }
    let mut table = format!(
        "{:10} {:10} {:10} {:>6} {:>7} {:>7} {:>7}\n",
        "family", "flows", "figure", "count", "mean", "median", "p95"
    );
    for ((family, kind, figure), mut errors) in errors {
        errors.sort_by(f64::total_cmp);
        let [family, kind, figure] = [format!("{family:?}"), format!("{kind:?}"), format!("{figure:?}")];
        let (count, mean) = (errors.len(), errors.iter().sum::<f64>() / errors.len() as f64);
        let (median, high) = (errors[count / 2], errors[count * 95 / 100]);
        let _ = writeln!(table, "{family:10} {kind:10} {figure:10} {count:6} {mean:7.1} {median:7.1} {high:7.1}");
    }
    Ok(table)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tiny_calibration_runs_from_end_to_end() {
        let measurements = simulate_cases(0..14, 0.1).unwrap().join("\n");
        let source = include_str!("../../tcp/constants.rs");
        let fitted = fit(&measurements, source, 1).unwrap();
        assert!(fitted != source && fitted.lines().count() == source.lines().count());
        assert!(check(&measurements).unwrap().contains("Throughput"));
    }
}
