//! Runs scenarios or failures, and keeps only their differences from the base and the worst of each link and flow.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

use super::failures::pair;
use super::fingerprint::fingerprint;
use super::outcomes::{HotLink, ScenarioResult, WhatIf, WorstFlow, WorstLink, severity};
use super::workers::{for_each_index, locked};
use super::{Failures, Shard};
use crate::error::{Result, ensure};
use crate::evaluate::Solved;
use crate::network::{FlowId, Network, PortId, Scenario, check_utilization};
use crate::result::FlowFigures;
use crate::routing::{Seat, Seated};
use crate::{Model, Progress, Status, Time, limits};

const NAMES_IN_A_SWEEP: usize = 20;
const MOST_SCENARIOS: usize = 2_000_000;

/// Settings for [`what_if`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct WhatIfOptions {
    /// The failures to sweep, in place of the file's scenarios.
    pub failures: Option<Failures>,
    /// Whether to sweep every pair of those failures, and not each alone.
    pub pairs: bool,
    /// The part of the work to do. [`WhatIf::merge`] joins the parts.
    pub shard: Option<Shard>,
    /// The utilization from which a link is hot; 0.8 by default.
    pub hot: f64,
    /// The model that solves each link.
    pub model: Model,
    /// Told how far the sweep is.
    pub progress: Progress,
}

impl Default for WhatIfOptions {
    fn default() -> Self {
        Self { failures: None, pairs: false, shard: None, hot: 0.8, model: Model::Auto, progress: Progress::default() }
    }
}

/// Evaluates the file's scenarios, or a sweep of failures, against the unchanged network.
///
/// Each gives the figures of a full evaluation, but only what it touches is worked out again. Memory grows with the
/// number of scenarios plus that of flows, and not with their product.
pub fn what_if(network: &Network, options: &WhatIfOptions) -> Result<WhatIf> {
    check_utilization(options.hot, limits::UTILIZATION)?;
    ensure!(options.failures.is_some() || !options.pairs, "pairs need a kind of failure"; "add --fail links, routers or srlgs");
    let singles =
        options.failures.map_or(Cow::Borrowed(&network.scenarios[..]), |failures| failures.singles(network).into());
    let mut result = match options.pairs {
        true => run(
            network,
            singles.len() * singles.len().saturating_sub(1) / 2,
            |index| Cow::Owned(pair(&singles, index)),
            options,
        )?,
        false => run_scenarios(network, &singles, options)?,
    };
    if singles.is_empty() {
        result.warnings.push(match options.failures {
            None => "the file has no [[scenarios]]; add some, or sweep failures with --fail links".into(),
            Some(_) => "nothing of this kind can fail; shared-risk groups are set by a link's `srlg`".into(),
        });
    }
    Ok(result)
}

pub(crate) fn run_scenarios(network: &Network, scenarios: &[Scenario], options: &WhatIfOptions) -> Result<WhatIf> {
    run(network, scenarios.len(), |index| Cow::Borrowed(&scenarios[index]), options)
}

/// The worst so far of each of the base's ports and flows, with the index of its scenario.
struct Worst {
    links: Vec<(f64, Reverse<usize>)>,
    flows: Seated<(Status, u64, Reverse<usize>)>,
    /// What scenarios add to the base, once for each scenario.
    added_links: Vec<WorstLink>,
    added_flows: Vec<WorstFlow>,
    scenarios: Vec<ScenarioResult>,
}

