//! pyNTM's model files: titled tables of interfaces, nodes, demands and LSPs, without units.
//!
//! As in pyNTM, columns go by position, and the first of two rows with the same key counts.

use std::collections::HashSet;

use super::raw::{Amount, Demand, Edge, Node, Notes, Raw, Way};
use crate::error::{Error, Result, ensure};
use crate::input::Source;
use crate::input::sheet::{Notation, Row, SEPARATORS, Sheet};

const INTERFACES: &[&str] = &["node_object_name", "remote_node_object_name", "name", "cost", "capacity", "circuit_id"];
const NODES: &[&str] = &["name", "lon", "lat"];
const DEMANDS: &[&str] = &["source", "dest", "traffic", "name"];

pub(super) fn recognizes(text: &str) -> bool {
    text.lines().take(30).any(|line| line.to_ascii_uppercase().contains("INTERFACES_TABLE"))
}

pub(super) fn read(source: &Source) -> Result<Raw> {
    let lines = source.text.lines().skip_while(|line| !recognizes(line)).skip(1);
    let header = lines
        .filter(|line| !line.starts_with('#'))
        .find(|line| line.contains(char::is_alphanumeric))
        .unwrap_or_default();
    let separator = SEPARATORS.into_iter().find(|&separator| header.contains(char::from(separator))).unwrap_or(b' ');
    let sheet = Sheet::new(source, separator, 0)?;
    let (mut raw, notation) = (Raw::default(), sheet.notation(1..INTERFACES.len() - 1));
    sheet.notes.iter().for_each(|note| raw.notes.say(note));
    let (mut table, mut columns, mut keys) = (String::new(), None, HashSet::new());
    for row in sheet.body().filter(|row| !row.cell(0).starts_with('#') && !row.cell(0).starts_with("sep=")) {
        if row.width() == 1 && row.cell(0).to_ascii_uppercase().ends_with("_TABLE") {
            (table, columns) = (row.cell(0).to_ascii_uppercase(), None);
            continue;
        }
        let expected = match table.as_str() {
            "INTERFACES_TABLE" => INTERFACES,
            "NODES_TABLE" => NODES,
            "DEMANDS_TABLE" => DEMANDS,
            "RSVP_LSP_TABLE" if columns.replace(&[][..]).is_some() => {
                raw.notes.tally("left out RSVP signalling and", "LSP", ": all demands take shortest paths");
                continue;
            }
            "RSVP_LSP_TABLE" => continue,
            "" => {
                raw.notes.tally("left out", "row", " above the first table");
                continue;
            }
            _ => {
                raw.notes.leave_out("these tables", &table);
                continue;
            }
        };
        let Some(columns) = columns else {
            columns = Some(check_header(source, &row, expected, &mut raw.notes)?);
            continue;
        };
        let cells = Cells { source, row: &row, columns, notation };
        let key: &[usize] = if expected == INTERFACES { &[0, 2] } else { &[0, 1, 3] };
        if expected != NODES && !keys.insert(key.iter().map(|&column| row.cell(column).to_owned()).collect::<Vec<_>>())
        {
            let noun = if expected == INTERFACES { "interface" } else { "demand" };
            raw.notes.tally("left out", noun, " with the routers and the name of an earlier one, as pyNTM does");
            continue;
        }
        cells.add(expected, &mut raw)?;
    }
    // The table of nodes is optional, and interfaces bring in the rest.
    let mut known: HashSet<String> = raw.nodes.iter().map(|node| node.id.clone()).collect();
    for (edge, end) in raw.edges.iter().flat_map(|edge| [(edge, &edge.from), (edge, &edge.to)]) {
        if known.insert(end.clone()) {
            raw.nodes.push(Node { id: end.clone(), place: edge.place, ..Node::default() });
        }
    }
    raw.notes.say("left out the names of interfaces");
    Ok(raw)
}

/// The columns that are read. A heading in another place than pyNTM reads it from leaves two readings.
fn check_header(
    source: &Source,
    header: &Row,
    expected: &'static [&'static str],
    notes: &mut Notes,
) -> Result<&'static [&'static str]> {
    let cure = format!("head the table with `{}`, and give the columns in that order", expected.join(" "));
    let has_circuits = header.cells().any(|heading| heading.eq_ignore_ascii_case("circuit_id"));
    let read = if expected == INTERFACES && !has_circuits { &expected[..expected.len() - 1] } else { expected };
    for (column, heading) in header.cells().enumerate() {
        let place = expected.iter().position(|known| heading.eq_ignore_ascii_case(known));
        if heading.parse::<f64>().is_ok() {
            return Err(header.blame(source, column, Error::new("this table has no header").cure(cure)));
        } else if let Some(place) = place.filter(|&place| place != column) {
            let problem = Error::new(format!("pyNTM reads `{heading}` from column {}, and not from here", place + 1));
            return Err(header.blame(source, column, problem.cure(cure)));
        } else if column >= read.len() {
            notes.leave_out("these columns", heading);
        } else if place.is_none() {
            notes.say(format!("read the column `{heading}` as `{}`, by its place, as pyNTM does", read[column]));
        }
    }
    Ok(read)
}

struct Cells<'a> {
    source: &'a Source,
    row: &'a Row,
    columns: &'a [&'a str],
    notation: Notation,
}

impl<'a> Cells<'a> {
    fn add(&self, table: &[&str], raw: &mut Raw) -> Result<()> {
        let place = self.row.start;
        if self.row.width() > self.columns.len() {
            raw.notes.tally("left out the further cells of", "row", "");
        }
        if table == INTERFACES {
            raw.edges.push(Edge {
                from: self.required(0)?.to_owned(),
                to: self.required(1)?.to_owned(),
                direction: Way::One,
                circuit: self.optional(5).map(String::from),
                metric: self.number(3, false)?,
                capacity: self.number(4, false)?.map(Amount::Bare),
                place,
                ..Edge::default()
            });
        } else if table == NODES {
            let position = self.number(1, true)?.zip(self.number(2, true)?);
            raw.nodes.push(Node { id: self.required(0)?.to_owned(), label: None, position, place });
        } else {
            let traffic = self.required(2).and(self.number(2, false))?.unwrap_or_default();
            raw.demands.push(Demand::bare(self.required(0)?, self.required(1)?, traffic, self.optional(3), place));
        }
        Ok(())
    }

    fn optional(&self, column: usize) -> Option<&'a str> {
        Some(self.row.cell(column)).filter(|cell| !cell.is_empty() && column < self.columns.len())
    }

    fn required(&self, column: usize) -> Result<&'a str> {
        let missing =
            || Error::new(format!("this row has nothing under `{}`", self.columns[column])).cure("fill it in");
        self.optional(column).ok_or_else(|| self.row.blame(self.source, 0, missing()))
    }

    fn number(&self, column: usize, may_be_negative: bool) -> Result<Option<f64>> {
        let read = |cell| {
            let (number, rest) = self.notation.read(cell)?;
            ensure!(rest.is_empty(), "`{cell}` is not a plain number"; "write digits only");
            ensure!(may_be_negative || number >= 0.0, "`{cell}` is negative"; "give 0 or more");
            Ok(number)
        };
        self.optional(column)
            .map(|cell| read(cell).map_err(|error| self.row.blame(self.source, column, error)))
            .transpose()
    }
}
