//! Connections that always have data. A queue that they fill first builds a wait, and then loses, until they send what it
//! can carry. Their acknowledgements can fill a queue too; those wait as segments do, but their loss cuts no window.

use super::control::LEAST_LOSS;
use super::problem::{Member, Path};
use super::sawtooth::{Connections, Cuts};
use super::state::{LEAST_LEFT, StandingQueue, State};
use crate::numeric::{blend, falling_root, ramp, ratio, soft_min, squash};

/// The pressures at which loss sets in, and at which all is lost.
const LOSS_BEGINS: f64 = 1.0;
const ALL_LOST: f64 = 2.0;
/// Most queues are this near to the pressure that they had.
const NEAR: f64 = 0.01;
const PRESSURE_TOLERANCE: f64 = 1e-11;
/// Stands for the wait of a queue that has no limit, in seconds.
const ENDLESS_WAIT: f64 = 1e12;
/// Early drops give way to tail drop as the backlog that they need rises from this part of the buffer to all of it.
const EARLY_UP_TO: f64 = 0.7;
/// Connections that send this part of what a queue can carry begin to act as if they wanted more.
const HUNGRY_FROM: f64 = 0.9;

/// Fewer cuts for each packet hardly disturb a connection's timing.
const NOTABLE_CUTS: f64 = 0.01;
/// No connection is cut more often than the mean, or less often, by more than this factor.
const MOST_BIAS: f64 = 5.0;

/// What one member's connections meet apart from the standing queue that is being solved.
struct Elsewhere<'a> {
    path: &'a Path,
    is_data: bool,
    round_trip: f64,
    cuts: f64,
    bias: f64,
    /// The part of the standing wait that their round trip has, and the bits that they bring for each that they send.
    waiting_part: f64,
    load: f64,
}

