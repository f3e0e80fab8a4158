//! The M/G/1 queue with a buffer, as a random number of residual services.
//!
//! The Pollaczek-Khinchine formula says that waiting is a geometric number of residual services (Beneš, 1957). Cutting
//! that number off where the buffer ends keeps M/G/1 and M/M/1/N exact, and gives the fluid limit in overload.

use crate::numeric::blend;
use crate::queue::{Cumulants, FULL};

/// A queue as its own server sees it. Times are real, with the others' interruptions included.
#[derive(Clone, Copy)]
pub(super) struct Mg1 {
    /// Arriving work over capacity.
    pub load: f64,
    pub service: f64,
    /// What each unit of the backlog adds to waiting.
    pub residual: Cumulants,
    /// The waiting of a packet that finds no backlog of its own queue.
    pub latency: Cumulants,
    pub room: f64,
    /// The units of backlog that even spacing of the arrivals is worth against loss.
    pub spacing: f64,
    /// The part of the backlog's range that counts against loss.
    pub guard: f64,
    /// The variance that each packet in a full buffer adds to waiting.
    pub drain_variance: f64,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Backlog {
    pub waiting: Cumulants,
    pub loss: f64,
    /// The part of the waiting of an unlimited queue that the buffer takes away.
    pub truncation: f64,
    /// The mean backlog over the largest.
    pub fill: f64,
}

impl Backlog {
    /// A queue that grows without bound or is never served.
    pub fn overloaded(loss: f64) -> Self {
        Self { waiting: Cumulants::UNBOUNDED, loss, truncation: 1.0, fill: 1.0 }
    }
}

/// The ratio of the chances of n + 1 and of n packets that gives the right mean queue, as a logarithm. Overload mirrors
/// light load.
pub(super) fn log_decay(load: f64, variability: f64) -> f64 {
    let lighter = load.min(1.0 / load);
    let log_ratio = -((1.0 - lighter) / (lighter * variability)).ln_1p();
    if load > 1.0 { -log_ratio } else { log_ratio }
}

impl Mg1 {
    /// The mean number waiting, relative to M/M/1 at the same load.
    pub fn variability(&self) -> f64 {
        ((self.residual.mean + self.latency.mean * (1.0 - self.load).max(0.0)) / self.service).max(1e-9)
    }

    /// The residuals that a packet's place is worth, where their number falls off by the ratio `decay`.
    pub fn residuals_per_packet(&self, decay: f64, log_of_decay: f64) -> f64 {
        if log_of_decay.abs() < 1e-9 {
            1.0 / self.variability()
        } else {
            log_decay(decay, self.variability()) / log_of_decay
        }
    }

    /// The waiting behind `count` residuals. A full buffer holds its packets' work, however that is cut up: `pinned` is
    /// how far that sets the mean of a residual, and `full` how far it sets the spread.
    pub fn waiting(&self, count: Cumulants, residuals_per_packet: f64, pinned: f64, full: f64) -> Cumulants {
        let usual = self.residual.scaled(blend(1.0, self.service / residuals_per_packet / self.residual.mean, pinned));
        let draining = Cumulants::gamma_like(usual.mean, self.drain_variance / residuals_per_packet);
        self.latency.repeated(1.0 - full) + (usual.repeated(1.0 - full) + draining.repeated(full)).compounded(count)
    }

