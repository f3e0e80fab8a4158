//! SNDlib's native format: sections in round brackets, one entry a line.

use super::raw::{Amount, Demand, Edge, Node, Raw, amount, at, content_lines, signed};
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
            ("NODES", &[id]) => raw.nodes.push(Node { id: id.to_owned(), place, ..Node::default() }),
            ("NODES", &[id, x, y]) => {
                raw.nodes.push(Node {
                    id: id.to_owned(),
                    label: None,
                    position: Some((at(source, x, signed)?, at(source, y, signed)?)),
                    place,
                });
            }
            ("NODES", _) => return Err(malformed("id ( longitude latitude )")),
            ("LINKS", &[id, from, to, capacity, ..]) => {
                raw.add_sndlib_link(Some(id), from, to, Some(at(source, capacity, amount)?), place)
            }
            ("LINKS", _) => return Err(malformed("id ( from to ) capacity cost routing_cost setup_cost ( modules )")),
            ("DEMANDS", &[id, from, to, _, value, ..]) => {
                raw.demands.push(Demand::bare(from, to, at(source, value, amount)?, Some(id), place))
            }
            ("DEMANDS", _) => return Err(malformed("id ( from to ) routing_unit value max_path_length")),
            ("ADMISSIBLE_PATHS", _) => has_paths = true,
            _ => {}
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
            Err(_) => self.notes.push(format!("the file's unit `{unit}` is no bit rate")),
        }
    }

    pub(super) fn add_sndlib_link(
        &mut self,
        id: Option<&str>,
        from: &str,
        to: &str,
        installed: Option<f64>,
        place: usize,
    ) {
        let (name, capacity) = (id.map(String::from), installed.map(Amount::Bare));
        self.edges.push(Edge { from: from.to_owned(), to: to.to_owned(), name, capacity, place, ..Edge::default() });
    }

    pub(super) fn note_sndlib_omissions(&mut self, has_paths: bool) {
        if !self.edges.is_empty() {
            self.notes
                .push("assumed that links are duplex at their installed capacity, and that demands go one way".into());
            self.notes.push("left out costs and capacity modules".into());
        }
        if has_paths {
            self.notes.push("left out the admissible paths: demands take shortest paths".into());
        }
    }
}
