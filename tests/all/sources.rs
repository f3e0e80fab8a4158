//! Calls, bursts and sizes: flows that share a queue and fare differently in it.

use linkwise::{Evaluation, Network, Status};

use crate::common::*;

/// One FIFO link of 10 Mbps. Each flow is given by its keys.
fn fifo(buffer: &str, flows: &[&str]) -> Network {
    let flows: String = flows.iter().map(|keys| format!("{{ from = 'a', to = 'b', {keys} }},")).collect();
    network(&format!(
        "links = [{{ from = 'a', to = 'b', capacity = '10 Mbps', qos = 'q' }}]\nflows = [{flows}]\nqos.q = {{ {buffer} }}"
    ))
}

fn losses(result: &Evaluation) -> Vec<f64> {
    result.flows().map(|flow| flow.loss.unwrap()).collect()
}

/// The mean wait, in services, by Roberts and Virtamo's (1991) sum for the work that the other sources leave.
fn periodic_wait(sources: u32, period: f64) -> f64 {
    let others = sources - 1;
    let tail = |work: f64| {
        let (mut log_choices, mut sum) = (0.0, 0.0);
        for count in 1..=others {
            let (count, others) = (f64::from(count), f64::from(others));
            log_choices += ((others - count + 1.0) / count).ln();
            let part = (count - work) / period;
            if part > 0.0 {
                let chance = (log_choices + count * part.ln() + (others - count) * (-part).ln_1p()).exp();
                sum += chance * (period - others + work) / (period - count + work);
            }
        }
        sum
    };
    (0..50 * others).map(|step| tail((f64::from(step) + 0.5) / 50.0) / 50.0).sum()
}

fn calls(count: u32) -> Network {
    fifo("", &[&format!("rate = '100 kbps', packet_size = '1000 bit', arrivals = 'cbr', count = {count}")])
}

#[test]
fn periodic_sources_follow_their_closed_form_at_any_load() {
    for count in [2, 10, 50, 90, 99] {
        assert_near(delays(&eval(&calls(count)))[0] - 1e-4, 1e-4 * periodic_wait(count, 100.0), 0.005);
    }
}

#[test]
fn the_simulator_averages_periodic_sources_over_their_phases() {
    for count in [30, 95] {
        let (result, expected) = (sim(&calls(count), 2_000_000), 1e-4 * periodic_wait(count, 100.0));
        let (wait, interval) = (delays(&result)[0] - 1e-4, json(&result)["flows"][0]["delay_ci_s"].as_f64().unwrap());
        assert_near(wait, expected, 0.05);
        assert!((wait - expected).abs() < 2.0 * interval && interval < 0.15 * expected, "{wait} ± {interval}");
    }
}

#[test]
fn a_count_is_as_many_flows() {
    for arrivals in ["'poisson'", "'cbr'", "{ on = '20 ms', off = '60 ms' }", "{ hurst = 0.8, amplitude = 0.2 }"] {
        let keys = format!("rate = '1 Mbps', arrivals = {arrivals}");
        let (one, many) = (fifo("", &[&format!("{keys}, count = 8")]), fifo("", &[keys.as_str(); 8]));
        assert_all_near(&delays(&eval(&many)), &[delays(&eval(&one))[0]; 8], 1e-9);
    }
}

#[test]
fn a_bursty_flow_waits_and_loses_more_than_a_steady_one_beside_it() {
    let bursts = "rate = '2 Mbps', count = 2, packet_size = '1000 B', arrivals = { on = '20 ms', off = '60 ms' }";
    let network = fifo("buffer = '60 packets'", &[bursts, "rate = '3 Mbps', packet_size = '1000 B'"]);
    let (ours, truth) = (eval(&network), sim(&network, 3_000_000));
    assert!(delays(&truth)[0] > 1.3 * delays(&truth)[1] && ours.warnings().is_empty());
    assert_all_near(&delays(&ours), &delays(&truth), 0.05);
    assert_all_near(&losses(&ours), &losses(&truth), 0.2);
}

#[test]
fn large_packets_wait_as_long_as_small_ones_and_are_lost_sooner() {
    let flows = |rate| ["100 B", "1500 B"].map(|size| format!("rate = '{rate} Mbps', packet_size = '{size}'"));
    let [small, large] = flows(3);
    // Pollaczek and Khinchine: each packet waits 0.3 × (80 + 1200) / 2 / 0.4 µs.
    assert_all_near(&delays(&eval(&fifo("", &[&small, &large]))), &[560e-6, 1680e-6], 1e-9);
    let [small, large] = flows(6);
    let network = fifo("buffer = '20 kB'", &[&small, &large]);
    let (ours, truth) = (losses(&eval(&network)), losses(&sim(&network, 1_000_000)));
    assert_near(ours[0], truth[0], 0.3);
    assert_near(ours[1], truth[1], 0.05);
}

#[test]
fn a_link_just_past_its_capacity_is_overloaded_whatever_comes_before_it() {
    let result = eval(&network(
        "defaults = { capacity = '10 Mbps' }
         links = [{ from = 'a', to = 'b' }, { from = 'b', to = 'c' }]
         flows = [{ from = 'a', to = 'c', rate = '9.9 Mbps' }, { from = 'b', to = 'c', rate = '0.11 Mbps' }]",
    ));
    assert!(result.flows().all(|flow| flow.status == Status::Overloaded));
}

#[test]
fn links_in_a_row_add_little_jitter() {
    let links: String = (0..20).map(|hop| format!("{{ from = 'r{hop}', to = 'r{}' }},", hop + 1)).collect();
    let network = network(&format!(
        "defaults = {{ capacity = '10 Mbps' }}\nlinks = [{links}]\nflows = [{{ from = 'r0', to = 'r20', rate = '6 Mbps', packet_size = 'imix' }}]"
    ));
    let (ours, truth) = (eval(&network), sim(&network, 200_000));
    assert_all_near(&delays(&ours), &delays(&truth), 0.05);
    let jitter = |result: &Evaluation| seconds(result.flows().next().unwrap().jitter);
    assert_near(jitter(&ours), jitter(&truth), 0.25);
}

#[test]
fn periodic_sources_of_unequal_periods_follow_the_simulator() {
    let cases = [[(6000, 200, 1), (80, 200, 40)], [(4000, 100, 1), (1000, 1500, 1)], [(2000, 1300, 3), (80, 200, 30)]];
    for case in cases {
        let [one, other] = case.map(|(kbps, bytes, count)| {
            format!("rate = '{kbps}.1 kbps', packet_size = '{bytes} B', count = {count}, arrivals = 'cbr'")
        });
        let network = fifo("", &[&one, &other]);
        let ours = eval(&network);
        assert_all_near(&delays(&ours), &delays(&sim(&network, 2_000_000)), 0.2);
        assert!(ours.flows().all(|flow| seconds(flow.jitter) > 1e-6));
    }
}

#[test]
fn periodic_sources_overflow_a_small_buffer_and_wait_for_no_more_than_each_other() {
    let crowd =
        fifo("buffer = '5 packets'", &["rate = '190 kbps', packet_size = '1250 B', arrivals = 'cbr', count = 50"]);
    assert_near(losses(&eval(&crowd))[0], losses(&sim(&crowd, 1_000_000))[0], 0.35);
    assert!(seconds(eval(&calls(2)).flows().next().unwrap().percentile(99.0)) <= 2e-4 * (1.0 + 1e-9));
}
