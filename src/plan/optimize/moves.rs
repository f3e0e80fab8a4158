//! The random changes that the local search tries.

use std::sync::Arc;

use rand::RngExt;
use rand::seq::{IndexedRandom, IteratorRandom};

use super::judge::Candidate;
use super::paths::pin;
use super::{Change, Objective, OptimizeOptions};
use crate::network::{ClassId, FlowId, Network, PortGroups, PortId, ProfileId, Steering};
use crate::routing::{Topology, Tree};
use crate::simulate::variates::Rng;
use crate::solve::Solved;
use crate::text::rounded;

/// The most paths over which one flow is split.
const MOST_PATHS: usize = 4;
pub(super) const LARGEST_METRIC: u32 = 65_535;

/// A change to the candidate's network, aimed at its worst state.
pub(super) fn propose(
    current: &Candidate,
    links: &PortGroups,
    options: &OptimizeOptions,
    rng: &mut Rng,
) -> Option<Network> {
    let Candidate { network, guide, .. } = current;
    match options.change {
        Change::Weights => new_weight(network, rng),
        Change::Metrics => new_metrics(network, guide, links, options.objective, rng),
        Change::Paths => new_path(network, guide, options.objective, rng),
    }
}

/// The weights of the profiles that are in use and have at least two.
pub(super) fn tunable_weights(network: &Network) -> Vec<(ProfileId, ClassId)> {
    let in_use: std::collections::BTreeSet<ProfileId> =
        network.interfaces.iter().map(|interface| interface.profile).collect();
    let contested = in_use.into_iter().filter(|&id| network.profiles[id].weights().count() > 1);
    contested.flat_map(|id| network.profiles[id].weights().map(move |(class, _)| (id, class))).collect()
}

fn new_weight(network: &Network, rng: &mut Rng) -> Option<Network> {
    let (id, class) = *tunable_weights(network).choose(rng)?;
    let mut changed = network.clone();
    let profile = &mut Arc::make_mut(&mut changed.profiles)[id];
    let others =
        profile.weights().filter(|&(other, _)| other != class).map(|(other, _)| profile.classes[other].given_weight);
    let (least, most) =
        others.fold((f64::INFINITY, 0.0_f64), |(least, most), weight| (least.min(weight), most.max(weight)));
    let factor = (rng.random_range(-1.0..1.0) * [0.1, 0.5, 2.0_f64].choose(rng)?).exp();
    // Routers take weights within a factor of about a hundred.
    let weight = (profile.classes[class].given_weight * factor).max(most / 100.0).min(least * 100.0);
    profile.set_weight(class, Some(rounded(weight, 3)).filter(|weight| crate::limits::WEIGHT.contains(weight))?);
    Some(changed)
}

/// A flow that misses its SLA, or the weightiest of a few.
fn troubled_flow(current: &Solved, objective: Objective, rng: &mut Rng) -> Option<FlowId> {
    let network = current.network();
    if objective == Objective::Sla {
        let missing = current.flows().entries().filter(|&(id, figures)| {
            figures.status != crate::Status::Unrouted && figures.misses(network.sla(&network.flows[id]))
        });
        if let Some((id, _)) = missing.choose(rng) {
            return Some(id);
        }
    }
    let burden = |&id: &FlowId| match objective {
        Objective::Utilization => {
            current.routing().footprint(id).iter().map(|&(port, _)| current.utilization(port)).fold(0.0, f64::max)
        }
        _ => network.packet_rate(&network.flows[id]) * current.flows()[id].delay.min(1e9),
    };
    (0..3).map(|_| FlowId::new(rng.random_range(0..network.flows.len()))).max_by(|a, b| burden(a).total_cmp(&burden(b)))
}

/// One of the flow's ports, the fuller the likelier.
fn troubled_port(current: &Solved, flow: FlowId, rng: &mut Rng) -> Option<PortId> {
    let ports = current.routing().footprint(flow);
    ports
        .choose_weighted(rng, |&(port, _)| current.utilization(port).min(2.0).powi(4) + 1e-3)
        .ok()
        .map(|&(port, _)| port)
}

