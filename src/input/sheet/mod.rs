//! Delimited text as spreadsheets save it: any common separator, stray spaces, empty rows, decimal commas.

pub(crate) mod columns;
mod notation;
mod periods;
pub(crate) mod rates;
mod routers;

pub(crate) use self::notation::Notation;
pub(crate) use self::periods::PeriodColumns;
pub(crate) use self::routers::Routers;
use super::Source;
use crate::error::{Error, Result};
use crate::text::{count, list_some, shorten, words_of};

/// How far down a header may stand, under titles and remarks.
pub(crate) const HEADER_WITHIN_ROWS: usize = 30;
pub(crate) const SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];

/// A row that is not empty, with its cells trimmed.
pub(crate) struct Row {
    cells: csv::StringRecord,
    /// Where it starts in the text.
    pub start: usize,
}

impl Row {
    /// Empty past the end of the row.
    pub fn cell(&self, column: usize) -> &str {
        trim(self.cells.get(column).unwrap_or_default())
    }

    /// Without the empty cells at the end.
    pub fn width(&self) -> usize {
        (0..self.cells.len()).rfind(|&column| !self.cell(column).is_empty()).map_or(0, |last| last + 1)
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        (0..self.width()).map(|column| self.cell(column))
    }

    /// Whether it starts with a comment sign, and not with a spreadsheet's mark for a failed formula.
    pub fn is_comment(&self) -> bool {
        let first = self.cell(0);
        let is_failure = first == "#N/A" || first == "#NV" || !first.contains(' ') && first.ends_with(['!', '?']);
        first.starts_with('#') && (self.width() == 1 || !is_failure && !first.starts_with("###"))
    }

    /// The error, placed at a cell of this row.
    pub fn blame(&self, source: &Source, column: usize, error: Error) -> Error {
        let line = source.text.get(self.start..).and_then(|rest| rest.lines().next()).unwrap_or_default();
        let skipped: usize = self.cells.iter().take(column).map(|cell| cell.len() + 1).sum();
        let offset =
            line.get(skipped..).and_then(|rest| rest.find(self.cell(column))).map_or(0, |found| skipped + found);
        source.blame_at(error, self.start + offset..self.start + offset + self.cell(column).len())
    }
}

/// Also takes off quotes that a space before them hid from the CSV reader.
fn trim(cell: &str) -> &str {
    let is_plain = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_alphanumeric);
    if is_plain(cell.as_bytes().first()) && is_plain(cell.as_bytes().last()) {
        return cell;
    }
    let is_padding = |c: char| c.is_whitespace() || c == '\u{200b}' || c == '\u{feff}';
    let trimmed = cell.trim_matches(is_padding);
    let unquoted = trimmed.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    unquoted.filter(|_| cell.starts_with(is_padding)).unwrap_or(trimmed)
}

/// Without the apostrophe that keeps a spreadsheet from running text as a formula.
pub(crate) fn unguarded(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|rest| rest.starts_with(['=', '+', '-', '@'])).unwrap_or(cell)
}

/// For finding a header. [`Sheet`] gives the rows under it.
pub(crate) fn rows(text: &str, separator: u8) -> impl Iterator<Item = Row> {
    let reader =
        csv::ReaderBuilder::new().delimiter(separator).has_headers(false).flexible(true).from_reader(text.as_bytes());
    // Reading valid UTF-8 from memory, with rows of any length, cannot fail.
    let rows = reader.into_records().map_while(std::result::Result::ok).map(move |cells| {
        let start = cells.position().map_or(0, |position| position.byte() as usize);
        let blank_lines = text.as_bytes()[start..].iter().take_while(|&&byte| byte == b'\n').count();
        // A run of spaces separates once.
        let cells = if separator == b' ' { cells.iter().filter(|cell| !cell.is_empty()).collect() } else { cells };
        Row { cells, start: start + blank_lines }
    });
    rows.filter(|row| row.width() > 0)
}

