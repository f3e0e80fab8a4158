//! Reads packet times and sizes from delimited text.

use super::FitOptions;
use crate::error::{Error, Result, ensure};
use crate::input::Source;
use crate::input::sheet::{self, HEADER_WITHIN_ROWS, Row, SEPARATORS, Sheet, heads_units, label_and_unit};
use crate::text::{count, list_some, words_of};
use crate::{Size, Time, limits};

/// What is needed to find and read one of the two columns.
struct Quantity {
    noun: &'static str,
    /// Words of a heading that may be this column, and words that make it something else.
    words: &'static [&'static str],
    other_words: &'static [&'static str],
    /// Base units in one of the named unit.
    unit: fn(&str) -> Result<f64>,
    is_in_range: fn(f64) -> bool,
    assumed: (f64, &'static str),
}

const TIME: Quantity = Quantity {
    noun: "time",
    words: &["time", "timestamp", "t", "ts", "arrival", "epoch", "delta", "gap", "iat", "interarrival"],
    other_words: &["live", "rtt", "trip", "response", "service", "duration"],
    unit: |unit| format!("1 {unit}").parse().map(Time::seconds),
    is_in_range: |seconds| seconds.abs() < 1e15,
    assumed: (1.0, "the times name no unit, and were taken as seconds; head them `time (s)`"),
};
const SIZE: Quantity = Quantity {
    noun: "size",
    words: &["size", "length", "len", "bytes", "bits"],
    other_words: &["window", "win", "header", "hdr", "buffer", "queue", "cumulative", "flight", "cap", "captured"],
    unit: |unit| format!("1 {unit}").parse().map(Size::bits),
    is_in_range: |bits| limits::PACKET_BITS.contains(&bits),
    assumed: (8.0, "the sizes name no unit, and were taken as bytes; head them `size (B)`"),
};
/// Words for the time since the packet before.
const GAP_WORDS: &[&str] = &["delta", "gap", "iat", "interarrival", "inter", "diff", "previous"];

fn has_any(heading: &str, words: &[&str]) -> bool {
    let label = heading.split(['(', '[']).next().unwrap_or_default();
    words_of(label).iter().any(|word| words.iter().any(|known| word.eq_ignore_ascii_case(known)))
}

pub(super) struct Trace {
    /// Seconds and bits.
    pub packets: Vec<(f64, f64)>,
    /// The headings or numbers of the columns of times and sizes.
    pub columns: [String; 2],
    pub warnings: Vec<String>,
}

impl Quantity {
    /// The columns that could be this one. `chosen` is a heading, or a number from 1.
    fn candidates(&self, header: &Row, chosen: Option<&str>) -> Vec<usize> {
        let is_it = |&(column, heading): &(usize, &str)| match chosen {
            Some(chosen) => {
                heading.eq_ignore_ascii_case(chosen) && !is_number(heading) || chosen.parse() == Ok(column + 1)
            }
            None => has_any(heading, self.words) && !has_any(heading, self.other_words) && !heads_units(heading),
        };
        header.cells().enumerate().filter(is_it).map(|(column, _)| column).collect()
    }

    /// The values of the one column that this can be, and its place. Columns that agree count as one.
    fn read(&self, sheet: &mut Sheet, mut columns: Vec<usize>, unit: Option<f64>) -> Result<(Vec<f64>, usize)> {
        let heading = |column: usize| sheet.header().map_or("", |header| header.cell(column));
        let first_row = sheet.body().find(|row| !is_remark(row));
        let is_text = |&column: &usize| {
            first_row.as_ref().is_some_and(|row| !is_number(row.cell(column)) || row.cell(column).contains(':'))
        };
        let worst = |column: &usize| (is_text(column), has_any(heading(*column), GAP_WORDS));
        let best = columns.iter().map(worst).min();
        columns.retain(|column| Some(worst(column)) == best);
        let (values, note) = self.values(sheet, columns[0], unit)?;
        for &other in &columns[1..] {
            if !self.values(sheet, other, unit).is_ok_and(|(others, _)| self.agree(&values, &others)) {
                let names = list_some(columns.iter().map(|&column| format!("`{}`", heading(column))), 8);
                let problem = Error::new(format!("each of {names} could be the packets' {}", self.noun))
                    .cure(format!("choose one with --{}-column", self.noun));
                return Err(sheet.top[sheet.top.len() - 1].blame(sheet.source, other, problem));
            }
        }
        sheet.notes.extend(note);
        Ok((values, columns[0]))
    }

