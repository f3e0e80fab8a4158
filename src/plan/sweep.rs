//! One parameter swept over a list of values.

use std::sync::atomic::{AtomicUsize, Ordering};

use serde::Serialize;

use super::deciding::{Deciding, most_urgent};
use super::states::{States, loads_only, starting_point};
use super::what_if::harm;
use crate::error::{Error, Result, ensure};
use crate::network::{ClassId, IdVec, Network, Shaping, check_policer};
use crate::result::{Tally, json};
use crate::solve::Solved;
use crate::spec::{Buffer, PolicedRate};
use crate::text::significant;
use crate::verify::{Scope, Verifier};
use crate::workers::map_indices;
use crate::{Model, Progress, Rate, Size, Summary, Time, VerifyOptions};

/// What a [`sweep`] varies.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Parameter {
    /// A factor on every flow's rate.
    Load,
    /// One class's weight in one QoS profile, on the scale of the others as they are written.
    Weight {
        /// The profile's name.
        profile: String,
        /// The class's name.
        class: String,
    },
    /// The capacity of each line of the named link, or its shaped rate if it has a shaper, in bits a second.
    Capacity(String),
    /// The same for a link that must have a shaper.
    Shape(String),
    /// The burst of the named link's shaper, in bits.
    Burst(String),
    /// The rate of one class's policer in one QoS profile.
    Police {
        /// The profile's name.
        profile: String,
        /// The class's name.
        class: String,
        /// Whether the values are fractions of each link's capacity, and not bits a second.
        is_fraction: bool,
    },
}

/// Settings for [`sweep_with`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SweepOptions {
    /// The model that solves each link.
    pub model: Model,
    /// If given, verdicts in doubt are simulated at the few values where that matters most.
    pub verify: Option<VerifyOptions>,
    /// Told how far the sweep is.
    pub progress: Progress,
}

/// The result of [`sweep`]. It serializes as the JSON of `linkwise whatif --sweep`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Sweep {
    /// What was varied.
    #[serde(serialize_with = "as_text")]
    pub parameter: Parameter,
    /// One for each value, in the order given.
    pub points: Vec<SweepPoint>,
    /// What the models had to say, at the first value where they said anything.
    pub warnings: Vec<String>,
}

/// The network at one value of the parameter.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SweepPoint {
    /// The parameter's value.
    pub value: f64,
    /// The period in which the network fares worst at this value, if it has periods.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub period: Option<String>,
    /// The network as a whole.
    pub summary: Summary,
    /// The classes that have flows.
    pub classes: Vec<ClassSummary>,
}

/// The flows of one class together.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ClassSummary {
    /// The class's name.
    pub class: String,
    /// The mean delay of its delivered packets; none if it is unbounded.
    #[serde(rename = "mean_delay_s", with = "json::optional_seconds")]
    pub mean_delay: Option<Time>,
    /// The fraction of its packets that never arrive.
    pub loss: f64,
    /// The number of its flows that miss their SLA.
    pub sla_violations: usize,
}

fn as_text<S: serde::Serializer>(parameter: &Parameter, serializer: S) -> std::result::Result<S::Ok, S::Error> {
    serializer.collect_str(parameter)
}

impl std::fmt::Display for Parameter {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Load => f.write_str("load"),
            Self::Weight { profile, class } => write!(f, "weight:{profile}.{class}"),
            Self::Capacity(link) => write!(f, "capacity:{link}"),
            Self::Shape(link) => write!(f, "shape:{link}"),
            Self::Burst(link) => write!(f, "burst:{link}"),
            Self::Police { profile, class, .. } => write!(f, "police:{profile}.{class}"),
        }
    }
}

impl std::str::FromStr for Parameter {
    type Err = Error;

    /// Reads `load`, `weight:PROFILE.CLASS`, `police:PROFILE.CLASS`, `capacity:LINK`, `shape:LINK` or `burst:LINK`.
    fn from_str(text: &str) -> Result<Self> {
        let parameter = match text.split_once(':') {
            None if text == "load" => Some(Self::Load),
            Some(("capacity", link)) => Some(Self::Capacity(link.to_owned())),
            Some(("shape", link)) => Some(Self::Shape(link.to_owned())),
            Some(("burst", link)) => Some(Self::Burst(link.to_owned())),
            Some(("police", name)) => name.split_once('.').map(|(profile, class)| Self::Police {
                profile: profile.into(),
                class: class.into(),
                is_fraction: false,
            }),
            Some(("weight", name)) => name
                .split_once('.')
                .map(|(profile, class)| Self::Weight { profile: profile.into(), class: class.into() }),
            _ => None,
        };
        parameter.ok_or_else(|| {
            Error::new(format!("`{text}` cannot be swept"))
                .cure("write load, weight:PROFILE.CLASS, police:PROFILE.CLASS, capacity:LINK, shape:LINK or burst:LINK")
        })
    }
}

