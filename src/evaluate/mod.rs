//! Evaluation by model: routes, then the load on each link, then each link's model, then sums along the routes.

mod acceleration;
mod crossing;
mod describe;
mod flows;
mod histogram;
mod line_graph;
mod links;
mod loads;
mod mixture;
mod moments;
mod solved;
mod tail;
pub(crate) mod tcp;
pub(crate) mod tcp_problem;
mod turns;
mod types;

use self::flows::Wanted;
use self::line_graph::Layout;
use self::loads::{Pass, without_probes};
pub(crate) use self::solved::Solved;
use crate::Result;
use crate::network::{IdVec, Network, PortId};
use crate::queue::Model;
use crate::result::{Evaluation, checked_levels};
use crate::routing::Routing;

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
    Ok(Solved::from_scratch(network, options.model, Wanted { jitter: true, levels }).into_evaluation())
}

/// The description of every port and the type of every flow, given the fraction of each class's bits that gets
/// through a port.
#[cfg(feature = "calibrate")]
pub(crate) fn describe_links(
    network: &Network,
    survival: impl Fn(PortId, crate::network::ClassId) -> f64,
) -> (IdVec<PortId, crate::queue::LinkLoad>, IdVec<crate::network::FlowId, crate::network::TypeId>) {
    let routing = Routing::new(network);
    let layout = Layout::new(network, &routing);
    let pass = Pass { network, routing: &routing, layout: &layout };
    let mut survivals = pass.lossless();
    for (id, lanes) in (0..).zip(&mut survivals).skip(1) {
        let turn = layout.turns.get(id);
        let types = layout.types.list.iter().skip(turn.block as usize * types::LANES);
        lanes
            .as_mut_array()
            .iter_mut()
            .zip(types)
            .for_each(|(lane, traffic)| *lane = survival(turn.port, traffic.class));
    }
    let (loads, narrowest) = (pass.loads(&survivals), pass.narrowest());
    (
        network.ports.ids().map(|port| pass.describe(&loads, &narrowest, port).link).collect(),
        layout.types.of_flow.clone(),
    )
}

/// What routing would put on each port if nothing were lost.
pub(crate) fn demands(network: &Network) -> IdVec<PortId, f64> {
    let routing = Routing::new(network);
    let pass = Pass { network, routing: &routing, layout: &Layout::new(network, &routing) };
    pass.loads(&pass.lossless()).totals.iter().copied().map(without_probes).collect()
}