    pub fn backlog(&self) -> Backlog {
        let load = self.load;
        if self.room < 0.0 {
            return Backlog::overloaded(1.0);
        }
        if self.room.is_infinite() {
            if load >= FULL {
                return Backlog::overloaded((1.0 - 1.0 / load).max(0.0));
            }
            let waiting = self.latency + self.residual.compounded(geometric(load));
            return Backlog { waiting, loss: 0.0, truncation: 0.0, fill: 0.0 };
        }
        let log_load = load.ln();
        let per_packet = self.residuals_per_packet(load, log_load);
        let most = self.room * per_packet;
        let (count, truncation) = (truncated_geometric(log_load, most), truncation(log_load, most));
        let fill = if most > 0.0 { count.mean / most } else { 1.0 };
        let waiting = self.waiting(count, per_packet, truncation, truncation * fill);
        Backlog { waiting, loss: blocking(log_load, self.guard * (most + self.spacing)), truncation, fill }
    }
}

/// The part of a geometric count's mean that a limit of `most` takes away.
pub(super) fn truncation(log_ratio: f64, most: f64) -> f64 {
    if log_ratio < 0.0 {
        ((most + 1.0) * (-log_ratio).exp_m1() / (-log_ratio * (most + 1.0)).exp_m1()).min(1.0)
    } else {
        1.0
    }
}

/// A count with chances in proportion to ratio^n.
pub(super) fn geometric(ratio: f64) -> Cumulants {
    let mean = ratio / (1.0 - ratio);
    Cumulants { mean, variance: mean * (1.0 + mean), third: mean * (1.0 + mean) * (1.0 + 2.0 * mean) }
}

/// The same for n up to `most`, which need not be whole.
fn truncated_geometric(log_ratio: f64, most: f64) -> Cumulants {
    if log_ratio > 0.0 {
        let mirrored = truncated_geometric(-log_ratio, most);
        return Cumulants { mean: most - mirrored.mean, variance: mirrored.variance, third: -mirrored.third };
    }
    let (states, t) = (most + 1.0, log_ratio);
    if -t * states < 0.02 {
        // The closed form cancels here; this is its series about the uniform law.
        let [second, fourth, sixth] =
            [(2, 12.0), (4, -120.0), (6, 252.0)].map(|(power, divisor)| (states.powi(power) - 1.0) / divisor);
        return Cumulants {
            mean: most / 2.0 + second * t + fourth * t.powi(3) / 6.0,
            variance: second + fourth * t * t / 2.0 + sixth * t.powi(4) / 24.0,
            third: fourth * t + sixth * t.powi(3) / 6.0,
        };
    }
    // An unlimited count is this one plus `states` times an independent geometric count.
    let unlimited = |log_ratio: f64| {
        let mean = 1.0 / (-log_ratio).exp_m1();
        Cumulants { mean, variance: mean * (1.0 + mean), third: mean * (1.0 + mean) * (1.0 + 2.0 * mean) }
    };
    let (whole, cut) = (unlimited(t), unlimited(t * states).scaled(states));
    Cumulants {
        mean: (whole.mean - cut.mean).max(0.0),
        variance: (whole.variance - cut.variance).max(0.0),
        third: whole.third - cut.third,
    }
}

/// The loss of M/M/1 with `waiting_places` besides the server.
pub(super) fn blocking(log_load: f64, waiting_places: f64) -> f64 {
    let states = waiting_places + 2.0;
    match log_load {
        _ if (log_load * states).abs() < 1e-12 => 1.0 / states,
        ..0.0 => (log_load * (states - 1.0)).exp() * log_load.exp_m1() / (log_load * states).exp_m1(),
        _ => (-log_load).exp_m1() / (-log_load * states).exp_m1(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_truncated_law_matches_its_direct_sum() {
        for ratio in [0.01_f64, 0.5, 0.99, 0.9995, 1.0, 1.0001, 1.5, 20.0] {
            let weights: Vec<f64> = (0..=20).map(|n| ratio.powi(n)).collect();
            let moment = |power| {
                (0..).zip(&weights).map(|(n, w)| w * f64::from(n).powi(power)).sum::<f64>()
                    / weights.iter().sum::<f64>()
            };
            let (found, direct) =
                (truncated_geometric(ratio.ln(), 20.0), Cumulants::from_moments([1, 2, 3].map(moment)));
            let gaps = [found.mean - direct.mean, found.variance - direct.variance, found.third - direct.third];
            assert!(gaps.iter().all(|gap| gap.abs() < 1e-6), "{ratio}: {found:?} against {direct:?}");
        }
    }

    #[test]
    fn exponential_sizes_give_the_mm1n_queue() {
        for load in [0.5_f64, 1.0, 1.4] {
            let residual = Cumulants::exponential(1.0);
            let queue = Mg1 {
                load,
                service: 1.0,
                residual,
                latency: Cumulants::default(),
                room: 4.0,
                spacing: 0.0,
                guard: 1.0,
                drain_variance: 1.0,
            };
            let sum =
                |states: i32, of: fn(f64) -> f64| (0..states).map(|n| of(f64::from(n)) * load.powi(n)).sum::<f64>();
            let backlog = queue.backlog();
            assert!((backlog.loss - load.powi(5) / sum(6, |_| 1.0)).abs() < 1e-12);
            assert!((backlog.waiting.moments()[1] - sum(5, |n| n * (n + 1.0)) / sum(5, |_| 1.0)).abs() < 1e-9);
        }
    }
}