    /// Times may differ by a constant, to within a microsecond's rounding in each.
    fn agree(&self, ours: &[f64], theirs: &[f64]) -> bool {
        let offset = ours.first().zip(theirs.first()).filter(|_| self.noun == TIME.noun).map_or(0.0, |(a, b)| a - b);
        ours.iter().zip(theirs).all(|(a, b)| (a - b - offset).abs() < 4e-6)
    }

    /// The one unit that the heading, the titles and the remarks name, as in "Times in ms".
    fn stated_unit(&self, sheet: &Sheet, column: usize) -> Result<Option<f64>> {
        let Some(header) = sheet.header() else { return self.unit_in_texts(sheet, None) };
        let heading = header.cell(column);
        let last_word =
            words_of(heading).pop().map(|word| if word.len() > 1 { word.to_lowercase() } else { word.into() });
        let named = label_and_unit(heading).1.or(last_word.as_deref().filter(|word| (self.unit)(word).is_ok()));
        let named = named.map(self.unit).transpose().map_err(|error| header.blame(sheet.source, column, error))?;
        self.unit_in_texts(sheet, named)
    }

    fn unit_in_texts(&self, sheet: &Sheet, mut found: Option<f64>) -> Result<Option<f64>> {
        let remarks: Vec<Row> = sheet.body().filter(is_remark).collect();
        for row in sheet.titles().chain(&remarks) {
            let text = row.cells().collect::<Vec<_>>().join(" ");
            let is_lead =
                |word: &str| has_any(word.trim_end_matches('s'), self.words) || has_any(word, &["in", "unit", "units"]);
            let words = words_of(&text);
            for unit in words.windows(2).filter(|pair| is_lead(pair[0])).filter_map(|pair| (self.unit)(pair[1]).ok()) {
                if *found.get_or_insert(unit) != unit {
                    let problem = Error::new(format!("this gives the {}s a second unit", self.noun)).cure("keep one");
                    return Err(row.blame(sheet.source, 0, problem));
                }
            }
        }
        Ok(found)
    }

    /// With a note where the unit was assumed, or is not the `given` one.
    fn values(&self, sheet: &Sheet, column: usize, given: Option<f64>) -> Result<(Vec<f64>, Option<String>)> {
        let stated = self.stated_unit(sheet, column)?;
        let (unit, unit_columns) = (stated.or(given), unit_columns(sheet));
        let (notation, mut has_assumed) = (sheet.notation(column..column + 1), false);
        let noun = self.noun;
        let mut value = |row: &Row| {
            let cell = row.cell(column);
            ensure!(!cell.contains(':'), "`{cell}` is a time of day or a date"; "give the {noun}s as plain numbers, such as seconds since the start");
            let (number, own_unit) = notation.read(cell)?;
            let beside = unit_columns.iter().find_map(|&column| (self.unit)(row.cell(column)).ok());
            let own = (!own_unit.is_empty()).then(|| (self.unit)(own_unit)).transpose()?;
            ensure!(own.or(stated).zip(beside).is_none_or(|(one, other)| one == other), "this {noun} has two units"; "keep one");
            let unit = own.or(beside).or(unit);
            has_assumed |= unit.is_none();
            let value = number * unit.unwrap_or(self.assumed.0);
            ensure!((self.is_in_range)(value), "`{cell}` is out of range"; "check the number, and give its unit in the heading or with --{noun}-unit");
            Ok(value)
        };
        let rows = sheet.body().filter(|row| !is_remark(row));
        let values = rows.map(|row| {
            sheet.check_width(&row)?;
            value(&row).map_err(|error| row.blame(sheet.source, column, error))
        });
        let values = values.collect::<Result<_>>()?;
        let overruled = stated.zip(given).filter(|(stated, given)| stated != given);
        let overruled = overruled.map(|_| format!("took the file's own unit for the {noun}s, and not --{noun}-unit"));
        Ok((values, overruled.or(has_assumed.then(|| self.assumed.1.to_owned()))))
    }
}

fn unit_columns(sheet: &Sheet) -> Vec<usize> {
    let headings = sheet.header().into_iter().flat_map(|header| header.cells().enumerate());
    headings.filter(|(_, heading)| heads_units(heading)).map(|(column, _)| column).collect()
}

