//! The traffic that reaches each link, by passes forwards along the routes.

use rayon::prelude::*;

use super::turns::Turns;
use crate::network::{ArrivalLaw, ClassId, IdVec, Network, PortId, SizeMoments};
use crate::queue::{Contribution, Rhythm};
use crate::routing::{Route, Routing, Spreader};

/// The rate at which a flow of rate 0 is followed, so that it gets the delay that one of its packets would have.
pub(super) const PROBE_BPS: f64 = 1e-20;

/// Routes are summed in this many runs whatever the number of threads, so that rounding is always the same.
const RUNS: usize = 4;

/// A table with an entry for each class at each port or turn.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct ByClass<T> {
    pub values: Vec<T>,
    classes: usize,
}

impl<T: Clone> ByClass<T> {
    pub fn filled(value: T, rows: usize, classes: usize) -> Self {
        Self { values: vec![value; rows * classes], classes }
    }

    #[inline]
    pub fn row(&self, row: usize) -> &[T] {
        &self.values[row * self.classes..][..self.classes]
    }

    #[inline]
    pub fn row_mut(&mut self, row: usize) -> &mut [T] {
        &mut self.values[row * self.classes..][..self.classes]
    }

    #[inline]
    pub fn get(&self, row: usize, class: ClassId) -> &T {
        &self.values[row * self.classes + class.index()]
    }

    #[inline]
    pub fn get_mut(&mut self, row: usize, class: ClassId) -> &mut T {
        &mut self.values[row * self.classes + class.index()]
    }
}

#[derive(Clone)]
pub(super) struct Loads {
    /// Bits a second, by turn.
    pub turns: ByClass<f64>,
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
    pub survival: &'a ByClass<f64>,
}

impl Pass<'_> {
    pub fn loads(&self, routing: &Routing) -> Loads {
        let run_length = routing.routes.len().div_ceil(RUNS).max(64);
        let runs: Vec<Loads> =
            routing.routes.par_chunks(run_length).map(|routes| self.sum(routes.iter().map(|route| &**route))).collect();
        let mut loads = runs.into_iter().reduce(Loads::merged).unwrap_or_else(|| self.sum(std::iter::empty()));
        let total =
            |port| self.turns.onto(port).flat_map(|turn| loads.turns.row(turn)).fold(0.0, |sum, bits| sum + bits);
        loads.totals = self.network.ports.ids().map(total).collect();
        loads
    }

    fn sum<'r>(&self, routes: impl Iterator<Item = &'r Route>) -> Loads {
        let (ports, classes) = (self.network.ports.len(), self.network.classes.len());
        let turns = ByClass::filled(0.0, self.turns.count(), classes);
        let mut loads = Loads { turns, own_sizes: None, rhythms: None, totals: IdVec::default() };
        let (mut scratch, mut spreader) = (Vec::new(), Spreader::default());
        for route in routes {
            self.add_bits(route, &mut scratch, &mut loads.turns);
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

    fn rate(&self, route: &Route, rider: &crate::routing::Rider) -> f64 {
        (rider.base_rate * self.network.growth[route.bundle.classes[rider.lane as usize]]).max(PROBE_BPS)
    }

    fn add_bits(&self, route: &Route, scratch: &mut Vec<f64>, turns: &mut ByClass<f64>) {
        let (dag, classes) = (&route.dag, &route.bundle.classes[..]);
        let lanes = classes.len();
        scratch.clear();
        scratch.resize((2 * dag.node_count() + 1) * lanes, 0.0);
        let (fresh, rest) = scratch.split_at_mut(dag.node_count() * lanes);
        let (passing, leaving) = rest.split_at_mut(dag.node_count() * lanes);
        for (rider, entry) in route.routed() {
            fresh[entry as usize * lanes + rider.lane as usize] += self.rate(route, rider);
        }
        for hop in dag.hops() {
            let (tail, head) = (hop.tail as usize * lanes, hop.head as usize * lanes);
            let (fresh_turn, survival) =
                (turns.row_mut(self.turns.fresh(hop.port)), self.survival.row(hop.port.index()));
            let offset = self.turns.offset_after(dag, hop);
            for (lane, class) in classes.iter().enumerate() {
                fresh_turn[class.index()] += hop.share * fresh[tail + lane];
                leaving[lane] = hop.share * (fresh[tail + lane] + passing[tail + lane]) * survival[class.index()];
                if offset == 0 { fresh[head + lane] += leaving[lane] } else { passing[head + lane] += leaving[lane] }
            }
            if offset > 0 {
                for next in &dag.hops()[dag.leaving(hop.head)] {
                    let turn = turns.row_mut(self.turns.fresh(next.port) + offset);
                    classes.iter().zip(&*leaving).for_each(|(class, bits)| turn[class.index()] += next.share * bits);
                }
            }
        }
    }

    fn add_sizes(&self, route: &Route, sizes: &mut ByClass<SizeMoments>) {
        let classes = &route.bundle.classes;
        let mut at_node = ByClass::filled(SizeMoments::default(), route.dag.node_count(), classes.len());
        for (rider, entry) in route.routed() {
            let law = &self.network.size_laws[rider.size];
            at_node.row_mut(entry as usize)[rider.lane as usize]
                .add_scaled(&law.moments, self.rate(route, rider) / law.mean());
        }
        for hop in route.dag.hops() {
            for (lane, &class) in classes.iter().enumerate() {
                let here = at_node.row(hop.tail as usize)[lane];
                sizes.get_mut(hop.port.index(), class).add_scaled(&here, hop.share);
                at_node.row_mut(hop.head as usize)[lane]
                    .add_scaled(&here, hop.share * self.survival.get(hop.port.index(), class));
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
                let (capacity, here) = (network.link_of(hop.port).capacity, narrowest[hop.tail as usize]);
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
        self.turns.values.iter_mut().zip(other.turns.values).for_each(|(sum, bits)| *sum += bits);
        merge(&mut self.own_sizes, other.own_sizes, |sum, term| sum.add_scaled(term, 1.0));
        merge(&mut self.rhythms, other.rhythms, Rhythm::merge);
        self
    }
}
