//! One scenario against the base of its period.

use super::worst::{Severity, Worst, worst_flow, worst_link};
use super::{HotLink, ScenarioResult, WhatIfOptions, WorstFlow, WorstLink};
use crate::Status;
use crate::evaluate::RouteFigures;
use crate::network::{FlowId, IdVec, PortId, Scenario};
use crate::plan::states::{Ceilings, State, summary_of_others};
use crate::routing::{RoutePlace, StandIn};
use crate::solve::Solved;
use crate::spec::Sla;

const NAMES_IN_A_SWEEP: usize = 20;

pub(super) struct Baseline<'a> {
    solved: Solved,
    /// By flow, whether it misses its SLA.
    misses: IdVec<FlowId, bool>,
    components: Vec<usize>,
    warnings: Vec<String>,
    ceilings: Ceilings,
    options: &'a WhatIfOptions,
}

/// What a scenario does to the flows of one route.
#[derive(Default)]
struct Changes {
    missed: Vec<FlowId>,
    unrouted: Vec<FlowId>,
    met: usize,
    /// By the base's ids.
    severities: Vec<(FlowId, Severity)>,
    added: Vec<(FlowId, Severity)>,
}

impl<'a> Baseline<'a> {
    pub fn new(solved: &Solved, ceilings: Ceilings, options: &'a WhatIfOptions) -> Self {
        let network = solved.network();
        let misses =
            network.flows.iter().zip(solved.flows().iter()).map(|(flow, figures)| figures.misses(network.sla(flow)));
        let (components, warnings) = (network.components(), solved.warnings());
        Self { misses: misses.collect(), components, warnings, solved: solved.clone(), ceilings, options }
    }

    /// `kept` are the base's ids of the scenario's first flows, unless those are the same.
    fn changes(
        &self,
        scenario: &Scenario,
        kept: Option<&[FlowId]>,
        solved: &Solved,
        route: RouteFigures,
        worst: Option<&Worst>,
    ) -> Changes {
        let (network, mut changes) = (solved.network(), Changes::default());
        let (before, has_slas) = (self.solved.flows(), route.demands.any_sla != Sla::default());
        for ((place, demand), now) in (0..).zip(&route.demands.list).zip(route.flows) {
            let in_base = kept.map_or(Some(demand.flow), |kept| kept.get(demand.flow.index()).copied());
            if now.status == Status::Unrouted {
                if scenario.is_own_flow(&network.flows[demand.flow]) {
                    continue;
                }
                changes
                    .unrouted
                    .extend(in_base.is_none_or(|id| before[id].status != Status::Unrouted).then_some(demand.flow));
            }
            let position = |id| {
                if kept.is_some() {
                    self.solved.routing().place_of(id)
                } else {
                    RoutePlace { route: route.index as u32, demand: place }
                }
            };
            match (in_base, Severity::of(now)) {
                (Some(id), severity) if worst.is_none_or(|worst| worst.could_be_record(position(id), severity)) => {
                    changes.severities.push((id, severity))
                }
                (None, severity) => changes.added.push((demand.flow, severity)),
                _ => {}
            }
            if has_slas {
                match (in_base.is_some_and(|id| self.misses[id]), now.misses(route.demands.sla(network, demand))) {
                    (false, true) => changes.missed.push(demand.flow),
                    (true, false) => changes.met += 1,
                    _ => {}
                }
            }
        }
        changes
    }

