//! Tells the routers that no shortest path passes through, such as those of an access network. A search leaves them out,
//! and gives one that is a source its distance afterwards.

use std::ops::ControlFlow;

use super::dijkstra::Frontier;
use super::topology::{Edge, Graph, graph_of};
use super::{Topology, UNREACHABLE};
use crate::network::{IdVec, RouterId};

/// A router with more neighbours than this is taken to be in transit.
const MOST_NEIGHBOURS: usize = 8;

#[derive(Debug)]
pub(super) struct Transit {
    pub is_leaf: IdVec<RouterId, bool>,
    /// The edges that reach each router from one that is no leaf.
    pub reaching: Graph,
}

impl Transit {
    /// A router is a leaf if every way through it is longer than the link between its ends, or than the way through the
    /// best-connected router.
    pub fn new(topology: &Topology) -> Self {
        let routers = || (0..topology.router_count()).map(RouterId::new);
        let hub = routers().max_by_key(|&router| topology.degree(router)).unwrap_or_default();
        let to_hub = distances(topology, hub, |router| topology.reaching(router));
        let from_hub = distances(topology, hub, |router| topology.leaving(router));
        let is_leaf = |router| {
            let Some((ways_in, ways_out)) =
                neighbours(topology.reaching(router)).zip(neighbours(topology.leaving(router)))
            else {
                return false;
            };
            ways_in.iter().flat_map(|way_in| ways_out.iter().map(move |way_out| (way_in, way_out))).all(
                |(&(from, first), &(to, second))| {
                    from == to
                        || to_hub[from.index()] + from_hub[to.index()] < first + second
                        || topology.between(from, to).any(|edge| u64::from(edge.metric) < first + second)
                },
            )
        };
        let is_leaf: IdVec<RouterId, bool> = routers().map(is_leaf).collect();
        let edges = routers()
            .flat_map(|router| topology.reaching(router).map(move |(before, edge)| (router, edge.port, before)));
        Self { reaching: graph_of(edges.filter(|&(.., before)| !is_leaf[before]), is_leaf.len()), is_leaf }
    }
}

/// Each with the lowest metric to it; none if there are many.
fn neighbours(edges: impl Iterator<Item = (RouterId, Edge)>) -> Option<Vec<(RouterId, u64)>> {
    let mut neighbours: Vec<(RouterId, u64)> = Vec::new();
    for (router, edge) in edges {
        match neighbours.iter().position(|&(known, _)| known == router) {
            Some(place) => neighbours[place].1 = neighbours[place].1.min(edge.metric.into()),
            None if neighbours.len() == MOST_NEIGHBOURS => return None,
            None => neighbours.push((router, edge.metric.into())),
        }
    }
    Some(neighbours)
}

fn distances<Edges: Iterator<Item = (RouterId, Edge)>>(
    topology: &Topology,
    origin: RouterId,
    edges: impl Fn(RouterId) -> Edges,
) -> Vec<u64> {
    let (mut distance, mut frontier) = (vec![UNREACHABLE; topology.router_count()], Frontier::default());
    distance[origin.index()] = 0;
    frontier.push(origin, 0_u64);
    let lengths = |router| edges(router).map(|(other, edge)| (other, edge.port, edge.metric.into()));
    frontier.settle(&mut distance, lengths, |_, _| {}, |_| ControlFlow::Continue(()));
    distance
}
