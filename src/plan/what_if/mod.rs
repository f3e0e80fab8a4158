//! Runs scenarios or failures, and keeps only their differences from the base and the worst of each link and flow.

mod difference;
mod fingerprint;
mod outcomes;
mod worst;

use self::difference::Baseline;
use self::fingerprint::fingerprint;
pub(super) use self::outcomes::harm;
pub use self::outcomes::{HotLink, ScenarioResult, WhatIf, WorstFlow, WorstLink};
use self::worst::Worst;
use super::deciding::{Deciding, verify_states};
use super::states::{Ceilings, States, starting_point};
use super::{Failures, Shard};
use crate::error::{Result, ensure};
use crate::network::{Network, check_utilization};
use crate::solve::Solved;
use crate::verify::{Scope, Verifier};
use crate::{Model, Progress, VerifyOptions, limits};

/// Settings for [`what_if`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct WhatIfOptions {
    /// The failures to sweep, in place of the file's scenarios.
    pub failures: Option<Failures>,
    /// Further kinds, in the same sweep.
    pub more_failures: Vec<Failures>,
    /// Whether to sweep every pair of those failures, and not each alone.
    pub pairs: bool,
    /// The part of the work to do. [`WhatIf::merge`] joins the parts.
    pub shard: Option<Shard>,
    /// The utilization from which a link is hot; 0.8 by default.
    pub hot: f64,
    /// The utilization that no link may pass in a scenario that [holds](ScenarioResult::holds). By default none may be full.
    pub max_utilization: Option<f64>,
    /// The same while anything is down; `max_utilization` by default.
    pub max_failed_utilization: Option<f64>,
    /// The model that solves each link.
    pub model: Model,
    /// If given, flows in doubt are simulated in the base, and in the few states where that matters most.
    pub verify: Option<VerifyOptions>,
    /// Told how far the sweep is.
    pub progress: Progress,
}

impl Default for WhatIfOptions {
    fn default() -> Self {
        Self {
            failures: None,
            more_failures: Vec::new(),
            pairs: false,
            shard: None,
            hot: 0.8,
            max_utilization: None,
            max_failed_utilization: None,
            model: Model::Auto,
            verify: None,
            progress: Progress::default(),
        }
    }
}

impl WhatIfOptions {
    fn kinds(&self) -> impl Iterator<Item = Failures> {
        self.failures.into_iter().chain(self.more_failures.iter().copied())
    }

    fn is_sweep(&self) -> bool {
        self.kinds().next().is_some()
    }
}

/// Evaluates the file's scenarios, or a sweep of failures, against the unchanged network, in every period.
///
/// Each gives the figures of a full evaluation, but only what it touches is worked out again. Memory grows with the
/// number of scenarios plus that of flows, and not with their product.
pub fn what_if(network: &Network, options: &WhatIfOptions) -> Result<WhatIf> {
    let are_failures = options.is_sweep() && options.kinds().all(|kind| kind != Failures::Scenarios);
    ensure!(are_failures || !options.pairs, "pairs need a kind of failure"; "add --fail links, routers or srlgs");
    let states = States::new(network, options.kinds().chain((!options.is_sweep()).then_some(Failures::Scenarios)));
    run(
        network,
        &starting_point(network, options.model),
        &if options.pairs { states.in_pairs() } else { states },
        options,
        &Verifier::new(options.verify.as_ref(), &[], &options.progress)?,
    )
}

pub(crate) fn run(
    network: &Network,
    near: &Solved,
    states: &States,
    options: &WhatIfOptions,
    verifier: &Verifier,
) -> Result<WhatIf> {
    check_utilization(options.hot, limits::UTILIZATION)?;
    let ceilings = Ceilings::new(options.max_utilization, options.max_failed_utilization)?;
    let own_share = options.shard.unwrap_or(Shard::WHOLE).share_of(states.scenario_count() - 1).map(|index| index + 1);
    let (list, worst) = (states.with_scenarios([0].into_iter().chain(own_share))?, Worst::new(near));
    let deciding = if options.is_sweep() { Deciding::Whether } else { Deciding::Which };
    verify_states(verifier, Scope::AllFlows, deciding, states, (network, near), &list)?;
    let found = states.map(
        (network, near),
        &list,
        &options.progress,
        |intact, _| {
            let intact = &verifier.recall(intact, Scope::AllFlows);
            worst.expect_base(intact);
            Baseline::new(intact, ceilings, options)
        },
        |state, base, solved| {
            let scenario = states.scenario(state.scenario);
            let (result, added) = base.difference(&scenario, state, &verifier.recall(solved, Scope::AllFlows), &worst);
            (ScenarioResult { period: states.period_name(state.period), ..result }, added)
        },
    )?;
    let (worst_links, worst_flows) = worst.conclude(network, states);
    let mut result = WhatIf {
        scenarios: Vec::new(),
        worst_links,
        worst_flows,
        warnings: Vec::new(),
        ranked: options.is_sweep(),
        shard: options.shard,
        fingerprint: options.shard.map(|_| fingerprint(network, options)),
    };
    let (mut scenarios, added): (Vec<ScenarioResult>, Vec<_>) = found.into_iter().unzip();
    let (links, flows): (Vec<_>, Vec<_>) = added.into_iter().unzip();
    result.take_in(links.concat(), flows.concat());
    // Each scenario is shown in its worst period, and holds only if it does in all.
    scenarios.sort_by(|a, b| a.index.cmp(&b.index).then_with(|| harm(b.of_others()).cmp(&harm(a.of_others()))));
    scenarios.dedup_by(|other, worst| {
        worst.holds &= other.holds || other.index != worst.index;
        other.index == worst.index
    });
    scenarios[0].warnings.extend(states.warnings.iter().cloned());
    Ok(WhatIf { scenarios, ..result }.finished())
}
