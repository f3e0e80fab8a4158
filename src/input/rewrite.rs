//! Writes a planned network back into its file, leaving comments and order as they are.

use std::collections::HashSet;
use std::path::Path;

use toml_edit::{ArrayOfTables, DocumentMut, Item, TableLike, Value};

use super::document::sheet_path;
use super::{Document, Source};
use crate::Rate;
use crate::error::{Error, Key, Result, ensure};
use crate::network::{Flow, Interface, Link, Network, PinnedPath, PortId, Shaping, Steering};
use crate::spec::{PathShare, Shaper, inline_value};

impl Document {
    /// This file's text with the capacities, metrics, weights and paths of `planned`, a result of
    /// [`dimension`](crate::plan::dimension()) or [`optimize`](crate::plan::optimize()) on its network.
    ///
    /// `destination` is where the text will be saved, so that `flows_csv` and `links_csv` can be kept pointing at their
    /// files. If a link of a sheet changes, or a flow of one gets a path, that sheet's rows move into the text. Rates
    /// and failures are not written. The text has been loaded again, and found equal to `planned`.
    pub fn rewritten(&self, planned: &Network, destination: impl AsRef<Path>) -> Result<String> {
        let (before, planned) = (self.network(), &planned.with_all_members());
        let shape = |network: &Network| {
            [network.links.len(), network.flows.len(), network.profiles.len(), network.classes.len()]
        };
        ensure!(shape(before) == shape(planned), "the planned network is not this file's"; "plan on the network of this document");
        let mut file: DocumentMut =
            self.source.text.parse().map_err(|error| self.source.blame(Error::new(format!("{error}"))))?;

        let (sheet_links, sheet_flows) = self.sheet_contents()?;
        let mut of_sheet = before.links.iter().rev().take(sheet_links.len()).flat_map(Link::ports);
        if of_sheet.any(|port| before.interface(port) != planned.interface(port)) {
            move_sheet_in(&mut file, "links", &sheet_links, "they have changed");
        }
        for (table, link) in tables(&mut file, "links").zip(before.links.iter()) {
            let links = Replanned { before, planned, link };
            links.write(table, "capacity", |interface| interface.line_rate, |bps| inline_value(&Rate::from_bps(bps)));
            links.write(table, "members", |interface| interface.members, |members| i64::from(members).into());
            links.write(table, "shape", |interface| interface.shaper, shaper_value);
            links.write(table, "metric", |interface| interface.metric, |metric| i64::from(metric).into());
        }
        for (old, new) in before.profiles.iter().zip(planned.profiles.iter()) {
            for (class, _) in
                new.weights().filter(|&(class, _)| new.classes[class].given_weight != old.classes[class].given_weight)
            {
                let weight = new.classes[class].given_weight;
                if let Some(weights) = file["qos"][&new.name]["weights"].as_table_like_mut() {
                    set(
                        weights,
                        &planned.classes[class].name,
                        if weight.fract() == 0.0 { (weight as i64).into() } else { weight.into() },
                    );
                }
            }
        }

        let writer = PathWriter::new(planned);
        let flows = before.flows.iter().zip(planned.flows.iter());
        if flows.clone().rev().take(sheet_flows.len()).any(|(old, new)| old.steering() != new.steering()) {
            move_sheet_in(&mut file, "flows", &sheet_flows, "a CSV file cannot hold paths");
        }
        for (table, (old, new)) in tables(&mut file, "flows").zip(flows) {
            if old.steering() != new.steering() {
                set_steering(table, writer.shares(new));
            }
        }
        self.point_at_sheets(&mut file, destination.as_ref());
        let text = file.to_string();
        check_reads_back(&text, destination.as_ref(), before, planned)?;
        Ok(if self.source.had_crlf { text.replace('\n', "\r\n") } else { text })
    }

