//! The states in which a plan must hold: each failure or scenario, in each period, after some years of growth.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use indexmap::IndexSet;

use super::Failures;
use crate::error::{Result, ensure};
use crate::network::{Network, PeriodId, Scenario, check_utilization};
use crate::queue::FULL;
use crate::result::Tally;
use crate::solve::Solved;
use crate::spec::Sla;
use crate::workers::map_indices;
use crate::{Model, Progress, Summary, limits};

/// Failures times periods.
const MOST_STATES: usize = 2_000_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct State {
    /// Its place among the scenarios; the unchanged network has 0.
    pub scenario: usize,
    pub period: Option<PeriodId>,
    pub years: f64,
}

impl State {
    /// Of two states that fare alike, the one that comes first by this is named.
    pub fn order(self) -> (usize, Option<PeriodId>) {
        (self.scenario, self.period)
    }
}

#[derive(Clone)]
pub(crate) struct States {
    /// The unchanged network first.
    singles: Vec<Scenario>,
    /// Whether the scenarios after the first are the pairs of these.
    are_pairs: bool,
    periods: Vec<Option<PeriodId>>,
    period_names: Arc<IndexSet<String>>,
    /// What was asked for and is not there.
    pub warnings: Vec<String>,
}

impl States {
    /// Each failure of these kinds, and none.
    pub fn new(network: &Network, kinds: impl IntoIterator<Item = Failures>) -> Self {
        let mut distinct = Vec::new();
        kinds.into_iter().for_each(|kind| distinct.extend((!distinct.contains(&kind)).then_some(kind)));
        let warnings = distinct.iter().filter_map(|kind| kind.warning_if_absent(network)).collect();
        Self { warnings, ..Self::of(network, distinct.into_iter().flat_map(|kind| kind.singles(network))) }
    }

    pub fn of(network: &Network, scenarios: impl IntoIterator<Item = Scenario>) -> Self {
        Self {
            singles: [Scenario::failing("base".into(), Vec::new())].into_iter().chain(scenarios).collect(),
            are_pairs: false,
            periods: network.each_period().collect(),
            period_names: Arc::clone(&network.periods),
            warnings: Vec::new(),
        }
    }

    pub fn in_pairs(self) -> Self {
        Self { are_pairs: true, ..self }
    }

    /// With the unchanged network.
    pub fn scenario_count(&self) -> usize {
        let singles = self.singles.len() - 1;
        1 + if self.are_pairs { singles * singles.saturating_sub(1) / 2 } else { singles }
    }

    /// Pairs go in the order (1, 2), (1, 3), (2, 3), (1, 4) and so on.
    pub fn scenario(&self, index: usize) -> Cow<'_, Scenario> {
        let Some(pair) = index.checked_sub(1).filter(|_| self.are_pairs) else {
            return Cow::Borrowed(&self.singles[index]);
        };
        let second = (8 * pair + 1).isqrt().div_ceil(2);
        Cow::Owned(self.singles[1 + pair - second * (second - 1) / 2].with_failures_of(&self.singles[1 + second]))
    }

    /// Every state of today.
    pub fn all(&self) -> Result<Vec<State>> {
        self.with_scenarios(0..self.scenario_count())
    }

    /// Today's states with these scenarios, period by period.
    pub fn with_scenarios(&self, scenarios: impl Iterator<Item = usize> + Clone) -> Result<Vec<State>> {
        let count = scenarios.size_hint().0.saturating_mul(self.periods.len());
        ensure!(count <= MOST_STATES + self.periods.len(), "{count} scenarios are more than the limit of {MOST_STATES} for one run";
            "choose one --period, or divide a `whatif` with --shard");
        let of_period = |&period| scenarios.clone().map(move |scenario| State { scenario, period, years: 0.0 });
        Ok(self.periods.iter().flat_map(of_period).collect())
    }

    pub fn period_name(&self, period: Option<PeriodId>) -> Option<String> {
        period.map(|period| self.period_names[period.index()].clone())
    }

    /// The names of its scenario and its period.
    pub fn names(&self, state: State) -> (String, Option<String>) {
        (self.scenario(state.scenario).name.clone(), self.period_name(state.period))
    }

    /// The `planned` network in this state.
    pub fn network(&self, planned: &Network, state: State) -> Network {
        self.scenario(state.scenario).apply(&planned.with_traffic(state.period, state.years))
    }

    /// Gives `job` the `planned` network in each of the `states`, on all threads. It is varied from `near`.
    ///
    /// Neighbours with the same traffic are varied from that traffic's unchanged network. `prepare` gets that first, with
    /// their number.
    pub fn map<Shared: Sync, T: Send>(
        &self,
        (planned, near): (&Network, &Solved),
        states: &[State],
        progress: &Progress,
        prepare: impl Fn(&Solved, usize) -> Shared + Sync,
        job: impl Fn(State, &Shared, &Solved) -> T + Sync,
    ) -> Result<Vec<T>> {
        let groups: Vec<&[State]> = states.chunk_by(|a, b| (a.period, a.years) == (b.period, b.years)).collect();
        let done = AtomicUsize::new(0);
        let results = map_indices(groups.len(), |group| {
            let group = groups[group];
            let intact = near.vary(planned.with_traffic(group[0].period, group[0].years));
            let shared = prepare(&intact, group.len());
            map_indices(group.len(), |index| {
                progress.check()?;
                let result = match group[index] {
                    state @ State { scenario: 0, .. } => job(state, &shared, &intact),
                    state => job(state, &shared, &intact.vary(self.scenario(state.scenario).apply(intact.network()))),
                };
                progress.report((done.fetch_add(1, Ordering::Relaxed) + 1) as f64 / states.len() as f64);
                Ok(result)
            })
        });
        Ok(results?.into_iter().flatten().collect())
    }
}

