//! Each flow's figures, from the crossings of its route.

use std::collections::HashMap;

use rayon::prelude::*;

use super::along::{Crossing, Crossings, Sweep, turn_factor};
use super::by_class::{block_and_lane, blocks_of};
use super::links::{SolvedLink, SolvedLinks};
use super::mixture::Mixture;
use super::moments::{DelaySum, Means, Moments, SizeSpread};
use super::tail::Tail;
use super::turns::Turns;
use crate::network::{FlowId, IdVec, LawId, Network};
use crate::result::{FlowFigures, HopFigures, Status, Tally};
use crate::routing::{Route, Routing, Seated, Spreader};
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
struct Scratch {
    means: Vec<Means>,
    moments: Vec<Moments>,
    mixtures: Vec<Mixture>,
    at_entry: Mixture,
    tail: Tail,
}

struct Summing<'a> {
    network: &'a Network,
    turns: &'a Turns,
    crossings: Crossings,
    sizes: IdVec<LawId, SizeSpread>,
    wanted: &'a Wanted,
}

pub(super) fn figures(
    network: &Network,
    routing: &Routing,
    turns: &Turns,
    links: &SolvedLinks,
    wanted: &Wanted,
) -> Figures<Seated<FlowFigures>> {
    let sizes = network.size_laws.iter().map(|law| SizeSpread::from(&law.moments)).collect();
    let summing = Summing { network, turns, crossings: Crossings::new(network, turns, links), sizes, wanted };
    let by_route: Vec<_> =
        routing.routes.par_iter().map_init(Scratch::default, |scratch, route| summing.route(route, scratch)).collect();
    let seats = || {
        network
            .flows
            .ids()
            .map(|flow| routing.seat(flow))
            .map(|seat| (&by_route[seat.route as usize], seat.rider as usize))
    };
    Figures {
        quantiles: match wanted.levels.len() {
            0 => Vec::new(),
            count => seats().flat_map(|(route, rider)| &route.quantiles[rider * count..][..count]).copied().collect(),
        },
        tally: by_route.iter().fold(Tally::default(), |sum, route| sum.plus(&route.tally)),
        flows: routing.seated(by_route.into_iter().map(|route| route.flows).collect()),
    }
}

impl Summing<'_> {
    /// In the order of the route's riders.
    fn route(&self, route: &Route, scratch: &mut Scratch) -> Figures<Vec<FlowFigures>> {
        let (network, bundle) = (self.network, &*route.bundle);
        let flows = match self.wanted.jitter || bundle.any_sla.jitter.is_some() {
            true => self.read(route, &mut scratch.moments),
            false => self.read(route, &mut scratch.means),
        };
        let mut figures = Figures {
            quantiles: vec![f64::NAN; flows.len() * self.wanted.levels.len()],
            flows,
            tally: Tally::default(),
        };
        if !self.wanted.levels.is_empty() || bundle.any_sla.p99.is_some() {
            self.add_percentiles(route, scratch, &mut figures);
        }
        let has_slas = bundle.any_sla != Sla::default();
        for (rider, flow) in bundle.riders.iter().zip(&figures.flows) {
            let packet_rate = rider.base_rate * network.growth[rider.class] / self.sizes[rider.size].mean;
            figures.tally.add(flow, packet_rate, has_slas.then(|| network.sla(&network.flows[rider.flow])));
        }
        figures
    }

    fn read<S: DelaySum>(&self, route: &Route, after_hop: &mut Vec<S>) -> Vec<FlowFigures> {
        let mut flows = vec![FlowFigures::UNROUTED; route.entries.len()];
        for block in blocks_of(&route.bundle.classes) {
            let (sweep, mut sum) =
                (Sweep { turns: self.turns, dag: &route.dag, step: self.crossings.of_block(block) }, S::default());
            sweep.run(after_hop);
            for ((rider, entry), flow) in route.bundle.riders.iter().zip(&route.entries).zip(&mut flows) {
                let ((own_block, lane), &Some(entry)) = (block_and_lane(rider.class), entry) else { continue };
                if own_block == block {
                    sweep.at_entry(entry, after_hop, &mut sum);
                    let ([delay, jitter, loss], fell_back) =
                        (sum.figures(lane, self.sizes[rider.size]), route.fell_back);
                    *flow = match delay.is_finite() {
                        true => FlowFigures { status: Status::Ok, fell_back, delay, jitter, loss, p99: f64::NAN },
                        false => FlowFigures { status: Status::Overloaded, fell_back, loss, ..FlowFigures::UNROUTED },
                    };
                }
            }
        }
        flows
    }

    fn add_percentiles(&self, route: &Route, scratch: &mut Scratch, figures: &mut Figures<Vec<FlowFigures>>) {
        let (network, levels) = (self.network, &self.wanted.levels);
        for &class in &route.bundle.classes {
            let (sweep, mut has_run) =
                (Sweep { turns: self.turns, dag: &route.dag, step: self.crossings.of_class(class) }, false);
            for (seat, (rider, &entry)) in route
                .bundle
                .riders
                .iter()
                .zip(&route.entries)
                .enumerate()
                .filter(|(_, (rider, _))| rider.class == class)
            {
                let (flow, bounds_p99) = (
                    &mut figures.flows[seat],
                    route.bundle.any_sla.p99.is_some() && network.sla(&network.flows[rider.flow]).p99.is_some(),
                );
                let Some(entry) = entry.filter(|_| flow.status == Status::Ok && (bounds_p99 || !levels.is_empty()))
                else {
                    continue;
                };
                if !std::mem::replace(&mut has_run, true) {
                    sweep.run(&mut scratch.mixtures);
                }
                sweep.at_entry(entry, &scratch.mixtures, &mut scratch.at_entry);
                scratch.at_entry.distribution(&network.size_laws[rider.size], &mut scratch.tail);
                let longest = scratch.at_entry.longest();
                for (slot, level) in figures.quantiles[seat * levels.len()..].iter_mut().zip(levels) {
                    *slot = scratch.tail.quantile(level / 100.0).min(longest);
                }
                if bounds_p99 {
                    flow.p99 = scratch.tail.quantile(0.99).min(longest);
                }
            }
        }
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
