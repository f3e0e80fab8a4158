//! Spreads flows over paths to minimise a convex function of link loads, by gradient projection (Bertsekas and
//! Gallager, 1992). The link prices that it finds also bound the utilization that any routing can reach.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::framing::Framing;
use super::paths::pin;
use crate::Progress;
use crate::network::{ClassId, FlowId, IdVec, Network, PortId, RouterId, Steering};
use crate::routing::{Topology, Tree};
use crate::solve::Solved;

/// The gap between the peak and its bound at which the work is done.
const GAP: f64 = 1e-3;
/// The price of a typical link's metric, against 1 for the fullest link. It keeps flows that do not matter where they are.
const DETOUR_PRICE: f64 = 1e-6;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Potential {
    /// The sum of exp(sharpness × utilization), which nears the highest utilization as it is sharpened.
    Peak,
    /// The packets in the network, with each link as an M/M/1 queue.
    Delay,
}

/// One way for a flow to go: ports with the part of the traffic on each.
struct Column {
    ports: Vec<(PortId, f64)>,
    share: f64,
}

struct Commodity {
    flow: FlowId,
    rate: f64,
    /// The first is the route that it had.
    columns: Vec<Column>,
}

pub(super) struct Balancer<'a> {
    start: &'a Solved,
    topology: Topology,
    /// By destination and, only if some links bar some classes, by class.
    groups: BTreeMap<(RouterId, Option<ClassId>), Vec<Commodity>>,
    links: Links,
    pub lower_bound: f64,
}

/// The ports' utilizations, and the prices that follow from them.
struct Links {
    capacity: IdVec<PortId, f64>,
    utilization: IdVec<PortId, f64>,
    /// For each bit a second: the part of the price that does not depend on load, the price, and its slope.
    toll: IdVec<PortId, f64>,
    price: IdVec<PortId, f64>,
    slope: IdVec<PortId, f64>,
    potential: Potential,
    sharpness: f64,
    peak: f64,
}

impl Links {
    fn reprice(&mut self, port: PortId) {
        let (utilization, capacity) = (self.utilization[port], self.capacity[port]);
        let (price, slope) = match self.potential {
            Potential::Peak => {
                let price = (self.sharpness * (utilization / self.peak - 1.0)).clamp(-200.0, 200.0).exp();
                (price, price * self.sharpness / self.peak)
            }
            // Beyond 99% the curve goes on as a parabola, so that overload has a price too.
            Potential::Delay => {
                let slack = (1.0 - utilization).max(0.01);
                (slack.powi(-2) + 2.0 * slack.powi(-3) * (utilization - 0.99).max(0.0), 2.0 * slack.powi(-3))
            }
        };
        (self.price[port], self.slope[port]) = (self.toll[port] + price / capacity, slope / (capacity * capacity));
    }

    fn cost(&self, column: &Column) -> f64 {
        column.ports.iter().map(|&(port, part)| part * self.price[port]).sum()
    }

    /// Moves traffic from one column to a cheaper one, by a Newton step.
    fn shift(&mut self, commodity: &mut Commodity, from: usize, to: usize, change: &mut Vec<(PortId, f64)>) {
        let gain = self.cost(&commodity.columns[from]) - self.cost(&commodity.columns[to]);
        if gain <= 1e-9 * self.cost(&commodity.columns[from]) {
            return;
        }
        change.clone_from(&commodity.columns[to].ports);
        for &(port, part) in &commodity.columns[from].ports {
            match change.iter_mut().find(|(other, _)| *other == port) {
                Some((_, net)) => *net -= part,
                None => change.push((port, -part)),
            }
        }
        let curvature: f64 = change.iter().map(|&(port, net)| net * net * self.slope[port]).sum();
        // A cool link has no curvature to speak of, so the step must also stop before one turns hot.
        let room = |&(port, net): &(PortId, f64)| match self.potential {
            Potential::Peak => {
                ((self.peak - self.utilization[port]).max(0.0) / 2.0 + self.peak / self.sharpness) * self.capacity[port]
                    / net
            }
            Potential::Delay => (1.0 - self.utilization[port]).max(0.01) / 2.0 * self.capacity[port] / net,
        };
        let most = change.iter().filter(|&&(_, net)| net > 0.0).map(room).fold(gain / curvature, f64::min);
        let share = (most / commodity.rate).min(commodity.columns[from].share);
        commodity.columns[from].share -= share;
        commodity.columns[to].share += share;
        for &(port, net) in change.iter().filter(|&&(_, net)| net != 0.0) {
            self.utilization[port] += net * share * commodity.rate / self.capacity[port];
            self.reprice(port);
        }
    }
}

impl<'a> Balancer<'a> {
    pub fn new(start: &'a Solved) -> Self {
        let network = start.network();
        let framing = Framing::new(network);
        let bars_classes = !network.carries_every_class();
        let mut groups: BTreeMap<_, Vec<Commodity>> = BTreeMap::new();
        for (id, flow) in network.flows.entries().filter(|(_, flow)| flow.base_rate > 0.0) {
            let ports = start.routing().footprint(id);
            if !ports.is_empty() {
                let commodity = Commodity {
                    flow: id,
                    rate: framing.rate(network, flow),
                    columns: vec![Column { ports, share: 1.0 }],
                };
                groups.entry((flow.to, bars_classes.then_some(flow.class))).or_default().push(commodity);
            }
        }
        // Large flows go first, so that few need to move.
        groups.values_mut().for_each(|commodities| commodities.sort_by(|a, b| b.rate.total_cmp(&a.rate)));
        let zeros = || IdVec::filled(0.0, network.ports.len());
        let links = Links {
            capacity: framing.capacity,
            utilization: network.ports.ids().map(|port| start.utilization(port)).collect(),
            toll: zeros(),
            price: zeros(),
            slope: zeros(),
            potential: Potential::Peak,
            sharpness: 0.0,
            peak: 0.0,
        };
        Self { start, topology: start.routing().topology.clone(), groups, links, lower_bound: 0.0 }
    }

