//! TCP against closed forms, conservation and the simulator, and in the planning commands.

use linkwise::plan::{self, DimensionOptions};
use linkwise::{Doubt, Evaluation, FlowResult, Model, Network, Progress, SlaBound, Status};
use rand::RngExt;

use crate::common::*;

const SEGMENT_BITS: f64 = 12_000.0;

/// A sender s on a fast line to a, and a bottleneck from a to b with these keys and this profile.
fn text(link: &str, profile: &str, flows: &[&str]) -> String {
    let flows: String = flows.iter().map(|keys| format!("{{ from = 's', to = 'b', {keys} }},")).collect();
    let classes = if flows.contains("class") { "classes = [{ name = 'voice' }, { name = 'data' }]" } else { "" };
    let links =
        format!("{{ from = 'a', to = 'b', qos = 'q', {link} }}, {{ from = 's', to = 'a', capacity = '100 Gbps' }}");
    format!("{classes}\nlinks = [{links}]\nflows = [{flows}]\n[qos.q]\n{profile}")
}

fn path(link: &str, profile: &str, flows: &[&str]) -> Network {
    network(&text(link, profile, flows))
}

fn both(network: &Network) -> [Evaluation; 2] {
    [eval(network), sim(network, 400_000)]
}

fn first(result: &Evaluation) -> FlowResult<'_> {
    result.flows().next().unwrap()
}

const WAN: &str = "capacity = '10 Mbps', delay = '20 ms'";
const BUFFER: &str = "buffer = '40 packets'";

#[test]
fn a_window_that_does_not_fill_the_pipe_is_sent_once_in_a_round_trip() {
    let network = path("capacity = '1 Gbps', delay = '50 ms'", "", &["tcp = { connections = 3, window = '28960 B' }"]);
    for result in both(&network) {
        assert_near(first(&result).throughput.bps(), 3.0 * 20.0 * SEGMENT_BITS / 0.1, 0.01);
        assert_near(seconds(first(&result).round_trip), 0.1, 0.01);
        assert_eq!((first(&result).loss, result.summary().max_utilization), (Some(0.0), 0.0));
    }
}

#[test]
fn a_window_beyond_the_pipe_stands_in_the_queue() {
    // By Little's law, 100 segments at 1.2 ms each.
    for result in both(&path(WAN, "", &["tcp = { window = '144800 B' }"])) {
        assert_near(first(&result).throughput.bps(), 1e7, 0.01);
        assert_near(seconds(first(&result).round_trip), 0.12, 0.02);
    }
}

#[test]
fn one_reno_connection_has_its_sawtooth() {
    // The pipe holds 100 segments and the buffer 100. The window climbs from 100 to 200, in 15,000 segments.
    let network =
        path("capacity = '12 Mbps', delay = '50 ms'", "buffer = '100 packets'", &["tcp = { control = 'reno' }"]);
    // Segments are sent in proportion to the window, so the mean that they see is ∫w² / ∫w.
    let round_trip = 1e-3 * (200_f64.powi(3) - 100_f64.powi(3)) / 3.0 / 15_000.0;
    for (result, tolerance) in [eval(&network), sim(&network, 2_000_000)].iter().zip([0.08, 0.02]) {
        assert_near(first(result).throughput.bps(), 12e6, tolerance);
        assert_near(seconds(first(result).round_trip), round_trip, tolerance);
    }
    // It may grow once more before it hears of the first loss, so a cycle loses one segment or two.
    assert!((0.95..2.05).contains(&(15_000.0 * first(&sim(&network, 2_000_000)).loss.unwrap())));
}

#[test]
fn a_lone_transfer_takes_the_rounds_of_its_slow_start() {
    // The handshake, and then windows of 10, 20 and 40 segments. Of the last round only the way there counts.
    for (segments, round_trips) in [(1, 1.5), (10, 1.5), (20, 2.5), (60, 3.5)] {
        let flow = format!("rate = '100 kbps', tcp = {{ transfer = '{} B' }}", 1448 * segments);
        for result in both(&path("capacity = '10 Gbps', delay = '50 ms'", "", &[&flow])) {
            assert_near(seconds(first(&result).transfer), 0.1 * round_trips, 0.01);
            assert_near(first(&result).throughput.bps(), 1e5, 0.05);
        }
    }
}

