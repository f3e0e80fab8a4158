//! Shortest paths to one destination, with every equal-cost next hop.

use std::ops::ControlFlow;

use super::dijkstra::Frontier;
use super::{Dag, Hop, MetricChange, NodeIndex, Topology};
use crate::network::RouterId;

/// Far enough below the largest value that a metric can be added to it.
pub(crate) const UNREACHABLE: u64 = u64::MAX / 2;

/// The distances to one destination by IGP metrics. It keeps its buffers between runs, and costs only what it visits.
#[derive(Default)]
pub(crate) struct Search {
    distance: Vec<u64>,
    /// The routers whose entries the last run changed; none if it changed all.
    visited: Option<Vec<RouterId>>,
    /// Each comes after the routers that its paths lead through.
    settled: Vec<RouterId>,
    frontier: Frontier,
    /// The sources in a run; after [`Search::mend`], the routers whose paths may have changed.
    is_marked: Vec<bool>,
    marked: Vec<RouterId>,
    node: Vec<Option<NodeIndex>>,
    hops: Vec<Hop>,
}

/// Whether a change can touch the shortest paths that have these distances.
pub(crate) fn touches(change: &MetricChange, distance: &[u64]) -> bool {
    let least = change.old.into_iter().chain(change.new).min();
    least.is_some_and(|least| distance[change.to.index()] + u64::from(least) <= distance[change.from.index()])
}

impl Search {
    /// Finds the distances of `sources`, and of the routers on their paths. It stops at the furthest source.
    pub fn run(&mut self, topology: &Topology, destination: RouterId, sources: impl Iterator<Item = RouterId> + Clone) {
        let mut visited = self.reset(topology.router_count());
        let (transit, mut missing) = (topology.transit(), 0);
        let is_left_out = |router: RouterId| transit.is_leaf[router] && router != destination;
        let mut want = |router: RouterId| {
            missing += usize::from(!std::mem::replace(&mut self.is_marked[router.index()], true));
            visited.push(router);
        };
        want(destination);
        for source in sources.clone() {
            match is_left_out(source) {
                true => {
                    topology.leaving(source).filter(|&(next, _)| !is_left_out(next)).for_each(|(next, _)| want(next))
                }
                false => want(source),
            }
        }
        self.distance[destination.index()] = 0;
        self.frontier.push(destination, 0_u64);
        self.frontier.settle(
            &mut self.distance,
            |router| {
                topology.edges(&transit.reaching, router).map(|(before, edge)| (before, edge.port, edge.metric.into()))
            },
            |router, _| visited.push(router),
            |router| {
                self.settled.push(router);
                missing -= usize::from(self.is_marked[router.index()]);
                if missing == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            },
        );
        for leaf in sources.filter(|&source| is_left_out(source)) {
            if self.shorten(topology, leaf) {
                visited.push(leaf);
                self.settled.push(leaf);
            }
        }
        self.visited = Some(visited);
    }

    /// Takes all `distances` as they were before the `changes`, and works out again only those that the changes touch
    /// (Ramalingam and Reps, 1996).
    pub fn mend(&mut self, topology: &Topology, distances: &[u64], changes: &[MetricChange]) {
        self.visited = None;
        self.reset_marks(distances.len());
        distances.clone_into(&mut self.distance);
        let was_used = |change: &&MetricChange| {
            change
                .old
                .is_some_and(|old| distances[change.to.index()] + u64::from(old) == distances[change.from.index()])
        };
        changes.iter().filter(was_used).for_each(|change| self.mark(change.from));
        self.mark_upstream(topology);
        self.marked.iter().for_each(|router| self.distance[router.index()] = UNREACHABLE);
        let opened = changes.iter().filter(|change| change.is_cheaper());
        opened.clone().filter(|change| touches(change, distances)).for_each(|change| self.mark(change.from));
        for place in 0..self.marked.len() {
            let router = self.marked[place];
            if self.shorten(topology, router) {
                self.frontier.push(router, self.distance[router.index()]);
            }
        }
        let Self { distance, frontier, is_marked, marked, .. } = self;
        frontier.settle(
            distance,
            |router| topology.reaching(router).map(|(before, edge)| (before, edge.port, edge.metric.into())),
            |router, _| marked.extend((!std::mem::replace(&mut is_marked[router.index()], true)).then_some(router)),
            |_| ControlFlow::Continue(()),
        );
        if opened.count() > 0 {
            self.mark_upstream(topology);
        }
    }

    /// After [`Search::mend`]: whether the router's paths may have changed.
    pub fn has_moved(&self, router: RouterId) -> bool {
        self.is_marked[router.index()]
    }

