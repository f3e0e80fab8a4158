//! What an evaluation or a simulation found. Both give the same shape.

mod figures;
pub(crate) mod json;
mod uncertainty;
mod views;

use std::sync::Arc;

use serde::Serialize;

pub(crate) use figures::{ClassFigures, Distributions, FlowFigures, HopFigures, Margins, Measured, PortFigures, Tally};
pub(crate) use uncertainty::doubt_warning;
pub(crate) use views::known_time;
pub use views::{
    ClassResult, DelayBin, FlowResult, HopResult, LinkResult, Percentile, QueueBin, SlaBound, SlaVerdict, Status,
};

use crate::error::{Result, ensure};
use crate::network::{Flow, FlowId, IdVec, Network, PortId};
use crate::routing::StandIn;
use crate::text::{count, list_some, percent};
use crate::{Rate, Time};

/// Every flow's and every link's figures, from [`evaluate`](crate::evaluate()) or [`simulate`](crate::simulate()).
///
/// It serializes as the JSON of `linkwise eval`.
#[derive(Clone)]
pub struct Evaluation {
    pub(crate) network: Network,
    pub(crate) summary: Summary,
    pub(crate) flows: IdVec<FlowId, FlowFigures>,
    pub(crate) ports: IdVec<PortId, PortFigures>,
    /// In percent.
    pub(crate) levels: Vec<f64>,
    /// For each flow in turn, its delay at each level.
    pub(crate) quantiles: Vec<f64>,
    /// The half-widths of their intervals; empty unless any flow was simulated.
    pub(crate) quantile_margins: Vec<f64>,
    /// By flow; empty unless any was simulated.
    pub(crate) margins: IdVec<FlowId, Margins>,
    /// The same for the mean time that a packet waits on its whole way.
    pub(crate) waiting: IdVec<FlowId, f64>,
    pub(crate) run: Option<SimulationRun>,
    pub(crate) warnings: Vec<String>,
    pub(crate) periods_with_misses: Vec<String>,
    pub(crate) breakdown: Arc<dyn Fn(FlowId) -> Vec<HopFigures> + Send + Sync>,
}

/// The network as a whole.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Summary {
    /// The largest demand over capacity of any link. It can pass 1.
    pub max_utilization: f64,
    /// The mean delay of a delivered packet; none if it is unbounded or nothing is delivered.
    #[serde(rename = "mean_delay_s", with = "json::optional_seconds")]
    pub mean_delay: Option<Time>,
    /// The fraction of all packets that never arrive, those of unrouted flows included.
    pub loss: f64,
    /// The number of flows that miss their SLA.
    pub sla_violations: usize,
    /// The number of flows whose delay is unbounded.
    pub overloaded: usize,
    /// The number of flows without a route.
    pub unrouted: usize,
    /// The number of flows.
    pub flows: usize,
    /// The number of flows that have an SLA.
    pub flows_with_sla: usize,
    /// The number of link directions whose demand reaches their capacity. With buffers, their flows are not `overloaded`.
    #[serde(default)]
    pub full_links: usize,
    /// The number of flows that have an SLA and are in doubt: see [`FlowResult::doubt`].
    #[serde(default)]
    pub doubtful: usize,
    /// The number of flows whose figures a simulation has replaced: see [`FlowResult::verified`].
    #[serde(default)]
    pub verified: usize,
}

/// How much was simulated.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct SimulationRun {
    /// The packets generated, warm-up included.
    pub packets: u64,
    /// The packets offered to links, counted once at each.
    pub packet_hops: u64,
    /// The seed of the random numbers.
    pub seed: u64,
    /// The simulated time over which figures were taken, summed over the replications.
    #[serde(rename = "measured_s", with = "json::seconds")]
    pub measured: Time,
    /// The widest 95% confidence interval of any flow's mean delay: its half-width over that delay.
    pub precision: Option<f64>,
}

pub(crate) const UNCHECKED_TCP: &str =
    "bulk TCP fills any queue that has no limit, so give its bottleneck a `buffer` or set a `window`";

/// Whether a flow whose delay is unbounded is bulk TCP that nothing holds back.
pub(crate) fn is_unchecked(network: &Network, flow: &Flow, hops: &[HopFigures]) -> bool {
    let is_unlimited = |hop: &HopFigures| {
        let treatment = network.profile_of(hop.port).classes[flow.class];
        treatment.buffer.is_none() && treatment.aqm.is_none()
    };
    flow.is_bulk() && flow.tcp().is_some_and(|tcp| tcp.window.is_none()) && hops.iter().any(is_unlimited)
}

