//! The sources of packets.

use rand::RngExt;
use rand_distr::Distribution;
use rand_distr::weighted::WeightedAliasIndex;

use super::variates::{Rng, Variate};
use crate::error::{Error, Result, ensure};
use crate::limits;
use crate::network::{ArrivalLaw, FlowId, IdVec, Network, PortId};
use crate::routing::Routing;

/// Phases last this many times as long as the backlog that a change of phases leaves, which is so about 1% of the wait.
const PHASE_LIFE_OVER_TRANSIENT: f64 = 30.0;
/// A source that kept its phase for fewer periods would no longer be periodic.
const FEWEST_PERIODS: f64 = 20.0;

pub(super) enum Source {
    /// A renewal stream.
    Renewal { flow: FlowId, gap: Variate },
    /// A periodic stream that meets others. What they do to each other depends on their phases, so it draws a new
    /// one after every so many `periods`.
    Periodic { flow: FlowId, period: f64, periods: u32 },
    /// All Poisson flows together are one Poisson stream, whose packets are dealt out by rate.
    Poisson { flows: Vec<FlowId>, gap: Variate, dealer: WeightedAliasIndex<f64> },
}

/// Where a periodic source is in one run.
#[derive(Clone, Copy, Default)]
pub(super) struct Phase {
    /// A fraction of the period.
    offset: f64,
    periods_done: u32,
}

impl Source {
    pub fn first_gap(&self, phase: &mut Phase, rng: &mut Rng) -> f64 {
        match self {
            Self::Renewal { gap, .. } | Self::Poisson { gap, .. } => gap.sample_first_gap(rng),
            Self::Periodic { period, .. } => {
                phase.offset = rng.random();
                phase.offset * period
            }
        }
    }

    /// The flow of the packet that is due, and the time until the next.
    #[inline]
    pub fn emit(&self, phase: &mut Phase, rng: &mut Rng) -> (FlowId, f64) {
        match self {
            Self::Renewal { flow, gap } => (*flow, gap.sample(rng)),
            Self::Poisson { flows, gap, dealer } => {
                let gap = gap.sample(rng);
                (flows[dealer.sample(rng)], gap)
            }
            &Self::Periodic { flow, period, periods } => {
                phase.periods_done += 1;
                if phase.periods_done < periods {
                    return (flow, period);
                }
                // Each period still holds one packet, so the rate is exact.
                let old = std::mem::replace(phase, Phase { offset: rng.random(), periods_done: 0 });
                (flow, period * (1.0 + phase.offset - old.offset))
            }
        }
    }
}

/// The sources of the flows that have a rate and a route, and are not TCP.
#[derive(Default)]
pub(super) struct Sources {
    pub list: Vec<Source>,
    pub packet_rate: f64,
    /// The time that a batch needs to see a source go through all its states, or to outlast a change of phases.
    pub longest_cycle: f64,
}