#[test]
fn connections_take_what_calls_leave_and_delay_them_only_in_their_own_queue() {
    let flows =
        ["class = 'voice', rate = '2 Mbps', packet_size = '200 B'", "class = 'data', tcp = { connections = 6 }"];
    let priority = format!("scheduler = 'priority'\npriority = ['voice', 'data']\n{BUFFER}");
    for result in both(&path(WAN, &priority, &flows)) {
        // Cobham: the rest of the packet in service, over the time that calls leave free.
        let wait = (0.8 * 1.2e-3 + 0.2 * 0.16e-3) / 2.0 / 0.8;
        assert_near(delays(&result)[0] - 0.02 - 0.16e-3, wait, 0.05);
        assert_near(result.flows().last().unwrap().throughput.bps(), 8e6, 0.03);
        assert_near(result.summary().max_utilization, 0.2, 1e-9);
    }
    let [ours, truth] = both(&path(WAN, "buffer = '60 kB'", &flows)).map(|result| delays(&result)[0] - 0.02);
    assert!(truth > 0.03);
    assert_near(ours, truth, 0.1);
}

#[test]
fn eval_follows_the_simulator_up_to_a_gigabit_and_a_thousand_connections() {
    let red = "buffer = '100 packets'\nred = { min = '15 packets', max = '45 packets' }";
    let cases = [
        (WAN, red, "tcp = { connections = 5, control = 'reno' }", 400_000),
        (
            "capacity = '1 Gbps', delay = '10 ms', shape = { rate = '20 Mbps', burst = '4 ms' }",
            BUFFER,
            "tcp = { connections = 4 }",
            400_000,
        ),
        ("capacity = '1 Gbps', delay = '20 ms'", "buffer = '30 ms'", "tcp = { connections = 1000 }", 8_000_000),
    ];
    for (link, profile, flow, packets) in cases {
        let network = path(link, profile, &[flow, "rate = '200 kbps'"]);
        let [ours, truth] = [eval(&network), sim(&network, packets)];
        assert_near(first(&ours).throughput.bps(), first(&truth).throughput.bps(), 0.05);
        assert_near(seconds(first(&ours).round_trip), seconds(first(&truth).round_trip), 0.1);
        assert_near(first(&ours).loss.unwrap(), first(&truth).loss.unwrap(), 0.35);
    }
}

#[test]
fn transfers_build_queues_and_lose_where_poisson_traffic_does_not() {
    let [ours, truth] =
        both(&path(WAN, BUFFER, &["rate = '6 Mbps', tcp = { transfer = { mean = '60 kB', scv = 1 } }"]));
    assert_near(seconds(first(&ours).transfer), seconds(first(&truth).transfer), 0.18);
    assert_near(delays(&ours)[0] - 0.02, delays(&truth)[0] - 0.02, 0.25);
    assert_near(first(&ours).loss.unwrap(), first(&truth).loss.unwrap(), 0.5);
    let poisson = eval(&path(WAN, BUFFER, &["rate = '6 Mbps', packet_size = '1500 B'"]));
    assert!(first(&truth).loss.unwrap() > 0.01 && first(&poisson).loss.unwrap() < 1e-6);
}

#[test]
fn open_loop_traffic_gives_way_by_its_weight_or_by_its_loss() {
    let flows = ["class = 'data', tcp = { connections = 2 }", "class = 'voice', rate = '5 Mbps'"];
    let weighted = format!("scheduler = 'wfq'\nweights = {{ data = 3, voice = 1 }}\n{BUFFER}");
    for result in both(&path(WAN, &weighted, &flows)) {
        assert_near(first(&result).throughput.bps(), 7.5e6, 0.05);
    }
    for rate in ["rate = '9.5 Mbps'", "rate = '12 Mbps'"] {
        for result in both(&path(WAN, "buffer = '50 ms'", &["tcp = {}", rate])) {
            assert_near(result.links().next().unwrap().carried.bps(), 1e7, 0.02);
        }
    }
}

#[test]
fn a_transfer_is_no_faster_than_its_link_but_for_a_shapers_burst() {
    for megabytes in [1, 10, 1000] {
        let flow = format!("rate = '100 kbps', tcp = {{ transfer = '{megabytes} MB' }}");
        let on_the_wire = f64::from(megabytes) * 0.8 * 1500.0 / 1448.0;
        assert!(seconds(first(&eval(&path(WAN, BUFFER, &[&flow]))).transfer) > on_the_wire);
    }
    let shaped = "capacity = '1 Gbps', delay = '10 ms', shape = { rate = '10 Mbps', burst = '1 MB' }";
    for result in both(&path(shaped, BUFFER, &["rate = '100 kbps', tcp = { transfer = '86880 B' }"])) {
        assert_near(seconds(first(&result).transfer), 0.07, 0.05);
    }
}

