//! The command: its formats, streams and exit statuses.

use std::process::{Command, Output, Stdio};

use serde_json::Value;

use crate::common::*;

pub fn linkwise(folder: &Folder, arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_linkwise"));
    command.current_dir(folder.path("")).args(arguments);
    command
}

pub fn run(folder: &Folder, arguments: &str) -> (i32, String, String) {
    let Output { status, stdout, stderr } =
        linkwise(folder, &arguments.split(' ').collect::<Vec<_>>()).output().unwrap();
    (status.code().unwrap(), String::from_utf8(stdout).unwrap(), String::from_utf8(stderr).unwrap())
}

fn started() -> Folder {
    let folder = Folder::new();
    assert_eq!(run(&folder, "init net.toml").0, 0);
    folder
}

#[track_caller]
fn assert_keys(value: &Value, keys: &str) {
    keys.split(' ').for_each(|key| assert!(value.get(key).is_some(), "{key} is missing from {value}"));
}

/// Programs rely on these keys, so they may gain others and never lose one.
#[test]
fn json_has_its_released_keys() {
    let folder = started();
    let parsed = |arguments: &str| {
        serde_json::from_str::<Value>(&run(&folder, &format!("{arguments} --format json")).1).unwrap()
    };
    for result in [parsed("eval net.toml"), parsed("simulate net.toml --packets 50k")] {
        assert_keys(
            &result["summary"],
            "max_utilization mean_delay_s loss sla_violations overloaded unrouted flows flows_with_sla",
        );
        assert_keys(
            &result["flows"][0],
            "name from to class rate_bps status delay_s jitter_s loss percentiles_s sla sla_missed fell_back",
        );
        assert_keys(&result["flows"][0]["percentiles_s"], "50 90 99");
        assert_keys(
            &result["links"][0],
            "name from to capacity_bps demand_bps utilization carried_bps model up classes",
        );
        assert_keys(&result["links"][0]["classes"][0], "class offered_bps carried_bps occupancy delay_s jitter_s loss");
        assert!(result["warnings"].is_array());
    }
    assert_keys(
        &parsed("eval net.toml --flow backup")["hops"][0],
        "link from to share utilization waiting_s transmission_s propagation_s loss",
    );
    assert_keys(
        &parsed("compare net.toml --packets 50k")["models"][0],
        "model run_time_s links_solved mean_delay_error max_delay_error",
    );
    let what_if = parsed("whatif net.toml --fail links");
    assert_keys(
        &what_if["scenarios"][0],
        "name index summary newly_missed newly_missed_flows newly_unrouted newly_unrouted_flows newly_hot_links",
    );
    assert_keys(&what_if["worst_links"][0], "name from to base_utilization utilization scenario");
    assert_keys(&what_if["worst_flows"][0], "name base_delay_s status delay_s scenario");
    assert_keys(&parsed("whatif net.toml --sweep load")["points"][0], "value summary classes");
    assert_keys(&parsed("whatif net.toml --headroom"), "factor flow bound capacity_factor");
    assert_keys(&parsed("dimension net.toml -o new.toml"), "cost before after links unmeetable warnings");
    assert_keys(
        &parsed("optimize net.toml -o new.toml --change paths --objective utilization"),
        "before after lower_bound changed seed iterations",
    );
    assert_keys(
        &parsed("transient net.toml --link paris->lyon")["points"][0],
        "time_s load mean_queue p99_queue delay_s loss distribution",
    );
}

