//! The tables of `whatif`.

use serde::Serialize;

use super::Printable;
use super::table::{Cell, Table, fraction, row};
use crate::plan::{Headroom, Parameter, ScenarioResult, Sweep, SweepPoint, WhatIf, WorstFlow};
use crate::text::{list_some, percent, printable, significant};
use crate::{Rate, Size, Status, Summary};

/// Which list a what-if's CSV holds.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Part {
    Scenarios,
    Links,
    Flows,
}

#[derive(Serialize)]
#[serde(transparent)]
pub(crate) struct View<'a> {
    pub result: &'a WhatIf,
    #[serde(skip)]
    pub part: Part,
}

pub(super) const SUMMARY_HEADINGS: [&str; 6] =
    ["max utilization", "mean delay", "loss", "SLAs missed", "overloaded", "unrouted"];
pub(super) const SUMMARY_KEYS: [&str; 6] =
    ["max_utilization", "mean_delay_s", "loss", "sla_violations", "overloaded", "unrouted"];

pub(super) fn summary_cells<'a>(summary: &Summary) -> Vec<Cell<'a>> {
    row![
        fraction(summary.max_utilization),
        summary.mean_delay,
        fraction(summary.loss),
        summary.sla_violations,
        summary.overloaded,
        summary.unrouted
    ]
}

/// What a scenario changes, in words.
pub(super) fn changes(scenario: &ScenarioResult, shown: usize) -> Vec<String> {
    let hot = scenario.newly_hot_links.iter().map(|link| {
        format!("{}->{} ({} from {})", link.from, link.to, percent(link.utilization), percent(link.base_utilization))
    });
    let lists = [
        ("newly miss their SLA", scenario.newly_missed, scenario.newly_missed_flows.clone()),
        ("lose their route", scenario.newly_unrouted, scenario.newly_unrouted_flows.clone()),
        ("become hot", scenario.newly_hot, hot.collect()),
    ];
    let listed = lists.into_iter().filter(|&(_, total, _)| total > 0).map(|(what, total, names)| {
        let shown = shown.min(names.len());
        format!("{what}: {}", list_some(names.into_iter().chain(std::iter::repeat(String::new())).take(total), shown))
    });
    let counts = [("now meet their SLA", scenario.newly_met), ("leave a failed pinned path", scenario.fell_back)];
    listed
        .chain(
            counts
                .into_iter()
                .filter(|&(_, flows)| flows > 0)
                .map(|(what, flows)| format!("{what}: {}", crate::text::count(flows, "flow"))),
        )
        .collect()
}

impl Printable for View<'_> {
    fn screen(&self, rows: usize) -> String {
        let result = self.result;
        let shown = if result.ranked { rows.saturating_add(1) } else { usize::MAX };
        let scenarios = result
            .scenarios
            .iter()
            .map(|scenario| [row![scenario.name.as_str()], summary_cells(&scenario.summary)].concat());
        let title = if result.ranked { "The base, then failures from the worst down" } else { "Scenarios" };
        let mut overview =
            Table::new(["scenario"].into_iter().chain(SUMMARY_HEADINGS), scenarios).section(title, shown);
        for scenario in result.scenarios.iter().skip(1).take(if result.ranked { rows / 2 } else { usize::MAX }) {
            let lines: String =
                changes(scenario, rows.div_ceil(3)).iter().map(|line| format!("  {}\n", printable(line))).collect();
            if !lines.is_empty() {
                overview += &format!("\nAgainst the base, in {}\n{lines}", printable(&scenario.name));
            }
        }

        let mut links: Vec<_> = result.worst_links.iter().collect();
        links.sort_by(|a, b| b.utilization.total_cmp(&a.utilization));
        let links = links.into_iter().map(|l| {
            row![
                l.name.as_str(),
                l.from.as_str(),
                l.to.as_str(),
                fraction(l.base_utilization),
                fraction(l.utilization),
                l.scenario.as_str()
            ]
        });
        let links =
            Table::new(["link", "from", "to", "base", "worst", "in"], links).section("Links at their fullest", rows);
        let mut flows: Vec<&WorstFlow> = result.worst_flows.iter().collect();
        flows.sort_by_key(|flow| std::cmp::Reverse((flow.status, flow.delay.map(|delay| delay.seconds().to_bits()))));
        let worst = |flow: &WorstFlow| {
            if flow.status == Status::Ok { Cell::from(flow.delay) } else { flow.status.to_string().into() }
        };
        let flows = flows
            .into_iter()
            .map(|flow| row![flow.name.as_str(), flow.base_delay, worst(flow), flow.scenario.as_str()]);
        let flows = Table::new(["flow", "base delay", "worst", "in"], flows).section("Flows at their worst", rows);
        let text = match self.part {
            Part::Scenarios if result.ranked => overview + &links + &flows,
            Part::Scenarios => overview,
            Part::Links => links,
            Part::Flows => flows,
        };
        text.trim_start().to_owned()
    }

    fn sheet(&self) -> Table<'_> {
        let result = self.result;
        match self.part {
            Part::Scenarios => {
                let rows = result.scenarios.iter().map(|s| {
                    [
                        row![s.name.as_str()],
                        summary_cells(&s.summary),
                        row![s.newly_missed, s.newly_unrouted, s.newly_hot],
                    ]
                    .concat()
                });
                Table::new(
                    ["name"].into_iter().chain(SUMMARY_KEYS).chain(["newly_missed", "newly_unrouted", "newly_hot"]),
                    rows,
                )
            }
            Part::Links => {
                let rows = result.worst_links.iter().map(|l| {
                    row![
                        l.name.as_str(),
                        l.from.as_str(),
                        l.to.as_str(),
                        l.base_utilization,
                        l.utilization,
                        l.scenario.as_str()
                    ]
                });
                Table::new(["name", "from", "to", "base_utilization", "utilization", "scenario"], rows)
            }
            Part::Flows => {
                let rows = result
                    .worst_flows
                    .iter()
                    .map(|f| row![f.name.as_str(), f.base_delay, f.status.to_string(), f.delay, f.scenario.as_str()]);
                Table::new(["name", "base_delay_s", "status", "delay_s", "scenario"], rows)
            }
        }
    }

    fn warnings(&self) -> Vec<String> {
        self.result.warnings.clone()
    }
}

