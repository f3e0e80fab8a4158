//! Node-link JSON, as networkx and TopoHub write it.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use super::attributes::{Attributes, Unclear};
use super::raw::{Demand, Raw, amount, at};
use crate::error::{Error, Result};
use crate::input::Source;

/// Items stay as slices of the text, so that an error in one has a place.
#[derive(Deserialize)]
struct File<'a> {
    #[serde(default)]
    directed: bool,
    #[serde(borrow)]
    graph: Option<&'a RawValue>,
    nodes: Vec<&'a RawValue>,
    #[serde(default, alias = "edges")]
    links: Vec<&'a RawValue>,
}

/// Takes an item with its plain attributes and its place.
type AddItem<'a> = dyn FnMut(&mut Raw, &Map<String, Value>, Attributes, usize) -> Result<()> + 'a;

fn text_of(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Null => String::new(),
        other => other.to_string(),
    }
}

fn parse<'a, T: Deserialize<'a>>(source: &Source, text: &'a str) -> Result<T> {
    serde_json::from_str(text).map_err(|error| {
        let line = text.lines().nth(error.line().saturating_sub(1)).unwrap_or(text);
        let start = source.span_of(line).start + error.column().saturating_sub(1).min(line.len());
        let cause = error.to_string();
        let problem =
            Error::new(format!("this is not node-link JSON: {}", cause.split(" at line").next().unwrap_or_default()));
        source.blame_at(
            problem.cure("it needs `nodes`, and `links` or `edges`, as networkx's node_link_data writes them"),
            start..start + 1,
        )
    })
}

pub(super) fn read(source: &Source) -> Result<Raw> {
    let file: File = parse(source, &source.text)?;
    let (mut raw, mut unclear) = (Raw::default(), Unclear::default());
    let mut for_each = |items: &[&RawValue], add: &mut AddItem| {
        items.iter().try_for_each(|item| {
            let (object, span) = (parse::<Map<String, Value>>(source, item.get())?, source.span_of(item.get()));
            let mut attributes = Attributes::default();
            object.iter().for_each(|(key, value)| attributes.add(key, &text_of(value)));
            add(&mut raw, &object, attributes, span.start).map_err(|error| source.blame_at(error, span))
        })
    };
    for_each(&file.nodes, &mut |raw, object, mut attributes, place| {
        if let Some([lon, lat]) = object.get("pos").and_then(Value::as_array).map(Vec::as_slice) {
            attributes.add("longitude", &text_of(lon));
            attributes.add("latitude", &text_of(lat));
        }
        // Without ids, as D3 has it, links count the nodes.
        let id = attributes.get(&["id"]).map_or_else(|| raw.nodes.len().to_string(), String::from);
        attributes.node(&id, place).map(|node| raw.nodes.push(node))
    })?;
    for_each(&file.links, &mut |raw, _, attributes, place| {
        let end =
            |end| attributes.get(&[end]).ok_or_else(|| Error::new(format!("this link has no `{end}`")).cure("add it"));
        attributes
            .edge([end("source")?, end("target")?], file.directed, place, &mut unclear)
            .map(|edge| raw.edges.push(edge))
    })?;

    let graph =
        file.graph.filter(|graph| graph.get().starts_with('{')).map(|graph| parse(source, graph.get())).transpose()?;
    let graph: BTreeMap<String, &RawValue> = graph.unwrap_or_default();
    raw.name = graph
        .get("name")
        .and_then(|name| serde_json::from_str(name.get()).ok())
        .filter(|name: &String| !name.is_empty());
    if let Some(demands) = graph.get("demands") {
        for (from, row) in parse::<IndexMap<String, IndexMap<String, &RawValue>>>(source, demands.get())? {
            for (to, value) in row {
                raw.demands.push(Demand::bare(
                    &from,
                    &to,
                    at(source, value.get(), amount)?,
                    None,
                    source.span_of(value.get()).start,
                ));
            }
        }
    }
    unclear.note(&mut raw);
    Ok(raw)
}
