//! The moves of the search for capacities, each checked against every state that must hold.

use std::collections::{BTreeMap, HashSet};
use std::sync::atomic::{AtomicUsize, Ordering};

use super::{DimensionOptions, Module, UnmeetableSla};
use crate::evaluate::Solved;
use crate::network::{FlowId, GroupId, IdVec, Network, PortGroups, Scenario, TokenBucket};
use crate::plan::Failures;
use crate::plan::workers::{locked, map_indices};
use crate::result::HopFigures;
use crate::text::{count, list_some};
use crate::{Result, SlaBound, Status};

/// Flows times states up to which every failed state is kept solved, so that it need not be routed again.
const KEPT_FLOWS: usize = 2_000_000;

/// Each link's step on the ladder.
type Steps = IdVec<GroupId, usize>;

/// The unchanged network, or one failure.
struct State {
    scenario: Scenario,
    kept: Option<Solved>,
    excused: HashSet<(FlowId, SlaBound)>,
}

pub(super) struct Search<'a> {
    network: &'a Network,
    /// What is sized: a link, or each of its directions if their capacities differ.
    pub links: PortGroups,
    pub ladder: Vec<Module>,
    states: Vec<State>,
    base: Solved,
    pub lowest: Steps,
    /// A shaped link stops at the first step that reaches its line.
    pub highest: Steps,
    evaluations: AtomicUsize,
    /// For each link, the state that last kept it from going down: the likeliest to do so again.
    obstacles: IdVec<GroupId, usize>,
}

pub(super) struct Survey {
    /// Each link's highest demand.
    pub peaks: IdVec<GroupId, f64>,
    pub unmeetable: Vec<UnmeetableSla>,
    pub warnings: Vec<String>,
}

impl<'a> Search<'a> {
    pub fn new(network: &'a Network, base: Solved, ladder: Vec<Module>) -> Self {
        let links = PortGroups::new(network, |one, other| {
            (one.capacity(), one.most_capacity()) == (other.capacity(), other.most_capacity())
        });
        let top = |link| {
            let most = network.interface(links.first(link)).most_capacity();
            ladder.partition_point(|module| module.capacity.bps() < most).min(ladder.len() - 1)
        };
        let (highest, obstacles): (Steps, _) = (links.ids().map(top).collect(), IdVec::filled(0, links.len()));
        Self {
            network,
            links,
            ladder,
            states: Vec::new(),
            base,
            lowest: highest.clone(),
            highest,
            evaluations: AtomicUsize::new(0),
            obstacles,
        }
    }

    /// Solves every state with the largest module on every link, which `self.lowest` holds at first.
    pub fn survey(&mut self, options: &DimensionOptions) -> Result<Survey> {
        let network = self.network;
        let failures = options.survive.map(|failures| failures.singles(network)).unwrap_or_default();
        let scenarios: Vec<Scenario> =
            [Scenario::failing("base".into(), Vec::new())].into_iter().chain(failures).collect();
        let (largest, keeps) = (self.with_steps(&self.lowest), scenarios.len() * network.flows.len() <= KEPT_FLOWS);
        let is_held_back: IdVec<FlowId, bool> = network
            .flows
            .entries()
            .map(|(id, flow)| flow.is_bulk() && self.base.flows[id].status == Status::Ok)
            .collect();
        self.base = self.base.vary(largest.clone());
        let peaks = std::sync::Mutex::new(IdVec::<GroupId, f64>::filled(0.0, self.links.len()));
        let surveyed = map_indices(scenarios.len(), |index| {
            let solved = self.base.vary(scenarios[index].apply(&largest));
            for (port, &link) in self.links.of_port.entries() {
                let peak = &mut locked(&peaks)[link];
                *peak = peak.max(solved.demand(port));
            }
            options.progress.report(0.3 * index as f64 / scenarios.len() as f64);
            // With all links equal, bulk TCP fills the first on its way, which need not be the one that has the buffer.
            let is_out_of_place = |flow: FlowId| is_held_back[flow] && solved.flows[flow].status == Status::Overloaded;
            let missed: Vec<_> = missed_bounds(&solved)
                .filter(|&(flow, _)| !is_out_of_place(flow))
                .map(|(flow, bound)| ((flow, bound), why_unmeetable(&solved, flow, bound)))
                .collect();
            Ok((missed, solved.summary().unrouted, keeps.then_some(solved)))
        })?;
        let (mut unmeetable, mut cutting) = (BTreeMap::new(), Vec::new());
        for (scenario, (missed, unrouted, kept)) in scenarios.into_iter().zip(surveyed) {
            // A failed router's own flows are past help, and would bury the bounds that matter.
            let is_own = |flow: FlowId| {
                options.survive == Some(Failures::Routers)
                    && [network.flows[flow].from, network.flows[flow].to]
                        .iter()
                        .any(|&end| network.routers[end].name == scenario.name)
            };
            for &((flow, bound), reason) in missed.iter().filter(|((flow, _), _)| !is_own(*flow)) {
                let name = || network.flows[flow].name.to_string();
                unmeetable.entry((flow, bound)).or_insert_with(|| UnmeetableSla {
                    flow: name(),
                    bound,
                    scenario: scenario.name.clone(),
                    reason: reason.into(),
                });
            }
            if unrouted > self.base.summary().unrouted {
                cutting.push(scenario.name.clone());
            }
            self.states.push(State { scenario, kept, excused: missed.into_iter().map(|(bound, _)| bound).collect() });
        }
        let unmeetable: Vec<UnmeetableSla> = unmeetable.into_values().collect();
        let mut warnings = Vec::new();
        if !unmeetable.is_empty() {
            let names = unmeetable.iter().map(|sla| format!("{} ({})", sla.flow, sla.bound));
            warnings.push(format!(
                "no capacity on offer meets {}: {}",
                count(unmeetable.len(), "SLA bound"),
                list_some(names, 3)
            ));
        }
        if !cutting.is_empty() {
            warnings.push(format!(
                "no capacity helps the flows that are cut off by {}: {}",
                count(cutting.len(), "failure"),
                list_some(cutting, 3)
            ));
        }
        let peaks = std::mem::take(&mut *locked(&peaks));
        Ok(Survey { peaks, unmeetable, warnings })
    }

