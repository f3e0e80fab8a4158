//! Each flow's figures, from the crossings of its route.

use rayon::prelude::*;

use super::crossing::Crossing;
use super::line_graph::LineGraph;
use super::links::SolvedLinks;
use super::loads::Pass;
use super::mixture::Mixture;
use super::moments::{DelaySum, Means, Moments, sweep};
use super::tail::Tail;
use super::turns::JUNCTION;
use super::types::{LANES, block_and_lane};
use crate::network::FlowId;
use crate::result::{FlowFigures, HopFigures, Status, Tally};
use crate::routing::{Route, Seated};
use crate::spec::Sla;

/// Which figures are worked out besides delay, loss and whatever an SLA bounds.
#[derive(Clone, Default)]
pub(crate) struct Wanted {
    pub jitter: bool,
    /// Percentiles, in percent.
    pub levels: Vec<f64>,
}

#[derive(Clone, Default)]
pub(super) struct Figures<Flows> {
    pub flows: Flows,
    /// For each flow in turn, its delay at each level.
    pub quantiles: Vec<f64>,
    pub tally: Tally,
}

#[derive(Default)]
struct Scratch<S> {
    sums: Vec<S>,
    mixtures: Vec<Mixture>,
    tail: Tail,
}

struct Summing<'a, S: DelaySum> {
    pass: Pass<'a>,
    /// By turn. The crossings are there only if percentiles are wanted.
    terms: Vec<S::Terms>,
    crossings: Vec<[Crossing<'a>; LANES]>,
    wanted: &'a Wanted,
}

pub(super) fn figures(pass: Pass, links: &SolvedLinks, wanted: &Wanted) -> Figures<Seated<FlowFigures>> {
    let any_sla = pass.routing.routes.iter().fold(Sla::default(), |any, route| any.or(route.bundle.any_sla));
    let needs_percentiles =
        !wanted.levels.is_empty() || pass.routing.routes.iter().any(|route| route.bundle.needs_p99());
    let by_route = match wanted.jitter || any_sla.jitter.is_some() || any_sla.throughput.is_some() {
        true => Summing::<Moments>::new(pass, links, wanted, needs_percentiles).routes(),
        false => Summing::<Means>::new(pass, links, wanted, needs_percentiles).routes(),
    };
    let seats = || {
        pass.network
            .flows
            .ids()
            .map(|flow| pass.routing.seat(flow))
            .map(|seat| (&by_route[seat.route as usize], seat.rider as usize))
    };
    Figures {
        quantiles: match wanted.levels.len() {
            0 => Vec::new(),
            count => seats().flat_map(|(route, rider)| &route.quantiles[rider * count..][..count]).copied().collect(),
        },
        tally: by_route.iter().fold(Tally::default(), |sum, route| sum.plus(&route.tally)),
        flows: pass.routing.seated(by_route.into_iter().map(|route| route.flows).collect()),
    }
}

impl<'a, S: DelaySum> Summing<'a, S> {
    fn new(pass: Pass<'a>, links: &'a SolvedLinks, wanted: &'a Wanted, needs_percentiles: bool) -> Self {
        let turns = pass.layout.turns.count();
        let mut terms = vec![S::Terms::default(); turns];
        let mut crossings = vec![[Crossing::default(); LANES]; if needs_percentiles { turns } else { 0 }];
        for (port, solved) in links.links.entries() {
            for (stream, _, crossing) in solved.crossings(pass.network.interface(port)) {
                let (turn, lane) = solved.description.lanes[stream];
                S::set(&mut terms[turn as usize], lane.into(), &crossing, pass.network.ecmp);
                crossings.get_mut(turn as usize).into_iter().for_each(|lanes| lanes[usize::from(lane)] = crossing);
            }
        }
        Self { pass, terms, crossings, wanted }
    }

    fn routes(&self) -> Vec<Figures<Vec<FlowFigures>>> {
        let routes = self.pass.routing.routes.par_iter().zip(&self.pass.layout.graphs);
        routes.map_init(Scratch::default, |scratch, (route, graphs)| self.route(route, graphs, scratch)).collect()
    }

