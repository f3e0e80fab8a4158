//! Flows from link counters, against the flows that made the counters.

use std::collections::BTreeMap;

use linkwise::plan::{Failures, WhatIfOptions, what_if};
use linkwise::spec::{FlowSpec, NetworkSpec};
use linkwise::{Estimate, EstimateOptions, Network, Rate, estimate};
use rand::RngExt;

use crate::command::run;
use crate::common::*;

const ROUTERS: usize = 12;

/// A topology, and the same with a gravity matrix from which each pair strays by up to e to the `spread`.
fn with_matrix(seed: u64, spread: f64) -> [NetworkSpec; 2] {
    let mut bare = random_spec(seed, ROUTERS, Mix { buffers: false, bursts: false, utilization: 0.5 });
    bare.links.iter_mut().for_each(|link| link.qos = None);
    (bare.flows, bare.classes, bare.qos) = Default::default();
    let (mut loaded, mut rng) = (bare.clone(), rng(seed));
    let masses: Vec<f64> = (0..ROUTERS).map(|_| rng.random_range(20.0..200.0)).collect();
    for (from, to) in
        (0..ROUTERS * ROUTERS).map(|pair| (pair / ROUTERS, pair % ROUTERS)).filter(|(from, to)| from != to)
    {
        let rate = masses[from] * masses[to] * (spread * rng.random_range(-1.0..1.0f64)).exp();
        loaded.flows.push(FlowSpec::new(format!("r{from}"), format!("r{to}"), Rate::from_bps(rate)));
    }
    [bare, loaded]
}

type Counters = BTreeMap<(String, String), f64>;

fn counters(spec: &NetworkSpec, has_totals: bool) -> Counters {
    let (result, mut counters) = (eval(&Network::new(spec).unwrap()), Counters::new());
    let mut add =
        |from: &str, to: &str, rate: Rate| *counters.entry((from.into(), to.into())).or_default() += rate.bps();
    result.links().for_each(|link| add(link.from, link.to, link.demand));
    for flow in result.flows().filter(|_| has_totals) {
        add(flow.from, "", flow.rate);
        add("", flow.to, flow.rate);
    }
    counters
}

/// The estimate, and the network with its flows.
fn estimated(known: &NetworkSpec, counters: &Counters) -> (Estimate, NetworkSpec) {
    let rows = counters.iter().map(|((from, to), bps)| format!("{from},{to},{bps}\n"));
    let (folder, sheet) = (Folder::new(), format!("from,to,bps\n{}", String::from_iter(rows)));
    let result =
        estimate(&Network::new(known).unwrap(), folder.write("c.csv", sheet), &EstimateOptions::default()).unwrap();
    let mut spec = known.clone();
    spec.flows.extend(result.flows.iter().map(|flow| FlowSpec::new(&flow.from, &flow.to, flow.rate)));
    (result, spec)
}

/// In each link's worst load over single failures: the errors added up, over the loads added up.
fn error(found: &NetworkSpec, truth: &NetworkSpec) -> f64 {
    let mut options = WhatIfOptions::default();
    options.failures = Some(Failures::Links);
    let [found, truth] = [found, truth].map(|spec| {
        let links = what_if(&Network::new(spec).unwrap(), &options).unwrap().worst_links;
        BTreeMap::from_iter(links.into_iter().map(|link| ((link.name, link.from), link.utilization)))
    });
    pairs(found.values(), truth.values()).map(|(found, truth)| (found - truth).abs()).sum::<f64>()
        / truth.values().sum::<f64>()
}

fn rates(spec: &NetworkSpec) -> Vec<f64> {
    let by_ends = BTreeMap::from_iter(spec.flows.iter().map(|flow| ((&flow.from, &flow.to), flow.rate.bps())));
    by_ends.into_values().collect()
}

#[test]
fn a_gravity_matrix_is_found_again() {
    let [bare, truth] = with_matrix(1, 0.0);
    assert_all_near(&rates(&estimated(&bare, &counters(&truth, true)).1), &rates(&truth), 0.01);
}

/// The matrix of least divergence from gravity that explains the counters exactly, by iterative scaling.
fn least_divergent(bare: &NetworkSpec, ends: &[FlowSpec], measured: &Counters) -> NetworkSpec {
    let with_flows = |flows: Vec<FlowSpec>| {
        let mut spec = bare.clone();
        spec.flows = flows;
        spec
    };
    let at_rate = |flow: &FlowSpec, bps: f64| FlowSpec::new(&flow.from, &flow.to, Rate::from_bps(bps));
    let shares = Vec::from_iter(ends.iter().map(|flow| counters(&with_flows(vec![at_rate(flow, 1.0)]), true)));
    let row = |place| Vec::from_iter(shares.iter().map(|share| share.get(place).copied().unwrap_or(0.0)));
    let rows = Vec::from_iter(measured.iter().filter(|&(_, &rate)| rate > 0.0).map(|(place, rate)| (row(place), rate)));
    // The totals are among the counters, so a flat start ends where gravity would.
    let mut rates = vec![1e4; ends.len()];
    for (row, wanted) in rows.iter().cycle().take(500 * rows.len()) {
        let ratio = *wanted / pairs(row, &rates).map(|(share, rate)| share * rate).sum::<f64>();
        rates.iter_mut().zip(row).for_each(|(rate, &share)| *rate *= ratio.powf(share));
    }
    with_flows(pairs(ends, rates).map(|(flow, bps)| at_rate(flow, bps)).collect())
}