impl Sources {
    /// `packets` are to be generated in all, in so many `batches`. TCP adds about `tcp_rate` a second.
    pub fn new(network: &Network, routing: &Routing, packets: u64, batches: u64, tcp_rate: f64) -> Result<Self> {
        let is_sent = |&id: &FlowId| {
            routing.entry(id).is_some() && network.flows[id].base_rate > 0.0 && network.flows[id].tcp().is_none()
        };
        let sent: Vec<FlowId> = network.flows.ids().filter(is_sent).collect();
        let packet_rate: f64 = sent.iter().map(|&id| network.packet_rate(&network.flows[id])).sum();
        let (duration, crowds) = (packets as f64 / (packet_rate + tcp_rate), periodic_crowds(network, routing, &sent));
        let mut sources = Self { list: Vec::new(), packet_rate, longest_cycle: 0.0 };
        let mut poisson = Vec::new();
        for &id in &sent {
            let flow = &network.flows[id];
            let mean_gap = f64::from(flow.sources) / network.packet_rate(flow);
            match *network.arrivals(flow) {
                ArrivalLaw::Poisson => poisson.push(id),
                ArrivalLaw::Renewal(0.0) if let Some(transient) = transient_periods(routing, id, &crowds) => {
                    let needed = (PHASE_LIFE_OVER_TRANSIENT * transient).max(FEWEST_PERIODS);
                    // A longer run gets both more phases and longer ones, so that its noise and its bias both fall.
                    let (in_run, in_batch) = (duration / mean_gap, duration / mean_gap / batches as f64);
                    let periods = needed.max(in_run.sqrt()).min(in_batch).max(FEWEST_PERIODS) as u32;
                    sources.longest_cycle = sources.longest_cycle.max(transient.max(1.0) * mean_gap);
                    sources.add(flow.sources, || Source::Periodic { flow: id, period: mean_gap, periods })?;
                }
                ArrivalLaw::Renewal(scv) => {
                    let gap = Variate::with_moments(mean_gap, scv);
                    sources.add(flow.sources, || Source::Renewal { flow: id, gap: gap.clone() })?;
                }
                ArrivalLaw::Modulated(ref parts) => {
                    for part in parts.iter() {
                        let gap = Variate::of_on_off(part, part.share / mean_gap);
                        sources.longest_cycle = sources.longest_cycle.max(part.on + part.off);
                        sources.add(flow.sources, || Source::Renewal { flow: id, gap: gap.clone() })?;
                    }
                }
            }
        }
        let rates: Vec<f64> = poisson.iter().map(|&id| network.packet_rate(&network.flows[id])).collect();
        let gap = Variate::Exponential(1.0 / rates.iter().sum::<f64>());
        match poisson[..] {
            [] => {}
            [flow] => sources.list.push(Source::Renewal { flow, gap }),
            _ => {
                let dealer = WeightedAliasIndex::new(rates)
                    .map_err(|error| Error::new(format!("the flows' rates cannot be simulated: {error}")))?;
                sources.list.push(Source::Poisson { flows: poisson, gap, dealer });
            }
        }
        Ok(sources)
    }

    fn add(&mut self, count: u32, source: impl FnMut() -> Source) -> Result<()> {
        ensure!(self.list.len() + count as usize <= limits::SIMULATED_SOURCES,
            "there are more sources than the limit of {} for a simulation", limits::SIMULATED_SOURCES;
            "use `eval`, or Poisson arrivals, from which so many sources hardly differ");
        self.list.extend(std::iter::repeat_with(source).take(count as usize));
        Ok(())
    }
}

/// The periodic sources on one port.
#[derive(Clone, Copy, Default)]
struct Crowd {
    sources: f64,
    load: f64,
}

fn periodic_crowds(network: &Network, routing: &Routing, flows: &[FlowId]) -> IdVec<PortId, Crowd> {
    let mut crowds = IdVec::filled(Crowd::default(), network.ports.len());
    for &id in flows.iter().filter(|&&id| *network.arrivals(&network.flows[id]) == ArrivalLaw::Renewal(0.0)) {
        for (port, share) in routing.footprint(id) {
            crowds[port].sources += f64::from(network.flows[id].sources);
            let (flow, interface) = (&network.flows[id], network.interface(port));
            let rate = share * network.rate(flow) * interface.expansion(network.size_laws[flow.size].mean());
            let policed = network.policer(port, flow.class).map_or(f64::INFINITY, |policer| policer.rate);
            crowds[port].load += rate / (interface.lines() * interface.line_capacity().min(policed));
        }
    }
    crowds
}

/// The periods in which the backlog of a change of phases drains; none if the flow meets no other periodic source.
/// N sources leave some √N packets, and N·(1 − load) drain in a period.
fn transient_periods(routing: &Routing, flow: FlowId, crowds: &IdVec<PortId, Crowd>) -> Option<f64> {
    let met = routing.footprint(flow).into_iter().map(|(port, _)| crowds[port]).filter(|crowd| crowd.sources > 1.0);
    met.map(|Crowd { sources, load }| if load < 1.0 { 1.0 / (sources.sqrt() * (1.0 - load)) } else { 0.0 })
        .reduce(f64::max)
}
