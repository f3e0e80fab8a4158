//! Sums along routes, by passes backwards from the destination.

use super::links::SolvedLinks;
use super::loads::ByClass;
use super::turns::Turns;
use crate::network::{ClassId, Network, PortId};
use crate::queue::{ClassDelay, ClassLoad, Cumulants};
use crate::routing::{Dag, NodeIndex};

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
}

impl Crossing {
    pub fn new(network: &Network, port: PortId, class: &ClassLoad, delay: &ClassDelay) -> Self {
        let link = network.link_of(port);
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
            nominal_delay: link.propagation
                + network.size_laws[network.classes[class.class].size].mean() / link.capacity,
        }
    }

    /// For a class of which nothing gets this far.
    pub fn unopposed(network: &Network, port: PortId) -> Self {
        let link = network.link_of(port);
        Self { propagation: link.propagation, seconds_per_bit: 1.0 / link.capacity, ..Self::default() }
    }
}

/// The waiting of the packets that make a turn with this relief, over that of their class.
pub(super) fn turn_factor(class: &ClassLoad, delay: &ClassDelay, relief: f64) -> f64 {
    (1.0 + delay.feed_sensitivity * (class.feed.relief - relief)).max(0.0)
}

pub(super) struct Crossings<'a> {
    turns: &'a Turns,
    by_port: ByClass<Crossing>,
    turn_factors: ByClass<f64>,
}

/// Something known of the rest of the way from a point, that can be built up hop by hop.
pub(super) trait PathSum: Default {
    /// Makes it the sum over no paths.
    fn clear(&mut self);

    /// Makes it that of a packet at its destination.
    fn arrive(&mut self);

    /// Adds the `share` of packets that make this crossing and then go on as `rest`.
    fn add(&mut self, share: f64, crossing: &Crossing, factor: f64, rest: &Self);
}

impl<'a> Crossings<'a> {
    pub fn new(network: &Network, turns: &'a Turns, solved: &SolvedLinks) -> Self {
        let mut by_port = ByClass::filled(Crossing::default(), network.ports.len(), network.classes.len());
        let mut turn_factors = ByClass::filled(1.0, turns.count(), network.classes.len());
        for (port, solved) in solved.links.entries() {
            let classes = &solved.description.link.classes;
            by_port.row_mut(port.index()).fill(Crossing::unopposed(network, port));
            for (index, (class, delay)) in classes.iter().zip(&solved.solution.classes).enumerate() {
                *by_port.get_mut(port.index(), class.class) = Crossing::new(network, port, class, delay);
                let reliefs = solved.description.reliefs.iter().skip(index).step_by(classes.len());
                for (turn, relief) in turns.onto(port).zip(reliefs) {
                    *turn_factors.get_mut(turn, class.class) = turn_factor(class, delay, *relief);
                }
            }
        }
        Self { turns, by_port, turn_factors }
    }

    /// Fills `after_hop` with the sum, for each hop, over the way that follows it.
    pub fn sweep<S: PathSum>(&self, dag: &Dag, class: ClassId, after_hop: &mut Vec<S>) {
        if after_hop.len() < dag.hops().len() {
            after_hop.resize_with(dag.hops().len(), S::default);
        }
        for (index, hop) in dag.hops().iter().enumerate().rev() {
            let (earlier, later) = after_hop.split_at_mut(index + 1);
            self.sum_from(
                dag,
                class,
                hop.head,
                self.turns.offset_after(dag, hop),
                |next| &later[next - index - 1],
                &mut earlier[index],
            );
        }
    }

    /// The sum for a packet that enters at `node`, given the result of [`Crossings::sweep`].
    #[inline]
    pub fn sum_at_entry<S: PathSum>(&self, dag: &Dag, class: ClassId, node: NodeIndex, after_hop: &[S], sum: &mut S) {
        self.sum_from(dag, class, node, 0, |next| &after_hop[next], sum);
    }

    #[inline]
    fn sum_from<'s, S: PathSum + 's>(
        &self,
        dag: &Dag,
        class: ClassId,
        node: NodeIndex,
        turn_offset: usize,
        after: impl Fn(usize) -> &'s S,
        sum: &mut S,
    ) {
        let leaving = dag.leaving(node);
        if leaving.is_empty() {
            return sum.arrive();
        }
        sum.clear();
        for index in leaving {
            let hop = &dag.hops()[index];
            let factor = *self.turn_factors.get(self.turns.fresh(hop.port) + turn_offset, class);
            sum.add(hop.share, self.by_port.get(hop.port.index(), class), factor, after(index));
        }
    }
}
