//! A validated scenario: a list of changes that cannot fail to apply.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{
    ClassId, Flow, FlowId, IdVec, Interface, LawId, Link, LinkId, Network, Port, PortId, Profile, ProfileId, RouterId,
    Shaping, SizeLaw,
};
use crate::error::{Error, Result};

#[derive(Clone, Debug, Default)]
pub(crate) struct Scenario {
    pub name: String,
    pub failed: Vec<LinkId>,
    /// Whether those are only removed, for good and on purpose.
    pub only_removes: bool,
    /// Each loses one line.
    pub failed_members: Vec<LinkId>,
    /// Their links are among those that fail.
    pub failed_routers: Vec<RouterId>,
    pub scale: Vec<(ClassId, f64)>,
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
    pub members: Option<u32>,
    pub min_members: Option<u32>,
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
            members: self.members.unwrap_or(old.members),
            min_members: self.min_members.unwrap_or(old.min_members),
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
        let opposite = |theirs: Interface| where_shared!(theirs: line_rate, propagation, metric, profile, overhead, shaper, members, min_members);
        (new, theirs.map(|theirs| self.reverse.over(opposite(theirs))))
    }
}

impl Scenario {
    pub fn failing(name: String, failed: Vec<LinkId>) -> Self {
        Self { name, failed, ..Self::default() }
    }

    /// The failures of both.
    pub fn with_failures_of(&self, other: &Scenario) -> Self {
        Self {
            failed_members: [&self.failed_members[..], &other.failed_members].concat(),
            failed_routers: [&self.failed_routers[..], &other.failed_routers].concat(),
            ..Self::failing(format!("{} + {}", self.name, other.name), [&self.failed[..], &other.failed].concat())
        }
    }

    /// Whether it takes any line away.
    pub fn is_failure(&self, base: &Network) -> bool {
        let loses_members = |change: &LinkChange| {
            change
                .shared
                .members
                .zip(base.interfaces.get(change.port.index()))
                .is_some_and(|(new, old)| new < old.members)
        };
        !self.failed.is_empty() && !self.only_removes
            || !self.failed_members.is_empty()
            || self.link_changes.iter().any(loses_members)
    }

    /// Whether the flow starts or ends at a router that fails, so that nothing can help it.
    pub fn is_own_flow(&self, flow: &Flow) -> bool {
        self.failed_routers.iter().any(|&router| router == flow.from || router == flow.to)
    }

    pub fn changes_flows(&self) -> bool {
        !self.added_flows.is_empty() || !self.removed_flows.is_empty()
    }

    /// The links of `network` whose settings it changes.
    pub fn changed_links(&self, network: &Network) -> BTreeSet<LinkId> {
        let changed = self.link_changes.iter().filter_map(|change| network.ports.get(change.port.index()));
        changed.map(|port| port.link).chain(self.failed_members.iter().copied()).collect()
    }

    /// What becomes of a link whose forward and backward ports have these settings.
    pub fn settings_of(&self, network: &Network, link: LinkId, mut settings: [Interface; 2]) -> [Interface; 2] {
        for change in &self.link_changes {
            if let Some(side) = network.links[link].ports().position(|port| port == change.port) {
                let (ours, theirs) = change.applied(settings[side], Some(settings[1 - side]));
                (settings[side], settings[1 - side]) = (ours, theirs.unwrap_or(ours));
            }
        }
        let lost = self.failed_members.iter().filter(|&&failed| failed == link).count() as u32;
        settings.map(|old| Interface { members: old.members.saturating_sub(lost), ..old })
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
        for change in &self.link_changes {
            let opposite = network.opposite(change.port);
            let (ours, theirs) =
                change.applied(*network.interface(change.port), opposite.map(|port| *network.interface(port)));
            for (port, interface) in [(change.port, ours)].into_iter().chain(opposite.zip(theirs)) {
                *network.interface_mut(port) = interface;
            }
        }
        for &link in &self.failed_members {
            if network.interface(base.links[link].forward).members > 0 {
                base.links[link].ports().for_each(|port| network.interface_mut(port).members -= 1);
                network.failed_members.push(link);
            }
        }
        for link in self.changed_links(&network) {
            network.down[link] |= !network.interface(network.links[link].forward).has_enough_members();
        }
        self.failed.iter().for_each(|&link| network.down[link] = true);
        let mut own_scale = IdVec::<ClassId, f64>::filled(1.0, base.classes.len());
        for &(class, factor) in &self.scale {
            own_scale[class] *= factor;
            network.scale[class] *= factor;
        }
        if self.changes_flows() {
            let kept = self.kept_flows(base).map(|id| base.flows[id].clone());
            let period = base.chosen_period.as_ref().map(|&(period, _)| period);
            let added = self.added_flows.iter().map(|flow| base.flow_at(flow, period, base.years));
            let added = added.map(|flow| Flow { base_rate: flow.base_rate / own_scale[flow.class], ..flow });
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
