//! The cheapest capacities that meet every SLA.
//!
//! Routes do not depend on capacities, so the utilization ceiling gives each link its lowest step at once. From there
//! links go up where they buy the most delay for their cost, then down wherever they can, and then pairs of moves are
//! tried that together save money.

mod modules;
mod search;

use serde::Serialize;

pub use self::modules::Module;
use self::modules::ladder;
use self::search::Search;
use super::Failures;
use super::what_if::port_names;
use crate::error::{Result, ensure};

use crate::evaluate::Solved;
use crate::network::{GroupId, Network, PortId, check_utilization};
use crate::queue::FULL;

use crate::result::{Status, UNCHECKED_TCP, is_unchecked, json};
use crate::text::{count, list_some, percent};
use crate::{Model, Progress, Rate, SlaBound, Summary};

/// The part of a class that a policer must drop for a warning.
const NOTABLY_POLICED: f64 = 0.05;

/// Settings for [`dimension`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DimensionOptions {
    /// The capacities on offer. By default common rates from 1 Mbps to 1.6 Tbps, where 1 Gbps costs 1 and ten times
    /// the rate costs four times as much.
    pub modules: Vec<Module>,
    /// The most equal modules that one link may bundle; 1 by default.
    pub bundle: usize,
    /// The utilization that no link may pass; 0.8 by default.
    pub max_utilization: f64,
    /// The single failures under which SLAs and the ceiling must hold too.
    pub survive: Option<Failures>,
    /// The evaluations to spend on looking for savings that take more than one move; 5000 by default.
    pub iterations: usize,
    /// The model that solves each link.
    pub model: Model,
    /// Told how far the search is.
    pub progress: Progress,
}

impl Default for DimensionOptions {
    fn default() -> Self {
        Self {
            modules: Module::standard(),
            bundle: 1,
            max_utilization: 0.8,
            survive: None,
            iterations: 5000,
            model: Model::Auto,
            progress: Progress::default(),
        }
    }
}

/// The result of [`dimension`]. It serializes as the JSON of `linkwise dimension`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Dimensioning {
    /// The network with its new capacities.
    #[serde(skip)]
    pub network: Network,
    /// The cost of all links.
    pub cost: f64,
    /// The network as it was.
    pub before: Summary,
    /// The network with its new capacities.
    pub after: Summary,
    /// Each link in file order, or each of its directions if their capacities differed.
    pub links: Vec<LinkCapacity>,
    /// The bounds that even the largest module on every link does not meet. The search leaves them out.
    pub unmeetable: Vec<UnmeetableSla>,
    /// What could not be done, and what the models had to say.
    pub warnings: Vec<String>,
}

/// The capacity chosen for one link.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct LinkCapacity {
    /// The link's name.
    pub name: String,
    /// The router at one end.
    pub from: String,
    /// The router at the other.
    pub to: String,
    /// The capacity that it had.
    #[serde(rename = "old_capacity_bps", with = "json::bps")]
    pub old_capacity: Rate,
    /// The capacity that it gets; on a shaped link, the shaped rate.
    #[serde(rename = "capacity_bps", with = "json::bps")]
    pub capacity: Rate,
    /// The cost of that.
    pub cost: f64,
    /// Its highest utilization, in either direction and under any failure that it must survive.
    pub utilization: f64,
}

/// A bound that no capacity on offer can meet.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct UnmeetableSla {
    /// The flow's name.
    pub flow: String,
    /// The bound.
    pub bound: SlaBound,
    /// The first failure under which it cannot be met, or "base".
    pub scenario: String,
    /// Why not, in words.
    pub reason: String,
}

