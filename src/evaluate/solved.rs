//! A network in one state, solved as far as has been asked for. Every planning job and the [`Evaluator`](super::Evaluator)
//! go from one state to the next by [`Solved::vary`].

use std::sync::{Arc, Mutex};

use super::flows::{self, RouteFigures, Wanted};
use super::layout::Layout;
use super::lazy::Lazy;
use super::links::{self, Keep, SolvedLinks};
use super::loads::{Loads, OriginalSums, Pass, without_probes};
use super::tcp::{Standings, WithTcp};
use crate::network::{FlowId, IdVec, Network, PortId};
use crate::queue::{LinkLoad, LinkSolution, Model};
use crate::result::{FlowFigures, HopFigures, Summary, Tally};
use crate::routing::{Route, Routing};
use crate::workers::locked;

/// With more of the flows than this on detours, a variation is slowed by more than routing afresh costs.
const MOST_MOVED: f64 = 0.3;

/// Its routes and loads are known. Its queues and its flows' figures follow when they are asked for.
#[derive(Clone)]
pub(crate) struct Solved {
    pub network: Network,
    pub routing: Routing,
    pub model: Model,
    layout: Layout,
    original_sums: Arc<OriginalSums>,
    lossless: Arc<Loads>,
    /// If given, TCP flows count as open-loop traffic, and their queues are as these say.
    standings: Option<Standings>,
    /// Those of a network that this one was varied from.
    known: Option<Arc<Queues>>,
    found: Arc<Found>,
}

#[derive(Default)]
struct Found {
    queues: Lazy<Arc<Queues>>,
    tally: Lazy<Tally>,
    flows: Lazy<IdVec<FlowId, FlowFigures>>,
}

pub(super) enum Queues {
    OpenLoop(Box<SolvedLinks>),
    WithTcp(Box<WithTcp>),
}

/// Every flow's figures, and for each in turn its delay at each level.
pub(super) struct Figures {
    pub flows: IdVec<FlowId, FlowFigures>,
    pub quantiles: Vec<f64>,
}

impl Solved {
    /// The network has no periods, or one has been chosen.
    pub fn new(network: &Network, model: Model) -> Self {
        let routing = Routing::new(network);
        let layout = Layout::new(network, &routing);
        let pass = Pass { network, routing: &routing, layout: &layout };
        let original_sums = Arc::new(pass.original_sums());
        let (lossless, network) = (Arc::new(pass.lossless(&original_sums)), network.clone());
        Self {
            network,
            routing,
            model,
            layout,
            original_sums,
            lossless,
            standings: None,
            known: None,
            found: Arc::default(),
        }
    }

    /// A variation of this network. Its figures are those of [`Solved::new`], but for rounding. Paths, loads and link
    /// solutions that the change does not touch are kept.
    pub fn vary(&self, network: Network) -> Self {
        let routing = self.routing.updated(&self.network, &network);
        self.on_routes(network, routing)
    }

    /// The same, with TCP flows as open-loop traffic.
    pub(super) fn vary_open_loop(&self, network: Network, standings: Standings) -> Self {
        let varied = self.vary(network);
        let known = varied.known.clone().filter(|known| matches!(**known, Queues::OpenLoop(_)));
        Self { standings: Some(standings), known, ..varied }
    }

    /// The same state, fit to be varied many times however many changes have led to it.
    pub fn as_base(&self) -> Self {
        if self.routing.moved_part() <= MOST_MOVED {
            return self.clone();
        }
        let base = self.on_routes(self.network.clone(), Routing::new(&self.network));
        if self.has_queues() {
            base.solve_queues();
        }
        base
    }

    fn on_routes(&self, network: Network, routing: Routing) -> Self {
        let layout = self.layout.updated((&self.network, &self.routing), &network, &routing);
        let pass = Pass { network: &network, routing: &routing, layout: &layout };
        let has_same_sums = Arc::ptr_eq(&self.network.flows, &network.flows)
            && self.network.scale == network.scale
            && self
                .layout
                .graphs
                .iter()
                .zip(&*layout.graphs)
                .all(|(old, new)| Arc::ptr_eq(&old.original, &new.original));
        let original_sums =
            if has_same_sums { Arc::clone(&self.original_sums) } else { Arc::new(pass.original_sums()) };
        let lossless = Arc::new(pass.lossless(&original_sums));
        let known = self.found.queues.get().or(self.known.as_ref()).cloned();
        Self {
            network,
            routing,
            model: self.model,
            layout,
            original_sums,
            lossless,
            standings: None,
            known,
            found: Arc::default(),
        }
    }

