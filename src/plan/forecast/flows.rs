//! When SLAs fall due. All flows share one search of time, and each interval takes only the states that matter in it.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use indexmap::IndexSet;

use super::{FlowDue, ForecastOptions, links};
use crate::network::{Flow, FlowId, IdVec, Network};
use crate::plan::deciding::{MOST_DECIDING, most_urgent};
use crate::plan::states::{State, States, has_slas, share_queues};
use crate::plan::turns::{Verdicts, beyond_capacity, can_turn_back, find_turns};
use crate::solve::Solved;
use crate::text::count;
use crate::verify::{Scope, Verifier};
use crate::{Result, SlaBound, Status};

/// In years, by the model and by simulation.
const PRECISION: f64 = 0.005;
const VERIFIED_PRECISION: f64 = 0.04;
const MOST_WARNINGS: usize = 3;

#[derive(Clone, Copy)]
enum Miss {
    Bound(SlaBound),
    NoRoute,
}

#[derive(Clone, Copy)]
struct Due {
    state: State,
    miss: Miss,
}

/// A state, and the flows of the base that miss their SLA there and are still in question.
struct Suspect {
    state: State,
    misses: Vec<(FlowId, Miss)>,
}

/// What a look at one state has found.
struct Look {
    suspect: Suspect,
    /// The flows in doubt, each with the strain on its SLA.
    doubts: Vec<(FlowId, f64)>,
    verified: Vec<FlowId>,
    warnings: Vec<String>,
}

struct Dating<'a> {
    planned: (&'a Network, &'a Solved),
    states: &'a States,
    options: &'a ForecastOptions,
    verifier: &'a Verifier,
    /// The states that a scan looks at.
    scanned: Vec<State>,
    /// If there are any, only these flows are dated, and each is simulated in its state.
    to_verify: BTreeMap<FlowId, State>,
    due: IdVec<FlowId, Option<Due>>,
    /// Where each flow has been most strained while in doubt, and how much.
    doubts: BTreeMap<FlowId, (State, f64)>,
    verified: BTreeSet<FlowId>,
    warnings: IndexSet<String>,
}

