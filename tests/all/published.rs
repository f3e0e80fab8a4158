//! The published methods and the exact chain against reference values, derived independently of this code.

use linkwise::Model;

use crate::common::*;

#[track_caller]
fn assert_digits(found: &[f64], expected: &[f64], last_place: f64) {
    assert!(
        pairs(found, expected).all(|(a, b)| (a - b).abs() <= 0.6 * last_place),
        "found {found:?}, expected {expected:?}"
    );
}

#[test]
fn linear_gives_the_reference_occupancies() {
    let rows = [
        ([1.0, 0.5, 0.3], [0.05, 0.85, 0.1], [0.322718, 0.143500, 0.096282], [0.340884, 0.120832, 0.100784]),
        ([1.0, 0.5, 0.3], [0.85, 0.05, 0.1], [0.294718, 0.167750, 0.100032], [0.263106, 0.188194, 0.111201]),
        ([0.3, 0.5, 1.0], [0.45, 0.45, 0.1], [0.091434, 0.151959, 0.319106], [0.087317, 0.144332, 0.330851]),
    ];
    for (rates, weights, under_wfq, under_gps) in rows {
        for (scheduler, expected) in [("wfq", under_wfq), ("gps", under_gps)] {
            let result = eval_with(
                &one_link(&weighted(scheduler, &weights), &rates.map(|rate| (rate, 1.0, 0.2, 1.0))),
                Model::Linear,
            );
            assert_digits(&occupancies(&result), &expected, 1e-6);
            assert_eq!((result.links().next().unwrap().model, result.warnings()), ("linear", &[][..]));
        }
    }
    assert_digits(&occupancies(&eval_with(&bundled("linear-paper"), Model::Linear)), &rows[0].2, 1e-6);
}

#[test]
fn linear_warns_beyond_light_load() {
    let result = eval_with(&one_link(&weighted("wfq", &[1.0, 1.0]), &[0.1, 0.8].map(poisson)), Model::Linear);
    assert_warns(result.warnings(), "light load");
}

#[test]
fn qbd_gives_the_reference_occupancies() {
    let rows = [
        ([(0.3, 1.0, 1.0, 1.0), (0.3, 1.0, 1.0, 1.0)], [0.6, 0.4], [0.694542, 0.863721]),
        ([(0.3, 2.0, 1.0, 1.0), (0.2, 1.0, 1.0, 4.0)], [0.5, 0.5], [0.783802, 0.577801]),
        ([(0.3, 0.5, 1.0, 2.0), (0.03, 3.0, 10.0, 0.5)], [0.5, 0.5], [0.895864, 0.951287]),
    ];
    for (classes, weights, expected) in rows {
        assert_digits(
            &occupancies(&eval_with(&one_link(&weighted("gps", &weights), &classes), Model::Qbd)),
            &expected,
            1e-6,
        );
    }
    assert_digits(&occupancies(&eval_with(&bundled("qbd-paper"), Model::Qbd)), &rows[1].2, 1e-6);
}

#[test]
fn qbd_alone_is_mg1_even_below_an_scv_of_one_half() {
    for scv in [0.0, 0.1, 0.3, 1.0, 3.0] {
        let [qbd, closed] = [Model::Qbd, Model::Auto]
            .map(|model| eval_with(&one_link(&weighted("gps", &[1.0]), &[(0.6, 1.0, 1.0, scv)]), model));
        assert_near(delays(&qbd)[0], 1.0 + 0.6 * (1.0 + scv) / 0.8, 1e-8);
        assert_near(seconds(qbd.flows().next().unwrap().jitter), seconds(closed.flows().next().unwrap().jitter), 0.02);
    }
}

#[test]
fn qbd_is_continuous_where_a_class_passes_its_share() {
    let at =
        |load: f64| delays(&eval_with(&one_link(&weighted("gps", &[1.0, 1.0]), &[0.2, load].map(poisson)), Model::Qbd));
    assert_all_near(&at(0.4999), &at(0.5001), 3e-3);
    assert_all_near(&at(0.499_999), &at(0.5), 1e-4);
}

#[test]
fn a_model_that_does_not_apply_falls_back_and_warns_once() {
    let network = bundled("wan");
    let result = eval_with(&network, Model::Qbd);
    assert_warns(result.warnings(), "more than two classes");
    assert_eq!(result.link("paris->lyon").unwrap().model, "auto");
}

#[test]
fn exact_gives_the_reference_occupancies_and_distributions() {
    let rows = [
        ([0.1, 0.2], 0.5, [0.14009, 0.28848]),
        ([0.5, 0.05], 0.7, [1.10909, 0.11313]),
        ([0.6, 0.2], 0.7, [2.92914, 1.07086]),
        ([0.2, 0.7], 0.25, [2.22445, 6.77555]),
        ([0.1, 0.8], 0.5, [0.23617, 8.76383]),
    ];
    for (rates, weight, expected) in rows {
        let network = one_link(&weighted("gps", &[weight, 1.0 - weight]), &rates.map(poisson));
        let result = eval_with(&network, Model::Exact);
        assert_digits(&occupancies(&result), &expected, 1e-5);
        let link = result.links().next().unwrap();
        assert!(link.truncation_error.unwrap() < 1e-7);
        let mean: f64 =
            link.classes[0].queue_histogram.iter().map(|bin| bin.from_packets as f64 * bin.probability).sum();
        assert_near(mean, occupancies(&result)[0], 1e-9);
        assert_all_near(&occupancies(&eval(&network)), &expected, 0.12);
    }
}

#[test]
fn exact_solves_three_classes_and_buffers_as_the_simulator_does() {
    for profile in
        [weighted("gps", &[3.0, 2.0, 1.0]), "scheduler = 'priority'\npriority = ['c2', 'c0', 'c1']\n".to_owned()]
    {
        let network = one_link(
            &format!("{profile}buffer = '6 packets'"),
            &[(0.3, 1.0, 1.0, 1.0), (0.2, 1.0, 2.0, 1.0), (0.8, 1.0, 0.5, 1.0)],
        );
        for (exact, simulated) in pairs(eval_with(&network, Model::Exact).flows(), sim(&network, 1_000_000).flows()) {
            assert_all_near(
                &[exact.delay, exact.jitter].map(seconds),
                &[simulated.delay, simulated.jitter].map(seconds),
                0.025,
            );
            assert!((exact.loss.unwrap() - simulated.loss.unwrap()).abs() < 0.005);
        }
    }
}

#[test]
fn exact_refuses_a_chain_that_would_be_too_large() {
    let result = eval_with(&one_link(&weighted("gps", &[1.0; 3]), &[0.33; 3].map(poisson)), Model::Exact);
    assert_warns(result.warnings(), "too large");
    assert_eq!(result.links().next().unwrap().model, "auto");
}
