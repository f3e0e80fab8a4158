//! Planning over failures, periods and years, against arithmetic and against a fresh evaluation of every state.

use linkwise::plan::{
    Change, DimensionOptions, Failures, ForecastOptions, HeadroomOptions, Module, Objective, OptimizeOptions,
    WhatIfOptions, dimension, forecast, headroom_with, optimize, what_if,
};
use linkwise::spec::{Growth, NetworkSpec};
use linkwise::{Evaluation, Network, Rate};
use rand::RngExt;

use crate::common::*;

/// With bundles, two periods, and flows that grow at different rates.
fn installed(seed: u64, routers: usize, utilization: f64) -> NetworkSpec {
    let (mut spec, mut rng) =
        (random_spec(seed, routers, Mix { buffers: false, bursts: false, utilization }), rng(seed));
    spec.links.iter_mut().step_by(3).for_each(|link| link.members = Some(2));
    for flow in &mut spec.flows {
        flow.periods = Some(["day", "night"].map(|name| (name.into(), rng.random_range(0.2..1.0))).into());
        flow.growth = Some(Growth::from_fraction(rng.random_range(0.0..0.5)));
    }
    spec
}

/// Each period without failures, and then each with every link and every member down in turn.
fn every_state(network: &Network) -> Vec<(String, String, Evaluation)> {
    let mut failures = vec!["base".to_owned()];
    for link in eval(network).links().step_by(2) {
        failures.push(link.name.into());
        failures.extend((link.members > 1).then(|| format!("{} (one member)", link.name)));
    }
    let state = |failure: &String, period: &str| {
        let network = network.period(period).unwrap();
        let failed = if failure == "base" { network } else { network.failing(failure).unwrap() };
        (failure.clone(), period.to_owned(), eval(&failed))
    };
    failures.iter().flat_map(|failure| network.period_names().map(move |period| state(failure, period))).collect()
}

fn worst_utilization(network: &Network) -> f64 {
    every_state(network).iter().map(|(.., result)| result.summary().max_utilization).fold(0.0, f64::max)
}

#[test]
fn a_sweep_finds_each_links_worst_state() {
    for seed in 0..4 {
        let (network, mut options) = (Network::new(&installed(seed, 5, 0.6)).unwrap(), WhatIfOptions::default());
        options.failures = Some(Failures::Links);
        let (sweep, states) = (what_if(&network, &options).unwrap(), every_state(&network));
        for worst in &sweep.worst_links {
            let of = |result: &Evaluation| {
                result.links().find(|link| (link.name, link.from) == (&worst.name, &worst.from)).unwrap().utilization
            };
            let is_named = |(failure, period, _): &&(String, String, Evaluation)| {
                *failure == worst.scenario && Some(period) == worst.period.as_ref()
            };
            let highest = states.iter().map(|(.., result)| of(result)).fold(0.0, f64::max);
            assert_all_near(&[worst.utilization, of(&states.iter().find(is_named).unwrap().2)], &[highest; 2], 1e-9);
        }
        assert_eq!(json(&on_threads(1, || what_if(&network, &options).unwrap())), json(&sweep));
    }
}

const TRIANGLE: &str = "growth = '25%'
    defaults = { capacity = '1 Mbps' }
    links = [{ from = 'a', to = 'b' }, { from = 'a', to = 'c', delay = '5 ms' }, { from = 'c', to = 'b', capacity = '1000 Tbps' }]
    [[flows]]\nfrom = 'a'\nto = 'b'\nrate = '400 kbps'\nperiods = { day = 1, night = 0.5 }
    packet_size = { mean = '1000 bit', scv = 1 }\nsla = { delay = '10 ms' }\n";

#[test]
fn a_forecast_follows_compound_growth_and_mm1() {
    let (mut options, years) = (ForecastOptions::default(), |factor: f64| factor.ln() / 1.25f64.ln());
    options.start = Some("2027-01".parse().unwrap());
    let alone = forecast(&network(TRIANGLE), &options).unwrap();
    assert_near(alone.links[0].due_years.unwrap(), years(2.0), 1e-3);
    assert_eq!(alone.links[0].due_month.unwrap().to_string(), "2030-02");
    assert_eq!((alone.links.len(), alone.links.iter().filter(|link| link.due_years.is_some()).count()), (6, 1));
    // The queue takes 10 ms at a load of 0.9, and the 5 ms that the detour leaves it at 0.8.
    assert_near(alone.flows[0].due_years.unwrap(), years(0.9 / 0.4), 5e-3);
    (options.survive, options.max_failed_utilization) = (vec![Failures::Links], Some(0.6));
    let failing = forecast(&network(TRIANGLE), &options).unwrap();
    let (detour, flow) = (failing.links.iter().find(|link| link.name == "a->c").unwrap(), &failing.flows[0]);
    assert_all_near(&[detour.due_years.unwrap(), flow.due_years.unwrap()], &[years(1.5), years(2.0)], 5e-3);
    assert_eq!([&flow.scenario, &flow.period].map(|name| name.clone().unwrap()), ["a->b", "day"]);
}