impl Parameter {
    fn set(&self, network: &Network, value: f64) -> Result<Network> {
        let mut changed = network.clone();
        match self {
            Self::Load => return network.scaled(value),
            Self::Capacity(link) | Self::Shape(link) => {
                let port = network.find_port(link)?;
                if matches!(self, Self::Shape(_)) && network.interface(port).shaper.is_none() {
                    return Err(no_shaper(link));
                }
                changed.set_line_capacity(port, value)?;
            }
            Self::Burst(link) => {
                ensure!((0.0..=1e18).contains(&value), "a burst of {value} bits is out of range"; "give sizes from 0 up");
                let port = network.find_port(link)?;
                let shaper = network.interface(port).shaper.ok_or_else(|| no_shaper(link))?;
                changed.set_shaper(port, Shaping { burst: Buffer::Size(Size::from_bits(value)), ..shaper })?;
            }
            Self::Weight { profile, class } => changed.set_weight(profile, class, value)?,
            Self::Police { profile, class, is_fraction } => {
                let policer = changed.profile_named(profile)?.classes[network.find_class(class)?].policer.as_mut();
                let policer = policer.ok_or_else(|| {
                    Error::new(format!("class `{class}` has no policer in profile `{profile}`"))
                        .cure("add one under `police`")
                })?;
                policer.rate =
                    if *is_fraction { PolicedRate::Fraction(value) } else { PolicedRate::Rate(Rate::from_bps(value)) };
                check_policer(*policer).map_err(Error::without_key)?;
            }
        }
        Ok(changed)
    }
}

fn no_shaper(link: &str) -> Error {
    Error::new(format!("link `{link}` has no shaper")).cure("give it a `shape`, or sweep its capacity")
}

/// Evaluates the network at each of the `values` of one parameter.
///
/// ```
/// use linkwise::plan::{Parameter, sweep};
/// use linkwise::{Model, Network, Progress};
///
/// let network = Network::from_toml(r#"
///     links = [{ from = "a", to = "b", capacity = "1 Gbps" }]
///     flows = [{ from = "a", to = "b", rate = "500 Mbps" }]
/// "#)?;
/// let result = sweep(&network, &Parameter::Load, &[1.0, 1.5], Model::Auto, &Progress::default())?;
/// assert_eq!(result.points[1].summary.max_utilization, 0.75);
/// # Ok::<(), linkwise::Error>(())
/// ```
pub fn sweep(
    network: &Network,
    parameter: &Parameter,
    values: &[f64],
    model: Model,
    progress: &Progress,
) -> Result<Sweep> {
    sweep_with(network, parameter, values, &SweepOptions { model, verify: None, progress: progress.clone() })
}

/// The same, with more settings.
pub fn sweep_with(network: &Network, parameter: &Parameter, values: &[f64], options: &SweepOptions) -> Result<Sweep> {
    sweep_from(network, &starting_point(network, options.model), parameter, values, options)
}

pub(crate) fn sweep_from(
    network: &Network,
    near: &Solved,
    parameter: &Parameter,
    values: &[f64],
    options: &SweepOptions,
) -> Result<Sweep> {
    let (states, done, progress) = (States::new(network, []), AtomicUsize::new(1), &options.progress);
    let (periods, verifier) = (states.all()?, Verifier::new(options.verify.as_ref(), &[], progress)?);
    near.solve_queues();
    if verifier.is_on() {
        let mut urgencies = Vec::new();
        for &value in values {
            let changed = parameter.set(network, value)?;
            urgencies.extend(states.map(
                (&changed, near),
                &periods,
                &progress.silent(),
                loads_only,
                |state, (), solved| {
                    ((value, state), Deciding::Whether.urgency(solved, &states.scenario(state.scenario)))
                },
            )?);
        }
        for (value, state) in most_urgent(urgencies) {
            verifier.verify(&near.vary(states.network(&parameter.set(network, value)?, state)), Scope::Verdicts)?;
        }
    }
    let results = map_indices(values.len(), |index| {
        let (value, changed) = (values[index], parameter.set(network, values[index])?);
        let points = states.map((&changed, near), &periods, &progress.silent(), loads_only, |state, (), solved| {
            let solved = &verifier.recall(solved, Scope::Verdicts);
            let (classes, period) = (by_class(solved), states.period_name(state.period));
            (SweepPoint { value, period, summary: solved.summary(), classes }, solved.warnings())
        })?;
        progress.report(done.fetch_add(1, Ordering::Relaxed) as f64 / values.len() as f64);
        Ok(points.into_iter().min_by_key(|(point, _)| std::cmp::Reverse(harm(&point.summary))))
    })?;
    let results: Vec<_> = results.into_iter().flatten().collect();
    let mut warned = results.iter().filter(|(_, warnings)| !warnings.is_empty());
    let first = warned.next().into_iter().flat_map(|(point, warnings)| {
        warnings.iter().map(|warning| format!("at {}: {warning}", significant(point.value, 6)))
    });
    let mut warnings: Vec<String> = first.collect();
    let others = crate::text::list_some(warned.map(|(point, _)| significant(point.value, 6)), 12);
    warnings.extend((!others.is_empty()).then(|| format!("there are such warnings at {others} too")));
    Ok(Sweep { parameter: parameter.clone(), points: results.into_iter().map(|(point, _)| point).collect(), warnings })
}

fn by_class(solved: &Solved) -> Vec<ClassSummary> {
    let network = solved.network();
    let mut tallies = IdVec::<ClassId, Tally>::filled(Tally::default(), network.classes.len());
    for (flow, figures) in network.flows.iter().zip(solved.flows().iter()) {
        tallies[flow.class].add_flow(network, flow, figures);
    }
    let summaries = network
        .classes
        .iter()
        .zip(tallies.iter().map(|tally| tally.summary(std::iter::empty())))
        .filter(|(_, summary)| summary.flows > 0);
    summaries
        .map(|(class, Summary { mean_delay, loss, sla_violations, .. })| ClassSummary {
            class: class.name.clone(),
            mean_delay,
            loss,
            sla_violations,
        })
        .collect()
}
