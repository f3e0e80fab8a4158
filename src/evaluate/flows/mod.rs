//! Each flow's figures, from the crossings of its route.

mod mixture;
mod moments;
mod tail;
mod uncertainty;

use std::sync::Arc;

use rayon::prelude::*;
use wide::f64x4;

use self::mixture::Mixture;
pub(crate) use self::mixture::PathDelays;
use self::moments::{DelaySum, Lossless, MeanTerms, Means, MomentTerms, Moments, PathSum, sweep};
use self::tail::{BoundedTail, Tail};
pub(crate) use self::uncertainty::ErrorSum;
use crate::evaluate::links::Crossing;
use crate::evaluate::links::SolvedLinks;
use crate::evaluate::loads::Pass;
use crate::evaluate::loads::layout::RouteGraphs;
use crate::evaluate::loads::line_graph::LineGraph;
use crate::evaluate::loads::port_pairs::JUNCTION;
use crate::evaluate::loads::types::{LANES, block_and_lane};
use crate::network::{DelayLaw, FlowId};
use crate::result::{FlowFigures, HopFigures, Status, Tally};
use crate::routing::{Demand, Demands, Route, Routing};
use crate::spec::{Ecmp, Sla};

const NO_STREAM: u32 = u32::MAX;
/// With fewer flows wanted than one in so many, a table of all port pairs' terms is not worth its time and memory.
const FEW_FLOWS: usize = 1000;

/// Which figures are worked out besides delay, loss and whatever an SLA bounds.
#[derive(Clone, Copy, Default)]
pub(crate) struct Wanted<'a> {
    pub jitter: bool,
    /// Percentiles, in percent.
    pub levels: &'a [f64],
    /// If given, in order, only these flows get percentiles, and only the routes that have any are visited.
    pub only: Option<&'a [FlowId]>,
}

impl Wanted<'_> {
    pub fn has(&self, flow: FlowId) -> bool {
        self.only.is_none_or(|only| only.binary_search(&flow).is_ok())
    }
}

/// The flows of one route.
pub(crate) struct RouteFigures<'a> {
    /// Its place in the routing.
    pub index: usize,
    pub demands: &'a Demands,
    pub flows: &'a [FlowFigures],
    /// For each flow in turn, its delay at each level.
    pub quantiles: &'a [f64],
}

#[derive(Default)]
struct Scratch<S> {
    sums: Vec<S>,
    flows: Vec<FlowFigures>,
    quantiles: Vec<f64>,
    mixtures: Vec<Mixture>,
    tail: Tail,
    errors: Vec<ErrorSum>,
}

struct Summing<'a> {
    pass: Pass<'a>,
    links: &'a SolvedLinks,
    wanted: Wanted<'a>,
    /// By port pair and lane, the place of its stream in `crossings`, or without those on its link. Empty if none is looked up.
    streams: Vec<[u32; LANES]>,
    crossings: Vec<Crossing<'a>>,
}

fn bounds_moments(demands: &Demands) -> bool {
    demands.any_sla.jitter.is_some() || demands.any_sla.throughput.is_some()
}

pub(super) fn slas_need_more_than_means(routing: &Routing) -> bool {
    routing.routes.iter().any(|route| bounds_moments(&route.demands) || route.demands.needs_p99())
}

