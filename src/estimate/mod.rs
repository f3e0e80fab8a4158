//! Flows from link counters.

mod fit;
mod pairs;

use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};

use indexmap::IndexMap;
use serde::Serialize;

use self::fit::{Counter, SMALL_COUNTER};
use self::pairs::{ByPlace, Pairs};
use crate::error::{Result, ensure};
use crate::input::Source;
use crate::input::counters::{self, Place};
use crate::network::{ClassId, PeriodId};
use crate::result::json;
use crate::solve::Solved;
use crate::text::{count, list_some, percent, rounded};
use crate::workers::map_indices;
use crate::{Model, Network, Progress, Rate, limits};

/// A pair whose flow is in the file keeps this part of its prior, for counters that nothing else can explain.
const KNOWN_PAIR: f64 = 1e-3;
/// A pair below this part of the mean is left out.
const NEGLIGIBLE: f64 = 1e-5;
/// An error above this earns a warning.
const NOTABLE_ERROR: f64 = 0.1;
/// A link that carries more of its capacity is full.
const FULL_LINK: f64 = 0.99;
/// Counters are no more accurate than this many digits.
const DIGITS: usize = 7;

/// Settings for [`estimate`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct EstimateOptions {
    /// The classes into which each pair's traffic is split, by their relative shares. By default the last one gets all.
    pub classes: Vec<(String, f64)>,
    /// The unit of the rates that have none, from [`Rate::unit`].
    pub unit: Option<Rate>,
    /// Told how many of the periods are done.
    pub progress: Progress,
}

/// The result of [`estimate`]. It serializes as the JSON of `linkwise estimate`, without the flows.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The traffic that the network's own flows leave unexplained.
    #[serde(skip)]
    pub flows: Vec<EstimatedFlow>,
    /// The counters' absolute errors added up, over their rates added up.
    pub mean_error: f64,
    /// The counters, period by period.
    pub counters: Vec<CounterFit>,
    /// What was assumed or left out in reading them.
    pub notes: Vec<String>,
    /// What the estimate cannot be trusted in.
    pub warnings: Vec<String>,
}

/// The traffic of one class between two routers, in one period.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct EstimatedFlow {
    /// The router where it enters.
    pub from: String,
    /// The router where it leaves.
    pub to: String,
    /// Its class, if the network has several.
    pub class: Option<String>,
    /// The period, if the counters have some.
    pub period: Option<String>,
    /// Its rate.
    #[serde(rename = "rate_bps", with = "json::bps")]
    pub rate: Rate,
}

/// How well one counter is explained.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct CounterFit {
    /// The link's name, or "into ROUTER" for all that enters the network there, or "out of ROUTER".
    pub name: String,
    /// The router that sends, or where the traffic enters.
    pub from: Option<String>,
    /// The router that receives, or where the traffic leaves.
    pub to: Option<String>,
    /// The period, if the counters have some.
    pub period: Option<String>,
    /// What it counted.
    #[serde(rename = "measured_bps", with = "json::bps")]
    pub measured: Rate,
    /// What the estimated flows and the network's own put there.
    #[serde(rename = "explained_bps", with = "json::bps")]
    pub explained: Rate,
    /// Their difference over the measured rate, or over a fiftieth of the mean counter if that is larger.
    pub error: f64,
}

/// Finds flows that explain a sheet of counters under the network's routing, beside the flows that it has.
///
/// Many matrices explain the same counters. This is the one nearest to gravity, which predicts loads far better than it
/// does single flows.
pub fn estimate(network: &Network, counters: impl AsRef<Path>, options: &EstimateOptions) -> Result<Estimate> {
    let (source, routers) = (Source::read(counters.as_ref())?, network.routers.len());
    let (sheet, classes) = (counters::read(&source, network, options.unit)?, class_shares(network, options)?);
    let flows = routers * (routers - 1) * classes.len();
    ensure!(flows <= limits::FLOWS && flows * sheet.periods.len() <= limits::PERIOD_RATES,
        "flows between all {routers} routers in {} would pass the limit", count(sheet.periods.len(), "period"); "merge routers, or keep only the busy periods");
    let packets_per_bit: f64 =
        classes.iter().map(|&(class, share)| share / network.size_laws[network.classes[class].size].mean()).sum();
    let job = Job { network, pairs: Pairs::new(network, packets_per_bit.recip()), classes };
    let done = AtomicUsize::new(1);
    let parts = map_indices(sheet.periods.len(), |index| {
        let (period, counters) = sheet.periods.get_index(index).expect("the index is that of a period");
        let part = job.one_period(period, counters, &options.progress).map_err(|error| source.blame(error));
        options.progress.report(done.fetch_add(1, Ordering::Relaxed) as f64 / sheet.periods.len() as f64);
        part
    })?;
    let notes = source.assumption.iter().cloned().chain(sheet.notes).collect();
    let mut estimate =
        Estimate { flows: Vec::new(), mean_error: 0.0, counters: Vec::new(), notes, warnings: Vec::new() };
    for mut part in parts {
        estimate.flows.append(&mut part.flows);
        estimate.counters.append(&mut part.counters);
        part.warnings.retain(|warning| !estimate.warnings.contains(warning));
        estimate.warnings.append(&mut part.warnings);
    }
    if estimate.flows.is_empty() && !network.flows.is_empty() {
        estimate
            .warnings
            .push("the network's own flows leave nothing to estimate; take out any earlier estimate".into());
    }
    if options.classes.is_empty() && network.classes.len() > 1 {
        let class = &network.classes[job.classes[0].0].name;
        estimate
            .warnings
            .push(format!("counters know no classes, so all of the estimate is in `{class}`; --classes splits it"));
    }
    Ok(estimate.judged())
}

