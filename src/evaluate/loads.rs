//! The traffic that reaches each link, by passes forwards along the routes.

use rayon::prelude::*;
use wide::f64x4;

use super::line_graph::{Layout, LineGraph};
use super::turns::JUNCTION;
use crate::network::{IdVec, Network, PortId};
use crate::queue::{PROBE_BPS, is_probe};
use crate::routing::{Route, Routing};

/// A rate without what flows of rate 0 add to it.
pub(super) fn without_probes(bps: f64) -> f64 {
    if is_probe(bps) { 0.0 } else { bps }
}

/// Routes are summed in this many runs whatever the number of threads, so that rounding is always the same.
const RUNS: usize = 2;

pub(super) struct Loads {
    /// Bits a second without overhead, by turn.
    pub turns: Vec<f64x4>,
    /// By port: the bits a second of all types with overhead, and the input that brings the most of them with what it brings.
    pub totals: IdVec<PortId, f64>,
    pub main_inputs: IdVec<PortId, Option<(PortId, f64)>>,
}

/// What the passes need.
#[derive(Clone, Copy)]
pub(super) struct Pass<'a> {
    pub network: &'a Network,
    pub routing: &'a Routing,
    pub layout: &'a Layout,
}

impl Pass<'_> {
    /// By turn, all of each type's bits getting through.
    pub fn lossless(&self) -> Vec<f64x4> {
        vec![f64x4::ONE; self.layout.turns.count()]
    }

    /// `survival` is by turn the fraction of each type's bits that gets through.
    pub fn loads(&self, survival: &[f64x4]) -> Loads {
        let (network, turns) = (self.network, &self.layout.turns);
        let rates = self.sum(|route, graph, at_vertex, sums| {
            for entry in &graph.entries {
                let rider = &route.bundle.riders[entry.rider as usize];
                at_vertex[entry.vertex as usize].as_mut_array()[entry.lane as usize] +=
                    (rider.base_rate * network.growth[rider.class]).max(PROBE_BPS);
            }
            for step in &graph.steps {
                let arriving = at_vertex[step.from as usize] * graph.shares[step.to as usize];
                sums[step.turn as usize] += arriving;
                at_vertex[step.to as usize] += arriving * survival[step.turn as usize];
            }
        });
        let of_port = |port| {
            let (mut total, mut main) = (0.0, None::<(PortId, f64)>);
            let overhead = network.interface(port).overhead;
            let framed = |turn: u32| match overhead {
                0.0 => rates[turn as usize],
                _ => rates[turn as usize] * (1.0 + overhead * self.layout.types.packets_per_bit(turns.get(turn).block)),
            };
            for same_input in turns.onto(port).chunk_by(|&a, &b| turns.get(a).input == turns.get(b).input) {
                let rate = same_input.iter().fold(0.0, |sum, &turn| sum + framed(turn).reduce_add());
                let input = turns.get(same_input[0]).input.filter(|_| rate > main.map_or(0.0, |(_, most)| most));
                (total, main) = (total + rate, input.map(|input| (input, rate)).or(main));
            }
            (total, main)
        };
        let (totals, main_inputs): (Vec<_>, Vec<_>) = network.ports.ids().map(of_port).unzip();
        Loads { turns: rates, totals: totals.into(), main_inputs: main_inputs.into() }
    }

    /// By turn, the capacity that has limited the peaks of each single flow on its way there; empty if all are Poisson.
    pub fn narrowest(&self) -> Vec<f64x4> {
        let (types, turns) = (&self.layout.types, &self.layout.turns);
        if types.first_single_block == usize::MAX {
            return Vec::new();
        }
        self.sum(|_, graph, at_vertex, sums| {
            for entry in graph.entries.iter().filter(|_| graph.block >= types.first_single_block) {
                at_vertex[entry.vertex as usize].as_mut_array()[entry.lane as usize] = f64::INFINITY;
            }
            for step in graph.steps.iter().filter(|_| graph.block >= types.first_single_block) {
                let capacity = if step.turn == JUNCTION {
                    f64::INFINITY
                } else {
                    self.network.capacity(turns.get(step.turn).port)
                };
                let limit = at_vertex[step.from as usize];
                sums[step.turn as usize] += limit;
                at_vertex[step.to as usize] += limit.min(f64x4::splat(capacity));
            }
        })
    }

    /// Calls `add` with each graph, zeros for its vertices, and the sums by turn.
    fn sum(&self, add: impl Fn(&Route, &LineGraph, &mut [f64x4], &mut [f64x4]) + Sync) -> Vec<f64x4> {
        let (routes, zeros) = (&self.routing.routes, || vec![f64x4::ZERO; self.layout.turns.count()]);
        let run_length = routes.len().div_ceil(RUNS).max(64);
        let run = |(routes, graphs): (&[std::sync::Arc<Route>], &[std::sync::Arc<[LineGraph]>])| {
            let (mut sums, mut at_vertex) = (zeros(), Vec::new());
            for (route, graph) in
                routes.iter().zip(graphs).flat_map(|(route, graphs)| graphs.iter().map(move |graph| (route, graph)))
            {
                at_vertex.clear();
                at_vertex.resize(graph.shares.len(), f64x4::ZERO);
                add(route, graph, &mut at_vertex, &mut sums);
            }
            sums
        };
        let runs: Vec<Vec<f64x4>> =
            routes.par_chunks(run_length).zip(self.layout.graphs.par_chunks(run_length)).map(run).collect();
        let total = runs.into_iter().reduce(|mut sums, terms| {
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
            sums
        });
        total.unwrap_or_else(zeros)
    }
}
