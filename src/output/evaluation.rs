//! The tables of `eval` and `simulate`.

use serde::Serialize;

use super::Printable;
use super::table::{Cell, Table, fraction, row};
use super::verdicts::{doubt_text, missed_slas, sla_verdict, verdicts_in_doubt};
use crate::network::{Flow, FlowId, PortId};
use crate::result::Status;
use crate::text::{count, percent, printable};
use crate::{Evaluation, FlowResult, HopResult, LinkResult, Network, Summary, Time};

/// The part of an evaluation that was asked for.
#[derive(Clone, Copy)]
pub(crate) enum Focus {
    Overview,
    /// CSV has a row for each link, or for each class on each link; on a screen these come alone.
    Links,
    Classes,
    Flow(FlowId),
    Link(PortId),
}

pub(crate) struct View<'a> {
    pub result: &'a Evaluation,
    pub focus: Focus,
}

impl Serialize for View<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (result, warnings) = (self.result, self.result.warnings());
        match self.focus {
            Focus::Flow(id) => {
                serde_json::json!({ "flow": result.flow_view(id), "hops": result.hop_views(id), "warnings": warnings })
                    .serialize(serializer)
            }
            Focus::Link(id) => {
                serde_json::json!({ "link": result.link_view(id), "warnings": warnings }).serialize(serializer)
            }
            _ => result.serialize(serializer),
        }
    }
}

impl Printable for View<'_> {
    fn screen(&self, rows: usize) -> String {
        let result = self.result;
        let body = match self.focus {
            Focus::Overview => {
                missed_slas(result).section("Missed SLAs", rows)
                    + &verdicts_in_doubt(result).section("Verdicts in doubt", rows)
                    + &flows(result, worst_flows(result, rows)).section("Worst flows", rows)
                    + &links(result, hottest_links(result)).section("Hottest links", rows)
            }
            Focus::Links => links(result, hottest_links(result)).section("Links", rows),
            Focus::Classes => classes(result, hottest_links(result)).section("Classes on links", rows),
            Focus::Flow(id) => {
                flows(result, vec![id]).section("Flow", 1)
                    + &intervals(result, id).section("Confidence intervals", usize::MAX)
                    + &hops(result.hop_views(id), false).section("Hop by hop", usize::MAX)
            }
            Focus::Link(id) => {
                links(result, vec![id]).section("Link", 1)
                    + &classes(result, vec![id]).section("Classes", usize::MAX)
                    + &queue_lengths(result, id).section("Share of time at each queue length", rows)
            }
        };
        headline(result) + &body
    }

    fn sheet(&self) -> Table<'_> {
        let result = self.result;
        match self.focus {
            Focus::Overview => flow_sheet(result),
            Focus::Links => {
                let rows = result.links().map(|l| {
                    row![
                        l.name,
                        l.from,
                        l.to,
                        l.capacity,
                        l.demand,
                        l.utilization,
                        l.carried,
                        l.model,
                        l.metric as usize,
                        l.members as usize
                    ]
                });
                Table::new(
                    [
                        "name",
                        "from",
                        "to",
                        "capacity_bps",
                        "demand_bps",
                        "utilization",
                        "carried_bps",
                        "model",
                        "metric",
                        "members",
                    ],
                    rows,
                )
            }
            Focus::Classes => class_sheet(result, result.ports.ids().collect()),
            Focus::Flow(id) => hops(result.hop_views(id), true),
            Focus::Link(id) => class_sheet(result, vec![id]),
        }
    }

    fn warnings(&self) -> Vec<String> {
        self.result.warnings().to_vec()
    }
}

pub(super) fn mean_delay_text(summary: &Summary) -> String {
    if summary.overloaded > 0 { "unbounded".to_owned() } else { Cell::from(summary.mean_delay).readable() }
}

/// That of the slowest class; none if any is unbounded.
pub(super) fn worst_delay(link: &LinkResult) -> Option<Time> {
    link.classes.iter().map(|class| class.delay).reduce(|a, b| Some(if a? > b? { a? } else { b? })).flatten()
}

