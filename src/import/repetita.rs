//! REPETITA's `.graph` and `.demands` files: counted tables, with rates in kbit/s and delays in microseconds.

use super::raw::{Amount, Demand, Edge, Node, Raw, Way, amount, at, content_lines, signed};
use crate::error::{Error, Result};
use crate::input::Source;
use crate::{Rate, Time};

fn is_heading(line: &str) -> bool {
    matches!(line.split_whitespace().collect::<Vec<_>>()[..], ["NODES" | "EDGES" | "DEMANDS", _])
}

pub(super) fn recognizes(text: &str) -> bool {
    content_lines(text).next().is_some_and(is_heading)
}

pub(super) fn read(source: &Source) -> Result<Raw> {
    let kbps = Some(Rate::from_bps(1e3));
    let mut raw = Raw { capacity_unit: kbps, demand_unit: kbps, ..Raw::default() };
    let mut lines = content_lines(&source.text).peekable();
    let blame = |line: &str, error: Error| source.blame_at(error, source.span_of(line));
    while let Some(heading) = lines.next() {
        let Some((table, stated)) = heading.split_once(char::is_whitespace).filter(|_| is_heading(heading)) else {
            return Err(blame(
                heading,
                Error::new("this line starts no table").cure("start with NODES, EDGES or DEMANDS and a count"),
            ));
        };
        let columns = match table {
            "NODES" => "label x y",
            "EDGES" => "label src dest weight bw delay",
            _ => "label src dest bw",
        };
        let is_header =
            |line: &&str| line.split_whitespace().next().is_some_and(|word| word.eq_ignore_ascii_case("label"));
        let is_misplaced = |(place, word): (usize, &str)| {
            columns.split(' ').position(|known| known == word).is_some_and(|known| known != place)
        };
        if let Some(header) =
            lines.next_if(is_header).filter(|line| line.split_whitespace().enumerate().any(is_misplaced))
        {
            return Err(blame(
                header,
                Error::new("REPETITA reads its columns in another order").cure(format!("give the columns `{columns}`")),
            ));
        }
        if table != "NODES" {
            raw.notes.say(format!("left out the labels of {}", table.to_lowercase()));
        }
        let mut found = 0.0;
        while let Some(line) = lines.next_if(|line| !is_heading(line)) {
            found += 1.0;
            let (place, words) = (source.span_of(line).start, line.split_whitespace().collect::<Vec<_>>());
            match (table, &words[..]) {
                ("NODES", [label @ .., x, y]) if !label.is_empty() => {
                    let position = Some((at(source, x, signed)?, at(source, y, signed)?));
                    raw.nodes.push(Node {
                        id: raw.nodes.len().to_string(),
                        label: Some(label.join(" ")),
                        position,
                        place,
                    });
                }
                ("EDGES", &[_, from, to, metric, capacity, delay]) => raw.edges.push(Edge {
                    from: from.to_owned(),
                    to: to.to_owned(),
                    direction: Way::One,
                    capacity: Some(Amount::Bare(at(source, capacity, amount)?)),
                    metric: Some(at(source, metric, amount)?),
                    delay: Some(Time::from_seconds(at(source, delay, amount)? / 1e6)),
                    place,
                    ..Edge::default()
                }),
                ("DEMANDS", &[_, from, to, rate]) => {
                    raw.demands.push(Demand::bare(from, to, at(source, rate, amount)?, None, place))
                }
                _ => {
                    return Err(blame(
                        line,
                        Error::new(format!("this is no row of {table}")).cure(format!("give the columns `{columns}`")),
                    ));
                }
            }
        }
        if at(source, stated.trim(), amount)? != found {
            let problem = Error::new(format!("this table has {found} rows, not {}", stated.trim()));
            return Err(blame(heading, problem.cure("check that the file is whole, or correct the count")));
        }
    }
    Ok(raw)
}