    pub(super) fn pass(&self) -> Pass<'_> {
        Pass { network: &self.network, routing: &self.routing, layout: &self.layout }
    }

    /// Call this before many variations are made, so that they can keep its links.
    pub fn solve_queues(&self) {
        self.queues();
    }

    pub fn has_queues(&self) -> bool {
        self.found.queues.get().is_some()
    }

    pub(super) fn queues(&self) -> &Queues {
        self.found.queues.get_or_make(|| {
            let (links, tcp) = match self.known.as_deref() {
                Some(Queues::OpenLoop(links)) => (Some(&**links), None),
                Some(Queues::WithTcp(tcp)) => (None, Some(&**tcp)),
                None => (None, None),
            };
            Arc::new(if self.standings.is_none() && self.routing.has_tcp() {
                Queues::WithTcp(Box::new(WithTcp::new(self, tcp)))
            } else {
                let needs_more = self.standings.is_some() || flows::slas_need_more_than_means(&self.routing);
                let keep = if links.is_none() || needs_more { Keep::Whole } else { Keep::MeanDelays };
                let standings = self.standings.clone().unwrap_or_default();
                let links = links::solve(self.pass(), &self.lossless, standings, self.model, links, keep);
                Queues::OpenLoop(Box::new(links))
            })
        })
    }

    /// The links, and the pass that goes with them. Where there is TCP, that has the acknowledgements too.
    pub(super) fn links(&self) -> (Pass<'_>, &SolvedLinks) {
        match self.queues() {
            Queues::OpenLoop(links) => (self.pass(), links),
            Queues::WithTcp(tcp) => tcp.whole.links(),
        }
    }

    /// What routing would put on the port if nothing were lost.
    pub fn demand(&self, port: PortId) -> f64 {
        without_probes(self.lossless.totals[port])
    }

    pub fn utilization(&self, port: PortId) -> f64 {
        self.demand(port) / self.network.capacity(port)
    }

    pub fn utilizations(&self) -> impl ExactSizeIterator<Item = f64> + Clone {
        self.network.ports.ids().map(|port| self.utilization(port))
    }

    pub fn max_utilization(&self) -> f64 {
        self.utilizations().fold(0.0, f64::max)
    }

    /// What a model was told about one line of a port, and its answer.
    pub fn link(&self, port: PortId) -> (&LinkLoad, &LinkSolution) {
        let (pass, links) = self.links();
        let solved = links.link(pass, port);
        (&solved.description.link, &solved.solution)
    }

    /// Shows `visit` the flows, route by route and in parallel, with the figures that [`Solved::flows`] has.
    pub fn map_routes<T: Send>(&self, visit: impl Fn(RouteFigures) -> T + Sync) -> Vec<T> {
        let (tally, results) = match self.queues() {
            Queues::OpenLoop(links) => flows::map_routes(self.pass(), links, Wanted::default(), visit),
            Queues::WithTcp(tcp) => {
                let of_route = |(index, route): (usize, &Arc<Route>)| {
                    let riders = &*route.riders;
                    let flows: Vec<FlowFigures> =
                        riders.list.iter().map(|rider| tcp.flows[rider.flow].clone()).collect();
                    visit(RouteFigures { index, riders, flows: &flows, quantiles: &[] })
                };
                (tcp.tally, self.routing.routes.iter().enumerate().map(of_route).collect())
            }
        };
        self.found.tally.get_or_make(|| tally);
        results
    }

    /// Jitter and percentiles are there only where an SLA bounds them.
    pub fn flows(&self) -> &IdVec<FlowId, FlowFigures> {
        self.found.flows.get_or_make(|| self.figures(Wanted::default()).flows)
    }

    pub(super) fn figures(&self, wanted: Wanted) -> Figures {
        let (count, levels) = (self.network.flows.len(), wanted.levels.len());
        let mut figures =
            Figures { flows: IdVec::filled(FlowFigures::UNROUTED, count), quantiles: vec![f64::NAN; count * levels] };
        self.fill_in(wanted, &mut figures);
        figures
    }

    pub(super) fn fill_in(&self, wanted: Wanted, figures: &mut Figures) {
        let links = match self.queues() {
            Queues::OpenLoop(links) => links,
            Queues::WithTcp(tcp) => return tcp.fill_in(wanted, figures),
        };
        let (figures, levels) = (Mutex::new(figures), wanted.levels.len());
        let (tally, _) = flows::map_routes(self.pass(), links, wanted, |route| {
            let mut all = locked(&figures);
            let is_wanted = |flow: &FlowId| wanted.only.is_none_or(|only| only.binary_search(flow).is_ok());
            for (place, rider) in route.riders.list.iter().enumerate().filter(|(_, rider)| is_wanted(&rider.flow)) {
                all.flows[rider.flow] = route.flows[place].clone();
                all.quantiles
                    .iter_mut()
                    .skip(rider.flow.index() * levels)
                    .zip(&route.quantiles[place * levels..][..levels])
                    .for_each(|(into, &delay)| *into = delay);
            }
        });
        if wanted.only.is_none() {
            self.found.tally.get_or_make(|| tally);
        }
    }

    pub fn tally(&self) -> &Tally {
        if self.found.tally.get().is_none() {
            self.map_routes(|_| ());
        }
        self.found.tally.get_or_make(Tally::default)
    }

    pub fn summary(&self) -> Summary {
        self.tally().summary(self.utilizations())
    }

    /// The same but for rounding, and often sooner.
    pub fn quick_summary(&self) -> Summary {
        let tally = match self.queues() {
            Queues::OpenLoop(links) => flows::tally_by_turns(self.pass(), &self.lossless.turns, links),
            Queues::WithTcp(_) => None,
        };
        tally.map_or_else(|| self.summary(), |tally| tally.summary(self.utilizations()))
    }

    /// One flow on each port that it crosses.
    pub fn hops(&self, flow: FlowId) -> Vec<HopFigures> {
        let (pass, links) = self.links();
        let hops = flows::hops(pass, links, flow);
        if !self.network.flows[flow].is_bulk() {
            return hops;
        }
        // Connections were solved path by path, and paths have ports in common.
        let on_port = |(port, _)| hops.iter().filter(|hop| hop.port == port).copied().reduce(HopFigures::merged);
        self.routing.footprint(flow).into_iter().filter_map(on_port).collect()
    }
}
