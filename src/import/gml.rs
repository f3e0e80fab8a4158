//! GML (Himsolt, 1997): keys with numbers, strings or bracketed lists of more keys.

use html_escape::decode_html_entities;

use super::attributes::{Attributes, EdgeContext, by_arrows};
use super::raw::{Raw, Way, truth};
use crate::error::{Error, Result, ensure};
use crate::input::Source;
use crate::limits;

struct Tokens<'a> {
    source: &'a Source,
    rest: &'a str,
}

impl<'a> Tokens<'a> {
    fn blame(&self, token: &str, problem: &str) -> Error {
        self.source.blame_at(
            Error::new(problem).cure("check that the file is whole and valid GML"),
            self.source.span_of(token),
        )
    }

    /// A bracket, a word, or a string with its quotes.
    fn next(&mut self) -> Result<Option<&'a str>> {
        self.rest = self.rest.trim_start();
        while self.rest.starts_with('#') {
            self.rest = self.rest[self.rest.find('\n').unwrap_or(self.rest.len())..].trim_start();
        }
        let length = match self.rest.chars().next() {
            None => return Ok(None),
            Some('[' | ']') => 1,
            Some('"') => 2 + self.rest[1..].find('"').ok_or_else(|| self.blame(self.rest, "this string never ends"))?,
            Some(_) => self.rest.find(|c: char| c.is_whitespace() || "[]\"".contains(c)).unwrap_or(self.rest.len()),
        };
        let (token, rest) = self.rest.split_at(length);
        self.rest = rest;
        Ok(Some(token))
    }
}

/// The keys under `graphics` that give an edge's arrows.
const ARROWS: [&str; 3] = ["sourcearrow", "targetarrow", "arrow"];

/// A list's key, with its plain values.
struct List<'a> {
    key: &'a str,
    attributes: Attributes,
}

pub(super) fn read(source: &Source, ignored: &[String]) -> Result<Raw> {
    let mut tokens = Tokens { source, rest: &source.text };
    let (mut open, mut top) = (Vec::<List>::new(), Attributes::default());
    let (mut graphs, mut items) = (Vec::new(), Vec::new());
    while let Some(key) = tokens.next()? {
        if key == "]" {
            let list = open.pop().ok_or_else(|| tokens.blame(key, "this bracket closes nothing"))?;
            match (open.len(), list.key.to_ascii_lowercase().as_str()) {
                (0, "graph") => graphs.push(list),
                (1, "node" | "edge") => items.push(list),
                _ => {
                    let (outer, mut inner) =
                        (open.last_mut().map_or(&mut top, |outer| &mut outer.attributes), list.attributes);
                    for arrow in ARROWS.into_iter().filter(|_| list.key == "graphics") {
                        inner
                            .take(&[arrow])
                            .into_iter()
                            .for_each(|kind| outer.add(&format!("graphics.{arrow}"), &kind));
                    }
                    outer.add_unreadable(list.key);
                }
            }
            continue;
        }
        if !key.starts_with(|c: char| c.is_alphabetic() || c == '_') {
            return Err(tokens.blame(key, "a key is expected here"));
        }
        match tokens.next()? {
            None | Some("]") => return Err(tokens.blame(key, "this key has no value")),
            Some("[") if open.len() == limits::NESTING => {
                return Err(tokens.blame(key, &format!("lists nest more than {} deep", limits::NESTING)));
            }
            Some("[") => open.push(List { key, attributes: Attributes::default() }),
            Some(value) => {
                let attributes = open.last_mut().map_or(&mut top, |list| &mut list.attributes);
                attributes.add(key, &decode_html_entities(value.trim_matches('"')));
            }
        }
    }
    if let Some(list) = open.last() {
        return Err(tokens.blame(list.key, "this list is never closed"));
    }
    if let Some(second) = graphs.get(1) {
        let problem = Error::new("this is a second graph").cure("keep one in the file");
        return Err(source.blame_at(problem, source.span_of(second.key)));
    }
    let is_yed =
        top.take(&["creator"]).is_some_and(|creator| ["yFiles", "yEd"].iter().any(|name| creator.contains(name)));
    let is_drawing = is_yed || items.iter().any(|item| item.attributes.has("graphics.targetarrow"));
    let mut raw = Raw::default();
    top.take(&["version"]);
    top.finish("these keys outside the graph", &mut raw.notes);
    let Some(List { key, attributes: mut graph }) = graphs.pop() else { return Ok(raw) };
    let blame = |key| move |error| source.blame_at(error, source.span_of(key));
    let context;
    (context, raw.demand_unit) = graph.take_units(ignored, &mut raw.notes).map_err(blame(key))?;
    let reader = Reader { source, context, is_drawing, way: way_of(&mut graph, Way::Both).map_err(blame(key))? };
    raw.name = graph.take(&["label", "name", "network"]);
    graph.take(&["multigraph"]);
    graph.finish("these attributes of the graph", &mut raw.notes);
    for item in items {
        let key = item.key;
        reader.add(item, &mut raw).map_err(blame(key))?;
    }
    Ok(raw)
}

fn way_of(attributes: &mut Attributes, default: Way) -> Result<Way> {
    let stated = attributes.take(&["directed"]).map(|value| truth(&value)).transpose()?;
    Ok(stated.map_or(default, |is_directed| if is_directed { Way::One } else { Way::Both }))
}

struct Reader<'a> {
    source: &'a Source,
    context: EdgeContext<'a>,
    /// Whether yEd wrote the file.
    is_drawing: bool,
    way: Way,
}

impl Reader<'_> {
    fn add(&self, List { key, mut attributes }: List, raw: &mut Raw) -> Result<()> {
        let place = self.source.span_of(key).start;
        let mut needed = |name| {
            let value = attributes.take(&[name]);
            ensure!(value.is_some(), "this {key} has no `{name}`"; "add it");
            Ok(value.unwrap_or_default())
        };
        if key.eq_ignore_ascii_case("node") {
            let id = needed("id")?;
            match attributes.take(&["isgroup"]).map(|value| truth(&value)).transpose()? {
                Some(true) => _ = raw.groups.insert(id),
                _ => raw.nodes.push(attributes.node(&id, place, self.context.ignored, &mut raw.notes)?),
            }
            return Ok(());
        }
        let ends = [needed("source")?, needed("target")?];
        let [at_source, at_target, either] = ARROWS.map(|arrow| attributes.take(&[&format!("graphics.{arrow}")]));
        let is_at = |own: &Option<String>, end| {
            own.is_some() || either.as_deref().is_some_and(|ends| ends == end || ends == "both")
        };
        let arrows = self.is_drawing.then(|| [is_at(&at_source, "first"), is_at(&at_target, "last")]);
        let (ends, way) = by_arrows(ends, way_of(&mut attributes, self.way)?, arrows);
        raw.edges.push(attributes.edge(ends, way, place, &self.context, &mut raw.notes)?);
        Ok(())
    }
}
