//! The validated network: typed indices and base units (bits, seconds), and no knowledge of any file format.

mod call;
mod difference;
mod edits;
mod failures;
mod groups;
mod ids;
mod interface;
mod laws;
mod periods;
mod profile;
mod scenario;
pub(crate) mod tcp;
mod validate;

use std::sync::Arc;

use compact_str::CompactString;
use indexmap::IndexSet;

pub(crate) use call::{Call, DelayLaw, Playout};
pub(crate) use groups::PortGroups;
pub(crate) use ids::{ClassId, FlowId, GroupId, IdVec, LawId, LinkId, PeriodId, PortId, ProfileId, RouterId, TypeId};
pub(crate) use interface::{Interface, Shaping, TokenBucket};
pub(crate) use laws::{ArrivalLaw, OnOff, SizeLaw, SizeMoments, SizeShape, SizeSummary};
pub(crate) use profile::{Aqm, Length, Place, Profile, RedRule, Treatment};
pub(crate) use scenario::Scenario;
pub(crate) use validate::{AddFlow, check_policer, check_scale, check_utilization, check_version, check_years};

use crate::Result;
use crate::spec::{Ecmp, Scheduler, Sla};

/// A network that has passed every check, ready to evaluate, simulate or plan with.
///
/// Get one from [`Network::load`], [`Network::from_toml`] or [`Network::new`]. Cloning is cheap: clones share
/// their data.
#[derive(Clone, Debug)]
pub struct Network {
    pub(crate) name: Option<Arc<str>>,
    pub(crate) ecmp: Ecmp,
    pub(crate) routers: Arc<IdVec<RouterId, Router>>,
    pub(crate) classes: Arc<IdVec<ClassId, Class>>,
    pub(crate) profiles: Arc<IdVec<ProfileId, Profile>>,
    pub(crate) size_laws: Arc<IdVec<LawId, SizeLaw>>,
    pub(crate) links: Arc<IdVec<LinkId, Link>>,
    pub(crate) ports: Arc<IdVec<PortId, Port>>,
    /// Apart from the ports, because plans change these and not those.
    pub(crate) interfaces: Arc<IdVec<PortId, Interface>>,
    pub(crate) flows: Arc<IdVec<FlowId, Flow>>,
    pub(crate) scenarios: Arc<Vec<Scenario>>,
    pub(crate) link_defaults: Arc<crate::spec::LinkDefaults>,
    /// A failure is a mask over the unchanged links.
    pub(crate) down: IdVec<LinkId, bool>,
    /// For each line that has failed, its link. The `members` are those that are left.
    pub(crate) failed_members: Vec<LinkId>,
    /// A factor by class over the unchanged flows.
    pub(crate) scale: IdVec<ClassId, f64>,
    /// The names of the periods; empty if there are none, or if one has been chosen.
    pub(crate) periods: Arc<IndexSet<String>>,
    /// The period that the flows' rates are those of, with the names of all.
    pub(crate) chosen_period: Option<(PeriodId, Arc<IndexSet<String>>)>,
    /// The years of growth that the flows' rates hold.
    pub(crate) years: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct Router {
    pub name: String,
    pub location: Option<Location>,
}

/// Degrees.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Location {
    pub lat: f64,
    pub lon: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Class {
    pub name: String,
    pub size: LawId,
    pub arrivals: ArrivalLaw,
    pub call: Option<Call>,
    pub sla: Sla,
    /// In a year, as a fraction.
    pub growth: f64,
}

/// One `[[links]]` entry: the unit that fails.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Link {
    pub srlgs: Arc<[String]>,
    pub forward: PortId,
    pub backward: Option<PortId>,
}

impl Link {
    pub fn ports(&self) -> impl Iterator<Item = PortId> + use<> {
        std::iter::once(self.forward).chain(self.backward)
    }
}

/// One direction of a link: the unit that queues.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Port {
    pub link: LinkId,
    pub from: RouterId,
    pub to: RouterId,
    /// "from->to", with "#2" and so on for parallel links.
    pub address: String,
    pub given_name: Option<String>,
}

impl Port {
    pub fn name(&self) -> &str {
        self.given_name.as_deref().unwrap_or(&self.address)
    }

