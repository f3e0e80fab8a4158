//! Paths as line graphs, one for each block of types on them: a vertex is a hop or a place of entry, and an arc a port pair.
//! A pass along a route is then one loop over arcs.

use std::sync::Arc;

use super::port_pairs::{Approach, JUNCTION, PairId, PortPairs};
use super::types::{LANES, Types, block_and_lane};
use crate::network::PortId;
use crate::routing::{Dag, Demands, MOST_PAIRS_AT_A_NODE, NodeIndex};

const NONE: u32 = u32::MAX;
/// A share is looked for among so many of those before it.
const SHARES_SEARCHED: usize = 16;

#[derive(Clone, Copy)]
pub(in crate::evaluate) struct Step {
    pub from: u32,
    pub to: u32,
    pub pair: PairId,
    /// The place among the graph's `shares` of the part of the traffic at its router that takes it.
    pub share: u32,
}

/// One of a route's demands.
#[derive(Clone, Copy)]
pub(in crate::evaluate) struct Entry {
    /// Its place among them times [`LANES`], plus its lane.
    position: u32,
    pub vertex: u32,
}

impl Entry {
    #[inline]
    pub fn demand(self) -> usize {
        self.position as usize / LANES
    }

    #[inline]
    pub fn lane(self) -> usize {
        self.position as usize % LANES
    }
}

#[derive(Clone)]
pub(in crate::evaluate) struct Arcs {
    /// Every step to a vertex comes before every step from it.
    pub steps: Box<[Step]>,
    pub vertex_count: usize,
    /// Most steps have one of a few.
    pub shares: Box<[f64]>,
    /// The vertices that reach the destination.
    pub exits: Box<[u32]>,
}

#[derive(Clone)]
pub(in crate::evaluate) struct LineGraph {
    pub block: usize,
    pub arcs: Arc<Arcs>,
    pub entries: Vec<Entry>,
}

/// A graph, with the steps whose port pairs have no number yet.
pub(in crate::evaluate) struct Unnumbered {
    graph: LineGraph,
    new_pairs: Vec<(u32, PortId, Approach)>,
}

impl Unnumbered {
    pub fn new_pairs(&self) -> impl Iterator<Item = (PortId, Approach)> {
        self.new_pairs.iter().map(|&(_, port, approach)| (port, approach))
    }

    /// `pairs` has the new ones.
    pub fn numbered(mut self, pairs: &PortPairs) -> LineGraph {
        for (step, port, approach) in self.new_pairs {
            Arc::make_mut(&mut self.graph.arcs).steps[step as usize].pair =
                pairs.find(port, approach).unwrap_or(JUNCTION);
        }
        self.graph
    }
}

#[derive(Default)]
pub(in crate::evaluate) struct Builder {
    /// A bit for each node that has been reached and not yet left.
    pending: Vec<u64>,
    /// By node, the last vertex that leads to it. By vertex, its port and the vertex before it at the same node.
    last_way_in: Vec<u32>,
    vertices: Vec<(Option<PortId>, u32)>,
    ways_in: Vec<u32>,
    steps: Vec<Step>,
    shares: Vec<f64>,
    /// The block, the lane, the place among the demands and the node of each flow that enters.
    entering: Vec<(u32, u32, u32, NodeIndex)>,
}

