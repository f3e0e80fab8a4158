//! Situations that a model of TCP easily gets wrong, each against the simulator or a closed form.

use linkwise::{Doubt, FlowResult, Network, Status};

use crate::common::*;

/// The most by which a figure that is not in doubt may be off here.
const FACTOR: f64 = 1.5;

#[track_caller]
fn assert_follows_the_simulator(network: &Network, flow: &str, figures: &[fn(&FlowResult) -> f64]) {
    let [ours, truth] = [eval(network), sim(network, 2_000_000)];
    let [ours, truth] = [&ours, &truth].map(|result| result.flow(flow).unwrap());
    for figure in figures {
        let ratio = figure(&ours) / figure(&truth);
        assert!((FACTOR.recip()..FACTOR).contains(&ratio), "{ratio}: {ours:?} against {truth:?}");
    }
}

fn p99(flow: &FlowResult) -> f64 {
    seconds(flow.percentile(99.0))
}

fn loss(flow: &FlowResult) -> f64 {
    flow.loss.unwrap()
}

fn transfer(flow: &FlowResult) -> f64 {
    seconds(flow.transfer)
}

fn throughput(flow: &FlowResult) -> f64 {
    flow.throughput.bps()
}

fn doubts(toml: &str, flow: &str) -> Vec<Doubt> {
    eval(&network(toml)).flow(flow).unwrap().doubt
}

#[test]
fn while_transfers_run_another_class_has_only_its_weight() {
    let network = network(
        "classes = [{ name = 'camera', packet_size = '1200 B' }, { name = 'pages' }]
         qos.q = { scheduler = 'wfq', weights = { camera = 1, pages = 4 }, buffer = '200 packets' }
         links = [{ from = 'a', to = 'b', capacity = '30 Mbps', delay = '8 ms', qos = 'q' }]
         flows = [{ from = 'a', to = 'b', name = 'camera', class = 'camera', rate = '11 Mbps' },
                  { from = 'a', to = 'b', class = 'pages', rate = '9 Mbps', tcp = { transfer = { mean = '500 kB', scv = 1 } } }]",
    );
    assert_follows_the_simulator(&network, "camera", &[p99]);
}

#[test]
fn transfers_slow_down_all_the_way_to_a_full_link() {
    for megabits in [4, 8, 12, 13] {
        let network = network(&format!(
            "qos.q.buffer = '80 ms'
             links = [{{ from = 'a', to = 'b', capacity = '16 Mbps', delay = '15 ms', qos = 'q' }}]
             flows = [{{ from = 'a', to = 'b', name = 'pages', rate = '{megabits} Mbps', tcp = {{ transfer = '300 kB' }} }},
                      {{ from = 'a', to = 'b', tcp = {{ connections = 3 }} }}]"
        ));
        assert_follows_the_simulator(&network, "pages", &[transfer]);
    }
}

#[test]
fn acknowledgements_that_fill_the_way_back_hold_a_connection_to_their_pace() {
    let network = network(
        "qos.q.buffer = '500 packets'
         links = [{ from = 'a', to = 'b', capacity = '200 Mbps', delay = '4 ms', qos = 'q', reverse = { capacity = '1.5 Mbps' } }]
         flows = [{ from = 'a', to = 'b', name = 'copy', tcp = { window = '400 kB' } }]",
    );
    // One acknowledgement of 52 B lets two segments of 1500 B go.
    assert_near(throughput(&eval(&network).flow("copy").unwrap()), 1.5e6 * 3000.0 / 52.0, 0.01);
    assert_follows_the_simulator(&network, "copy", &[throughput, |flow| seconds(flow.round_trip)]);
}

