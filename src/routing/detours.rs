//! Routes after metrics change or links fail. A route keeps its graph, and the few demands that move get a small one.

use std::sync::{Arc, OnceLock};

use rayon::prelude::*;

use super::steered::Legs;
use super::{Detour, MOST_PAIRS_AT_A_NODE, MetricChange, Paths, Route, Routing, Search, Topology, touches};
use crate::network::{IdVec, Network, PortId};

/// Destinations times routers up to which all distances are kept. Beyond it, a route that is touched is searched again.
const MOST_DISTANCES: usize = 1 << 23;
/// With more changes than this, and than this part of the ports, nearly every flow moves.
const MANY_CHANGES: (usize, f64) = (16, 0.05);

impl Routing {
    /// The same flows on the new `topology`; none where routing them afresh is less work.
    pub(super) fn with_detours(&self, network: &Network, topology: Topology, changes: &[MetricChange]) -> Option<Self> {
        if changes.is_empty() {
            return Some(self.clone());
        } else if changes.len() > MANY_CHANGES.0.max((MANY_CHANGES.1 * network.ports.len() as f64) as usize) {
            return None;
        }
        let destinations = self.routes.iter().filter(|route| !route.demands.is_steered).count();
        // A router that mixes its traffic does so for all demands of a route together.
        let can_mend = destinations * topology.router_count() <= MOST_DISTANCES
            && topology.most_port_pairs() <= MOST_PAIRS_AT_A_NODE;
        // Distances that are kept must follow every change.
        if !can_mend && self.routes.iter().any(|route| route.distances.get().is_some()) {
            return None;
        }
        let mut is_changed = IdVec::<PortId, bool>::filled(false, network.ports.len());
        changes.iter().for_each(|change| is_changed[change.port] = true);
        let any_cheaper = changes.iter().any(MetricChange::is_cheaper);
        // A link that got dearer matters only to the routes that use it.
        let may_move = |route: &Route| any_cheaper || route.paths().dag.ports().any(|port| is_changed[port]);
        let steered = self.routes.iter().filter(|route| route.demands.is_steered && may_move(route));
        let legs = Legs::new(&topology, steered.map(|route| &network.flows[route.demands.list[0].flow]));
        let routes = self.routes.par_iter().map_init(Search::default, |search, route| {
            let moved = if can_mend && !route.demands.is_steered {
                route.mended(network, [&self.topology, &topology], changes, search)
            } else {
                let paths = may_move(route).then(|| Paths::new(network, &topology, &legs, search, &route.demands));
                paths.filter(|paths| paths != route.paths()).map(|paths| route.moved_whole(paths))
            };
            moved.map_or_else(|| Arc::clone(route), Arc::new)
        });
        Some(Self { routes: routes.collect::<Vec<_>>().into(), topology, positions: Arc::clone(&self.positions) })
    }

    /// The part of the flows that are on detours.
    pub fn moved_part(&self) -> f64 {
        let moved: usize = self.routes.iter().flat_map(|route| &route.detour).map(|detour| detour.demands.len()).sum();
        moved as f64 / self.positions.len().max(1) as f64
    }
}

impl Route {
    fn moved_whole(&self, paths: Paths) -> Self {
        let demands = (0..self.demands.list.len() as u32).collect();
        Self { detour: (paths != *self.original).then(|| Arc::new(Detour { demands, paths })), ..self.clone() }
    }

    /// None if the changes do not touch it.
    fn mended(
        &self,
        network: &Network,
        [before, after]: [&Topology; 2],
        changes: &[MetricChange],
        search: &mut Search,
    ) -> Option<Self> {
        let distances = self.distances.get_or_init(|| {
            search.run(before, self.demands.destination, network.routers.ids());
            search.distances().into()
        });
        if !changes.iter().any(|change| touches(change, distances)) {
            return None;
        }
        search.mend(after, distances, changes);
        let mut route = Self { distances: OnceLock::from(Arc::from(search.distances())), ..self.clone() };
        let mut demands: Vec<u32> = (0..)
            .zip(&self.demands.list)
            .filter(|(_, demand)| search.has_moved(demand.source))
            .map(|(place, _)| place)
            .collect();
        if demands.is_empty() {
            return Some(route);
        }
        if let Some(earlier) = &self.detour {
            demands.extend(&earlier.demands);
            demands.sort_unstable();
            demands.dedup();
        }
        let sources = demands.iter().map(|&place| self.demands.list[place as usize].source);
        let dag = search.mended_dag(after, sources.clone());
        let paths = Paths { dag, entries: sources.map(|source| search.node_of(source)).collect(), stand_in: None };
        route.detour = Some(Arc::new(Detour { demands, paths }));
        Some(route)
    }
}
