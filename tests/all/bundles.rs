//! Bundles and backup paths.

use linkwise::plan::{DimensionOptions, Failures, WhatIfOptions, dimension, what_if};
use linkwise::{Document, Network, Status};

use crate::common::*;

const LINE: &str = "from = 'a', to = 'b', capacity = '1 Mbps', qos = 'q'";

/// Two classes over these links from a to b, and on to c.
fn over(links: &str, rate: &str, buffer: &str) -> Network {
    network(&format!(
        "classes = [{{ name = 'x', packet_size = '200 B' }}, {{ name = 'y' }}]
         qos.q = {{ scheduler = 'wfq', weights = {{ x = 3, y = 1 }}{buffer} }}
         links = [{links}, {{ from = 'b', to = 'c', capacity = '10 Mbps' }}]
         flows = [{{ from = 'a', to = 'c', class = 'x', rate = '1 Mbps' }}, {{ from = 'a', to = 'b', class = 'y', rate = '{rate}' }}]"
    ))
}

#[test]
fn a_bundle_is_as_its_lines_side_by_side() {
    for (rate, buffer) in [("1.4 Mbps", ""), ("2.3 Mbps", ", buffer = '20 packets'")] {
        let bundle = over(&format!("{{ {LINE}, members = 3 }}"), rate, buffer);
        let (ours, lines) = (eval(&bundle), eval(&over(&vec![format!("{{ {LINE} }}"); 3].join(", "), rate, buffer)));
        assert_all_near(&delays(&ours), &delays(&lines), 1e-6);
        assert_near(ours.summary().loss, lines.summary().loss, 1e-6);
        let link = ours.link("a->b").unwrap();
        assert_eq!((link.members, link.capacity.bps()), (3, 3e6));
        assert_near(link.utilization, lines.summary().max_utilization, 1e-12);
        assert_all_near(&delays(&ours), &delays(&sim(&bundle, 1_000_000)), 0.08);
    }
}

#[test]
fn each_line_of_a_bundle_is_an_mm1_queue() {
    let bundle = network(
        "links = [{ from = 'a', to = 'b', capacity = '1 Mbps', members = 4 }]
         flows = [{ from = 'a', to = 'b', rate = '2 Mbps', packet_size = { mean = '1000 bit', scv = 1 } }]",
    );
    for (network, delay) in
        [(bundle.clone(), 1.0 / 500.0), (bundle.failing("a->b (one member)").unwrap(), 3.0 / 1000.0)]
    {
        assert_all_near(&delays(&eval(&network)), &[delay], 1e-6);
        assert_all_near(&delays(&sim(&network, 500_000)), &[delay], 0.03);
    }
}

#[test]
fn a_bundle_is_one_next_hop_and_goes_down_below_its_minimum() {
    let triangle = network(
        "defaults = { capacity = '1 Gbps' }
         links = [{ from = 'a', to = 'b', members = 4, min_members = 3, metric = 2 }, { from = 'a', to = 'c' }, { from = 'c', to = 'b' }]
         flows = [{ from = 'a', to = 'b', rate = '600 Mbps' }]
         scenarios = [{ name = 'two left', change_links = [{ link = 'a->b', members = 2 }] }]",
    );
    let one_down = triangle.failing("a->b (one member)").unwrap();
    let two_down = [one_down.failing("a->b (one member)").unwrap(), triangle.scenario("two left").unwrap()];
    let loads = |network: &Network| ["a->b", "a->c"].map(|link| eval(network).link(link).unwrap().utilization);
    assert_all_near(&[loads(&triangle), loads(&one_down)].concat(), &[0.075, 0.3, 0.1, 0.3], 1e-12);
    two_down.iter().for_each(|network| assert_all_near(&loads(network), &[0.0, 0.6], 1e-12));
}

#[test]
fn many_connections_fill_every_line() {
    let bundle = network(
        "qos.q = { buffer = '50 ms' }
         links = [{ from = 'a', to = 'b', capacity = '10 Mbps', members = 2, delay = '10 ms', qos = 'q' }]
         flows = [{ from = 'a', to = 'b', tcp = { connections = 20 } }]",
    );
    for result in [eval(&bundle), sim(&bundle, 300_000)] {
        assert_near(result.flows().next().unwrap().throughput.bps(), 20e6, 0.05);
    }
}