#[test]
fn a_transfers_time_is_the_mean_over_its_paths() {
    let over = |links: &str| {
        let result = eval(&network(&format!(
            "defaults.capacity = '1 Gbps'
             links = [{links}]
             flows = [{{ from = 'a', to = 'b', rate = '1 Mbps', tcp = {{ transfer = '80 kB' }} }}]"
        )));
        transfer(&result.flows().next().unwrap())
    };
    let near = "{ from = 'a', to = 'x', delay = '2 ms' }, { from = 'x', to = 'b' }";
    let far = "{ from = 'a', to = 'y', delay = '60 ms' }, { from = 'y', to = 'b' }";
    let both = format!("{near}, {far}");
    assert_near(over(&both), over(near).midpoint(over(far)), 0.01);
}

#[test]
fn flows_in_one_queue_lose_by_the_size_of_their_own_windows() {
    let network = network(
        "qos.q.buffer = '40 packets'
         links = [{ from = 'a', to = 'b', capacity = '50 Mbps', delay = '20 ms', qos = 'q' }]
         flows = [{ from = 'a', to = 'b', name = 'small', rate = '2 Mbps', tcp = { transfer = '7 kB' } },
                  { from = 'a', to = 'b', name = 'large', rate = '10 Mbps', tcp = { transfer = '1 MB', control = 'reno' } }]",
    );
    for result in [eval(&network), sim(&network, 1_000_000)] {
        assert!(loss(&result.flow("large").unwrap()) > 2.0 * loss(&result.flow("small").unwrap()));
    }
}

#[test]
fn a_shapers_burst_does_not_decide_between_reno_and_cubic() {
    let network = network(
        "qos.q.buffer = '60 ms'
         links = [{ from = 'a', to = 'b', capacity = '1 Gbps', delay = '15 ms', qos = 'q', shape = { rate = '40 Mbps', burst = '150 kB' } }]
         flows = [{ from = 'a', to = 'b', name = 'reno', tcp = { connections = 3, control = 'reno' } },
                  { from = 'a', to = 'b', tcp = { connections = 3 } }]",
    );
    assert_follows_the_simulator(&network, "reno", &[throughput]);
}

#[test]
fn early_drops_are_as_many_as_the_windows_need() {
    let network = network(
        "qos.q = { buffer = '600 packets', red = { min = '20 packets', max = '80 packets', max_probability = 0.05 } }
         links = [{ from = 'a', to = 'b', capacity = '80 Mbps', delay = '12 ms', qos = 'q' }]
         flows = [{ from = 'a', to = 'b', name = 'copy', tcp = { connections = 12 } }]",
    );
    assert_follows_the_simulator(&network, "copy", &[loss, throughput, p99]);
}

#[test]
fn many_connections_on_a_fast_switch_keep_its_small_buffer_partly_empty() {
    let network = network(
        "qos.q.buffer = '400 packets'
         links = [{ from = 'a', to = 'b', capacity = '10 Gbps', delay = '400 us', qos = 'q' }]
         flows = [{ from = 'a', to = 'b', name = 'copy', tcp = { connections = 20, control = 'reno' } }]",
    );
    assert_follows_the_simulator(&network, "copy", &[|flow| seconds(flow.delay) - 4e-4, p99]);
}

#[test]
fn transfers_beyond_their_classs_share_are_overloaded_in_the_simulator_too() {
    let network = network(
        "classes = [{ name = 'pages' }, { name = 'copies' }]
         qos.q = { scheduler = 'wfq', weights = { pages = 1, copies = 2 }, buffer = '60 packets' }
         links = [{ from = 'a', to = 'b', capacity = '15 Mbps', delay = '10 ms', qos = 'q' }]
         flows = [{ from = 'a', to = 'b', name = 'pages', class = 'pages', rate = '8 Mbps', tcp = { transfer = '150 kB' } },
                  { from = 'a', to = 'b', class = 'copies', tcp = { connections = 5 } }]",
    );
    for result in [eval(&network), sim(&network, 1_000_000)] {
        assert_eq!(result.flow("pages").unwrap().status, Status::Overloaded);
    }
}

