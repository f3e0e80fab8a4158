//! Checks scenarios against the network that they change.

use std::collections::{BTreeSet, HashSet};

use super::{Builder, check_new_name, check_scale, each};
use crate::error::{Error, Result, Under};
use crate::network::{LinkId, Network, RouterId, Scenario};
use crate::spec::ScenarioSpec;

impl Builder {
    pub(super) fn scenarios(&self, specs: &[ScenarioSpec]) -> Result<Vec<Scenario>> {
        // Results show the unchanged network under this name.
        let mut names = HashSet::from(["base"]);
        each(specs, |spec| {
            check_new_name("scenario", &spec.name, !names.insert(&spec.name))?;
            self.network.validate_scenario(spec)
        })
    }
}

impl Network {
    /// The network with the changes of a scenario that is not in its file.
    pub fn changed(&self, scenario: &crate::spec::ScenarioSpec) -> Result<Network> {
        Ok(self.validate_scenario(scenario)?.apply(self))
    }

    fn validate_scenario(&self, spec: &ScenarioSpec) -> Result<Scenario> {
        let mut builder = Builder::over(self.clone());
        let profiles = builder.set_profiles(&spec.qos).under("qos")?;
        each(&spec.add_links, |link| builder.add_link(link)).under("add_links")?;
        let added_flows = builder.flows(&spec.add_flows).under("add_flows")?;
        let link_settings = each(&spec.change_links, |change| {
            let settings = builder.link_settings(change.capacity, change.delay, change.metric, change.qos.as_ref())?;
            Ok((builder.link(&change.link).under("link")?, settings))
        });
        let changed = &builder.network;

        let mut failed = each(&spec.fail_links, |name| builder.link(name)).under("fail_links")?;
        failed.extend(each(&spec.remove_links, |name| builder.link(name)).under("remove_links")?);
        let routers = each(&spec.fail_routers, |name| builder.router(name)).under("fail_routers")?;
        failed.extend(routers.into_iter().flat_map(|router| changed.links_at(router)));
        let groups = each(&spec.fail_srlgs, |name| match changed.links_in_srlg(name) {
            links if links.is_empty() => Err(Error::unknown("shared-risk group", name, changed.srlgs())),
            links => Ok(links),
        });
        failed.extend(groups.under("fail_srlgs")?.concat());

        let overall = spec.scale.map(check_scale).transpose().under("scale")?;
        let mut growth: Vec<_> =
            overall.iter().flat_map(|&factor| self.classes.ids().map(move |id| (id, factor))).collect();
        for (name, &factor) in &spec.scale_classes {
            let entry = self.find_class(name).and_then(|class| Ok((class, check_scale(factor)?)));
            growth.push(entry.under(name.as_str()).under("scale_classes")?);
        }
        let mut removed_flows = each(&spec.remove_flows, |name| self.find_flow(name)).under("remove_flows")?;
        removed_flows.sort_unstable();

        Ok(Scenario {
            name: spec.name.clone(),
            failed,
            growth,
            link_settings: link_settings.under("change_links")?,
            profiles: profiles.into_iter().map(|id| (id, changed.profiles[id].clone())).collect(),
            added_links: changed.links.split_at(self.links.len()).1.to_vec(),
            added_ports: changed.ports.split_at(self.ports.len()).1.to_vec(),
            added_laws: changed.size_laws.split_at(self.size_laws.len()).1.to_vec(),
            added_flows,
            removed_flows,
        })
    }

    pub(crate) fn links_at(&self, router: RouterId) -> Vec<LinkId> {
        let touches = |&link: &LinkId| {
            let port = &self.ports[self.links[link].forward];
            port.from == router || port.to == router
        };
        self.links.ids().filter(touches).collect()
    }

    pub(crate) fn srlgs(&self) -> BTreeSet<&str> {
        self.links.iter().flat_map(|link| link.srlgs.iter().map(String::as_str)).collect()
    }

    pub(crate) fn links_in_srlg(&self, name: &str) -> Vec<LinkId> {
        self.links.ids().filter(|&link| self.links[link].srlgs.iter().any(|group| group == name)).collect()
    }
}
