//! Each route as line graphs, one for each block of types on it: a vertex is a hop or a place of entry, and an arc a turn.
//! A pass along a route is then one loop over arcs.

use std::sync::Arc;

use rayon::prelude::*;

use super::tcp::Standings;
use super::turns::{JUNCTION, Turn, TurnId, Turns};
use super::types::{Types, block_and_lane};
use crate::network::{Network, PortId};
use crate::routing::{NodeIndex, Route, Routing};

/// Where a route has more ways through one router than this, they are taken to mix its traffic thoroughly.
const MOST_TURNS_AT_A_NODE: usize = 4096;
/// Routes are laid out in rounds of this many, so that later ones find most of their turns numbered.
const ROUND: usize = 32;
const NONE: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub(super) struct Step {
    pub from: u32,
    pub to: u32,
    pub turn: TurnId,
}

/// One of a route's riders.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub rider: u32,
    pub vertex: u32,
    pub lane: u32,
}

pub(super) struct LineGraph {
    pub block: usize,
    /// Every step to a vertex comes before every step from it.
    pub steps: Vec<Step>,
    /// By vertex, the part of the traffic at its router that takes it.
    pub shares: Vec<f64>,
    pub entries: Vec<Entry>,
    /// The vertices that reach the destination.
    pub exits: Vec<u32>,
}

/// The line graphs of a routing, with the types and turns that they refer to.
#[derive(Clone)]
pub(super) struct Layout {
    pub types: Arc<Types>,
    pub turns: Arc<Turns>,
    /// By route.
    pub graphs: Vec<Arc<[LineGraph]>>,
    pub standings: Standings,
}

impl Layout {
    pub fn new(network: &Network, routing: &Routing) -> Self {
        Self::keeping(Arc::new(Types::new(network)), Arc::default(), routing, |_| None)
    }

    /// The layout of a variation, given the network and the routing of this one.
    pub fn updated(&self, before: (&Network, &Routing), network: &Network, routing: &Routing) -> Self {
        let has_same_flows = Arc::ptr_eq(&before.0.flows, &network.flows);
        let types = if has_same_flows { Arc::clone(&self.types) } else { Arc::new(Types::new(network)) };
        let kept = |index: usize| {
            let is_same = has_same_flows && Arc::ptr_eq(&before.1.routes[index], &routing.routes[index]);
            is_same.then(|| Arc::clone(&self.graphs[index]))
        };
        Self::keeping(types, Arc::clone(&self.turns), routing, kept)
    }

    fn keeping(
        types: Arc<Types>,
        mut turns: Arc<Turns>,
        routing: &Routing,
        kept: impl Fn(usize) -> Option<Arc<[LineGraph]>>,
    ) -> Self {
        let mut graphs: Vec<_> = (0..routing.routes.len()).map(kept).collect();
        let missing: Vec<usize> = (0..graphs.len()).filter(|&index| graphs[index].is_none()).collect();
        let mut rest = &missing[..];
        while !rest.is_empty() {
            let round;
            (round, rest) = rest.split_at(ROUND.max((missing.len() - rest.len()) / 4).min(rest.len()));
            let built: Vec<_> = round
                .par_iter()
                .map_init(Builder::default, |builder, &index| builder.graphs(&routing.routes[index], &types, &turns))
                .collect();
            for (&index, built) in round.iter().zip(built) {
                let numbered = |(mut graph, new_turns): (LineGraph, Vec<(usize, Turn)>)| {
                    new_turns
                        .into_iter()
                        .for_each(|(step, turn)| graph.steps[step].turn = Arc::make_mut(&mut turns).add(turn));
                    graph
                };
                graphs[index] = Some(built.into_iter().map(numbered).collect());
            }
        }
        if !turns.is_sorted() {
            Arc::make_mut(&mut turns).sort();
        }
        Self { types, turns, graphs: graphs.into_iter().flatten().collect(), standings: Standings::default() }
    }
}

