//! Deficit round robin (Shreedhar and Varghese, 1996): a packet also waits for the rest of a rival's turn.

use super::queue::Queue;
use crate::numeric::soft_min;
use crate::queue::Cumulants;

/// A turn that ends with its backlog lasts about this many times the link's mean backlog: it starts above the mean, and
/// packets keep coming.
const TURN_OVER_BACKLOG: f64 = 4.0;

/// The time to empty a full queue at the link's whole capacity, while packets keep coming.
fn longest_turn(queue: &Queue) -> f64 {
    queue.most_work() / (1.0 - queue.load).max(1e-12)
}

/// A class whose buffer runs dry before its quantum is spent gets less than its weight.
pub(super) fn usable_weight(queue: &Queue) -> f64 {
    if queue.quantum > 0.0 {
        queue.weight * soft_min(queue.quantum, longest_turn(queue)) / queue.quantum
    } else {
        queue.weight
    }
}

/// What is left of the turn that an arrival finds under way. `backlog` is the link's mean work.
pub(super) fn rest_of_turn<'a>(rivals: impl Iterator<Item = (&'a Queue<'a>, f64)>, backlog: f64) -> Cumulants {
    let mut moments = [0.0; 3];
    for (rival, load) in rivals.filter(|(rival, _)| rival.quantum > 0.0) {
        let limit = (rival.quantum.powi(-2) + longest_turn(rival).powi(-2)).sqrt();
        let length = 1.0 / (limit + 1.0 / (TURN_OVER_BACKLOG * backlog));
        (0..3).for_each(|power| moments[power] += load * length.powi(power as i32 + 1) / (power + 2) as f64);
    }
    Cumulants::from_moments(moments)
}

#[cfg(test)]
mod tests {
    use super::super::analysis::Analysis;
    use crate::network::{ArrivalLaw::Poisson, Place::Weighted};
    use crate::queue::LinkLoad;
    use crate::spec::Scheduler;

    #[test]
    fn behind_a_saturated_rival_half_a_quantum_is_left() {
        let mut link = LinkLoad::of_sources(
            Scheduler::Drr,
            &[(Weighted(0.5), Poisson, 1.0, 1e-9, 1.0), (Weighted(0.5), Poisson, 1.0, 3.0, 1.0)],
        );
        link.quantum_per_weight = 200.0;
        assert!((Analysis::new(&link).estimates[0].service.turn.mean - 50.0).abs() < 1e-6);
    }
}
