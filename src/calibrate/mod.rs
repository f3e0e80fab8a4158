//! Fits the default model's constants to the project's own simulator. `examples/calibrate.rs` runs it.
//!
//! This module is a tool for the project and no part of the stable API.

mod cases;
mod fit;
mod measure;
mod samples;
mod streams;
pub mod tcp;

use std::collections::BTreeMap;
use std::ops::Range;

use rayon::prelude::*;

use self::cases::Family;
use self::fit::Example;
use self::measure::{LEVELS, Measured};
use self::samples::Sample;
use crate::queue::auto::correction::{Features, KINDS, QueuePerceptron, STREAMS, StreamFeatures, StreamPerceptron};
use crate::{Error, EvalOptions, Model, Result, Time};

/// Cases whose seed is a multiple of this are kept out of the fit, and used to measure it.
const HELD_OUT: u64 = 13;

/// Simulates the cases of these seeds, and gives a line of JSON for each.
pub fn simulate_cases(seeds: Range<u64>, packets: u64) -> Result<Vec<String>> {
    let line =
        |seed| serde_json::to_string(&measure::measure(seed, packets)?).map_err(|error| Error::new(error.to_string()));
    seeds.into_par_iter().map(line).collect()
}

/// The network file of a case.
pub fn case_toml(seed: u64) -> String {
    cases::spec(seed).to_toml()
}

fn read(line: &str) -> Result<Measured> {
    serde_json::from_str(line).map_err(|error| Error::new(error.to_string()))
}

/// Fits the weights to lines from [`simulate_cases`]. Gives the text of `weights.txt`, and the errors on the queues held out.
pub fn fit(measurements: &str, epochs: usize) -> Result<(String, String)> {
    /// Where less of the correction applies, a sample teaches nothing.
    const LEAST_GATE: f64 = 0.01;
    let by_case: Vec<_> =
        measurements.par_lines().map(|line| read(line).map(|case| samples::samples(&case))).collect::<Result<_>>()?;
    let (queues, streams) = (|| by_case.iter().flat_map(|case| &case.0), by_case.iter().flat_map(|case| &case.1));
    let of_kind = |kind| {
        let is_used = |sample: &&Sample| {
            sample.kind == kind && sample.gate() > LEAST_GATE && !sample.seed.is_multiple_of(HELD_OUT)
        };
        fit::fit(queues().filter(is_used).collect(), Features::NAMES.len(), epochs)
    };
    let of_streams = || {
        fit::fit(
            streams.filter(|sample| !sample.seed.is_multiple_of(HELD_OUT)).collect(),
            StreamFeatures::NAMES.len(),
            epochs.div_ceil(2),
        )
    };
    let (perceptrons, for_streams): (Vec<QueuePerceptron>, StreamPerceptron) =
        rayon::join(|| (0..KINDS.len()).into_par_iter().with_max_len(1).map(of_kind).collect(), of_streams);
    let mut text = String::from("# Written by examples/calibrate.rs; see docs/models/auto.md.\n");
    text.extend(KINDS.iter().zip(&perceptrons).map(|(kind, perceptron)| perceptron.to_text(kind, Features::NAMES)));
    text += &for_streams.to_text(STREAMS, StreamFeatures::NAMES);
    let is_whole = KINDS.iter().all(|kind| QueuePerceptron::read(&text, kind, Features::NAMES).is_some());
    crate::error::ensure!(is_whole, "the fit has diverged"; "look for features that are not finite");
    let errors = queues().filter(|sample| sample.seed.is_multiple_of(HELD_OUT)).map(|sample| {
        let corrected = sample.uncorrected.corrected(&perceptrons[sample.kind].correct(sample));
        let errors = [&sample.uncorrected.delay, &corrected].map(|delay| sample.errors(delay).to_vec());
        (sample.seed, KINDS[sample.kind], errors)
    });
    Ok((text, error_table(["delay", "jitter", "loss"], errors)))
}

