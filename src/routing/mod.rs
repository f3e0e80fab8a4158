//! Routes. Each is a directed acyclic graph, so no path is ever enumerated.
//!
//! All flows that take shortest paths to one destination share one graph. A pinned or waypointed flow has its own.

mod checks;
mod dag;
mod detours;
mod dijkstra;
mod paths;
mod riders;
mod shortest;
mod steered;
mod topology;
mod transit;

use std::sync::{Arc, OnceLock};

pub(crate) use dag::{Dag, Hop, NodeIndex, Spreader};
pub(crate) use dijkstra::Tree;
use rayon::prelude::*;
pub(crate) use riders::{Rider, Riders, Seat};
pub(crate) use shortest::{Search, UNREACHABLE, touches};
pub(crate) use topology::{MetricChange, Topology};

use self::steered::Legs;
use crate::network::{FlowId, IdVec, Network, PortId};

/// Where a route has more ways through one router than this, they are taken to mix its traffic thoroughly.
pub(crate) const MOST_TURNS_AT_A_NODE: usize = 4096;

/// What carries the share of a pinned path that is down.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum StandIn {
    Backup,
    ShortestPaths,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Paths {
    pub dag: Dag,
    /// For each of its riders the node where it enters; none if it has no route.
    pub entries: Vec<Option<NodeIndex>>,
    pub stand_in: Option<StandIn>,
}

/// The paths of the riders that changes have moved.
#[derive(Debug)]
pub(crate) struct Detour {
    /// Their places among the route's, in order.
    pub riders: Vec<u32>,
    pub paths: Paths,
}

#[derive(Clone, Debug)]
pub(crate) struct Route {
    pub riders: Arc<Riders>,
    /// The paths of all riders when the route was last worked out whole.
    pub original: Arc<Paths>,
    pub detour: Option<Arc<Detour>>,
    /// From every router, once a change has needed them.
    distances: OnceLock<Arc<[u64]>>,
}

#[derive(Clone, Debug)]
pub(crate) struct Routing {
    pub routes: Arc<[Arc<Route>]>,
    pub topology: Topology,
    seats: Arc<IdVec<FlowId, Seat>>,
}

impl Paths {
    fn new(network: &Network, topology: &Topology, legs: &Legs, search: &mut Search, riders: &Riders) -> Self {
        let first = &network.flows[riders.list[0].flow];
        if let Some(steering) = first.steering() {
            return steered::route(topology, legs, first, steering);
        }
        let sources = riders.list.iter().map(|rider| rider.source);
        search.run(topology, riders.destination, sources.clone());
        let dag = search.dag(topology, sources.clone());
        Self { dag, entries: sources.map(|source| search.node_of(source)).collect(), stand_in: None }
    }
}

impl Route {
    /// For a routing that has not been updated: the riders that have a route, with the node where each enters.
    pub fn originally_routed(&self) -> impl Iterator<Item = (&Rider, NodeIndex)> {
        self.riders.list.iter().zip(&self.original.entries).filter_map(|(rider, &entry)| Some((rider, entry?)))
    }

    /// The paths that a rider takes, and the node where it enters them.
    fn entry(&self, rider: u32) -> Option<(&Paths, NodeIndex)> {
        let moved =
            self.detour.as_ref().and_then(|detour| Some((&detour.paths, detour.riders.binary_search(&rider).ok()?)));
        let (paths, place) = moved.unwrap_or((&self.original, rider as usize));
        Some((paths, paths.entries[place]?))
    }

    /// Of a route whose riders all take the same graph, as a steered flow does.
    pub fn paths(&self) -> &Paths {
        self.detour.as_ref().map_or(&self.original, |detour| &detour.paths)
    }
}

impl Routing {
    /// Routes every flow: one shortest-path search for each destination and waypoint.
    pub fn new(network: &Network) -> Self {
        Self::keeping(network, Topology::new(network), |_| None)
    }

    /// `kept` may know the route of a group of flows.
    fn keeping<'a>(
        network: &Network,
        topology: Topology,
        kept: impl Fn(&[FlowId]) -> Option<&'a Route> + Sync,
    ) -> Self {
        let (groups, seats) = riders::group(network);
        let known: Vec<Option<&Route>> = groups.par_iter().map(|flows| kept(flows)).collect();
        let missing = groups.iter().zip(&known).filter(|(_, known)| known.is_none());
        let legs = Legs::new(&topology, missing.map(|(flows, _)| &network.flows[flows[0]]));
        let routes = groups.par_iter().zip(known).map_init(Search::default, |search, (flows, known)| {
            let riders = Arc::new(Riders::new(network, flows));
            Arc::new(match known {
                Some(route) => Route { riders, ..route.clone() },
                None => {
                    let original = Arc::new(Paths::new(network, &topology, &legs, search, &riders));
                    Route { riders, original, detour: None, distances: OnceLock::new() }
                }
            })
        });
        Self { routes: routes.collect::<Vec<_>>().into(), topology, seats: Arc::new(seats) }
    }

    /// The routing of `network`, given that `self` is that of `before`. Paths that the change cannot touch are kept.
    pub fn updated(&self, before: &Network, network: &Network) -> Self {
        if !Arc::ptr_eq(&before.ports, &network.ports) && before.ports != network.ports {
            return Self::new(network);
        }
        let (topology, changes) = self.topology.updated(network);
        let Some(rerouted) = self.with_detours(before, topology, &changes) else { return Self::new(network) };
        if Arc::ptr_eq(&before.flows, &network.flows) {
            return rerouted;
        }
        let same_route = |flows: &[FlowId]| {
            let (first, route) =
                (&network.flows[flows[0]], &*rerouted.routes[self.seats.get(flows[0].index())?.route as usize]);
            let old = &before.flows[flows[0]];
            let riders = route.riders.list.iter().map(|rider| (rider.flow, rider.source));
            let is_same = (old.to, old.steering(), old.backup()) == (first.to, first.steering(), first.backup())
                && riders.eq(flows.iter().map(|&flow| (flow, network.flows[flow].from)));
            is_same.then_some(route)
        };
        Self::keeping(network, rerouted.topology.clone(), same_route)
    }

    pub fn has_tcp(&self) -> bool {
        self.routes.iter().any(|route| route.riders.has_tcp)
    }

    pub fn seat(&self, flow: FlowId) -> Seat {
        self.seats[flow]
    }

    /// The paths that the flow takes, and the node where it enters them; none if it has no route.
    pub fn entry(&self, flow: FlowId) -> Option<(&Paths, NodeIndex)> {
        let seat = self.seats[flow];
        self.routes[seat.route as usize].entry(seat.rider)
    }

    /// Every port that the flow uses, in order of travel, with the fraction of the flow on it.
    pub fn footprint(&self, flow: FlowId) -> Vec<(PortId, f64)> {
        let mut ports = Vec::new();
        if let Some((paths, entry)) = self.entry(flow) {
            Spreader::default().spread(&paths.dag, entry, |hop, fraction| {
                ports.push((hop.port, fraction));
                fraction
            });
        }
        ports
    }
}
