//! A sparse continuous-time Markov chain and its steady state.

use crate::error::{Error, Result, ensure};

/// A continuous-time Markov chain on the states `0..n`.
///
/// ```
/// use linkwise::markov::Chain;
///
/// // A machine that fails at rate 1 and is mended at rate 3.
/// let chain = Chain::new(2, [(0, 1, 1.0), (1, 0, 3.0)])?;
/// assert!((chain.steady_state()?[0] - 0.75).abs() < 1e-9);
/// let after = chain.advance(&[1.0, 0.0], 0.5)?;
/// assert!((after[0] - (0.75 + 0.25 * (-2.0_f64).exp())).abs() < 1e-9);
/// # Ok::<(), linkwise::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Chain {
    /// The transitions into each state, as the state that they leave and their rate.
    inflows: Vec<(u32, f64)>,
    first_inflow: Vec<usize>,
    pub(super) leaving: Vec<f64>,
}

/// A coordinate of the state that no transition changes by more than one, such as a queue's length.
pub(crate) type Ladder = Vec<u32>;

/// The total change in probability over a round at which the steady state has been found.
const TOLERANCE: f64 = 1e-11;

impl Chain {
    /// From transitions `(from, to, rate)`. Several between the same states add up.
    pub fn new(states: usize, transitions: impl IntoIterator<Item = (usize, usize, f64)>) -> Result<Self> {
        ensure!((1..u32::MAX as usize).contains(&states), "a chain cannot have {states} states");
        let (mut leaving, mut first_inflow, mut kept) = (vec![0.0; states], vec![0; states + 1], Vec::new());
        for (from, to, rate) in transitions {
            ensure!(from.max(to) < states, "the transition from {from} to {to} is outside the chain's {states} states");
            ensure!(rate.is_finite() && rate >= 0.0, "the rate from {from} to {to} is {rate}"; "give a finite rate from 0 up");
            if from != to && rate > 0.0 {
                leaving[from] += rate;
                first_inflow[to + 1] += 1;
                kept.push((to as u32, from as u32, rate));
            }
        }
        (0..states).for_each(|state| first_inflow[state + 1] += first_inflow[state]);
        let (mut inflows, mut next) = (vec![(0, 0.0); kept.len()], first_inflow.clone());
        for (to, from, rate) in kept {
            inflows[next[to as usize]] = (from, rate);
            next[to as usize] += 1;
        }
        Ok(Self { inflows, first_inflow, leaving })
    }

    /// The number of states.
    pub fn states(&self) -> usize {
        self.leaving.len()
    }

    fn transitions_into(&self, state: usize) -> &[(u32, f64)] {
        &self.inflows[self.first_inflow[state]..self.first_inflow[state + 1]]
    }

    #[inline]
    pub(super) fn inflow(&self, state: usize, probabilities: &[f64]) -> f64 {
        self.transitions_into(state).iter().map(|&(from, rate)| rate * probabilities[from as usize]).sum()
    }

    /// The long-run probability of each state, by Gauss-Seidel sweeps. Every state must be able to reach the others.
    /// It is an error if the sweeps do not converge.
    pub fn steady_state(&self) -> Result<Vec<f64>> {
        let is_birth_death = (0..self.states())
            .all(|state| self.transitions_into(state).iter().all(|&(from, _)| state.abs_diff(from as usize) == 1));
        let ladders = Vec::from_iter(is_birth_death.then(|| (0..self.states() as u32).collect()));
        self.steady_state_from(vec![1.0; self.states()], &ladders, 5e9).ok_or_else(|| {
            Error::new("the steady state of this chain did not converge")
                .cure("check that every state can reach the others")
        })
    }

