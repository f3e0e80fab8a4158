//! The ports that a plan changes together.

use super::{GroupId, IdVec, Interface, Network, PortId};

/// Each group is both directions of a link, or one alone. They are in the order of the links.
#[derive(Clone)]
pub(crate) struct PortGroups {
    members: IdVec<GroupId, (PortId, Option<PortId>)>,
    pub of_port: IdVec<PortId, GroupId>,
}

impl PortGroups {
    /// Keeps a link's directions together where `are_tied` says so.
    pub fn new(network: &Network, are_tied: impl Fn(&Interface, &Interface) -> bool) -> Self {
        let mut groups = Self { members: IdVec::default(), of_port: IdVec::filled(GroupId(0), network.ports.len()) };
        for link in network.links.iter() {
            let tied = link.backward.filter(|&back| are_tied(network.interface(link.forward), network.interface(back)));
            groups.of_port[link.forward] = groups.members.push((link.forward, tied));
            if let Some(back) = link.backward {
                groups.of_port[back] =
                    if tied.is_some() { groups.of_port[link.forward] } else { groups.members.push((back, None)) };
            }
        }
        groups
    }

    pub fn len(&self) -> usize {
        self.members.len()
    }

    pub fn ids(&self) -> impl Iterator<Item = GroupId> + use<> {
        self.members.ids()
    }

    pub fn first(&self, group: GroupId) -> PortId {
        self.members[group].0
    }

    pub fn ports(&self, group: GroupId) -> impl Iterator<Item = PortId> + use<> {
        let (first, second) = self.members[group];
        std::iter::once(first).chain(second)
    }
}