#[test]
fn without_a_buffer_limit_transfers_queue_whole_windows() {
    let network = path(WAN, "", &["rate = '5 Mbps', tcp = { transfer = '1 MB' }"]);
    assert_near(delays(&eval(&network))[0], delays(&sim(&network, 3_000_000))[0], 0.3);
}

#[test]
fn a_window_of_one_segment_waits_for_the_delayed_acknowledgement() {
    for result in both(&path(WAN, BUFFER, &["tcp = { window = '1448 B' }"])) {
        assert_near(first(&result).throughput.bps(), SEGMENT_BITS / 0.0812, 0.01);
    }
}

#[test]
fn what_has_no_answer_says_so() {
    for result in both(&path(WAN, BUFFER, &["rate = '12 Mbps', tcp = { transfer = '100 kB' }"])) {
        assert_eq!((first(&result).status, first(&result).transfer), (Status::Overloaded, None));
    }
    for result in both(&path(WAN, "", &["tcp = { control = 'reno' }"])) {
        assert_eq!(first(&result).status, Status::Overloaded);
        assert_warns(result.warnings(), "give its bottleneck a `buffer`");
    }
    for result in both(&path(&format!("{WAN}, duplex = false"), BUFFER, &["tcp = {}", "rate = '1 Mbps'"])) {
        assert_eq!((first(&result).status, first(&result).throughput.bps()), (Status::Unrouted, 0.0));
    }
    let flows = ["class = 'data', tcp = {}", "class = 'voice', tcp = { connections = 8 }"];
    for result in
        both(&path(WAN, "scheduler = 'priority'\npriority = ['voice', 'data']\nbuffer = '100 packets'", &flows))
    {
        assert_eq!(first(&result).status, Status::Overloaded);
    }
    assert!(first(&eval(&path(WAN, "buffer = '3 packets'", &["tcp = {}"]))).doubt.contains(&Doubt::TinyBuffer));
    assert!(plan::dimension(&path(WAN, "", &["tcp = {}"]), &DimensionOptions::default()).is_err());
    let short = sim(&path("capacity = '1 Gbps', delay = '50 ms'", "buffer = '50 ms'", &["tcp = {}"]), 100_000);
    assert_warns(short.warnings(), "too short for TCP");
}

#[test]
fn a_connection_keeps_to_one_of_two_paths() {
    for (connections, throughput) in [(1, 1e7), (16, 2e7)] {
        let network = network(&format!(
            "defaults = {{ capacity = '10 Mbps', delay = '20 ms', qos = 'q' }}\nqos.q.{BUFFER}
             links = [{{ from = 's', to = 'a', capacity = '1 Gbps' }}, {{ from = 'a', to = 'b' }}, {{ from = 'a', to = 'b' }}]
             flows = [{{ from = 's', to = 'b', tcp = {{ connections = {connections} }} }}]"
        ));
        for result in both(&network) {
            assert_near(first(&result).throughput.bps(), throughput, 0.05);
        }
        assert_eq!(first(&eval(&network)).doubt.contains(&Doubt::FewConnections), connections == 1);
    }
}

/// A bottleneck from a to b, and then a fast link to c with these keys.
fn onto_a_core(core: &str, flows: &str) -> Network {
    network(&format!(
        "qos = {{ edge = {{ buffer = '30 ms' }}, core = {{ buffer = '512 packets' }} }}
         links = [{{ from = 'a', to = 'b', capacity = '10 Mbps', delay = '3 ms', qos = 'edge' }},
                  {{ {core} from = 'b', to = 'c', capacity = '200 Mbps', qos = 'core' }}]
         flows = [{flows}]"
    ))
}

#[test]
fn connections_fare_alike_in_one_flow_in_many_and_over_an_idle_bundle() {
    let bulk = |connections: usize| format!("{{ from = 'a', to = 'c', tcp = {{ connections = {connections} }} }},");
    let total = |result: &Evaluation| result.flows().map(|flow| flow.throughput.bps()).sum::<f64>();
    let [whole, apart, bundled] = [("", bulk(8)), ("", bulk(1).repeat(8)), ("members = 16,", bulk(8))]
        .map(|(core, flows)| eval(&onto_a_core(core, &flows)));
    assert_near(total(&whole), 1e7, 0.05);
    assert_all_near(&[total(&apart), total(&bundled)], &[total(&whole); 2], 1e-3);
    assert_all_near(&Vec::from_iter(bundled.hops("a->c").unwrap().iter().map(|hop| hop.share)), &[1.0; 2], 1e-9);
}

