//! The `Evaluator`, against networks that are built afresh from a description with the same changes.

use linkwise::spec::{FlowSpec, NetworkSpec, PathShare};
use linkwise::{Evaluator, Network, Rate, Solution};
use rand::RngExt;
use rand::seq::IndexedRandom;
use serde_json::Value;

use crate::common::*;

const ROUTERS: usize = 6;

#[derive(Clone)]
struct Described {
    spec: NetworkSpec,
    failures: Vec<String>,
}

impl Described {
    fn figures(&self) -> Value {
        let intact = Network::new(&self.spec).unwrap();
        json(&eval(&self.failures.iter().fold(intact, |network, name| network.failing(name).unwrap())))
    }
}

#[track_caller]
fn assert_same(found: &Value, expected: &Value, place: &str) {
    match (found, expected) {
        (Value::Object(found), Value::Object(expected)) => {
            assert!(found.keys().eq(expected.keys()), "{place}");
            found.iter().for_each(|(key, value)| assert_same(value, &expected[key], &format!("{place}.{key}")));
        }
        (Value::Array(found), Value::Array(expected)) if found.len() == expected.len() => {
            (0..found.len()).for_each(|at| assert_same(&found[at], &expected[at], &format!("{place}[{at}]")))
        }
        (Value::Number(found), Value::Number(expected)) => {
            let [found, expected] = [found, expected].map(|number| number.as_f64().unwrap());
            assert!((found - expected).abs() <= 1e-9 * expected.abs() + 1e-15, "{place}: {found}, not {expected}");
        }
        _ => assert_eq!(found, expected, "{place}"),
    }
}

/// The way round the ring, upwards or downwards.
fn round_the_ring(flow: &FlowSpec, step: usize) -> Vec<String> {
    let [from, to] = [&flow.from, &flow.to].map(|name| name[1..].parse::<usize>().unwrap());
    let routers = std::iter::successors(Some(from), |&at| (at != to).then_some((at + step) % ROUTERS));
    routers.map(|router| format!("r{router}")).collect()
}

fn change_both(evaluator: &mut Evaluator, Described { spec, failures }: &mut Described, rng: &mut Rng) {
    let (link, flow) = (rng.random_range(0..spec.links.len()), rng.random_range(0..spec.flows.len()));
    let (link, flow) = (&mut spec.links[link], &mut spec.flows[flow]);
    let (link_name, flow_name) = (link.name.clone().unwrap(), flow.name.clone().unwrap());
    let changed = match rng.random_range(0..9) {
        0..3 => evaluator.set_metric(&link_name, *link.metric.insert(rng.random_range(1..5))),
        3 => evaluator.set_capacity(&link_name, *link.capacity.insert(Rate::from_bps(rng.random_range(5e5..3e6)))),
        4 => {
            let name = link.qos.as_ref().unwrap();
            let weights = spec.qos[name].weights.iter_mut().take(2).map(|(class, weight)| {
                *weight = rng.random_range(1.0..10.0);
                (class.as_str(), *weight)
            });
            evaluator.set_weights(name, &Vec::from_iter(weights))
        }
        5 => {
            flow.periods = None;
            flow.rate = Rate::from_bps([0.0, 3e4, 2e5].choose(rng).unwrap() * rng.random_range(0.5..1.0));
            evaluator.set_rates(&[(&flow_name, Rate::from_bps(flow.rate.bps() * f64::from(flow.count.unwrap_or(1))))])
        }
        6 => {
            let paths =
                [(1, 0.25), (ROUTERS - 1, 0.75)].map(|(step, share)| PathShare::new(round_the_ring(flow, step), share));
            flow.paths = flow.paths.is_none().then(|| paths.to_vec());
            evaluator.set_paths(&flow_name, flow.paths.as_deref().unwrap_or_default())
        }
        7 if !failures.is_empty() => evaluator.restore(&failures.remove(rng.random_range(0..failures.len()))),
        _ => {
            let member = link.members.map(|_| format!("{link_name} (one member)"));
            let name = member.unwrap_or(if rng.random_bool(0.2) { flow.from.clone() } else { link_name });
            if name.ends_with(')') || !failures.contains(&name) {
                failures.push(name.clone());
            }
            evaluator.fail(&name)
        }
    };
    changed.unwrap();
}

