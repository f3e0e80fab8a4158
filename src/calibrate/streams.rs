//! Pairs each simulated stream with its analytic figures, relative to the others in its queue.

use std::collections::HashMap;

use super::fit::Example;
use super::measure::Measured;
use super::samples::robust;
use crate::network::{FlowId, IdVec, Network, PortId, TypeId};
use crate::queue::LinkLoad;
use crate::queue::auto::QueueSample;
use crate::queue::auto::correction::perceptron::OUTPUTS;
use crate::queue::auto::correction::{Correction, STREAM_BOUNDS, StreamFeatures};
use crate::routing::Routing;

/// A comparison of two sets of packets counts half where the smaller has this many packets, or this many losses.
const HALF_WEIGHT_PACKETS: f64 = 1000.0;
const HALF_WEIGHT_LOSSES: f64 = 100.0;

/// One input's packets of a queue, against those that get no correction.
pub(super) struct StreamSample {
    pub seed: u64,
    features: [f64; StreamFeatures::NAMES.len()],
    gate: f64,
    /// For waiting and for the hazard of loss: the logarithm of the factor that the analysis lacks, and its weight.
    pub missing: [(f64, f64); 2],
}

/// By port, input and type: the packets offered, those sent, and their waiting. Flows that split are left out.
pub(super) struct Passages {
    seed: u64,
    sums: HashMap<(PortId, Option<PortId>, TypeId), [f64; 3]>,
}

/// The packets offered and sent, and their waiting and losses as simulated and by the analysis.
#[derive(Clone, Copy, Default)]
struct Sums([f64; 6]);

impl Passages {
    pub fn new(network: &Network, types: &IdVec<FlowId, TypeId>, measured: &Measured) -> Self {
        let (routing, mut sums) = (Routing::new(network), HashMap::<_, [f64; 3]>::new());
        for &(flow, port, terms) in measured.passages.iter().filter(|_| network.ports.len() > 1) {
            let path = routing.footprint(FlowId(flow));
            if let Some(place) = path
                .iter()
                .position(|&(other, _)| other.0 == port)
                .filter(|_| path.iter().all(|&(_, share)| share == 1.0))
            {
                let input = place.checked_sub(1).map(|before| path[before].0);
                let sum = sums.entry((PortId(port), input, types[FlowId(flow)])).or_default();
                *sum = std::array::from_fn(|term| sum[term] + f64::from(terms[term]));
            }
        }
        Self { seed: measured.seed, sums }
    }

    /// `first` is the place of the queue's first stream.
    pub fn samples(&self, port: PortId, link: &LinkLoad, first: usize, queue: &QueueSample) -> Vec<StreamSample> {
        let (mut plain, mut by_input) = (Sums::default(), Vec::new());
        by_input.resize_with(link.inputs.len(), || (Sums::default(), None));
        for (traffic, stream) in
            link.traffic.iter().flat_map(|traffic| traffic.streams.clone().map(move |stream| (traffic, stream)))
        {
            let Some((delay, situation)) = stream.checked_sub(first).and_then(|place| queue.streams.get(place)) else {
                continue;
            };
            let input = link.streams[stream].input.map(|input| input as usize);
            let Some(&[offered, sent, waiting]) =
                self.sums.get(&(port, input.map(|input| link.inputs[input].port), traffic.id))
            else {
                continue;
            };
            let sums = match input.zip(situation.as_ref()) {
                Some((input, situation)) => {
                    by_input[input].1 = Some(situation);
                    &mut by_input[input].0
                }
                None => &mut plain,
            };
            let terms = [
                offered,
                sent,
                waiting,
                sent * delay.waiting.mean,
                (offered - sent).max(0.0),
                offered * delay.packet_loss,
            ];
            sums.0 = std::array::from_fn(|term| sums.0[term] + terms[term]);
        }
        let sample = |(sums, situation): (Sums, Option<&crate::queue::auto::correction::StreamSituation>)| {
            let (ours, theirs) = (sums.0, plain.0);
            let hazard = |sums: [f64; 6], term: usize| -(-sums[term] / sums[0]).ln_1p();
            let waiting = (ours[2] / ours[3] / (theirs[2] / theirs[3])).ln();
            let loss = (hazard(ours, 4) / hazard(ours, 5) / (hazard(theirs, 4) / hazard(theirs, 5))).ln();
            let weighted =
                |log: f64, seen: f64, half: f64| if log.is_finite() { (log, seen / (seen + half)) } else { (0.0, 0.0) };
            let missing = [
                weighted(waiting, ours[1].min(theirs[1]), HALF_WEIGHT_PACKETS),
                weighted(loss, ours[4].min(theirs[4]), HALF_WEIGHT_LOSSES),
            ];
            situation.filter(|_| missing[0].1 > 0.0).map(|situation| StreamSample {
                seed: self.seed,
                features: situation.features.values(),
                gate: situation.gate,
                missing,
            })
        };
        by_input.into_iter().filter_map(sample).collect()
    }
}

impl Example for StreamSample {
    const BOUNDS: [f64; OUTPUTS] = STREAM_BOUNDS;

    fn features(&self) -> &[f64] {
        &self.features
    }

    fn gate(&self) -> f64 {
        self.gate
    }

    fn gradient(&self, correction: &Correction) -> [f64; OUTPUTS] {
        std::array::from_fn(|output| {
            self.missing.get(output).map_or(0.0, |&(missing, weight)| {
                weight * (correction.0[output] - missing) / robust(correction.0[output] - missing)
            })
        })
    }
}
