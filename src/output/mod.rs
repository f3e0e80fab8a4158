//! Results as tables, CSV, plots and pages.

pub(crate) mod comparison;
mod estimate;
pub(crate) mod evaluation;
pub(crate) mod file;
mod forecast;
mod headroom;
mod planning;
pub(crate) mod plot;
mod plots;
pub(crate) mod report;
pub(crate) mod table;
mod traffic;
mod verdicts;
pub(crate) mod what_if;

use self::table::Table;

/// A result that a command prints. Its JSON is its serialization.
pub(crate) trait Printable: serde::Serialize {
    /// For people: lists are cut to `rows`.
    fn screen(&self, rows: usize) -> String;

    /// For spreadsheets: whole, and in base units.
    fn sheet(&self) -> Table<'_>;

    fn warnings(&self) -> Vec<String>;
}
