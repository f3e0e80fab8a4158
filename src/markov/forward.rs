//! The forward equations of a chain, by uniformization (Jensen, 1953).

use super::Chain;
use crate::error::{Result, ensure};

/// The most jumps expected in one stage; exp(−this) is still a normal float.
const JUMPS_PER_STAGE: f64 = 600.0;
/// The Poisson probability that a stage leaves out.
const LEFT_OUT: f64 = 1e-13;
/// State updates: about a minute's work.
const MOST_WORK: f64 = 2e10;

impl Chain {
    /// The probabilities of the states after `time`, in the unit of the rates, given those of now.
    ///
    /// The work is the number of states times the fastest rate times `time`, or less if the chain settles first; far
    /// too much of it is an error.
    pub fn advance(&self, probabilities: &[f64], time: f64) -> Result<Vec<f64>> {
        ensure!(
            probabilities.len() == self.states(),
            "{} probabilities do not fit {} states",
            probabilities.len(),
            self.states()
        );
        ensure!(time.is_finite() && time >= 0.0, "cannot advance a chain by {time}");
        // A little above the fastest rate, so that the jump chain is not periodic.
        let pace = 1.02 * self.leaving.iter().copied().fold(0.0, f64::max);
        let stages = (pace * time / JUMPS_PER_STAGE).ceil();
        let mut current = probabilities.to_vec();
        for stage in 0..stages as u64 {
            ensure!(stage as f64 * JUMPS_PER_STAGE * (self.states() as f64 + 20.0) < MOST_WORK, "this chain needs too many steps to cover that time";
                "shorten the time, or use fewer states");
            let next = self.stage(&current, pace, pace * time / stages);
            let change: f64 = next.iter().zip(&current).map(|(after, before)| (after - before).abs()).sum();
            current = next;
            if change < 10.0 * LEFT_OUT {
                break;
            }
        }
        Ok(current)
    }

    /// The jump chain after a Poisson number of jumps with this mean.
    fn stage(&self, start: &[f64], pace: f64, jumps: f64) -> Vec<f64> {
        let (mut after, mut next) = (start.to_vec(), vec![0.0; start.len()]);
        let mut chance = (-jumps).exp();
        let (mut sum, mut covered): (Vec<f64>, f64) =
            (start.iter().map(|probability| chance * probability).collect(), chance);
        let mut count = 0.0;
        while count < jumps || chance > LEFT_OUT / 10.0 {
            count += 1.0;
            chance *= jumps / count;
            covered += chance;
            for (state, (next, sum)) in next.iter_mut().zip(&mut sum).enumerate() {
                let probability =
                    after[state] + (self.inflow(state, &after) - self.leaving[state] * after[state]) / pace;
                // Subnormal numbers are slow, and count for nothing.
                *next = if probability < 1e-100 { 0.0 } else { probability };
                *sum += chance.max(1e-100) * *next;
            }
            std::mem::swap(&mut after, &mut next);
        }
        sum.iter().map(|probability| probability / covered).collect()
    }
}
