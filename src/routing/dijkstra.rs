//! Dijkstra's search, backwards from a destination. Unlike petgraph's, it can start from distances that are partly
//! known, and keeps its buffer between runs.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::{Add, ControlFlow};

use super::Topology;
use crate::network::{Network, PortId, RouterId};

/// A length from 0 up.
pub(super) trait Length: Copy + PartialOrd + Add<Output = Self> {
    /// An integer that orders as the length does.
    fn key(self) -> u64;
}

impl Length for u64 {
    fn key(self) -> u64 {
        self
    }
}

impl Length for f64 {
    fn key(self) -> u64 {
        self.to_bits()
    }
}

/// The routers that have been reached and not yet settled. One integer compares faster than a pair.
#[derive(Default)]
pub(super) struct Frontier(BinaryHeap<Reverse<u128>>);

impl Frontier {
    #[inline]
    pub fn push(&mut self, router: RouterId, distance: impl Length) {
        self.0.push(Reverse(u128::from(distance.key()) << 32 | u128::from(router.0)));
    }

    /// Settles routers, the nearest first, until `settled` ends it. `reached` hears of each shorter way that is found.
    #[inline]
    pub fn settle<L: Length, Edges: Iterator<Item = (RouterId, PortId, L)>>(
        &mut self,
        distance: &mut [L],
        reaching: impl Fn(RouterId) -> Edges,
        mut reached: impl FnMut(RouterId, PortId),
        mut settled: impl FnMut(RouterId) -> ControlFlow<()>,
    ) {
        while let Some(Reverse(key)) = self.0.pop() {
            let router = RouterId(key as u32);
            let here = distance[router.index()];
            if (key >> 32) as u64 > here.key() {
                continue;
            } else if settled(router).is_break() {
                return self.0.clear();
            }
            for (before, port, length) in reaching(router) {
                if here + length < distance[before.index()] {
                    distance[before.index()] = here + length;
                    reached(before, port);
                    self.push(before, here + length);
                }
            }
        }
    }
}

/// One shortest path from every router to a destination, by lengths that are any real numbers from 0 up.
pub(crate) struct Tree {
    pub distance: Vec<f64>,
    next: Vec<Option<PortId>>,
}

impl Tree {
    pub fn new(topology: &Topology, destination: RouterId, length: impl Fn(PortId) -> f64) -> Self {
        let (mut distance, mut next) =
            (vec![f64::INFINITY; topology.router_count()], vec![None; topology.router_count()]);
        let mut frontier = Frontier::default();
        distance[destination.index()] = 0.0;
        frontier.push(destination, 0.0);
        frontier.settle(
            &mut distance,
            |router| topology.reaching(router).map(|(before, edge)| (before, edge.port, length(edge.port))),
            |router, port| next[router.index()] = Some(port),
            |_| ControlFlow::Continue(()),
        );
        Self { distance, next }
    }

    pub fn path(&self, network: &Network, from: RouterId) -> Option<Vec<PortId>> {
        let first = self.next[from.index()]?;
        Some(std::iter::successors(Some(first), |&port| self.next[network.ports[port].to.index()]).collect())
    }
}
