//! A route taken apart into paths.

use std::collections::BTreeMap;

use super::{Routing, Spreader};
use crate::network::{FlowId, PortId};

impl Routing {
    /// The flow's route as paths with shares, the largest first. There are at most as many as it has hops.
    pub fn paths(&self, flow: FlowId) -> Vec<(Vec<PortId>, f64)> {
        let Some((found, entry)) = self.entry(flow) else { return Vec::new() };
        let mut left: BTreeMap<u32, Vec<(PortId, u32, f64)>> = BTreeMap::new();
        Spreader::default().spread(&found.dag, entry, |hop, share| {
            left.entry(hop.tail).or_default().push((hop.port, hop.head, share));
            share
        });
        let mut paths = Vec::new();
        loop {
            let widest = |node: u32| {
                left.get(&node)?
                    .iter()
                    .enumerate()
                    .max_by(|a, b| a.1.2.total_cmp(&b.1.2))
                    .map(|(index, &hop)| (node, index, hop))
            };
            let walk: Vec<_> = std::iter::successors(widest(entry), |&(.., (_, head, _))| widest(head)).collect();
            let share = walk.iter().map(|&(.., (.., share))| share).fold(1.0, f64::min);
            if share < 1e-9 || walk.is_empty() {
                paths.sort_by(|a: &(_, f64), b| b.1.total_cmp(&a.1));
                return paths;
            }
            walk.iter().for_each(|&(node, index, _)| left.entry(node).or_default()[index].2 -= share);
            paths.push((walk.iter().map(|&(.., (port, ..))| port).collect(), share));
        }
    }
}