impl Sweep {
    fn table(&self, summary_headings: [&str; 6], class_headings: [&str; 2]) -> Table<'_> {
        let classes = self.points.first().map_or(&[][..], |point| &point.classes);
        let by_class = classes.iter().flat_map(|class| class_headings.map(|figure| format!("{}{figure}", class.class)));
        let headings: Vec<String> = [self.parameter.to_string()]
            .into_iter()
            .chain(summary_headings.map(String::from))
            .chain(by_class)
            .collect();
        let cells = |point: &SweepPoint| {
            let value = match self.parameter {
                Parameter::Capacity(_) | Parameter::Shape(_) | Parameter::Police { is_fraction: false, .. } => {
                    Rate::from_bps(point.value).into()
                }
                Parameter::Police { .. } => fraction(point.value),
                Parameter::Burst(_) => Cell::Size(Size::from_bits(point.value)),
                _ => point.value.into(),
            };
            let by_class = point.classes.iter().flat_map(|class| row![class.mean_delay, fraction(class.loss)]);
            [value].into_iter().chain(summary_cells(&point.summary)).chain(by_class).collect()
        };
        Table::new(headings, self.points.iter().map(cells))
    }
}

impl Printable for Sweep {
    fn screen(&self, _: usize) -> String {
        self.table(SUMMARY_HEADINGS, [" delay", " loss"]).section("Sweep", usize::MAX).trim_start().to_owned()
    }

    fn sheet(&self) -> Table<'_> {
        self.table(SUMMARY_KEYS, ["_mean_delay_s", "_loss"])
    }

    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }
}

impl Headroom {
    pub(super) fn sentences(&self) -> Vec<String> {
        let first = self
            .flow
            .as_ref()
            .zip(self.bound)
            .map(|(flow, bound)| format!("{flow} misses its {bound} bound"))
            .unwrap_or_default();
        let traffic = self.class.as_ref().map_or("Traffic".to_owned(), |class| format!("The traffic of `{class}`"));
        let by_sla = match (self.factor, self.calls.zip(self.calls_now)) {
            (None, Some((calls, now))) => format!("No SLAs are set; {calls} calls fit the links, and there are {now}."),
            (None, _) if self.flows_with_sla == 0 => "No SLAs are set.".to_owned(),
            (None, _) => "No growth in traffic makes a flow miss an SLA.".to_owned(),
            (Some(0.0), _) => format!("There is no headroom: {first} at any load."),
            (_, Some((calls, now))) => format!("{calls} calls fit, and there are {now}; with more, {first}."),
            (Some(factor @ ..1.0), _) => format!(
                "{traffic} must fall by {} (to {} times) to meet every SLA; above that {first}.",
                percent(1.0 - factor),
                significant(factor, 4)
            ),
            (Some(factor), _) => format!(
                "{traffic} can grow by {} (to {} times) before {first}.",
                percent(factor - 1.0),
                significant(factor, 4)
            ),
        };
        let by_capacity = self.capacity_factor.map(|factor| {
            format!(
                "The first link is {}full at {} times the traffic.",
                if factor < 1.0 { "already " } else { "" },
                significant(factor, 4)
            )
        });
        [by_sla].into_iter().chain(by_capacity).collect()
    }
}

impl Printable for Headroom {
    fn screen(&self, _: usize) -> String {
        self.sentences().iter().map(|sentence| format!("{}\n", printable(sentence))).collect()
    }

    fn sheet(&self) -> Table<'_> {
        Table::new(
            ["factor", "flow", "bound", "capacity_factor"].into_iter().chain(self.calls.map(|_| "calls")),
            [row![self.factor, self.flow.as_deref(), self.bound.map(|bound| bound.to_string()), self.capacity_factor]
                .into_iter()
                .chain(self.calls.map(|calls| Cell::Count(calls as usize)))
                .collect()],
        )
    }

    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }
}
