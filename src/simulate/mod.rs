//! The packet simulator. It shares the network and its routes with the models, and no formula.

mod aqm;
mod batches;
mod bucket;
mod calendar;
mod deliveries;
mod findings;
mod flow_findings;
mod histogram;
mod layout;
mod port;
mod replication;
mod server;
mod sources;
mod tcp;
mod tcp_findings;
pub(crate) mod variates;

use std::sync::atomic::{AtomicU64, Ordering};

use rand::SeedableRng;
use rayon::prelude::*;

use self::batches::Series;
use self::deliveries::Totals;
use self::layout::Layout;
pub(crate) use self::port::ClassRecord;
use self::replication::Replication;
use self::sources::Sources;
use crate::error::{Result, ensure};
use crate::result::{Evaluation, checked_levels};
use crate::routing::Routing;
use crate::text::percent;
use crate::{Network, Progress};

const BATCHES_PER_REPLICATION: u64 = 8;
/// The part of each replication that is thrown away.
const WARM_UP: f64 = 0.1;

/// Settings for [`simulate`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SimulateOptions {
    /// The packets to generate, over all flows and replications, warm-up included and acknowledgements not. One million by default.
    pub packets: u64,
    /// The same seed gives the same result, on any number of threads. 1 by default.
    pub seed: u64,
    /// Independent runs that share the packets, and so the most threads that can be used. 4 by default.
    pub replications: usize,
    /// Keeps doubling the run until the 95% interval of every flow's mean delay is within this fraction of it.
    pub precision: Option<f64>,
    /// The run stops doubling before it passes this many packets. Two billion by default.
    pub max_packets: u64,
    /// The percentiles of delay to report, in percent. None by default.
    pub percentiles: Vec<f64>,
    /// Told how far the run is.
    pub progress: Progress,
}

impl Default for SimulateOptions {
    fn default() -> Self {
        Self {
            packets: 1_000_000,
            seed: 1,
            replications: 4,
            precision: None,
            max_packets: 2_000_000_000,
            percentiles: Vec::new(),
            progress: Progress::default(),
        }
    }
}

/// Simulates the network packet by packet, and gives the figures of [`evaluate`](crate::evaluate()) with
/// confidence intervals.
///
/// ```
/// use linkwise::{Network, SimulateOptions, simulate};
///
/// let network = Network::from_toml(r#"
///     links = [{ from = "a", to = "b", capacity = "1 Mbps" }]
///     flows = [{ from = "a", to = "b", rate = "500 kbps", packet_size = { mean = "1000 bit", scv = 1 } }]
/// "#)?;
/// let result = simulate(&network, &SimulateOptions::default())?;
/// let delay = result.flow("a->b")?.delay.unwrap();
/// assert!((delay.seconds() - 0.002).abs() < 5e-5); // M/M/1
/// # Ok::<(), linkwise::Error>(())
/// ```
pub fn simulate(network: &Network, options: &SimulateOptions) -> Result<Evaluation> {
    let levels = checked_levels(&options.percentiles)?;
    ensure!((1..=1024).contains(&options.replications), "{} replications are out of range", options.replications; "use 1 to 1024");
    ensure!((1..=1 << 50).contains(&options.packets), "cannot simulate {} packets", options.packets; "ask for a million or so");
    ensure!(options.precision.is_none_or(|precision| precision > 0.0 && precision < 1.0), "this precision is out of range";
        "give one between 0% and 100%, such as 1%");
    let network = &network.in_busiest_period();
    let (whole, routing, layout) = lay_out(network, options)?;
    let mut run = Run::warmed_up(&whole, &layout, options);
    run.measure();
    loop {
        options.progress.check()?;
        let mut result = findings::conclude(&run, network, &routing, &levels);
        let reached = result.run.and_then(|run| run.precision);
        let Some(wanted) = options.precision else { return Ok(result) };
        let has_unstable_flows = result.summary.overloaded > 0;
        let has_stable_flows = result.summary.overloaded + result.summary.unrouted < result.summary.flows;
        // Batches shorter than a source's memory are correlated, and their intervals too narrow to trust.
        let is_tight = reached.is_some_and(|reached| reached <= wanted)
            && !findings::is_short_for_its_sources(&run)
            && tcp_findings::unsettled(&run).is_empty();
        let goal = percent(wanted);
        if !is_tight && has_stable_flows && !layout.is_silent() {
            if 2 * run.packets <= options.max_packets {
                run.double();
                continue;
            }
            let state = reached.map_or("some flows have too few packets for an interval".into(), |reached| {
                format!("the widest interval is {}", percent(reached))
            });
            result.warnings.push(format!(
                "a precision of {goal} was not reached within the limit of {} packets: {state}",
                options.max_packets
            ));
        }
        if has_unstable_flows {
            result
                .warnings
                .push(format!("no run can give the overloaded flows a precision of {goal}: their queues are unstable"));
        }
        return Ok(result);
    }
}

