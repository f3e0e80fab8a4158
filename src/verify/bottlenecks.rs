//! The ports that decide a flow's figures, by what the model says of them.

use std::sync::OnceLock;

use crate::network::{ClassId, FlowId, IdVec, Network, PortId};
use crate::numeric::ratio;
use crate::result::PortFigures;
use crate::solve::Solved;

/// A port counts if it has this part of a flow's time in queues, or of its loss.
const NOTABLE_PART: f64 = 0.03;
/// A smaller loss changes no figure, but the throughput of a long connection.
const NOTABLE_LOSS: f64 = 1e-7;
/// A port also counts if it carries this part of its capacity, and has at most so many times that of the narrowest.
const BUSY: f64 = 0.6;
const ALIKE_CAPACITY: f64 = 3.0;

pub(super) struct Bottlenecks<'a> {
    pub solved: &'a Solved,
    ports: IdVec<PortId, OnceLock<PortFigures>>,
    /// The TCP flows, in the order of their acknowledgements.
    conversations: Vec<FlowId>,
}

/// What a class's packets meet at a port, without propagation.
#[derive(Clone, Copy, Default)]
pub(super) struct Stay {
    pub delay: f64,
    jitter: f64,
    pub loss: f64,
}

/// What a flow's time in queues is measured against.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Concern {
    /// Itself, since a bound may leave it little room.
    OwnFigures,
    /// The round trip, which sets the pace of TCP.
    Pace,
}

impl<'a> Bottlenecks<'a> {
    pub fn new(solved: &'a Solved) -> Self {
        let network = solved.network();
        let conversations = network.flows.entries().filter(|(_, flow)| flow.tcp().is_some()).map(|(id, _)| id);
        Self {
            solved,
            ports: IdVec::filled(OnceLock::new(), network.ports.len()),
            conversations: conversations.collect(),
        }
    }

    pub fn network(&self) -> &'a Network {
        self.solved.network()
    }

    fn port(&self, port: PortId) -> &PortFigures {
        self.ports[port].get_or_init(|| self.solved.port_figures(port))
    }

    pub fn carried(&self, port: PortId) -> f64 {
        self.port(port).classes.iter().map(|class| class.carried).sum()
    }

    /// Infinite where the queue has no bound.
    pub fn stay(&self, port: PortId, class: ClassId) -> Stay {
        let Some(figures) = self.port(port).classes.iter().find(|other| other.class == class) else {
            return Stay::default();
        };
        let bounded = |seconds: f64| if seconds.is_nan() { f64::INFINITY } else { seconds };
        Stay { delay: bounded(figures.delay), jitter: bounded(figures.jitter), loss: figures.loss.max(0.0) }
    }

    pub fn acknowledgements(&self, flow: FlowId) -> Option<FlowId> {
        self.conversations.binary_search(&flow).ok().map(|place| FlowId::new(self.network().flows.len() + place))
    }

    /// The ports that a flow crosses, there and back, with the part of it on each.
    pub fn footprint(&self, flow: FlowId) -> Vec<(PortId, f64)> {
        let routing = self.solved.routing_both_ways();
        [flow].into_iter().chain(self.acknowledgements(flow)).flat_map(|flow| routing.footprint(flow)).collect()
    }

    /// The flows that send anything across the chosen ports, be it acknowledgements.
    pub fn flows_across(&self, is_chosen: impl Fn(PortId) -> bool) -> impl Iterator<Item = FlowId> {
        let flows = &self.network().flows;
        let sender =
            |flow: FlowId| flow.index().checked_sub(flows.len()).map_or(flow, |place| self.conversations[place]);
        self.solved
            .routing_both_ways()
            .flows_across(is_chosen)
            .into_iter()
            .map(sender)
            .filter(|&flow| flows[flow].sends())
    }

    pub fn of(&self, id: FlowId, concern: Concern) -> Vec<PortId> {
        let (network, footprint) = (self.network(), self.footprint(id));
        let flow = &network.flows[id];
        let stays: Vec<Stay> = footprint.iter().map(|&(port, _)| self.stay(port, flow.class)).collect();
        // A rare long wait sets a percentile, and shows in the jitter.
        let time = |place: usize| footprint[place].1 * (stays[place].delay + stays[place].jitter);
        let loss = |place: usize| footprint[place].1 * stays[place].loss;
        let propagation = network.propagation(&footprint);

        let places = 0..footprint.len();
        let all_time = places.clone().map(time).sum::<f64>() + if concern == Concern::Pace { propagation } else { 0.0 };
        let all_loss: f64 = places.clone().map(loss).sum();
        let longest = places.clone().map(time).fold(0.0, f64::max);
        let least_time = match concern {
            Concern::OwnFigures => longest.min(NOTABLE_PART * all_time),
            Concern::Pace => NOTABLE_PART * all_time,
        };
        let least_loss = (NOTABLE_PART * all_loss).max(if flow.is_bulk() { 0.0 } else { NOTABLE_LOSS });
        // The model sees no queue on the second of two equal links, but the first does not pace traffic that joins there.
        let narrowest = footprint.iter().map(|&(port, _)| network.capacity(port)).fold(f64::INFINITY, f64::min);
        let is_tight = |port: PortId| {
            network.capacity(port) <= ALIKE_CAPACITY * narrowest && self.carried(port) >= BUSY * network.capacity(port)
        };
        let is_notable =
            |&place: &usize| time(place) >= least_time || loss(place) > least_loss || is_tight(footprint[place].0);
        places.filter(is_notable).map(|place| footprint[place].0).collect()
    }

    /// What the busiest of a flow's bottlenecks carries.
    pub fn busiest(&self, id: FlowId) -> f64 {
        self.of(id, Concern::OwnFigures).into_iter().map(|port| self.carried(port)).fold(0.0, f64::max)
    }

    /// The flow's part of that.
    pub fn part_of_traffic(&self, id: FlowId) -> f64 {
        let flow = &self.network().flows[id];
        ratio(
            if flow.is_bulk() { self.solved.flows()[id].throughput } else { self.network().rate(flow) },
            self.busiest(id),
        )
    }
}
