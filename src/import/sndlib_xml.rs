//! SNDlib's XML format, for networks and for demand matrices.

use roxmltree::Document;

use super::raw::{Demand, Node, Raw, amount, signed};
use super::xml::{named, required, text_of};
use crate::error::Result;
use crate::input::Source;

pub(super) fn read(source: &Source, document: &Document) -> Result<Raw> {
    let (root, mut raw) = (document.root_element(), Raw::default());
    let number = |element: roxmltree::Node, name, read: fn(&str) -> Result<f64>| {
        text_of(element, name).map(read).transpose().map_err(|error| source.blame_at(error, element.range()))
    };
    let ends = |element| ["source", "target"].map(|end| required(source, element, end, text_of(element, end)));
    if let Some(unit) = named(root, "meta").find_map(|meta| text_of(meta, "unit")) {
        raw.set_unit(unit);
    }
    let is_on_paper = named(root, "nodes").any(|nodes| nodes.attribute("coordinatesType") == Some("pixel"));
    for node in named(root, "node") {
        let position = number(node, "x", signed)?.zip(number(node, "y", signed)?).filter(|_| !is_on_paper);
        raw.nodes.push(Node {
            id: required(source, node, "id", node.attribute("id"))?.to_owned(),
            label: None,
            position,
            place: node.range().start,
        });
    }
    for link in named(root, "link") {
        let installed =
            named(link, "preInstalledModule").next().map(|module| number(module, "capacity", amount)).transpose()?;
        let [from, to] = ends(link);
        raw.add_sndlib_link(link.attribute("id"), from?, to?, installed.flatten(), link.range().start);
    }
    for demand in named(root, "demand") {
        required(source, demand, "demandValue", text_of(demand, "demandValue"))?;
        let ([from, to], value) = (ends(demand), number(demand, "demandValue", amount)?.unwrap_or_default());
        raw.demands.push(Demand::bare(from?, to?, value, demand.attribute("id"), demand.range().start));
    }
    raw.note_sndlib_omissions(named(root, "admissiblePath").next().is_some());
    Ok(raw)
}
