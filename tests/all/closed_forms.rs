//! The default model against the textbook.

use linkwise::{Model, Status};

use crate::common::*;

#[test]
fn mm1_has_its_mean_jitter_and_percentiles() {
    for load in [0.01, 0.5, 0.999] {
        let result = eval(&one_link("", &[poisson(load)]));
        let (flow, mean) = (result.flows().next().unwrap(), 1.0 / (1.0 - load));
        let found = [flow.delay, flow.jitter, flow.percentile(50.0), flow.percentile(99.0)].map(seconds);
        assert_all_near(&found, &[mean, mean, mean * 2_f64.ln(), mean * 100_f64.ln()], 1e-8);
    }
}

#[test]
fn fifo_follows_pollaczek_khinchine_and_takacs() {
    // Fixed packets of 1 s at rate 0.3, and exponential ones of 2 s at rate 0.2.
    let result = eval(&one_link("", &[(0.3, 1.0, 1.0, 0.0), (0.2, 1.0, 2.0, 1.0)]));
    let waiting = (0.3 * 1.0 + 0.2 * 8.0) / (2.0 * 0.3);
    let variance = waiting * waiting + (0.3 * 1.0 + 0.2 * 48.0) / (3.0 * 0.3);
    assert_all_near(&delays(&result), &[waiting + 1.0, waiting + 2.0], 1e-10);
    let jitters: Vec<f64> = result.flows().map(|flow| seconds(flow.jitter).powi(2)).collect();
    assert_all_near(&jitters, &[variance, variance + 4.0], 1e-10);
}

#[test]
fn priority_follows_cobham() {
    let classes = [(0.2, 1.0, 1.0, 0.0), (0.1, 1.0, 3.0, 1.0), (0.6, 1.0, 0.5, 4.0)];
    let residual = (0.2 + 0.1 * 18.0 + 0.6 * 1.25) / 2.0;
    let cobham = [residual / 0.8 + 1.0, residual / (0.8 * 0.5) + 3.0, residual / (0.5 * 0.2) + 0.5];
    assert_all_near(
        &delays(&eval(&one_link("scheduler = 'priority'\npriority = ['c0', 'c1', 'c2']", &classes))),
        &cobham,
        1e-10,
    );
    // Ahead of weighted classes it is the same, and so it is for a weighted class that has no rival.
    for (scheduler, model) in
        [("wfq", Model::Auto), ("drr", Model::Auto), ("virtual-clock", Model::Auto), ("wfq", Model::Linear)]
    {
        let llq = format!("scheduler = '{scheduler}'\npriority = ['c0', 'c1']\nweights = {{ c2 = 1 }}");
        assert_all_near(&delays(&eval_with(&one_link(&llq, &classes), model)), &cobham, 1e-10);
    }
}

#[test]
fn priority_has_the_jitter_of_the_exact_chain() {
    let classes = [(0.2, 1.0, 1.0, 1.0), (0.2, 1.0, 2.0, 1.0)];
    for profile in [
        "scheduler = 'priority'\npriority = ['c0', 'c1']",
        "scheduler = 'gps'\npriority = ['c0']\nweights = { c1 = 1 }",
    ] {
        let [auto, exact] = [Model::Auto, Model::Exact].map(|model| eval_with(&one_link(profile, &classes), model));
        assert_eq!(exact.links().next().unwrap().model, "exact");
        for (ours, truth) in pairs(auto.flows(), exact.flows()) {
            assert_all_near(&[ours.delay, ours.jitter].map(seconds), &[truth.delay, truth.jitter].map(seconds), 1e-5);
        }
    }
}

#[test]
fn a_buffer_of_exponential_packets_is_mm1n() {
    for (load, buffer) in [(0.5_f64, 0), (0.8, 5), (1.0, 20), (1.7, 64)] {
        let weights: Vec<f64> = (0..=buffer + 1).map(|length| load.powi(length)).collect();
        let total: f64 = weights.iter().sum();
        let (loss, queue) = (
            weights[weights.len() - 1] / total,
            (0..).zip(&weights).map(|(n, w)| f64::from(n) * w / total).sum::<f64>(),
        );
        for model in [Model::Auto, Model::Exact] {
            let result = eval_with(&one_link(&format!("buffer = '{buffer} packets'"), &[poisson(load)]), model);
            assert_all_near(&[result.summary().loss, delays(&result)[0]], &[loss, queue / (load * (1.0 - loss))], 1e-7);
        }
    }
}

