//! The open-loop traffic on TCP's links: what the fixed point is told of it, and what it gets in return.

use super::backlog::Observer;
use super::problem::{CrossTraffic, Link, Member, Problem, Queue, Server};
use super::state::{State, in_series};
use crate::network::ClassId;
use crate::numeric::{blend, ratio};
use crate::queue::{ClassLoad, Delay, LinkLoad, LinkSolution, PoissonTraffic, bound, is_probe};

/// What becomes of one class's open-loop traffic on a link, but for the TCP in its own queue.
pub(super) struct ClassOutcome {
    class: ClassId,
    /// The parts of its bits that its policer drops, and that are lost in all.
    policed: f64,
    loss: f64,
    /// What its policer drops besides, for the TCP that uses up the tokens.
    policed_by_tcp: f64,
    /// What a lone packet of the size of TCP's largest would meet.
    probe: Delay,
}

/// The bits and the packets a second of a class, without those of flows that only probe the link.
fn real_rates(class: &ClassLoad) -> (f64, f64) {
    if is_probe(class.sizes.bits()) { (0.0, 0.0) } else { (class.sizes.bits(), class.sizes.packets()) }
}

impl Problem {
    /// Of a class's TCP on a link.
    fn largest_packet(&self, link: &Link, class: ClassId) -> Option<f64> {
        let queues = link.queues.iter().map(|&index| &self.queues[index]).filter(|queue| queue.holds(class));
        let members = queues.flat_map(|queue| &queue.members).filter(|member| self.paths[member.path].class == class);
        let largest = |member: &Member| {
            let (path, hop) = (&self.paths[member.path], self.hop(member));
            let last_segment = path.tcp.payload + crate::network::tcp::HEADER_BITS - path.segment_bits;
            hop.packet_bits + if hop.is_data { last_segment } else { 0.0 }
        };
        members.map(largest).reduce(f64::max)
    }

    /// `policed_by_tcp` is by class.
    pub fn outcomes(
        &self,
        link: &Link,
        (load, solution): (&LinkLoad, &LinkSolution),
        policed_by_tcp: impl Fn(&ClassLoad) -> f64,
    ) -> Vec<ClassOutcome> {
        let of_class = |class: &ClassLoad| {
            let mean = |of: fn(&Delay) -> f64| {
                let parts =
                    load.streams_of(class).map(|stream| load.streams[stream].rate * of(&solution.streams[stream]));
                ratio(parts.sum(), class.sizes.bits())
            };
            let largest = self.largest_packet(link, class.class).unwrap_or_default();
            let distance = |traffic: &&crate::queue::Traffic| (traffic.sizes.moments.mean() - largest).abs();
            let nearest = load.traffic_of(class).iter().min_by(|a, b| distance(a).total_cmp(&distance(b)));
            ClassOutcome {
                class: class.class,
                policed: mean(|delay| delay.policed),
                loss: mean(|delay| delay.bit_loss),
                policed_by_tcp: policed_by_tcp(class),
                probe: nearest.map(|traffic| solution.streams[traffic.streams.start].clone()).unwrap_or_default(),
            }
        };
        load.classes.iter().map(of_class).collect()
    }

    /// Tells a link's claims and queues of their open-loop traffic, and moves its rates this part of the way there. Gives
    /// the largest change, as a part of the link's capacity or of the shortest round trip.
    pub fn set_cross_traffic(&mut self, index: usize, load: &LinkLoad, outcomes: &[ClassOutcome], step: f64) -> f64 {
        let outcome = |class: &ClassLoad| outcomes.iter().find(|outcome| outcome.class == class.class);
        let classes = || load.classes.iter().filter_map(|class| Some((class, outcome(class)?)));
        let link = &mut self.links[index];
        let (before, mut change) = (link.claims.clone(), 0.0_f64);
        link.claims.iter_mut().for_each(|claim| (claim.offered, claim.carried) = (0.0, 0.0));
        for (class, outcome) in classes() {
            let (place, passed) = (class.class.index().min(before.len() - 1), 1.0 - outcome.policed_by_tcp);
            link.claims[place].offered += real_rates(class).0 * passed * (1.0 - outcome.policed);
            link.claims[place].carried += real_rates(class).0 * passed * (1.0 - outcome.loss);
        }
        for (old, new) in before.iter().zip(&mut link.claims) {
            change =
                change.max((old.offered - new.offered).abs().max((old.carried - new.carried).abs()) / link.capacity);
            (new.offered, new.carried) = (blend(old.offered, new.offered, step), blend(old.carried, new.carried, step));
        }

        for &queue in &self.links[index].queues {
            let own = &self.queues[queue];
            let paths = || own.members.iter().map(|member| &self.paths[member.path]);
            let largest = own.members.iter().max_by(|a, b| self.hop(a).packet_bits.total_cmp(&self.hop(b).packet_bits));
            let probed_class = largest.map(|member| self.paths[member.path].class);
            let cross = cross_traffic(own, classes().filter(|(class, _)| own.holds(class.class)), probed_class);

            let round_trip = paths().map(|path| path.idle_round_trip).fold(f64::INFINITY, f64::min);
            let (old, new) = (own.cross.probe.waiting.mean, cross.probe.waiting.mean);
            // A change that is not a number is one between two waits that have no bound.
            change = change.max((old - new).abs() / (round_trip + old.min(new)));
            change = change.max((own.cross.probe.packet_loss - cross.probe.packet_loss).abs());
            let (rate, packets) =
                (blend(own.cross.rate, cross.rate, step), blend(own.cross.packets, cross.packets, step));
            self.queues[queue].cross = CrossTraffic { rate, packets, ..cross };
        }
        change
    }

