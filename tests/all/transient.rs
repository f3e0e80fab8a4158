//! Queues over time, and RED.

use std::f64::consts::PI;

use linkwise::transient::{Aimd, Method, Start, Transient, TransientOptions, transient};
use linkwise::{FitOptions, Network, Time, fit_trace};
use rand::RngExt;

use crate::common::*;

fn follow(network: &Network, method: Method, set: impl FnOnce(&mut TransientOptions)) -> Transient {
    let mut options = TransientOptions::new("a->b");
    options.method = method;
    set(&mut options);
    transient(network, &options).unwrap()
}

fn lasting(seconds: f64, points: usize) -> impl FnOnce(&mut TransientOptions) {
    move |options| (options.duration, options.points) = (Some(Time::from_seconds(seconds)), points)
}

#[test]
fn the_chain_matches_the_closed_form_transient_of_mm1n() {
    // Morse's (1958) spectral form, for room for 10 and a start at 3.
    let (load, most, start) = (0.8_f64, 10, 3.0);
    let exact = |length: f64, time: f64| {
        let mode = |index: i32| {
            let angle = PI * f64::from(index) / f64::from(most + 1);
            let (rate, shape) = (1.0 + load - 2.0 * load.sqrt() * angle.cos(), |n: f64| {
                (n * angle).sin() - load.sqrt() * ((n + 1.0) * angle).sin()
            });
            shape(start) * shape(length) * (-rate * time).exp() / rate
        };
        (1.0 - load) * load.powf(length) / (1.0 - load.powi(most + 1))
            + 2.0 * load.powf((length - start) / 2.0) / f64::from(most + 1) * (1..=most).map(mode).sum::<f64>()
    };
    let result = follow(&one_link("buffer = '9 packets'", &[poisson(load)]), Method::Markov, |options| {
        lasting(30.0, 15)(options);
        options.start = Some(Start::Packets(3));
    });
    for point in &result.points[1..] {
        assert_eq!(point.distribution.len(), 11);
        for bin in &point.distribution {
            assert!((bin.probability - exact(bin.from_packets as f64, point.time.seconds())).abs() < 1e-9);
        }
        assert!((point.loss - exact(10.0, point.time.seconds())).abs() < 1e-9);
    }
}

/// The mean number at the link at each time, over many runs from empty of a queue with room for 51.
fn averaged_runs(load: f64, (arrival_scv, size_scv): (f64, f64), times: &[f64]) -> Vec<f64> {
    const RUNS: usize = 3000;
    let (mut rng, mut sums) = (rng(9), vec![0.0; times.len()]);
    let mut draw = |scv: f64| {
        let [first, second] = [0; 2].map(|_| -rng.random::<f64>().ln());
        if scv == 0.0 { 1.0 } else { second / 2.0 + if rng.random_bool(0.5 / scv) { first * scv } else { 0.0 } }
    };
    for _ in 0..RUNS {
        let (mut arrival, mut departures) = (draw(arrival_scv) / load, std::collections::VecDeque::<f64>::new());
        for (sum, &time) in sums.iter_mut().zip(times) {
            while arrival < time {
                departures.retain(|&departure| departure > arrival);
                if departures.len() < 51 {
                    departures.push_back(departures.back().copied().unwrap_or(arrival) + draw(size_scv));
                }
                arrival += draw(arrival_scv) / load;
            }
            *sum += departures.iter().filter(|&&departure| departure > time).count() as f64 / RUNS as f64;
        }
    }
    sums
}

#[test]
fn the_diffusion_is_within_a_tenth_of_averaged_simulations() {
    for load in [0.7, 0.85, 1.0, 1.2] {
        for scvs in [(1.0, 1.0), (1.0, 0.0), (2.0, 1.0), (0.5, 0.5)] {
            let network = one_link("buffer = '50 packets'", &[(load, scvs.0, 1.0, scvs.1)]);
            let points = follow(&network, Method::Diffusion, lasting(300.0, 6)).points.split_off(1);
            let times: Vec<f64> = points.iter().map(|point| point.time.seconds()).collect();
            assert_all_near(
                &points.iter().map(|point| point.mean_queue).collect::<Vec<_>>(),
                &averaged_runs(load, scvs, &times),
                0.1,
            );
        }
    }
}

#[test]
fn steps_and_scenarios_fill_and_drain_at_the_fluid_rate() {
    for method in [Method::Diffusion, Method::Markov] {
        let surge = follow(&one_link("", &[poisson(0.5)]), method, |options| {
            lasting(1000.0, 10)(options);
            (options.start, options.steps) =
                (Some(Start::Steady), vec![(Time::from_seconds(100.0), 4.0), (Time::from_seconds(300.0), 1.0)]);
        });
        assert_all_near(&[0, 1, 3, 5].map(|index| surge.points[index].mean_queue), &[1.0, 1.0, 201.5, 101.5], 0.01);
        assert!(
            (400.0..550.0).contains(&seconds(surge.settling_time)) && (surge.steady_queue.unwrap() - 1.0).abs() < 1e-6
        );
        let failure = follow(&bundled("surge"), method, |options| {
            options.scenario = Some(("half the capacity".into(), Time::default()))
        });
        let (first, last) = (&failure.points[0], failure.points.last().unwrap());
        assert_all_near(
            &[first.mean_queue, last.mean_queue, last.loss],
            &[4.0, 101.0 - 1.0 / 0.6, 1.0 - 1.0 / 1.6],
            0.005,
        );
    }
    assert_warns(&follow(&one_link("", &[poisson(1.5)]), Method::Diffusion, |_| {}).warnings, "without bound");
}

