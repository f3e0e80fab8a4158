//! ECMP link loads under changing metrics, without classes or queues. A change routes again only the destinations whose
//! shortest paths it touches, and can be taken back.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::framing::Framing;
use crate::evaluate::Solved;
use crate::network::{GroupId, IdVec, Network, PortGroups, PortId, RouterId, Steering};
use crate::routing::{Search, Topology, UNREACHABLE};

/// All traffic to one destination under some metrics.
#[derive(Clone, Default)]
pub(super) struct Routed {
    pub distance: Vec<u64>,
    /// The routers that reach it, nearest first.
    order: Vec<RouterId>,
    pub loads: Vec<(PortId, f64)>,
}

#[derive(Clone)]
pub(super) struct EcmpLoads<'a> {
    pub network: &'a Network,
    /// The ports that share a metric.
    pub links: &'a PortGroups,
    pub topology: Topology,
    pub metrics: IdVec<GroupId, u32>,
    /// Each destination, with the rate from each router.
    demands: Arc<Vec<(RouterId, Vec<f64>)>>,
    pub routed: Vec<Routed>,
    pub loads: IdVec<PortId, f64>,
    pub capacity: Arc<IdVec<PortId, f64>>,
    /// What the last change replaced.
    replaced: Vec<(usize, Routed)>,
    replaced_metrics: Vec<(GroupId, u32)>,
    replaced_loads: IdVec<PortId, f64>,
    spare: Vec<Routed>,
    passing: Vec<f64>,
    next_hops: Vec<(RouterId, PortId)>,
}

impl<'a> EcmpLoads<'a> {
    pub fn new(start: &'a Solved, links: &'a PortGroups) -> Self {
        let network = &start.network;
        let framing = Framing::new(network);
        let mut demands: BTreeMap<RouterId, Vec<f64>> = BTreeMap::new();
        let mut loads = IdVec::filled(0.0, network.ports.len());
        for (id, flow) in network.flows.entries().filter(|&(id, _)| start.routing.route_of(id).1.is_some()) {
            let waypoints = match flow.steering() {
                Some(Steering::Pinned(_)) => {
                    start
                        .routing
                        .footprint(id)
                        .into_iter()
                        .for_each(|(port, share)| loads[port] += share * framing.rate(network, flow));
                    continue;
                }
                Some(Steering::Via(waypoints)) => &waypoints[..],
                None => &[],
            };
            for (&from, &to) in [&flow.from].into_iter().chain(waypoints).zip(waypoints.iter().chain([&flow.to])) {
                demands.entry(to).or_insert_with(|| vec![0.0; network.routers.len()])[from.index()] +=
                    framing.rate(network, flow);
            }
        }
        let mut state = Self {
            network,
            topology: Topology::new(network),
            links,
            metrics: links.ids().map(|link| network.interface(links.first(link)).metric).collect(),
            demands: Arc::new(demands.into_iter().collect()),
            routed: Vec::new(),
            replaced: Vec::new(),
            replaced_metrics: Vec::new(),
            replaced_loads: loads.clone(),
            loads,
            capacity: Arc::new(framing.capacity),
            spare: Vec::new(),
            passing: Vec::new(),
            next_hops: Vec::new(),
        };
        let mut search = Search::default();
        for index in 0..state.demands.len() {
            search.run(&state.topology, state.demands[index].0, network.routers.ids());
            let distance = search.distances().to_vec();
            let order = network.routers.ids().filter(|router| distance[router.index()] != UNREACHABLE).collect();
            let mut routed = Routed { distance, order, loads: Vec::new() };
            state.spread(index, &mut routed);
            state.routed.push(routed);
        }
        state
    }

    fn set_metric(&mut self, link: GroupId, metric: u32) {
        self.metrics[link] = metric;
        self.links.ports(link).for_each(|port| self.topology.set_metric(port, metric));
    }

    /// By how much a path over the port is longer than the shortest from its router; none if it leads nowhere.
    pub fn slack(&self, routed: &Routed, port: PortId) -> Option<i64> {
        let (metric, port) = (self.metrics[self.links.of_port[port]], &self.network.ports[port]);
        let (here, there) = (routed.distance[port.from.index()], routed.distance[port.to.index()]);
        (there != UNREACHABLE && !self.network.down[port.link]).then(|| there as i64 + i64::from(metric) - here as i64)
    }

