//! The tables of `whatif`.

use serde::Serialize;

use super::Printable;
use super::table::{Cell, Table, fraction, row};
use crate::plan::{Parameter, ScenarioResult, Sweep, SweepPoint, WhatIf, WorstFlow};
use crate::text::{count, list_some, percent, printable};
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

const SUMMARY_HEADINGS: [&str; 8] =
    ["max utilization", "mean delay", "loss", "SLAs missed", "unbounded flows", "unrouted", "full links", "in doubt"];
/// Columns that came later stand at the end of a sheet, so that the others keep their places.
const SUMMARY_KEYS: [&str; 6] = ["max_utilization", "mean_delay_s", "loss", "sla_violations", "overloaded", "unrouted"];

/// Whom a table is for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Medium {
    Screen,
    Sheet,
}

pub(super) fn summary_headings(medium: Medium) -> impl Iterator<Item = &'static str> {
    if medium == Medium::Screen { &SUMMARY_HEADINGS[..] } else { &SUMMARY_KEYS }.iter().copied()
}

pub(super) fn summary_cells<'a>(summary: &Summary, medium: Medium) -> Vec<Cell<'a>> {
    let Summary { max_utilization, mean_delay, loss, sla_violations, overloaded, unrouted, full_links, .. } = *summary;
    let mut cells = row![fraction(max_utilization), mean_delay, fraction(loss), sla_violations, overloaded, unrouted];
    if medium == Medium::Screen {
        cells.extend(row![full_links, summary.doubtful]);
    }
    cells
}

/// Says what the counts mean, where they would puzzle.
pub(super) fn footnote<'a>(mut summaries: impl Iterator<Item = &'a Summary>) -> &'static str {
    match summaries.any(|summary| summary.full_links + summary.overloaded > 0) {
        true => {
            "  Full links are at 100% or more. Unbounded flows wait in a queue that grows without limit; with buffers, they lose packets instead.\n"
        }
        false => "",
    }
}

/// "a->b, noon".
pub(super) fn state_cell<'a>(scenario: &str, period: &Option<String>) -> Cell<'a> {
    period.iter().fold(scenario.to_owned(), |text, period| format!("{text}, {period}")).into()
}

/// What a scenario changes, in words.
pub(super) fn changes(scenario: &ScenarioResult, shown: usize) -> Vec<String> {
    let hot = scenario.newly_hot_links.iter().map(|link| {
        format!("{}->{} ({} from {})", link.from, link.to, percent(link.utilization), percent(link.base_utilization))
    });
    let lists = [
        ("routers cut off", scenario.cut_off_routers.len(), scenario.cut_off_routers.clone()),
        ("newly miss their SLA", scenario.newly_missed, scenario.newly_missed_flows.clone()),
        ("lose their route", scenario.newly_unrouted, scenario.newly_unrouted_flows.clone()),
        ("become hot", scenario.newly_hot, hot.collect()),
    ];
    let listed = lists.into_iter().filter(|&(_, total, _)| total > 0).map(|(what, total, names)| {
        let shown = shown.min(names.len());
        format!("{what}: {}", list_some(names.into_iter().chain(std::iter::repeat(String::new())).take(total), shown))
    });
    let counts = [
        ("now meet their SLA", scenario.newly_met),
        ("leave a failed pinned path", scenario.fell_back),
        ("take their backup", scenario.on_backup),
    ];
    listed
        .chain(
            counts
                .into_iter()
                .filter(|&(_, flows)| flows > 0)
                .map(|(what, flows)| format!("{what}: {}", count(flows, "flow"))),
        )
        .collect()
}