#[test]
fn tcp_that_only_passes_a_busy_link_is_as_other_traffic_there() {
    const OTHER: &str = "{ from = 'b', to = 'c', rate = '150 Mbps' }";
    let figures = |result: &Evaluation| [first(result).delay, first(result).jitter].map(seconds);
    for tcp in ["from = 'a', to = 'c', tcp = {}", "from = 'c', to = 'a', tcp = {}"] {
        let network = onto_a_core("", &format!("{OTHER}, {{ {tcp} }}"));
        assert_all_near(&figures(&eval(&network)), &figures(&sim(&network, 2_000_000)), 0.1);
    }
    let trickle = "{ from = 'b', to = 'c', rate = '10 bps', tcp = { transfer = '50 kB' } }";
    let [alone, beside] = [OTHER.into(), format!("{OTHER}, {trickle}")].map(|flows| eval(&onto_a_core("", &flows)));
    assert_all_near(&figures(&beside), &figures(&alone), 1e-3);
}

#[test]
fn on_random_networks_tcp_settles_and_no_link_carries_more_than_it_can() {
    let mut unsettled = 0;
    for seed in 0..60 {
        let (mut spec, mut rng) =
            (random_spec(seed, 6, Mix { buffers: true, bursts: false, utilization: 0.7 }), rng(seed));
        for flow in spec.flows.iter_mut().step_by(3) {
            let mut tcp = linkwise::spec::Tcp::default();
            if rng.random_bool(0.5) {
                (tcp.connections, flow.rate) = (Some(rng.random_range(1..8)), Default::default());
            } else {
                tcp.transfer =
                    Some(linkwise::spec::TransferSize::Fixed(linkwise::Size::from_bits(rng.random_range(1e4..1e6))));
            }
            flow.tcp = Some(Box::new(tcp));
        }
        let network = Network::new(&spec).unwrap();
        let result = eval(&network);
        // A class on the brink of starvation can flip between nothing and a trickle.
        if result.flows().any(|flow| flow.doubt.contains(&Doubt::NotConverged)) {
            unsettled += 1;
            assert!(unsettled == 1 && result.summary().overloaded > 0, "{seed}");
        }
        result.links().for_each(|link| assert!(link.carried.bps() <= 1.01 * link.capacity.bps(), "{seed}: {link:?}"));
        assert!(
            result.flows().step_by(3).all(|flow| flow.throughput.bps() > 0.0 && flow.round_trip > flow.delay),
            "{seed}"
        );
        assert_eq!(json(&on_threads(1, || eval(&network))), json(&result));
    }
}

#[test]
fn planning_goes_by_rates_and_holds_tcp_to_its_bounds() {
    let with =
        |sla: &str| path(WAN, "buffer = '50 ms'", &[&format!("tcp = {{ connections = 8 }}{sla}"), "rate = '2 Mbps'"]);
    let sized =
        |network: &Network| plan::dimension(network, &DimensionOptions::default()).unwrap().links[0].capacity.bps();
    assert_eq!([sized(&with("")), sized(&with(", sla = { throughput = '30 Mbps' }"))], [5e6, 5e7]);

    let network = with(", sla = { throughput = '4 Mbps' }");
    let headroom = plan::headroom(&network, Model::Auto, &Progress::default()).unwrap();
    assert_near(headroom.factor.unwrap(), 3.0, 0.1);
    assert_eq!(headroom.bound, Some(SlaBound::Throughput));
    assert_near(first(&eval(&network.scaled(2.0).unwrap())).throughput.bps(), 6e6, 0.04);

    let slow =
        eval(&path(WAN, BUFFER, &["rate = '1 Mbps', tcp = { transfer = '1 MB' }, sla = { transfer = '800 ms' }"]));
    assert_eq!(first(&slow).sla_missed, [SlaBound::Transfer]);
}

#[test]
fn keys_that_do_not_go_together_are_refused() {
    let cases = [
        ("rate = '1 Mbps', tcp = { connections = 2 }", "rate"),
        ("tcp = { transfer = '1 MB' }", "rate"),
        ("rate = '1 Mbps', tcp = { connections = 2, transfer = '1 MB' }", "keep one of"),
        ("tcp = { connections = 0 }", "connections"),
        ("tcp = { window = '100 B' }", "window"),
        ("tcp = { control = 'bbr' }", "cubic"),
        ("tcp = {}, packet_size = 'imix'", "one size"),
        ("tcp = {}, arrivals = 'cbr'", "arrivals"),
    ];
    for (flow, words) in cases {
        let error = Network::from_toml(&text(WAN, BUFFER, &[flow])).unwrap_err().to_string();
        assert!(error.contains(words), "{flow}: {error}");
    }
}