impl Builder {
    /// The graphs of some of the `demands`, given by their places and the nodes where they enter.
    pub fn graphs(
        &mut self,
        dag: &Dag,
        demands: &Demands,
        entries: impl Iterator<Item = (u32, Option<NodeIndex>)>,
        (types, pairs): (&Types, &PortPairs),
    ) -> Vec<Unnumbered> {
        let mut entering = std::mem::take(&mut self.entering);
        entering.clear();
        entering.extend(entries.filter_map(|(place, node)| {
            let (block, lane) = block_and_lane(types.of_flow[demands.list[place as usize].flow]);
            Some((block as u32, lane as u32, place, node?))
        }));
        if !entering.is_sorted_by_key(|&(block, ..)| block) {
            entering.sort_by_key(|&(block, ..)| block);
        }
        self.last_way_in.resize(self.last_way_in.len().max(dag.node_count()), NONE);
        self.pending.resize(self.last_way_in.len().div_ceil(64), 0);
        let of_block = |entering: &[(u32, u32, u32, NodeIndex)]| {
            let entry = |&(_, lane, demand, node): &(u32, u32, u32, NodeIndex)| {
                let known = Some(self.last_way_in[node as usize]).filter(|&vertex| vertex != NONE);
                Entry {
                    position: demand * LANES as u32 + lane,
                    vertex: known.unwrap_or_else(|| self.add_vertex(None, node)),
                }
            };
            let entries = entering.iter().map(entry).collect();
            self.lay_out(dag, entering[0].0 as usize, entries, pairs)
        };
        let unnumbered = entering.chunk_by(|a, b| a.0 == b.0).map(of_block).collect();
        self.entering = entering;
        unnumbered
    }

    #[inline]
    fn add_vertex(&mut self, port: Option<PortId>, head: NodeIndex) -> u32 {
        let vertex = self.vertices.len() as u32;
        self.vertices.push((port, std::mem::replace(&mut self.last_way_in[head as usize], vertex)));
        self.pending[head as usize / 64] |= 1 << (head % 64);
        vertex
    }

    #[inline]
    fn place_of(&mut self, share: f64) -> u32 {
        let known = self.shares.iter().take(SHARES_SEARCHED).position(|&known| known == share);
        known.unwrap_or_else(|| {
            self.shares.push(share);
            self.shares.len() - 1
        }) as u32
    }

    fn lay_out(&mut self, dag: &Dag, block: usize, entries: Vec<Entry>, pairs: &PortPairs) -> Unnumbered {
        let (mut new_pairs, whole) = (Vec::new(), self.place_of(1.0));
        for word in 0..dag.node_count().div_ceil(64) {
            while self.pending[word] != 0 {
                let node = 64 * word as u32 + self.pending[word].trailing_zeros();
                self.pending[word] &= self.pending[word] - 1;
                let last = std::mem::replace(&mut self.last_way_in[node as usize], NONE);
                self.ways_in.clear();
                self.ways_in.extend(std::iter::successors(Some(last), |&way| {
                    Some(self.vertices[way as usize].1).filter(|&way| way != NONE)
                }));
                let leaving = dag.leaving(node);
                if self.ways_in.len() * leaving.len() > MOST_PAIRS_AT_A_NODE
                    && self.ways_in.len().min(leaving.len()) > 1
                {
                    let junction = self.vertices.len() as u32;
                    self.vertices.push((None, NONE));
                    self.steps.extend(self.ways_in.drain(..).map(|from| Step {
                        from,
                        to: junction,
                        pair: JUNCTION,
                        share: whole,
                    }));
                    self.ways_in.push(junction);
                }
                for hop in leaving {
                    let (to, share) = (self.add_vertex(Some(hop.port), hop.head), self.place_of(hop.share));
                    for &from in &self.ways_in {
                        let approach = Approach::new(self.vertices[from as usize].0, block);
                        let pair = pairs.find(hop.port, approach).unwrap_or_else(|| {
                            new_pairs.push((self.steps.len() as u32, hop.port, approach));
                            JUNCTION
                        });
                        self.steps.push(Step { from, to, pair, share });
                    }
                }
            }
        }
        // The destination was the last node.
        let arcs = Arcs {
            steps: self.steps[..].into(),
            vertex_count: self.vertices.len(),
            shares: self.shares[..].into(),
            exits: self.ways_in[..].into(),
        };
        self.steps.clear();
        self.shares.clear();
        self.vertices.clear();
        Unnumbered { graph: LineGraph { block, arcs: Arc::new(arcs), entries }, new_pairs }
    }
}
