//! Better metrics, paths or weights.
//!
//! Fast searches on link loads alone come first (`balance` for paths, `metrics` for metrics). A local search on full
//! evaluations (`refine`) follows where the objective needs delays.

mod balance;
mod budget;
mod chain;
mod corrections;
mod ecmp_loads;
mod framing;
mod judge;
mod metrics;
mod moves;
mod paths;
mod refine;
mod score;
mod verified;

use serde::Serialize;

use self::balance::{Balancer, Potential};
use self::budget::Budget;
use self::judge::{Candidate, Figures, Judge};
use super::Failures;
use super::states::{has_slas, starting_point};
use crate::error::ensure;
use crate::network::PortGroups;
use crate::verify::Verifier;
use crate::{Model, Network, Progress, Result, Summary, Time, Verification, VerifyOptions};

/// The utilization below which queues add too little delay to be worth a search on loads alone.
const UNCONGESTED: f64 = 0.6;
/// From this utilization on, such a search comes first whatever the objective.
const CONGESTED: f64 = 0.8;

/// What [`optimize`] may change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Change {
    /// IGP metrics. A link with one metric for both directions keeps that, unless [`OptimizeOptions::asymmetric`].
    Metrics,
    /// Explicit and possibly split paths for flows, as with MPLS. Flows with waypoints keep them.
    Paths,
    /// The weights in the QoS profiles.
    Weights,
}

/// What [`optimize`] makes small.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Objective {
    /// The highest utilization of any link.
    Utilization,
    /// The mean delay of a packet, without buying it with loss.
    Delay,
    /// The number of flows that miss their SLA.
    Sla,
}

/// Settings for [`optimize`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct OptimizeOptions {
    /// What may change.
    pub change: Change,
    /// What to make small.
    pub objective: Objective,
    /// The failures under which the objective counts too: it is that of the worst state. For delay and SLAs, an answer
    /// fills no link and misses no SLA in them if the start did not.
    pub survive: Vec<Failures>,
    /// Whether each direction of every link may get a metric of its own.
    pub asymmetric: bool,
    /// The seed of the search; 1 by default.
    pub seed: u64,
    /// The most candidates to try. With neither this nor `time`, a number is chosen from the network's size.
    pub iterations: Option<u64>,
    /// The most time to search, without that of verifying. The result names the iterations that give it again.
    pub time: Option<Time>,
    /// The model that solves each link.
    pub model: Model,
    /// If given, the answer is simulated where it is in doubt, and sought again if it fails. It is given by default.
    pub verify: Option<VerifyOptions>,
    /// Told how far the search is.
    pub progress: Progress,
}

impl OptimizeOptions {
    /// The default search for this change and objective.
    pub fn new(change: Change, objective: Objective) -> Self {
        Self {
            change,
            objective,
            survive: Vec::new(),
            asymmetric: false,
            seed: 1,
            iterations: None,
            time: None,
            model: Model::Auto,
            verify: Some(VerifyOptions::default()),
            progress: Progress::default(),
        }
    }
}

/// The result of [`optimize`]. It serializes as the JSON of `linkwise optimize`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Optimization {
    /// The best network found, which is never worse than the start: by simulation, where the model is in doubt.
    #[serde(skip)]
    pub network: Network,
    /// What was allowed to change.
    pub change: Change,
    /// What was made small.
    pub objective: Objective,
    /// The network as it was, without failures and in its busiest period.
    pub before: Summary,
    /// The best network found.
    pub after: Summary,
    /// With failures or periods: the state that was worst for the objective.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub worst_before: Option<WorstState>,
    /// The same in the best network found.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub worst_after: Option<WorstState>,
    /// For utilization: a value that no routing of any kind can beat.
    pub lower_bound: Option<f64>,
    /// The number of links, flows or profiles that changed.
    pub changed: usize,
    /// The seed of the search.
    pub seed: u64,
    /// The candidates tried. The same seed with this budget gives the same result, on any number of threads.
    pub iterations: u64,
    /// What was simulated of the answer, and what is still in doubt.
    pub verification: Verification,
    /// What could not be done, and what the models had to say.
    pub warnings: Vec<String>,
}

/// The failure and the period in which a network fares worst.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct WorstState {
    /// The failure's name, or "base".
    pub scenario: String,
    /// The period, if the network has periods.
    pub period: Option<String>,
    /// The network then, without a failed router's own flows.
    pub summary: Summary,
}

