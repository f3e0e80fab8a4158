//! Node-link and adjacency JSON, as networkx, TopoHub and D3 write them.

use std::collections::{HashMap, HashSet};

use indexmap::IndexMap;
use serde::de::{self, MapAccess};
use serde::{Deserialize, Deserializer};
use serde_json::Value;
use serde_json::value::RawValue;
use serde_untagged::UntaggedEnumVisitor;

use super::attributes::{Attributes, EdgeContext};
use super::raw::{Demand, Raw, Way, amount, at, truth};
use crate::error::{Error, Result, ensure};
use crate::input::Source;
use crate::text::shorten;

/// Values stay as slices of the text, so that an error in one has a place.
type Object<'a> = IndexMap<String, &'a RawValue>;

const REPEATED: &str = "is given twice";

/// Any JSON in which no object repeats a key, of which readers would keep only one value.
struct NoRepeatedKeys;

impl<'de> Deserialize<'de> for NoRepeatedKeys {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        let scalars = UntaggedEnumVisitor::new().unit(|| Ok(Self)).bool(|_| Ok(Self)).string(|_| Ok(Self));
        let numbers = scalars.i64(|_| Ok(Self)).u64(|_| Ok(Self)).f64(|_| Ok(Self));
        let lists = numbers.seq(|list| list.deserialize::<Vec<Self>>().map(|_| Self));
        let all = lists.map(|mut object| {
            let mut keys = HashSet::new();
            while let Some(key) = object.next_key::<String>()? {
                if let Some(key) = keys.replace(key) {
                    return Err(de::Error::custom(format!("the key `{}` {REPEATED}", shorten(&key))));
                }
                object.next_value::<Self>()?;
            }
            Ok(Self)
        });
        all.deserialize(deserializer)
    }
}

fn text_of(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Null => String::new(),
        other => other.to_string(),
    }
}