#[test]
fn what_the_model_cannot_know_is_in_doubt() {
    let one_link = |link: &str, profile: &str, flow: &str| {
        let toml = format!(
            "qos.q = {{ {profile} }}
             links = [{{ from = 'a', to = 'b', capacity = '40 Mbps', delay = '25 ms', qos = 'q' {link} }}]
             flows = [{{ from = 'a', to = 'b', name = 'f', {flow} }}]"
        );
        doubts(&toml, "f")
    };
    let (ample, pages) = ("buffer = '60 ms'", "tcp = { transfer = '100 kB' }");
    let low_red = "buffer = '60 ms', red = { min = '2 packets', max = '5 packets' }";
    let cases = [
        (one_link("", "buffer = '4 packets'", "tcp = {}"), Doubt::TinyBuffer),
        (one_link("", low_red, "tcp = { connections = 4 }"), Doubt::TinyBuffer),
        (one_link("", "buffer = '5 ms'", "tcp = {}"), Doubt::ShallowBuffer),
        (one_link("", ample, "tcp = { connections = 3000 }"), Doubt::HeavyLoss),
        (one_link("", ample, &format!("rate = '39 Mbps', {pages}")), Doubt::NearlyFull),
        (
            one_link(", reverse = { capacity = '500 kbps' }", ample, &format!("rate = '20 Mbps', {pages}")),
            Doubt::CrowdedAcks,
        ),
    ];
    cases.iter().for_each(|(found, doubt)| assert!(found.contains(doubt), "{doubt}: {found:?}"));
    assert_eq!(one_link("", ample, "tcp = { connections = 8 }"), []);
    assert_eq!(one_link("", ample, &format!("rate = '15 Mbps', {pages}")), []);
}

#[test]
fn connections_that_one_link_holds_back_put_another_that_they_nearly_fill_in_doubt() {
    let branch = |capacity: &str| {
        let toml = format!(
            "qos.q.buffer = '150 packets'
             defaults = {{ qos = 'q', delay = '10 ms' }}
             links = [{{ from = 'a', to = 'm', capacity = '{capacity}' }}, {{ from = 'b', to = 'm', capacity = '1 Gbps' }},
                      {{ from = 'm', to = 'z', capacity = '60 Mbps' }}]
             flows = [{{ from = 'a', to = 'z', name = 'f', tcp = {{ connections = 2 }} }},
                      {{ from = 'b', to = 'z', tcp = {{ connections = 10 }} }}]"
        );
        doubts(&toml, "f").contains(&Doubt::TwoBottlenecks)
    };
    assert_eq!([branch("11 Mbps"), branch("40 Mbps")], [true, false]);
}

#[test]
fn acknowledgements_in_a_flooded_queue_do_not_cost_the_flood_its_link() {
    let result = eval(&network(
        "qos.q.buffer = '50 packets'
         links = [{ from = 'a', to = 'b', capacity = '20 Mbps', delay = '4 ms', qos = 'q' }]
         flows = [{ from = 'b', to = 'a', name = 'flood', rate = '24 Mbps', packet_size = '1500 B' },
                  { from = 'a', to = 'b', name = 'pages', rate = '3 Mbps', tcp = { transfer = '40 kB' } }]",
    ));
    assert_near(throughput(&result.flow("flood").unwrap()), 20e6, 0.1);
    assert!(result.flow("pages").unwrap().doubt.contains(&Doubt::CrowdedAcks));
}

#[test]
fn one_connection_on_a_bundle_delays_the_packets_that_take_its_line() {
    let network = network(
        "qos.q.buffer = '80 packets'
         links = [{ from = 'a', to = 'b', capacity = '8 Mbps', members = 3, delay = '3 ms', qos = 'q' }]
         flows = [{ from = 'a', to = 'b', tcp = {} }, { from = 'a', to = 'b', name = 'other', rate = '900 kbps' },
                  { from = 'a', to = 'b', rate = '2 Mbps', tcp = { transfer = '60 kB' } }]",
    );
    assert_follows_the_simulator(&network, "other", &[|flow| seconds(flow.delay)]);
    assert!(eval(&network).flow("other").unwrap().doubt.contains(&Doubt::FewConnections));
}