/// Searches for better metrics, paths or weights.
///
/// ```
/// use linkwise::Network;
/// use linkwise::plan::{Change, Objective, OptimizeOptions, optimize};
///
/// let network = Network::from_toml(r#"
///     defaults = { capacity = "1 Gbps" }
///     links = [{ from = "a", to = "b" }, { from = "a", to = "c" }, { from = "c", to = "b" }]
///     flows = [{ from = "a", to = "b", rate = "1.2 Gbps" }]
/// "#)?;
/// let result = optimize(&network, &OptimizeOptions::new(Change::Metrics, Objective::Utilization))?;
/// assert_eq!(result.after.max_utilization, 0.6);
/// # Ok::<(), linkwise::Error>(())
/// ```
pub fn optimize(network: &Network, options: &OptimizeOptions) -> Result<Optimization> {
    ensure!(!options.asymmetric || options.change == Change::Metrics, "only metrics can be asymmetric"; "use --change metrics");
    let mut budget = Budget::new(options)?;
    let links = PortGroups::new(network, |one, other| one.metric == other.metric && !options.asymmetric);
    let verifier = &Verifier::new(options.verify.as_ref(), &[], &options.progress)?;
    let (judge, before) = (Judge::new(network, options)?, starting_point(network, options.model));
    let (change, objective, progress, unchanged) =
        (options.change, options.objective, &options.progress, before.summary());
    let start = judge.candidate(network.clone(), &before, &judge.all)?;
    let futility = why_futile(network, &unchanged, options);
    let mut best = start.clone();
    let mut consider = |network: Network| {
        let candidate = judge.candidate(network, &start.intact, &judge.all)?;
        if judge.prefers(&candidate.score, &best.score, &start.score) {
            best = candidate;
        }
        Result::Ok(())
    };
    // For other changes it only gives a bound, and must leave the search its time.
    let work = if change == Change::Paths { f64::INFINITY } else { budget.work_for_bound() };
    let balance = |solved| Balancer::new(solved).balanced(Potential::Peak, work, progress);
    let balanced = (objective == Objective::Utilization || change == Change::Paths).then(|| balance(&start.guide));
    let peak = start.guide.max_utilization();
    let lower_bound = balanced.as_ref().map(|balanced| balanced.lower_bound.min(peak));
    let has_places_everywhere = network.carries_every_class();
    if futility.is_none() {
        match (change, balanced) {
            (Change::Paths, Some(of_worst)) => {
                for balanced in [of_worst].into_iter().chain((start.worst.scenario > 0).then(|| balance(&start.intact)))
                {
                    consider(balanced.pinned(network))?;
                    if objective != Objective::Utilization {
                        consider(balanced.balanced(Potential::Delay, f64::INFINITY, progress).pinned(network))?;
                    }
                }
            }
            (Change::Metrics, _)
                if has_places_everywhere && (objective == Objective::Utilization || peak > CONGESTED) =>
            {
                // The bound depends on the time given, so it must not cut short a search that is to repeat another.
                let is_cut_short = options.iterations.is_none() && judge.all.len() == 1;
                let enough = lower_bound.map_or(UNCONGESTED, |bound| if is_cut_short { bound } else { 0.0 });
                metrics::search(&start, (&judge, &links), options, enough, &mut budget)?
                    .into_iter()
                    .try_for_each(&mut consider)?;
            }
            _ => {}
        }
        let is_unfinished = if change == Change::Metrics { !has_places_everywhere } else { judge.all.len() > 1 };
        if objective != Objective::Utilization || is_unfinished {
            best = refine::refine(best, &start.score, (&judge, &links), options, &mut budget)?;
        }
    }
    progress.check()?;
    let scope = verified::scope(objective);
    let (start, best) = verified::settle(start, best, (&judge, &links), options, verifier)?;
    let judge = judge.with_figures(Figures::Recalled(verifier, scope));
    let after = verifier.recall(&best.intact.vary(best.network.in_busiest_period()), scope);
    let mut warnings: Vec<String> =
        futility.map(String::from).into_iter().chain(judge.states.warnings.iter().cloned()).collect();
    if objective == Objective::Utilization && !options.survive.is_empty() && has_slas(network) {
        warnings.extend(undone_slas(&judge, &start, &best)?);
    }
    let fills_a_link = after.summary().full_links > 0 && unchanged.full_links == 0;
    warnings.extend(
        fills_a_link.then(|| "this answer offers a link more than its capacity, and the start did not".to_owned()),
    );
    warnings.extend(after.warnings_and_doubts());
    Ok(Optimization {
        change,
        objective,
        before: verifier.recall(&before, scope).summary(),
        after: after.summary(),
        worst_before: judge.worst_state(&start),
        worst_after: judge.worst_state(&best),
        lower_bound: lower_bound.filter(|_| objective == Objective::Utilization),
        changed: changes(network, &best.network),
        seed: options.seed,
        iterations: budget.spent,
        verification: judge.verification(&best, &after)?,
        warnings,
        network: best.network,
    })
}

/// Says so if lower utilization has cost an SLA in some state.
fn undone_slas(judge: &Judge, start: &Candidate, best: &Candidate) -> Result<Option<String>> {
    let scores =
        |candidate: &Candidate| judge.scores(&candidate.network, &candidate.intact, &judge.all, Objective::Sla);
    let undone = judge
        .all
        .iter()
        .zip(scores(start)?.into_iter().zip(scores(best)?))
        .find(|(_, (old, new))| new.missed > old.missed);
    Ok(undone.map(|(&state, _)| {
        let (scenario, period) = judge.states.names(state);
        format!(
            "more SLAs are missed than before in {}; --objective sla counts them",
            super::states::state_text(&scenario, period.as_deref())
        )
    }))
}

fn why_futile(network: &Network, summary: &Summary, options: &OptimizeOptions) -> Option<&'static str> {
    match (options.change, options.objective) {
        _ if summary.max_utilization == 0.0 => Some("there is no traffic, so nothing was changed"),
        (_, Objective::Sla) if !super::states::has_slas(network) => Some("no flow has an SLA, so nothing was changed"),
        (Change::Weights, Objective::Utilization) => {
            Some("weights have no effect on utilization, so nothing was changed")
        }
        (Change::Weights, _) if moves::tunable_weights(network).is_empty() => {
            Some("no link has two weighted classes, so nothing was changed")
        }
        _ => None,
    }
}

fn changes(before: &Network, after: &Network) -> usize {
    let metrics = before
        .links
        .iter()
        .filter(|link| link.ports().any(|port| before.interface(port).metric != after.interface(port).metric));
    let paths = before.flows.iter().zip(after.flows.iter()).filter(|(old, new)| old.steering() != new.steering());
    let weights = before.profiles.iter().zip(after.profiles.iter()).filter(|(old, new)| old != new);
    metrics.count() + paths.count() + weights.count()
}