fn is_number(cell: &str) -> bool {
    cell.starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c))
}

fn is_remark(row: &Row) -> bool {
    row.is_comment() || row.width() == 1 && row.cell(0).contains(' ') && row.cell(0).starts_with(char::is_alphabetic)
}

/// The sheet, with the candidates for times and for sizes.
fn open<'a>(source: &'a Source, options: &FitOptions) -> Result<(Sheet<'a>, [Vec<usize>; 2])> {
    let chosen = [options.time_column.as_deref(), options.size_column.as_deref()];
    let candidates = |row: &Row| [TIME.candidates(row, chosen[0]), SIZE.candidates(row, chosen[1])];
    let separators = || [b';', b'\t'].into_iter().chain(SEPARATORS).chain([b' ']);
    let is_data = |row: &Row| row.width() >= 2 && row.cells().filter(|cell| is_number(cell)).count() >= 2;
    for separator in separators() {
        let is_header = |row: &Row| matches!(candidates(row), [times, sizes] if !times.is_empty() && !sizes.is_empty() && times != sizes);
        let mut top =
            sheet::rows(&source.text, separator).take(HEADER_WITHIN_ROWS).take_while(|row| !is_data(row)).enumerate();
        if let Some((index, header)) = top.find(|(_, row)| is_header(row)) {
            return Ok((Sheet::new(source, separator, index + 1)?, candidates(&header)));
        }
    }
    let first_row = |separator| sheet::rows(&source.text, separator).find(|row| !is_remark(row)).filter(is_data);
    let columns =
        separators().find_map(|separator| Some((separator, first_row(separator)?))).and_then(|(separator, row)| {
            let columns = if chosen == [None; 2] && row.width() == 2 { [vec![0], vec![1]] } else { candidates(&row) };
            columns.iter().all(|candidates| !candidates.is_empty()).then_some((separator, columns))
        });
    let (separator, columns) = columns.ok_or_else(|| {
        let problem = match chosen {
            [None, None] => Error::new("the columns of times and sizes cannot be told")
                .cure("head them `time (s)` and `size (B)`, or choose them with --time-column and --size-column"),
            _ => Error::new(format!(
                "no header has both the times and the sizes, with `{}` chosen",
                chosen.into_iter().flatten().collect::<Vec<_>>().join("` and `")
            ))
            .cure("give --time-column and --size-column each a heading as the file has it, or a number from 1"),
        };
        source.blame_at(problem, 0..usize::MAX)
    })?;
    Ok((Sheet::new(source, separator, 0)?, columns))
}

/// Two columns without a header are time and size.
pub(super) fn trace(source: &Source, options: &FitOptions) -> Result<Trace> {
    let (mut sheet, [times, sizes]) = open(source, options)?;
    let (mut times, time_column) = TIME.read(&mut sheet, times, options.time_unit.map(Time::seconds))?;
    let (sizes, size_column) = SIZE.read(&mut sheet, sizes, options.size_unit.map(Size::bits))?;
    let name = |column: usize| {
        sheet.header().map_or(format!("column {}", column + 1), |header| header.cell(column).to_owned())
    };
    let columns = [name(time_column), name(size_column)];
    if has_any(&columns[0], GAP_WORDS) {
        (1..times.len()).for_each(|index| times[index] += times[index - 1]);
        sheet.notes.push(format!("took `{}` as the time since the packet before", columns[0]));
    }
    // Gaps or sizes go down about every other step. Merged or reversed captures seldom or always do.
    let falls = times.windows(2).filter(|pair| pair[1] < pair[0]).count() as f64 / times.len() as f64;
    if (0.15..0.85).contains(&falls) && options.time_column.is_none() {
        let problem =
            Error::new(format!("the times in `{}` go up and down: they may be gaps, or no times", columns[0]))
                .cure("head gaps `gap (s)`; if they are times in no order, confirm that with --time-column");
        return Err(source.blame_at(problem, 0..usize::MAX));
    }
    let remarks = sheet.body().filter(is_remark).count();
    sheet.notes.extend((remarks > 0).then(|| format!("left out {} of remarks", count(remarks, "row"))));
    let used = [vec![time_column, size_column], unit_columns(&sheet)].concat();
    sheet.note_unused_columns(|column| used.contains(&column));
    Ok(Trace { packets: times.into_iter().zip(sizes).collect(), columns, warnings: sheet.notes })
}
