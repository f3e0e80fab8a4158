//! What a run shows of each flow, and how far that can be trusted.

use rayon::prelude::*;

use super::deliveries::Deliveries;
use super::histogram::TimeHistogram;
use super::{Run, findings, tcp_findings};
use crate::Doubt;
use crate::network::{Call, DelayLaw, FlowId, Playout};
use crate::result::{FlowFigures, Margins, Measured, Percentile, Status, known_time};
use crate::routing::Routing;
use crate::spec::Ecmp;
use crate::text::{count, list_some};

/// Delays are recorded less a flow's least propagation.
struct RecordedDelays<'a> {
    floor: f64,
    histogram: &'a TimeHistogram,
}

impl DelayLaw for RecordedDelays<'_> {
    fn least(&self) -> f64 {
        self.floor + self.histogram.least()
    }

    fn quantile(&self, probability: f64) -> f64 {
        self.floor + self.histogram.quantile(probability)
    }

    fn beyond(&self, delay: f64) -> f64 {
        /// The clock's rounding must not make a packet late.
        const ROUNDING_S: f64 = 1e-9;
        self.histogram.beyond(delay - self.floor + ROUNDING_S)
    }
}

fn without_delays(figures: FlowFigures, levels: &[f64]) -> Measured {
    let percentiles = levels.iter().map(|&level| Percentile { level, delay: None, margin: None }).collect();
    Measured { figures, margins: Margins::UNKNOWN, waiting: f64::NAN, percentiles }
}

/// Every flow, those of acknowledgements included.
pub(super) fn measure(
    run: &Run,
    routing: &Routing,
    is_unstable: impl Fn(FlowId) -> bool + Sync,
    levels: &[f64],
    student: f64,
) -> Vec<Measured> {
    let count = run.network.flows.len();
    let within_paths = Deliveries::jitter_within_paths(run.replications.iter().map(|each| &each.deliveries), count);
    let of_flow = |flow: FlowId| {
        let Some((paths, _)) = routing.entry(flow) else { return without_delays(FlowFigures::UNROUTED, levels) };
        let mut measured = measure_one(run, flow, is_unstable(flow), levels, student);
        let figures = &mut measured.figures;
        figures.jitter = within_paths[flow].filter(|_| figures.status == Status::Ok).unwrap_or(figures.jitter);
        figures.stand_in = paths.stand_in;
        measured
    };
    let mut flows: Vec<Measured> = (0..count).into_par_iter().map(FlowId::new).map(of_flow).collect();
    tcp_findings::complete(run, routing, &mut flows);
    for flow in flows.iter_mut().filter(|flow| flow.figures.status != Status::Ok) {
        *flow = without_delays(flow.figures.clone(), levels);
    }
    flows
}

fn measure_one(run: &Run, flow: FlowId, is_unstable: bool, levels: &[f64], student: f64) -> Measured {
    let (series, totals, network) = (run.flow_series(flow), run.delivered(flow), run.network);
    let means = series.estimate(student);
    let throughput = totals.bits / run.measured_seconds().max(f64::MIN_POSITIVE);
    let unserved = FlowFigures { throughput, ..FlowFigures::UNROUTED };
    if is_unstable {
        return without_delays(FlowFigures { status: Status::Overloaded, loss: means.shortfall, ..unserved }, levels);
    }
    let delays = RecordedDelays { floor: run.layout.flows[flow].floor, histogram: &series.delays };
    let (delay, jitter, loss) = (delays.floor + means.delay, means.jitter, means.loss);
    let percentile = |&level: &f64| Percentile {
        level,
        delay: known_time(delays.quantile(level / 100.0)),
        margin: known_time(series.quantile_margin(level, student)),
    };
    let unseen_loss = if network.can_drop() { means.margins.unseen_loss } else { 0.0 };
    let delivered = series.total().delivered;
    let waiting = totals.waiting / delivered;
    let playout = |call: &Call, loss: f64| match (call.jitter_buffer, network.ecmp) {
        // A call keeps to one path, so only its waits make its packets late.
        (Some(buffer), Ecmp::PerFlow) => Playout { delay: delay - waiting + buffer, late: totals.late / delivered },
        _ => call.playout(&delays, loss),
    };
    Measured {
        figures: FlowFigures { status: Status::Ok, delay, jitter, loss, ..unserved }
            .with_p99(delays.quantile(0.99))
            .with_call(network.call(&network.flows[flow]), playout),
        margins: Margins { unseen_loss, ..means.margins },
        waiting,
        percentiles: levels.iter().map(percentile).collect(),
    }
}

/// Puts flows in doubt where a longer run could give another answer, and gives the warnings that say so.
pub(super) fn add_doubts(run: &Run, flows: &mut [Measured]) -> Vec<String> {
    let network = run.network;
    let is_served = |&id: &FlowId| network.flows[id].sends() && flows[id.index()].figures.status == Status::Ok;
    let served = || (0..flows.len()).map(FlowId::new).filter(is_served);
    let is_sparse = |&id: &FlowId| {
        let (margins, sla) = (&flows[id.index()].margins, network.sla(&network.flows[id]));
        margins.delay.is_nan() || sla.p99.is_some() && margins.p99.is_nan()
    };
    let is_close = |&id: &FlowId| flows[id.index()].is_near_a_bound(network, id, 1.0);
    let unsettled: Vec<FlowId> = tcp_findings::unsettled(run).into_iter().filter(is_served).collect();
    let sparse: Vec<FlowId> = served().filter(is_sparse).collect();
    let close: Vec<FlowId> = served().filter(|id| !is_sparse(id) && is_close(id)).collect();
    // The warning of this one is the run's.
    let among_slow_sources = if findings::is_short_for_its_sources(run) { served().collect() } else { Vec::new() };

    let mut warnings = Vec::new();
    for (ids, doubt, what) in [
        (unsettled, Doubt::ShortRun, Some("the run is too short for TCP to settle in")),
        (sparse, Doubt::ShortRun, Some("too few packets arrived to measure")),
        (close, Doubt::NearBound, Some("an SLA's bound lies within the confidence interval of")),
        (among_slow_sources, Doubt::ShortRun, None),
    ] {
        ids.iter().for_each(|id| flows[id.index()].figures.doubts |= doubt.when(true));
        let names = list_some(ids.iter().map(|&id| &network.flows[id].name), 3);
        let what = what.filter(|_| !ids.is_empty());
        warnings
            .extend(what.map(|what| format!("{what} {}: {names}; simulate more packets", count(ids.len(), "flow"))));
    }
    warnings
}
