//! `linkwise report`.

use std::path::PathBuf;

use clap::Args;

use super::Outcome;
use super::common::{Ceiling, Input, ModelChoice, Situation, Verify, tell, with_progress};
use crate::output::file::{Content, OutputFile};
use crate::{ReportOptions, Result, report};

/// Write one self-contained page with the verdict, upgrades, a map, tables and failures
#[derive(Args)]
#[command(after_help = "Example:\n  linkwise report net.toml -o report.html")]
pub(super) struct Report {
    #[command(flatten)]
    input: Input,
    /// The page to write
    #[arg(short, long, value_name = "FILE.html")]
    output: PathBuf,
    #[command(flatten)]
    situation: Situation,
    /// The most flows to list
    #[arg(long, value_name = "N", default_value_t = ReportOptions::default().flows)]
    flows: usize,
    /// The most link failures to try, the busiest links first; chosen from the network's size by default
    #[arg(long, value_name = "N")]
    failures: Option<usize>,
    /// The years within which upgrades are listed
    #[arg(long, value_name = "Y", default_value_t = ReportOptions::default().horizon)]
    horizon: f64,
    #[command(flatten)]
    ceiling: Ceiling,
    #[command(flatten)]
    choice: ModelChoice,
    #[command(flatten)]
    verify: Verify,
}

impl Report {
    pub fn run(self) -> Result<Outcome> {
        let options = |progress| ReportOptions {
            model: self.choice.model,
            flows: self.flows,
            failures: self.failures,
            horizon: self.horizon,
            max_utilization: self.ceiling.max_utilization,
            max_failed_utilization: self.ceiling.max_failed_utilization,
            verify: self.verify.options(),
            progress,
        };
        self.input.with_network(&self.situation, |network, inputs| {
            let file = OutputFile::claim(&self.output, Content::Other, inputs)?;
            file.write(&with_progress("evaluating", |progress| report(network, &options(progress)))?)
        })?;
        tell("note", &format!("wrote {}", self.output.display()));
        Ok(Outcome::Done)
    }
}
