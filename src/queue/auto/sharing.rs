//! The service that the other queues of a link leave to one queue while it is busy.
//!
//! Under strict priority a queue has whatever the higher ones leave, feels all their randomness, and waits for at most
//! one packet of the lower ones. Under a weighted scheduler it has its weighted max-min share (Parekh and Gallager,
//! 1993), and each rival is partly of higher priority and partly of lower. The limits of light load and of saturation
//! fix the form of that blend.

use super::periodic::Regularity;
use super::queue::{Queue, Residual};
use super::virtual_clock::Stamp;
use super::{drr, wfq};
use crate::network::Place;
use crate::queue::{Cumulants, max_min};
use crate::spec::Scheduler;

/// Third queues count with this part of their weight when a rival's traffic is shared out. It lies between 0, since they
/// send their packets all the same, and 1, as if they were always backlogged.
const THIRD_PARTY_WEIGHT: f64 = 0.4;
/// A queue's speed in clearing its backlog falls with this power of its slack, as the second moment of a busy period rises.
const SLACK_POWER: i32 = 3;
/// A small buffer ends busy periods as slack does. The slack that it is worth falls with this power of its size.
const BUFFER_POWER: i32 = 4;
/// A Virtual Clock queue draws level with those that fill their shares only within a few percent of filling its own.
const LEVELLING_POWER: i32 = 64;

#[derive(Default)]
pub(super) struct Service {
    /// The part of the link that the queue gets while it stays busy.
    pub capacity: f64,
    /// The packets that go before its own, and their load.
    pub higher: Residual,
    pub higher_load: f64,
    pub higher_regularity: Regularity,
    /// The work that the buffers of those queues can hold.
    pub higher_limit: f64,
    /// The packets that it only has to let finish, and their load.
    pub blocking: Residual,
    pub blocking_load: f64,
    /// The others' work that is done for each unit of a packet's own, while that packet is first in line.
    pub stretch: f64,
    /// The work by which a packet scheduler runs ahead of GPS for this queue.
    pub head_start: f64,
    /// DRR: the rest of another queue's turn.
    pub turn: Cumulants,
    /// The load of the other weighted queues, and of those whose Virtual Clock stamps interleave with its own.
    pub rival_load: f64,
    pub interleaved_load: f64,
    /// The weight of the rivals, each as far as it is busy.
    pub rival_weight: f64,
    /// The other queues that have bursts, by their places.
    pub bursty: Vec<(usize, Interference)>,
}

/// What one other queue does to ours.
#[derive(Clone, Copy, Default)]
pub(super) struct Interference {
    /// The load that it takes while ours is busy, and the most that it can take.
    pub taken: f64,
    pub most: f64,
    /// The chance that its packets go first.
    pub precedence: f64,
    /// The part of the capacity that they take which would have been ours.
    pub our_part: f64,
    /// The chance that it is busy too.
    pub busy: f64,
}

/// The queues of a link with the load that each is taken to carry.
pub(super) struct Sharing<'a> {
    pub scheduler: Scheduler,
    pub queues: &'a [Queue<'a>],
    pub carried: &'a [f64],
    /// Empty unless the scheduler is Virtual Clock.
    pub stamps: &'a [Stamp],
}

