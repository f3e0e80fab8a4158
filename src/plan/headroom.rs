//! The growth at which the first SLA is missed, or the first link passes a ceiling.

use std::sync::Arc;

use serde::Serialize;

use super::Failures;
use super::states::{Ceilings, State, States, has_slas, loads_only, share_queues, starting_point, summary_of_others};
use crate::network::{ClassId, Flow, PeriodId, PortId};
use crate::result::doubt_warning;
use crate::solve::Solved;
use crate::{Model, Network, Progress, Result, SlaBound, Status, limits};

/// Small steps, because with buffers delay can fall again as loss sets in.
const STEP: f64 = 1.25;
const PRECISION: f64 = 1e-4;
/// At this many times the traffic that fills a link, an SLA that is still met always will be.
const FURTHEST: f64 = 100.0;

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
    headroom_in(
        network,
        &starting_point(network, options.model),
        &States::new(network, options.failures.iter().copied()),
        options,
    )
}

/// The factor at which the first link reaches some utilization, and that link.
type Reach = Option<(f64, PortId)>;

/// How far the links of one state let traffic grow.
struct Room {
    state: State,
    to_capacity: Reach,
    to_ceiling: Reach,
}

pub(crate) fn headroom_in(
    network: &Network,
    near: &Solved,
    states: &States,
    options: &HeadroomOptions,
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
    let factor_of = |room: &Room| room.to_capacity.map_or(f64::INFINITY, |(factor, _)| factor);
    rooms.sort_by(|a, b| factor_of(a).total_cmp(&factor_of(b)).then(a.state.order().cmp(&b.state.order())));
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
        warnings: near.warnings_and_doubts(),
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
        options,
    };
    let by_sla = if has_slas(network) { search.limit(rooms.iter().map(|room| room.state).collect())? } else { None };
    let by_ceiling = rooms.iter().filter_map(|room| Some((room.state, room.to_ceiling?)));
    headroom = match (by_sla, by_ceiling.min_by(|(_, (one, _)), (_, (other, _))| one.total_cmp(other))) {
        (limit, Some((state, (factor, port)))) if limit.as_ref().is_none_or(|limit| factor < limit.met) => {
            let link = Some(states.network(network, state).ports[port].label());
            Headroom { factor: Some(factor), link, ..in_state(state, headroom) }
        }
        (Some(Limit { met, state, missing }), _) => {
            let (failed, scenario) = (missing.network(), states.scenario(state.scenario));
            let mut others =
                failed.flows.iter().zip(missing.flows().iter()).filter(|(flow, _)| !scenario.is_own_flow(flow));
            let first =
                others.find_map(|(flow, figures)| Some((flow, figures, figures.missed(failed.sla(flow)).next()?)));
            let (flow, bound) = first.map(|(flow, _, bound)| (flow.name.to_string(), bound)).unzip();
            let cut_off = first.is_some_and(|(_, figures, _)| figures.status == Status::Unrouted);
            Headroom {
                factor: Some(met),
                flow,
                bound,
                cut_off,
                warnings: missing.warnings().into_iter().chain(doubt_warning(near.network(), near.flows())).collect(),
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

/// The factor up to which every SLA is met in one state, and that state just beyond it.
struct Limit {
    met: f64,
    state: State,
    missing: Solved,
}

struct Search<'a> {
    growth: &'a Growth<'a>,
    near: &'a Solved,
    states: &'a States,
    /// The factor at which the first link is full.
    full: f64,
    options: &'a HeadroomOptions,
}

impl Search<'_> {
    fn misses(&self, state: State, solved: &Solved) -> bool {
        summary_of_others(solved, &self.states.scenario(state.scenario)).sla_violations > 0
    }

    /// The `suspects` come with the likeliest first. Only one that misses at the limit so far is searched.
    fn limit(&self, mut suspects: Vec<State>) -> Result<Option<Limit>> {
        let mut limit = None::<Limit>;
        while !suspects.is_empty() {
            let found = self.limit_in(suspects.remove(0))?;
            limit = [limit, found].into_iter().flatten().min_by(|a, b| a.met.total_cmp(&b.met));
            let factor = limit.as_ref().map_or((FURTHEST * self.full).min(*limits::SCALE.end()), |limit| limit.met);
            if factor == 0.0 {
                break;
            }
            let mut by_period = suspects.clone();
            by_period.sort_by_key(|state| state.period);
            let missing = self.states.map(
                (&self.growth.by(factor), self.near),
                &by_period,
                &self.options.progress,
                share_queues,
                |state, (), solved| self.misses(state, solved).then(|| state.order()),
            )?;
            let missing: std::collections::HashSet<_> = missing.into_iter().flatten().collect();
            suspects.retain(|state| missing.contains(&state.order()));
        }
        Ok(limit)
    }

    fn limit_in(&self, state: State) -> Result<Option<Limit>> {
        let now = self.near.vary(self.states.network(self.growth.network, state));
        let at = |factor: f64| {
            self.options.progress.check().map(|()| now.vary(self.states.network(&self.growth.by(factor), state)))
        };
        let (mut met, mut missed, mut missing) = (0.0, 1.0, now.clone());
        while !self.misses(state, &missing) {
            (met, missed) = (missed, (missed * STEP).max(self.full / FURTHEST).min(*limits::SCALE.end()));
            if met > FURTHEST * self.full || met == missed {
                return Ok(None);
            }
            missing = at(missed)?;
        }
        while missed - met > PRECISION * missed && missed > (1e-6 * self.full).max(1e-8) {
            let middle = if met == 0.0 { missed / 4.0 } else { (met + missed) / 2.0 };
            match at(middle)? {
                solved if self.misses(state, &solved) => (missed, missing) = (middle, solved),
                _ => met = middle,
            }
            self.options.progress.report(((missed - met) / missed).ln() / PRECISION.ln());
        }
        Ok(Some(Limit { met, state, missing }))
    }
}

/// What grows: all traffic, or one class.
struct Growth<'a> {
    network: &'a Network,
    class: Option<ClassId>,
}

