//! Overhead, shapers and policers, against closed forms and the simulator.

use linkwise::plan::{self, DimensionOptions, Parameter};
use linkwise::{Document, Evaluation, Model, Network, Progress};

use crate::common::*;

/// One link from a to b with these keys, the profile `q`, and flows with theirs.
fn text(link: &str, profile: &str, flows: &[&str]) -> String {
    let flows: String = flows.iter().map(|keys| format!("{{ from = 'a', to = 'b', {keys} }},")).collect();
    let classes = if flows.contains("class") { "classes = [{ name = 'voice' }, { name = 'data' }]" } else { "" };
    format!("{classes}\nlinks = [{{ from = 'a', to = 'b', qos = 'q', {link} }}]\nflows = [{flows}]\n[qos.q]\n{profile}")
}

fn port(link: &str, profile: &str, flows: &[&str]) -> Network {
    network(&text(link, profile, flows))
}

fn both(network: &Network) -> [Evaluation; 2] {
    [eval(network), sim(network, 2_000_000)]
}

fn first_loss(result: &Evaluation) -> f64 {
    result.flows().next().unwrap().loss.unwrap()
}

#[test]
fn overhead_is_as_larger_packets_on_that_link_alone() {
    let framed = port("capacity = '1 Mbps', overhead = 'ethernet'", "", &["rate = '500 pps', packet_size = '87 B'"]);
    for (result, tolerance) in both(&framed).iter().zip([1e-9, 0.01]) {
        // M/D/1 at half load, with packets of 1 ms.
        assert_near(delays(result)[0], 1.5e-3, tolerance);
        let (flow, link) = (result.flows().next().unwrap(), result.links().next().unwrap());
        assert_all_near(
            &[flow.rate.bps(), flow.throughput.bps(), link.utilization, link.carried.bps()],
            &[348e3, 348e3, 0.5, 5e5],
            tolerance,
        );
    }
    let in_a_row = network(
        "defaults = { capacity = '1 Mbps' }
         links = [{ from = 'a', to = 'b', overhead = '100 B' }, { from = 'b', to = 'c' }, { from = 'c', to = 'd', overhead = '200 B' }]
         flows = [{ from = 'a', to = 'd', rate = '400 kbps', packet_size = 'imix' }]",
    );
    let [ours, truth] = both(&in_a_row);
    assert_all_near(&delays(&ours), &delays(&truth), 0.1);
    pairs(ours.links(), truth.links())
        .for_each(|(ours, truth)| assert_near(ours.demand.bps(), truth.demand.bps(), 1e-12));
}

#[test]
fn a_shaper_spares_a_packet_the_burst() {
    // M/M/1 at load 0.8 with packets of 1 ms: the wait passes t ms with the chance 0.8 exp(-0.2 t).
    for burst in [0.0, 2.0, 10.0_f64] {
        let link = format!("capacity = '100 Gbps', shape = {{ rate = '1 Mbps', burst = '{burst} ms' }}");
        let shaped = port(&link, "", &["rate = '800 kbps', packet_size = { mean = '1000 bit', scv = 1 }"]);
        for (result, tolerance) in both(&shaped).iter().zip([0.002, 0.05]) {
            let flow = result.flows().next().unwrap();
            assert_near(seconds(flow.delay), 4e-3 * (-0.2 * burst).exp(), tolerance);
            assert_near(seconds(flow.percentile(99.0)), 1e-3 * (5.0 * 80_f64.ln() - burst), tolerance);
            assert_near(result.summary().max_utilization, 0.8, 1e-12);
        }
    }
}

#[test]
fn a_shaper_at_the_rate_of_its_line_changes_nothing() {
    let flows = ["class = 'voice', rate = '300 kbps', packet_size = '200 B'", "class = 'data', rate = '650 kbps'"];
    let profile = "scheduler = 'wfq'\nweights = { voice = 3, data = 1 }\nbuffer = '20 packets'";
    let [plain, shaped] = ["", ", shape = { rate = '1 Mbps', burst = '3 kB' }"]
        .map(|shape| both(&port(&format!("capacity = '1 Mbps'{shape}"), profile, &flows)));
    for (plain, shaped) in pairs(plain, shaped) {
        assert_all_near(&delays(&shaped), &delays(&plain), 1e-6);
    }
}

