//! A sheet's rates, and the unit of those whose cell names none.

use crate::Rate;
use crate::error::{Error, Result, ensure};
use crate::input::sheet::{Notation, Row, Sheet};
use crate::text::shorten;

pub(crate) struct Rates {
    notation: Notation,
    /// An error matters only once a cell needs the unit.
    unit: Result<Option<Rate>>,
    in_heading: Option<Rate>,
}

/// The units that a text names. "10 Gbps ring" names a rate, and no unit.
pub(crate) fn units_in(text: &str) -> impl Iterator<Item = Rate> {
    let words: Vec<&str> =
        text.split([' ', '(', ')', '[', ']', ',', ';', ':', '_', '=']).filter(|word| !word.is_empty()).collect();
    // A year may come before a unit.
    let is_amount = |word: &str| word.parse().is_ok_and(|number: f64| !(1990.0..2100.0).contains(&number));
    let named = (0..words.len()).filter(|&place| place == 0 || !is_amount(words[place - 1]));
    named
        .filter_map(|place| Rate::unit_in_heading(words[place].trim_end_matches('.')).ok())
        .collect::<Vec<_>>()
        .into_iter()
}

impl Rates {
    /// The unit is the one that the header's cell in `column`, the titles and the `remarks` name, or else the `given` one.
    pub fn new(sheet: &Sheet, column: usize, remarks: &[Row], notation: Notation, given: Option<Rate>) -> Self {
        let heading = sheet.header().map(|row| (row, column));
        let texts = sheet.titles().chain(remarks).flat_map(|row| (0..row.width()).map(move |column| (row, column)));
        let cells = heading.into_iter().chain(texts);
        let named: Vec<(Rate, &Row, usize)> =
            cells.flat_map(|(row, column)| units_in(row.cell(column)).map(move |unit| (unit, row, column))).collect();
        let in_heading = heading.and_then(|(row, column)| units_in(row.cell(column)).next());
        let given = given.filter(|_| in_heading.is_none());
        let first = given.or(named.first().map(|&(unit, ..)| unit));
        let unit = match first.zip(named.iter().find(|&&(unit, ..)| Some(unit) != first)) {
            None => Ok(first),
            Some((first, &(other, row, column))) => {
                let problem = Error::new(format!("a rate of 1 could mean {first} or {other}"))
                    .cure("name one unit in the header, as in `rate (Mbps)`, or in a matrix's top left cell");
                Err(row.blame(sheet.source, column, problem))
            }
        };
        Self { notation, unit, in_heading }
    }

    /// `beside` is the row's entry in a column of units.
    pub fn read(&self, sheet: &Sheet, row: &Row, column: usize, beside: &str) -> Result<Rate> {
        let blame = |error| row.blame(sheet.source, column, error);
        let (number, own_unit) = self.number(row.cell(column), beside).map_err(blame)?;
        let unit = match own_unit {
            _ if number == 0.0 => Rate::default(),
            Some(unit) => unit,
            None => self.unit.clone()?.ok_or_else(|| {
                let problem = Error::new(format!("the rate `{}` has no unit", shorten(row.cell(column))));
                blame(problem.cure("put the unit in each cell, or in the header, as in `rate (Mbps)`"))
            })?,
        };
        Ok(Rate::from_bps(number * unit.bps()))
    }

    /// The packets a second, if the cell's own unit, or else the `stated` one, counts packets.
    pub fn in_packets(&self, sheet: &Sheet, row: &Row, column: usize, stated: Option<&str>) -> Result<Option<f64>> {
        if stated.is_none() && row.cell(column).ends_with(|last: char| last.is_ascii_digit()) {
            return Ok(None);
        }
        let (number, after) =
            self.notation.read(row.cell(column)).map_err(|error| row.blame(sheet.source, column, error))?;
        let unit = Some(after).filter(|unit| !unit.is_empty()).or(stated);
        Ok(unit.and_then(crate::units::packet_rate_factor).map(|factor| number * factor))
    }

    fn number(&self, cell: &str, beside: &str) -> Result<(f64, Option<Rate>)> {
        let (number, after) = self.notation.read(cell)?;
        ensure!(number >= 0.0, "the rate `{}` is negative", shorten(cell); "give a positive rate");
        let unit = |text: &str| (!text.is_empty()).then(|| Rate::unit(text)).transpose();
        let (after, beside) = (unit(after)?, unit(beside)?);
        let other = after.or(self.in_heading);
        ensure!(other.zip(beside).is_none_or(|(other, beside)| other == beside), "this rate has two units"; "keep one");
        Ok((number, after.or(beside)))
    }
}