impl State<'_> {
    /// The queues that connections cross: the tightest first, and of equal ones the first on the way, which is the one that fills.
    pub fn queues_of_connections(&self) -> Vec<usize> {
        let demand = |index: usize| {
            let members = self.problem.queues[index].members.iter();
            members
                .map(|member| self.problem.paths[member.path].connections * self.problem.hop(member).load)
                .sum::<f64>()
        };
        let mut order: Vec<usize> = (0..self.queues.len()).filter(|&index| demand(index) > 0.0).collect();
        order.sort_by_cached_key(|&index| (self.left(index, 0.0) / demand(index)).to_bits());
        order
    }

    /// What all of a path's connections send.
    pub fn connection_rate(&self, path: &Path, cuts: f64, round_trip: f64) -> f64 {
        let window = path.control.response(cuts, round_trip, self.constants).min(path.largest_window());
        path.connections * window * path.segment_bits / round_trip
    }

    /// From 1, where losses set a path's windows, to 0, where their cap does.
    pub fn responsiveness(&self, index: usize) -> f64 {
        self.responsiveness_at(&self.problem.paths[index], self.paths[index].cuts, self.paths[index].round_trip)
    }

    fn responsiveness_at(&self, path: &Path, cuts: f64, round_trip: f64) -> f64 {
        let window = path.control.response(cuts, round_trip.max(path.idle_round_trip), self.constants);
        ramp(window / path.largest_window(), 1.5, 0.7)
    }

    /// From 0 to 1: how far connections would take more of a queue if it had more.
    pub fn hunger(&self, index: usize) -> f64 {
        let state = &self.queues[index];
        let packets_waiting = ratio(state.standing.wait * state.shares.mean, state.tcp_packet_bits);
        ramp(state.standing.fill, HUNGRY_FROM, 1.0).max(ramp(packets_waiting, 0.0, 1.0))
    }

    /// The part of the time in which connections keep a queue backlogged.
    pub fn backlogged(&self, index: usize) -> f64 {
        let (queue, state) = self.queue(index);
        queue.presence * self.hunger(index) * state.standing.sawtooth.backlogged
    }

    /// What the traffic that has a rate leaves of a queue's share, if its open-loop part gives way by this loss.
    fn left(&self, index: usize, open_loop_loss: f64) -> f64 {
        let (queue, state) = self.queue(index);
        let others = queue.cross.rate * (1.0 - open_loop_loss) + state.transfers;
        (state.shares.mean - others).max(LEAST_LEFT * state.shares.mean)
    }

    /// How far a queue's share swings with the transfers of other classes, as a part of it.
    pub fn share_swing(&self, index: usize) -> f64 {
        let shares = &self.queues[index].shares;
        (1.0 - shares.least / shares.mean).max(0.0)
    }

    fn bulk_members(&self, index: usize) -> impl Iterator<Item = (usize, &Member)> {
        let members = self.problem.queues[index].members.iter().enumerate();
        members.filter(|(_, member)| self.problem.paths[member.path].is_bulk())
    }

    /// Moves a queue's swing this part of the way to that of its connections as they stand.
    pub fn swing(&mut self, index: usize, step: f64) {
        let ((queue, state), mut cuts) = (self.queue(index), Cuts::default());
        let lines = self.problem.links[queue.link].lines;
        for (_, member) in self.bulk_members(index).filter(|(_, member)| self.problem.hop(member).is_data) {
            let (path, now) = (&self.problem.paths[member.path], &self.paths[member.path]);
            let segments = now.sent * now.round_trip / (path.connections * path.segment_bits);
            cuts.add(&Connections {
                count: path.connections / (lines * queue.presence),
                segments,
                packet_bits: self.problem.hop(member).packet_bits,
                cycle: path.control.cycle(now.cuts, now.round_trip, self.constants),
                cycle_time: ratio(now.round_trip, now.cuts.max(LEAST_LOSS) * segments),
                compression: (now.wait_back / now.round_trip).min(1.0),
                responsiveness: self.responsiveness(member.path),
            });
        }
        let capacity =
            (state.shares.mean - queue.cross.rate).max(state.connections).max(LEAST_LEFT * state.shares.mean);
        let new = cuts.swing(capacity, self.round_trip_around(index), self.constants);
        let added = (1.0 + self.constants.share_swing * self.share_swing(index)) * self.need_to_swing(index);
        let new = super::sawtooth::Swing { fall: added * new.fall, early_fall: added * new.early_fall, ..new };
        self.queues[index].standing.swing = state.standing.swing.towards(new, step);
    }

    /// From 0, where capped windows fit into a queue and nothing else cuts them, to 1. It does not depend on the queue's
    /// own losses, which would else keep up a swing that keeps them up.
    fn need_to_swing(&self, index: usize) -> f64 {
        /// Windows that would send so many times what a full queue can carry swing as if they had no cap.
        const WELL_BEYOND: f64 = 1.4;
        let (queue, state) = self.queue(index);
        let members = self.elsewhere(index);
        let wait = (state.room_bits(queue) / state.shares.mean).min(self.overflow_wait(index)).min(ENDLESS_WAIT);
        let without_loss = self.fill_at(index, &members, &StandingQueue { wait, ..StandingQueue::default() });
        let cut_elsewhere = |member: &Elsewhere| {
            self.responsiveness_at(member.path, member.cuts, member.round_trip + state.standing.wait)
        };
        let (mut all, mut cut) = (0.0, 0.0);
        for member in members.iter().filter(|member| member.is_data) {
            all += member.path.connections;
            cut += member.path.connections * cut_elsewhere(member);
        }
        blend(ramp(without_loss.of_share, 1.0, WELL_BEYOND), 1.0, ratio(cut, all))
    }

    /// What connections make of a queue at this pressure, but for how far they fill it.
    fn at_pressure(&self, index: usize, pressure: f64) -> StandingQueue {
        let ((queue, state), constants) = (self.queue(index), self.constants);
        let (swing, capacity) = (state.standing.swing, state.shares.mean);
        let cuts = if pressure > LOSS_BEGINS { LEAST_LOSS.powf(ALL_LOST - pressure) } else { 0.0 };

        let room = (state.room_bits(queue) / capacity).min(ENDLESS_WAIT);
        // Random traffic fills the last of a buffer before the windows do.
        let link = &self.problem.links[queue.link];
        let open_loop: f64 = link.claims.iter().map(|claim| claim.carried).sum();
        let noise = (open_loop * state.tcp_packet_bits * swing.round_trip).sqrt() / capacity;
        let margin = soft_min(constants.noise_margin * noise, room / 2.0).min(swing.fall);
        let (mut top, mut fall, mut early) = (room - margin, swing.fall, 0.0);
        if let Some(aqm) = &queue.aqm {
            let packets = aqm.discipline().backlog_at(constants.early_losses_per_cut * cuts, state.packet_bits);
            let level = packets * state.packet_bits / capacity;
            early = ramp(ratio(level, room), 1.0, EARLY_UP_TO);
            let reaction = aqm.discipline().reaction_packets() * state.packet_bits / capacity;
            let by_lag = constants.early_lag
                * level
                * squash(reaction / (swing.round_trip + level))
                * ramp(ratio(swing.early_fall, level), 0.0, 0.1);
            let highest = aqm.discipline().backlog_at(1.0, state.packet_bits) * state.packet_bits / capacity;
            let in_step = squash(ratio(swing.fall, constants.early_lockstep * highest));
            fall = blend(swing.fall, blend(swing.early_fall + by_lag, swing.fall, in_step), early);
            let overshoot = constants.early_overshoot * fall / (swing.concavity + 1.0);
            top = top.min(level + soft_min(overshoot, constants.most_early_overshoot * level));
        }
        let sawtooth = swing.sawtooth(top, fall, queue.burst / capacity);

        let unit = state.tcp_packet_bits / capacity;
        let wait = unit * (pressure.min(LOSS_BEGINS) * (sawtooth.mean / unit).ln_1p()).exp_m1();
        let by_tail_drop = constants.losses_per_cut
            * swing.relative_window().powf(constants.losses_by_window)
            * swing.losses_by_compression(constants);
        let losses_per_cut = blend(by_tail_drop, constants.early_losses_per_cut, early);
        let loss = 1.0 - (1.0 - cuts).powf(losses_per_cut);
        // A share that falls away leaves a full buffer no time to drain.
        let by_rivals = constants.share_loss * self.share_swing(index) * ramp(ratio(fall, room), 0.0, 0.1);
        let loss = super::state::in_series(loss, by_rivals * ramp(pressure, LOSS_BEGINS, LOSS_BEGINS + 0.5));
        StandingQueue { pressure, wait, cuts, loss, early, fill: 0.0, swing, sawtooth }
    }

    fn elsewhere(&self, index: usize) -> Vec<Elsewhere<'_>> {
        let (queue, state) = self.queue(index);
        let room_per_wait = 1.0 - ratio(state.base_wait(queue), state.full_wait(queue)).min(0.9);
        let of_member = |(place, member): (usize, &Member)| {
            let (path, now, own) = (&self.problem.paths[member.path], &self.paths[member.path], &state.members[place]);
            let hop = self.problem.hop(member);
            let waiting_part = room_per_wait * if hop.is_data { 1.0 } else { hop.part * queue.presence };
            let probe_loss = queue.cross.probe.packet_loss;
            Elsewhere {
                path,
                is_data: hop.is_data,
                round_trip: now.round_trip - waiting_part * state.standing.wait,
                cuts: (now.cuts - own.cuts).max(0.0) + if hop.is_data { probe_loss } else { 0.0 },
                bias: own.bias,
                waiting_part,
                load: hop.load * now.arriving[member.hop] * (1.0 - probe_loss),
            }
        };
        self.bulk_members(index).map(of_member).collect()
    }

    /// What a queue would carry of its connections, over what it can.
    fn fill_at(&self, index: usize, members: &[Elsewhere], standing: &StandingQueue) -> Fill {
        let (queue, state) = self.queue(index);
        let carried = |member: &Elsewhere| {
            let cuts = member.cuts + if member.is_data { member.bias * standing.cuts } else { 0.0 };
            let round_trip = (member.round_trip + member.waiting_part * standing.wait).max(member.path.idle_round_trip);
            let sent = self.connection_rate(member.path, cuts, round_trip);
            let loss = match member.is_data {
                true => standing.biased_loss(member.bias),
                false => self.bystander_loss(index, standing, crate::network::tcp::HEADER_BITS),
            };
            sent * member.load * (1.0 - loss)
        };
        let left = self.left(index, self.bystander_loss(index, standing, queue.cross.size_by_bit));
        let usable = left * standing.sawtooth.utilization;
        let spared = (left - state.shares.taken).max(LEAST_LEFT * left);
        let carried = members.iter().map(carried).sum::<f64>() / queue.presence;
        Fill { of_share: carried / usable, of_what_is_spared: carried / spared }
    }

    /// Finds the pressure at which a queue's connections send what it can carry, and moves their paths there.
    pub fn fill(&mut self, index: usize) {
        self.find_biases(index);
        let members = self.elsewhere(index);
        let excess = |pressure: f64| {
            let fill = self.fill_at(index, &members, &self.at_pressure(index, pressure));
            fill.of_share.max(fill.of_what_is_spared).max(f64::MIN_POSITIVE).ln()
        };
        let last = self.queues[index].standing.pressure;
        let (below, above) = ((last - NEAR).max(0.0), (last + NEAR).min(ALL_LOST));
        let pressure = match falling_root(excess, below, above, PRESSURE_TOLERANCE) {
            pressure if pressure == below => falling_root(excess, 0.0, below, PRESSURE_TOLERANCE),
            pressure if pressure == above => falling_root(excess, above, ALL_LOST, PRESSURE_TOLERANCE),
            pressure => pressure,
        };
        let standing = self.at_pressure(index, pressure);
        let fill = self.fill_at(index, &members, &standing).of_share.min(1.0);

        let before = self.queues[index].members.clone();
        self.queues[index].standing = StandingQueue { fill, ..standing };
        self.serve_members(index);
        for ((member, old), new) in
            self.problem.queues[index].members.iter().zip(before).zip(&self.queues[index].members)
        {
            let (path, now) = (&self.problem.paths[member.path], &self.paths[member.path]);
            if path.is_bulk() {
                let waits_longer = self.problem.hop(member).part * (new.service.wait - old.service.wait);
                let round_trip = (now.round_trip + waits_longer).max(path.idle_round_trip);
                let cuts = (now.cuts + new.cuts - old.cuts).max(0.0);
                let sent = self.connection_rate(path, cuts, round_trip);
                let now = &mut self.paths[member.path];
                (now.round_trip, now.cuts, now.sent) = (round_trip, cuts, sent);
            }
        }
    }

    pub fn set_pressure(&mut self, index: usize, pressure: f64) {
        let standing = self.at_pressure(index, pressure.clamp(0.0, ALL_LOST));
        self.queues[index].standing = StandingQueue { fill: self.queues[index].standing.fill, ..standing };
        self.serve_members(index);
    }

    /// Tail drop favours connections whose segments come as others leave: those with short round trips, and where
    /// windows are small, those with the round trip of the majority and those that a link before has paced (Floyd and Jacobson, 1992).
    fn find_biases(&mut self, index: usize) {
        let ((queue, state), constants) = (self.queue(index), self.constants);
        let small_windows = 1.0 - squash((state.standing.swing.window / constants.lockout_window).powi(2));
        let senders = || self.bulk_members(index).filter(|(_, member)| self.problem.hop(member).is_data);
        let round_trips = RoundTrips::of(senders().map(|(_, member)| &self.problem.paths[member.path]));
        let weight = |place: usize, member: &Member| {
            let supply = self.supply_from(queue.inputs[member.input]) * self.problem.hop(member).expansion;
            let unpaced = (1.0 - state.elastic_capacity(queue) / supply).max(0.0);
            let by_pacing = blend(constants.paced_bias, 1.0, unpaced);
            let by_rarity = round_trips.part_like(&self.problem.paths[member.path]).powf(-constants.lockout_bias);
            let by_length = self.paths[member.path].round_trip.powf(constants.round_trip_bias);
            let cut_elsewhere = 1.0 - ratio(state.members[place].cuts, self.paths[member.path].cuts).min(1.0);
            let by_others =
                1.0 + constants.foreign_bias * cut_elsewhere * ramp(self.paths[member.path].cuts, 0.0, NOTABLE_CUTS);
            (by_length * (by_others * by_pacing * by_rarity).powf(small_windows)).powf(1.0 - state.standing.early)
        };
        let weights: Vec<(usize, f64)> = senders().map(|(place, member)| (place, weight(place, member))).collect();
        let sent = |place: usize| self.paths[queue.members[place].path].sent;
        let all: f64 = weights.iter().map(|&(place, _)| sent(place)).sum();
        let weighted: f64 = weights.iter().map(|&(place, weight)| weight * sent(place)).sum();
        for (place, weight) in weights.into_iter().filter(|_| weighted > 0.0) {
            self.queues[index].members[place].bias = (weight * all / weighted).clamp(MOST_BIAS.recip(), MOST_BIAS);
        }
    }
}

/// The mean and the variance of the logarithm of connections' idle round trips.
struct RoundTrips {
    mean: f64,
    variance: f64,
}

impl RoundTrips {
    fn of<'a>(paths: impl Iterator<Item = &'a Path>) -> Self {
        let (mut count, mut logs, mut squares) = (0.0, 0.0, 0.0);
        for path in paths {
            let log = path.idle_round_trip.ln();
            count += path.connections;
            logs += path.connections * log;
            squares += path.connections * log * log;
        }
        let mean = ratio(logs, count);
        Self { mean, variance: (ratio(squares, count) - mean * mean).max(0.0) }
    }

    /// The most connections that can lie as far out as this path's (Cantelli's bound). Of two kinds, it is the part of each.
    fn part_like(&self, path: &Path) -> f64 {
        /// Round trips that differ by less than about this part are alike.
        const ALIKE: f64 = 0.03;
        let variance = self.variance + ALIKE * ALIKE;
        variance / (variance + (path.idle_round_trip.ln() - self.mean).powi(2))
    }
}

struct Fill {
    of_share: f64,
    /// Of what open-loop rivals do not take all the same.
    of_what_is_spared: f64,
}
