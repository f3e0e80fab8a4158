//! The graph of one route.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::network::PortId;

/// A place in a route. One router may be at several, as when a waypoint sends a flow back.
pub(crate) type NodeIndex = u32;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Hop {
    pub tail: NodeIndex,
    pub head: NodeIndex,
    pub port: PortId,
    /// The fraction of the traffic at `tail` that takes this hop.
    pub share: f64,
}

/// Every hop leads to a higher node, and the last node is the destination.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Dag {
    /// The head and the port of each hop, sorted by tail.
    arcs: Box<[(NodeIndex, PortId)]>,
    first_hop: Box<[u32]>,
    /// Those of the hops from node 0, if they differ. Everywhere else traffic splits equally.
    first_shares: Box<[f64]>,
}

impl Dag {
    /// The `hops` are sorted by tail.
    pub(super) fn new(hops: &[Hop], node_count: usize) -> Self {
        let mut first_hop = vec![0; node_count + 1];
        for hop in hops {
            first_hop[hop.tail as usize + 1] += 1;
        }
        for node in 0..node_count {
            first_hop[node + 1] += first_hop[node];
        }
        let first = &hops[..first_hop.get(1).map_or(0, |&end| end as usize)];
        let are_equal = first.iter().all(|hop| hop.share == 1.0 / first.len() as f64);
        Self {
            arcs: hops.iter().map(|hop| (hop.head, hop.port)).collect(),
            first_shares: first.iter().filter(|_| !are_equal).map(|hop| hop.share).collect(),
            first_hop: first_hop.into(),
        }
    }

    pub fn node_count(&self) -> usize {
        self.first_hop.len().saturating_sub(1)
    }

    /// Sorted by tail.
    pub fn hops(&self) -> impl DoubleEndedIterator<Item = Hop> {
        (0..self.node_count() as NodeIndex).flat_map(|node| self.leaving(node))
    }

    pub fn ports(&self) -> impl Iterator<Item = PortId> {
        self.arcs.iter().map(|&(_, port)| port)
    }

    /// The hops that leave `tail`; none at the destination.
    #[inline]
    pub fn leaving(&self, tail: NodeIndex) -> impl ExactSizeIterator<Item = Hop> + DoubleEndedIterator {
        let arcs = &self.arcs[self.first_hop[tail as usize] as usize..self.first_hop[tail as usize + 1] as usize];
        let (equal, shares) = (1.0 / arcs.len() as f64, if tail == 0 { &self.first_shares[..] } else { &[] });
        arcs.iter().enumerate().map(move |(place, &(head, port))| Hop {
            tail,
            head,
            port,
            share: shares.get(place).copied().unwrap_or(equal),
        })
    }

    /// For each node, the least and the most propagation delay on its paths to the destination.
    pub fn propagation_ranges(&self, propagation: impl Fn(PortId) -> f64) -> Vec<(f64, f64)> {
        let mut ranges = vec![(f64::INFINITY, 0.0_f64); self.node_count()];
        if let Some(destination) = ranges.last_mut() {
            destination.0 = 0.0;
        }
        for hop in self.hops().rev() {
            let ((least, most), own) = (ranges[hop.head as usize], propagation(hop.port));
            let range = &mut ranges[hop.tail as usize];
            *range = (range.0.min(least + own), range.1.max(most + own));
        }
        ranges
    }
}

/// Follows one flow through a graph, in time that depends only on the part that it reaches.
#[derive(Default)]
pub(crate) struct Spreader {
    arrived: Vec<Option<f64>>,
    waiting: BinaryHeap<Reverse<NodeIndex>>,
}

impl Spreader {
    /// What can be reached from `entry`, as a graph of its own.
    pub(super) fn part_from(&mut self, dag: &Dag, entry: NodeIndex) -> Dag {
        let mut hops = Vec::new();
        self.spread(dag, entry, |hop, fraction| {
            hops.push(*hop);
            fraction
        });
        let mut nodes: Vec<NodeIndex> =
            hops.iter().map(|hop| hop.tail).chain([dag.node_count() as NodeIndex - 1]).collect();
        nodes.dedup();
        let place = |node| nodes.partition_point(|&earlier| earlier < node) as NodeIndex;
        Dag::new(
            &Vec::from_iter(hops.iter().map(|hop| Hop { tail: place(hop.tail), head: place(hop.head), ..*hop })),
            nodes.len(),
        )
    }

    /// Calls `cross` with each hop and the fraction of the flow that enters it; `cross` returns the fraction that
    /// leaves it.
    pub fn spread(&mut self, dag: &Dag, entry: NodeIndex, mut cross: impl FnMut(&Hop, f64) -> f64) {
        self.arrived.resize(self.arrived.len().max(dag.node_count()), None);
        self.arrived[entry as usize] = Some(1.0);
        self.waiting.push(Reverse(entry));
        while let Some(Reverse(node)) = self.waiting.pop() {
            let here = self.arrived[node as usize].take().unwrap_or_default();
            for hop in dag.leaving(node) {
                let next = &mut self.arrived[hop.head as usize];
                if next.is_none() {
                    self.waiting.push(Reverse(hop.head));
                }
                *next.get_or_insert(0.0) += cross(&hop, here * hop.share);
            }
        }
    }
}
