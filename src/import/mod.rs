//! Other tools' files to a network description.

mod attributes;
mod gml;
mod graphml;
mod node_link;
mod pyntm;
mod raw;
mod repetita;
mod sndlib;
mod sndlib_xml;
mod tidy;
mod traffic;
mod xml;

use std::path::Path;

use self::raw::Raw;
pub use self::traffic::TrafficPattern;
use crate::error::{Error, Result};
use crate::input::{Source, flows_csv};
use crate::spec::{ClassSpec, NetworkSpec, QosSpec};
use crate::text::{count, printable};
use crate::{Network, Rate};

/// Settings for [`import`]. Nothing is ever invented: a missing capacity or unit is an error unless it is given here.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ImportOptions {
    /// The capacity of the links that have none.
    pub capacity: Option<Rate>,
    /// The unit of the rates that have none, from [`Rate::unit`].
    pub unit: Option<Rate>,
    /// Traffic to generate between all routers, in place of the file's demands. It needs `max_utilization`.
    pub traffic: Option<TrafficPattern>,
    /// Scales all traffic so that the busiest link has this utilization.
    pub max_utilization: Option<f64>,
    /// Splits each demand into these classes, by their relative shares.
    pub classes: Vec<(ClassSpec, f64)>,
    /// The QoS profile of every link.
    pub qos: Option<QosSpec>,
}

/// An imported network, which has passed every check.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Import {
    /// The network.
    pub spec: NetworkSpec,
    /// The name of the format that was detected.
    pub format: &'static str,
    /// What was read, assumed and left out.
    pub notes: Vec<String>,
}

impl Import {
    /// The network file, with the notes as comments at its top.
    pub fn to_toml(&self) -> String {
        let comments: String = self.notes.iter().map(|note| format!("# {}\n", printable(note))).collect();
        format!("{comments}\n{}", self.spec.to_toml())
    }
}

/// Reads a topology and, if given, a separate file of demands that replace the topology's own.
///
/// The formats are told by their content: REPETITA, SNDlib (native and XML), GML, GraphML, node-link JSON and pyNTM.
/// Demands may also be a CSV list or matrix.
pub fn import(topology: impl AsRef<Path>, demands: Option<&Path>, options: &ImportOptions) -> Result<Import> {
    let source = Source::read(topology.as_ref())?;
    let (format, mut raw) =
        read(&source).unwrap_or_else(|| Err(unknown_format(&source))).map_err(|error| source.blame(error))?;
    let demand_source = demands.map(Source::read).transpose()?;
    if let Some(source) = &demand_source {
        let mut read = read_demands(source, options).map_err(|error| source.blame(error))?;
        if !raw.demands.is_empty() {
            raw.notes.push(format!(
                "left out the topology's own {}, for those of the second file",
                count(raw.demands.len(), "demand")
            ));
        }
        raw.notes.append(&mut read.notes);
        (raw.demands, raw.demand_unit) = (read.demands, read.demand_unit.or(raw.demand_unit));
    }
    raw.notes.extend(
        [Some(&source), demand_source.as_ref()].into_iter().flatten().filter_map(|source| source.assumption.clone()),
    );
    raw.name = raw.name.or_else(|| Some(topology.as_ref().file_stem()?.to_string_lossy().into_owned()));

    let (mut spec, mut notes) = tidy::tidy(raw, &source, demand_source.as_ref().unwrap_or(&source), options)?;
    let blame = |error: Error| source.blame(error.without_key());
    traffic::shape(&mut spec, options, &mut notes).map_err(blame)?;
    Network::new(&spec).map_err(blame)?;
    let sizes = [(spec.routers.len(), "router"), (spec.links.len(), "link"), (spec.flows.len(), "flow")];
    notes.insert(0, format!("read {format}: {}", sizes.map(|(number, noun)| count(number, noun)).join(", ")));
    Ok(Import { spec, format, notes })
}

/// None if the text is of no known format.
fn read(source: &Source) -> Option<Result<(&'static str, Raw)>> {
    let text = source.text.trim_start();
    let first_word = raw::content_lines(text)
        .next()
        .and_then(|line| line.split(|c: char| !c.is_alphanumeric() && c != '_').find(|word| !word.is_empty()));
    let named = |format, raw: Result<Raw>| Some(raw.map(|raw| (format, raw)));
    match first_word.unwrap_or_default().to_ascii_uppercase().as_str() {
        _ if text.starts_with('<') => {
            Some(xml::parse(source).and_then(|document| match document.root_element().tag_name().name() {
                "graphml" => Ok(("GraphML", graphml::read(source, &document)?)),
                "network" => Ok(("SNDlib XML", sndlib_xml::read(source, &document)?)),
                _ => Err(unknown_format(source)),
            }))
        }
        _ if text.starts_with('{') => named("node-link JSON", node_link::read(source)),
        _ if sndlib::recognizes(text) => named("SNDlib", sndlib::read(source)),
        "NODES" | "DEMANDS" => named("REPETITA", repetita::read(source)),
        _ if pyntm::recognizes(text) => named("pyNTM", pyntm::read(source)),
        "GRAPH" | "CREATOR" | "VERSION" => named("GML", gml::read(source)),
        _ => None,
    }
}

fn read_demands(source: &Source, options: &ImportOptions) -> Result<Raw> {
    if let Some(result) = read(source) {
        return result.map(|(_, raw)| raw);
    }
    let sheet = flows_csv::read_with_unit(source, options.unit)?;
    let demand = |(flow, start): (crate::spec::FlowSpec, usize)| raw::Demand {
        from: flow.from,
        to: flow.to,
        rate: raw::Amount::Rate(flow.rate),
        name: flow.name,
        class: flow.class,
        place: start,
    };
    Ok(Raw {
        demands: sheet.flows.into_iter().zip(sheet.row_starts).map(demand).collect(),
        notes: sheet.notes,
        ..Raw::default()
    })
}

fn unknown_format(source: &Source) -> Error {
    let cure = if source.text.contains("[[links]]") {
        "it looks like a linkwise network already: pass it to `linkwise eval`"
    } else {
        "give a REPETITA, SNDlib, GML, GraphML, node-link JSON or pyNTM file; a CSV of demands goes second"
    };
    Error::new("this file is in no format that can be imported").cure(cure)
}