    /// `work` bounds the rounds times the size of the network.
    pub fn balanced(mut self, potential: Potential, work: f64, progress: &Progress) -> Self {
        let network = self.start.network();
        let mean = |of: &dyn Fn(PortId) -> f64| network.ports.ids().map(of).sum::<f64>() / network.ports.len() as f64;
        let typical = mean(&|port| network.interface(port).metric.into())
            * self.links.capacity.iter().copied().fold(0.0, f64::max);
        let packets_per_bit = network.flows.iter().map(|flow| network.packet_rate(flow)).sum::<f64>()
            / network.flows.iter().map(|flow| network.rate(flow)).sum::<f64>();
        let toll = |port| match potential {
            Potential::Peak => DETOUR_PRICE * f64::from(network.interface(port).metric) / typical,
            Potential::Delay => packets_per_bit * network.interface(port).propagation,
        };
        (self.links.potential, self.links.toll) = (potential, network.ports.ids().map(toll).collect());
        let rounds = match potential {
            Potential::Peak => (2e7 / network.flows.len().max(1) as f64).clamp(120.0, 600.0) as i32,
            Potential::Delay => 30,
        };
        let size = network.flows.len() + self.groups.len() * network.ports.len() / 10;
        let rounds = rounds.min((work / size as f64) as i32).max(1);
        for round in (0..rounds).take_while(|_| progress.check().is_ok()) {
            self.links.peak = self.links.utilization.iter().copied().fold(0.0, f64::max);
            if potential == Potential::Peak && self.links.peak <= self.lower_bound * (1.0 + GAP) {
                break;
            }
            self.links.sharpness = 30.0 * 100_f64.powf((2.0 * f64::from(round) / f64::from(rounds)).min(1.0));
            network.ports.ids().for_each(|port| self.links.reprice(port));
            if potential == Potential::Peak {
                self.lower_bound = self.lower_bound.max(self.bound());
            }
            self.sweep();
        }
        self
    }

    /// For any prices, the traffic's cheapest total cost over the capacities' total worth is a utilization that some
    /// link must reach. This is the dual of the multi-commodity flow problem.
    fn bound(&self) -> f64 {
        let network = self.start.network();
        let price = |port| (self.links.price[port] - self.links.toll[port]).max(0.0);
        let cost_of = |(&(destination, _), commodities): (&(RouterId, _), &Vec<Commodity>)| {
            let tree = Tree::new(&self.topology, destination, price);
            commodities
                .iter()
                .map(|commodity| commodity.rate * tree.distance[network.flows[commodity.flow].from.index()])
                .sum::<f64>()
        };
        let costs: Vec<f64> = self.groups.par_iter().map(cost_of).collect();
        costs.iter().sum::<f64>() / network.ports.ids().map(|port| price(port) * network.capacity(port)).sum::<f64>()
    }

    fn sweep(&mut self) {
        let (network, links, mut change) = (self.start.network(), &mut self.links, Vec::new());
        for (&(destination, class), commodities) in &mut self.groups {
            let is_open = |port| class.is_none_or(|class| network.profile_of(port).classes[class].place.is_some());
            let tree =
                Tree::new(
                    &self.topology,
                    destination,
                    |port| if is_open(port) { links.price[port] } else { f64::INFINITY },
                );
            for commodity in commodities {
                let flow = &network.flows[commodity.flow];
                let costs = commodity.columns.iter().map(|column| links.cost(column)).enumerate();
                let (mut cheapest, least) =
                    costs.fold((0, f64::INFINITY), |best, next| if next.1 < best.1 { next } else { best });
                if tree.distance[flow.from.index()] < 0.98 * least && !matches!(flow.steering(), Some(Steering::Via(_)))
                {
                    let column = Column {
                        ports: tree.path(network, flow.from).into_iter().flatten().map(|port| (port, 1.0)).collect(),
                        share: 0.0,
                    };
                    if links.cost(&column) < 0.98 * least {
                        cheapest = commodity.columns.len();
                        commodity.columns.push(column);
                    }
                }
                for column in (0..commodity.columns.len()).filter(|&column| column != cheapest) {
                    if commodity.columns[column].share > 0.0 {
                        links.shift(commodity, column, cheapest, &mut change);
                    }
                }
                let mut is_first = true;
                commodity.columns.retain(|column| std::mem::take(&mut is_first) || column.share > 0.0);
            }
        }
    }

    /// The `planned` network with every flow that has moved pinned to its paths.
    pub fn pinned(&self, planned: &Network) -> Network {
        let mut network = planned.clone();
        for Commodity { flow, columns, .. } in
            self.groups.values().flatten().filter(|commodity| commodity.columns[0].share < 1.0 - 1e-5)
        {
            let kept =
                self.start.routing().paths(*flow).into_iter().map(|(path, share)| (path, share * columns[0].share));
            let added =
                columns[1..].iter().map(|column| (column.ports.iter().map(|&(port, _)| port).collect(), column.share));
            pin(&mut network, &self.topology, *flow, kept.chain(added).collect());
        }
        network
    }
}
