//! Dimensioning, optimisation, and writing their answers back.

use linkwise::plan::{
    Change, DimensionOptions, Failures, Module, Objective, OptimizeOptions, WhatIfOptions, dimension, optimize, what_if,
};
use linkwise::spec::NetworkSpec;
use linkwise::{Document, Network, Rate, Time};

use crate::common::*;

const STEPS: [(f64, f64); 4] = [(1e6, 1.0), (2e6, 1.7), (5e6, 3.0), (5e7, 10.0)];

fn on_steps() -> DimensionOptions {
    let mut options = DimensionOptions::default();
    options.modules = STEPS.map(|(bps, cost)| Module::new(Rate::from_bps(bps), cost)).into();
    options
}

fn holds(spec: &NetworkSpec, steps: &[usize], survive: Option<Failures>) -> bool {
    let (mut spec, mut options) = (spec.clone(), WhatIfOptions::default());
    spec.links.iter_mut().zip(steps).for_each(|(link, &step)| link.capacity = Some(Rate::from_bps(STEPS[step].0)));
    options.failures = survive;
    let result = what_if(&Network::new(&spec).unwrap(), &options).unwrap();
    result
        .scenarios
        .iter()
        .all(|scenario| scenario.summary.sla_violations == 0 && scenario.summary.max_utilization <= 0.8)
}

/// With SLAs tight enough that they, and not only the ceiling, decide.
fn demanding(seed: u64, routers: usize) -> NetworkSpec {
    let mut spec = random_spec(seed, routers, Mix { buffers: seed.is_multiple_of(2), bursts: false, utilization: 1.2 });
    spec.classes.iter_mut().for_each(|class| class.sla.as_mut().unwrap().delay = Some(Time::from_seconds(0.016)));
    spec
}

#[test]
fn dimensioned_links_hold_and_none_can_go_down_a_step() {
    for seed in 0..6 {
        let (spec, mut options) = (demanding(seed, 5), on_steps());
        (options.survive, options.iterations) = ((seed >= 3).then_some(Failures::Links), 300);
        options.verify = None;
        let result = dimension(&Network::new(&spec).unwrap(), &options).unwrap();
        let steps: Vec<usize> = result
            .links
            .iter()
            .map(|link| STEPS.iter().position(|&(bps, _)| bps == link.capacity.bps()).unwrap())
            .collect();
        assert!(holds(&spec, &steps, options.survive), "seed {seed}");
        assert_near(result.cost, steps.iter().map(|&step| STEPS[step].1).sum(), 1e-12);
        for link in (0..steps.len()).filter(|&link| steps[link] > 0) {
            let mut lower = steps.clone();
            lower[link] -= 1;
            assert!(!holds(&spec, &lower, options.survive), "seed {seed}, link {link}");
        }
    }
}

#[test]
fn small_networks_get_the_cheapest_of_all_answers() {
    for seed in 0..6 {
        let spec = demanding(seed, 3);
        let all = (0..256).map(|number| [0, 2, 4, 6].map(|shift| number >> shift & 3_usize));
        let cheapest = all
            .filter(|steps| holds(&spec, steps, None))
            .map(|steps| steps.map(|step| STEPS[step].1).iter().sum())
            .fold(f64::INFINITY, f64::min);
        assert_near(dimension(&Network::new(&spec).unwrap(), &on_steps()).unwrap().cost, cheapest, 1e-12);
    }
}

#[test]
fn an_sla_below_the_propagation_delay_is_named_and_buys_nothing() {
    let network = network(
        "links = [{ from = 'a', to = 'b', capacity = '1 bps', delay = '20 ms' }]
         flows = [{ name = 'hopeless', from = 'a', to = 'b', rate = '1 Mbps', sla = { delay = '10 ms' } }]",
    );
    let result = dimension(&network, &on_steps()).unwrap();
    assert_eq!(
        (result.unmeetable[0].flow.as_str(), result.unmeetable[0].reason.as_str(), result.cost),
        ("hopeless", "propagation alone takes longer", 1.7)
    );
}

fn short(change: Change, objective: Objective) -> OptimizeOptions {
    let mut options = OptimizeOptions::new(change, objective);
    options.iterations = Some(if objective == Objective::Utilization { 4000 } else { 60 });
    // These tests hold the searches to the model.
    options.verify = None;
    options
}

