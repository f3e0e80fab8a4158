//! Networks with TCP. The other traffic is solved first, then TCP on what that leaves, and then all traffic together, with
//! TCP at the rates and its queues at the figures that were found.

use std::sync::Arc;

use foldhash::HashMap;

use super::Solved;
use super::flows::Wanted;
use super::line_graph::Layout;
use super::tcp_problem::{Origin, Posed, Station, pose};
use crate::network::{ClassId, FlowId, IdVec, Network, PinnedPath, PortId, Steering, Step};
use crate::queue::Model;
use crate::queue::tcp::{self, Outcome, Standing};
use crate::result::{FlowFigures, Status};
use crate::routing::Routing;
use crate::text::{count, list_some, percent};

/// What TCP makes of the queues and policers that it crosses.
#[derive(Clone, Default)]
pub(super) struct Standings(Arc<HashMap<Station, Standing>>);

impl Standings {
    pub fn of(&self, network: &Network, port: PortId, class: ClassId) -> Option<Standing> {
        let standing = *Some(&self.0).filter(|all| !all.is_empty())?.get(&Station::queue(network, port, class))?;
        Some(Standing {
            policed: self.0.get(&Station::Policer(port, class)).map_or([0.0; 2], |policer| policer.loss),
            ..standing
        })
    }
}

pub(super) struct WithTcp {
    /// The network with its acknowledgements, and with every flow at the rate that it sends.
    pub whole: Solved,
    /// The figures of the flows that the network had.
    pub flows: IdVec<FlowId, FlowFigures>,
    /// Of the traffic that has a rate.
    pub demand: IdVec<PortId, f64>,
    pub warnings: Vec<String>,
}

/// With the network that has the acknowledgements, and its solution without TCP.
pub(crate) fn problem(network: &Network, model: Model) -> (Posed, Network, Solved) {
    let (whole, pairs) = network.with_acknowledgements();
    let mut quiet = whole.clone();
    pairs.iter().for_each(|&(data, _)| Arc::make_mut(&mut quiet.flows)[data].base_rate = 0.0);
    let without_tcp = open_loop(quiet, Standings::default(), model, Wanted::default());
    (pose(&whole, &without_tcp, &pairs), whole, without_tcp)
}

fn open_loop(network: Network, standings: Standings, model: Model, wanted: Wanted) -> Solved {
    let routing = Routing::new(&network);
    let layout = Layout { standings, ..Layout::new(&network, &routing) };
    Solved::on_routes(network, routing, layout, model, wanted, &[])
}

pub(super) fn solve(network: &Network, model: Model, wanted: Wanted) -> WithTcp {
    let (Posed { problem, stations, origins }, mut whole, without_tcp) = problem(network, model);
    let solution = tcp::solve(&problem, model != Model::Analysis);
    let mut demand: IdVec<PortId, f64> = network.ports.ids().map(|port| without_tcp.demand(port)).collect();
    let mut ports = vec![None; problem.queues.len()];
    stations.iter().for_each(|(station, &index)| {
        ports[index] = if let Station::Queue(port, _) = station { Some(*port) } else { None }
    });
    for flow in &problem.flows {
        flow.there.iter().for_each(|hop| {
            ports[hop.queue].into_iter().for_each(|port| demand[port] += flow.rate * hop.share * hop.expansion)
        });
    }

    let parts: Vec<(&Origin, &tcp::Flow, Outcome)> = origins
        .iter()
        .zip(&problem.flows)
        .zip(solution.flows)
        .map(|((origin, flow), outcome)| (origin, flow, outcome))
        .collect();
    let by_flow = || parts.chunk_by(|a, b| a.0.data == b.0.data);
    whole.flows = Arc::clone(&without_tcp.network.flows);
    for paths in by_flow() {
        let (&(origin, flow, _), offered) = (&paths[0], paths.iter().map(|(.., outcome)| outcome.offered).sum::<f64>());
        let (growth, flows) =
            (network.growth[network.flows[origin.data].class].max(1e-100), Arc::make_mut(&mut whole.flows));
        (flows[origin.data].base_rate, flows[origin.acknowledgements].base_rate) =
            (offered / growth, flow.acknowledgements(offered) / growth);
        let pinned = |(origin, _, outcome): &(&Origin, _, Outcome)| {
            let steps = origin
                .path
                .as_ref()?
                .iter()
                .map(|&port| Step { to: network.ports[port].to, port: Some(port) })
                .collect();
            Some(PinnedPath { steps, share: outcome.offered / offered })
        };
        if let Some((overrides, paths)) = flows[origin.data].overrides.as_mut().zip(paths.iter().map(pinned).collect())
        {
            overrides.steering = Some(Steering::Pinned(paths));
        }
    }
    let standings =
        stations.into_iter().filter_map(|(station, index)| Some((station, solution.queues[index]?))).collect();
    let whole = open_loop(whole, Standings(Arc::new(standings)), model, Wanted { jitter: true, ..wanted });

    let plain = |(id, flow): (FlowId, &crate::network::Flow)| {
        if flow.tcp().is_some() { FlowFigures::UNROUTED } else { whole.flows[id] }
    };
    let mut flows: IdVec<FlowId, FlowFigures> = network.flows.entries().map(plain).collect();
    for &(origin, _, outcome) in by_flow().map(|paths| &paths[0]) {
        let back = whole.flows[origin.acknowledgements];
        let figures = FlowFigures { fell_back: without_tcp.flows[origin.data].fell_back, ..whole.flows[origin.data] };
        flows[origin.data] = match outcome.is_overloaded || figures.status != Status::Ok || back.status != Status::Ok {
            true => figures.overloaded(),
            false => FlowFigures { round_trip: figures.delay + back.delay, transfer: outcome.transfer, ..figures },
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
    WithTcp { whole, flows, demand, warnings: unsettled.into_iter().chain(rough).collect() }
}