/// Shows `visit` the flows of each route, in parallel. They are not kept, since that would take longer than the sums.
pub(super) fn map_routes<T: Send>(
    pass: Pass,
    links: &SolvedLinks,
    wanted: Wanted,
    visit: impl Fn(RouteFigures) -> T + Sync,
) -> (Tally, Vec<T>) {
    let routes = || pass.routing.routes.iter().map(|route| &route.demands);
    let needs_moments = wanted.jitter || routes().any(|demands| bounds_moments(demands));
    let are_few = wanted.only.is_some_and(|only| only.len() * FEW_FLOWS < pass.network.flows.len());
    let mut summing = Summing { pass, links, wanted, streams: Vec::new(), crossings: Vec::new() };
    if are_few || !wanted.levels.is_empty() || routes().any(|demands| demands.needs_p99()) {
        summing.index_streams(!are_few);
    }
    let (delays, losses) = (&links.delays[..], &links.losses[..]);
    let by_route = match (needs_moments, are_few, links.losses.is_empty()) {
        (true, true, _) => summing.routes::<_, Moments, _>(|pair| summing.moment_terms(pair), visit),
        (true, false, _) => {
            let terms = summing.all_moment_terms();
            summing.routes::<_, Moments, _>(|pair| &terms[pair], visit)
        }
        (false, _, true) => summing.routes::<_, Lossless, _>(move |pair| delays[pair], visit),
        (false, _, false) => {
            summing.routes::<_, Means, _>(move |pair| MeanTerms { loss: losses[pair], delay: delays[pair] }, visit)
        }
    };
    let tally = by_route.iter().fold(Tally::default(), |sum, (tally, _)| sum.plus(tally));
    (tally, by_route.into_iter().map(|(_, result)| result).collect())
}

impl<'a> Summing<'a> {
    fn index_streams(&mut self, keeps_crossings: bool) {
        let (network, links) = (self.pass.network, self.links.all(self.pass));
        self.streams = vec![[NO_STREAM; LANES]; self.pass.layout.pairs.count()];
        if keeps_crossings {
            self.crossings.reserve_exact(links.iter().map(|link| link.description.slots.len()).sum());
        }
        for (port, link) in network.ports.ids().zip(links) {
            for (stream, &(pair, lane)) in (self.crossings.len() as u32..).zip(&link.description.slots) {
                self.streams[pair as usize][usize::from(lane)] = stream;
            }
            if keeps_crossings {
                link.for_each_crossing(network.interface(port), |_, crossing| self.crossings.push(crossing));
            }
        }
    }

