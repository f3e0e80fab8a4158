//! Reads packet times and sizes from delimited text.

use super::FitOptions;
use crate::error::{Error, Result, ensure};
use crate::input::Source;
use crate::input::sheet::{self, Notation, Row, SEPARATORS, label_and_unit};
use crate::{Size, Time, limits};

/// What is needed to read one of the two columns.
struct Quantity {
    headings: &'static [&'static str],
    /// Base units in one of the named unit.
    unit: fn(&str) -> Result<f64>,
    assumed: (f64, &'static str),
}

const TIME: Quantity = Quantity {
    headings: &["time", "timestamp", "t", "ts", "arrival", "epoch"],
    unit: |unit| format!("1 {unit}").parse().map(Time::seconds),
    assumed: (1.0, "the times name no unit, and were taken as seconds; head them `time (s)`"),
};
const SIZE: Quantity = Quantity {
    headings: &["size", "length", "len", "bytes", "bits"],
    unit: |unit| format!("1 {unit}").parse().map(Size::bits),
    assumed: (8.0, "the sizes name no unit, and were taken as bytes; head them `size (B)`"),
};

impl Quantity {
    /// Its column in a header, and the unit that the heading names.
    fn find<'a>(&self, header: &'a Row) -> Option<(usize, Option<&'a str>)> {
        header.cells().enumerate().find_map(|(column, heading)| {
            let (label, bracketed) = label_and_unit(heading);
            let last_word = heading.rsplit(['_', ' ', '.']).next().filter(|word| (self.unit)(word).is_ok());
            label
                .split([' ', '.'])
                .any(|word| self.headings.contains(&word))
                .then_some((column, bracketed.or(last_word)))
        })
    }
}

/// Seconds and bits. Without a header, the first two columns are time and size.
pub(super) fn packets(source: &Source, options: &FitOptions, warnings: &mut Vec<String>) -> Result<Vec<(f64, f64)>> {
    let rows = |separator| sheet::rows(&source.text, separator);
    let separators = || [b';', b'\t'].into_iter().chain(SEPARATORS).chain([b' ']);
    let header = separators().find_map(|separator| {
        let is_header = |row: &Row| TIME.find(row).zip(SIZE.find(row)).is_some_and(|(time, size)| time.0 != size.0);
        rows(separator)
            .take(30)
            .enumerate()
            .find(|(_, row)| is_header(row))
            .map(|(index, row)| (separator, index + 1, Some(row)))
    });
    let is_data =
        |row: Row| row.width() >= 2 && row.cells().take(2).all(|cell| cell.starts_with(|c: char| c.is_ascii_digit()));
    let bare = || {
        separators()
            .find(|&separator| rows(separator).next().is_some_and(is_data))
            .map(|separator| (separator, 0, None))
    };
    let (separator, skipped, header) = header.or_else(bare).ok_or_else(|| {
        source.blame_at(
            Error::new("this is no trace of packets").cure("give two columns, headed `time (s)` and `size (B)`"),
            0..usize::MAX,
        )
    })?;
    let body = || rows(separator).skip(skipped).filter(|row| !row.cell(0).starts_with('#'));

    let mut read = |quantity: &Quantity, position: usize, given: Option<f64>| -> Result<Vec<f64>> {
        let (column, named) = header.as_ref().and_then(|header| quantity.find(header)).unwrap_or((position, None));
        let unit = named.map(quantity.unit).transpose().map_err(|error| source.blame(error))?.or(given);
        let mut notation = Notation::for_separator(separator);
        body().take(1000).for_each(|row| notation.observe(row.cell(column)));
        let mut has_assumed = false;
        let mut value = |cell: &str| {
            let (number, own_unit) = notation.read(cell)?;
            has_assumed |= own_unit.is_empty() && unit.is_none();
            let value = number
                * if own_unit.is_empty() { unit.unwrap_or(quantity.assumed.0) } else { (quantity.unit)(own_unit)? };
            ensure!(if position == 0 { value.abs() < 1e15 } else { limits::PACKET_BITS.contains(&value) }, "`{cell}` is out of range"; "check the number and its unit");
            Ok(value)
        };
        let values =
            body().map(|row| value(row.cell(column)).map_err(|error| row.blame(source, column, error))).collect();
        warnings.extend(has_assumed.then(|| quantity.assumed.1.to_owned()));
        values
    };
    let times = read(&TIME, 0, options.time_unit.map(Time::seconds))?;
    Ok(times.into_iter().zip(read(&SIZE, 1, options.size_unit.map(Size::bits))?).collect())
}
