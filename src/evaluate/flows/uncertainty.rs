//! Each flow's doubts, from the errors of the links on its route.

use super::moments::{PathSum, sweep};
use crate::doubt::{Doubt, Doubts, FlowError, LinkError};
use crate::evaluate::links::SolvedLinks;
use crate::evaluate::loads::Pass;
use crate::evaluate::loads::line_graph::LineGraph;
use crate::evaluate::loads::port_pairs::JUNCTION;
use crate::evaluate::loads::types::LANES;
use crate::network::TypeId;
use crate::numeric::ratio;
use crate::result::{FlowFigures, Status};
use crate::routing::Route;
use crate::spec::Sla;

/// The errors of some links, each weighted by its wait or its loss.
#[derive(Clone, Copy, Default)]
pub(crate) struct ErrorSum {
    pub doubts: Doubts,
    waiting: f64,
    wait_error: f64,
    tail_error: f64,
    loss: f64,
    loss_error: f64,
    unseen_loss: f64,
}

impl ErrorSum {
    pub fn of_link(error: LinkError, waiting: f64, loss: f64) -> Self {
        Self {
            doubts: error.doubts,
            waiting,
            wait_error: waiting * error.wait,
            tail_error: waiting * error.tail,
            loss,
            loss_error: loss * error.loss,
            unseen_loss: error.unseen_loss,
        }
    }

    pub fn add_share(&mut self, share: f64, other: &Self) {
        self.doubts |= other.doubts;
        self.waiting += share * other.waiting;
        self.wait_error += share * other.wait_error;
        self.tail_error += share * other.tail_error;
        self.loss += share * other.loss;
        self.loss_error += share * other.loss_error;
        self.unseen_loss += share * other.unseen_loss;
    }

    pub fn of_flow(&self) -> FlowError {
        /// A larger loss is mostly what a link cannot carry, which needs no model, so its error shrinks from here to none at 1.
        const LARGEST_UNSURE_LOSS: f64 = 0.05;
        let unsureness = (self.loss.ln() / LARGEST_UNSURE_LOSS.ln()).clamp(0.0, 1.0);
        FlowError {
            waiting: self.waiting,
            wait: ratio(self.wait_error, self.waiting),
            jitter: ratio(self.tail_error, self.waiting),
            tail: ratio(self.tail_error, self.waiting),
            loss: unsureness * ratio(self.loss_error, self.loss),
            unseen_loss: self.unseen_loss,
            ..FlowError::default()
        }
    }
}

impl PathSum<ErrorSum> for ErrorSum {
    fn arrived() -> Self {
        Self::default()
    }

    fn add(&mut self, share: f64, link: ErrorSum, rest: &Self) {
        self.add_share(share, &link);
        self.add_share(share, rest);
    }
}

/// Gives the flows of one graph their doubts. `flows` are in the order of the route's demands.
pub(super) fn add_doubts(
    (pass, links): (Pass, &SolvedLinks),
    route: &Route,
    graph: &LineGraph,
    flows: &mut [FlowFigures],
    sums: &mut Vec<ErrorSum>,
) {
    let network = pass.network;
    let mut swept_lanes = [false; LANES];
    for entry in &graph.entries {
        let demand = &route.demands.list[entry.demand()];
        let (figures, sla) = (&flows[entry.demand()], route.demands.sla(network, demand));
        // Most flows would keep their verdicts even if all of their delay were waiting, and need no sum.
        swept_lanes[entry.lane()] |= links.has_own_errors || {
            let as_all_waiting = ErrorSum::of_link(LinkError::OPEN_LOOP, figures.delay, figures.loss).of_flow();
            *sla != Sla::default()
                && figures.is_near_a_bound(sla, network.call(&network.flows[demand.flow]), &as_all_waiting)
        };
    }
    for lane in (0..LANES).filter(|&lane| swept_lanes[lane]) {
        sweep(graph, |pair| error_at(pass, links, TypeId::new(graph.block * LANES + lane), pair), sums);
        for entry in graph.entries.iter().filter(|entry| entry.lane() == lane) {
            let demand = &route.demands.list[entry.demand()];
            let (figures, sum) = (&mut flows[entry.demand()], &sums[entry.vertex as usize]);
            let sla = route.demands.sla(network, demand);
            let is_near = *sla != Sla::default()
                && figures.is_near_a_bound(sla, network.call(&network.flows[demand.flow]), &sum.of_flow());
            if figures.status == Status::Ok {
                figures.doubts = sum.doubts | Doubt::NearBound.when(is_near);
            }
        }
    }
}

fn error_at(pass: Pass, links: &SolvedLinks, traffic: TypeId, pair: usize) -> ErrorSum {
    if pair as u32 == JUNCTION {
        return ErrorSum::default();
    }
    let (types, lane) = (&pass.layout.types, traffic.index() % LANES);
    let port = pass.layout.pairs.port(pair as u32);
    let interface = pass.network.interface(port);
    let fixed = interface.propagation + interface.transmission(types.sizes_of(traffic).moments.mean());
    let waiting = (links.delays[pair].as_array()[lane] - fixed).max(0.0);
    let loss = links.losses.get(pair).map_or(0.0, |losses| losses.as_array()[lane]);
    ErrorSum::of_link(links.error(port, types.list[traffic].class), waiting, loss)
}