    /// After [`Search::mend`]: [`Search::dag`] for any sources.
    pub fn mended_dag(&mut self, topology: &Topology, sources: impl Iterator<Item = RouterId> + Clone) -> Dag {
        self.reset_marks(self.distance.len());
        for source in sources.clone() {
            if self.distance[source.index()] != UNREACHABLE {
                self.mark(source);
            }
        }
        let mut place = 0;
        while let Some(&router) = self.marked.get(place) {
            for (next, edge) in topology.leaving(router) {
                if self.distance[next.index()] + u64::from(edge.metric) == self.distance[router.index()] {
                    self.mark(next);
                }
            }
            place += 1;
        }
        self.settled.clone_from(&self.marked);
        self.settled.sort_unstable_by_key(|&router| (self.distance[router.index()], router));
        self.dag(topology, sources)
    }

    /// Gives the router the best distance that its neighbours offer, if that is shorter than its own.
    fn shorten(&mut self, topology: &Topology, router: RouterId) -> bool {
        let through = topology.leaving(router).map(|(next, edge)| self.distance[next.index()] + u64::from(edge.metric));
        let shorter = through.min().filter(|&distance| distance < self.distance[router.index()]);
        shorter.inspect(|&distance| self.distance[router.index()] = distance).is_some()
    }

    fn mark(&mut self, router: RouterId) {
        self.marked.extend((!std::mem::replace(&mut self.is_marked[router.index()], true)).then_some(router));
    }

    /// Marks every router that has a shortest path through a marked one.
    fn mark_upstream(&mut self, topology: &Topology) {
        let mut place = 0;
        while let Some(&router) = self.marked.get(place) {
            for (before, edge) in topology.reaching(router) {
                if self.distance[router.index()] + u64::from(edge.metric) == self.distance[before.index()] {
                    self.mark(before);
                }
            }
            place += 1;
        }
    }

    /// Gives the emptied list of visited routers.
    fn reset(&mut self, routers: usize) -> Vec<RouterId> {
        let Some(mut visited) = self.visited.take().filter(|_| self.distance.len() == routers) else {
            self.reset_marks(routers);
            self.distance = vec![UNREACHABLE; routers];
            return Vec::new();
        };
        for router in visited.drain(..).map(RouterId::index) {
            (self.distance[router], self.is_marked[router], self.node[router]) = (UNREACHABLE, false, None);
        }
        self.settled.clear();
        visited
    }

    fn reset_marks(&mut self, routers: usize) {
        self.is_marked.clear();
        self.is_marked.resize(routers, false);
        self.node.clear();
        self.node.resize(routers, None);
        self.marked.clear();
        self.settled.clear();
    }

    /// By router, from the last run.
    pub fn distances(&self) -> &[u64] {
        &self.distance
    }

    /// The shortest paths from some of the last run's sources, split equally at every router.
    pub fn dag(&mut self, topology: &Topology, sources: impl Iterator<Item = RouterId>) -> Dag {
        /// A look-up of the edges between two routers costs about as much as a look at this many edges.
        const LOOK_UP_COST: usize = 16;
        for source in sources.filter(|source| self.distance[source.index()] != UNREACHABLE) {
            self.node[source.index()] = Some(0);
        }
        let (hops, mut node_count) = (&mut self.hops, 0);
        hops.clear();
        for (place, &router) in self.settled.iter().enumerate().rev() {
            let Some(node) = &mut self.node[router.index()] else { continue };
            *node = node_count;
            let (first, distance) = (hops.len(), self.distance[router.index()]);
            let consider = |(next, edge): (RouterId, super::topology::Edge)| {
                // The head holds a router until that router's node is numbered.
                hops.push(Hop { tail: node_count, head: next.0, port: edge.port, share: 1.0 });
                // Taking a hop back is faster than a branch that cannot be predicted.
                let is_longer = self.distance[next.index()] + u64::from(edge.metric) != distance;
                hops.truncate(hops.len() - usize::from(is_longer));
            };
            if topology.degree(router) <= LOOK_UP_COST * (place + 1) {
                topology.leaving(router).for_each(consider);
            } else {
                let nearer = self.settled[..place].iter();
                nearer
                    .flat_map(|&next| topology.between(router, next).map(move |edge| (next, edge)))
                    .for_each(consider);
                hops[first..].sort_unstable_by_key(|hop| hop.port);
            }
            let share = 1.0 / (hops.len() - first) as f64;
            for hop in &mut hops[first..] {
                hop.share = share;
                self.node[hop.head as usize] = Some(0);
            }
            node_count += 1;
        }
        for hop in hops.iter_mut() {
            hop.head = self.node[hop.head as usize].unwrap_or_default();
        }
        Dag::new(hops, node_count as usize)
    }

    /// Where `router` is in the last run's graph.
    pub fn node_of(&self, router: RouterId) -> Option<NodeIndex> {
        self.node[router.index()]
    }
}