#[test]
fn other_matrices_explain_the_counters_and_predict_failures_as_least_divergence_does() {
    for seed in 0..3 {
        let [bare, truth] = with_matrix(seed, 1.0);
        let mut totals = counters(&truth, true);
        let reference = least_divergent(&bare, &truth.flows, &totals);
        totals.retain(|(from, to), _| from.is_empty() || to.is_empty());
        let of_gravity = error(&estimated(&bare, &totals).1, &truth);
        for has_totals in [true, false] {
            let measured = counters(&truth, has_totals);
            let (result, found) = estimated(&bare, &measured);
            let values = |counters: Counters| Vec::from_iter(counters.into_values());
            assert_all_near(&values(counters(&found, has_totals)), &values(measured), 5e-3);
            assert!(result.warnings.is_empty(), "{:?}", result.warnings);
            assert!(error(&found, &truth) < of_gravity, "seed {seed}: {} and {of_gravity}", error(&found, &truth));
            if has_totals {
                assert_all_near(&rates(&found), &rates(&reference), 0.01);
            }
        }
    }
}

#[test]
fn noise_and_gaps_do_little_harm_and_a_faulty_counter_is_named() {
    let ([bare, truth], mut rng) = (with_matrix(2, 0.7), rng(2));
    let mut measured = counters(&truth, true);
    measured.values_mut().for_each(|rate| *rate *= rng.random_range(0.97..1.03));
    measured.retain(|(from, to), _| from.is_empty() || to.is_empty() || from == "r0" || rng.random_bool(0.9));
    *measured.get_mut(&("r0".into(), "r1".into())).unwrap() *= 8.0;
    let (result, found) = estimated(&bare, &measured);
    let worst = result.counters.iter().max_by(|a, b| a.error.abs().total_cmp(&b.error.abs())).unwrap();
    assert_eq!([&worst.from, &worst.to].map(|end| end.clone().unwrap()), ["r0", "r1"]);
    assert_warns(&result.warnings, &worst.name);
    assert!(error(&found, &truth) < 0.08, "{}", error(&found, &truth));
}

#[test]
fn known_flows_are_not_counted_twice() {
    let [mut known, mut truth] = with_matrix(3, 0.0);
    truth.flows[5].rate = Rate::from_bps(3e5);
    known.flows.push(truth.flows[5].clone());
    assert!(error(&estimated(&known, &counters(&truth, true)).1, &truth) < 0.01);
    assert_warns(&estimated(&truth, &counters(&truth, true)).0.warnings, "nothing to estimate");
}

#[test]
fn counters_by_the_hour_give_a_sheet_of_periods_that_can_be_estimated_again() {
    let folder = Folder::new();
    folder
        .write("net.toml", "flows_csv = 'f.csv'\nlinks = [{ name = 'x', from = 'a', to = 'b', capacity = '1 Gbps' }]");
    folder.write("c.csv", "link;hour;rate (Mbps)\nx;9;100\nb->a;9;50\nx;21;400\nb->a;21;0\n");
    for _ in 0..2 {
        assert_eq!(run(&folder, "estimate net.toml c.csv -o f.csv").0, 0);
        let network = Network::load(folder.path("net.toml")).unwrap();
        let peaks = ["9", "21"].map(|hour| eval(&network.period(hour).unwrap()).summary().max_utilization);
        assert_all_near(&peaks, &[0.1, 0.4], 1e-3);
    }
    for rows in ["a,z,1", "a,b,-1", "a,b,1\na,b,2", ",,1"] {
        folder.write("bad.csv", format!("from,to,Mbps\n{rows}\n"));
        let (status, _, error) = run(&folder, "estimate net.toml bad.csv -o g.csv");
        assert!(status == 2 && error.contains("bad.csv:") && !folder.path("g.csv").exists(), "{error}");
    }
}

#[test]
fn a_ports_speed_is_no_counter_and_half_a_bundle_is_none() {
    let bundle = network("links = [{ from = 'a', to = 'b', capacity = '10 Gbps', members = 2 }]");
    let of = |sheet: &str| estimate(&bundle, Folder::new().write("c.csv", sheet), &EstimateOptions::default());
    let measured =
        |sheet| Vec::from_iter(of(sheet).unwrap().counters.iter().map(|counter| counter.measured.bps() / 1e9));
    assert_eq!(measured("from,to,speed (Mbps),util\na,b,20000,25%\n"), [5.0]);
    assert_eq!(measured("from,to,bandwidth (Mbps),utilization (%)\na,b,20000,25\n"), [5.0]);
    assert_eq!(measured("from,to,Gbps\na,b,4\na,b,\nb,a,3\nb,a,2\n"), [5.0]);
    assert!(of("from,to,speed (Mbps),out\na,b,20000,700\n").is_err());
    let warnings = of("from,to,Gbps\na,b,3000\nb,a,0\n").unwrap().warnings;
    assert_warns(&warnings, "above capacity on a->b");
    assert_warns(&warnings, "counter of 0 on b->a");
}