/// A file whose quotes have been checked, and whose header has been found.
pub(crate) struct Sheet<'a> {
    pub source: &'a Source,
    pub separator: u8,
    /// The rows before the body, of which the last is the header.
    pub top: Vec<Row>,
    width: usize,
    /// What was left out.
    pub notes: Vec<String>,
}

impl<'a> Sheet<'a> {
    pub fn new(source: &'a Source, separator: u8, top_rows: usize) -> Result<Self> {
        let top: Vec<Row> = rows(&source.text, separator).take(top_rows).collect();
        let width = top.last().map_or(usize::MAX, Row::width);
        let mut sheet = Self { source, separator, width, notes: check_quotes(source, separator)?, top };
        let titles: Vec<String> =
            sheet.titles().map(|row| format!("`{}`", shorten(&row.cells().collect::<Vec<_>>().join(" ")))).collect();
        if !titles.is_empty() {
            sheet.notes.push(format!(
                "read no data from {} above the header: {}",
                count(titles.len(), "row"),
                list_some(&titles, 2)
            ));
        }
        Ok(sheet)
    }

    /// The sheet under the first header that any separator shows. `is_header` gets a row, with those after it.
    pub fn find(source: &'a Source, is_header: impl Fn(&[Row]) -> bool) -> Option<Result<Self>> {
        SEPARATORS.into_iter().find_map(|separator| {
            let top: Vec<Row> = rows(&source.text, separator).take(HEADER_WITHIN_ROWS).collect();
            (0..top.len()).find(|&index| is_header(&top[index..])).map(|index| Self::new(source, separator, index + 1))
        })
    }

    /// The `problem` of a file without a header, unless a quote is what hides it.
    pub fn not_found(source: &Source, problem: Error) -> Error {
        let unclosed = SEPARATORS.into_iter().find_map(|separator| check_quotes(source, separator).err());
        unclosed.unwrap_or_else(|| source.blame_at(problem, 0..usize::MAX))
    }

    /// The one of these columns, if there is any.
    pub fn only(&self, columns: Vec<usize>, what: &str) -> Result<Option<usize>> {
        match (&columns[..], self.header()) {
            (&[_, second, ..], Some(header)) => {
                let problem = Error::new(format!("this is a second column of {what}")).cure("rename or remove one");
                Err(header.blame(self.source, second, problem))
            }
            _ => Ok(columns.first().copied()),
        }
    }

    /// Refuses a row that is empty in one of these columns.
    pub fn check_filled(&self, row: &Row, columns: &[usize]) -> Result<()> {
        let Some(&empty) = columns.iter().find(|&&column| row.cell(column).is_empty()) else { return Ok(()) };
        let heading = self.header().map_or("", |header| header.cell(empty));
        let problem = Error::new(format!("this row has nothing under `{heading}`"));
        Err(row.blame(self.source, 0, problem.cure("fill the cell in, or remove the row")))
    }

    /// The notes, each with the file's name.
    pub fn into_notes(self) -> Vec<String> {
        let file = self.source.path.as_ref().map(|path| format!("{}: ", path.display())).unwrap_or_default();
        self.notes.into_iter().map(|note| format!("{file}{note}")).collect()
    }

    pub fn header(&self) -> Option<&Row> {
        self.top.last()
    }

    pub fn titles(&self) -> impl Iterator<Item = &Row> {
        // Excel's `sep=` line is no content.
        self.top[..self.top.len().saturating_sub(1)].iter().filter(|row| !row.cell(0).starts_with("sep="))
    }

