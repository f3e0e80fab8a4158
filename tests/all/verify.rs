//! Verdicts that simulations settle: in an evaluation, in sweeps and forecasts, and in the answers of searches.

use linkwise::plan::{
    self, Change, DimensionOptions, Failures, ForecastOptions, HeadroomOptions, Objective, OptimizeOptions,
    WhatIfOptions,
};
use linkwise::{Doubt, EvalOptions, Evaluation, Network, SlaVerdict, VerifyOptions, evaluate};

use crate::command::run;
use crate::common::*;

fn with_packets(packets: u64) -> Option<VerifyOptions> {
    let mut options = VerifyOptions::default();
    options.max_packets = packets;
    Some(options)
}

fn verified(network: &Network, packets: u64) -> Evaluation {
    let mut options = EvalOptions::default();
    (options.verify, options.percentiles) = (with_packets(packets), vec![99.0]);
    evaluate(network, &options).unwrap()
}

/// Packets keep their sizes over three equal links, so they wait longer than the model says.
fn tandem(keys: &str) -> String {
    format!(
        "growth = '10%'
         defaults.capacity = '10 Mbps'
         links = [{{ from = 'a', to = 'b' }}, {{ from = 'b', to = 'c' }}, {{ from = 'c', to = 'd' }}]
         flows = [{{ from = 'a', to = 'd', name = 'f', rate = '8 Mbps', packet_size = {{ mean = '1000 B', scv = 1 }}, {keys} }}]"
    )
}

/// The tandem with a bound between the model's delay and the simulator's.
fn wrongly_met() -> Network {
    let free = network(&tandem("count = 1"));
    let [ours, truth] = [eval(&free), sim(&free, 500_000)].map(|result| delays(&result)[0]);
    assert!(truth > 1.1 * ours || truth < 0.9 * ours, "{ours} {truth}");
    network(&tandem(&format!("sla = {{ delay = '{} s' }}", ours.midpoint(truth))))
}

#[test]
fn a_verdict_in_doubt_becomes_the_simulators() {
    let network = wrongly_met();
    let [ours, checked, truth] = [eval(&network), verified(&network, 4_000_000), sim(&network, 1_000_000)];
    let [ours, checked, truth] = [&ours, &checked, &truth].map(|result| result.flow("f").unwrap());
    assert!(ours.sla != truth.sla && !ours.verified && !ours.doubt.is_empty());
    assert_eq!((checked.sla, checked.verified, &checked.doubt[..]), (truth.sla, true, &[][..]));
    assert_near(seconds(checked.percentile(99.0)), seconds(truth.percentile(99.0)), 0.15);
}

#[test]
fn what_the_budget_cannot_settle_stays_in_doubt() {
    // M/M/1 has just this delay.
    let at_its_bound = network(
        "links = [{ from = 'a', to = 'b', capacity = '8 Mbps' }]
         flows = [{ from = 'a', to = 'b', name = 'f', rate = '4 Mbps', packet_size = { mean = '1000 B', scv = 1 }, sla = { delay = '2 ms' } }]",
    );
    let result = verified(&at_its_bound, 100_000);
    assert_eq!((result.flow("f").unwrap().doubt, result.summary().verified), (vec![Doubt::NearBound], 1));
    assert_warns(result.warnings(), "--verify-packets");
    let result = verified(&at_its_bound, 100);
    assert_eq!(
        (result.flow("f").unwrap().doubt, result.summary().verified),
        (vec![Doubt::NearBound, Doubt::ShortRun], 0)
    );
}

/// Two branches, each with web traffic near its bound, that are reached over this `core`.
fn branches(core: &str, other_flows: &str) -> Network {
    let pages = "from = 'hub', rate = '6 Mbps', tcp = { transfer = '100 kB' }, sla = { transfer = '260 ms' }";
    network(&format!(
        "qos.q.buffer = '60 ms'
         links = [{core}, {{ from = 'edge', to = 'x', capacity = '10 Mbps', delay = '5 ms', qos = 'q' }},
                  {{ from = 'edge', to = 'y', capacity = '11 Mbps', delay = '5 ms', qos = 'q' }}]
         flows = [{{ to = 'x', name = 'x', {pages} }}, {{ to = 'y', name = 'y', {pages} }}, {other_flows}]"
    ))
}

#[test]
fn a_branch_is_verified_without_the_core_that_it_hangs_on() {
    let core = "{ from = 'hub', to = 'p', capacity = '100 Gbps', delay = '3 ms' }, { from = 'p', to = 'edge', capacity = '100 Gbps', delay = '2 ms' }";
    // With the core's traffic, a million packets would hold 14 of each branch's.
    let busy = branches(core, "{ from = 'hub', to = 'edge', rate = '80 Gbps' }");
    let (checked, truth) = (verified(&busy, 1_000_000), sim(&branches(core, ""), 2_000_000));
    for name in ["x", "y"] {
        let [checked, truth] = [&checked, &truth].map(|result| result.flow(name).unwrap());
        assert!(checked.verified, "{checked:?}");
        assert_all_near(
            &[checked.transfer, checked.round_trip].map(seconds),
            &[truth.transfer, truth.round_trip].map(seconds),
            0.1,
        );
    }
    assert_eq!(json(&on_threads(1, || verified(&busy, 250_000))), json(&on_threads(3, || verified(&busy, 250_000))));
}

