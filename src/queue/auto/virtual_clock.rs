//! Where Virtual Clock's stamps (Zhang, 1990) lie relative to real time.
//!
//! A class's stamps run ahead by the delay of a private link at its reserved rate. If it sends more than that rate
//! they run away for good, and it falls behind every class whose stamps run away more slowly.

use super::queue::Queue;

/// The time, in packets of the weighted classes, over which stamps are taken to have run away. It rounds off the jump
/// that an endless run would have where two classes swap places.
const HORIZON_PACKETS: f64 = 1e5;

#[derive(Clone, Copy, Default)]
pub(super) struct Stamp {
    lead: f64,
    spread: f64,
    /// The load over the reserved rate.
    pub reserved_load: f64,
}

impl Stamp {
    /// For each queue, given the load that it carries.
    pub fn of_all(queues: &[Queue], carried: &[f64]) -> Vec<Stamp> {
        let weighted = queues.iter().filter(|queue| queue.weight > 0.0);
        let (load, work) = weighted.fold((0.0, 0.0), |sums, queue| (sums.0 + queue.load, sums.1 + queue.residual.0[0]));
        let horizon = HORIZON_PACKETS * work / load;
        let stamp = |(queue, carried): (&Queue, &f64)| {
            if queue.weight == 0.0 {
                return Stamp::default();
            }
            let load = carried / queue.weight;
            let residual = load * queue.own_residual() / queue.weight;
            // The root of load − 1 = backlog / horizon − residual / backlog: M/G/1 below the reserved rate, drift above.
            let root = ((load - 1.0).powi(2) + 4.0 * residual / horizon).sqrt();
            let backlog =
                if load < 1.0 { 2.0 * residual / (1.0 - load + root) } else { horizon * (load - 1.0 + root) / 2.0 };
            let noise = 1.0 / (1.0 / backlog + 1.0 / (residual * horizon).sqrt());
            Stamp {
                lead: queue.service.mean / queue.weight + backlog,
                spread: queue.own_residual() / queue.weight + noise,
                reserved_load: load,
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

#[cfg(test)]
mod tests {
    use super::super::analysis::Analysis;
    use crate::network::{ArrivalLaw::Poisson, Place::Weighted};
    use crate::queue::LinkLoad;
    use crate::spec::Scheduler;

    #[test]
    fn a_class_within_its_rate_has_priority_over_one_beyond() {
        let link = LinkLoad::of_sources(
            Scheduler::VirtualClock,
            &[(Weighted(0.9), Poisson, 1.0, 0.3, 1.0), (Weighted(0.1), Poisson, 1.0, 0.4, 1.0)],
        );
        let cobham = [0.35 / 0.7, 0.35 / (0.7 * 0.3)];
        for (estimate, expected) in Analysis::new(&link).estimates.iter().zip(cobham) {
            assert!((estimate.backlog.waiting.mean / expected - 1.0).abs() < 0.02, "{:?}", estimate.backlog);
        }
    }
}
