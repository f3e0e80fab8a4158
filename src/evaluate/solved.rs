//! An evaluated network that can be varied, and its conversion to a result.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::crossing::Crossing;
use super::flows::{self, Figures, Wanted};
use super::line_graph::Layout;
use super::links::{self, SolvedLink, SolvedLinks};
use super::loads::{Pass, without_probes};
use super::tcp::{self, WithTcp};
use crate::network::{FlowId, IdVec, Network, PortId};
use crate::queue::{Caveat, ClassLoad, Cumulants, LinkLoad, LinkSolution, Model};
use crate::result::{
    ClassFigures, Distributions, Evaluation, FlowFigures, HopFigures, PortFigures, QueueBin, Status, Summary, Tally,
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
    layout: Layout,
    links: SolvedLinks,
    levels: Vec<f64>,
    quantiles: Vec<f64>,
    with_tcp: Option<Arc<Acknowledged>>,
}

/// Where there is TCP, the layout and the links are those of this network, which has its acknowledgements too.
struct Acknowledged {
    network: Network,
    routing: Routing,
    warnings: Vec<String>,
}

impl Solved {
    /// Works out jitter and percentiles only where an SLA bounds them.
    pub fn new(network: &Network, model: Model) -> Self {
        Self::from_scratch(network, model, Wanted::default())
    }

    pub(super) fn from_scratch(network: &Network, model: Model, wanted: Wanted) -> Self {
        let routing = Routing::new(network);
        if routing.has_tcp() {
            return Self::with_tcp(network.clone(), routing, model, wanted);
        }
        let layout = Layout::new(network, &routing);
        Self::on_routes(network.clone(), routing, layout, model, wanted, &[])
    }

    /// Evaluates a variation of this network, to the figures of [`Solved::new`]. Routes and link solutions that the
    /// change does not touch are kept.
    pub fn vary(&self, network: Network) -> Self {
        let routing = self.routing.updated(&self.network, &network);
        if routing.has_tcp() {
            return Self::with_tcp(network, routing, self.model, Wanted::default());
        } else if self.with_tcp.is_some() {
            return Self::new(&network, self.model);
        }
        let layout = self.layout.updated((&self.network, &self.routing), &network, &routing);
        Self::on_routes(network, routing, layout, self.model, Wanted::default(), &self.links.links)
    }

    fn with_tcp(network: Network, routing: Routing, model: Model, wanted: Wanted) -> Self {
        let WithTcp { mut whole, flows, demand, warnings } = tcp::solve(&network, model, wanted);
        let mut tally = Tally::default();
        whole.quantiles.truncate(flows.len() * whole.levels.len());
        for ((id, flow), figures) in network.flows.entries().zip(flows.iter()) {
            tally.add_flow(&network, flow, figures);
            if figures.status != Status::Ok {
                whole.quantiles[id.index() * whole.levels.len()..][..whole.levels.len()].fill(f64::NAN);
            }
        }
        let by_route =
            routing.routes.iter().map(|route| route.bundle.riders.iter().map(|rider| flows[rider.flow]).collect());
        Self {
            flows: routing.seated(by_route.collect()),
            network,
            routing,
            tally,
            links: SolvedLinks { demand, ..whole.links },
            with_tcp: Some(Arc::new(Acknowledged { network: whole.network, routing: whole.routing, warnings })),
            ..whole
        }
    }