#[test]
fn intervals_of_percentiles_and_throughput_hold_the_truth_most_of_the_time() {
    // M/M/1's delay is exponential.
    let network = one_link("", &[poisson(0.5)]);
    let covers = |seed: u64| {
        let mut options = sim_options(100_000);
        options.seed = seed;
        let result = linkwise::simulate(&network, &options).unwrap();
        let flow = result.flows().next().unwrap();
        let (p99, margin) = (seconds(flow.percentiles[1].delay), seconds(flow.percentiles[1].margin));
        assert!(margin < 0.15 * p99);
        [
            (p99 - 2.0 * 100_f64.ln()).abs() < margin,
            (flow.throughput.bps() - flow.rate.bps()).abs() < flow.throughput_margin.unwrap().bps(),
        ]
    };
    let runs: Vec<[bool; 2]> = (0..30).map(covers).collect();
    assert!((0..2).all(|figure| runs.iter().filter(|run| run[figure]).count() >= 25), "{runs:?}");
}

#[test]
fn sweeps_headroom_and_forecasts_follow_the_simulator() {
    let (network, verify) = (wrongly_met(), with_packets(1_000_000));
    let is_met = |network: &Network| sim(network, 1_000_000).summary().sla_violations == 0;

    let mut options = WhatIfOptions::default();
    (options.failures, options.verify) = (Some(Failures::Links), verify.clone());
    assert_eq!(plan::what_if(&network, &options).unwrap().scenarios[0].holds, is_met(&network));

    let mut options = HeadroomOptions::default();
    options.verify = verify.clone();
    let headroom = plan::headroom_with(&network, &options).unwrap();
    let factor = headroom.factor.unwrap();
    assert!(headroom.verified && (factor > 1.0) == is_met(&network));
    assert_eq!([0.98, 1.03].map(|part| is_met(&network.scaled(part * factor).unwrap())), [true, false]);

    let mut options = ForecastOptions::default();
    options.verify = verify;
    let due = plan::forecast(&network.scaled(0.8).unwrap(), &options).unwrap().flows.remove(0);
    assert!(due.verified);
    assert_near(0.8 * 1.1_f64.powf(due.due_years.unwrap()), factor, 0.02);
}

#[test]
fn dimension_goes_by_the_simulator_where_the_model_is_in_doubt() {
    let network = wrongly_met();
    let mut options = DimensionOptions::default();
    (options.modules, options.max_utilization) =
        (["10Mbps=1", "11Mbps=2"].map(|module| module.parse().unwrap()).into(), 0.9);
    let is_met = |network: &Network| sim(network, 1_000_000).summary().sla_violations == 0;
    let checked = plan::dimension(&network, &options).unwrap();
    assert!(checked.holds && is_met(&checked.network) && checked.verification.verified.contains("f"));
    assert_eq!(checked.cost == 3.0, is_met(&network));
    options.verify = None;
    assert_ne!(plan::dimension(&network, &options).unwrap().cost, checked.cost);
}

#[test]
fn optimized_weights_are_never_worse_when_simulated() {
    for (video, transfer) in [("60 ms", "330 ms"), ("35 ms", "450 ms"), ("120 ms", "280 ms")] {
        let network = network(&format!(
            "classes = [{{ name = 'video', packet_size = '1200 B', sla = {{ p99 = '{video}' }} }}, {{ name = 'web', sla = {{ transfer = '{transfer}' }} }}, {{ name = 'copy' }}]
             qos.q = {{ scheduler = 'wfq', weights = {{ video = 3, web = 3, copy = 2 }}, buffer = '100 packets' }}
             links = [{{ from = 'a', to = 'b', capacity = '16 Mbps', delay = '8 ms', qos = 'q' }}]
             flows = [{{ from = 'a', to = 'b', class = 'video', rate = '6 Mbps' }},
                      {{ from = 'a', to = 'b', class = 'web', rate = '4 Mbps', tcp = {{ transfer = '150 kB' }} }},
                      {{ from = 'a', to = 'b', class = 'copy', tcp = {{ connections = 3 }}, sla = {{ throughput = '3 Mbps' }} }}]"
        ));
        let mut options = OptimizeOptions::new(Change::Weights, Objective::Sla);
        (options.iterations, options.verify) = (Some(200), with_packets(500_000));
        let result = plan::optimize(&network, &options).unwrap();
        let mut independent = sim_options(1_500_000);
        independent.seed = 77;
        let truth = linkwise::simulate(&result.network, &independent).unwrap();
        let surely_missed = truth.flows().filter(|flow| flow.sla == Some(SlaVerdict::Missed) && flow.doubt.is_empty());
        assert!(surely_missed.count() <= result.after.sla_violations + result.after.doubtful, "{result:?}");
        assert!(result.after.sla_violations <= result.before.sla_violations);
    }
}

#[test]
fn compare_leads_with_the_verdicts_that_differ() {
    let folder = Folder::new();
    let bound = wrongly_met();
    let limit = delays(&eval(&bound))[0].midpoint(delays(&sim(&bound, 500_000))[0]);
    folder.write("net.toml", tandem(&format!("sla = {{ delay = '{limit} s' }}")));
    let (_, table, _) = run(&folder, "compare net.toml --packets 500k");
    assert!(table.starts_with("`auto` and the simulation differ on 1 of 1 verdict"), "{table}");
    let statuses = ["eval net.toml --check", "eval net.toml --check --verify"].map(|command| run(&folder, command).0);
    assert_eq!(statuses[0] + statuses[1], 1);
}
