//! What the page is told. Each cell carries its text, and the number by which it sorts.

use indexmap::{IndexMap, IndexSet};
use serde_json::{Value, json};

use super::{ReportOptions, layout};
use crate::network::{ClassId, FlowId, PortId};
use crate::output::evaluation::{Extra, extras, hottest_links, worst_delay, worst_flows};
use crate::output::forecast::{by_urgency, due_text};
use crate::output::table::{Cell, fraction, row};
use crate::output::verdicts::{bound_cell, doubt_text, missed_bounds};
use crate::output::what_if::{Medium, changes, state_cell, summary_cells};
use crate::plan::{Headroom, LinkDue, ScenarioResult, WhatIf};
use crate::queue::FULL;
use crate::text::{count, percent, significant};
use crate::{Evaluation, Rate, Size, Status};

const MOST_FAILURES_SHOWN: usize = 100;
const MOST_LINKS: usize = 20_000;
const MOST_HOPS: usize = 100;

pub(super) struct Findings<'a> {
    pub result: Evaluation,
    pub headroom: Headroom,
    pub headroom_under_failures: Headroom,
    pub scenarios: WhatIf,
    pub failures: WhatIf,
    pub links_tried: usize,
    pub upgrades: Vec<LinkDue>,
    pub chart: String,
    pub options: &'a ReportOptions,
}

pub(super) fn chosen_flows(result: &Evaluation, most: usize) -> IndexSet<FlowId> {
    let network = result.network();
    let mut largest: Vec<FlowId> = network.flows.ids().collect();
    largest.sort_by(|&a, &b| network.rate(&network.flows[b]).total_cmp(&network.rate(&network.flows[a])));
    let missed = missed_bounds(result).into_iter().map(|(flow, ..)| flow);
    let in_doubt = result.flows.ids().filter(|&flow| !result.flows[flow].doubts.is_empty());
    let mut chosen = IndexSet::new();
    for flow in missed
        .chain(in_doubt)
        .chain(worst_flows(result, most).into_iter().zip(largest).flat_map(|(worst, large)| [worst, large]))
    {
        if chosen.len() < most {
            chosen.insert(flow);
        }
    }
    chosen
}

