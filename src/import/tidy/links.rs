//! From edges to links. Opposite edges are one circuit, and fail as one.

use std::collections::{HashMap, HashSet, VecDeque};
use std::hash::Hash;

use super::metrics::{Arc, whole_metrics};
use super::{Names, Tidier, blame};
use crate::error::{Error, Result, ensure};
use crate::import::raw::{Edge, Way};
use crate::input::Source;
use crate::spec::{Direction, LinkSpec, QosSpec, RouterSpec, Scheduler};
use crate::{Rate, Time, limits};

/// Light in fibre, at two thirds of its speed in vacuum.
const SECONDS_PER_KILOMETRE: f64 = 5e-6;
const EARTH_RADIUS_KILOMETRES: f64 = 6371.0;

/// One direction of an edge.
#[derive(Clone, Copy)]
struct Line<'a> {
    edge: &'a Edge,
    arc: Arc,
    capacity: Rate,
    delay: Time,
    /// The line that goes the other way in the same circuit.
    partner: Option<usize>,
}

impl Tidier<'_> {
    pub(super) fn links(&mut self, edges: &[Edge], unit: Option<Rate>, source: &Source) -> Result<Vec<LinkSpec>> {
        let only_weighted = edges.iter().find(|edge| edge.metric.is_some() && !edge.has_igp_metric);
        if let Some(edge) = only_weighted.filter(|_| edges.iter().any(|edge| edge.has_igp_metric)) {
            let problem = Error::new("this edge has a cost or weight, where others have a metric")
                .cure("give all edges the same key, or leave one out, as in --ignore weight");
            return Err(blame(source, edge.place)(problem));
        }
        let mut lines = Vec::new();
        for edge in edges {
            let Some(line) = self.line(edge, unit).map_err(blame(source, edge.place))? else { continue };
            let index = lines.len();
            lines.push(line);
            if edge.direction == Way::Both {
                add_opposite(&mut lines, index);
            }
        }
        pair_up(&mut lines, |line| line.edge.circuit.as_ref());
        let settings = |line: &Line| [line.capacity.bps(), line.delay.seconds(), line.arc.metric].map(f64::to_bits);
        pair_up(&mut lines, |line| line.edge.circuit.is_none().then(|| settings(line)));
        for setting in 0..3 {
            pair_up(&mut lines, |line| line.edge.circuit.is_none().then(|| settings(line)[setting]));
        }
        pair_up(&mut lines, |line| line.edge.circuit.is_none().then_some(()));
        for index in 0..lines.len() {
            if lines[index].partner.is_none() && lines[index].edge.direction == Way::BothIfAlone {
                add_opposite(&mut lines, index);
            }
        }
        let arcs: Vec<Arc> = lines.iter().map(|line| line.arc).collect();
        let metrics = whole_metrics(&arcs, self.spec.routers.len(), &mut self.notes)?;

        let (mut links, mut names, mut joined) = (Vec::new(), Names::default(), HashSet::new());
        for (index, line) in
            lines.iter().enumerate().filter(|&(index, line)| line.partner.is_none_or(|partner| partner > index))
        {
            let back = line.partner.map(|partner| (&lines[partner], metrics[partner]));
            let reverse = back.map(|(back, metric)| Direction {
                capacity: Some(back.capacity).filter(|&capacity| capacity != line.capacity),
                delay: Some(back.delay).filter(|&delay| delay != line.delay),
                metric: Some(metric).filter(|&metric| metric != metrics[index]),
                ..Direction::default()
            });
            match back {
                None => self.notes.tally("kept", "link", " one-way, for want of an edge the other way"),
                Some((back, _)) if back.edge.place != line.edge.place => {
                    self.notes.tally("made", "duplex link", " of two opposite edges")
                }
                Some(_) => {}
            }
            let Arc { from, to, .. } = line.arc;
            if !joined.insert((from.min(to), from.max(to))) {
                self.notes.tally("kept", "link", " in parallel with an earlier one");
            }
            links.push(LinkSpec {
                name: line.edge.name.as_deref().filter(|name| !name.is_empty()).map(|name| names.unique(name)),
                delay: Some(line.delay).filter(|delay| delay.seconds() > 0.0),
                metric: Some(metrics[index]).filter(|&metric| metric > 1),
                duplex: back.is_none().then_some(false),
                reverse: reverse.filter(|reverse| *reverse != Direction::default()).map(Box::new),
                ..LinkSpec::new(&self.spec.routers[from].name, &self.spec.routers[to].name, line.capacity)
            });
        }
        Ok(links)
    }

    /// A link of a sheet.
    pub(super) fn add_link(&mut self, mut link: LinkSpec) -> Result<()> {
        if link.capacity.is_none() {
            link.capacity = Some(self.usual_capacity([link.from.clone(), link.to.clone()])?);
        }
        for name in link.qos.iter().chain(link.reverse.iter().flat_map(|reverse| &reverse.qos)) {
            if !self.spec.qos.contains_key(name) {
                let profile = self.options.qos.clone().unwrap_or_else(|| QosSpec::new(Scheduler::Fifo));
                self.notes.say(format!(
                    "wrote the profile `{name}` as `{}`, since the sheet only names it; fill it in",
                    profile.scheduler
                ));
                self.spec.qos.insert(name.clone(), profile);
            }
        }
        self.spec.links.push(link);
        Ok(())
    }

    fn usual_capacity(&mut self, [from, to]: [String; 2]) -> Result<Rate> {
        self.notes.tally("took the capacity of", "edge", " from --capacity");
        let missing = Error::new(format!("the link from `{from}` to `{to}` has no capacity"));
        self.options.capacity.ok_or(missing.cure("give one for all such links, as in --capacity 10Gbps"))
    }

    /// None for an edge that can carry nothing.
    fn line<'e>(&mut self, edge: &'e Edge, unit: Option<Rate>) -> Result<Option<Line<'e>>> {
        let (from, to) = (self.router(&edge.from)?, self.router(&edge.to)?);
        let capacity = match edge.capacity {
            _ if from == to => Err(" from a router to itself"),
            _ if edge.metric == Some(f64::INFINITY) => Err(" with an infinite metric"),
            Some(amount) => self.rate(amount, unit, "capacity")?.ok_or(" with a capacity of 0"),
            None => Ok(self.usual_capacity([from, to].map(|end| self.spec.routers[end].name.clone()))?),
        };
        let Ok(capacity) = capacity.map_err(|why| self.notes.tally("left out", "edge", why)) else { return Ok(None) };
        let mut derived = |kilometres: f64, how| {
            self.notes.tally("derived the delay of", "edge", how);
            Time::from_seconds(crate::text::rounded(kilometres * SECONDS_PER_KILOMETRE, 5))
        };
        let delay = match (edge.delay, edge.kilometres, great_circle(&self.spec.routers[from], &self.spec.routers[to]))
        {
            (Some(delay), ..) => delay,
            (_, Some(length), _) => {
                derived(length, " from its length, in kilometres if it names no unit, at 5 µs each")
            }
            (_, _, Some(distance)) => derived(distance, " from the great-circle distance, at 5 µs a kilometre"),
            _ => {
                self.notes.tally("left the delay of", "edge", " at 0, for want of a length or coordinates");
                Time::default()
            }
        };
        ensure!(delay.seconds() <= *limits::TIME_S.end(), "this link's delay is out of range"; "check the number");
        let arc = Arc { from, to, metric: edge.metric.unwrap_or(1.0), is_stated: edge.metric.is_some() };
        Ok(Some(Line { edge, arc, capacity, delay, partner: None }))
    }
}

