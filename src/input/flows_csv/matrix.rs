//! A matrix with the senders down its left and the receivers along its top.

use std::collections::HashSet;

use super::{Collector, Entry};
use crate::Rate;
use crate::error::{Error, Result};
use crate::input::flow_tables::PlainFlow;
use crate::input::sheet::rates::Rates;
use crate::input::sheet::{Routers, Row, Sheet};
use crate::spec::WrittenRate;
use crate::text::{list_some, shorten};

/// Whether the first of these rows has a router among its later cells, and the next starts with one.
pub(super) fn is_header(rows: &[Row], routers: &Routers) -> bool {
    let [header, next, ..] = rows else { return false };
    let (sender, receivers) = (next.cell(0), || header.cells().skip(1));
    // Unknown routers are better refused by name.
    let is_square = header.width() > 2 && !sender.is_empty() && receivers().any(|heading| heading == sender);
    let names_only_routers = header.width() > 2 && receivers().all(|heading| routers.find(heading).is_some());
    is_square
        || names_only_routers
        || routers.find(sender).is_some() && receivers().any(|heading| routers.find(heading).is_some())
}

pub(super) fn read<'a>(
    mut sheet: Sheet<'a>,
    routers: &Routers,
    unit: Option<Rate>,
    flows: &mut Collector,
) -> Result<Sheet<'a>> {
    let (source, header) = (sheet.source, &sheet.top[sheet.top.len() - 1]);
    check_corner(header.cell(0), routers).map_err(|error| header.blame(source, 0, error))?;
    let (mut receivers, mut totals) = (Vec::new(), Vec::new());
    let mut seen = HashSet::new();
    for (column, heading) in header.cells().enumerate().skip(1) {
        let name = flows.router(routers, heading);
        if routers.is_total(heading) {
            totals.push(format!("the column `{heading}`"));
        } else if seen.insert(name) || name.is_empty() {
            receivers.push((column, name));
        } else {
            return Err(header.blame(source, column, Error::new("this router heads two columns").cure("merge them")));
        }
    }
    let remarks: Vec<Row> = sheet.body().filter(|row| routers.is_remark(row)).collect();
    let rates = Rates::new(&sheet, 0, &remarks, sheet.notation(receivers.iter().map(|&(column, _)| column)), unit);

    let mut senders = HashSet::new();
    for row in sheet.body().filter(|row| !routers.is_remark(row)) {
        if routers.is_total(row.cell(0)) {
            totals.push(format!("the row `{}`", row.cell(0)));
            continue;
        }
        sheet.check_width(&row)?;
        let sender = flows.router(routers, row.cell(0));
        if routers.find(sender).is_none() {
            return Err(row.blame(source, 0, routers.unknown(sender)));
        } else if !senders.insert(sender.to_owned()) {
            return Err(row.blame(source, 0, Error::new("this router starts two rows").cure("merge them")));
        }
        for &(column, receiver) in receivers.iter().filter(|&&(column, _)| !matches!(row.cell(column), "" | "-" | "–"))
        {
            let rate = rates.read(&sheet, &row, column, "")?;
            if rate.bps() > 0.0 && routers.find(receiver).is_none() {
                return Err(header.blame(source, column, routers.unknown(receiver)));
            } else if rate.bps() > 0.0 {
                let flow =
                    PlainFlow { from: sender, to: receiver, class: None, name: None, rate: WrittenRate::Bits(rate) };
                flows.add(source, &row, Entry { flow, count: None, growth: None, period: None })?;
            }
        }
    }
    let silent = receivers.iter().map(|&(_, name)| name).filter(|name| !name.is_empty() && !senders.contains(*name));
    let notes = [
        ("the matrix has no row, so no traffic, from", list_some(silent, 8)),
        ("left out as totals", list_some(totals, 8)),
        ("left out as remarks", list_some(remarks.iter().map(|row| format!("`{}`", shorten(row.cell(0)))), 8)),
    ];
    sheet
        .notes
        .extend(notes.into_iter().filter(|(_, list)| !list.is_empty()).map(|(what, list)| format!("{what} {list}")));
    Ok(sheet)
}

/// The top left cell can show that the sheet is not laid out as it would be read.
fn check_corner(corner: &str, routers: &Routers) -> Result<()> {
    let lower = corner.to_lowercase();
    let place = |words: &[&str]| lower.split(|c: char| !c.is_alphabetic()).position(|word| words.contains(&word));
    let (senders, receivers) =
        (place(&["from", "source", "src", "origin"]), place(&["to", "destination", "dest", "dst", "target"]));
    if routers.find(corner).is_some() {
        Err(Error::new("this row starts with a router, so it heads neither a list nor a matrix")
            .cure("head a list with from, to and rate; start a matrix's first row with its unit, as in `Mbps`"))
    } else if receivers.is_some_and(|receivers| senders.map_or(receivers == 0, |senders| receivers < senders)) {
        Err(Error::new("this says that the rows are the receivers")
            .cure("make the rows the senders, if they are not, and write `from \\ to` here"))
    } else {
        Ok(())
    }
}