/// For [`States::map`], where the job needs only loads.
pub(crate) fn loads_only(_: &Solved, _: usize) {}

/// For [`States::map`], where the job needs queues.
pub(crate) fn share_queues(intact: &Solved, states: usize) {
    if states > 1 {
        intact.solve_queues();
    }
}

pub(crate) fn share_queues_if(needs_queues: bool) -> fn(&Solved, usize) {
    if needs_queues { share_queues } else { loads_only }
}

/// The solution that a plan's states are varied from.
pub(crate) fn starting_point(network: &Network, model: Model) -> Solved {
    Solved::new(&network.in_busiest_period(), model)
}

/// Whether any flow of the network, or of its scenarios, has an SLA.
pub(crate) fn has_slas(network: &Network) -> bool {
    let added = network.scenarios.iter().flat_map(|scenario| &scenario.added_flows);
    network.flows.iter().chain(added).any(|flow| *network.sla(flow) != Sla::default())
}

/// Without the flows that start or end at a failed router.
pub(crate) fn summary_of_others(solved: &Solved, scenario: &Scenario) -> Summary {
    if scenario.failed_routers.is_empty() {
        return solved.summary();
    }
    let network = solved.network();
    let tallies = solved.map_routes(|route| {
        let (mut tally, flows) =
            (Tally::default(), route.demands.list.iter().map(|demand| &network.flows[demand.flow]));
        flows
            .zip(route.flows)
            .filter(|(flow, _)| !scenario.is_own_flow(flow))
            .for_each(|(flow, figures)| tally.add_flow(network, flow, figures));
        tally
    });
    tallies.iter().fold(Tally::default(), Tally::plus).summary(solved.utilizations())
}

/// For a sentence, in the terminal or on a page.
pub(crate) fn state_text(scenario: &str, period: Option<&str>) -> String {
    format!("“{scenario}”{}", period_text(period))
}

/// What ends a sentence that holds in one period; empty if there are none.
pub(crate) fn period_text(period: Option<&str>) -> String {
    period.map(|period| format!(" in period “{period}”")).unwrap_or_default()
}

/// The utilizations that no link may pass.
#[derive(Clone, Copy)]
pub(crate) struct Ceilings {
    pub intact: f64,
    /// While anything is down.
    pub failed: f64,
}

impl Ceilings {
    /// Links may be all but full by default, and no fuller under a failure than without.
    pub fn new(intact: Option<f64>, failed: Option<f64>) -> Result<Self> {
        intact.into_iter().chain(failed).try_for_each(|ceiling| check_utilization(ceiling, limits::UTILIZATION))?;
        // A link that is exactly at a ceiling keeps it, whatever the rounding, unless it is full.
        let allowed = |ceiling: f64| if ceiling == 1.0 { FULL } else { ceiling * (1.0 + 1e-12) };
        Ok(Self { intact: allowed(intact.unwrap_or(1.0)), failed: allowed(failed.or(intact).unwrap_or(1.0)) })
    }

    pub fn of(self, scenario: &Scenario, base: &Network) -> f64 {
        if scenario.is_failure(base) { self.failed } else { self.intact }
    }
}
