//! The arguments, printing and progress bar that commands share.

use std::io::{BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueEnum};
use indicatif::{ProgressBar, ProgressStyle};

use crate::output::Printable;
use crate::output::file::{Content, Inputs, OutputFile};
use crate::plan::Failures;
use crate::text::{count, printable};
use crate::units::split_quantity;
use crate::{Document, Error, Model, Network, Progress, Result, VerifyOptions};

#[derive(Args)]
pub(super) struct Input {
    /// The network file
    #[arg(value_name = "NET")]
    pub network: PathBuf,
    /// Multiply every flow's rate by this factor
    #[arg(long, value_name = "F", default_value_t = 1.0, allow_negative_numbers = true)]
    pub scale: f64,
    /// Take the traffic of this period alone
    #[arg(long, value_name = "NAME")]
    pub period: Option<String>,
    /// Take the traffic after so many years of the file's growth
    #[arg(long, value_name = "Y", allow_negative_numbers = true)]
    pub years: Option<f64>,
}

/// The files that were read for a document.
pub(super) fn inputs_of(document: &Document, path: &Path) -> Inputs {
    let sheets = document.sheets.iter().map(|path| (path.clone(), Content::Other));
    [(path.to_owned(), Content::Network)].into_iter().chain(sheets).collect()
}

impl Input {
    /// The file, its network with the traffic that was asked for, and all the files that were read.
    pub fn load(&self) -> Result<(Document, Network, Inputs)> {
        crate::network::check_scale(self.scale).map_err(|error| error.context("--scale"))?;
        let document = Document::load(&self.network)?;
        document.notes().iter().for_each(|note| tell("note", note));
        let mut network = document.network().scaled(self.scale)?;
        if let Some(period) = &self.period {
            network = network.period(period).map_err(|error| error.in_file(&self.network))?;
        }
        if let Some(years) = self.years {
            network = network.after_years(years).map_err(|error| error.context("--years"))?;
            if !network.grows() {
                tell("warning", "--years changes nothing, since the file gives no `growth`");
            }
        }
        let inputs = inputs_of(&document, &self.network);
        Ok((document, network, inputs))
    }

    /// Runs `job` on the network, as the `situation` leaves it, and places any error in the file.
    pub fn with_network<T>(
        &self,
        situation: &Situation,
        job: impl FnOnce(&Network, &Inputs) -> Result<T>,
    ) -> Result<T> {
        let (document, network, inputs) = self.load()?;
        let network = situation.scenario.as_ref().map_or(Ok(network.clone()), |name| network.scenario(name))?;
        let network = situation.fail.iter().try_fold(network, |network, name| network.failing(name))?;
        job(&network, &inputs).map_err(|error| document.locate(error))
    }

    /// The same for a job that takes one period.
    pub fn with_one_period<T>(
        &self,
        situation: &Situation,
        job: impl FnOnce(&Network, &Inputs) -> Result<T>,
    ) -> Result<T> {
        self.with_network(situation, |network, inputs| job(&one_period(network), inputs))
    }
}

/// The busiest, with a note.
fn one_period(network: &Network) -> Network {
    let busiest = network.in_busiest_period();
    tell_period(network, &busiest);
    busiest
}

pub(super) fn tell_period(network: &Network, busiest: &Network) {
    if let Some(period) = busiest.chosen_period().filter(|_| !network.periods.is_empty()) {
        let periods = count(network.periods.len(), "period");
        tell(
            "note",
            &format!("took `{period}`, which has the highest utilization of {periods}; --period chooses another"),
        );
    }
}

#[derive(Args, Default)]
pub(super) struct Situation {
    /// Apply this scenario of the file first
    #[arg(long, value_name = "NAME")]
    pub scenario: Option<String>,
    /// With this link, router or shared-risk group down, or 'LINK (one member)'; may be repeated
    #[arg(long, value_name = "NAME")]
    pub fail: Vec<String>,
}

#[derive(Args)]
pub(super) struct Survive {
    /// Also under every single failure of these, such as links,routers
    #[arg(long, value_name = "KINDS", value_delimiter = ',', value_parser = kind_of_failure())]
    pub survive: Vec<Failures>,
}

pub(super) fn kind_of_failure() -> impl TypedValueParser<Value = Failures> {
    PossibleValuesParser::new(["links", "routers", "srlgs", "scenarios"]).try_map(|name| name.parse::<Failures>())
}

#[derive(Args)]
pub(super) struct Ceiling {
    /// The utilization that no link may pass
    #[arg(long, value_name = "FRACTION", value_parser = fraction, default_value = "80%")]
    pub max_utilization: f64,
    /// The same while anything is down; --max-utilization by default
    #[arg(long, value_name = "FRACTION", value_parser = fraction)]
    pub max_failed_utilization: Option<f64>,
}