/// Finds cheap capacities that meet every SLA and a ceiling on utilization. No link in the answer can go down a step.
///
/// The search is deterministic. It finds a local optimum; where only the ceiling binds, that is the global one.
///
/// ```
/// use linkwise::Network;
/// use linkwise::plan::{DimensionOptions, dimension};
///
/// let network = Network::from_toml(r#"
///     links = [{ from = "a", to = "b", capacity = "1 Gbps" }]
///     flows = [{ from = "a", to = "b", rate = "3 Gbps", sla = { delay = "1 ms" } }]
/// "#)?;
/// let mut options = DimensionOptions::default();
/// options.modules = vec!["1Gbps=1".parse()?, "10Gbps=4".parse()?, "100Gbps=16".parse()?];
/// assert_eq!(dimension(&network, &options)?.cost, 4.0);
/// # Ok::<(), linkwise::Error>(())
/// ```
pub fn dimension(network: &Network, options: &DimensionOptions) -> Result<Dimensioning> {
    let ceiling = options.max_utilization;
    check_utilization(ceiling, 1.0)?;
    let ladder = ladder(&options.modules, options.bundle)?;
    let before = Solved::new(network, options.model);
    for (id, flow) in
        network.flows.entries().filter(|&(id, flow)| flow.is_bulk() && before.flows[id].status == Status::Overloaded)
    {
        ensure!(!is_unchecked(network, flow, &before.hops(id)), "no capacity bounds the delay of `{}`", flow.name; "{UNCHECKED_TCP}");
    }
    let mut search = Search::new(network, before.clone(), ladder);
    let survey = search.survey(options)?;
    let has_room = |link, step| survey.peaks[link] <= search.capacity(link, step) * (ceiling * (1.0 + 1e-12)).min(FULL);
    let lowest: Vec<Option<usize>> = search
        .links
        .ids()
        .map(|link| {
            (0..=search.highest[link]).find(|&step| has_room(link, step) && search.keeps_policers_open(link, step))
        })
        .collect();
    search.lowest = lowest.iter().zip(search.highest.iter()).map(|(step, &highest)| step.unwrap_or(highest)).collect();

    let mut steps = search.lowest.clone();
    if before.summary().flows_with_sla > 0 {
        search.raise(&mut steps, None);
        options.progress.report(0.4);
        search.lower(&mut steps);
        search.exchange(&mut steps, options);
    }
    let after = search.solve(&steps, 0);
    let link = |id: GroupId| {
        let ([name, from, to], module) = (port_names(network, search.links.first(id)), search.ladder[steps[id]]);
        let (old_capacity, capacity) =
            (Rate::from_bps(network.capacity(search.links.first(id))), search.capacity(id, steps[id]));
        LinkCapacity {
            name,
            from,
            to,
            old_capacity,
            capacity: Rate::from_bps(capacity),
            cost: module.cost,
            utilization: survey.peaks[id] / capacity,
        }
    };
    let mut warnings = survey.warnings;
    let idle: Vec<&str> = search
        .links
        .ids()
        .filter(|&id| survey.peaks[id] == 0.0)
        .map(|id| network.ports[search.links.first(id)].name())
        .collect();
    let bulk = || network.flows.iter().filter(|flow| flow.is_bulk());
    if bulk().next().is_some() {
        let advice =
            "bulk TCP takes what is left, so it raises no link; give it an `sla.throughput` where it needs more";
        warnings.extend(bulk().any(|flow| network.sla(flow).throughput.is_none()).then(|| advice.to_owned()));
    } else if before.summary().max_utilization == 0.0 {
        warnings.push("there is no traffic, so every link gets the smallest module; add flows first".into());
    } else if !idle.is_empty() {
        let links = format!("{}: {}", count(idle.len(), "link"), list_some(idle, 3));
        warnings.push(format!("the smallest module was chosen for want of any traffic on {links}"));
    }
    let too_full: Vec<&str> = search
        .links
        .ids()
        .filter(|id| lowest[id.index()].is_none())
        .map(|id| network.ports[search.links.first(id)].name())
        .collect();
    if !too_full.is_empty() {
        let links = format!("{}: {}", count(too_full.len(), "link"), list_some(too_full, 3));
        warnings.push(format!(
            "even the largest module, or the line under a shaper, passes the ceiling of {} on {links}; offer larger ones, or --bundle",
            percent(ceiling)
        ));
    }
    let polices = |port: &PortId| after.link(*port).1.streams.iter().any(|delay| delay.policed > NOTABLY_POLICED);
    let policed = list_some(network.ports.ids().filter(polices).map(|port| network.ports[port].name()), 3);
    warnings.extend((!policed.is_empty()).then(|| format!("the ceiling also counts the traffic that policers drop, on {policed}; lower that traffic, or raise their rates")));
    warnings.extend(after.warnings());
    Ok(Dimensioning {
        cost: search.cost(&steps),
        before: before.summary(),
        after: after.summary(),
        links: search.links.ids().map(link).collect(),
        unmeetable: survey.unmeetable,
        warnings,
        network: after.network,
    })
}
