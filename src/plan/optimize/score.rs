//! How good a network is, in one state and over several.

use super::Objective;
use super::corrections::Corrections;
use crate::queue::FULL;
use crate::solve::Solved;
use crate::{Status, Time};

/// A packet that is lost counts as this many that are on time.
const LOSS_PENALTY: f64 = 100.0;
/// Less than this part is no gain.
const ROUNDING: f64 = 1e-9;

/// Flows without a route are left out, since nothing that is optimised gives them one.
#[derive(Clone, Copy)]
pub(super) struct Score {
    objective: Objective,
    utilization: f64,
    /// The same without failures.
    intact_utilization: f64,
    mean_delay: f64,
    overloaded: usize,
    pub missed: usize,
    has_places: bool,
    /// Whether any flow is in doubt, or was before it was simulated.
    pub has_had_doubts: bool,
    /// What a search follows: like the objective, but it also tells near misses from far ones. Less is better.
    pub guide: (f64, f64),
}

/// The missed SLAs of one route.
#[derive(Default)]
struct Misses {
    count: usize,
    /// From 1 for each near miss to 2 for each far one.
    strain: f64,
    has_had_doubts: bool,
}

impl Score {
    pub fn new(solved: &Solved, objective: Objective, is_intact: bool, corrections: Option<&Corrections>) -> Self {
        let (network, utilization) = (solved.network(), solved.max_utilization());
        let by_loads = Self {
            objective,
            utilization,
            intact_utilization: if is_intact { utilization } else { 0.0 },
            mean_delay: 0.0,
            overloaded: 0,
            missed: 0,
            has_places: solved.has_places(),
            has_had_doubts: false,
            guide: (utilization, solved.utilizations().map(|utilization| utilization.powi(8)).sum()),
        };
        if objective == Objective::Utilization {
            return by_loads;
        }
        let misses = solved.map_routes(|route| {
            let mut misses = Misses::default();
            for (demand, figures) in route.demands.list.iter().zip(route.flows) {
                let corrected = corrections.and_then(|corrections| corrections.sla(&network.flows[demand.flow]));
                let sla = corrected.unwrap_or_else(|| route.demands.sla(network, demand));
                misses.has_had_doubts |= figures.is_verified || !figures.doubts.is_empty();
                if figures.status != Status::Unrouted
                    && figures.misses(sla)
                    && let Some((_, strain)) = figures.tightest(sla)
                {
                    misses.count += 1;
                    misses.strain += 2.0 - 1.0 / (1.0 + strain.max(1.0).ln());
                }
            }
            misses
        });
        let (summary, tally) = (solved.summary(), solved.tally());
        let overload = match summary.overloaded {
            0 => 0.0,
            flows => {
                solved.utilizations().map(|utilization| (utilization - 0.98).max(0.0)).sum::<f64>()
                    + 1e-3 * flows as f64 / summary.flows as f64
            }
        };
        let strain: f64 = misses.iter().filter(|_| objective == Objective::Sla).map(|misses| misses.strain).sum();
        Self {
            mean_delay: summary
                .mean_delay
                .map_or(if summary.overloaded > 0 { f64::INFINITY } else { 0.0 }, Time::seconds),
            overloaded: summary.overloaded,
            missed: misses.iter().map(|misses| misses.count).sum(),
            has_had_doubts: misses.iter().any(|misses| misses.has_had_doubts),
            guide: (strain + overload, tally.bounded_delay() * (1.0 + LOSS_PENALTY * tally.routed_loss())),
            ..by_loads
        }
    }

    pub fn is_worse_than(&self, other: &Score) -> bool {
        match self.objective {
            Objective::Sla => (self.missed, self.guide) > (other.missed, other.guide),
            _ => self.guide > other.guide,
        }
    }

    /// The score of two states together: each figure at its worst.
    pub fn with(self, other: Score) -> Score {
        Score {
            objective: self.objective,
            utilization: self.utilization.max(other.utilization),
            intact_utilization: self.intact_utilization.max(other.intact_utilization),
            mean_delay: self.mean_delay.max(other.mean_delay),
            overloaded: self.overloaded.max(other.overloaded),
            missed: self.missed.max(other.missed),
            has_places: self.has_places && other.has_places,
            has_had_doubts: self.has_had_doubts || other.has_had_doubts,
            guide: if other.is_worse_than(&self) { other.guide } else { self.guide },
        }
    }

    /// A network that sends a class where it has no place is no candidate.
    pub fn is_valid(&self, start: &Score) -> bool {
        self.has_places || !start.has_places
    }

    /// Whether no link is full and no SLA missed, as far as that was so at the `start`.
    pub fn survives_as(&self, start: &Score) -> bool {
        (self.utilization < FULL || start.utilization >= FULL) && (self.missed == 0 || start.missed > 0)
    }

    /// Whether this should replace `best` as the answer of a search that began at `start`.
    pub fn beats(&self, best: &Score, start: &Score) -> bool {
        match self.objective {
            Objective::Utilization => {
                is_lower([self.utilization, self.intact_utilization], [best.utilization, best.intact_utilization])
            }
            Objective::Delay => {
                (self.guide.0, self.guide.1 * (1.0 + ROUNDING)) < best.guide
                    && self.mean_delay <= start.mean_delay
                    && self.overloaded <= start.overloaded
            }
            Objective::Sla => (self.missed, self.guide.0 * (1.0 + ROUNDING)) < (best.missed, best.guide.0),
        }
    }

    pub fn is_perfect(&self) -> bool {
        self.objective == Objective::Sla && self.guide.0 == 0.0
    }
}

/// Of the highest utilizations in all states and without failures. A failure that no routing can ease leaves the second.
pub(super) fn is_lower(ours: [f64; 2], theirs: [f64; 2]) -> bool {
    let is_below = |place: usize| ours[place] < theirs[place] * (1.0 - ROUNDING);
    is_below(0) || ours[0] <= theirs[0] * (1.0 + 1e-13) && is_below(1)
}