#[test]
fn what_falls_due_holds_just_before_and_not_just_after() {
    const MOMENT: f64 = 0.02;
    let (mut options, mut checked) = (ForecastOptions::default(), [0, 0]);
    options.survive = vec![Failures::Links];
    for seed in 0..2 {
        let network = Network::new(&installed(seed, 4, 0.45)).unwrap();
        let result = forecast(&network, &options).unwrap();
        let check = |due: Option<f64>, is_broken: &dyn Fn(&Evaluation) -> bool| {
            let is_due =
                |years| every_state(&network.after_years(years).unwrap()).iter().any(|state| is_broken(&state.2));
            let before = due.unwrap_or(options.years) - MOMENT;
            assert!(
                (before < 0.0 || !is_due(before)) && due.is_none_or(|due| is_due(due + MOMENT)),
                "seed {seed}: {due:?}"
            );
            usize::from(due.is_some_and(|due| due > 0.0))
        };
        for due in &result.links {
            let is_past = |result: &Evaluation| {
                result.links().any(|link| (link.name, link.from) == (&due.name, &due.from) && link.utilization > 0.8)
            };
            checked[0] += check(due.due_years, &is_past);
        }
        for due in result.flows.iter().step_by(2) {
            checked[1] += check(due.due_years, &|result| !result.flow(&due.name).unwrap().sla_missed.is_empty());
        }
    }
    assert!(checked.iter().all(|&count| count >= 5), "{checked:?}");
}

#[test]
fn headroom_counts_failures_and_the_ceiling() {
    let factor = |failures: &[Failures], ceiling| {
        let mut options = HeadroomOptions::default();
        (options.failures, options.max_utilization) = (failures.to_vec(), ceiling);
        headroom_with(&network(TRIANGLE), &options).unwrap().factor.unwrap()
    };
    let factors = [factor(&[], None), factor(&[Failures::Links], None), factor(&[Failures::Links], Some(0.5))];
    assert_all_near(&factors, &[2.25, 2.0, 1.25], 2e-3);
}

#[test]
fn upgrades_are_the_cheapest_that_hold_in_every_state() {
    let modules = [(1e6, 1.0), (2.5e6, 2.2)].map(|(bps, cost)| Module::new(Rate::from_bps(bps), cost));
    for seed in 0..4 {
        let mut spec = installed(seed, 3, 1.2);
        spec.classes.iter_mut().for_each(|class| class.sla = None);
        let mut options = DimensionOptions::default();
        (options.modules, options.bundle, options.upgrade_only) = (modules.to_vec(), 4, true);
        (options.survive, options.max_utilization, options.max_failed_utilization) =
            (Some(Failures::Links), 0.6, Some(0.9));
        let result = dimension(&Network::new(&spec).unwrap(), &options).unwrap();
        // Routes do not depend on capacities, so each link can be tried alone.
        let cheapest = |index: usize| {
            let old = spec.links[index].clone();
            let (old_line, old_members) = (old.capacity.unwrap().bps(), f64::from(old.members.unwrap_or(1)));
            let holds = |&(module, members): &(Module, u32)| {
                let mut spec = spec.clone();
                (spec.links[index].capacity, spec.links[index].members) = (Some(module.capacity), Some(members));
                let is_kept = |(failure, _, result): &(String, String, Evaluation)| {
                    let ceiling = if failure == "base" { 0.6 } else { 0.9 };
                    result.links().skip(2 * index).take(2).all(|link| link.utilization <= ceiling)
                };
                module.capacity.bps() * f64::from(members) >= old_line * old_members
                    && every_state(&Network::new(&spec).unwrap()).iter().all(is_kept)
            };
            let choices = modules.iter().flat_map(|&module| (1..=4).map(move |members| (module, members)));
            let price = choices
                .filter(holds)
                .map(|(module, members)| module.cost * f64::from(members))
                .fold(f64::MAX, f64::min);
            price - old_members * modules.iter().find(|module| module.capacity.bps() == old_line).unwrap().cost
        };
        let added: f64 = (0..spec.links.len()).map(cheapest).sum();
        assert!(result.holds && added > 0.0);
        assert_near(result.added_cost.unwrap(), added, 1e-9);
    }
}