fn run<'a>(
    network: &Network,
    total: usize,
    scenario: impl Fn(usize) -> Cow<'a, Scenario> + Sync,
    options: &WhatIfOptions,
) -> Result<WhatIf> {
    let shard = options.shard.unwrap_or(Shard::WHOLE);
    ensure!(total / shard.count() <= MOST_SCENARIOS, "{total} scenarios are more than the limit of {MOST_SCENARIOS} for one run"; "divide them with --shard");
    let base = Baseline::new(Solved::new(network, options.model), options);
    let unchanged = ScenarioResult {
        warnings: base.warnings.clone(),
        ..base.difference(&Scenario::failing("base".into(), Vec::new()), 0, &base.solved)
    };
    let worst = Mutex::new(Worst {
        links: network.ports.ids().map(|port| (base.solved.utilization(port), Reverse(0))).collect(),
        flows: base.solved.flows.map(|flow| severity(flow.status, flow.delay, 0)),
        added_links: Vec::new(),
        added_flows: Vec::new(),
        scenarios: vec![unchanged],
    });
    let indices = shard.share_of(total);
    for_each_index(indices.len(), |turn| {
        let (scenario, index) = (scenario(indices[turn]), indices[turn] + 1);
        let solved = base.solved.vary(scenario.apply(network));
        let difference = base.difference(&scenario, index, &solved);
        let mut worst = locked(&worst);
        for (port, so_far) in network.ports.ids().zip(&mut worst.links) {
            if (solved.utilization(port), Reverse(index)) > *so_far {
                *so_far = (solved.utilization(port), Reverse(index));
            }
        }
        base.for_each_flow(&scenario, &solved, |_, flow, in_base| {
            if let Some(so_far) = in_base.map(|seat| &mut worst.flows[seat]) {
                *so_far = severity(flow.status, flow.delay, index).max(*so_far);
            }
        });
        let added_ports = solved.network.ports.ids().skip(network.ports.len());
        worst.added_links.extend(added_ports.map(|port| WorstLink {
            added: true,
            ..worst_link(&solved.network, port, [0.0, solved.utilization(port)], &scenario.name, index)
        }));
        for id in solved.network.flows.ids().skip(solved.network.flows.len() - scenario.added_flows.len()) {
            let fate = (solved.flows[id].status, solved.flows[id].delay);
            let flow = worst_flow(&solved.network.flows[id].name, None, fate, &scenario.name, index);
            worst.added_flows.push(WorstFlow { added: true, ..flow });
        }
        worst.scenarios.push(difference);
        options.progress.report((worst.scenarios.len() - 1) as f64 / indices.len() as f64);
        Ok(())
    })?;
    Ok(base.conclude(worst.into_inner().unwrap_or_else(PoisonError::into_inner)))
}

struct Baseline<'a> {
    solved: Solved,
    warnings: Vec<String>,
    options: &'a WhatIfOptions,
}

impl<'a> Baseline<'a> {
    fn new(solved: Solved, options: &'a WhatIfOptions) -> Self {
        Self { warnings: solved.warnings(), solved, options }
    }

    /// Visits each flow of the scenario, in any order, with its seat there, its figures and its seat in the base.
    fn for_each_flow(
        &self,
        scenario: &Scenario,
        solved: &Solved,
        mut visit: impl FnMut(Seat, &FlowFigures, Option<Seat>),
    ) {
        if solved.flows.has_seats_of(&self.solved.flows) {
            return solved.flows.for_each_seat(|seat, flow| visit(seat, flow, Some(seat)));
        }
        let mut in_base = scenario.kept_flows(&self.solved.network).map(|id| self.solved.routing.seat(id));
        solved.flows.entries().for_each(|(id, flow)| visit(solved.routing.seat(id), flow, in_base.next()));
    }

