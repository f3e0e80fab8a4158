//! Evaluation by model: routes, then the load on each link, then each link's model, then sums along the routes.

mod acceleration;
mod along;
mod by_class;
mod describe;
mod flows;
mod links;
mod loads;
mod mixture;
mod moments;
mod solved;
mod tail;
mod turns;

use self::by_class::ByBlock;
use self::flows::Wanted;
use self::loads::without_probes;
pub(crate) use self::solved::Solved;
use self::turns::Turns;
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

/// The description of every port, given the fraction of each class's bits that gets through each.
#[cfg(feature = "calibrate")]
pub(crate) fn describe_links(
    network: &Network,
    survivals: impl Iterator<Item = (PortId, crate::network::ClassId, f64)>,
) -> IdVec<PortId, crate::queue::LinkLoad> {
    let mut survival = ByBlock::filled(1.0, network.ports.len(), network.classes.len());
    survivals.for_each(|(port, class, fraction)| *survival.get_mut(port.index(), class) = fraction);
    let pass = loads::Pass { network, turns: &Turns::new(network), survival: &survival };
    let loads = pass.loads(&Routing::new(network));
    network.ports.ids().map(|port| pass.describe(&loads, port).link).collect()
}

/// What routing would put on each port if nothing were lost.
pub(crate) fn demands(network: &Network) -> IdVec<PortId, f64> {
    let survival = ByBlock::filled(1.0, network.ports.len(), network.classes.len());
    let loads = loads::Pass { network, turns: &Turns::new(network), survival: &survival }.loads(&Routing::new(network));
    loads.totals.iter().copied().map(without_probes).collect()
}
