//! The line graphs of a routing, with the types and port pairs that they refer to.

use std::sync::Arc;

use rayon::prelude::*;

use super::line_graph::{Builder, LineGraph, Unnumbered};
use super::port_pairs::PortPairs;
use super::types::Types;
use crate::network::Network;
use crate::routing::{Detour, Route, Routing};

/// Routes are laid out in rounds of at least this many, so that later ones find most of their port pairs numbered.
const ROUND: usize = 32;

#[derive(Clone)]
pub(in crate::evaluate) struct Layout {
    pub types: Arc<Types>,
    pub pairs: Arc<PortPairs>,
    /// By route.
    pub graphs: Arc<[RouteGraphs]>,
}

#[derive(Clone)]
pub(in crate::evaluate) struct RouteGraphs {
    pub original: Arc<[LineGraph]>,
    pub detour: Option<Arc<DetourGraphs>>,
}

pub(in crate::evaluate) struct DetourGraphs {
    /// The original graphs with only the demands that have stayed, and then the graphs of the others.
    current: Vec<LineGraph>,
    first_taken: usize,
    /// The ways that those others had.
    pub left: Vec<LineGraph>,
}

impl DetourGraphs {
    pub fn taken(&self) -> &[LineGraph] {
        &self.current[self.first_taken..]
    }

    fn new(
        route: &Route,
        detour: &Detour,
        original: &[LineGraph],
        left: Vec<LineGraph>,
        taken: Vec<LineGraph>,
    ) -> Self {
        let mut has_moved = vec![false; route.demands.list.len()];
        detour.demands.iter().for_each(|&demand| has_moved[demand as usize] = true);
        let stayed = original.iter().filter_map(|graph| {
            let mut entries = graph.entries.clone();
            entries.retain(|entry| !has_moved[entry.demand()]);
            (!entries.is_empty()).then(|| LineGraph { block: graph.block, arcs: Arc::clone(&graph.arcs), entries })
        });
        let current: Vec<LineGraph> = stayed.chain(taken.iter().cloned()).collect();
        Self { first_taken: current.len() - taken.len(), current, left }
    }
}

impl RouteGraphs {
    /// Each demand that has a route enters one of these.
    pub fn current(&self) -> &[LineGraph] {
        self.detour.as_ref().map_or(&self.original, |detour| &detour.current)
    }
}

/// What is known of a route's graphs, and the unnumbered graphs of the rest.
#[derive(Default)]
struct Pending {
    original: Option<Arc<[LineGraph]>>,
    detour: Option<Arc<DetourGraphs>>,
    /// The original graphs, the ways that are left, and those that are taken.
    unnumbered: [Vec<Unnumbered>; 3],
}

impl Pending {
    fn is_whole(&self, route: &Route) -> bool {
        self.original.is_some() && self.detour.is_some() == route.detour.is_some()
    }

    fn lay_out(&mut self, route: &Route, builder: &mut Builder, numbers: (&Types, &PortPairs)) {
        let (demands, original) = (&*route.demands, &*route.original);
        if self.original.is_none() {
            self.unnumbered[0] =
                builder.graphs(&original.dag, demands, (0..).zip(original.entries.iter().copied()), numbers);
        }
        if let Some(Detour { demands: moved, paths }) = route.detour.as_deref() {
            let left = moved.iter().map(|&place| (place, original.entries[place as usize]));
            self.unnumbered[1] = builder.graphs(&original.dag, demands, left, numbers);
            self.unnumbered[2] =
                builder.graphs(&paths.dag, demands, moved.iter().copied().zip(paths.entries.iter().copied()), numbers);
        }
    }

    fn finish(&mut self, route: &Route, pairs: &PortPairs) {
        let [whole, left, taken] = std::mem::take(&mut self.unnumbered)
            .map(|unnumbered| Vec::from_iter(unnumbered.into_iter().map(|graph| graph.numbered(pairs))));
        let original = self.original.get_or_insert_with(|| whole.into());
        self.detour =
            route.detour.as_ref().map(|detour| Arc::new(DetourGraphs::new(route, detour, original, left, taken)));
    }
}

impl Layout {
    pub fn new(network: &Network, routing: &Routing) -> Self {
        Self::completed(Arc::new(Types::new(network)), Arc::default(), routing, |_| Pending::default())
    }

    /// The layout of a variation, given the network and the routing of this one.
    pub fn updated(&self, before: (&Network, &Routing), network: &Network, routing: &Routing) -> Self {
        let has_same_flows = Arc::ptr_eq(&before.0.flows, &network.flows);
        if has_same_flows && Arc::ptr_eq(&before.1.routes, &routing.routes) {
            return self.clone();
        }
        let other_types = (!has_same_flows).then(|| Types::new(network)).filter(|types| *types != *self.types);
        let has_same_types = other_types.is_none();
        let known = |route: &Route| {
            let index = has_same_types.then(|| before.1.place_of(route.demands.list[0].flow).route as usize)?;
            let (old, graphs) = (&before.1.routes[index], &self.graphs[index]);
            let has_same_detour = old.detour.as_ref().map(Arc::as_ptr) == route.detour.as_ref().map(Arc::as_ptr);
            Arc::ptr_eq(&old.original, &route.original).then(|| Pending {
                original: Some(Arc::clone(&graphs.original)),
                detour: graphs.detour.clone().filter(|_| has_same_detour),
                ..Pending::default()
            })
        };
        let types = other_types.map_or_else(|| Arc::clone(&self.types), Arc::new);
        Self::completed(types, Arc::clone(&self.pairs), routing, |route| known(route).unwrap_or_default())
    }

    fn completed(
        types: Arc<Types>,
        mut pairs: Arc<PortPairs>,
        routing: &Routing,
        known: impl Fn(&Route) -> Pending,
    ) -> Self {
        let mut all: Vec<(&Route, Pending)> = routing.routes.iter().map(|route| (&**route, known(route))).collect();
        let mut done = all.iter().filter(|(_, pending)| pending.original.is_some()).count();
        let mut missing: Vec<_> = all.iter_mut().filter(|(route, pending)| !pending.is_whole(route)).collect();
        let mut rest = &mut missing[..];
        while !rest.is_empty() {
            let round;
            (round, rest) = rest.split_at_mut(ROUND.max(done).min(rest.len()));
            round.par_iter_mut().for_each_init(Builder::default, |builder, (route, pending)| {
                pending.lay_out(route, builder, (&types, &pairs))
            });
            let new: Vec<_> = round
                .iter()
                .flat_map(|(_, pending)| pending.unnumbered.iter().flatten())
                .flat_map(Unnumbered::new_pairs)
                .collect();
            if !new.is_empty() {
                pairs = Arc::new(pairs.with(new));
            }
            round.par_iter_mut().for_each(|(route, pending)| pending.finish(route, &pairs));
            done += round.len();
        }
        let graphs = all.into_iter().map(|(_, Pending { original, detour, .. })| RouteGraphs {
            original: original.unwrap_or_default(),
            detour,
        });
        Self { types, pairs, graphs: graphs.collect() }
    }
}
