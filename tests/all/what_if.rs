//! Scenarios, failure sweeps, shards, parameter sweeps and headroom.

use linkwise::plan::{Failures, Parameter, Shard, WhatIf, WhatIfOptions, headroom, sweep, what_if};
use linkwise::spec::{FlowSpec, LinkChange, LinkSpec, ScenarioSpec};
use linkwise::{Model, Network, Progress, Rate, SlaBound, Status};
use rand::RngExt;

use crate::common::*;

fn failures(kind: Failures) -> WhatIfOptions {
    let mut options = WhatIfOptions::default();
    options.failures = Some(kind);
    options
}

#[test]
fn a_sweep_gives_what_full_evaluations_without_each_link_give() {
    for seed in 0..20 {
        let mut spec = varied_spec(seed, 7);
        let names = (0..7).map(|index| format!("r{index}")).chain(["rhub".into()]);
        spec.routers = names.map(linkwise::spec::RouterSpec::new).collect();
        spec.flows[0].via = Some(vec!["r3".into()]);
        let result = what_if(&Network::new(&spec).unwrap(), &failures(Failures::Links)).unwrap();
        assert_eq!((result.scenarios[0].name.as_str(), result.scenarios.len()), ("base", spec.links.len() + 1));
        let full = |name: &str| {
            let mut without = spec.clone();
            without.links.retain(|link| link.name.as_deref() != Some(name));
            eval(&Network::new(&without).unwrap())
        };
        for scenario in &result.scenarios {
            let (ours, truth) = (scenario.summary, *full(&scenario.name).summary());
            let figures = |s: linkwise::Summary| {
                [
                    s.max_utilization,
                    seconds(s.mean_delay),
                    1.0 + s.loss,
                    s.sla_violations as f64,
                    s.overloaded as f64,
                    s.unrouted as f64,
                ]
            };
            assert_all_near_or_missing(&figures(ours), &figures(truth), 1e-7);
        }
        let all: Vec<Vec<f64>> = result.scenarios.iter().map(|scenario| delays(&full(&scenario.name))).collect();
        for (index, worst) in result.worst_flows.iter().enumerate() {
            assert_eq!(worst.status == Status::Ok, all.iter().all(|delays| delays[index].is_finite()));
            if worst.status == Status::Ok {
                assert_all_near(
                    &[
                        all.iter().map(|delays| delays[index]).fold(0.0, f64::max),
                        delays(&full(&worst.scenario))[index],
                    ],
                    &[seconds(worst.delay); 2],
                    1e-7,
                );
            }
        }
        let fullest = result.worst_links.iter().map(|link| link.utilization).fold(0.0, f64::max);
        assert_eq!(
            fullest,
            result.scenarios.iter().map(|scenario| scenario.summary.max_utilization).fold(0.0, f64::max)
        );
    }
}

#[test]
fn any_change_gives_what_a_full_evaluation_gives() {
    for seed in 0..40 {
        let (mut spec, mut rng, mut scenario) = (varied_spec(seed, 7), rng(seed), ScenarioSpec::new("changed"));
        let mut edited = spec.clone();
        let (link, mut change) = (rng.random_range(0..spec.links.len()), LinkChange::new(""));
        change.link = spec.links[link].name.clone().unwrap();
        match seed % 6 {
            0 => (change.metric, edited.links[link].metric) = (Some(1), Some(1)),
            1 => (change.metric, edited.links[link].metric) = (Some(3), Some(3)),
            2 => {
                (change.capacity, edited.links[link].capacity) = (Some(Rate::from_bps(7e5)), Some(Rate::from_bps(7e5)))
            }
            3 => (change.qos, edited.links[link].qos) = (Some("q0".into()), Some("q0".into())),
            4 => {
                scenario.add_links.push(LinkSpec::new("r0", "r3", Rate::from_bps(1e6)));
                edited.links.extend(scenario.add_links.clone());
            }
            _ => {
                let mut added = FlowSpec::new("r1", "r5", Rate::from_bps(1e5));
                added.class = Some("c1".into());
                (scenario.scale, scenario.remove_flows, scenario.add_flows) =
                    (Some(1.25), vec!["f0".into()], vec![added.clone()]);
                edited.flows.iter_mut().for_each(|flow| flow.rate = Rate::from_bps(1.25 * flow.rate.bps()));
                edited.flows.remove(0);
                edited.flows.push(added);
            }
        }
        scenario.change_links.push(change);
        spec.scenarios.push(scenario);
        let ours = what_if(&Network::new(&spec).unwrap(), &WhatIfOptions::default()).unwrap().scenarios[1].summary;
        let truth = *eval(&Network::new(&edited).unwrap()).summary();
        assert_all_near_or_missing(
            &[ours.max_utilization, seconds(ours.mean_delay), 1.0 + ours.loss],
            &[truth.max_utilization, seconds(truth.mean_delay), 1.0 + truth.loss],
            1e-8,
        );
        assert_eq!((ours.sla_violations, ours.flows), (truth.sla_violations, truth.flows));
    }
}

