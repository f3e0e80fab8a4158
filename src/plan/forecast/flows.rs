//! When SLAs fall due. All flows share one bisection of time, and each interval takes only the states that matter in it.

use indexmap::IndexSet;

use super::{FlowDue, ForecastOptions};
use crate::network::{FlowId, IdVec, Network};
use crate::plan::states::{State, States, has_slas, share_queues};
use crate::solve::Solved;
use crate::{Result, SlaBound, Status};

/// In years.
const PRECISION: f64 = 0.005;
const MOST_WARNINGS: usize = 3;

#[derive(Clone, Copy)]
enum Miss {
    Bound(SlaBound),
    NoRoute,
}

/// A state, and for each flow of the base how it misses its SLA there, if it does and is still in question.
type Suspect = (State, IdVec<FlowId, Option<Miss>>);

struct Bisection<'a> {
    planned: (&'a Network, &'a Solved),
    states: &'a States,
    options: &'a ForecastOptions,
    due: IdVec<FlowId, Option<(State, Miss)>>,
    warnings: IndexSet<String>,
}

impl Bisection<'_> {
    /// The `states` after so many years, those in which no flow misses included.
    fn misses(&mut self, states: impl Iterator<Item = State>, years: f64, is_last_look: bool) -> Result<Vec<Suspect>> {
        let (grown, network) = (Vec::from_iter(states.map(|state| State { years, ..state })), self.planned.0);
        let found =
            self.states.map(self.planned, &grown, &self.options.progress, share_queues, |state, (), solved| {
                let (scenario, mut misses) =
                    (self.states.scenario(state.scenario), IdVec::filled(None, network.flows.len()));
                for (id, figures) in scenario.kept_flows(network).zip(solved.flows().iter()) {
                    let (flow, is_cut_off) = (&network.flows[id], figures.status == Status::Unrouted);
                    let missed = figures.missed(network.sla(flow)).next().filter(|_| !scenario.is_own_flow(flow));
                    misses[id] = missed.map(|bound| if is_cut_off { Miss::NoRoute } else { Miss::Bound(bound) });
                }
                let matters = is_last_look && (state.scenario == 0 || misses.iter().any(Option::is_some));
                let warnings = match matters {
                    true if years == 0.0 && state.scenario == 0 => solved.warnings_and_doubts(),
                    true => solved.warnings(),
                    false => Vec::new(),
                };
                ((state, misses), warnings)
            })?;
        let (suspects, warnings): (Vec<_>, Vec<_>) = found.into_iter().unzip();
        self.warnings.extend(warnings.into_iter().flatten());
        Ok(suspects)
    }

    /// Each flow falls due in the first of the states in which it misses.
    fn settle(&mut self, mut suspects: Vec<Suspect>) {
        suspects.sort_by_key(|(state, _)| state.order());
        for (state, misses) in suspects {
            self.due
                .iter_mut()
                .zip(misses.iter())
                .for_each(|(due, miss)| *due = due.or(miss.map(|miss| (state, miss))));
        }
    }

    /// The flows of the `suspects` miss in those states at `late`, and in none at `early`.
    fn narrow(&mut self, early: f64, late: f64, mut suspects: Vec<Suspect>) -> Result<()> {
        for (_, misses) in &mut suspects {
            misses.iter_mut().zip(self.due.iter()).filter(|(_, due)| due.is_some()).for_each(|(miss, _)| *miss = None);
        }
        suspects.retain(|(_, misses)| misses.iter().any(Option::is_some));
        if suspects.is_empty() || late - early <= PRECISION {
            self.settle(suspects);
            return Ok(());
        }
        let middle = early.midpoint(late);
        let sooner = self.misses(suspects.iter().map(|&(state, _)| state), middle, middle - early <= PRECISION)?;
        self.narrow(early, middle, sooner)?;
        self.narrow(middle, late, suspects)
    }
}

/// With what the models had to say where flows fall due.
pub(super) fn flows_due(
    network: &Network,
    near: &Solved,
    states: &States,
    options: &ForecastOptions,
) -> Result<(Vec<FlowDue>, Vec<String>)> {
    let due = IdVec::filled(None, network.flows.len());
    let mut search = Bisection { planned: (network, near), states, options, due, warnings: IndexSet::new() };
    if has_slas(network) {
        let now = search.misses(states.all()?.into_iter(), 0.0, true)?;
        search.settle(now);
        if network.grows() && options.years > 0.0 {
            let at_the_end = search.misses(states.all()?.into_iter(), options.years, false)?;
            search.narrow(0.0, options.years, at_the_end)?;
        }
    }
    let flow = |(flow, &due): (&crate::network::Flow, &Option<(State, Miss)>)| {
        let (scenario, period) = due.map(|(state, _)| states.names(state)).unzip();
        FlowDue {
            name: flow.name.to_string(),
            from: network.routers[flow.from].name.clone(),
            to: network.routers[flow.to].name.clone(),
            due_years: due.map(|(state, _)| state.years),
            due_month: options.start.zip(due).map(|(start, (state, _))| start.after(state.years)),
            scenario,
            period: period.flatten(),
            bound: due.and_then(|(_, miss)| if let Miss::Bound(bound) = miss { Some(bound) } else { None }),
        }
    };
    Ok((
        network.flows.iter().zip(search.due.iter()).map(flow).collect(),
        search.warnings.into_iter().take(MOST_WARNINGS).collect(),
    ))
}
