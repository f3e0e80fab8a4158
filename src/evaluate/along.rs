//! Sums along routes, by passes backwards from the destination.

use super::by_class::{ByBlock, ByClass, block_and_lane};
use super::links::SolvedLinks;
use super::moments::{Step, Terms};
use super::turns::Turns;
use crate::network::{ClassId, Length, Network, Place, PortId};
use crate::queue::{ClassDelay, ClassLoad, Cumulants, LinkLoad};
use crate::routing::{Dag, Hop, NodeIndex};
use crate::spec::Scheduler;

/// What crossing one port does to a packet of one class. Its waiting is `waiting` plus `waiting_per_bit` times the
/// difference of its size from `mean_size`, and all of that is multiplied by the factor of its turn.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Crossing {
    pub propagation: f64,
    /// The time to send a bit, shortened where the port drops large packets first.
    pub seconds_per_bit: f64,
    pub loss: f64,
    /// Its variance leaves out the part that comes from size.
    pub waiting: Cumulants,
    pub waiting_per_bit: f64,
    pub mean_size: f64,
    pub contention: f64,
    /// Propagation, and transmission of a packet of the class's own mean size.
    pub nominal_delay: f64,
    /// No packet takes longer, propagation included; infinite where no bound is known.
    pub longest: f64,
}

impl Crossing {
    pub fn new(network: &Network, port: PortId, class: &ClassLoad, delay: &ClassDelay) -> Self {
        let link = network.interface(port);
        let (mean_size, size_variance) = (class.sizes.mean(), class.sizes.variance());
        // Size can explain no more than the whole of the waiting, or of its variance.
        let steepest = (delay.waiting.mean / mean_size).min((delay.waiting.variance / size_variance).sqrt());
        let slope = delay.waiting_per_bit.min(steepest).max(-steepest.min(0.5 / link.capacity));
        let waiting_per_bit = if delay.waiting.mean.is_finite() { slope } else { 0.0 };
        let size_bias = if delay.packet_loss < 1.0 { (1.0 - delay.bit_loss) / (1.0 - delay.packet_loss) } else { 1.0 };
        Self {
            propagation: link.propagation,
            seconds_per_bit: size_bias / link.capacity,
            loss: delay.packet_loss,
            waiting: Cumulants {
                variance: (delay.waiting.variance - waiting_per_bit.powi(2) * size_variance).max(0.0),
                ..delay.waiting
            },
            waiting_per_bit,
            mean_size,
            contention: delay.contention,
            longest: f64::INFINITY,
            nominal_delay: link.propagation
                + network.size_laws[network.classes[class.class].size].mean() / link.capacity,
        }
    }

    /// For a class of which nothing gets this far.
    pub fn unopposed(network: &Network, port: PortId) -> Self {
        let link = network.interface(port);
        Self {
            propagation: link.propagation,
            seconds_per_bit: 1.0 / link.capacity,
            longest: f64::INFINITY,
            ..Self::default()
        }
    }
}

/// The waiting of the packets that make a turn with this relief, over that of their class.
pub(super) fn turn_factor(class: &ClassLoad, delay: &ClassDelay, relief: f64) -> f64 {
    (1.0 + delay.feed_sensitivity * (class.feed.relief - relief)).max(0.0)
}

/// The time to send a full buffer, the packet included, at the rate that its class is sure of, after one other packet.
fn longest_stay(link: &LinkLoad, class: &ClassLoad, largest_packet: f64) -> f64 {
    let is_fair = matches!(link.scheduler, Scheduler::Gps | Scheduler::Wfq)
        && link.classes.iter().all(|other| other.weight().is_some());
    let (sure_share, blocking) = match class.place {
        Place::Shared | Place::Priority(0) => (1.0, 1.0),
        Place::Weighted(weight) if is_fair => (weight, 1.0 + 1.0 / weight),
        _ => return f64::INFINITY,
    };
    let queued = match class.buffer {
        Some(Length::Packets(count)) => count.max(1.0) * largest_packet,
        Some(Length::Bits(bits)) => bits,
        None => f64::INFINITY,
    };
    (queued / sure_share + blocking * largest_packet) / link.capacity
}

/// Every port's crossings, and every turn's factors.
pub(super) struct Crossings {
    by_port: ByClass<Crossing>,
    terms: ByBlock<Terms>,
    turn_factors: ByBlock,
}