fn red_link(load: f64, size_scv: f64, settings: &str) -> Network {
    one_link(&format!("buffer = '60 packets'\nred = {{ {settings} }}"), &[(load, 1.0, 1.0, size_scv)])
}

const RED_SETTINGS: [&str; 3] = [
    "min = '5 packets', max = '15 packets'",
    "min = '10 packets', max = '30 packets', max_probability = 0.3, weight = 0.02",
    "min = '4 packets', max = '20 packets', max_probability = 0.05, weight = 0.2",
];

fn queue_and_loss(result: &linkwise::Evaluation) -> [f64; 2] {
    [occupancies(result)[0], result.summary().loss]
}

#[test]
fn red_in_eval_is_within_a_tenth_of_the_simulator() {
    for settings in RED_SETTINGS {
        for (load, size_scv) in [(0.9, 1.0), (1.0, 1.0), (1.0, 0.0), (1.1, 1.0), (1.5, 0.0)] {
            let network = red_link(load, size_scv, settings);
            assert_all_near(&queue_and_loss(&eval(&network)), &queue_and_loss(&sim(&network, 1_500_000)), 0.1);
        }
    }
}

#[test]
fn red_in_eval_and_in_the_diffusion_is_near_the_chain_over_queue_and_average() {
    for (settings, load) in RED_SETTINGS.into_iter().zip([0.95, 1.2, 1.0]) {
        let network = red_link(load, 1.0, settings);
        let [chain, diffusion] = [Method::Markov, Method::Diffusion].map(|method| {
            let steady = follow(&network, method, |options| {
                (options.start, options.duration) = (Some(Start::Steady), Some(Time::from_seconds(1.0)))
            });
            [steady.points[0].mean_queue, steady.points[0].loss]
        });
        assert_all_near(&chain, &queue_and_loss(&sim(&network, 2_000_000)), 0.04);
        assert_all_near(&queue_and_loss(&eval(&network)), &chain, 0.1);
        assert_all_near(&diffusion, &chain, 0.1);
    }
}

#[test]
fn wred_drops_by_class_in_one_queue_or_in_several() {
    let wred = "red = { c0 = { min = '20 packets', max = '40 packets' }, c1 = { min = '5 packets', max = '25 packets', max_probability = 0.5 } }";
    // Two congested queues that both yield to drops are the harder case.
    for (scheduler, delay_error, loss_error) in
        [(String::new(), 0.1, 0.012), (weighted("wfq", &[1.0, 1.0]), 0.15, 0.025)]
    {
        let network = one_link(&format!("{scheduler}{wred}"), &[0.52, 0.58].map(poisson));
        for (ours, truth) in pairs(eval(&network).flows(), sim(&network, 2_000_000).flows()) {
            assert_near(seconds(ours.delay), seconds(truth.delay), delay_error);
            assert!((ours.loss.unwrap() - truth.loss.unwrap()).abs() < loss_error, "{ours:?} {truth:?}");
        }
        assert_warns(&follow(&network, Method::Diffusion, lasting(10.0, 1)).warnings, "RED by class is left out");
    }
}

#[test]
fn sources_that_react_settle_on_the_square_root_law() {
    let mut source = Aimd::new(Time::from_seconds(0.04));
    source.sources = 10;
    let result = follow(&bundled("red"), Method::Diffusion, |options| {
        (options.source, options.duration) = (Some(source), Some(Time::from_seconds(20.0)))
    });
    let last = result.points.last().unwrap();
    let window = 1000.0 * last.load * (0.04 + last.mean_queue / 1000.0) / 10.0;
    // A window that is cut at most once in a round trip balances at W·(1 − exp(−W·p)) = 2.
    assert_near(window * (1.0 - (-window * last.loss).exp()), 2.0, 0.05);
    assert!((0.9..1.1).contains(&last.load) && (10.0..30.0).contains(&last.mean_queue), "{last:?}");
}

#[test]
fn a_link_with_several_classes_says_which_queue_is_modelled() {
    let network = one_link(&weighted("wfq", &[1.0, 1.0]), &[0.4, 0.3].map(poisson));
    let (whole, own) = (
        follow(&network, Method::Markov, |_| {}),
        follow(&network, Method::Markov, |options| options.class = Some("c0".into())),
    );
    assert!(whole.queue.contains("all classes together") && own.queue.contains("`c0`, served at the steady 70%"));
    assert_all_near(&[whole.steady_queue.unwrap(), own.steady_queue.unwrap()], &[0.7 / 0.3, 0.4 / 0.3], 1e-6);
}

#[test]
fn a_fitted_trace_pastes_into_a_network() {
    let (mut rng, mut time, mut trace) = (rng(4), 0.0, "Time (ms);Length (B)\n".to_owned());
    for _ in 0..50_000 {
        time -= rng.random::<f64>().ln();
        trace += &format!("{time:.4};{}\n", if rng.random_bool(0.25) { 1500 } else { 100 }).replace('.', ",");
    }
    let fit = fit_trace(Folder::new().write("trace.csv", trace), &FitOptions::default()).unwrap();
    assert!(fit.warnings.is_empty() && (fit.hurst.unwrap() - 0.5).abs() < 0.05, "{fit:?}");
    let result = eval(&network(&format!(
        "links = [{{ from = 'a', to = 'b', capacity = '8 Mbps' }}]\n[[flows]]\nfrom = 'a'\nto = 'b'\n{}",
        fit.to_toml()
    )));
    // Pollaczek and Khinchine, for packets of 0.1 ms and 1.5 ms at 1000 a second.
    assert_all_near(&[result.summary().max_utilization, delays(&result)[0]], &[0.45, 0.45e-3 + 0.57e-3 / 1.1], 0.03);
}
