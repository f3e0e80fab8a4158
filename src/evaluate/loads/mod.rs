//! The traffic that reaches each link, by passes forwards along the routes.

pub(super) mod layout;
pub(super) mod line_graph;
pub(super) mod port_pairs;
pub(super) mod types;

use std::ops::Range;
use std::sync::Arc;

use wide::f64x4;

use self::layout::{Layout, RouteGraphs};
use self::line_graph::LineGraph;
use self::port_pairs::JUNCTION;
use crate::lazy::Lazy;
use crate::network::{IdVec, Network, PortId};
use crate::queue::{PROBE_BPS, is_probe};
use crate::routing::{Demand, Route, Routing};

/// Routes are summed in runs, which threads share. Their number goes by the size of the network alone, so that rounding
/// is always the same. A run must be worth its table of sums: so many flows for each port, and so many routes.
const FLOWS_PER_PORT_IN_A_RUN: usize = 4;
const LEAST_ROUTES_IN_A_RUN: usize = 16;
/// What is left of a rate after more than this has been taken off has too few digits.
const MOST_CANCELLED: f64 = 1.0 - 1e-5;
/// Traffic that leaves a port pair and takes it again changes its rate by no more than this part.
const ROUNDING: f64 = 1e-14;
/// Up to here, floats count exactly.
const MOST_PATHS: f64 = (1_u64 << 51) as f64;

/// A rate without what flows of rate 0 add to it.
pub(super) fn without_probes(bps: f64) -> f64 {
    if is_probe(bps) { 0.0 } else { bps }
}

pub(super) struct Loads {
    /// Bits a second without overhead, by port pair.
    pub pairs: Arc<Vec<f64x4>>,
    /// By port: the bits a second of all types with overhead, and the input that brings the most of them with what it brings.
    pub totals: IdVec<PortId, f64>,
    pub main_inputs: IdVec<PortId, Option<(PortId, f64)>>,
}

/// By port pair, the sums over the routes without their detours.
pub(super) struct OriginalSums {
    rates: Arc<Vec<f64x4>>,
    /// The number of the flows' paths that take it. Unlike a rate, that comes to exactly 0 when all have left.
    paths: Lazy<Vec<f64x4>>,
}

/// What the passes need.
#[derive(Clone, Copy)]
pub(super) struct Pass<'a> {
    pub network: &'a Network,
    pub routing: &'a Routing,
    pub layout: &'a Layout,
}

/// Adds what the demands of one graph send to `sums`. `step` gives what reaches a port pair and what gets through it, from what
/// is at its router, the share of that which takes it, and its number.
#[inline]
fn spread(
    (route, graph): (&Route, &LineGraph),
    (at_vertex, sums): (&mut Vec<f64x4>, &mut [f64x4]),
    sent: impl Fn(&Demand) -> f64,
    step: impl Fn(f64x4, f64, usize) -> [f64x4; 2],
) {
    let arcs = &*graph.arcs;
    at_vertex.clear();
    at_vertex.resize(arcs.vertex_count, f64x4::ZERO);
    for entry in &graph.entries {
        at_vertex[entry.vertex as usize].as_mut_array()[entry.lane()] += sent(&route.demands.list[entry.demand()]);
    }
    for arc in &arcs.steps {
        let [reaching, through] =
            step(at_vertex[arc.from as usize], arcs.shares[arc.share as usize], arc.pair as usize);
        sums[arc.pair as usize] += reaching;
        at_vertex[arc.to as usize] += through;
    }
}

fn split(here: f64x4, share: f64, _: usize) -> [f64x4; 2] {
    [here * share; 2]
}

fn copied(here: f64x4, _: f64, _: usize) -> [f64x4; 2] {
    [here; 2]
}

