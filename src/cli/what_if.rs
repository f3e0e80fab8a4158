//! `linkwise whatif` and `linkwise merge`.

use std::path::PathBuf;

use clap::{ArgGroup, Args};

use super::Outcome;
use super::common::{
    Canvas, Input, ModelChoice, Output, PlotFile, Situation, Verify, fraction, kind_of_failure, tell, with_progress,
};
use crate::error::ensure;
use crate::output::file::Content;
use crate::output::what_if::{Part, View};
use crate::plan::{self, Failures, HeadroomOptions, Parameter, Shard, SweepOptions, WhatIfOptions};
use crate::{Error, Network, Plot, Rate, Result, Size};

/// Try the file's scenarios, every failure, a sweep of one parameter, or growth to the limit
#[derive(Args)]
#[command(after_help = "Examples:\n  linkwise whatif net.toml\n  linkwise whatif net.toml --fail links\n  \
    linkwise whatif net.toml --sweep load --range 0.5..1.5 --plot load.svg\n  linkwise whatif net.toml --headroom")]
#[command(group = ArgGroup::new("mode").multiple(true))]
pub(super) struct WhatIf {
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    choice: ModelChoice,
    #[command(flatten)]
    verify: Verify,
    /// Apply this scenario first, and start the failures, sweep or growth from there
    #[arg(long, value_name = "NAME", requires = "mode")]
    scenario: Option<String>,
    /// Fail each of these in turn, such as links,routers, and rank the failures
    #[arg(long, value_name = "KINDS", value_delimiter = ',', value_parser = kind_of_failure(), group = "mode")]
    fail: Vec<Failures>,
    /// Fail every pair of them
    #[arg(long, requires = "fail", conflicts_with = "headroom")]
    pairs: bool,
    /// Do only part I of N; `linkwise merge` joins the parts' JSON
    #[arg(long, value_name = "I/N", conflicts_with_all = ["sweep", "headroom"])]
    shard: Option<Shard>,
    /// The utilization from which a link is hot
    #[arg(long, value_name = "FRACTION", value_parser = fraction, default_value = "80%")]
    hot: f64,
    /// For --check and --headroom, the utilization that no link may pass; --check allows no full link by default
    #[arg(long, value_name = "FRACTION", value_parser = fraction, conflicts_with = "sweep")]
    max_utilization: Option<f64>,
    /// The same while anything is down; --max-utilization by default
    #[arg(long, value_name = "FRACTION", value_parser = fraction, conflicts_with = "sweep")]
    max_failed_utilization: Option<f64>,
    /// Vary one of: load, weight:PROFILE.CLASS, police:PROFILE.CLASS, capacity:LINK, shape:LINK, burst:LINK
    #[arg(long, value_name = "PARAMETER", group = "mode", conflicts_with_all = ["links", "flows", "fail", "headroom", "check"])]
    sweep: Option<Parameter>,
    /// The sweep's ends, such as 0.5..1.5 or 1Gbps..10Gbps; 0.1..2 for load by default
    #[arg(long, value_name = "FROM..TO", requires = "sweep")]
    range: Option<String>,
    /// The number of values in that range
    #[arg(long, value_name = "N", default_value_t = 20, value_parser = clap::value_parser!(u16).range(2..), requires = "sweep")]
    steps: u16,
    /// The sweep's values, in place of a range
    #[arg(long, value_name = "LIST", value_delimiter = ',', requires = "sweep", conflicts_with_all = ["range", "steps"])]
    values: Vec<String>,
    /// Find how far traffic can grow before an SLA is missed or a link passes the ceiling
    #[arg(long, group = "mode", conflicts_with_all = ["plot", "links", "flows"])]
    headroom: bool,
    /// Grow this class alone; for one with a codec, count the calls that fit
    #[arg(long, value_name = "NAME", requires = "headroom")]
    class: Option<String>,
    #[command(flatten)]
    show: Show,
}

/// Join the JSON results of `whatif --shard` into the whole
#[derive(Args)]
#[command(after_help = "Example:\n  linkwise merge part-*.json")]
pub(super) struct Merge {
    /// One file for each part
    #[arg(required = true)]
    parts: Vec<PathBuf>,
    #[command(flatten)]
    show: Show,
}

#[derive(Args)]
struct Show {
    /// Exit with status 1 if an SLA or the ceiling is missed in any state
    #[arg(long)]
    check: bool,
    #[command(flatten)]
    output: Output,
    /// List each link's worst utilization in place of the scenarios
    #[arg(long, conflicts_with = "flows")]
    links: bool,
    /// List each flow's worst delay in place of the scenarios
    #[arg(long)]
    flows: bool,
    #[command(flatten)]
    plot: PlotFile,
}

