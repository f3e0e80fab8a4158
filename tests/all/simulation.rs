//! The simulator against closed forms and a published table.

use linkwise::{Evaluation, Model, Status, compare, simulate};

use crate::common::*;

/// Within one and a half 95% intervals, which must be tight enough to mean something.
#[track_caller]
fn assert_in_intervals(result: &Evaluation, expected: &[f64]) {
    for (flow, expected) in pairs(result.flows(), expected) {
        let (delay, margin) = (seconds(flow.delay), seconds(flow.delay_margin));
        assert!(
            (delay - expected).abs() <= 1.5 * margin && margin < 0.04 * expected,
            "{delay} ± {margin}, expected {expected}"
        );
    }
}

#[test]
fn mm1_has_its_delay_percentiles_and_queue_lengths() {
    let result = sim(&one_link("", &[poisson(0.6)]), 1_000_000);
    assert_in_intervals(&result, &[2.5]);
    let (flow, link) = (result.flows().next().unwrap(), result.links().next().unwrap());
    assert!((seconds(flow.jitter) - 2.5).abs() < 1.5 * seconds(flow.jitter_margin));
    assert_all_near(
        &[flow.percentile(50.0), flow.percentile(99.0)].map(seconds),
        &[2.5 * 2_f64.ln(), 2.5 * 100_f64.ln()],
        0.03,
    );
    let lengths: Vec<f64> = link.classes[0].queue_histogram.iter().take(3).map(|bin| bin.probability).collect();
    assert_all_near(&lengths, &[0.4, 0.24, 0.144], 0.02);
    assert_near(link.classes[0].delay_histogram.iter().map(|bin| bin.probability).sum(), 1.0, 1e-9);
}

#[test]
fn other_sizes_arrivals_and_priorities_match_their_formulas() {
    for scv in [0.0, 0.25, 3.0] {
        assert_in_intervals(&sim(&one_link("", &[(0.5, 1.0, 1.0, scv)]), 500_000), &[1.0 + (1.0 + scv) / 2.0]);
    }
    // D/M/1 at load 0.5: the root of σ = exp(−2(1 − σ)).
    assert_in_intervals(&sim(&one_link("", &[(0.5, 0.0, 1.0, 1.0)]), 500_000), &[1.0 / (1.0 - 0.203_188)]);
    let priority = one_link("scheduler = 'priority'\npriority = ['c0', 'c1']", &[0.3, 0.4].map(poisson));
    assert_in_intervals(&sim(&priority, 1_000_000), &[2.0, 1.0 + 1.0 / 0.3]);
    assert_in_intervals(
        &sim(&one_link(&weighted("gps", &[0.7, 0.3]), &[0.5, 0.05].map(poisson)), 1_000_000),
        &[1.10909 / 0.5, 0.11313 / 0.05],
    );
}

#[test]
fn the_packet_being_sent_counts_against_a_buffer_only_under_gps() {
    let loss = |profile: &str| sim(&one_link(profile, &[(1.0, 1.0, 1.0, 1.0)]), 400_000).summary().loss;
    assert_near(loss("buffer = '3 packets'"), 1.0 / 5.0, 0.02);
    assert_near(loss(&(weighted("wfq", &[1.0]) + "buffer = '3 packets'")), 1.0 / 5.0, 0.02);
    assert_near(loss(&(weighted("gps", &[1.0]) + "buffer = '3 packets'")), 1.0 / 4.0, 0.02);
    let fixed =
        |buffer: &str| sim(&one_link(&format!("buffer = '{buffer}'"), &[(1.2, 1.0, 1.0, 0.0)]), 50_000).summary().loss;
    assert_eq!([fixed("3500 bit"), fixed("3 s")], [fixed("3 packets"); 2]);
}

#[test]
fn intervals_cover_the_truth_about_as_often_as_they_say() {
    let network = one_link("", &[poisson(0.5)]);
    let covers = |&seed: &u64| {
        let mut options = sim_options(30_000);
        options.seed = seed;
        simulate(&network, &options)
            .unwrap()
            .flows()
            .all(|flow| (seconds(flow.delay) - 2.0).abs() < seconds(flow.delay_margin))
    };
    assert!((180..=198).contains(&(0..200).filter(covers).count()));
}