impl Pass<'_> {
    fn sent(&self, demand: &Demand) -> f64 {
        (demand.base_rate * self.network.scale[demand.class]).max(PROBE_BPS)
    }

    /// By port pair, all of each type's bits getting through.
    pub fn full_survival(&self) -> Vec<f64x4> {
        vec![f64x4::ONE; self.layout.pairs.count()]
    }

    pub fn original_sums(&self) -> OriginalSums {
        let rates = self.sum(|graphs| &graphs.original, |on, into| spread(on, into, |demand| self.sent(demand), split));
        OriginalSums { rates: Arc::new(rates), paths: Lazy::default() }
    }

    /// The loads if nothing is lost.
    pub fn lossless(&self, original: &OriginalSums) -> Loads {
        let afresh =
            || Arc::new(self.sum(RouteGraphs::current, |on, into| spread(on, into, |demand| self.sent(demand), split)));
        self.with_totals(self.with_detours(original).unwrap_or_else(afresh))
    }

    /// `survival` is by port pair the fraction of each type's bits that gets through.
    pub fn loads(&self, survival: &[f64x4]) -> Loads {
        let step = |here: f64x4, share: f64, pair: usize| [here * share, here * share * survival[pair]];
        self.with_totals(Arc::new(
            self.sum(RouteGraphs::current, |on, into| spread(on, into, |demand| self.sent(demand), step)),
        ))
    }

    /// Takes the demands that have moved off their old port pairs, and puts them on their new ones. None if that loses digits.
    fn with_detours(&self, original: &OriginalSums) -> Option<Arc<Vec<f64x4>>> {
        let routes = || self.routing.routes.iter().zip(&*self.layout.graphs);
        let detours = || routes().filter_map(|(route, graphs)| Some((&**route, graphs.detour.as_deref()?)));
        let count = self.layout.pairs.count();
        if detours().next().is_none() && original.rates.len() == count {
            return Some(Arc::clone(&original.rates));
        }
        let paths = original
            .paths
            .get_or_make(|| self.sum(|graphs| &graphs.original, |on, into| spread(on, into, |_| 1.0, copied)));
        let [mut rates, mut paths] = [&*original.rates, paths].map(|sums| padded(sums, count));
        let mut at_vertex = Vec::new();
        for (route, detour) in detours() {
            for (graph, sign) in
                detour.left.iter().map(|graph| (graph, -1.0)).chain(detour.taken().iter().map(|graph| (graph, 1.0)))
            {
                spread((route, graph), (&mut at_vertex, &mut rates), |demand| sign * self.sent(demand), split);
                spread((route, graph), (&mut at_vertex, &mut paths), |_| sign, copied);
                if at_vertex
                    .iter()
                    .any(|paths| paths.abs().reduce_add() * self.routing.routes.len() as f64 > MOST_PATHS)
                {
                    return None;
                }
            }
        }
        for step in detours().flat_map(|(_, detour)| &detour.left).flat_map(|graph| &graph.arcs.steps) {
            let pair = step.pair as usize;
            let lanes =
                rates[pair].as_mut_array().iter_mut().zip(original.rates[pair].as_array()).zip(paths[pair].as_array());
            for ((rate, &old), &paths) in lanes {
                match *rate {
                    _ if paths == 0.0 => *rate = 0.0,
                    new if (new - old).abs() <= ROUNDING * old => *rate = old,
                    new if old - new > MOST_CANCELLED * old || paths > MOST_PATHS => return None,
                    _ => {}
                }
            }
        }
        Some(Arc::new(rates))
    }

    fn with_totals(&self, rates: Arc<Vec<f64x4>>) -> Loads {
        let of_port = |port| {
            let (mut total, mut main) = (0.0, None::<(PortId, f64)>);
            let (overhead, (approaches, ids)) = (self.network.interface(port).overhead, self.layout.pairs.onto(port));
            let mut from_input = 0.0;
            for (place, (approach, &pair)) in approaches.iter().zip(ids).enumerate() {
                let framed = match overhead {
                    0.0 => rates[pair as usize],
                    _ => rates[pair as usize] * (1.0 + overhead * self.layout.types.packets_per_bit(approach.block())),
                };
                from_input += framed.reduce_add();
                if approaches.get(place + 1).is_none_or(|next| next.input() != approach.input()) {
                    let rate = std::mem::take(&mut from_input);
                    let input = approach.input().filter(|_| rate > main.map_or(0.0, |(_, most)| most));
                    (total, main) = (total + rate, input.map(|input| (input, rate)).or(main));
                }
            }
            (total, main)
        };
        let (totals, main_inputs): (Vec<_>, Vec<_>) = self.network.ports.ids().map(of_port).unzip();
        Loads { pairs: rates, totals: totals.into(), main_inputs: main_inputs.into() }
    }

    /// By port pair, the capacity that has limited the peaks of each single flow on its way there; empty if all are Poisson.
    pub fn narrowest(&self) -> Vec<f64x4> {
        let (types, pairs) = (&self.layout.types, &self.layout.pairs);
        if !types.has_single_flows() {
            return Vec::new();
        }
        let step = |limit: f64x4, _, pair: usize| match pair as u32 {
            JUNCTION => [limit; 2],
            pair => {
                let interface = self.network.interface(pairs.port(pair));
                [limit, limit.min(f64x4::splat(interface.line_capacity())) * interface.lines()]
            }
        };
        self.sum(RouteGraphs::current, |on, into| {
            if on.1.block >= types.first_single_block {
                spread(on, into, |_| f64::INFINITY, step);
            }
        })
    }

    /// Calls `add` with each of the `chosen` graphs, room for its vertices, and the sums by port pair.
    fn sum(
        &self,
        chosen: fn(&RouteGraphs) -> &[LineGraph],
        add: impl Fn((&Route, &LineGraph), (&mut Vec<f64x4>, &mut [f64x4])) + Sync,
    ) -> Vec<f64x4> {
        let (network, routes) = (self.network, &self.routing.routes);
        let by_flows = network.flows.len() / (FLOWS_PER_PORT_IN_A_RUN * network.ports.len()).max(1);
        let run = |indices: Range<usize>| {
            let (mut sums, mut at_vertex) = (vec![f64x4::ZERO; self.layout.pairs.count()], Vec::new());
            for (route, graphs) in routes[indices.clone()].iter().zip(&self.layout.graphs[indices]) {
                chosen(graphs).iter().for_each(|graph| add((route, graph), (&mut at_vertex, &mut sums)));
            }
            sums
        };
        in_halves(0..routes.len(), by_flows.max(2).min(routes.len() / LEAST_ROUTES_IN_A_RUN), &run)
    }
}

/// The sum of at most so many `runs`.
fn in_halves(indices: Range<usize>, runs: usize, run: &(impl Fn(Range<usize>) -> Vec<f64x4> + Sync)) -> Vec<f64x4> {
    if runs < 2 {
        return run(indices);
    }
    let middle = indices.start.midpoint(indices.end);
    let (mut sums, terms) = rayon::join(
        || in_halves(indices.start..middle, runs / 2, run),
        || in_halves(middle..indices.end, runs / 2, run),
    );
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
    sums
}

/// A copy of a table by port pair, with zeros for the port pairs that have been numbered since.
pub(super) fn padded(table: &[f64x4], pairs: usize) -> Vec<f64x4> {
    let mut copy = Vec::with_capacity(pairs);
    copy.extend_from_slice(&table[..table.len().min(pairs)]);
    copy.resize(pairs, f64x4::ZERO);
    copy
}