impl Show {
    fn print(&self, result: &plan::WhatIf, canvas: &Canvas) -> Result<Outcome> {
        let part = [(self.links, Part::Links), (self.flows, Part::Flows)].into_iter().find(|&(is_asked, _)| is_asked);
        canvas.draw(|| result.to_svg())?;
        self.output.print(&View { result, part: part.map_or(Part::Scenarios, |(_, part)| part) })?;
        let broken: Vec<&str> =
            result.scenarios.iter().filter(|scenario| !scenario.holds).map(|scenario| scenario.name.as_str()).collect();
        if self.check && !broken.is_empty() {
            tell("check", &format!("an SLA or the ceiling is missed in {}", crate::text::list_some(&broken, 5)));
        }
        let cuts_off = |scenario: &&plan::ScenarioResult| {
            scenario.holds && scenario.others.unwrap_or(scenario.summary).unrouted > 0
        };
        let cutting =
            crate::text::list_some(result.scenarios.iter().filter(cuts_off).map(|scenario| &scenario.name), 5);
        if self.check && !cutting.is_empty() {
            tell("warning", &format!("flows have no route in {cutting}; give them an `sla` for --check to count that"));
        }
        Ok(Outcome::checked(self.check, result.holds()))
    }
}

impl WhatIf {
    pub fn run(self) -> Result<Outcome> {
        let situation = Situation { scenario: self.scenario.clone(), ..Situation::default() };
        self.input.with_network(&situation, |network, inputs| self.run_on(network, &self.show.plot.claim(inputs)?))
    }

    fn run_on(&self, network: &Network, canvas: &Canvas) -> Result<Outcome> {
        let Self { choice: ModelChoice { model }, max_utilization, max_failed_utilization, .. } = *self;
        if self.headroom {
            let (class, failures) = (self.class.clone(), self.fail.clone());
            let options = |progress| HeadroomOptions {
                class,
                failures,
                max_utilization,
                max_failed_utilization,
                model,
                verify: self.verify.options(),
                progress,
            };
            let result = with_progress("growing", |progress| plan::headroom_with(network, &options(progress)))?;
            let by_capacity = result.capacity_factor.filter(|_| max_utilization.is_none());
            let holds = result.factor.into_iter().chain(by_capacity).all(|factor| factor >= 1.0);
            return self.show.output.print(&result).map(|()| Outcome::checked(self.show.check, holds));
        }
        if let Some(mut parameter) = self.sweep.clone() {
            if let Parameter::Police { is_fraction, .. } = &mut parameter {
                *is_fraction = self.values.iter().chain(&self.range).any(|text| text.contains('%'));
            }
            let (parameter, values) = (&parameter, self.values(&parameter)?);
            let options = |progress| SweepOptions { model, verify: self.verify.options(), progress };
            let result = with_progress("sweeping", |progress| {
                plan::sweep_with(network, parameter, &values, &options(progress))
            })?;
            canvas.draw(|| result.to_svg())?;
            return self.show.output.print(&result).map(|()| Outcome::Done);
        }
        let options = |progress| WhatIfOptions {
            failures: None,
            more_failures: self.fail.clone(),
            max_utilization,
            max_failed_utilization,
            pairs: self.pairs,
            shard: self.shard,
            hot: self.hot,
            model,
            verify: self.verify.options(),
            progress,
        };
        self.show.print(&with_progress("evaluating", |progress| plan::what_if(network, &options(progress)))?, canvas)
    }

    fn values(&self, parameter: &Parameter) -> Result<Vec<f64>> {
        let read = |text: &str| match parameter {
            Parameter::Capacity(_) | Parameter::Shape(_) | Parameter::Police { is_fraction: false, .. } => {
                text.parse().map(Rate::bps)
            }
            Parameter::Burst(_) => {
                text.parse().map(Size::bits).map_err(|error: Error| error.cure("give bursts as sizes, as in 16kB"))
            }
            _ => fraction(text),
        };
        if !self.values.is_empty() {
            return self.values.iter().map(|text| read(text)).collect();
        }
        ensure!(self.range.is_some() || *parameter == Parameter::Load, "this sweep needs its values"; "give --range FROM..TO or --values");
        let ends = self.range.as_deref().unwrap_or("0.1..2").split_once("..");
        let (from, to) = ends.ok_or_else(|| Error::new("this is no range").cure("write --range 0.5..1.5"))?;
        let (from, to) = (read(from)?, read(to)?);
        let value = |step| from + (to - from) * f64::from(step) / f64::from(self.steps - 1);
        Ok((0..self.steps).map(|step| crate::text::rounded(value(step), 12)).collect())
    }
}

impl Merge {
    pub fn run(self) -> Result<Outcome> {
        let canvas = self.show.plot.claim(&self.parts.iter().map(|path| (path.clone(), Content::Other)).collect())?;
        let read = |path: &PathBuf| {
            let source = crate::input::Source::read(path)?;
            let unreadable = |error| {
                Error::new(format!("this is no result of `whatif`: {error}"))
                    .cure("write each part with --shard I/N --format json")
            };
            serde_json::from_str(&source.text).map_err(|error| source.blame(unreadable(error)))
        };
        // Read one at a time, since each part lists every flow.
        let mut failure = None;
        let merged = plan::WhatIf::merge(
            self.parts.iter().map_while(|path| read(path).map_err(|error| failure = Some(error)).ok()),
        );
        self.show.print(&failure.map_or(merged, Err)?, &canvas)
    }
}
