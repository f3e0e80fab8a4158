//! A network in one state, solved as far as has been asked for. Every planning job and the [`Evaluator`](super::Evaluator)
//! go from one state to the next by [`Solved::vary`].

use std::borrow::Cow;
use std::sync::Arc;

use rayon::prelude::*;

use crate::doubt::Doubt;
use crate::evaluate::{Figures, OpenLoop, RouteFigures, Wanted};
use crate::lazy::Lazy;
use crate::network::{FlowId, IdVec, Network, PortId};
use crate::queue::{LinkLoad, Model};
use crate::result::{Evaluation, FlowFigures, HopFigures, Measured, PortFigures, Summary, Tally, doubt_warning};
use crate::routing::{Route, Routing};
use crate::tcp::{Constants, WithTcp};

/// Its routes and loads are known. Its queues and its flows' figures follow when they are asked for.
#[derive(Clone)]
pub(crate) struct Solved {
    /// With every flow at its rate. That is all of the answer unless there is TCP.
    routed: OpenLoop,
    /// That of a network that this one was varied from.
    known_tcp: Option<Arc<WithTcp>>,
    found: Arc<Found>,
    verified: Option<Arc<Verified>>,
}

/// The flows, where simulations have had their say.
struct Verified {
    flows: IdVec<FlowId, FlowFigures>,
    tally: Tally,
    /// None for a flow that no run was long enough for.
    simulated: Vec<(FlowId, Option<Measured>)>,
}

impl Verified {
    fn correct(simulated: &[(FlowId, Option<Measured>)], flows: &mut IdVec<FlowId, FlowFigures>) {
        for (id, measured) in simulated {
            let flow = &mut flows[*id];
            match measured {
                Some(Measured { figures, .. }) => {
                    *flow = FlowFigures { stand_in: flow.stand_in, is_verified: true, ..figures.clone() }
                }
                None => flow.doubts |= Doubt::ShortRun.when(true),
            }
        }
    }
}

#[derive(Default)]
struct Found {
    tcp: Lazy<Option<Arc<WithTcp>>>,
    flows: Lazy<IdVec<FlowId, FlowFigures>>,
}

impl Solved {
    /// The network has no periods, or one has been chosen.
    pub fn new(network: &Network, model: Model) -> Self {
        Self { routed: OpenLoop::new(network, model), known_tcp: None, found: Arc::default(), verified: None }
    }

    /// The same network, solved with other constants for TCP.
    #[cfg(feature = "calibrate")]
    pub fn with_constants(&self, constants: &Constants) -> Self {
        let found = Found::default();
        found.tcp.get_or_make(|| Some(Arc::new(WithTcp::new(&self.routed, self.tcp(), constants))));
        Self { found: Arc::new(found), ..self.clone() }
    }

    /// A variation of this network. Its figures are those of [`Solved::new`], but for rounding. Paths, loads and link
    /// solutions that the change does not touch are kept.
    pub fn vary(&self, network: Network) -> Self {
        let known_tcp = self.found.tcp.get().unwrap_or(&self.known_tcp).clone();
        Self { routed: self.routed.vary(network), known_tcp, found: Arc::default(), verified: None }
    }

    /// With these flows' figures in place of the model's. Links and variations keep the model's.
    pub fn with_simulated(&self, simulated: Vec<(FlowId, Option<Measured>)>) -> Self {
        let (network, mut flows, mut tally) = (self.network(), self.flows().clone(), Tally::default());
        Verified::correct(&simulated, &mut flows);
        network.flows.iter().zip(flows.iter()).for_each(|(flow, figures)| tally.add_flow(network, flow, figures));
        Self { verified: Some(Arc::new(Verified { flows, tally, simulated })), ..self.clone() }
    }

    /// Without those.
    pub fn as_modelled(&self) -> Self {
        Self { verified: None, ..self.clone() }
    }

    /// The same state, fit to be varied many times however many changes have led to it.
    pub fn as_base(&self) -> Self {
        Self { routed: self.routed.as_base(), ..self.clone() }
    }

    pub fn network(&self) -> &Network {
        &self.routed.network
    }

    pub fn routing(&self) -> &Routing {
        &self.routed.routing
    }

    pub fn model(&self) -> Model {
        self.routed.model
    }

    fn tcp(&self) -> Option<&WithTcp> {
        let solve = || Arc::new(WithTcp::new(&self.routed, self.known_tcp.as_deref(), &Constants::FITTED));
        self.found.tcp.get_or_make(|| self.routing().has_tcp().then(solve)).as_deref()
    }

