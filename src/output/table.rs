//! A table of typed cells, which prints in readable units on a screen and in base units as CSV.

use std::borrow::Cow;
use std::io::Write;

use comfy_table::{CellAlignment, presets};

use crate::text::{percent, printable, shorten, significant};
use crate::{Rate, Size, Time};

#[derive(Clone, Debug)]
pub(crate) enum Cell<'a> {
    Text(Cow<'a, str>),
    Time(Time),
    Rate(Rate),
    /// That of so many lines together. A screen shows it as their product.
    Capacity(Rate, u32),
    Size(Size),
    /// A percentage on a screen.
    Fraction(f64),
    Number(f64),
    Count(usize),
    /// Unbounded or undefined.
    Missing,
}

macro_rules! cells_from {
    ($($source:ty => $make:expr),* $(,)?) => {$(
        impl<'a> From<$source> for Cell<'a> {
            fn from(value: $source) -> Self {
                $make(value)
            }
        }
    )*};
}
cells_from! {
    &'a str => |text: &'a str| Cell::Text(text.into()),
    String => |text: String| Cell::Text(text.into()),
    Time => Cell::Time,
    Rate => Cell::Rate,
    f64 => Cell::Number,
    usize => Cell::Count,
}

impl<'a, T: Into<Cell<'a>>> From<Option<T>> for Cell<'a> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Cell::Missing, Into::into)
    }
}

pub(crate) fn fraction<'a>(value: impl Into<Option<f64>>) -> Cell<'a> {
    value.into().map_or(Cell::Missing, Cell::Fraction)
}

/// A row of anything that makes cells.
macro_rules! row {
    ($($cell:expr),* $(,)?) => { vec![$($crate::output::table::Cell::from($cell)),*] };
}
pub(crate) use row;

impl Cell<'_> {
    pub fn readable(&self) -> String {
        match *self {
            Cell::Text(ref text) => printable(&shorten(text)).into_owned(),
            Cell::Time(time) => format!("{time:.4}"),
            Cell::Rate(rate) | Cell::Capacity(rate, ..=1) => format!("{rate:.3}"),
            Cell::Capacity(rate, lines) => format!("{lines} × {:.3}", Rate::from_bps(rate.bps() / f64::from(lines))),
            Cell::Size(size) => format!("{size:.6}"),
            Cell::Fraction(fraction) if fraction != 0.0 && fraction.abs() < 1e-6 => "~0%".to_owned(),
            Cell::Fraction(fraction) => percent(fraction),
            Cell::Number(number) => significant(number, 4),
            Cell::Count(count) => count.to_string(),
            Cell::Missing => "-".to_owned(),
        }
    }

    fn plain(&self) -> String {
        let number =
            |number: f64| serde_json::Number::from_f64(number).map(|number| number.to_string()).unwrap_or_default();
        match *self {
            // A spreadsheet would run text that starts like a formula.
            Cell::Text(ref text) if text.trim_start().starts_with(['=', '+', '-', '@']) => {
                format!("'{}", printable(text))
            }
            Cell::Text(ref text) => printable(text).into_owned(),
            Cell::Time(time) => number(time.seconds()),
            Cell::Rate(rate) | Cell::Capacity(rate, _) => number(rate.bps()),
            Cell::Size(size) => number(size.bits()),
            Cell::Fraction(value) | Cell::Number(value) => number(value),
            Cell::Count(count) => count.to_string(),
            Cell::Missing => String::new(),
        }
    }
}

pub(crate) struct Table<'a> {
    headings: Vec<String>,
    rows: Box<dyn Iterator<Item = Vec<Cell<'a>>> + 'a>,
}

impl<'a> Table<'a> {
    pub fn new(
        headings: impl IntoIterator<Item = impl Into<String>>,
        rows: impl IntoIterator<Item = Vec<Cell<'a>>, IntoIter: 'a>,
    ) -> Self {
        Self { headings: headings.into_iter().map(Into::into).collect(), rows: Box::new(rows.into_iter()) }
    }

    /// The first `most` rows under a title, after a blank line; nothing if there are no rows.
    pub fn section(mut self, title: &str, most: usize) -> String {
        let shown: Vec<Vec<Cell>> = self.rows.by_ref().take(most).collect();
        if shown.is_empty() {
            return String::new();
        }
        let mut table = comfy_table::Table::new();
        table.load_style(presets::NOTHING).set_header(self.headings.iter().map(|heading| printable(heading)));
        table.add_rows(shown.iter().map(|row| row.iter().map(Cell::readable)));
        for (index, column) in table.column_iter_mut().enumerate() {
            column.set_padding((2, 0));
            if !shown.iter().any(|row| matches!(row.get(index), Some(Cell::Text(_)))) {
                column.set_cell_alignment(CellAlignment::Right);
            }
        }
        let (least, most) = self.rows.size_hint();
        let cut = match if most == Some(least) { least } else { self.rows.count() } {
            0 => String::new(),
            rest => format!(" ({} of {}; --all shows every row)", shown.len(), shown.len() + rest),
        };
        format!("\n{}{cut}\n{}\n", printable(title), table.trim_fmt())
    }

    pub fn write_csv(self, out: impl Write) -> std::io::Result<()> {
        let as_io = |error: csv::Error| match error.into_kind() {
            csv::ErrorKind::Io(error) => error,
            other => std::io::Error::other(format!("{other:?}")),
        };
        let mut writer = csv::Writer::from_writer(out);
        writer.write_record(self.headings.into_iter().map(|heading| Cell::from(heading).plain())).map_err(as_io)?;
        for row in self.rows {
            writer.write_record(row.iter().map(Cell::plain)).map_err(as_io)?;
        }
        writer.flush()
    }
}
