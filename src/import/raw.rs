//! What a foreign file holds, before it is tidied. Routers are referred to by the file's own ids.

use crate::error::{Error, Result};
use crate::input::Source;
use crate::text::shorten;
use crate::{Rate, Time};

#[derive(Default)]
pub(super) struct Raw {
    pub name: Option<String>,
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
    pub demands: Vec<Demand>,
    /// The units that the file states for bare capacities and demands.
    pub capacity_unit: Option<Rate>,
    pub demand_unit: Option<Rate>,
    pub notes: Vec<String>,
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
    pub is_directed: bool,
    pub name: Option<String>,
    pub capacity: Option<Amount>,
    pub metric: Option<f64>,
    pub delay: Option<Time>,
    pub kilometres: Option<f64>,
    pub place: usize,
}

pub(super) struct Demand {
    pub from: String,
    pub to: String,
    pub rate: Amount,
    pub name: Option<String>,
    pub class: Option<String>,
    pub place: usize,
}

#[derive(Clone, Copy)]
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
            class: None,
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

/// Reads `word`, a slice of the source's text, and places any error there.
pub(super) fn at<T>(source: &Source, word: &str, read: fn(&str) -> Result<T>) -> Result<T> {
    read(word).map_err(|error| source.blame_at(error, source.span_of(word)))
}