fn cells(row: Vec<Cell>) -> Value {
    let cell = |cell: Cell| {
        let number = match cell {
            Cell::Text(text) => return json!(text),
            Cell::Time(time) => time.seconds(),
            Cell::Rate(rate) | Cell::Capacity(rate, _) => rate.bps(),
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
    pub fn to_json(&self) -> Value {
        let (result, network, options) = (&self.result, self.result.network(), self.options);
        let ports: IndexSet<PortId> = hottest_links(result).into_iter().take(MOST_LINKS).collect();
        let flows = chosen_flows(result, options.flows);
        let extras = extras(network);
        let tried = self.failures.scenarios.len() - 1;
        let limits = [
            (
                flows.len(),
                network.flows.len(),
                "flows are listed: those that miss an SLA or are in doubt, the slowest and the largest. “linkwise eval --format csv” gives all",
            ),
            (ports.len(), network.ports.len(), "link directions are shown: the fullest"),
            (
                self.links_tried,
                network.down.iter().filter(|&&is_down| !is_down).count(),
                "link failures were tried: those of the links that carry most. “linkwise whatif --fail links” tries all",
            ),
            (tried.min(MOST_FAILURES_SHOWN), tried, "failures tried are listed: the worst"),
        ];
        let left_out = limits
            .into_iter()
            .filter(|(shown, all, _)| shown < all)
            .map(|(shown, all, what)| format!("Only {shown} of {all} {what}."));
        let period = network
            .chosen_period()
            .map(|period| {
                format!(" The map and the tables of classes, flows and links are those of period “{period}”.")
            })
            .unwrap_or_default();
        let (positions, is_geographic) = layout::positions(network);
        let mut warnings: IndexSet<&String> = result.warnings().iter().collect();
        warnings.extend(
            self.scenarios.warnings.iter().chain(&self.failures.warnings).filter(|warning| warning.starts_with("in `")),
        );
        json!({
            "title": network.name().unwrap_or("Network"),
            "subtitle": format!(
                "{}, {}, {}.{period} Figures are estimates of the “{}” queueing model of linkwise {}.",
                count(network.router_count(), "router"), count(network.link_count(), "link"), count(network.flow_count(), "flow"), options.model, env!("CARGO_PKG_VERSION"),
            ),
            "verdict": self.verdict(),
            "failureVerdict": self.failure_verdict(),
            "classes": network.classes.ids().filter_map(|class| self.class(class)).collect::<Vec<_>>(),
            "upgrades": by_urgency(&self.upgrades).into_iter().filter_map(upgrade).take(MOST_LINKS).collect::<Vec<_>>(),
            "upgradeNote": self.upgrade_note(),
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

    fn upgrade_note(&self) -> String {
        let ReportOptions { horizon, max_utilization, max_failed_utilization, .. } = *self.options;
        let failed = max_failed_utilization
            .map_or(", with or without a failure".into(), |failed| format!(", or {} under a failure", percent(failed)));
        let when = match self.result.network().grows() {
            true => format!("within {} years", significant(horizon, 3)),
            false => "now. The file gives no “growth”".to_owned(),
        };
        let which = if self.upgrades.iter().any(|link| link.due_years.is_some()) {
            "These links pass"
        } else {
            "No link passes"
        };
        format!("{which} {}{failed}, {when}.", percent(max_utilization))
    }

    /// Its worst flow is the one nearest to a bound, or without SLAs the slowest.
    fn class(&self, class: ClassId) -> Option<Value> {
        let (network, figures) = (self.result.network(), &self.result.flows);
        let flows = || network.flows.entries().filter(|(_, flow)| flow.class == class).map(|(id, _)| id);
        let tightest = |id: FlowId| figures[id].tightest(network.sla(&network.flows[id]));
        let badness = |&id: &FlowId| {
            (tightest(id).map(|(_, strain)| strain.to_bits()), figures[id].status, figures[id].delay.max(0.0).to_bits())
        };
        let worst = flows().max_by_key(badness)?;
        let bounds = figures[worst].against(network.sla(&network.flows[worst]));
        let bound = bounds.filter(|&(bound, ..)| tightest(worst).is_some_and(|(tightest, _)| tightest == bound));
        let bound = bound
            .map(|(bound, limit, figure)| {
                format!("{bound} {} of {}", bound_cell(bound, figure).readable(), bound_cell(bound, limit).readable())
            })
            .next();
        let (flow, margin) = (
            self.result.flow_view(worst),
            tightest(worst).map(|(_, strain)| 1.0 - strain).filter(|margin| margin.is_finite()),
        );
        let failing = flows()
            .map(|id| &self.failures.worst_flows[id.index()])
            .max_by_key(|flow| (flow.status, flow.delay.map(|delay| delay.seconds().to_bits())))?;
        let under_failure = if failing.status == Status::Ok {
            Cell::from(failing.delay).readable()
        } else {
            failing.status.to_string()
        };
        let name = network.classes[class].name.as_str();
        let figures =
            row![name, flows().count(), flow.name, flow.delay, bound.unwrap_or("no SLA".into()), fraction(margin)];
        let rest = row![
            format!("{under_failure} ({})", state_cell(&failing.scenario, &failing.period).readable()),
            status_text(&flow)
        ];
        Some(
            json!({ "row": cells([figures, rest].concat()), "isBad": flow.status != Status::Ok || !flow.sla_missed.is_empty() }),
        )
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
        let (is_full, fills_on_failure) = (link.utilization >= FULL, worst.utilization >= FULL);
        let status = match (link.up, is_full, fills_on_failure) {
            (false, ..) => "down",
            (_, true, _) => "OVERLOADED",
            (.., true) if worst.scenario_index == 0 => "OVERLOADED in another period",
            (.., true) => "OVERLOADED by a failure",
            _ => "ok",
        };
        let figures = row![
            link.label(),
            Cell::Capacity(link.capacity, link.members),
            link.demand,
            fraction(link.utilization),
            delay,
            loss
        ];
        let rest =
            row![link.metric as usize, fraction(worst.utilization), state_cell(&worst.scenario, &worst.period), status];
        json!({
            "isFull": is_full,
            "isBad": fills_on_failure,
            "ends": [port.from.0, port.to.0],
            "isUp": link.up,
            "shaping": shaping,
            "row": cells([figures, rest].concat()),
            "classes": classes.collect::<Vec<_>>(),
        })
    }

    fn flow(&self, id: FlowId, ports: &IndexSet<PortId>, extras: &[Extra]) -> Value {
        let (result, flow) = (&self.result, self.result.flow_view(id));
        let rate = Some(flow.rate).filter(|_| !result.network().flows[id].is_bulk());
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
            row![flow.name, flow.class, rate, flow.delay, flow.jitter, flow.percentile(99.0), fraction(flow.loss)];
        figures.extend(extras.iter().map(|extra| (extra.cell)(&flow)).chain([status_text(&flow).into()]));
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

/// The page marks the words that are in capitals.
fn status_text(flow: &crate::FlowResult) -> String {
    let status = match (flow.status, flow.sla) {
        (Status::Ok, Some(crate::SlaVerdict::Missed)) => "SLA MISSED".to_owned(),
        (Status::Ok, Some(verdict)) => format!("SLA {verdict}"),
        (Status::Ok, None) => "ok".to_owned(),
        (status, _) => status.to_string().to_uppercase(),
    };
    let status = if flow.verified { format!("{status}, verified") } else { status };
    if flow.doubt.is_empty() { status } else { format!("{status} (in doubt: {})", doubt_text(flow)) }
}

fn upgrade(link: &LinkDue) -> Option<Value> {
    let (years, state) = (link.due_years?, state_cell(link.scenario.as_deref()?, &link.period));
    let mut row = cells(row![
        link.label(),
        Cell::Missing,
        state,
        link.capacity,
        fraction(link.utilization),
        fraction(link.final_utilization)
    ]);
    row[1] = json!([due_text(years, None), years]);
    Some(json!({ "row": row, "isBad": years == 0.0 }))
}

fn scenario(scenario: &ScenarioResult) -> Value {
    let summary = scenario.of_others();
    let status = match summary {
        _ if summary.full_links + summary.overloaded > 0 => "OVERLOADED",
        _ if summary.unrouted > 0 => "UNROUTED",
        _ if !scenario.holds => "SLA MISSED",
        _ => "ok",
    };
    let row = [
        vec![state_cell(&scenario.name, &scenario.period)],
        summary_cells(summary, Medium::Screen),
        row![changes(scenario, 2).join("; "), status],
    ];
    json!({ "row": cells(row.concat()), "isBad": status != "ok" })
}