#[test]
fn shaped_schedulers_follow_the_simulator() {
    let profiles = [
        "",
        "scheduler = 'priority'\npriority = ['voice', 'data']",
        "scheduler = 'gps'\nweights = { voice = 1, data = 1 }",
    ];
    let data = [
        "rate = '7 Mbps'",
        "rate = '9 Mbps'",
        "rate = '1 Mbps', count = 6, arrivals = { on = '20 ms', off = '40 ms' }",
    ];
    for (profile, data) in profiles.into_iter().flat_map(|profile| data.map(|data| (profile, data))) {
        let flows = [
            "class = 'voice', rate = '1.5 Mbps', packet_size = '200 B'",
            &format!("class = 'data', packet_size = '1500 B', {data}"),
        ];
        let link = "capacity = '1 Gbps', shape = { rate = '10 Mbps', burst = '6 kB' }";
        let [ours, truth] = both(&port(link, &format!("{profile}\nbuffer = '60 packets'"), &flows));
        assert_all_near(&delays(&ours), &delays(&truth), 0.3);
        assert!((ours.summary().loss - truth.summary().loss).abs() < 0.003, "{profile} {data}");
    }
}

#[test]
fn a_policer_drops_what_its_queue_would_lose() {
    let policed = |rate: &str, burst: &str| {
        let profile = format!("police = {{ default = {{ rate = '10%', burst = '{burst}' }} }}");
        both(&port("capacity = '10 Mbps'", &profile, &[&format!("{rate}, packet_size = '1000 bit'")]))
    };
    // A bucket of one packet is Erlang's loss system; one of two is M/D/1/2; and overload passes the rate.
    let cases = [
        ("rate = '500 kbps'", "1000 bit", 1.0 / 3.0, 1e-6),
        ("rate = '1 Mbps'", "2000 bit", 1.0 / (1.0 + std::f64::consts::E), 0.1),
        ("rate = '100 kbps', count = 20, arrivals = 'cbr'", "4 kB", 0.5, 1e-6),
    ];
    for (rate, burst, loss, tolerance) in cases {
        for (result, tolerance) in policed(rate, burst).iter().zip([tolerance, 0.01]) {
            assert_near(first_loss(result), loss, tolerance);
            assert_near(result.links().next().unwrap().classes[0].policed, loss, tolerance);
        }
    }
    assert!(
        policed("rate = '100 kbps', count = 9, arrivals = 'cbr'", "4 kB")
            .iter()
            .all(|result| first_loss(result) < 1e-9)
    );
}

#[test]
fn impossible_ports_are_refused_with_a_cure() {
    let cases = [
        ("shape = { rate = '2 Mbps' }", "", "above the line"),
        ("shape = { rate = '1 Mbps' }, reverse = { capacity = '500 kbps' }", "", "above the line"),
        ("shape = { rate = '1 Mbps', burst = '3 packets' }", "", "not packets"),
        ("overhead = 'ethernt'", "", "unknown overhead"),
        ("overhead = '1 B'", "police = { default = { rate = '50%', burst = '1500 B' } }", "never passes"),
        ("metric = 1", "police = { default = { rate = '150%', burst = '9 kB' } }", "out of range"),
        (
            "shape = { rate = '1 Mbps' }",
            "[[scenarios]]\nname = 's'\nchange_links = [{ link = 'a->b', capacity = '9 kbps' }]",
            "above the line",
        ),
    ];
    for (link, profile, words) in cases {
        let error = Network::from_toml(&text(&format!("capacity = '1 Mbps', {link}"), profile, &["rate = '1 kbps'"]))
            .unwrap_err();
        assert!(error.message().contains(words) && error.position().is_some() && error.help().is_some(), "{error}");
    }
}

#[test]
fn other_models_fall_back() {
    let flows = ["class = 'voice', rate = '100 kbps'", "class = 'data', rate = '200 kbps'"];
    let shaped = port(
        "capacity = '1 Gbps', shape = { rate = '1 Mbps' }",
        "scheduler = 'wfq'\nweights = { voice = 1, data = 1 }",
        &flows,
    );
    for model in [Model::Linear, Model::Qbd, Model::Exact] {
        assert_warns(eval_with(&shaped, model).warnings(), "shaper or a policer");
        assert_eq!(delays(&eval_with(&shaped, model)), delays(&eval(&shaped)));
    }
}

#[test]
fn dimension_sizes_the_shaped_rate_up_to_the_line() {
    for (rate, sized) in [("30 Mbps", "50 Mbps"), ("60 Mbps", "80 Mbps"), ("200 Mbps", "80 Mbps")] {
        let link = "capacity = '80 Mbps', shape = { rate = '10 Mbps', burst = '4ms' }";
        let document = Document::from_toml(&text(link, "", &[&format!("rate = '{rate}'")])).unwrap();
        let result = plan::dimension(document.network(), &DimensionOptions::default()).unwrap();
        let written = document.rewritten(&result.network, "new.toml").unwrap();
        assert!(
            written.contains(&format!("capacity = '80 Mbps', shape = {{ rate = \"{sized}\", burst = '4ms' }}")),
            "{written}"
        );
        assert_eq!(result.warnings.iter().any(|warning| warning.contains("under a shaper")), rate == "200 Mbps");
    }
}

