//! Better metrics, paths or weights.
//!
//! Fast searches on link loads alone come first (`balance` for paths, `metrics` for metrics). A local search on full
//! evaluations (`refine`) follows where the objective needs delays.

mod balance;
mod budget;
mod ecmp_loads;
mod framing;
mod metrics;
mod moves;
mod paths;
mod refine;
mod score;

use serde::Serialize;

use self::balance::{Balancer, Potential};
use self::budget::Budget;
use self::score::Score;
use crate::error::ensure;
use crate::evaluate::Solved;
use crate::network::PortGroups;
use crate::{Model, Network, Progress, Result, Summary, Time};

/// The utilization below which queues add too little delay to be worth a search on loads alone.
const UNCONGESTED: f64 = 0.6;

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
    /// Whether each direction of every link may get a metric of its own.
    pub asymmetric: bool,
    /// The seed of the search; 1 by default.
    pub seed: u64,
    /// The most candidates to try. With neither this nor `time`, a number is chosen from the network's size.
    pub iterations: Option<u64>,
    /// The most time to take. The result names the iterations that give it again.
    pub time: Option<Time>,
    /// The model that solves each link.
    pub model: Model,
    /// Told how far the search is.
    pub progress: Progress,
}

impl OptimizeOptions {
    /// The default search for this change and objective.
    pub fn new(change: Change, objective: Objective) -> Self {
        Self {
            change,
            objective,
            asymmetric: false,
            seed: 1,
            iterations: None,
            time: None,
            model: Model::Auto,
            progress: Progress::default(),
        }
    }
}

/// The result of [`optimize`]. It serializes as the JSON of `linkwise optimize`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Optimization {
    /// The best network found, which is never worse than the start.
    #[serde(skip)]
    pub network: Network,
    /// What was allowed to change.
    pub change: Change,
    /// What was made small.
    pub objective: Objective,
    /// The network as it was.
    pub before: Summary,
    /// The best network found.
    pub after: Summary,
    /// For utilization: a value that no routing of any kind can beat.
    pub lower_bound: Option<f64>,
    /// The number of links, flows or profiles that changed.
    pub changed: usize,
    /// The seed of the search.
    pub seed: u64,
    /// The candidates tried. The same seed with this budget gives the same result, on any number of threads.
    pub iterations: u64,
    /// What could not be done, and what the models had to say.
    pub warnings: Vec<String>,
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
    let start = Solved::new(network, options.model);
    let (change, objective, before) = (options.change, options.objective, start.summary());
    let mut warnings = Vec::from_iter(why_futile(&start, options).map(String::from));

    let mut best = start.clone();
    let mut consider = |candidate: Network| {
        // A candidate that sends a class where it has no place is no candidate.
        let better = Some(start.vary(candidate))
            .filter(|solved| solved.has_places() || !start.has_places())
            .filter(|solved| Score::new(solved, objective).beats(&Score::new(&best, objective), &before));
        if let Some(better) = better {
            best = better;
        }
    };
    let needs_balance = objective == Objective::Utilization || change == Change::Paths;
    // For other changes it only gives a bound, and must leave the search its time.
    let work = if change == Change::Paths { f64::INFINITY } else { budget.work_for_bound() };
    let balanced = needs_balance.then(|| Balancer::new(&start).balanced(Potential::Peak, work));
    let lower_bound = balanced.as_ref().map(|balanced| balanced.lower_bound.min(before.max_utilization));
    let has_places_everywhere = network.carries_every_class();
    if warnings.is_empty() {
        match (change, balanced) {
            (Change::Paths, Some(balanced)) => {
                consider(balanced.network());
                if objective != Objective::Utilization {
                    consider(balanced.balanced(Potential::Delay, f64::INFINITY).network());
                }
            }
            (Change::Metrics, _)
                if has_places_everywhere && (objective == Objective::Utilization || before.max_utilization > 0.8) =>
            {
                // The bound depends on the time given, so it must not cut short a search that is to repeat another.
                let enough =
                    lower_bound.map_or(UNCONGESTED, |bound| if options.iterations.is_some() { 0.0 } else { bound });
                consider(metrics::search(&start, &links, options, enough, &mut budget));
            }
            _ => {}
        }
        if objective != Objective::Utilization || change == Change::Metrics && !has_places_everywhere {
            best = refine::refine(best, &links, &before, options, &mut budget);
        }
    }
    warnings.extend(best.warnings());
    Ok(Optimization {
        change,
        objective,
        before,
        after: best.summary(),
        lower_bound: lower_bound.filter(|_| objective == Objective::Utilization),
        changed: changes(network, &best.network),
        seed: options.seed,
        iterations: budget.spent,
        warnings,
        network: best.network,
    })
}

fn why_futile(start: &Solved, options: &OptimizeOptions) -> Option<&'static str> {
    let summary = start.summary();
    match (options.change, options.objective) {
        _ if summary.max_utilization == 0.0 => Some("there is no traffic, so nothing was changed"),
        (_, Objective::Sla) if summary.flows_with_sla == 0 => Some("no flow has an SLA, so nothing was changed"),
        (Change::Weights, Objective::Utilization) => {
            Some("weights have no effect on utilization, so nothing was changed")
        }
        (Change::Weights, _) if moves::tunable_weights(&start.network).is_empty() => {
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
