//! Pins a flow to explicit paths.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::network::{FlowId, Network, PinnedPath, PortId, Steering, Step};
use crate::routing::Topology;

/// Shares are written to this many parts.
const SHARE_PARTS: f64 = 1e5;

/// Pins the flow to the paths, with shares rounded as they will be written.
pub(super) fn pin(network: &mut Network, intact: &Topology, flow: FlowId, paths: Vec<(Vec<PortId>, f64)>) {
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
        let has_twin = intact.between(port.from, port.to).any(|edge| edge.port != id);
        Step { to: port.to, port: has_twin.then_some(id) }
    };
    let pinned = parts
        .iter()
        .map(|(path, parts)| PinnedPath { steps: path.iter().map(step).collect(), share: parts / SHARE_PARTS })
        .collect();
    Arc::make_mut(&mut network.flows)[flow].overrides.get_or_insert_default().steering = Some(Steering::Pinned(pinned));
}
