//! The two ways to an answer: up from the least that the ceiling allows, and down from the network as it stands.

use super::check::Check;
use super::choices::{Choice, installed};
use super::search::Search;
use super::survey::Survey;
use super::watch::Held;
use super::{DimensionOptions, Problem};
use crate::Result;
use crate::network::{GroupId, IdVec, Network};
use crate::plan::states::{States, has_slas};
use crate::solve::Solved;
use crate::verify::Verifier;

pub(super) type Ladders = IdVec<GroupId, Vec<Choice>>;

pub(super) struct Answer {
    pub choices: IdVec<GroupId, Choice>,
    pub network: Network,
    pub check: Check,
}

pub(super) struct Sizing<'a> {
    pub problem: &'a Problem<'a>,
    pub options: &'a DimensionOptions,
    pub survey: &'a Survey,
    pub before: &'a Solved,
    pub verifier: &'a Verifier,
}

fn outlay(choices: &IdVec<GroupId, Choice>) -> f64 {
    choices.iter().map(|choice| choice.outlay).sum()
}

impl Sizing<'_> {
    pub fn best(&self, ladders: &Ladders) -> Result<Answer> {
        let found = self.search(ladders, IdVec::filled(0, ladders.len()), self.survey.held.clone())?;
        Ok(self.better_from_the_start(ladders, &found)?.unwrap_or(found))
    }

    fn search(&self, ladders: &Ladders, from: IdVec<GroupId, usize>, held: Vec<Held>) -> Result<Answer> {
        let steps = match has_slas(self.problem.network) {
            true => Search::new(self.problem, self.options, ladders, held, self.survey.largest.clone())
                .run(from, self.verifier)?,
            false => from,
        };
        self.checked(ladders.iter().zip(steps.iter()).map(|(ladder, &step)| ladder[step]).collect())
    }

    fn checked(&self, choices: IdVec<GroupId, Choice>) -> Result<Answer> {
        let network = self.problem.with_choices(|link| choices[link]);
        let check = self.problem.verify(
            (&network, self.before),
            &States::new(&network, self.options.kinds()),
            self.verifier,
        )?;
        Ok(Answer { choices, network, check })
    }

    /// The network as it stands, or less, if that misses fewer bounds than what was `found`, or the same for less money.
    /// A link that has what is not on offer has no price to compare.
    fn better_from_the_start(&self, ladders: &Ladders, found: &Answer) -> Result<Option<Answer>> {
        let (problem, links) = (self.problem, &self.problem.links);
        let on_offer = |link: GroupId| {
            let has = problem.network.interface(links.first(link));
            problem.choices(link, self.options).into_iter().find(|choice| choice.on(*has) == *has)
        };
        let as_it_stands = |link: GroupId| {
            on_offer(link).unwrap_or_else(|| installed(problem.network.interface(links.first(link)), self.options))
        };
        let start: IdVec<GroupId, Choice> = links.ids().map(as_it_stands).collect();
        let is_cheaper = links.ids().all(|link| on_offer(link).is_some()) && outlay(&start) < outlay(&found.choices);
        if !is_cheaper && found.check.missed.is_empty() {
            return Ok(None);
        }
        let check = problem.verify((problem.network, self.before), &problem.states, self.verifier)?;
        let misses_fewer = check.missed.len() < found.check.missed.len();
        if check.passes_a_ceiling || !check.missed.is_subset(&found.check.missed) || !misses_fewer && !is_cheaper {
            return Ok(None);
        }

        let up_to_the_start = |(ladder, &top): (&Vec<Choice>, &Choice)| {
            ladder.iter().copied().filter(|choice| choice.outlay < top.outlay).chain([top]).collect()
        };
        let ladders: Ladders = ladders.iter().zip(start.iter()).map(up_to_the_start).collect();
        let held = self.survey.held.iter().zip(check.misses).map(|(held, excused)| Held { excused, ..held.clone() });
        let lowered = self.search(&ladders, ladders.iter().map(|ladder| ladder.len() - 1).collect(), held.collect())?;
        if lowered.check.missed.is_subset(&check.missed) { Ok(Some(lowered)) } else { self.checked(start).map(Some) }
    }
}
