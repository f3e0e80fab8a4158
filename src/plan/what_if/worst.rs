//! The worst that happens to each link and flow of the base, over all states.

use std::cmp::Reverse;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use super::{WorstFlow, WorstLink};
use crate::network::{FlowId, IdVec, Network, PeriodId, PortId};
use crate::plan::states::{State, States};
use crate::result::FlowFigures;
use crate::routing::{RoutePlace, Routing};
use crate::solve::Solved;
use crate::workers::locked;
use crate::{Status, Time};

/// A delay that is longer than the base's by no more than this part is the base's.
const ROUNDING: f64 = 1e-12;

/// A flow's status and delay as one integer: the larger, the worse.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Severity(u64);

impl Severity {
    const OVERLOADED: Self = Self(u64::MAX - 2);
    const UNROUTED: Self = Self(u64::MAX - 1);

    #[inline]
    pub fn new(status: Status, delay: f64) -> Self {
        match status {
            Status::Ok => Self(delay.abs().to_bits()),
            Status::Overloaded => Self::OVERLOADED,
            Status::Unrouted => Self::UNROUTED,
        }
    }

    #[inline]
    pub fn of(flow: &FlowFigures) -> Self {
        Self::new(flow.status, flow.delay)
    }

    fn status(self) -> Status {
        match self {
            Self::OVERLOADED => Status::Overloaded,
            Self::UNROUTED => Status::Unrouted,
            _ => Status::Ok,
        }
    }

    fn delay(self) -> Option<Time> {
        (self.status() == Status::Ok).then(|| Time::from_seconds(f64::from_bits(self.0)))
    }
}

/// A figure at its worst, and its first state; and the same figure at its worst in the base.
#[derive(Clone, Copy)]
struct Record<T> {
    worst: (T, Reverse<(usize, Option<PeriodId>)>),
    base: T,
}

impl<T: Copy + Default + PartialOrd> Record<T> {
    fn new() -> Self {
        Self { worst: (T::default(), Reverse((usize::MAX, None))), base: T::default() }
    }

    fn note(&mut self, figure: T, state: State) {
        if (figure, Reverse(state.order())) > self.worst {
            self.worst = (figure, Reverse(state.order()));
        }
        if state.scenario == 0 && figure > self.base {
            self.base = figure;
        }
    }
}

pub(super) struct Worst {
    links: Mutex<IdVec<PortId, Record<f64>>>,
    flows: Mutex<IdVec<FlowId, Record<Severity>>>,
    /// By route and demand, the least severity that could be a record. Nearly all fall short, and need no lock.
    thresholds: Vec<Vec<AtomicU64>>,
    /// That of the base, whose positions are the same in every period.
    routing: Routing,
}

impl Worst {
    pub fn new(base: &Solved) -> Self {
        let (network, routing) = (base.network(), base.routing());
        Self {
            links: Mutex::new(IdVec::filled(Record::new(), network.ports.len())),
            flows: Mutex::new(IdVec::filled(Record::new(), network.flows.len())),
            thresholds: routing
                .routes
                .iter()
                .map(|route| route.demands.list.iter().map(|_| AtomicU64::new(0)).collect())
                .collect(),
            routing: routing.clone(),
        }
    }

    /// From now on only what is worse than this base counts.
    pub fn expect_base(&self, base: &Solved) {
        for (id, flow) in base.flows().entries() {
            self.threshold(self.routing.place_of(id))
                .fetch_max(Severity::new(flow.status, flow.delay * (1.0 + ROUNDING)).0 + 1, Ordering::Relaxed);
        }
    }

    #[inline]
    fn threshold(&self, position: RoutePlace) -> &AtomicU64 {
        &self.thresholds[position.route as usize][position.demand as usize]
    }

    #[inline]
    pub fn could_be_record(&self, position: RoutePlace, severity: Severity) -> bool {
        severity.0 >= self.threshold(position).load(Ordering::Relaxed)
    }

    pub fn note(&self, state: State, solved: &Solved, severities: impl Iterator<Item = (FlowId, Severity)>) {
        locked(&self.links)
            .iter_mut()
            .zip(solved.utilizations())
            .for_each(|(record, utilization)| record.note(utilization, state));
        let mut flows = locked(&self.flows);
        for (flow, severity) in severities {
            flows[flow].note(severity, state);
            self.threshold(self.routing.place_of(flow)).fetch_max(severity.0, Ordering::Relaxed);
        }
    }

    pub fn conclude(self, network: &Network, states: &States) -> (Vec<WorstLink>, Vec<WorstFlow>) {
        let named = |Reverse((scenario, period))| (states.scenario(scenario), (scenario, states.period_name(period)));
        let link = |(port, record): (PortId, &Record<f64>)| {
            let (scenario, place) = named(record.worst.1);
            WorstLink {
                base_utilization: record.base,
                ..worst_link(network, port, record.worst.0, &scenario.name, place)
            }
        };
        let flow = |(id, record): (FlowId, &Record<Severity>)| {
            let (scenario, place) = named(record.worst.1);
            WorstFlow {
                base_delay: record.base.delay(),
                ..worst_flow(&network.flows[id].name, record.worst.0, &scenario.name, place)
            }
        };
        (locked(&self.links).entries().map(link).collect(), locked(&self.flows).entries().map(flow).collect())
    }
}

pub(super) fn worst_link(
    network: &Network,
    port: PortId,
    utilization: f64,
    scenario: &str,
    (scenario_index, period): (usize, Option<String>),
) -> WorstLink {
    let ([name, from, to], scenario) = (network.port_names(port), scenario.to_owned());
    WorstLink { name, from, to, base_utilization: 0.0, utilization, scenario, scenario_index, period, added: false }
}

pub(super) fn worst_flow(
    name: &str,
    severity: Severity,
    scenario: &str,
    (scenario_index, period): (usize, Option<String>),
) -> WorstFlow {
    let (name, scenario) = (name.to_owned(), scenario.to_owned());
    WorstFlow {
        name,
        base_delay: None,
        status: severity.status(),
        delay: severity.delay(),
        scenario,
        scenario_index,
        period,
        added: false,
    }
}