impl Estimate {
    /// The worst first.
    pub(crate) fn by_error(&self) -> Vec<&CounterFit> {
        let mut counters = Vec::from_iter(&self.counters);
        counters.sort_by(|a, b| b.error.abs().total_cmp(&a.error.abs()));
        counters
    }

    fn judged(mut self) -> Self {
        let sum = |of: fn(&CounterFit) -> f64| self.counters.iter().map(of).sum::<f64>();
        self.mean_error = sum(|counter| (counter.explained.bps() - counter.measured.bps()).abs())
            / sum(|counter| counter.measured.bps()).max(1e-9);
        let bad: Vec<_> = self.by_error().into_iter().filter(|counter| counter.error.abs() > NOTABLE_ERROR).collect();
        let warning = (!bad.is_empty()).then(|| {
            let names =
                list_some(bad.iter().map(|counter| format!("{} ({})", counter.name, percent(counter.error))), 3);
            format!(
                "no flows explain {}: {names}; check those, the metrics and the flows in the file",
                count(bad.len(), "counter")
            )
        });
        self.warnings.extend(warning);
        self
    }
}

/// They add up to 1.
fn class_shares(network: &Network, options: &EstimateOptions) -> Result<Vec<(ClassId, f64)>> {
    let (total, mut shares) = (options.classes.iter().map(|(_, share)| share).sum::<f64>(), Vec::new());
    for (name, share) in &options.classes {
        ensure!(share.is_finite() && *share > 0.0, "class `{name}` has a share of {share}"; "give a positive share");
        shares.push((network.find_class(name)?, share / total));
    }
    let last = network.classes.ids().rfind(|&class| network.classes[class].call.is_none()).unwrap_or_default();
    Ok(if shares.is_empty() { vec![(last, 1.0)] } else { shares })
}

struct Job<'a> {
    network: &'a Network,
    pairs: Pairs,
    classes: Vec<(ClassId, f64)>,
}

