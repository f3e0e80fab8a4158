//! Numbers with either decimal mark, and with or without thousands separators.

use crate::error::{Error, Result, ensure};
use crate::text::shorten;

/// Which decimal marks a sheet's numbers have shown beyond doubt.
#[derive(Clone, Copy, Default)]
pub(crate) struct Notation {
    point: bool,
    comma: bool,
    /// Semicolons between cells hint at a country where a point groups thousands.
    doubts_point: bool,
}

const GROUPING: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '’'];

/// Splits a cell after its digits, marks and exponent.
fn split_number(cell: &str) -> (&str, &str) {
    let is_followed_by_digit =
        |at: usize, c: char| cell[at + c.len_utf8()..].starts_with(|next: char| next.is_ascii_digit());
    let belongs = |&(at, c): &(usize, char)| match c {
        '0'..='9' | '.' | ',' | '+' | '-' | '_' => true,
        'e' | 'E' => at > 0 && cell[at + 1..].starts_with(|next: char| next.is_ascii_digit() || "+-".contains(next)),
        _ => GROUPING.contains(&c) && is_followed_by_digit(at, c),
    };
    cell.split_at(cell.char_indices().find(|entry| !belongs(entry)).map_or(cell.len(), |(at, _)| at))
}

/// Whether `mark` could be grouping thousands in `digits`.
fn could_group(digits: &str, mark: char) -> bool {
    let mut groups = digits.trim_start_matches('+').split(mark);
    let is_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let leads = groups
        .next()
        .is_some_and(|first| (1..=3).contains(&first.len()) && is_digits(first) && !first.starts_with('0'));
    leads && groups.all(|group| group.len() == 3 && is_digits(group))
}

/// The decimal mark of a number, if the number alone settles it.
fn own_decimal_mark(digits: &str) -> Option<char> {
    let last = digits.chars().rfind(|c| matches!(c, '.' | ','))?;
    let other = if last == '.' { ',' } else { '.' };
    match digits.matches(last).count() {
        1 if digits.contains(other) || !could_group(digits, last) => Some(last),
        1 => None,
        _ => Some(other),
    }
}

impl Notation {
    pub fn for_separator(separator: u8) -> Self {
        Self { doubts_point: separator == b';', ..Self::default() }
    }

    pub fn observe(&mut self, cell: &str) {
        match own_decimal_mark(split_number(cell).0) {
            Some('.') => self.point = true,
            Some(_) => self.comma = true,
            None => {}
        }
    }

    /// The number that starts `cell`, and the text after it.
    pub fn read<'a>(&self, cell: &'a str) -> Result<(f64, &'a str)> {
        let (digits, rest) = split_number(cell);
        // Most numbers are plain, and files hold millions.
        if self.point
            && !self.comma
            && let Ok(number @ f64::MIN..=f64::MAX) = digits.parse()
        {
            return Ok((number, rest.trim()));
        }
        let quoted = shorten(cell);
        let mark = match (own_decimal_mark(digits), self.point, self.comma) {
            (Some(mark), ..) => mark,
            (None, true, false) => '.',
            (None, false, true) => ',',
            (None, ..) => {
                let is_doubtful = digits.contains(',') || digits.contains('.') && (self.doubts_point || self.comma);
                let name = if digits.contains(',') { "comma" } else { "point" };
                ensure!(!is_doubtful, "`{quoted}` is ambiguous: its {name} may mark decimals or separate thousands";
                    "write it without a thousands separator, or with other than three decimals");
                '.'
            }
        };
        let (whole, fraction) = digits.split_once(mark).unwrap_or((digits, ""));
        let grouping = whole.chars().find(|&c| c == '.' || c == ',' || GROUPING.contains(&c));
        ensure!(grouping.is_none_or(|mark| could_group(whole, mark)), "`{quoted}` is not a number"; "write plain digits, as in 1500.5");
        let whole: String = whole.chars().filter(|&c| Some(c) != grouping).collect();
        let plain = if digits.contains(mark) { format!("{whole}.{fraction}") } else { whole };
        let number = plain.replace('_', "").parse().ok().filter(|number: &f64| number.is_finite());
        let number = number.ok_or_else(|| {
            Error::new(format!("`{quoted}` is not a finite number")).cure("write plain digits, as in 1500.5")
        })?;
        Ok((number, rest.trim()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(separator: u8, column: &[&str]) -> Result<f64> {
        let mut notation = Notation::for_separator(separator);
        column.iter().for_each(|cell| notation.observe(cell));
        notation.read(column[0]).map(|(number, _)| number)
    }

    #[test]
    fn other_cells_settle_a_doubtful_mark() {
        assert_eq!(read(b';', &["1,500", "2,5"]).unwrap(), 1.5);
        assert_eq!(read(b',', &["1,500", "2.5"]).unwrap(), 1500.0);
        assert_eq!(read(b';', &["1.500", "2,5"]).unwrap(), 1500.0);
        assert_eq!(read(b',', &["1.500"]).unwrap(), 1.5);
        assert!(read(b',', &["1,500", "7"]).unwrap_err().message().contains("ambiguous"));
        assert!(read(b';', &["1.500"]).unwrap_err().message().contains("ambiguous"));
    }

    #[test]
    fn plain_cases_need_no_help() {
        for (cell, number) in [
            ("1.234,5", 1234.5),
            ("1,234,567", 1234567.0),
            ("1 500 Mbps", 1500.0),
            ("0,125", 0.125),
            ("1,5E+03", 1500.0),
        ] {
            assert_eq!(read(b';', &[cell]).unwrap(), number, "{cell}");
        }
        for cell in ["1 2", "1.2.3", "nan", "", "1e999"] {
            assert!(read(b',', &[cell]).is_err(), "{cell}");
        }
    }
}
