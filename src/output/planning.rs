//! The tables of `dimension` and `optimize`.

use super::Printable;
use super::table::{Table, fraction, row};
use super::what_if::{SUMMARY_HEADINGS, SUMMARY_KEYS, summary_cells};
use crate::Summary;
use crate::plan::{Change, Dimensioning, Optimization};
use crate::text::{count, percent, significant};

fn before_and_after<'a>(before: &Summary, after: &Summary, headings: [&str; 6]) -> Table<'a> {
    let rows =
        [("before", before), ("after", after)].map(|(name, summary)| [row![name], summary_cells(summary)].concat());
    Table::new(["state"].into_iter().chain(headings), rows)
}

impl Printable for Dimensioning {
    fn screen(&self, rows: usize) -> String {
        let mut changed: Vec<_> = self.links.iter().filter(|link| link.capacity != link.old_capacity).collect();
        changed.sort_by(|a, b| b.cost.total_cmp(&a.cost));
        let headline = format!(
            "Total cost {}; {} of {} change\n",
            significant(self.cost, 6),
            changed.len(),
            count(self.links.len(), "link")
        );
        let links = changed.into_iter().map(|link| {
            row![link.name.as_str(), link.old_capacity, link.capacity, link.cost, fraction(link.utilization)]
        });
        let unmeetable = self
            .unmeetable
            .iter()
            .map(|sla| row![sla.flow.as_str(), sla.bound.to_string(), sla.scenario.as_str(), sla.reason.as_str()]);
        headline
            + &before_and_after(&self.before, &self.after, SUMMARY_HEADINGS).section("The network without failures", 2)
            + &Table::new(["link", "was", "becomes", "cost", "worst utilization"], links).section("Changed links", rows)
            + &Table::new(["flow", "bound", "in", "why"], unmeetable).section("SLAs that no capacity can meet", rows)
    }

    fn sheet(&self) -> Table<'_> {
        let rows = self.links.iter().map(|l| {
            row![l.name.as_str(), l.from.as_str(), l.to.as_str(), l.old_capacity, l.capacity, l.cost, l.utilization]
        });
        Table::new(["name", "from", "to", "old_capacity_bps", "capacity_bps", "cost", "utilization"], rows)
    }

    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }
}

impl Printable for Optimization {
    fn screen(&self, _: usize) -> String {
        let changed = match self.change {
            Change::Metrics => format!("the metrics of {}", count(self.changed, "link")),
            Change::Paths => format!("the paths of {}", count(self.changed, "flow")),
            Change::Weights => format!("the weights of {}", count(self.changed, "profile")),
        };
        let search = if self.iterations > 0 {
            format!(" (--seed {} --iterations {})", self.seed, self.iterations)
        } else {
            String::new()
        };
        let bound = self.lower_bound.map(|bound| {
            format!("\nNo routing can get below a utilization of {}.\n", percent((bound * 1e3).floor() / 1e3))
        });
        format!("Changed {changed}{search}\n")
            + &before_and_after(&self.before, &self.after, SUMMARY_HEADINGS).section("The network", 2)
            + &bound.unwrap_or_default()
    }

    fn sheet(&self) -> Table<'_> {
        before_and_after(&self.before, &self.after, SUMMARY_KEYS)
    }

    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }
}
