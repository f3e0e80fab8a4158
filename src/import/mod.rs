//! Other tools' files to a network description.

mod attributes;
mod gml;
mod graphml;
mod inventory;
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
use self::tidy::Tidier;
pub use self::traffic::TrafficPattern;
use crate::error::{Error, Key, Result, ensure};
use crate::input::flows_csv::FlowSheets;
use crate::input::{Source, links_csv};
use crate::spec::{ClassSpec, FlowSpec, NetworkSpec, QosSpec};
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
    /// Attributes of nodes and edges to leave out, such as one of two that could be the metric.
    pub ignore: Vec<String>,
    /// Adds each demand's opposite.
    pub both_ways: bool,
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
/// The formats are told by their content: REPETITA, SNDlib (native and XML), GML, GraphML, node-link JSON, pyNTM, and a CSV
/// list of links.
/// Demands may also be a CSV list or matrix.
pub fn import(topology: impl AsRef<Path>, demands: Option<&Path>, options: &ImportOptions) -> Result<Import> {
    let source = Source::read(topology.as_ref())?;
    let (format, mut raw) =
        read(&source, options).unwrap_or_else(|| read_sheet(&source, options)).map_err(|error| source.blame(error))?;
    raw.name = raw.name.or_else(|| Some(topology.as_ref().file_stem()?.to_string_lossy().into_owned()));
    for key in &options.ignore {
        if !raw.notes.has_left_out(attributes::BY_IGNORE, key) {
            raw.notes.say(format!("found no attribute `{key}` to ignore"));
        }
    }
    let link_rows: Vec<usize> = raw.links.iter().map(|&(_, start)| start).collect();
    let (own_demands, unit) = (std::mem::take(&mut raw.demands), raw.demand_unit);
    let mut tidier = Tidier::new(raw, &source, options).map_err(|error| source.blame(error))?;
    source.assumption.iter().for_each(|note| tidier.notes.say(note));
    let replacement = options.traffic.map(|_| "generated traffic").or(demands.map(|_| "those of the second file"));
    if let Some(replacement) = replacement.filter(|_| !own_demands.is_empty()) {
        tidier
            .notes
            .say(format!("left out the topology's own {}, for {replacement}", count(own_demands.len(), "demand")));
    }
    match (demands, options.traffic) {
        (Some(path), Some(_)) => tidier.notes.say(format!("left out {}, for generated traffic", path.display())),
        (Some(path), None) => {
            let source = Source::read(path)?;
            add_demands(&mut tidier, &source, (format, unit), options).map_err(|error| source.blame(error))?;
        }
        (None, None) => tidier.add_flows(own_demands, unit, &source)?,
        (None, Some(_)) => {}
    }
    let (mut spec, mut notes) = (tidier.spec, tidier.notes.into_sentences());
    let blame = |error: Error| match *error.key() {
        [Key::Name(ref table), Key::Index(link), ..] if table == "links" && link < link_rows.len() => {
            source.blame_at(error.without_key(), link_rows[link]..usize::MAX)
        }
        _ => source.blame(error.without_key()),
    };
    traffic::shape(&mut spec, options, &mut notes).map_err(blame)?;
    Network::new(&spec).map_err(blame)?;
    let sizes = [(spec.routers.len(), "router"), (spec.links.len(), "link"), (spec.flows.len(), "flow")];
    notes.insert(0, format!("read {format}: {}", sizes.map(|(number, noun)| count(number, noun)).join(", ")));
    Ok(Import { spec, format, notes })
}

fn read_sheet(source: &Source, options: &ImportOptions) -> Result<(&'static str, Raw)> {
    match links_csv::recognizes(source) {
        true => Ok(("a list of links", inventory::read(source, options.unit)?)),
        false => Err(unknown_format(source)),
    }
}

/// None if the text is of no known format, or a sheet.
fn read(source: &Source, options: &ImportOptions) -> Option<Result<(&'static str, Raw)>> {
    let text = source.text.trim_start();
    let first_word = raw::content_lines(text)
        .next()
        .and_then(|line| line.split(|c: char| !c.is_alphanumeric() && c != '_').find(|word| !word.is_empty()));
    let named = |format, raw: Result<Raw>| Some(raw.map(|raw| (format, raw)));
    match first_word.unwrap_or_default().to_ascii_uppercase().as_str() {
        _ if text.starts_with('<') => {
            Some(xml::parse(source).and_then(|document| match document.root_element().tag_name().name() {
                "graphml" => Ok(("GraphML", graphml::read(source, &document, &options.ignore)?)),
                "network" => Ok(("SNDlib XML", sndlib_xml::read(source, &document)?)),
                _ => Err(unknown_format(source)),
            }))
        }
        _ if text.starts_with('{') => named("node-link JSON", node_link::read(source, &options.ignore)),
        _ if sndlib::recognizes(text) => named("SNDlib", sndlib::read(source)),
        "NODES" | "DEMANDS" if repetita::recognizes(text) => named("REPETITA", repetita::read(source)),
        _ if pyntm::recognizes(text) => named("pyNTM", pyntm::read(source)),
        "GRAPH" | "CREATOR" | "VERSION" | "COMMENT" if text.contains('[') => {
            named("GML", gml::read(source, &options.ignore))
        }
        _ => None,
    }
}

/// `topology` is its format, and the unit that it states for demands.
fn add_demands(
    tidier: &mut Tidier,
    source: &Source,
    topology: (&str, Option<Rate>),
    options: &ImportOptions,
) -> Result<()> {
    source.assumption.iter().for_each(|note| tidier.notes.say(note));
    if let Some((format, raw)) = read(source, options).transpose()? {
        ensure!(!raw.demands.is_empty(), "this file holds no demands"; "give the topology first, and a file of demands second");
        if !raw.edges.is_empty() {
            tidier.notes.say(format!("left out the second file's {}", count(raw.edges.len(), "edge")));
        }
        raw.notes.into_sentences().into_iter().for_each(|note| tidier.notes.say(format!("in the second file, {note}")));
        let is_kin = format.split(' ').next() == topology.0.split(' ').next();
        return tidier.add_flows(raw.demands, raw.demand_unit.or(topology.1.filter(|_| is_kin)), source);
    }
    let (sheets, mut demands) =
        (FlowSheets { sources: std::slice::from_ref(source), are_periods: false, unit: options.unit }, Vec::new());
    let notes = sheets.read(&tidier.router_names().collect(), &mut |flow: &FlowSpec, place| {
        ensure!(flow.packet_rate.is_none(), "this rate counts packets, whose size an import does not know"; "give it in bits, or name this file as `flows_csv`");
        let FlowSpec { from, to, rate, name, .. } = flow.clone();
        demands.push(raw::Demand { from, to, rate: raw::Amount::Rate(rate), name, row: Some(Box::new(flow.clone())), place });
        Ok(())
    })?;
    notes.into_iter().for_each(|note| tidier.notes.say(note));
    tidier.add_flows(demands, None, source)
}

fn unknown_format(source: &Source) -> Error {
    let cure = if source.text.contains("[[links]]") {
        "it looks like a linkwise network already: pass it to `linkwise eval`"
    } else {
        "give a REPETITA, SNDlib, GML, GraphML, node-link JSON or pyNTM file, or a CSV of links headed from, to and capacity; a CSV of demands goes second"
    };
    Error::new("this file is in no format that can be imported").cure(cure)
}
