//! The tables of `dimension` and `optimize`.

use std::collections::BTreeSet;

use super::Printable;
use super::table::{Cell, Table, fraction, row};
use super::what_if::{Medium, footnote, state_cell, summary_cells, summary_headings};
use crate::plan::{Change, Dimensioning, Optimization};
use crate::text::{count, list_some, percent, printable, significant};
use crate::{Summary, Verification};

fn summaries<'a>(rows: &[(String, &Summary)], medium: Medium) -> Table<'a> {
    let rows: Vec<_> =
        rows.iter().map(|(name, summary)| [row![name.clone()], summary_cells(summary, medium)].concat()).collect();
    Table::new(["state"].into_iter().chain(summary_headings(medium)), rows)
}

fn section(rows: &[(String, &Summary)], title: &str) -> String {
    summaries(rows, Medium::Screen).section(title, usize::MAX) + footnote(rows.iter().map(|&(_, summary)| summary))
}

/// A line, or nothing where nothing was in doubt.
fn verification_text(verification: &Verification) -> String {
    let listed =
        |flows: &BTreeSet<String>| format!("{} ({})", count(flows.len(), "flow"), printable(&list_some(flows, 3)));
    let Verification { verified, doubtful } = verification;
    match (verified.is_empty(), doubtful.is_empty()) {
        (true, true) => String::new(),
        (true, false) => format!("In doubt: {}\n", listed(doubtful)),
        (false, true) => format!("Verified by simulation: {}; nothing is left in doubt\n", listed(verified)),
        (false, false) => {
            format!("Verified by simulation: {}; still in doubt: {}\n", listed(verified), listed(doubtful))
        }
    }
}

impl Printable for Dimensioning {
    fn screen(&self, rows: usize) -> String {
        let mut changed: Vec<_> = self
            .links
            .iter()
            .filter(|link| (link.capacity, link.members) != (link.old_capacity, link.old_members))
            .collect();
        changed.sort_by(|a, b| b.added_cost.unwrap_or(b.cost).total_cmp(&a.added_cost.unwrap_or(a.cost)));
        let added =
            self.added_cost.map(|cost| format!(", of which {} is added", significant(cost, 6))).unwrap_or_default();
        let headline = format!(
            "Total cost {}{added}; {} of {} change\n",
            significant(self.cost, 6),
            changed.len(),
            count(self.links.len(), "link")
        );
        let links = changed.into_iter().map(|link| {
            let [was, becomes] =
                [Cell::Capacity(link.old_capacity, link.old_members), Cell::Capacity(link.capacity, link.members)];
            row![link.name.as_str(), was, becomes, link.added_cost.unwrap_or(link.cost), fraction(link.utilization)]
        });
        let unmeetable = self.unmeetable.iter().map(|sla| {
            row![sla.flow.as_str(), sla.bound.to_string(), state_cell(&sla.scenario, &sla.period), sla.reason.as_str()]
        });
        let cost = if self.added_cost.is_some() { "added cost" } else { "cost" };
        headline
            + &verification_text(&self.verification)
            + &section(
                &[("before".into(), &self.before), ("after".into(), &self.after)],
                "The network without failures",
            )
            + &Table::new(["link", "was", "becomes", cost, "worst utilization"], links).section("Changed links", rows)
            + &Table::new(["flow", "bound", "in", "why"], unmeetable).section("SLAs that no capacity can meet", rows)
    }

    fn sheet(&self) -> Table<'_> {
        let rows = self.links.iter().map(|l| {
            let cells = row![
                l.name.as_str(),
                l.from.as_str(),
                l.to.as_str(),
                l.old_capacity,
                l.capacity,
                l.cost,
                l.utilization
            ];
            [cells, row![l.old_members as usize, l.members as usize], Vec::from_iter(l.added_cost.map(Cell::from))]
                .concat()
        });
        let headings =
            ["name", "from", "to", "old_capacity_bps", "capacity_bps", "cost", "utilization", "old_members", "members"];
        Table::new(headings.into_iter().chain(self.added_cost.map(|_| "added_cost")), rows)
    }

    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }
}

impl Optimization {
    fn rows(&self) -> Vec<(String, &Summary)> {
        let worst =
            [("before", &self.worst_before), ("after", &self.worst_after)].into_iter().filter_map(|(when, worst)| {
                let worst = worst.as_ref()?;
                Some((
                    format!("worst {when}: {}", state_cell(&worst.scenario, &worst.period).readable()),
                    &worst.summary,
                ))
            });
        [("before".into(), &self.before), ("after".into(), &self.after)].into_iter().chain(worst).collect()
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
            + &verification_text(&self.verification)
            + &section(&self.rows(), "The network")
            + &bound.unwrap_or_default()
    }

    fn sheet(&self) -> Table<'_> {
        summaries(&self.rows(), Medium::Sheet)
    }

    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }
}