    /// The links as open-loop traffic finds them.
    fn open_loop(&self) -> &OpenLoop {
        self.tcp().map_or(&self.routed, WithTcp::open_loop)
    }

    /// The routes of its flows, and after them those of the acknowledgements of each TCP flow in turn.
    pub fn routing_both_ways(&self) -> &Routing {
        &self.open_loop().routing
    }

    /// Call this before many variations are made, so that they can keep its links.
    pub fn solve_queues(&self) {
        self.open_loop().solve_links();
    }

    pub fn has_queues(&self) -> bool {
        self.routed.has_links() || self.found.tcp.get().is_some_and(Option::is_some)
    }

    /// What routing would put on the port if nothing were lost.
    pub fn demand(&self, port: PortId) -> f64 {
        self.routed.demand(port)
    }

    pub fn utilization(&self, port: PortId) -> f64 {
        self.demand(port) / self.network().capacity(port)
    }

    pub fn utilizations(&self) -> impl ExactSizeIterator<Item = f64> + Clone {
        self.network().ports.ids().map(|port| self.utilization(port))
    }

    pub fn max_utilization(&self) -> f64 {
        self.utilizations().fold(0.0, f64::max)
    }

    /// What one line of a port is offered, with TCP as Poisson traffic of its mean rate.
    pub fn link_load(&self, port: PortId) -> Cow<'_, LinkLoad> {
        let open_loop = self.open_loop().link(port).0;
        self.tcp().map_or(Cow::Borrowed(open_loop), |tcp| Cow::Owned(tcp.added_to(open_loop, port)))
    }

    pub fn carries_tcp(&self, port: PortId) -> bool {
        self.tcp().is_some_and(|tcp| tcp.crosses(port))
    }

    /// Shows `visit` the flows, route by route and in parallel, with the figures that [`Solved::flows`] has.
    pub fn map_routes<T: Send>(&self, visit: impl Fn(RouteFigures) -> T + Sync) -> Vec<T> {
        let Some(all) = self.kept_flows() else { return self.routed.map_routes(visit) };
        let of_route = |(index, route): (usize, &Arc<Route>)| {
            let demands = &*route.demands;
            let flows: Vec<FlowFigures> = demands.list.iter().map(|demand| all[demand.flow].clone()).collect();
            visit(RouteFigures { index, demands, flows: &flows, quantiles: &[] })
        };
        self.routing().routes.iter().enumerate().map(of_route).collect()
    }

    /// None where a pass along the routes gives them.
    fn kept_flows(&self) -> Option<&IdVec<FlowId, FlowFigures>> {
        self.verified.as_ref().map(|verified| &verified.flows).or_else(|| Some(&self.tcp()?.flows))
    }

    /// Jitter and percentiles are there only where an SLA bounds them.
    pub fn flows(&self) -> &IdVec<FlowId, FlowFigures> {
        let by_routes = || self.found.flows.get_or_make(|| self.routed.figures(Wanted::default()).flows);
        self.kept_flows().unwrap_or_else(by_routes)
    }

    /// That of the tightest bound of a flow's SLA, if it has one.
    pub fn strain(&self, flow: FlowId) -> Option<f64> {
        let network = self.network();
        self.flows()[flow].tightest(network.sla(&network.flows[flow])).map(|(_, strain)| strain)
    }

    /// [`Solved::flows`] for some flows, which are in order, and often much sooner.
    pub fn some_flows(&self, flows: &[FlowId]) -> Vec<(FlowId, FlowFigures)> {
        match self.kept_flows() {
            Some(all) => flows.iter().map(|&flow| (flow, all[flow].clone())).collect(),
            None => self.routed.some_flows(flows),
        }
    }

    fn figures(&self, wanted: Wanted) -> Figures {
        let mut figures = Figures::unrouted(self.network().flows.len(), wanted.levels.len());
        self.fill_in(wanted, &mut figures);
        figures
    }

    fn fill_in(&self, wanted: Wanted, figures: &mut Figures) {
        match self.tcp() {
            Some(tcp) => tcp.fill_in(wanted, figures),
            None => self.routed.fill_in(wanted, figures),
        }
        self.verified.iter().for_each(|verified| Verified::correct(&verified.simulated, &mut figures.flows));
    }

    pub fn tally(&self) -> &Tally {
        let by_model = || self.tcp().map_or_else(|| self.routed.tally(), |tcp| &tcp.tally);
        self.verified.as_ref().map_or_else(by_model, |verified| &verified.tally)
    }

    pub fn summary(&self) -> Summary {
        self.tally().summary(self.utilizations())
    }

    /// The same but for rounding, and often sooner.
    pub fn quick_summary(&self) -> Summary {
        let tally = if self.kept_flows().is_none() { self.routed.quick_tally() } else { None };
        tally.map_or_else(|| self.summary(), |tally| tally.summary(self.utilizations()))
    }

    /// One flow on each port that it crosses.
    pub fn hops(&self, flow: FlowId) -> Vec<HopFigures> {
        self.tcp().and_then(|tcp| tcp.hops(flow)).unwrap_or_else(|| self.open_loop().hops(flow))
    }

    fn model_warnings(&self) -> Vec<String> {
        let of_tcp = self.tcp().and_then(WithTcp::warning);
        self.open_loop().model_warnings().into_iter().chain(of_tcp).collect()
    }

    /// What the models have to say, after the warning of classes that have no place on a link.
    pub fn warnings(&self) -> Vec<String> {
        let unplaced = self.network().unplaced_warning(self.open_loop().unplaced());
        unplaced.into_iter().chain(self.model_warnings()).collect()
    }

    /// The same, and then that of doubts, if any verdict is in doubt.
    pub fn warnings_and_doubts(&self) -> Vec<String> {
        let doubts = (self.summary().doubtful > 0).then(|| doubt_warning(self.network(), self.flows()));
        self.warnings().into_iter().chain(doubts.flatten()).collect()
    }

    /// Whether every class has a place on each link that it crosses.
    pub fn has_places(&self) -> bool {
        self.network().carries_every_class() || self.open_loop().unplaced().next().is_none()
    }

    pub fn port_figures(&self, port: PortId) -> PortFigures {
        let add_tcp = |class, sums: &mut _| self.tcp().into_iter().for_each(|tcp| tcp.add_to_class(port, class, sums));
        PortFigures { demand: self.demand(port), ..self.open_loop().port_figures(port, add_tcp) }
    }

    /// `levels` have been checked.
    pub fn evaluation(&self, levels: Vec<f64>) -> Evaluation {
        self.with_intervals(self.concluded(self.figures(Wanted { jitter: true, levels: &levels, only: None }), levels))
    }

    /// The same, but only the flows that `choose` picks from it get their jitter, throughput and percentiles.
    pub fn evaluation_of(&self, levels: Vec<f64>, choose: impl FnOnce(&Evaluation) -> Vec<FlowId>) -> Evaluation {
        let flows = self.figures(Wanted::default()).flows;
        // Zeros take no memory until they are written.
        let quantiles = vec![0.0; flows.len() * levels.len()];
        let result = self.concluded(Figures { flows, quantiles }, levels);
        let mut chosen = choose(&result);
        chosen.sort_unstable();
        // Sums of another kind round otherwise, which must not change the order of the flows.
        let delays: Vec<f64> = chosen.iter().map(|&flow| result.flows[flow].delay).collect();
        let mut figures = Figures { flows: result.flows, quantiles: result.quantiles };
        self.fill_in(Wanted { jitter: true, levels: &result.levels, only: Some(&chosen) }, &mut figures);
        chosen.iter().zip(delays).for_each(|(&flow, delay)| figures.flows[flow].delay = delay);
        self.with_intervals(Evaluation { flows: figures.flows, quantiles: figures.quantiles, ..result })
    }

    /// With the percentiles and the intervals of the flows that were simulated.
    fn with_intervals(&self, mut result: Evaluation) -> Evaluation {
        for (flow, measured) in self.verified.iter().flat_map(|verified| &verified.simulated) {
            measured.iter().for_each(|measured| result.take_in(*flow, measured));
        }
        result
    }

    fn concluded(&self, Figures { flows, quantiles }: Figures, levels: Vec<f64>) -> Evaluation {
        let network = self.network();
        let ports: Vec<_> =
            (0..network.ports.len()).into_par_iter().map(|port| self.port_figures(PortId::new(port))).collect();
        let solved = self.clone();
        Evaluation {
            network: network.clone(),
            summary: self.summary(),
            flows,
            ports: ports.into(),
            levels,
            quantiles,
            quantile_margins: Vec::new(),
            margins: IdVec::default(),
            waiting: IdVec::default(),
            run: None,
            periods_with_misses: Vec::new(),
            warnings: self.model_warnings(),
            breakdown: Arc::new(move |flow| solved.hops(flow)),
        }
        .with_standard_warnings()
    }
}
