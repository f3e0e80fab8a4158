//! The open-loop traffic of a network in one state, solved as far as has been asked for.

use std::sync::{Arc, Mutex};

use super::flows::{self, RouteFigures, Wanted};
use super::links::{self, GivenLink, GivenLinks, Keep, SolvedLinks};
use super::loads::layout::Layout;
use super::loads::{Loads, OriginalSums, Pass, without_probes};
use crate::lazy::Lazy;
use crate::network::{FlowId, IdVec, Network, PortId};
use crate::queue::{LinkLoad, LinkSolution, Model};
use crate::result::{FlowFigures, HopFigures, Tally};
use crate::routing::Routing;
use crate::workers::locked;

/// With more of the flows than this on detours, a variation is slowed by more than routing afresh costs.
const MOST_MOVED: f64 = 0.3;

/// Its routes and loads are known. Its links and its flows' figures follow when they are asked for.
#[derive(Clone)]
pub(crate) struct OpenLoop {
    pub network: Network,
    pub routing: Routing,
    pub model: Model,
    layout: Layout,
    original_sums: Arc<OriginalSums>,
    lossless: Arc<Loads>,
    given: GivenLinks,
    /// Those of a network that this one was varied from. None of them was given.
    known: Option<Arc<SolvedLinks>>,
    found: Arc<Found>,
}

#[derive(Default)]
struct Found {
    links: Lazy<Arc<SolvedLinks>>,
    tally: Lazy<Tally>,
}

/// Every flow's figures, and for each in turn its delay at each level.
pub(crate) struct Figures {
    pub flows: IdVec<FlowId, FlowFigures>,
    pub quantiles: Vec<f64>,
}

impl Figures {
    pub fn unrouted(flows: usize, levels: usize) -> Self {
        Self { flows: IdVec::filled(FlowFigures::UNROUTED, flows), quantiles: vec![f64::NAN; flows * levels] }
    }
}

impl OpenLoop {
    /// The network has no periods, or one has been chosen.
    pub fn new(network: &Network, model: Model) -> Self {
        let routing = Routing::new(network);
        let layout = Layout::new(network, &routing);
        let pass = Pass { network, routing: &routing, layout: &layout };
        let original_sums = Arc::new(pass.original_sums());
        let lossless = Arc::new(pass.lossless(&original_sums));
        Self {
            network: network.clone(),
            routing,
            model,
            layout,
            original_sums,
            lossless,
            given: GivenLinks::default(),
            known: None,
            found: Arc::default(),
        }
    }

    /// A variation of this network. Its figures are those of [`OpenLoop::new`], but for rounding. Paths, loads and link
    /// solutions that the change does not touch are kept.
    pub fn vary(&self, network: Network) -> Self {
        let routing = self.routing.updated(&self.network, &network);
        self.on_routes(network, routing)
    }

    /// The same state, fit to be varied many times however many changes have led to it.
    pub fn as_base(&self) -> Self {
        if self.routing.moved_part() <= MOST_MOVED {
            return self.clone();
        }
        let base = self.on_routes(self.network.clone(), Routing::new(&self.network));
        if self.has_links() {
            base.solve_links();
        }
        base
    }

    fn on_routes(&self, network: Network, routing: Routing) -> Self {
        let layout = self.layout.updated((&self.network, &self.routing), &network, &routing);
        let pass = Pass { network: &network, routing: &routing, layout: &layout };
        let mut graphs = self.layout.graphs.iter().zip(&*layout.graphs);
        let has_same_sums = Arc::ptr_eq(&self.network.flows, &network.flows)
            && self.network.scale == network.scale
            && graphs.all(|(old, new)| Arc::ptr_eq(&old.original, &new.original));
        let original_sums =
            if has_same_sums { Arc::clone(&self.original_sums) } else { Arc::new(pass.original_sums()) };
        let lossless = Arc::new(pass.lossless(&original_sums));
        Self {
            network,
            routing,
            model: self.model,
            layout,
            original_sums,
            lossless,
            given: GivenLinks::default(),
            known: self.modelled_links(),
            found: Arc::default(),
        }
    }

