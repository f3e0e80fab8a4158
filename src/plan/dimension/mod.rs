//! The cheapest capacities that meet every SLA.
//!
//! Routes do not depend on capacities, so the utilization ceiling gives each link its lowest step at once. From there
//! links go up where they buy the most delay for their cost, then down wherever they can, and then pairs of moves are
//! tried that together save money. Last, the answer is simulated where it is in doubt, and mended.

mod answer;
mod check;
mod choices;
mod modules;
mod problem;
mod search;
mod survey;
mod watch;

use serde::Serialize;

use self::answer::{Answer, Ladders, Sizing};
use self::choices::{ladder, largest};
pub use self::modules::Module;
use self::problem::Problem;
use self::survey::Survey;
use super::Failures;
use super::states::{States, starting_point};
use crate::error::{Result, ensure};
use crate::network::{GroupId, Network};
use crate::result::{Status, UNCHECKED_TCP, is_unchecked, json};
use crate::text::{count, list_some};
use crate::verify::{Scope, Verifier};
use crate::{Model, Progress, Rate, SlaBound, Summary, Verification, VerifyOptions};

/// Settings for [`dimension`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DimensionOptions {
    /// The capacities on offer. By default common rates from 1 Mbps to 1.6 Tbps, where 1 Gbps costs 1 and ten times
    /// the rate costs four times as much.
    pub modules: Vec<Module>,
    /// The most equal modules that one link may bundle as its `members`; 1 by default, or as many as it has.
    pub bundle: usize,
    /// The utilization that no link may pass; 0.8 by default.
    pub max_utilization: f64,
    /// The same while anything is down; `max_utilization` by default.
    pub max_failed_utilization: Option<f64>,
    /// Whether every link keeps at least the capacity that it has.
    pub upgrade_only: bool,
    /// The single failures under which SLAs and the ceiling must hold too.
    pub survive: Option<Failures>,
    /// Further kinds.
    pub also_survive: Vec<Failures>,
    /// The evaluations to spend on looking for savings that take more than one move; 5000 by default.
    pub iterations: usize,
    /// The model that solves each link.
    pub model: Model,
    /// If given, the answer is simulated where it is in doubt, and mended if it fails. It is given by default.
    pub verify: Option<VerifyOptions>,
    /// Told how far the search is.
    pub progress: Progress,
}

