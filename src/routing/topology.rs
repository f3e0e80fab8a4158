//! The links that are up, as a graph.

use petgraph::csr::Csr;

use crate::network::{IdVec, Network, Port, PortId, RouterId};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Edge {
    pub port: PortId,
    pub metric: u32,
}

/// An edge leads from a router to a port and holds the router at that port's other end, because petgraph's compact
/// graph has no parallel edges.
type Graph = Csr<(), RouterId>;

#[derive(Clone)]
pub(crate) struct Topology {
    forward: Graph,
    backward: Graph,
    /// The same without the edges from stubs, which no path passes through.
    transit: Graph,
    /// By router, its one neighbour if it is a stub.
    anchors: IdVec<RouterId, Option<RouterId>>,
    /// Every edge, in the order of its ends.
    by_ends: Vec<(RouterId, RouterId, PortId)>,
    metrics: IdVec<PortId, u32>,
}

impl Topology {
    pub fn new(network: &Network) -> Self {
        let up = || network.ports.entries().filter(|&(id, _)| network.is_up(id));
        let mut by_ends: Vec<_> = up().map(|(id, port)| (port.from, port.to, id)).collect();
        by_ends.sort_unstable();
        let (mut anchors, mut has_several) =
            (IdVec::filled(None, network.routers.len()), vec![false; network.routers.len()]);
        for (router, neighbour) in by_ends.iter().flat_map(|&(from, to, _)| [(from, to), (to, from)]) {
            has_several[router.index()] |= anchors[router].is_some_and(|known| known != neighbour);
            anchors[router] = Some(neighbour).filter(|_| !has_several[router.index()]);
        }
        let graph = |ends: &dyn Fn(&Port) -> Option<(RouterId, RouterId)>| {
            let mut edges: Vec<_> =
                up().filter_map(|(id, port)| ends(port).map(|(near, far)| (near.0, id.0, far))).collect();
            edges.sort_unstable();
            let mut graph = Csr::from_sorted_edges(&edges).expect("the edges are sorted and distinct");
            (graph.node_count()..network.routers.len()).for_each(|_| _ = graph.add_node(()));
            graph
        };
        Self {
            forward: graph(&|port| Some((port.from, port.to))),
            backward: graph(&|port| Some((port.to, port.from))),
            transit: graph(&|port| anchors[port.from].is_none().then_some((port.to, port.from))),
            anchors,
            by_ends,
            metrics: network.interfaces.iter().map(|interface| interface.metric).collect(),
        }
    }

    pub fn set_metric(&mut self, port: PortId, metric: u32) {
        self.metrics[port] = metric;
    }

    pub fn router_count(&self) -> usize {
        self.anchors.len()
    }

    pub fn anchor(&self, router: RouterId) -> Option<RouterId> {
        self.anchors[router]
    }

    /// The edges that leave `router`, each with the router where it ends.
    pub fn leaving(&self, router: RouterId) -> impl ExactSizeIterator<Item = (RouterId, Edge)> {
        self.edges(&self.forward, router)
    }

    /// The edges that reach `router`, each with the router where it starts.
    pub fn reaching(&self, router: RouterId) -> impl Iterator<Item = (RouterId, Edge)> {
        self.edges(&self.backward, router)
    }

    /// Those of them that start at no stub.
    pub fn reaching_in_transit(&self, router: RouterId) -> impl Iterator<Item = (RouterId, Edge)> {
        self.edges(&self.transit, router)
    }

    pub fn between(&self, from: RouterId, to: RouterId) -> impl Iterator<Item = Edge> + Clone {
        let rest = &self.by_ends[self.by_ends.partition_point(|&(tail, head, _)| (tail, head) < (from, to))..];
        let parallel = rest.iter().take_while(move |&&(tail, head, _)| (tail, head) == (from, to));
        parallel.map(|&(.., port)| Edge { port, metric: self.metrics[port] })
    }

    #[inline]
    fn edges(&self, graph: &Graph, router: RouterId) -> impl ExactSizeIterator<Item = (RouterId, Edge)> {
        let ports = graph.neighbors_slice(router.0).iter().map(|&port| PortId(port));
        graph.edges_slice(router.0).iter().copied().zip(ports.map(|port| Edge { port, metric: self.metrics[port] }))
    }
}
