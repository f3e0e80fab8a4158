//! What can fail, and what goes down with it.

use std::collections::BTreeMap;

use petgraph::unionfind::UnionFind;

use super::{IdVec, LinkId, Network, RouterId, Scenario};
use crate::error::{Error, Result};

/// After a link's name, this means one of its lines.
const ONE_MEMBER: &str = " (one member)";

impl Network {
    /// The network with this link, router or shared-risk group down. `"NAME (one member)"` fails one line of a bundle.
    ///
    /// Where several things have the name, `link:NAME`, `router:NAME` or `srlg:NAME` tells which is meant.
    pub fn failing(&self, name: &str) -> Result<Network> {
        Ok(self.with_failure(&self.find_failure(name)?))
    }

    /// It keeps its scenarios.
    pub(crate) fn with_failure(&self, failure: &Scenario) -> Network {
        Network { scenarios: self.scenarios.clone(), ..failure.apply(self) }
    }

    /// With every line of every bundle.
    pub(crate) fn with_all_members(&self) -> Network {
        let mut network = Network { failed_members: Vec::new(), ..self.clone() };
        for port in self.failed_members.iter().flat_map(|&link| self.links[link].ports()) {
            network.interface_mut(port).members += 1;
        }
        network
    }

    pub(crate) fn find_failure(&self, name: &str) -> Result<Scenario> {
        let link = |name: &str| self.port_named(name).map(|port| self.ports[port].link);
        let of_kind = |kind: &str, name: &str| match kind {
            "link" => link(name)
                .map(|link| self.link_failure(link))
                .or_else(|| Some(self.member_failure(link(name.strip_suffix(ONE_MEMBER)?)?))),
            "router" => {
                let (router, _) = self.routers.entries().find(|(_, router)| router.name == name)?;
                Some(self.router_failure(router, self.links_by_router()[router].clone()))
            }
            "srlg" => self.links_by_srlg().remove(name).map(|links| Scenario::failing(name.into(), links)),
            _ => None,
        };
        let kinds = ["link", "router", "srlg"];
        let mut found: Vec<_> = kinds.into_iter().filter_map(|kind| Some((kind, of_kind(kind, name)?))).collect();
        if let [(one, _), (other, _), ..] = found[..] {
            let problem = Error::new(format!("`{name}` is the name of more than one thing that can fail"));
            return Err(problem.cure(format!("write `{one}:{name}` or `{other}:{name}`")));
        }
        let qualified = || name.split_once(':').and_then(|(kind, name)| of_kind(kind, name));
        found.pop().map(|(_, failure)| failure).or_else(qualified).ok_or_else(|| {
            let (links, routers) = (self.ports.iter().map(|port| port.name()), self.routers.iter());
            let groups = self.links.iter().flat_map(|link| link.srlgs.iter());
            let others = routers.map(|router| &router.name).chain(groups).map(String::as_str);
            Error::unknown("link, router or shared-risk group", name, links.chain(others))
        })
    }

    pub(crate) fn link_failure(&self, link: LinkId) -> Scenario {
        Scenario::failing(self.link_name(link).into(), vec![link])
    }

    pub(crate) fn member_failure(&self, link: LinkId) -> Scenario {
        let name = format!("{}{ONE_MEMBER}", self.link_name(link));
        Scenario { name, failed_members: vec![link], ..Scenario::default() }
    }

    /// `links` are the router's.
    pub(crate) fn router_failure(&self, router: RouterId, links: Vec<LinkId>) -> Scenario {
        Scenario { failed_routers: vec![router], ..Scenario::failing(self.routers[router].name.clone(), links) }
    }

    /// For each router, the links that fail with it.
    pub(crate) fn links_by_router(&self) -> IdVec<RouterId, Vec<LinkId>> {
        let mut links = IdVec::filled(Vec::new(), self.routers.len());
        for (id, link) in self.links.entries() {
            let port = &self.ports[link.forward];
            [port.from, port.to].into_iter().for_each(|end| links[end].push(id));
        }
        links
    }

    pub(crate) fn links_by_srlg(&self) -> BTreeMap<String, Vec<LinkId>> {
        let mut links: BTreeMap<&str, Vec<LinkId>> = BTreeMap::new();
        for (id, link) in self.links.entries() {
            link.srlgs.iter().for_each(|group| links.entry(group).or_default().push(id));
        }
        links.into_iter().map(|(group, links)| (group.to_owned(), links)).collect()
    }

    /// By router, the part of the network that the links which are up join it to.
    pub(crate) fn components(&self) -> Vec<usize> {
        let mut sets = UnionFind::new(self.routers.len());
        for port in self.links.iter().map(|link| &self.ports[link.forward]).filter(|port| !self.down[port.link]) {
            sets.union(port.from.index(), port.to.index());
        }
        sets.into_labeling()
    }

    /// The routers that are not `dead`, and no longer in the largest piece of the component that they had `before`.
    pub(crate) fn cut_off_routers(&self, before: &[usize], dead: &[RouterId]) -> Vec<RouterId> {
        let (now, alive) = (self.components(), || self.routers.ids().filter(|router| !dead.contains(router)));
        let mut sizes = vec![0_usize; now.len()];
        alive().for_each(|router| sizes[now[router.index()]] += 1);
        let mut largest = vec![None::<usize>; now.len()];
        for router in alive().map(RouterId::index) {
            let piece = &mut largest[before[router]];
            *piece = piece.filter(|&piece| sizes[piece] >= sizes[now[router]]).or(Some(now[router]));
        }
        alive().filter(|router| largest[before[router.index()]] != Some(now[router.index()])).collect()
    }
}
