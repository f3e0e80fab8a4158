//! Routes. Each is a directed acyclic graph, so no path is ever enumerated.
//!
//! All flows that take shortest paths to one destination share one graph. A pinned or waypointed flow has its own.

mod checks;
mod dag;
mod paths;
mod seated;
mod shortest;
mod steered;
mod topology;

use std::sync::Arc;

use rayon::prelude::*;

pub(crate) use dag::{Dag, Hop, NodeIndex, Spreader};
pub(crate) use seated::{Seat, Seated};
pub(crate) use shortest::{Search, UNREACHABLE};
pub(crate) use topology::Topology;

use self::steered::Legs;

use crate::network::{ClassId, FlowId, IdVec, LawId, Network, PortId, RouterId};
use crate::spec::Sla;

/// Flows that share a graph, whatever the state of the links.
#[derive(Debug)]
pub(crate) struct Bundle {
    pub destination: RouterId,
    /// The classes among the flows, in order.
    pub classes: Vec<ClassId>,
    pub riders: Vec<Rider>,
    /// Has each kind of bound that any flow has.
    pub any_sla: Sla,
    pub has_calls: bool,
    has_tcp: bool,
}

/// What passes over a graph need of a flow, copied so that they read memory in order.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rider {
    pub flow: FlowId,
    pub source: RouterId,
    pub class: ClassId,
    pub size: LawId,
    pub base_rate: f64,
}

#[derive(Debug)]
pub(crate) struct Route {
    pub bundle: Arc<Bundle>,
    pub dag: Dag,
    /// For each rider the node where it enters; none if it has no route.
    pub entries: Vec<Option<NodeIndex>>,
    /// Whether a pinned path has failed, and shortest paths stand in for it.
    pub fell_back: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Routing {
    pub routes: Vec<Arc<Route>>,
    /// For each flow, its route and its place among that route's riders.
    seats: Arc<IdVec<FlowId, Seat>>,
}

impl Bundle {
    pub fn needs_p99(&self) -> bool {
        self.has_calls || self.any_sla.p99.is_some()
    }

    fn new(network: &Network, flows: &[FlowId]) -> Self {
        let destination = network.flows[flows[0]].to;
        let mut bundle = Self {
            destination,
            classes: Vec::new(),
            riders: Vec::with_capacity(flows.len()),
            any_sla: Sla::default(),
            has_calls: false,
            has_tcp: false,
        };
        for (&id, flow) in flows.iter().map(|id| (id, &network.flows[*id])) {
            if let Err(place) = bundle.classes.binary_search(&flow.class) {
                bundle.classes.insert(place, flow.class);
            }
            bundle.riders.push(Rider {
                flow: id,
                source: flow.from,
                class: flow.class,
                size: flow.size,
                base_rate: flow.base_rate,
            });
            bundle.has_tcp |= flow.tcp().is_some();
            bundle.has_calls |= network.call(flow).is_some();
            bundle.any_sla = bundle.any_sla.or(*network.sla(flow));
        }
        bundle
    }
}

impl Route {
    fn new(network: &Network, topology: &Topology, legs: &Legs, search: &mut Search, bundle: Arc<Bundle>) -> Self {
        let first = &network.flows[bundle.riders[0].flow];
        if let Some(steering) = first.steering() {
            let (dag, fell_back) = steered::route(topology, legs, first, steering);
            return Self { bundle, entries: vec![dag.as_ref().map(|_| 0)], dag: dag.unwrap_or_default(), fell_back };
        }
        let sources = bundle.riders.iter().map(|rider| rider.source);
        search.run(topology, bundle.destination, sources.clone());
        let dag = search.dag(topology, sources);
        let entries = bundle.riders.iter().map(|rider| search.node_of(rider.source)).collect();
        Self { bundle, dag, entries, fell_back: false }
    }

