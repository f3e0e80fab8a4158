//! GraphML, as the Topology Zoo, networkx and yEd write it.

use std::collections::HashMap;

use indexmap::IndexMap;
use roxmltree::{Document, Node};

use super::attributes::{Attributes, EdgeContext, by_arrows};
use super::raw::{Notes, Raw, Way, truth};
use super::xml::{children, named, required, text_of};
use crate::error::{Error, Result};
use crate::input::Source;

/// The file's `<key>` declarations.
struct Keys<'a> {
    names: HashMap<&'a str, &'a str>,
    /// By the kind of element, or "all", and the key's name.
    defaults: IndexMap<(&'a str, &'a str), &'a str>,
}

impl<'a> Keys<'a> {
    fn new(root: Node<'a, '_>, notes: &mut Notes) -> Self {
        let mut keys = Self { names: HashMap::new(), defaults: IndexMap::new() };
        for (key, id) in children(root, "key").filter_map(|key| Some((key, key.attribute("id")?))) {
            let name = key.attribute("attr.name").or(key.attribute("yfiles.type")).unwrap_or(id);
            keys.names.insert(id, name);
            match text_of(key, "default") {
                Some(value) if Attributes::could_use(name) => {
                    _ = keys.defaults.insert((key.attribute("for").unwrap_or("all"), name), value)
                }
                Some(_) => notes.leave_out("the defaults of these keys", name),
                None => {}
            }
        }
        keys
    }

    fn attributes_of(&self, element: Node) -> Attributes {
        let mut attributes = Attributes::default();
        for data in children(element, "data") {
            let key = data.attribute("key").unwrap_or_default();
            let name = self.names.get(key).unwrap_or(&key);
            if data.children().any(|child| child.is_element()) {
                attributes.add_unreadable(name);
                attributes.add("label", text_of(data, "NodeLabel").or(text_of(data, "EdgeLabel")).unwrap_or_default());
            } else {
                attributes.add(
                    name,
                    &data.children().filter(Node::is_text).filter_map(|text| text.text()).collect::<String>(),
                );
            }
        }
        for (&(kind, name), value) in &self.defaults {
            if (kind == "all" || kind == element.tag_name().name()) && !attributes.has(name) {
                attributes.add(name, value);
            }
        }
        attributes
    }
}

pub(super) fn read(source: &Source, document: &Document, ignored: &[String]) -> Result<Raw> {
    let (root, mut raw) = (document.root_element(), Raw::default());
    let keys = Keys::new(root, &mut raw.notes);
    let blame = |element: Node| {
        let span = element.range();
        move |error| source.blame_at(error, span)
    };
    if let Some(second) = children(root, "graph").nth(1) {
        return Err(blame(second)(Error::new("this is a second graph").cure("keep one in the file")));
    }
    let mut context = EdgeContext::default();
    for graph in named(root, "graph") {
        let mut attributes = keys.attributes_of(graph);
        if graph.parent() == Some(root) {
            raw.name = attributes.take(&["label", "name", "network"]);
            (context, raw.demand_unit) = attributes.take_units(ignored, &mut raw.notes).map_err(blame(graph))?;
        }
        attributes.finish("these attributes of the graph", &mut raw.notes);
        let is_directed = graph.ancestors().find_map(|graph| graph.attribute("edgedefault")) == Some("directed");
        for node in children(graph, "node") {
            let id = required(source, node, "id", node.attribute("id"))?;
            // A node that holds a graph is only a group in a drawing.
            if children(node, "graph").next().is_some() {
                raw.groups.insert(id.to_owned());
            } else {
                raw.nodes.push(
                    keys.attributes_of(node)
                        .node(id, node.range().start, ignored, &mut raw.notes)
                        .map_err(blame(node))?,
                );
            }
        }
        for edge in children(graph, "edge") {
            let [from, to] =
                ["source", "target"].map(|end| required(source, edge, end, edge.attribute(end)).map(String::from));
            let is_directed = edge.attribute("directed").map_or(Ok(is_directed), truth).map_err(blame(edge))?;
            let arrows = named(edge, "Arrows")
                .next()
                .map(|arrows| ["source", "target"].map(|end| arrows.attribute(end) != Some("none")));
            let (ends, way) = by_arrows([from?, to?], if is_directed { Way::One } else { Way::Both }, arrows);
            let read = keys.attributes_of(edge).edge(ends, way, edge.range().start, &context, &mut raw.notes);
            raw.edges.push(read.map_err(blame(edge))?);
        }
    }
    for name in ["hyperedge", "port", "locator"].into_iter().filter(|name| named(root, name).next().is_some()) {
        raw.notes.leave_out("these elements", name);
    }
    Ok(raw)
}