/// Gives the network with its acknowledgements.
fn lay_out(network: &Network, options: &SimulateOptions) -> Result<(Network, Routing, Layout)> {
    let (whole, conversations) = network.with_acknowledgements();
    let routing = Routing::new(&whole);
    let mut layout = Layout::new(&whole, &routing)?;
    layout.levels = options.percentiles.iter().copied().filter(|&level| level != 99.0).chain([99.0]).collect();
    layout.tcp = tcp::Plan::all(&whole, &routing, &conversations, |flow| layout.flows[flow].entry)?;
    let tcp_rate = |plan: &tcp::Plan| {
        if plan.connections > 0 { plan.segment_time.recip() } else { whole.packet_rate(&whole.flows[plan.data]) }
    };
    let batches = options.replications as u64 * BATCHES_PER_REPLICATION;
    layout.sources = Sources::new(&whole, &routing, options.packets, batches, layout.tcp.iter().map(tcp_rate).sum())?;
    Ok((whole, routing, layout))
}

/// The replications of one simulation, with whole batches closed in each.
struct Run<'a> {
    network: &'a Network,
    layout: &'a Layout,
    options: &'a SimulateOptions,
    replications: Vec<Replication<'a>>,
    /// The part of each propagation delay that passes on the clock.
    timed_part: f64,
    packets: u64,
    warm_up_packets: u64,
}

impl<'a> Run<'a> {
    fn warmed_up(network: &'a Network, layout: &'a Layout, options: &'a SimulateOptions) -> Self {
        /// Bounds the memory of the packets on the wires.
        const MOST_IN_FLIGHT: f64 = 5e5;
        let count = options.replications as u64;
        let warm_up = (WARM_UP * (options.packets / count) as f64) as u64;
        // A fast backbone holds more packets than a run generates, so its wires must be shortened to fill at all.
        let in_flight = layout.sources.packet_rate * layout.longest_path;
        let room = (warm_up as f64 / 2.0).min(MOST_IN_FLIGHT);
        // TCP needs its round trips whole.
        let timed_part = if in_flight > room && layout.tcp.is_empty() { room / in_flight } else { 1.0 };
        let mut rng = variates::Rng::seed_from_u64(options.seed);
        let replication = |_| {
            rng.jump();
            Replication::new(network, layout, timed_part, rng.clone())
        };
        let replications = (0..count).map(replication).collect();
        let mut run =
            Self { network, layout, options, replications, timed_part, packets: 0, warm_up_packets: warm_up * count };
        run.advance(warm_up * count, 1, Replication::end_warm_up);
        run
    }

    fn measure(&mut self) {
        self.advance(self.options.packets - self.warm_up_packets, BATCHES_PER_REPLICATION, Replication::close_batch);
    }

    fn double(&mut self) {
        self.replications.iter_mut().flat_map(Replication::all_series).for_each(Series::join_pairs);
        self.advance(self.packets - self.warm_up_packets, BATCHES_PER_REPLICATION / 2, Replication::close_batch);
    }

