//! The columns that tell a row's period.

use foldhash::HashMap;

use super::columns::candidates;
use super::{Row, Sheet, unguarded};

/// In the order in which their cells make up a period's name.
const TIME_HEADINGS: [&str; 14] = [
    "year",
    "month",
    "week",
    "date",
    "day",
    "weekday",
    "datetime",
    "timestamp",
    "time",
    "hour",
    "busy hour",
    "hour of day",
    "interval",
    "slot",
];

pub(crate) struct PeriodColumns(Vec<usize>);

impl PeriodColumns {
    /// A column `period` always counts. One of times counts if rows that agree in the `identity` columns differ in it:
    /// otherwise it only says when each was measured.
    pub fn find(sheet: &Sheet, identity: &[usize]) -> Self {
        let Some(header) = sheet.header() else { return Self(Vec::new()) };
        let stated = candidates(header, &["period"]);
        let mut times: Vec<(usize, bool)> = TIME_HEADINGS
            .iter()
            .flat_map(|&heading| candidates(header, &[heading]))
            .map(|column| (column, false))
            .collect();
        let mut first_rows: HashMap<Vec<String>, Row> = HashMap::default();
        let mut rows = sheet.body();
        while times.iter().any(|&(_, varies)| !varies)
            && let Some(row) = rows.next()
        {
            let key: Vec<String> =
                identity.iter().chain(&stated).map(|&column| row.cell(column).to_lowercase()).collect();
            match first_rows.get(&key) {
                Some(first) => {
                    times.iter_mut().for_each(|(column, varies)| *varies |= first.cell(*column) != row.cell(*column))
                }
                None => _ = first_rows.insert(key, row),
            }
        }
        Self(
            stated
                .into_iter()
                .chain(times.into_iter().filter(|&(_, varies)| varies).map(|(column, _)| column))
                .collect(),
        )
    }

    pub fn contains(&self, column: usize) -> bool {
        self.0.contains(&column)
    }

    /// None if the row names no period.
    pub fn of(&self, row: &Row) -> Option<String> {
        let cells = self.0.iter().map(|&column| unguarded(row.cell(column))).filter(|cell| !cell.is_empty());
        cells.map(String::from).reduce(|name, cell| name + " " + &cell)
    }
}
