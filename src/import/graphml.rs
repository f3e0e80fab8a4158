//! GraphML, as the Topology Zoo, networkx and yEd write it.

use std::collections::HashMap;

use roxmltree::{Document, Node};

use super::attributes::{Attributes, Unclear};
use super::raw::Raw;
use super::xml::{named, required, text_of};
use crate::error::Result;
use crate::input::Source;

fn children<'a, 'i>(node: Node<'a, 'i>, name: &'static str) -> impl Iterator<Item = Node<'a, 'i>> {
    node.children().filter(move |child| child.tag_name().name() == name)
}

pub(super) fn read(source: &Source, document: &Document) -> Result<Raw> {
    let (root, mut raw, mut unclear) = (document.root_element(), Raw::default(), Unclear::default());
    let names: HashMap<&str, &str> =
        children(root, "key").filter_map(|key| key.attribute("id").zip(key.attribute("attr.name"))).collect();
    let default = |key: Node<'_, '_>| {
        Some((
            key.attribute("for").unwrap_or("all").to_owned(),
            key.attribute("attr.name")?.to_owned(),
            text_of(key, "default")?.to_owned(),
        ))
    };
    let defaults: Vec<_> = children(root, "key").filter_map(default).take(100).collect();
    let attributes_of = |element: Node| {
        let mut attributes = Attributes::default();
        for data in children(element, "data") {
            let key = data.attribute("key").unwrap_or_default();
            attributes.add(names.get(key).unwrap_or(&key), data.text().unwrap_or_default());
            attributes.add("label", text_of(data, "NodeLabel").or(text_of(data, "EdgeLabel")).unwrap_or_default());
        }
        let applying = defaults.iter().filter(|(kind, ..)| kind == "all" || kind == element.tag_name().name());
        applying.for_each(|(_, key, value)| attributes.add(key, value));
        attributes
    };
    raw.name = children(root, "graph")
        .next()
        .and_then(|graph| attributes_of(graph).get(&["label", "name", "network"]).map(String::from));
    for graph in named(root, "graph") {
        // A node that holds a graph is only a group in a drawing.
        for node in children(graph, "node").filter(|&node| children(node, "graph").next().is_none()) {
            let id = required(source, node, "id", node.attribute("id"))?;
            raw.nodes.push(
                attributes_of(node)
                    .node(id, node.range().start)
                    .map_err(|error| source.blame_at(error, node.range()))?,
            );
        }
        for edge in children(graph, "edge") {
            let [from, to] = ["source", "target"].map(|end| required(source, edge, end, edge.attribute(end)));
            let declared = edge
                .attribute("directed")
                .map_or(graph.attribute("edgedefault") == Some("directed"), |directed| directed == "true");
            // yEd calls every edge directed; only an arrow at one end makes it so.
            let arrows = named(edge, "Arrows")
                .next()
                .map(|arrows| ["source", "target"].map(|end| arrows.attribute(end) != Some("none")));
            let ends = if arrows == Some([true, false]) { [to?, from?] } else { [from?, to?] };
            let is_directed = declared && arrows.is_none_or(|[at_source, at_target]| at_source != at_target);
            let read = attributes_of(edge).edge(ends, is_directed, edge.range().start, &mut unclear);
            raw.edges.push(read.map_err(|error| source.blame_at(error, edge.range()))?);
        }
    }
    if named(root, "hyperedge").next().is_some() {
        raw.notes.push("left out the hyperedges".into());
    }
    unclear.note(&mut raw);
    Ok(raw)
}