#[test]
fn the_exit_status_tells_results_from_missed_slas_and_bad_input() {
    let folder = started();
    folder.write("bad.toml", "[[links]]\nform = 'a'\n");
    let cases = [
        ("eval net.toml --check", 0),
        ("eval net.toml --scale 3", 0),
        ("eval net.toml --scale 3 --check", 1),
        ("eval bad.toml", 2),
        ("eval none.toml", 2),
        ("eval net.toml --scale -1", 2),
        ("eval net.toml --percentiles 100", 2),
        ("eval", 2),
        ("init net.toml", 2),
    ];
    for (arguments, expected) in cases {
        let (status, stdout, stderr) = run(&folder, arguments);
        assert_eq!((status, stdout.is_empty()), (expected, expected == 2), "{arguments}: {stderr}");
    }
    assert!(run(&folder, "eval bad.toml").2.starts_with("error: bad.toml:2:1: unknown key `form`"));
    assert!(run(&folder, "eval net.toml --scale 3").2.starts_with("warning: demand reaches or exceeds capacity"));
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let folder = Folder::new();
    folder.write("net.toml", varied_spec(0, 150).to_toml());
    for format in ["table", "json", "csv"] {
        let mut child = linkwise(&folder, &["eval", "net.toml", "--all", "--format", format])
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        drop(child.stdout.take());
        let output = child.wait_with_output().unwrap();
        let (_, _, warnings) = run(&folder, &format!("eval net.toml --all --format {format}"));
        assert_eq!((output.status.code(), output.stderr), (Some(0), warnings.into_bytes()));
    }
}

#[test]
fn users_text_stays_text() {
    let (folder, name) = (Folder::new(), r#""=</script>\u001b[2J<b>&""#);
    let toml = format!(
        "name = {name}\nclasses = [{{ name = {name} }}]\nlinks = [{{ from = {name}, to = 'b', capacity = '1 Mbps' }}]\nflows = [{{ from = {name}, to = 'b', rate = '0.5 Mbps' }}, {{ from = 'b', to = {name}, rate = '2 Mbps' }}]"
    );
    folder.write("net.toml", &toml);
    folder.write("bad.toml", toml.replace("to = 'b', rate", "to = '\u{9b}\u{202e}', rate"));
    for arguments in [
        "eval net.toml",
        "eval net.toml --format csv",
        "eval bad.toml",
        "whatif net.toml --fail links",
        "simulate net.toml --packets 9k --plot p.svg",
        "report net.toml -o r.html",
    ] {
        let (_, stdout, stderr) = run(&folder, arguments);
        assert!(!(stdout + &stderr).contains(['\u{1b}', '\u{9b}', '\u{202e}']), "{arguments}");
    }
    assert!(run(&folder, "eval net.toml --format csv").1.lines().nth(1).unwrap().starts_with("'=</script>"));
    let read = |name| std::fs::read_to_string(folder.path(name)).unwrap();
    assert_eq!(read("r.html").matches("</script>").count(), 2);
    assert!(
        roxmltree::Document::parse(&read("p.svg"))
            .unwrap()
            .descendants()
            .any(|node| node.text().is_some_and(|text| text.contains("<b>&")))
    );
}

#[test]
fn a_failed_command_leaves_its_output_file_as_it_was() {
    let folder = started();
    folder.write("kept.toml", "precious");
    assert_eq!(run(&folder, "import net.toml -o kept.toml").0, 2);
    assert_eq!(run(&folder, "dimension net.toml -o kept.toml --max-utilization 300%").0, 2);
    assert_eq!(run(&folder, "report net.toml -o no/folder.html").0, 2);
    assert_eq!(run(&folder, "report net.toml -o ./net.toml").0, 2);
    assert_eq!(std::fs::read_to_string(folder.path("kept.toml")).unwrap(), "precious");
    assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 2);
}

#[test]
fn every_command_has_an_example_in_its_help() {
    let folder = Folder::new();
    let help = run(&folder, "--help").1;
    let commands = help
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1)
        .take_while(|line| !line.is_empty())
        .filter(|line| !line.starts_with("   "));
    let names: Vec<&str> =
        commands.filter_map(|line| line.split_whitespace().next()).filter(|&name| name != "help").collect();
    assert!(names.len() >= 14);
    for name in names {
        assert!(run(&folder, &format!("{name} --help")).1.contains(&format!("  linkwise {name}")), "{name}");
    }
    assert!(run(&folder, "completions bash").1.contains("--percentiles"));
}
