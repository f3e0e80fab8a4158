//! Fits the default model's constants to the project's own simulator. `examples/calibrate.rs` runs it.
//!
//! This module is a tool for the project and no part of the stable API.

mod cases;
mod fit;
mod measure;
mod samples;

use std::collections::BTreeMap;
use std::ops::Range;

use rayon::prelude::*;

use self::samples::Sample;
use crate::queue::auto::correction::{self, Perceptron};
use crate::queue::auto::features::KINDS;
use crate::{Error, Result};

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

fn read(measurements: &str) -> Result<Vec<Sample>> {
    let case = |line| {
        serde_json::from_str(line).map(|case| samples::samples(&case)).map_err(|error| Error::new(error.to_string()))
    };
    let by_case: Vec<Vec<Sample>> = measurements.par_lines().map(case).collect::<Result<_>>()?;
    Ok(by_case.into_iter().flatten().collect())
}

/// Fits the constants to lines from [`simulate_cases`]. Gives the text of `correction.txt`, and a table of errors.
pub fn fit(measurements: &str, epochs: usize) -> Result<(String, String)> {
    let samples = read(measurements)?;
    let of_kind = |kind| {
        let is_used = |sample: &&Sample| {
            sample.situation().kind == kind && sample.situation().gate > 0.01 && !sample.seed.is_multiple_of(HELD_OUT)
        };
        fit::fit(samples.iter().filter(is_used).collect(), epochs)
    };
    let mut perceptrons: Vec<Perceptron> = (0..KINDS.len()).into_par_iter().with_max_len(1).map(of_kind).collect();
    let mut text = String::from("# Written by examples/calibrate.rs; see docs/models/auto.md.\n");
    for (kind, perceptron) in KINDS.iter().zip(&mut perceptrons) {
        let numbers: Vec<String> =
            perceptron.numbers().map(|number| ((*number * 1e4).round() / 1e4 + 0.0).to_string()).collect();
        text += &format!("# {kind}\n");
        text.extend(numbers.chunks(correction::HIDDEN).map(|row| row.join(" ") + "\n"));
    }
    let held_out = samples.iter().filter(|sample| sample.seed.is_multiple_of(HELD_OUT));
    Ok((text, error_table(held_out, |sample| perceptrons[sample.situation().kind].correct(sample.situation()))))
}

/// The errors of the constants in this build, on every one of the lines from [`simulate_cases`].
pub fn check(measurements: &str) -> Result<String> {
    Ok(error_table(read(measurements)?.iter(), |sample| correction::fitted(sample.situation())))
}

/// Mean absolute errors, none counting as more than 100%, before and after correction, by family of case and by kind of queue.
fn error_table<'a>(
    samples: impl Iterator<Item = &'a Sample>,
    correct: impl Fn(&Sample) -> correction::Correction,
) -> String {
    let mut groups: BTreeMap<(String, &str), Vec<_>> = BTreeMap::new();
    for sample in samples.filter(|sample| sample.weight > 0.6) {
        let errors = [sample.draft.delay, sample.draft.corrected(&correct(sample))]
            .map(|delay| sample.errors(&delay).map(|error| 100.0 * error.abs().min(1.0)));
        for kind in ["(all)", KINDS[sample.situation().kind]] {
            groups
                .entry((format!("{:?}", cases::Family::of(sample.seed)), kind))
                .or_default()
                .push((errors, sample.seed));
        }
    }
    let mut table = format!(
        "{:30}{:>7}  {:>20}{:>22}{:>22}  worst seed\n",
        "mean error, analysis -> fitted", "queues", "delay % (p95)", "jitter %", "loss, points"
    );
    for ((family, kind), mut errors) in groups {
        errors.sort_by(|a, b| a.0[1][0].total_cmp(&b.0[1][0]));
        let mean = |stage: usize, figure: usize| {
            errors.iter().map(|(errors, _)| errors[stage][figure]).sum::<f64>() / errors.len() as f64
        };
        let [delay, jitter, loss] = [0, 1, 2].map(|figure| format!("{:.2} -> {:.2}", mean(0, figure), mean(1, figure)));
        let (p95, worst) = (errors[errors.len() * 95 / 100].0[1][0], errors[errors.len() - 1].1);
        table += &format!(
            "{family:15}{kind:15}{:7}  {:>20}{jitter:>22}{loss:>22}  {worst}\n",
            errors.len(),
            format!("{delay} ({p95:.1})")
        );
    }
    table
}
