//! From the figures of a queue to those of the classes in it. Only FIFO's queue has several.

use super::estimate::Estimate;
use super::queue::Queue;
use crate::numeric::falling_root;
use crate::queue::{ClassDelay, ClassLoad};

/// `residual` is the link's W0.
pub(super) fn share_out(
    queue: &Queue,
    estimate: &Estimate,
    whole: ClassDelay,
    residual: f64,
    into: &mut Vec<ClassDelay>,
) {
    let sensitivity = |waiting: f64, relief: f64| match waiting {
        f64::MIN_POSITIVE..f64::INFINITY => (residual / waiting).min(1.0 / (1.0 - relief).max(1e-9)),
        _ => 0.0,
    };
    let feed_sensitivity = sensitivity(whole.waiting.mean, queue.feed.relief);
    if queue.members.len() == 1 {
        return into.push(ClassDelay { feed_sensitivity, ..whole });
    }
    let bits: f64 = queue.members.iter().map(|class| class.sizes.bits()).sum();
    let variability = &estimate.variability;
    let added = variability.calm.own + variability.spell_chance * variability.spell.own;
    let chunk = queue.own_residual() * (1.0 - variability.own_smoothing) + added + 1e-3 * queue.own_residual();
    // A source's packets meet the backlog of its own bursts, or miss that of its own regular packets.
    let self_encounter = |class: &ClassLoad| {
        let excess = |own: f64, all: f64| if all > 0.0 { own / all * bits / class.sizes.bits() - 1.0 } else { 0.0 };
        let bursts = added * excess(class.rhythm.burst_variance(), queue.rhythm.burst_variance());
        let evenness = variability.own_smoothing
            * queue.own_residual()
            * excess(class.rhythm.smooth_variance, queue.rhythm.smooth_variance);
        (1.0 + (1.0 - queue.load).max(0.0) * (bursts - evenness) / chunk).max(0.05)
    };
    let exposure =
        |class: &ClassLoad| self_encounter(class) * (1.0 + feed_sensitivity * (queue.feed.relief - class.feed.relief));
    let mean_exposure: f64 = queue.members.iter().map(|class| exposure(class) * class.sizes.bits() / bits).sum();

    // Each class survives with probability exp(−hazard × risk); the hazard is that which loses the right bits.
    let risk = |class: &ClassLoad| {
        let size = if queue.is_limited_in_bits {
            (class.sizes.0[2] / class.sizes.bits()).powf(queue.size_selection(1.0) - 1.0)
        } else {
            1.0
        };
        size * if whole.waiting.mean.is_finite() { self_encounter(class) } else { 1.0 }
    };
    let lost = |hazard: f64| {
        -queue.members.iter().map(|class| class.sizes.bits() * (-hazard * risk(class)).exp_m1()).sum::<f64>() / bits
    };
    let hazard = match whole.bit_loss {
        f64::MIN_POSITIVE..1.0 => {
            let overall = -(-whole.bit_loss).ln_1p();
            let (least, most) = queue
                .members
                .iter()
                .map(risk)
                .fold((f64::INFINITY, 0.0_f64), |(a, b), risk| (a.min(risk), b.max(risk)));
            falling_root(
                |hazard| 1.0 - lost(hazard) / whole.bit_loss,
                overall / most,
                overall / least,
                1e-13 * overall / most,
            )
        }
        loss => -(-loss).ln_1p(),
    };
    for (index, class) in queue.members.iter().enumerate() {
        let by_size = queue.size_selection(class.sizes.scv());
        let [bit_loss, packet_loss] = [1.0, by_size].map(|divisor| {
            let tail_drop = -(-hazard * risk(class) / divisor).exp_m1();
            estimate
                .red
                .as_ref()
                .map_or(tail_drop, |red| {
                    tail_drop
                        + red.strength
                            * (red.losses[index] * whole.bit_loss / estimate.backlog.loss.max(1e-300) - tail_drop)
                })
                .min(1.0)
        });
        let factor = if whole.waiting.mean.is_finite() { exposure(class) / mean_exposure } else { 1.0 };
        let waiting = whole.waiting.repeated(factor);
        let feed_sensitivity = sensitivity(waiting.mean, class.feed.relief);
        into.push(ClassDelay {
            waiting,
            contention: whole.contention * factor,
            bit_loss,
            packet_loss,
            feed_sensitivity,
            ..whole
        });
    }
}