impl Evaluation {
    /// The network that was evaluated.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// The network as a whole.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// The flows, in file order.
    pub fn flows(&self) -> impl ExactSizeIterator<Item = FlowResult<'_>> + Clone {
        self.flows.ids().map(|id| self.flow_view(id))
    }

    /// The flow of this name.
    pub fn flow(&self, name: &str) -> Result<FlowResult<'_>> {
        self.network.find_flow(name).map(|id| self.flow_view(id))
    }

    /// Each direction of each link, in file order.
    pub fn links(&self) -> impl ExactSizeIterator<Item = LinkResult<'_>> + Clone {
        self.ports.ids().map(|id| self.link_view(id))
    }

    /// The direction of a link that has this name, or that `"from->to"` names.
    pub fn link(&self, name: &str) -> Result<LinkResult<'_>> {
        self.network.find_port(name).map(|id| self.link_view(id))
    }

    /// The named flow's delay on each link that it crosses, in order of travel.
    pub fn hops(&self, flow: &str) -> Result<Vec<HopResult<'_>>> {
        self.network.find_flow(flow).map(|id| self.hop_views(id))
    }

    /// The periods in which an SLA is missed, be it the one that was taken or another. A simulation does not look.
    pub fn periods_with_misses(&self) -> &[String] {
        &self.periods_with_misses
    }

    /// What the figures do not say themselves: overload, a model outside its assumptions, a solver that gave up.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// How much was simulated; none for an evaluation by model.
    pub fn simulation(&self) -> Option<&SimulationRun> {
        self.run.as_ref()
    }

    /// Puts the warnings that follow from the figures alone before any others.
    pub(crate) fn with_standard_warnings(mut self) -> Self {
        let network = &self.network;
        let mut warnings = Vec::new();
        let mut past: Vec<_> =
            self.ports.ids().filter(|&port| self.utilization(port) >= 1.0).map(|port| self.link_view(port)).collect();
        past.sort_by(|a, b| b.utilization.total_cmp(&a.utilization));
        if !past.is_empty() {
            let names = past.iter().map(|link| format!("{} ({})", link.label(), percent(link.utilization)));
            warnings.push(format!(
                "demand reaches or exceeds capacity on {}: {}",
                count(past.len(), "link"),
                list_some(names, 3)
            ));
        }
        let has_no_place =
            |port: PortId, class: &&ClassFigures| network.profile_of(port).classes[class.class].place.is_none();
        let unplaced = self.ports.entries().flat_map(|(port, figures)| {
            figures.classes.iter().filter(move |class| has_no_place(port, class)).map(move |class| (port, class.class))
        });
        warnings.extend(network.unplaced_warning(unplaced));
        let is_notable = |&id: &FlowId| self.flows[id].status != Status::Ok || network.flows[id].overrides.is_some();
        let notable: Vec<FlowId> = self.flows.ids().filter(is_notable).collect();
        let mut about_flows = |what: &str, applies: &dyn Fn(FlowId, &Flow, &FlowFigures) -> bool| {
            let names: Vec<&str> = notable
                .iter()
                .map(|&id| (id, &self.flows[id]))
                .filter(|&(id, figures)| applies(id, &network.flows[id], figures))
                .map(|(id, _)| &*network.flows[id].name)
                .collect();
            if !names.is_empty() {
                warnings.push(format!("{what} for {}: {}", count(names.len(), "flow"), list_some(&names, 3)));
            }
        };
        about_flows("overload leaves the delay unbounded", &|_, _, flow| flow.status == Status::Overloaded);
        about_flows(UNCHECKED_TCP, &|id, spec, flow| {
            spec.is_bulk() && flow.status == Status::Overloaded && is_unchecked(network, spec, &(self.breakdown)(id))
        });
        about_flows("there is no route", &|_, spec, flow| flow.status == Status::Unrouted && spec.tcp().is_none());
        about_flows("there is no route, there or back,", &|_, spec, flow| {
            flow.status == Status::Unrouted && spec.tcp().is_some()
        });
        about_flows("shortest paths stand in for a failed pinned path", &|_, _, flow| {
            flow.stand_in == Some(StandIn::ShortestPaths)
        });
        self.warnings.splice(..0, warnings);
        // A simulation words its own doubts.
        self.warnings.extend(self.run.is_none().then(|| doubt_warning(&self.network, &self.flows)).flatten());
        self
    }

    /// The part of a flow's mean delay that is neither propagation nor transmission.
    pub(crate) fn waiting(&self, flow: FlowId) -> Option<Time> {
        let by_hops = || (self.breakdown)(flow).iter().map(|hop| hop.share * hop.waiting).sum();
        let seconds = self.waiting.get(flow.index()).copied().unwrap_or_else(by_hops);
        (self.flows[flow].status == Status::Ok && seconds.is_finite()).then_some(Time::from_seconds(seconds))
    }

    /// Of a simulation.
    pub(crate) fn measured(&self, flow: FlowId) -> Measured {
        let percentiles = self.flow_view(flow).percentiles;
        Measured {
            figures: self.flows[flow].clone(),
            margins: self.margins[flow],
            waiting: self.waiting[flow],
            percentiles,
        }
    }

    /// Gives a flow the figures of a simulation. Percentiles that it lacks stay the model's.
    pub(crate) fn take_in(&mut self, flow: FlowId, measured: &Measured) {
        if self.margins.is_empty() {
            self.margins = IdVec::filled(Margins::UNKNOWN, self.flows.len());
            self.quantile_margins = vec![f64::NAN; self.quantiles.len()];
        }
        self.margins[flow] = measured.margins;
        let seconds = |time: Option<Time>| time.map_or(f64::NAN, Time::seconds);
        for (place, &level) in (flow.index() * self.levels.len()..).zip(&self.levels) {
            if let Some(found) = measured.percentiles.iter().find(|percentile| percentile.level == level) {
                (self.quantiles[place], self.quantile_margins[place]) = (seconds(found.delay), seconds(found.margin));
            }
        }
    }

    pub(crate) fn capacity(&self, port: PortId) -> Rate {
        Rate::from_bps(self.network.capacity(port))
    }
}

impl std::fmt::Debug for Evaluation {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Evaluation")
            .field("summary", &self.summary)
            .field("warnings", &self.warnings)
            .finish_non_exhaustive()
    }
}

/// The percentile levels in rising order, each once.
pub(crate) fn checked_levels(levels: &[f64]) -> Result<Vec<f64>> {
    ensure!(levels.len() <= 100, "{} percentiles are more than the limit of 100", levels.len(); "ask for fewer");
    for level in levels {
        ensure!(*level > 0.0 && *level < 100.0, "{level} is no percentile"; "give numbers between 0 and 100, as in 50,90,99");
    }
    let mut levels = levels.to_vec();
    levels.sort_by(f64::total_cmp);
    levels.dedup();
    Ok(levels)
}
