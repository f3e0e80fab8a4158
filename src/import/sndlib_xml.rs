//! SNDlib's XML format, for networks and for demand matrices.

use roxmltree::Document;

use super::raw::{Demand, Node, Raw, amount, signed};
use super::xml::{named, required, text_of};
use crate::error::Result;
use crate::input::Source;

/// The elements that are read, or that a note covers.
const ACCOUNTED_FOR: &str = "network meta unit networkStructure nodes node coordinates x y links link source target \
    preInstalledModule capacity cost routingCost setupCost additionalModules addModule demands demand demandValue \
    routingUnit maxPathLength admissiblePaths admissiblePath linkId";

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
            named(link, "preInstalledModule").map(|module| Ok(number(module, "capacity", amount)?.unwrap_or_default()));
        let [from, to] = ends(link);
        raw.add_sndlib_link(link.attribute("id"), from?, to?, installed.sum::<Result<f64>>()?, link.range().start);
    }
    for demand in named(root, "demand") {
        required(source, demand, "demandValue", text_of(demand, "demandValue"))?;
        let ([from, to], value) = (ends(demand), number(demand, "demandValue", amount)?.unwrap_or_default());
        let read = Demand::bare(from?, to?, value, demand.attribute("id"), demand.range().start);
        raw.add_sndlib_demand(
            read,
            number(demand, "routingUnit", amount)?.unwrap_or(1.0),
            text_of(demand, "maxPathLength").is_some(),
        );
    }
    if is_on_paper {
        raw.notes.say("left out the coordinates, which are pixels");
    }
    for name in root.descendants().filter(roxmltree::Node::is_element).map(|element| element.tag_name().name()) {
        if !ACCOUNTED_FOR.split(' ').any(|known| known == name) {
            raw.notes.leave_out("these elements", name);
        }
    }
    raw.note_sndlib_omissions(named(root, "admissiblePath").next().is_some());
    Ok(raw)
}
