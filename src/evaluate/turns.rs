//! A numbering of turns: pairs of the link by which a packet reaches a router and the link by which it leaves.

use crate::network::{IdVec, Network, PortId, RouterId};
use crate::routing::{Dag, Hop};

/// A router with more links than this, times classes, is taken to mix its traffic thoroughly.
const MOST_TURNS_AT_A_ROUTER: usize = 1 << 14;
/// So is one that splits a route over more links than this.
const MOST_NEXT_HOPS: usize = 8;

/// Each port has a run of turns. The first is for traffic that counts as fresh; then comes one for each port into its
/// router.
pub(super) struct Turns {
    first: Vec<u32>,
    /// A port's place among those into its far router, from 1; 0 if that router mixes.
    rank: IdVec<PortId, u32>,
    into: IdVec<RouterId, Vec<PortId>>,
}

impl Turns {
    pub fn new(network: &Network) -> Self {
        let mut into = IdVec::<RouterId, Vec<PortId>>::filled(Vec::new(), network.routers.len());
        let mut leaving = IdVec::<RouterId, usize>::filled(0, network.routers.len());
        for (id, port) in network.ports.entries() {
            into[port.to].push(id);
            leaving[port.from] += 1;
        }
        let mut rank = IdVec::filled(0, network.ports.len());
        for router in network.routers.ids() {
            if into[router].len() * leaving[router] * network.classes.len() > MOST_TURNS_AT_A_ROUTER {
                into[router].clear();
            }
            (1..).zip(&into[router]).for_each(|(place, &port)| rank[port] = place);
        }
        let mut first = vec![0];
        for port in network.ports.iter() {
            first.push(first[first.len() - 1] + 1 + into[port.from].len() as u32);
        }
        Self { first, rank, into }
    }

    pub fn count(&self) -> usize {
        self.first[self.first.len() - 1] as usize
    }

    #[inline]
    pub fn fresh(&self, port: PortId) -> usize {
        self.first[port.index()] as usize
    }

    pub fn onto(&self, port: PortId) -> std::ops::Range<usize> {
        self.fresh(port)..self.first[port.index() + 1] as usize
    }

    /// What to add to [`Turns::fresh`] of each hop that follows `hop`.
    #[inline]
    pub fn offset_after(&self, dag: &Dag, hop: &Hop) -> usize {
        if dag.leaving(hop.head).len() > MOST_NEXT_HOPS { 0 } else { self.rank[hop.port] as usize }
    }

    /// The ports of the turns after the fresh one, at the router that `router` names.
    pub fn ports_into(&self, router: RouterId) -> &[PortId] {
        &self.into[router]
    }
}
