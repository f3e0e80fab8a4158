//! The result of a what-if, and the merging of its shards.

use std::cmp::Reverse;
use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::worst::Severity;
use crate::error::{Error, Result, ensure};
use crate::plan::Shard;
use crate::result::json;
use crate::text::{count, list_some};
use crate::{Status, Summary, Time};

/// The result of [`what_if`](crate::plan::what_if()). It serializes as the JSON of `linkwise whatif`, and reads back from it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct WhatIf {
    /// The unchanged network, named "base"; then the file's scenarios in order, or the failures from the worst down.
    pub scenarios: Vec<ScenarioResult>,
    /// For each direction of each link, its highest utilization.
    pub worst_links: Vec<WorstLink>,
    /// For each flow, the worst that happens to it.
    pub worst_flows: Vec<WorstFlow>,
    /// What the models had to say.
    pub warnings: Vec<String>,
    /// Whether the scenarios are ranked failures.
    pub ranked: bool,
    /// Which part of the sweep this is; none for the whole.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shard: Option<Shard>,
    /// Tells the parts of one sweep from those of another.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) fingerprint: Option<String>,
}

/// One scenario in its worst period, as its difference from the base in that period.
///
/// In a sweep of failures each list holds at most 20 names; the counts are always whole.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ScenarioResult {
    /// The scenario's name, or that of what failed.
    pub name: String,
    /// Its place in the file or the sweep; the base has 0.
    pub index: usize,
    /// The period in which it does most harm, if the network has periods.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub period: Option<String>,
    /// Whether, in every period, every SLA is met and no link passes the ceiling. A failed router's own flows do not count.
    #[serde(default)]
    pub holds: bool,
    /// The network in this scenario.
    pub summary: Summary,
    /// The number of flows that start or end at a failed router. They count in `summary`, and in nothing below.
    #[serde(default)]
    pub own_flows: usize,
    /// Where a router has failed: the summary without its own flows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub others: Option<Summary>,
    /// The routers that still work, and are cut off from the larger part of the network.
    #[serde(default)]
    pub cut_off_routers: Vec<String>,
    /// The number of flows that miss their SLA here and not in the base.
    pub newly_missed: usize,
    /// Their names.
    pub newly_missed_flows: Vec<String>,
    /// The number of flows that have a route in the base and none here.
    pub newly_unrouted: usize,
    /// Their names.
    pub newly_unrouted_flows: Vec<String>,
    /// The number of flows that miss their SLA in the base and meet it here.
    pub newly_met: usize,
    /// The number of link directions that become hot, or that pass their capacity only here.
    pub newly_hot: usize,
    /// Those links, the hottest first.
    pub newly_hot_links: Vec<HotLink>,
    /// The number of flows that have left a failed pinned path for the shortest paths.
    pub fell_back: usize,
    /// The number of those that have left one for their backup.
    #[serde(default)]
    pub on_backup: usize,
    /// What the models had to say here and not of the base.
    pub warnings: Vec<String>,
}

/// One direction of a link that a scenario makes hot.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HotLink {
    /// The link's name.
    pub name: String,
    /// The router that sends.
    pub from: String,
    /// The router that receives.
    pub to: String,
    /// Its utilization in the base.
    pub base_utilization: f64,
    /// Its utilization in the scenario.
    pub utilization: f64,
}

/// One direction of a link at its busiest.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct WorstLink {
    /// The link's name.
    pub name: String,
    /// The router that sends.
    pub from: String,
    /// The router that receives.
    pub to: String,
    /// Its utilization in the base, in its busiest period.
    pub base_utilization: f64,
    /// Its highest utilization.
    pub utilization: f64,
    /// The first scenario in which it has that.
    pub scenario: String,
    /// That scenario's [`ScenarioResult::index`].
    pub scenario_index: usize,
    /// The period in which that is, if the network has periods.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub period: Option<String>,
    /// Whether only scenarios have this link. Its utilization in the base is then 0.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub added: bool,
}

/// One flow at its worst.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct WorstFlow {
    /// The flow's name.
    pub name: String,
    /// Its mean delay in the base, in its worst period.
    #[serde(rename = "base_delay_s", with = "json::optional_seconds")]
    pub base_delay: Option<Time>,
    /// Its worst status: unrouted is worse than overloaded.
    pub status: Status,
    /// Its highest mean delay; none if `status` says that it has none.
    #[serde(rename = "delay_s", with = "json::optional_seconds")]
    pub delay: Option<Time>,
    /// The first scenario in which it has that status and delay.
    pub scenario: String,
    /// That scenario's [`ScenarioResult::index`].
    pub scenario_index: usize,
    /// The period in which that is, if the network has periods.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub period: Option<String>,
    /// Whether only scenarios have this flow.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub added: bool,
}

/// A link or a flow at its worst.
trait WorstCase {
    /// What it is known by from scenario to scenario.
    fn identity(&self) -> [&str; 3];

    fn is_added(&self) -> bool;

    /// Takes the other's severity if that is worse.
    fn keep_worse(&mut self, other: Self);
}

impl WorstCase for WorstLink {
    fn identity(&self) -> [&str; 3] {
        [&self.name, &self.from, &self.to]
    }

    fn is_added(&self) -> bool {
        self.added
    }