#[test]
fn a_huge_buffer_is_an_unlimited_one_until_overload_fills_it() {
    let classes = [(0.3, 1.0, 1.0, 0.0), (0.4, 2.0, 1.0, 1.0)];
    for profile in WEIGHTED.map(|scheduler| weighted(scheduler, &[3.0, 1.0])) {
        let limited = one_link(&format!("{profile}buffer = '1000000 packets'"), &classes);
        assert_all_near(&delays(&eval(&limited)), &delays(&eval(&one_link(&profile, &classes))), 1e-5);
        // At twice the traffic c0 keeps its 0.6, and c1 drains a full buffer at 0.4.
        let overloaded = eval(&limited.scaled(2.0).unwrap());
        assert_all_near(
            &[delays(&overloaded)[1], overloaded.flows().nth(1).unwrap().loss.unwrap()],
            &[1e6 / 0.4, 0.5],
            5e-3,
        );
    }
}

#[test]
fn in_overload_a_class_within_its_share_keeps_a_finite_delay() {
    for scheduler in WEIGHTED {
        let network = one_link(&weighted(scheduler, &[2.0, 1.0, 3.0]), &[0.2, 0.9, 0.9].map(poisson));
        let result = eval(&network);
        assert_eq!(
            result.flows().map(|flow| flow.status).collect::<Vec<_>>(),
            [Status::Ok, Status::Overloaded, Status::Overloaded]
        );
        let carried: Vec<f64> =
            result.links().next().unwrap().classes.iter().map(|class| class.carried.bps()).collect();
        assert_all_near(&carried, &[200.0, 200.0, 600.0], 1e-9);
        assert_near(delays(&result)[0], delays(&sim(&network, 400_000))[0], 0.15);
        assert_eq!(result.summary().mean_delay, None);
    }
}

#[test]
fn later_links_see_only_what_was_carried() {
    let result = eval(&network(
        "links = [{ from = 'a', to = 'b', capacity = '1 Mbps' }, { from = 'b', to = 'c', capacity = '2 Mbps' }]
         flows = [{ from = 'a', to = 'c', rate = '3 Mbps' }, { from = 'b', to = 'c', rate = '0.5 Mbps' }]",
    ));
    let second = result.link("b->c").unwrap();
    assert_all_near(
        &[second.demand.bps(), second.utilization, second.classes[0].offered.bps()],
        &[3.5e6, 1.75, 1.5e6],
        1e-9,
    );
    assert_eq!(result.flows().map(|flow| flow.status).collect::<Vec<_>>(), [Status::Overloaded, Status::Ok]);
}

#[test]
fn losses_around_a_ring_reach_their_fixed_point() {
    // Each link has a fresh flow of 1 and a second-hop flow of s, so it passes s = 1 / (1 + s) of each.
    let result = eval(&network(
        "defaults = { capacity = '1 Mbps', duplex = false }
         links = [{ from = 'a', to = 'b' }, { from = 'b', to = 'c' }, { from = 'c', to = 'a' }]
         flows = [{ from = 'a', to = 'c', rate = '1 Mbps' }, { from = 'b', to = 'a', rate = '1 Mbps' }, { from = 'c', to = 'b', rate = '1 Mbps' }]",
    ));
    assert_near(result.summary().loss, (5_f64.sqrt() - 1.0) / 2.0, 1e-9);
}

#[test]
fn a_packet_keeps_its_size_and_paths_differ_in_length() {
    let links = "defaults = { capacity = '1 Mbps' }
        links = [{ from = 'a', to = 'b' }, { from = 'b', to = 'c' }, { from = 'c', to = 'd', delay = '1 s' }, { from = 'c', to = 'd', delay = '3 s' }]\n";
    let probe = |to: &str| {
        eval(&network(&format!(
            "{links}flows = [{{ from = 'a', to = '{to}', rate = '0 bps', packet_size = {{ mix = [['1000 bit', 1], ['3000 bit', 1]] }} }}]"
        )))
    };
    let two_hops = probe("c");
    assert_all_near(
        &[two_hops.flows().next().unwrap().delay, two_hops.flows().next().unwrap().jitter].map(seconds),
        &[0.004, 0.002],
        1e-9,
    );
    let split = probe("d");
    let flow = split.flows().next().unwrap();
    assert_all_near(
        &[flow.delay, flow.jitter, flow.percentile(99.0)].map(seconds),
        &[2.006, 1.0_f64.hypot(0.003), 3.009],
        1e-9,
    );
}

#[test]
fn equal_packets_do_not_queue_again_behind_an_equal_link() {
    let result = eval(&network(
        "defaults = { capacity = '1 Mbps' }
         links = [{ from = 'a', to = 'b' }, { from = 'b', to = 'c' }, { from = 'c', to = 'd' }]
         flows = [{ from = 'a', to = 'd', rate = '800 kbps', packet_size = '1000 bit' }]",
    ));
    assert_near(delays(&result)[0], 0.002 + 0.003, 1e-3);
    assert_near(delays(&eval(&one_link("", &[(0.9, 0.0, 1.0, 0.0)])))[0], 1.0, 5e-3);
}
