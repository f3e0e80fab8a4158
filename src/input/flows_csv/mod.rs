//! Flows from spreadsheets: lists with one flow a row, or matrices.

mod list;
mod matrix;
mod series;

use self::series::Series;
use super::Source;
use super::flow_tables::PlainFlow;
use super::sheet::{Routers, Row, Sheet};
use crate::Rate;
use crate::error::{Error, Result};
use crate::spec::{FlowSpec, Growth};
use crate::text::count;

/// Takes a flow, with the place in its text where its row starts.
type AddRow<'a> = &'a mut dyn FnMut(&FlowSpec, usize) -> Result<()>;

pub(crate) struct FlowSheets<'a> {
    pub sources: &'a [Source],
    /// Whether each is a period under its file's stem.
    pub are_periods: bool,
    /// For rates that have no unit in their cell or header.
    pub unit: Option<Rate>,
}

/// What one row, or one cell of a matrix, says.
struct Entry<'a> {
    flow: PlainFlow<'a>,
    count: Option<u32>,
    growth: Option<Growth>,
    period: Option<String>,
}

/// Passes flows on as they are read. Those that have periods wait until all their rates are known.
struct Collector<'a> {
    add: AddRow<'a>,
    /// Kept for its memory.
    spec: FlowSpec,
    series: Series,
    /// The file that is being read, and its period if it is one.
    file: usize,
    period: Option<String>,
    /// In that file: rates from a router to itself and zeros in a list, and names in another case.
    left_out: usize,
    respelled: usize,
}

impl FlowSheets<'_> {
    /// Gives the notes.
    pub fn read(&self, routers: &Routers, add: AddRow) -> Result<Vec<String>> {
        let spec = FlowSpec::new("", "", Rate::default());
        let mut flows =
            Collector { add, spec, series: Series::default(), file: 0, period: None, left_out: 0, respelled: 0 };
        let (mut notes, mut stems) = (Vec::new(), foldhash::HashSet::default());
        for (file, source) in self.sources.iter().enumerate() {
            let stem = source.path.as_deref().and_then(|path| path.file_stem()).filter(|_| self.are_periods);
            if let Some(stem) = stem.filter(|&stem| !stems.insert(stem)) {
                let problem = Error::new(format!("two files give the period `{}`", stem.display()));
                return Err(source.blame(problem.cure("give the files names that differ")));
            }
            (flows.file, flows.period) = (file, stem.map(|stem| stem.to_string_lossy().into_owned()));
            let periods_before = flows.series.period_count();
            notes.extend(self.read_one(source, routers, &mut flows)?);
            // A file without traffic is a period all the same.
            if let Some(period) = flows.period.take().filter(|_| flows.series.period_count() == periods_before) {
                flows.series.period(period);
            }
        }
        let Collector { add, series, .. } = flows;
        series.for_each(|flow, (file, start)| {
            add(flow, start).map_err(|error| self.sources[file].blame_at(error, start..usize::MAX))
        })?;
        Ok(notes)
    }

    fn read_one(&self, source: &Source, routers: &Routers, flows: &mut Collector) -> Result<Vec<String>> {
        let mut sheet = if let Some(sheet) = Sheet::find(source, |rows| list::is_header(&rows[0])) {
            list::read(sheet?, routers, self.unit, flows)?
        } else if let Some(sheet) = Sheet::find(source, |rows| matrix::is_header(rows, routers)) {
            matrix::read(sheet?, routers, self.unit, flows)?
        } else {
            let problem = Error::new("this is neither a list of flows nor a traffic matrix").cure(
                "head a list with the columns from, to and rate; give a matrix routers along its top and its left",
            );
            return Err(Sheet::not_found(source, problem));
        };
        let tallies = [
            (std::mem::take(&mut flows.left_out), "left out", "flow", "with no rate or from a router to itself"),
            (std::mem::take(&mut flows.respelled), "matched", "name", "to a router that is spelled in another case"),
        ];
        let tallies = tallies.into_iter().filter(|&(number, ..)| number > 0);
        sheet
            .notes
            .extend(tallies.map(|(number, before, noun, after)| format!("{before} {} {after}", count(number, noun))));
        Ok(sheet.into_notes())
    }
}

impl Collector<'_> {
    /// A name that is no router's stays as it is, and is refused with the rest of the network.
    fn router<'a>(&mut self, routers: &Routers<'a>, name: &'a str) -> &'a str {
        let found = routers.find(name).unwrap_or(name);
        self.respelled += usize::from(found != name && found != super::sheet::unguarded(name));
        found
    }

    fn add(&mut self, source: &Source, row: &Row, entry: Entry) -> Result<()> {
        let Entry { flow, count, growth, period } = entry;
        let period = self.period.clone().into_iter().chain(period).reduce(|file, own| file + " " + &own);
        let period = period.map(|name| self.series.period(name));
        if flow.from == flow.to || flow.rate.amount() == 0.0 {
            self.left_out += usize::from(period.is_none() || flow.from == flow.to);
            return Ok(());
        }
        flow.describe(&mut self.spec);
        (self.spec.count, self.spec.growth) = (count, growth);
        let added = match period {
            Some(period) => self.series.add(&self.spec, period, (self.file, row.start)),
            None => (self.add)(&self.spec, row.start),
        };
        added.map_err(|error| source.blame_at(error, row.start..usize::MAX))
    }
}