    /// After each few sweeps, each ladder's own birth-death chain is solved exactly and imposed, which removes the slow
    /// errors that sweeps leave. Gives up after `budget` transitions have been visited.
    pub(crate) fn steady_state_from(
        &self,
        mut probabilities: Vec<f64>,
        ladders: &[Ladder],
        budget: f64,
    ) -> Option<Vec<f64>> {
        const SWEEPS: usize = 3;
        let rungs: Vec<_> = ladders.iter().map(|ladder| self.rates_along(ladder)).collect();
        let (mut before, mut strength, mut earlier_change) = (probabilities.clone(), 0.8, f64::INFINITY);
        for round in 1..=self.rounds_within(budget, 2 * SWEEPS + ladders.len()) {
            ladders.iter().zip(&rungs).for_each(|(ladder, rates)| impose(ladder, rates, strength, &mut probabilities));
            for _ in 0..SWEEPS {
                for state in
                    (0..self.states()).chain((0..self.states()).rev()).filter(|&state| self.leaving[state] > 0.0)
                {
                    // The floor keeps unreachable states out of the slow subnormal numbers.
                    probabilities[state] = (self.inflow(state, &probabilities) / self.leaving[state]).max(1e-200);
                }
            }
            let total: f64 = probabilities.iter().sum();
            total.is_normal().then_some(())?;
            probabilities.iter_mut().for_each(|probability| *probability /= total);
            let change: f64 = probabilities.iter().zip(&before).map(|(now, then)| (now - then).abs()).sum();
            if change < TOLERANCE {
                return Some(probabilities);
            }
            // Ladders that pull against each other are imposed more gently.
            if round % 8 == 0 && change > 0.99 * std::mem::replace(&mut earlier_change, change) {
                strength /= 2.0;
            }
            before.copy_from_slice(&probabilities);
        }
        None
    }

    fn rounds_within(&self, budget: f64, sweeps: usize) -> usize {
        (budget / (sweeps * (self.inflows.len() + self.states())) as f64).clamp(1.0, 1e5) as usize
    }

    /// For each state, its rates up and down the ladder.
    fn rates_along(&self, ladder: &Ladder) -> Vec<(f64, f64)> {
        let mut rates = vec![(0.0, 0.0); self.states()];
        for (to, &rung) in ladder.iter().enumerate() {
            for &(from, rate) in self.transitions_into(to) {
                match rung.cmp(&ladder[from as usize]) {
                    std::cmp::Ordering::Greater => rates[from as usize].0 += rate,
                    std::cmp::Ordering::Less => rates[from as usize].1 += rate,
                    std::cmp::Ordering::Equal => {}
                }
            }
        }
        rates
    }

    /// The expected time in each state before absorption, from the weights `start`. Absorbing states get 0.
    pub(crate) fn time_spent(&self, start: &[f64], budget: f64) -> Option<Vec<f64>> {
        let mut times = vec![0.0; self.states()];
        for _ in 0..self.rounds_within(budget, 2) {
            let before: f64 = times.iter().sum();
            for state in (0..self.states()).rev().chain(0..self.states()).filter(|&state| self.leaving[state] > 0.0) {
                times[state] = (start[state] + self.inflow(state, &times)) / self.leaving[state];
            }
            if times.iter().sum::<f64>() - before <= 1e-11 * before {
                return Some(times);
            }
        }
        None
    }
}

/// Rescales each rung `strength` of the way to the probability that balances the flows between rungs.
fn impose(ladder: &Ladder, rates: &[(f64, f64)], strength: f64, probabilities: &mut [f64]) {
    let mut flows = vec![(0.0, 0.0, 0.0); ladder.iter().max().map_or(0, |&top| top as usize + 1)];
    for ((&rung, &(up, down)), &probability) in ladder.iter().zip(rates).zip(&*probabilities) {
        let sums = &mut flows[rung as usize];
        *sums = (sums.0 + probability, sums.1 + probability * up, sums.2 + probability * down);
    }
    // In logarithms, because a long overloaded queue spans more than a float can.
    let mut logs = vec![0.0];
    for pair in flows.windows(2) {
        let ratio: f64 = pair[0].1 / pair[1].2;
        logs.push(logs[logs.len() - 1] + if ratio.is_normal() { strength * ratio.ln() } else { 0.0 });
    }
    let peak =
        logs.iter().zip(&flows).map(|(log, flow): (_, &(f64, f64, f64))| log + flow.0.ln()).fold(f64::MIN, f64::max);
    let factors: Vec<f64> = logs.iter().map(|log| (log - peak).min(700.0).exp()).collect();
    probabilities.iter_mut().zip(ladder).for_each(|(probability, &rung)| *probability *= factors[rung as usize]);
}
