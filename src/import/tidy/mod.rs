//! Makes a clean description of what a foreign file holds, and notes each liberty taken.

mod links;
mod metrics;

use std::collections::{HashMap, HashSet};

use indexmap::IndexSet;

use super::ImportOptions;
use super::raw::{Amount, Demand, Node, Notes, Raw};
use crate::error::{Error, Result, ensure};
use crate::input::Source;
use crate::spec::{FlowSpec, NetworkSpec, RouterSpec};
use crate::text::{count, list_some};
use crate::{Rate, limits};

pub(super) struct Tidier<'a> {
    options: &'a ImportOptions,
    pub spec: NetworkSpec,
    /// By id, and then by name.
    indices: HashMap<String, usize>,
    groups: IndexSet<String>,
    pub notes: Notes,
    has_used_unit: bool,
}

fn blame(source: &Source, place: usize) -> impl Fn(Error) -> Error {
    move |error| source.blame_at(error, place..usize::MAX)
}

/// Hands out names that differ from each other.
#[derive(Default)]
struct Names(HashMap<String, usize>);

impl Names {
    fn unique(&mut self, wanted: &str) -> String {
        let mut name = wanted.to_owned();
        while self.0.contains_key(&name) {
            let number = self.0.entry(wanted.to_owned()).or_default();
            *number += 1;
            name = format!("{wanted}_{number}");
        }
        self.0.insert(name.clone(), 1);
        name
    }
}

impl<'a> Tidier<'a> {
    /// Takes in the routers and the links.
    pub fn new(raw: Raw, source: &Source, options: &'a ImportOptions) -> Result<Self> {
        ensure!(!raw.nodes.is_empty(), "this file holds no routers"; "give the topology first, and a file of demands second");
        let (spec, indices) = (
            NetworkSpec { name: raw.name, ecmp: Some(crate::spec::Ecmp::PerFlow), ..NetworkSpec::default() },
            HashMap::new(),
        );
        let mut tidier = Self { options, spec, indices, groups: raw.groups, notes: raw.notes, has_used_unit: false };
        tidier
            .groups
            .iter()
            .for_each(|_| tidier.notes.tally("left out", "group", " of the drawing, but not the nodes in it"));
        tidier.add_routers(&raw.nodes, source)?;
        tidier.spec.links = tidier.links(&raw.edges, raw.capacity_unit, source)?;

        raw.links.into_iter().try_for_each(|(link, place)| tidier.add_link(link).map_err(blame(source, place)))?;
        let Self { spec, notes, .. } = &mut tidier;
        let linked: HashSet<&String> = spec.links.iter().flat_map(|link| [&link.from, &link.to]).collect();
        let isolated: Vec<&String> =
            spec.routers.iter().map(|router| &router.name).filter(|name| !linked.contains(name)).collect();
        if !isolated.is_empty() {
            notes.say(format!("kept {} without links: {}", count(isolated.len(), "router"), list_some(isolated, 5)));
        }
        if let [first, rest @ ..] = &spec.links[..]
            && !rest.is_empty()
            && rest.iter().all(|link| link.capacity == first.capacity)
        {
            spec.defaults.capacity = first.capacity;
            spec.links.iter_mut().for_each(|link| link.capacity = None);
        }
        Ok(tidier)
    }

    /// The routers' names and ids.
    pub fn router_names(&self) -> impl Iterator<Item = &str> {
        let names: HashSet<String> = self.spec.routers.iter().map(|router| router.name.to_lowercase()).collect();
        let ids = self.indices.keys().filter(move |id| !names.contains(&id.to_lowercase()));
        self.spec.routers.iter().map(|router| &router.name).chain(ids).map(String::as_str)
    }

    fn add_routers(&mut self, nodes: &[Node], source: &Source) -> Result<()> {
        // Programs put a node whose place they do not know at 0, 0.
        let place_of = |node: &Node| node.position.filter(|&position| position != (0.0, 0.0));
        let positions = || nodes.iter().filter_map(place_of);
        let is_on_earth = positions().all(|(lon, lat)| lon.abs() <= 180.0 && lat.abs() <= 90.0);
        // Layout programs put every node within a unit of the origin.
        let is_geographic = is_on_earth && positions().any(|(lon, lat)| lon.abs().max(lat.abs()) > 1.0);
        if !is_geographic && positions().next().is_some() {
            self.notes.say("left out the coordinates, which are not longitudes and latitudes");
        }
        let mut names = Names::default();
        for node in nodes {
            if node.id.is_empty() || self.indices.insert(node.id.clone(), self.spec.routers.len()).is_some() {
                let problem = Error::new(format!("the id `{}` is empty or used twice", node.id))
                    .cure("give each node its own id");
                return Err(blame(source, node.place)(problem));
            }
            let wanted = node.label.as_deref().filter(|&label| !matches!(label, "" | "None" | "?")).unwrap_or(&node.id);
            let name = names.unique(wanted);
            if name != wanted {
                self.notes.tally("renamed", "router", " whose label was already taken");
            }
            if node.position != place_of(node) {
                self.notes.tally("took 0, 0 as no place for", "router", "");
            }
            let position = place_of(node).filter(|_| is_geographic);
            self.spec.routers.push(RouterSpec {
                name,
                lon: position.map(|(lon, _)| lon),
                lat: position.map(|(_, lat)| lat),
            });
        }
        Ok(())
    }

