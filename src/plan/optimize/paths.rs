//! Explicit paths: finding them, taking a route apart into them, and pinning a flow to them.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::sync::Arc;

use crate::network::{FlowId, Network, PinnedPath, PortId, RouterId, Steering, Step};
use crate::routing::Topology;

/// Shares are written to this many parts.
const SHARE_PARTS: f64 = 1e5;

/// One shortest path from every router to a destination, by lengths that are any real numbers from 0 up.
pub(super) struct Tree {
    pub distance: Vec<f64>,
    next: Vec<Option<PortId>>,
}

impl Tree {
    pub fn new(topology: &Topology, destination: RouterId, length: impl Fn(PortId) -> f64) -> Self {
        let mut tree =
            Self { distance: vec![f64::INFINITY; topology.router_count()], next: vec![None; topology.router_count()] };
        tree.distance[destination.index()] = 0.0;
        let mut heap = BinaryHeap::from([Reverse((0_u64, destination))]);
        while let Some(Reverse((bits, router))) = heap.pop() {
            if f64::from_bits(bits) > tree.distance[router.index()] {
                continue;
            }
            for (before, edge) in topology.reaching(router) {
                let through = f64::from_bits(bits) + length(edge.port);
                if through < tree.distance[before.index()] {
                    (tree.distance[before.index()], tree.next[before.index()]) = (through, Some(edge.port));
                    heap.push(Reverse((through.to_bits(), before)));
                }
            }
        }
        tree
    }

    pub fn path(&self, network: &Network, from: RouterId) -> Option<Vec<PortId>> {
        let first = self.next[from.index()]?;
        Some(std::iter::successors(Some(first), |&port| self.next[network.ports[port].to.index()]).collect())
    }
}

/// Pins the flow to the paths, with shares rounded as they will be written.
pub(super) fn pin(network: &mut Network, topology: &Topology, flow: FlowId, paths: Vec<(Vec<PortId>, f64)>) {
    let mut merged: BTreeMap<Vec<PortId>, f64> = BTreeMap::new();
    paths.into_iter().for_each(|(path, share)| *merged.entry(path).or_default() += share);
    let mut parts: Vec<(Vec<PortId>, f64)> = merged
        .into_iter()
        .map(|(path, share)| (path, (share * SHARE_PARTS).round()))
        .filter(|&(_, parts)| parts > 0.0)
        .collect();
    parts.sort_by(|a, b| b.1.total_cmp(&a.1));
    let rounding = SHARE_PARTS - parts.iter().map(|(_, parts)| parts).sum::<f64>();
    let Some(largest) = parts.first_mut() else { return };
    largest.1 += rounding;
    let step = |&id: &PortId| {
        let port = &network.ports[id];
        let has_twin = topology.between(port.from, port.to).any(|edge| edge.port != id);
        Step { to: port.to, port: has_twin.then_some(id) }
    };
    let pinned = parts
        .iter()
        .map(|(path, parts)| PinnedPath { steps: path.iter().map(step).collect(), share: parts / SHARE_PARTS })
        .collect();
    Arc::make_mut(&mut network.flows)[flow].overrides.get_or_insert_default().steering = Some(Steering::Pinned(pinned));
}
