//! Where Virtual Clock's stamps lie relative to real time.
//!
//! A class's stamps run ahead by the delay of a private link at its reserved rate. If it sends more than that rate
//! they run away for good, and it falls behind every class whose stamps run away more slowly.

use super::queue::Queue;

/// The time, in packets of the slowest class, over which stamps are taken to have run away. It rounds off the jump
/// that an endless run would have where two classes swap places.
const HORIZON_PACKETS: f64 = 3e4;

#[derive(Clone, Copy, Default)]
pub(super) struct Stamp {
    lead: f64,
    spread: f64,
    /// The load over the reserved rate.
    pub pace: f64,
}

impl Stamp {
    /// For each queue, given the load that it carries.
    pub fn of_all(queues: &[Queue], carried: &[f64]) -> Vec<Stamp> {
        let weighted = queues.iter().filter(|queue| queue.weight > 0.0);
        let (load, work) =
            weighted.fold((0.0, 0.0), |sums, queue| (sums.0 + queue.weight, sums.1 + queue.own_residual()));
        let horizon = HORIZON_PACKETS * work / load;
        let stamp = |(queue, carried): (&Queue, &f64)| {
            if queue.weight == 0.0 {
                return Stamp::default();
            }
            let pace = carried / queue.weight;
            let chunk = pace * queue.own_residual() / queue.weight;
            // The root of pace − 1 = backlog / horizon − chunk / backlog: M/G/1 below the reserved rate, drift above.
            let root = ((pace - 1.0).powi(2) + 4.0 * chunk / horizon).sqrt();
            let backlog =
                if pace < 1.0 { 2.0 * chunk / (1.0 - pace + root) } else { horizon * (pace - 1.0 + root) / 2.0 };
            let noise = 1.0 / (1.0 / backlog + 1.0 / (chunk * horizon).sqrt());
            Stamp {
                lead: queue.service.mean / queue.weight + backlog,
                spread: queue.own_residual() / queue.weight + noise,
                pace,
            }
        };
        queues.iter().zip(carried).map(stamp).collect()
    }

    /// The chance that a packet of this queue is stamped before one of the other that arrives with it.
    pub fn chance_before(&self, other: &Stamp) -> f64 {
        if self.spread == 0.0 || other.spread == 0.0 {
            return 0.5;
        }
        // Leads are skewed like exponential laws, so their ratio counts until they are too steady to overlap.
        let steadiness = ((self.lead + other.lead) / (self.spread + other.spread)).max(1.0);
        1.0 / (1.0 + (self.lead / other.lead).powf(steadiness))
    }
}
