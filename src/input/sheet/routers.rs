//! Routers as spreadsheets name them.

use foldhash::{HashMap, HashSet};

use super::Row;
use crate::Error;

/// The names that a sheet may use for routers.
pub(crate) struct Routers<'a> {
    exact: HashSet<&'a str>,
    /// By the name in lower case; none where two routers differ only in case.
    folded: HashMap<String, Option<&'a str>>,
}

impl<'a> FromIterator<&'a str> for Routers<'a> {
    fn from_iter<Names: IntoIterator<Item = &'a str>>(names: Names) -> Self {
        let (exact, mut folded) = (HashSet::from_iter(names), HashMap::default());
        for &name in &exact {
            folded.entry(name.to_lowercase()).and_modify(|only| *only = None).or_insert(Some(name));
        }
        Self { exact, folded }
    }
}

impl<'a> Routers<'a> {
    pub fn find(&self, name: &str) -> Option<&'a str> {
        let exact = |name: &str| self.exact.get(name).copied();
        exact(name).or_else(|| exact(super::unguarded(name))).or_else(|| *self.folded.get(&name.to_lowercase())?)
    }

    pub fn unknown(&self, name: &str) -> Error {
        Error::unknown("router", name, self.exact.iter().copied())
    }

    /// Whether this heads a spreadsheet's sums, and not a router's traffic.
    pub fn is_total(&self, heading: &str) -> bool {
        const WORDS: [&str; 10] =
            ["total", "totals", "totale", "totaal", "sum", "sums", "summe", "somme", "gesamt", "gesamtergebnis"];
        let is_word = |word: &str| WORDS.iter().any(|known| word.eq_ignore_ascii_case(known)) || word == "Σ";
        let is_sum = heading.eq_ignore_ascii_case("all") || heading.split([' ', '_', ':', '(', ')']).any(is_word);
        is_sum && self.find(heading).is_none()
    }

    /// Whether this row is a line of text, such as a footer.
    pub fn is_remark(&self, row: &Row) -> bool {
        row.width() == 1 && self.find(row.cell(0)).is_none()
    }
}
