//! TCP, on top of the open-loop traffic. `docs/models/tcp.md` derives it.
//!
//! The open-loop traffic is solved alone. The fixed point then finds TCP's rates and queues beside it, and from those
//! what each link does to the open-loop traffic. That changes what the open-loop traffic leaves, so the last two steps
//! are repeated until it stays as it is.

mod backlog;
mod connections;
mod constants;
mod control;
mod cross_traffic;
mod errors;
mod fixed_point;
mod outcome;
mod paths;
mod peaks;
mod problem;
mod rivals;
mod sawtooth;
mod shares;
mod state;
mod storage;
mod transfers;
mod waiting;

use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;
use rayon::prelude::*;

pub(crate) use self::constants::Constants;
use self::cross_traffic::ClassOutcome;
use self::outcome::{Outcome, QueueOutcome};
use self::problem::{Link, Problem};
use self::state::State;
use crate::doubt::Doubt;
use crate::evaluate::{ClassSums, Figures, GivenLink, OpenLoop, Wanted};
use crate::network::{ClassId, FlowId, IdVec, Network, PortId};
use crate::queue::{self, Caveat, LinkLoad, Model};
use crate::result::{FlowFigures, HopFigures, Status, Tally};
use crate::text::percent;

/// The change in any link's open-loop traffic, as a part of its capacity, at which that has settled, and that which is worth a warning.
const TOLERANCE: f64 = 1e-4;
const NOTABLE_CHANGE: f64 = 5e-3;
const MOST_ROUNDS: usize = 20;
/// What has not settled by then swings, and takes half steps.
const FIRST_DAMPED_ROUND: usize = 5;
/// A small network is done before another thread wakes.
const LEAST_IN_A_TASK: usize = 16;

/// A network with TCP, solved.
pub(crate) struct WithTcp {
    /// The open-loop traffic alone, and beside TCP. In both, TCP flows and their acknowledgements only probe their links.
    without_tcp: OpenLoop,
    open_loop: OpenLoop,
    outcome: Outcome,
    /// The places of the problem's links, and of each flow's paths.
    links: HashMap<PortId, usize>,
    paths: HashMap<FlowId, Range<usize>>,
    /// The last relative change, if the fixed point was not reached.
    unsettled: Option<f64>,
    pub flows: IdVec<FlowId, FlowFigures>,
    pub tally: Tally,
}

/// One link after a round.
struct LinkOutcome {
    given: GivenLink,
    classes: Vec<ClassOutcome>,
    queues: Vec<QueueOutcome>,
}

impl WithTcp {
    /// `routed` has the network. `known` is that of a network that this one was varied from.
    pub fn new(routed: &OpenLoop, known: Option<&Self>, constants: &Constants) -> Self {
        let (mut probing, conversations) = routed.network.with_acknowledgements();
        let flows = Arc::make_mut(&mut probing.flows);
        conversations.iter().for_each(|conversation| flows[conversation.data].base_rate = 0.0);
        let without_tcp = known.map_or_else(|| routed.clone(), |known| known.without_tcp.as_base()).vary(probing);

        let problem = paths::problem(&routed.network, &without_tcp.routing, &conversations);
        let (outcome, open_loop, unsettled) = solve_in_rounds(problem, &without_tcp, constants);
        let Problem { links, paths, .. } = &outcome.problem;
        let mut solved = Self {
            links: links.iter().enumerate().map(|(index, link)| (link.port, index)).collect(),
            paths: outcome.problem.flows().map(|range| (paths[range.start].flow, range)).collect(),
            without_tcp,
            open_loop,
            outcome,
            unsettled,
            flows: IdVec::default(),
            tally: Tally::default(),
        };
        solved.flows = solved.flow_figures(&routed.network);
        let flows = routed.network.flows.iter().zip(solved.flows.iter());
        flows.for_each(|(flow, figures)| solved.tally.add_flow(&routed.network, flow, figures));
        solved
    }

    fn flow_figures(&self, network: &Network) -> IdVec<FlowId, FlowFigures> {
        let open_loop = self.open_loop.figures(Wanted { jitter: true, ..Wanted::default() }).flows;
        let of_flow = |index: usize| {
            let (id, flow) = (FlowId::new(index), &network.flows[FlowId::new(index)]);
            let Some(paths) = self.paths.get(&id) else {
                return if flow.tcp().is_some() { FlowFigures::UNROUTED } else { open_loop[id].clone() };
            };
            let (mut figures, error) = self.outcome.figures(network, paths.clone());
            if figures.status == Status::Ok && network.sla(flow).p99.is_some() {
                figures = figures.with_p99(self.percentiles(id, &[99.0])[0]);
            }
            figures.stand_in = open_loop[id].stand_in;
            figures.doubts |= Doubt::NearBound.when(figures.is_near_a_bound(network.sla(flow), None, &error));
            figures.doubts |= Doubt::NotConverged.when(self.unsettled.is_some());
            figures
        };
        let flows = (0..network.flows.len()).into_par_iter().with_min_len(LEAST_IN_A_TASK);
        flows.map(of_flow).collect::<Vec<_>>().into()
    }

    fn percentiles(&self, flow: FlowId, levels: &[f64]) -> Vec<f64> {
        let network = &self.open_loop.network;
        self.outcome.percentiles(
            network,
            self.paths[&flow].clone(),
            &network.size_laws[network.flows[flow].size],
            levels,
        )
    }

    /// The links as open-loop traffic finds them. Its flows are those of the network, and then their acknowledgements.
    pub fn open_loop(&self) -> &OpenLoop {
        &self.open_loop
    }

