//! The numbers by which the fitted correction tells a stream from the others in its queue.

use super::super::analysis::Analysis;
use super::features::{magnitude, saturating, signed, soft_log};
use super::named_features;
use crate::network::Place;
use crate::numeric::ramp;

/// An input with less of the link's traffic than the first of these is as random as traffic that starts here.
const NOTICEABLE_SHARE: (f64, f64) = (0.03, 0.12);

/// So many features come first that differ between the streams of a queue.
pub(super) const OWN_FEATURES: usize = 7;

named_features! {
    StreamFeatures {
        input_share,
        /// The part of its queue's traffic that comes by the same input in the same class.
        queue_share,
        input_load,
        onward_part,
        speed_ratio,
        serialization,
        input_smoothing,
        queue_input_share,
        queue_input_smoothing,
        load,
        link_load,
        load_share,
        waiting_in_residuals,
        truncation,
        fill,
        small_buffer,
        size_scv,
        has_priority,
    }
}

pub(crate) struct StreamSituation {
    pub features: StreamFeatures,
    pub gate: f64,
}

/// What the streams of one queue have in common.
pub(in crate::queue::auto) struct StreamContext<'a> {
    analysis: &'a Analysis<'a>,
    /// With 0 for the features that are each stream's own.
    pub(super) common: StreamFeatures,
    /// By input, its part of the queue's traffic.
    shares: Vec<f64>,
}

impl<'a> StreamContext<'a> {
    pub fn new(analysis: &'a Analysis<'a>, index: usize) -> Self {
        let (link, queue, estimate) = (analysis.link, &analysis.queues[index], &analysis.estimates[index]);
        let mut shares = vec![0.0; link.inputs.len()];
        for stream in &link.streams[queue.streams.clone()] {
            stream.input.into_iter().for_each(|input| {
                shares[input as usize] += stream.rate * queue.load_factor / (queue.load * link.capacity)
            });
        }
        let truncation = magnitude(estimate.backlog.truncation, 1e-3);
        let common = StreamFeatures {
            input_share: 0.0,
            queue_share: 0.0,
            input_load: 0.0,
            onward_part: 0.0,
            speed_ratio: 0.0,
            serialization: 0.0,
            input_smoothing: 0.0,
            queue_input_share: queue.upstream.input_share,
            queue_input_smoothing: 3.0 * queue.upstream.smoothing,
            load: saturating(queue.load, estimate.service.capacity.max(1e-9)),
            link_load: saturating(analysis.load, 1.0),
            load_share: queue.load / analysis.load,
            waiting_in_residuals: soft_log(estimate.backlog.waiting.mean / analysis.residual),
            truncation,
            fill: estimate.backlog.truncation * estimate.backlog.fill,
            small_buffer: truncation * saturating(1.0 / queue.room.max(1e-9).sqrt(), 0.33),
            size_scv: saturating(queue.size_scv(), 1.0),
            has_priority: if queue.place == Place::Shared { 0.0 } else { estimate.service.blocking_load },
        };
        Self { analysis, common, shares }
    }

    /// None for a stream that is like traffic that starts here, against which the others are corrected.
    pub fn situation(&self, stream: usize) -> Option<StreamSituation> {
        let (link, upstream) = (self.analysis.link, self.analysis.inputs.of_stream(stream));
        let place = link.streams[stream].input.filter(|_| upstream.input_share > NOTICEABLE_SHARE.0)? as usize;
        let input = &link.inputs[place];
        let features = StreamFeatures {
            input_share: 2.0 * upstream.input_share,
            queue_share: 2.0 * self.shares[place],
            input_load: signed(input.offered / input.capacity - 0.9, 0.3),
            onward_part: 2.0 * input.onward / input.offered.min(input.capacity),
            speed_ratio: 2.0 * (link.capacity - input.capacity) / (link.capacity + input.capacity),
            serialization: 1.5 * signed(upstream.serialization, 0.5),
            input_smoothing: 3.0 * upstream.smoothing,
            ..self.common
        };
        Some(StreamSituation { features, gate: ramp(upstream.input_share, NOTICEABLE_SHARE.0, NOTICEABLE_SHARE.1) })
    }
}
