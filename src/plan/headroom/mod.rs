//! The growth at which the first SLA is missed, or the first link passes a ceiling.

mod growth;
mod search;

use serde::Serialize;

use self::growth::Growth;
use self::search::{Limit, Search};
use super::Failures;
use super::states::{Ceilings, State, States, has_slas, loads_only, starting_point};
use crate::network::PeriodId;
use crate::result::doubt_warning;
use crate::solve::Solved;
use crate::verify::Verifier;
use crate::{Model, Network, Progress, Result, SlaBound, Status, VerifyOptions};

/// Settings for [`headroom_with`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct HeadroomOptions {
    /// The class that grows while the others stay as they are. Its calls grow in number, and not in rate.
    pub class: Option<String>,
    /// The failures under which the traffic must fit too.
    pub failures: Vec<Failures>,
    /// The utilization that no link may pass. By default only SLAs count.
    pub max_utilization: Option<f64>,
    /// The same while anything is down; `max_utilization` by default.
    pub max_failed_utilization: Option<f64>,
    /// The model that solves each link.
    pub model: Model,
    /// If given, the states that set the limit are simulated where they are in doubt. The factor is then good to 1%.
    pub verify: Option<VerifyOptions>,
    /// Told how far the search is.
    pub progress: Progress,
}

/// How far traffic can grow. It serializes as the JSON of `linkwise whatif --headroom`.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Headroom {
    /// The largest factor on the traffic, to 0.01%, at which every SLA is met and no link passes the ceiling. It is below
    /// 1 if that is not so now, and 0 if it is not at any load. None if no growth ends it.
    pub factor: Option<f64>,
    /// The class that grows, if only one does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub class: Option<String>,
    /// The calls that this class has in all its flows, if it has any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub calls_now: Option<u64>,
    /// The calls that fit: the sum of each flow's count times `factor`, rounded down.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub calls: Option<u64>,
    /// The number of flows that have an SLA.
    pub flows_with_sla: usize,
    /// The flow that misses its SLA first.
    pub flow: Option<String>,
    /// The bound that it misses.
    pub bound: Option<SlaBound>,
    /// Whether that flow has no route, so that no load would do.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub cut_off: bool,
    /// In place of a flow, the link that reaches the ceiling first.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub link: Option<String>,
    /// With failures: the one that sets `factor`, or else `capacity_factor`; or "base".
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scenario: Option<String>,
    /// With periods: the one that does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub period: Option<String>,
    /// The factor at which the first link is full; none without traffic.
    pub capacity_factor: Option<f64>,
    /// Whether simulations have had a say in `factor`.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub verified: bool,
    /// What the models had to say at the limit.
    pub warnings: Vec<String>,
}

/// Finds how far all traffic can grow before the first SLA is missed.
pub fn headroom(network: &Network, model: Model, progress: &Progress) -> Result<Headroom> {
    headroom_with(network, &HeadroomOptions { model, progress: progress.clone(), ..HeadroomOptions::default() })
}

/// The same, with more settings.
///
/// ```
/// use linkwise::Network;
/// use linkwise::plan::{HeadroomOptions, headroom_with};
///
/// let network = Network::from_toml(r#"
///     classes = [{ name = "voice", codec = "g711", sla = { mos = 4.0 } }]
///     links = [{ from = "a", to = "b", capacity = "1 Mbps" }]
///     flows = [{ from = "a", to = "b", count = 5 }]
/// "#)?;
/// let mut options = HeadroomOptions::default();
/// options.class = Some("voice".into());
/// assert_eq!(headroom_with(&network, &options)?.calls, Some(12)); // of 80 kbps each
/// # Ok::<(), linkwise::Error>(())
/// ```
pub fn headroom_with(network: &Network, options: &HeadroomOptions) -> Result<Headroom> {
    let (states, near) =
        (States::new(network, options.failures.iter().copied()), starting_point(network, options.model));
    headroom_in(network, &near, &states, options, &Verifier::new(options.verify.as_ref(), &[], &options.progress)?)
}