    fn point_at_sheets(&self, file: &mut DocumentMut, destination: &Path) {
        let real = |folder: &Path| Path::new(".").join(folder).canonicalize().ok();
        let (Some(old), Some(new)) = (real(&self.folder()), destination.parent().and_then(real)) else { return };
        let point = |value: &mut Value| {
            if let Some(name) =
                value.as_str().filter(|name| old != new && sheet_path(Path::new(""), name).is_relative())
            {
                let path = pathdiff::diff_paths(sheet_path(&old, name), &new).unwrap_or_else(|| sheet_path(&old, name));
                replace(value, path.to_string_lossy().as_ref().into());
            }
        };
        for key in ["links_csv", "flows_csv"] {
            match file.as_table_mut().get_mut(key).and_then(Item::as_value_mut) {
                Some(Value::Array(names)) => names.iter_mut().for_each(point),
                name => name.into_iter().for_each(point),
            }
        }
    }
}

/// Puts the `rows` of the sheet of links or flows after the file's own, in place of the key that names it.
fn move_sheet_in(file: &mut DocumentMut, list: &str, rows: &[impl serde::Serialize], reason: &str) {
    let key = format!("{list}_csv");
    // The comments above the key, often the file's own heading, must outlive it.
    let above = file.key(&key).and_then(|key| key.leaf_decor().prefix()?.as_str()).unwrap_or_default().to_owned();
    let Some(Item::Value(mut name)) = file.remove(&key) else { return };
    let beside = name.decor().suffix().and_then(|suffix| suffix.as_str()).unwrap_or_default().trim();
    let earlier = file.decor().prefix().and_then(|prefix| prefix.as_str()).unwrap_or_default();
    let kept = format!("{earlier}{above}{beside}{}", if beside.is_empty() { "" } else { "\n" });
    file.decor_mut().set_prefix(kept);
    name.decor_mut().clear();
    let name = name.as_str().map_or_else(|| name.to_string(), String::from);
    let mut heading = Some(format!("\n# The {list} of {}, here because {reason}.\n", crate::text::printable(&name)));
    for row in rows.iter().map(inline_value) {
        match (file.entry(list).or_insert(Item::ArrayOfTables(ArrayOfTables::new())), row) {
            (Item::Value(Value::Array(inline)), row) => inline.push_formatted(row.decorated("\n  ", "")),
            (Item::ArrayOfTables(tables), Value::InlineTable(row)) => {
                let mut table = row.into_table();
                table.decor_mut().set_prefix(heading.take().unwrap_or("\n".into()));
                tables.push(table);
            }
            _ => {}
        }
    }
}

fn replace(old: &mut Value, mut new: Value) {
    *new.decor_mut() = old.decor().clone();
    *old = new;
}

fn check_reads_back(text: &str, destination: &Path, before: &Network, planned: &Network) -> Result<()> {
    let source = Source { path: Some(destination.to_owned()), ..Source::from_text(text) };
    let difference = match Document::from_source(source) {
        Ok(document) => {
            let traffic = (!document.network().has_traffic_of(before)).then_some("flows");
            document.network().difference(planned).or(traffic).map(|part| format!("its {part} would differ"))
        }
        Err(error) => {
            let key = error
                .key()
                .first()
                .map(|key| format!(" under `{}`", if let Key::Name(name) = key { name } else { "" }))
                .unwrap_or_default();
            let problem =
                Error::new(format!("the result would not fit the rest of the file{key}: {}", error.message()));
            return Err(problem.cure("change that setting in the input, and plan again").in_file(destination));
        }
    };
    difference.map_or(Ok(()), |difference| {
        let problem = Error::new(format!("the result cannot be written so that it reads back the same: {difference}"));
        Err(problem
            .cure("give links and routers names that differ, and leave the files alone meanwhile")
            .in_file(destination))
    })
}

/// A plan only changes the shapers that there are.
fn shaper_value(shaper: Option<Shaping>) -> Value {
    let spec = shaper.map(|shaper| Shaper { rate: Rate::from_bps(shaper.rate), burst: Some(shaper.burst) });
    spec.as_ref().map_or_else(|| toml_edit::InlineTable::new().into(), inline_value)
}

struct Replanned<'a> {
    before: &'a Network,
    planned: &'a Network,
    link: &'a Link,
}