#[test]
fn any_sequence_of_changes_gives_what_a_fresh_evaluation_gives() {
    for seed in 0..20 {
        let (mut described, mut rng) =
            (Described { spec: varied_spec(seed, ROUTERS), failures: Vec::new() }, rng(seed));
        described.spec.links[1].members = Some(3);
        described.spec.classes.iter_mut().filter(|_| seed % 4 == 0).for_each(|class| class.sla = None);
        for flow in described.spec.flows.iter_mut().filter(|_| seed % 3 == 0) {
            flow.periods = Some(["day", "night"].map(|name| (name.into(), rng.random_range(0.3..1.0))).into());
        }
        let (mut evaluator, mut history) = (Evaluator::new(&Network::new(&described.spec).unwrap()), Vec::new());
        let mut unread: Option<(Solution, Described)> = None;
        for step in 0..30 {
            if rng.random_bool(0.3) {
                assert_eq!(evaluator.undo(), history.pop().map(|earlier| described = earlier).is_some());
            } else {
                history.push(described.clone());
                change_both(&mut evaluator, &mut described, &mut rng);
            }
            // What is kept for the next change depends on how much of each solution was asked for.
            let place = format!("seed {seed}, step {step}");
            match rng.random_range(0..5) {
                0 => {}
                1 => _ = evaluator.evaluate().utilizations().count(),
                2 => assert_same(&json(&evaluator.evaluate().summary()), &described.figures()["summary"], &place),
                _ => {
                    let (solution, then) = (evaluator.evaluate(), described.clone());
                    let (solution, then) = unread.take().unwrap_or_else(|| {
                        unread = rng.random_bool(0.3).then(|| (evaluator.evaluate(), described.clone()));
                        (solution, then)
                    });
                    assert_same(&json(&solution.evaluation(&[50.0, 99.0]).unwrap()), &then.figures(), &place);
                }
            }
        }
    }
}

#[test]
fn a_change_that_is_refused_changes_nothing() {
    let wan = bundled("wan");
    let mut evaluator = Evaluator::new(&wan);
    let refused = [
        evaluator.set_metric("paris->lyon", 0),
        evaluator.set_metric("paris->lion", 5),
        evaluator.set_capacity("paris->lyon", Rate::from_bps(f64::NAN)),
        evaluator.set_weights("core", &[("video", 9.0), ("data", -1.0)]),
        evaluator.set_rates(&[("backup", Rate::from_bps(1e6)), ("backup", Rate::from_bps(-1.0))]),
        evaluator.set_all_rates(&[]),
        evaluator.set_paths("backup", &[PathShare::new(["paris", "lyon"], 1.0)]),
        evaluator.fail("atlantis"),
        evaluator.restore("paris"),
    ];
    assert!(refused.iter().all(|result| result.as_ref().is_err_and(|error| error.help().is_some())), "{refused:?}");
    assert!(!evaluator.undo());
    assert_eq!(json(&eval(&evaluator.network())), json(&eval(&wan)));
}

#[test]
fn one_direction_can_have_a_metric_of_its_own_and_tcp_follows_changes() {
    let text = |first: &str| {
        format!(
            "defaults = {{ capacity = '10 Mbps', delay = '5 ms', qos = 'q' }}\nqos.q = {{ buffer = '40 packets' }}
             links = [{{ from = 'a', to = 'b'{first} }}, {{ from = 'a', to = 'c' }}, {{ from = 'c', to = 'b' }}]
             flows = [{{ from = 'a', to = 'b', tcp = {{ connections = 4 }} }}, {{ from = 'b', to = 'a', rate = '2 Mbps' }}]"
        )
    };
    let mut evaluator = Evaluator::new(&network(&text("")));
    evaluator.evaluate().summary();
    evaluator.set_one_way_metric("a->b", 5).unwrap();
    let expected = eval(&network(&text(", metric = 5, reverse = { metric = 1 }")));
    assert_same(&json(&evaluator.evaluate().evaluation(&[50.0, 99.0]).unwrap()), &json(&expected), "");
}

/// Callers may rely on these, and no signature shows them.
#[test]
fn evaluators_and_their_options_cross_threads_and_panics() {
    fn takes<T: Send + Sync + std::panic::UnwindSafe + std::panic::RefUnwindSafe>(value: T) -> T {
        value
    }
    let (network, options) = (bundled("branches"), takes(linkwise::EvalOptions::default()));
    let solution = takes(takes(linkwise::Evaluator::new(&network)).evaluate());
    let caught = std::panic::catch_unwind(|| solution.summary()).unwrap();
    assert_eq!(&caught, linkwise::evaluate(&network, &options).unwrap().summary());
}
