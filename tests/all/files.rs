//! What commands write, and what they refuse.

use crate::command::run;
use crate::common::*;

const NETWORK: &str = r"
flows_csv = 'in\flows.csv'
defaults = { capacity = '10 Mbps' }
links = [{ name = 'q', from = 'p', to = 'q' }, { name = 'p', from = 'p', to = 'q', metric = 2 }]
";
const FLOWS: &str = "from,to,Mbps\np,q,12\n";

fn prepared() -> Folder {
    let folder = Folder::new();
    folder.write("net.toml", NETWORK);
    folder.write("in/flows.csv", FLOWS);
    folder
}

fn text(folder: &Folder, name: &str) -> String {
    std::fs::read_to_string(folder.path(name)).unwrap()
}

#[test]
fn no_input_is_replaced_by_another_kind_of_thing_under_any_name() {
    let folder = prepared();
    std::fs::hard_link(folder.path("net.toml"), folder.path("twin.svg")).unwrap();
    folder.write("part.json", run(&folder, "whatif net.toml --fail links --shard 1/1 --format json").1);
    for arguments in [
        "whatif net.toml --fail links --plot net.toml",
        "whatif net.toml --sweep load --plot twin.svg",
        "simulate net.toml --plot in/../net.toml",
        "compare net.toml --plot in/flows.csv",
        "transient net.toml --link q --plot ./net.toml",
        "report net.toml -o in/flows.csv",
        "dimension net.toml -o in/./flows.csv",
        "merge part.json --plot part.json",
    ] {
        let (status, _, message) = run(&folder, arguments);
        assert!(status == 2 && message.contains("would replace the input"), "{arguments}: {message}");
    }
    assert_eq!((text(&folder, "net.toml"), text(&folder, "in/flows.csv")), (NETWORK.into(), FLOWS.into()));
}

#[test]
fn a_planned_network_reads_back_whatever_its_names_and_slashes() {
    let folder = prepared();
    assert_eq!(run(&folder, "dimension net.toml -o in/sized.toml").0, 0);
    assert_eq!(run(&folder, "optimize net.toml -o net.toml --change paths --objective utilization").0, 0);
    for name in ["in/sized.toml", "net.toml"] {
        assert_near(eval(&linkwise::Network::load(folder.path(name)).unwrap()).summary().max_utilization, 0.6, 2e-3);
    }
}

#[test]
fn text_that_would_read_back_differently_is_refused() {
    let folder = prepared();
    let document = linkwise::Document::load(folder.path("net.toml")).unwrap();
    folder.write("in/flows.csv", FLOWS.replace("12", "13"));
    let error = document.rewritten(document.network(), folder.path("net.toml")).unwrap_err();
    assert!(error.message().contains("flows would differ"), "{error}");
}

#[test]
fn import_keeps_the_files_that_it_replaces() {
    let folder = Folder::new();
    folder.write("g.gml", "graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 ] ]");
    let import = || run(&folder, "import g.gml --capacity 1Gbps -o net.toml").2;
    for (edit, kept) in [("# first", "net.toml.bak"), ("# second", "net.toml.bak2")] {
        folder.write("net.toml", edit);
        assert!(import().contains(kept));
        assert_eq!(text(&folder, kept), edit);
    }
    assert!(!import().contains("bak"));
}

#[test]
fn a_percentage_without_its_sign_is_refused() {
    let folder = prepared();
    folder.write("g.gml", "graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 ] ]");
    for arguments in
        ["whatif net.toml --hot 75", "import g.gml --capacity 1Gbps --traffic uniform --max-utilization 60"]
    {
        let (status, _, message) = run(&folder, arguments);
        assert!(status == 2 && message.contains("as in 80%"), "{arguments}: {message}");
    }
}

#[test]
fn an_sla_that_was_not_measured_fails_the_check() {
    let folder = Folder::new();
    let flows = "[{ from = 'p', to = 'q', rate = '5 Mbps' }, { from = 'p', to = 'q', rate = '0.01 bps', sla = { delay = '1 s' } }]";
    folder.write("net.toml", format!("links = [{{ from = 'p', to = 'q', capacity = '10 Mbps' }}]\nflows = {flows}"));
    assert_eq!(
        [run(&folder, "eval net.toml --check").0, run(&folder, "simulate net.toml --packets 9k --check").0],
        [0, 1]
    );
}

#[test]
fn routers_own_words_get_their_real_cure() {
    for (line, cure) in [
        ("qos.q.scheduler = 'LLQ'", "with priority = ["),
        ("qos.q.scheduler = 'wrr'", "\"drr\""),
        ("qos.q.priority = { gold = '20%' }", "priority = [\"voice\"]"),
        ("defaults.capacity = '9 kpps'", "counts packets"),
        ("defaults.srlg = { duct = 1 }", "a list"),
    ] {
        let error = linkwise::Network::from_toml(line).unwrap_err();
        assert!(error.help().unwrap().contains(cure) && error.position().is_some(), "{error}");
    }
}

const ONE_LINK: &str =
    "links = [{ from = 'a', to = 'b', capacity = '1 Gbps' }]\nflows = [{ from = 'a', to = 'b', rate = '1 Mbps' }]\n";

#[test]
fn a_file_that_was_edited_meanwhile_is_kept_with_the_result_beside_it() {
    let folder = Folder::new();
    let path = folder.write("net.toml", ONE_LINK);
    let document = linkwise::Document::load(&path).unwrap();
    let sized = linkwise::plan::dimension(document.network(), &Default::default()).unwrap().network;
    // Its own writing is no edit.
    [&sized, document.network()].into_iter().for_each(|network| document.save(network, &path).unwrap());

    let edited = format!("{ONE_LINK}# a note\n");
    folder.write("net.toml", &edited);
    assert!(document.save(&sized, &path).unwrap_err().help().unwrap().contains("net.toml.new"));
    assert_eq!(std::fs::read_to_string(&path).unwrap(), edited);
    assert_eq!(json(&eval(&linkwise::Network::load(folder.path("net.toml.new")).unwrap())), json(&eval(&sized)));
}

#[test]
fn no_output_loses_some_other_network() {
    let (folder, other) = (Folder::new(), ONE_LINK.replace("'b'", "'z'"));
    folder.write("net.toml", ONE_LINK);
    for name in ["other.toml", "other.txt"] {
        folder.write(name, &other);
        for command in ["report net.toml -o", "forecast net.toml --plot"] {
            assert_eq!(crate::command::run(&folder, &format!("{command} {name}")).0, 2);
            assert_eq!(std::fs::read_to_string(folder.path(name)).unwrap(), other);
        }
    }
    // The second run replaces only its own answer.
    (0..2).for_each(|_| assert_eq!(crate::command::run(&folder, "dimension net.toml -o other.toml").0, 0));
    assert_eq!(std::fs::read_to_string(folder.path("other.toml.bak")).unwrap(), other);
    assert!(!folder.path("other.toml.bak2").exists());
}
