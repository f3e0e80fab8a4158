//! Other tools' files. The samples are made up, and hold the oddities of real ones.

use linkwise::spec::{ClassSpec, QosSpec, Scheduler};
use linkwise::{Evaluation, Import, ImportOptions, Network, Rate, TrafficPattern, import};

use crate::common::*;

pub const SAMPLES: [&str; 7] = [
    "north.graph",
    "north-sndlib.txt",
    "north-sndlib.xml",
    "north.gml",
    "north.graphml",
    "north.json",
    "north-pyntm.csv",
];

pub fn with_capacity_and_unit() -> ImportOptions {
    let mut options = ImportOptions::default();
    (options.capacity, options.unit) = (Some(Rate::from_bps(7e9)), Some(Rate::unit("Mbps").unwrap()));
    options
}

fn sample(name: &str) -> std::path::PathBuf {
    in_repo(&format!("tests/data/{name}"))
}

fn imported(name: &str) -> Import {
    import(sample(name), (name == "north.graph").then(|| sample("north.demands")).as_deref(), &with_capacity_and_unit())
        .unwrap()
}

fn evaluated(import: &Import) -> Evaluation {
    eval(&Network::from_toml(&import.to_toml()).unwrap())
}

#[test]
fn each_format_gives_its_capacities_and_traffic() {
    let expected: [(&str, usize, &[f64], &[f64]); 7] = [
        ("REPETITA", 3, &[1.0, 1.0, 1.0, 0.5, 1.0, 1.0], &[0.3, 0.1]),
        ("SNDlib", 3, &[2.0, 2.0, 7.0, 7.0], &[0.3, 0.1]),
        ("SNDlib XML", 3, &[2.0, 2.0, 7.0, 7.0], &[0.3, 0.1]),
        ("GML", 4, &[2.5, 2.5, 10.0, 10.0, 7.0, 7.0], &[]),
        ("GraphML", 3, &[1.0, 1.0, 2.0], &[]),
        ("node-link JSON", 3, &[2.0, 2.0, 7.0, 7.0], &[0.3, 0.1]),
        ("pyNTM", 4, &[2.0, 2.0, 1.0, 1.0], &[0.3, 0.1]),
    ];
    for (name, (format, routers, capacities, rates)) in pairs(SAMPLES, expected) {
        let (import, gigabits) = (imported(name), |rate: Rate| rate.bps() / 1e9);
        let result = evaluated(&import);
        assert_eq!((import.format, result.network().router_count(), result.summary().unrouted), (format, routers, 0));
        assert_all_near(&result.links().map(|link| gigabits(link.capacity)).collect::<Vec<_>>(), capacities, 1e-12);
        assert_eq!(result.flows().count(), rates.len());
        result.flows().zip(rates).for_each(|(flow, &rate)| assert_near(gigabits(flow.rate), rate, 1e-12));
    }
}

#[test]
fn names_delays_and_metrics_are_carried_over_or_derived_with_a_note() {
    let gml = imported("north.gml");
    assert_eq!(
        gml.spec.routers.iter().map(|router| router.name.as_str()).collect::<Vec<_>>(),
        ["Oslo", "Bodø", "Oslo_2", "3"]
    );
    // Oslo and Bodø are 839 km apart.
    assert_near(seconds(gml.spec.links[0].delay), 839.0 * 5e-6, 0.005);
    for words in
        ["renamed 1 router", "1 edge from a router to itself", "without links: 3", "capacity of 1 edge", "great-circle"]
    {
        assert_warns(&gml.notes, words);
    }
    let json = imported("north.json");
    assert_eq!((seconds(json.spec.links[0].delay), json.spec.links[1].metric), (0.0025, Some(25)));
    assert_eq!(seconds(imported("north.graph").spec.links[0].delay), 0.0015);
    assert_warns(&imported("north-pyntm.csv").notes, "RSVP signalling and 1 LSP");
}

#[test]
fn no_capacity_or_unit_is_invented() {
    for (name, flag) in [
        ("north.gml", "--capacity"),
        ("north-sndlib.txt", "--capacity"),
        ("north-pyntm.csv", "--unit"),
        ("north.json", "--unit"),
    ] {
        let error = import(sample(name), None, &ImportOptions::default()).unwrap_err();
        assert!(
            error.help().unwrap().contains(flag) && error.position().is_some() && error.file().unwrap().ends_with(name),
            "{error}"
        );
    }
}

#[test]
fn a_second_file_replaces_the_demands() {
    let folder = Folder::new();
    let matrix = "<network><meta><unit>MBITPERSEC</unit></meta><demands><demand><source>Bodo</source><target>Oslo</target><demandValue>5</demandValue></demand></demands></network>";
    for demands in [matrix, "from;to;rate\nBodo;Oslo;5"] {
        let import =
            import(sample("north-sndlib.txt"), Some(&folder.write("demands", demands)), &with_capacity_and_unit())
                .unwrap();
        assert_eq!(
            evaluated(&import).flows().map(|flow| (flow.name, flow.rate.bps())).collect::<Vec<_>>(),
            [("Bodo->Oslo", 5e6)]
        );
    }
}

#[test]
fn generated_traffic_is_scaled_and_split_into_classes() {
    for pattern in [TrafficPattern::Gravity, TrafficPattern::Uniform] {
        let (mut options, mut qos) = (with_capacity_and_unit(), QosSpec::new(Scheduler::Priority));
        qos.priority = vec!["voice".into(), "data".into()];
        (options.traffic, options.max_utilization, options.qos) = (Some(pattern), Some(0.6), Some(qos));
        options.classes = vec![(ClassSpec::new("voice"), 1.0), (ClassSpec::new("data"), 3.0)];
        let result = evaluated(&import(sample("north.gml"), None, &options).unwrap());
        let rate = |name| result.flow(name).unwrap().rate.bps();
        assert_eq!((result.summary().flows, result.summary().unrouted), (12, 0));
        assert_near(result.summary().max_utilization, 0.6, 1e-8);
        assert_near(rate("Oslo->Bodø:data") / rate("Oslo->Bodø:voice"), 3.0, 1e-8);
        assert_near(
            rate("Oslo->Bodø:data") / rate("Oslo->Oslo_2:data"),
            if pattern == TrafficPattern::Gravity { 12.5 / 7.0 } else { 1.0 },
            1e-8,
        );
    }
}

#[test]
fn entities_and_deep_nesting_are_refused() {
    let folder = Folder::new();
    let cases = [
        ("<!DOCTYPE g [<!ENTITY a 'aaaa'>]><graphml>&a;</graphml>".to_owned(), "entities"),
        (format!("<graphml>{}", "<a b='/>'>".repeat(100_000)), "nest"),
        (format!("graph [ {}", "a [ ".repeat(100_000)), "nest"),
        (
            format!("{{\"links\": [], \"nodes\": [{{\"id\": {}{}}}]}}", "[".repeat(100_000), "]".repeat(100_000)),
            "recursion",
        ),
    ];
    for (text, words) in cases {
        let error = import(folder.write("file", text), None, &with_capacity_and_unit()).unwrap_err();
        assert!(error.message().contains(words), "{error}");
    }
}
