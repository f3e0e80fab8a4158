//! A validated scenario: a list of changes that cannot fail to apply.

use std::sync::Arc;

use super::{ClassId, Flow, FlowId, IdVec, LawId, Link, LinkId, Network, Port, Profile, ProfileId, SizeLaw};
use crate::error::{Error, Result};

#[derive(Clone, Debug, Default)]
pub(crate) struct Scenario {
    pub name: String,
    pub failed: Vec<LinkId>,
    pub growth: Vec<(ClassId, f64)>,
    pub link_settings: Vec<(LinkId, LinkSettings)>,
    /// A profile whose id is past the network's last is new.
    pub profiles: Vec<(ProfileId, Profile)>,
    pub added_links: Vec<Link>,
    pub added_ports: Vec<Port>,
    pub added_laws: Vec<SizeLaw>,
    pub added_flows: Vec<Flow>,
    /// Sorted.
    pub removed_flows: Vec<FlowId>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct LinkSettings {
    pub capacity: Option<f64>,
    pub propagation: Option<f64>,
    pub metric: Option<u32>,
    pub profile: Option<ProfileId>,
}

impl Scenario {
    pub fn failing(name: String, failed: Vec<LinkId>) -> Self {
        Self { name, failed, ..Self::default() }
    }

    /// The changed network. Links keep their ids; flows keep their order, and added ones come last.
    pub fn apply(&self, base: &Network) -> Network {
        let mut network = Network { scenarios: Arc::default(), ..base.clone() };
        for (id, profile) in &self.profiles {
            let profiles = Arc::make_mut(&mut network.profiles);
            match profiles.get_mut(id.index()) {
                Some(replaced) => *replaced = profile.clone(),
                None => _ = profiles.push(profile.clone()),
            }
        }
        for link in &self.added_links {
            Arc::make_mut(&mut network.links).push(link.clone());
            network.down.push(false);
        }
        for port in &self.added_ports {
            Arc::make_mut(&mut network.ports).push(port.clone());
        }
        for law in &self.added_laws {
            let _: LawId = Arc::make_mut(&mut network.size_laws).push(law.clone());
        }
        for &(id, settings) in &self.link_settings {
            let link = network.link_mut(id);
            link.capacity = settings.capacity.unwrap_or(link.capacity);
            link.propagation = settings.propagation.unwrap_or(link.propagation);
            link.metric = settings.metric.unwrap_or(link.metric);
            link.profile = settings.profile.unwrap_or(link.profile);
        }
        for &link in &self.failed {
            network.down[link] = true;
        }
        let mut own_growth = IdVec::<ClassId, f64>::filled(1.0, base.classes.len());
        for &(class, factor) in &self.growth {
            own_growth[class] *= factor;
            network.growth[class] *= factor;
        }
        if !self.added_flows.is_empty() || !self.removed_flows.is_empty() {
            let kept = self.kept_flows(base).map(|id| base.flows[id].clone());
            let added = self.added_flows.iter().cloned();
            let added = added.map(|flow| Flow { base_rate: flow.base_rate / own_growth[flow.class], ..flow });
            network.flows = Arc::new(kept.chain(added).collect());
        }
        network
    }

    /// The base's ids of the changed network's first flows.
    pub fn kept_flows<'a>(&'a self, base: &Network) -> impl Iterator<Item = FlowId> + use<'a> {
        base.flows.ids().filter(|id| self.removed_flows.binary_search(id).is_err())
    }
}

impl Network {
    /// The network as it is in the file's scenario of this name.
    pub fn scenario(&self, name: &str) -> Result<Network> {
        let found = self.scenarios.iter().find(|scenario| scenario.name == name);
        Ok(found.ok_or_else(|| Error::unknown("scenario", name, self.scenario_names()))?.apply(self))
    }
}
