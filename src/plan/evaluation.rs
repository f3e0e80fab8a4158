//! One network in its busiest period, with a look at the others.

use super::deciding::{Deciding, verify_states};
use super::states::{States, starting_point};
use crate::result::checked_levels;
use crate::solve::Solved;
use crate::verify::{Scope, Verifier};
use crate::{Evaluation, Model, Network, Progress, Result, VerifyOptions};

/// Settings for [`evaluate`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct EvalOptions {
    /// The model that solves each link.
    pub model: Model,
    /// The percentiles of delay to report, in percent. None by default; an SLA on `p99` is checked either way.
    pub percentiles: Vec<f64>,
    /// If given, flows that are in doubt get their figures by simulation.
    pub verify: Option<VerifyOptions>,
    /// Told how far that is.
    pub progress: Progress,
}

/// Gives every flow its end-to-end delay, jitter and loss.
///
/// Work is spread over rayon's threads, and the result is the same for any number of them. Overload is a result and
/// no error. Of a network with periods it takes the one with the highest utilization: see [`Network::chosen_period`].
///
/// ```
/// use linkwise::{EvalOptions, Network, evaluate};
///
/// let network = Network::from_toml(r#"
///     links = [{ from = "a", to = "b", capacity = "1 Mbps", delay = "5 ms" }]
///     flows = [{ from = "a", to = "b", rate = "500 kbps", packet_size = { mean = "1000 bit", scv = 1 } }]
/// "#)?;
/// let result = evaluate(&network, &EvalOptions::default())?;
/// let delay = result.flow("a->b")?.delay.unwrap();
/// assert_eq!(format!("{delay:.3}"), "7 ms"); // M/M/1 and propagation
/// # Ok::<(), linkwise::Error>(())
/// ```
pub fn evaluate(network: &Network, options: &EvalOptions) -> Result<Evaluation> {
    evaluate_by(network, options, Solved::evaluation)
}

/// `conclude` works out the figures that are wanted, at these percentiles.
pub(crate) fn evaluate_by(
    network: &Network,
    options: &EvalOptions,
    conclude: impl FnOnce(&Solved, Vec<f64>) -> Evaluation,
) -> Result<Evaluation> {
    let levels = checked_levels(&options.percentiles)?;
    let verifier = Verifier::new(options.verify.as_ref(), &levels, &options.progress)?;
    let busiest = verifier.verify(&starting_point(network, options.model), Scope::AllFlows)?;
    let mut result = conclude(&busiest, levels);
    if verifier.is_on() && !network.periods.is_empty() {
        let states = States::new(network, []);
        verify_states(&verifier, Scope::AllFlows, Deciding::Whether, &states, (network, &busiest), &states.all()?)?;
    }
    busiest.name_periods(network, |solved| verifier.recall(solved, Scope::AllFlows).summary(), &mut result)?;
    Ok(result)
}
