//! The link loads of one state under changing metrics, without classes or queues: a search tries hundreds of thousands.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::framing::Framing;
use crate::network::{IdVec, Network, PortId, RouterId, Steering};
use crate::routing::{MetricChange, Search, Topology, UNREACHABLE, touches};
use crate::solve::Solved;

/// All traffic to one destination under some metrics.
#[derive(Clone)]
pub(super) struct Routed {
    distance: Vec<u64>,
    /// The routers that reach it, nearest first.
    order: Vec<RouterId>,
    loads: Vec<(PortId, f64)>,
}

#[derive(Clone)]
pub(super) struct EcmpLoads {
    pub network: Network,
    pub topology: Topology,
    /// For each destination, the rate from each router.
    demands: Arc<Vec<Vec<f64>>>,
    pub routed: Vec<Routed>,
    loads: IdVec<PortId, f64>,
    capacity: Arc<IdVec<PortId, f64>>,
}

/// What some new metrics would change.
pub(super) struct Trial {
    topology: Topology,
    routed: Vec<(usize, Routed)>,
    loads: IdVec<PortId, f64>,
}

impl EcmpLoads {
    pub fn new(start: &Solved) -> Self {
        let (network, topology) = (start.network(), start.routing().topology.clone());
        let framing = Framing::new(network);
        let mut demands: BTreeMap<RouterId, Vec<f64>> = BTreeMap::new();
        let mut loads = IdVec::filled(0.0, network.ports.len());
        for (id, flow) in network.flows.entries().filter(|&(id, _)| start.routing().entry(id).is_some()) {
            let waypoints = match flow.steering() {
                Some(Steering::Pinned(_)) => {
                    start
                        .routing()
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
        let (mut search, mut routed) = (Search::default(), Vec::new());
        for (&destination, rates) in &demands {
            search.run(&topology, destination, network.routers.ids());
            let reaching = network.routers.ids().filter(|router| search.distances()[router.index()] != UNREACHABLE);
            routed.push(Routed::new(&topology, search.distances(), reaching.collect(), rates, &mut loads));
        }
        let (demands, capacity) = (Arc::new(demands.into_values().collect()), Arc::new(framing.capacity));
        Self { network: network.clone(), topology, demands, routed, loads, capacity }
    }

    /// By how much a path over the port is longer than the shortest from its router; none if it leads nowhere.
    pub fn slack(&self, routed: &Routed, port: PortId) -> Option<i64> {
        let (metric, port) = (self.topology.metric(port)?, &self.network.ports[port]);
        let (here, there) = (routed.distance[port.from.index()], routed.distance[port.to.index()]);
        (there != UNREACHABLE).then(|| there as i64 + i64::from(metric) - here as i64)
    }

    /// Routes again only the destinations whose shortest paths the new `metrics` touch.
    pub fn trial(&self, metrics: &[(PortId, u32)], search: &mut Search) -> Trial {
        let (mut topology, mut loads) = (self.topology.clone(), self.loads.clone());
        metrics.iter().for_each(|&(port, metric)| topology.set_metric(port, metric));
        let changes: Vec<MetricChange> =
            metrics.iter().map(|&(port, _)| topology.change_from(&self.topology, &self.network, port)).collect();
        let touched = self
            .routed
            .iter()
            .enumerate()
            .filter(|(_, old)| changes.iter().any(|change| touches(change, &old.distance)));
        let routed = touched.map(|(index, old)| {
            old.loads.iter().for_each(|&(port, load)| loads[port] -= load);
            search.mend(&topology, &old.distance, &changes);
            (index, Routed::new(&topology, search.distances(), old.order.clone(), &self.demands[index], &mut loads))
        });
        Trial { routed: routed.collect(), topology, loads }
    }

    pub fn accept(&mut self, trial: Trial) {
        trial.routed.into_iter().for_each(|(index, routed)| self.routed[index] = routed);
        (self.topology, self.loads) = (trial.topology, trial.loads);
    }

    /// As they are, or as they would be after a trial.
    pub fn utilizations<'a>(&'a self, trial: Option<&'a Trial>) -> impl Iterator<Item = f64> + Clone {
        trial
            .map_or(&self.loads, |trial| &trial.loads)
            .iter()
            .zip(self.capacity.iter())
            .map(|(load, capacity)| load / capacity)
    }
}

impl Routed {
    /// Adds the destination's traffic to `totals`. The `order` of other distances is nearly right, and quick to sort.
    fn new(
        topology: &Topology,
        distance: &[u64],
        mut order: Vec<RouterId>,
        rates: &[f64],
        totals: &mut IdVec<PortId, f64>,
    ) -> Self {
        order.sort_by_key(|router| distance[router.index()]);
        let (mut passing, mut loads, mut next_hops) = (rates.to_vec(), Vec::with_capacity(2 * order.len()), Vec::new());
        for &router in order.iter().skip(1).rev() {
            next_hops.clear();
            let on_path = topology
                .leaving(router)
                .filter(|(next, edge)| distance[next.index()] + u64::from(edge.metric) == distance[router.index()]);
            next_hops.extend(on_path.map(|(next, edge)| (next, edge.port)));
            let load = passing[router.index()] / next_hops.len() as f64;
            for &(next, port) in next_hops.iter().filter(|_| load > 0.0) {
                passing[next.index()] += load;
                totals[port] += load;
                loads.push((port, load));
            }
        }
        Self { distance: distance.to_vec(), order, loads }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn loads_follow_changes_as_a_full_routing_does() {
        let mut network = Network::load(concat!(env!("CARGO_MANIFEST_DIR"), "/networks/abilene.toml")).unwrap();
        let mut state = EcmpLoads::new(&Solved::new(&network, crate::Model::Auto));
        let mut rng = crate::simulate::variates::Rng::seed_from_u64(1);
        for _ in 0..300 {
            let (port, metric) = (PortId::new(rng.random_range(0..network.ports.len())), rng.random_range(1..4));
            state.accept(state.trial(&[(port, metric)], &mut Search::default()));
            network.interface_mut(port).metric = metric;
            let full = Solved::new(&network, crate::Model::Auto);
            assert!(full.utilizations().zip(state.utilizations(None)).all(|(full, kept)| (full - kept).abs() < 1e-9));
        }
    }
}