    pub fn body(&self) -> impl Iterator<Item = Row> + use<'a> {
        rows(&self.source.text, self.separator).skip(self.top.len())
    }

    /// The decimal mark that the cells of these columns show.
    pub fn notation(&self, columns: impl Iterator<Item = usize> + Clone) -> Notation {
        let mut notation = Notation::for_separator(self.separator);
        self.body().for_each(|row| {
            columns
                .clone()
                .take_while(|&column| column < row.cells.len())
                .for_each(|column| notation.observe(row.cell(column)))
        });
        notation
    }

    pub fn note_unused_columns(&mut self, is_used: impl Fn(usize) -> bool) {
        let name = |(column, heading): (usize, &str)| match heading {
            "" => format!("number {}", column + 1),
            _ => format!("`{}`", shorten(heading)),
        };
        let headings = self.header().into_iter().flat_map(|header| header.cells().enumerate());
        let unused = list_some(headings.filter(|&(column, _)| !is_used(column)).map(name), 50);
        self.notes.extend((!unused.is_empty()).then(|| format!("ignored the columns {unused}")));
    }

    /// Refuses a row with cells under no heading.
    pub fn check_width(&self, row: &Row) -> Result<()> {
        let width = self.width;
        if row.width() <= width {
            return Ok(());
        }
        let cure = match self.separator {
            b',' => {
                "head every column; a comma in a number such as 1,500 is ambiguous and splits its cell, so use a decimal point"
            }
            _ => "head every column",
        };
        let problem = Error::new(format!("this row has {} cells, and the header {width}", row.width()));
        Err(row.blame(self.source, width, problem.cure(cure)))
    }
}

/// A quote that opens a cell and is never closed would swallow the rows after it. Gives a note where one that is closed
/// may have.
pub(crate) fn check_quotes(source: &Source, separator: u8) -> Result<Vec<String>> {
    let (text, separator) = (&source.text, char::from(separator));
    let (mut next, mut suspects) = (0, Vec::new());
    while let Some(open) = text[next..].find('"').map(|found| next + found) {
        next = open + 1;
        if open > 0 && !text[..open].ends_with([separator, '\n']) {
            continue;
        }
        // Two quotes in a row stand for one.
        let close = loop {
            match text[next..].find('"').map(|found| next + found) {
                Some(quote) if text[quote + 1..].starts_with('"') => next = quote + 2,
                other => break other,
            }
        };
        let later_lines = close.and_then(|close| text[open..close].split_once('\n')).map(|(_, later)| later);
        let ends_cell = |&close: &usize| {
            let after = text[close + 1..].trim_start_matches(|c| c == ' ' && c != separator);
            after.is_empty() || after.starts_with([separator, '\n'])
        };
        let Some(close) = close.filter(|close| later_lines.is_none() || ends_cell(close)) else {
            let problem = Error::new("this quote is never closed, and would swallow the rows after it");
            return Err(source.blame_at(problem.cure("close it at the end of its cell, or remove it"), open..open + 1));
        };
        suspects.extend(later_lines.filter(|later| later.contains(separator)).map(|_| open));
        next = close + 1;
    }
    let note = |&first: &usize| {
        let line = text[..first].matches('\n').count() + 1;
        format!("read several lines as one in {} in quotes, first at line {line}", count(suspects.len(), "cell"))
    };
    Ok(suspects.first().map(note).into_iter().collect())
}

/// Whether this heads a column of units.
pub(crate) fn heads_units(heading: &str) -> bool {
    words_of(heading).iter().any(|word| ["unit", "units", "uom"].iter().any(|known| word.eq_ignore_ascii_case(known)))
        && !heading.contains(['(', '['])
}

/// Splits a heading such as "Rate (Mbps)" into its label, in lower case, and what stands in brackets.
pub(crate) fn label_and_unit(heading: &str) -> (String, Option<&str>) {
    let (label, unit) = match heading.split_once(['(', '[']) {
        Some((label, rest)) => (label, rest.split([')', ']']).next().map(str::trim)),
        None => (heading, None),
    };
    (label.trim().trim_start_matches('#').trim().to_lowercase().replace(['_', '-'], " "), unit)
}

/// Whether a cell holds what spreadsheets and monitoring systems write for a value that they lack.
pub(crate) fn is_missing(cell: &str) -> bool {
    ["", "-", "–", "n/a", "#n/a", "na", "nan", "null", "none"].iter().any(|word| word.eq_ignore_ascii_case(cell))
}
