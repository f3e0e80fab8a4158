//! The one-page report. Figures go into the page as JSON, and its script puts them on the screen as text only.

mod data;
mod layout;
mod verdict;

use crate::network::LinkId;
use crate::plan::states::{States, starting_point};
use crate::plan::{self, Failures, ForecastOptions, HeadroomOptions, Parameter, SweepOptions, WhatIfOptions};
use crate::solve::Solved;
use crate::verify::{Scope, Verifier};
use crate::{Model, Network, Plot, Progress, Result, VerifyOptions};

/// Flows times failures that are tried by default: some seconds' work.
const FAILURE_WORK: usize = 20_000_000;
/// The loads at which delay is plotted.
const LOADS: u32 = 40;

/// Settings for [`report`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ReportOptions {
    /// The model that solves each link.
    pub model: Model,
    /// The most flows to list; 2000 by default. Those that miss an SLA come first, then the worst and the largest.
    pub flows: usize,
    /// The most link failures to try, the busiest links first. By default all, or as many as take some seconds.
    pub failures: Option<usize>,
    /// The years within which upgrades are listed; 5 by default.
    pub horizon: f64,
    /// The utilization at which an upgrade falls due; 0.8 by default.
    pub max_utilization: f64,
    /// The same while a link is down; `max_utilization` by default.
    pub max_failed_utilization: Option<f64>,
    /// If given, flows in doubt are simulated, as are the states that decide the headroom and the failures.
    pub verify: Option<VerifyOptions>,
    /// Told how far the failures are.
    pub progress: Progress,
}

impl Default for ReportOptions {
    fn default() -> Self {
        let ForecastOptions { years: horizon, max_utilization, max_failed_utilization, .. } =
            ForecastOptions::default();
        Self {
            model: Model::Auto,
            flows: 2000,
            failures: None,
            horizon,
            max_utilization,
            max_failed_utilization,
            verify: None,
            progress: Progress::default(),
        }
    }
}

/// The failures of the links that carry most, each with that of one member if it is a bundle; and how many links those are.
fn failures_to_try(network: &Network, base: &Solved, options: &ReportOptions) -> (States, usize) {
    let demand = |link: LinkId| network.links[link].ports().map(|port| base.demand(port)).sum::<f64>();
    let mut links: Vec<LinkId> = network.links.ids().filter(|&link| !network.down[link]).collect();
    links.sort_by(|&a, &b| demand(b).total_cmp(&demand(a)));
    let work = network.evaluation_work() * network.periods.len().max(1);
    links.truncate(options.failures.unwrap_or((FAILURE_WORK / work.max(1)).max(10)));
    let bundles = links.iter().filter(|&&link| network.interface(network.links[link].forward).members > 1);
    let failures =
        links.iter().map(|&link| network.link_failure(link)).chain(bundles.map(|&link| network.member_failure(link)));
    (States::of(network, failures), links.len())
}

/// One HTML page that needs nothing else: the verdicts with and without failures, the upgrades that fall due, a map,
/// tables, delay against load, scenarios and failures.
pub fn report(network: &Network, options: &ReportOptions) -> Result<String> {
    let (base, quiet) = (starting_point(network, options.model), options.progress.silent());
    let (failures, links_tried) = failures_to_try(network, &base, options);
    let ReportOptions { horizon: years, max_utilization, max_failed_utilization, .. } = *options;
    let forecast = ForecastOptions {
        years,
        max_utilization,
        max_failed_utilization,
        progress: quiet.clone(),
        ..ForecastOptions::default()
    };
    let upgrades = plan::links_due(network, &base, &failures, &forecast)?;
    let verifier = &Verifier::new(options.verify.as_ref(), &[99.0], &options.progress)?;
    let result = verifier
        .verify(&base, Scope::AllFlows)?
        .evaluation_of(vec![99.0], |result| data::chosen_flows(result, options.flows).into_iter().collect());
    let growth = HeadroomOptions { progress: quiet.clone(), ..HeadroomOptions::default() };
    let headroom = plan::headroom_in(network, &base, &States::new(network, []), &growth, verifier)?;
    let top = headroom.capacity_factor.map_or(2.0, |full| (1.1 * full).clamp(1.1, 1e6));
    let loads: Vec<f64> = (1..=LOADS).map(|step| top * f64::from(step) / f64::from(LOADS)).collect();
    let sweep = WhatIfOptions {
        failures: Some(Failures::Links),
        progress: options.progress.clone(),
        ..WhatIfOptions::default()
    };
    let scenarios = WhatIfOptions { progress: quiet.clone(), ..WhatIfOptions::default() };
    let findings = data::Findings {
        chart: plan::sweep_from(
            base.network(),
            &base,
            &Parameter::Load,
            &loads,
            &SweepOptions { progress: quiet, ..SweepOptions::default() },
        )?
        .to_svg(),
        scenarios: plan::what_if_in(
            network,
            &base,
            &States::of(network, network.scenarios.to_vec()),
            &scenarios,
            verifier,
        )?,
        failures: plan::what_if_in(network, &base, &failures, &sweep, verifier)?,
        headroom_under_failures: plan::headroom_in(network, &base, &failures, &growth, verifier)?,
        result,
        headroom,
        upgrades,
        links_tried,
        options,
    };
    // With `<` escaped, no name can end the script element or open a comment in it.
    let json = findings.to_json().to_string().replace('<', "\\u003c");
    let page = include_str!("page.html").replace("/*STYLE*/", include_str!("page.css"));
    Ok(page
        .replace("/*SCRIPT*/", concat!(include_str!("tables.js"), include_str!("map.js"), include_str!("page.js")))
        .replacen("/*DATA*/", &json, 1))
}