impl Default for DimensionOptions {
    fn default() -> Self {
        Self {
            modules: Module::standard(),
            bundle: 1,
            max_utilization: 0.8,
            max_failed_utilization: None,
            upgrade_only: false,
            survive: None,
            also_survive: Vec::new(),
            iterations: 5000,
            model: Model::Auto,
            verify: Some(VerifyOptions::default()),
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
    /// In an upgrade: what the links that change cost beyond what they did.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub added_cost: Option<f64>,
    /// Whether every SLA is met and no link passes the ceiling, in every state that had to be survived.
    pub holds: bool,
    /// The network as it was, without failures and in its busiest period.
    pub before: Summary,
    /// The network with its new capacities.
    pub after: Summary,
    /// Each link in file order, or each of its directions if their capacities differed.
    pub links: Vec<LinkCapacity>,
    /// The bounds that even the largest module on every link does not meet. The search leaves them out.
    pub unmeetable: Vec<UnmeetableSla>,
    /// What was simulated of the answer, and what is still in doubt.
    pub verification: Verification,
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
    /// The lines that it had.
    pub old_members: u32,
    /// The lines that share its new capacity.
    pub members: u32,
    /// The cost of that.
    pub cost: f64,
    /// In an upgrade: the part of that which is new.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub added_cost: Option<f64>,
    /// Its highest utilization, in either direction and in any state that it must survive.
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
    /// The period in which it cannot, if the network has periods.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub period: Option<String>,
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
    let (problem, before) = (Problem::new(network, options)?, starting_point(network, options.model));
    for (id, flow) in
        network.flows.entries().filter(|&(id, flow)| flow.is_bulk() && before.flows()[id].status == Status::Overloaded)
    {
        ensure!(!is_unchecked(network, flow, &before.hops(id)), "no capacity bounds the delay of `{}`", flow.name; "{UNCHECKED_TCP}");
    }
    let (links, choices_of) = (&problem.links, |link| problem.choices(link, options));
    let verifier = &Verifier::new(options.verify.as_ref(), &[], &options.progress)?;
    let survey =
        Survey::new(&problem, &before, &problem.with_choices(|link| largest(&choices_of(link))), &options.progress)?;
    let mut ladders: Ladders = links
        .ids()
        .map(|link| ladder(choices_of(link).into_iter().filter(|choice| survey.allows(&problem, link, choice))))
        .collect();
    let too_full: Vec<GroupId> = links.ids().filter(|&link| ladders[link].is_empty()).collect();
    too_full.iter().for_each(|&link| ladders[link].push(largest(&choices_of(link))));
    let sizing = Sizing { problem: &problem, options, survey: &survey, before: &before, verifier };
    let Answer { choices, network: planned, check } = sizing.best(&ladders)?;
    let chosen = |link: GroupId| choices[link];
    let after = verifier.verify(&before.vary(planned.in_busiest_period()), Scope::Verdicts)?;

    let mut unmeetable = survey.unmeetable.clone();
    unmeetable.retain(|sla| check.missed.contains(&(sla.flow.as_str().into(), sla.bound)));
    let mut warnings = Vec::from_iter((!unmeetable.is_empty()).then(|| {
        let names = unmeetable.iter().map(|sla| format!("{} ({})", sla.flow, sla.bound));
        format!("no capacity on offer meets {}: {}", count(unmeetable.len(), "SLA bound"), list_some(names, 3))
    }));
    warnings.extend(survey.warnings.iter().chain(&problem.states.warnings).cloned());
    warnings.extend(problem.warnings_of_traffic(&survey, &after, options));
    warnings.extend(problem.listed(too_full).map(|links| {
        format!("even the largest module, or the line under a shaper, passes the ceiling on {links}; offer larger ones, or --bundle")
    }));
    if options.kinds().all(|kind| kind != Failures::Scenarios) && !planned.scenarios.is_empty() {
        let breaches =
            problem.check((&planned, &after), &States::new(&planned, [Failures::Scenarios]), verifier)?.breaches;
        let broken: Vec<String> =
            breaches.into_iter().filter(|breach| breach.scenario > 0).map(|breach| breach.how).collect();
        warnings.extend((!broken.is_empty()).then(|| {
            format!(
                "this answer breaks {} of the file: {}; size for them with --survive scenarios",
                count(broken.len(), "scenario"),
                list_some(&broken, 3)
            )
        }));
    }
    warnings.extend(problem.warnings_of_links(&planned, options));
    warnings.extend(check.breaches.first().map(|breach| format!("the answer does not hold in {}", breach.how)));
    warnings.extend(after.warnings_and_doubts());
    let link = |id: GroupId| {
        let ([name, from, to], old, new) =
            (network.port_names(links.first(id)), network.interface(links.first(id)), chosen(id));
        LinkCapacity {
            name,
            from,
            to,
            old_capacity: Rate::from_bps(old.capacity()),
            capacity: Rate::from_bps(new.capacity()),
            old_members: old.members,
            members: new.members,
            cost: new.cost,
            added_cost: options.upgrade_only.then_some(new.outlay),
            utilization: links.ports(id).map(|port| check.utilizations[port]).fold(0.0, f64::max),
        }
    };
    Ok(Dimensioning {
        cost: links.ids().map(|link| chosen(link).cost).sum(),
        added_cost: options.upgrade_only.then(|| links.ids().fold(0.0, |sum, link| sum + chosen(link).outlay)),
        holds: check.breaches.is_empty(),
        before: verifier.verify(&before, Scope::Verdicts)?.summary(),
        after: after.summary(),
        links: links.ids().map(link).collect(),
        unmeetable,
        verification: check.verification,
        warnings,
        network: planned,
    })
}

impl DimensionOptions {
    fn kinds(&self) -> impl Iterator<Item = Failures> {
        self.survive.into_iter().chain(self.also_survive.iter().copied())
    }
}
