//! Codecs, rates in packets, opinion scores, and the calls that fit.

use linkwise::plan::{HeadroomOptions, headroom_with};
use linkwise::spec::NetworkSpec;
use linkwise::{Document, Network, SlaBound};

use crate::common::*;

fn file(link: &str, flow: &str) -> String {
    format!("links = [{{ from = 'a', to = 'b', {link} }}]\nflows = [{{ from = 'a', to = 'b', {flow} }}]\n")
}

#[test]
fn codecs_and_packet_rates_set_the_rate_and_read_back() {
    let cases = [
        ("codec = 'g711', count = 10", 800e3),
        ("codec = 'g729'", 24e3),
        ("codec = { bitrate = '32 kbps', interval = '10 ms', ie = 7, bpl = 10 }", 64e3),
        ("codec = 'g711', arrivals = { on = '1 s', off = '3 s' }", 20e3),
        ("codec = 'g729', packet_size = '120 B'", 48e3),
        ("rate = '1.5 kpps', packet_size = '100 B'", 1.2e6),
        ("rate = '0 bps'", 0.0),
    ];
    for (flow, bps) in cases {
        let spec = NetworkSpec::from_toml(&file("capacity = '1 Gbps'", flow)).unwrap();
        assert_near(eval(&Network::new(&spec).unwrap()).flows().next().unwrap().rate.bps(), bps, 1e-12);
        assert_eq!(NetworkSpec::from_toml(&spec.to_toml()).unwrap(), spec);
    }
    let folder = Folder::new();
    folder.write("flows.csv", "from,to,rate (pps)\na,b,500\nb,a,1 Mbps");
    let toml = "flows_csv = 'flows.csv'\nclasses = [{ name = 'c', packet_size = '100 B' }]\nlinks = [{ from = 'a', to = 'b', capacity = '1 Gbps' }]";
    let result = eval(Document::load(folder.write("net.toml", toml)).unwrap().network());
    assert_eq!(Vec::from_iter(result.flows().map(|flow| flow.rate.bps())), [4e5, 1e6]);
}

#[test]
fn a_flow_needs_one_rate_and_a_score_needs_a_codec() {
    let cases = [
        ("count = 2", "`rate` is missing"),
        ("codec = 'g711', rate = '1 Mbps'", "both"),
        ("rate = '1 Mbps', sla = { mos = 4 }", "no codec"),
        ("codec = 'g722'", "unknown codec"),
        ("rate = 5", "no unit"),
    ];
    for (flow, words) in cases {
        let error = Network::from_toml(&file("capacity = '1 Gbps'", flow)).unwrap_err();
        assert!(error.message().contains(words) && error.position().is_some() && error.help().is_some(), "{error}");
    }
}

#[test]
fn scores_fall_with_codec_delay_and_loss() {
    // By G.107, from ratings of 92.3, 81.0, 71.3 and, with 5% lost, 76.9.
    let policed = "qos.q.police.default = { rate = '760 kbps', burst = '4 kB' }";
    let cases = [
        ("0 s", "'g711'", "", 4.39),
        ("0 s", "'g729'", "", 4.06),
        ("295 ms", "'g711'", "", 3.65),
        ("0 s", "'g711', count = 10", policed, 3.9),
    ];
    for (delay, codec, profile, mos) in cases {
        let link =
            format!("capacity = '10 Mbps', delay = '{delay}'{}", if profile.is_empty() { "" } else { ", qos = 'q'" });
        let network = network(&(file(&link, &format!("codec = {codec}, sla = {{ mos = 4.0 }}")) + profile));
        for result in [eval(&network), sim(&network, 200_000)] {
            let flow = result.flows().next().unwrap();
            assert_near(flow.mos.unwrap(), mos, 0.01);
            assert_eq!(flow.sla_missed == [SlaBound::Mos], mos < 4.0);
        }
    }
}

#[test]
fn the_calls_that_fit_are_those_that_the_policer_passes() {
    let network = network(
        "classes = [{ name = 'voice', codec = 'g711', sla = { loss = 0.001 } }, { name = 'data' }]
         links = [{ from = 'a', to = 'b', capacity = '1 Gbps', overhead = 'ethernet', shape = { rate = '10 Mbps' }, qos = 'q' }]
         flows = [{ from = 'a', to = 'b', class = 'voice', count = 10 }, { from = 'a', to = 'b', class = 'data', rate = '3 Mbps' }]
         qos.q = { scheduler = 'priority', priority = ['voice', 'data'], police = { voice = { rate = '33%', burst = '16 kB' } } }",
    );
    let mut options = HeadroomOptions::default();
    options.class = Some("voice".into());
    let headroom = headroom_with(&network, &options).unwrap();
    // 3.3 Mbps over 95.2 kbps a call.
    assert_eq!((headroom.calls_now, headroom.calls, headroom.bound), (Some(10), Some(34), Some(SlaBound::Loss)));
}

fn call_among_data(keys: &str) -> String {
    format!(
        "links = [{{ from = 'a', to = 'b', capacity = '2 Mbps', delay = '10 ms' }}]
         flows = [{{ from = 'a', to = 'b', codec = 'g711' {keys} }}, {{ from = 'a', to = 'b', rate = '1.2 Mbps', packet_size = '1000 B' }}]"
    )
}

#[test]
fn without_a_jitter_buffer_a_call_has_the_best_one() {
    let scores = |keys: &str| {
        let network = network(&call_among_data(keys));
        [eval(&network), sim(&network, 300_000)].map(|result| result.flows().next().unwrap().mos.unwrap())
    };
    let best = scores("");
    let fixed = ["2 ms", "15 ms", "40 ms", "300 ms"].map(|buffer| scores(&format!(", jitter_buffer = '{buffer}'")));
    for [ours, truth] in fixed {
        assert!(ours < best[0] + 0.005 && truth < best[1] + 0.005 && (ours - truth).abs() < 0.15, "{best:?} {fixed:?}");
    }
    assert!(fixed[0][0] < 2.5 && fixed[2][0] > best[0] - 0.03 && fixed[3][0] < best[0] - 0.3, "{best:?} {fixed:?}");
}

#[test]
fn only_a_call_has_a_jitter_buffer() {
    let text = call_among_data("").replace("rate = '1.2 Mbps'", "jitter_buffer = '20 ms', rate = '1.2 Mbps'");
    assert!(linkwise::Network::from_toml(&text).unwrap_err().to_string().contains("only a call"));
}

#[test]
fn a_longer_path_makes_packets_late_only_if_a_call_takes_both() {
    for (ecmp, is_good) in [("per-flow", true), ("per-packet", false)] {
        let network = network(&format!(
            "ecmp = '{ecmp}'
             defaults.capacity = '10 Mbps'
             links = [{{ from = 'a', to = 'b', delay = '1 ms' }}, {{ from = 'a', to = 'b', delay = '45 ms' }}]
             flows = [{{ from = 'a', to = 'b', codec = 'g711', count = 4, jitter_buffer = '30 ms' }}]"
        ));
        for result in [eval(&network), sim(&network, 50_000)] {
            assert_eq!(result.flows().next().unwrap().mos.unwrap() > 4.3, is_good, "{ecmp}");
        }
    }
}
