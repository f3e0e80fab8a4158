//! The parts of a network that must be simulated for some flows.

use std::collections::{BTreeMap, BTreeSet};

use petgraph::unionfind::UnionFind;

use super::bottlenecks::{Bottlenecks, Concern};
use crate::network::{FlowId, PortId};
use crate::spec::Sla;

/// In a part with more flows, each gets too few packets to be worth measuring on the side.
const MOST_FLOWS_FOR_COMPANIONS: usize = 200;
/// The factor between the least and the most traffic at the bottlenecks of one part's targets.
const WIDEST_SPREAD: f64 = 20.0;

#[derive(Default)]
pub(super) struct Part {
    pub ports: BTreeSet<PortId>,
    /// The flows in doubt, for which it is simulated.
    pub targets: Vec<FlowId>,
    /// Flows with an SLA whose bottlenecks are all here, so that they are measured too.
    pub companions: Vec<FlowId>,
    pub cross_traffic: Vec<FlowId>,
}

/// Flows whose bottlenecks differ too much in their traffic are simulated apart, or the fast ones would take all packets.
pub(super) fn around(bottlenecks: &Bottlenecks, targets: &[FlowId]) -> Vec<Part> {
    let mut by_traffic: Vec<(f64, FlowId)> = targets.iter().map(|&flow| (bottlenecks.busiest(flow), flow)).collect();
    by_traffic.sort_by(|(one, _), (other, _)| one.total_cmp(other));
    let (mut rest, mut parts) = (&by_traffic[..], Vec::new());
    while let Some(&(least, _)) = rest.first() {
        let (alike, faster) = rest.split_at(rest.partition_point(|&(traffic, _)| traffic <= WIDEST_SPREAD * least));
        let mut targets: Vec<FlowId> = alike.iter().map(|&(_, flow)| flow).collect();
        targets.sort_unstable();
        parts.extend(disjoint_parts(bottlenecks, &targets));
        rest = faster;
    }
    parts
}

/// No flow joins two of them. `targets` are in order.
fn disjoint_parts(bottlenecks: &Bottlenecks, targets: &[FlowId]) -> Vec<Part> {
    let network = bottlenecks.network();
    let (ports, flows) = ports_and_flows(bottlenecks, targets);
    let crossed = |flow: FlowId| {
        bottlenecks.footprint(flow).into_iter().map(|(port, _)| port).filter(|port| ports.contains(port))
    };
    let (mut joined, mut entries) = (UnionFind::new(network.ports.len()), Vec::new());
    for &flow in &flows {
        let mut crossed = crossed(flow);
        let Some(first) = crossed.next() else { continue };
        crossed.for_each(|port| _ = joined.union(first.index(), port.index()));
        entries.push((flow, first));
    }

    let mut parts: BTreeMap<usize, Part> = BTreeMap::new();
    ports.iter().for_each(|&port| _ = parts.entry(joined.find(port.index())).or_default().ports.insert(port));
    for (flow, first) in entries {
        let part = parts.entry(joined.find(first.index())).or_default();
        if targets.binary_search(&flow).is_ok() { part.targets.push(flow) } else { part.cross_traffic.push(flow) }
    }
    parts.values_mut().for_each(|part| add_private_ports(bottlenecks, part));
    for part in parts.values_mut().filter(|part| part.cross_traffic.len() <= MOST_FLOWS_FOR_COMPANIONS) {
        let is_companion = |flow: &mut FlowId| {
            *network.sla(&network.flows[*flow]) != Sla::default()
                && bottlenecks.solved.flows()[*flow].doubts.is_empty()
                && bottlenecks.of(*flow, Concern::OwnFigures).iter().all(|port| part.ports.contains(port))
        };
        part.companions = part.cross_traffic.extract_if(.., is_companion).collect();
    }
    parts.into_values().filter(|part| !part.targets.is_empty()).collect()
}

/// A port that only the part's own flows cross costs it no further traffic, and is truer than a plain link.
fn add_private_ports(bottlenecks: &Bottlenecks, part: &mut Part) {
    let flows: BTreeSet<FlowId> = part.targets.iter().chain(&part.cross_traffic).copied().collect();
    let traffic: f64 = part.ports.iter().map(|&port| bottlenecks.carried(port)).sum();
    let crossed = flows.iter().flat_map(|&flow| bottlenecks.footprint(flow)).map(|(port, _)| port);
    let mut private: BTreeSet<PortId> = crossed.filter(|port| !part.ports.contains(port)).collect();
    private.retain(|&port| bottlenecks.carried(port) <= traffic);
    let others: Vec<FlowId> =
        bottlenecks.flows_across(|port| private.contains(&port)).filter(|flow| !flows.contains(flow)).collect();
    others.into_iter().flat_map(|flow| bottlenecks.footprint(flow)).for_each(|(port, _)| _ = private.remove(&port));
    part.ports.extend(private);
}

/// The bottlenecks of the targets with the flows across them. What TCP sends there depends on its own bottlenecks, so
/// those come in too, and so on.
fn ports_and_flows(bottlenecks: &Bottlenecks, targets: &[FlowId]) -> (BTreeSet<PortId>, BTreeSet<FlowId>) {
    let mut flows = BTreeSet::from_iter(targets.iter().copied());
    let mut ports = BTreeSet::new();
    let mut added: BTreeSet<PortId> =
        targets.iter().flat_map(|&flow| bottlenecks.of(flow, Concern::OwnFigures)).collect();
    while !added.is_empty() {
        ports.extend(&added);
        let mut joining: Vec<FlowId> = bottlenecks.flows_across(|port| added.contains(&port)).collect();
        joining.retain(|&flow| flows.insert(flow) && bottlenecks.acknowledgements(flow).is_some());
        added = joining.into_iter().flat_map(|flow| bottlenecks.of(flow, Concern::Pace)).collect();
        added.retain(|port| !ports.contains(port));
    }
    (ports, flows)
}