impl Replanned<'_> {
    /// Brings one key of the link's table up to date, and the same key under `reverse`.
    fn write<T: PartialEq + Copy>(
        &self,
        table: &mut dyn TableLike,
        key: &str,
        of: fn(&Interface) -> T,
        value: fn(T) -> Value,
    ) {
        let values = |port: PortId| (of(self.before.interface(port)), of(self.planned.interface(port)));
        let (old, new) = values(self.link.forward);
        if new != old {
            set(table, key, value(new));
        }
        let Some((old_back, new_back)) = self.link.backward.map(values) else { return };
        let is_stated = table.get("reverse").is_some_and(|reverse| reverse.get(key).is_some());
        if new_back != if is_stated { old_back } else { new } {
            if !table.contains_key("reverse") {
                set(table, "reverse", toml_edit::InlineTable::new().into());
            }
            if let Some(reverse) = table.get_mut("reverse").and_then(Item::as_table_like_mut) {
                set(reverse, key, value(new_back));
            }
        }
    }
}

/// The entries of a list, whether written as `[[key]]` tables or inline.
fn tables<'a>(file: &'a mut DocumentMut, key: &str) -> Box<dyn Iterator<Item = &'a mut dyn TableLike> + 'a> {
    match file.as_table_mut().get_mut(key) {
        Some(Item::ArrayOfTables(tables)) => Box::new(tables.iter_mut().map(|table| table as _)),
        Some(Item::Value(Value::Array(values))) => {
            Box::new(values.iter_mut().filter_map(Value::as_inline_table_mut).map(|table| table as _))
        }
        _ => Box::new(std::iter::empty()),
    }
}

/// Keeps the comment beside a value that is replaced.
fn set(table: &mut dyn TableLike, key: &str, value: Value) {
    if let Some((old, new)) = table.get_mut(key).and_then(Item::as_table_like_mut).zip(value.as_inline_table()) {
        // Only a shaper's rate changes, and its burst stays as it was written.
        return new.get("rate").into_iter().for_each(|rate| set(old, "rate", rate.clone()));
    }
    if let Some(old) = table.get_mut(key).and_then(Item::as_value_mut) {
        return replace(old, value);
    }
    // The space before an inline table's closing brace belongs to its last value.
    if let Some(last) = table.iter_mut().last().and_then(|(_, item)| item.as_value_mut())
        && last.decor().suffix().and_then(|suffix| suffix.as_str()) == Some(" ")
    {
        last.decor_mut().set_suffix("");
    }
    table.insert(key, Item::Value(value));
}

fn set_steering(table: &mut dyn TableLike, paths: Vec<PathShare>) {
    let (key, value) = match &paths[..] {
        [] => ("", Value::from(false)),
        [only] => ("path", inline_value(&only.path)),
        _ => ("paths", inline_value(&paths)),
    };
    ["path", "paths", "via"].into_iter().filter(|&other| other != key).for_each(|other| _ = table.remove(other));
    if paths.is_empty() { _ = table.remove("backup") } else { set(table, key, value) }
}

/// Spells paths. In one, a router's name wins over a link's.
struct PathWriter<'a> {
    network: &'a Network,
    routers: HashSet<&'a str>,
}

impl<'a> PathWriter<'a> {
    fn new(network: &'a Network) -> Self {
        Self { network, routers: network.routers.iter().map(|router| router.name.as_str()).collect() }
    }

    fn shares(&self, flow: &Flow) -> Vec<PathShare> {
        let (network, Some(Steering::Pinned(paths))) = (self.network, flow.steering()) else { return Vec::new() };
        let link_name = |port: PortId| match &network.ports[port] {
            port if self.routers.contains(port.name()) => port.address.as_str(),
            port => port.name(),
        };
        let share = |PinnedPath { steps, share }: &PinnedPath| {
            let onward = steps
                .iter()
                .flat_map(|step| step.port.map(link_name).into_iter().chain([network.routers[step.to].name.as_str()]));
            PathShare::new(
                [network.routers[flow.from].name.as_str()].into_iter().chain(onward),
                (share * 1e12).round() / 1e12,
            )
        };
        paths.iter().map(share).collect()
    }
}