    fn pass(&self) -> Pass<'_> {
        let (network, routing) =
            self.with_tcp.as_ref().map_or((&self.network, &self.routing), |whole| (&whole.network, &whole.routing));
        Pass { network, routing, layout: &self.layout }
    }

    /// Takes all flows as open-loop traffic.
    pub(super) fn on_routes(
        network: Network,
        routing: Routing,
        layout: Layout,
        model: Model,
        wanted: Wanted,
        known: &[Arc<SolvedLink>],
    ) -> Self {
        let pass = Pass { network: &network, routing: &routing, layout: &layout };
        let links = links::solve(pass, model, known);
        let Figures { flows, quantiles, tally } = flows::figures(pass, &links, &wanted);
        Self { network, routing, flows, tally, model, layout, links, levels: wanted.levels, quantiles, with_tcp: None }
    }

    /// Whether every class has a place on each link that it crosses.
    pub fn has_places(&self) -> bool {
        self.pass().routing.check_places(self.pass().network).is_ok()
    }

    pub fn demand(&self, port: PortId) -> f64 {
        without_probes(self.links.demand[port])
    }

    pub fn utilization(&self, port: PortId) -> f64 {
        self.demand(port) / self.network.capacity(port)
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
        flows::hops(self.pass(), &self.links, flow)
    }

    /// One warning for each thing that the models have to say, with the links of which they say it.
    fn model_warnings(&self) -> Vec<String> {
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
        let of_tcp = self.with_tcp.iter().flat_map(|whole| whole.warnings.iter().cloned());
        by_caveat.into_iter().map(warning).chain(unsettled).chain(of_tcp).collect()
    }

    /// The same, after that of classes that have no place on a link.
    pub fn warnings(&self) -> Vec<String> {
        let unplaced = self.links.links.entries().flat_map(|(port, solved)| {
            solved
                .description
                .link
                .classes
                .iter()
                .filter(|class| class.place.is_none())
                .map(move |class| (port, class.class))
        });
        self.network.unplaced_warning(unplaced).into_iter().chain(self.model_warnings()).collect()
    }

    pub fn into_evaluation(self) -> Evaluation {
        let ports = || self.network.ports.ids().map(|port| self.port_figures(port)).collect();
        let (flows, (ports, summary, warnings)) =
            rayon::join(|| self.flows.iter().copied().collect(), || (ports(), self.summary(), self.model_warnings()));
        let (whole, routing) = (self.pass().network.clone(), self.pass().routing.clone());
        let Self { network, layout, links, levels, quantiles, .. } = self;
        let breakdown = Arc::new(move |flow| {
            flows::hops(Pass { network: &whole, routing: &routing, layout: &layout }, &links, flow)
        });
        Evaluation {
            network,
            summary,
            flows,
            ports,
            levels,
            quantiles,
            margins: IdVec::default(),
            waiting: IdVec::default(),
            run: None,
            warnings,
            breakdown,
        }
        .with_standard_warnings()
    }

    fn port_figures(&self, port: PortId) -> PortFigures {
        let (link, solution) = self.link(port);
        let class_figures = |class: &ClassLoad| {
            let (mut sent, mut lost, mut carried, mut delay) = (0.0, 0.0, 0.0, Cumulants::default());
            let mut policed = 0.0;
            for (traffic, stream) in link
                .traffic_of(class)
                .iter()
                .flat_map(|traffic| traffic.streams.clone().map(move |stream| (traffic, stream)))
            {
                let (crossing, rate) = (
                    Crossing::new(self.network.interface(port), traffic, &solution.streams[stream]),
                    link.streams[stream].rate,
                );
                let (packets, by_size) = (
                    rate / traffic.sizes.moments.mean(),
                    (crossing.seconds_per_bit + crossing.waiting_per_bit).powi(2),
                );
                let variance = crossing.waiting.variance + by_size * traffic.sizes.moments.variance();
                let own = Cumulants { mean: crossing.waiting.mean + crossing.transmission(), variance, third: 0.0 };
                (sent, lost) = (sent + packets * (1.0 - crossing.loss), lost + packets * crossing.loss);
                policed += packets * solution.streams[stream].policed;
                carried += rate * (1.0 - solution.streams[stream].bit_loss);
                delay = if own.mean.is_finite() {
                    delay.mixed(own, packets * (1.0 - crossing.loss) / sent.max(1e-300))
                } else {
                    own
                };
            }
            let (offered, bin) = (without_probes(class.sizes.bits()), |(length, &probability)| QueueBin {
                from_packets: length,
                to_packets: length,
                probability,
            });
            let lengths =
                solution.chain.iter().flat_map(|chain| &chain.queue_lengths).find(|(other, _)| *other == class.class);
            ClassFigures {
                class: class.class,
                offered,
                carried: carried.min(offered),
                occupancy: f64::from(offered > 0.0) * sent * delay.mean,
                delay: delay.mean,
                jitter: delay.variance.sqrt(),
                loss: lost / (sent + lost),
                policed: policed / (sent + lost),
                margins: None,
                distributions: lengths.map(|(_, lengths)| {
                    Box::new(Distributions { delay: Vec::new(), queue: (0..).zip(lengths).map(bin).collect() })
                }),
            }
        };
        PortFigures {
            demand: self.demand(port),
            model: solution.model.name(),
            truncation_error: solution.chain.as_ref().map(|chain| chain.truncation_error),
            classes: link.classes.iter().map(class_figures).collect(),
        }
    }
}
