//! Links whose directions differ, and scenarios that add and replace things.

use linkwise::plan::{
    Change, DimensionOptions, Failures, Objective, OptimizeOptions, Shard, WhatIf, WhatIfOptions, dimension, optimize,
    what_if,
};
use linkwise::{Document, Network, Status};

use crate::common::*;

const LINE: &str = "
    classes = [{ name = 'c', packet_size = { mean = '1000 bit', scv = 1 } }]
    links = [{ from = 'p', to = 'q', capacity = '8 Mbps', delay = '3 ms', reverse = { capacity = '2 Mbps' } }]
    flows = [{ from = 'p', to = 'q', rate = '6 Mbps' }, { from = 'q', to = 'p', rate = '1 Mbps' }]
";

fn capacities(network: &Network) -> Vec<f64> {
    eval(network).links().map(|link| link.capacity.bps() / 1e6).collect()
}

fn failing_links() -> WhatIfOptions {
    let mut options = WhatIfOptions::default();
    options.failures = Some(Failures::Links);
    options
}

#[test]
fn each_direction_has_its_own_settings_and_both_fail_together() {
    let network = network(LINE);
    assert_all_near(&delays(&eval(&network)), &[0.0035, 0.004], 1e-9);
    assert_all_near(&delays(&sim(&network, 500_000)), &[0.0035, 0.004], 0.01);
    let failures = what_if(&network, &failing_links()).unwrap();
    assert_eq!(failures.scenarios.iter().map(|scenario| scenario.summary.unrouted).collect::<Vec<_>>(), [0, 2]);
    let error = Network::from_toml(&LINE.replace("delay = '3 ms'", "duplex = false")).unwrap_err();
    assert!(error.message().contains("no reverse") && error.position().is_some());
}

#[test]
fn a_scenario_changes_both_directions_only_where_they_agree() {
    let changed = |change: &str| {
        network(&format!("{LINE}scenarios = [{{ name = 's', change_links = [{change}] }}]")).scenario("s").unwrap()
    };
    assert_eq!(capacities(&changed("{ link = 'p->q', capacity = '9 Mbps' }")), [9.0, 2.0]);
    assert_eq!(
        capacities(&changed("{ link = 'q->p', capacity = '3 Mbps', reverse = { capacity = '7 Mbps' } }")),
        [7.0, 3.0]
    );
    assert_all_near(&delays(&eval(&changed("{ link = 'q->p', delay = '0 s' }"))), &[0.0005, 0.001], 1e-9);
}

#[test]
fn directions_that_differ_are_dimensioned_apart() {
    let document = Document::from_toml(LINE).unwrap();
    let result = dimension(document.network(), &DimensionOptions::default()).unwrap();
    assert_eq!(capacities(&network(&document.rewritten(&result.network, "new.toml").unwrap())), [10.0, 2.0]);
    let idle = network("links = [{ from = 'p', to = 'q', capacity = '1 Gbps' }]");
    assert_warns(&dimension(&idle, &DimensionOptions::default()).unwrap().warnings, "no traffic");
}

#[test]
fn asymmetric_metrics_reach_what_equal_ones_cannot() {
    // Only the way there can use the detour.
    let document = Document::from_toml(
        "defaults = { capacity = '10 Mbps' }
         links = [{ from = 'p', to = 'q' }, { from = 'p', to = 'r', reverse = { capacity = '1 Mbps' } }, { from = 'r', to = 'q' }]
         flows = [{ from = 'p', to = 'q', rate = '12 Mbps' }, { from = 'q', to = 'p', rate = '5 Mbps' }]",
    )
    .unwrap();
    for (asymmetric, expected) in [(false, 1.2), (true, 0.6)] {
        let mut options = OptimizeOptions::new(Change::Metrics, Objective::Utilization);
        (options.asymmetric, options.iterations) = (asymmetric, Some(2000));
        let text = document.rewritten(&optimize(document.network(), &options).unwrap().network, "new.toml").unwrap();
        assert_near(eval(&network(&text)).summary().max_utilization, expected, 1e-12);
    }
}

