//! Checks scenarios against the network that they change. Each costs what it holds, whatever the network's size.

use std::cell::LazyCell;
use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use super::{Builder, check_new_name, check_scale, each};
use crate::error::{Error, Result, Under};
use crate::network::{IdVec, LinkId, Network, RouterId, Scenario};
use crate::spec::ScenarioSpec;

/// The links of the unchanged network that fail with each router, and with each shared-risk group.
type Dependents = (IdVec<RouterId, Vec<LinkId>>, BTreeMap<String, Vec<LinkId>>);

impl Network {
    /// The network with the changes of a scenario that is not in its file.
    pub fn changed(&self, scenario: &ScenarioSpec) -> Result<Network> {
        let mut builder = Builder::over(self.clone());
        self.flows.entries().for_each(|(id, flow)| builder.flows.insert(flow.name.clone(), id));
        Ok(builder.scenario(scenario, self, &|| Arc::new(self.dependents()))?.apply(self))
    }

    fn dependents(&self) -> Dependents {
        (self.links_by_router(), self.links_by_srlg())
    }
}

impl Builder {
    pub(super) fn scenarios(&mut self, specs: &[ScenarioSpec]) -> Result<Vec<Scenario>> {
        let base = self.network.clone();
        let dependents = LazyCell::new(|| Arc::new(base.dependents()));
        // Results show the unchanged network under this name.
        let mut names = HashSet::from(["base"]);
        each(specs, |spec| {
            check_new_name("scenario", &spec.name, !names.insert(&spec.name))?;
            self.scenario(spec, &base, &|| Arc::clone(&dependents))
        })
    }

    /// Leaves the network as `base` is.
    fn scenario(
        &mut self,
        spec: &ScenarioSpec,
        base: &Network,
        dependents: &dyn Fn() -> Arc<Dependents>,
    ) -> Result<Scenario> {
        self.rewind_names();
        let mut removed_flows =
            each(&spec.remove_flows, |name| self.flows.look_up("flow", name)).under("remove_flows")?;
        removed_flows.sort_unstable();
        // What is removed gives up its name to what is added.
        for name in spec.add_flows.iter().filter_map(|flow| flow.name.as_deref()) {
            if self.flows.get(name).is_some_and(|id| removed_flows.binary_search(&id).is_ok()) {
                self.flows.remove(name.into());
            }
        }
        let removed_links: Vec<Option<LinkId>> = spec.remove_links.iter().map(|name| self.link(name).ok()).collect();
        let is_removed: HashSet<LinkId> = removed_links.iter().flatten().copied().collect();
        for name in spec.add_links.iter().filter_map(|link| link.name.as_deref()) {
            if self.ports.get(name).is_some_and(|port| is_removed.contains(&self.network.ports[port].link)) {
                self.ports.remove(name.into());
            }
        }
        let profiles = self.profiles(&spec.qos).under("qos")?;
        each(&spec.add_links, |link| self.add_link(link)).under("add_links")?;
        let added_flows = self.flows(|add| spec.add_flows.iter().try_for_each(add)).under("add_flows")?;
        let link_changes = each(&spec.change_links, |change| self.link_change(change)).under("change_links")?;

        let mut failed = each(&spec.fail_links, |name| self.link(name)).under("fail_links")?;
        for (index, (name, link)) in spec.remove_links.iter().zip(removed_links).enumerate() {
            failed.push(link.map_or_else(|| self.link(name), Ok).under(index).under("remove_links")?);
        }
        let failed_routers = each(&spec.fail_routers, |name| self.router(name)).under("fail_routers")?;
        if !spec.fail_routers.is_empty() || !spec.fail_srlgs.is_empty() {
            failed.extend(self.dependent_links(spec, &failed_routers, base.links.len(), &dependents())?);
        }

        let overall = spec.scale.map(check_scale).transpose().under("scale")?;
        let mut scale: Vec<_> =
            overall.iter().flat_map(|&factor| base.classes.ids().map(move |id| (id, factor))).collect();
        for (name, &factor) in &spec.scale_classes {
            let entry = self.class(name).and_then(|class| Ok((class, check_scale(factor)?)));
            scale.push(entry.under(name.as_str()).under("scale_classes")?);
        }
        let network = &mut self.network;
        let ports = Arc::make_mut(&mut network.ports).split_off(base.ports.len());
        network.down.split_off(base.links.len());
        Ok(Scenario {
            name: spec.name.clone(),
            failed,
            only_removes: spec.fail_links.is_empty() && spec.fail_routers.is_empty() && spec.fail_srlgs.is_empty(),
            failed_members: Vec::new(),
            failed_routers,
            scale,
            link_changes,
            profiles,
            added_links: Arc::make_mut(&mut network.links).split_off(base.links.len()),
            added_ports: ports
                .into_iter()
                .zip(Arc::make_mut(&mut network.interfaces).split_off(base.ports.len()))
                .collect(),
            added_laws: Arc::make_mut(&mut network.size_laws).split_off(base.size_laws.len()),
            added_flows,
            removed_flows,
        })
    }

    fn rewind_names(&mut self) {
        self.profiles.rewind();
        self.ports.rewind();
        self.ports_between.rewind();
        self.size_laws.rewind();
        self.flows.rewind();
    }

    /// The links of the routers and groups that fail. Those from `first_added` on are the scenario's own.
    fn dependent_links(
        &self,
        spec: &ScenarioSpec,
        routers: &[RouterId],
        first_added: usize,
        (by_router, by_srlg): &Dependents,
    ) -> Result<Vec<LinkId>> {
        let network = &self.network;
        let added = || (first_added..network.links.len()).map(LinkId::new);
        let added_groups: HashSet<&String> = added().flat_map(|link| network.links[link].srlgs.iter()).collect();
        let groups = each(&spec.fail_srlgs, |name| match by_srlg.contains_key(name) || added_groups.contains(name) {
            true => Ok(name),
            false => Err(Error::unknown("shared-risk group", name, by_srlg.keys().map(String::as_str))),
        });
        let (routers, groups): (HashSet<_>, HashSet<_>) =
            (routers.iter().copied().collect(), groups.under("fail_srlgs")?.into_iter().collect());
        let depends = |&id: &LinkId| {
            let (link, port) = (&network.links[id], &network.ports[network.links[id].forward]);
            routers.contains(&port.from)
                || routers.contains(&port.to)
                || link.srlgs.iter().any(|name| groups.contains(name))
        };
        let known =
            routers.iter().map(|&router| &by_router[router]).chain(groups.iter().filter_map(|&name| by_srlg.get(name)));
        let mut links: Vec<LinkId> = known.flatten().copied().chain(added().filter(depends)).collect();
        links.sort_unstable();
        Ok(links)
    }
}