fn headline(result: &Evaluation) -> String {
    let (network, summary) = (result.network(), result.summary());
    let title = network.name().map(|name| format!("{}: ", printable(name))).unwrap_or_default();
    let sizes = [(network.router_count(), "router"), (network.link_count(), "link"), (network.flow_count(), "flow")];
    let mean_delay = mean_delay_text(summary);
    let period = network.chosen_period().map(|period| format!(", in period {}", printable(period))).unwrap_or_default();
    let mut text = format!(
        "{title}{}{period}\nMax utilization {}, mean delay {mean_delay}, loss {}; {}\n",
        sizes.map(|(number, noun)| count(number, noun)).join(", "),
        percent(summary.max_utilization),
        fraction(summary.loss).readable(),
        sla_verdict(result),
    );
    if summary.overloaded + summary.unrouted > 0 {
        text += &format!("{} overloaded, {} unrouted\n", count(summary.overloaded, "flow"), summary.unrouted);
    }
    if summary.verified > 0 {
        text += &format!("{} verified by simulation\n", count(summary.verified, "flow"));
    }
    if let Some(run) = result.simulation() {
        let precision =
            run.precision.map(|width| format!("; every mean delay is within {} at 95% confidence", percent(width)));
        text += &format!("Simulated {} packets with seed {}{}\n", run.packets, run.seed, precision.unwrap_or_default());
    }
    text
}

/// Flows without figures first, then by falling loss in steps of 0.1%, then by falling delay. Only the first `sorted` are
/// in that order.
pub(crate) fn worst_flows(result: &Evaluation, sorted: usize) -> Vec<FlowId> {
    let key = |&id: &FlowId| {
        let flow = &result.flows[id];
        (std::cmp::Reverse((flow.status, (flow.loss * 1e3) as u32, flow.delay.max(0.0).to_bits())), id)
    };
    let (mut ids, sorted) = (Vec::from_iter(result.flows.ids()), sorted.min(result.flows.len()));
    if sorted < ids.len() {
        ids.select_nth_unstable_by_key(sorted, key);
    }
    ids[..sorted].sort_by_cached_key(key);
    ids
}

pub(crate) fn hottest_links(result: &Evaluation) -> Vec<PortId> {
    let mut ids: Vec<PortId> = result.ports.ids().collect();
    ids.sort_by(|&a, &b| result.utilization(b).total_cmp(&result.utilization(a)));
    ids
}

/// Those of the percentiles, and then of the figures of TCP.
fn further_margins<'a>(flow: &FlowResult, has_tcp: bool) -> Vec<Cell<'a>> {
    let of_tcp = if has_tcp { row![flow.throughput_margin, flow.transfer_margin] } else { Vec::new() };
    flow.percentiles.iter().map(|percentile| percentile.margin.into()).chain(of_tcp).collect()
}

/// One flow's figures that have intervals.
fn intervals(result: &Evaluation, id: FlowId) -> Table<'_> {
    let flow = result.flow_view(id);
    let mut rows = vec![row!["delay", flow.delay, flow.delay_margin], row!["jitter", flow.jitter, flow.jitter_margin]];
    rows.extend(flow.percentiles.iter().map(|each| row![format!("p{}", each.level), each.delay, each.margin]));
    rows.push(row!["loss", fraction(flow.loss), fraction(flow.loss_margin)]);
    rows.push(row!["throughput", flow.throughput, flow.throughput_margin]);
    rows.push(row!["transfer", flow.transfer, flow.transfer_margin]);
    rows.retain(|row| !matches!(row.last(), Some(Cell::Missing)));
    Table::new(["figure", "found", "±95%"], rows)
}

fn percentile_cells<'a>(flow: &FlowResult) -> Vec<Cell<'a>> {
    flow.percentiles.iter().map(|percentile| percentile.delay.into()).collect()
}

/// A figure that only some flows have.
pub(super) struct Extra {
    pub heading: &'static str,
    key: &'static str,
    pub cell: fn(&FlowResult) -> Cell<'static>,
}

