//! A validated scenario: a list of changes that cannot fail to apply.

use std::sync::Arc;

use super::{
    ClassId, Flow, FlowId, IdVec, Interface, LawId, Link, LinkId, Network, Port, PortId, Profile, ProfileId, Shaping,
    SizeLaw,
};
use crate::error::{Error, Result};

#[derive(Clone, Debug, Default)]
pub(crate) struct Scenario {
    pub name: String,
    pub failed: Vec<LinkId>,
    pub growth: Vec<(ClassId, f64)>,
    pub link_changes: Vec<LinkChange>,
    /// A profile whose id is past the network's last is new.
    pub profiles: Vec<(ProfileId, Profile)>,
    pub added_links: Vec<Link>,
    pub added_ports: Vec<(Port, Interface)>,
    pub added_laws: Vec<SizeLaw>,
    pub added_flows: Vec<Flow>,
    /// Sorted.
    pub removed_flows: Vec<FlowId>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct LinkChange {
    pub port: PortId,
    /// For that port, and for the opposite one where the two agree.
    pub shared: Settings,
    /// For the opposite port alone.
    pub reverse: Settings,
}

/// Some of the settings of an [`Interface`].
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Settings {
    pub line_rate: Option<f64>,
    pub propagation: Option<f64>,
    pub metric: Option<u32>,
    pub profile: Option<ProfileId>,
    pub overhead: Option<f64>,
    pub shaper: Option<Shaping>,
}

impl Settings {
    pub fn over(self, old: Interface) -> Interface {
        Interface {
            line_rate: self.line_rate.unwrap_or(old.line_rate),
            overhead: self.overhead.unwrap_or(old.overhead),
            shaper: self.shaper.or(old.shaper),
            propagation: self.propagation.unwrap_or(old.propagation),
            metric: self.metric.unwrap_or(old.metric),
            profile: self.profile.unwrap_or(old.profile),
        }
    }
}

impl LinkChange {
    /// Changes the named port and the opposite one, if there is one.
    pub fn applied(&self, ours: Interface, theirs: Option<Interface>) -> (Interface, Option<Interface>) {
        let new = self.shared.over(ours);
        macro_rules! where_shared {
            ($theirs:ident: $($key:ident),*) => { Interface { $($key: if $theirs.$key == ours.$key { new.$key } else { $theirs.$key }),* } };
        }
        let opposite =
            |theirs: Interface| where_shared!(theirs: line_rate, propagation, metric, profile, overhead, shaper);
        (new, theirs.map(|theirs| self.reverse.over(opposite(theirs))))
    }

    fn apply(&self, network: &mut Network) {
        let opposite = network.opposite(self.port);
        let (ours, theirs) = self.applied(*network.interface(self.port), opposite.map(|port| *network.interface(port)));
        for (port, interface) in [(self.port, ours)].into_iter().chain(opposite.zip(theirs)) {
            *network.interface_mut(port) = interface;
        }
    }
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
        for (port, interface) in &self.added_ports {
            Arc::make_mut(&mut network.ports).push(port.clone());
            Arc::make_mut(&mut network.interfaces).push(*interface);
        }
        for law in &self.added_laws {
            let _: LawId = Arc::make_mut(&mut network.size_laws).push(law.clone());
        }
        self.link_changes.iter().for_each(|change| change.apply(&mut network));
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
