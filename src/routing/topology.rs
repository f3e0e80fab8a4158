//! The links as a graph, with a metric for each that is up.

use std::sync::{Arc, OnceLock};

use petgraph::csr::Csr;

use super::transit::Transit;
use crate::network::{IdVec, Network, Port, PortId, RouterId};

/// The metric of a port that is down, which no other has.
const DOWN: u32 = 0;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Edge {
    pub port: PortId,
    pub metric: u32,
}

/// A port whose metric differs from what it was. It has none while it is down.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MetricChange {
    pub port: PortId,
    pub from: RouterId,
    pub to: RouterId,
    pub old: Option<u32>,
    pub new: Option<u32>,
}

impl MetricChange {
    pub fn is_cheaper(&self) -> bool {
        self.new.is_some_and(|new| self.old.is_none_or(|old| new < old))
    }
}

/// An edge leads from a router to a port and holds the router at that port's other end, because petgraph's compact
/// graph has no parallel edges.
pub(super) type Graph = Csr<(), RouterId>;

/// Of edges given by the router that they are listed under, their port, and their other router.
pub(super) fn graph_of(edges: impl Iterator<Item = (RouterId, PortId, RouterId)>, routers: usize) -> Graph {
    let mut edges: Vec<_> = edges.map(|(near, port, far)| (near.0, port.0, far)).collect();
    edges.sort_unstable();
    let mut graph: Graph = Csr::from_sorted_edges(&edges).expect("the edges are sorted and distinct");
    (graph.node_count()..routers).for_each(|_| _ = graph.add_node(()));
    graph
}

/// What no failure and no metric changes.
#[derive(Debug)]
struct Wiring {
    forward: Graph,
    backward: Graph,
    routers: usize,
    /// Every edge, in the order of its ends.
    by_ends: Vec<(RouterId, RouterId, PortId)>,
    most_port_pairs: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct Topology {
    wiring: Arc<Wiring>,
    metrics: IdVec<PortId, u32>,
    /// Found when a search first needs it.
    transit: OnceLock<Arc<Transit>>,
}

fn metrics_of(network: &Network) -> IdVec<PortId, u32> {
    network
        .interfaces
        .entries()
        .map(|(port, interface)| if network.is_up(port) { interface.metric } else { DOWN })
        .collect()
}

impl Topology {
    pub fn new(network: &Network) -> Self {
        let mut by_ends: Vec<_> = network.ports.entries().map(|(id, port)| (port.from, port.to, id)).collect();
        by_ends.sort_unstable();
        let routers = network.routers.len();
        let forward = graph_of(by_ends.iter().map(|&(from, to, port)| (from, port, to)), routers);
        let backward = graph_of(by_ends.iter().map(|&(from, to, port)| (to, port, from)), routers);
        let turns = |router: RouterId| (backward.out_degree(router.0) + 1) * forward.out_degree(router.0);
        let most_port_pairs = network.routers.ids().map(turns).max().unwrap_or(0);
        let wiring = Wiring { forward, backward, routers, by_ends, most_port_pairs };
        Self { wiring: Arc::new(wiring), metrics: metrics_of(network), transit: OnceLock::new() }
    }

    /// The topology of a network with the same ports, and how it differs from this one.
    pub fn updated(&self, network: &Network) -> (Self, Vec<MetricChange>) {
        let updated = Self { wiring: Arc::clone(&self.wiring), metrics: metrics_of(network), transit: OnceLock::new() };
        let changed = self.metrics.ids().filter(|&port| self.metrics[port] != updated.metrics[port]);
        let changes = changed.map(|port| updated.change_from(self, network, port)).collect();
        (updated, changes)
    }

    pub fn change_from(&self, before: &Self, network: &Network, port: PortId) -> MetricChange {
        let Port { from, to, .. } = network.ports[port];
        MetricChange { port, from, to, old: before.metric(port), new: self.metric(port) }
    }

    /// None while the port is down.
    pub fn metric(&self, port: PortId) -> Option<u32> {
        Some(self.metrics[port]).filter(|&metric| metric != DOWN)
    }

    /// A port that is down stays so.
    pub fn set_metric(&mut self, port: PortId, metric: u32) {
        self.metrics[port] = self.metric(port).map_or(DOWN, |_| metric);
        self.transit.take();
    }

    pub fn router_count(&self) -> usize {
        self.wiring.routers
    }

    /// The most pairs of a way in and a way out that any router has.
    pub fn most_port_pairs(&self) -> usize {
        self.wiring.most_port_pairs
    }

    pub(super) fn transit(&self) -> &Transit {
        self.transit.get_or_init(|| Arc::new(Transit::new(self)))
    }

    /// The ports that leave `router`, up or down.
    pub fn degree(&self, router: RouterId) -> usize {
        self.wiring.forward.out_degree(router.0)
    }

    /// The edges that leave `router`, each with the router where it ends.
    #[inline]
    pub fn leaving(&self, router: RouterId) -> impl Iterator<Item = (RouterId, Edge)> {
        self.edges(&self.wiring.forward, router)
    }

    /// The edges that reach `router`, each with the router where it starts.
    #[inline]
    pub fn reaching(&self, router: RouterId) -> impl Iterator<Item = (RouterId, Edge)> {
        self.edges(&self.wiring.backward, router)
    }

    pub fn between(&self, from: RouterId, to: RouterId) -> impl Iterator<Item = Edge> + Clone {
        let by_ends = &self.wiring.by_ends;
        let rest = &by_ends[by_ends.partition_point(|&(tail, head, _)| (tail, head) < (from, to))..];
        let parallel = rest.iter().take_while(move |&&(tail, head, _)| (tail, head) == (from, to));
        parallel.filter_map(|&(.., port)| Some(Edge { port, metric: self.metric(port)? }))
    }

    #[inline]
    pub(super) fn edges(&self, graph: &Graph, router: RouterId) -> impl Iterator<Item = (RouterId, Edge)> {
        let ports = graph.neighbors_slice(router.0).iter().map(|&port| PortId(port));
        let edges = graph
            .edges_slice(router.0)
            .iter()
            .copied()
            .zip(ports.map(|port| Edge { port, metric: self.metrics[port] }));
        edges.filter(|(_, edge)| edge.metric != DOWN)
    }
}
