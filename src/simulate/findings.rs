//! From the records of a run to its result.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use super::batches::student_factor;
use super::{BATCHES_PER_REPLICATION, ClassRecord, Run, flow_findings, tcp_findings};
use crate::Time;
use crate::network::{ClassId, FlowId, IdVec, Network, PortId};
use crate::result::{
    ClassFigures, Distributions, Evaluation, HopFigures, Percentile, PortFigures, SimulationRun, Status, Tally,
};
use crate::routing::Routing;
use crate::spec::Scheduler;
use crate::text::{count, list_some, percent};

/// A queue that is empty for less of the time than this has not been seen to be stable.
const NEVER_EMPTY: f64 = 0.01;

/// What a flow's hop-by-hop view needs of a class at a port.
#[derive(Clone, Copy)]
struct Seen {
    is_unstable: bool,
    waiting: f64,
    loss: f64,
}

type SeenByPort = IdVec<PortId, Vec<(ClassId, Seen)>>;

fn seen(by_port: &SeenByPort, port: PortId, class: ClassId) -> Seen {
    let found = by_port[port].iter().find(|&&(other, _)| other == class);
    found.map_or(Seen { is_unstable: false, waiting: f64::NAN, loss: f64::NAN }, |&(_, seen)| seen)
}

/// `shown` is the network without its acknowledgements.
pub(super) fn conclude(run: &Run, shown: &Network, routing: &Routing, levels: &[f64]) -> Evaluation {
    let network = run.network;
    let student = student_factor(run.replications.len() * BATCHES_PER_REPLICATION as usize);
    let figures = |&demand| PortFigures { demand, model: "simulation", truncation_error: None, classes: Vec::new() };
    let mut ports: IdVec<PortId, PortFigures> = run.layout.demand.iter().map(figures).collect();
    let mut by_port = SeenByPort::filled(Vec::new(), ports.len());
    let crossed =
        |flow: FlowId| routing.footprint(flow).into_iter().map(move |(port, _)| (port, network.flows[flow].class));
    let unchecked: HashSet<(PortId, ClassId)> = tcp_findings::unchecked(run).into_iter().flat_map(crossed).collect();
    for (port, lines) in run.layout.lines() {
        (ports[port].classes, by_port[port]) = port_findings(run, lines, student, &unchecked).into_iter().unzip();
    }

    let any_unstable = by_port.iter().flatten().any(|(_, seen)| seen.is_unstable);
    let is_unstable = |flow: FlowId| {
        let class = network.flows[flow].class;
        any_unstable && routing.footprint(flow).iter().any(|&(port, _)| seen(&by_port, port, class).is_unstable)
    };
    let mut flows = flow_findings::measure(run, routing, is_unstable, levels, student);
    flows.truncate(shown.flows.len());
    let mut warnings = run_warnings(run, &ports);
    warnings.extend(flow_findings::add_doubts(run, &mut flows));

    let mut tally = Tally::default();
    for (measured, flow) in flows.iter().zip(network.flows.iter()) {
        tally.add_flow(network, flow, &measured.figures);
    }
    let measurable = network
        .flows
        .iter()
        .zip(&flows)
        .filter(|(flow, measured)| flow.sends() && measured.figures.status == Status::Ok);
    let widths: Option<Vec<f64>> = measurable
        .map(|(_, measured)| Some(measured.margins.delay / measured.figures.delay).filter(|width| width.is_finite()))
        .collect();
    let of_percentiles = |of: fn(&Percentile) -> Option<Time>| {
        flows.iter().flat_map(|flow| &flow.percentiles).map(|each| of(each).map_or(f64::NAN, Time::seconds)).collect()
    };
    Evaluation {
        network: shown.clone(),
        summary: tally.summary(ports.entries().map(|(id, port)| port.demand / network.capacity(id))),
        run: Some(SimulationRun {
            packets: if run.layout.is_silent() { 0 } else { run.packets },
            packet_hops: run.replications.iter().map(|replication| replication.packet_hops).sum(),
            seed: run.options.seed,
            measured: Time::from_seconds(run.measured_seconds()),
            precision: widths.and_then(|widths| widths.into_iter().reduce(f64::max)),
        }),
        ports,
        levels: levels.to_vec(),
        quantiles: of_percentiles(|each| each.delay),
        quantile_margins: of_percentiles(|each| each.margin),
        margins: flows.iter().map(|flow| flow.margins).collect(),
        waiting: flows.iter().map(|flow| flow.waiting).collect(),
        flows: flows.into_iter().map(|flow| flow.figures).collect(),
        periods_with_misses: Vec::new(),
        warnings,
        breakdown: breakdown(network.clone(), routing.clone(), by_port),
    }
    .with_standard_warnings()
}

