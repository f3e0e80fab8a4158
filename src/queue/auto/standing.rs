//! What the other queues of a link do to one queue while it is busy.
//!
//! Under strict priority a queue has whatever the higher ones leave, feels all their randomness, and waits for at most
//! one packet of the lower ones. Under a weighted scheduler each other queue is partly the one and partly the other.
//! The limits of light load and of saturation fix the form of that blend; its powers and factors are round numbers that
//! do well on the calibration cases.

use super::queue::{Queue, Residual};
use super::stamps::Stamp;
use crate::network::Place;
use crate::queue::Cumulants;
use crate::queue::rhythm::Bursts;
use crate::spec::Scheduler;

#[derive(Default)]
pub(super) struct Standing {
    /// The part of the link that the queue gets while it stays busy.
    pub capacity: f64,
    /// The packets that go ahead of it, and their load.
    pub ahead: Residual,
    pub ahead_load: f64,
    /// The work that the buffers of the queues ahead can hold.
    pub ahead_limit: f64,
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
    /// The sums of −σ² and −σ²τ, and the bursts, of the traffic ahead.
    pub smooth_variance: f64,
    pub smooth_area: f64,
    pub bursts: Option<Box<Bursts>>,
}

/// The queues of a link with the load that each is taken to carry.
pub(super) struct Contest<'a> {
    pub scheduler: Scheduler,
    pub queues: &'a [Queue<'a>],
    pub carried: &'a [f64],
    /// Empty unless the scheduler is Virtual Clock.
    pub stamps: &'a [Stamp],
}

/// How one other queue bears on ours.
struct Bearing {
    /// The load that it takes while ours is busy.
    taken: f64,
    /// The chance that its packets go first, and the part of the capacity they take that would have been ours.
    precedence: f64,
    incidence: f64,
    /// The chance that it is busy too.
    busy: f64,
    /// How far its rate can rise before its own queue absorbs the rest.
    headroom: f64,
}