    /// A name that tells the two directions apart.
    pub fn label(&self) -> String {
        let own = self.given_name.as_ref().filter(|&name| *name != self.address);
        own.map_or_else(|| self.address.clone(), |name| format!("{name} ({})", self.address))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Flow {
    /// Most names are short enough to need no memory of their own.
    pub name: CompactString,
    pub from: RouterId,
    pub to: RouterId,
    pub class: ClassId,
    pub size: LawId,
    /// The number of independent sources, or of TCP connections that always have data.
    pub sources: u32,
    /// Of all its sources, before any factor on its class: see [`Network::rate`].
    pub base_rate: f64,
    /// Kept apart because few flows have any, and passes over all flows are bound by memory.
    pub overrides: Option<Box<Overrides>>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Overrides {
    pub arrivals: Option<ArrivalLaw>,
    pub call: Option<Call>,
    pub tcp: Option<tcp::Tcp>,
    /// Already merged with the class's.
    pub sla: Option<Sla>,
    pub steering: Option<Steering>,
    pub backup: Option<Vec<Step>>,
    /// The route of its acknowledgements. No file sets it.
    pub way_back: Option<Box<Steering>>,
    pub growth: Option<f64>,
    /// By period, a factor on the rate; 0 for those past the end.
    pub periods: Option<Arc<[f64]>>,
}

/// A route other than the shortest paths.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Steering {
    Pinned(Vec<PinnedPath>),
    Via(Vec<RouterId>),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PinnedPath {
    pub steps: Vec<Step>,
    pub share: f64,
}

/// One hop of a pinned path. Without a port, it takes the links to `to` that have the lowest metric.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Step {
    pub to: RouterId,
    pub port: Option<PortId>,
}

impl Flow {
    pub fn steering(&self) -> Option<&Steering> {
        self.overrides.as_ref()?.steering.as_ref()
    }

    pub fn backup(&self) -> Option<&[Step]> {
        self.overrides.as_ref()?.backup.as_deref()
    }
}

impl Network {
    /// The title given in the file.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// The number of routers.
    pub fn router_count(&self) -> usize {
        self.routers.len()
    }

    /// The number of links, a duplex link counting once.
    pub fn link_count(&self) -> usize {
        self.links.len()
    }

    /// The number of flows.
    pub fn flow_count(&self) -> usize {
        self.flows.len()
    }

    /// The names of the scenarios, in file order.
    pub fn scenario_names(&self) -> impl Iterator<Item = &str> {
        self.scenarios.iter().map(|scenario| scenario.name.as_str())
    }

    /// The same network with every flow's rate multiplied by `factor`.
    pub fn scaled(&self, factor: f64) -> Result<Network> {
        check_scale(factor)?;
        let mut scaled = self.clone();
        scaled.scale.iter_mut().for_each(|scale| *scale *= factor);
        Ok(scaled)
    }

    pub(crate) fn rate(&self, flow: &Flow) -> f64 {
        flow.base_rate * self.scale[flow.class]
    }

    pub(crate) fn packet_rate(&self, flow: &Flow) -> f64 {
        self.rate(flow) / self.size_laws[flow.size].mean()
    }

    pub(crate) fn arrivals<'a>(&'a self, flow: &'a Flow) -> &'a ArrivalLaw {
        let own = flow.overrides.as_ref().and_then(|overrides| overrides.arrivals.as_ref());
        own.unwrap_or(&self.classes[flow.class].arrivals)
    }

    pub(crate) fn call(&self, flow: &Flow) -> Option<Call> {
        flow.overrides
            .as_ref()
            .and_then(|overrides| overrides.call)
            .or(self.classes[flow.class].call.filter(|_| flow.tcp().is_none()))
    }

    /// Of all its lines.
    pub(crate) fn capacity(&self, port: PortId) -> f64 {
        self.interfaces[port].capacity()
    }

    /// The mean over a flow's paths, given the part of it on each port.
    pub(crate) fn propagation(&self, footprint: &[(PortId, f64)]) -> f64 {
        footprint.iter().map(|&(port, share)| share * self.interface(port).propagation).sum()
    }

    /// A shaper lets whole packets go, so under one GPS is WFQ.
    pub(crate) fn scheduler(&self, port: PortId) -> Scheduler {
        match self.profile_of(port).scheduler {
            Scheduler::Gps if self.interface(port).shaper.is_some() => Scheduler::Wfq,
            scheduler => scheduler,
        }
    }

    pub(crate) fn has_policers(&self) -> bool {
        self.profiles.iter().flat_map(|profile| profile.classes.iter()).any(|class| class.policer.is_some())
    }

    /// Whether any profile has a way to drop a packet.
    pub(crate) fn can_drop(&self) -> bool {
        let mut treatments = self.profiles.iter().flat_map(|profile| profile.classes.iter());
        treatments.any(|class| class.buffer.is_some() || class.aqm.is_some() || class.policer.is_some())
    }

    pub(crate) fn policer(&self, port: PortId, class: ClassId) -> Option<TokenBucket> {
        self.profile_of(port).classes[class]
            .policer
            .map(|policer| TokenBucket::of_policer(policer, self.interface(port).line_capacity()))
    }

    pub(crate) fn sla<'a>(&'a self, flow: &'a Flow) -> &'a Sla {
        let own = flow.overrides.as_ref().and_then(|overrides| overrides.sla.as_ref());
        own.unwrap_or(&self.classes[flow.class].sla)
    }

    pub(crate) fn interface(&self, port: PortId) -> &Interface {
        &self.interfaces[port]
    }

    /// The other direction of the port's link.
    pub(crate) fn opposite(&self, port: PortId) -> Option<PortId> {
        self.links[self.ports[port].link].ports().find(|&other| other != port)
    }

    /// Whether every class has a place in every profile.
    pub(crate) fn carries_every_class(&self) -> bool {
        self.profiles.iter().all(|profile| profile.carries_every_class())
    }

    /// Says that these classes have traffic on these ports, whose profiles have no place for them.
    pub(crate) fn unplaced_warning(&self, unplaced: impl Iterator<Item = (PortId, ClassId)>) -> Option<String> {
        let cases =
            unplaced.map(|(port, class)| format!("`{}` on {}", self.classes[class].name, self.ports[port].name()));
        let cases = Some(crate::text::list_some(cases, 3)).filter(|cases| !cases.is_empty())?;
        Some(format!(
            "a class that has no place in a link's profile is never served there: {cases}; add it to `weights` or `priority`"
        ))
    }

    /// The work of one evaluation, counted in flows. A port costs about as much as twenty.
    pub(crate) fn evaluation_work(&self) -> usize {
        self.flows.len() + 20 * self.ports.len()
    }

    pub(crate) fn profile_of(&self, port: PortId) -> &Profile {
        &self.profiles[self.interface(port).profile]
    }

    pub(crate) fn is_up(&self, port: PortId) -> bool {
        !self.down[self.ports[port].link]
    }

    pub(crate) fn link_name(&self, link: LinkId) -> &str {
        self.ports[self.links[link].forward].name()
    }

    /// The direction called `name`: a link's own name means its `from` to `to` direction.
    pub(crate) fn find_port(&self, name: &str) -> Result<PortId> {
        self.port_named(name).ok_or_else(|| crate::Error::unknown("link", name, self.ports.iter().map(Port::name)))
    }

    pub(crate) fn port_named(&self, name: &str) -> Option<PortId> {
        let by = |is_it: &dyn Fn(&Port) -> bool| {
            let named = self.ports.entries().filter(|(_, port)| is_it(port)).map(|(id, _)| id);
            // A scenario may have replaced a link by one of the same name.
            named.min_by_key(|&id| !self.is_up(id))
        };
        let as_in_tables = || by(&|port| port.given_name.is_some() && port.label() == name);
        by(&|port| port.name() == name).or_else(|| by(&|port| port.address == name)).or_else(as_in_tables)
    }

    pub(crate) fn find_class(&self, name: &str) -> Result<ClassId> {
        let found = self.classes.entries().find(|(_, class)| class.name == name).map(|(id, _)| id);
        found.ok_or_else(|| crate::Error::unknown("class", name, self.classes.iter().map(|class| class.name.as_str())))
    }

    pub(crate) fn find_flow(&self, name: &str) -> Result<FlowId> {
        let found = self.flows.entries().find(|(_, flow)| &*flow.name == name).map(|(id, _)| id);
        found.ok_or_else(|| crate::Error::unknown("flow", name, self.flows.iter().map(|flow| &*flow.name)))
    }

    /// A port's name, and those of its two routers.
    pub(crate) fn port_names(&self, id: PortId) -> [String; 3] {
        let port = &self.ports[id];
        [port.name(), &self.routers[port.from].name, &self.routers[port.to].name].map(String::from)
    }
}