#[test]
fn sweeps_vary_the_shaper_and_the_policer() {
    let file = |shape: &str, police: &str| {
        let profile = format!("police = {{ default = {{ rate = '{police}', burst = '9 kB' }} }}");
        port(&format!("capacity = '1 Gbps', shape = {{ {shape} }}"), &profile, &["rate = '8 Mbps'"])
    };
    let base = file("rate = '10 Mbps', burst = '1 kB'", "90%");
    let cases = [
        ("shape:a->b", 12e6, file("rate = '12 Mbps', burst = '1 kB'", "90%")),
        ("burst:a->b", 32e3, file("rate = '10 Mbps', burst = '4 kB'", "90%")),
        ("police:q.default", 7e6, file("rate = '10 Mbps', burst = '1 kB'", "7 Mbps")),
    ];
    let swept = |name: &str, value| {
        plan::sweep(&base, &name.parse::<Parameter>().unwrap(), &[value], Model::Auto, &Progress::default())
    };
    for (name, value, expected) in cases {
        assert_eq!(swept(name, value).unwrap().points[0].summary, *eval(&expected).summary());
    }
    assert!(swept("shape:a->b", 2e9).unwrap_err().message().contains("above the line"));
}

#[test]
fn per_flow_ecmp_leaves_the_difference_between_paths_out_of_jitter() {
    let file = |ecmp: &str| {
        both(&network(&format!(
            "ecmp = '{ecmp}'\ndefaults = {{ capacity = '1 Mbps' }}
             links = [{{ from = 'a', to = 'b', delay = '1 ms' }}, {{ from = 'a', to = 'b', delay = '21 ms' }}]
             flows = [{{ from = 'a', to = 'b', rate = '1 Mbps', packet_size = {{ mean = '1000 bit', scv = 1 }} }}]"
        )))
    };
    for (per_packet, per_flow) in pairs(file("per-packet"), file("per-flow")) {
        let (spread, kept) = (per_packet.flows().next().unwrap(), per_flow.flows().next().unwrap());
        assert_all_near(&[seconds(spread.jitter), seconds(kept.jitter)], &[10e-3_f64.hypot(2e-3), 2e-3], 0.01);
        assert_eq!((spread.delay, spread.percentiles), (kept.delay, kept.percentiles));
    }
}

#[test]
fn compare_shows_the_queueing_error_that_propagation_hides() {
    let flows = ["class = 'voice', rate = '100 Mbps'", "class = 'data', rate = '750 Mbps'"];
    let far =
        port("capacity = '1 Gbps', delay = '20 ms'", "scheduler = 'wfq'\nweights = { voice = 1, data = 1 }", &flows);
    let runs = linkwise::compare(&far, &sim_options(1_000_000)).unwrap().models;
    assert!(runs[..2].iter().all(|run| run.mean_delay_error.unwrap() < 0.005));
    assert!(runs[0].queueing_error.unwrap() < 0.05 && runs[1].queueing_error.unwrap() > 0.15, "{runs:?}");
}

#[test]
fn a_policer_bounds_the_delay_behind_it_and_passes_what_was_shaped_for_it() {
    for (offered, part) in [("9.4 Mbps", "90%"), ("30 Mbps", "95%")] {
        let profile = format!("police = {{ default = {{ rate = '{part}', burst = '8 kB' }} }}");
        let [ours, truth] =
            both(&port("capacity = '10 Mbps'", &profile, &[&format!("rate = '{offered}', packet_size = '1000 B'")]));
        assert!(seconds(ours.flows().next().unwrap().percentile(99.0)) <= 6.4e-3 * (1.0 + 1e-9));
        assert_all_near(&delays(&ours), &delays(&truth), 0.35);
    }
    let carrier = network(
        "defaults = { capacity = '1 Gbps' }
         links = [{ from = 'a', to = 'b', shape = { rate = '10 Mbps', burst = '3 kB' } }, { from = 'b', to = 'c', qos = 'q' }]
         flows = [{ from = 'a', to = 'c', rate = '9 Mbps' }]
         qos.q.police.default = { rate = '10 Mbps', burst = '8 kB' }",
    );
    assert!(both(&carrier).iter().all(|result| first_loss(result) == 0.0));
}