    /// Deals `packets` out evenly over `batches` in each replication.
    fn advance(&mut self, packets: u64, batches: u64, end_batch: fn(&mut Replication<'a>)) {
        const PACKETS_PER_REPORT: u64 = 1 << 16;
        let count = self.replications.len() as u64;
        let done = AtomicU64::new(self.packets);
        self.packets += packets;
        let (total, progress) = (self.packets.max(self.options.packets) as f64, &self.options.progress);
        let run = |replication: &mut Replication, mut left: u64| {
            while left > 0 && progress.check().is_ok() {
                let step = left.min(PACKETS_PER_REPORT);
                replication.run(step);
                left -= step;
                progress.report((done.fetch_add(step, Ordering::Relaxed) + step) as f64 / total);
            }
        };
        self.replications.par_iter_mut().enumerate().for_each(|(index, replication)| {
            for batch in 0..batches {
                run(replication, (packets + batch * count + index as u64) / (batches * count));
                end_batch(replication);
            }
        });
    }

    fn measured_seconds(&self) -> f64 {
        self.replications.iter().map(|replication| replication.now - replication.measuring_since).sum()
    }

    /// The record of a class on the lines at these places in the layout, over all replications.
    fn class_record(&self, lines: std::ops::Range<usize>, class: crate::network::ClassId) -> ClassRecord {
        let of_replication = |replication: &Replication| {
            let mut record = replication.ports[lines.start].classes[class].record.clone();
            replication.ports[lines.clone()][1..].iter().for_each(|line| record.add_line(&line.classes[class].record));
            record
        };
        let mut record = of_replication(&self.replications[0]);
        self.replications[1..].iter().for_each(|replication| record.merge(&of_replication(replication)));
        record
    }

    fn delivered(&self, flow: crate::network::FlowId) -> Totals {
        let each = || self.replications.iter().map(|replication| replication.deliveries.totals[flow]);
        let sum = |of: fn(Totals) -> f64| each().map(of).sum();
        Totals {
            bits: sum(|totals| totals.bits),
            waiting: sum(|totals| totals.waiting),
            late: sum(|totals| totals.late),
        }
    }

    fn flow_series(&self, flow: crate::network::FlowId) -> Series {
        let mut series = self.replications[0].flows[flow].clone();
        self.replications[1..].iter().for_each(|replication| series.merge(&replication.flows[flow]));
        series
    }
}

/// What the calibration needs of one run.
#[cfg(feature = "calibrate")]
pub(crate) struct Records {
    pub result: Evaluation,
    pub classes: Vec<(crate::network::PortId, crate::network::ClassId, ClassRecord)>,
    /// Of one flow at one port: the packets offered, those sent, and their waiting.
    pub passages: Vec<(crate::network::FlowId, crate::network::PortId, [f64; 3])>,
}

#[cfg(feature = "calibrate")]
pub(crate) fn records(network: &Network, options: &SimulateOptions) -> Result<Records> {
    let options = &SimulateOptions { replications: 1, ..options.clone() };
    let (whole, routing, layout) = lay_out(network, options)?;
    let mut run = Run::warmed_up(&whole, &layout, options);
    run.replications[0].passages = vec![[0.0; 3]; network.flows.len() * layout.ports.len()];
    run.measure();
    let run = &run;
    let classes = layout.ports.iter().enumerate().flat_map(|(place, &port)| {
        network.classes.ids().map(move |class| (port, class, run.class_record(place..place + 1, class)))
    });
    let pairs = network.flows.ids().flat_map(|flow| layout.ports.iter().map(move |&port| (flow, port)));
    let passages = pairs.zip(&run.replications[0].passages).map(|((flow, port), &sums)| (flow, port, sums));
    Ok(Records {
        result: findings::conclude(run, network, &routing, &options.percentiles),
        classes: classes.collect(),
        passages: passages.filter(|(.., sums)| sums[0] > 0.0).collect(),
    })
}