impl Sharing<'_> {
    /// Another queue's load as ours meets it.
    fn load_of(&self, ours: usize, theirs: usize) -> f64 {
        self.carried[theirs] * self.queues[ours].load_factor / self.queues[theirs].load_factor
    }

    fn others(&self, ours: usize) -> impl Iterator<Item = (usize, &Queue<'_>, f64)> {
        let indices = (0..self.queues.len()).filter(move |&index| index != ours);
        indices.map(move |index| (index, &self.queues[index], self.load_of(ours, index)))
    }

    /// The part of the link that the queue would get under weighted max-min sharing if it never ran dry.
    pub fn fair_share(&self, ours: usize) -> f64 {
        let queue = &self.queues[ours];
        let taken_first: f64 =
            self.others(ours).filter(|(_, other, _)| outranks(other, queue)).map(|(.., load)| load).sum();
        let left = (1.0 - taken_first).max(0.0);
        if queue.weight == 0.0 {
            return left;
        }
        let rivals = || self.others(ours).filter(|(_, other, _)| other.weight > 0.0);
        max_min::share(left, queue.weight, || rivals().map(|(_, rival, load)| (rival.weight, load)))
    }

    pub fn service(&self, ours: usize) -> Service {
        let (queue, fair, is_fluid) = (&self.queues[ours], self.fair_share(ours), self.scheduler == Scheduler::Gps);
        let level = if queue.weight > 0.0 { fair / queue.weight } else { 0.0 };
        let busy_weight = |index: usize, other: &Queue, load: f64| {
            (if load < other.weight * level { load / level } else { other.weight }) * self.claim(ours, index)
        };
        let rival_weight = self.others(ours).map(|(index, other, load)| busy_weight(index, other, load)).sum();
        let (mut service, mut inverse_limit) = (Service { capacity: 1.0, rival_weight, ..Service::default() }, 0.0);
        for (index, other, load) in self.others(ours) {
            let third_parties = THIRD_PARTY_WEIGHT * (rival_weight - busy_weight(index, other, load)).max(0.0);
            let our_part = if queue.weight > 0.0 { queue.weight / (queue.weight + third_parties) } else { 1.0 };
            let interference = if outranks(other, queue) {
                Interference { taken: load, most: f64::INFINITY, precedence: 1.0, our_part, busy: 1.0 }
            } else if queue.weight > 0.0 {
                service.rival_load += other.load;
                self.rival(ours, index, fair, our_part, &mut service)
            } else {
                Interference::default()
            };
            let Interference { taken, most, precedence, busy, .. } = interference;
            let (surviving, behind) = (load / other.load, (1.0 - precedence) * busy * busy);
            let first = precedence * surviving * our_part;
            service.capacity -= taken;
            service.higher.add(&other.residual, first, our_part);
            service.higher_regularity.add(&other.regularity, first * our_part);
            service.higher_load += precedence * taken;
            inverse_limit += first * our_part * other.residual.0[0] / other.most_work();
            // Fluid gives way at once; only a priority packet must be let finish.
            if !is_fluid || other.weight == 0.0 {
                service.blocking.add(&other.residual, (1.0 - precedence) * surviving, 1.0);
                service.blocking_load += (1.0 - precedence) * load;
            }
            service.stretch += taken * (behind + if is_fluid && queue.weight > 0.0 { precedence } else { 0.0 });
            if !is_fluid && queue.weight > 0.0 && other.weight > 0.0 {
                service.head_start += wfq::head_start(behind, other.own_residual());
            }
            service.bursty.extend((most > 0.0 && !other.on_off.is_empty()).then_some((index, interference)));
        }
        service.capacity = service.capacity.max(0.0);
        service.stretch /= service.capacity.max(1e-12);
        service.higher_limit = if inverse_limit > 0.0 { service.higher.0[0] / inverse_limit } else { f64::INFINITY };
        if queue.quantum > 0.0 {
            let residual: f64 = self.queues.iter().map(|queue| queue.residual.0[0]).sum();
            let idle = (1.0 - self.carried.iter().sum::<f64>()).max(0.0);
            service.turn = drr::rest_of_turn(self.others(ours).map(|(_, other, load)| (other, load)), residual / idle);
        }
        service
    }

    /// Another weighted queue. The quicker it works off its own backlog than ours does, the more it acts as if it had
    /// priority. For GPS at light load this is exact.
    fn rival(&self, ours: usize, theirs: usize, fair: f64, our_part: f64, service: &mut Service) -> Interference {
        let (queue, other, load) = (&self.queues[ours], &self.queues[theirs], self.load_of(ours, theirs));
        let allowed = fair * other.weight / queue.weight;
        // While the rival is busy, what it leaves unused on average is shared out by weight.
        let sharers = queue.weight / our_part;
        let served = load + (allowed - load).max(0.0) * sharers / (sharers + other.weight);
        let busy = if load < served { load / served } else { 1.0 };
        let by_buffer = (2.0 / (queue.room.max(0.0) + 2.0)).powi(BUFFER_POWER);
        let our_slack = (1.0 - queue.load / fair.max(1e-12)).abs().powi(SLACK_POWER) + by_buffer;
        let our_speed = our_slack.min(1.0) * queue.weight / queue.own_residual();
        let their_speed = (1.0 - busy).powi(SLACK_POWER) * other.weight / other.own_residual();
        let precedence = if their_speed > 0.0 { their_speed / (their_speed + our_speed) } else { 0.0 };
        let interference =
            Interference { taken: load.min(allowed), most: served.min(allowed), precedence, our_part, busy };
        if self.stamps.is_empty() {
            return interference;
        }
        let first = self.stamps[theirs].chance_before(&self.stamps[ours]);
        let clearly_first = (2.0 * first - 1.0).max(0.0);
        service.interleaved_load += 4.0 * first * (1.0 - first) * load;
        let claim = 1.0 - (1.0 - self.claim(ours, theirs)) * (1.0 - (queue.load / fair).min(1.0).powi(LEVELLING_POWER));
        Interference {
            taken: interference.taken * claim,
            most: interference.most * claim + clearly_first * (1.0 - interference.most),
            precedence: first * (clearly_first + (1.0 - clearly_first) * (2.0 * precedence).min(1.0)),
            ..interference
        }
    }

    /// How much of its fair share another queue claims from ours: none if its stamps are all later.
    fn claim(&self, ours: usize, theirs: usize) -> f64 {
        match self.stamps {
            [] => 1.0,
            stamps => 1.0 - (1.0 - 2.0 * stamps[theirs].chance_before(&stamps[ours])).max(0.0).powi(2),
        }
    }
}

fn outranks(queue: &Queue, other: &Queue) -> bool {
    match (queue.place, other.place) {
        (Place::Priority(rank), Place::Priority(other_rank)) => rank < other_rank,
        (Place::Priority(_), _) => true,
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::super::analysis::Analysis;
    use super::*;
    use crate::network::ArrivalLaw::Poisson;
    use crate::queue::LinkLoad;

    #[test]
    fn a_busy_queue_gets_its_max_min_share_of_what_priority_leaves() {
        let class = |place, load| (place, Poisson, 1.0, load, 1.0);
        let classes = [
            class(Place::Priority(0), 0.2),
            class(Place::Weighted(0.5), 0.2),
            class(Place::Weighted(0.2), 0.9),
            class(Place::Weighted(0.3), 0.9),
        ];
        let link = LinkLoad::of_sources(Scheduler::Wfq, &classes);
        for (estimate, share) in Analysis::new(&link).estimates.iter().zip([1.0, 0.4, 0.24, 0.36]) {
            assert!((estimate.service.capacity - share).abs() < 1e-12);
        }
    }
}
