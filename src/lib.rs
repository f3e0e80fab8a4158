mod error;
mod evaluate;
#[doc(hidden)]
pub mod cli;
mod compare;
mod input;
pub mod markov;
mod output;
mod numeric;
mod queue;
#[cfg(feature = "calibrate")]
#[doc(hidden)]
pub mod calibrate;
mod limits;
mod network;
mod progress;
mod result;
mod routing;
mod simulate;
pub mod spec;
mod text;
mod units;

pub use error::{Error, Result};
pub use evaluate::{EvalOptions, evaluate};
pub use compare::{Comparison, ModelRun, compare};
pub use input::Document;
pub use queue::Model;
pub use network::Network;
pub use progress::Progress;
pub use result::{
    ClassResult, DelayBin, Evaluation, FlowResult, HopResult, LinkResult, Percentile, QueueBin, SimulationRun, SlaBound,
    SlaVerdict, Status, Summary,
};
pub use simulate::{SimulateOptions, simulate};
pub use units::{Rate, Size, Time};