impl Dating<'_> {
    fn is_open(&self, flow: FlowId, years: f64) -> bool {
        self.due[flow].is_none_or(|due| due.state.years > years)
            && (self.to_verify.is_empty() || self.to_verify.contains_key(&flow))
    }

    /// The flows to verify at this time, by the ids that they have in a state.
    fn in_scope(&self, state: State, later: Option<&Vec<Suspect>>) -> Vec<FlowId> {
        let is_suspect = |flow: FlowId| {
            later.is_none_or(|later| later.iter().flat_map(|suspect| &suspect.misses).any(|&(other, _)| other == flow))
        };
        let is_wanted =
            |flow: FlowId| self.to_verify.contains_key(&flow) && self.is_open(flow, state.years) && is_suspect(flow);
        let scenario = self.states.scenario(state.scenario);
        let kept = scenario.kept_flows(self.planned.0).enumerate();
        kept.filter(|&(_, flow)| is_wanted(flow)).map(|(place, _)| FlowId::new(place)).collect()
    }

    fn look(&self, state: State, solved: &Solved, may_be_due: bool) -> Look {
        let (network, scenario) = (self.planned.0, self.states.scenario(state.scenario));
        let (mut misses, mut doubts, mut verified) = (Vec::new(), Vec::new(), Vec::new());
        for (id, figures) in scenario.kept_flows(network).zip(solved.flows().iter()) {
            let (flow, sla) = (&network.flows[id], network.sla(&network.flows[id]));
            if scenario.is_own_flow(flow) || !self.is_open(id, state.years) {
                continue;
            }
            let miss = |bound| if figures.status == Status::Unrouted { Miss::NoRoute } else { Miss::Bound(bound) };
            misses.extend(figures.missed(sla).next().map(|bound| (id, miss(bound))));
            let in_doubt = (!figures.doubts.is_empty()).then(|| figures.tightest(sla)).flatten();
            doubts.extend(in_doubt.map(|(_, strain)| (id, strain)));
            verified.extend(figures.is_verified.then_some(id));
        }
        let matters = may_be_due && (state.scenario == 0 || !misses.is_empty());
        let warnings = match matters {
            true if state.years == 0.0 && state.scenario == 0 && !self.verifier.is_on() => solved.warnings_and_doubts(),
            true => solved.warnings(),
            false => Vec::new(),
        };
        Look { suspect: Suspect { state, misses }, doubts, verified, warnings }
    }

    /// A bound that is missed as a link fills can be met again beyond, so each state is scanned from there on.
    fn scan_full_links(&mut self) -> Result<()> {
        let (network, near) = self.planned;
        let growth = network.flows.iter().map(|flow| network.growth(flow).ln_1p()).fold(0.0, f64::max);
        if growth == 0.0 || !can_turn_back(network) {
            return Ok(());
        }
        let mut fills = links::when_full(network, near, self.states, self.options)?;
        fills.sort_by(|a, b| a.years.total_cmp(&b.years));
        let mut scans: indexmap::IndexMap<_, Vec<State>> = indexmap::IndexMap::new();
        fills.into_iter().for_each(|fill| scans.entry(fill.order()).or_default().push(fill));
        for (place, fills) in scans.into_values().enumerate() {
            let beyond =
                beyond_capacity().map(|factor| fills[0].years + factor.ln() / growth).filter(|_| place < MOST_DECIDING);
            let mut scan: Vec<f64> = fills.iter().map(|fill| fill.years).chain(beyond).collect();
            scan.retain(|&years| 0.0 < years && years < self.options.years);
            scan.sort_by(f64::total_cmp);
            scan.dedup();
            self.scanned = vec![fills[0]];
            find_turns(self, 0.0, scan)?;
        }
        Ok(())
    }

    /// Dates again, by simulation, the first flows to fall due and those that come nearest to it in doubt.
    fn verify(&mut self, ends: &[f64]) -> Result<()> {
        let urgency = |(flow, due): (FlowId, &Option<Due>)| match (*due, self.doubts.get(&flow)) {
            (Some(Due { miss: Miss::NoRoute, .. }), _) | (None, None) => None,
            (Some(Due { state, .. }), doubt) => {
                (state.years > 0.0 || doubt.is_some()).then_some(((flow, state), Some(-state.years)))
            }
            (None, Some(&(state, strain))) => Some(((flow, state), Some(strain.min(1.0) - 1.0 - self.options.years))),
        };
        let candidates: Vec<_> = self.due.entries().filter_map(urgency).collect();
        let left_out = candidates.len().saturating_sub(MOST_DECIDING);
        self.to_verify = most_urgent(candidates).into_iter().collect();
        if self.to_verify.is_empty() {
            return Ok(());
        }
        let dates = self.to_verify.keys().filter_map(|&flow| self.due[flow].take()).map(|due| due.state.years);
        let mut scan: Vec<f64> = dates.chain(ends.iter().copied()).collect();
        scan.sort_by(f64::total_cmp);
        scan.dedup();
        self.scanned = self.states.all()?;
        find_turns(self, 0.0, scan)?;
        self.scan_full_links()?;
        let warning = || {
            format!(
                "only the most urgent flows were simulated; the dates of {} are the model's",
                count(left_out, "other")
            )
        };
        (left_out > 0).then(warning).into_iter().for_each(|warning| _ = self.warnings.shift_insert(0, warning));
        Ok(())
    }
}

