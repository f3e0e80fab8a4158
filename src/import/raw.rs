//! What a foreign file holds, before it is tidied. Routers are referred to by the file's own ids.

use indexmap::{IndexMap, IndexSet};

use crate::error::{Error, Result};
use crate::input::Source;
use crate::spec::{FlowSpec, LinkSpec};
use crate::text::{count, list_some, shorten};
use crate::{Rate, Time};

#[derive(Default)]
pub(super) struct Raw {
    pub name: Option<String>,
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
    /// Those of a sheet, which need no tidying, each with its offset in the text.
    pub links: Vec<(LinkSpec, usize)>,
    pub demands: Vec<Demand>,
    /// The units that the file states for bare capacities and demands.
    pub capacity_unit: Option<Rate>,
    pub demand_unit: Option<Rate>,
    /// The ids of the nodes that only group others in a drawing.
    pub groups: IndexSet<String>,
    pub notes: Notes,
}

/// What was assumed and left out.
#[derive(Default)]
pub(super) struct Notes {
    sentences: Vec<String>,
    /// How often each thing was done, by the words before its count, its noun and the words after.
    tallies: IndexMap<[&'static str; 3], usize>,
    /// The names of what was not read, by its kind.
    unread: IndexMap<&'static str, IndexSet<String>>,
}

impl Notes {
    pub fn say(&mut self, sentence: impl Into<String>) {
        self.sentences.push(sentence.into());
    }

    pub fn tally(&mut self, before: &'static str, noun: &'static str, after: &'static str) {
        *self.tallies.entry([before, noun, after]).or_default() += 1;
    }

    pub fn leave_out(&mut self, kind: &'static str, name: &str) {
        let names = self.unread.entry(kind).or_default();
        if !names.contains(name) {
            names.insert(name.to_owned());
        }
    }

    pub fn has_left_out(&self, kind: &str, name: &str) -> bool {
        self.unread.get(kind).is_some_and(|names| names.iter().any(|known| known.eq_ignore_ascii_case(name)))
    }

    pub fn into_sentences(self) -> Vec<String> {
        /// More than any real file has.
        const MOST_NAMES: usize = 200;
        let tallies = self
            .tallies
            .iter()
            .map(|([before, noun, after], &number)| format!("{before} {}{after}", count(number, noun)));
        let unread = self.unread.iter().map(|(kind, names)| {
            format!(
                "left out {kind}: {}",
                list_some(names.iter().map(|name| format!("`{}`", shorten(name))), MOST_NAMES)
            )
        });
        self.sentences.into_iter().chain(tallies).chain(unread).collect()
    }
}

#[derive(Default)]
pub(super) struct Node {
    pub id: String,
    pub label: Option<String>,
    /// Longitude and latitude, if the file's coordinates turn out to be such.
    pub position: Option<(f64, f64)>,
    /// The offset in the text, for errors.
    pub place: usize,
}

#[derive(Default)]
pub(super) struct Edge {
    pub from: String,
    pub to: String,
    pub direction: Way,
    /// What the two edges of one circuit have in common, where the format says.
    pub circuit: Option<String>,
    pub name: Option<String>,
    pub capacity: Option<Amount>,
    pub metric: Option<f64>,
    /// Whether the metric's key calls it one, and not a cost or weight of any kind.
    pub has_igp_metric: bool,
    pub delay: Option<Time>,
    pub kilometres: Option<f64>,
    pub place: usize,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Way {
    #[default]
    Both,
    One,
    /// Both ways, unless the file lists the opposite edge too.
    BothIfAlone,
}

#[derive(Clone)]
pub(super) struct Demand {
    pub from: String,
    pub to: String,
    pub rate: Amount,
    pub name: Option<String>,
    /// A sheet's row, which may have more keys.
    pub row: Option<Box<FlowSpec>>,
    pub place: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Amount {
    Rate(Rate),
    /// Without a unit.
    Bare(f64),
}

impl Demand {
    pub fn bare(from: &str, to: &str, amount: f64, name: Option<&str>, place: usize) -> Self {
        Self {
            from: from.to_owned(),
            to: to.to_owned(),
            rate: Amount::Bare(amount),
            name: name.map(String::from),
            row: None,
            place,
        }
    }
}

/// The trimmed lines that are neither empty nor comments.
pub(super) fn content_lines(text: &str) -> impl Iterator<Item = &str> + Clone {
    text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'))
}

/// A finite number, of either sign.
pub(super) fn signed(text: &str) -> Result<f64> {
    let number = text.trim().parse().ok().filter(|number: &f64| number.is_finite());
    number.ok_or_else(|| {
        let cure = match text.contains(',') {
            true => "a comma is ambiguous here: write decimals with a point, and no thousands separator",
            false => "write plain digits, as in 1500.5",
        };
        Error::new(format!("`{}` is not a finite number", shorten(text))).cure(cure)
    })
}

/// A finite number that is not negative.
pub(super) fn amount(text: &str) -> Result<f64> {
    let number = signed(text)?;
    if number < 0.0 { Err(Error::new(format!("`{text}` is negative")).cure("give 0 or more")) } else { Ok(number) }
}

/// A truth value, as XML, GML and Python write them.
pub(super) fn truth(text: &str) -> Result<bool> {
    match text.trim().to_ascii_lowercase().as_str() {
        "1" | "true" => Ok(true),
        "0" | "false" => Ok(false),
        _ => Err(Error::new(format!("`{}` is neither true nor false", shorten(text))).cure("write 1 or 0")),
    }
}

/// Reads `word`, a slice of the source's text, and places any error there.
pub(super) fn at<T>(source: &Source, word: &str, read: fn(&str) -> Result<T>) -> Result<T> {
    read(word).map_err(|error| source.blame_at(error, source.span_of(word)))
}
