//! Planning: what-ifs, sweeps, dimensioning and optimisation, all on top of [`evaluate`](crate::evaluate()).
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

mod dimension;
mod failures;
mod fingerprint;
mod headroom;
mod optimize;
mod outcomes;
mod sweep;
mod what_if;
mod workers;

pub use dimension::{DimensionOptions, Dimensioning, LinkCapacity, Module, UnmeetableSla, dimension};
pub use failures::{Failures, Shard};
pub use headroom::{Headroom, HeadroomOptions, headroom, headroom_with};
pub use optimize::{Change, Objective, Optimization, OptimizeOptions, optimize};
pub use outcomes::{HotLink, ScenarioResult, WhatIf, WorstFlow, WorstLink};
pub use sweep::{ClassSummary, Parameter, Sweep, SweepPoint, sweep};
pub(crate) use what_if::run_scenarios;
pub use what_if::{WhatIfOptions, what_if};