impl Job<'_> {
    /// The network's own flows at the time of these counters.
    fn known(&self, period: &Option<String>) -> Result<Network> {
        let network = self.network;
        if network.periods.is_empty() {
            return Ok(network.clone());
        }
        let index = period.as_ref().and_then(|name| network.periods.get_index_of(name));
        let cure =
            format!("give the counters a column `period` with its names: {}", list_some(network.period_names(), 4));
        let other = || crate::Error::new("the network's flows have other periods than these counters").cure(cure);
        Ok(network.with_traffic(Some(PeriodId::new(index.ok_or_else(other)?)), 0.0))
    }

    /// What the known flows put at each place, and by pair the part of its traffic that they leave open.
    fn known_loads(&self, known: &Network) -> (ByPlace, Vec<f64>) {
        let (solved, mut loads) = (Solved::new(known, Model::Auto), self.pairs.zeros());
        loads.ports = known.ports.ids().map(|port| solved.demand(port)).collect();
        let mut given = foldhash::HashSet::default();
        for (_, flow) in
            known.flows.entries().filter(|&(id, flow)| flow.base_rate > 0.0 && solved.routing().entry(id).is_some())
        {
            loads.entering[flow.from] += known.rate(flow);
            loads.leaving[flow.to] += known.rate(flow);
            given.insert((flow.from, flow.to, flow.class));
        }
        let open = |&(from, to): &(_, _)| {
            self.classes
                .iter()
                .filter(|&&(class, _)| !given.contains(&(from, to, class)))
                .map(|(_, share)| share)
                .sum::<f64>()
        };
        (loads, self.pairs.ends.iter().map(|ends| open(ends).max(KNOWN_PAIR)).collect())
    }

    fn one_period(
        &self,
        period: &Option<String>,
        measured: &IndexMap<Place, f64>,
        progress: &Progress,
    ) -> Result<Estimate> {
        let (network, (known, affinity)) = (self.network, self.known_loads(&self.known(period)?));
        let counters: Vec<Counter> =
            measured.iter().map(|(place, &measured)| Counter { place, measured, known: known.at(place) }).collect();
        let (mut rates, has_converged) = fit::fit(&self.pairs, &counters, affinity, progress)?;
        let mean = measured.values().sum::<f64>() / measured.len() as f64;
        let least = (NEGLIGIBLE * mean / rates.len().isqrt().max(1) as f64).max(1e-3);
        rates.iter_mut().for_each(|rate| *rate = if *rate < least { 0.0 } else { *rate });
        let (loads, name) = (self.pairs.loads(&rates), |router| network.routers[router].name.clone());
        let counter = |counter: &Counter| {
            let (name, from, to) = match *counter.place {
                Place::Ports(ref ports) => {
                    let port = &network.ports[ports[0]];
                    let ends = format!("{}->{}", name(port.from), name(port.to));
                    (if ports.len() == 1 { port.label() } else { ends }, Some(name(port.from)), Some(name(port.to)))
                }
                Place::Entering(router) => (format!("into {}", name(router)), Some(name(router)), None),
                Place::Leaving(router) => (format!("out of {}", name(router)), None, Some(name(router))),
            };
            let explained = counter.known + loads.at(counter.place);
            let error = (explained - counter.measured) / counter.measured.max(SMALL_COUNTER * mean).max(1e-9);
            let [measured, explained] = [counter.measured, explained].map(Rate::from_bps);
            CounterFit { name, from, to, period: period.clone(), measured, explained, error }
        };
        let mut pairs: Vec<_> = self.pairs.ends.iter().zip(&rates).filter(|&(_, &rate)| rate > 0.0).collect();
        pairs.sort_unstable_by_key(|&(ends, _)| ends);
        let flows = pairs.into_iter().flat_map(|(&(from, to), &rate)| {
            self.classes.iter().map(move |&(class, share)| EstimatedFlow {
                from: name(from),
                to: name(to),
                class: (network.classes.len() > 1).then(|| network.classes[class].name.clone()),
                period: period.clone(),
                rate: Rate::from_bps(rounded(rate * share, DIGITS)),
            })
        });
        let unsettled = (!has_converged)
            .then(|| "the fit did not converge, so it may explain the counters less well than it could".to_owned());
        let fits: Vec<CounterFit> = counters.iter().map(counter).collect();
        let warnings =
            unsettled.into_iter().chain(self.unseen(&counters, &rates)).chain(self.doubts(&counters, &fits)).collect();
        Ok(Estimate { flows: flows.collect(), mean_error: 0.0, counters: fits, notes: Vec::new(), warnings })
    }

    /// Names the counters that are suspect however well they can be explained.
    fn doubts(&self, counters: &[Counter], fits: &[CounterFit]) -> impl Iterator<Item = String> {
        let routed = self.pairs.loads(&vec![1.0; self.pairs.ends.len()]);
        let is_past_capacity = |counter: &Counter| {
            let capacity = |ports: &[_]| ports.iter().map(|&port| self.network.interface(port).capacity()).sum::<f64>();
            matches!(counter.place, Place::Ports(ports) if counter.measured > FULL_LINK * capacity(ports))
        };
        let is_silent = |counter: &Counter| {
            matches!(counter.place, Place::Ports(_)) && counter.measured == 0.0 && routed.at(counter.place) > 0.0
        };
        let doubt = |applies: &dyn Fn(&Counter) -> bool, what: &str, cure: &str| {
            let names = counters.iter().zip(fits).filter(|(counter, _)| applies(counter)).map(|(_, fit)| &fit.name);
            Some(list_some(names, 3))
                .filter(|names| !names.is_empty())
                .map(|names| format!("{what} on {names}; {cure}"))
        };
        let doubts = [
            doubt(
                &is_past_capacity,
                "the counter is at or above capacity",
                "check its unit; a full link hides the traffic that it drops",
            ),
            doubt(&is_silent, "routes lead over a counter of 0", "if the counter has failed, leave its rate empty"),
        ];
        doubts.into_iter().flatten()
    }

    /// Says so if some pairs pass no counter.
    fn unseen(&self, counters: &[Counter], rates: &[f64]) -> Option<String> {
        let mut counted = self.pairs.zeros();
        counters.iter().for_each(|counter| counted.add(counter.place, 1.0));
        let pairs = self.pairs.costs(&counted).into_iter().zip(rates).zip(&self.pairs.ends);
        let name = |router| &self.network.routers[router].name;
        let unseen: Vec<_> = pairs
            .filter(|&((counters, &rate), _)| counters == 0.0 && rate > 0.0)
            .map(|(_, &(from, to))| format!("{}->{}", name(from), name(to)))
            .collect();
        (!unseen.is_empty()).then(|| {
            format!(
                "no counter sees {}, whose traffic is by gravity alone: {}",
                count(unseen.len(), "pair"),
                list_some(&unseen, 3)
            )
        })
    }
}