#[test]
fn every_search_is_no_worse_than_its_start_and_its_file_gives_its_figures() {
    for seed in 0..5 {
        let document = Document::from_toml(&varied_spec(seed, 6).to_toml()).unwrap();
        for change in [Change::Metrics, Change::Paths, Change::Weights] {
            for objective in [Objective::Utilization, Objective::Delay, Objective::Sla] {
                let result = optimize(document.network(), &short(change, objective)).unwrap();
                let measure = |summary: linkwise::Summary| match objective {
                    Objective::Utilization => summary.max_utilization,
                    Objective::Delay => summary.mean_delay.map_or(f64::INFINITY, Time::seconds),
                    _ => summary.sla_violations as f64,
                };
                assert!(measure(result.after) <= measure(result.before), "{seed} {change:?} {objective:?}");
                assert!(result.lower_bound.is_none_or(|bound| bound <= result.after.max_utilization * (1.0 + 1e-9)));
                let reread = *eval(&network(&document.rewritten(&result.network, "new.toml").unwrap())).summary();
                assert_all_near_or_missing(
                    &[reread.max_utilization, seconds(reread.mean_delay)],
                    &[result.after.max_utilization, seconds(result.after.mean_delay)],
                    1e-9,
                );
                assert_eq!(reread.sla_violations, result.after.sla_violations);
            }
        }
    }
}

#[test]
fn paths_reach_the_bound_that_a_cut_gives() {
    // 150 Mbps must cross links of 100 and 400.
    let result =
        optimize(&bundled("sla-or-utilization"), &OptimizeOptions::new(Change::Paths, Objective::Utilization)).unwrap();
    assert_all_near(&[result.after.max_utilization, result.lower_bound.unwrap()], &[0.3, 0.3], 2e-3);
    let backbone = optimize(&bundled("abilene"), &OptimizeOptions::new(Change::Paths, Objective::Utilization)).unwrap();
    assert!(
        backbone.after.max_utilization < 1.005 * backbone.lower_bound.unwrap()
            && backbone.after.max_utilization < backbone.before.max_utilization
    );
}

#[test]
fn optimising_for_slas_meets_them_where_optimising_for_utilization_does_not() {
    let missed = |objective| {
        let result = optimize(&bundled("sla-or-utilization"), &OptimizeOptions::new(Change::Paths, objective)).unwrap();
        (result.after.sla_violations, sim(&result.network, 500_000).summary().sla_violations)
    };
    assert_eq!([missed(Objective::Sla), missed(Objective::Utilization)], [(0, 0), (1, 1)]);
}

#[test]
fn weights_move_to_where_an_sla_needs_them() {
    let network = network(
        "links = [{ from = 'a', to = 'b', capacity = '1 Mbps', qos = 'q' }]
         classes = [{ name = 'urgent', sla = { delay = '15 ms' } }, { name = 'bulk' }]
         qos.q = { scheduler = 'wfq', weights = { urgent = 1, bulk = 9 } }
         flows = [{ from = 'a', to = 'b', class = 'urgent', rate = '400 kbps' }, { from = 'a', to = 'b', class = 'bulk', rate = '500 kbps' }]",
    );
    let result = optimize(&network, &OptimizeOptions::new(Change::Weights, Objective::Sla)).unwrap();
    assert_eq!((result.before.sla_violations, result.after.sla_violations), (1, 0));
}

#[test]
fn a_timed_search_is_repeated_by_its_seed_and_iterations_on_any_number_of_threads() {
    let network = Network::new(&varied_spec(2, 14)).unwrap();
    for objective in [Objective::Utilization, Objective::Delay] {
        let mut options = OptimizeOptions::new(Change::Metrics, objective);
        options.time = Some(Time::from_seconds(0.3));
        let timed = on_threads(3, || optimize(&network, &options).unwrap());
        (options.time, options.iterations) = (None, Some(timed.iterations));
        assert_eq!(json(&on_threads(1, || optimize(&network, &options).unwrap())), json(&timed));
    }
}

#[test]
fn a_rewritten_file_keeps_comments_order_and_its_sheet() {
    let folder = Folder::new();
    let text = "# Heading\nflows_csv = 'flows.csv' # busy hour\nlinks = [\n  { from = 'a', to = 'b' }, # direct\n  { from = 'a', to = 'c', capacity = '9 Mbps' },\n  { from = 'c', to = 'b' },\n]\n\n# Usual\n[defaults]\ncapacity = '1 Mbps' # leased\n";
    folder.write("flows.csv", "from,to,rate\na,b,1.2 Mbps\n");
    let document = Document::load(folder.write("net.toml", text)).unwrap();
    let sized = dimension(document.network(), &on_steps()).unwrap();
    let expected =
        text.replace("'a', to = 'b' }", "'a', to = 'b', capacity = \"2 Mbps\" }").replace("'9 Mbps'", "\"1 Mbps\"");
    assert_eq!(document.rewritten(&sized.network, folder.path("new.toml")).unwrap(), expected);
    let elsewhere = folder.write("out/new.toml", "");
    for planned in
        [sized.network, optimize(document.network(), &short(Change::Paths, Objective::Utilization)).unwrap().network]
    {
        let rewritten = document.rewritten(&planned, &elsewhere).unwrap();
        assert!(
            ["# Heading", "# busy hour", "# direct", "# Usual", "# leased"]
                .iter()
                .all(|comment| rewritten.contains(comment)),
            "{rewritten}"
        );
        assert_eq!(
            eval(&Network::load(folder.write("out/new.toml", rewritten)).unwrap()).summary(),
            eval(&planned).summary()
        );
    }
}