    fn keep_worse(&mut self, other: Self) {
        if (other.utilization, Reverse(other.scenario_index)) > (self.utilization, Reverse(self.scenario_index)) {
            *self = Self { base_utilization: self.base_utilization, added: self.added, ..other };
        }
    }
}

impl WorstCase for WorstFlow {
    fn identity(&self) -> [&str; 3] {
        [&self.name, "", ""]
    }

    fn is_added(&self) -> bool {
        self.added
    }

    fn keep_worse(&mut self, other: Self) {
        let severity = |flow: &Self| {
            (Severity::new(flow.status, flow.delay.map_or(0.0, Time::seconds)), Reverse(flow.scenario_index))
        };
        if severity(&other) > severity(self) {
            *self = Self { base_delay: self.base_delay, added: self.added, ..other };
        }
    }
}

/// The base's cases keep their order, and added ones follow in that of their names.
fn take_in<T: WorstCase>(cases: &mut Vec<T>, others: Vec<T>) {
    let (mut added, of_base): (Vec<T>, Vec<T>) = others.into_iter().partition(T::is_added);
    cases.iter_mut().zip(of_base).for_each(|(ours, theirs)| ours.keep_worse(theirs));
    if added.is_empty() {
        return;
    }
    added.extend(cases.extract_if(.., |case| case.is_added()));
    added.sort_by(|a, b| a.identity().cmp(&b.identity()));
    let places: HashMap<_, usize> = cases.iter().map(T::identity).zip(0..).collect();
    let places: Vec<Option<usize>> = added.iter().map(|case| places.get(&case.identity()).copied()).collect();
    for (case, place) in added.into_iter().zip(places) {
        match place.or(cases.len().checked_sub(1).filter(|&last| cases[last].identity() == case.identity())) {
            Some(place) => cases[place].keep_worse(case),
            None => cases.push(case),
        }
    }
}

/// Flows that are cut off count first, then those that miss an SLA or are overloaded, then utilization.
pub(in crate::plan) fn harm(summary: &Summary) -> impl Ord + use<> {
    let Summary { unrouted, sla_violations, overloaded, max_utilization, mean_delay, .. } = *summary;
    (unrouted, sla_violations, overloaded, max_utilization.to_bits(), mean_delay.map(|delay| delay.seconds().to_bits()))
}

impl ScenarioResult {
    /// The summary by which it is judged.
    pub(crate) fn of_others(&self) -> &Summary {
        self.others.as_ref().unwrap_or(&self.summary)
    }
}

impl WhatIf {
    /// Whether the base and every scenario [hold](ScenarioResult::holds).
    pub fn holds(&self) -> bool {
        self.scenarios.iter().all(|scenario| scenario.holds)
    }

    pub(super) fn take_in(&mut self, links: Vec<WorstLink>, flows: Vec<WorstFlow>) {
        take_in(&mut self.worst_links, links);
        take_in(&mut self.worst_flows, flows);
    }

    /// Puts the scenarios in their order, and gathers their warnings.
    pub(super) fn finished(mut self) -> Self {
        self.scenarios.sort_by_key(|scenario| scenario.index);
        let Some((base, others)) = self.scenarios.split_first_mut() else { return self };
        if self.ranked {
            others.sort_by_key(|scenario| Reverse(harm(scenario.of_others())));
        }
        self.warnings = base.warnings.clone();
        let warned: Vec<&ScenarioResult> = others.iter().filter(|scenario| !scenario.warnings.is_empty()).collect();
        self.warnings.extend(
            warned.iter().take(3).flat_map(|scenario| {
                scenario.warnings.iter().map(|warning| format!("in `{}`: {warning}", scenario.name))
            }),
        );
        if warned.len() > 3 {
            self.warnings
                .push(format!("the JSON holds such warnings for {} more", count(warned.len() - 3, "scenario")));
        }
        self
    }

    /// Joins all the shards of one sweep into the result that it would have given unsharded.
    pub fn merge(parts: impl IntoIterator<Item = WhatIf>) -> Result<WhatIf> {
        let mut parts = parts.into_iter();
        let mut whole = parts.next().ok_or_else(|| Error::new("there are no parts to merge"))?;
        let shard_of = |part: &WhatIf| {
            part.shard.ok_or_else(|| Error::new("this result is whole already").cure("merge the results of --shard"))
        };
        let (total, mut seen) =
            (shard_of(&whole)?.count(), std::collections::BTreeSet::from([shard_of(&whole)?.index()]));
        for part in parts {
            let shard = shard_of(&part)?;
            ensure!(shard.count() == total && part.fingerprint == whole.fingerprint && part.fingerprint.is_some(),
                "these parts come from different sweeps"; "run every part with the same release, files and options");
            ensure!(seen.insert(shard.index()), "part {} of {total} is given twice", shard.index(); "give each part once");
            whole.scenarios.extend(part.scenarios.into_iter().skip(1));
            whole.take_in(part.worst_links, part.worst_flows);
        }
        let missing = (1..=total).filter(|index| !seen.contains(index)).take(1000);
        ensure!(seen.len() == total, "of {total} parts these are missing: {}", list_some(missing, 10); "run them, and merge again");
        Ok(WhatIf { shard: None, fingerprint: None, ..whole }.finished())
    }
}
