//! The network file: its errors, its limits, writing it, and the promise that released files keep opening.

use linkwise::spec::{ClassSpec, FlowSpec, LinkSpec, NetworkSpec, QosSpec, RouterSpec, Scheduler};
use linkwise::{Network, Rate};
use rand::seq::IndexedRandom;

use crate::common::*;

const GOOD: &str = r#"[[classes]]
name = "voice"
[[classes]]
name = "data"
[qos.core]
scheduler = "wfq"
weights = { voice = 3, data = 1 }
[[links]]
from = "paris"
to = "lyon"
capacity = "10 Gbps"
qos = "core"
[[flows]]
from = "paris"
to = 'lyon'
class = 'data'
rate = "1 Gbps"
"#;

#[test]
fn errors_give_the_place_the_cause_and_the_cure() {
    let cases = [
        ("capacity =", "capacty =", (11, 1), "unknown key `capacty`", "did you mean `capacity`?"),
        ("'lyon'", "'lion'", (15, 6), "unknown router `lion`", "did you mean `lyon`?"),
        ("'data'", "'dta'", (16, 9), "unknown class `dta`", "did you mean `data`?"),
        ("10 Gbps", "10 Gpbs", (11, 12), "unknown unit `Gpbs`", "did you mean `Gbps`?"),
        ("\"wfq\"", "\"wqf\"", (6, 13), "unknown scheduler", "did you mean `wfq`?"),
        ("qos = \"core\"", "qos = \"cor\"", (12, 7), "unknown QoS profile", "did you mean `core`?"),
        ("qos = \"core\"", "delay = 2", (12, 9), "has no unit", "\"2 ms\""),
        ("\"1 Gbps\"", "\"1,500 Mbps\"", (17, 8), "ambiguous", "no thousands separator"),
        ("\"1 Gbps\"", "\"-1 Gbps\"", (17, 8), "negative", "positive"),
        ("\"1 Gbps\"", "\"1e30 Gbps\"", (17, 8), "out of range", "from"),
        ("\"10 Gbps\"", "\"0 Gbps\"", (11, 12), "out of range", "from"),
        ("data = 1", "data = nan", (7, 31), "out of range", "from"),
        (", data = 1", "", (5, 1), "class `data` has traffic on link `paris->lyon` but no place", "add `data`"),
        ("class = 'data'\n", "", (13, 1), "has no class", "voice, data"),
        ("class = 'data'", "class = 'data'\npath = ['paris', 'paris', 'lyon']", (17, 18), "no link leads", "`via`"),
        ("name = \"data\"", "name = \"voice\"", (4, 8), "already a class", "rename"),
        (
            "name = \"data\"",
            "name = \"data\"\narrivals = { svc = 2 }",
            (5, 14),
            "unknown key `svc`",
            "did you mean `scv`?",
        ),
        ("[[classes]]", "version = 2\nnovelty = 1\n[[classes]]", (1, 11), "format version 2", "upgrade"),
    ];
    Network::from_toml(GOOD).unwrap();
    for (good, bad, position, message, help) in cases {
        let error = Network::from_toml(&GOOD.replacen(good, bad, 1)).unwrap_err();
        assert!(
            error.position() == Some(position)
                && error.message().contains(message)
                && error.help().unwrap().contains(help),
            "{bad}: {error}"
        );
    }
}

#[test]
fn a_large_file_reads_in_pieces_as_it_would_whole() {
    let flow = |index| {
        format!(
            "[[flows]]\nfrom = 'lyon'\nto = 'paris'\nclass = 'voice'\nrate = '{index} bps'\n[flows.packet_size]\nmix = [\n['64 B', 1],\n]\n"
        )
    };
    let plain = |index| {
        format!(
            "[[flows]]\nfrom = 'lyon'\nto = 'paris'\nclass = 'voice'\nrate = '{index} bps'\n[flows.sla]\nloss = 0.1\n"
        )
    };
    for flows in [(1..4000).map(flow).collect::<String>(), (1..4000).map(plain).collect()] {
        let text = format!("{GOOD}{flows}[[links]]\nfrom = 'x'\nto = 'y'\ncapacity = '1 bps'\n{flows}");
        assert_eq!(NetworkSpec::from_toml(&text).unwrap(), toml::from_str(&text).unwrap());
        let error = Network::from_toml(&format!("{text}[[flows]]\nform = 1")).unwrap_err();
        assert_eq!(error.position(), Some((text.lines().count() + 2, 1)));
        assert!(Network::from_toml(&format!("flows = []\n{text}")).is_err());
    }
}

