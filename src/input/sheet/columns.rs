//! Finds columns by their headings.

use super::rates::units_in;
use super::{Row, heads_units, label_and_unit};
use crate::Rate;
use crate::error::{Error, Result};
use crate::text::{shorten, words_of};
use crate::units::packet_rate_factor;

/// The headings of each column, its key first.
pub(crate) const FROM: &[&str] = &["from", "source", "src", "origin"];
pub(crate) const TO: &[&str] = &["to", "destination", "dest", "dst", "target"];
const RATE: &[&str] = &["rate", "traffic", "demand", "bandwidth", "bw", "bitrate"];

pub(crate) fn columns_headed(header: &Row, is_it: impl Fn(&str) -> bool) -> Vec<usize> {
    header.cells().enumerate().filter(|(_, heading)| is_it(heading)).map(|(column, _)| column).collect()
}

/// The columns headed by the key, or else by any of its other words.
pub(crate) fn candidates(header: &Row, words: &[&str]) -> Vec<usize> {
    let headed = |words: &[&str]| columns_headed(header, |heading| words.contains(&label_and_unit(heading).0.as_str()));
    Some(headed(&words[..1])).filter(|columns| !columns.is_empty()).unwrap_or_else(|| headed(words))
}

/// The columns that are called a rate, as "rate_mbps" is, or else those whose heading names a rate's unit.
pub(crate) fn rate_candidates(header: &Row) -> Vec<usize> {
    let is_called_so = |heading: &str| {
        let (word, rest) = heading.split_once(['_', ' ']).unwrap_or_default();
        RATE.contains(&label_and_unit(heading).0.as_str())
            || RATE.contains(&word.to_lowercase().as_str())
                && (Rate::unit_in_heading(rest.trim().trim_start_matches("in ")).is_ok()
                    || packet_rate_factor(rest).is_some())
    };
    let is_in_bits = |heading: &str| units_in(heading).next().is_some() && !heading.to_lowercase().contains("capacity");
    Some(columns_headed(header, is_called_so))
        .filter(|columns| !columns.is_empty())
        .unwrap_or_else(|| columns_headed(header, is_in_bits))
}

/// "Unit" or "rate unit", and not "business unit".
pub(crate) fn heads_rate_units(heading: &str) -> bool {
    let words = words_of(heading);
    heads_units(heading) && (words.len() == 1 || words.iter().any(|word| RATE.contains(&word.to_lowercase().as_str())))
}

/// Programs write 60 as 60.0 in a column that has gaps.
pub(crate) fn whole_number(cell: &str) -> Result<u32> {
    let digits = [".0", ",0", ".00", ",00"].into_iter().find_map(|ending| cell.strip_suffix(ending)).unwrap_or(cell);
    digits.parse().map_err(|_| {
        Error::new(format!("`{}` is no count", shorten(cell))).cure("write a whole number, with no thousands separator")
    })
}