#[derive(Args)]
pub(super) struct ModelChoice {
    /// The queueing model that solves each link
    #[arg(long, default_value = "auto", value_parser = PossibleValuesParser::new(Model::ALL.map(Model::name)).try_map(|name| name.parse::<Model>()))]
    pub model: Model,
}

#[derive(Args)]
pub(super) struct Verify {
    /// Simulate the flows that are in doubt, until their verdicts are clear
    #[arg(long)]
    verify: bool,
    /// The longest run for each part of the network that is simulated
    #[arg(long, value_name = "N", value_parser = whole_number, requires = "verify", default_value_t = VerifyOptions::default().max_packets)]
    verify_packets: u64,
    /// The seed of those runs
    #[arg(long, value_name = "S", requires = "verify", default_value_t = VerifyOptions::default().seed)]
    seed: u64,
}

impl Verify {
    pub fn options(&self) -> Option<VerifyOptions> {
        self.verify.then_some(VerifyOptions { seed: self.seed, max_packets: self.verify_packets })
    }
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(super) enum Format {
    Table,
    Json,
    Csv,
}

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub(super) struct Output {
    /// Readable units in a table; base units in JSON and CSV
    #[arg(long, value_enum, default_value = "table")]
    pub format: Format,
    /// The most rows in each part of a table
    #[arg(long, value_name = "N", default_value_t = 8)]
    top: usize,
    /// Show every row
    #[arg(long, conflicts_with = "top")]
    all: bool,
}

impl Output {
    /// The most rows in each part of a table.
    pub fn rows(&self) -> usize {
        if self.all { usize::MAX } else { self.top }
    }

    pub fn print(&self, result: &impl Printable) -> Result<()> {
        to_stdout(|out| match self.format {
            Format::Table => out.write_all(result.screen(self.rows()).as_bytes()),
            Format::Json => serde_json::to_writer(&mut *out, result).map_err(Into::into).and_then(|()| writeln!(out)),
            Format::Csv => result.sheet().write_csv(out),
        })?;
        result.warnings().iter().for_each(|warning| tell("warning", warning));
        Ok(())
    }
}

#[derive(Args)]
pub(super) struct PlotFile {
    /// Also draw the result into this file
    #[arg(long, value_name = "FILE.svg", help_heading = "Output")]
    pub plot: Option<PathBuf>,
}

impl PlotFile {
    pub fn claim(&self, inputs: &Inputs) -> Result<Canvas> {
        self.plot.as_ref().map(|path| OutputFile::claim(path, Content::Other, inputs)).transpose().map(Canvas)
    }
}

/// Where a plot goes, if one is wanted.
pub(super) struct Canvas(Option<OutputFile>);

impl Canvas {
    pub fn draw(&self, svg: impl FnOnce() -> String) -> Result<()> {
        self.0.as_ref().map_or(Ok(()), |file| file.write(&svg()))
    }
}

/// A reader that has gone away, as `head` does, is no error.
pub(super) fn to_stdout(write: impl FnOnce(&mut BufWriter<std::io::StdoutLock>) -> std::io::Result<()>) -> Result<()> {
    let mut out = BufWriter::with_capacity(1 << 16, std::io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Error::new(format!("cannot write the result: {error}")))
        }
        _ => Ok(()),
    }
}

pub(super) fn tell(kind: &str, message: &str) {
    _ = writeln!(std::io::stderr(), "{kind}: {}", printable(message));
}

/// Runs `job` with a bar that shows only on a terminal.
pub(super) fn with_progress<T>(doing: &'static str, job: impl FnOnce(Progress) -> T) -> T {
    const STEPS: u64 = 1000;
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent}% {elapsed}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::new(STEPS).with_style(style).with_message(doing);
    let shown = bar.clone();
    let result = job(Progress::new(move |done| shown.set_position((done * STEPS as f64) as u64)));
    bar.finish_and_clear();
    result
}

/// Reads "80%" or "0.8".
pub(super) fn fraction(text: &str) -> Result<f64> {
    match split_quantity(text)? {
        (number, "%") => Ok(number / 100.0),
        (number, "") => Ok(number),
        _ => Err(Error::new(format!("`{}` is no fraction", crate::text::shorten(text))).cure("write 80% or 0.8")),
    }
}

/// Reads "5000000", "5e6" or "5M".
pub(super) fn whole_number(text: &str) -> Result<u64> {
    let (number, suffix) = split_quantity(text)?;
    let factor = [("", 1.0), ("k", 1e3), ("M", 1e6), ("G", 1e9)].into_iter().find(|&(known, _)| known == suffix);
    let number = factor.map(|(_, factor)| number * factor).filter(|number| (number - number.round()).abs() < 1e-6);
    number
        .map(|number| number.round() as u64)
        .ok_or_else(|| Error::new("this is no whole number").cure("write 5000000, 5e6 or 5M"))
}

pub(super) fn print_text(text: &str) -> Result<()> {
    to_stdout(|out| out.write_all(text.as_bytes()))
}