    fn with_steps(&self, steps: &Steps) -> Network {
        let mut network = self.network.clone();
        for (port, &link) in self.links.of_port.entries() {
            *network.interface_mut(port).capacity_mut() = self.capacity(link, steps[link]);
        }
        network
    }

    pub fn capacity(&self, link: GroupId, step: usize) -> f64 {
        self.ladder[step].capacity.bps().min(self.network.interface(self.links.first(link)).most_capacity())
    }

    /// Whether the link's policers, whose bursts may be times, still pass its packets at this step.
    pub fn keeps_policers_open(&self, link: GroupId, step: usize) -> bool {
        self.links.ports(link).all(|port| {
            let (load, profile) = (self.base.link(port).0, self.network.profile_of(port));
            load.classes.iter().all(|class| {
                let Some(policer) = profile.classes[class.class].policer else { return true };
                let burst = TokenBucket::of_policer(policer, self.capacity(link, step)).burst;
                load.traffic_of(class).iter().all(|traffic| traffic.sizes.largest_or_mean() <= burst)
            })
        })
    }

    pub fn cost(&self, steps: &Steps) -> f64 {
        steps.iter().map(|&step| self.ladder[step].cost).sum()
    }

    pub fn solve(&self, steps: &Steps, state: usize) -> Solved {
        self.evaluations.fetch_add(1, Ordering::Relaxed);
        let State { scenario, kept, .. } = &self.states[state];
        kept.as_ref().unwrap_or(&self.base).vary(scenario.apply(&self.with_steps(steps)))
    }

    /// The first state, counting round from `first`, that misses a bound which it could meet.
    fn first_failing(&mut self, steps: &Steps, first: usize) -> Option<(usize, Solved)> {
        for state in (first..self.states.len()).chain(0..first) {
            let solved = self.solve(steps, state);
            let fails = missed_bounds(&solved).any(|bound| !self.states[state].excused.contains(&bound));
            if let Some(kept) = &mut self.states[state].kept {
                *kept = solved.clone();
            }
            if fails {
                return Some((state, solved));
            }
        }
        None
    }

    /// Raises links other than `held` until every state holds. False if that cannot be done.
    pub fn raise(&mut self, steps: &mut Steps, held: Option<GroupId>) -> bool {
        let mut first = 0;
        while let Some((state, solved)) = self.first_failing(steps, first) {
            let can_rise = |link: GroupId| Some(link) != held && steps[link] < self.highest[link];
            let mut merit = IdVec::<GroupId, f64>::filled(0.0, steps.len());
            for (flow, bound) in missed_bounds(&solved).filter(|bound| !self.states[state].excused.contains(bound)) {
                let hops = solved.hops(flow);
                let harm = |hop: &HopFigures| {
                    hop.share
                        * match bound {
                            SlaBound::Loss => hop.loss,
                            // A call suffers about as much from 1% of loss as from 100 ms.
                            SlaBound::Mos => (10.0 * hop.loss + hop.waiting + hop.transmission).min(1e9),
                            _ => (hop.waiting + hop.transmission).min(1e9),
                        }
                };
                let total: f64 = hops.iter().map(harm).sum::<f64>().max(1e-300);
                for hop in &hops {
                    let link = self.links.of_port[hop.port];
                    if can_rise(link) {
                        let (now, next) = (self.ladder[steps[link]], self.ladder[steps[link] + 1]);
                        merit[link] += (harm(hop) / total + 1e-9) * (1.0 - now.capacity.bps() / next.capacity.bps())
                            / (next.cost - now.cost);
                    }
                }
            }
            let best = merit.iter().copied().fold(0.0, f64::max);
            // Links off a flow's path can matter too, by what they do to the traffic that it meets.
            let rising: Vec<GroupId> =
                merit.ids().filter(|&link| can_rise(link) && merit[link] >= 0.7 * best).collect();
            if rising.is_empty() || best == 0.0 && held.is_some() {
                return false;
            }
            rising.into_iter().for_each(|link| steps[link] += 1);
            first = state;
        }
        true
    }

