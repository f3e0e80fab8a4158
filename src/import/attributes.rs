//! Reads the free-form attributes that GML, GraphML and node-link JSON put on nodes and edges. Those that are not read
//! are named in a note.

use super::raw::{Amount, Edge, Node, Notes, Way, amount, signed};
use crate::error::{Error, Result, ensure};
use crate::text::words_of;
use crate::units::split_quantity;
use crate::{Rate, Time};

pub(super) const BY_IGNORE: &str = "by --ignore";
/// How programs write a value that is not there.
const MISSING: [&str; 6] = ["", "nan", "none", "null", "na", "?"];
const KILOMETRES_PER_MILE: f64 = 1.609_344;

/// The words of the keys for each quantity. Of several lists, the first that a key matches wins.
const CAPACITY: [&[&str]; 1] = [&["capacity", "bandwidth", "bw", "speed", "speed raw"]];
const METRIC: [&[&str]; 2] = [
    &[
        "metric",
        "igp metric",
        "igp cost",
        "igp weight",
        "ospf cost",
        "ospf metric",
        "ospf weight",
        "isis metric",
        "isis cost",
    ],
    &["cost", "weight"],
];
const DELAY: [&[&str]; 1] = [&["delay", "latency", "propagation", "propagation delay", "prop delay"]];
const DEMAND: [&str; 3] = ["demand", "traffic", "rate"];
const LENGTH: [&[&str]; 1] = [&["dist", "distance", "length", "km"]];

#[derive(Clone)]
struct Attribute {
    key: String,
    /// The key's words in lower case, without a leading "link", and its last word as it was written.
    words: String,
    last_word: String,
    value: String,
    is_used: bool,
}

#[derive(Default)]
pub(super) struct Attributes(Vec<Attribute>);

/// What holds for all of a graph's edges.
#[derive(Default)]
pub(super) struct EdgeContext<'a> {
    pub ignored: &'a [String],
    /// The graph's attributes that state a unit.
    pub units: Attributes,
}

type UnitReader = fn(&str) -> Option<f64>;

impl Attribute {
    /// For a key such as `capacity_unit`, what it is the unit of; empty for a plain `unit`.
    fn unit_of(&self) -> Option<&str> {
        let rest = ["unit", "units"].into_iter().find_map(|word| self.words.strip_suffix(word))?;
        if rest.is_empty() { Some(rest) } else { rest.strip_suffix(' ') }
    }

    /// The unit that this states for a quantity of these names.
    fn unit_for(&self, names: &[&str], unit_in: UnitReader) -> Result<Option<f64>> {
        match self.unit_of() {
            Some("") => Ok(unit_in(&self.value)),
            Some(name) if names.contains(&name) => unit_in(&self.value).map(Some).ok_or_else(|| {
                Error::new(format!("unknown unit `{}` in `{}`", self.value, self.key))
                    .cure(format!("write a unit such as Mbps, ms or km, or use --ignore {}", self.key))
            }),
            _ => Ok(None),
        }
    }
}

fn is_infinite(text: &str) -> bool {
    text.parse().is_ok_and(f64::is_infinite)
}

fn kilometres_in(unit: &str) -> Option<f64> {
    match unit.to_ascii_lowercase().as_str() {
        "km" | "kilometres" | "kilometers" => Some(1.0),
        "m" | "metres" | "meters" => Some(1e-3),
        "mi" | "miles" => Some(KILOMETRES_PER_MILE),
        _ => None,
    }
}

fn seconds_in(unit: &str) -> Option<f64> {
    format!("1 {unit}").parse().ok().map(Time::seconds)
}

fn bps_in(unit: &str) -> Option<f64> {
    let per_second = if unit.to_ascii_lowercase().ends_with("bit") { format!("{unit}/s") } else { unit.to_owned() };
    Rate::unit_in_heading(&per_second).ok().map(Rate::bps)
}

