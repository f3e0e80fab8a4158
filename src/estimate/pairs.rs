//! Every pair of routers that a path joins, and the routing matrix between their traffic and the counters. The matrix is
//! never written out: a product with it is one pass along each destination's graph.

use std::sync::Arc;

use rayon::prelude::*;

use crate::input::counters::Place;
use crate::network::{ClassId, Flow, IdVec, Network, PortId, RouterId};
use crate::routing::{Hop, NodeIndex, Routing};

/// The pairs that one thread takes at a time. It is fixed, so that rounding is the same on any number.
const PAIRS_IN_A_RUN: usize = 8000;

struct Destination {
    hops: Vec<Hop>,
    nodes: usize,
    /// Its places among the pairs.
    pairs: std::ops::Range<usize>,
}

pub(super) struct Pairs {
    /// By destination and then by source.
    pub ends: Vec<(RouterId, RouterId)>,
    entries: Vec<NodeIndex>,
    destinations: Vec<Destination>,
    /// By port, what its overhead makes of a bit.
    expansion: IdVec<PortId, f64>,
    routers: usize,
}

/// A value for each place that can have a counter.
pub(super) struct ByPlace {
    pub ports: IdVec<PortId, f64>,
    pub entering: IdVec<RouterId, f64>,
    pub leaving: IdVec<RouterId, f64>,
}

impl ByPlace {
    pub fn at(&self, place: &Place) -> f64 {
        match place {
            Place::Ports(ports) => ports.iter().map(|&port| self.ports[port]).sum(),
            Place::Entering(router) => self.entering[*router],
            Place::Leaving(router) => self.leaving[*router],
        }
    }

    pub fn add(&mut self, place: &Place, value: f64) {
        match place {
            Place::Ports(ports) => ports.iter().for_each(|&port| self.ports[port] += value),
            Place::Entering(router) => self.entering[*router] += value,
            Place::Leaving(router) => self.leaving[*router] += value,
        }
    }
}

impl Pairs {
    /// `mean_bits` is the size of the traffic's packets.
    pub fn new(network: &Network, mean_bits: f64) -> Self {
        let (class, routers) = (ClassId(0), || network.routers.ids());
        let flow = |from, to| Flow {
            name: "".into(),
            from,
            to,
            class,
            size: network.classes[class].size,
            sources: 1,
            base_rate: 0.0,
            overrides: None,
        };
        let flows = routers().flat_map(|to| routers().filter(move |&from| from != to).map(move |from| flow(from, to)));
        let routing = Routing::new(&Network { flows: Arc::new(flows.collect()), ..network.clone() });
        let (mut ends, mut entries, mut destinations) = (Vec::new(), Vec::new(), Vec::new());
        for route in routing.routes.iter() {
            let first = ends.len();
            for (demand, entry) in route.originally_routed() {
                ends.push((demand.source, route.demands.destination));
                entries.push(entry);
            }
            destinations.push(Destination {
                hops: route.original.dag.hops().collect(),
                nodes: route.original.dag.node_count(),
                pairs: first..ends.len(),
            });
        }
        let expansion = network.interfaces.iter().map(|interface| interface.expansion(mean_bits)).collect();
        Self { ends, entries, destinations, expansion, routers: network.routers.len() }
    }

    pub fn zeros(&self) -> ByPlace {
        let by_router = || IdVec::filled(0.0, self.routers);
        ByPlace { ports: IdVec::filled(0.0, self.expansion.len()), entering: by_router(), leaving: by_router() }
    }

    /// What enters and leaves at each router, if the pairs have these rates.
    pub fn totals(&self, rates: &[f64]) -> ByPlace {
        let mut totals = self.zeros();
        for (&(from, to), rate) in self.ends.iter().zip(rates) {
            totals.entering[from] += rate;
            totals.leaving[to] += rate;
        }
        totals
    }

    fn runs(&self) -> impl IndexedParallelIterator<Item = &[Destination]> {
        self.destinations.par_chunks(PAIRS_IN_A_RUN.div_ceil(self.routers.max(1)))
    }

    /// The same, and the load on each port.
    pub fn loads(&self, rates: &[f64]) -> ByPlace {
        let of_run = |run: &[Destination]| {
            let (mut loads, mut at_node) = (self.zeros().ports, Vec::new());
            for Destination { hops, nodes, pairs } in run {
                reset(&mut at_node, *nodes);
                pairs.clone().for_each(|pair| at_node[self.entries[pair] as usize] += rates[pair]);
                for hop in hops {
                    let load = at_node[hop.tail as usize] * hop.share;
                    at_node[hop.head as usize] += load;
                    loads[hop.port] += load * self.expansion[hop.port];
                }
            }
            loads
        };
        let (mut totals, runs) = rayon::join(|| self.totals(rates), || self.runs().map(of_run).collect::<Vec<_>>());
        runs.iter().for_each(|run| totals.ports.iter_mut().zip(run.iter()).for_each(|(sum, load)| *sum += load));
        totals
    }

    /// By pair, what one bit pays at these prices: the product with the transpose of [`Pairs::loads`].
    pub fn costs(&self, prices: &ByPlace) -> Vec<f64> {
        let of_run =
            |run: &[Destination]| {
                let (mut costs, mut onward) = (Vec::new(), Vec::new());
                for Destination { hops, nodes, pairs } in run {
                    reset(&mut onward, *nodes);
                    for hop in hops.iter().rev() {
                        onward[hop.tail as usize] +=
                            hop.share * (prices.ports[hop.port] * self.expansion[hop.port] + onward[hop.head as usize]);
                    }
                    let pairs = self.ends[pairs.clone()].iter().zip(&self.entries[pairs.clone()]);
                    costs.extend(pairs.map(|(&(from, to), &entry)| {
                        prices.entering[from] + onward[entry as usize] + prices.leaving[to]
                    }));
                }
                costs
            };
        self.runs().map(of_run).collect::<Vec<_>>().concat()
    }
}

fn reset(by_node: &mut Vec<f64>, nodes: usize) {
    by_node.clear();
    by_node.resize(nodes, 0.0);
}
