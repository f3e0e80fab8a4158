//! SNDlib's native format: sections in round brackets, one entry a line.

use super::raw::{Amount, Demand, Edge, Node, Raw, Way, amount, at, content_lines, signed};
use crate::Rate;
use crate::error::{Error, Result};
use crate::input::Source;

pub(super) fn recognizes(text: &str) -> bool {
    let opens_section =
        |line: &str| line.strip_suffix('(').is_some_and(|name| ["META", "NODES", "DEMANDS"].contains(&name.trim()));
    text.starts_with("?SNDlib") || content_lines(text).next().is_some_and(opens_section)
}

pub(super) fn read(source: &Source) -> Result<Raw> {
    let mut raw = Raw::default();
    let (mut section, mut depth, mut has_paths) = ("", 0_i64, false);
    for line in content_lines(&source.text).filter(|line| !line.starts_with('?')) {
        let line = line.split('#').next().unwrap_or_default().trim();
        let words: Vec<&str> =
            line.split(|c: char| c.is_whitespace() || "()=".contains(c)).filter(|word| !word.is_empty()).collect();
        let (place, was_inside) = (source.span_of(line).start, depth > 0);
        let malformed = |form: &str| {
            source.blame_at(Error::new("this line is malformed").cure(format!("write `{form}`")), source.span_of(line))
        };
        depth += line.matches('(').count() as i64 - line.matches(')').count() as i64;
        match (section, &words[..]) {
            (_, &[name]) if !was_inside && line.contains('(') => section = name,
            _ if !was_inside => return Err(malformed("SECTION (")),
            (_, []) => {}
            ("META", &["unit", unit]) => raw.set_unit(unit),
            ("META", &[key, ..]) => raw.notes.leave_out("these entries of META", key),
            ("NODES", &[id, ref rest @ ..]) => {
                let has_place = line.split_once('(').is_some_and(|(_, after)| !after.trim_start().starts_with(')'));
                let (position, extra) = match *rest {
                    [x, y, ref extra @ ..] if has_place => {
                        (Some((at(source, x, signed)?, at(source, y, signed)?)), extra)
                    }
                    _ if has_place || rest.iter().any(|word| signed(word).is_ok()) => {
                        return Err(malformed("id ( longitude latitude )"));
                    }
                    _ => (None, rest),
                };
                extra.iter().for_each(|word| raw.notes.leave_out("these words after nodes", word));
                raw.nodes.push(Node { id: id.to_owned(), label: None, position, place });
            }
            ("LINKS", &[id, from, to, capacity, ..]) => {
                raw.add_sndlib_link(Some(id), from, to, at(source, capacity, amount)?, place)
            }
            ("LINKS", _) => return Err(malformed("id ( from to ) capacity cost routing_cost setup_cost ( modules )")),
            ("DEMANDS", &[id, from, to, routing_unit, value, ref limit @ ..]) if limit.len() <= 1 => {
                let demand = Demand::bare(from, to, at(source, value, amount)?, Some(id), place);
                raw.add_sndlib_demand(
                    demand,
                    at(source, routing_unit, amount)?,
                    limit.iter().any(|&hops| hops != "UNLIMITED"),
                );
            }
            ("DEMANDS", _) => return Err(malformed("id ( from to ) routing_unit value max_path_length")),
            ("ADMISSIBLE_PATHS", _) => has_paths = true,
            _ => raw.notes.leave_out("these sections", section),
        }
    }
    if depth != 0 {
        let problem =
            Error::new(format!("the brackets of section {section} do not match")).cure("check that the file is whole");
        return Err(source.blame_at(problem, source.text.trim_end().len()..usize::MAX));
    }
    raw.note_sndlib_omissions(has_paths);
    Ok(raw)
}

/// What the native and the XML form share.
impl Raw {
    pub(super) fn set_unit(&mut self, unit: &str) {
        match Rate::unit(unit) {
            Ok(unit) => (self.capacity_unit, self.demand_unit) = (Some(unit), Some(unit)),
            Err(_) => self.notes.say(format!("the file's unit `{unit}` is no bit rate")),
        }
    }

    /// A link with nothing installed is a candidate for capacity, and not one that is down.
    pub(super) fn add_sndlib_link(&mut self, id: Option<&str>, from: &str, to: &str, installed: f64, place: usize) {
        let (name, capacity) = (id.map(String::from), (installed > 0.0).then_some(Amount::Bare(installed)));
        let (from, to) = (from.to_owned(), to.to_owned());
        self.edges.push(Edge { from, to, direction: Way::BothIfAlone, name, capacity, place, ..Edge::default() });
    }

    /// The routing unit is the capacity that one unit of the demand takes.
    pub(super) fn add_sndlib_demand(&mut self, mut demand: Demand, routing_unit: f64, limits_hops: bool) {
        if let Amount::Bare(value) = &mut demand.rate
            && routing_unit != 1.0
        {
            *value *= routing_unit;
            self.notes.tally("multiplied", "demand", " by the routing unit");
        }
        if limits_hops {
            self.notes.tally("left out the limit on hops of", "demand", "");
        }
        self.demands.push(demand);
    }

    pub(super) fn note_sndlib_omissions(&mut self, has_paths: bool) {
        if !self.edges.is_empty() {
            self.notes.say("assumed that links are duplex at their installed capacity, and that demands go one way");
            self.notes.say("left out costs and capacity modules");
        }
        if has_paths {
            self.notes.say("left out the admissible paths: demands take shortest paths");
        }
    }
}
