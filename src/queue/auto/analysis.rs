//! The analytic part of the default model: all queues of one link together.

use super::estimate::Estimate;
use super::queue::{MOST_THINNING, Queue};
use super::stamps::Stamp;
use super::standing::Contest;
use crate::network::Place;
use crate::queue::{FULL, LinkLoad};
use crate::spec::Scheduler;

/// Rounds in which the queues learn each other's losses. A fixed number keeps results continuous.
const LOSS_ROUNDS: usize = 6;

pub(super) struct Analysis<'a> {
    pub link: &'a LinkLoad,
    pub queues: Vec<Queue<'a>>,
    pub estimates: Vec<Estimate>,
    pub stamps: Vec<Stamp>,
    /// The link's offered load, and the part of the time in which it sends nothing.
    pub load: f64,
    pub idle: f64,
    /// W0: the mean time left of the packet in transmission.
    pub residual: f64,
    /// By queue: how far, from 0 to 1, it holds the link's backlog when that is large.
    pub exposure: Vec<f64>,
    /// The logarithm of the factor, at full exposure, by which waiting was scaled to conserve work.
    pub rebalance: f64,
    /// How far, from 0 to 1, buffers leave the conservation law in force.
    pub conserved: f64,
}

impl<'a> Analysis<'a> {
    pub fn new(link: &'a LinkLoad) -> Self {
        let queues = Queue::all_of(link);
        let load: f64 = queues.iter().map(|queue| queue.load).sum();
        let mut analysis = Self {
            link,
            estimates: Vec::with_capacity(queues.len()),
            stamps: Vec::new(),
            load,
            idle: 0.0,
            residual: queues.iter().map(|queue| queue.residual.0[0]).sum(),
            exposure: vec![0.0; queues.len()],
            rebalance: 0.0,
            conserved: 0.0,
            queues,
        };
        let mut carried = analysis.fluid_shares();
        let can_drop = link.classes.iter().any(|class| class.can_drop());
        let rounds = if can_drop && analysis.queues.len() > 1 { LOSS_ROUNDS } else { 0 };
        analysis.estimate_all(&carried, rounds == 0);
        analysis.find_rebalance();
        for round in 1..=rounds {
            analysis.learn_losses(&mut carried);
            analysis.estimate_all(&carried, round == rounds);
        }
        if can_drop {
            analysis.idle = (1.0 - analysis.carried().sum::<f64>()).max(0.0);
        }
        // Loss breaks the conservation law, so the rebalancing fades as buffers begin to matter, and is gone at full load.
        let (pressure, slack) = (analysis.pressure(), (1.0 - load).max(0.0));
        analysis.conserved = if slack > 0.0 { (1.0 - pressure) * slack / (slack + 0.05 * pressure) } else { 0.0 };
        // Nor does it hold for traffic that has queued upstream.
        analysis.conserved *=
            1.0 - analysis.queues.iter().map(|queue| 1.0 - queue.thinning).fold(0.0, f64::max) / MOST_THINNING;
        analysis.rebalance *= analysis.conserved;
        for (estimate, exposure) in analysis.estimates.iter_mut().zip(&analysis.exposure) {
            estimate.backlog.waiting = estimate.backlog.waiting.scaled((analysis.rebalance * exposure).exp());
        }
        analysis
    }

    fn pressure(&self) -> f64 {
        self.estimates.iter().map(|estimate| estimate.backlog.pressure).fold(0.0, f64::max)
    }

    /// W0 of the packets that are sent.
    pub fn carried_residual(&self) -> f64 {
        self.queues
            .iter()
            .zip(self.carried())
            .map(|(queue, load)| load * queue.own_residual())
            .sum::<f64>()
            .max(1e-9 * self.residual)
    }

    fn carried(&self) -> impl Iterator<Item = f64> {
        self.queues.iter().zip(&self.estimates).map(|(queue, estimate)| queue.load * (1.0 - estimate.backlog.loss))
    }

    fn contest<'b>(&'b self, carried: &'b [f64]) -> Contest<'b> {
        Contest { scheduler: self.link.scheduler, queues: &self.queues, carried, stamps: &self.stamps }
    }

    /// What each queue would carry with an unlimited buffer.
    fn fluid_shares(&self) -> Vec<f64> {
        let offered: Vec<f64> = self.queues.iter().map(|queue| queue.load).collect();
        if self.load < FULL {
            return offered;
        }
        (0..offered.len()).map(|index| offered[index].min(self.contest(&offered).fair_capacity(index))).collect()
    }

