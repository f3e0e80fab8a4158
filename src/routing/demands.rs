//! Flows that share a route, whatever the state of the links.

use crate::network::{ClassId, FlowId, IdVec, LawId, Network, RouterId};
use crate::spec::Sla;

/// Those that take shortest paths to one destination, or one that is steered.
#[derive(Debug, PartialEq)]
pub(crate) struct Demands {
    pub destination: RouterId,
    /// The classes among the flows, in order.
    pub classes: Vec<ClassId>,
    pub list: Vec<Demand>,
    /// Has each kind of bound that any flow has.
    pub any_sla: Sla,
    /// Whether any flow has an SLA other than its class's.
    pub has_own_slas: bool,
    pub has_calls: bool,
    pub has_tcp: bool,
    pub is_steered: bool,
}

/// What passes over a graph need of a flow, copied so that they read memory in order.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Demand {
    pub flow: FlowId,
    pub source: RouterId,
    pub class: ClassId,
    pub size: LawId,
    pub base_rate: f64,
}

/// A flow's route, and its place among that route's demands.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RoutePlace {
    pub route: u32,
    pub demand: u32,
}

impl Demands {
    pub(super) fn new(network: &Network, flows: &[FlowId]) -> Self {
        let first = &network.flows[flows[0]];
        let mut demands = Self {
            destination: first.to,
            classes: Vec::new(),
            list: Vec::with_capacity(flows.len()),
            any_sla: Sla::default(),
            has_own_slas: false,
            has_calls: false,
            has_tcp: false,
            is_steered: first.steering().is_some(),
        };
        for (&id, flow) in flows.iter().map(|id| (id, &network.flows[*id])) {
            let is_new = demands
                .classes
                .binary_search(&flow.class)
                .map_err(|place| demands.classes.insert(place, flow.class))
                .is_err();
            demands.list.push(Demand {
                flow: id,
                source: flow.from,
                class: flow.class,
                size: flow.size,
                base_rate: flow.base_rate,
            });
            if is_new || flow.overrides.is_some() {
                demands.has_tcp |= flow.tcp().is_some();
                demands.has_calls |= network.call(flow).or(network.classes[flow.class].call).is_some();
                demands.has_own_slas |= flow.overrides.as_ref().is_some_and(|overrides| overrides.sla.is_some());
                demands.any_sla = demands.any_sla.or(*network.sla(flow)).or(network.classes[flow.class].sla);
            }
        }
        demands
    }

    pub fn needs_p99(&self) -> bool {
        self.has_calls || self.any_sla.p99.is_some()
    }

    pub fn sla<'a>(&self, network: &'a Network, demand: &Demand) -> &'a Sla {
        if self.has_own_slas { network.sla(&network.flows[demand.flow]) } else { &network.classes[demand.class].sla }
    }
}

/// The flows of each route, and the position of each flow.
pub(super) fn group(network: &Network) -> (Vec<Vec<FlowId>>, IdVec<FlowId, RoutePlace>) {
    let mut groups = vec![Vec::new(); network.routers.len()];
    for (id, flow) in network.flows.entries() {
        if flow.steering().is_some() { groups.push(vec![id]) } else { groups[flow.to.index()].push(id) }
    }
    groups.retain(|flows| !flows.is_empty());
    let mut positions = IdVec::filled(RoutePlace::default(), network.flows.len());
    for (route, flows) in (0..).zip(&groups) {
        (0..).zip(flows).for_each(|(demand, &flow)| positions[flow] = RoutePlace { route, demand });
    }
    (groups, positions)
}
