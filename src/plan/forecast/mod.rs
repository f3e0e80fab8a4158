//! When each link and each SLA falls due, as traffic grows.

mod flows;
mod links;
mod month;

use serde::Serialize;

pub(crate) use self::links::links_due;
pub use self::month::Month;
use super::Failures;
use super::states::{States, starting_point};
use crate::result::json;
use crate::text::{count, list_some};
use crate::{Model, Network, Progress, Rate, Result, SlaBound, VerifyOptions};

/// Settings for [`forecast`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ForecastOptions {
    /// How far to look ahead; 5 years by default.
    pub years: f64,
    /// The failures under which the ceiling and the SLAs must hold too.
    pub survive: Vec<Failures>,
    /// The utilization at which a link falls due; 0.8 by default.
    pub max_utilization: f64,
    /// The same while anything is down; `max_utilization` by default.
    pub max_failed_utilization: Option<f64>,
    /// The month of the file's traffic. With it, what falls due gets a month too.
    pub start: Option<Month>,
    /// The model that solves each link.
    pub model: Model,
    /// If given, the first SLAs to fall due are dated by simulation, where they are in doubt.
    pub verify: Option<VerifyOptions>,
    /// Told how far the forecast is.
    pub progress: Progress,
}

impl Default for ForecastOptions {
    fn default() -> Self {
        Self {
            years: 5.0,
            survive: Vec::new(),
            max_utilization: 0.8,
            max_failed_utilization: None,
            start: None,
            model: Model::Auto,
            verify: None,
            progress: Progress::default(),
        }
    }
}

/// The result of [`forecast`]. It serializes as the JSON of `linkwise forecast`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Forecast {
    /// How far it looks ahead.
    pub years: f64,
    /// The utilization at which a link falls due.
    pub max_utilization: f64,
    /// The same while anything is down.
    pub max_failed_utilization: f64,
    /// The month from which the years count, if one was given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub start: Option<Month>,
    /// Each direction of each link, in file order.
    pub links: Vec<LinkDue>,
    /// The flows, in file order.
    pub flows: Vec<FlowDue>,
    /// What could not be done, and what the models had to say.
    pub warnings: Vec<String>,
}

/// When one direction of a link passes the ceiling.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct LinkDue {
    /// The link's name.
    pub name: String,
    /// The router that sends.
    pub from: String,
    /// The router that receives.
    pub to: String,
    /// The years until then: 0 if it is past it now, and none if it stays below it throughout.
    pub due_years: Option<f64>,
    /// The same as a month, if the forecast has a start.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub due_month: Option<Month>,
    /// The failure under which it does so first, or "base".
    pub scenario: Option<String>,
    /// The period in which it does, if the network has periods.
    pub period: Option<String>,
    /// Its capacity, with all its members.
    #[serde(rename = "capacity_bps", with = "json::bps")]
    pub capacity: Rate,
    /// Its highest utilization in any state now.
    pub utilization: f64,
    /// The same at the end.
    pub final_utilization: f64,
    /// The same from now to the end, at equal intervals.
    #[serde(skip)]
    pub(crate) course: Vec<f32>,
}

/// When one flow first misses its SLA.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct FlowDue {
    /// The flow's name.
    pub name: String,
    /// The router where it enters.
    pub from: String,
    /// The router where it leaves.
    pub to: String,
    /// The years until then, to within two days: 0 if it does now, and none if it never does or has no SLA.
    pub due_years: Option<f64>,
    /// The same as a month, if the forecast has a start.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub due_month: Option<Month>,
    /// The failure under which it does so first, or "base".
    pub scenario: Option<String>,
    /// The period in which it does, if the network has periods.
    pub period: Option<String>,
    /// The bound that it misses; none if that is for want of a route.
    pub bound: Option<SlaBound>,
    /// Whether simulations have had a say in its date, which is then good to about two weeks.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub verified: bool,
}

/// Finds when each link passes a ceiling and each SLA is first missed, under the network's `growth`.
///
/// ```
/// use linkwise::Network;
/// use linkwise::plan::{ForecastOptions, forecast};
///
/// let network = Network::from_toml(r#"
///     growth = "100%"
///     links = [{ from = "a", to = "b", capacity = "1 Gbps" }]
///     flows = [{ from = "a", to = "b", rate = "200 Mbps" }]
/// "#)?;
/// let due = forecast(&network, &ForecastOptions::default())?.links[0].due_years;
/// assert!((due.unwrap() - 2.0).abs() < 1e-9); // at 800 Mbps
/// # Ok::<(), linkwise::Error>(())
/// ```
pub fn forecast(network: &Network, options: &ForecastOptions) -> Result<Forecast> {
    let (states, near) =
        (States::new(network, options.survive.iter().copied()), starting_point(network, options.model));
    let links = links_due(network, &near, &states, options)?;
    let (flows, mut warnings) = flows::flows_due(network, &near, &states, options)?;
    let cut_off: Vec<&str> = flows
        .iter()
        .filter(|flow| flow.due_years.is_some() && flow.bound.is_none())
        .map(|flow| flow.name.as_str())
        .collect();
    warnings.extend((!cut_off.is_empty()).then(|| {
        format!(
            "no upgrade helps {} that can lose their route: {}",
            count(cut_off.len(), "flow"),
            list_some(&cut_off, 3)
        )
    }));
    warnings.extend(
        (!network.grows())
            .then(|| r#"no traffic grows; add growth = "25%" or the like at the top of the file"#.to_owned()),
    );
    let scenarios = (0..states.scenario_count()).map(|index| states.scenario(index));
    let adding = scenarios.filter(|scenario| !scenario.added_links.is_empty() || !scenario.added_flows.is_empty());
    let adding = list_some(adding.map(|scenario| scenario.name.clone()), 3);
    warnings.extend((!adding.is_empty()).then(|| {
        format!("the links and flows that scenarios add get no date here ({adding}); forecast each with --scenario")
    }));
    warnings.extend(states.warnings);
    let ForecastOptions { years, max_utilization, .. } = *options;
    let max_failed_utilization = options.max_failed_utilization.unwrap_or(max_utilization);
    Ok(Forecast { years, max_utilization, max_failed_utilization, start: options.start, links, flows, warnings })
}