/// The errors of this build's figures for flows, on the cases held out among the lines from [`simulate_cases`].
pub fn check(measurements: &str) -> Result<String> {
    let cases: Vec<Measured> = measurements.par_lines().map(read).collect::<Result<_>>()?;
    let of_case = |case: &Measured| {
        let network = cases::case(case.seed);
        let results = [Model::Analysis, Model::Auto].map(|model| {
            crate::evaluate(&network, &EvalOptions { model, percentiles: LEVELS.into(), ..EvalOptions::default() })
        });
        let ([analysis, auto], mut rows) = (results, Vec::new());
        let scheduler = if network.ports.len() == 1 {
            network.profiles[crate::network::ProfileId(1)].scheduler.to_string()
        } else {
            String::new()
        };
        for ((analysed, corrected), truth) in analysis?.flows().zip(auto?.flows()).zip(&case.flows) {
            let [Some(delay), Some(jitter), Some(loss), Some(upper), Some(top)] =
                truth.map(|figure| figure.map(f64::from))
            else {
                continue;
            };
            let errors = [analysed, corrected].map(|flow| {
                let relative = |ours: Option<Time>, theirs: f64| ours.map_or(1.0, |ours| ours.seconds() / theirs - 1.0);
                let (p99, p999) =
                    (relative(flow.percentile(LEVELS[0]), upper), relative(flow.percentile(LEVELS[1]), top));
                vec![
                    relative(flow.delay, delay),
                    relative(flow.jitter, jitter),
                    p99,
                    p999,
                    flow.loss.unwrap_or(1.0) - loss,
                ]
            });
            rows.push((case.seed, scheduler.clone(), errors));
        }
        Ok(rows)
    };
    let rows: Vec<_> =
        cases.par_iter().filter(|case| case.seed.is_multiple_of(HELD_OUT)).map(of_case).collect::<Result<_>>()?;
    Ok(error_table(["delay", "jitter", "p99", "p99.9", "loss"], rows.into_iter().flatten()))
}

/// Mean absolute errors in percent, none counting as more than 100, by family of case and by kind. Each row has a seed, a
/// kind, and the errors of the analysis and of the corrected model.
fn error_table<const FIGURES: usize>(
    figures: [&str; FIGURES],
    rows: impl Iterator<Item = (u64, impl ToString, [Vec<f64>; 2])>,
) -> String {
    let mut groups: BTreeMap<(Family, String), Vec<_>> = BTreeMap::new();
    for (seed, kind, errors) in rows {
        let errors =
            errors.map(|errors| errors.into_iter().map(|error| 100.0 * error.abs().min(1.0)).collect::<Vec<_>>());
        for kind in ["(all)".to_owned(), kind.to_string()].into_iter().filter(|kind| !kind.is_empty()) {
            groups.entry((Family::of(seed), kind)).or_default().push((errors.clone(), seed));
        }
    }
    let headings: String = figures.iter().map(|figure| format!("{figure:>16}")).collect();
    let mut table = format!("{:28}{:>6}{headings}   p95  worst seed\n", "analysis -> corrected", "count");
    for ((family, kind), mut errors) in groups {
        errors.sort_by(|a, b| a.0[1][0].total_cmp(&b.0[1][0]));
        let mean = |stage: usize, figure: usize| {
            errors.iter().map(|(errors, _)| errors[stage][figure]).sum::<f64>() / errors.len() as f64
        };
        let cells: String = (0..FIGURES)
            .map(|figure| format!("{:>16}", format!("{:.2} -> {:.2}", mean(0, figure), mean(1, figure))))
            .collect();
        let (p95, worst) = (errors[errors.len() * 95 / 100].0[1][0], errors[errors.len() - 1].1);
        table += &format!("{:14}{kind:14}{:6}{cells}{p95:6.1}  {worst}\n", format!("{family:?}"), errors.len());
    }
    table
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tiny_calibration_runs_from_end_to_end_and_learns() {
        let measurements = simulate_cases(0..120, 10_000).unwrap().join("\n");
        let (text, errors) = fit(&measurements, 40).unwrap();
        assert!(errors.contains("Poisson") && check(&measurements).unwrap().contains("Edge"));
        let (wfq, mut costs) = (QueuePerceptron::read(&text, KINDS[3], Features::NAMES).unwrap(), [0.0; 2]);
        let samples = measurements.lines().flat_map(|line| samples::samples(&read(line).unwrap()).0);
        for sample in samples.filter(|sample| sample.kind == 3) {
            costs[0] += sample.errors(&sample.uncorrected.delay)[0].abs();
            costs[1] += sample.errors(&sample.uncorrected.corrected(&wfq.correct(&sample)))[0].abs();
        }
        assert!(costs[1] < 0.9 * costs[0], "{costs:?}");
    }
}
