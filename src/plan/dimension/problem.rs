//! What is to be sized, and the warnings about an answer.

use std::collections::BTreeSet;

use super::choices::{Choice, choices};
use super::survey::Survey;
use super::{DimensionOptions, modules};
use crate::Result;
use crate::network::{GroupId, Interface, Network, PortGroups, PortId, check_utilization};
use crate::plan::states::{Ceilings, States};
use crate::solve::Solved;
use crate::text::{count, list_some};

/// The part of a class that a policer must drop for a warning.
const NOTABLY_POLICED: f64 = 0.05;

pub(super) struct Problem<'a> {
    pub network: &'a Network,
    /// What is sized: a link, or each of its directions if their capacities differ.
    pub links: PortGroups,
    /// With the loss of a member for each link that could become a bundle.
    pub states: States,
    pub ceilings: Ceilings,
    pub has_policers: bool,
    /// Whether a step up a link's ladder can harm no flow. A policer may be overrun, and a bundle has slower lines.
    pub more_is_better: bool,
}

impl<'a> Problem<'a> {
    pub fn new(network: &'a Network, options: &DimensionOptions) -> Result<Self> {
        options
            .max_failed_utilization
            .into_iter()
            .chain([options.max_utilization])
            .try_for_each(|ceiling| check_utilization(ceiling, 1.0))?;
        modules::check(&options.modules, options.bundle)?;
        let size = |interface: &Interface| (interface.line_capacity(), interface.shaper.map(|_| interface.line_rate));
        let mut problem = Self {
            network,
            links: PortGroups::new(network, |one, other| size(one) == size(other)),
            states: States::new(network, []),
            ceilings: Ceilings::new(Some(options.max_utilization), options.max_failed_utilization)?,
            has_policers: network.has_policers(),
            more_is_better: !network.has_policers()
                && options.bundle == 1
                && network.interfaces.iter().all(|interface| interface.members <= 1),
        };
        let widest = problem.with_choices(|link| {
            let choices = problem.choices(link, options);
            choices.iter().fold(choices[0], |widest, &next| if next.members > widest.members { next } else { widest })
        });
        problem.states = States::new(&widest, options.kinds());
        Ok(problem)
    }

    pub fn choices(&self, link: GroupId, options: &DimensionOptions) -> Vec<Choice> {
        let port = self.links.first(link);
        let one_direction = self.network.opposite(port).is_some() && self.links.ports(link).count() == 1;
        choices(self.network.interface(port), one_direction, options)
    }

    pub fn with_choices(&self, chosen: impl Fn(GroupId) -> Choice) -> Network {
        let mut network = self.network.clone();
        for (link, choice) in self.links.ids().map(|link| (link, chosen(link))) {
            self.links
                .ports(link)
                .for_each(|port| *network.interface_mut(port) = choice.on(*self.network.interface(port)));
        }
        network
    }

    /// "2 links: a->b, c->d"; none if there are none.
    pub fn listed(&self, links: Vec<GroupId>) -> Option<String> {
        let names = links.iter().map(|&link| self.network.ports[self.links.first(link)].name());
        (!links.is_empty()).then(|| format!("{}: {}", count(links.len(), "link"), list_some(names, 3)))
    }

    /// Where the answer may not be what it seems.
    pub fn warnings_of_links(&self, planned: &Network, options: &DimensionOptions) -> impl Iterator<Item = String> {
        let network = self.network;
        let is_resized = |port: &PortId| network.interfaces.get(port.index()) != planned.interfaces.get(port.index());
        let changes = network.scenarios.iter().flat_map(|scenario| &scenario.link_changes);
        let fixed = changes.filter(|change| change.shared.members.is_some() || change.shared.line_rate.is_some());
        let fixed = BTreeSet::from_iter(
            fixed.map(|change| change.port).filter(is_resized).map(|port| network.ports[port].name()),
        );
        let fixed = (!fixed.is_empty()).then(|| {
            format!("scenarios set the capacity or members of {}, which this answer changes; see that they still mean what they did", list_some(fixed, 3))
        });
        let is_one_direction =
            |&link: &GroupId| self.links.ports(link).count() == 1 && network.opposite(self.links.first(link)).is_some();
        let apart = self.listed(self.links.ids().filter(is_one_direction).filter(|_| options.bundle > 1).collect());
        fixed
            .into_iter()
            .chain(apart.map(|links| format!("directions that differ in capacity keep their members, on {links}")))
    }

    /// Where the ceiling goes by other traffic than a user might think.
    pub fn warnings_of_traffic(&self, survey: &Survey, after: &Solved, options: &DimensionOptions) -> Vec<String> {
        let (network, mut warnings) = (self.network, Vec::new());
        let idle: Vec<GroupId> = self.links.ids().filter(|&link| survey.demands[link].is_idle()).collect();
        let bulk = || network.flows.iter().filter(|flow| flow.is_bulk());
        if bulk().next().is_some() {
            let advice =
                "bulk TCP takes what is left, so it raises no link; give it an `sla.throughput` where it needs more";
            warnings.extend(bulk().any(|flow| network.sla(flow).throughput.is_none()).then(|| advice.to_owned()));
        } else if idle.len() == self.links.len() {
            let outcome = if options.upgrade_only { "no link changes" } else { "every link gets the smallest module" };
            warnings.push(format!("there is no traffic, so {outcome}; add flows first"));
        } else if !options.upgrade_only {
            warnings.extend(
                self.listed(idle)
                    .map(|links| format!("the smallest module was chosen for want of any traffic on {links}")),
            );
        }
        let polices =
            |port: &PortId| after.port_figures(*port).classes.iter().any(|class| class.policed > NOTABLY_POLICED);
        let policed = list_some(network.ports.ids().filter(polices).map(|port| network.ports[port].name()), 3);
        warnings.extend((!policed.is_empty()).then(|| format!("the ceiling also counts the traffic that policers drop, on {policed}; lower that traffic, or raise their rates")));
        warnings
    }
}