    fn router(&self, id: &str) -> Result<usize> {
        ensure!(!self.groups.contains(id), "this edge ends at `{id}`, which is a group of nodes and no router";
            "connect it to a node in the group, or remove it");
        self.indices
            .get(id)
            .copied()
            .ok_or_else(|| Error::unknown("router", id, self.indices.keys().map(String::as_str)))
    }

    /// None for an amount of 0.
    fn rate(&mut self, amount: Amount, stated_unit: Option<Rate>, what: &'static str) -> Result<Option<Rate>> {
        let bps = match (amount, stated_unit, self.options.unit) {
            (Amount::Rate(rate), ..) => rate.bps(),
            (Amount::Bare(0.0), ..) => 0.0,
            (Amount::Bare(number), Some(unit), _) => number * unit.bps(),
            (Amount::Bare(number), None, Some(unit)) => {
                self.has_used_unit = true;
                self.notes.tally("took the unit of", "rate", " from --unit");
                number * unit.bps()
            }
            (Amount::Bare(number), None, None) => {
                return Err(Error::new(format!("the {what} {number} has no unit"))
                    .cure("give the unit of such rates, as in --unit Mbps"));
            }
        };
        ensure!(bps == 0.0 || limits::RATE_BPS.contains(&bps), "a {what} of {bps:e} bps is out of range"; "check the number and its unit");
        Ok((bps > 0.0).then_some(Rate::from_bps(bps)))
    }

    pub fn add_flows(&mut self, demands: Vec<Demand>, unit: Option<Rate>, source: &Source) -> Result<()> {
        // A spreadsheet of demands names routers as people do, and the formats' own demands go by id.
        let goes_by_name = demands.first().is_some_and(|demand| matches!(demand.rate, Amount::Rate(_)));
        for (index, router) in self.spec.routers.iter().enumerate() {
            let known = self.indices.entry(router.name.clone()).or_insert(index);
            if goes_by_name {
                *known = index;
            }
        }
        let (mut pairs, mut names) = (HashSet::new(), Names::default());
        for demand in demands {
            let mut read =
                || Ok((self.router(&demand.from)?, self.router(&demand.to)?, self.rate(demand.rate, unit, "demand")?));
            match read().map_err(blame(source, demand.place))? {
                (from, to, _) if from == to => self.notes.tally("left out", "demand", " from a router to itself"),
                (_, _, None) => self.notes.tally("left out", "demand", " of 0"),
                (from, to, Some(rate)) => {
                    pairs.insert((from, to));
                    for (from, to) in [(from, to), (to, from)].into_iter().take(1 + usize::from(self.options.both_ways))
                    {
                        let name =
                            demand.name.as_deref().filter(|name| !name.is_empty()).map(|name| names.unique(name));
                        let [from, to] = [from, to].map(|end| self.spec.routers[end].name.clone());
                        let rest = demand.row.as_deref().cloned().unwrap_or_else(|| FlowSpec::new("", "", rate));
                        self.spec.flows.push(FlowSpec { name, from, to, rate, ..rest });
                    }
                }
            }
        }
        match (self.options.both_ways, pairs.iter().any(|&(from, to)| pairs.contains(&(to, from)))) {
            _ if pairs.is_empty() => {}
            (false, false) => self
                .notes
                .say("no demand has an opposite, and each goes one way; if they are meant both ways, add --both-ways"),
            (true, false) => self.notes.say("added each demand's opposite"),
            (true, true) => self.notes.say("added each demand's opposite, even where the file lists both ways itself"),
            (false, true) => {}
        }
        if self.options.unit.is_some() && !self.has_used_unit && !goes_by_name {
            self.notes.say("did not use --unit, since no rate lacks a unit");
        }
        Ok(())
    }
}