#[test]
fn limits_are_refused_by_name() {
    let classes: String = (0..300).map(|index| format!("[[classes]]\nname = 'c{index}'\n")).collect();
    assert!(Network::from_toml(&classes).unwrap_err().message().contains("limit of 256"));
    assert!(Network::from_toml(&format!("name = {}", "[".repeat(100_000))).unwrap_err().message().contains("nest"));
    let folder = Folder::new();
    std::fs::File::create(folder.path("huge.toml")).unwrap().set_len(600 << 20).unwrap();
    assert!(Network::load(folder.path("huge.toml")).unwrap_err().message().contains("512 MiB"));
}

#[test]
fn what_is_written_reads_back_whatever_the_names_hold() {
    let pieces = [
        "\"",
        "'",
        "'''",
        "\\",
        "\n",
        "\r",
        "\t",
        "\0",
        "\u{7f}",
        "\u{1b}[31m",
        "#",
        "=",
        ".",
        " ",
        "[[flows]]",
        "é",
        "東京",
        "🙂",
        "->",
        "\u{feff}",
    ];
    let mut rng = rng(5);
    for _ in 0..100 {
        let [a, b, class, profile, link] =
            [0, 1, 2, 3, 4].map(|index| pieces.sample(&mut rng, 4).copied().collect::<String>() + &index.to_string());
        let (mut spec, mut qos) = (NetworkSpec::default(), QosSpec::new(Scheduler::Drr));
        qos.weights.insert(class.clone(), 0.1);
        (spec.name, spec.routers, spec.classes) =
            (Some(link.clone()), vec![RouterSpec::new(&a), RouterSpec::new(&b)], vec![ClassSpec::new(&class)]);
        spec.qos.insert(profile.clone(), qos);
        spec.links.push(LinkSpec::new(&a, &b, Rate::from_bps(1e9 / 3.0)));
        (spec.links[0].name, spec.links[0].qos) = (Some(link.clone()), Some(profile));
        spec.flows.push(FlowSpec::new(&a, &b, Rate::from_bps(0.1)));
        spec.flows[0].path = Some(vec![a, link, b]);
        assert_eq!(NetworkSpec::from_toml(&spec.to_toml()).unwrap(), spec);
        Network::from_toml(&spec.to_toml()).unwrap();
    }
}

/// `format-1.toml` uses every key of format version 1. It must open in every release, so it is never edited.
#[test]
fn a_file_of_format_version_1_opens_whole() {
    let text = std::fs::read_to_string(in_repo("tests/data/format-1.toml")).unwrap();
    let spec = NetworkSpec::from_toml(&text).unwrap();
    assert_eq!(NetworkSpec::from_toml(&spec.to_toml()).unwrap(), spec);
    let network = Network::load(in_repo("tests/data/format-1.toml")).unwrap();
    assert_eq!((network.router_count(), network.link_count(), network.flow_count()), (4, 6, 7));
    assert_eq!(eval(&network).summary().unrouted, 0);
    assert_eq!(
        network.scenario_names().map(|name| network.scenario(name).unwrap().flow_count()).collect::<Vec<_>>(),
        [7, 7]
    );
}

#[test]
fn the_published_schema_is_that_of_the_types() {
    let published = std::fs::read_to_string(in_repo("docs/network.schema.json")).unwrap();
    assert!(published == NetworkSpec::json_schema(), "run `cargo run -- schema > docs/network.schema.json`");
}