    /// The riders that have a route, with the node where each enters.
    pub fn routed(&self) -> impl Iterator<Item = (&Rider, NodeIndex)> {
        self.bundle.riders.iter().zip(&self.entries).filter_map(|(rider, &entry)| Some((rider, entry?)))
    }
}

impl Routing {
    /// Routes every flow: one shortest-path search for each destination and waypoint.
    pub fn new(network: &Network) -> Self {
        let mut by_destination = IdVec::<RouterId, Vec<FlowId>>::filled(Vec::new(), network.routers.len());
        let mut steered = Vec::new();
        for (id, flow) in network.flows.entries() {
            if flow.steering().is_some() { steered.push(id) } else { by_destination[flow.to].push(id) }
        }
        let shared = by_destination.iter().map(Vec::as_slice).filter(|flows| !flows.is_empty());
        let groups: Vec<&[FlowId]> = shared.chain(steered.chunks(1)).collect();
        let mut seats = IdVec::filled(Seat::default(), network.flows.len());
        for (route, flows) in (0..).zip(&groups) {
            for (rider, &flow) in (0..).zip(*flows) {
                seats[flow] = Seat { route, rider };
            }
        }
        let topology = Topology::new(network);
        let legs = Legs::new(&topology, steered.iter().map(|&id| &network.flows[id]));
        let routes = groups.par_iter().map_init(Search::default, |search, flows| {
            Arc::new(Route::new(network, &topology, &legs, search, Arc::new(Bundle::new(network, flows))))
        });
        Self { routes: routes.collect(), seats: Arc::new(seats) }
    }

    /// The routing of `network`, given that `self` is that of `before`. Routes that the change cannot touch are kept.
    pub fn updated(&self, before: &Network, network: &Network) -> Self {
        if !Arc::ptr_eq(&before.flows, &network.flows) || !Arc::ptr_eq(&before.ports, &network.ports) {
            return Self::new(network);
        }
        let cost = |network: &Network, port| {
            if network.is_up(port) { network.interface(port).metric.into() } else { u64::MAX }
        };
        let dearer: IdVec<PortId, bool> =
            network.ports.ids().map(|port| cost(network, port) > cost(before, port)).collect();
        let any_cheaper = network.ports.ids().any(|port| cost(network, port) < cost(before, port));
        if !any_cheaper && !dearer.contains(&true) {
            return self.clone();
        }
        let topology = Topology::new(network);
        // A link that got dearer matters only to the routes that use it.
        let is_touched = |route: &Route| any_cheaper || route.dag.hops().iter().any(|hop| dearer[hop.port]);
        let first_flow = |route: &Route| &network.flows[route.bundle.riders[0].flow];
        let steered = self.routes.iter().filter(|route| first_flow(route).steering().is_some() && is_touched(route));
        let legs = Legs::new(&topology, steered.map(|route| first_flow(route)));
        let routes = self.routes.par_iter().map_init(Search::default, |search, route| {
            if !is_touched(route) {
                return Arc::clone(route);
            }
            let (bundle, is_steered) = (Arc::clone(&route.bundle), first_flow(route).steering().is_some());
            Arc::new(match (!any_cheaper && !is_steered).then(|| route.dag.without(|port| dearer[port])).flatten() {
                Some(dag) => Route { bundle, dag, entries: route.entries.clone(), fell_back: false },
                None => Route::new(network, &topology, &legs, search, bundle),
            })
        });
        Self { routes: routes.collect(), seats: Arc::clone(&self.seats) }
    }

    pub fn has_tcp(&self) -> bool {
        self.routes.iter().any(|route| route.bundle.has_tcp)
    }

    pub fn seat(&self, flow: FlowId) -> Seat {
        self.seats[flow]
    }

    pub fn flow_in(&self, seat: Seat) -> FlowId {
        self.routes[seat.route as usize].bundle.riders[seat.rider as usize].flow
    }

    /// Takes a value for each rider of each route.
    pub fn seated<T>(&self, by_route: Vec<Vec<T>>) -> Seated<T> {
        Seated { by_route, seats: Arc::clone(&self.seats) }
    }

    pub fn route_of(&self, flow: FlowId) -> (&Route, Option<NodeIndex>) {
        let seat = self.seats[flow];
        let route = &self.routes[seat.route as usize];
        (route, route.entries[seat.rider as usize])
    }

    /// Every port that the flow uses, in order of travel, with the fraction of the flow on it.
    pub fn footprint(&self, flow: FlowId) -> Vec<(PortId, f64)> {
        let mut ports = Vec::new();
        if let (route, Some(entry)) = self.route_of(flow) {
            Spreader::default().spread(&route.dag, entry, |hop, fraction| {
                ports.push((hop.port, fraction));
                fraction
            });
        }
        ports
    }
}
