//! What a run shows of its TCP flows.

use super::Run;
use super::tcp::{Plan, Record};
use crate::Status;
use crate::network::{FlowId, PortId};
use crate::result::{FlowFigures, Measured};
use crate::routing::Routing;

/// A run has settled after a warm-up of so many round trips, and so many cuts of each window or times of a transfer.
const WARM_UP_ROUND_TRIPS: f64 = 25.0;
const LEAST_CUTS: f64 = 3.0;
const LEAST_TRANSFER_TIMES: f64 = 20.0;
/// On a full link, transfers of which this part stay unfinished are piling up.
const UNFINISHED: f64 = 0.02;
/// Elsewhere their number must also have grown by so many standard deviations of a random walk, and their packets or
/// acknowledgements must meet this much loss or spend this part of their delay waiting.
const SURE_DRIFT: f64 = 3.0;
const CONGESTED_LOSS: f64 = 0.01;
const CONGESTED_WAIT: f64 = 0.5;

/// In a shorter run, timeouts alone can explain that a flow makes no headway. A SYN has been sent four times by then.
const LONGEST_STALL_S: f64 = 10.0;

fn record(run: &Run, index: usize) -> Record {
    let sum = |of: fn(&Record) -> f64| run.replications.iter().map(|each| of(&each.hosts.records[index])).sum();
    Record {
        started: sum(|record| record.started),
        finished: sum(|record| record.finished),
        transfer_time: sum(|record| record.transfer_time),
        cuts: sum(|record| record.cuts),
        acknowledgements: sum(|record| record.acknowledgements),
        capped: sum(|record| record.capped),
    }
}

fn plans<'a>(run: &'a Run) -> impl Iterator<Item = (&'a Plan, Record)> {
    run.layout.tcp.iter().enumerate().map(|(index, plan)| (plan, record(run, index)))
}

/// The flows whose windows have no cap, and have never been cut.
pub(super) fn unchecked(run: &Run) -> Vec<FlowId> {
    let is_unchecked =
        |(plan, record): &(&Plan, Record)| plan.connections > 0 && plan.tcp.window.is_none() && record.cuts == 0.0;
    plans(run).filter(is_unchecked).map(|(plan, _)| plan.data).collect()
}

/// The flows for which the run is too short.
pub(super) fn unsettled(run: &Run) -> Vec<FlowId> {
    let runs = run.replications.len() as f64;
    let warm_up = run.replications.iter().map(|each| each.measuring_since).sum::<f64>() / runs;
    let is_unsettled = |(plan, record): &(&Plan, Record)| {
        let has_few_cuts = record.cuts < LEAST_CUTS * runs * f64::from(plan.connections)
            && 2.0 * record.capped < record.acknowledgements;
        let has_long_transfers = plan.connections == 0
            && LEAST_TRANSFER_TIMES * record.transfer_time >= record.finished * run.measured_seconds() / runs;
        warm_up < WARM_UP_ROUND_TRIPS * plan.round_trip || has_few_cuts || has_long_transfers
    };
    plans(run).filter(is_unsettled).map(|(plan, _)| plan.data).collect()
}

fn is_congested(run: &Run, flow: FlowId, figures: &FlowFigures) -> bool {
    let waiting = run.delivered(flow).waiting / run.flow_series(flow).total().delivered;
    figures.loss > CONGESTED_LOSS || waiting > CONGESTED_WAIT * figures.delay
}

/// Adds round trips and transfer times to the figures of all flows, those of acknowledgements included.
pub(super) fn complete(run: &Run, routing: &Routing, flows: &mut [Measured]) {
    let outlasts_timeouts = run.measured_seconds() / run.replications.len() as f64 > LONGEST_STALL_S;
    for (plan, record) in plans(run) {
        let (back, figures) =
            (flows[plan.acknowledgements.index()].figures.clone(), &mut flows[plan.data.index()].figures);
        let is_full = |&(port, _): &(PortId, f64)| run.layout.demand[port] >= run.network.capacity(port);
        let is_congested = [(plan.data, &*figures), (plan.acknowledgements, &back)]
            .into_iter()
            .any(|(flow, figures)| is_congested(run, flow, figures));
        let piles_up = plan.tcp.transfer.is_some_and(|transfer| {
            let unfinished = record.started - record.finished;
            let deviation = (record.started * (1.0 + transfer.scv)).sqrt();
            let drifts = is_congested && outlasts_timeouts && unfinished > SURE_DRIFT * deviation;
            unfinished > UNFINISHED * record.started && (drifts || routing.footprint(plan.data).iter().any(is_full))
        });
        let is_starved =
            record.acknowledgements == 0.0 && outlasts_timeouts && (plan.connections > 0 || record.started > 0.0);
        *figures =
            match piles_up || is_starved || figures.status == Status::Overloaded || back.status == Status::Overloaded {
                true => figures.overloaded(),
                false => figures.with_tcp(figures.delay + back.delay, record.transfer_time / record.finished),
            };
    }
    // A flow that has no route back sends nothing.
    let mut planned = run.layout.tcp.iter().map(|plan| plan.data).peekable();
    for (id, flow) in run.network.flows.entries().filter(|(_, flow)| flow.tcp().is_some()) {
        if planned.next_if_eq(&id).is_none() && flow.sends() {
            flows[id.index()].figures = FlowFigures::UNROUTED;
        }
    }
}