    /// The latest links that the model alone has solved.
    fn modelled_links(&self) -> Option<Arc<SolvedLinks>> {
        self.found.links.get().filter(|_| self.given.is_empty()).or(self.known.as_ref()).cloned()
    }

    /// Figures for the streams that [`OpenLoop::link`] has on this port.
    pub fn given_link(&self, port: PortId, solution: LinkSolution) -> GivenLink {
        GivenLink { port, slots: self.links().link(self.pass(), port).description.slots.clone(), solution }
    }

    /// The same network, in which these links do as they are given, whatever they are offered.
    pub fn with_links(&self, links: Vec<GivenLink>) -> Self {
        Self { given: GivenLinks::new(links), known: self.modelled_links(), found: Arc::default(), ..self.clone() }
    }

    pub(super) fn pass(&self) -> Pass<'_> {
        Pass { network: &self.network, routing: &self.routing, layout: &self.layout }
    }

    pub fn solve_links(&self) {
        self.links();
    }

    pub fn has_links(&self) -> bool {
        self.found.links.get().is_some()
    }

    pub(super) fn links(&self) -> &SolvedLinks {
        self.found.links.get_or_make(|| {
            let known = self.known.as_deref();
            let needs_more = !self.given.is_empty() || flows::slas_need_more_than_means(&self.routing);
            let keep = if known.is_none() || needs_more { Keep::Whole } else { Keep::MeanDelays };
            Arc::new(links::solve(self.pass(), &self.lossless, &self.given, self.model, known, keep))
        })
    }

    /// What routing would put on the port if nothing were lost.
    pub fn demand(&self, port: PortId) -> f64 {
        without_probes(self.lossless.totals[port])
    }

    /// What a model was told about one line of a port, and its answer.
    pub fn link(&self, port: PortId) -> (&LinkLoad, &LinkSolution) {
        let solved = self.links().link(self.pass(), port);
        (&solved.description.link, &solved.solution)
    }

    /// Shows `visit` the flows, route by route and in parallel. Jitter and percentiles are there only where an SLA bounds them.
    pub fn map_routes<T: Send>(&self, visit: impl Fn(RouteFigures) -> T + Sync) -> Vec<T> {
        let (tally, results) = flows::map_routes(self.pass(), self.links(), Wanted::default(), visit);
        self.found.tally.get_or_make(|| tally);
        results
    }

    /// The `wanted` flows are in order.
    pub fn some_flows(&self, wanted: &[FlowId]) -> Vec<(FlowId, FlowFigures)> {
        let wanted = Wanted { only: Some(wanted), ..Wanted::default() };
        let (_, by_route) = flows::map_routes(self.pass(), self.links(), wanted, |route| {
            let flows = route.demands.list.iter().zip(route.flows).filter(|(demand, _)| wanted.has(demand.flow));
            Vec::from_iter(flows.map(|(demand, figures)| (demand.flow, figures.clone())))
        });
        by_route.concat()
    }

    pub fn figures(&self, wanted: Wanted) -> Figures {
        let mut figures = Figures::unrouted(self.network.flows.len(), wanted.levels.len());
        self.fill_in(wanted, &mut figures);
        figures
    }

    pub fn fill_in(&self, wanted: Wanted, figures: &mut Figures) {
        let (figures, levels) = (Mutex::new(figures), wanted.levels.len());
        let (tally, _) = flows::map_routes(self.pass(), self.links(), wanted, |route| {
            let mut all = locked(&figures);
            for (place, demand) in route.demands.list.iter().enumerate().filter(|(_, demand)| wanted.has(demand.flow)) {
                all.flows[demand.flow] = route.flows[place].clone();
                all.quantiles[demand.flow.index() * levels..][..levels]
                    .copy_from_slice(&route.quantiles[place * levels..][..levels]);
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

    /// The same but for rounding, where it can be had without a pass along the routes.
    pub fn quick_tally(&self) -> Option<Tally> {
        flows::tally_by_pairs(self.pass(), &self.lossless.pairs, self.links())
    }

    /// One flow on each port that it crosses.
    pub fn hops(&self, flow: FlowId) -> Vec<HopFigures> {
        flows::hops(self.pass(), self.links(), flow)
    }
}
