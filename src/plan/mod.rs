//! Planning: what-ifs, sweeps, forecasts, dimensioning and optimisation. Each holds over all of a network's periods, and
//! solves its states as an [`Evaluator`](crate::Evaluator) does.
//!
//! ```
//! use linkwise::Network;
//! use linkwise::plan::{Failures, WhatIfOptions, what_if};
//!
//! let network = Network::from_toml(r#"
//!     defaults = { capacity = "1 Gbps" }
//!     links = [{ from = "a", to = "b" }, { from = "b", to = "c" }, { from = "a", to = "c" }]
//!     flows = [{ from = "a", to = "b", rate = "600 Mbps" }, { from = "a", to = "c", rate = "600 Mbps" }]
//! "#)?;
//! let mut options = WhatIfOptions::default();
//! options.failures = Some(Failures::Links);
//! let result = what_if(&network, &options)?;
//! assert_eq!(result.scenarios[1].summary.max_utilization, 1.2); // the worst failure follows the base
//! # Ok::<(), linkwise::Error>(())
//! ```

mod deciding;
mod dimension;
pub(crate) mod evaluation;
mod failures;
mod forecast;
mod headroom;
mod optimize;
pub(crate) mod states;
mod sweep;
mod turns;
mod what_if;

pub use dimension::{DimensionOptions, Dimensioning, LinkCapacity, Module, UnmeetableSla, dimension};
pub use failures::{Failures, Shard};
pub(crate) use forecast::links_due;
pub use forecast::{FlowDue, Forecast, ForecastOptions, LinkDue, Month, forecast};
pub(crate) use headroom::headroom_in;
pub use headroom::{Headroom, HeadroomOptions, headroom, headroom_with};
pub use optimize::{Change, Objective, Optimization, OptimizeOptions, WorstState, optimize};
pub(crate) use sweep::sweep_from;
pub use sweep::{ClassSummary, Parameter, Sweep, SweepOptions, SweepPoint, sweep, sweep_with};
pub(crate) use what_if::run as what_if_in;
pub use what_if::{HotLink, ScenarioResult, WhatIf, WhatIfOptions, WorstFlow, WorstLink, what_if};