impl Growth<'_> {
    fn has_calls(&self, flow: &Flow) -> bool {
        Some(flow.class) == self.class && self.network.call(flow).is_some() && flow.base_rate > 0.0
    }

    fn calls(&self, factor: f64, period: Option<PeriodId>) -> Option<u64> {
        let flows = self.network.with_traffic(period, 0.0).flows;
        let calls =
            flows.iter().filter(|flow| self.has_calls(flow)).map(|flow| whole_calls(flow.sources.into(), factor));
        calls.reduce(|a, b| a + b).map(|calls| calls as u64)
    }

    fn by(&self, factor: f64) -> Network {
        let mut grown = self.network.clone();
        let classes = self.network.classes.ids().filter(|&class| self.class.is_none_or(|only| class == only));
        classes.for_each(|class| grown.scale[class] *= factor);
        for (id, _) in self.network.flows.entries().filter(|(_, flow)| self.has_calls(flow)) {
            let flow = &mut Arc::make_mut(&mut grown.flows)[id];
            let sources = f64::from(flow.sources);
            flow.base_rate /= factor;
            if let Some(periods) = flow.overrides.as_mut().and_then(|overrides| overrides.periods.as_mut()) {
                *periods = periods.iter().map(|own| whole_calls((sources * own).round(), factor) / sources).collect();
            } else {
                let calls = whole_calls(sources, factor);
                (flow.base_rate, flow.sources) = (flow.base_rate * calls / sources, (calls as u32).max(1));
            }
        }
        grown
    }

    /// Each link's demand is a straight line in the factor.
    fn room(&self, state: State, solved: &Solved, ceiling: Option<f64>) -> Room {
        let rest = self.class.map(|class| {
            let mut without = solved.network().clone();
            without.scale[class] = 0.0;
            solved.vary(without)
        });
        let (fixed, ports) =
            (|port| rest.as_ref().map_or(0.0, |rest| rest.utilization(port)), solved.network().ports.ids());
        let reach = |utilization: f64| {
            let of_port = |port| {
                let growing = solved.utilization(port) - fixed(port);
                (growing > 1e-12 * fixed(port)).then(|| ((utilization - fixed(port)).max(0.0) / growing, port))
            };
            ports.clone().filter_map(of_port).min_by(|a, b| a.0.total_cmp(&b.0))
        };
        let passed_by_others = |ceiling: f64| ports.clone().find(|&port| fixed(port) > ceiling).map(|port| (0.0, port));
        let to_ceiling = ceiling.and_then(|ceiling| passed_by_others(ceiling).or_else(|| reach(ceiling)));
        Room { state, to_capacity: reach(1.0), to_ceiling }
    }
}

/// Rounding must not cost a call.
fn whole_calls(calls: f64, factor: f64) -> f64 {
    (calls * factor * (1.0 + 1e-12)).floor()
}