fn add_opposite(lines: &mut Vec<Line>, index: usize) {
    lines[index].partner = Some(lines.len());
    let arc = Arc { from: lines[index].arc.to, to: lines[index].arc.from, ..lines[index].arc };
    lines.push(Line { arc, partner: Some(index), ..lines[index] });
}

/// Joins single lines that go opposite ways and have the same key, in their order.
fn pair_up<'a, K: Hash + Eq + Clone>(lines: &mut [Line<'a>], key_of: impl Fn(&Line<'a>) -> Option<K>) {
    let mut waiting: HashMap<(usize, usize, K), VecDeque<usize>> = HashMap::new();
    for index in 0..lines.len() {
        let Some(key) = key_of(&lines[index]).filter(|_| lines[index].partner.is_none()) else { continue };
        let Arc { from, to, .. } = lines[index].arc;
        match waiting.get_mut(&(to, from, key.clone())).and_then(VecDeque::pop_front) {
            Some(earlier) => (lines[earlier].partner, lines[index].partner) = (Some(index), Some(earlier)),
            None => waiting.entry((from, to, key)).or_default().push_back(index),
        }
    }
}

/// In kilometres, by the haversine formula.
fn great_circle(a: &RouterSpec, b: &RouterSpec) -> Option<f64> {
    let (lat_a, lat_b) = (a.lat?.to_radians(), b.lat?.to_radians());
    let haversine = |angle: f64| (angle / 2.0).sin().powi(2);
    let chord = haversine(lat_b - lat_a) + lat_a.cos() * lat_b.cos() * haversine((b.lon? - a.lon?).to_radians());
    Some(2.0 * EARTH_RADIUS_KILOMETRES * chord.sqrt().min(1.0).asin())
}