impl Contest<'_> {
    /// Another queue's load as ours meets it.
    fn load_of(&self, ours: usize, theirs: usize) -> f64 {
        self.carried[theirs] * self.queues[ours].thinning / self.queues[theirs].thinning
    }

    fn others(&self, ours: usize) -> impl Iterator<Item = (usize, &Queue<'_>, f64)> {
        let indices = (0..self.queues.len()).filter(move |&index| index != ours);
        indices.map(move |index| (index, &self.queues[index], self.load_of(ours, index)))
    }

    /// The part of the link that the queue would get under weighted max-min sharing if it never ran dry.
    pub fn fair_capacity(&self, ours: usize) -> f64 {
        let queue = &self.queues[ours];
        let taken_first: f64 =
            self.others(ours).filter(|(_, other, _)| outranks(other, queue)).map(|(.., load)| load).sum();
        let left = (1.0 - taken_first).max(0.0);
        if queue.weight == 0.0 {
            return left;
        }
        // The capacity per unit of weight rises as rivals turn out to need less than their share.
        let mut level = 0.0;
        loop {
            let (mut spare, mut claims) = (left, queue.weight);
            for (_, rival, load) in self.others(ours).filter(|(_, other, _)| other.weight > 0.0) {
                if load < rival.weight * level { spare -= load } else { claims += rival.weight }
            }
            if spare / claims <= level {
                return queue.weight * level;
            }
            level = spare / claims;
        }
    }

    pub fn standing(&self, ours: usize) -> Standing {
        let queue = &self.queues[ours];
        let fair = self.fair_capacity(ours);
        let is_fluid = self.scheduler == Scheduler::Gps;
        let level = if queue.weight > 0.0 { fair / queue.weight } else { 0.0 };
        let busy_weight = |index: usize, other: &Queue, load: f64| {
            if load < other.weight * level { load / level } else { other.weight }.min(other.weight)
                * self.claim(ours, index)
        };
        let all_busy_weight: f64 = self.others(ours).map(|(index, other, load)| busy_weight(index, other, load)).sum();
        let mut standing = Standing { capacity: 1.0, ..Standing::default() };
        let (mut pressure_on_limits, mut turn) = (0.0, [0.0; 3]);
        for (index, other, load) in self.others(ours) {
            let incidence = match queue.weight {
                0.0 => 1.0,
                weight => weight / (weight + 0.4 * (all_busy_weight - busy_weight(index, other, load)).max(0.0)),
            };
            let bearing = if outranks(other, queue) {
                Bearing { taken: load, precedence: 1.0, incidence, busy: 1.0, headroom: f64::INFINITY }
            } else if queue.weight > 0.0 {
                standing.rival_load += other.load;
                self.rival(ours, index, fair, incidence, &mut standing)
            } else {
                Bearing { taken: 0.0, precedence: 0.0, incidence, busy: 0.0, headroom: 0.0 }
            };
            let Bearing { taken, precedence, incidence, busy, .. } = bearing;
            let surviving = load / other.load;
            standing.capacity -= taken;
            standing.ahead.add(&other.residual, precedence * surviving * incidence, incidence);
            standing.ahead_load += precedence * taken;
            pressure_on_limits +=
                precedence * surviving * incidence * incidence * other.residual.0[0] / other.most_work();
            // Fluid gives way at once; only a priority packet must be let finish.
            if !is_fluid || other.weight == 0.0 {
                standing.blocking.add(&other.residual, (1.0 - precedence) * surviving, 1.0);
                standing.blocking_load += (1.0 - precedence) * load;
            }
            let overlaps = if is_fluid && queue.weight > 0.0 { precedence } else { 0.0 };
            standing.stretch += taken * (overlaps + (1.0 - precedence) * busy * busy);
            if !is_fluid && queue.weight > 0.0 && other.weight > 0.0 {
                standing.head_start += 2.0 * (1.0 - precedence) * busy * busy * other.own_residual();
            }
            if queue.quantum > 0.0 && other.quantum > 0.0 {
                let length = self.turn_length(other);
                (0..3).for_each(|power| turn[power] += load * length.powi(power as i32 + 1) / (power + 2) as f64);
            }
            standing.feel_rhythm(other, &bearing);
        }
        standing.capacity = standing.capacity.max(0.0);
        standing.stretch /= standing.capacity.max(1e-12);
        standing.ahead_limit =
            if pressure_on_limits > 0.0 { standing.ahead.0[0] / pressure_on_limits } else { f64::INFINITY };
        standing.turn = Cumulants::from_moments(turn);
        standing
    }

    /// Another weighted queue. The quicker it works off its own backlog than ours does, the more it acts as if it had
    /// priority. For GPS at light load this is exact.
    fn rival(&self, ours: usize, theirs: usize, fair: f64, incidence: f64, standing: &mut Standing) -> Bearing {
        let (queue, other, load) = (&self.queues[ours], &self.queues[theirs], self.load_of(ours, theirs));
        let allowed = fair * other.weight / queue.weight;
        // While the rival is busy, what it leaves unused on average is shared out by weight.
        let sharers = queue.weight / incidence;
        let served = load + (allowed - load).max(0.0) * sharers / (sharers + other.weight);
        let busy = if load < served { load / served } else { 1.0 };
        let our_slack =
            (1.0 - queue.load / fair.max(1e-12)).abs().powi(3) + (2.0 / (queue.room.max(0.0) + 2.0)).powi(4);
        let our_pace = our_slack.min(1.0) * queue.weight / queue.own_residual();
        let their_pace = (1.0 - busy).powi(3) * other.weight / other.own_residual();
        let precedence = if their_pace > 0.0 { their_pace / (their_pace + our_pace) } else { 0.0 };
        let bearing = Bearing { taken: load.min(allowed), precedence, incidence, busy, headroom: served - load };
        if self.stamps.is_empty() {
            return bearing;
        }
        let first = self.stamps[theirs].chance_before(&self.stamps[ours]);
        let clearly_first = (2.0 * first - 1.0).max(0.0);
        standing.interleaved_load += 4.0 * first * (1.0 - first) * load;
        Bearing {
            // A queue that fills its own share draws level with the others that do.
            taken: bearing.taken
                * (1.0 - (1.0 - self.claim(ours, theirs)) * (1.0 - (queue.load / fair).min(1.0).powi(64))),
            precedence: first * (clearly_first + (1.0 - clearly_first) * (2.0 * precedence).min(1.0)),
            ..bearing
        }
    }

    /// How much of its fair share another queue claims from ours: none if its stamps are all later.
    fn claim(&self, ours: usize, theirs: usize) -> f64 {
        match self.stamps {
            [] => 1.0,
            stamps => 1.0 - (1.0 - 2.0 * stamps[theirs].chance_before(&stamps[ours])).max(0.0).powi(2),
        }
    }

    /// A DRR turn ends with the quantum or with the backlog, which is about that of the whole link.
    fn turn_length(&self, queue: &Queue) -> f64 {
        let idle = (1.0 - self.carried.iter().sum::<f64>()).max(0.0);
        let residual: f64 = self.queues.iter().map(|queue| queue.residual.0[0]).sum();
        1.0 / ((queue.quantum.powi(-2) + queue.longest_turn().powi(-2)).sqrt() + idle / (4.0 * residual))
    }
}

fn outranks(queue: &Queue, other: &Queue) -> bool {
    match (queue.place, other.place) {
        (Place::Priority(rank), Place::Priority(other_rank)) => rank < other_rank,
        (Place::Priority(_), _) => true,
        _ => false,
    }
}

impl Standing {
    fn feel_rhythm(&mut self, other: &Queue, bearing: &Bearing) {
        let felt = bearing.precedence * bearing.incidence.powi(2);
        self.smooth_variance += felt * other.rhythm.smooth_variance;
        self.smooth_area += felt * other.rhythm.smooth_area;
        if let Some(bursts) = &other.rhythm.bursts
            && bearing.headroom > 0.0
        {
            // A rival passes on only the part of its bursts that fits within its share.
            let typical_rise = (bursts.rise / bursts.variance()).max(bursts.variance().sqrt());
            let passed = (1.0 + (typical_rise / bearing.headroom).powi(2)).powf(-0.5);
            let claimed = (bearing.taken / other.load).min(1.0);
            self.bursts.get_or_insert_default().add_scaled(bursts, bearing.incidence * passed * claimed);
        }
    }
}
