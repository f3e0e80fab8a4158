//! `linkwise dimension` and `linkwise optimize`.

use std::path::PathBuf;

use clap::{Args, ValueEnum};

use super::Outcome;
use super::common::{Ceiling, Input, ModelChoice, Output, Survive, tell, whole_number, with_progress};
use crate::output::Printable;
use crate::output::file::{Content, OutputFile};
use crate::plan::{self, DimensionOptions, Module, OptimizeOptions};
use crate::{Network, Result, Time, VerifyOptions};

/// Find the cheapest capacities that meet every SLA
#[derive(Args)]
#[command(
    after_help = "Example:\n  linkwise dimension net.toml -o new.toml --modules 1Gbps=1,10Gbps=4,100Gbps=16 --survive links"
)]
pub(super) struct Dimension {
    #[command(flatten)]
    files: Files,
    /// The capacities on offer with their costs; common rates from 1 Mbps to 1.6 Tbps by default
    #[arg(long, value_name = "RATE=COST", value_delimiter = ',')]
    modules: Vec<Module>,
    /// The most equal modules that one link may bundle as its members
    #[arg(long, value_name = "N", default_value_t = DimensionOptions::default().bundle)]
    bundle: usize,
    /// Make no link smaller, and give the added cost
    #[arg(long)]
    upgrade_only: bool,
    #[command(flatten)]
    ceiling: Ceiling,
    #[command(flatten)]
    failures: Survive,
    /// Exit with status 1 if the answer misses an SLA or the ceiling in any state
    #[arg(long)]
    check: bool,
    /// The seed of the simulations that verify the answer
    #[arg(long, value_name = "S", default_value_t = VerifyOptions::default().seed)]
    seed: u64,
    /// The evaluations to spend on savings that take more than one move
    #[arg(long, value_name = "N", default_value_t = DimensionOptions::default().iterations)]
    iterations: usize,
    #[command(flatten)]
    choice: ModelChoice,
    #[command(flatten)]
    verify: VerifyByDefault,
    #[command(flatten)]
    output: Output,
}

/// Find better metrics, paths or scheduler weights
#[derive(Args)]
#[command(
    after_help = "Example:\n  linkwise optimize net.toml -o new.toml --change metrics --objective utilization --time 20s"
)]
pub(super) struct Optimize {
    #[command(flatten)]
    files: Files,
    /// What may change
    #[arg(long, value_enum)]
    change: Change,
    /// What to make small
    #[arg(long, value_enum)]
    objective: Objective,
    #[command(flatten)]
    failures: Survive,
    /// Let each direction of a link have a metric of its own
    #[arg(long)]
    asymmetric: bool,
    /// The most time to take, such as 20s
    #[arg(long)]
    time: Option<Time>,
    /// The candidates to try, rounded up to a whole round; without this or --time, chosen from the network's size
    #[arg(long, value_name = "N", value_parser = whole_number)]
    iterations: Option<u64>,
    /// The seed of the search, and of the simulations that verify its answer
    #[arg(long, value_name = "S", default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    choice: ModelChoice,
    #[command(flatten)]
    verify: VerifyByDefault,
    #[command(flatten)]
    output: Output,
}

#[derive(Clone, Copy, ValueEnum)]
enum Change {
    /// IGP metrics
    Metrics,
    /// Explicit and possibly split paths, as with MPLS
    Paths,
    /// The weights in the QoS profiles
    Weights,
}

#[derive(Clone, Copy, ValueEnum)]
enum Objective {
    /// The highest utilization of any link
    Utilization,
    /// The mean delay of a packet
    Delay,
    /// The number of flows that miss their SLA
    Sla,
}

#[derive(Args)]
struct VerifyByDefault {
    /// Trust the model, and do not simulate the answer where it is in doubt
    #[arg(long)]
    no_verify: bool,
    /// The longest run for each part of the network that is simulated
    #[arg(long, value_name = "N", value_parser = whole_number, conflicts_with = "no_verify", default_value_t = VerifyOptions::default().max_packets)]
    verify_packets: u64,
}

impl VerifyByDefault {
    fn options(&self, seed: u64) -> Option<VerifyOptions> {
        (!self.no_verify).then_some(VerifyOptions { seed, max_packets: self.verify_packets })
    }
}

#[derive(Args)]
struct Files {
    #[command(flatten)]
    input: Input,
    /// The network file to write, with the input's comments and order
    #[arg(short = 'o', long = "output", value_name = "NEW")]
    new: PathBuf,
}

impl Files {
    fn plan<T: Printable>(
        &self,
        output: &Output,
        job: impl FnOnce(&Network) -> Result<T>,
        planned: fn(&T) -> &Network,
    ) -> Result<T> {
        let (document, network, inputs) = self.input.load()?;
        let file = OutputFile::claim(&self.new, Content::Network, &inputs)?;
        let result = job(&network).map_err(|error| document.locate(error))?;
        if let Some(copy) = document.save_keeping_others(planned(&result), &file)? {
            tell("note", &format!("{} held something else, which is now in {}", self.new.display(), copy.display()));
        }
        output.print(&result)?;
        let scale = (self.input.scale != 1.0).then(|| format!(" --scale {}", self.input.scale));
        let flags: String =
            scale.into_iter().chain(self.input.years.map(|years| format!(" --years {years}"))).collect();
        if !flags.is_empty() {
            tell("note", &format!("the new file keeps the old rates; evaluate it with{flags}"));
        }
        Ok(result)
    }
}

impl Dimension {
    pub fn run(self) -> Result<Outcome> {
        let options = |progress| DimensionOptions {
            modules: if self.modules.is_empty() { DimensionOptions::default().modules } else { self.modules.clone() },
            bundle: self.bundle,
            max_utilization: self.ceiling.max_utilization,
            max_failed_utilization: self.ceiling.max_failed_utilization,
            upgrade_only: self.upgrade_only,
            survive: None,
            also_survive: self.failures.survive.clone(),
            iterations: self.iterations,
            model: self.choice.model,
            verify: self.verify.options(self.seed),
            progress,
        };
        let job =
            |network: &Network| with_progress("dimensioning", |progress| plan::dimension(network, &options(progress)));
        self.files
            .plan(&self.output, job, |result| &result.network)
            .map(|result| Outcome::checked(self.check, result.holds))
    }
}

impl Optimize {
    pub fn run(self) -> Result<Outcome> {
        let change = match self.change {
            Change::Metrics => plan::Change::Metrics,
            Change::Paths => plan::Change::Paths,
            Change::Weights => plan::Change::Weights,
        };
        let objective = match self.objective {
            Objective::Utilization => plan::Objective::Utilization,
            Objective::Delay => plan::Objective::Delay,
            Objective::Sla => plan::Objective::Sla,
        };
        let Self { seed, iterations, time, .. } = self;
        let options = |progress| OptimizeOptions {
            change,
            objective,
            survive: self.failures.survive.clone(),
            asymmetric: self.asymmetric,
            seed,
            iterations,
            time,
            model: self.choice.model,
            verify: self.verify.options(self.seed),
            progress,
        };
        let job =
            |network: &Network| with_progress("optimising", |progress| plan::optimize(network, &options(progress)));
        self.files.plan(&self.output, job, |result| &result.network).map(|_| Outcome::Done)
    }
}
