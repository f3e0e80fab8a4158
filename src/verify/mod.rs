//! Simulates the flows that the model has in doubt: only their bottlenecks and the traffic that shares them, and only for
//! as long as their verdicts need.

mod bottlenecks;
mod parts;
mod runs;
mod subnetwork;

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use foldhash::HashMap;
use rayon::prelude::*;
use serde::Serialize;

use self::bottlenecks::Bottlenecks;
use self::parts::Part;
use self::runs::Findings;
use self::subnetwork::Subnetwork;
use crate::error::{Result, ensure};
use crate::network::FlowId;
use crate::result::Measured;
use crate::solve::Solved;
use crate::spec::Sla;
use crate::workers::locked;
use crate::{Doubt, Progress};

/// How flows in doubt are simulated. The same settings give the same result, on any number of threads.
///
/// ```
/// use linkwise::{EvalOptions, Network, VerifyOptions, evaluate};
///
/// let network = Network::from_toml(r#"
///     links = [{ from = "a", to = "b", capacity = "1 Mbps" }]
///     flows = [{ from = "a", to = "b", rate = "500 kbps", packet_size = "1000 bit", sla = { delay = "1.54 ms" } }]
/// "#)?;
/// let mut options = EvalOptions::default();
/// assert_eq!(evaluate(&network, &options)?.summary().doubtful, 1); // M/D/1 has 1.5 ms
/// options.verify = Some(VerifyOptions::default());
/// assert_eq!(evaluate(&network, &options)?.summary().doubtful, 0);
/// # Ok::<(), linkwise::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct VerifyOptions {
    /// The seed of the random numbers; 1 by default.
    pub seed: u64,
    /// The longest run for each part of the network that is simulated; four million packets by default.
    pub max_packets: u64,
}

impl Default for VerifyOptions {
    fn default() -> Self {
        Self { seed: 1, max_packets: 4_000_000 }
    }
}

/// What simulations have settled of a plan, over all of its states. Only flows that have an SLA are named.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Verification {
    /// The flows that were simulated in some state.
    pub verified: BTreeSet<String>,
    /// The flows whose verdicts are still in doubt in some state.
    pub doubtful: BTreeSet<String>,
}

impl Verification {
    pub(crate) fn of(solved: &Solved) -> Self {
        let (network, summary, mut found) = (solved.network(), solved.summary(), Self::default());
        if summary.doubtful + summary.verified == 0 {
            return found;
        }
        let flows = network.flows.iter().zip(solved.flows().iter());
        for (flow, figures) in flows.filter(|(flow, _)| *network.sla(flow) != Sla::default()) {
            found.verified.extend(figures.is_verified.then(|| flow.name.to_string()));
            found.doubtful.extend((!figures.doubts.is_empty()).then(|| flow.name.to_string()));
        }
        found
    }

    pub(crate) fn with(mut self, other: Self) -> Self {
        self.verified.extend(other.verified);
        self.doubtful.extend(other.doubtful);
        self
    }
}

/// Which of the flows in doubt are simulated.
#[derive(Clone, Copy)]
pub(crate) enum Scope<'a> {
    AllFlows,
    /// Those that have an SLA.
    Verdicts,
    Only(&'a [FlowId]),
}

impl Scope<'_> {
    /// Those that no simulation has been tried on.
    pub fn flows_in_doubt(self, solved: &Solved) -> Vec<FlowId> {
        if !matches!(self, Self::AllFlows) && solved.summary().doubtful == 0 {
            return Vec::new();
        }
        let network = solved.network();
        let is_within = |flow: FlowId| match self {
            Self::AllFlows => true,
            Self::Verdicts => *network.sla(&network.flows[flow]) != Sla::default(),
            Self::Only(flows) => flows.contains(&flow),
        };
        let in_doubt = solved.flows().entries().filter(|(_, figures)| {
            !figures.doubts.is_empty() && !figures.is_verified && !figures.doubts.contains(Doubt::ShortRun)
        });
        in_doubt.map(|(flow, _)| flow).filter(|&flow| is_within(flow)).collect()
    }
}

/// A search stops correcting its answer once its runs add up to so many of the longest.
const MOST_LONGEST_RUNS: u64 = 30;

/// Remembers its runs, since many states of a network differ only away from the flows in doubt.
pub(crate) struct Verifier {
    /// None leaves every figure the model's.
    options: Option<VerifyOptions>,
    levels: Vec<f64>,
    progress: Progress,
    /// By the fingerprints of their subnetworks.
    runs: Mutex<HashMap<u64, Arc<Findings>>>,
}