#[test]
fn wfq_and_virtual_clock_give_the_three_queue_table() {
    let network = bundled("three-queues");
    let run = |scenario: Option<&str>, packets| {
        sim(&scenario.map_or(network.clone(), |name| network.scenario(name).unwrap()), packets)
    };
    for (scenario, expected) in [(None, [25.6, 2.48, 1.30]), (Some("virtual-clock"), [27.7, 1.56, 0.825])] {
        let found = delays(&run(scenario, 12_000_000));
        assert_near(found[0], expected[0], 0.1);
        assert_all_near(&found[1..], &expected[1..], 0.02);
    }
    let median = |result: Evaluation| result.flows().map(|flow| seconds(flow.percentile(50.0))).sum::<f64>() / 3.0;
    assert_near(median(run(Some("equal wfq"), 8_000_000)), 4.9, 0.1);
    assert_near(median(run(Some("equal virtual-clock"), 8_000_000)), 2.4, 0.2);
}

#[test]
fn a_seed_gives_the_same_result_on_any_number_of_threads() {
    let network = linkwise::Network::new(&varied_spec(3, 6)).unwrap();
    let run = |threads, seed| {
        let mut options = sim_options(50_001);
        options.seed = seed;
        on_threads(threads, || json(&simulate(&network, &options).unwrap()))
    };
    assert_eq!(run(1, 7), run(3, 7));
    assert_ne!(run(1, 7)["flows"], run(1, 8)["flows"]);
}

#[test]
fn a_precision_is_reached_or_explained() {
    let mut options = sim_options(10_000);
    options.precision = Some(0.01);
    let reached = simulate(&one_link("", &[poisson(0.7)]), &options).unwrap();
    assert!(reached.simulation().unwrap().precision.unwrap() <= 0.01 && reached.simulation().unwrap().packets > 10_000);
    assert_warns(simulate(&one_link("", &[poisson(1.2)]), &options).unwrap().warnings(), "unstable");
    options.max_packets = 50_000;
    assert_warns(simulate(&one_link("", &[poisson(0.7)]), &options).unwrap().warnings(), "not reached");
}

#[test]
fn overload_without_a_buffer_is_a_result() {
    let result = sim(&one_link(&weighted("wfq", &[1.0, 1.0]), &[0.2, 8.0].map(poisson)), 3_000_000);
    assert_eq!(result.flows().map(|flow| flow.status).collect::<Vec<_>>(), [Status::Ok, Status::Overloaded]);
    assert_near(result.flows().nth(1).unwrap().loss.unwrap(), 0.9, 0.01);
}

#[test]
fn wires_that_hold_more_packets_than_the_run_still_give_true_delays() {
    let result = sim(
        &network(
            "defaults = { capacity = '100 Gbps', delay = '20 ms' }
             links = [{ from = 'a', to = 'b' }, { from = 'b', to = 'c' }]
             flows = [{ from = 'a', to = 'c', rate = '50 Gbps', packet_size = '1000 bit' }]",
        ),
        200_000,
    );
    assert_near(delays(&result)[0] - 0.04, 2.5e-8, 0.02);
    assert_warns(result.warnings(), "wires");
}

#[test]
fn compare_lists_the_models_that_apply_with_their_errors() {
    let comparison =
        compare(&one_link(&weighted("gps", &[1.0, 1.0]), &[0.1, 0.6].map(poisson)), &sim_options(1_000_000)).unwrap();
    let errors: Vec<(Model, bool)> =
        comparison.models.iter().map(|run| (run.model, run.mean_delay_error.unwrap() < 0.04)).collect();
    assert_eq!(errors, [(Model::Auto, true), (Model::Linear, false), (Model::Qbd, true), (Model::Exact, true)]);
    assert_eq!(compare(&bundled("sla-or-utilization"), &sim_options(10_000)).unwrap().models.len(), 1);
}

#[test]
fn a_verdict_that_the_noise_decides_is_warned_of() {
    // The true delay is that of M/M/1: 2 ms.
    let warnings = |bound: &str| {
        let text = format!(
            "links = [{{ from = 'a', to = 'b', capacity = '1 Mbps' }}]
             [[flows]]\nfrom = 'a'\nto = 'b'\nrate = '500 kbps'
             packet_size = {{ mean = '1000 bit', scv = 1 }}\nsla = {{ delay = '{bound}' }}"
        );
        sim(&network(&text), 100_000).warnings().to_vec()
    };
    assert_warns(&warnings("2 ms"), "within the confidence interval");
    assert!(warnings("1.5 ms").is_empty() && warnings("3 ms").is_empty());
}
