//! Evaluation by model: routes, then the load on each link, then each link's model, then sums along the routes.

mod acceleration;
mod along;
mod by_class;
mod describe;
mod flows;
mod links;
mod loads;
mod mixture;
mod moments;
mod tail;
mod turns;

use std::collections::BTreeMap;
use std::sync::Arc;

use self::by_class::ByBlock;
use self::flows::{Figures, Wanted};
use self::links::{SolvedLink, SolvedLinks};
use self::turns::Turns;
use crate::Result;
use crate::network::{FlowId, IdVec, Network, PortId};
use crate::queue::{Caveat, Model};
use crate::result::{
    ClassFigures, Distributions, Evaluation, FlowFigures, PortFigures, QueueBin, Summary, Tally, checked_levels,
};
use crate::routing::Routing;
use crate::text::{count, list_some};

/// Settings for [`evaluate`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct EvalOptions {
    /// The model that solves each link.
    pub model: Model,
    /// The percentiles of delay to report, in percent. None by default; an SLA on `p99` is checked either way.
    pub percentiles: Vec<f64>,
}

/// Gives every flow its end-to-end delay, jitter and loss.
///
/// Work is spread over rayon's threads, and the result is the same for any number of them. Overload is a result and
/// no error.
///
/// ```
/// use linkwise::{EvalOptions, Network, evaluate};
///
/// let network = Network::from_toml(r#"
///     links = [{ from = "a", to = "b", capacity = "1 Mbps", delay = "5 ms" }]
///     flows = [{ from = "a", to = "b", rate = "500 kbps", packet_size = { mean = "1000 bit", scv = 1 } }]
/// "#)?;
/// let result = evaluate(&network, &EvalOptions::default())?;
/// let delay = result.flow("a->b")?.delay.unwrap();
/// assert_eq!(format!("{delay:.3}"), "7 ms"); // M/M/1 and propagation
/// # Ok::<(), linkwise::Error>(())
/// ```
pub fn evaluate(network: &Network, options: &EvalOptions) -> Result<Evaluation> {
    let levels = checked_levels(&options.percentiles)?;
    Ok(Solved::from_scratch(network, options.model, Wanted { jitter: true, levels })?.into_evaluation())
}

/// An evaluated network, with what is needed to evaluate a variation of it faster.
#[derive(Clone)]
pub(crate) struct Solved {
    pub network: Network,
    pub routing: Routing,
    pub flows: IdVec<FlowId, FlowFigures>,
    pub tally: Tally,
    model: Model,
    turns: Arc<Turns>,
    links: SolvedLinks,
    levels: Vec<f64>,
    quantiles: Vec<f64>,
}

impl Solved {
    /// Works out jitter and percentiles only where an SLA bounds them.
    pub fn new(network: &Network, model: Model) -> Result<Self> {
        Self::from_scratch(network, model, Wanted::default())
    }

    fn from_scratch(network: &Network, model: Model, wanted: Wanted) -> Result<Self> {
        Self::on_routes(network.clone(), Routing::new(network), Arc::new(Turns::new(network)), model, wanted, &[])
    }

    /// Evaluates a variation of this network, to the figures of [`Solved::new`]. Routes and link solutions that the
    /// change does not touch are kept.
    pub fn vary(&self, network: Network) -> Result<Self> {
        let routing = self.routing.updated(&self.network, &network);
        let has_same_ports = Arc::ptr_eq(&self.network.ports, &network.ports);
        let turns = if has_same_ports { Arc::clone(&self.turns) } else { Arc::new(Turns::new(&network)) };
        Self::on_routes(network, routing, turns, self.model, Wanted::default(), &self.links.links)
    }

    fn on_routes(
        network: Network,
        routing: Routing,
        turns: Arc<Turns>,
        model: Model,
        wanted: Wanted,
        known: &[Arc<SolvedLink>],
    ) -> Result<Self> {
        routing.check_places(&network)?;
        let links = links::solve(&network, &routing, &turns, model, known);
        let Figures { flows, quantiles, tally } = flows::figures(&network, &routing, &turns, &links, &wanted);
        Ok(Self { network, routing, flows, tally, model, turns, links, levels: wanted.levels, quantiles })
    }

    pub fn demand(&self, port: PortId) -> f64 {
        without_probes(self.links.demand[port])
    }

    pub fn utilization(&self, port: PortId) -> f64 {
        self.demand(port) / self.network.link_of(port).capacity
    }

    pub fn summary(&self) -> Summary {
        self.tally.summary(self.network.ports.ids().map(|port| self.utilization(port)).fold(0.0, f64::max))
    }

    /// What a model was told about a port, and its answer.
    pub fn link(&self, port: PortId) -> (&crate::queue::LinkLoad, &crate::queue::LinkSolution) {
        let solved = &self.links.links[port];
        (&solved.description.link, &solved.solution)
    }

