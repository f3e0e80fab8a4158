//! Flows from a spreadsheet: a list with one flow a row, or a square matrix.

use std::collections::HashSet;

use super::Source;
use super::sheet::{self, Notation, Row, SEPARATORS, label_and_unit};
use crate::error::{Error, Result, ensure};
use crate::spec::FlowSpec;
use crate::text::{count, list_some, shorten};
use crate::{Rate, limits};

/// How far down a header may stand, under titles and remarks.
const HEADER_WITHIN_ROWS: usize = 30;

#[derive(Default)]
pub(crate) struct FlowSheet {
    pub flows: Vec<FlowSpec>,
    /// For each flow, where its row starts in the text.
    pub row_starts: Vec<usize>,
    pub notes: Vec<String>,
    /// Rates from a router to itself, and zeros in a list.
    left_out: usize,
}

struct Columns {
    from: usize,
    to: usize,
    rate: usize,
    class: Option<usize>,
    name: Option<usize>,
}

pub(crate) fn read(source: &Source) -> Result<FlowSheet> {
    read_with_unit(source, None)
}

/// `unit` is for rates that have none in their cell or header.
pub(crate) fn read_with_unit(source: &Source, unit: Option<Rate>) -> Result<FlowSheet> {
    let top = |separator| sheet::rows(&source.text, separator).take(HEADER_WITHIN_ROWS).enumerate();
    let list = SEPARATORS.into_iter().find_map(|separator| {
        top(separator).find_map(|(index, row)| Some((separator, index, list_columns(&row)?, row)))
    });
    let matrix = || SEPARATORS.into_iter().find_map(|separator| Some((separator, matrix_header(source, separator)?)));
    let mut sheet = match list {
        Some((separator, index, columns, header)) => read_list(source, separator, index, &header, &columns, unit)?,
        None => {
            let (separator, index) = matrix().ok_or_else(|| {
                let problem = Error::new("this is neither a list of flows nor a traffic matrix").cure(
                    "head a list with the columns from, to and rate; give a matrix the same routers along its top and its left",
                );
                source.blame_at(problem, 0..usize::MAX)
            })?;
            read_matrix(source, separator, index, unit)?
        }
    };
    if sheet.left_out > 0 {
        sheet.notes.push(format!("left out {} with no rate or from a router to itself", count(sheet.left_out, "flow")));
    }
    let file = source.path.as_ref().map(|path| format!("{}: ", path.display())).unwrap_or_default();
    sheet.notes.iter_mut().for_each(|note| note.insert_str(0, &file));
    Ok(sheet)
}

fn rate_heading(heading: &str) -> Option<Option<&str>> {
    const WORDS: [&str; 6] = ["rate", "traffic", "demand", "bandwidth", "bw", "bitrate"];
    let (label, unit) = label_and_unit(heading);
    if WORDS.contains(&label.as_str()) {
        return Some(unit);
    }
    // "rate_mbps" and "rate in Mbps"
    let (word, unit) = heading.split_once(['_', ' '])?;
    let unit = unit.trim().trim_start_matches("in ");
    (WORDS.contains(&word.to_lowercase().as_str()) && heading_unit(unit).is_ok()).then_some(Some(unit))
}

/// A header in capitals says nothing of bits or bytes by its case, and there "MBPS" is always bits.
fn heading_unit(unit: &str) -> Result<Rate> {
    Rate::unit(unit).or_else(|error| if unit.ends_with("BPS") { Rate::unit(&unit.to_lowercase()) } else { Err(error) })
}

fn list_columns(header: &Row) -> Option<Columns> {
    let find = |words: &[&str]| {
        words.iter().find_map(|word| header.cells().position(|heading| label_and_unit(heading).0 == *word))
    };
    Some(Columns {
        from: find(&["from", "source", "src", "origin"])?,
        to: find(&["to", "destination", "dest", "dst", "target"])?,
        rate: header.cells().position(|heading| rate_heading(heading).is_some())?,
        class: find(&["class"]),
        name: find(&["name"]),
    })
}

fn read_list(
    source: &Source,
    separator: u8,
    header_index: usize,
    header: &Row,
    columns: &Columns,
    unit: Option<Rate>,
) -> Result<FlowSheet> {
    let mut rate_columns = header.cells().enumerate().filter(|(_, heading)| rate_heading(heading).is_some());
    if let Some((second, _)) = rate_columns.nth(1) {
        return Err(header.blame(
            source,
            second,
            Error::new("this is a second column of rates").cure("rename or remove one"),
        ));
    }
    let stated = rate_heading(header.cell(columns.rate)).flatten().map(heading_unit).transpose();
    let unit = stated.map_err(|error| header.blame(source, columns.rate, error))?.or(unit);
    let is_remark =
        |row: &Row| row.cell(0).starts_with('#') && row.width() <= columns.from.max(columns.to).max(columns.rate);
    let body = || sheet::rows(&source.text, separator).skip(header_index + 1).filter(|row| !is_remark(row));
    let mut notation = Notation::for_separator(separator);
    body().for_each(|row| notation.observe(row.cell(columns.rate)));

    let mut sheet = FlowSheet::default();
    let used = [Some(columns.from), Some(columns.to), Some(columns.rate), columns.class, columns.name];
    let unused: Vec<_> = header
        .cells()
        .enumerate()
        .filter(|&(column, heading)| !used.contains(&Some(column)) && !heading.is_empty())
        .collect();
    if !unused.is_empty() {
        sheet.notes.push(format!(
            "ignored the columns {}",
            list_some(unused.iter().map(|(_, heading)| format!("`{heading}`")), 8)
        ));
    }
    for row in body() {
        check_width(source, &row, header.width())?;
        if let Some(&empty) =
            [columns.from, columns.to, columns.rate].iter().find(|&&column| row.cell(column).is_empty())
        {
            let problem = Error::new(format!("this row has nothing under `{}`", header.cell(empty)));
            return Err(row.blame(source, 0, problem.cure("fill the cell in, or remove the row")));
        }
        let rate = cell_rate(row.cell(columns.rate), notation, unit)
            .map_err(|error| row.blame(source, columns.rate, error))?;
        let optional = |column: Option<usize>| {
            column.map(|column| row.cell(column)).filter(|cell| !cell.is_empty()).map(String::from)
        };
        let flow = FlowSpec::new(row.cell(columns.from), row.cell(columns.to), rate);
        sheet.add(source, &row, FlowSpec { class: optional(columns.class), name: optional(columns.name), ..flow })?;
    }
    Ok(sheet)
}

