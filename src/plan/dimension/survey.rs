//! Every state with the largest choice on every link: what each link must carry, and which bounds are out of reach.

use std::collections::{BTreeMap, HashSet};
use std::sync::Mutex;

use super::check::missed_bounds;
use super::choices::Choice;
use super::watch::{Held, Watch};
use super::{Problem, UnmeetableSla};
use crate::network::{FlowId, GroupId, IdVec, Network, PortId, TokenBucket};
use crate::plan::states::{has_slas, share_queues_if};
use crate::solve::Solved;
use crate::text::{count, list_some};
use crate::workers::locked;
use crate::{Progress, Result, SlaBound, Status};

/// Flows times states up to which every state is kept solved, so that it need not be routed again.
const KEPT_FLOWS: usize = 2_000_000;

/// The highest demands on a link. Routes do not depend on capacities, so neither do these.
#[derive(Clone, Default)]
pub(super) struct Demands {
    intact: f64,
    failed: f64,
    /// By the scenarios that change the link itself, and its port.
    changed: BTreeMap<(usize, PortId), f64>,
}

impl Demands {
    pub fn is_idle(&self) -> bool {
        self.intact == 0.0 && self.failed == 0.0 && self.changed.values().all(|&demand| demand == 0.0)
    }
}

pub(super) struct Survey {
    /// The unchanged network with the largest choices.
    pub largest: Solved,
    pub demands: IdVec<GroupId, Demands>,
    pub held: Vec<Held>,
    pub unmeetable: Vec<UnmeetableSla>,
    pub warnings: Vec<String>,
}

impl Survey {
    pub fn new(problem: &Problem, before: &Solved, largest: &Network, progress: &Progress) -> Result<Self> {
        let Problem { network, states, links, .. } = problem;
        let (all, has_slas) = (states.all()?, has_slas(network));
        let (keeps, near) =
            (all.len() * network.evaluation_work() <= KEPT_FLOWS, before.vary(largest.in_busiest_period()));
        let is_held_back = |flow: FlowId| network.flows[flow].is_bulk() && before.flows()[flow].status == Status::Ok;
        let held_back: HashSet<&str> =
            network.flows.ids().filter(|&flow| is_held_back(flow)).map(|flow| &*network.flows[flow].name).collect();
        let demands = Mutex::new(IdVec::<GroupId, Demands>::filled(Demands::default(), links.len()));
        let prepare = share_queues_if(has_slas);
        let surveyed = states.map((largest, &near), &all, progress, prepare, |state, (), solved| {
            let (scenario, flows) = (states.scenario(state.scenario), &solved.network().flows);
            let (changed, is_failure) = (scenario.changed_links(network), scenario.is_failure(network));
            for (port, &link) in links.of_port.entries() {
                let demands = &mut locked(&demands)[link];
                let peak = match is_failure {
                    _ if changed.contains(&network.ports[port].link) => {
                        demands.changed.entry((state.scenario, port)).or_default()
                    }
                    true => &mut demands.failed,
                    false => &mut demands.intact,
                };
                *peak = peak.max(solved.demand(port));
            }
            // With all links equal, bulk TCP fills the first on its way, which need not be the one that has the buffer.
            let is_out_of_place = |flow: FlowId| {
                solved.flows()[flow].status == Status::Overloaded && held_back.contains(&*flows[flow].name)
            };
            let missed: Vec<_> = if has_slas {
                missed_bounds(solved).filter(|&(flow, _)| !is_out_of_place(flow)).collect()
            } else {
                Vec::new()
            };
            // A failed router's own flows are past help, and would bury the bounds that matter.
            let others = missed.iter().filter(|&&(flow, _)| !scenario.is_own_flow(&flows[flow]));
            let reasons: Vec<_> = others
                .map(|&(flow, bound)| (flow, bound, flows[flow].name.clone(), why_unmeetable(solved, flow, bound)))
                .collect();
            let is_cut_off = |(id, flow)| solved.routing().entry(id).is_none() && !scenario.is_own_flow(flow);
            let cut_off = flows.entries().filter(|&flow| is_cut_off(flow)).count();
            (
                Held {
                    state,
                    kept: (keeps && has_slas).then(|| solved.clone()),
                    excused: missed.into_iter().collect(),
                    acquitted: HashSet::new(),
                    watch: Watch::Nothing,
                },
                reasons,
                cut_off,
            )
        })?;
        let (mut unmeetable, mut cutting, mut held) = (BTreeMap::new(), indexmap::IndexSet::new(), Vec::new());
        let cut_off_already = surveyed[0].2;
        for (state, reasons, cut_off) in surveyed {
            let (scenario, period) = states.names(state.state);
            for (flow, bound, name, reason) in reasons {
                let first = || UnmeetableSla {
                    flow: name.to_string(),
                    bound,
                    scenario: scenario.clone(),
                    period: period.clone(),
                    reason: reason.into(),
                };
                unmeetable.entry((flow, name.clone(), bound)).or_insert_with(first);
            }
            cutting.extend((cut_off > cut_off_already).then_some(scenario));
            held.push(state);
        }
        let unmeetable: Vec<UnmeetableSla> = unmeetable.into_values().collect();
        let mut warnings = Vec::new();
        if !cutting.is_empty() {
            warnings.push(format!(
                "no capacity helps the flows that are cut off by {}: {}",
                count(cutting.len(), "failure"),
                list_some(cutting, 3)
            ));
        }
        let demands = std::mem::take(&mut *locked(&demands));
        Ok(Self { largest: near, demands, held, unmeetable, warnings })
    }

