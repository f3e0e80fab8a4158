//! Routes. Each is a directed acyclic graph, so no path is ever enumerated.
//!
//! All flows that take shortest paths to one destination share one graph. A pinned or waypointed flow has its own.

mod checks;
mod dag;
mod demands;
mod detours;
mod dijkstra;
mod paths;
mod shortest;
mod steered;
mod topology;
mod transit;

use std::sync::{Arc, OnceLock};

pub(crate) use dag::{Dag, Hop, NodeIndex, Spreader};
pub(crate) use demands::{Demand, Demands, RoutePlace};
pub(crate) use dijkstra::Tree;
use rayon::prelude::*;
pub(crate) use shortest::{Search, UNREACHABLE, touches};
pub(crate) use topology::{MetricChange, Topology};

use self::steered::Legs;
use crate::network::{FlowId, IdVec, Network, PortId};

/// Where a route has more ways through one router than this, they are taken to mix its traffic thoroughly.
pub(crate) const MOST_PAIRS_AT_A_NODE: usize = 4096;

/// What carries the share of a pinned path that is down.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum StandIn {
    Backup,
    ShortestPaths,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Paths {
    pub dag: Dag,
    /// For each of its demands the node where it enters; none if it has no route.
    pub entries: Vec<Option<NodeIndex>>,
    pub stand_in: Option<StandIn>,
}

/// The paths of the demands that changes have moved.
#[derive(Debug)]
pub(crate) struct Detour {
    /// Their places among the route's, in order.
    pub demands: Vec<u32>,
    pub paths: Paths,
}

#[derive(Clone, Debug)]
pub(crate) struct Route {
    pub demands: Arc<Demands>,
    /// The paths of all demands when the route was last worked out whole.
    pub original: Arc<Paths>,
    pub detour: Option<Arc<Detour>>,
    /// From every router, once a change has needed them.
    distances: OnceLock<Arc<[u64]>>,
}

#[derive(Clone, Debug)]
pub(crate) struct Routing {
    pub routes: Arc<[Arc<Route>]>,
    pub topology: Topology,
    positions: Arc<IdVec<FlowId, RoutePlace>>,
}

impl Paths {
    fn new(network: &Network, topology: &Topology, legs: &Legs, search: &mut Search, demands: &Demands) -> Self {
        let first = &network.flows[demands.list[0].flow];
        if let Some(steering) = first.steering() {
            return steered::route(topology, legs, first, steering);
        }
        let sources = demands.list.iter().map(|demand| demand.source);
        search.run(topology, demands.destination, sources.clone());
        let dag = search.dag(topology, sources.clone());
        Self { dag, entries: sources.map(|source| search.node_of(source)).collect(), stand_in: None }
    }
}

impl Route {
    /// For a routing that has not been updated: the demands that have a route, with the node where each enters.
    pub fn originally_routed(&self) -> impl Iterator<Item = (&Demand, NodeIndex)> {
        self.demands.list.iter().zip(&self.original.entries).filter_map(|(demand, &entry)| Some((demand, entry?)))
    }

    /// The paths that a demand takes, and the node where it enters them.
    fn entry(&self, demand: u32) -> Option<(&Paths, NodeIndex)> {
        let moved =
            self.detour.as_ref().and_then(|detour| Some((&detour.paths, detour.demands.binary_search(&demand).ok()?)));
        let (paths, place) = moved.unwrap_or((&self.original, demand as usize));
        Some((paths, paths.entries[place]?))
    }

    /// Of a route whose demands all take the same graph, as a steered flow does.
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
        let (groups, positions) = demands::group(network);
        let known: Vec<Option<&Route>> = groups.par_iter().map(|flows| kept(flows)).collect();
        let missing = groups.iter().zip(&known).filter(|(_, known)| known.is_none());
        let legs = Legs::new(&topology, missing.map(|(flows, _)| &network.flows[flows[0]]));
        let routes = groups.par_iter().zip(known).map_init(Search::default, |search, (flows, known)| {
            let demands = Arc::new(Demands::new(network, flows));
            Arc::new(match known {
                Some(route) => Route { demands, ..route.clone() },
                None => {
                    let original = Arc::new(Paths::new(network, &topology, &legs, search, &demands));
                    Route { demands, original, detour: None, distances: OnceLock::new() }
                }
            })
        });
        Self { routes: routes.collect::<Vec<_>>().into(), topology, positions: Arc::new(positions) }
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
                (&network.flows[flows[0]], &*rerouted.routes[self.positions.get(flows[0].index())?.route as usize]);
            let old = &before.flows[flows[0]];
            let demands = route.demands.list.iter().map(|demand| (demand.flow, demand.source));
            let is_same = (old.to, old.steering(), old.backup()) == (first.to, first.steering(), first.backup())
                && demands.eq(flows.iter().map(|&flow| (flow, network.flows[flow].from)));
            is_same.then_some(route)
        };
        Self::keeping(network, rerouted.topology.clone(), same_route)
    }

    pub fn has_tcp(&self) -> bool {
        self.routes.iter().any(|route| route.demands.has_tcp)
    }

    pub fn place_of(&self, flow: FlowId) -> RoutePlace {
        self.positions[flow]
    }

    /// The paths that the flow takes, and the node where it enters them; none if it has no route.
    pub fn entry(&self, flow: FlowId) -> Option<(&Paths, NodeIndex)> {
        let position = self.positions[flow];
        self.routes[position.route as usize].entry(position.demand)
    }

    /// The flows that cross any of the chosen ports.
    pub fn flows_across(&self, is_chosen: impl Fn(PortId) -> bool) -> Vec<FlowId> {
        let may_cross =
            |route: &&Arc<Route>| route.original.dag.ports().chain(route.paths().dag.ports()).any(&is_chosen);
        let suspects = self.routes.iter().filter(may_cross).flat_map(|route| &route.demands.list);
        suspects
            .map(|demand| demand.flow)
            .filter(|&flow| self.footprint(flow).iter().any(|&(port, _)| is_chosen(port)))
            .collect()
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