impl Crossings {
    pub fn new(network: &Network, turns: &Turns, solved: &SolvedLinks) -> Self {
        let (ports, class_count) = (network.ports.len(), network.classes.len());
        let mut by_port = ByClass::filled(Crossing::default(), ports, class_count);
        let mut terms = ByBlock::of(Terms::default(), ports, class_count);
        let mut turn_factors = ByBlock::filled(1.0, turns.count(), class_count);
        let largest_packet = network.size_laws.iter().map(|law| law.largest()).fold(0.0, f64::max);
        for (port, solved) in solved.links.entries() {
            let classes = &solved.description.link.classes;
            network
                .classes
                .ids()
                .for_each(|class| *by_port.get_mut(port.index(), class) = Crossing::unopposed(network, port));
            for (index, (class, delay)) in classes.iter().zip(&solved.solution.classes).enumerate() {
                let longest =
                    network.interface(port).propagation + longest_stay(&solved.description.link, class, largest_packet);
                *by_port.get_mut(port.index(), class.class) =
                    Crossing { longest, ..Crossing::new(network, port, class, delay) };
                let (block, lane) = block_and_lane(class.class);
                for (factors, reliefs) in turn_factors.0[block][turns.onto(port)]
                    .iter_mut()
                    .zip(solved.description.reliefs.chunks_exact(classes.len()))
                {
                    factors.as_mut_array()[lane] = turn_factor(class, delay, reliefs[index]);
                }
            }
            for class in network.classes.ids() {
                let (block, lane) = block_and_lane(class);
                terms.0[block][port.index()].set(lane, by_port.get(port.index(), class));
            }
        }
        Self { by_port, terms, turn_factors }
    }

    /// Looks up, by port and turn, the steps of one block of classes.
    #[inline]
    pub fn of_block<'a>(&'a self, block: usize) -> impl Fn(PortId, usize) -> Step<'a> {
        let (terms, factors) = (&self.terms.0[block][..], &self.turn_factors.0[block][..]);
        move |port, turn| (&terms[port.index()], factors[turn])
    }

    /// The same for one class.
    pub fn of_class<'a>(&'a self, class: ClassId) -> impl Fn(PortId, usize) -> (&'a Crossing, f64) {
        move |port, turn| (self.by_port.get(port.index(), class), self.turn_factors.get(turn, class))
    }
}

/// Something known of the rest of the way from a point, that can be built up step by step.
pub(super) trait PathSum<Step>: Default {
    /// Makes it that of a packet at its destination.
    fn arrive(&mut self);

    /// Adds the `share` of packets that take this step and then go on as `rest`. The first replaces what was there.
    fn add(&mut self, is_first: bool, share: f64, step: Step, rest: &Self);
}

/// One pass over one route.
pub(super) struct Sweep<'a, Lookup> {
    pub turns: &'a Turns,
    pub dag: &'a Dag,
    pub step: Lookup,
}

impl<Step, Lookup: Fn(PortId, usize) -> Step> Sweep<'_, Lookup> {
    /// Fills `after_hop` with the sum, for each hop, over the way that follows it.
    pub fn run<S: PathSum<Step>>(&self, after_hop: &mut Vec<S>) {
        if after_hop.len() < self.dag.hops().len() {
            after_hop.resize_with(self.dag.hops().len(), S::default);
        }
        for (index, hop) in self.dag.hops().iter().enumerate().rev() {
            let (leaving, offset) = (self.dag.leaving(hop.head), self.turns.offset_after(self.dag, hop));
            let (earlier, later) = after_hop.split_at_mut(leaving.start);
            self.sum(&self.dag.hops()[leaving], offset, later, &mut earlier[index]);
        }
    }

    /// The sum for a packet that enters at `node`, given the result of [`Sweep::run`].
    #[inline]
    pub fn at_entry<S: PathSum<Step>>(&self, node: NodeIndex, after_hop: &[S], sum: &mut S) {
        let leaving = self.dag.leaving(node);
        self.sum(&self.dag.hops()[leaving.clone()], 0, &after_hop[leaving], sum);
    }

    #[inline(always)]
    fn sum<S: PathSum<Step>>(&self, hops: &[Hop], turn_offset: usize, after_hop: &[S], sum: &mut S) {
        let mut ways = hops
            .iter()
            .zip(after_hop)
            .map(|(hop, rest)| (hop.share, (self.step)(hop.port, self.turns.fresh(hop.port) + turn_offset), rest));
        let Some((share, step, rest)) = ways.next() else { return sum.arrive() };
        sum.add(true, share, step, rest);
        for (share, step, rest) in ways {
            sum.add(false, share, step, rest);
        }
    }
}
