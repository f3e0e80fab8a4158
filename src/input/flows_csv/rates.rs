//! A sheet's rates, and the unit of those whose cell names none.

use crate::Rate;
use crate::error::{Error, Result, ensure};
use crate::input::sheet::{Notation, Row, Sheet};
use crate::text::shorten;

pub(super) struct Rates {
    notation: Notation,
    /// An error matters only once a cell needs the unit.
    unit: Result<Option<Rate>>,
}

/// The units that a text names. "10 Gbps ring" names a rate, and no unit.
pub(super) fn units_in(text: &str) -> impl Iterator<Item = Rate> {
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
    /// The unit is that of the header's cell in `column`, or else that of the titles or the `given` one.
    pub fn new(sheet: &Sheet, column: usize, notation: Notation, given: Option<Rate>) -> Self {
        let in_cell = |row: &'_ Row, column: usize| units_in(row.cell(column)).collect::<Vec<_>>();
        let mut named: Vec<(Rate, &Row, usize)> = sheet
            .header()
            .into_iter()
            .flat_map(|row| in_cell(row, column).into_iter().map(move |unit| (unit, row, column)))
            .collect();
        let given = given.filter(|_| named.is_empty());
        if named.is_empty() {
            for (row, column) in sheet.titles().flat_map(|row| (0..row.width()).map(move |column| (row, column))) {
                named.extend(in_cell(row, column).into_iter().map(|unit| (unit, row, column)));
            }
        }
        let first = given.or(named.first().map(|&(unit, ..)| unit));
        let unit = match first.zip(named.iter().find(|&&(unit, ..)| Some(unit) != first)) {
            None => Ok(first),
            Some((first, &(other, row, column))) => {
                let problem = Error::new(format!("a rate of 1 could mean {first} or {other}"))
                    .cure("name one unit in the header, as in `rate (Mbps)`, or in a matrix's top left cell");
                Err(row.blame(sheet.source, column, problem))
            }
        };
        Self { notation, unit }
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

    fn number(&self, cell: &str, beside: &str) -> Result<(f64, Option<Rate>)> {
        let (number, after) = self.notation.read(cell)?;
        ensure!(number >= 0.0, "the rate `{}` is negative", shorten(cell); "give a positive rate");
        let unit = |text: &str| (!text.is_empty()).then(|| Rate::unit(text)).transpose();
        let (after, beside) = (unit(after)?, unit(beside)?);
        ensure!(after.zip(beside).is_none_or(|(after, beside)| after == beside), "this rate has two units"; "keep one");
        Ok((number, after.or(beside)))
    }
}
