//! Shortest paths to one destination, with every equal-cost next hop.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use petgraph::adj::List;
use petgraph::data::DataMapMut;
use petgraph::visit::{EdgeRef, IntoEdges};

use super::{Dag, Hop, NodeIndex};
use crate::network::{Network, PortId, RouterId};

/// Far enough below the largest value that a metric can be added to it.
pub(crate) const UNREACHABLE: u64 = u64::MAX / 2;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Edge {
    pub port: PortId,
    pub metric: u32,
}

/// The links that are up, as a graph and its reverse.
#[derive(Clone)]
pub(crate) struct Topology {
    forward: List<Edge>,
    backward: List<Edge>,
}

impl Topology {
    pub fn new(network: &Network) -> Self {
        let mut topology = Self { forward: List::new(), backward: List::new() };
        for _ in network.routers.ids() {
            topology.forward.add_node();
            topology.backward.add_node();
        }
        for (id, port) in network.ports.entries().filter(|&(id, _)| network.is_up(id)) {
            let edge = Edge { port: id, metric: network.links[port.link].metric };
            topology.forward.add_edge(port.from.0, port.to.0, edge);
            topology.backward.add_edge(port.to.0, port.from.0, edge);
        }
        topology
    }

    pub fn set_metric(&mut self, network: &Network, port: PortId, metric: u32) {
        let ends = &network.ports[port];
        for (graph, router) in [(&mut self.forward, ends.from), (&mut self.backward, ends.to)] {
            let found = graph.edges(router.0).find(|edge| edge.weight().port == port).map(|edge| edge.id());
            if let Some(edge) = found.and_then(|id| graph.edge_weight_mut(id)) {
                edge.metric = metric;
            }
        }
    }

    pub fn router_count(&self) -> usize {
        petgraph::visit::NodeCount::node_count(&self.forward)
    }

    /// The edges that leave `router`, each with the router where it ends.
    pub fn leaving(&self, router: RouterId) -> impl Iterator<Item = (RouterId, Edge)> {
        self.forward.edges(router.0).map(|edge| (RouterId(edge.target()), *edge.weight()))
    }

    /// The edges that reach `router`, each with the router where it starts.
    pub fn reaching(&self, router: RouterId) -> impl Iterator<Item = (RouterId, Edge)> {
        self.backward.edges(router.0).map(|edge| (RouterId(edge.target()), *edge.weight()))
    }
}

/// Dijkstra's search backwards from a destination. Unlike petgraph's, it keeps its buffers between runs and gives the
/// order in which routers were settled.
#[derive(Default)]
pub(crate) struct Search {
    distance: Vec<u64>,
    /// The routers that reach the destination, nearest first.
    settled: Vec<RouterId>,
    heap: BinaryHeap<Reverse<u128>>,
    node: Vec<Option<NodeIndex>>,
}

impl Search {
    /// O(E log V).
    pub fn run(&mut self, topology: &Topology, destination: RouterId) {
        self.distance.clear();
        self.distance.resize(topology.router_count(), UNREACHABLE);
        self.settled.clear();
        self.distance[destination.index()] = 0;
        self.heap.push(Reverse(destination.0.into()));
        while let Some(Reverse(key)) = self.heap.pop() {
            // One integer compares faster than a pair.
            let (distance, router) = ((key >> 32) as u64, RouterId(key as u32));
            if distance > self.distance[router.index()] {
                continue;
            }
            self.settled.push(router);
            for (before, edge) in topology.reaching(router) {
                let through = distance + u64::from(edge.metric);
                if through < self.distance[before.index()] {
                    self.distance[before.index()] = through;
                    self.heap.push(Reverse(u128::from(through) << 32 | u128::from(before.0)));
                }
            }
        }
    }

    /// By router, from the last run.
    pub fn distances(&self) -> &[u64] {
        &self.distance
    }

    /// The shortest paths of the last run from `sources`, split equally at every router.
    pub fn dag(&mut self, topology: &Topology, sources: impl Iterator<Item = RouterId>) -> Dag {
        self.node.clear();
        self.node.resize(self.distance.len(), None);
        for source in sources.filter(|source| self.distance[source.index()] != UNREACHABLE) {
            self.node[source.index()] = Some(0);
        }
        let (mut hops, mut node_count) = (Vec::with_capacity(self.settled.len().min(512) * 2), 0);
        for &router in self.settled.iter().rev() {
            let Some(node) = &mut self.node[router.index()] else { continue };
            *node = node_count;
            let (first, distance) = (hops.len(), self.distance[router.index()]);
            for (next, edge) in topology.leaving(router) {
                if self.distance[next.index()] + u64::from(edge.metric) == distance {
                    self.node[next.index()] = Some(0);
                    // The head holds a router until that router's node is numbered.
                    hops.push(Hop { tail: node_count, head: next.0, port: edge.port, share: 1.0 });
                }
            }
            let share = 1.0 / (hops.len() - first) as f64;
            hops[first..].iter_mut().for_each(|hop| hop.share = share);
            node_count += 1;
        }
        for hop in &mut hops {
            hop.head = self.node[hop.head as usize].unwrap_or_default();
        }
        hops.shrink_to_fit();
        Dag::new(hops, node_count as usize)
    }

    /// Where `router` is in the last graph.
    pub fn node_of(&self, router: RouterId) -> Option<NodeIndex> {
        self.node[router.index()]
    }
}