impl Attributes {
    pub fn add(&mut self, key: &str, value: &str) {
        let value = value.trim();
        // A router may well be called NA.
        let is_name = ["id", "label", "name", "source", "target"].contains(&key);
        if value.is_empty()
            || !is_name && MISSING.iter().any(|word| value.trim_start_matches('-').eq_ignore_ascii_case(word))
        {
            return;
        }
        let words = words_of(key);
        let joined = words.join(" ").to_lowercase();
        self.0.push(Attribute {
            key: key.to_owned(),
            words: joined
                .strip_prefix("link ")
                .or(joined.strip_prefix("link").filter(|rest| rest.starts_with("speed")))
                .unwrap_or(&joined)
                .to_owned(),
            last_word: words.last().copied().unwrap_or_default().to_owned(),
            value: value.to_owned(),
            is_used: false,
        });
    }

    /// Notes a key whose value is a structure, so that it is named as left out.
    pub fn add_unreadable(&mut self, key: &str) {
        let [words, last_word, value] = [const { String::new() }; 3];
        self.0.push(Attribute { key: key.to_owned(), words, last_word, value, is_used: false });
    }

    /// Whether any reader here could use a key of these words.
    pub fn could_use(key: &str) -> bool {
        let others: &[&str] = &["unit", "label", "name", "network", "lon", "lng", "lat"];
        let (words, tables) =
            (key.to_lowercase(), CAPACITY.into_iter().chain(METRIC).chain(DELAY).chain(LENGTH).chain([others]));
        tables.flatten().any(|known| words.contains(known))
    }

    pub fn has(&self, key: &str) -> bool {
        self.0.iter().any(|attribute| attribute.key == key)
    }

    /// The value of the first of these keys that is there. Keys are in lower case.
    pub fn take(&mut self, keys: &[&str]) -> Option<String> {
        let place = keys.iter().find_map(|key| {
            self.0.iter().position(|attribute| attribute.key.eq_ignore_ascii_case(key) && !attribute.value.is_empty())
        })?;
        self.0[place].is_used = true;
        Some(self.0[place].value.clone())
    }

    /// Names in a note whatever has not been read.
    pub fn finish(self, kind: &'static str, notes: &mut Notes) {
        self.0
            .iter()
            .filter(|attribute| !attribute.is_used)
            .for_each(|attribute| notes.leave_out(kind, &attribute.key));
    }

    fn drop_ignored(&mut self, ignored: &[String], notes: &mut Notes) {
        let is_ignored = |attribute: &mut Attribute| ignored.iter().any(|key| key.eq_ignore_ascii_case(&attribute.key));
        self.0.extract_if(.., is_ignored).for_each(|attribute| notes.leave_out(BY_IGNORE, &attribute.key));
    }

