//! Pairs each simulated queue and flow with its analytic draft.

use super::super::fit::Example;
use super::super::measure::MeasuredClass;
use super::super::samples::robust;
use super::cases::DATA;
use super::{Measured, network};
use crate::Model;
use crate::evaluate::tcp_problem::Station;
use crate::queue::auto::correction::Correction;
use crate::queue::auto::correction::perceptron::OUTPUTS;
use crate::queue::tcp::correction::{FLOW_BOUNDS, QUEUE_BOUNDS};
use crate::queue::tcp::flow_draft::FlowDraft;
use crate::queue::tcp::queue_draft::{QueueDraft, QueueFeatures};

pub(super) struct QueueSample {
    draft: QueueDraft,
    features: [f64; QueueFeatures::NAMES.len()],
    segments: MeasuredClass,
    /// The other packets in the same queue, and the Poisson flow that samples the port.
    others: Option<MeasuredClass>,
    probe: Option<MeasuredClass>,
    is_policer: bool,
    /// Shorter waits than about this are lost in a segment's own time.
    short: f64,
}

pub(super) struct FlowSample {
    draft: FlowDraft,
    truth: f64,
}

pub(super) fn of(measured: &Measured) -> (Vec<QueueSample>, Vec<FlowSample>) {
    let network = network(measured.seed);
    if measured.classes.iter().any(|class| class.is_unstable) {
        return Default::default();
    }
    let (posed, ..) = crate::evaluate::tcp::problem(&network, &crate::evaluate::Solved::new(&network, Model::Auto));
    let (mut queues, flows) = crate::queue::tcp::drafts(&posed.problem);
    let mut stations = Vec::from_iter(posed.stations);
    stations.sort_by_key(|&(_, index)| index);
    let of_queue = |(station, index): (Station, usize)| {
        let (Station::Queue((port, _), _) | Station::Policer((port, _), _)) = station;
        let (draft, seen) = (queues[index].take()?, |class| {
            measured.classes.iter().find(|seen| (seen.port, seen.class) == (port.0, class)).copied()
        });
        let others = seen(1)
            .into_iter()
            .chain(seen(0))
            .reduce(|video, voice| video.plus(&voice))
            .filter(|_| station == Station::Queue((port, 0), None));
        let (is_policer, segments) = (matches!(station, Station::Policer(..)), seen(DATA)?);
        let short = segments.sent_bits / segments.sent / network.capacity(port) * 0.3;
        (draft.gate > 0.01 && !draft.is_overloaded).then(|| QueueSample {
            features: draft.features.values(),
            draft,
            segments,
            others,
            probe: seen(0),
            is_policer,
            short,
        })
    };
    let of_flow = |(draft, origin): (Option<FlowDraft>, &crate::evaluate::tcp_problem::Origin)| {
        let [throughput, transfer, ..] = measured.flows[origin.data.index()];
        Some(FlowSample {
            draft: draft.filter(|draft| draft.gate > 0.01)?,
            truth: throughput.or(transfer).filter(|&truth| truth > 0.0)?,
        })
    };
    (
        stations.into_iter().filter_map(of_queue).collect(),
        flows.into_iter().zip(&posed.origins).filter_map(of_flow).collect(),
    )
}

impl QueueSample {
    fn costs(&self, correction: &Correction) -> [f64; OUTPUTS] {
        let (ours, mut costs) = (self.draft.corrected(correction), [0.0; OUTPUTS]);
        let off = |ours: f64, theirs: f64, floor: f64| robust(((ours + floor) / (theirs + floor)).ln());
        for (who, seen) in [Some(self.segments), self.others].into_iter().enumerate() {
            let Some(seen) = seen else { continue };
            let loss = if self.is_policer {
                seen.policed / seen.offered
            } else {
                (seen.dropped - seen.policed) / (seen.offered - seen.policed)
            };
            costs[who] = off(ours.waiting[who].mean, seen.waiting[1] / seen.sent, self.short);
            costs[2 + who] = 0.35
                * off(
                    if who == 0 { ours.loss[0] } else { ours.loss_at(seen.sent_bits / seen.sent) },
                    loss,
                    3.0 / seen.offered + 2e-5,
                );
        }
        let [_, mean, square, _] = self.segments.waiting.map(|sum| sum / self.segments.sent);
        costs[4] =
            0.3 * off(self.draft.deviation * correction.0[4].exp(), (square - mean * mean).max(0.0).sqrt(), self.short);
        costs[5] = self
            .probe
            .filter(|_| !self.is_policer)
            .map_or(0.0, |probe| 0.5 * off(ours.busy, probe.waiting[0] / probe.sent, 0.01));
        costs
    }
}

impl Example for QueueSample {
    const BOUNDS: [f64; OUTPUTS] = QUEUE_BOUNDS;

    fn features(&self) -> &[f64] {
        &self.features
    }

    fn gate(&self) -> f64 {
        self.draft.gate
    }

    /// Each cost depends on its own output alone, so one step in all of them gives every slope.
    fn gradient(&self, correction: &Correction) -> [f64; OUTPUTS] {
        const STEP: f64 = 1e-5;
        let (here, there) = (self.costs(correction), self.costs(&Correction(correction.0.map(|output| output + STEP))));
        std::array::from_fn(|output| {
            Some((there[output] - here[output]) / STEP).filter(|slope| slope.is_finite()).unwrap_or_default()
        })
    }
}

impl Example for FlowSample {
    const BOUNDS: [f64; OUTPUTS] = FLOW_BOUNDS;

    fn features(&self) -> &[f64] {
        &self.draft.features
    }

    fn gate(&self) -> f64 {
        self.draft.gate
    }

    fn gradient(&self, correction: &Correction) -> [f64; OUTPUTS] {
        let error = correction.0[0] + (self.draft.figure / self.truth).ln();
        std::array::from_fn(|output| if output == 0 && error.is_finite() { error / robust(error) } else { 0.0 })
    }
}