    #[inline]
    fn crossing(&self, pair: usize, lane: usize) -> Option<Crossing<'a>> {
        let stream = Some(self.streams[pair][lane]).filter(|&stream| stream != NO_STREAM)?;
        if let Some(&crossing) = self.crossings.get(stream as usize) {
            return Some(crossing);
        }
        let port = self.pass.layout.pairs.port(pair as u32);
        Some(self.links.link(self.pass, port).crossing(self.pass.network.interface(port), stream as usize))
    }

    fn moment_terms(&self, pair: usize) -> MomentTerms {
        let mut terms = MomentTerms::default();
        for (lane, crossing) in (0..LANES).filter_map(|lane| Some((lane, self.crossing(pair, lane)?))) {
            terms.set(lane, &crossing, self.pass.network.ecmp);
        }
        terms
    }

    fn all_moment_terms(&self) -> Vec<MomentTerms> {
        let (network, mut terms) = (self.pass.network, vec![MomentTerms::default(); self.pass.layout.pairs.count()]);
        for (port, link) in network.ports.ids().zip(self.links.all(self.pass)) {
            link.for_each_crossing(network.interface(port), |(pair, lane), crossing| {
                terms[pair as usize].set(lane.into(), &crossing, network.ecmp)
            });
        }
        terms
    }

    fn routes<Terms, S: PathSum<Terms> + DelaySum, T: Send>(
        &self,
        terms: impl Fn(usize) -> Terms + Copy + Sync,
        visit: impl Fn(RouteFigures) -> T + Sync,
    ) -> Vec<(Tally, T)> {
        let routing = self.pass.routing;
        let mut indices: Vec<usize> = match self.wanted.only {
            Some(flows) => flows.iter().map(|&flow| routing.place_of(flow).route as usize).collect(),
            None => (0..routing.routes.len()).collect(),
        };
        indices.sort_unstable();
        indices.dedup();
        let of_route = |scratch: &mut Scratch<S>, index: usize| {
            let (route, graphs) = (&routing.routes[index], self.pass.layout.graphs[index].current());
            let tally = self.route(route, graphs, terms, scratch);
            (
                tally,
                visit(RouteFigures {
                    index,
                    demands: &route.demands,
                    flows: &scratch.flows,
                    quantiles: &scratch.quantiles,
                }),
            )
        };
        indices.into_par_iter().map_init(Scratch::default, of_route).collect()
    }

    /// Leaves the figures in `scratch`, in the order of the route's demands.
    fn route<Terms, S: PathSum<Terms> + DelaySum>(
        &self,
        route: &Route,
        graphs: &[LineGraph],
        terms: impl Fn(usize) -> Terms + Copy,
        scratch: &mut Scratch<S>,
    ) -> Tally {
        let (network, sizes, demands) = (self.pass.network, &self.pass.layout.types.sizes, &*route.demands);
        let stand_in = route.paths().stand_in;
        let has_slas = demands.any_sla != Sla::default();
        // Where every demand enters a graph, all figures are written anew.
        if graphs.iter().map(|graph| graph.entries.len()).sum::<usize>() < demands.list.len() {
            scratch.flows.clear();
        }
        scratch.flows.resize(demands.list.len(), FlowFigures::UNROUTED);
        scratch.quantiles.clear();
        scratch.quantiles.resize(demands.list.len() * self.wanted.levels.len(), f64::NAN);
        for graph in graphs {
            sweep(graph, terms, &mut scratch.sums);
            for entry in &graph.entries {
                let demand = &demands.list[entry.demand()];
                let [delay, jitter, loss, delivered] =
                    scratch.sums[entry.vertex as usize].figures(entry.lane(), &sizes[demand.size].moments);
                let throughput = delivered * demand.base_rate * network.scale[demand.class];
                let figures = FlowFigures {
                    status: Status::Ok,
                    stand_in,
                    delay,
                    jitter,
                    loss,
                    throughput,
                    ..FlowFigures::UNROUTED
                };
                scratch.flows[entry.demand()] = if delay.is_finite() { figures } else { figures.overloaded() };
            }
            if !self.wanted.levels.is_empty() || demands.needs_p99() {
                (0..LANES).for_each(|lane| self.add_percentiles(route, graph, lane, scratch));
            }
            if has_slas || self.links.has_own_errors {
                uncertainty::add_doubts((self.pass, self.links), route, graph, &mut scratch.flows, &mut scratch.errors);
            }
        }
        let mut tally = Tally::default();
        for (demand, flow) in demands.list.iter().zip(&scratch.flows) {
            let packet_rate = demand.base_rate * network.scale[demand.class] / sizes[demand.size].moments.bits();
            tally.add(flow, packet_rate, has_slas.then(|| demands.sla(network, demand)));
        }
        tally
    }

    fn add_percentiles<S>(&self, route: &Route, graph: &LineGraph, lane: usize, scratch: &mut Scratch<S>) {
        let (network, levels, mut has_run) = (self.pass.network, self.wanted.levels, false);
        for entry in graph.entries.iter().filter(|entry| entry.lane() == lane) {
            let (demand, flow) = (&route.demands.list[entry.demand()], &mut scratch.flows[entry.demand()]);
            let call = route.demands.has_calls.then(|| network.call(&network.flows[demand.flow])).flatten();
            let bounds_p99 = call.is_some() || route.demands.sla(network, demand).p99.is_some();
            let is_wanted = self.wanted.has(demand.flow);
            if flow.status != Status::Ok || !is_wanted || !bounds_p99 && levels.is_empty() {
                continue;
            }
            if !std::mem::replace(&mut has_run, true) {
                sweep(graph, |pair| self.crossing(pair, lane).unwrap_or_default(), &mut scratch.mixtures);
            }
            let mixture = &scratch.mixtures[entry.vertex as usize];
            let sizes = &network.size_laws[demand.size];
            mixture.distribution(sizes, &mut scratch.tail);
            let delays = BoundedTail { tail: &scratch.tail, longest: mixture.longest() };
            scratch.quantiles[entry.demand() * levels.len()..]
                .iter_mut()
                .zip(levels)
                .for_each(|(slot, &level)| *slot = delays.quantile(level / 100.0));
            if bounds_p99 {
                *flow = flow.with_p99(delays.quantile(0.99)).with_call(call, |call, loss| match network.ecmp {
                    Ecmp::PerFlow if call.jitter_buffer.is_some() => mixture.playout_by_path(call, sizes, loss),
                    _ => call.playout(&delays, loss),
                });
            }
        }
    }
}