    /// Takes a graph's units for its edges, and gives the one for its demands.
    pub fn take_units<'a>(
        &mut self,
        ignored: &'a [String],
        notes: &mut Notes,
    ) -> Result<(EdgeContext<'a>, Option<Rate>)> {
        self.drop_ignored(ignored, notes);
        let demands =
            self.0.iter().map(|each| each.unit_for(&DEMAND, bps_in)).find_map(Result::transpose).transpose()?;
        let is_unit = |each: &mut Attribute| {
            let names = || CAPACITY.into_iter().chain(DELAY).chain(LENGTH).chain([&DEMAND[..]]).flatten();
            match each.unit_of() {
                Some("") => [bps_in, seconds_in, kilometres_in].iter().any(|read| read(&each.value).is_some()),
                of => of.is_some_and(|of| names().any(|name| *name == of)),
            }
        };
        let units: Vec<Attribute> = self.0.extract_if(.., is_unit).collect();
        units
            .iter()
            .for_each(|unit| notes.say(format!("took the graph's `{}` for numbers that name no unit", unit.key)));
        Ok((EdgeContext { ignored, units: Attributes(units) }, demands.map(Rate::from_bps)))
    }

    /// The unit that a key beside the value states.
    fn take_unit(&mut self, names: &[&str], unit_in: UnitReader) -> Result<Option<f64>> {
        for attribute in self.0.iter_mut().filter(|attribute| !attribute.is_used) {
            if let Some(unit) = attribute.unit_for(names, unit_in)? {
                attribute.is_used = true;
                return Ok(Some(unit));
            }
        }
        Ok(None)
    }

    /// The one value that the keys for a quantity give. `read` gets a value and the factor of its key's unit, and gives
    /// none for a value that cannot be used.
    fn quantity<T: PartialEq>(
        &mut self,
        noun: &str,
        tiers: &[&[&str]],
        (unit_in, graph): (UnitReader, &Attributes),
        mut read: impl FnMut(&Attribute, Option<f64>) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        for names in tiers {
            let beside = self.take_unit(names, unit_in)?;
            let inherited = graph.0.iter().map(|unit| unit.unit_for(names, unit_in)).find_map(Result::transpose);
            let inherited = inherited.transpose()?;
            let mut found: Option<(T, &str)> = None;
            for attribute in self.0.iter_mut().filter(|attribute| !attribute.is_used) {
                let stem = attribute.words.rsplit_once(' ').map(|(stem, _)| stem.trim_end_matches(" in"));
                let unit = stem.filter(|stem| names.contains(stem)).and_then(|_| unit_in(&attribute.last_word));
                if unit.is_none() && !names.contains(&attribute.words.as_str()) {
                    continue;
                }
                attribute.is_used = true;
                ensure!(unit.zip(beside).is_none_or(|(own, beside)| own == beside),
                    "`{}` has one unit in its key and another beside it", attribute.key; "keep one");
                let Some(value) =
                    read(attribute, unit.or(beside).or(inherited)).map_err(|error| error.context(&attribute.key))?
                else {
                    continue;
                };
                if let Some((earlier, key)) = &found {
                    ensure!(*earlier == value || *key != attribute.key, "`{key}` is given twice"; "keep one");
                    ensure!(*earlier == value, "both `{key}` and `{}` could be the {noun}, and they differ", attribute.key;
                        "leave one out, as in --ignore {}", attribute.key);
                }
                found = Some((value, &attribute.key));
            }
            if let Some((value, _)) = found {
                return Ok(Some(value));
            }
        }
        Ok(None)
    }

    pub fn node(mut self, id: &str, place: usize, ignored: &[String], notes: &mut Notes) -> Result<Node> {
        self.drop_ignored(ignored, notes);
        let mut degrees = |noun, keys: &[&str]| {
            self.quantity(noun, &[keys], (|_| None, &Attributes::default()), |attribute, _| {
                (!is_infinite(&attribute.value)).then(|| signed(&attribute.value)).transpose()
            })
        };
        let (lon, lat) =
            (degrees("longitude", &["longitude", "lon", "lng", "long"])?, degrees("latitude", &["latitude", "lat"])?);
        if lon.is_some() != lat.is_some() {
            notes.tally("left out the place of", "router", " with only one coordinate");
        }
        let node = Node { id: id.to_owned(), label: self.take(&["label", "name"]), position: lon.zip(lat), place };
        self.finish("these attributes of nodes", notes);
        Ok(node)
    }

    pub fn edge(
        mut self,
        [from, to]: [String; 2],
        direction: Way,
        place: usize,
        EdgeContext { ignored, units }: &EdgeContext,
        notes: &mut Notes,
    ) -> Result<Edge> {
        self.drop_ignored(ignored, notes);
        let capacity = self.capacity(units, notes)?;
        let has_igp_metric = self.0.iter().any(|attribute| METRIC[0].contains(&attribute.words.as_str()));
        let metric =
            self.quantity("metric", &METRIC, (|_| None, units), |attribute, _| match is_infinite(&attribute.value) {
                true => Ok(Some(f64::INFINITY)),
                false => amount(&attribute.value).map(Some),
            })?;
        let delay = self.quantity("delay", &DELAY, (seconds_in, units), |attribute, unit| {
            match (attribute.value.parse::<f64>(), unit) {
                (Err(_), _) => attribute.value.parse().map(Some),
                (Ok(number), Some(unit)) if number.is_finite() => {
                    Ok(Some(Time::from_seconds(tidy(amount(&attribute.value)? * unit))))
                }
                (Ok(_), _) => {
                    notes.leave_out(
                        "the values that have no unit, as `delay_ms` would give them, or no end",
                        &attribute.key,
                    );
                    Ok(None)
                }
            }
        })?;
        let kilometres = self.quantity("length", &LENGTH, (kilometres_in, units), |attribute, unit| {
            if is_infinite(&attribute.value) {
                return Ok(None);
            }
            let (number, own_unit) = split_quantity(&attribute.value)?;
            let unknown = || Error::new(format!("unknown unit `{own_unit}` for a length")).cure("use km, m or miles");
            Ok(Some(tidy(
                number
                    * if own_unit.is_empty() {
                        unit.unwrap_or(1.0)
                    } else {
                        kilometres_in(own_unit).ok_or_else(unknown)?
                    },
            )))
        })?;
        self.finish("these attributes of edges", notes);
        Ok(Edge { from, to, direction, capacity, metric, has_igp_metric, delay, kilometres, place, ..Edge::default() })
    }

    fn capacity(&mut self, units: &Attributes, notes: &mut Notes) -> Result<Option<Amount>> {
        // The Topology Zoo gives a number and its prefix apart, and mostly the same in bits as well.
        let prefixed = self
            .take(&["linkspeedunits"])
            .and_then(|prefix| Some(format!("{} {prefix}bps", self.take(&["linkspeed"])?)));
        let stated = self.quantity("capacity", &CAPACITY, (bps_in, units), |attribute, unit| {
            let unit = if attribute.words == "speed raw" { Some(1.0) } else { unit };
            Ok(match (attribute.value.parse::<f64>(), unit) {
                (Err(_), _) => Some(Amount::Rate(attribute.value.parse()?)),
                (Ok(f64::INFINITY), _) => {
                    notes.tally("left out the infinite capacity of", "edge", "");
                    None
                }
                (Ok(_), Some(unit)) => Some(Amount::Rate(Rate::from_bps(tidy(amount(&attribute.value)? * unit)))),
                (Ok(_), None) => Some(Amount::Bare(amount(&attribute.value)?)),
            })
        })?;
        let stated = stated.or_else(|| prefixed?.parse().ok().map(Amount::Rate));
        // A label is free text, and counts only where it is plainly a rate.
        let labels = self.0.iter_mut().filter(|attribute| attribute.words == "label");
        let mut rates = labels.filter_map(|label| Some((Amount::Rate(label.value.parse().ok()?), label)));
        let label = rates.find(|(rate, _)| stated.is_none_or(|stated| stated == *rate));
        Ok(label.map_or(stated, |(rate, label)| {
            label.is_used = true;
            Some(rate)
        }))
    }
}

/// Without the noise that a change of unit leaves, so that equal amounts compare equal.
fn tidy(value: f64) -> f64 {
    crate::text::rounded(value, 13)
}

/// The ends and the way of an edge in a drawing. yEd calls every edge directed; only an arrow at one end makes it so.
pub(super) fn by_arrows([from, to]: [String; 2], declared: Way, arrows: Option<[bool; 2]>) -> ([String; 2], Way) {
    match arrows {
        Some([true, false]) if declared == Way::One => ([to, from], Way::One),
        Some([false, true]) | None => ([from, to], declared),
        Some(_) => ([from, to], Way::Both),
    }
}