impl Printable for View<'_> {
    fn screen(&self, rows: usize) -> String {
        let result = self.result;
        let shown = if result.ranked { rows.saturating_add(1) } else { usize::MAX };
        let has_own_flows = result.scenarios.iter().any(|scenario| scenario.others.is_some());
        let scenarios = result.scenarios.iter().map(|scenario| {
            let own = Vec::from_iter(has_own_flows.then_some(scenario.own_flows.into()));
            [
                vec![state_cell(&scenario.name, &scenario.period)],
                summary_cells(scenario.of_others(), Medium::Screen),
                own,
            ]
            .concat()
        });
        let title = if result.ranked { "The base, then failures from the worst down" } else { "Scenarios" };
        let headings = ["scenario"]
            .into_iter()
            .chain(summary_headings(Medium::Screen))
            .chain(has_own_flows.then_some("own flows"));
        let mut overview = Table::new(headings, scenarios).section(title, shown);
        overview += footnote(result.scenarios.iter().take(shown).map(|scenario| &scenario.summary));
        if has_own_flows {
            overview +=
                "  Own flows start or end at the failed router. They are lost with it, and count in no other column.\n";
        }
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
                state_cell(&l.scenario, &l.period)
            ]
        });
        let links =
            Table::new(["link", "from", "to", "base", "worst", "in"], links).section("Links at their fullest", rows);
        let mut flows: Vec<&WorstFlow> = result.worst_flows.iter().collect();
        flows.sort_by_key(|flow| std::cmp::Reverse((flow.status, flow.delay.map(|delay| delay.seconds().to_bits()))));
        let worst = |flow: &WorstFlow| {
            if flow.status == Status::Ok { Cell::from(flow.delay) } else { flow.status.to_string().into() }
        };
        let flows = flows.into_iter().map(|flow| {
            row![flow.name.as_str(), flow.base_delay, worst(flow), state_cell(&flow.scenario, &flow.period)]
        });
        let flows = Table::new(["flow", "base delay", "worst", "in"], flows).section("Flows at their worst", rows);
        let text = match self.part {
            Part::Scenarios if result.ranked => overview + &links + &flows,
            Part::Scenarios => overview,
            Part::Links => links,
            Part::Flows => flows,
        };
        text.trim_start().to_owned()
    }

    fn sheet<'s>(&'s self) -> Table<'s> {
        let result = self.result;
        let has_periods = result.scenarios[0].period.is_some();
        let table = |headings: &[&str], rows: Vec<(Vec<Cell<'s>>, &'s Option<String>)>| {
            let cells = move |(mut cells, period): (Vec<Cell<'s>>, &'s Option<String>)| {
                cells.extend(has_periods.then(|| period.as_deref().into()));
                cells
            };
            Table::new(headings.iter().copied().chain(has_periods.then_some("period")), rows.into_iter().map(cells))
        };
        match self.part {
            Part::Scenarios => {
                let later =
                    ["newly_missed", "newly_unrouted", "newly_hot", "full_links", "own_flows", "holds", "doubtful"];
                let rows = result.scenarios.iter().map(|s| {
                    let counts = row![
                        s.newly_missed,
                        s.newly_unrouted,
                        s.newly_hot,
                        s.summary.full_links,
                        s.own_flows,
                        s.holds.to_string(),
                        s.summary.doubtful
                    ];
                    ([row![s.name.as_str()], summary_cells(&s.summary, Medium::Sheet), counts].concat(), &s.period)
                });
                table(&[&["name"][..], &SUMMARY_KEYS, &later].concat(), rows.collect())
            }
            Part::Links => {
                let rows = result.worst_links.iter().map(|l| {
                    (
                        row![
                            l.name.as_str(),
                            l.from.as_str(),
                            l.to.as_str(),
                            l.base_utilization,
                            l.utilization,
                            l.scenario.as_str()
                        ],
                        &l.period,
                    )
                });
                table(&["name", "from", "to", "base_utilization", "utilization", "scenario"], rows.collect())
            }
            Part::Flows => {
                let rows = result.worst_flows.iter().map(|f| {
                    (row![f.name.as_str(), f.base_delay, f.status.to_string(), f.delay, f.scenario.as_str()], &f.period)
                });
                table(&["name", "base_delay_s", "status", "delay_s", "scenario"], rows.collect())
            }
        }
    }

    fn warnings(&self) -> Vec<String> {
        self.result.warnings.clone()
    }
}

impl Sweep {
    fn table(&self, medium: Medium, class_headings: [&str; 2]) -> Table<'_> {
        let classes = self.points.first().map_or(&[][..], |point| &point.classes);
        let by_class = classes.iter().flat_map(|class| class_headings.map(|figure| format!("{}{figure}", class.class)));
        let headings: Vec<String> = [self.parameter.to_string()]
            .into_iter()
            .chain(summary_headings(medium).map(String::from))
            .chain(by_class)
            .chain(self.points.first().and_then(|point| point.period.as_ref()).map(|_| "period".into()))
            .collect();
        let cells = move |point: &SweepPoint| {
            let value = match self.parameter {
                Parameter::Capacity(_) | Parameter::Shape(_) | Parameter::Police { is_fraction: false, .. } => {
                    Rate::from_bps(point.value).into()
                }
                Parameter::Police { .. } => fraction(point.value),
                Parameter::Burst(_) => Cell::Size(Size::from_bits(point.value)),
                _ => point.value.into(),
            };
            let by_class = point.classes.iter().flat_map(|class| row![class.mean_delay, fraction(class.loss)]);
            [value]
                .into_iter()
                .chain(summary_cells(&point.summary, medium))
                .chain(by_class)
                .chain(point.period.clone().map(Cell::from))
                .collect()
        };
        Table::new(headings, self.points.iter().map(cells))
    }
}

impl Printable for Sweep {
    fn screen(&self, _: usize) -> String {
        self.table(Medium::Screen, [" delay", " loss"]).section("Sweep", usize::MAX).trim_start().to_owned()
            + footnote(self.points.iter().map(|point| &point.summary))
    }

    fn sheet(&self) -> Table<'_> {
        self.table(Medium::Sheet, ["_mean_delay_s", "_loss"])
    }

    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }
}