    fn estimate(&self, index: usize, carried: &[f64], is_final: bool) -> Estimate {
        let (standing, is_fluid) = (self.contest(carried).standing(index), self.link.scheduler == Scheduler::Gps);
        Estimate::new(&self.queues[index], standing, self.idle, is_fluid, is_final)
    }

    fn estimate_all(&mut self, carried: &[f64], is_final: bool) {
        if self.link.scheduler == Scheduler::VirtualClock && self.stamps.is_empty() {
            self.stamps = Stamp::of_all(&self.queues, carried);
        }
        self.idle = (1.0 - carried.iter().sum::<f64>()).max(0.0);
        let mut estimates = std::mem::take(&mut self.estimates);
        estimates.clear();
        estimates.extend((0..self.queues.len()).map(|index| self.estimate(index, carried, is_final)));
        self.estimates = estimates;
    }

    /// Priority queues pass on what they lose at once, in order; weighted ones all learn together.
    fn learn_losses(&self, carried: &mut [f64]) {
        // Rivals that all take up the same spare capacity at once would overshoot.
        let eagerness = self
            .queues
            .iter()
            .zip(&self.estimates)
            .filter(|(queue, _)| queue.weight > 0.0)
            .map(|(_, estimate)| estimate.backlog.pressure);
        let step = 1.0 / (1.0 + 0.4 * (eagerness.sum::<f64>() - 1.0).max(0.0));
        for ((old, new), queue) in carried.iter_mut().zip(self.carried()).zip(&self.queues) {
            *old += (new - *old) * if queue.weight > 0.0 { step } else { 1.0 };
        }
        let rank = |index: usize| {
            if let Place::Priority(rank) = self.queues[index].place { Some((rank, index)) } else { None }
        };
        let mut ranked: Vec<_> = (0..self.queues.len()).filter_map(rank).collect();
        ranked.sort_unstable();
        for &(_, index) in ranked.iter().skip(1) {
            carried[index] = self.queues[index].load * (1.0 - self.estimate(index, carried, false).backlog.loss);
        }
    }

    fn find_rebalance(&mut self) {
        if self.load >= FULL || self.queues.iter().filter(|queue| queue.weight > 0.0).count() < 2 {
            return;
        }
        for ((exposure, queue), estimate) in self.exposure.iter_mut().zip(&self.queues).zip(&self.estimates) {
            if queue.weight > 0.0 {
                *exposure = ((1.0 - self.load) / (estimate.standing.capacity - queue.load)).clamp(0.0, 1.0);
            }
        }
        // A fluid class's packet is, on average, part sent while it is stretched.
        let is_fluid = self.link.scheduler == Scheduler::Gps;
        let unsent = |queue: &Queue, estimate: &Estimate| {
            estimate.standing.stretch * (queue.own_residual() - queue.service.mean)
        };
        let offset =
            self.queues.iter().zip(&self.estimates).map(|(queue, estimate)| queue.load * unsent(queue, estimate));
        let offset = if is_fluid { offset.sum() } else { 0.0 };
        self.rebalance = self.conserving_exponent(|index| self.estimates[index].plain_waiting, offset);
    }

    /// The t for which waits multiplied by exp(t × exposure) obey Kleinrock's conservation law,
    /// Σ ρ·W + offset = ρ·W0 / (1 − ρ).
    pub fn conserving_exponent(&self, waiting: impl Fn(usize) -> f64, offset: f64) -> f64 {
        let target = self.load * self.residual / (1.0 - self.load) - offset;
        let mut exponent = 0.0_f64;
        for _ in 0..12 {
            let (mut sum, mut slope) = (0.0, 0.0);
            for (index, (queue, exposure)) in self.queues.iter().zip(&self.exposure).enumerate() {
                let work = queue.load * waiting(index) * (exponent * exposure).exp();
                (sum, slope) = (sum + work, slope + exposure * work);
            }
            // The small term keeps queues with next to no traffic from being blamed for rounding.
            let step = (target / sum).ln() * sum / (slope + 1e-9 * sum);
            if !step.is_finite() {
                break;
            }
            exponent = (exponent + step).clamp(-3.0, 3.0);
            if step.abs() < 1e-7 {
                break;
            }
        }
        exponent
    }
}
