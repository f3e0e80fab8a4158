//! The tables of `estimate`, and the list of flows that it writes.

use super::Printable;
use super::table::{Cell, Table, fraction, row};
use crate::text::{count, percent};
use crate::{Estimate, EstimatedFlow};

impl Estimate {
    /// The flows as a list for `flows_csv`.
    pub fn to_csv(&self) -> String {
        type Text = fn(&EstimatedFlow) -> Option<&str>;
        let optional: [(&str, Text); 2] =
            [("class", |flow| flow.class.as_deref()), ("period", |flow| flow.period.as_deref())];
        let present = || optional.into_iter().filter(|(_, of)| self.flows.first().and_then(of).is_some());
        let rows = self.flows.iter().map(|flow| {
            let texts = [Some(flow.from.as_str()), Some(&flow.to)].into_iter().chain(present().map(|(_, of)| of(flow)));
            texts.map(Cell::from).chain([flow.rate.into()]).collect()
        });
        let (headings, mut bytes) =
            (["from", "to"].into_iter().chain(present().map(|(heading, _)| heading)).chain(["rate_bps"]), Vec::new());
        Table::new(headings, rows).write_csv(&mut bytes).expect("writing to memory cannot fail");
        String::from_utf8_lossy(&bytes).into_owned()
    }
}

impl Printable for Estimate {
    fn screen(&self, rows: usize) -> String {
        let worst = self.by_error().into_iter().map(|counter| {
            let name = super::what_if::state_cell(&counter.name, &counter.period);
            row![name, counter.measured, counter.explained, fraction(counter.error)]
        });
        let periods = self.counters.chunk_by(|a, b| a.period == b.period).count();
        let flows = if periods > 1 {
            format!("{} over {periods} periods", count(self.flows.len(), "rate"))
        } else {
            count(self.flows.len(), "flow")
        };
        format!(
            "Estimated {flows}. The mean error of {} is {}.\n",
            count(self.counters.len(), "counter"),
            percent(self.mean_error)
        ) + &Table::new(["counter", "measured", "explained", "error"], worst)
            .section("Counters, the least explained first", rows)
    }

    fn sheet(&self) -> Table<'_> {
        let rows = self.counters.iter().map(|c| {
            row![
                c.name.as_str(),
                c.from.as_deref(),
                c.to.as_deref(),
                c.period.as_deref(),
                c.measured,
                c.explained,
                c.error
            ]
        });
        Table::new(["name", "from", "to", "period", "measured_bps", "explained_bps", "error"], rows)
    }

    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }
}
