//! The traffic that reaches each link, by passes forwards along the routes.

use rayon::prelude::*;
use wide::f64x4;

use super::by_class::{ByBlock, ByClass, block_and_lane, blocks_of};
use super::turns::Turns;
use crate::network::{ArrivalLaw, IdVec, Network, PortId, SizeMoments};
use crate::queue::{Contribution, Rhythm};
use crate::routing::{Rider, Route, Routing, Spreader};

/// The rate at which a flow of rate 0 is followed, so that it gets the delay that one of its packets would have.
pub(super) const PROBE_BPS: f64 = 1e-20;

/// A rate without what flows of rate 0 add to it.
pub(super) fn without_probes(bps: f64) -> f64 {
    if bps < PROBE_BPS * crate::limits::FLOWS as f64 { 0.0 } else { bps }
}

/// Routes are summed in this many runs whatever the number of threads, so that rounding is always the same.
const RUNS: usize = 2;

#[derive(Clone)]
pub(super) struct Loads {
    /// Bits a second, by turn.
    pub turns: ByBlock,
    /// By port, the traffic of the routes that hold flows with sizes of their own.
    pub own_sizes: Option<ByClass<SizeMoments>>,
    /// By port; none if all flows are Poisson.
    pub rhythms: Option<ByClass<Rhythm>>,
    /// Bits a second of all classes.
    pub totals: IdVec<PortId, f64>,
}

/// What a pass needs besides the route.
pub(super) struct Pass<'a> {
    pub network: &'a Network,
    pub turns: &'a Turns,
    /// By port, the fraction of each class's bits that gets through.
    pub survival: &'a ByBlock,
}