    /// Lowers links, the largest saving first, until none can go down.
    pub fn lower(&mut self, steps: &mut Steps) {
        let mut has_moved = true;
        while std::mem::take(&mut has_moved) {
            for link in self.by_saving(steps) {
                steps[link] -= 1;
                match self.first_failing(steps, self.obstacles[link]) {
                    Some((state, _)) => (steps[link], self.obstacles[link]) = (steps[link] + 1, state),
                    None => has_moved = true,
                }
            }
        }
    }

    /// The links that are above their lowest step.
    fn by_saving(&self, steps: &Steps) -> Vec<GroupId> {
        let saving = |link: GroupId| self.ladder[steps[link]].cost - self.ladder[steps[link] - 1].cost;
        let mut links: Vec<GroupId> = steps.ids().filter(|&link| steps[link] > self.lowest[link]).collect();
        links.sort_by(|&a, &b| saving(b).total_cmp(&saving(a)));
        links
    }

    /// Forces one link down and mends the damage elsewhere, or one up to let others down; keeps whatever is cheaper.
    pub fn exchange(&mut self, steps: &mut Steps, options: &DimensionOptions) {
        let start = self.evaluations.load(Ordering::Relaxed);
        let mut has_saved = true;
        while std::mem::take(&mut has_saved) && *steps != self.lowest {
            let moves =
                self.by_saving(steps).into_iter().map(|link| (link, -1)).chain(steps.ids().map(|link| (link, 1)));
            for (link, direction) in moves {
                let spent = self.evaluations.load(Ordering::Relaxed) - start;
                if spent >= options.iterations {
                    return;
                }
                options.progress.report(0.6 + 0.4 * spent as f64 / options.iterations as f64);
                let mut trial = steps.clone();
                trial[link] = trial[link].saturating_add_signed(direction).clamp(self.lowest[link], self.highest[link]);
                if trial != *steps && self.raise(&mut trial, Some(link)) {
                    let lowest = std::mem::replace(&mut self.lowest[link], trial[link]);
                    self.lower(&mut trial);
                    self.lowest[link] = lowest;
                    if self.cost(&trial) < self.cost(steps) * (1.0 - 1e-12) {
                        self.lower(&mut trial);
                        (*steps, has_saved) = (trial, true);
                    }
                }
            }
        }
    }
}

fn missed_bounds(solved: &Solved) -> impl Iterator<Item = (FlowId, SlaBound)> {
    let network = &solved.network;
    solved
        .flows
        .entries()
        .flat_map(|(id, figures)| figures.missed(network.sla(&network.flows[id])).map(move |bound| (id, bound)))
}

fn why_unmeetable(solved: &Solved, flow: FlowId, bound: SlaBound) -> &'static str {
    let (network, figures) = (&solved.network, solved.flows[flow]);
    let propagation: f64 =
        solved.routing.footprint(flow).iter().map(|&(port, share)| share * network.interface(port).propagation).sum();
    let limit = figures
        .against(network.sla(&network.flows[flow]))
        .find(|&(other, ..)| other == bound)
        .map_or(0.0, |(_, limit, _)| limit);
    let hops = solved.hops(flow);
    let is_shaped = hops.iter().any(|hop| network.interface(hop.port).shaper.is_some());
    let is_policed =
        hops.iter().any(|hop| hop.loss > 1e-4 && network.policer(hop.port, network.flows[flow].class).is_some());
    match (figures.status, bound) {
        (Status::Unrouted, _) => "it has no route",
        (Status::Overloaded, _) if network.flows[flow].is_bulk() => "no `buffer` or `window` holds it back",
        (Status::Overloaded, _) => "the largest module is overloaded",
        (_, SlaBound::Delay | SlaBound::P99) if propagation >= limit => "propagation alone takes longer",
        (_, SlaBound::P99 | SlaBound::Jitter) => {
            "its paths differ too much in length, or the largest module is too slow"
        }
        _ if is_policed => "a policer drops its packets",
        (_, SlaBound::Transfer) => "the round trips of its slow start take longer, or the largest module is too slow",
        (_, SlaBound::Throughput) if !network.flows[flow].is_bulk() => "it offers less",
        (_, SlaBound::Throughput) => "its windows, or the largest module, allow no more",
        (_, SlaBound::Mos) => "its codec and its delay allow no more",
        _ if is_shaped => "the largest module, or the line under a shaper, is too slow",
        _ => "the largest module is too slow",
    }
}