/// The columns that this network's flows call for.
pub(super) fn extras(network: &Network) -> Vec<Extra> {
    let any = |has: &dyn Fn(&Flow) -> bool| network.flows.iter().any(has);
    let has_tcp = any(&|flow| flow.tcp().is_some());
    let extras = [
        (any(&|flow| network.call(flow).is_some()), Extra { heading: "MOS", key: "mos", cell: |flow| flow.mos.into() }),
        (has_tcp, Extra { heading: "throughput", key: "throughput_bps", cell: |flow| flow.throughput.into() }),
        (has_tcp, Extra { heading: "RTT", key: "rtt_s", cell: |flow| flow.round_trip.into() }),
        (
            has_tcp && any(&|flow| flow.tcp().is_some() && !flow.is_bulk()),
            Extra { heading: "transfer", key: "transfer_s", cell: |flow| flow.transfer.into() },
        ),
    ];
    extras.into_iter().filter(|&(is_needed, _)| is_needed).map(|(_, extra)| extra).collect()
}

fn flows(result: &Evaluation, ids: Vec<FlowId>) -> Table<'_> {
    let is_simulated = result.run.is_some();
    let mut headings: Vec<String> = ["flow", "class", "rate", "delay"].map(String::from).into();
    headings.extend(is_simulated.then(|| "±95%".to_owned()));
    headings.push("jitter".into());
    headings.extend(result.levels.iter().map(|level| format!("p{level}")).chain(["loss".into()]));
    let extras = extras(&result.network);
    headings.extend(extras.iter().map(|extra| extra.heading).chain(["status"]).map(String::from));
    let rows = ids.into_iter().map(move |id| {
        let flow = result.flow_view(id);
        let status = match flow.status {
            Status::Ok if !flow.sla_missed.is_empty() => "SLA missed".to_owned(),
            Status::Ok if flow.on_backup => "ok, on its backup".to_owned(),
            Status::Ok if flow.fell_back => "ok, off its path".to_owned(),
            status => status.to_string(),
        };
        let status = if flow.verified { format!("{status}, verified") } else { status };
        let status = if flow.doubt.is_empty() { status } else { format!("{status}, in doubt") };
        let margin = Vec::from_iter(is_simulated.then(|| Cell::from(flow.delay_margin)));
        [
            row![flow.name, flow.class, Some(flow.rate).filter(|_| !result.network.flows[id].is_bulk()), flow.delay],
            margin,
            row![flow.jitter],
            percentile_cells(&flow),
            row![fraction(flow.loss)],
            extras.iter().map(|extra| (extra.cell)(&flow)).collect(),
            row![status],
        ]
        .concat()
    });
    Table::new(headings, rows)
}

fn flow_sheet(result: &Evaluation) -> Table<'_> {
    let is_simulated = result.run.is_some();
    let mut headings: Vec<String> =
        ["name", "from", "to", "class", "rate_bps", "status", "delay_s", "jitter_s", "loss", "sla"]
            .map(String::from)
            .into();
    headings.extend(result.levels.iter().map(|level| format!("p{level}_s")));
    headings.extend(["delay_ci_s", "jitter_ci_s", "loss_ci"].map(String::from).into_iter().filter(|_| is_simulated));
    let extras = extras(&result.network);
    headings.extend(extras.iter().map(|extra| extra.key).chain(["doubt"]).map(String::from));
    let (has_verified, has_tcp) =
        (result.summary.verified > 0, result.network.flows.iter().any(|flow| flow.tcp().is_some()));
    headings.extend(has_verified.then(|| "verified".to_owned()));
    if is_simulated {
        headings.extend(result.levels.iter().map(|level| format!("p{level}_ci_s")));
        headings.extend(["throughput_ci_bps", "transfer_ci_s"].map(String::from).into_iter().filter(|_| has_tcp));
    }
    let rows = result.flows().map(move |f| {
        let figures = row![
            f.name,
            f.from,
            f.to,
            f.class,
            f.rate,
            f.status.to_string(),
            f.delay,
            f.jitter,
            f.loss,
            f.sla.map(|sla| sla.to_string())
        ];
        let margins = if is_simulated { row![f.delay_margin, f.jitter_margin, f.loss_margin] } else { Vec::new() };
        let extras = extras.iter().map(|extra| (extra.cell)(&f)).collect();
        let verified = Vec::from_iter(has_verified.then(|| f.verified.to_string().into()));
        let further = if is_simulated { further_margins(&f, has_tcp) } else { Vec::new() };
        [figures, percentile_cells(&f), margins, extras, row![doubt_text(&f)], verified, further].concat()
    });
    Table::new(headings, rows)
}

