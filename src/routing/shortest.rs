//! Shortest paths to one destination, with every equal-cost next hop.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use petgraph::csr::Csr;

use super::{Dag, Hop, NodeIndex};
use crate::network::{IdVec, Network, Port, PortId, RouterId};

/// Far enough below the largest value that a metric can be added to it.
pub(crate) const UNREACHABLE: u64 = u64::MAX / 2;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Edge {
    pub port: PortId,
    pub metric: u32,
}

/// The links that are up, as a graph and its reverse. An edge leads from a router to a port and holds the router at
/// that port's other end, because petgraph's compact graph has no parallel edges.
#[derive(Clone)]
pub(crate) struct Topology {
    forward: Csr<(), RouterId>,
    backward: Csr<(), RouterId>,
    metrics: IdVec<PortId, u32>,
    router_count: usize,
}

impl Topology {
    pub fn new(network: &Network) -> Self {
        let graph = |ends: fn(&Port) -> (RouterId, RouterId)| {
            let up = network.ports.entries().filter(|&(id, _)| network.is_up(id));
            let mut edges: Vec<_> = up.map(|(id, port)| (ends(port).0.0, id.0, ends(port).1)).collect();
            edges.sort_unstable();
            let mut graph = Csr::from_sorted_edges(&edges).expect("the edges are sorted and distinct");
            (graph.node_count()..network.routers.len()).for_each(|_| _ = graph.add_node(()));
            graph
        };
        Self {
            forward: graph(|port| (port.from, port.to)),
            backward: graph(|port| (port.to, port.from)),
            metrics: network.ports.iter().map(|port| network.links[port.link].metric).collect(),
            router_count: network.routers.len(),
        }
    }

    pub fn set_metric(&mut self, port: PortId, metric: u32) {
        self.metrics[port] = metric;
    }

    pub fn router_count(&self) -> usize {
        self.router_count
    }

    /// The edges that leave `router`, each with the router where it ends.
    pub fn leaving(&self, router: RouterId) -> impl Iterator<Item = (RouterId, Edge)> {
        self.edges(&self.forward, router)
    }

    /// The edges that reach `router`, each with the router where it starts.
    pub fn reaching(&self, router: RouterId) -> impl Iterator<Item = (RouterId, Edge)> {
        self.edges(&self.backward, router)
    }

    #[inline]
    fn edges(&self, graph: &Csr<(), RouterId>, router: RouterId) -> impl Iterator<Item = (RouterId, Edge)> {
        let ports = graph.neighbors_slice(router.0).iter().map(|&port| PortId(port));
        graph.edges_slice(router.0).iter().copied().zip(ports.map(|port| Edge { port, metric: self.metrics[port] }))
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
                // The head holds a router until that router's node is numbered.
                hops.push(Hop { tail: node_count, head: next.0, port: edge.port, share: 1.0 });
                // Taking a hop back is faster than a branch that cannot be predicted.
                let is_longer = self.distance[next.index()] + u64::from(edge.metric) != distance;
                hops.truncate(hops.len() - usize::from(is_longer));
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

    /// Where `router` is in the last graph.
    pub fn node_of(&self, router: RouterId) -> Option<NodeIndex> {
        self.node[router.index()]
    }
}
