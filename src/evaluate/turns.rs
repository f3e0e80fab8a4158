//! A numbering of the turns that traffic takes: from the link by which a block of types reaches a router, to the link by
//! which it leaves. Only turns that have been used have a number, so no table grows with idle links or unused classes.

use foldhash::HashMap;

use crate::network::PortId;

pub(super) type TurnId = u32;

/// The turn that crosses no link, by which the ways into a router with very many ways out are joined.
pub(super) const JUNCTION: TurnId = 0;

/// In their order, the turns onto a port are next to each other.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Turn {
    pub port: PortId,
    /// None for traffic that starts at the router.
    pub input: Option<PortId>,
    pub block: u32,
}

/// Numbers are only ever added, so that they hold for every variation of a network. No result depends on them.
#[derive(Clone)]
pub(super) struct Turns {
    ids: HashMap<Turn, TurnId>,
    by_id: Vec<Turn>,
    /// All but the junction and those since the last [`Turns::sort`], in order.
    sorted: Vec<TurnId>,
    /// By port, where its turns start among those.
    starts: Vec<u32>,
}

impl Default for Turns {
    fn default() -> Self {
        let junction = Turn { port: PortId(u32::MAX), input: None, block: 0 };
        Self { ids: HashMap::default(), by_id: vec![junction], sorted: Vec::new(), starts: Vec::new() }
    }
}

impl Turns {
    pub fn count(&self) -> usize {
        self.by_id.len()
    }

    pub fn get(&self, id: TurnId) -> Turn {
        self.by_id[id as usize]
    }

    #[inline]
    pub fn find(&self, turn: &Turn) -> Option<TurnId> {
        self.ids.get(turn).copied()
    }

    pub fn add(&mut self, turn: Turn) -> TurnId {
        *self.ids.entry(turn).or_insert_with(|| {
            self.by_id.push(turn);
            self.by_id.len() as TurnId - 1
        })
    }

    pub fn is_sorted(&self) -> bool {
        self.sorted.len() + 1 == self.by_id.len()
    }

    pub fn sort(&mut self) {
        self.sorted.extend(self.sorted.len() as TurnId + 1..self.by_id.len() as TurnId);
        // The stable sort is quick on a list that is mostly in order.
        self.sorted.sort_by_key(|&id| self.by_id[id as usize]);
        self.starts.clear();
        for (place, &id) in (0..).zip(&self.sorted) {
            self.starts.resize(self.by_id[id as usize].port.index() + 1, place);
        }
    }

    pub fn onto(&self, port: PortId) -> &[TurnId] {
        let start = |index: usize| self.starts.get(index).map_or(self.sorted.len(), |&start| start as usize);
        &self.sorted[start(port.index())..start(port.index() + 1)]
    }
}
