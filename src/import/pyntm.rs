//! pyNTM's model files: titled tables of interfaces, nodes, demands and LSPs, without units.

use std::collections::HashSet;

use super::raw::{Amount, Demand, Edge, Node, Raw};
use crate::error::{Error, Result, ensure};
use crate::input::Source;
use crate::input::sheet::{self, Notation, Row, SEPARATORS};
use crate::text::count;

pub(super) fn recognizes(text: &str) -> bool {
    text.lines().take(30).any(|line| line.to_ascii_uppercase().contains("INTERFACES_TABLE"))
}

pub(super) fn read(source: &Source) -> Result<Raw> {
    let header = source.text.lines().find(|line| line.to_ascii_lowercase().contains("remote_node")).unwrap_or_default();
    let separator = SEPARATORS.into_iter().find(|&separator| header.contains(char::from(separator))).unwrap_or(b' ');
    let mut notation = Notation::for_separator(separator);
    sheet::rows(&source.text, separator).for_each(|row| row.cells().for_each(|cell| notation.observe(cell)));
    let (mut raw, mut lsps) = (Raw::default(), 0);
    let (mut table, mut headings) = (String::new(), None::<Vec<String>>);
    for row in sheet::rows(&source.text, separator).filter(|row| !row.cell(0).starts_with('#')) {
        // Runs of spaces separate once.
        let columns: Vec<usize> =
            (0..row.width()).filter(|&column| separator != b' ' || !row.cell(column).is_empty()).collect();
        if let [only] = columns[..]
            && row.cell(only).to_ascii_uppercase().ends_with("_TABLE")
        {
            (table, headings) = (row.cell(only).to_ascii_uppercase(), None);
            continue;
        }
        let Some(headings) = &headings else {
            headings = Some(columns.iter().map(|&column| row.cell(column).to_lowercase()).collect());
            continue;
        };
        let cells = Cells { source, row: &row, columns: &columns, headings, notation };
        match table.as_str() {
            "INTERFACES_TABLE" => raw.edges.push(Edge {
                from: cells.required("node_object_name")?.to_owned(),
                to: cells.required("remote_node_object_name")?.to_owned(),
                is_directed: true,
                capacity: cells.amount("capacity")?.map(Amount::Bare),
                metric: cells.amount("cost")?,
                place: row.start,
                ..Edge::default()
            }),
            "NODES_TABLE" => {
                let position = cells.number("lon")?.zip(cells.number("lat")?);
                raw.nodes.push(Node {
                    id: cells.required("name")?.to_owned(),
                    label: None,
                    position,
                    place: row.start,
                });
            }
            "DEMANDS_TABLE" => {
                let (traffic, name) =
                    (cells.required("traffic").and(cells.amount("traffic"))?, cells.find("name").map(|(_, name)| name));
                raw.demands.push(Demand::bare(
                    cells.required("source")?,
                    cells.required("dest")?,
                    traffic.unwrap_or_default(),
                    name,
                    row.start,
                ));
            }
            "RSVP_LSP_TABLE" => lsps += 1,
            _ => {}
        }
    }
    // The table of nodes is optional, and interfaces bring in the rest.
    let mut known: HashSet<String> = raw.nodes.iter().map(|node| node.id.clone()).collect();
    for (edge, end) in raw.edges.iter().flat_map(|edge| [(edge, &edge.from), (edge, &edge.to)]) {
        if known.insert(end.clone()) {
            raw.nodes.push(Node { id: end.clone(), place: edge.place, ..Node::default() });
        }
    }
    let lsps = if lsps > 0 { format!(" ({})", count(lsps, "LSP")) } else { String::new() };
    raw.notes.push(format!(
        "left out interface names, IGP shortcuts and RSVP signalling{lsps}: all demands take shortest paths"
    ));
    Ok(raw)
}

struct Cells<'a> {
    source: &'a Source,
    row: &'a Row,
    columns: &'a [usize],
    headings: &'a [String],
    notation: Notation,
}

impl<'a> Cells<'a> {
    fn find(&self, heading: &str) -> Option<(usize, &'a str)> {
        let column = *self.columns.get(self.headings.iter().position(|known| known == heading)?)?;
        Some((column, self.row.cell(column))).filter(|(_, cell)| !cell.is_empty())
    }

    fn required(&self, heading: &str) -> Result<&'a str> {
        let missing = || {
            Error::new(format!("this row has nothing under `{heading}`"))
                .cure("fill it in, and check the table's header")
        };
        self.find(heading).map(|(_, cell)| cell).ok_or_else(|| self.row.blame(self.source, 0, missing()))
    }

    fn checked(&self, heading: &str, may_be_negative: bool) -> Result<Option<f64>> {
        let read = |cell| {
            let (number, rest) = self.notation.read(cell)?;
            ensure!(rest.is_empty(), "`{cell}` is not a plain number"; "write digits only");
            ensure!(may_be_negative || number >= 0.0, "`{cell}` is negative"; "give 0 or more");
            Ok(number)
        };
        self.find(heading)
            .map(|(column, cell)| read(cell).map_err(|error| self.row.blame(self.source, column, error)))
            .transpose()
    }

    fn number(&self, heading: &str) -> Result<Option<f64>> {
        self.checked(heading, true)
    }

    fn amount(&self, heading: &str) -> Result<Option<f64>> {
        self.checked(heading, false)
    }
}