#[derive(Default)]
struct Builder {
    /// A bit for each node that has been reached and not yet left.
    pending: Vec<u64>,
    /// By node, the last vertex that leads to it. By vertex, its port and the vertex before it at the same node.
    last_way_in: Vec<u32>,
    vertices: Vec<(Option<PortId>, u32)>,
    ways_in: Vec<u32>,
    steps: Vec<Step>,
    shares: Vec<f64>,
}

impl Builder {
    /// Each graph with the steps whose turns have no number yet.
    fn graphs(&mut self, route: &Route, types: &Types, turns: &Turns) -> Vec<(LineGraph, Vec<(usize, Turn)>)> {
        let riders = (0..).zip(&route.bundle.riders).zip(&route.entries);
        let mut riders: Vec<_> = riders
            .filter_map(|((index, rider), entry)| Some((block_and_lane(types.of_flow[rider.flow]), index, (*entry)?)))
            .collect();
        riders.sort_by_key(|&((block, _), ..)| block);
        self.last_way_in.resize(self.last_way_in.len().max(route.dag.node_count()), NONE);
        self.pending.resize(self.last_way_in.len().div_ceil(64), 0);
        let of_block = |riders: &[((usize, usize), u32, NodeIndex)]| {
            let entry = |&((_, lane), rider, node): &((usize, usize), u32, NodeIndex)| {
                let vertex = if self.last_way_in[node as usize] == NONE {
                    self.add_vertex(None, node, 1.0)
                } else {
                    self.last_way_in[node as usize]
                };
                Entry { rider, vertex, lane: lane as u32 }
            };
            let entries = riders.iter().map(entry).collect();
            self.graph(route, riders[0].0.0, entries, turns)
        };
        riders.chunk_by(|a, b| a.0.0 == b.0.0).map(of_block).collect()
    }

    #[inline]
    fn add_vertex(&mut self, port: Option<PortId>, head: NodeIndex, share: f64) -> u32 {
        let vertex = self.vertices.len() as u32;
        self.vertices.push((port, std::mem::replace(&mut self.last_way_in[head as usize], vertex)));
        self.shares.push(share);
        self.pending[head as usize / 64] |= 1 << (head % 64);
        vertex
    }

    fn graph(
        &mut self,
        route: &Route,
        block: usize,
        entries: Vec<Entry>,
        turns: &Turns,
    ) -> (LineGraph, Vec<(usize, Turn)>) {
        let (dag, mut new_turns) = (&route.dag, Vec::new());
        for word in 0..dag.node_count().div_ceil(64) {
            while self.pending[word] != 0 {
                let node = 64 * word as u32 + self.pending[word].trailing_zeros();
                self.pending[word] &= self.pending[word] - 1;
                let last = std::mem::replace(&mut self.last_way_in[node as usize], NONE);
                self.ways_in.clear();
                self.ways_in.extend(std::iter::successors(Some(last), |&way| {
                    Some(self.vertices[way as usize].1).filter(|&way| way != NONE)
                }));
                let leaving = &dag.hops()[dag.leaving(node)];
                if self.ways_in.len() * leaving.len() > MOST_TURNS_AT_A_NODE
                    && self.ways_in.len().min(leaving.len()) > 1
                {
                    let junction = self.vertices.len() as u32;
                    self.vertices.push((None, NONE));
                    self.shares.push(1.0);
                    self.steps.extend(self.ways_in.drain(..).map(|from| Step { from, to: junction, turn: JUNCTION }));
                    self.ways_in.push(junction);
                }
                for hop in leaving {
                    let to = self.add_vertex(Some(hop.port), hop.head, hop.share);
                    for &from in &self.ways_in {
                        let turn = Turn { port: hop.port, input: self.vertices[from as usize].0, block: block as u32 };
                        let id = turns.find(&turn).unwrap_or_else(|| {
                            new_turns.push((self.steps.len(), turn));
                            JUNCTION
                        });
                        self.steps.push(Step { from, to, turn: id });
                    }
                }
            }
        }
        // The destination was the last node.
        let graph = LineGraph {
            block,
            steps: self.steps.clone(),
            shares: self.shares.clone(),
            entries,
            exits: self.ways_in.clone(),
        };
        self.steps.clear();
        self.shares.clear();
        self.vertices.clear();
        (graph, new_turns)
    }
}
