//! A list with one flow a row.

use super::rates::{Rates, units_in};
use super::{FlowSheet, Routers};
use crate::Rate;
use crate::error::{Error, Result};
use crate::input::sheet::{Row, Sheet, heads_units, label_and_unit};
use crate::spec::FlowSpec;
use crate::text::{count, shorten, words_of};
use crate::units::packet_rate_factor;

/// The headings of each column, its key first.
const FROM: &[&str] = &["from", "source", "src", "origin"];
const TO: &[&str] = &["to", "destination", "dest", "dst", "target"];
const RATE: &[&str] = &["rate", "traffic", "demand", "bandwidth", "bw", "bitrate"];

fn columns_headed(header: &Row, is_it: impl Fn(&str) -> bool) -> Vec<usize> {
    header.cells().enumerate().filter(|(_, heading)| is_it(heading)).map(|(column, _)| column).collect()
}

/// The columns headed by the key, or else by any of its other words.
fn candidates(header: &Row, words: &[&str]) -> Vec<usize> {
    let headed = |words: &[&str]| columns_headed(header, |heading| words.contains(&label_and_unit(heading).0.as_str()));
    Some(headed(&words[..1])).filter(|columns| !columns.is_empty()).unwrap_or_else(|| headed(words))
}

/// The columns that are called a rate, as "rate_mbps" is, or else those whose heading names a rate's unit.
fn rate_candidates(header: &Row) -> Vec<usize> {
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
fn heads_rate_units(heading: &str) -> bool {
    let words = words_of(heading);
    heads_units(heading) && (words.len() == 1 || words.iter().any(|word| RATE.contains(&word.to_lowercase().as_str())))
}

pub(super) fn is_header(row: &Row) -> bool {
    !(candidates(row, FROM).is_empty() || candidates(row, TO).is_empty() || rate_candidates(row).is_empty())
}

/// Gives the notes.
pub(super) fn read(
    mut sheet: Sheet,
    routers: &Routers,
    unit: Option<Rate>,
    flows: &mut FlowSheet,
) -> Result<Vec<String>> {
    let (source, header) = (sheet.source, &sheet.top[sheet.top.len() - 1]);
    let only = |columns: Vec<usize>, what: &str| match columns[..] {
        [_, second, ..] => Err(header.blame(
            source,
            second,
            Error::new(format!("this is a second column of {what}")).cure("rename or remove one"),
        )),
        _ => Ok(columns.first().copied()),
    };
    let from = only(candidates(header, FROM), "senders")?.unwrap_or_default();
    let to = only(candidates(header, TO), "receivers")?.unwrap_or_default();
    let rate = only(rate_candidates(header), "rates")?.unwrap_or_default();
    let (class, name) =
        (only(candidates(header, &["class"]), "classes")?, only(candidates(header, &["name"]), "names")?);
    let (sources, units) =
        (only(candidates(header, &["count"]), "counts")?, only(columns_headed(header, heads_rate_units), "units")?);
    // What stands in brackets must be the unit, and not a multiple of it or something else.
    let bracketed =
        label_and_unit(header.cell(rate)).1.map(|unit| Rate::unit_in_heading(unit.trim_start_matches("in ")));
    let in_packets = words_of(header.cell(rate)).into_iter().find(|word| packet_rate_factor(word).is_some());
    bracketed.filter(|_| in_packets.is_none()).transpose().map_err(|error| header.blame(source, rate, error))?;
    let is_remark = |row: &Row| routers.is_remark(row) || row.is_comment() && row.width() <= from.max(to).max(rate);
    let remarks: Vec<Row> = sheet.body().filter(is_remark).collect();
    let rates = Rates::new(&sheet, rate, &remarks, sheet.notation(rate..rate + 1), unit);

    let mut skipped = 0;
    for row in sheet.body() {
        if is_remark(&row) || row.cell(to).is_empty() && row.cells().any(|cell| routers.is_total(cell)) {
            skipped += 1;
            continue;
        }
        sheet.check_width(&row)?;
        if let Some(empty) = [from, to, rate].into_iter().find(|&column| row.cell(column).is_empty()) {
            let problem = Error::new(format!("this row has nothing under `{}`", header.cell(empty)));
            return Err(row.blame(source, 0, problem.cure("fill the cell in, or remove the row")));
        }
        let optional = |column: Option<usize>| column.map(|column| row.cell(column)).filter(|cell| !cell.is_empty());
        let count = optional(sources).map(whole_number).transpose();
        let packet_rate = rates.in_packets(&sheet, &row, rate, optional(units).or(in_packets))?;
        let bits = || rates.read(&sheet, &row, rate, optional(units).unwrap_or_default());
        let flow = FlowSpec {
            packet_rate,
            class: optional(class).map(String::from),
            name: optional(name).map(String::from),
            count: count.map_err(|error| row.blame(source, sources.unwrap_or_default(), error))?,
            ..FlowSpec::new(
                flows.router(routers, row.cell(from)),
                flows.router(routers, row.cell(to)),
                if packet_rate.is_some() { Rate::default() } else { bits()? },
            )
        };
        flows.add(source, &row, flow)?;
    }
    sheet.note_unused_columns(|column| {
        [Some(from), Some(to), Some(rate), class, name, sources, units].contains(&Some(column))
    });
    sheet.notes.extend((skipped > 0).then(|| format!("left out {} of remarks or totals", count(skipped, "row"))));
    Ok(sheet.notes)
}

/// Programs write 60 as 60.0 in a column that has gaps.
fn whole_number(cell: &str) -> Result<u32> {
    let digits = [".0", ",0", ".00", ",00"].into_iter().find_map(|ending| cell.strip_suffix(ending)).unwrap_or(cell);
    digits.parse().map_err(|_| {
        Error::new(format!("`{}` is no count", shorten(cell))).cure("write a whole number, with no thousands separator")
    })
}