/// Python writes NaN and Infinity, which JSON lacks. They become strings of the same length, so that places hold.
fn with_numbers_quoted(text: &str) -> String {
    const WORDS: [(&str, &str); 3] = [("NaN", r#""?""#), ("-Infinity", r#""-inf"   "#), ("Infinity", r#""inf"   "#)];
    let (mut quoted, mut rest, mut in_string) = (String::with_capacity(text.len()), text, false);
    while let Some(next) = rest.chars().next() {
        let word = WORDS.iter().find(|(word, _)| !in_string && rest.starts_with(word));
        let escaped = if in_string && next == '\\' { rest[1..].chars().next().map_or(0, char::len_utf8) } else { 0 };
        let piece = word.map_or(&rest[..next.len_utf8() + escaped], |(_, string)| string);
        in_string ^= next == '"';
        quoted += piece;
        rest = &rest[piece.len()..];
    }
    quoted
}

fn parse<'a, T: Deserialize<'a>>(source: &Source, text: &'a str) -> Result<T> {
    serde_json::from_str(text).map_err(|error| {
        let line = text.lines().nth(error.line().saturating_sub(1)).unwrap_or(text);
        let start = source.span_of(line).start + error.column().saturating_sub(1).min(line.len());
        let cause = error.to_string();
        let cause = cause.split(" at line").next().unwrap_or_default();
        let problem = match cause.ends_with(REPEATED) {
            true => Error::new(cause).cure("keep one, or merge them"),
            false => Error::new(format!("this is not node-link JSON: {cause}"))
                .cure("it needs `nodes`, and `links` or `edges`, as networkx's node_link_data writes them"),
        };
        source.blame_at(problem, start..start + 1)
    })
}

fn attributes_of(object: &IndexMap<String, Value>) -> Attributes {
    let mut attributes = Attributes::default();
    for (key, value) in object {
        match (key.as_str(), value) {
            ("pos", Value::Array(pair)) if pair.len() == 2 => {
                attributes.add("longitude", &text_of(&pair[0]));
                attributes.add("latitude", &text_of(&pair[1]));
            }
            // Once D3 has drawn a link, its ends are the nodes themselves.
            ("source" | "target", Value::Object(node)) if node.contains_key("id") => {
                attributes.add(key, &text_of(&node["id"]))
            }
            ("id" | "source" | "target", _) => attributes.add(key, &text_of(value)),
            (_, Value::Array(_) | Value::Object(_)) => attributes.add_unreadable(key),
            _ => attributes.add(key, &text_of(value)),
        }
    }
    attributes
}

struct Reader<'a> {
    source: &'a Source,
    context: EdgeContext<'a>,
    raw: Raw,
}

pub(super) fn read(source: &Source, ignored: &[String]) -> Result<Raw> {
    let source = &Source { text: with_numbers_quoted(&source.text), ..source.clone() };
    let mut file: Object = parse(source, &source.text)?;
    parse::<NoRepeatedKeys>(source, &source.text)?;
    let mut reader = Reader { source, context: EdgeContext { ignored, ..EdgeContext::default() }, raw: Raw::default() };
    let is_directed =
        file.shift_remove("directed").map(|value| at(source, value.get().trim_matches('"'), truth)).transpose()?;
    let way = if is_directed == Some(true) { Way::One } else { Way::Both };
    let lists: Vec<_> =
        ["links", "edges", "adjacency"].into_iter().filter_map(|key| file.shift_remove_entry(key)).collect();
    let (Some(nodes), [(key, links)]) = (file.shift_remove("nodes"), &lists[..]) else {
        let problem = Error::new("this is not node-link JSON")
            .cure("it needs `nodes`, and one of `links`, `edges` and `adjacency`");
        return Err(source.blame_at(problem, 0..1));
    };
    file.shift_remove("graph").map(|graph| reader.add_graph(graph)).transpose()?;
    let names = reader.add_nodes(nodes)?;
    if key == "adjacency" {
        reader.add_adjacency(links, way)?;
    } else {
        parse::<Vec<&RawValue>>(source, links.get())?
            .into_iter()
            .try_for_each(|link| reader.add_link(link, None, way))?;
        reader.resolve_ends(&names);
    }
    file.keys()
        .filter(|key| *key != "multigraph")
        .for_each(|key| reader.raw.notes.leave_out("these keys of the file", key));
    Ok(reader.raw)
}

impl Reader<'_> {
    fn blame(&self, item: &RawValue, error: Error) -> Error {
        self.source.blame_at(error, self.source.span_of(item.get()))
    }

    /// Gives each node's `name`.
    fn add_nodes(&mut self, nodes: &RawValue) -> Result<Vec<String>> {
        let mut names = Vec::new();
        for item in parse::<Vec<&RawValue>>(self.source, nodes.get())? {
            let object = parse(self.source, item.get())?;
            let mut attributes = attributes_of(&object);
            // Without ids, as D3 has it, links count the nodes.
            let id = attributes.take(&["id"]).unwrap_or_else(|| names.len().to_string());
            let node =
                attributes.node(&id, self.source.span_of(item.get()).start, self.context.ignored, &mut self.raw.notes);
            self.raw.nodes.push(node.map_err(|error| self.blame(item, error))?);
            names.push(object.get("name").or(object.get("label")).map(text_of).unwrap_or_default());
        }
        Ok(names)
    }

    /// In an adjacency list, `from` is the node whose list this is.
    fn add_link(&mut self, item: &RawValue, from: Option<String>, way: Way) -> Result<()> {
        let mut attributes = attributes_of(&parse(self.source, item.get())?);
        let mut end =
            |key| attributes.take(&[key]).ok_or_else(|| Error::new(format!("this link has no `{key}`")).cure("add it"));
        let ends = match from {
            Some(from) => end("id").map(|to| [from, to]),
            None => end("source").and_then(|from| Ok([from, end("target")?])),
        };
        // It only numbers parallel links.
        attributes.take(&["key"]);
        let place = self.source.span_of(item.get()).start;
        let edge = ends.and_then(|ends| attributes.edge(ends, way, place, &self.context, &mut self.raw.notes));
        self.raw.edges.push(edge.map_err(|error| self.blame(item, error))?);
        Ok(())
    }

    /// An undirected edge is listed at both its ends.
    fn add_adjacency(&mut self, lists: &RawValue, way: Way) -> Result<()> {
        let (all, way) = (
            parse::<Vec<Vec<&RawValue>>>(self.source, lists.get())?,
            if way == Way::Both { Way::BothIfAlone } else { way },
        );
        let check = || {
            ensure!(all.len() == self.raw.nodes.len(), "there are {} lists for {} nodes", all.len(), self.raw.nodes.len(); "give each node its list");
            Ok(())
        };
        check().map_err(|error| self.blame(lists, error))?;
        for (index, list) in all.into_iter().enumerate() {
            list.into_iter().try_for_each(|item| self.add_link(item, Some(self.raw.nodes[index].id.clone()), way))?;
        }
        Ok(())
    }

    /// Links go by id. If some do not, all may go by name or by position.
    fn resolve_ends(&mut self, names: &[String]) {
        let Raw { nodes, edges, notes, .. } = &mut self.raw;
        let ids: HashSet<&String> = nodes.iter().map(|node| &node.id).collect();
        if edges.iter().all(|edge| ids.contains(&edge.from) && ids.contains(&edge.to)) {
            return;
        }
        let positions: Vec<String> = (0..nodes.len()).map(|position| position.to_string()).collect();
        for (keys, what) in [(names, "names"), (&positions, "positions in the list of nodes")] {
            let mut ids: HashMap<&String, Option<&String>> = HashMap::new();
            for (key, node) in keys.iter().zip(&*nodes) {
                ids.entry(key).and_modify(|only| *only = None).or_insert(Some(&node.id));
            }
            let ends =
                edges.iter().map(|edge| Some(((*ids.get(&edge.from)?)?.clone(), (*ids.get(&edge.to)?)?.clone())));
            if let Some(ends) = ends.collect::<Option<Vec<_>>>() {
                edges.iter_mut().zip(ends).for_each(|(edge, ends)| (edge.from, edge.to) = ends);
                return notes.say(format!("took the ends of links as {what}, since they are no ids"));
            }
        }
    }

    fn add_graph(&mut self, graph: &RawValue) -> Result<()> {
        let (source, raw) = (self.source, &mut self.raw);
        let entries: Vec<(String, &RawValue)> = match graph.get().chars().next() {
            Some('{') => parse::<Object>(source, graph.get())?.into_iter().collect(),
            Some('[') => parse(source, graph.get())?,
            _ => Vec::new(),
        };
        let mut others = Attributes::default();
        for (key, value) in entries {
            match key.as_str() {
                "name" => raw.name = Some(text_of(&parse(source, value.get())?)).filter(|name| !name.is_empty()),
                "demands" => {
                    for (from, row) in parse::<IndexMap<String, Object>>(source, value.get())? {
                        for (to, rate) in row {
                            let (rate, place) = (at(source, rate.get(), amount)?, source.span_of(rate.get()).start);
                            raw.demands.push(Demand::bare(&from, &to, rate, None, place));
                        }
                    }
                }
                _ => match parse(source, value.get())? {
                    Value::String(text) if !text.is_empty() => others.add(&key, &text),
                    _ => others.add_unreadable(&key),
                },
            }
        }
        let units = others.take_units(self.context.ignored, &mut raw.notes);
        (self.context, raw.demand_unit) = units.map_err(|error| source.blame_at(error, source.span_of(graph.get())))?;
        others.finish("these attributes of the graph", &mut raw.notes);
        Ok(())
    }
}
