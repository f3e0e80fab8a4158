//! Routes, against loads worked out by hand and against a count of all shortest paths.

use linkwise::spec::ScenarioSpec;
use linkwise::{Evaluation, Network, Status};
use petgraph::graphmap::DiGraphMap;

use crate::common::*;

/// a reaches d by b over two parallel links, or by c; e can only send.
fn diamond(flow: &str) -> Network {
    network(&format!(
        "defaults = {{ capacity = '1 Gbps' }}
         links = [{{ from = 'a', to = 'b' }}, {{ name = 'spare', from = 'a', to = 'b' }}, {{ from = 'a', to = 'c' }},
                  {{ from = 'b', to = 'd' }}, {{ from = 'c', to = 'd' }}, {{ from = 'e', to = 'a', duplex = false }}]
         flows = [{{ from = 'a', to = 'd', rate = '60 Mbps' {flow} }}, {{ from = 'a', to = 'e', rate = '1 Mbps' }}]"
    ))
}

fn megabits(result: &Evaluation) -> [f64; 5] {
    ["a->b", "spare", "a->c", "b->d", "c->d"].map(|link| (result.link(link).unwrap().demand.bps() / 1e3).round() / 1e3)
}

fn failing(network: &Network, links: &[&str]) -> Network {
    let mut scenario = ScenarioSpec::new("failure");
    scenario.fail_links = links.iter().map(|&link| link.into()).collect();
    network.changed(&scenario).unwrap()
}

#[test]
fn each_kind_of_route_loads_the_links_that_it_should() {
    let cases = [
        ("", [20.0, 20.0, 20.0, 40.0, 20.0]),
        (", path = ['a', 'c', 'd']", [0.0, 0.0, 60.0, 0.0, 60.0]),
        (", path = ['a', 'b', 'd']", [30.0, 30.0, 0.0, 60.0, 0.0]),
        (", path = ['a', 'spare', 'b', 'd']", [0.0, 60.0, 0.0, 60.0, 0.0]),
        (", path = ['a', 'a->b#2', 'b', 'd']", [0.0, 60.0, 0.0, 60.0, 0.0]),
        (
            ", paths = [{ path = ['a', 'a->b', 'b', 'd'], share = 0.75 }, { path = ['a', 'c', 'd'], share = 0.25 }]",
            [45.0, 0.0, 15.0, 45.0, 15.0],
        ),
        (", via = ['b']", [30.0, 30.0, 0.0, 60.0, 0.0]),
        (", via = ['c', 'a', 'c']", [0.0, 0.0, 120.0, 0.0, 60.0]),
    ];
    for (flow, expected) in cases {
        let network = diamond(flow);
        assert_eq!(megabits(&eval(&network)), expected, "{flow}");
        let simulated = sim(&network, 100_000);
        assert_eq!(megabits(&simulated), expected, "{flow}");
        assert!((simulated.link("b->d").unwrap().carried.bps() / 1e6 - expected[3]).abs() < 1.5, "{flow}");
    }
}

#[test]
fn a_flow_without_a_route_is_reported_and_the_rest_evaluates() {
    for result in [eval(&diamond("")), sim(&diamond(""), 10_000)] {
        assert_eq!(
            result.flows().map(|flow| (flow.status, flow.delay.is_some())).collect::<Vec<_>>(),
            [(Status::Ok, true), (Status::Unrouted, false)]
        );
        assert_eq!(result.summary().unrouted, 1);
        assert_warns(result.warnings(), "no route");
    }
}

#[test]
fn a_failed_pinned_path_falls_back_to_shortest_paths() {
    let split = diamond(
        ", paths = [{ path = ['a', 'spare', 'b', 'd'], share = 0.5 }, { path = ['a', 'c', 'd'], share = 0.5 }]",
    );
    let result = eval(&failing(&split, &["d->c"]));
    assert_eq!(megabits(&result), [15.0, 45.0, 0.0, 60.0, 0.0]);
    assert!(result.flows().next().unwrap().fell_back);
    assert_warns(result.warnings(), "pinned path");
    assert_eq!(eval(&failing(&split, &["c->d", "b->d"])).summary().unrouted, 2);
}

#[test]
fn every_flow_travels_the_distance_that_petgraph_finds() {
    for seed in 0..10 {
        let mut spec = varied_spec(seed, 12);
        let mut graph = DiGraphMap::<&str, u32>::new();
        spec.links
            .iter_mut()
            .for_each(|link| link.delay = Some(linkwise::Time::from_seconds(link.metric.unwrap().into())));
        for (from, to, metric) in spec.links.iter().flat_map(|link| {
            [(&link.from, &link.to, link.metric), (&link.to, &link.from, link.metric)]
                .into_iter()
                .take(if link.duplex == Some(false) { 1 } else { 2 })
        }) {
            let shortest = graph.edge_weight(from, to).copied().unwrap_or(u32::MAX).min(metric.unwrap());
            graph.add_edge(from, to, shortest);
        }
        let result = eval(&Network::new(&spec).unwrap());
        for flow in result.flows() {
            let distance = petgraph::algo::dijkstra(&graph, flow.from, None, |(.., metric)| *metric)[flow.to];
            let hops = result.hops(flow.name).unwrap();
            assert_near(hops.iter().map(|hop| hop.share * hop.propagation.seconds()).sum(), distance.into(), 1e-12);
            if flow.loss == Some(0.0) {
                let total = hops.iter().map(|hop| {
                    hop.share * (seconds(hop.waiting) + hop.transmission.seconds() + hop.propagation.seconds())
                });
                assert_near(total.sum(), seconds(flow.delay), 1e-9);
            }
        }
    }
}

#[test]
fn two_to_the_sixty_paths_are_not_enumerated() {
    let link = |hop: usize, delay| {
        format!("[[links]]\nfrom = 'r{hop}'\nto = 'r{}'\ncapacity = '1 Tbps'\ndelay = '{delay} s'\n", hop + 1)
    };
    let links: String = (0..60).flat_map(|hop| [link(hop, 1), link(hop, 3)]).collect();
    let result = eval(&network(&format!("flows = [{{ from = 'r0', to = 'r60', rate = '1 bps' }}]\n{links}")));
    let flow = result.flows().next().unwrap();
    assert_all_near(&[flow.delay, flow.jitter].map(seconds), &[120.0, 60_f64.sqrt()], 1e-6);
    // The binomial law has its 99th percentile at 39 long links.
    assert_near(seconds(flow.percentile(99.0)), 138.0, 0.03);
}
