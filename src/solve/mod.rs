//! Evaluation by model: open-loop traffic, and TCP on top of it where there is any.

mod evaluator;
mod solved;

use rayon::prelude::*;

pub use self::evaluator::{Evaluator, Solution};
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