#[test]
fn dimension_warns_of_a_scenario_that_it_was_not_asked_to_survive() {
    let surge = network(&format!("scenarios = [{{ name = 'surge', scale = 2 }}]\n{TRIANGLE}"));
    let mut options = DimensionOptions::default();
    options.modules = ["600kbps=1", "1Mbps=2"].map(|module| module.parse().unwrap()).to_vec();
    let plain = dimension(&surge, &options).unwrap();
    assert_warns(&plain.warnings, "surge");
    options.also_survive = vec![Failures::Scenarios];
    let robust = dimension(&surge, &options).unwrap();
    assert_eq!([&plain, &robust].map(|result| result.links[0].capacity.bps()), [6e5, 1e6]);
}

/// The worst utilization over all states before and after a search, once its report has been checked.
fn searched(network: &Network, change: Change) -> [f64; 2] {
    let mut options = OptimizeOptions::new(change, Objective::Utilization);
    (options.survive, options.iterations) = (vec![Failures::Links], Some(1000));
    let result = optimize(network, &options).unwrap();
    let reported =
        [&result.worst_before, &result.worst_after].map(|worst| worst.as_ref().unwrap().summary.max_utilization);
    assert_all_near(&reported, &[network, &result.network].map(worst_utilization), 1e-9);
    assert!(result.lower_bound.is_none_or(|bound| bound <= reported[1] + 1e-9));
    assert_eq!(json(&on_threads(3, || optimize(network, &options).unwrap())), json(&result));
    reported
}

#[test]
fn a_search_for_the_worst_state_matches_all_small_metrics() {
    let mut lowered = 0;
    for seed in 0..4 {
        let mut spec = installed(seed, 4, 0.3);
        let [before, after] = searched(&Network::new(&spec).unwrap(), Change::Metrics);
        let (mut options, count) = (WhatIfOptions::default(), 3u32.pow(spec.links.len() as u32));
        options.failures = Some(Failures::Links);
        let worst = |code: u32| {
            (0..).zip(&mut spec.links).for_each(|(digit, link)| link.metric = Some(1 + code / 3u32.pow(digit) % 3));
            let sweep = what_if(&Network::new(&spec).unwrap(), &options).unwrap();
            sweep.worst_links.iter().map(|link| link.utilization).fold(0.0, f64::max)
        };
        let best = on_threads(1, || (0..count).map(worst).fold(f64::INFINITY, f64::min));
        assert!(after <= best + 1e-9, "seed {seed}: {after} and {best}");
        lowered += usize::from(after < 0.95 * before);
    }
    assert!(lowered >= 2);
}

#[test]
fn paths_lower_the_worst_state_too() {
    let [before, after] = searched(&Network::new(&installed(2, 6, 0.6)).unwrap(), Change::Paths);
    assert!(after < before);
}

#[test]
fn a_dead_routers_own_flows_are_kept_apart_and_those_behind_it_are_named() {
    let chain = network(
        "defaults = { capacity = '1 Gbps' }
         classes = [{ name = 'all', sla = { delay = '1 s' } }]
         links = [{ from = 'a', to = 'b' }, { from = 'b', to = 'c' }, { from = 'c', to = 'a' }, { from = 'c', to = 'stub' }]
         flows = [{ from = 'a', to = 'c', rate = '1 Mbps' }, { from = 'a', to = 'stub', rate = '1 Mbps' }, { from = 'a', to = 'b', rate = '1 Mbps' }]",
    );
    let mut options = WhatIfOptions::default();
    options.failures = Some(Failures::Routers);
    let result = what_if(&chain, &options).unwrap();
    let [hub, leaf] = ["c", "b"].map(|name| result.scenarios.iter().find(|failure| failure.name == name).unwrap());
    assert_eq!((hub.own_flows, hub.others.unwrap().unrouted, hub.holds), (1, 1, false));
    assert_eq!(hub.cut_off_routers, ["stub"]);
    assert_eq!((leaf.own_flows, leaf.others.unwrap().sla_violations, leaf.holds), (1, 0, true));
}