    fn difference(&self, scenario: &Scenario, index: usize, solved: &Solved) -> ScenarioResult {
        let (base, network, summary) = (&self.solved, &solved.network, solved.summary());
        let most_names = if self.options.failures.is_some() { NAMES_IN_A_SWEEP } else { usize::MAX };
        let (mut missed, mut unrouted, mut newly_met) = (Vec::<FlowId>::new(), Vec::<FlowId>::new(), 0);
        if summary.unrouted + summary.flows_with_sla > 0 {
            self.for_each_flow(scenario, solved, |seat, now, in_base| {
                let (id, before) = (solved.routing.flow_in(seat), in_base.map(|seat| &base.flows[seat]));
                if now.status == Status::Unrouted && before.is_none_or(|before| before.status != Status::Unrouted) {
                    unrouted.push(id);
                }
                if summary.flows_with_sla > 0 {
                    let sla = network.sla(&network.flows[id]);
                    match (before.is_some_and(|before| before.misses(sla)), now.misses(sla)) {
                        (false, true) => missed.push(id),
                        (true, false) => newly_met += 1,
                        _ => {}
                    }
                }
            });
            missed.sort_unstable();
            unrouted.sort_unstable();
        }
        let base_utilization =
            |port: PortId| if port.index() < base.network.ports.len() { base.utilization(port) } else { 0.0 };
        let crosses = |port, level| base_utilization(port) < level && solved.utilization(port) >= level;
        let mut hot: Vec<PortId> =
            network.ports.ids().filter(|&port| crosses(port, self.options.hot) || crosses(port, 1.0)).collect();
        hot.sort_by(|&a, &b| solved.utilization(b).total_cmp(&solved.utilization(a)));
        let hot_link = |&id: &PortId| {
            let [name, from, to] = port_names(network, id);
            HotLink { name, from, to, base_utilization: base_utilization(id), utilization: solved.utilization(id) }
        };
        let names =
            |flows: &[FlowId]| flows.iter().take(most_names).map(|&id| network.flows[id].name.to_string()).collect();
        ScenarioResult {
            name: scenario.name.clone(),
            index,
            summary,
            newly_missed: missed.len(),
            newly_missed_flows: names(&missed),
            newly_unrouted: unrouted.len(),
            newly_unrouted_flows: names(&unrouted),
            newly_met,
            newly_hot: hot.len(),
            newly_hot_links: hot.iter().take(most_names).map(hot_link).collect(),
            fell_back: solved.routing.routes.iter().filter(|route| route.fell_back).count(),
            warnings: solved.warnings().into_iter().filter(|warning| !self.warnings.contains(warning)).collect(),
        }
    }

    fn conclude(&self, worst: Worst) -> WhatIf {
        let (base, network) = (&self.solved, &self.solved.network);
        let names: HashMap<usize, &str> =
            worst.scenarios.iter().map(|scenario| (scenario.index, scenario.name.as_str())).collect();
        let link = |(id, &(utilization, Reverse(index))): (PortId, &(f64, Reverse<usize>))| {
            worst_link(network, id, [base.utilization(id), utilization], names[&index], index)
        };
        let flow = |(id, &(status, delay, Reverse(index))): (FlowId, &(Status, u64, Reverse<usize>))| {
            let base_delay = delay_if_served(base.flows[id].status, base.flows[id].delay);
            worst_flow(&network.flows[id].name, base_delay, (status, f64::from_bits(delay)), names[&index], index)
        };
        let mut result = WhatIf {
            worst_links: network.ports.ids().zip(&worst.links).map(link).collect(),
            worst_flows: worst.flows.entries().map(flow).collect(),
            scenarios: worst.scenarios,
            warnings: Vec::new(),
            ranked: self.options.failures.is_some(),
            shard: self.options.shard,
            fingerprint: self.options.shard.map(|_| fingerprint(network, self.options)),
        };
        result.take_in(worst.added_links, worst.added_flows);
        result.finished()
    }
}

/// `utilizations` are those in the base and in the scenario.
fn worst_link(
    network: &Network,
    port: PortId,
    utilizations: [f64; 2],
    scenario: &str,
    scenario_index: usize,
) -> WorstLink {
    let ([name, from, to], [base_utilization, utilization]) = (port_names(network, port), utilizations);
    WorstLink {
        name,
        from,
        to,
        base_utilization,
        utilization,
        scenario: scenario.to_owned(),
        scenario_index,
        added: false,
    }
}

fn worst_flow(
    name: &str,
    base_delay: Option<Time>,
    (status, delay): (Status, f64),
    scenario: &str,
    scenario_index: usize,
) -> WorstFlow {
    let (name, scenario) = (name.to_owned(), scenario.to_owned());
    WorstFlow {
        name,
        base_delay,
        status,
        delay: delay_if_served(status, delay),
        scenario,
        scenario_index,
        added: false,
    }
}

fn delay_if_served(status: Status, seconds: f64) -> Option<Time> {
    (status == Status::Ok).then_some(Time::from_seconds(seconds))
}

/// A port's name, and those of its two routers.
pub(super) fn port_names(network: &Network, id: PortId) -> [String; 3] {
    let port = &network.ports[id];
    [port.name(), &network.routers[port.from].name, &network.routers[port.to].name].map(String::from)
}
