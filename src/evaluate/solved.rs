//! An evaluated network that can be varied, and its conversion to a result.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::along::Crossing;
use super::flows::{self, Figures, Wanted};
use super::links::{self, SolvedLink, SolvedLinks};
use super::loads::without_probes;
use super::turns::Turns;
use crate::network::{FlowId, IdVec, Network, PortId};
use crate::queue::{Caveat, ClassDelay, ClassLoad, LinkLoad, LinkSolution, Model};
use crate::result::{
    ClassFigures, Distributions, Evaluation, FlowFigures, HopFigures, PortFigures, QueueBin, Summary, Tally,
};
use crate::routing::{Routing, Seated};
use crate::text::{count, list_some};

/// An evaluated network, with what is needed to evaluate a variation of it faster.
#[derive(Clone)]
pub(crate) struct Solved {
    pub network: Network,
    pub routing: Routing,
    pub flows: Seated<FlowFigures>,
    pub tally: Tally,
    model: Model,
    turns: Arc<Turns>,
    links: SolvedLinks,
    levels: Vec<f64>,
    quantiles: Vec<f64>,
}

impl Solved {
    /// Works out jitter and percentiles only where an SLA bounds them.
    pub fn new(network: &Network, model: Model) -> Self {
        Self::from_scratch(network, model, Wanted::default())
    }

    pub(super) fn from_scratch(network: &Network, model: Model, wanted: Wanted) -> Self {
        Self::on_routes(network.clone(), Routing::new(network), Arc::new(Turns::new(network)), model, wanted, &[])
    }

    /// Evaluates a variation of this network, to the figures of [`Solved::new`]. Routes and link solutions that the
    /// change does not touch are kept.
    pub fn vary(&self, network: Network) -> Self {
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
    ) -> Self {
        let links = links::solve(&network, &routing, &turns, model, known);
        let Figures { flows, quantiles, tally } = flows::figures(&network, &routing, &turns, &links, &wanted);
        Self { network, routing, flows, tally, model, turns, links, levels: wanted.levels, quantiles }
    }

    /// Whether every class has a place on each link that it crosses.
    pub fn has_places(&self) -> bool {
        self.routing.check_places(&self.network).is_ok()
    }

    pub fn demand(&self, port: PortId) -> f64 {
        without_probes(self.links.demand[port])
    }

    pub fn utilization(&self, port: PortId) -> f64 {
        self.demand(port) / self.network.interface(port).capacity
    }

    pub fn summary(&self) -> Summary {
        self.tally.summary(self.network.ports.ids().map(|port| self.utilization(port)).fold(0.0, f64::max))
    }

    /// What a model was told about a port, and its answer.
    pub fn link(&self, port: PortId) -> (&LinkLoad, &LinkSolution) {
        let solved = &self.links.links[port];
        (&solved.description.link, &solved.solution)
    }

    /// One flow on each port that it crosses.
    pub fn hops(&self, flow: FlowId) -> Vec<HopFigures> {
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
        let ports = || self.network.ports.ids().map(|port| self.port_figures(port)).collect();
        let (flows, (ports, summary, warnings)) =
            rayon::join(|| self.flows.iter().copied().collect(), || (ports(), self.summary(), self.model_warnings()));
        let Self { network, routing, turns, links, levels, quantiles, .. } = self;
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
        let class_figures = |(index, (class, delay)): (usize, (&ClassLoad, &ClassDelay))| {
            let crossing = Crossing::new(&self.network, port, class, delay);
            let mean = delay.waiting.mean + class.sizes.mean() * crossing.seconds_per_bit;
            let offered = without_probes(class.sizes.bits());
            let bin = |(length, &probability)| QueueBin { from_packets: length, to_packets: length, probability };
            let queue = solution.chain.as_ref().map(|chain| (0..).zip(&chain.queue_lengths[index]).map(bin).collect());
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