/// The quickest path for the flow as the links now are, with some noise, and keeping off `shunned` if it can.
fn quick_path(current: &Solved, flow: FlowId, shunned: Option<PortId>, rng: &mut Rng) -> Option<Vec<PortId>> {
    let (network, flow) = (current.network(), &current.network().flows[flow]);
    let (size, noise) = (network.size_laws[flow.size].mean(), *[0.05, 0.3, 1.0].choose(rng)?);
    let length = |port: PortId| {
        let link = network.interface(port);
        let slack = (1.0 - current.utilization(port)).max(0.01);
        let has_place = network.profile_of(port).classes[flow.class].place.is_some();
        let delay = (link.propagation + (size + link.overhead) / link.capacity() / (slack * slack))
            * (1.0 + noise * rng.random::<f64>());
        if has_place { delay * if Some(port) == shunned { 1e3 } else { 1.0 } } else { f64::INFINITY }
    };
    let lengths: Vec<f64> = network.ports.ids().map(length).collect();
    Tree::new(&current.routing().topology, flow.to, |port| lengths[port.index()]).path(network, flow.from)
}

fn new_metrics(
    planned: &Network,
    current: &Solved,
    links: &PortGroups,
    objective: Objective,
    rng: &mut Rng,
) -> Option<Network> {
    let (network, flow) = (current.network(), troubled_flow(current, objective, rng)?);
    let mut changed = planned.clone();
    let metric_of = |port: PortId| network.interface(port).metric;
    let mut set = |port: PortId, metric: f64| {
        let metric = metric.round().clamp(1.0, metric_of(port).max(LARGEST_METRIC).into()) as u32;
        links.ports(links.of_port[port]).for_each(|port| changed.interface_mut(port).metric = metric);
    };
    let footprint = current.routing().footprint(flow);
    let port = troubled_port(current, flow, rng)?;
    let other = quick_path(current, flow, rng.random_bool(0.5).then_some(port), rng)?;
    let length: f64 = footprint.iter().map(|&(port, share)| share * f64::from(metric_of(port))).sum();
    // What it takes for the other path to tie with the flow's own, or to beat it.
    let gap =
        other.iter().map(|&port| f64::from(metric_of(port))).sum::<f64>() - length + f64::from(rng.random_range(0..2));
    let unused = other.iter().copied().filter(|&port| footprint.iter().all(|&(used, _)| used != port)).choose(rng);
    let left = footprint.iter().map(|&(port, _)| port).filter(|port| !other.contains(port)).choose(rng);
    match (rng.random_range(0..5), unused, left) {
        (0 | 1, Some(unused), _) if gap > 0.0 && gap < f64::from(metric_of(unused)) => {
            set(unused, f64::from(metric_of(unused)) - gap)
        }
        (0..4, _, Some(left)) if gap > 0.0 => set(left, f64::from(metric_of(left)) + gap),
        _ => {
            let port = PortId::new(rng.random_range(0..network.ports.len()));
            set(port, (f64::from(metric_of(port)) + 0.5) * rng.random_range(-1.0..1.0_f64).exp());
        }
    }
    Some(changed)
}

fn new_path(planned: &Network, current: &Solved, objective: Objective, rng: &mut Rng) -> Option<Network> {
    let network = current.network();
    let mut flow = troubled_flow(current, objective, rng)?;
    let port = troubled_port(current, flow, rng)?;
    let gives_way = rng.random_bool(0.5);
    if gives_way {
        // Another flow on the troubled port makes room.
        let crosses = |other: &FlowId| current.routing().footprint(*other).iter().any(|&(used, _)| used == port);
        let drawn: Vec<FlowId> = (0..200).map(|_| FlowId::new(rng.random_range(0..network.flows.len()))).collect();
        flow = drawn
            .into_iter()
            .filter(crosses)
            .take(3)
            .max_by(|&a, &b| network.flows[a].base_rate.total_cmp(&network.flows[b].base_rate))?;
    }
    if matches!(network.flows[flow].steering(), Some(Steering::Via(_))) {
        return None;
    }
    let (path, moved) =
        (quick_path(current, flow, gives_way.then_some(port), rng)?, *[1.0, 1.0, 0.5, 0.2].choose(rng)?);
    let mut paths = current.routing().paths(flow);
    paths.truncate(MOST_PATHS - 1);
    let kept: f64 = paths.iter().map(|(_, share)| share).sum();
    paths.iter_mut().for_each(|(_, share)| *share *= (1.0 - moved) / kept);
    paths.push((path, moved));
    let mut changed = planned.clone();
    pin(&mut changed, &Topology::new(planned), flow, paths);
    Some(changed)
}
