//! The one-page report. Figures go into the page as JSON, and its script puts them on the screen as text only.

mod data;
mod layout;

use crate::network::{LinkId, Scenario};
use crate::plan::{self, Failures, Parameter, WhatIfOptions};
use crate::{EvalOptions, Model, Network, Plot, Progress, Result, evaluate};

/// Flows times failures that are tried by default: some seconds' work.
const FAILURE_WORK: usize = 20_000_000;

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
    /// Told how far the failures are.
    pub progress: Progress,
}

impl Default for ReportOptions {
    fn default() -> Self {
        Self { model: Model::Auto, flows: 2000, failures: None, progress: Progress::default() }
    }
}

/// One HTML page that needs nothing else: the verdict, a map, tables, delay against load, scenarios and failures.
pub fn report(network: &Network, options: &ReportOptions) -> Result<String> {
    let (model, quiet) = (options.model, Progress::default());
    let result = evaluate(network, &EvalOptions { model, percentiles: vec![99.0] })?;
    let headroom = plan::headroom(network, model, &quiet)?;
    let top = headroom.capacity_factor.map_or(2.0, |full| (1.1 * full).clamp(1.1, 1e6));
    let loads: Vec<f64> = (1..=40).map(|step| top * f64::from(step) / 40.0).collect();
    let chart = plan::sweep(network, &Parameter::Load, &loads, model, &quiet)?.to_svg();
    let scenarios =
        plan::run_scenarios(network, &network.scenarios, &WhatIfOptions { model, ..WhatIfOptions::default() })?;

    let demand = |link: LinkId| network.links[link].ports().map(|port| result.ports[port].demand).sum::<f64>();
    let mut links: Vec<LinkId> = network.links.ids().filter(|&link| !network.down[link]).collect();
    links.sort_by(|&a, &b| demand(b).total_cmp(&demand(a)));
    let up = links.len();
    links.truncate(options.failures.unwrap_or((FAILURE_WORK / network.evaluation_work().max(1)).max(10)));
    let failing: Vec<Scenario> =
        links.into_iter().map(|link| Scenario::failing(network.link_name(link).to_owned(), vec![link])).collect();
    let sweep = WhatIfOptions {
        failures: Some(Failures::Links),
        model,
        progress: options.progress.clone(),
        ..WhatIfOptions::default()
    };
    let failures = plan::run_scenarios(network, &failing, &sweep)?;

    let findings = data::Findings {
        result: &result,
        headroom: &headroom,
        scenarios: &scenarios,
        failures: &failures,
        links_up: up,
        chart,
    };
    // With `<` escaped, no name can end the script element or open a comment in it.
    let json = findings.to_json(options).to_string().replace('<', "\\u003c");
    let page = include_str!("page.html").replace("/*STYLE*/", include_str!("page.css"));
    Ok(page
        .replace("/*SCRIPT*/", concat!(include_str!("tables.js"), include_str!("map.js"), include_str!("page.js")))
        .replacen("/*DATA*/", &json, 1))
}