#[test]
fn the_odd_segment_of_a_window_waits_for_the_next_round() {
    let network = network(
        "links = [{ from = 'a', to = 'b', capacity = '1 Gbps', delay = '5 ms' }]
         flows = [{ from = 'a', to = 'b', name = 'f', tcp = { window = '4344 B' } }]",
    );
    for result in [eval(&network), sim(&network, 50_000)] {
        assert_near(throughput(&result.flow("f").unwrap()), 2.0 * 12_000.0 / 0.01, 0.02);
    }
}

#[test]
fn timeouts_in_a_short_run_are_not_taken_for_overload() {
    let network = network(
        "qos.q.buffer = '30 packets'
         links = [{ from = 'a', to = 'b', capacity = '1 Gbps', delay = '30 us', qos = 'q' }]
         flows = [{ from = 'a', to = 'b', name = 'f', rate = '300 Mbps', tcp = { transfer = '50 kB' } }, { from = 'a', to = 'b', tcp = {} }]",
    );
    assert_eq!(sim(&network, 400_000).flow("f").unwrap().status, Status::Ok);
    assert!(eval(&network).flow("f").unwrap().doubt.contains(&Doubt::HeavyLoss));
}

#[test]
fn bursts_buckets_and_two_way_traffic_put_tcp_in_doubt() {
    let link = "from = 'a', to = 'b', delay = '4 ms', qos = 'q'";
    let pages = "{ from = 'a', to = 'b', name = 'f', rate = '3 Mbps', tcp = { transfer = '150 kB' } }";
    let with = |keys: &str, flows: &str| {
        doubts(&format!("qos.q.buffer = '400 packets'\nlinks = [{{ {link}, {keys} }}]\nflows = [{flows}]"), "f")
    };
    let on_off = "{ from = 'a', to = 'b', rate = '4 Mbps', arrivals = { on = '100 ms', off = '300 ms' } }";
    assert!(with("capacity = '10 Mbps'", &format!("{pages}, {on_off}")).contains(&Doubt::LongBursts));
    assert!(
        with("capacity = '1 Gbps', shape = { rate = '4 Mbps', burst = '2 MB' }", pages).contains(&Doubt::LargeBucket)
    );
    assert!(
        with("capacity = '10 Mbps'", &format!("{pages}, {{ from = 'b', to = 'a', tcp = {{}} }}"))
            .contains(&Doubt::BunchedAcks)
    );
}

#[test]
fn a_class_far_beyond_its_weight_has_a_wide_margin_of_doubt() {
    let with_weight = |weight: f64| {
        let text = |sla: &str| {
            format!(
                "classes = [{{ name = 'camera', packet_size = '1200 B' }}, {{ name = 'pages' }}]
                 qos.q = {{ scheduler = 'wfq', weights = {{ camera = {weight}, pages = 1 }}, buffer = '500 packets' }}
                 links = [{{ from = 'a', to = 'b', capacity = '15 Mbps', qos = 'q' }}]
                 flows = [{{ from = 'a', to = 'b', name = 'f', class = 'camera', rate = '3 Mbps' {sla} }},
                          {{ from = 'a', to = 'b', class = 'pages', rate = '6 Mbps', tcp = {{ transfer = '90 kB' }} }}]"
            )
        };
        let found = p99(&eval(&network(&text(""))).flow("f").unwrap());
        doubts(&text(&format!(", sla = {{ p99 = '{} s' }}", 2.5 * found)), "f")
    };
    assert_eq!([with_weight(0.01), with_weight(1.0)], [vec![Doubt::NearBound], vec![]]);
}