/// The first row whose later cells name the router that starts the next row.
fn matrix_header(source: &Source, separator: u8) -> Option<usize> {
    let top: Vec<Row> = sheet::rows(&source.text, separator).take(HEADER_WITHIN_ROWS).collect();
    top.windows(2).position(|pair| {
        let first = pair[1].cell(0);
        !first.is_empty() && pair[0].width() > 2 && pair[0].cells().skip(1).any(|heading| heading == first)
    })
}

fn read_matrix(source: &Source, separator: u8, header_index: usize, unit: Option<Rate>) -> Result<FlowSheet> {
    let top: Vec<Row> = sheet::rows(&source.text, separator).take(header_index + 1).collect();
    let header = &top[header_index];
    // The unit stands in the corner cell, or in a title above it.
    let words = top.iter().rev().flat_map(|row| row.cell(0).split([' ', '(', ')', '[', ']', ',', ':', '_']));
    let unit = words.filter_map(|word| heading_unit(word).ok()).next().or(unit);
    let mut targets = HashSet::new();
    if let Some(column) = (1..header.width()).find(|&column| !targets.insert(header.cell(column))) {
        return Err(header.blame(source, column, Error::new("this router heads two columns").cure("merge them")));
    }
    let body = || sheet::rows(&source.text, separator).skip(header_index + 1);
    let mut notation = Notation::for_separator(separator);
    body().for_each(|row| row.cells().skip(1).for_each(|cell| notation.observe(cell)));

    let mut sheet = FlowSheet::default();
    let mut missing = targets.clone();
    for row in body() {
        check_width(source, &row, header.width())?;
        if !missing.remove(row.cell(0)) {
            let problem = match targets.contains(row.cell(0)) {
                true => Error::new("this router starts two rows").cure("merge them"),
                false => Error::unknown("column of the matrix", row.cell(0), targets.iter().copied()),
            };
            return Err(row.blame(source, 0, problem));
        }
        for (column, cell) in row.cells().enumerate().skip(1).filter(|(_, cell)| !matches!(*cell, "" | "-" | "–")) {
            let rate = cell_rate(cell, notation, unit).map_err(|error| row.blame(source, column, error))?;
            if rate.bps() > 0.0 {
                sheet.add(source, &row, FlowSpec::new(row.cell(0), header.cell(column), rate))?;
            }
        }
    }
    if !missing.is_empty() {
        let senders = header.cells().filter(|router| missing.contains(router));
        sheet.notes.push(format!("the matrix has no row, so no traffic, from {}", list_some(senders, 8)));
    }
    Ok(sheet)
}

fn check_width(source: &Source, row: &Row, width: usize) -> Result<()> {
    if row.width() <= width {
        return Ok(());
    }
    let problem = Error::new(format!("this row has {} cells, and the header {width}", row.width())).cure(
        "a comma in a number such as 1,500 is ambiguous and splits its cell: use a decimal point and no thousands separator",
    );
    Err(row.blame(source, width, problem))
}

fn cell_rate(cell: &str, notation: Notation, unit: Option<Rate>) -> Result<Rate> {
    let (number, own_unit) = notation.read(cell)?;
    ensure!(number >= 0.0, "the rate `{}` is negative", shorten(cell); "give a positive rate");
    let unit = match (own_unit, unit) {
        ("", Some(unit)) => unit,
        ("", None) if number == 0.0 => Rate::default(),
        ("", None) => {
            let cure = "put the unit in each cell, or in the header, as in `rate (Mbps)`";
            return Err(Error::new(format!("the rate `{}` has no unit", shorten(cell))).cure(cure));
        }
        _ => Rate::unit(own_unit)?,
    };
    Ok(Rate::from_bps(number * unit.bps()))
}

impl FlowSheet {
    fn add(&mut self, source: &Source, row: &Row, flow: FlowSpec) -> Result<()> {
        if self.flows.len() == limits::FLOWS {
            let problem = Error::new(format!("there are more flows than the limit of {}", limits::FLOWS));
            return Err(row.blame(source, 0, problem.cure("merge some")));
        }
        if flow.from == flow.to || flow.rate.bps() == 0.0 {
            self.left_out += 1;
        } else {
            self.flows.push(flow);
            self.row_starts.push(row.start);
        }
        Ok(())
    }
}
