//! Flows from a spreadsheet: a list with one flow a row, or a matrix.

mod list;
mod matrix;
mod rates;

use foldhash::{HashMap, HashSet};

use super::Source;
use super::sheet::{self, HEADER_WITHIN_ROWS, Row, SEPARATORS, Sheet};
use crate::error::{Error, Result};
use crate::spec::FlowSpec;
use crate::text::count;
use crate::{Rate, limits};

#[derive(Default)]
pub(crate) struct FlowSheet {
    pub flows: Vec<FlowSpec>,
    /// For each flow, where its row starts in the text.
    pub row_starts: Vec<usize>,
    pub notes: Vec<String>,
    /// Rates from a router to itself, and zeros in a list.
    left_out: usize,
    respelled: usize,
}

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
    fn find(&self, name: &str) -> Option<&'a str> {
        self.exact.get(name).copied().or_else(|| *self.folded.get(&name.to_lowercase())?)
    }

    /// Whether this heads a spreadsheet's sums, and not a router's traffic.
    fn is_total(&self, heading: &str) -> bool {
        const WORDS: [&str; 10] =
            ["total", "totals", "totale", "totaal", "sum", "sums", "summe", "somme", "gesamt", "gesamtergebnis"];
        let is_word = |word: &str| WORDS.iter().any(|known| word.eq_ignore_ascii_case(known)) || word == "Σ";
        let is_sum = heading.eq_ignore_ascii_case("all") || heading.split([' ', '_', ':', '(', ')']).any(is_word);
        is_sum && self.find(heading).is_none()
    }

    /// Whether this row is a line of text, such as a footer.
    fn is_remark(&self, row: &Row) -> bool {
        row.width() == 1 && self.find(row.cell(0)).is_none()
    }
}

/// `unit` is for rates that have none in their cell or header.
pub(crate) fn read(source: &Source, routers: &Routers, unit: Option<Rate>) -> Result<FlowSheet> {
    let find = |is_header: &dyn Fn(&[Row]) -> bool| {
        SEPARATORS.into_iter().find_map(|separator| {
            let top: Vec<Row> = sheet::rows(&source.text, separator).take(HEADER_WITHIN_ROWS).collect();
            (0..top.len()).find(|&index| is_header(&top[index..])).map(|index| Sheet::new(source, separator, index + 1))
        })
    };
    let mut flows = FlowSheet::default();
    let notes = if let Some(sheet) = find(&|rows| list::is_header(&rows[0])) {
        list::read(sheet?, routers, unit, &mut flows)?
    } else if let Some(sheet) = find(&|rows| matrix::is_header(rows, routers)) {
        matrix::read(sheet?, routers, unit, &mut flows)?
    } else {
        SEPARATORS.into_iter().try_for_each(|separator| sheet::check_quotes(source, separator).map(drop))?;
        let problem = Error::new("this is neither a list of flows nor a traffic matrix")
            .cure("head a list with the columns from, to and rate; give a matrix routers along its top and its left");
        return Err(source.blame_at(problem, 0..usize::MAX));
    };
    let tallies = [
        (flows.left_out, "left out", "flow", "with no rate or from a router to itself"),
        (flows.respelled, "matched", "name", "to a router that is spelled in another case"),
    ];
    let tallies = tallies.into_iter().filter(|&(number, ..)| number > 0);
    let tallies = tallies.map(|(number, before, noun, after)| format!("{before} {} {after}", count(number, noun)));
    let file = source.path.as_ref().map(|path| format!("{}: ", path.display())).unwrap_or_default();
    flows.notes = notes.into_iter().chain(tallies).map(|note| format!("{file}{note}")).collect();
    Ok(flows)
}

impl FlowSheet {
    /// A name that is no router's stays as it is, and is refused with the rest of the network.
    fn router<'a>(&mut self, routers: &Routers<'a>, name: &'a str) -> &'a str {
        let found = routers.find(name).unwrap_or(name);
        self.respelled += usize::from(found != name);
        found
    }

    fn add(&mut self, source: &Source, row: &Row, flow: FlowSpec) -> Result<()> {
        if self.flows.len() == limits::FLOWS {
            let problem = Error::new(format!("there are more flows than the limit of {}", limits::FLOWS));
            return Err(row.blame(source, 0, problem.cure("merge some")));
        }
        if flow.from == flow.to || flow.packet_rate.unwrap_or(flow.rate.bps()) == 0.0 {
            self.left_out += 1;
        } else {
            self.flows.push(flow);
            self.row_starts.push(row.start);
        }
        Ok(())
    }
}
