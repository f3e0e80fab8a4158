//! A numbering of the port pairs that traffic takes: from the link by which a block of types reaches a router, to the link by
//! which it leaves. Only port pairs that have been used have a number, so no table grows with idle links or unused classes.

use crate::network::PortId;

pub(in crate::evaluate) type PairId = u32;

/// The port pair that crosses no link, by which the ways into a router with very many ways out are joined.
pub(in crate::evaluate) const JUNCTION: PairId = 0;

/// The way to a port: a block, and the input by which it comes. They order by input, and traffic that starts at the
/// router comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::evaluate) struct Approach(u64);

impl Approach {
    #[inline]
    pub fn new(input: Option<PortId>, block: usize) -> Self {
        Self(input.map_or(0, |input| u64::from(input.0) + 1) << 32 | block as u64)
    }

    #[inline]
    pub fn input(self) -> Option<PortId> {
        ((self.0 >> 32) as u32).checked_sub(1).map(PortId)
    }

    #[inline]
    pub fn block(self) -> usize {
        self.0 as u32 as usize
    }
}

/// Numbers are only ever added, so that they hold for every variation of a network. No result depends on them.
pub(in crate::evaluate) struct PortPairs {
    /// All but the junction, by port and then in order.
    approaches: Vec<Approach>,
    ids: Vec<PairId>,
    /// By port, where its port pairs start among those; then their end.
    starts: Vec<u32>,
    /// By number.
    ports: Vec<PortId>,
}

impl Default for PortPairs {
    fn default() -> Self {
        Self { approaches: Vec::new(), ids: Vec::new(), starts: vec![0], ports: vec![PortId(u32::MAX)] }
    }
}

impl PortPairs {
    pub fn count(&self) -> usize {
        self.ports.len()
    }

    pub fn port(&self, id: PairId) -> PortId {
        self.ports[id as usize]
    }

    /// The port pairs onto a port, and their numbers.
    #[inline]
    pub fn onto(&self, port: PortId) -> (&[Approach], &[PairId]) {
        match self.starts.get(port.index()..port.index() + 2) {
            Some(&[start, end]) => {
                (&self.approaches[start as usize..end as usize], &self.ids[start as usize..end as usize])
            }
            _ => (&[], &[]),
        }
    }

    #[inline]
    pub fn find(&self, port: PortId, approach: Approach) -> Option<PairId> {
        let (approaches, ids) = self.onto(port);
        approaches.binary_search(&approach).ok().map(|place| ids[place])
    }

    /// With port pairs that it does not have yet.
    pub fn with(&self, mut new: Vec<(PortId, Approach)>) -> Self {
        new.sort_unstable();
        new.dedup();
        let (count, mut copied) = (self.ids.len() + new.len(), 0);
        let ports = [&self.ports[..], &Vec::from_iter(new.iter().map(|&(port, _)| port))].concat();
        let mut pairs =
            Self { approaches: Vec::with_capacity(count), ids: Vec::with_capacity(count), starts: Vec::new(), ports };
        let old_start = |port: usize| self.starts[port.min(self.starts.len() - 1)] as usize;
        for (id, &(port, approach)) in (self.count() as PairId..).zip(&new) {
            let place = old_start(port.index()) + self.onto(port).0.partition_point(|&other| other < approach);
            pairs.approaches.extend(self.approaches[copied..place].iter().chain([&approach]));
            pairs.ids.extend(self.ids[copied..place].iter().chain([&id]));
            copied = place;
        }
        pairs.approaches.extend(&self.approaches[copied..]);
        pairs.ids.extend(&self.ids[copied..]);
        let mut added = 0;
        for port in 0..self.starts.len().max(new.last().map_or(0, |(port, _)| port.index() + 2)) {
            added += new[added..].iter().take_while(|(earlier, _)| earlier.index() < port).count();
            pairs.starts.push((old_start(port) + added) as u32);
        }
        pairs
    }
}
