//! From the paths' rates to each queue's load, and to its share of its link.

use super::problem::{Claim, Server};
use super::state::{LEAST_LEFT, Shares, State};
use crate::network::tcp::SEGMENT_BITS;
use crate::numeric::{blend, ramp, ratio, soft_min};
use crate::queue::{FULL, PROBE_BPS};

/// As Poisson traffic TCP takes at most this part of what open-loop traffic leaves. What it takes beyond that builds a
/// backlog that holds it back.
const MOST_PASSING_LOAD: f64 = 0.75;
/// Cross traffic of this part of a link makes even the smoothest input queue.
const DISTURBING_LOAD: f64 = 1.0 / 3.0;

impl State<'_> {
    /// Moves this part of the way to the new shares.
    pub fn add_up(&mut self, step: f64) {
        (0..self.queues.len()).for_each(|index| self.add_up_load(index));
        for index in 0..self.queues.len() {
            let (new, old) = (self.shares(index), self.queues[index].shares);
            self.queues[index].shares = Shares {
                busy: blend(old.busy, new.busy, step),
                mean: blend(old.mean, new.mean, step),
                least: blend(old.least, new.least, step),
                taken: blend(old.taken, new.taken, step),
            };
        }
    }

    fn add_up_load(&mut self, index: usize) {
        let (queue, state) = (&self.problem.queues[index], &mut self.queues[index]);
        let passed = 1.0 - if state.shares.busy > 0.0 { state.shortfall(queue) } else { 0.0 };
        let (mut transfers, mut connections, mut acknowledgements) = (0.0, 0.0, 0.0);
        let (mut bits, mut packets, mut squared_bits) = (0.0, 0.0, 0.0);
        for (member, own) in queue.members.iter().zip(&state.members) {
            let (hop, path) = (self.problem.hop(member), &self.paths[member.path]);
            let offered = path.sent * path.arriving[member.hop] * hop.load;
            let carried = offered * (1.0 - own.service.loss);
            match (self.problem.paths[member.path].is_bulk(), hop.is_data) {
                (true, _) => connections += carried,
                (false, true) => transfers += ratio(carried, passed).min(offered),
                (false, false) => transfers += offered,
            }
            acknowledgements += if hop.is_data { 0.0 } else { carried };
            let weight = offered.max(PROBE_BPS);
            bits += weight;
            packets += weight / hop.packet_bits;
            squared_bits += weight * hop.packet_bits;
        }
        (state.transfers, state.connections, state.acknowledgements) = (transfers, connections, acknowledgements);
        state.packet_bits = (bits + queue.cross.rate) / (packets + queue.cross.packets);
        state.tcp_packet_bits = squared_bits / bits;
    }

    /// What TCP has in a claim's queue on average.
    pub fn tcp_rate(&self, claim: &Claim) -> f64 {
        claim.queue.map_or(0.0, |queue| self.queues[queue].transfers + self.queues[queue].connections)
    }

    fn shares(&self, index: usize) -> Shares {
        let queue = &self.problem.queues[index];
        let link = &self.problem.links[queue.link];
        let ours = match queue.server {
            Server::Policer { rate } => return Shares { busy: rate, mean: rate, least: rate, taken: 0.0 },
            Server::Scheduler { claim } => claim,
        };
        // Connections take at once whatever a spell leaves them.
        let hunger =
            |claim: &Claim| claim.queue.map_or(0.0, |queue| self.problem.queues[queue].presence * self.hunger(queue));
        let offered = |claim: &Claim| {
            claim.offered + blend(self.tcp_rate(claim), link.capacity.max(self.tcp_rate(claim)), hunger(claim))
        };
        let carried = |claim: &Claim| claim.carried + self.tcp_rate(claim);
        let at_its_peak = |claim: &Claim| offered(claim) + claim.queue.map_or(0.0, |queue| self.transfer_peak(queue));
        let beyond_its_share = |(place, claim): (usize, &Claim)| match claim.queue {
            None if claim.carried > 0.0 => (claim.carried - link.share(place, carried)).max(0.0),
            _ => 0.0,
        };
        let least = (1.0 - FULL) * link.capacity;
        Shares {
            busy: link.share(ours, offered).max(least),
            mean: link.share(ours, carried).max(least),
            least: link.share(ours, at_its_peak).max(least),
            taken: link.claims.iter().enumerate().map(beyond_its_share).sum(),
        }
    }

    /// What a queue's transfers add to their mean rate while they saturate it, as far as they ever do.
    fn transfer_peak(&self, index: usize) -> f64 {
        /// A rival that is busy for less of the time than this fades out.
        const RARE: f64 = 0.02;
        let state = &self.queues[index];
        let busy: f64 = state.backlog.spells.iter().map(|spell| spell.part).sum();
        ramp(busy, 0.0, RARE) * state.shares.busy
    }

    /// What a queue's TCP adds to a wait as Poisson traffic of its rate would, by Pollaczek and Khinchine, and what the
    /// packets of the other TCP classes add.
    pub fn packet_wait(&self, index: usize) -> f64 {
        let (queue, state) = self.queue(index);
        let Server::Scheduler { claim } = queue.server else { return 0.0 };
        let (capacity, elastic) = (state.shares.busy, state.elastic_capacity(queue));
        let used = ((state.transfers + state.connections) / elastic).min(MOST_PASSING_LOAD);
        let residual = state.tcp_packet_bits / (2.0 * capacity);
        let probe = Some(queue.cross.probe.waiting.mean).filter(|wait| wait.is_finite()).unwrap_or(0.0);
        let own = (residual + probe) * used / (1.0 - used);

        let crowding = self.peak_rate(index) / capacity + queue.cross.rate / capacity / DISTURBING_LOAD;
        let spare = (elastic * (1.0 - used) / capacity).max(LEAST_LEFT);
        let in_debt = (-2.0 * spare * queue.burst / state.tcp_packet_bits.max(SEGMENT_BITS / 2.0)).exp();
        let own =
            own * ramp(crowding, 1.0, 2.0) * in_debt * (1.0 - self.hunger(index) * state.standing.sawtooth.backlogged);
        // Where there is open-loop traffic, its probe has met the other classes already.
        let rivals = if queue.cross.rate > 0.0 { 0.0 } else { self.wait_for_rivals(index, claim) };
        let room = (state.full_wait(queue) - probe).max(0.0);
        soft_min(own, room / 2.0) + rivals
    }

    fn wait_for_rivals(&self, index: usize, ours: usize) -> f64 {
        let (queue, state) = self.queue(index);
        let link = &self.problem.links[queue.link];
        let behind = |claim: &Claim| {
            let rival = claim.queue.filter(|&rival| rival != index)?;
            let theirs = &self.queues[rival];
            let load = (self.tcp_rate(claim) / link.capacity).min(1.0);
            // A bucket that has tokens lets their packets go at the rate of the line.
            let rate =
                blend(link.line_rate.recip(), link.capacity.recip(), self.backlogged(rival).max(load * load)).recip();
            let blocking = load * link.capacity / rate * theirs.tcp_packet_bits / (2.0 * link.capacity);
            let yielded =
                if claim.outranks(&link.claims[ours]) { theirs.backlog.bystanders.wait.max(0.0) } else { 0.0 };
            let overtaken = !link.claims[ours].outranks(claim);
            let stretch = state.tcp_packet_bits * (state.shares.busy.recip() - link.capacity.recip()) / 2.0;
            Some(
                blocking
                    + yielded
                    + if overtaken { load * stretch.min(theirs.full_wait(&self.problem.queues[rival])) } else { 0.0 },
            )
        };
        link.claims.iter().filter_map(behind).sum()
    }
}