fn links(result: &Evaluation, ids: Vec<PortId>) -> Table<'_> {
    // Bulk TCP is no part of the demand.
    let has_bulk = result.network.flows.iter().any(Flow::is_bulk);
    let rows = ids.into_iter().map(move |id| {
        let link = result.link_view(id);
        let worst_loss = link.classes.iter().filter_map(|class| class.loss).reduce(f64::max);
        [
            row![link.label(), Cell::Capacity(link.capacity, link.members), link.demand, fraction(link.utilization)],
            Vec::from_iter(has_bulk.then(|| link.carried.into())),
            row![worst_delay(&link), fraction(worst_loss), if link.up { link.model } else { "down" }],
        ]
        .concat()
    });
    let loads = ["link", "capacity", "demand", "utilization"].into_iter().chain(has_bulk.then_some("carried"));
    Table::new(loads.chain(["worst delay", "worst loss", "model"]), rows)
}

fn classes(result: &Evaluation, ids: Vec<PortId>) -> Table<'_> {
    let has_policers = result.network.has_policers();
    let rows = ids.into_iter().map(|id| result.link_view(id)).flat_map(move |link| {
        let label = link.label();
        link.classes.into_iter().map(move |c| {
            row![label.clone(), c.class, c.offered, c.occupancy, c.delay, c.jitter, fraction(c.loss)]
                .into_iter()
                .chain(has_policers.then(|| fraction(c.policed)))
                .collect()
        })
    });
    Table::new(
        ["link", "class", "offered", "packets", "delay", "jitter", "loss"]
            .into_iter()
            .chain(has_policers.then_some("policed")),
        rows,
    )
}

fn class_sheet(result: &Evaluation, ids: Vec<PortId>) -> Table<'_> {
    let has_policers = result.network.has_policers();
    let rows = ids.into_iter().map(|id| result.link_view(id)).flat_map(move |link| {
        let (name, from, to) = (link.name, link.from, link.to);
        link.classes.into_iter().map(move |c| {
            row![name, from, to, c.class, c.offered, c.carried, c.occupancy, c.delay, c.jitter, c.loss]
                .into_iter()
                .chain(has_policers.then(|| c.policed.into()))
                .collect()
        })
    });
    Table::new(
        ["link", "from", "to", "class", "offered_bps", "carried_bps", "occupancy", "delay_s", "jitter_s", "loss"]
            .into_iter()
            .chain(has_policers.then_some("policed")),
        rows,
    )
}

fn queue_lengths(result: &Evaluation, id: PortId) -> Table<'_> {
    let classes = result.link_view(id).classes;
    let bins: std::collections::BTreeSet<_> =
        classes.iter().flat_map(|class| class.queue_histogram).map(|bin| (bin.from_packets, bin.to_packets)).collect();
    let headings: Vec<&str> = ["packets"].into_iter().chain(classes.iter().map(|class| class.class)).collect();
    let rows = bins.into_iter().map(move |(from, to)| {
        let share = |class: &crate::ClassResult| {
            let found = class.queue_histogram.binary_search_by_key(&from, |bin| bin.from_packets);
            fraction(found.map_or(0.0, |index| class.queue_histogram[index].probability))
        };
        let label = if from == to { from.to_string() } else { format!("{from} to {to}") };
        [label.into()].into_iter().chain(classes.iter().map(share)).collect()
    });
    Table::new(headings, rows)
}

fn hops(hops: Vec<HopResult<'_>>, in_base_units: bool) -> Table<'_> {
    let headings = match in_base_units {
        true => ["link", "from", "to", "share", "utilization", "waiting_s", "transmission_s", "propagation_s", "loss"],
        false => ["link", "from", "to", "share", "utilization", "waiting", "transmission", "propagation", "loss"],
    };
    let cells = |h: HopResult<'_>| {
        row![
            h.link.to_owned(),
            h.from.to_owned(),
            h.to.to_owned(),
            fraction(h.share),
            fraction(h.utilization),
            h.waiting,
            h.transmission,
            h.propagation,
            fraction(h.loss)
        ]
    };
    Table::new(headings, hops.into_iter().map(cells))
}
