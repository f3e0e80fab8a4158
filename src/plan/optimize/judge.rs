//! Judges a candidate by its worst state.

use super::corrections::Corrections;
use super::score::Score;
use super::{Objective, OptimizeOptions, WorstState};
use crate::plan::states::{State, States, share_queues, share_queues_if, summary_of_others};
use crate::solve::Solved;
use crate::verify::{Scope, Verifier};
use crate::{Network, Progress, Result, Verification};

/// A search watches this many states from its start: the worst. It takes in others as they turn out to matter.
const WATCHED_AT_FIRST: usize = 6;

#[derive(Clone)]
pub(super) struct Candidate {
    pub network: Network,
    pub score: Score,
    pub worst: State,
    /// The unchanged network in the worst state's period.
    pub intact: Solved,
    /// What the next move goes by: the worst state, unless its scenario has other flows or links.
    pub guide: Solved,
}

/// What a judge goes by.
#[derive(Clone, Copy)]
pub(super) enum Figures<'a> {
    Modelled,
    Corrected(&'a Corrections),
    Recalled(&'a Verifier, Scope<'a>),
}

pub(super) struct Judge<'a> {
    figures: Figures<'a>,
    pub states: States,
    pub all: Vec<State>,
    objective: Objective,
    must_survive: bool,
    pub progress: Progress,
}

impl Judge<'_> {
    pub fn new(network: &Network, options: &OptimizeOptions) -> Result<Self> {
        let states = States::new(network, options.survive.iter().copied());
        let (all, objective, progress) = (states.all()?, options.objective, options.progress.silent());
        let must_survive = all.len() > 1 || !options.survive.is_empty();
        Ok(Self { figures: Figures::Modelled, must_survive, all, states, objective, progress })
    }

    pub fn with_figures<'b>(&self, figures: Figures<'b>) -> Judge<'b> {
        let (states, all, progress) = (self.states.clone(), self.all.clone(), self.progress.clone());
        Judge { figures, states, all, objective: self.objective, must_survive: self.must_survive, progress }
    }

    fn as_judged(&self, solved: &Solved) -> Solved {
        match self.figures {
            Figures::Recalled(verifier, scope) => verifier.recall(solved, scope),
            _ => solved.clone(),
        }
    }

    fn score(&self, solved: &Solved, objective: Objective, is_intact: bool) -> Score {
        match self.figures {
            Figures::Corrected(corrections) => Score::new(solved, objective, is_intact, Some(corrections)),
            Figures::Recalled(..) if objective != Objective::Utilization => {
                Score::new(&self.as_judged(solved), objective, is_intact, None)
            }
            _ => Score::new(solved, objective, is_intact, None),
        }
    }

    /// What `find` makes of a candidate in each state.
    pub fn in_each_state<T: Send>(&self, candidate: &Candidate, find: impl Fn(&Solved) -> T + Sync) -> Result<Vec<T>> {
        let planned = (&candidate.network, &candidate.intact);
        self.states.map(planned, &self.all, &self.progress, share_queues, |_, (), solved| find(&self.as_judged(solved)))
    }

    /// `busiest` is the candidate without failures in its busiest period, which is all that counts for utilization.
    pub fn verification(&self, candidate: &Candidate, busiest: &Solved) -> Result<Verification> {
        let by_state =
            if !candidate.score.has_had_doubts { Vec::new() } else { self.in_each_state(candidate, Verification::of)? };
        Ok(by_state.into_iter().fold(Verification::of(busiest), Verification::with))
    }

    pub fn scores(
        &self,
        network: &Network,
        near: &Solved,
        states: &[State],
        objective: Objective,
    ) -> Result<Vec<Score>> {
        let prepare = share_queues_if(objective != Objective::Utilization);
        self.states.map((network, near), states, &self.progress, prepare, |state, (), solved| {
            self.score(solved, objective, state.scenario == 0)
        })
    }

    /// The network in some `states`, varied from `near`.
    pub fn candidate(&self, network: Network, near: &Solved, states: &[State]) -> Result<Candidate> {
        let intact_in = |state: State| near.vary(self.states.network(&network, State { scenario: 0, ..state }));
        let mut intact = intact_in(states[0]);
        let scores = match states {
            [State { scenario: 0, .. }] => vec![self.score(&intact, self.objective, true)],
            _ => self.scores(&network, &intact, states, self.objective)?,
        };
        let worst = states[(0..states.len())
            .fold(0, |worst, next| if scores[next].is_worse_than(&scores[worst]) { next } else { worst })];
        if worst.period != states[0].period {
            intact = intact_in(worst);
        }
        let scenario = self.states.scenario(worst.scenario);
        let guide = match worst.scenario > 0 && !scenario.changes_flows() && scenario.added_links.is_empty() {
            true => intact.vary(scenario.apply(intact.network())),
            false => intact.clone(),
        };
        Ok(Candidate {
            score: scores.iter().fold(scores[0], |all, &next| all.with(next)),
            network,
            worst,
            intact,
            guide,
        })
    }

    pub fn prefers(&self, score: &Score, best: &Score, start: &Score) -> bool {
        score.is_valid(start) && score.beats(best, start) && (!self.must_survive || score.survives_as(start))
    }

    /// The states for a search to watch at first: the worst of `states` for this objective, and the worst without failures.
    pub fn worth_watching(&self, start: &Candidate, states: &[State], objective: Objective) -> Result<Vec<State>> {
        if states.len() <= WATCHED_AT_FIRST {
            return Ok(states.to_vec());
        }
        let mut ranked: Vec<(Score, State)> = self
            .scores(&start.network, &start.intact, states, objective)?
            .into_iter()
            .zip(states.iter().copied())
            .collect();
        ranked.sort_by(|(a, _), (b, _)| b.is_worse_than(a).cmp(&a.is_worse_than(b)));
        let mut watched = Vec::new();
        let intact = ranked.iter().find(|(_, state)| state.scenario == 0);
        ranked.iter().take(WATCHED_AT_FIRST - 1).chain(intact).for_each(|&(_, state)| _ = watch(&mut watched, state));
        Ok(watched)
    }

    /// None where there is only one state.
    pub fn worst_state(&self, candidate: &Candidate) -> Option<WorstState> {
        (self.all.len() > 1).then(|| {
            let solved = candidate.intact.vary(self.states.network(&candidate.network, candidate.worst));
            let (scenario, period) = self.states.names(candidate.worst);
            WorstState {
                scenario,
                period,
                summary: summary_of_others(&self.as_judged(&solved), &self.states.scenario(candidate.worst.scenario)),
            }
        })
    }
}

/// Adds a state among those of its period. False if it is there already.
pub(super) fn watch(watched: &mut Vec<State>, state: State) -> bool {
    let place = watched.binary_search_by_key(&(state.period, state.scenario), |other| (other.period, other.scenario));
    place.map_err(|place| watched.insert(place, state)).is_err()
}
