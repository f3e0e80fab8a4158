//! The network flattened for the event loop. All replications share it.

use super::sources::Sources;
use super::tcp::Plan;
use super::variates::Variate;
use crate::error::{Result, ensure};
use crate::network::{ClassId, FlowId, IdVec, LawId, Network, PortId};
use crate::routing::Routing;

/// The node of a packet that has no link left to cross.
pub(super) const DELIVERED: u32 = u32::MAX;

pub(super) struct Layout {
    /// The ports that carry traffic, each once for each of its lines. The loop knows a line by its place here.
    pub ports: Vec<PortId>,
    pub demand: IdVec<PortId, f64>,
    /// For each node of each route, where its branches start.
    pub first_branch: Vec<u32>,
    pub branches: Vec<Branch>,
    pub flows: IdVec<FlowId, FlowLayout>,
    pub sizes: IdVec<LawId, Variate>,
    pub sources: Sources,
    pub tcp: Vec<Plan>,
    /// The percentiles of flows' delays that get intervals.
    pub levels: std::sync::Arc<[f64]>,
    /// The most propagation delay on any path.
    pub longest_path: f64,
}

#[derive(Clone, Copy)]
pub(super) struct Branch {
    pub port: u32,
    pub head: u32,
    /// The share of this branch and of those before it at the same node.
    pub cumulative_share: f64,
}

#[derive(Clone, Copy)]
pub(super) struct FlowLayout {
    pub entry: u32,
    pub class: ClassId,
    pub size: LawId,
    /// The least propagation delay on its paths. Delays are recorded less this, to keep their digits.
    pub floor: f64,
}

impl Layout {
    /// Without any sources yet.
    pub fn new(network: &Network, routing: &Routing) -> Result<Self> {
        let flow = |flow: &crate::network::Flow| FlowLayout {
            entry: DELIVERED,
            class: flow.class,
            size: flow.size,
            floor: 0.0,
        };
        let mut layout = Self {
            ports: Vec::new(),
            demand: IdVec::filled(0.0, network.ports.len()),
            first_branch: Vec::new(),
            branches: Vec::new(),
            flows: network.flows.iter().map(flow).collect(),
            sizes: network.size_laws.iter().map(|law| Variate::of_sizes(&law.shape)).collect(),
            sources: Sources::default(),
            tcp: Vec::new(),
            levels: Default::default(),
            longest_path: 0.0,
        };
        let mut places = IdVec::filled(None, network.ports.len());
        routing.routes.iter().for_each(|route| layout.add_route(network, route, &mut places));
        ensure!(layout.branches.len().max(layout.first_branch.len()) < DELIVERED as usize, "the routes are too large to simulate"; "use `eval`");
        Ok(layout)
    }

    /// Each port that carries traffic, with the places of its lines.
    pub fn lines(&self) -> impl Iterator<Item = (PortId, std::ops::Range<usize>)> {
        self.ports.chunk_by(|a, b| a == b).scan(0, |end, lines| {
            *end += lines.len();
            Some((lines[0], *end - lines.len()..*end))
        })
    }

    pub fn is_silent(&self) -> bool {
        self.sources.list.is_empty() && self.tcp.is_empty()
    }

    fn add_route(&mut self, network: &Network, route: &crate::routing::Route, places: &mut IdVec<PortId, Option<u32>>) {
        let (dag, offset) = (&route.original.dag, self.first_branch.len() as u32);
        let [mut bits, mut packets] = [(); 2].map(|()| vec![0.0; dag.node_count()]);
        for (demand, entry) in route.originally_routed() {
            bits[entry as usize] += network.rate(&network.flows[demand.flow]);
            packets[entry as usize] += network.packet_rate(&network.flows[demand.flow]);
        }
        for node in 0..dag.node_count() as u32 {
            self.first_branch.push(self.branches.len() as u32);
            let mut cumulative_share = 0.0;
            for hop in dag.leaving(node) {
                let lines = network.interface(hop.port).members;
                let first = *places[hop.port].get_or_insert_with(|| {
                    self.ports.extend(std::iter::repeat_n(hop.port, lines as usize));
                    self.ports.len() as u32 - lines
                });
                let head = if hop.head as usize + 1 == dag.node_count() { DELIVERED } else { offset + hop.head };
                for port in first..first + lines {
                    cumulative_share += hop.share / f64::from(lines);
                    self.branches.push(Branch { port, head, cumulative_share });
                }
                let (routed, count) = (bits[node as usize] * hop.share, packets[node as usize] * hop.share);
                self.demand[hop.port] += routed + count * network.interface(hop.port).overhead;
                bits[hop.head as usize] += routed;
                packets[hop.head as usize] += count;
            }
            if let Some(last) = self.branches.last_mut() {
                last.cumulative_share = 1.0;
            }
        }
        let spans = dag.propagation_ranges(|port| network.interface(port).propagation);
        for (demand, entry) in route.originally_routed() {
            let (least, most) = spans[entry as usize];
            (self.flows[demand.flow].entry, self.flows[demand.flow].floor) = (offset + entry, least);
            self.longest_path = self.longest_path.max(most);
        }
    }
}