    pub fn fill_in(&self, wanted: Wanted, figures: &mut Figures) {
        figures.flows.clone_from(&self.flows);
        let levels = wanted.levels;
        if levels.is_empty() {
            return;
        }
        figures.quantiles = self.open_loop.figures(wanted).quantiles;
        figures.quantiles.truncate(self.flows.len() * levels.len());
        let by_flow = figures.quantiles.par_chunks_mut(levels.len()).enumerate().with_min_len(LEAST_IN_A_TASK);
        by_flow.for_each(|(index, quantiles)| match FlowId::new(index) {
            flow if self.flows[flow].status != Status::Ok => quantiles.fill(f64::NAN),
            flow if self.paths.contains_key(&flow) && wanted.has(flow) => {
                quantiles.copy_from_slice(&self.percentiles(flow, levels))
            }
            _ => {}
        });
    }

    /// None unless the flow is TCP, and has routes.
    pub fn hops(&self, flow: FlowId) -> Option<Vec<HopFigures>> {
        let paths = self.paths.get(&flow)?.clone();
        Some(self.outcome.hops(&self.open_loop.network, paths, &self.open_loop.routing.footprint(flow)))
    }

    fn link(&self, port: PortId) -> Option<&Link> {
        self.links.get(&port).map(|&index| &self.outcome.problem.links[index])
    }

    pub fn crosses(&self, port: PortId) -> bool {
        self.link(port).is_some()
    }

    pub fn add_to_class(&self, port: PortId, class: ClassId, sums: &mut ClassSums) {
        self.link(port)
            .into_iter()
            .for_each(|link| self.outcome.add_to_class(&self.open_loop.network, link, class, sums));
    }

    /// A port's open-loop traffic, and its TCP as Poisson traffic of its mean rate.
    pub fn added_to(&self, open_loop: &LinkLoad, port: PortId) -> LinkLoad {
        open_loop.with_traffic(|_, _| true, |class| self.outcome.mean_traffic(self.link(port)?, class.class))
    }

    pub fn warning(&self) -> Option<String> {
        let change = percent(self.unsettled?);
        Some(format!("the fixed point of TCP did not converge: a rate still changed by {change} in its last round"))
    }
}

/// With the open-loop traffic beside TCP, and the last change if they did not settle.
fn solve_in_rounds(
    mut problem: Problem,
    without_tcp: &OpenLoop,
    constants: &Constants,
) -> (Outcome, OpenLoop, Option<f64>) {
    for index in 0..problem.links.len() {
        let alone = without_tcp.link(problem.links[index].port);
        let classes = problem.outcomes(&problem.links[index], alone, |_| 0.0);
        problem.set_cross_traffic(index, alone.0, &classes, 1.0);
    }
    let mut open_loop = without_tcp.clone();
    let mut round = 0;
    loop {
        round += 1;
        let (state, unsettled) = State::solve(&problem, constants);
        let paths = (0..problem.paths.len()).into_par_iter().with_min_len(LEAST_IN_A_TASK);
        let paths = paths.map(|index| state.path_outcome(index)).collect();
        let links = problem.links.par_iter().with_min_len(LEAST_IN_A_TASK);
        let links: Vec<LinkOutcome> = links.map(|link| link_outcome(&state, link, without_tcp, &open_loop)).collect();

        let mut queues: Vec<QueueOutcome> =
            std::iter::repeat_with(Default::default).take(problem.queues.len()).collect();
        let (mut given, mut classes) = (Vec::new(), Vec::new());
        for (link, outcome) in problem.links.iter().zip(links) {
            link.queues.iter().zip(outcome.queues).for_each(|(&index, queue)| queues[index] = queue);
            given.push(outcome.given);
            classes.push(outcome.classes);
        }
        open_loop = without_tcp.with_links(given);

        let (mut change, step) = (0.0_f64, if round < FIRST_DAMPED_ROUND { 1.0 } else { 0.5 });
        for (index, classes) in classes.iter().enumerate() {
            change = change.max(problem.set_cross_traffic(
                index,
                open_loop.link(problem.links[index].port).0,
                classes,
                step,
            ));
        }
        let tolerance = if problem.is_large() { NOTABLE_CHANGE } else { TOLERANCE };
        if change < tolerance || round == MOST_ROUNDS {
            let unsettled = unsettled.or((change > NOTABLE_CHANGE).then_some(change));
            return (Outcome { problem, queues, paths }, open_loop, unsettled);
        }
    }
}

/// `latest` has what comes to the link now.
fn link_outcome(state: &State, link: &Link, without_tcp: &OpenLoop, latest: &OpenLoop) -> LinkOutcome {
    let (load, (alone, as_alone)) = (latest.link(link.port).0, without_tcp.link(link.port));
    let model = if latest.model == Model::Analysis { Model::Analysis } else { Model::Auto };
    let solved_anew = (load != alone || as_alone.model != model).then(|| queue::solve(load, model));
    let (plain, interface) = (solved_anew.as_ref().unwrap_or(as_alone), latest.network.interface(link.port));
    let mut solution = state.among_rivals(link, load, plain, model);
    let classes = state.problem.outcomes(link, (load, &solution), |class| state.policed_by_tcp(link, class));

    let with_tcp = state.problem.with_largest_packets(link, load);
    state.share_queues(link, load, &with_tcp, &mut solution);
    solution.errors = state.class_errors(link, interface, load, [plain, &solution]);
    if model != latest.model {
        solution.caveats.retain(|caveat| !matches!(caveat, Caveat::FellBack(_)));
        solution.caveats.push(Caveat::FellBack("there is TCP"));
    }
    LinkOutcome {
        given: latest.given_link(link.port, solution),
        classes,
        queues: state.queue_outcomes(link, interface, &with_tcp),
    }
}
