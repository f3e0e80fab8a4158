//! End-to-end delay, jitter and loss in IP/DiffServ networks: a simulator's answer at a planner's speed.
//!
//! Read a [`Network`] from a file, or build one from the types in [`spec`]. Then [`evaluate()`] it with queueing models,
//! check the answer with [`simulate()`] or [`compare()`], and go on to [`plan`], [`transient`] or [`report()`].
//!
//! ```
//! use linkwise::{EvalOptions, Network, evaluate};
//!
//! let network = Network::load("networks/wan.toml")?;
//! let mut options = EvalOptions::default();
//! options.percentiles = vec![99.0];
//! let result = evaluate(&network, &options)?;
//! for flow in result.flows() {
//!     println!("{}: {:?}, p99 {:?}", flow.name, flow.delay, flow.percentile(99.0));
//! }
//! assert_eq!(result.summary().sla_violations, 0);
//! # Ok::<(), linkwise::Error>(())
//! ```
//!
//! Options and results may gain fields in later releases. Make options with `default()` or `new()`, and then set their
//! fields. Work is spread over rayon's current thread pool, and no result depends on its size.

#![warn(missing_docs)]
#![forbid(unsafe_code)]

#[cfg(feature = "calibrate")]
#[doc(hidden)]
pub mod calibrate;
#[doc(hidden)]
pub mod cli;
mod compare;
mod doubt;
mod error;
mod estimate;
mod evaluate;
mod import;
mod input;
mod lazy;
mod limits;
pub mod markov;
mod network;
mod numeric;
mod output;
pub mod plan;
mod progress;
mod queue;
mod result;
mod routing;
mod simulate;
mod solve;
pub mod spec;
mod tcp;
mod text;
mod trace;
pub mod transient;
mod units;
mod verify;
mod workers;

pub use compare::{Comparison, ModelRun, compare};
pub use doubt::Doubt;
pub use error::{Error, Result};
pub use estimate::{CounterFit, Estimate, EstimateOptions, EstimatedFlow, estimate};
pub use import::{Import, ImportOptions, TrafficPattern, import};
pub use input::Document;
pub use network::Network;
pub use output::plot::Plot;
pub use output::report::{ReportOptions, report};
pub use plan::evaluation::{EvalOptions, evaluate};
pub use progress::Progress;
pub use queue::Model;
pub use result::{
    ClassResult, DelayBin, Evaluation, FlowResult, HopResult, LinkResult, Percentile, QueueBin, SimulationRun,
    SlaBound, SlaVerdict, Status, Summary,
};
pub use simulate::{SimulateOptions, simulate};
pub use solve::{Evaluator, Solution};
pub use trace::{FitOptions, TrafficFit, fit_trace};
pub use units::{Rate, Size, Time};
pub use verify::{Verification, VerifyOptions};
