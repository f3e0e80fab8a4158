//! What is kept of the packets that arrive, besides their delays.

use foldhash::HashMap;

use super::batches::Batch;
use super::server::Packet;
use crate::network::{FlowId, IdVec, Network};
use crate::spec::Ecmp;

/// Bounds memory. Paths that are first seen after so many say nothing of jitter.
const MOST_PATHS: usize = 1 << 21;

#[derive(Clone, Copy, Default)]
pub(super) struct Totals {
    pub bits: f64,
    pub waiting: f64,
    /// The packets that have waited longer than their call's jitter buffer.
    pub late: f64,
}

pub(super) struct Deliveries {
    pub totals: IdVec<FlowId, Totals>,
    /// The delays on each path of each flow that has several, where conversations keep to one.
    by_path: HashMap<(FlowId, u32), Batch>,
    ecmp: Ecmp,
    /// By flow; infinite where none is given.
    jitter_buffers: IdVec<FlowId, f32>,
}

impl Deliveries {
    pub fn new(network: &Network) -> Self {
        let jitter_buffer =
            |flow| network.call(flow).and_then(|call| call.jitter_buffer).unwrap_or(f64::INFINITY) as f32;
        Self {
            totals: IdVec::filled(Totals::default(), network.flows.len()),
            by_path: HashMap::default(),
            ecmp: network.ecmp,
            jitter_buffers: network.flows.iter().map(jitter_buffer).collect(),
        }
    }

    /// `packet` has no overhead left, and has its last wait counted.
    #[inline]
    pub fn add(&mut self, packet: &Packet, delay: f64) {
        let totals = &mut self.totals[packet.flow];
        (totals.bits, totals.waiting) = (totals.bits + packet.bits, totals.waiting + f64::from(packet.waited));
        totals.late += f64::from(packet.waited > self.jitter_buffers[packet.flow]);
        let paths = &mut self.by_path;
        if packet.path != 0
            && self.ecmp == Ecmp::PerFlow
            && (paths.len() < MOST_PATHS || paths.contains_key(&(packet.flow, packet.path)))
        {
            paths.entry((packet.flow, packet.path)).or_default().deliver(delay);
        }
    }

    pub fn forget(&mut self) {
        self.totals.fill(Totals::default());
        self.by_path.clear();
    }

    /// By flow, the standard deviation of delay within a path, pooled over paths and runs. None for a flow with one path.
    pub fn jitter_within_paths<'a>(runs: impl Iterator<Item = &'a Self>, flows: usize) -> IdVec<FlowId, Option<f64>> {
        let mut sums = IdVec::<FlowId, Option<(f64, f64)>>::filled(None, flows);
        for run in runs {
            let mut paths = Vec::from_iter(&run.by_path);
            paths.sort_unstable_by_key(|&(key, _)| key);
            for (&(flow, _), path) in paths {
                let (squares, freedom) = sums[flow].get_or_insert_default();
                *squares += (path.squared_delay - path.delay * path.delay / path.delivered).max(0.0);
                *freedom += path.delivered - 1.0;
            }
        }
        sums.iter().map(|sums| sums.map(|(squares, freedom)| (squares / freedom).sqrt())).collect()
    }
}