    /// Whether the link keeps to the ceilings with this choice, and its policers still pass its packets.
    pub fn allows(&self, problem: &Problem, link: GroupId, choice: &Choice) -> bool {
        let (network, demands, ceilings) = (problem.network, &self.demands[link], problem.ceilings);
        let has_room = |(&(scenario, port), &demand): (&(usize, PortId), &f64)| {
            let (scenario, id) = (problem.states.scenario(scenario), network.ports[port].link);
            let side = usize::from(port != network.links[id].forward);
            let ports = [network.links[id].forward, network.links[id].backward.unwrap_or(port)];
            let with = |choice: &Choice| {
                scenario.settings_of(network, id, ports.map(|port| choice.on(*network.interface(port))))[side]
            };
            let (ours, faster) = (with(choice), with(&Choice { line_capacity: 2.0 * choice.line_capacity, ..*choice }));
            // A bundle that is down carries nothing, and a capacity that the scenario sets is not ours to choose.
            !ours.has_enough_members() || ours == faster || demand <= ours.capacity() * ceilings.of(&scenario, network)
        };
        demands.intact <= choice.capacity() * ceilings.intact
            && demands.failed <= choice.capacity() * ceilings.failed
            && demands.changed.iter().all(has_room)
            && (!problem.has_policers || problem.links.ports(link).all(|port| self.keeps_policers_open(port, choice)))
    }

    /// Their bursts may be times.
    fn keeps_policers_open(&self, port: PortId, choice: &Choice) -> bool {
        let (load, profile) = (self.largest.link_load(port), self.largest.network().profile_of(port));
        load.classes.iter().all(|class| {
            let Some(policer) = profile.classes[class.class].policer else { return true };
            let burst = TokenBucket::of_policer(policer, choice.line_capacity).burst;
            load.traffic_of(class).iter().all(|traffic| traffic.sizes.largest_or_mean() <= burst)
        })
    }
}

fn why_unmeetable(solved: &Solved, flow: FlowId, bound: SlaBound) -> &'static str {
    let (network, figures) = (solved.network(), &solved.flows()[flow]);
    let propagation = network.propagation(&solved.routing().footprint(flow));
    let limit = figures
        .against(network.sla(&network.flows[flow]))
        .find(|&(other, ..)| other == bound)
        .map_or(0.0, |(_, limit, _)| limit);
    let hops = solved.hops(flow);
    let is_shaped = hops.iter().any(|hop| network.interface(hop.port).shaper.is_some());
    let is_policed =
        hops.iter().any(|hop| hop.loss > 1e-4 && network.policer(hop.port, network.flows[flow].class).is_some());
    match (figures.status, bound) {
        (Status::Unrouted, _) => "it has no route",
        (Status::Overloaded, _) if network.flows[flow].is_bulk() => "no `buffer` or `window` holds it back",
        (Status::Overloaded, _) => "the largest module is overloaded",
        (_, SlaBound::Delay | SlaBound::P99) if propagation >= limit => "propagation alone takes longer",
        (_, SlaBound::P99 | SlaBound::Jitter) => {
            "its paths differ too much in length, or the largest module is too slow"
        }
        _ if is_policed => "a policer drops its packets",
        (_, SlaBound::Transfer) => "the round trips of its slow start take longer, or the largest module is too slow",
        (_, SlaBound::Throughput) if !network.flows[flow].is_bulk() => "it offers less",
        (_, SlaBound::Throughput) => "its windows, or the largest module, allow no more",
        (_, SlaBound::Mos) => "its codec and its delay allow no more",
        _ if is_shaped => "the largest module, or the line under a shaper, is too slow",
        _ => "the largest module is too slow",
    }
}
