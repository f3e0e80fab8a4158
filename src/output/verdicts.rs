//! The words and tables about SLAs: what is missed, and what is in doubt.

use super::table::{Cell, Table, fraction, row};
use crate::network::FlowId;
use crate::text::count;
use crate::{Evaluation, FlowResult, SlaBound, SlaVerdict, Status, Summary, Time};

pub(super) fn sla_verdict(result: &Evaluation) -> String {
    let unknown =
        result.simulation().map_or(0, |_| result.flows().filter(|flow| flow.sla == Some(SlaVerdict::Unknown)).count());
    let verdict = match (result.summary().flows_with_sla, result.summary().sla_violations, unknown) {
        (0, ..) => "no SLAs are set".to_owned(),
        (all, 0, 0) => format!("every SLA is met ({})", count(all, "flow")),
        (all, missed, 0) => format!("{missed} of {} missed", count(all, "SLA")),
        (all, missed, _) => format!("{missed} of {} missed, and {unknown} not measured", count(all, "SLA")),
    };
    verdict + &doubt_clause(result.summary())
}

/// What follows a verdict on all SLAs: ", with 2 verdicts in doubt", or nothing.
pub(super) fn doubt_clause(summary: &Summary) -> String {
    match summary.doubtful {
        0 => String::new(),
        verdicts => format!(", with {} in doubt", count(verdicts, "verdict")),
    }
}

pub(super) fn doubt_text(flow: &FlowResult) -> String {
    Vec::from_iter(flow.doubt.iter().map(|doubt| doubt.reason())).join("; ")
}

/// Each missed bound with its limit and figure, the furthest missed first.
pub(crate) fn missed_bounds(result: &Evaluation) -> Vec<(FlowId, SlaBound, f64, f64)> {
    let of_flow = |(id, flow): (FlowId, _)| {
        let (figures, sla) = (&result.flows[id], result.network.sla(flow));
        let is_served = figures.status == Status::Ok;
        // One row says enough of a flow that has no figures.
        let missed = figures
            .against(sla)
            .filter(move |&(bound, limit, figure)| !is_served || bound.is_missed(limit, figure))
            .take(if is_served { usize::MAX } else { 1 });
        missed.map(move |(bound, limit, figure)| (id, bound, limit, if is_served { figure } else { f64::NAN }))
    };
    let suspects = if result.summary.sla_violations > 0 { result.flows.len() } else { 0 };
    let mut missed: Vec<_> = result.network.flows.entries().take(suspects).flat_map(of_flow).collect();
    missed.sort_by(|a, b| b.1.strain(b.2, b.3).total_cmp(&a.1.strain(a.2, a.3)));
    missed
}

pub(crate) fn bound_cell<'a>(bound: SlaBound, value: f64) -> Cell<'a> {
    match bound {
        _ if !value.is_finite() => Cell::Missing,
        SlaBound::Loss => fraction(value),
        SlaBound::Mos => value.into(),
        SlaBound::Throughput => crate::Rate::from_bps(value).into(),
        _ => Time::from_seconds(value).into(),
    }
}

pub(super) fn missed_slas(result: &Evaluation) -> Table<'_> {
    let rows = missed_bounds(result).into_iter().map(|(id, bound, limit, figure)| {
        let (flow, status) = (&result.network.flows[id], result.flows[id].status);
        let found = if status == Status::Ok { bound_cell(bound, figure) } else { status.to_string().into() };
        row![
            &*flow.name,
            result.network.classes[flow.class].name.as_str(),
            bound.to_string(),
            bound_cell(bound, limit),
            found
        ]
    });
    Table::new(["flow", "class", "bound", "limit", "found"], rows)
}

/// Each with the bound that it comes nearest to. Those that are met come first, since plans are built on them.
pub(super) fn verdicts_in_doubt(result: &Evaluation) -> Table<'_> {
    let sla = |id: FlowId| result.network.sla(&result.network.flows[id]);
    let suspects = if result.summary.doubtful > 0 { result.flows.len() } else { 0 };
    let mut ids: Vec<FlowId> =
        result.flows.ids().take(suspects).filter(|&id| !result.flows[id].doubts.is_empty()).collect();
    ids.sort_by_cached_key(|&id| result.flows[id].misses(sla(id)));
    let has_margins = !result.margins.is_empty();
    let rows = ids.into_iter().filter_map(move |id| {
        let (flow, figures) = (result.flow_view(id), &result.flows[id]);
        let (tightest, _) = figures.tightest(sla(id))?;
        let (bound, limit, figure) = figures.against(sla(id)).find(|&(bound, ..)| bound == tightest)?;
        let margin = Vec::from_iter(has_margins.then(|| margin_cell(result, id, bound)));
        let figures = [row![bound.to_string(), bound_cell(bound, limit), bound_cell(bound, figure)], margin].concat();
        Some([row![flow.name, flow.sla?.to_string()], figures, row![doubt_text(&flow)]].concat())
    });
    let headings = ["flow", "SLA", "bound", "limit", "found"].into_iter().chain(has_margins.then_some("±95%"));
    Table::new(headings.chain(["doubt"]), rows)
}

/// The half-width of the interval of the figure that a bound limits.
pub(super) fn margin_cell<'a>(result: &Evaluation, flow: FlowId, bound: SlaBound) -> Cell<'a> {
    let Some(margins) = result.margins.get(flow.index()) else { return Cell::Missing };
    let margin = match bound {
        SlaBound::Delay => margins.delay,
        SlaBound::P99 => margins.p99,
        SlaBound::Jitter => margins.jitter,
        SlaBound::Loss => margins.loss,
        SlaBound::Mos => f64::NAN,
        SlaBound::Throughput => margins.throughput,
        SlaBound::Transfer => margins.transfer,
    };
    bound_cell(bound, margin)
}
