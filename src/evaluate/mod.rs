//! Evaluation by model: routes, then the load on each link, then each link's model, then sums along the routes.

mod acceleration;
mod crossing;
mod describe;
mod evaluator;
mod findings;
mod flows;
mod histogram;
mod layout;
mod lazy;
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

use rayon::prelude::*;

pub use self::evaluator::{Evaluator, Solution};
pub(crate) use self::flows::RouteFigures;
pub(crate) use self::solved::Solved;
use crate::Result;
use crate::network::{Network, PeriodId};
use crate::queue::Model;
use crate::result::{Evaluation, checked_levels};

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
/// no error. Of a network with periods it takes the one with the highest utilization: see [`Network::chosen_period`].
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
    Ok(Solved::new(&network.in_busiest_period(), options.model).evaluation(levels))
}

impl Network {
    /// The network with the traffic of the first period that has the highest utilization; itself if it has no periods.
    pub fn in_busiest_period(&self) -> Network {
        self.in_busiest_period_by(|first| Solved::new(&first, Model::Auto))
    }

    /// `route` gets the first period, from which the others are varied.
    fn in_busiest_period_by(&self, route: impl FnOnce(Network) -> Solved) -> Network {
        if self.periods.is_empty() {
            return self.clone();
        }
        let in_period = |index: usize| self.with_traffic(Some(PeriodId::new(index)), 0.0);
        let first = route(in_period(0));
        let peaks: Vec<f64> = (0..self.periods.len())
            .into_par_iter()
            .map(|index| first.vary(in_period(index)).max_utilization())
            .collect();
        in_period(
            (0..peaks.len()).reduce(|best, next| if peaks[next] > peaks[best] { next } else { best }).unwrap_or(0),
        )
    }
}

/// The description of every port and the type of every flow, given the fraction of each class's bits that gets
/// through a port.
#[cfg(feature = "calibrate")]
pub(crate) fn describe_links(
    network: &Network,
    survival: impl Fn(crate::network::PortId, crate::network::ClassId) -> f64,
) -> (
    crate::network::IdVec<crate::network::PortId, crate::queue::LinkLoad>,
    crate::network::IdVec<crate::network::FlowId, crate::network::TypeId>,
) {
    let solved = Solved::new(network, Model::Auto);
    let (pass, standings) = (solved.pass(), tcp::Standings::default());
    let mut survivals = pass.full_survival();
    for port in network.ports.ids() {
        let (approaches, turns) = pass.layout.turns.onto(port);
        for (approach, &turn) in approaches.iter().zip(turns) {
            let types = pass.layout.types.list.iter().skip(approach.block() * types::LANES);
            let lanes = survivals[turn as usize].as_mut_array().iter_mut();
            lanes.zip(types).for_each(|(lane, traffic)| *lane = survival(port, traffic.class));
        }
    }
    let (loads, narrowest) = (pass.loads(&survivals), pass.narrowest());
    let describer = describe::Describer { pass, loads: &loads, narrowest: &narrowest, standings: &standings };
    (network.ports.ids().map(|port| describer.describe(port).link).collect(), pass.layout.types.of_flow.clone())
}
