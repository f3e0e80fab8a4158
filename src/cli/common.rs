//! The arguments, printing and progress bar that commands share.

use std::io::{BufWriter, ErrorKind, Write};
use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueEnum};
use indicatif::{ProgressBar, ProgressStyle};

use crate::output::Printable;
use crate::output::file::{Content, Inputs, OutputFile};
use crate::text::printable;
use crate::units::split_quantity;
use crate::{Document, Error, Model, Network, Progress, Result};

#[derive(Args)]
pub(super) struct Input {
    /// The network file
    #[arg(value_name = "NET")]
    pub network: PathBuf,
    /// Multiply every flow's rate by this factor
    #[arg(long, value_name = "F", default_value_t = 1.0, allow_negative_numbers = true)]
    pub scale: f64,
}

impl Input {
    /// The file, its network after `--scale`, and all the files that were read.
    pub fn load(&self) -> Result<(Document, Network, Inputs)> {
        crate::network::check_scale(self.scale).map_err(|error| error.context("--scale"))?;
        let document = Document::load(&self.network)?;
        document.notes().iter().for_each(|note| tell("note", note));
        let network = document.network().scaled(self.scale)?;
        let sheets = document.sheets.iter().map(|path| (path.clone(), Content::Other));
        let inputs = [(self.network.clone(), Content::Network)].into_iter().chain(sheets).collect();
        Ok((document, network, inputs))
    }

    /// Runs `job` on the network, as the named scenario leaves it, and places any error in the file.
    pub fn with_network<T>(
        &self,
        scenario: Option<&str>,
        job: impl FnOnce(&Network, &Inputs) -> Result<T>,
    ) -> Result<T> {
        let (document, network, inputs) = self.load()?;
        let network = scenario.map_or(Ok(network.clone()), |name| network.scenario(name))?;
        job(&network, &inputs).map_err(|error| document.locate(error))
    }
}

#[derive(Args)]
pub(super) struct ModelChoice {
    /// The queueing model that solves each link
    #[arg(long, default_value = "auto", value_parser = PossibleValuesParser::new(Model::ALL.map(Model::name)).try_map(|name| name.parse::<Model>()))]
    pub model: Model,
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
    pub fn print(&self, result: &impl Printable) -> Result<()> {
        to_stdout(|out| match self.format {
            Format::Table => out.write_all(result.screen(if self.all { usize::MAX } else { self.top }).as_bytes()),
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