#[test]
fn a_scenario_shows_its_difference_from_the_base() {
    let result = what_if(&bundled("wan"), &WhatIfOptions::default()).unwrap();
    let next_year = &result.scenarios[3];
    assert_eq!(next_year.newly_missed_flows.contains(&"paris->lyon:data".into()), next_year.name == "next year");
    assert_eq!((next_year.newly_hot_links[0].name.as_str(), next_year.newly_unrouted), ("paris->lyon", 0));
    let routers = what_if(&bundled("wan"), &failures(Failures::Routers)).unwrap();
    let paris = routers.scenarios.iter().find(|scenario| scenario.name == "paris").unwrap();
    assert_eq!((paris.summary.unrouted, paris.own_flows, paris.newly_unrouted), (7, 7, 0));
    assert_eq!(
        what_if(&bundled("wan"), &failures(Failures::Srlgs)).unwrap().scenarios[1].summary,
        result.scenarios[1].summary
    );
}

#[test]
fn merged_shards_equal_the_whole_sweep() {
    let (network, mut options) = (bundled("abilene"), failures(Failures::Links));
    options.pairs = true;
    let whole = on_threads(1, || what_if(&network, &options).unwrap());
    assert_eq!(
        whole.scenarios.iter().map(|scenario| &scenario.name).collect::<std::collections::HashSet<_>>().len(),
        1 + 14 * 13 / 2
    );
    let part = |network: &Network, index| {
        let mut options = options.clone();
        options.shard = Some(Shard::new(index, 3).unwrap());
        serde_json::from_str::<WhatIf>(
            &serde_json::to_string(&on_threads(3, || what_if(network, &options).unwrap())).unwrap(),
        )
        .unwrap()
    };
    let parts = [2, 0, 1].map(|index| part(&network, index));
    assert_eq!(WhatIf::merge(parts.clone()).unwrap(), whole);
    assert!(WhatIf::merge(parts[..2].to_vec()).unwrap_err().message().contains("missing: 1"));
    assert!(WhatIf::merge([parts[0].clone(), parts[0].clone()]).unwrap_err().message().contains("twice"));
    assert!(
        WhatIf::merge([parts[0].clone(), parts[1].clone(), part(&network.scaled(2.0).unwrap(), 1)])
            .unwrap_err()
            .message()
            .contains("different")
    );
}

#[test]
fn sweeps_follow_mm1_and_the_weights() {
    let swept = |network: &Network, parameter: &str, values: &[f64]| -> Vec<f64> {
        let result =
            sweep(network, &parameter.parse::<Parameter>().unwrap(), values, Model::Auto, &Progress::default())
                .unwrap();
        result.points.iter().map(|point| seconds(point.classes[0].mean_delay)).collect()
    };
    let mm1 = one_link("", &[poisson(0.5)]);
    assert_all_near_or_missing(&swept(&mm1, "load", &[1.0, 1.5, 2.0]), &[2.0, 4.0, f64::NAN], 1e-9);
    assert_all_near(&swept(&mm1, "capacity:a->b", &[750.0, 2500.0]), &[4.0, 0.5], 1e-9);
    let link = |weight| one_link(&weighted("wfq", &[weight, 2.0]), &[0.4, 0.4].map(poisson));
    assert_all_near(
        &swept(&link(1.0), "weight:q.c0", &[0.5, 8.0]),
        &[0.5, 8.0].map(|weight| delays(&eval(&link(weight)))[0]),
        1e-9,
    );
}

#[test]
fn headroom_is_where_mm1_reaches_its_bound() {
    let found = |bound: &str| {
        let flow = format!(
            "flows = [{{ from = 'a', to = 'b', rate = '500 bps', packet_size = {{ mean = '1000 bit', scv = 1 }}, sla = {{ {bound} }} }}]"
        );
        headroom(
            &network(&format!("links = [{{ from = 'a', to = 'b', capacity = '1 kbps' }}]\n{flow}")),
            Model::Auto,
            &Progress::default(),
        )
        .unwrap()
    };
    assert_near(found("delay = '10 s'").factor.unwrap(), 1.8, 2e-4);
    assert_near(found("jitter = '1.25 s'").factor.unwrap(), 0.4, 2e-4);
    assert_eq!((found("delay = '0.5 s'").factor, found("delay = '0.5 s'").bound), (Some(0.0), Some(SlaBound::Delay)));
    assert_eq!((found("").factor, found("").capacity_factor), (None, Some(2.0)));
}
