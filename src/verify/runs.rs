//! Ever longer runs of one subnetwork, until its verdicts are clear.

use super::VerifyOptions;
use super::subnetwork::Subnetwork;
use crate::network::FlowId;
use crate::result::{Margins, Measured};
use crate::spec::Sla;
use crate::{Doubt, Evaluation, Progress, Result, SimulateOptions, Status, simulate};

/// Each run starts afresh, so that its warm-up grows too, and is so many times as long as the one before.
const FIRST_PACKETS: u64 = 250_000;
const GROWTH: u64 = 4;
/// Few, since TCP settles only in a long one.
const REPLICATIONS: usize = 2;
/// A run before the last must clear a bound by so many of its 95% margins, since each look is another chance to be wrong.
const EARLY_MARGINS: f64 = 1.5;
/// A flow without an SLA is measured well enough at margins of this part of its figures.
const PRECISION: f64 = 0.1;
const LEAST_PACKETS: f64 = 1000.0;
/// A part has not settled until each TCP flow has that carries this much of its traffic.
const NOTABLE_TRAFFIC: f64 = 0.05;

/// Whether the longest run would have enough packets of a flow that has this part of the traffic.
pub(super) fn can_measure(part_of_traffic: f64, options: &VerifyOptions) -> bool {
    part_of_traffic * options.max_packets as f64 >= LEAST_PACKETS
}

pub(super) struct Findings {
    /// For the targets and then the companions; none for a flow that no run was long enough for.
    pub flows: Vec<Option<Measured>>,
    /// Those of the last run.
    pub packets: u64,
}

pub(super) fn measure(
    subnetwork: &Subnetwork,
    options: &VerifyOptions,
    levels: &[f64],
    progress: &Progress,
) -> Result<Findings> {
    let flows = (0..subnetwork.targets + subnetwork.companions).map(FlowId::new);
    let (mut packets, mut before) = (FIRST_PACKETS.min(options.max_packets), 0);
    loop {
        let (from, to) = (before as f64 / options.max_packets as f64, packets as f64 / options.max_packets as f64);
        let settings = SimulateOptions {
            packets,
            seed: options.seed,
            replications: REPLICATIONS,
            percentiles: levels.to_vec(),
            progress: progress.part(move |done| crate::numeric::blend(from, to, done)),
            ..SimulateOptions::default()
        };
        let result = simulate(&subnetwork.network, &settings);
        progress.check()?;
        // A part that is beyond the simulator's limits stays in doubt.
        let Ok(result) = result else { return Ok(Findings { flows: flows.map(|_| None).collect(), packets: 0 }) };

        let has_settled = has_settled(&result);
        let found: Vec<_> = flows.clone().map(|flow| measured(&result, flow).filter(|_| has_settled)).collect();
        let is_clear = |(place, measured): (usize, &Option<Measured>)| {
            measured.as_ref().is_some_and(|measured| is_clear(subnetwork, FlowId::new(place), measured))
        };
        if packets == options.max_packets || found[..subnetwork.targets].iter().enumerate().all(is_clear) {
            progress.report(1.0);
            return Ok(Findings { flows: found, packets });
        }
        (before, packets) = (packets, (GROWTH * packets).min(options.max_packets));
    }
}

fn has_settled(result: &Evaluation) -> bool {
    let all: f64 = result.flows.iter().map(|figures| figures.throughput).sum();
    result.network.flows.iter().zip(result.flows.iter()).all(|(flow, figures)| {
        flow.tcp().is_none() || figures.throughput < NOTABLE_TRAFFIC * all || !figures.doubts.contains(Doubt::ShortRun)
    })
}

fn measured(result: &Evaluation, id: FlowId) -> Option<Measured> {
    let (network, mut measured) = (&result.network, result.measured(id));
    let (flow, figures) = (&network.flows[id], &mut measured.figures);
    if figures.doubts.contains(Doubt::ShortRun) || figures.status == Status::Unrouted {
        return None;
    }
    // What a flow with a rate offers is known, and need not have the run's noise.
    if !flow.is_bulk() && figures.status == Status::Ok {
        figures.throughput = network.rate(flow) * if flow.tcp().is_some() { 1.0 } else { 1.0 - figures.loss };
        measured.margins = Margins { throughput: f64::NAN, ..measured.margins };
        measured.figures.doubts = Doubt::NearBound.when(measured.is_near_a_bound(network, id, 1.0));
    }
    Some(measured)
}

fn is_clear(subnetwork: &Subnetwork, target: FlowId, measured: &Measured) -> bool {
    let (network, Measured { figures, margins, .. }) = (&subnetwork.network, measured);
    // A short run can take a long wait for an endless one, and an endless one for a long one.
    if figures.status == Status::Overloaded || subnetwork.overloaded[target.index()] {
        return figures.status == Status::Overloaded && subnetwork.overloaded[target.index()];
    }
    if *network.sla(&network.flows[target]) != Sla::default() {
        return !measured.is_near_a_bound(network, target, EARLY_MARGINS);
    }
    let widths = [
        margins.delay / figures.delay,
        margins.throughput / figures.throughput,
        margins.transfer / figures.further().transfer,
    ];
    !widths.into_iter().any(|width| width > PRECISION)
}
