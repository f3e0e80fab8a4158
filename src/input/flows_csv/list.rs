//! A list with one flow a row.

use super::{Collector, Entry};
use crate::Rate;
use crate::error::{Error, Result};
use crate::input::flow_tables::PlainFlow;
use crate::input::sheet::columns::{
    FROM, TO, candidates, columns_headed, heads_rate_units, rate_candidates, whole_number,
};
use crate::input::sheet::rates::Rates;
use crate::input::sheet::{Notation, PeriodColumns, Routers, Row, Sheet, label_and_unit, unguarded};
use crate::spec::{Growth, WrittenRate};
use crate::text::{count, words_of};
use crate::units::packet_rate_factor;

pub(super) fn is_header(row: &Row) -> bool {
    !(candidates(row, FROM).is_empty() || candidates(row, TO).is_empty() || rate_candidates(row).is_empty())
}

/// Only with its percent sign, in the cell or the heading.
fn growth_in(cell: &str, heading: &str) -> Option<Growth> {
    let percent = cell.strip_suffix('%').or(heading.contains('%').then_some(cell))?;
    format!("{}%", percent.replace(',', ".")).parse().ok()
}

pub(super) fn read<'a>(
    mut sheet: Sheet<'a>,
    routers: &Routers,
    unit: Option<Rate>,
    flows: &mut Collector,
) -> Result<Sheet<'a>> {
    let (source, header) = (sheet.source, &sheet.top[sheet.top.len() - 1]);
    let from = sheet.only(candidates(header, FROM), "senders")?.unwrap_or_default();
    let to = sheet.only(candidates(header, TO), "receivers")?.unwrap_or_default();
    let rate = sheet.only(rate_candidates(header), "rates")?.unwrap_or_default();
    let (class, name) =
        (sheet.only(candidates(header, &["class"]), "classes")?, sheet.only(candidates(header, &["name"]), "names")?);
    let sources = sheet.only(candidates(header, &["count"]), "counts")?;
    let units = sheet.only(columns_headed(header, heads_rate_units), "units")?;
    let holds_growth = |&column: &usize| {
        sheet
            .body()
            .all(|row| row.cell(column).is_empty() || growth_in(row.cell(column), header.cell(column)).is_some())
    };
    let growth = candidates(header, &["growth"]).into_iter().find(holds_growth);
    let is_not_yearly = |&column: &usize| {
        let heading = header.cell(column).to_lowercase();
        ["month", "week", "day", "quarter", "/mo"].iter().any(|span| heading.contains(span))
    };
    if let Some(column) = growth.filter(is_not_yearly) {
        return Err(header.blame(
            source,
            column,
            Error::new("growth is by the year").cure("compound this column over a year"),
        ));
    }
    let periods = PeriodColumns::find(&sheet, &Vec::from_iter([from, to].into_iter().chain(class).chain(name)));
    // What stands in brackets must be the unit, and not a multiple of it or something else.
    let bracketed =
        label_and_unit(header.cell(rate)).1.map(|unit| Rate::unit_in_heading(unit.trim_start_matches("in ")));
    let in_packets = words_of(header.cell(rate)).into_iter().find(|word| packet_rate_factor(word).is_some());
    bracketed.filter(|_| in_packets.is_none()).transpose().map_err(|error| header.blame(source, rate, error))?;

    let is_remark = |row: &Row| routers.is_remark(row) || row.is_comment() && row.width() <= from.max(to).max(rate);
    let mut notation = Notation::for_separator(sheet.separator);
    let remarks: Vec<Row> = sheet.body().inspect(|row| notation.observe(row.cell(rate))).filter(is_remark).collect();
    let rates = Rates::new(&sheet, rate, &remarks, notation, unit);
    let mut skipped = 0;
    for row in sheet.body() {
        if !remarks.is_empty() && is_remark(&row)
            || row.cell(to).is_empty() && row.cells().any(|cell| routers.is_total(cell))
        {
            skipped += 1;
            continue;
        }
        sheet.check_width(&row)?;
        sheet.check_filled(&row, &[from, to, rate])?;
        let optional =
            |column: Option<usize>| column.map(|column| unguarded(row.cell(column))).filter(|cell| !cell.is_empty());
        let count = optional(sources).map(whole_number).transpose();
        let rate = match rates.in_packets(&sheet, &row, rate, optional(units).or(in_packets))? {
            Some(packets) => WrittenRate::Packets(packets),
            None => WrittenRate::Bits(rates.read(&sheet, &row, rate, optional(units).unwrap_or_default())?),
        };
        let [from, to] = [from, to].map(|column| flows.router(routers, row.cell(column)));
        let entry = Entry {
            flow: PlainFlow { from, to, class: optional(class), name: optional(name), rate },
            count: count.map_err(|error| row.blame(source, sources.unwrap_or_default(), error))?,
            growth: growth.and_then(|column| growth_in(row.cell(column), header.cell(column))),
            period: periods.of(&row),
        };
        flows.add(source, &row, entry)?;
    }
    sheet.note_unused_columns(|column| {
        [Some(from), Some(to), Some(rate), class, name, sources, units, growth].contains(&Some(column))
            || periods.contains(column)
    });
    sheet.notes.extend((skipped > 0).then(|| format!("left out {} of remarks or totals", count(skipped, "row"))));
    Ok(sheet)
}
