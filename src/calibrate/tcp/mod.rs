//! Fits the correction of the model of TCP.

mod cases;
mod samples;

use std::collections::BTreeMap;
use std::ops::Range;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use self::cases::Family;
use super::HELD_OUT;
use super::measure::MeasuredClass;
use crate::queue::tcp::correction::{SECTIONS, TcpPerceptron, feature_names};
use crate::{Error, EvalOptions, FlowResult, Model, Network, Result, SimulateOptions, Time};

/// One line of the file of measurements.
#[derive(Serialize, Deserialize)]
struct Measured {
    seed: u64,
    classes: Vec<MeasuredClass>,
    /// By flow: see [`figures`].
    flows: Vec<[Option<f64>; FIGURES.len()]>,
}

const FIGURES: [&str; 4] = ["throughput", "transfer", "wait", "loss"];

/// A wait here is all of the delay but propagation.
fn figures(result: &crate::Evaluation) -> Vec<[Option<f64>; FIGURES.len()]> {
    let of_flow = |flow: FlowResult| {
        let hops = result.hops(flow.name).unwrap_or_default();
        let propagation: f64 = hops.iter().map(|hop| hop.share * hop.propagation.seconds()).sum();
        let throughput = (flow.rate.bps() == 0.0).then_some(flow.throughput.bps());
        [throughput, flow.transfer.map(Time::seconds), flow.delay.map(|delay| delay.seconds() - propagation), flow.loss]
    };
    result.flows().map(of_flow).collect()
}

fn network(seed: u64) -> Network {
    Network::new(&cases::case(seed).0).expect("generated cases are valid")
}

/// The network file of a case.
pub fn case_toml(seed: u64) -> String {
    cases::case(seed).0.to_toml()
}

/// Simulates the cases of these seeds for this part of their usual length, and gives a line of JSON for each.
pub fn simulate_cases(seeds: Range<u64>, length: f64) -> Result<Vec<String>> {
    let line = |seed| {
        let options = SimulateOptions {
            packets: (length * cases::case(seed).1 as f64) as u64,
            seed,
            ..SimulateOptions::default()
        };
        let records = crate::simulate::records(&network(seed), &options)?;
        let measured = Measured { seed, flows: figures(&records.result), classes: MeasuredClass::all(records.classes) };
        serde_json::to_string(&measured).map_err(|error| Error::new(error.to_string()))
    };
    Vec::from_iter(seeds).into_par_iter().with_max_len(1).map(line).collect()
}

fn read(measurements: &str) -> Result<Vec<Measured>> {
    measurements
        .par_lines()
        .map(|line| serde_json::from_str(line).map_err(|error| Error::new(error.to_string())))
        .collect()
}

/// Fits the weights to lines from [`simulate_cases`], and gives the text of `weights.txt`.
pub fn fit(measurements: &str, epochs: usize) -> Result<String> {
    let cases = read(measurements)?;
    let (queues, flows): (Vec<_>, Vec<_>) =
        cases.par_iter().filter(|case| !case.seed.is_multiple_of(HELD_OUT)).map(samples::of).unzip();
    let names = feature_names();
    let (queues, flows): (TcpPerceptron, TcpPerceptron) = rayon::join(
        || super::fit::fit(queues.iter().flatten().collect(), names[0].len(), epochs),
        || super::fit::fit(flows.iter().flatten().collect(), names[1].len(), epochs),
    );
    let sections = [queues.to_text(SECTIONS[0], &names[0]), flows.to_text(SECTIONS[1], &names[1])].concat();
    Ok(format!("# Written by examples/calibrate.rs; see docs/models/tcp.md.\n{sections}"))
}

/// This build's mean errors in percent on the cases held out, none counting as more than 100. Those of loss are medians,
/// where it is 0.1% or more.
pub fn check(measurements: &str) -> Result<String> {
    let mut errors: BTreeMap<Family, [[Vec<f64>; 2]; FIGURES.len()]> = BTreeMap::new();
    for case in read(measurements)?.iter().filter(|case| case.seed.is_multiple_of(HELD_OUT)) {
        let (network, errors) = (network(case.seed), errors.entry(Family::of(case.seed)).or_default());
        for (stage, model) in [Model::Analysis, Model::Auto].into_iter().enumerate() {
            let found = figures(&crate::evaluate(&network, &EvalOptions { model, ..EvalOptions::default() })?);
            for (index, (ours, truth)) in
                found.iter().zip(&case.flows).flat_map(|(ours, truth)| ours.iter().zip(truth).enumerate())
            {
                let truth = truth.filter(|&truth| FIGURES[index] != "loss" || truth >= 1e-3);
                errors[index][stage]
                    .extend(truth.map(|truth| 100.0 * ours.map_or(1.0, |ours| (ours / truth - 1.0).abs().min(1.0))));
            }
        }
    }
    let mut table =
        FIGURES.iter().fold("analysis -> corrected".to_owned(), |line, figure| format!("{line}{figure:>16}")) + "\n";
    for (family, errors) in errors {
        table += &format!("{:21}", format!("{family:?}"));
        for (figure, stages) in FIGURES.into_iter().zip(errors) {
            let [before, after] = stages.map(|mut errors| {
                errors.sort_by(f64::total_cmp);
                if figure == "loss" {
                    errors.get(errors.len() / 2).copied().unwrap_or(f64::NAN)
                } else {
                    errors.iter().sum::<f64>() / errors.len() as f64
                }
            });
            table += &format!("{:>16}", if after.is_nan() { "-".into() } else { format!("{before:.1} -> {after:.1}") });
        }
        table += "\n";
    }
    Ok(table)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tiny_calibration_runs_from_end_to_end() {
        let measurements = simulate_cases(0..38, 0.1).unwrap().join("\n");
        let text = fit(&measurements, 5).unwrap();
        assert!(
            SECTIONS
                .iter()
                .zip(feature_names())
                .all(|(section, names)| TcpPerceptron::read(&text, section, &names).is_some())
        );
        assert!(check(&measurements).unwrap().contains("Transfers"));
    }
}
