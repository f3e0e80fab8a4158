//! The tables and the plot of `forecast`.

use super::Printable;
use super::plot::{Axis, Panel, Plot, Series, Unit, render};
use super::table::{Cell, Table, fraction, row};
use super::what_if::state_cell;
use crate::plan::{FlowDue, Forecast, LinkDue, Month};
use crate::text::{count, percent, significant};

/// With the ceilings, as many as a plot has colours.
const LINKS_PLOTTED: usize = 5;

/// The first to fall due first, and then the fullest.
pub(super) fn by_urgency(links: &[LinkDue]) -> Vec<&LinkDue> {
    let mut links = Vec::from_iter(links);
    let due = |link: &LinkDue| link.due_years.unwrap_or(f64::INFINITY);
    links.sort_by(|a, b| due(a).total_cmp(&due(b)).then(b.final_utilization.total_cmp(&a.final_utilization)));
    links
}

pub(super) fn due_text(years: f64, month: Option<Month>) -> String {
    match month {
        _ if years == 0.0 => "now".to_owned(),
        Some(month) => month.to_string(),
        None => format!("in {years:.2} years"),
    }
}

impl LinkDue {
    pub(super) fn label(&self) -> String {
        let ends = format!("{}->{}", self.from, self.to);
        if self.name.starts_with(&ends) { self.name.clone() } else { format!("{} ({ends})", self.name) }
    }
}

impl Forecast {
    fn flows_due(&self) -> Vec<(f64, &FlowDue)> {
        let mut flows: Vec<_> = self.flows.iter().filter_map(|flow| Some((flow.due_years?, flow))).collect();
        flows.sort_by(|a, b| a.0.total_cmp(&b.0));
        flows
    }
}

impl Printable for Forecast {
    fn screen(&self, rows: usize) -> String {
        let (links, flows) = (by_urgency(&self.links), self.flows_due());
        let due = links.iter().filter_map(|link| {
            let (when, state) =
                (due_text(link.due_years?, link.due_month), state_cell(link.scenario.as_deref()?, &link.period));
            Some(row![
                link.label(),
                when,
                state,
                link.capacity,
                fraction(link.utilization),
                fraction(link.final_utilization)
            ])
        });
        let missed = flows.iter().map(|&(years, flow)| {
            let bound = flow.bound.map_or("no route".to_owned(), |bound| bound.to_string());
            row![
                flow.name.as_str(),
                due_text(years, flow.due_month) + if flow.verified { ", verified" } else { "" },
                state_cell(flow.scenario.as_deref().unwrap_or_default(), &flow.period),
                bound
            ]
        });
        let failed = Some(self.max_failed_utilization).filter(|&failed| failed != self.max_utilization);
        let failed = failed.map(|failed| format!(" ({} under a failure)", percent(failed))).unwrap_or_default();
        let years = format!("{} {}", significant(self.years, 4), if self.years == 1.0 { "year" } else { "years" });
        format!(
            "Past {}{failed} within {years}: {} of {}. SLAs missed by then: {}.\n",
            percent(self.max_utilization),
            due.clone().count(),
            count(links.len(), "link direction"),
            flows.len(),
        ) + &Table::new(["link", "due", "first in", "capacity", "worst now", &format!("after {years}")], due)
            .section("Links that fall due", rows)
            + &Table::new(["flow", "due", "first in", "bound"], missed).section("SLAs that fall due", rows)
    }

    fn sheet(&self) -> Table<'_> {
        let month = |month: Option<Month>| Cell::from(month.map(|month| month.to_string()));
        let links = by_urgency(&self.links).into_iter().map(move |l| {
            let when = row![l.due_years, month(l.due_month), l.scenario.as_deref(), l.period.as_deref()];
            [
                row!["link", l.name.as_str(), l.from.as_str(), l.to.as_str()],
                when,
                row![l.capacity, l.utilization, l.final_utilization, Cell::Missing],
            ]
            .concat()
        });
        let flows = self.flows_due().into_iter().map(move |(years, f)| {
            let when = row![years, month(f.due_month), f.scenario.as_deref(), f.period.as_deref()];
            [
                row!["flow", f.name.as_str(), f.from.as_str(), f.to.as_str()],
                when,
                vec![Cell::Missing; 3],
                row![f.bound.map(|bound| bound.to_string())],
            ]
            .concat()
        });
        let headings = [
            "kind",
            "name",
            "from",
            "to",
            "due_years",
            "due_month",
            "scenario",
            "period",
            "capacity_bps",
            "utilization",
            "final_utilization",
            "bound",
        ];
        Table::new(headings, links.chain(flows))
    }

    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }
}

impl Plot for Forecast {
    fn to_svg(&self) -> String {
        let links = by_urgency(&self.links);
        let course = |link: &&LinkDue| {
            let at = |step: usize| self.years * step as f64 / (link.course.len() - 1) as f64;
            Series {
                name: link.label(),
                points: link
                    .course
                    .iter()
                    .enumerate()
                    .map(|(step, &utilization)| (at(step), utilization.into()))
                    .collect(),
            }
        };
        let level = |name: &str, ceiling: f64| Series {
            name: name.into(),
            points: vec![(0.0, ceiling), (self.years, ceiling)],
        };
        let failed = (self.max_failed_utilization != self.max_utilization)
            .then(|| level("under a failure", self.max_failed_utilization));
        let courses =
            links.iter().take(LINKS_PLOTTED).map(course).chain([level("ceiling", self.max_utilization)]).chain(failed);
        let so_far = |name: &str, dues: Vec<f64>| {
            let steps = dues.chunk_by(|a, b| a == b).scan(0.0, |total, same| {
                let before = std::mem::replace(total, *total + same.len() as f64);
                Some([(same[0], before), (same[0], *total)])
            });
            Series {
                name: name.into(),
                points: [(0.0, 0.0)]
                    .into_iter()
                    .chain(steps.flatten())
                    .chain([(self.years, dues.len() as f64)])
                    .collect(),
            }
        };
        let counts = [
            so_far("link directions", links.iter().filter_map(|link| link.due_years).collect()),
            so_far("SLAs", self.flows_due().into_iter().map(|(years, _)| years).collect()),
        ];
        let years = Axis::linear(
            format!("years from {}", self.start.map_or("now".into(), |month| month.to_string())),
            Unit::Number,
        );
        render(&[
            Panel::lines(
                "The links that fall due first, each in its worst state",
                years.clone(),
                Axis::linear("utilization", Unit::Fraction),
                courses,
            ),
            Panel::lines("What has fallen due", years, Axis::linear("number", Unit::Number), counts),
        ])
    }
}