    /// Also tells `worst`, and gives the links and flows that the scenario adds.
    pub fn difference(
        &self,
        scenario: &Scenario,
        state: State,
        solved: &Solved,
        worst: &Worst,
    ) -> (ScenarioResult, (Vec<WorstLink>, Vec<WorstFlow>)) {
        let (base, network, is_base) = (&self.solved, solved.network(), state.scenario == 0);
        let kept: Option<Vec<FlowId>> = scenario.changes_flows().then(|| scenario.kept_flows(base.network()).collect());
        let changes = solved
            .map_routes(|route| self.changes(scenario, kept.as_deref(), solved, route, (!is_base).then_some(worst)));
        worst.note(state, solved, changes.iter().flat_map(|route| route.severities.iter().copied()));

        let most_names = if self.options.is_sweep() { NAMES_IN_A_SWEEP } else { usize::MAX };
        let named = |of: fn(&Changes) -> &[FlowId]| {
            let mut flows: Vec<FlowId> = changes.iter().flat_map(of).copied().collect();
            flows.sort_unstable();
            (flows.len(), flows.into_iter().take(most_names).map(|id| network.flows[id].name.to_string()).collect())
        };
        let ((newly_missed, newly_missed_flows), (newly_unrouted, newly_unrouted_flows)) =
            (named(|route| &route.missed), named(|route| &route.unrouted));
        let (summary, others, hot) = (solved.summary(), summary_of_others(solved, scenario), self.newly_hot(solved));
        let cut_off = if scenario.is_failure(base.network()) {
            network.cut_off_routers(&self.components, &scenario.failed_routers)
        } else {
            Vec::new()
        };
        let stand_ins = |kind| {
            solved
                .routing()
                .routes
                .iter()
                .filter(|route| route.demands.is_steered && route.paths().stand_in == Some(kind))
                .count()
        };
        let result = ScenarioResult {
            name: scenario.name.clone(),
            index: state.scenario,
            period: None,
            holds: others.sla_violations == 0 && others.max_utilization <= self.ceilings.of(scenario, base.network()),
            summary,
            own_flows: summary.flows - others.flows,
            others: (!scenario.failed_routers.is_empty()).then_some(others),
            cut_off_routers: cut_off.into_iter().map(|router| network.routers[router].name.clone()).collect(),
            newly_missed,
            newly_missed_flows,
            newly_unrouted,
            newly_unrouted_flows,
            newly_met: changes.iter().map(|route| route.met).sum(),
            newly_hot: hot.len(),
            newly_hot_links: hot.into_iter().take(most_names).map(|port| self.hot_link(solved, port)).collect(),
            fell_back: stand_ins(StandIn::ShortestPaths),
            on_backup: stand_ins(StandIn::Backup),
            warnings: (if is_base { solved.warnings_and_doubts() } else { solved.warnings() })
                .into_iter()
                .filter(|warning| is_base || !self.warnings.contains(warning))
                .collect(),
        };
        let place = || (state.scenario, state.period.and(network.chosen_period()).map(String::from));
        let link = |port| WorstLink {
            added: true,
            ..worst_link(network, port, solved.utilization(port), &scenario.name, place())
        };
        let flow = |&(id, severity): &(FlowId, Severity)| WorstFlow {
            added: true,
            ..worst_flow(&network.flows[id].name, severity, &scenario.name, place())
        };
        let added_links = network.ports.ids().skip(base.network().ports.len()).map(link).collect();
        (result, (added_links, changes.iter().flat_map(|route| &route.added).map(flow).collect()))
    }

    fn utilization(&self, port: PortId) -> f64 {
        if port.index() < self.solved.network().ports.len() { self.solved.utilization(port) } else { 0.0 }
    }

    /// The hottest first.
    fn newly_hot(&self, solved: &Solved) -> Vec<PortId> {
        let crosses = |port, level| solved.utilization(port) >= level && self.utilization(port) < level;
        let mut hot: Vec<PortId> = solved
            .network()
            .ports
            .ids()
            .filter(|&port| crosses(port, self.options.hot) || crosses(port, 1.0))
            .collect();
        hot.sort_by(|&a, &b| solved.utilization(b).total_cmp(&solved.utilization(a)));
        hot
    }

    fn hot_link(&self, solved: &Solved, port: PortId) -> HotLink {
        let [name, from, to] = solved.network().port_names(port);
        HotLink { name, from, to, base_utilization: self.utilization(port), utilization: solved.utilization(port) }
    }
}