/// `unchecked` are the queues of bulk TCP that nothing has held back.
fn port_findings(
    run: &Run,
    lines: Range<usize>,
    student: f64,
    unchecked: &HashSet<(PortId, ClassId)>,
) -> Vec<(ClassFigures, (ClassId, Seen))> {
    let (network, port, seconds) = (run.network, run.layout.ports[lines.start], run.measured_seconds());
    let (capacity, profile) = (network.capacity(port), network.profile_of(port));
    let records: Vec<ClassRecord> = network.classes.ids().map(|class| run.class_record(lines.clone(), class)).collect();
    let sent: f64 = records.iter().map(|record| record.sums.sent_bits).sum();
    let is_saturated =
        run.layout.demand[port] >= capacity * (1.0 - 1e-12) && sent > (1.0 - NEVER_EMPTY) * capacity * seconds;
    // Loss upstream may have brought the load below capacity again.
    let is_saturated = is_saturated
        && records.iter().map(|record| record.sums.offered_bits - record.sums.policed_bits).sum::<f64>()
            > 0.997 * capacity * seconds;
    // RED bounds a queue unless the traffic that it spares fills the link alone.
    let spared = profile.classes.iter().zip(&records).filter(|(treatment, _)| treatment.aqm.is_none());
    let spared_fills_link = spared.map(|(_, record)| record.sums.offered_bits - record.sums.policed_bits).sum::<f64>()
        > (1.0 - NEVER_EMPTY) * capacity * seconds;
    let finding = |(class, record): (ClassId, &ClassRecord)| {
        let (treatment, total, estimate) =
            (profile.classes[class], record.series.total(), record.series.estimate(student));
        let queue = record.lengths.bins();
        let is_never_empty = queue.first().is_some_and(|bin| bin.from_packets > 0 || bin.probability < NEVER_EMPTY);
        let grows = match profile.scheduler {
            Scheduler::Fifo => spared_fills_link,
            _ => is_never_empty && treatment.aqm.is_none(),
        };
        let is_starved = is_never_empty && total.delivered == 0.0;
        let is_filled = treatment.buffer.is_none()
            && treatment.aqm.is_none()
            && sent > (1.0 - NEVER_EMPTY) * capacity * seconds
            && network.classes.ids().any(|other| {
                (other == class || profile.scheduler == Scheduler::Fifo) && unchecked.contains(&(port, other))
            });
        let is_unstable = record.hit_memory_cap
            || is_filled
            || treatment.place.is_none()
            || is_saturated && (grows && treatment.buffer.is_none() || is_starved);
        let if_stable = |figure: f64| if is_unstable { f64::NAN } else { figure };
        let loss = if is_unstable { estimate.shortfall } else { estimate.loss };
        let figures = ClassFigures {
            class,
            offered: record.sums.offered_bits / seconds,
            carried: record.sums.sent_bits / seconds,
            occupancy: if_stable(record.sums.packet_seconds / seconds),
            delay: if_stable(estimate.delay),
            jitter: if_stable(estimate.jitter),
            loss,
            policed: record.sums.policed / total.offered,
            margins: (!is_unstable).then_some(estimate.margins),
            distributions: (!is_unstable)
                .then(|| Box::new(Distributions { delay: record.series.delays.bins(), queue })),
        };
        (
            figures,
            (class, Seen { is_unstable, waiting: if_stable(record.sums.waiting[1].max(0.0) / total.delivered), loss }),
        )
    };
    network.classes.ids().zip(&records).filter(|(_, record)| record.sums.offered_bits > 0.0).map(finding).collect()
}

fn breakdown(
    network: Network,
    routing: Routing,
    by_port: SeenByPort,
) -> Arc<dyn Fn(FlowId) -> Vec<HopFigures> + Send + Sync> {
    Arc::new(move |id| {
        let flow = &network.flows[id];
        let hop = |(port, share)| {
            let Seen { waiting, loss, .. } = seen(&by_port, port, flow.class);
            let transmission = network.interface(port).transmission(network.size_laws[flow.size].mean());
            HopFigures { port, share, waiting, transmission, loss }
        };
        routing.footprint(id).into_iter().map(hop).collect()
    })
}

/// Whether a batch is shorter than two cycles of the slowest source.
pub(super) fn is_short_for_its_sources(run: &Run) -> bool {
    let batches = run.replications.len() as f64 * BATCHES_PER_REPLICATION as f64;
    run.measured_seconds() < 2.0 * batches * run.layout.sources.longest_cycle
}

fn run_warnings(run: &Run, ports: &IdVec<PortId, PortFigures>) -> Vec<String> {
    let (network, mut warnings) = (run.network, Vec::new());
    if run.layout.is_silent() {
        return warnings;
    }
    let time = Time::from_seconds;
    if is_short_for_its_sources(run) {
        warnings.push(format!(
            "the run covers {:.3}, too little for sources whose cycle lasts {:.3}: its intervals are too narrow; simulate more packets",
            time(run.measured_seconds()),
            time(run.layout.sources.longest_cycle),
        ));
    }
    if run.timed_part < 1.0 {
        warnings.push(format!(
            "the run is too short to fill the wires, so {} of each propagation delay was timed and the rest added to the packets' delays",
            percent(run.timed_part)
        ));
    }
    let seconds_each = run.measured_seconds() / run.replications.len() as f64;
    let mut about_links = |applies: &dyn Fn(usize, PortId) -> bool, what: &str| {
        let ports = run.layout.lines().filter(|(port, lines)| lines.clone().any(|place| applies(place, *port)));
        let names: Vec<&str> = ports.map(|(port, _)| network.ports[port].name()).collect();
        if !names.is_empty() {
            warnings.push(format!("on {} ({}) {what}", count(names.len(), "link"), list_some(&names, 3)));
        }
    };
    let hit_cap = |place: usize| {
        run.replications
            .iter()
            .flat_map(|each| each.ports[place].classes.iter())
            .any(|class| class.record.hit_memory_cap)
    };
    about_links(
        &|place, port| ports[port].demand < network.capacity(port) && hit_cap(place),
        "bursts outgrew the memory set aside for a queue, which is shown as overloaded; give it a buffer",
    );
    about_links(
        &|_, port| ports[port].classes.iter().any(|class| class.delay > super::WARM_UP / 2.0 * seconds_each),
        "packets wait about as long as the warm-up, so delays are too low; simulate more packets",
    );
    about_links(
        &|_, port| ports[port].classes.iter().any(|class| class.delay < 1e3 * f64::EPSILON * seconds_each),
        "delays are too short for a clock that has run this long to resolve; simulate fewer packets",
    );
    warnings
}