    pub fn change(&mut self, changes: &[(GroupId, u32)]) {
        self.spare.extend(self.replaced.drain(..).map(|(_, routed)| routed));
        self.replaced_loads.copy_from_slice(&self.loads);
        self.replaced_metrics = changes.iter().map(|&(link, _)| (link, self.metrics[link])).collect();
        let is_touched = |routed: &Routed| {
            changes.iter().any(|&(link, metric)| {
                let drop = (i64::from(self.metrics[link]) - i64::from(metric)).max(0);
                self.links.ports(link).any(|port| self.slack(routed, port).is_some_and(|slack| slack <= drop))
            })
        };
        let touched: Vec<usize> = (0..self.routed.len()).filter(|&index| is_touched(&self.routed[index])).collect();
        changes.iter().for_each(|&(link, metric)| self.set_metric(link, metric));
        for index in touched {
            let mut routed = self.spare.pop().unwrap_or_default();
            routed.order.clone_from(&self.routed[index].order);
            self.mend_distances(index, &mut routed);
            self.routed[index].loads.iter().for_each(|&(port, load)| self.loads[port] -= load);
            self.spread(index, &mut routed);
            self.replaced.push((index, std::mem::replace(&mut self.routed[index], routed)));
        }
    }

    pub fn take_back(&mut self) {
        std::mem::take(&mut self.replaced_metrics).into_iter().for_each(|(link, metric)| self.set_metric(link, metric));
        self.loads.copy_from_slice(&self.replaced_loads);
        for (index, routed) in self.replaced.drain(..) {
            self.spare.push(std::mem::replace(&mut self.routed[index], routed));
        }
    }

    /// Relaxes edges in the old order of distance, which is nearly right, so that one pass and a short queue do the
    /// work of a heap.
    fn mend_distances(&self, index: usize, routed: &mut Routed) {
        let Routed { distance, order, .. } = routed;
        distance.clear();
        distance.resize(self.network.routers.len(), UNREACHABLE);
        distance[self.demands[index].0.index()] = 0;
        let mut is_done = vec![false; distance.len()];
        let mut again = std::collections::VecDeque::new();
        for &next in &*order {
            again.push_back(next);
            while let Some(router) = again.pop_front() {
                is_done[router.index()] = true;
                for (before, edge) in self.topology.reaching(router) {
                    let through = distance[router.index()] + u64::from(edge.metric);
                    if through < distance[before.index()] {
                        distance[before.index()] = through;
                        if std::mem::take(&mut is_done[before.index()]) {
                            again.push_back(before);
                        }
                    }
                }
            }
        }
    }

    /// Sorts the routers by distance, and adds the destination's traffic to the loads.
    fn spread(&mut self, index: usize, routed: &mut Routed) {
        let Routed { distance, order, loads } = routed;
        order.sort_by_key(|router| distance[router.index()]);
        loads.clear();
        self.passing.clone_from(&self.demands[index].1);
        for &router in order.iter().skip(1).rev() {
            self.next_hops.clear();
            let on_path = self
                .topology
                .leaving(router)
                .filter(|(next, edge)| distance[next.index()] + u64::from(edge.metric) == distance[router.index()]);
            self.next_hops.extend(on_path.map(|(next, edge)| (next, edge.port)));
            let load = self.passing[router.index()] / self.next_hops.len() as f64;
            for &(next, port) in self.next_hops.iter().filter(|_| load > 0.0) {
                self.passing[next.index()] += load;
                self.loads[port] += load;
                loads.push((port, load));
            }
        }
    }

    /// The network with these metrics.
    pub fn network_with(&self, metrics: &IdVec<GroupId, u32>) -> Network {
        let mut network = self.network.clone();
        self.links.of_port.entries().for_each(|(port, &link)| network.interface_mut(port).metric = metrics[link]);
        network
    }

    pub fn utilizations(&self) -> impl Iterator<Item = f64> {
        self.loads.entries().map(|(port, load)| load / self.capacity[port])
    }

    pub fn peak(&self) -> f64 {
        self.utilizations().fold(0.0, f64::max)
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn loads_follow_changes_as_a_full_routing_does() {
        let network = Network::load(concat!(env!("CARGO_MANIFEST_DIR"), "/networks/abilene.toml")).unwrap();
        let start = Solved::new(&network, crate::Model::Auto);
        let links = PortGroups::new(&network, |_, _| false);
        let (mut state, mut rng) = (EcmpLoads::new(&start, &links), crate::simulate::variates::Rng::seed_from_u64(1));
        for _ in 0..300 {
            state.change(&[(GroupId::new(rng.random_range(0..links.len())), rng.random_range(1..4))]);
            if rng.random_bool(0.3) {
                state.take_back();
            }
            let changed = state.network_with(&state.metrics);
            assert!(
                crate::evaluate::demands(&changed)
                    .iter()
                    .zip(state.loads.iter())
                    .all(|(full, kept)| (full - kept).abs() < 1.0)
            );
        }
    }
}