    /// In the order of the route's riders.
    fn route(&self, route: &Route, graphs: &[LineGraph], scratch: &mut Scratch<S>) -> Figures<Vec<FlowFigures>> {
        let (network, sizes, bundle) = (self.pass.network, &self.pass.layout.types.sizes, &*route.bundle);
        let mut figures = Figures {
            flows: vec![FlowFigures::UNROUTED; bundle.riders.len()],
            quantiles: vec![f64::NAN; bundle.riders.len() * self.wanted.levels.len()],
            tally: Tally::default(),
        };
        for graph in graphs {
            sweep(graph, |turn| &self.terms[turn], &mut scratch.sums);
            for entry in &graph.entries {
                let rider = &bundle.riders[entry.rider as usize];
                let [delay, jitter, loss, delivered] = scratch.sums[entry.vertex as usize]
                    .figures(entry.lane as usize, sizes[rider.size].moments.variance());
                let throughput = delivered * rider.base_rate * network.growth[rider.class];
                let overloaded = FlowFigures {
                    status: Status::Overloaded,
                    fell_back: route.fell_back,
                    loss,
                    throughput,
                    ..FlowFigures::UNROUTED
                };
                figures.flows[entry.rider as usize] = if delay.is_finite() {
                    FlowFigures { status: Status::Ok, delay, jitter, ..overloaded }
                } else {
                    overloaded
                };
            }
            if !self.wanted.levels.is_empty() || bundle.needs_p99() {
                (0..LANES).for_each(|lane| self.add_percentiles(route, graph, lane, scratch, &mut figures));
            }
        }
        let has_slas = bundle.any_sla != Sla::default();
        for (rider, flow) in bundle.riders.iter().zip(&figures.flows) {
            let packet_rate = rider.base_rate * network.growth[rider.class] / sizes[rider.size].moments.bits();
            figures.tally.add(flow, packet_rate, has_slas.then(|| network.sla(&network.flows[rider.flow])));
        }
        figures
    }

    fn add_percentiles(
        &self,
        route: &Route,
        graph: &LineGraph,
        lane: usize,
        scratch: &mut Scratch<S>,
        figures: &mut Figures<Vec<FlowFigures>>,
    ) {
        let (network, levels, mut has_run) = (self.pass.network, &self.wanted.levels, false);
        for entry in graph.entries.iter().filter(|entry| entry.lane as usize == lane) {
            let (rider, flow) = (&route.bundle.riders[entry.rider as usize], &mut figures.flows[entry.rider as usize]);
            let spec = route.bundle.needs_p99().then(|| &network.flows[rider.flow]);
            let call = spec.and_then(|spec| network.call(spec));
            let bounds_p99 = call.is_some() || spec.is_some_and(|spec| network.sla(spec).p99.is_some());
            if flow.status != Status::Ok || !bounds_p99 && levels.is_empty() {
                continue;
            }
            if !std::mem::replace(&mut has_run, true) {
                sweep(graph, |turn| self.crossings[turn][lane], &mut scratch.mixtures);
            }
            let mixture = &scratch.mixtures[entry.vertex as usize];
            mixture.distribution(&network.size_laws[rider.size], &mut scratch.tail);
            let quantile = |level: f64| scratch.tail.quantile(level / 100.0).min(mixture.longest());
            figures.quantiles[entry.rider as usize * levels.len()..]
                .iter_mut()
                .zip(levels)
                .for_each(|(slot, &level)| *slot = quantile(level));
            if bounds_p99 {
                *flow = flow.with_p99(quantile(99.0), call);
            }
        }
    }
}

/// One flow on each port that it crosses.
pub(super) fn hops(pass: Pass, links: &SolvedLinks, id: FlowId) -> Vec<HopFigures> {
    let (seat, type_id) = (pass.routing.seat(id), pass.layout.types.of_flow[id]);
    let (block, lane) = block_and_lane(type_id);
    let Some(graph) = pass.layout.graphs[seat.route as usize].iter().find(|graph| graph.block == block) else {
        return Vec::new();
    };
    let mut parts = vec![0.0; graph.shares.len()];
    graph.entries.iter().filter(|entry| entry.rider == seat.rider).for_each(|entry| parts[entry.vertex as usize] = 1.0);
    let mut hops = Vec::new();
    for steps in graph.steps.chunk_by(|a, b| a.to == b.to) {
        let (vertex, turn) = (steps[0].to as usize, steps[0].turn);
        let arriving: f64 = steps.iter().map(|step| parts[step.from as usize]).sum();
        parts[vertex] = arriving * graph.shares[vertex];
        if arriving == 0.0 || turn == JUNCTION {
            continue;
        }
        let port = pass.layout.turns.get(turn).port;
        let (solved, interface) = (&links.links[port], pass.network.interface(port));
        let transmission = interface.transmission(pass.layout.types.sizes_of(type_id).moments.mean());
        let mut hop = HopFigures { port, share: parts[vertex], waiting: 0.0, transmission, loss: 0.0 };
        let Some(traffic) = solved.description.link.traffic.iter().find(|traffic| traffic.id == type_id) else {
            hops.push(hop);
            continue;
        };
        for step in steps.iter().filter(|step| parts[step.from as usize] > 0.0) {
            if let Some(stream) =
                traffic.streams.clone().find(|&stream| solved.description.lanes[stream] == (step.turn, lane as u8))
            {
                let (crossing, weight) = (
                    Crossing::new(interface, traffic, &solved.solution.streams[stream]),
                    parts[step.from as usize] / arriving,
                );
                hop.waiting += weight * crossing.waiting.mean;
                hop.transmission += weight * (crossing.transmission() - transmission);
                hop.loss += weight * crossing.loss;
            }
        }
        hops.push(hop);
    }
    hops
}
