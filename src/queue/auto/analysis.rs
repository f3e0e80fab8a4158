//! The analytic part of the default model: all queues of one link together.

use super::conservation::Conservation;
use super::figures::{Detail, QueueFigures};
use super::queue::Queue;
use super::sharing::Sharing;
use super::upstream::Inputs;
use super::virtual_clock::Stamp;
use crate::network::Place;
use crate::numeric::ramp;
use crate::queue::{FULL, LinkLoad};
use crate::spec::Scheduler;

/// Rounds in which the queues learn each other's losses. A fixed number keeps results continuous.
const LOSS_ROUNDS: usize = 6;
/// Rivals that all take up the same spare capacity at once would overshoot; each after the first shortens the step so much.
const DAMPING: f64 = 0.4;
/// Below this part of the link's load, a queue fades out of whatever is said of the link as a whole.
const LEAST_PRESENT: f64 = 1e-3;
/// A loss that cannot show in another queue's figures.
const NEGLIGIBLE_LOSS: f64 = 1e-13;

pub(super) struct Analysis<'a> {
    pub link: &'a LinkLoad,
    pub inputs: Inputs,
    pub queues: Vec<Queue<'a>>,
    pub estimates: Vec<QueueFigures>,
    pub stamps: Vec<Stamp>,
    /// The link's offered load, and the part of the time in which it sends nothing.
    pub load: f64,
    pub idle: f64,
    /// W0: the mean time left of the packet in transmission.
    pub residual: f64,
    pub conservation: Conservation,
}

impl<'a> Analysis<'a> {
    pub fn new(link: &'a LinkLoad) -> Self {
        let inputs = Inputs::new(link);
        let queues = Queue::all_of(link, &inputs);
        let mut analysis = Self {
            link,
            inputs,
            estimates: Vec::with_capacity(queues.len()),
            stamps: Vec::new(),
            load: queues.iter().map(|queue| queue.load).sum(),
            idle: 0.0,
            residual: queues.iter().map(|queue| queue.residual.0[0]).sum(),
            conservation: Conservation::default(),
            queues,
        };
        let mut carried = analysis.fluid_shares();
        if link.scheduler == Scheduler::VirtualClock {
            analysis.stamps = Stamp::of_all(&analysis.queues, &carried);
        }
        let can_drop = link.classes.iter().any(|class| class.can_drop());
        let has_aqm = analysis.queues.iter().any(Queue::has_aqm);
        let is_plain = link.is_poisson() && !has_aqm;
        analysis.estimate_all(&carried, if is_plain { Detail::Whole } else { Detail::Rough });
        let (mut conservation, mut is_whole) = (Conservation::new(&analysis), is_plain);
        if can_drop
            && analysis.queues.len() > 1
            && analysis.estimates.iter().any(|estimate| estimate.backlog.loss > NEGLIGIBLE_LOSS)
        {
            for round in 1..=LOSS_ROUNDS {
                analysis.learn_losses(&mut carried);
                let detail = match LOSS_ROUNDS - round {
                    0 => Detail::Whole,
                    // Rivals must hear of the losses that RED's swings add.
                    1 if has_aqm => Detail::Whole,
                    1..=3 => Detail::Sketch,
                    _ => Detail::Rough,
                };
                analysis.estimate_all(&carried, detail);
            }
            is_whole = true;
        }
        if !is_whole {
            analysis.estimate_all(&carried, Detail::Whole);
        }
        if can_drop {
            analysis.idle = (1.0 - analysis.carried().sum::<f64>()).max(0.0);
        }
        conservation.fade(&analysis);
        analysis
            .estimates
            .iter_mut()
            .enumerate()
            .for_each(|(index, estimate)| estimate.scale(conservation.factor(index)));
        Self { conservation, ..analysis }
    }

    /// 1, but for a queue that has next to none of the link's traffic.
    pub fn presence(&self, index: usize) -> f64 {
        ramp(self.queues[index].load / self.load, 0.0, LEAST_PRESENT)
    }

    /// The largest of a figure over the queues that are present.
    pub fn largest(&self, figure: impl Fn(&Queue, &QueueFigures) -> f64) -> f64 {
        (0..self.queues.len())
            .map(|index| self.presence(index) * figure(&self.queues[index], &self.estimates[index]))
            .fold(0.0, f64::max)
    }

    /// The mean of a figure over the link's traffic.
    pub fn mean(&self, figure: impl Fn(&Queue, &QueueFigures) -> f64) -> f64 {
        self.queues
            .iter()
            .zip(&self.estimates)
            .map(|(queue, estimate)| queue.load * figure(queue, estimate))
            .sum::<f64>()
            / self.load
    }

    /// W0 of the packets that are sent.
    pub fn carried_residual(&self) -> f64 {
        let residuals = self.queues.iter().zip(self.carried()).map(|(queue, load)| load * queue.own_residual());
        residuals.sum::<f64>().max(1e-9 * self.residual)
    }

    fn carried(&self) -> impl Iterator<Item = f64> {
        self.queues.iter().zip(&self.estimates).map(|(queue, estimate)| queue.load * (1.0 - estimate.backlog.loss))
    }

    fn sharing<'b>(&'b self, carried: &'b [f64]) -> Sharing<'b> {
        Sharing { scheduler: self.link.scheduler, queues: &self.queues, carried, stamps: &self.stamps }
    }

    /// What each queue would carry with an unlimited buffer.
    fn fluid_shares(&self) -> Vec<f64> {
        let offered: Vec<f64> = self.queues.iter().map(|queue| queue.load).collect();
        if self.load < FULL {
            return offered;
        }
        (0..offered.len()).map(|index| offered[index].min(self.sharing(&offered).fair_share(index))).collect()
    }

    fn estimate(&self, index: usize, carried: &[f64], detail: Detail) -> QueueFigures {
        QueueFigures::new(self, index, self.sharing(carried).service(index), detail)
    }

    fn estimate_all(&mut self, carried: &[f64], detail: Detail) {
        self.idle = (1.0 - carried.iter().sum::<f64>()).max(0.0);
        let mut estimates = std::mem::take(&mut self.estimates);
        estimates.clear();
        estimates.extend((0..self.queues.len()).map(|index| self.estimate(index, carried, detail)));
        self.estimates = estimates;
    }

    /// Priority queues pass on what they lose at once, in order; weighted ones all learn together.
    fn learn_losses(&self, carried: &mut [f64]) {
        let weighted = (0..self.queues.len()).filter(|&index| self.queues[index].weight > 0.0);
        let hungry: f64 = weighted.map(|index| self.presence(index) * self.estimates[index].backlog.truncation).sum();
        let step = 1.0 / (1.0 + DAMPING * (hungry - 1.0).max(0.0));
        for ((old, new), queue) in carried.iter_mut().zip(self.carried()).zip(&self.queues) {
            *old += (new - *old) * if queue.weight > 0.0 { step } else { 1.0 };
        }
        let rank = |index: usize| {
            if let Place::Priority(rank) = self.queues[index].place { Some((rank, index)) } else { None }
        };
        let mut ranked: Vec<_> = (0..self.queues.len()).filter_map(rank).collect();
        ranked.sort_unstable();
        for &(_, index) in ranked.iter().skip(1) {
            carried[index] =
                self.queues[index].load * (1.0 - self.estimate(index, carried, Detail::Rough).backlog.loss);
        }
    }
}
