//! `linkwise eval`, and the choice of what to show that `simulate` shares with it.

use clap::Args;

use super::Outcome;
use super::common::{Format, Input, ModelChoice, Output, Situation, Verify, tell_period, with_progress};
use crate::output::evaluation::{Focus, View, worst_flows};
use crate::plan::evaluation::evaluate_by;
use crate::solve::Solved;
use crate::{EvalOptions, Evaluation, Network, Result, SlaVerdict};

/// Give every flow its end-to-end delay, jitter and loss
#[derive(Args)]
#[command(
    after_help = "Examples:\n  linkwise eval net.toml --scale 1.2 --check\n  linkwise eval net.toml --flow 'paris->lyon:voice'"
)]
pub(super) struct Eval {
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    choice: ModelChoice,
    #[command(flatten)]
    verify: Verify,
    #[command(flatten)]
    show: Show,
}

#[derive(Args)]
pub(super) struct Show {
    #[command(flatten)]
    pub situation: Situation,
    /// The percentiles of delay to give
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "50,90,99")]
    pub percentiles: Vec<f64>,
    /// Exit with status 1 if an SLA is missed, or could not be measured
    #[arg(long)]
    pub check: bool,
    #[command(flatten)]
    output: Output,
    /// Show one flow, hop by hop
    #[arg(long, value_name = "NAME", group = "focus")]
    flow: Option<String>,
    /// Show one direction of a link, class by class
    #[arg(long, value_name = "NAME", group = "focus")]
    link: Option<String>,
    /// List links in place of flows
    #[arg(long, group = "focus")]
    links: bool,
    /// List each class on each link in place of flows
    #[arg(long, group = "focus")]
    classes: bool,
}

impl Show {
    pub fn focus(&self, network: &Network) -> Result<Focus> {
        Ok(match (&self.flow, &self.link) {
            (Some(flow), _) => Focus::Flow(network.find_flow(flow)?),
            (_, Some(link)) => Focus::Link(network.find_port(link)?),
            _ if self.links => Focus::Links,
            _ if self.classes => Focus::Classes,
            _ => Focus::Overview,
        })
    }

    pub fn print(&self, result: &Evaluation, focus: Focus) -> Result<Outcome> {
        self.output.print(&View { result, focus })?;
        let is_unproven = || result.flows().any(|flow| flow.sla.is_some_and(|verdict| verdict != SlaVerdict::Met));
        Ok(Outcome::checked(self.check, !self.check || result.periods_with_misses().is_empty() && !is_unproven()))
    }
}

impl Eval {
    pub fn run(self) -> Result<Outcome> {
        self.input.with_network(&self.show.situation, |network, _| {
            let (focus, output) = (self.show.focus(network)?, &self.show.output);
            // Jitter and percentiles are worked out only for the flows that are shown.
            let conclude = |solved: &Solved, levels| match (output.format, focus) {
                (_, Focus::Flow(flow)) => solved.evaluation_of(levels, |_| vec![flow]),
                (Format::Table, Focus::Overview) => solved.evaluation_of(levels, |result| {
                    worst_flows(result, output.rows()).into_iter().take(output.rows()).collect()
                }),
                (_, Focus::Overview) | (Format::Json, Focus::Links | Focus::Classes) => solved.evaluation(levels),
                _ => solved.evaluation_of(levels, |_| Vec::new()),
            };
            let options = |progress| EvalOptions {
                model: self.choice.model,
                percentiles: self.show.percentiles.clone(),
                verify: self.verify.options(),
                progress,
            };
            let result = with_progress("verifying", |progress| evaluate_by(network, &options(progress), conclude))?;
            tell_period(network, result.network());
            self.show.print(&result, focus)
        })
    }
}
