//! Traffic that grows by a factor, and the room that the links leave it.

use std::sync::Arc;

use crate::network::{ClassId, Flow, Network, PeriodId, PortId};
use crate::plan::states::State;
use crate::solve::Solved;

/// The factor at which the first link reaches some utilization, and that link.
pub(super) type Reach = Option<(f64, PortId)>;

/// How far the links of one state let traffic grow.
pub(super) struct Room {
    pub state: State,
    pub to_capacity: Reach,
    pub to_ceiling: Reach,
}

/// What grows: all traffic, or one class.
pub(super) struct Growth<'a> {
    pub network: &'a Network,
    pub class: Option<ClassId>,
}

impl Growth<'_> {
    fn has_calls(&self, flow: &Flow) -> bool {
        Some(flow.class) == self.class && self.network.call(flow).is_some() && flow.base_rate > 0.0
    }

    pub fn calls(&self, factor: f64, period: Option<PeriodId>) -> Option<u64> {
        let flows = self.network.with_traffic(period, 0.0).flows;
        let calls =
            flows.iter().filter(|flow| self.has_calls(flow)).map(|flow| whole_calls(flow.sources.into(), factor));
        calls.reduce(|a, b| a + b).map(|calls| calls as u64)
    }

    pub fn by(&self, factor: f64) -> Network {
        let mut grown = self.network.clone();
        let classes = self.network.classes.ids().filter(|&class| self.class.is_none_or(|only| class == only));
        classes.for_each(|class| grown.scale[class] *= factor);
        for (id, _) in self.network.flows.entries().filter(|(_, flow)| self.has_calls(flow)) {
            let flow = &mut Arc::make_mut(&mut grown.flows)[id];
            let sources = f64::from(flow.sources);
            flow.base_rate /= factor;
            if let Some(periods) = flow.overrides.as_mut().and_then(|overrides| overrides.periods.as_mut()) {
                *periods = periods.iter().map(|own| whole_calls((sources * own).round(), factor) / sources).collect();
            } else {
                let calls = whole_calls(sources, factor);
                (flow.base_rate, flow.sources) = (flow.base_rate * calls / sources, (calls as u32).max(1));
            }
        }
        grown
    }

    /// The factors at which links reach a utilization, the lowest first. Each link's demand is a straight line in the factor.
    pub fn factors_to(&self, utilization: f64, solved: &Solved) -> Vec<(f64, PortId)> {
        let rest = self.the_rest(solved);
        let of_port = |port| {
            let fixed = rest.as_ref().map_or(0.0, |rest| rest.utilization(port));
            let growing = solved.utilization(port) - fixed;
            (growing > 1e-12 * fixed).then(|| ((utilization - fixed).max(0.0) / growing, port))
        };
        let mut factors: Vec<(f64, PortId)> = solved.network().ports.ids().filter_map(of_port).collect();
        factors.sort_by(|(one, _), (other, _)| one.total_cmp(other));
        factors
    }

    /// The traffic that does not grow, if there is any.
    fn the_rest(&self, solved: &Solved) -> Option<Solved> {
        let mut without = solved.network().clone();
        without.scale[self.class?] = 0.0;
        Some(solved.vary(without))
    }

    pub fn room(&self, state: State, solved: &Solved, ceiling: Option<f64>) -> Room {
        let reach = |utilization: f64| self.factors_to(utilization, solved).first().copied();
        let passed_by_others = |ceiling: f64| {
            let rest = self.the_rest(solved)?;
            rest.network().ports.ids().find(|&port| rest.utilization(port) > ceiling).map(|port| (0.0, port))
        };
        let to_ceiling = ceiling.and_then(|ceiling| passed_by_others(ceiling).or_else(|| reach(ceiling)));
        Room { state, to_capacity: reach(1.0), to_ceiling }
    }
}

/// Rounding must not cost a call.
fn whole_calls(calls: f64, factor: f64) -> f64 {
    (calls * factor * (1.0 + 1e-12)).floor()
}

impl Room {
    /// The factor at which the first link is full.
    pub fn full(&self) -> f64 {
        self.to_capacity.map_or(f64::INFINITY, |(factor, _)| factor)
    }
}
