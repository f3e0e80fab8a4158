//! Each flow's figures, from the crossings of its route.

use std::collections::HashMap;

use rayon::prelude::*;

use super::along::{Crossing, Crossings, turn_factor};
use super::links::{SolvedLink, SolvedLinks};
use super::mixture::Mixture;
use super::moments::{Moments, SizeSpread};
use super::tail::Tail;
use super::turns::Turns;
use crate::network::{FlowId, IdVec, LawId, Network};
use crate::result::{FlowFigures, HopFigures, Status};
use crate::routing::{Route, Routing, Spreader};

#[derive(Default)]
struct Scratch {
    moments: Vec<Moments>,
    mixtures: Vec<Mixture>,
    at_entry: Mixture,
    tail: Tail,
}

struct Summing<'a> {
    network: &'a Network,
    crossings: &'a Crossings<'a>,
    sizes: IdVec<LawId, SizeSpread>,
    levels: &'a [f64],
    any_p99_bound: bool,
}

/// The figures of each flow, and for each in turn its delay at each of the `levels`.
pub(super) fn figures(
    network: &Network,
    routing: &Routing,
    crossings: &Crossings,
    levels: &[f64],
) -> (IdVec<FlowId, FlowFigures>, Vec<f64>) {
    let sizes = network.size_laws.iter().map(|law| SizeSpread::from(&law.moments)).collect();
    let any_p99_bound = network.flows.iter().any(|flow| network.sla(flow).p99.is_some());
    let summing = Summing { network, crossings, sizes, levels, any_p99_bound };
    let by_route: Vec<_> =
        routing.routes.par_iter().map_init(Scratch::default, |scratch, route| summing.route(route, scratch)).collect();
    let seats = || {
        network
            .flows
            .ids()
            .map(|flow| routing.seat(flow))
            .map(|seat| (&by_route[seat.route as usize], seat.rider as usize))
    };
    let quantiles = match levels.len() {
        0 => Vec::new(),
        count => seats().flat_map(|((_, quantiles), rider)| &quantiles[rider * count..][..count]).copied().collect(),
    };
    (seats().map(|((figures, _), rider)| figures[rider]).collect(), quantiles)
}

impl Summing<'_> {
    fn route(&self, route: &Route, scratch: &mut Scratch) -> (Vec<FlowFigures>, Vec<f64>) {
        let (network, dag, riders) = (self.network, &route.dag, &route.bundle.riders);
        let mut figures = vec![FlowFigures::UNROUTED; riders.len()];
        let mut quantiles = vec![f64::NAN; riders.len() * self.levels.len()];
        for (lane, &class) in (0..).zip(&route.bundle.classes) {
            let in_lane = || {
                let all = riders.iter().zip(&route.entries).enumerate();
                all.filter(|(_, (rider, _))| rider.lane == lane)
                    .filter_map(|(seat, (rider, &entry))| Some((seat, rider, entry?)))
            };
            self.crossings.sweep(dag, class, &mut scratch.moments);
            for (seat, rider, entry) in in_lane() {
                let mut sum = Moments::default();
                self.crossings.sum_at_entry(dag, class, entry, &scratch.moments, &mut sum);
                let (delay, jitter) = (sum.mean(self.sizes[rider.size]), sum.deviation(self.sizes[rider.size]));
                let (status, delay, jitter) = if delay.is_finite() {
                    (Status::Ok, delay, jitter)
                } else {
                    (Status::Overloaded, f64::NAN, f64::NAN)
                };
                figures[seat] = FlowFigures {
                    status,
                    fell_back: route.fell_back,
                    delay,
                    jitter,
                    loss: sum.lost.min(1.0),
                    p99: f64::NAN,
                };
            }

            let bounds_p99 = |flow: FlowId| self.any_p99_bound && network.sla(&network.flows[flow]).p99.is_some();
            let mut wanting =
                in_lane().filter(|(_, rider, _)| !self.levels.is_empty() || bounds_p99(rider.flow)).peekable();
            if self.levels.is_empty() && !self.any_p99_bound || wanting.peek().is_none() {
                continue;
            }
            self.crossings.sweep(dag, class, &mut scratch.mixtures);
            for (seat, rider, entry) in wanting {
                if figures[seat].status != Status::Ok {
                    continue;
                }
                self.crossings.sum_at_entry(dag, class, entry, &scratch.mixtures, &mut scratch.at_entry);
                scratch.at_entry.distribution(&network.size_laws[rider.size], &mut scratch.tail);
                for (slot, level) in quantiles[seat * self.levels.len()..].iter_mut().zip(self.levels) {
                    *slot = scratch.tail.quantile(level / 100.0);
                }
                if bounds_p99(rider.flow) {
                    figures[seat].p99 = scratch.tail.quantile(0.99);
                }
            }
        }
        (figures, quantiles)
    }
}

/// One flow on each port that it crosses.
pub(super) fn hops(
    network: &Network,
    routing: &Routing,
    turns: &Turns,
    links: &SolvedLinks,
    id: FlowId,
) -> Vec<HopFigures> {
    let (flow, (route, Some(entry))) = (&network.flows[id], routing.route_of(id)) else { return Vec::new() };
    let (dag, size) = (&route.dag, network.size_laws[flow.size].mean());
    // For each node, the turns by which the flow leaves it, as offsets with their parts of the flow.
    let mut ways_in = HashMap::from([(entry, vec![(0, 1.0)])]);
    let mut hops = Vec::new();
    Spreader::default().spread(dag, entry, |hop, share| {
        let SolvedLink { description, solution } = &*links.links[hop.port];
        let classes = &description.link.classes;
        let (crossing, factor) = match classes.iter().position(|class| class.class == flow.class) {
            None => (Crossing::unopposed(network, hop.port), 1.0),
            Some(index) => {
                let (class, delay) = (&classes[index], &solution.classes[index]);
                let factor =
                    |offset: usize| turn_factor(class, delay, description.reliefs[offset * classes.len() + index]);
                let weighted: f64 = ways_in[&hop.tail].iter().map(|&(offset, part)| part * factor(offset)).sum();
                (Crossing::new(network, hop.port, class, delay), weighted * hop.share / share)
            }
        };
        let waiting = factor * (crossing.waiting.mean + crossing.waiting_per_bit * (size - crossing.mean_size));
        hops.push(HopFigures {
            port: hop.port,
            share,
            waiting,
            transmission: size * crossing.seconds_per_bit,
            loss: crossing.loss,
        });
        ways_in.entry(hop.head).or_default().push((turns.offset_after(dag, hop), share));
        share
    });
    hops
}