impl Pass<'_> {
    pub fn loads(&self, routing: &Routing) -> Loads {
        let run_length = routing.routes.len().div_ceil(RUNS).max(64);
        let runs: Vec<Loads> =
            routing.routes.par_chunks(run_length).map(|routes| self.sum(routes.iter().map(|route| &**route))).collect();
        let mut loads = runs.into_iter().reduce(Loads::merged).unwrap_or_else(|| self.sum(std::iter::empty()));
        let total = |port| self.turns.onto(port).fold(0.0, |sum, turn| sum + loads.turns.total(turn));
        loads.totals = self.network.ports.ids().map(total).collect();
        loads
    }

    fn sum<'r>(&self, routes: impl Iterator<Item = &'r Route>) -> Loads {
        let (ports, classes) = (self.network.ports.len(), self.network.classes.len());
        let turns = ByBlock::filled(0.0, self.turns.count(), classes);
        let mut loads = Loads { turns, own_sizes: None, rhythms: None, totals: IdVec::default() };
        let (mut scratch, mut spreader) = (Vec::new(), Spreader::default());
        for route in routes {
            for block in blocks_of(&route.bundle.classes) {
                self.add_bits(route, block, &mut scratch, &mut loads.turns.0[block]);
            }
            if route.bundle.has_own_sizes {
                self.add_sizes(
                    route,
                    loads.own_sizes.get_or_insert_with(|| ByClass::filled(SizeMoments::default(), ports, classes)),
                );
            }
            if !route.bundle.is_all_poisson {
                self.add_rhythms(
                    route,
                    &mut spreader,
                    loads.rhythms.get_or_insert_with(|| ByClass::filled(Rhythm::default(), ports, classes)),
                );
            }
        }
        loads
    }

    fn rate(&self, rider: &Rider) -> f64 {
        (rider.base_rate * self.network.growth[rider.class]).max(PROBE_BPS)
    }

    /// `at_node` holds the traffic that counts as fresh at each node, and that which has a turn of its own.
    fn add_bits(&self, route: &Route, block: usize, at_node: &mut Vec<[f64x4; 2]>, turns: &mut [f64x4]) {
        let (dag, survival) = (&route.dag, &self.survival.0[block][..]);
        at_node.clear();
        at_node.resize(dag.node_count(), [f64x4::ZERO; 2]);
        for (rider, entry) in route.routed().filter(|(rider, _)| block_and_lane(rider.class).0 == block) {
            at_node[entry as usize][0].as_mut_array()[block_and_lane(rider.class).1] += self.rate(rider);
        }
        for hop in dag.hops() {
            let ([fresh, passing], offset) = (at_node[hop.tail as usize], self.turns.offset_after(dag, hop));
            turns[self.turns.fresh(hop.port)] += fresh * hop.share;
            let leaving = (fresh + passing) * hop.share * survival[hop.port.index()];
            at_node[hop.head as usize][usize::from(offset > 0)] += leaving;
            if offset > 0 {
                for next in &dag.hops()[dag.leaving(hop.head)] {
                    turns[self.turns.fresh(next.port) + offset] += leaving * next.share;
                }
            }
        }
    }

    fn add_sizes(&self, route: &Route, sizes: &mut ByClass<SizeMoments>) {
        for &class in &route.bundle.classes {
            let mut at_node = vec![SizeMoments::default(); route.dag.node_count()];
            for (rider, entry) in route.routed().filter(|(rider, _)| rider.class == class) {
                let law = &self.network.size_laws[rider.size];
                at_node[entry as usize].add_scaled(&law.moments, self.rate(rider) / law.mean());
            }
            for hop in route.dag.hops() {
                let here = at_node[hop.tail as usize];
                sizes.get_mut(hop.port.index(), class).add_scaled(&here, hop.share);
                at_node[hop.head as usize].add_scaled(&here, hop.share * self.survival.get(hop.port.index(), class));
            }
        }
    }

    /// Goes flow by flow, because variance grows with the square of the part of one flow that a link carries.
    fn add_rhythms(&self, route: &Route, spreader: &mut Spreader, rhythms: &mut ByClass<Rhythm>) {
        let network = self.network;
        let mut narrowest = vec![0.0_f64; route.dag.node_count()];
        let mut reached = Vec::new();
        let smallest_size =
            network.classes.iter().map(|class| network.size_laws[class.size].mean()).fold(f64::INFINITY, f64::min);
        for (rider, entry) in route.routed() {
            let flow = &network.flows[rider.flow];
            let law = network.arrivals(flow);
            if *law == ArrivalLaw::Poisson || flow.base_rate == 0.0 {
                continue;
            }
            let (packet_rate, bit_rate) = (network.packet_rate(flow), network.rate(flow));
            narrowest[entry as usize] = f64::INFINITY;
            reached.push(entry);
            spreader.spread(&route.dag, entry, |hop, fraction| {
                let (capacity, here) = (network.interface(hop.port).capacity, narrowest[hop.tail as usize]);
                if fraction > 0.0 {
                    let contribution = Contribution { law, packet_rate, bit_rate, fraction, narrowest: here };
                    rhythms.get_mut(hop.port.index(), flow.class).add(
                        &contribution,
                        capacity,
                        smallest_size / capacity,
                    );
                }
                narrowest[hop.head as usize] += here.min(capacity);
                reached.push(hop.head);
                fraction * self.survival.get(hop.port.index(), flow.class)
            });
            reached.drain(..).for_each(|node| narrowest[node as usize] = 0.0);
        }
    }
}

impl Loads {
    fn merged(mut self, other: Loads) -> Loads {
        fn merge<T>(ours: &mut Option<ByClass<T>>, theirs: Option<ByClass<T>>, add: impl Fn(&mut T, &T)) {
            match (ours, theirs) {
                (Some(ours), Some(theirs)) => {
                    ours.values.iter_mut().zip(&theirs.values).for_each(|(sum, term)| add(sum, term))
                }
                (ours @ None, theirs) => *ours = theirs,
                (Some(_), None) => {}
            }
        }
        for (ours, theirs) in self.turns.0.iter_mut().zip(other.turns.0) {
            ours.iter_mut().zip(theirs).for_each(|(sum, bits)| *sum += bits);
        }
        merge(&mut self.own_sizes, other.own_sizes, |sum, term| sum.add_scaled(term, 1.0));
        merge(&mut self.rhythms, other.rhythms, Rhythm::merge);
        self
    }
}