const CHANGING: &str = "
    links = [{ name = 'main', from = 'p', to = 'q', capacity = '4 Mbps', metric = 3 }]
    flows = [{ name = 'f', from = 'p', to = 'q', rate = '2 Mbps' }]
    [[scenarios]]
    name = 'bypass'
    add_links = [{ name = 'thin', from = 'p', to = 'q', capacity = '1 Mbps' }]
    add_flows = [{ name = 'g', from = 'q', to = 'p', rate = '0.5 Mbps' }]
    [[scenarios]]
    name = 'swap'
    remove_links = ['main']
    add_links = [{ name = 'main', from = 'p', to = 'q', capacity = '5 Mbps' }]
    remove_flows = ['f']
    add_flows = [{ name = 'f', from = 'p', to = 'q', rate = '4 Mbps' }]
";

fn shard(network: &Network, index: usize, options: &WhatIfOptions) -> WhatIf {
    let mut options = options.clone();
    options.shard = Some(Shard::new(index, 2).unwrap());
    what_if(network, &options).unwrap()
}

#[test]
fn what_scenarios_add_or_replace_is_listed_at_its_worst() {
    let (network, options) = (network(CHANGING), WhatIfOptions::default());
    assert_eq!(eval(&network.scenario("swap").unwrap()).link("main").unwrap().utilization, 0.8);
    let result = what_if(&network, &options).unwrap();
    let links = result.worst_links.iter().map(|link| (link.name.as_str(), link.utilization, link.added));
    assert_eq!(
        links.collect::<Vec<_>>(),
        [("main", 0.8, false), ("main", 0.0, false), ("thin", 2.0, true), ("thin", 0.5, true)]
    );
    assert_eq!(result.worst_flows.iter().map(|flow| flow.name.as_str()).collect::<Vec<_>>(), ["f", "g"]);
    assert_eq!(WhatIf::merge([2, 1].map(|index| shard(&network, index, &options))).unwrap(), result);
}

#[test]
fn shards_of_jobs_that_differ_in_anything_do_not_merge() {
    let text = format!("{LINE}scenarios = [{{ name = 'cut', fail_links = ['p->q'] }}]");
    let (base, options) = (network(&text), failing_links());
    let mut others = vec![base.scenario("cut").unwrap(), base.scaled(1.1).unwrap()];
    for (old, new) in [
        ("scv = 1", "scv = 2"),
        ("'2 Mbps' }", "'2 Mbps', metric = 2 }"),
        ("'6 Mbps'", "'6 Mbps', arrivals = 'cbr'"),
        ("'6 Mbps'", "'6 Mbps', sla = { loss = 0 }"),
        ("'6 Mbps'", "'6 Mbps', path = ['p', 'q']"),
        ("'6 Mbps'", "'3 Mbps', count = 2"),
        ("'6 Mbps'", "'6 Mbps', name = 'x'"),
    ] {
        others.push(network(&text.replace(old, new)));
    }
    let mut hotter = options.clone();
    hotter.hot = 0.5;
    for second in others.iter().map(|other| shard(other, 2, &options)).chain([shard(&base, 2, &hotter)]) {
        assert!(WhatIf::merge([shard(&base, 1, &options), second]).unwrap_err().message().contains("different sweeps"));
    }
    assert!(WhatIf::merge([shard(&base, 1, &options), shard(&network(&text), 2, &options)]).is_ok());
}

#[test]
fn a_class_that_a_failure_moves_to_a_link_without_a_place_for_it_is_not_served() {
    let network = network(
        "classes = [{ name = 'gold' }, { name = 'tin' }]
         qos.reserved = { scheduler = 'wfq', weights = { gold = 1 } }
         defaults = { capacity = '5 Mbps' }
         links = [{ from = 'p', to = 'q' }, { from = 'p', to = 'q', metric = 2, qos = 'reserved' }]
         flows = [{ from = 'p', to = 'q', class = 'gold', rate = '1 Mbps' }, { from = 'p', to = 'q', class = 'tin', rate = '1 Mbps' }]
         scenarios = [{ name = 'cut', fail_links = ['p->q'] }]",
    );
    let cut = network.scenario("cut").unwrap();
    for result in [eval(&cut), sim(&cut, 20_000)] {
        let fates: Vec<_> = result.flows().map(|flow| (flow.status, flow.loss)).collect();
        assert_eq!(fates, [(Status::Ok, Some(0.0)), (Status::Overloaded, Some(1.0))]);
        assert_warns(result.warnings(), "no place");
    }
    assert_eq!(what_if(&network, &failing_links()).unwrap().worst_flows[1].status, Status::Overloaded);
    assert!(linkwise::report(&network, &Default::default()).unwrap().contains("no place"));
}
