//! Reads the free-form attributes that GML, GraphML and node-link JSON put on nodes and edges. Those that are not read
//! are named in a note.

use super::raw::{Amount, Edge, Node, Notes, Way, amount, signed};
use crate::error::{Error, Result, ensure};
use crate::units::split_quantity;
use crate::{Rate, Time};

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
const LENGTH: [&[&str]; 1] = [&["dist", "distance", "length", "km"]];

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

/// Splits at marks, and where a capital follows two small letters, which leaves "MBps" whole.
fn words_of(key: &str) -> Vec<&str> {
    let mut words = Vec::new();
    for part in key.split(|c: char| !c.is_alphanumeric() && c != '/').filter(|part| !part.is_empty()) {
        let is_boundary = |three: &[u8]| three[..2].iter().all(u8::is_ascii_lowercase) && three[2].is_ascii_uppercase();
        let starts =
            part.as_bytes().windows(3).enumerate().filter(|(_, three)| is_boundary(three)).map(|(at, _)| at + 2);
        let cuts: Vec<usize> = [0].into_iter().chain(starts).chain([part.len()]).collect();
        words.extend(cuts.windows(2).map(|cut| &part[cut[0]..cut[1]]));
    }
    words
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
        let others: &[&str] = &["label", "name", "network", "lon", "lng", "lat"];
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
        self.0.extract_if(.., is_ignored).for_each(|attribute| notes.leave_out("by --ignore", &attribute.key));
    }

    /// The one value that the keys for a quantity give. `read` gets a value and the factor of its key's unit, and gives
    /// none for a value that cannot be used.
    fn quantity<T: PartialEq>(
        &mut self,
        noun: &str,
        tiers: &[&[&str]],
        unit_in: fn(&str) -> Option<f64>,
        mut read: impl FnMut(&Attribute, Option<f64>) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        for names in tiers {
            let mut found: Option<(T, &str)> = None;
            for attribute in self.0.iter_mut().filter(|attribute| !attribute.is_used) {
                let stem = attribute.words.rsplit_once(' ').map(|(stem, _)| stem.trim_end_matches(" in"));
                let unit = stem.filter(|stem| names.contains(stem)).and_then(|_| unit_in(&attribute.last_word));
                if unit.is_none() && !names.contains(&attribute.words.as_str()) {
                    continue;
                }
                attribute.is_used = true;
                let Some(value) = read(attribute, unit).map_err(|error| error.context(&attribute.key))? else {
                    continue;
                };
                if let Some((earlier, key)) = &found {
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
            self.quantity(
                noun,
                &[keys],
                |_| None,
                |attribute, _| (!is_infinite(&attribute.value)).then(|| signed(&attribute.value)).transpose(),
            )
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
        ignored: &[String],
        notes: &mut Notes,
    ) -> Result<Edge> {
        self.drop_ignored(ignored, notes);
        let capacity = self.capacity(notes)?;
        let metric = self.quantity(
            "metric",
            &METRIC,
            |_| None,
            |attribute, _| match is_infinite(&attribute.value) {
                true => Ok(Some(f64::INFINITY)),
                false => amount(&attribute.value).map(Some),
            },
        )?;
        let delay = self.quantity("delay", &DELAY, seconds_in, |attribute, unit| {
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
        let kilometres = self.quantity("length", &LENGTH, kilometres_in, |attribute, unit| {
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
        Ok(Edge { from, to, direction, capacity, metric, delay, kilometres, place, ..Edge::default() })
    }

    fn capacity(&mut self, notes: &mut Notes) -> Result<Option<Amount>> {
        // The Topology Zoo gives a number and its prefix apart, and mostly the same in bits as well.
        let prefixed = self
            .take(&["linkspeedunits"])
            .and_then(|prefix| Some(format!("{} {prefix}bps", self.take(&["linkspeed"])?)));
        let stated = self.quantity("capacity", &CAPACITY, bps_in, |attribute, unit| {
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