impl Verifier {
    /// `levels` are the percentiles that will be asked for.
    pub fn new(options: Option<&VerifyOptions>, levels: &[f64], progress: &Progress) -> Result<Self> {
        let packets = options.map_or(1, |options| options.max_packets);
        ensure!((1..=1 << 50).contains(&packets), "cannot verify with {packets} packets"; "allow some millions");
        Ok(Self {
            options: options.cloned(),
            levels: levels.to_vec(),
            progress: progress.clone(),
            runs: Mutex::default(),
        })
    }

    pub fn is_on(&self) -> bool {
        self.options.is_some()
    }

    /// Whether a search has had its share of simulations.
    pub fn is_spent(&self) -> bool {
        let packets: u64 = locked(&self.runs).values().map(|findings| findings.packets).sum();
        self.options.as_ref().is_none_or(|options| packets >= MOST_LONGEST_RUNS * options.max_packets)
    }

    pub fn progress(&self) -> &Progress {
        &self.progress
    }

    /// The same state, with simulated figures for the flows in doubt.
    pub fn verify(&self, solved: &Solved, scope: Scope) -> Result<Solved> {
        self.with_findings(solved, scope, |subnetwork, options, progress| {
            let findings = runs::measure(subnetwork, options, &self.levels, progress)?;
            Ok(Some(Arc::clone(locked(&self.runs).entry(subnetwork.fingerprint).or_insert(findings.into()))))
        })
    }

    /// The same, as far as earlier runs tell.
    pub fn recall(&self, solved: &Solved, scope: Scope) -> Solved {
        let has_runs = !locked(&self.runs).is_empty();
        let recalled = has_runs.then(|| self.with_findings(solved, scope, |_, _, _| Ok(None)).ok());
        recalled.flatten().unwrap_or_else(|| solved.clone())
    }

    /// `simulate` gets the subnetworks that are new.
    fn with_findings(
        &self,
        solved: &Solved,
        scope: Scope,
        simulate: impl Fn(&Subnetwork, &VerifyOptions, &Progress) -> Result<Option<Arc<Findings>>> + Sync,
    ) -> Result<Solved> {
        let Some(options) = &self.options else { return Ok(solved.clone()) };
        let solved = solved.as_modelled();
        let in_doubt = scope.flows_in_doubt(&solved);
        if in_doubt.is_empty() {
            return Ok(solved);
        }
        let bottlenecks = Bottlenecks::new(&solved);
        let (measurable, too_small): (Vec<FlowId>, Vec<FlowId>) =
            in_doubt.iter().partition(|&&flow| runs::can_measure(bottlenecks.part_of_traffic(flow), options));
        let parts = parts::around(&bottlenecks, &measurable);

        let done = Arc::new(Mutex::new(vec![0.0; parts.len()]));
        let of_part = |(index, part): (usize, &Part)| {
            let (subnetwork, done) = (Subnetwork::new(&bottlenecks, part), Arc::clone(&done));
            let progress = self.progress.part(move |own| {
                let mut done = locked(&done);
                done[index] = own;
                done.iter().sum::<f64>() / done.len() as f64
            });
            let known = locked(&self.runs).get(&subnetwork.fingerprint).cloned();
            let findings = if known.is_some() { known } else { simulate(&subnetwork, options, &progress)? };
            Ok(findings.map_or_else(Vec::new, |findings| replacements(&solved, part, &findings.flows)))
        };
        let by_part: Vec<_> = parts.par_iter().enumerate().map(of_part).collect::<Result<_>>()?;
        let simulated = by_part.into_iter().flatten().chain(too_small.into_iter().map(|flow| (flow, None)));
        Ok(solved.with_simulated(simulated.collect()))
    }
}

/// The flows in doubt, and any other whose verdict the run has shown to be wrong.
fn replacements(solved: &Solved, part: &Part, findings: &[Option<Measured>]) -> Vec<(FlowId, Option<Measured>)> {
    let network = solved.network();
    let is_refuted = |flow: FlowId, measured: &Measured| {
        let sla = network.sla(&network.flows[flow]);
        measured.figures.doubts.is_empty() && measured.figures.misses(sla) != solved.flows()[flow].misses(sla)
    };
    let (of_targets, of_companions) = findings.split_at(part.targets.len());
    let companions = part.companions.iter().zip(of_companions);
    let refuted = companions.filter(|&(&flow, found)| found.as_ref().is_some_and(|found| is_refuted(flow, found)));
    part.targets.iter().zip(of_targets).chain(refuted).map(|(&flow, found)| (flow, found.clone())).collect()
}
