//! What the page is told. Each cell carries its text, and the number by which it sorts.

use indexmap::{IndexMap, IndexSet};
use serde_json::{Value, json};

use super::{ReportOptions, layout};
use crate::network::{FlowId, PortId};
use crate::output::evaluation::{
    Extra, bound_cell, extras, hottest_links, mean_delay_text, missed_bounds, worst_delay, worst_flows,
};
use crate::output::table::{Cell, fraction, row};
use crate::output::what_if::{changes, summary_cells};
use crate::plan::{Headroom, ScenarioResult, WhatIf};
use crate::text::{count, percent, significant};
use crate::{Evaluation, Rate, Size, Status};

const MOST_FAILURES_SHOWN: usize = 100;
const MOST_LINKS: usize = 20_000;
const MOST_HOPS: usize = 100;

pub(super) struct Findings<'a> {
    pub result: &'a Evaluation,
    pub headroom: &'a Headroom,
    pub scenarios: &'a WhatIf,
    pub failures: &'a WhatIf,
    pub links_up: usize,
    pub chart: String,
}

fn cells(row: Vec<Cell>) -> Value {
    let cell = |cell: Cell| {
        let number = match cell {
            Cell::Text(text) => return json!(text),
            Cell::Time(time) => time.seconds(),
            Cell::Rate(rate) => rate.bps(),
            Cell::Size(size) => size.bits(),
            Cell::Fraction(number) | Cell::Number(number) => number,
            Cell::Count(count) => count as f64,
            Cell::Missing => f64::NAN,
        };
        json!([cell.readable(), crate::text::rounded(number, 6)])
    };
    row.into_iter().map(cell).collect()
}