#[test]
fn dimension_warns_where_a_scenario_sets_what_it_changes() {
    let degraded = "scenarios = [{ name = 'degraded', change_links = [{ link = 'a->b', capacity = '900 kbps' }] }]";
    let result = dimension(&network(&format!("{degraded}\n{TRIANGLE}")), &DimensionOptions::default());
    assert!(result.unwrap().warnings.iter().all(|warning| !warning.contains("scenarios set")));
    let busier = network(&format!("{degraded}\n{TRIANGLE}")).scaled(5.0).unwrap();
    assert_warns(&dimension(&busier, &DimensionOptions::default()).unwrap().warnings, "scenarios set");
}

#[test]
fn what_a_scenario_adds_is_sized_around_and_is_named_as_undated() {
    let added =
        "add_links = [{ name = 'new', from = 'a', to = 'b' }], change_links = [{ link = 'new', capacity = '2 Mbps' }]";
    let grown = network(&format!("scenarios = [{{ name = 'second line', {added} }}]\n{TRIANGLE}"));
    assert!(dimension(&grown, &DimensionOptions::default()).unwrap().holds);
    let mut options = ForecastOptions::default();
    options.survive = vec![Failures::Scenarios];
    assert_warns(&forecast(&grown, &options).unwrap().warnings, "no date here (second line)");
}

#[test]
fn a_removal_is_held_to_the_ceiling_of_an_intact_network() {
    let scenarios = "scenarios = [{ name = 'cut', fail_links = ['a->b'], scale = 2 }, { name = 'sold', remove_links = ['a->b'], scale = 2 }]";
    let mut options = WhatIfOptions::default();
    (options.max_utilization, options.max_failed_utilization) = (Some(0.6), Some(0.9));
    let result = what_if(&network(&format!("{scenarios}\n{}", TRIANGLE.replace("10 ms", "1 s"))), &options).unwrap();
    assert_eq!(Vec::from_iter(result.scenarios.iter().map(|scenario| scenario.holds)), [true, true, false]);
}

#[test]
fn calls_are_counted_in_the_period_that_limits_them_and_other_classes_count_against_the_ceiling() {
    let office = network(
        "classes = [{ name = 'voice', codec = 'g711', sla = { mos = 4.0 } }, { name = 'data' }]
         links = [{ from = 'a', to = 'b', capacity = '1 Mbps' }]
         flows = [{ from = 'a', to = 'b', class = 'voice', count = 2, periods = { day = 5, night = 1 } },
           { from = 'a', to = 'b', class = 'voice', periods = { night = 1 } }, { from = 'b', to = 'a', class = 'data', rate = '950 kbps' }]",
    );
    let mut options = HeadroomOptions::default();
    options.class = Some("voice".into());
    let free = headroom_with(&office, &options).unwrap();
    assert_eq!((free.calls_now, free.calls, free.period.as_deref()), (Some(10), Some(12), Some("day")));
    options.max_utilization = Some(0.9);
    let capped = headroom_with(&office, &options).unwrap();
    assert_eq!((capped.factor, capped.link.as_deref()), (Some(0.0), Some("b->a")));
}

#[test]
fn a_search_for_delay_keeps_the_slas_of_every_period() {
    // The direct link has the lower mean delay for both flows, and misses the small one's bound when they share it.
    let network = network(
        "defaults = { capacity = '1 Mbps' }
         links = [{ from = 'a', to = 'b' }, { from = 'x', to = 'a', capacity = '1 Gbps' }, { from = 'x', to = 'b', delay = '50 ms' }]
         flows = [{ from = 'a', to = 'b', rate = '10 kbps', sla = { delay = '5 ms' } },
           { from = 'x', to = 'b', rate = '700 kbps', periods = { day = 1, night = 0.1 } }]",
    );
    let mut options = OptimizeOptions::new(Change::Metrics, Objective::Delay);
    options.iterations = Some(300);
    let misses = |network: &Network| optimize(network, &options).unwrap().after.sla_violations;
    assert_eq!([misses(&network.period("day").unwrap()), misses(&network)], [1, 0]);
}

#[test]
fn evaluate_names_a_quieter_period_in_which_an_sla_is_missed() {
    let result = eval(&network(
        "defaults.capacity = '10 Mbps'
         links = [{ from = 'a', to = 'b' }, { from = 'x', to = 'y' }]
         flows = [{ from = 'a', to = 'b', rate = '9 Mbps', periods = { noon = 1, dusk = 0.2 } },
                  { from = 'x', to = 'y', rate = '8 Mbps', periods = { noon = 0.2, dusk = 1 }, sla = { delay = '0.7 ms' } }]",
    ));
    assert_eq!((result.summary().sla_violations, result.periods_with_misses()), (0, &["dusk".to_owned()][..]));
    assert_warns(result.warnings(), "dusk");
}
