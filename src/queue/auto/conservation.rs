//! Kleinrock's conservation law (1965), Σ ρ·W = ρ·W0 / (1 − ρ), and the conservation of bits.
//!
//! What is conserved is the mean of waiting times size. Where large packets wait longer than small ones of their class, as
//! under WFQ, the plain law makes waits too long. The analysis keeps it as a guide, and the correction is not held to it.

use super::analysis::Analysis;
use super::queue::Queue;
use crate::queue::{Cumulants, Delay, FULL};
use crate::spec::Scheduler;

/// The logarithm of the largest factor by which the law may move a wait.
const LARGEST_EXPONENT: f64 = 3.0;
const NEWTON_STEPS: usize = 12;
/// Within about this of full load, the least truncation by a buffer voids the law.
const NEARLY_FULL: f64 = 0.05;
/// The plain law holds for exponential sizes under GPS, and for fixed ones under the packet schedulers. It is half void at
/// this distance from them.
const NEARLY_EXACT: f64 = 0.01;
/// The correction may have the link idle this many times as much as the analysis does.
const MOST_IDLE_RATIO: f64 = 8.0;

#[derive(Default)]
pub(super) struct Conservation {
    /// By queue: how far, from 0 to 1, it holds the link's backlog in heavy traffic.
    pub backlog_shares: Vec<f64>,
    /// The logarithm of the factor on the waiting of a queue that holds it all.
    pub exponent: f64,
    /// How far, from 0 to 1, buffers and links upstream leave the law in force.
    pub validity: f64,
}

impl Conservation {
    /// From estimates that have no losses yet.
    pub fn new(analysis: &Analysis) -> Self {
        let mut law = Self { backlog_shares: vec![0.0; analysis.queues.len()], ..Self::default() };
        if analysis.load >= FULL || analysis.queues.iter().filter(|queue| queue.weight > 0.0).count() < 2 {
            return law;
        }
        let mut offset = 0.0;
        for ((share, queue), estimate) in law.backlog_shares.iter_mut().zip(&analysis.queues).zip(&analysis.estimates) {
            if queue.weight > 0.0 {
                *share = ((1.0 - analysis.load) / (estimate.service.capacity - queue.load)).clamp(0.0, 1.0);
            }
            // A fluid class's packet is, on average, part sent while it is stretched.
            if analysis.link.scheduler == Scheduler::Gps {
                offset += queue.load * estimate.service.stretch * (queue.own_residual() - queue.service.mean);
            }
        }
        law.exponent = law.solve(analysis, |index| analysis.estimates[index].poisson_waiting, offset);
        law
    }

    /// Loss breaks the law, and so does traffic that a link upstream has paced.
    pub fn fade(&mut self, analysis: &Analysis) {
        let truncation = analysis.largest(|_, estimate| estimate.poisson_backlog.truncation);
        let slack = (1.0 - analysis.load).max(0.0);
        let lossless = if slack > 0.0 { (1.0 - truncation) * slack / (slack + NEARLY_FULL * truncation) } else { 0.0 };
        let paced = analysis.largest(|queue, _| queue.upstream.pacing(analysis.link.load()));
        self.validity = lossless * (1.0 - paced);
        self.exponent *= self.validity;
    }

    pub fn factor(&self, index: usize) -> f64 {
        if self.exponent == 0.0 { 1.0 } else { (self.exponent * self.backlog_shares[index]).exp() }
    }

    /// The t for which waits multiplied by exp(t × backlog share) obey the law, with `offset` on its left side.
    fn solve(&self, analysis: &Analysis, waiting: impl Fn(usize) -> f64, offset: f64) -> f64 {
        let target = analysis.load * analysis.residual / (1.0 - analysis.load) - offset;
        let mut exponent = 0.0_f64;
        for _ in 0..NEWTON_STEPS {
            let (mut sum, mut slope) = (0.0, 0.0);
            for (index, (queue, share)) in analysis.queues.iter().zip(&self.backlog_shares).enumerate() {
                let work = queue.load * waiting(index) * (exponent * share).exp();
                (sum, slope) = (sum + work, slope + share * work);
            }
            // The small term keeps queues with next to no traffic from being blamed for rounding.
            let step = (target / sum).ln() * sum / (slope + 1e-9 * sum);
            if !step.is_finite() {
                break;
            }
            exponent = (exponent + step).clamp(-LARGEST_EXPONENT, LARGEST_EXPONENT);
            if step.abs() < 1e-7 {
                break;
            }
        }
        exponent
    }
}

/// Makes the queues' final figures obey both laws. `poisson` is how far the link is one of Poisson traffic without loss.
pub(super) fn restore(analysis: &Analysis, poisson: f64, delays: &mut [&mut Delay]) {
    let law = &analysis.conservation;
    let mut strength = poisson * law.validity;
    let is_fluid = analysis.link.scheduler == Scheduler::Gps;
    let distance = |queue: &Queue| if is_fluid { queue.distance_from_exponential() } else { queue.size_scv() };
    strength /= 1.0 + analysis.mean(|queue, _| distance(queue)) / NEARLY_EXACT;
    if strength > 0.0 && law.backlog_shares.iter().any(|&share| share > 0.0) {
        let exponent = strength * law.solve(analysis, |index| delays[index].waiting.mean, 0.0);
        for (delay, share) in delays.iter_mut().zip(&law.backlog_shares) {
            delay.waiting = delay.waiting.scaled((exponent * share).exp());
        }
    }
    conserve_bits(analysis, delays);
    for starved in delays.iter_mut().filter(|delay| delay.bit_loss > FULL) {
        starved.waiting = Cumulants::UNBOUNDED;
    }
}

/// Keeps the link from sending more than its capacity, or from idling in an overload where the analysis has it full.
fn conserve_bits(analysis: &Analysis, delays: &mut [&mut Delay]) {
    let loads = || analysis.queues.iter().map(|queue| queue.load / queue.load_factor);
    // Small buffers leave a link idle at any load.
    let most_idle =
        MOST_IDLE_RATIO * analysis.idle + analysis.largest(|queue, _| 0.5 / (1.0 + queue.room.max(0.0)).powi(2));
    for _ in 0..NEWTON_STEPS {
        let idle = 1.0 - loads().zip(&*delays).map(|(load, delay)| load * (1.0 - delay.bit_loss)).sum::<f64>();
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::{ArrivalLaw::Poisson, Place::Weighted};
    use crate::queue::LinkLoad;

    #[test]
    fn the_analysis_alone_conserves_work() {
        let link = LinkLoad::of_sources(
            Scheduler::Wfq,
            &[(Weighted(0.8), Poisson, 1.0, 0.3, 1.0), (Weighted(0.2), Poisson, 1.0, 0.5, 3.0)],
        );
        let analysis = Analysis::new(&link);
        let work = 0.3 * analysis.estimates[0].backlog.waiting.mean + 0.5 * analysis.estimates[1].backlog.waiting.mean;
        assert!((work - 0.8 * 0.9 / 0.2).abs() < 1e-9);
    }
}
