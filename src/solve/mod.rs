//! Evaluation by model: open-loop traffic, and TCP on top of it where there is any.

mod evaluator;
mod periods;
mod solved;

use rayon::prelude::*;

pub use self::evaluator::{Evaluator, Solution};
pub(crate) use self::solved::Solved;
use crate::network::{Network, PeriodId};
use crate::queue::Model;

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