/// The same tally by Little's law, without a pass along the routes. None unless all flows arrive whole, and none has an SLA.
pub(super) fn tally_by_pairs(pass: Pass, rates: &[f64x4], links: &SolvedLinks) -> Option<Tally> {
    let Pass { network, routing, layout } = pass;
    let is_plain = |(route, graphs): (&Arc<Route>, &RouteGraphs)| {
        let routed: usize = graphs.current().iter().map(|graph| graph.entries.len()).sum();
        routed == route.demands.list.len() && route.demands.any_sla == Sla::default()
    };
    if !links.losses.is_empty() || !routing.routes.iter().zip(&*layout.graphs).all(is_plain) {
        return None;
    }
    let on_their_way = || {
        let mut bits_by_block = vec![f64x4::ZERO; layout.types.list.len().div_ceil(LANES)];
        for (approaches, pairs) in network.ports.ids().map(|port| layout.pairs.onto(port)) {
            for (approach, &pair) in approaches.iter().zip(pairs) {
                bits_by_block[approach.block()] += rates[pair as usize] * links.delays[pair as usize];
            }
        }
        let in_packets = |(block, &bits): (usize, &f64x4)| (bits * layout.types.packets_per_bit(block)).reduce_add();
        bits_by_block.iter().enumerate().map(in_packets).sum::<f64>()
    };
    let sent = |demand: &Demand| {
        demand.base_rate * network.scale[demand.class] / layout.types.sizes[demand.size].moments.bits()
    };
    let (packets, packet_rate) =
        rayon::join(on_their_way, || routing.routes.iter().flat_map(|route| &route.demands.list).map(sent).sum());
    packets.is_finite().then(|| Tally::of_lossless(network.flows.len(), packet_rate, packets))
}

/// One flow on each port that it crosses.
pub(super) fn hops(pass: Pass, links: &SolvedLinks, id: FlowId) -> Vec<HopFigures> {
    let (position, type_id) = (pass.routing.place_of(id), pass.layout.types.of_flow[id]);
    let (block, lane) = block_and_lane(type_id);
    let mut graphs = pass.layout.graphs[position.route as usize].current().iter().filter(|graph| graph.block == block);
    let Some((arcs, entry)) = graphs.find_map(|graph| {
        Some((&graph.arcs, graph.entries.iter().find(|entry| entry.demand() == position.demand as usize)?))
    }) else {
        return Vec::new();
    };
    let (mut parts, mut hops) = (vec![0.0; arcs.vertex_count], Vec::new());
    parts[entry.vertex as usize] = 1.0;
    for steps in arcs.steps.chunk_by(|a, b| a.to == b.to) {
        let (vertex, pair) = (steps[0].to as usize, steps[0].pair);
        let arriving: f64 = steps.iter().map(|step| parts[step.from as usize]).sum();
        parts[vertex] = arriving * arcs.shares[steps[0].share as usize];
        if arriving == 0.0 || pair == JUNCTION {
            continue;
        }
        let port = pass.layout.pairs.port(pair);
        let (solved, interface) = (links.link(pass, port), pass.network.interface(port));
        let transmission = interface.transmission(pass.layout.types.sizes_of(type_id).moments.mean());
        let mut hop = HopFigures { port, share: parts[vertex], waiting: 0.0, transmission, loss: 0.0 };
        let streams = solved
            .description
            .link
            .traffic
            .iter()
            .find(|traffic| traffic.id == type_id)
            .map(|traffic| traffic.streams.clone());
        for step in steps.iter().filter(|step| parts[step.from as usize] > 0.0) {
            let is_taken = |&stream: &usize| solved.description.slots[stream] == (step.pair, lane as u8);
            if let Some(stream) = streams.clone().and_then(|mut streams| streams.find(is_taken)) {
                let (crossing, weight) = (solved.crossing(interface, stream), parts[step.from as usize] / arriving);
                hop.waiting += weight * crossing.waiting.mean;
                hop.transmission += weight * (crossing.transmission() - transmission);
                hop.loss += weight * crossing.loss;
            }
        }
        hops.push(hop);
    }
    hops
}