pub(crate) fn headroom_in(
    network: &Network,
    near: &Solved,
    states: &States,
    options: &HeadroomOptions,
    verifier: &Verifier,
) -> Result<Headroom> {
    let growth = Growth { network, class: options.class.as_deref().map(|name| network.find_class(name)).transpose()? };
    Ceilings::new(options.max_utilization, options.max_failed_utilization)?;
    let mut rooms =
        states.map((network, near), &states.all()?, &options.progress, loads_only, |state, (), solved| {
            let is_failure = states.scenario(state.scenario).is_failure(network);
            growth.room(
                state,
                solved,
                options.max_failed_utilization.filter(|_| is_failure).or(options.max_utilization),
            )
        })?;
    rooms.sort_by(|a, b| a.full().total_cmp(&b.full()).then(a.state.order().cmp(&b.state.order())));
    let (tightest, capacity_factor) = (rooms[0].state, rooms[0].to_capacity.map(|(factor, _)| factor));
    let in_state = |state: State, headroom: Headroom| {
        let (scenario, period) = states.names(state);
        Headroom { scenario: (states.scenario_count() > 1).then_some(scenario), period, ..headroom }
    };
    let mut headroom = Headroom {
        class: options.class.clone(),
        calls_now: growth.calls(1.0, tightest.period),
        capacity_factor,
        flows_with_sla: near.summary().flows_with_sla,
        warnings: if verifier.is_on() { near.warnings() } else { near.warnings_and_doubts() },
        ..in_state(tightest, Headroom::default())
    };
    if let Some(class) = options.class.as_ref().filter(|_| capacity_factor.is_none()) {
        headroom
            .warnings
            .push(format!("class `{class}` has no traffic that could grow; give one of its flows a rate, or a call"));
        headroom.warnings.extend(states.warnings.iter().cloned());
        return Ok(headroom);
    }
    let search = Search {
        growth: &growth,
        near,
        states,
        full: capacity_factor.filter(|&factor| factor > 0.0).unwrap_or(1.0),
        progress: &options.progress,
        verifier,
    };
    let by_sla = if has_slas(network) { search.limit(rooms.iter().collect())? } else { None };
    let by_ceiling = rooms.iter().filter_map(|room| Some((room.state, room.to_ceiling?)));
    headroom = match (by_sla, by_ceiling.min_by(|(_, (one, _)), (_, (other, _))| one.total_cmp(other))) {
        (limit, Some((state, (factor, port)))) if limit.as_ref().is_none_or(|limit| factor < limit.met) => {
            let link = Some(states.network(network, state).ports[port].label());
            Headroom { factor: Some(factor), link, ..in_state(state, headroom) }
        }
        (Some(Limit { met, state, missing, is_verified }), _) => {
            let (failed, scenario) = (missing.network(), states.scenario(state.scenario));
            let mut others =
                failed.flows.iter().zip(missing.flows().iter()).filter(|(flow, _)| !scenario.is_own_flow(flow));
            let first =
                others.find_map(|(flow, figures)| Some((flow, figures, figures.missed(failed.sla(flow)).next()?)));
            let (flow, bound) = first.map(|(flow, _, bound)| (flow.name.to_string(), bound)).unzip();
            let cut_off = first.is_some_and(|(_, figures, _)| figures.status == Status::Unrouted);
            let doubts = (!verifier.is_on()).then(|| doubt_warning(near.network(), near.flows()));
            Headroom {
                factor: Some(met),
                flow,
                bound,
                cut_off,
                verified: is_verified,
                warnings: missing.warnings().into_iter().chain(doubts.flatten()).collect(),
                ..in_state(state, headroom)
            }
        }
        _ => headroom,
    };
    let period = headroom.period.as_ref().and_then(|name| network.periods.get_index_of(name)).map(PeriodId::new);
    headroom.calls_now = growth.calls(1.0, period);
    headroom.calls = headroom
        .factor
        .or(capacity_factor.filter(|_| headroom.flows_with_sla == 0))
        .and_then(|factor| growth.calls(factor, period));
    headroom.warnings.extend(states.warnings.iter().cloned());
    Ok(headroom)
}