impl Verdicts for Dating<'_> {
    type Turned = Vec<Suspect>;

    fn turned_at(&mut self, years: f64, later: Option<&Vec<Suspect>>) -> Result<Option<Vec<Suspect>>> {
        let progress = &self.options.progress;
        let mut deciding: Vec<State> = self.to_verify.values().map(|&state| State { years, ..state }).collect();
        deciding.sort_by_key(|state| (state.period, state.scenario));
        deciding.dedup();
        let verify = |state, _: &(), solved: &Solved| {
            self.verifier.verify(solved, Scope::Only(&self.in_scope(state, later))).map(drop)
        };
        self.states
            .map(self.planned, &deciding, &progress.silent(), share_queues, verify)?
            .into_iter()
            .collect::<Result<()>>()?;

        let asked =
            later.map_or_else(|| self.scanned.clone(), |later| later.iter().map(|suspect| suspect.state).collect());
        let grown: Vec<State> = asked.into_iter().map(|state| State { years, ..state }).collect();
        let may_be_due = years == 0.0 || later.is_some_and(|later| later[0].state.years - years <= 2.0 * PRECISION);
        let looks =
            self.states.map(self.planned, &grown, progress, share_queues, |state, (), solved| {
                match deciding.is_empty() {
                    true => self.look(state, solved, may_be_due),
                    false => self.look(
                        state,
                        &self.verifier.recall(solved, Scope::Only(&self.in_scope(state, later))),
                        false,
                    ),
                }
            })?;

        let mut suspects = Vec::new();
        for Look { suspect, doubts, verified, warnings } in looks {
            for (flow, strain) in doubts {
                let most = self.doubts.entry(flow).or_insert((suspect.state, strain));
                *most = if strain > most.1 { (suspect.state, strain) } else { *most };
            }
            self.verified.extend(verified);
            self.warnings.extend(warnings);
            suspects.extend((!suspect.misses.is_empty()).then_some(suspect));
        }
        Ok((!suspects.is_empty()).then_some(suspects))
    }

    fn middle(&self, between: &Range<f64>) -> Option<f64> {
        let precision = if self.to_verify.is_empty() { PRECISION } else { VERIFIED_PRECISION };
        (between.end - between.start > precision).then(|| between.start.midpoint(between.end))
    }

    fn still_open(&self, mut suspects: Vec<Suspect>) -> Option<Vec<Suspect>> {
        for Suspect { state, misses } in &mut suspects {
            misses.retain(|&(flow, _)| self.is_open(flow, state.years));
        }
        suspects.retain(|suspect| !suspect.misses.is_empty());
        (!suspects.is_empty()).then_some(suspects)
    }

    /// Each flow falls due in the first of the states in which it misses.
    fn settle(&mut self, _: Range<f64>, mut suspects: Vec<Suspect>) {
        suspects.sort_by_key(|suspect| std::cmp::Reverse(suspect.state.order()));
        for Suspect { state, misses } in suspects {
            misses.into_iter().for_each(|(flow, miss)| self.due[flow] = Some(Due { state, miss }));
        }
    }
}

/// With what the models had to say where flows fall due.
pub(super) fn flows_due(
    network: &Network,
    near: &Solved,
    states: &States,
    options: &ForecastOptions,
) -> Result<(Vec<FlowDue>, Vec<String>)> {
    let verifier = &Verifier::new(options.verify.as_ref(), &[], &options.progress)?;
    let mut dating = Dating {
        planned: (network, near),
        states,
        options,
        verifier,
        scanned: states.all()?,
        to_verify: BTreeMap::new(),
        due: IdVec::filled(None, network.flows.len()),
        doubts: BTreeMap::new(),
        verified: BTreeSet::new(),
        warnings: IndexSet::new(),
    };
    if has_slas(network) {
        let grows = network.grows() && options.years > 0.0;
        let ends = Vec::from_iter([0.0].into_iter().chain(grows.then_some(options.years)));
        find_turns(&mut dating, 0.0, ends.clone())?;
        dating.scan_full_links()?;
        if verifier.is_on() {
            dating.verify(&ends)?;
        }
    }
    let flow = |(id, flow): (FlowId, &Flow)| {
        let due = dating.due[id];
        let (scenario, period) = due.map(|due| states.names(due.state)).unzip();
        FlowDue {
            name: flow.name.to_string(),
            from: network.routers[flow.from].name.clone(),
            to: network.routers[flow.to].name.clone(),
            due_years: due.map(|due| due.state.years),
            due_month: options.start.zip(due).map(|(start, due)| start.after(due.state.years)),
            scenario,
            period: period.flatten(),
            bound: due.and_then(|due| if let Miss::Bound(bound) = due.miss { Some(bound) } else { None }),
            verified: dating.verified.contains(&id),
        }
    };
    let flows = network.flows.entries().map(flow).collect();
    Ok((flows, dating.warnings.into_iter().take(MOST_WARNINGS).collect()))
}
