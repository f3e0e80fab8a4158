//! `linkwise simulate` and `linkwise compare`.

use clap::Args;

use super::Outcome;
use super::common::{Input, Output, PlotFile, Situation, fraction, whole_number, with_progress};
use super::eval::Show;
use crate::{Plot, Progress, Result, SimulateOptions, compare, simulate};

/// Give the figures of `eval` by packet simulation, with confidence intervals
#[derive(Args)]
#[command(after_help = "Example:\n  linkwise simulate net.toml --precision 1% --plot delays.svg")]
pub(super) struct Simulate {
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    length: Length,
    #[command(flatten)]
    show: Show,
    #[command(flatten)]
    plot: PlotFile,
}

/// Put each model that applies beside a simulation
#[derive(Args)]
#[command(after_help = "Example:\n  linkwise compare net.toml --packets 5M --plot errors.svg")]
pub(super) struct Compare {
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    length: Length,
    #[command(flatten)]
    situation: Situation,
    /// The percentiles of delay to give in JSON
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "50,90,99")]
    percentiles: Vec<f64>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    plot: PlotFile,
}

#[derive(Args)]
struct Length {
    /// The packets to generate over all flows, warm-up included
    #[arg(long, value_name = "N", value_parser = whole_number, default_value_t = SimulateOptions::default().packets)]
    packets: u64,
    /// The seed of the random numbers
    #[arg(long, value_name = "S", default_value_t = SimulateOptions::default().seed)]
    seed: u64,
    /// Run on until every flow's mean delay is known this well, such as 1%
    #[arg(long, value_parser = fraction)]
    precision: Option<f64>,
    /// The most packets that --precision may take
    #[arg(long, value_name = "N", value_parser = whole_number, default_value_t = SimulateOptions::default().max_packets)]
    max_packets: u64,
    /// Independent runs that share the packets; each can use one thread
    #[arg(long, value_name = "N", default_value_t = SimulateOptions::default().replications)]
    replications: usize,
}

impl Length {
    fn options(&self, percentiles: &[f64], progress: Progress) -> SimulateOptions {
        let Self { packets, seed, precision, max_packets, replications } = *self;
        SimulateOptions {
            packets,
            seed,
            replications,
            precision,
            max_packets,
            percentiles: percentiles.to_vec(),
            progress,
        }
    }
}

impl Simulate {
    pub fn run(self) -> Result<Outcome> {
        self.input.with_one_period(&self.show.situation, |network, inputs| {
            let canvas = self.plot.claim(inputs)?;
            let focus = self.show.focus(network)?;
            if self.show.check && self.input.period.is_none() && network.chosen_period().is_some() {
                super::common::tell("warning", "--check holds for this period alone; `eval --check` tries all");
            }
            let result = with_progress("simulating", |progress| {
                simulate(network, &self.length.options(&self.show.percentiles, progress))
            })?;
            canvas.draw(|| result.distributions_svg(focus))?;
            self.show.print(&result, focus)
        })
    }
}

impl Compare {
    pub fn run(self) -> Result<Outcome> {
        self.input.with_one_period(&self.situation, |network, inputs| {
            let canvas = self.plot.claim(inputs)?;
            let result = with_progress("simulating", |progress| {
                compare(network, &self.length.options(&self.percentiles, progress))
            })?;
            canvas.draw(|| result.to_svg())?;
            self.output.print(&result).map(|()| Outcome::Done)
        })
    }
}
