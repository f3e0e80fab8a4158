//! Makes a clean description of what a foreign file holds, and notes each liberty taken.

use std::collections::{HashMap, HashSet, VecDeque};

use super::ImportOptions;
use super::raw::{Amount, Demand, Edge, Node, Raw};
use crate::error::{Error, Result, ensure};
use crate::input::Source;
use crate::spec::{FlowSpec, LinkSpec, NetworkSpec, RouterSpec};
use crate::text::{count, list_some};
use crate::{Rate, Time, limits};

/// Light in fibre, at two thirds of its speed in vacuum.
const SECONDS_PER_KILOMETRE: f64 = 5e-6;
const EARTH_RADIUS_KILOMETRES: f64 = 6371.0;

struct Tidier<'a> {
    options: &'a ImportOptions,
    routers: Vec<RouterSpec>,
    /// By id, and then by name.
    indices: HashMap<String, usize>,
    notes: Vec<String>,
    /// How often each thing was done, by the words before and after its count.
    tallies: indexmap::IndexMap<(&'static str, &'static str, &'static str), usize>,
}

fn blame(source: &Source, place: usize) -> impl Fn(Error) -> Error {
    move |error| source.blame_at(error, place..usize::MAX)
}

pub(super) fn tidy(
    raw: Raw,
    source: &Source,
    demand_source: &Source,
    options: &ImportOptions,
) -> Result<(NetworkSpec, Vec<String>)> {
    if raw.nodes.is_empty() {
        return Err(source.blame(
            Error::new("this file holds no routers").cure("give the topology first, and a file of demands second"),
        ));
    }
    let mut tidier =
        Tidier { options, routers: Vec::new(), indices: HashMap::new(), notes: raw.notes, tallies: Default::default() };
    tidier.add_routers(&raw.nodes, source)?;
    let mut spec = NetworkSpec {
        name: raw.name,
        links: tidier.links(&raw.edges, raw.capacity_unit, source)?,
        ..NetworkSpec::default()
    };
    if options.traffic.is_none() {
        spec.flows = tidier.flows(raw.demands, raw.demand_unit, demand_source)?;
    } else if !raw.demands.is_empty() {
        tidier.notes.push(format!("left out the file's {}, for generated traffic", count(raw.demands.len(), "demand")));
    }

    let Tidier { routers, mut notes, tallies, .. } = tidier;
    notes.extend(
        tallies.into_iter().map(|((before, noun, after), number)| format!("{before} {}{after}", count(number, noun))),
    );
    let linked: HashSet<&String> = spec.links.iter().flat_map(|link| [&link.from, &link.to]).collect();
    let isolated: Vec<&String> =
        routers.iter().map(|router| &router.name).filter(|name| !linked.contains(name)).collect();
    if !isolated.is_empty() {
        notes.push(format!("kept {} without links: {}", count(isolated.len(), "router"), list_some(isolated, 5)));
    }
    if let [first, rest @ ..] = &spec.links[..]
        && !rest.is_empty()
        && rest.iter().all(|link| link.capacity == first.capacity)
    {
        spec.defaults.capacity = first.capacity;
        spec.links.iter_mut().for_each(|link| link.capacity = None);
    }
    Ok((NetworkSpec { routers, ..spec }, notes))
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

impl Tidier<'_> {
    fn tally(&mut self, before: &'static str, noun: &'static str, after: &'static str) {
        *self.tallies.entry((before, noun, after)).or_default() += 1;
    }

    fn add_routers(&mut self, nodes: &[Node], source: &Source) -> Result<()> {
        let positions = || nodes.iter().filter_map(|node| node.position);
        let is_on_earth = positions().all(|(lon, lat)| lon.abs() <= 180.0 && lat.abs() <= 90.0);
        // Layout programs put every node within a unit of the origin.
        let is_geographic = is_on_earth && positions().any(|(lon, lat)| lon.abs().max(lat.abs()) > 1.0);
        if !is_geographic && positions().next().is_some() {
            self.notes.push("left out the coordinates, which are not longitudes and latitudes".into());
        }
        let mut names = Names::default();
        for node in nodes {
            if node.id.is_empty() || self.indices.insert(node.id.clone(), self.routers.len()).is_some() {
                let problem = Error::new(format!("the id `{}` is empty or used twice", node.id))
                    .cure("give each node its own id");
                return Err(blame(source, node.place)(problem));
            }
            let wanted = node.label.as_deref().filter(|&label| !matches!(label, "" | "None" | "?")).unwrap_or(&node.id);
            let name = names.unique(wanted);
            if name != wanted {
                self.tally("renamed", "router", " whose label was already taken");
            }
            let position = node.position.filter(|_| is_geographic);
            self.routers.push(RouterSpec {
                name,
                lon: position.map(|(lon, _)| lon),
                lat: position.map(|(_, lat)| lat),
            });
        }
        Ok(())
    }

    fn router(&self, id: &str) -> Result<usize> {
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
                self.tally("took the unit of", "rate", " from --unit");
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

    fn links(&mut self, edges: &[Edge], unit: Option<Rate>, source: &Source) -> Result<Vec<LinkSpec>> {
        let metric_scale = self.metric_scale(edges);
        let (mut links, mut names) = (Vec::<LinkSpec>::new(), Names::default());
        let mut unpaired: HashMap<_, VecDeque<usize>> = HashMap::new();
        for edge in edges {
            let Some(mut link) = self.link(edge, unit, metric_scale).map_err(blame(source, edge.place))? else {
                continue;
            };
            let settings = (
                link.capacity.map(|rate| rate.bps().to_bits()),
                link.metric,
                link.delay.map(|time| time.seconds().to_bits()),
            );
            if edge.is_directed {
                if let Some(reverse) = unpaired.get_mut(&(&edge.to, &edge.from, settings)).and_then(VecDeque::pop_front)
                {
                    links[reverse].duplex = None;
                    continue;
                }
                unpaired.entry((&edge.from, &edge.to, settings)).or_default().push_back(links.len());
            }
            link.name = edge.name.as_deref().filter(|name| !name.is_empty()).map(|name| names.unique(name));
            links.push(link);
        }
        for _ in links.iter().filter(|link| link.duplex.is_some()) {
            self.tally("kept", "link", " one-way, for want of an equal link the other way");
        }
        Ok(links)
    }

    /// The power of ten that makes every metric a whole number, as near as can be.
    fn metric_scale(&mut self, edges: &[Edge]) -> f64 {
        let is_whole = |scale: f64| {
            edges
                .iter()
                .filter_map(|edge| edge.metric)
                .all(|metric| (metric * scale - (metric * scale).round()).abs() < 1e-9)
        };
        let scale = [1.0, 10.0, 100.0].into_iter().find(|&scale| is_whole(scale)).unwrap_or(1000.0);
        if scale > 1.0 {
            self.notes.push(format!("multiplied the metrics by {scale} and rounded them, to make them whole"));
        }
        scale
    }

    fn link(&mut self, edge: &Edge, unit: Option<Rate>, metric_scale: f64) -> Result<Option<LinkSpec>> {
        let (from, to) = (self.router(&edge.from)?, self.router(&edge.to)?);
        if from == to {
            self.tally("left out", "edge", " from a router to itself");
            return Ok(None);
        }
        let own = edge.capacity.map(|amount| self.rate(amount, unit, "capacity")).transpose()?.flatten();
        if own.is_none() {
            self.tally("took the capacity of", "edge", " from --capacity");
        }
        let (from, to) = (self.routers[from].clone(), self.routers[to].clone());
        let capacity = own.or(self.options.capacity).ok_or_else(|| {
            Error::new(format!("the link from `{}` to `{}` has no capacity", from.name, to.name))
                .cure("give one for all such links, as in --capacity 10Gbps")
        })?;
        let metric = edge.metric.map(|metric| (metric * metric_scale).round());
        ensure!(metric.is_none_or(|metric| metric <= u32::MAX.into()), "this link's metric is too large"; "keep metrics below 2^32");
        if metric == Some(0.0) {
            self.tally("raised the metric of", "edge", " from 0 to 1");
        }
        let kilometres = match (edge.delay, edge.kilometres, great_circle(&from, &to)) {
            (Some(_), ..) => None,
            (_, Some(length), _) => Some((length, " from its length, taken as kilometres, at 5 µs each")),
            (_, _, Some(distance)) => Some((distance, " from the great-circle distance, at 5 µs a kilometre")),
            _ => {
                self.tally("left the delay of", "edge", " at 0, for want of a length or coordinates");
                None
            }
        };
        let derived = kilometres.map(|(kilometres, how)| {
            self.tally("derived the delay of", "edge", how);
            Time::from_seconds(crate::text::rounded(kilometres * SECONDS_PER_KILOMETRE, 5))
        });
        let delay = edge.delay.or(derived).filter(|delay| delay.seconds() > 0.0);
        ensure!(delay.is_none_or(|delay| delay.seconds() <= *limits::TIME_S.end()), "this link's delay is out of range"; "check the number");
        let metric = metric.map(|metric| metric as u32).filter(|&metric| metric > 1);
        Ok(Some(LinkSpec {
            delay,
            metric,
            duplex: edge.is_directed.then_some(false),
            ..LinkSpec::new(from.name, to.name, capacity)
        }))
    }

    fn flows(&mut self, demands: Vec<Demand>, unit: Option<Rate>, source: &Source) -> Result<Vec<FlowSpec>> {
        // A spreadsheet of demands names routers as people do, and the formats' own demands go by id.
        let goes_by_name = demands.first().is_some_and(|demand| matches!(demand.rate, Amount::Rate(_)));
        for (index, router) in self.routers.iter().enumerate() {
            let known = self.indices.entry(router.name.clone()).or_insert(index);
            if goes_by_name {
                *known = index;
            }
        }
        let (mut flows, mut names) = (Vec::new(), Names::default());
        for demand in demands {
            let mut read =
                || Ok((self.router(&demand.from)?, self.router(&demand.to)?, self.rate(demand.rate, unit, "demand")?));
            match read().map_err(blame(source, demand.place))? {
                (from, to, _) if from == to => self.tally("left out", "demand", " from a router to itself"),
                (_, _, None) => self.tally("left out", "demand", " of 0"),
                (from, to, Some(rate)) => {
                    let name = demand.name.filter(|name| !name.is_empty()).map(|name| names.unique(&name));
                    flows.push(FlowSpec {
                        name,
                        class: demand.class,
                        ..FlowSpec::new(&self.routers[from].name, &self.routers[to].name, rate)
                    });
                }
            }
        }
        Ok(flows)
    }
}

/// In kilometres, by the haversine formula.
fn great_circle(a: &RouterSpec, b: &RouterSpec) -> Option<f64> {
    let (lat_a, lat_b) = (a.lat?.to_radians(), b.lat?.to_radians());
    let haversine = |angle: f64| (angle / 2.0).sin().powi(2);
    let chord = haversine(lat_b - lat_a) + lat_a.cos() * lat_b.cos() * haversine((b.lon? - a.lon?).to_radians());
    Some(2.0 * EARTH_RADIUS_KILOMETRES * chord.sqrt().min(1.0).asin())
}
