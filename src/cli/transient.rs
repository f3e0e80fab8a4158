//! `linkwise transient` and `linkwise fit`.

use std::path::PathBuf;

use clap::{Args, ValueEnum};

use super::Outcome;
use super::common::{Input, Output, PlotFile, Situation, fraction, with_progress};
use crate::transient::{self, Aimd, Start, TransientOptions};
use crate::{Error, FitOptions, Plot, Result, Size, Time, fit_trace};

/// Follow one link's queue over time
#[derive(Args)]
#[command(
    after_help = "Example:\n  linkwise transient net.toml --link 'paris->lyon' --start steady --step 10ms=1.8,40ms=1 --plot surge.svg"
)]
pub(super) struct Transient {
    #[command(flatten)]
    input: Input,
    /// The link's name, or from->to
    #[arg(long, value_name = "NAME")]
    link: String,
    /// Follow this class's own queue, and not all classes together
    #[arg(long, value_name = "NAME")]
    class: Option<String>,
    /// How the queue is solved
    #[arg(long, value_enum, default_value = "diffusion")]
    method: Method,
    /// empty, steady or a number of packets; steady with --scenario and otherwise empty by default
    #[arg(long)]
    start: Option<Start>,
    /// The time to cover; long enough to settle by default
    #[arg(long, value_name = "TIME")]
    duration: Option<Time>,
    /// The number of intervals into which that time is cut
    #[arg(long, value_name = "N", default_value_t = 100)]
    points: usize,
    /// From each time on, a factor on the traffic, such as 10ms=1.8,40ms=1
    #[arg(long, value_name = "TIME=FACTOR", value_delimiter = ',', value_parser = step)]
    step: Vec<(Time, f64)>,
    /// A scenario of the file that sets in
    #[arg(long, value_name = "NAME")]
    scenario: Option<String>,
    /// The time at which it does
    #[arg(long, value_name = "TIME", default_value = "0s", requires = "scenario")]
    at: Time,
    #[command(flatten)]
    sources: Sources,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    plot: PlotFile,
}

#[derive(Clone, Copy, ValueEnum)]
enum Method {
    /// Gelenbe's diffusion approximation
    Diffusion,
    /// The forward equations of the Markov chain
    Markov,
}

#[derive(Args)]
#[command(next_help_heading = "Sources that react to drops")]
struct Sources {
    /// Make the traffic react to drops after this round trip
    #[arg(long, value_name = "TIME")]
    rtt: Option<Time>,
    /// The number of sources
    #[arg(long, value_name = "N", default_value_t = 1, requires = "rtt")]
    sources: u32,
    /// The packets by which each source's window grows in a round trip
    #[arg(long, value_name = "PACKETS", default_value_t = 1.0, requires = "rtt")]
    increase: f64,
    /// The factor on a source's window after a drop
    #[arg(long, value_name = "FACTOR", default_value_t = 0.5, requires = "rtt")]
    decrease: f64,
}

fn step(text: &str) -> Result<(Time, f64)> {
    let (time, factor) = text
        .split_once(['=', ':'])
        .ok_or_else(|| Error::new("this is no step").cure("write TIME=FACTOR, as in 10ms=1.5"))?;
    Ok((time.parse()?, fraction(factor)?))
}

impl Transient {
    pub fn run(self) -> Result<Outcome> {
        let Sources { rtt, sources, increase, decrease } = self.sources;
        let options = |progress| TransientOptions {
            link: self.link.clone(),
            class: self.class.clone(),
            method: match self.method {
                Method::Diffusion => transient::Method::Diffusion,
                Method::Markov => transient::Method::Markov,
            },
            start: self.start,
            duration: self.duration,
            points: self.points,
            steps: self.step.clone(),
            scenario: self.scenario.clone().map(|name| (name, self.at)),
            source: rtt.map(|round_trip| Aimd { round_trip, sources, increase, decrease }),
            progress,
        };
        let result = self.input.with_one_period(&Situation::default(), |network, inputs| {
            let canvas = self.plot.claim(inputs)?;
            let result = with_progress("solving", |progress| transient::transient(network, &options(progress)))?;
            canvas.draw(|| result.to_svg()).map(|()| result)
        })?;
        self.output.print(&result).map(|()| Outcome::Done)
    }
}

/// Fit a flow's rate, sizes and arrivals to a trace, and print them as TOML
#[derive(Args)]
#[command(after_help = "Example:\n  linkwise fit trace.csv")]
pub(super) struct Fit {
    /// A CSV file with a time and a size for each packet
    trace: PathBuf,
    /// The column of times, by its heading or its number from 1
    #[arg(long, value_name = "COLUMN")]
    time_column: Option<String>,
    /// The column of sizes, likewise
    #[arg(long, value_name = "COLUMN")]
    size_column: Option<String>,
    /// The unit of times whose header names none, such as us
    #[arg(long, value_name = "UNIT", value_parser = |unit: &str| format!("1 {unit}").parse::<Time>())]
    time_unit: Option<Time>,
    /// The unit of sizes whose header names none, such as bit
    #[arg(long, value_name = "UNIT", value_parser = |unit: &str| format!("1 {unit}").parse::<Size>())]
    size_unit: Option<Size>,
    /// The block lengths for the Hurst parameter, such as 10ms..10s
    #[arg(long, value_name = "FROM..TO", value_parser = time_range)]
    time_scales: Option<(Time, Time)>,
    #[command(flatten)]
    output: Output,
}

fn time_range(text: &str) -> Result<(Time, Time)> {
    let (from, to) = text.split_once("..").ok_or_else(|| Error::new("this is no range").cure("write 10ms..10s"))?;
    Ok((from.parse()?, to.parse()?))
}

impl Fit {
    pub fn run(self) -> Result<Outcome> {
        let Self { time_unit, size_unit, time_scales, time_column, size_column, .. } = self;
        self.output
            .print(&fit_trace(
                &self.trace,
                &FitOptions { time_unit, size_unit, time_scales, time_column, size_column },
            )?)
            .map(|()| Outcome::Done)
    }
}
