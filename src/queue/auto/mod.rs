//! The default model, for every scheduler, buffer, load and kind of traffic. `docs/models/auto.md` derives it.
//!
//! Each queue is solved alone, on the capacity and under the interruptions that the others leave it (`standing`,
//! `estimate`, `backlog`). That analysis holds the closed forms and the limits of light load, heavy load and overload.
//! Between them a bounded fitted factor (`correction`) takes out most of its error.

mod analysis;
mod backlog;
pub(crate) mod correction;
mod draft;
mod estimate;
pub(crate) mod features;
mod members;
mod queue;
mod red;
mod rivalry;
mod stamps;
mod standing;
mod variability;

use self::analysis::Analysis;
pub(crate) use self::draft::Draft;
use super::{ClassDelay, Cumulants, FULL, LinkLoad, LinkSolution, Model};
use crate::spec::Scheduler;

pub(super) fn solve(link: &LinkLoad) -> LinkSolution {
    let analysis = Analysis::new(link);
    let mut unconserved = 0.0_f64;
    let corrected = |index| {
        let draft: Draft = analysis.draft(index);
        let Some(situation) = &draft.situation else { return draft.delay };
        unconserved = unconserved.max(situation.gate_without_rivalry);
        draft.corrected(&correction::fitted(situation))
    };
    let mut delays: Vec<ClassDelay> = (0..analysis.queues.len()).map(corrected).collect();
    conserve_work(&analysis, unconserved, &mut delays);
    conserve_bits(&analysis, &mut delays);
    for starved in delays.iter_mut().filter(|delay| delay.bit_loss > FULL) {
        starved.waiting = Cumulants::UNBOUNDED;
    }

    let mut classes = Vec::with_capacity(link.classes.len());
    for ((queue, estimate), delay) in analysis.queues.iter().zip(&analysis.estimates).zip(delays) {
        members::share_out(queue, estimate, delay, analysis.residual, &mut classes);
    }
    let rests_on_long_bursts = analysis.queues.iter().zip(&analysis.estimates).any(|(queue, estimate)| {
        let (variability, capacity) = (&estimate.variability, estimate.standing.capacity);
        let spell = (variability.spell.own + variability.spell.ahead) / (estimate.chunk * capacity);
        let has_close_seasons =
            variability.seasons.is_some_and(|seasons| 3.0 * seasons.deviation > (capacity - queue.load).abs());
        let meets_limit =
            spell > 2.0 && estimate.backlog.loss > 1e-3 && variability.spell.ahead > variability.spell.own;
        let mean_spell = spell * variability.spell_chance;
        let is_self_similar = queue.rhythm.bursts.as_ref().is_some_and(|bursts| bursts.has_many_time_scales());
        spell > 10.0 && mean_spell > 1.0 || is_self_similar && mean_spell > 0.01 || has_close_seasons || meets_limit
    });
    let mut red_loads = analysis.queues.iter().zip(&analysis.estimates).filter(|(queue, _)| queue.has_red());
    let swamps_red = red_loads.any(|(queue, estimate)| queue.load > red::DEEP_OVERLOAD * estimate.standing.capacity);
    LinkSolution::new(Model::Auto, classes)
        .stretched_if(swamps_red, "is rough where a queue under RED is offered far more than it can send")
        .stretched_if(
            analysis.queues.iter().any(|queue| queue.is_cramped()),
            "is rough where a buffer holds less than two packets, or than one large one",
        )
        .stretched_if(
            rests_on_long_bursts,
            "is rough where long bursts reach capacity, and may show too little loss; check with `simulate`",
        )
}

/// The part of the link that the class at this index gets while its queue stays busy.
pub(crate) fn capacity_while_busy(link: &LinkLoad, index: usize) -> f64 {
    Analysis::new(link).estimates[index].standing.capacity
}

/// The queues of the link before correction, for the fit.
#[cfg(feature = "calibrate")]
pub(crate) fn drafts(link: &LinkLoad) -> Vec<Draft> {
    let analysis = Analysis::new(link);
    (0..analysis.queues.len()).map(|index| analysis.draft(index)).collect()
}

/// Restores Kleinrock's conservation law as far as it holds: for Poisson arrivals without loss, and under GPS for
/// exponential sizes.
fn conserve_work(analysis: &Analysis, unconserved: f64, delays: &mut [ClassDelay]) {
    if analysis.load >= FULL || analysis.exposure.iter().all(|&exposure| exposure == 0.0) {
        return;
    }
    let mut strength = (1.0 - unconserved) * analysis.conserved;
    if analysis.link.scheduler == Scheduler::Gps {
        let distance: f64 = analysis.queues.iter().map(|queue| queue.load * queue.distance_from_exponential()).sum();
        strength /= 1.0 + 100.0 * distance / analysis.load;
    }
    if strength > 0.0 {
        let exponent = strength * analysis.conserving_exponent(|index| delays[index].waiting.mean, 0.0);
        for (delay, exposure) in delays.iter_mut().zip(&analysis.exposure) {
            delay.waiting = delay.waiting.scaled((exponent * exposure).exp());
        }
    }
}

/// Keeps the link from sending more than its capacity, or from idling in an overload where the analysis has it full.
fn conserve_bits(analysis: &Analysis, delays: &mut [ClassDelay]) {
    let loads = || analysis.queues.iter().map(|queue| queue.load);
    for _ in 0..4 {
        let idle = 1.0 - loads().zip(&*delays).map(|(load, delay)| load * (1.0 - delay.bit_loss)).sum::<f64>();
        let most_idle = 8.0 * analysis.idle
            + 0.5
                / (1.0 + analysis.queues.iter().map(|queue| queue.room.max(0.0)).fold(f64::INFINITY, f64::min)).powi(2);
        let excess = idle.clamp(0.0, most_idle) - idle;
        let leverage: f64 =
            loads().zip(&*delays).map(|(load, delay)| load * delay.bit_loss * (1.0 - delay.bit_loss)).sum();
        if excess.abs() < 1e-15 || leverage <= 0.0 {
            return;
        }
        let step = (excess / leverage).clamp(-1.0, 1.0);
        for delay in &mut *delays {
            let moved = |loss: f64| loss + step * loss * (1.0 - loss);
            (delay.bit_loss, delay.packet_loss) = (moved(delay.bit_loss), moved(delay.packet_loss));
        }
    }
}
