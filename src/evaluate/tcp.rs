//! Networks with TCP. The other traffic is solved first, then TCP on what that leaves, and then all traffic together, with
//! TCP at the rates and its queues at the figures that were found.

use std::sync::Arc;

use foldhash::HashMap;

use super::Solved;
use super::flows::Wanted;
use super::solved::Figures;
use super::tcp_problem::{Origin, Posed, Station, pose};
use crate::network::{ClassId, FlowId, IdVec, Network, PinnedPath, PortId, Steering, Step};
use crate::queue::Model;
use crate::queue::tcp::{self, Outcome, Standing};
use crate::result::{FlowFigures, Status, Tally};
use crate::text::{count, list_some, percent};

/// What TCP makes of the queues and policers that it crosses.
#[derive(Clone, Default)]
pub(super) struct Standings(Arc<HashMap<Station, Standing>>);

impl Standings {
    /// On the first line of a bundle, which stands for all.
    pub fn of(&self, network: &Network, port: PortId, class: ClassId) -> Option<Standing> {
        let standing = *Some(&self.0).filter(|all| !all.is_empty())?.get(&Station::queue(network, (port, 0), class))?;
        Some(Standing {
            policed: self.0.get(&Station::Policer((port, 0), class)).map_or([0.0; 2], |policer| policer.loss),
            ..standing
        })
    }

    pub fn is_same(&self, other: &Self) -> bool {
        self.0.is_empty() && other.0.is_empty() || Arc::ptr_eq(&self.0, &other.0)
    }
}

pub(super) struct WithTcp {
    /// The network with its acknowledgements: with no TCP traffic, and with every flow at the rate that it sends.
    without_tcp: Solved,
    pub whole: Solved,
    /// The figures of the flows that the network had.
    pub flows: IdVec<FlowId, FlowFigures>,
    pub tally: Tally,
    pub warnings: Vec<String>,
}

/// With the solution without TCP, which is varied from `near`.
pub(crate) fn problem(network: &Network, near: &Solved) -> (Posed, Solved) {
    let (whole, pairs) = network.with_acknowledgements();
    let mut quiet = whole.clone();
    pairs.iter().for_each(|&(data, _)| Arc::make_mut(&mut quiet.flows)[data].base_rate = 0.0);
    let without_tcp = near.vary_open_loop(quiet, Standings::default());
    (pose(&whole, &without_tcp, &pairs), without_tcp)
}

impl WithTcp {
    pub fn fill_in(&self, wanted: Wanted, figures: &mut Figures) {
        figures.flows.clone_from(&self.flows);
        if !wanted.levels.is_empty() {
            figures.quantiles = self.whole.figures(wanted).quantiles;
            figures.quantiles.truncate(self.flows.len() * wanted.levels.len());
            let of_flows = self.flows.iter().zip(figures.quantiles.chunks_mut(wanted.levels.len()));
            of_flows.filter(|(flow, _)| flow.status != Status::Ok).for_each(|(_, quantiles)| quantiles.fill(f64::NAN));
        }
    }

    /// `known` is that of a network that this one was varied from.
    pub fn new(solved: &Solved, known: Option<&Self>) -> Self {
        let (network, model) = (&solved.network, solved.model);
        let near = known.map_or_else(|| solved.clone(), |known| known.without_tcp.as_base());
        let (Posed { problem, stations, origins }, without_tcp) = problem(network, &near);
        let solution = tcp::solve(&problem, model != Model::Analysis);
        let parts: Vec<(&Origin, &tcp::Flow, Outcome)> = origins
            .iter()
            .zip(&problem.flows)
            .zip(solution.flows)
            .map(|((origin, flow), outcome)| (origin, flow, outcome))
            .collect();
        let by_flow = || parts.chunk_by(|a, b| a.0.data == b.0.data);
        let mut whole = without_tcp.network.clone();
        for paths in by_flow() {
            let (&(origin, flow, _), offered) =
                (&paths[0], paths.iter().map(|(.., outcome)| outcome.offered).sum::<f64>());
            let (scale, flows) =
                (network.scale[network.flows[origin.data].class].max(1e-100), Arc::make_mut(&mut whole.flows));
            (flows[origin.data].base_rate, flows[origin.acknowledgements].base_rate) =
                (offered / scale, flow.acknowledgements(offered) / scale);
            let pinned = |(origin, _, outcome): &(&Origin, _, Outcome)| {
                let steps = origin
                    .path
                    .as_ref()?
                    .iter()
                    .map(|&port| Step { to: network.ports[port].to, port: Some(port) })
                    .collect();
                Some(PinnedPath { steps, share: outcome.offered / offered })
            };
            if let Some((overrides, paths)) =
                flows[origin.data].overrides.as_mut().zip(paths.iter().map(pinned).collect())
            {
                overrides.steering = Some(Steering::Pinned(paths));
            }
        }
        let standings =
            stations.into_iter().filter_map(|(station, index)| Some((station, solution.queues[index]?))).collect();
        let whole = without_tcp.vary_open_loop(whole, Standings(Arc::new(standings)));
        let sent = whole.figures(Wanted { jitter: true, ..Wanted::default() }).flows;

        let plain = |(id, flow): (FlowId, &crate::network::Flow)| {
            if flow.tcp().is_some() { FlowFigures::UNROUTED } else { sent[id].clone() }
        };
        let mut flows: IdVec<FlowId, FlowFigures> = network.flows.entries().map(plain).collect();
        for &(origin, _, outcome) in by_flow().map(|paths| &paths[0]) {
            let back = &sent[origin.acknowledgements];
            let stand_in = solved.routing.entry(origin.data).and_then(|(paths, _)| paths.stand_in);
            let figures = FlowFigures { stand_in, ..sent[origin.data].clone() };
            flows[origin.data] =
                match outcome.is_overloaded || figures.status != Status::Ok || back.status != Status::Ok {
                    true => figures.overloaded(),
                    false => figures.with_tcp(back, outcome.transfer),
                };
        }
        let unsettled = solution.unsettled.map(|change| {
            format!(
                "the fixed point of TCP did not converge: a rate still changed by {} in its last round",
                percent(change)
            )
        });
        let is_rough = |paths: &&[(&Origin, _, Outcome)]| {
            flows[paths[0].0.data].status == Status::Ok && paths.iter().any(|(.., outcome)| outcome.is_rough)
        };
        let rough: Vec<&str> = by_flow().filter(is_rough).map(|paths| &*network.flows[paths[0].0.data].name).collect();
        let rough = (!rough.is_empty()).then(|| {
        let (flows, names) = (count(rough.len(), "flow"), list_some(&rough, 3));
        format!("the model of TCP is rough under heavy loss, or with room for less than ten segments; check {flows} with `simulate`: {names}")
    });
        let mut tally = Tally::default();
        network.flows.iter().zip(flows.iter()).for_each(|(flow, figures)| tally.add_flow(network, flow, figures));
        Self { without_tcp, whole, flows, tally, warnings: unsettled.into_iter().chain(rough).collect() }
    }
}