    /// A link with a packet of TCP's largest size in each class that has TCP, as the bounds on waiting need it.
    pub fn with_largest_packets(&self, link: &Link, load: &LinkLoad) -> LinkLoad {
        let largest = |class: &ClassLoad| {
            Some(PoissonTraffic { rate: 1.0, packet_bits: self.largest_packet(link, class.class)? })
        };
        load.with_traffic(|_, _| true, largest)
    }
}

fn cross_traffic<'a>(
    queue: &Queue,
    classes: impl Iterator<Item = (&'a ClassLoad, &'a ClassOutcome)>,
    probed_class: Option<ClassId>,
) -> CrossTraffic {
    let mut cross = CrossTraffic::default();
    for (class, outcome) in classes {
        let (bits, packets) = real_rates(class);
        let passed = if queue.is_policer() {
            1.0 - outcome.policed
        } else {
            (1.0 - outcome.policed_by_tcp) * (1.0 - outcome.loss)
        };
        cross.rate += bits * passed;
        cross.packets += packets * passed;
        let size_by_bit = class.sizes.mean() * (1.0 + class.sizes.scv());
        cross.size_by_bit = blend(cross.size_by_bit, size_by_bit, ratio(bits * passed, cross.rate));
        if Some(class.class) == probed_class {
            let Delay { packet_loss, policed, .. } = outcome.probe;
            let (mut probe, loss) = match queue.server {
                Server::Policer { .. } => (Delay::default(), policed),
                Server::Scheduler { .. } => {
                    (outcome.probe.clone(), ratio(packet_loss - policed, 1.0 - policed).max(0.0))
                }
            };
            (probe.packet_loss, probe.bit_loss, probe.policed) = (loss, loss, 0.0);
            cross.probe = probe;
        }
    }
    cross
}

/// No packet of a class stays longer. `link` has TCP's largest packets.
pub(super) fn longest_stay(link: &LinkLoad, class: ClassId) -> f64 {
    let Some(class) = link.classes.iter().find(|other| other.class == class) else { return f64::INFINITY };
    let largest = link.traffic_of(class).iter().map(|traffic| traffic.sizes.largest).fold(0.0, f64::max);
    bound::longest_wait(link, class) + largest / link.capacity
}

impl State<'_> {
    /// What a class's policer drops of its open-loop packets for the TCP that it passes.
    pub fn policed_by_tcp(&self, link: &Link, class: &ClassLoad) -> f64 {
        let is_its_policer =
            |&&index: &&usize| self.problem.queues[index].is_policer() && self.problem.queues[index].holds(class.class);
        link.queues.iter().find(is_its_policer).map_or(0.0, |&index| self.bystander(index, class.sizes.mean()).loss)
    }

    /// Adds what TCP does to the open-loop streams in its own queues. `with_tcp` is the link with TCP's largest packets.
    pub fn share_queues(&self, link: &Link, load: &LinkLoad, with_tcp: &LinkLoad, solution: &mut LinkSolution) {
        for &index in &link.queues {
            let (queue, state) = self.queue(index);
            let backlog = if queue.is_policer() { Vec::new() } else { self.backlog_bins(index, Observer::Bystanders) };
            for class in load.classes.iter().filter(|class| queue.holds(class.class)) {
                let longest = longest_stay(with_tcp, class.class);
                // Under FIFO a class that has no early drops is spared them.
                let exposure =
                    if class.aqm.is_some() || queue.aqm.is_none() { 1.0 } else { 1.0 - state.standing.early };
                for traffic in load.traffic_of(class) {
                    let sizes = &traffic.sizes.moments;
                    let of_packets = self.bystander(index, sizes.mean());
                    let of_bits = self.bystander(index, sizes.mean() * (1.0 + sizes.scv()));
                    for delay in &mut solution.streams[traffic.streams.clone()] {
                        if queue.is_policer() {
                            delay.policed = in_series(delay.policed, of_packets.loss);
                        } else {
                            *delay = Delay { longest, ..self.whole_delay(index, delay, &backlog, of_packets.wait) };
                        }
                        delay.packet_loss = in_series(delay.packet_loss, exposure * of_packets.loss);
                        delay.bit_loss = in_series(delay.bit_loss, exposure * of_bits.loss);
                    }
                }
            }
        }
    }
}
