//! A single queue with a buffer, as a random number of chunks of work.
//!
//! The Pollaczek-Khinchine formula says that M/G/1 waiting is a geometric number of residual services. Cutting that
//! number off where the buffer ends keeps M/G/1 and M/M/1/N exact, and gives the fluid limit in overload.

use crate::queue::{Cumulants, FULL};

/// A queue as its own server sees it. Times are real, with the others' interruptions included.
#[derive(Clone, Copy)]
pub(super) struct Line {
    /// Arriving work over capacity.
    pub load: f64,
    pub service: f64,
    /// What each unit of the backlog adds to waiting.
    pub chunk: Cumulants,
    /// The waiting of a packet that finds no backlog of its own queue.
    pub latency: Cumulants,
    pub room: f64,
    /// The places that even spacing of the arrivals is worth against loss.
    pub spacing: f64,
    /// The variance that each packet in a full buffer adds to waiting.
    pub drain_variance: f64,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Backlog {
    pub waiting: Cumulants,
    pub loss: f64,
    /// The part of the waiting of an unlimited queue that the buffer takes away.
    pub pressure: f64,
    /// The mean backlog over the largest.
    pub fill: f64,
}

impl Backlog {
    /// A queue that grows without bound or is never served.
    pub fn overloaded(loss: f64) -> Self {
        Self { waiting: Cumulants::UNBOUNDED, loss, pressure: 1.0, fill: 1.0 }
    }

    /// Of packets that meet `other` with probability `chance`.
    pub fn mixed(self, other: Self, chance: f64) -> Self {
        if chance <= 0.0 {
            return self;
        }
        let blend = |ours: f64, theirs: f64| (1.0 - chance) * ours + chance * theirs;
        let loss = blend(self.loss, other.loss);
        Self {
            waiting: self.waiting.mixed(other.waiting, chance * (1.0 - other.loss) / (1.0 - loss).max(1e-300)),
            loss,
            pressure: blend(self.pressure, other.pressure),
            fill: blend(self.fill, other.fill),
        }
    }
}

impl Line {
    /// The mean number waiting, relative to M/M/1 at the same load.
    pub fn variability(&self) -> f64 {
        ((self.chunk.mean + self.latency.mean * (1.0 - self.load).max(0.0)) / self.service).max(1e-9)
    }

    /// The ratio of the chances of n + 1 and of n packets that gives the right mean queue, as a logarithm. Overload
    /// mirrors light load.
    pub fn log_ratio(load: f64, variability: f64) -> f64 {
        let lighter = load.min(1.0 / load);
        let log_ratio = -((1.0 - lighter) / (lighter * variability)).ln_1p();
        if load > 1.0 { -log_ratio } else { log_ratio }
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
            let waiting = self.latency + self.chunk.compounded(geometric(load));
            return Backlog { waiting, loss: 0.0, pressure: 0.0, fill: 0.0 };
        }
        let (log_load, variability) = (load.ln(), self.variability());
        let chunks_per_packet =
            if log_load.abs() < 1e-9 { 1.0 / variability } else { Self::log_ratio(load, variability) / log_load };
        let most_chunks = self.room * chunks_per_packet;
        let count = truncated_geometric(log_load, most_chunks);
        let pressure = if log_load < 0.0 {
            ((most_chunks + 1.0) * (-log_load).exp_m1() / (-log_load * (most_chunks + 1.0)).exp_m1()).min(1.0)
        } else {
            1.0
        };
        let fill = if most_chunks > 0.0 { count.mean / most_chunks } else { 1.0 };
        // A full buffer holds its packets' work, however that is cut into chunks.
        let full_chunk = self.service / chunks_per_packet;
        let usual = self.chunk.scaled(1.0 + pressure * (full_chunk / self.chunk.mean - 1.0));
        let full = Cumulants::gamma_like(usual.mean, self.drain_variance / chunks_per_packet);
        let chunk = usual.repeated(1.0 - pressure * fill) + full.repeated(pressure * fill);
        let waiting = self.latency.repeated(1.0 - pressure * fill) + chunk.compounded(count);
        Backlog { waiting, loss: blocking(log_load, most_chunks + self.spacing), pressure, fill }
    }
}

/// A count with chances in proportion to ratio^n.
fn geometric(ratio: f64) -> Cumulants {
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
fn blocking(log_load: f64, waiting_places: f64) -> f64 {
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
}
