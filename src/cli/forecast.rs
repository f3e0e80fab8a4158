//! `linkwise forecast`.

use clap::Args;

use super::Outcome;
use super::common::{Ceiling, Input, ModelChoice, Output, PlotFile, Situation, Survive, Verify, with_progress};
use crate::plan::{self, ForecastOptions, Month};
use crate::{Plot, Result};

/// Find when each link passes the ceiling, and when each SLA is first missed
#[derive(Args)]
#[command(
    after_help = "Example:\n  linkwise forecast net.toml --years 3 --survive links --start 2027-01 --plot due.svg"
)]
#[command(mut_arg("years", |years| years.help("The years to look ahead; 5 by default")))]
pub(super) struct Forecast {
    #[command(flatten)]
    input: Input,
    /// Apply this scenario of the file first
    #[arg(long, value_name = "NAME")]
    scenario: Option<String>,
    #[command(flatten)]
    failures: Survive,
    #[command(flatten)]
    ceiling: Ceiling,
    /// The month of the file's traffic, such as 2027-01, so that results are dates
    #[arg(long, value_name = "YYYY-MM")]
    start: Option<Month>,
    #[command(flatten)]
    choice: ModelChoice,
    #[command(flatten)]
    verify: Verify,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    plot: PlotFile,
}

impl Forecast {
    pub fn run(mut self) -> Result<Outcome> {
        let years = self.input.years.take().unwrap_or(ForecastOptions::default().years);
        let options = |progress| ForecastOptions {
            years,
            survive: self.failures.survive.clone(),
            max_utilization: self.ceiling.max_utilization,
            max_failed_utilization: self.ceiling.max_failed_utilization,
            start: self.start,
            model: self.choice.model,
            verify: self.verify.options(),
            progress,
        };
        self.input.with_network(
            &Situation { scenario: self.scenario.clone(), ..Situation::default() },
            |network, inputs| {
                let canvas = self.plot.claim(inputs)?;
                let result = with_progress("forecasting", |progress| plan::forecast(network, &options(progress)))?;
                canvas.draw(|| result.to_svg())?;
                self.output.print(&result).map(|()| Outcome::Done)
            },
        )
    }
}