impl Findings<'_> {
    pub fn to_json(&self, options: &ReportOptions) -> Value {
        let (result, network) = (self.result, self.result.network());
        let ports: IndexSet<PortId> = hottest_links(result).into_iter().take(MOST_LINKS).collect();
        let flows = self.chosen_flows(options.flows);
        let extras = extras(network);
        let tried = self.failures.scenarios.len() - 1;
        let limits = [
            (
                flows.len(),
                network.flows.len(),
                "flows are listed: those that miss an SLA, the slowest and the largest. “linkwise eval --format csv” gives all",
            ),
            (ports.len(), network.ports.len(), "link directions are shown: the fullest"),
            (
                tried,
                self.links_up,
                "link failures were tried: those of the links that carry most. “linkwise whatif --fail links” tries all",
            ),
            (tried.min(MOST_FAILURES_SHOWN), tried, "failures tried are listed: the worst"),
        ];
        let left_out = limits
            .into_iter()
            .filter(|(shown, all, _)| shown < all)
            .map(|(shown, all, what)| format!("Only {shown} of {all} {what}."));
        let (positions, is_geographic) = layout::positions(network);
        let mut warnings: IndexSet<&String> = result.warnings().iter().collect();
        warnings.extend(
            self.scenarios.warnings.iter().chain(&self.failures.warnings).filter(|warning| warning.starts_with("in `")),
        );
        json!({
            "title": network.name().unwrap_or("Network"),
            "subtitle": format!(
                "{}, {}, {}. Figures are estimates of the “{}” queueing model of linkwise {}.",
                count(network.router_count(), "router"), count(network.link_count(), "link"), count(network.flow_count(), "flow"), options.model, env!("CARGO_PKG_VERSION"),
            ),
            "verdict": self.verdict(),
            "cards": self.cards(),
            "warnings": warnings,
            "leftOut": left_out.collect::<Vec<_>>(),
            "isGeographic": is_geographic,
            "routers": network.routers.iter().zip(positions).map(|(router, (x, y))| json!([router.name, x as f32, y as f32])).collect::<Vec<_>>(),
            "links": ports.iter().map(|&port| self.link(port)).collect::<Vec<_>>(),
            "flows": flows.into_iter().map(|flow| self.flow(flow, &ports, &extras)).collect::<Vec<_>>(),
            "flowExtras": extras.iter().map(|extra| extra.heading).collect::<Vec<_>>(),
            "scenarios": self.scenarios.scenarios.iter().map(scenario).collect::<Vec<_>>(),
            "failures": self.failures.scenarios.iter().take(MOST_FAILURES_SHOWN + 1).map(scenario).collect::<Vec<_>>(),
            "chart": self.chart,
        })
    }

    fn chosen_flows(&self, most: usize) -> IndexSet<FlowId> {
        let network = self.result.network();
        let mut largest: Vec<FlowId> = network.flows.ids().collect();
        largest.sort_by(|&a, &b| network.rate(&network.flows[b]).total_cmp(&network.rate(&network.flows[a])));
        let missed = missed_bounds(self.result).into_iter().map(|(flow, ..)| flow);
        let mut chosen = IndexSet::new();
        for flow in
            missed.chain(worst_flows(self.result).into_iter().zip(largest).flat_map(|(worst, large)| [worst, large]))
        {
            if chosen.len() < most {
                chosen.insert(flow);
            }
        }
        chosen
    }

    fn verdict(&self) -> Value {
        let summary = self.result.summary();
        let problems = [
            (summary.sla_violations > 0)
                .then(|| format!("{} of {} missed", summary.sla_violations, count(summary.flows_with_sla, "SLA"))),
            (summary.overloaded > 0).then(|| format!("{} overloaded", count(summary.overloaded, "flow"))),
            (summary.unrouted > 0).then(|| format!("{} without a route", count(summary.unrouted, "flow"))),
            (summary.overloaded == 0 && summary.max_utilization >= 1.0).then(|| "demand exceeds capacity".to_owned()),
        ];
        let problems: Vec<String> = problems.into_iter().flatten().collect();
        match (problems.is_empty(), summary.flows_with_sla) {
            (false, _) => json!({ "state": "bad", "text": format!("Not met: {}", problems.join("; ")) }),
            (true, 0) => json!({ "state": "neutral", "text": "No link is overloaded; no SLAs are set" }),
            (true, all) => json!({ "state": "good", "text": format!("Every SLA is met ({})", count(all, "flow")) }),
        }
    }

    fn cards(&self) -> Value {
        let (result, summary) = (self.result, self.result.summary());
        let hottest = hottest_links(result).into_iter().take(3).map(|port| result.link_view(port));
        let bottlenecks: Vec<String> =
            hottest.map(|link| format!("{} at {}", link.label(), percent(link.utilization))).collect();
        let headroom = match self.headroom.factor.or(self.headroom.capacity_factor) {
            Some(factor @ 1.0..) => format!("+{}%", significant(100.0 * (factor - 1.0), 3)),
            Some(_) => "none".to_owned(),
            None => "-".to_owned(),
        };
        let sentences = self.headroom.sentences().into_iter();
        let failures = &self.failures.scenarios[1..];
        let harms = |failure: &&ScenarioResult| {
            failure.newly_missed + failure.newly_unrouted > 0 || failure.summary.overloaded > summary.overloaded
        };
        let harmful: Vec<&ScenarioResult> = failures.iter().filter(harms).collect();
        let worst = harmful
            .first()
            .map(|worst| format!("make a flow miss its SLA, overload it or cut it off. The worst is {}.", worst.name));
        let mean_delay = mean_delay_text(summary);
        json!([
            ["Bottlenecks", percent(summary.max_utilization), bottlenecks],
            ["Headroom", headroom, sentences.collect::<Vec<_>>()],
            [
                "Single link failures",
                format!("{} of {}", harmful.len(), failures.len()),
                [worst.unwrap_or("make a flow miss its SLA, overload it or cut it off.".into())]
            ],
            ["Mean delay", mean_delay, [format!("Loss is {}.", fraction(summary.loss).readable())]],
        ])
    }

    fn link(&self, id: PortId) -> Value {
        let (link, port, worst) =
            (self.result.link_view(id), &self.result.network().ports[id], &self.failures.worst_links[id.index()]);
        let delay = worst_delay(&link);
        let loss = fraction(link.classes.iter().filter_map(|class| class.loss).fold(0.0, f64::max));
        let classes = link.classes.iter().map(|c| {
            cells(row![c.class, c.offered, c.occupancy, c.delay, c.jitter, fraction(c.loss), fraction(c.policed)])
        });
        let interface = self.result.network().interface(id);
        let shaping = interface.bucket().map(|bucket| {
            format!(
                "Shaped from a line of {:.4}, with a burst of {:.6}.",
                Rate::from_bps(interface.line_rate),
                Size::from_bits(bucket.burst)
            )
        });
        json!({
            "ends": [port.from.0, port.to.0],
            "isUp": link.up,
            "shaping": shaping,
            "row": cells(row![link.label(), link.capacity, link.demand, fraction(link.utilization), delay, loss, fraction(worst.utilization), worst.scenario.as_str()]),
            "classes": classes.collect::<Vec<_>>(),
        })
    }

    fn flow(&self, id: FlowId, ports: &IndexSet<PortId>, extras: &[Extra]) -> Value {
        let (result, flow) = (self.result, self.result.flow_view(id));
        let status = match (flow.status, flow.sla) {
            (Status::Ok, Some(verdict)) => format!("SLA {verdict}"),
            (status, _) => status.to_string(),
        };
        let bounds: IndexMap<String, String> = result.flows[id]
            .against(result.network().sla(&result.network().flows[id]))
            .map(|(bound, limit, figure)| {
                (
                    bound.to_string(),
                    format!(
                        "{} against a limit of {}",
                        bound_cell(bound, figure).readable(),
                        bound_cell(bound, limit).readable()
                    ),
                )
            })
            .collect();
        let hops = (result.breakdown)(id);
        let rows = result.hop_views(id).into_iter().take(MOST_HOPS).map(|h| {
            row![
                format!("{}->{}", h.from, h.to),
                fraction(h.share),
                h.waiting,
                h.transmission,
                h.propagation,
                fraction(h.loss)
            ]
            .iter()
            .map(Cell::readable)
            .collect::<Vec<_>>()
        });
        let mut figures =
            row![flow.name, flow.class, flow.rate, flow.delay, flow.jitter, flow.percentile(99.0), fraction(flow.loss)];
        figures.extend(extras.iter().map(|extra| (extra.cell)(&flow)).chain([status.into()]));
        json!({
            "row": cells(figures),
            "isBad": flow.status != Status::Ok || !flow.sla_missed.is_empty(),
            "bounds": bounds,
            "links": hops.iter().filter_map(|hop| ports.get_index_of(&hop.port)).collect::<Vec<_>>(),
            "hops": rows.collect::<Vec<_>>(),
            "hopCount": hops.len(),
        })
    }
}

fn scenario(scenario: &ScenarioResult) -> Value {
    let row = [row![scenario.name.as_str()], summary_cells(&scenario.summary), row![changes(scenario, 2).join("; ")]]
        .concat();
    json!({ "row": cells(row), "isBad": scenario.newly_missed + scenario.newly_unrouted > 0 })
}