#[test]
fn dimension_buys_the_member_that_may_fail() {
    let text = "defaults = { capacity = '100 Gbps' }
         links = [{ from = 'a', to = 'b' }, { from = 'a', to = 'c' }, { from = 'c', to = 'b' }]
         flows = [{ from = 'a', to = 'b', rate = '25 Gbps' }]";
    let (document, mut options) = (Document::from_toml(text).unwrap(), DimensionOptions::default());
    (options.modules, options.bundle) = (vec!["10Gbps=1".parse().unwrap()], 8);
    (options.survive, options.max_utilization) = (Some(Failures::Links), 0.9);
    let sized = dimension(document.network(), &options).unwrap();
    assert_eq!(Vec::from_iter(sized.links.iter().map(|link| link.members)), [4, 3, 3]);

    let mut sweep = WhatIfOptions::default();
    sweep.failures = Some(Failures::Links);
    let written = network(&document.rewritten(&sized.network, "sized.toml").unwrap());
    let worst = &what_if(&written, &sweep).unwrap().worst_links[0];
    assert_eq!((worst.name.as_str(), worst.scenario.as_str()), ("a->b", "a->b (one member)"));
    assert_near(worst.utilization, 25.0 / 30.0, 1e-12);
}

fn square(steering: &str) -> String {
    format!(
        "defaults = {{ capacity = '1 Gbps', delay = '1 ms' }}
         links = [{{ from = 'a', to = 'b' }}, {{ from = 'b', to = 'd' }}, {{ from = 'a', to = 'c', delay = '4 ms' }}, {{ from = 'c', to = 'd' }}, {{ from = 'a', to = 'd' }}]
         flows = [{{ from = 'a', to = 'd', rate = '1 Mbps', {steering} }}]"
    )
}

#[test]
fn a_backup_stands_in_before_the_shortest_paths() {
    let intact = network(&square("path = ['a', 'b', 'd'], backup = ['a', 'c', 'd']"));
    let cut = intact.failing("b").unwrap();
    let both_cut = cut.failing("c->d").unwrap();
    for (network, delay, flags) in
        [(intact, 2e-3, [false, false]), (cut, 5e-3, [true, false]), (both_cut, 1e-3, [false, true])]
    {
        for result in [eval(&network), sim(&network, 20_000)] {
            let flow = result.flows().next().unwrap();
            assert_eq!((flow.status, [flow.on_backup, flow.fell_back]), (Status::Ok, flags));
            assert_near(seconds(flow.delay), delay, 0.01);
        }
    }
}

#[test]
fn a_path_without_a_share_points_to_backup() {
    let text = square("paths = [{ path = ['a', 'b', 'd'], share = 1 }, { path = ['a', 'c', 'd'], share = 0 }]");
    assert_warns(Document::from_toml(&text).unwrap().notes(), "`backup`");
}

#[test]
fn impossible_bundles_and_backups_are_refused_with_a_place() {
    let link = |keys: &str| format!("links = [{{ from = 'a', to = 'b', capacity = '1 Gbps', {keys} }}]");
    let bundles = ["members = 0", "members = 2, min_members = 3", "members = 1000"].map(link);
    let backups = ["backup = ['a', 'c', 'd']", "path = ['a', 'd'], backup = ['a', 'c']"].map(square);
    for text in bundles.iter().chain(&backups) {
        let error = Network::from_toml(text).unwrap_err();
        assert!(error.position().is_some() && error.help().is_some(), "{error}");
    }
}

#[test]
fn a_freed_flow_is_written_without_its_backup() {
    let document = Document::from_toml(&square("path = ['a', 'b', 'd'], backup = ['a', 'c', 'd']")).unwrap();
    let mut evaluator = linkwise::Evaluator::new(document.network());
    evaluator.set_paths("a->d", &[]).unwrap();
    let text = document.rewritten(&evaluator.network(), "free.toml").unwrap();
    assert_near(delays(&eval(&network(&text)))[0], 1e-3, 0.01);
}
