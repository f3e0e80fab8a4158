//! The default model, for every scheduler, buffer, load and kind of traffic. `docs/models/auto.md` derives it.
//!
//! Each queue is solved alone, on the service that the others leave it. That analysis holds the closed forms, and the
//! limits of light load, heavy load and overload. Between them a bounded, fitted correction takes out most of its error.

mod analysis;
mod bursts;
mod conservation;
pub(crate) mod correction;
mod drr;
mod figures;
mod finite_buffer;
mod mg1;
mod periodic;
mod priority;
mod queue;
mod red;
mod sharing;
mod streams;
mod tandem;
mod upstream;
mod virtual_clock;
mod wfq;

use self::analysis::Analysis;
use self::correction::{Correction, Uncorrected};
pub(crate) use self::tandem::continuity;
use super::{Delay, LinkLoad, LinkSolution, Model};
use crate::doubt::Doubt;

/// `model` is [`Model::Auto`] or [`Model::Analysis`].
pub(in crate::queue) fn solve(link: &LinkLoad, model: Model) -> LinkSolution {
    let (analysis, is_corrected) = (Analysis::new(link), model == Model::Auto);
    let mut delays = Vec::with_capacity(link.streams.len());
    for (index, (whole, correction)) in solve_queues(&analysis, is_corrected).iter().enumerate() {
        streams::share_out(&analysis, index, whole, is_corrected.then_some(correction), &mut delays);
    }
    let queues = || analysis.queues.iter().zip(&analysis.estimates);
    LinkSolution { errors: tandem::errors(link), ..LinkSolution::new(model, delays) }
        .stretched_if(
            queues().any(|(queue, estimate)| queue.has_aqm() && queue.load > red::DEEP_OVERLOAD * estimate.service.capacity),
            Doubt::SwampedAqm,
            "is rough where a queue under RED is offered far more than it can send",
        )
        .stretched_if(
            analysis.queues.iter().any(finite_buffer::is_too_small),
            Doubt::TinyBuffer,
            "is rough where a buffer holds less than two packets, or than one large one",
        )
        .stretched_if(
            queues().any(|(_, estimate)| estimate.bursts.is_doubtful),
            Doubt::LongBursts,
            "is rough where long bursts reach capacity that are very tall, of very different lengths, or of other classes; check with `simulate`",
        )
}

/// The figures of each queue as a whole, with the correction that they have had.
fn solve_queues(analysis: &Analysis, is_corrected: bool) -> Vec<(Delay, Correction)> {
    // The analysis alone conserves work already, as far as the law holds.
    let mut lawless = f64::from(!is_corrected);
    let corrected = |index| {
        let uncorrected = Uncorrected::new(analysis, index);
        let situation = is_corrected.then(|| correction::Situation::of(analysis, index)).flatten();
        let Some(situation) = situation else { return (uncorrected.delay, Correction::default()) };
        lawless = lawless.max(situation.gate_without_rivals * analysis.presence(index));
        let correction = situation.fitted();
        (uncorrected.corrected(&correction), correction)
    };
    let mut queues: Vec<(Delay, Correction)> = (0..analysis.queues.len()).map(corrected).collect();
    conservation::restore(analysis, 1.0 - lawless, &mut queues.iter_mut().map(|(delay, _)| delay).collect::<Vec<_>>());
    queues
}

/// For the other models, on links where each class has a queue of its own.
pub(super) fn by_class(link: &LinkLoad) -> Vec<Delay> {
    solve_queues(&Analysis::new(link), true).into_iter().map(|(delay, _)| delay).collect()
}

/// The part of the link that the class at this index gets while its queue stays busy.
pub(crate) fn capacity_while_busy(link: &LinkLoad, index: usize) -> f64 {
    Analysis::new(link).estimates[index].service.capacity
}

/// What the fit needs of one queue.
#[cfg(feature = "calibrate")]
pub(crate) struct QueueSample {
    pub uncorrected: Uncorrected,
    pub situation: Option<correction::Situation>,
    /// For each of its streams, the figures by the analysis and what the correction of streams knows of it.
    pub streams: Vec<(Delay, Option<correction::StreamSituation>)>,
}

#[cfg(feature = "calibrate")]
pub(crate) fn uncorrected(link: &LinkLoad) -> Vec<QueueSample> {
    let analysis = Analysis::new(link);
    let queue = |index| {
        let (uncorrected, mut delays) = (Uncorrected::new(&analysis, index), Vec::new());
        streams::share_out(&analysis, index, &uncorrected.delay, None, &mut delays);
        let context = correction::StreamContext::new(&analysis, index);
        let situations = analysis.queues[index].streams.clone().map(|stream| context.situation(stream));
        QueueSample {
            uncorrected,
            situation: correction::Situation::of(&analysis, index),
            streams: delays.into_iter().zip(situations).collect(),
        }
    };
    (0..analysis.queues.len()).map(queue).collect()
}