    /// One flow on each port that it crosses.
    pub fn hops(&self, flow: FlowId) -> Vec<crate::result::HopFigures> {
        flows::hops(&self.network, &self.routing, &self.turns, &self.links, flow)
    }

    /// One warning for each thing that the models have to say, with the links of which they say it.
    pub fn model_warnings(&self) -> Vec<String> {
        let mut by_caveat: BTreeMap<(Caveat, &str), Vec<&str>> = BTreeMap::new();
        for (port, solved) in self.links.links.entries() {
            for &caveat in &solved.solution.caveats {
                by_caveat
                    .entry((caveat, solved.solution.model.name()))
                    .or_default()
                    .push(self.network.ports[port].name());
            }
        }
        let warning = |((caveat, model), names): ((Caveat, &str), Vec<&str>)| {
            let links = format!("{}: {}", count(names.len(), "link"), list_some(&names, 3));
            match caveat {
                Caveat::FellBack(reason) => {
                    format!("model `{}` does not apply where {reason}, so `auto` solved {links}", self.model)
                }
                Caveat::Stretched(how) => format!("model `{model}` {how} ({links})"),
            }
        };
        let unsettled = self.links.unsettled.map(|change| {
            format!(
                "the fixed point of losses did not converge: a loss still changed by {change:.1e} in its last round"
            )
        });
        by_caveat.into_iter().map(warning).chain(unsettled).collect()
    }

    pub fn into_evaluation(self) -> Evaluation {
        let ports = self.network.ports.ids().map(|port| self.port_figures(port)).collect();
        let (summary, warnings) = (self.summary(), self.model_warnings());
        let Self { network, routing, flows, turns, links, levels, quantiles, .. } = self;
        let owned = network.clone();
        let breakdown = Arc::new(move |flow| flows::hops(&owned, &routing, &turns, &links, flow));
        Evaluation {
            network,
            summary,
            flows,
            ports,
            levels,
            quantiles,
            margins: IdVec::default(),
            run: None,
            warnings,
            breakdown,
        }
        .with_standard_warnings()
    }

    fn port_figures(&self, port: PortId) -> PortFigures {
        let (link, solution) = self.link(port);
        let class_figures =
            |(index, (class, delay)): (usize, (&crate::queue::ClassLoad, &crate::queue::ClassDelay))| {
                let crossing = along::Crossing::new(&self.network, port, class, delay);
                let mean = delay.waiting.mean + class.sizes.mean() * crossing.seconds_per_bit;
                let offered = without_probes(class.sizes.bits());
                let bin = |(length, &probability)| QueueBin { from_packets: length, to_packets: length, probability };
                let queue =
                    solution.chain.as_ref().map(|chain| (0..).zip(&chain.queue_lengths[index]).map(bin).collect());
                ClassFigures {
                    class: class.class,
                    offered,
                    carried: offered * (1.0 - delay.bit_loss),
                    occupancy: offered / class.sizes.mean() * (1.0 - delay.packet_loss) * mean,
                    delay: mean,
                    jitter: (crossing.waiting.variance
                        + (crossing.seconds_per_bit + crossing.waiting_per_bit).powi(2) * class.sizes.variance())
                    .sqrt(),
                    loss: delay.packet_loss,
                    margins: None,
                    distributions: queue.map(|queue| Box::new(Distributions { delay: Vec::new(), queue })),
                }
            };
        PortFigures {
            demand: self.demand(port),
            model: solution.model.name(),
            truncation_error: solution.chain.as_ref().map(|chain| chain.truncation_error),
            classes: link.classes.iter().zip(&solution.classes).enumerate().map(class_figures).collect(),
        }
    }
}

/// A rate without what flows of rate 0 add to it.
fn without_probes(bps: f64) -> f64 {
    if bps < loads::PROBE_BPS * crate::limits::FLOWS as f64 { 0.0 } else { bps }
}

/// The description of every port, given the fraction of each class's bits that gets through each.
#[cfg(feature = "calibrate")]
pub(crate) fn describe_links(
    network: &Network,
    survivals: impl Iterator<Item = (PortId, crate::network::ClassId, f64)>,
) -> IdVec<PortId, crate::queue::LinkLoad> {
    let mut survival = ByBlock::filled(1.0, network.ports.len(), network.classes.len());
    survivals.for_each(|(port, class, fraction)| *survival.get_mut(port.index(), class) = fraction);
    let pass = loads::Pass { network, turns: &Turns::new(network), survival: &survival };
    let loads = pass.loads(&Routing::new(network));
    network.ports.ids().map(|port| pass.describe(&loads, port).link).collect()
}

/// What routing would put on each port if nothing were lost.
pub(crate) fn demands(network: &Network) -> IdVec<PortId, f64> {
    let survival = ByBlock::filled(1.0, network.ports.len(), network.classes.len());
    let loads = loads::Pass { network, turns: &Turns::new(network), survival: &survival }.loads(&Routing::new(network));
    loads.totals.iter().copied().map(without_probes).collect()
}
