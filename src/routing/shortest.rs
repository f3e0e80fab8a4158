//! Shortest paths to one destination, with every equal-cost next hop.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{Dag, Hop, NodeIndex, Topology};
use crate::network::RouterId;

/// Far enough below the largest value that a metric can be added to it.
pub(crate) const UNREACHABLE: u64 = u64::MAX / 2;

/// Dijkstra's search backwards from a destination. Unlike petgraph's, it keeps its buffers between runs, gives the
/// order in which routers were settled, and costs only what it visits.
#[derive(Default)]
pub(crate) struct Search {
    distance: Vec<u64>,
    /// The routers whose entries the last run changed.
    visited: Vec<RouterId>,
    /// Each comes after the routers that its paths lead through.
    settled: Vec<RouterId>,
    heap: BinaryHeap<Reverse<u128>>,
    is_wanted: Vec<bool>,
    node: Vec<Option<NodeIndex>>,
}

impl Search {
    /// Finds the distances of `sources`, and of the routers on their paths. It stops at the furthest source.
    pub fn run(&mut self, topology: &Topology, destination: RouterId, sources: impl Iterator<Item = RouterId> + Clone) {
        self.reset(topology.router_count());
        let gateway = |source| topology.anchor(source).filter(|_| source != destination).unwrap_or(source);
        let mut missing = 0;
        for router in sources.clone().map(gateway) {
            missing += usize::from(!std::mem::replace(&mut self.is_wanted[router.index()], true));
            self.visited.push(router);
        }
        self.reach(destination, 0);
        while let Some(Reverse(key)) = self.heap.pop() {
            // One integer compares faster than a pair.
            let (distance, router) = ((key >> 32) as u64, RouterId(key as u32));
            if distance > self.distance[router.index()] {
                continue;
            }
            self.settled.push(router);
            missing -= usize::from(self.is_wanted[router.index()]);
            if missing == 0 {
                break;
            }
            for (before, edge) in topology.reaching_in_transit(router) {
                if distance + u64::from(edge.metric) < self.distance[before.index()] {
                    self.reach(before, distance + u64::from(edge.metric));
                }
            }
        }
        for stub in sources.filter(|&source| gateway(source) != source) {
            let through =
                topology.leaving(stub).map(|(next, edge)| self.distance[next.index()] + u64::from(edge.metric));
            if let Some(distance) = through.min().filter(|&distance| distance < self.distance[stub.index()]) {
                self.distance[stub.index()] = distance;
                self.visited.push(stub);
                self.settled.push(stub);
            }
        }
    }

    fn reset(&mut self, routers: usize) {
        for router in self.visited.drain(..).map(RouterId::index) {
            (self.distance[router], self.is_wanted[router], self.node[router]) = (UNREACHABLE, false, None);
        }
        self.distance.resize(routers, UNREACHABLE);
        self.is_wanted.resize(routers, false);
        self.node.resize(routers, None);
        self.settled.clear();
        self.heap.clear();
    }

    #[inline]
    fn reach(&mut self, router: RouterId, distance: u64) {
        self.distance[router.index()] = distance;
        self.visited.push(router);
        self.heap.push(Reverse(u128::from(distance) << 32 | u128::from(router.0)));
    }

    /// By router, from the last run.
    pub fn distances(&self) -> &[u64] {
        &self.distance
    }

    /// The shortest paths from some of the last run's sources, split equally at every router.
    pub fn dag(&mut self, topology: &Topology, sources: impl Iterator<Item = RouterId>) -> Dag {
        /// A look-up of the edges between two routers costs about as much as a look at this many edges.
        const LOOK_UP_COST: usize = 16;
        for source in sources.filter(|source| self.distance[source.index()] != UNREACHABLE) {
            self.node[source.index()] = Some(0);
        }
        let (mut hops, mut node_count) = (Vec::with_capacity(self.settled.len().min(512) * 2), 0);
        for (place, &router) in self.settled.iter().enumerate().rev() {
            let Some(node) = &mut self.node[router.index()] else { continue };
            *node = node_count;
            let (first, distance) = (hops.len(), self.distance[router.index()]);
            let consider = |(next, edge): (RouterId, super::topology::Edge)| {
                // The head holds a router until that router's node is numbered.
                hops.push(Hop { tail: node_count, head: next.0, port: edge.port, share: 1.0 });
                // Taking a hop back is faster than a branch that cannot be predicted.
                let is_longer = self.distance[next.index()] + u64::from(edge.metric) != distance;
                hops.truncate(hops.len() - usize::from(is_longer));
            };
            if topology.leaving(router).len() <= LOOK_UP_COST * (place + 1) {
                topology.leaving(router).for_each(consider);
            } else {
                let nearer = self.settled[..place].iter();
                nearer
                    .flat_map(|&next| topology.between(router, next).map(move |edge| (next, edge)))
                    .for_each(consider);
                hops[first..].sort_unstable_by_key(|hop| hop.port);
            }
            let share = 1.0 / (hops.len() - first) as f64;
            for hop in &mut hops[first..] {
                hop.share = share;
                self.node[hop.head as usize] = Some(0);
            }
            node_count += 1;
        }
        for hop in &mut hops {
            hop.head = self.node[hop.head as usize].unwrap_or_default();
        }
        hops.shrink_to_fit();
        Dag::new(hops, node_count as usize)
    }

    /// Where `router` is in the last run's graph.
    pub fn node_of(&self, router: RouterId) -> Option<NodeIndex> {
        self.node[router.index()]
    }
}
