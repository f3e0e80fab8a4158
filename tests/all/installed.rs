//! An installed network from spreadsheets: its inventory, its periods and its growth.

use linkwise::{Document, ImportOptions, Network, import};

use crate::command::{linkwise, run};
use crate::common::*;

const LINKS: &str = "links = [{ from = 'a', to = 'b', capacity = '100 Mbps' }]\n";

fn with_sheets(text: &str, sheets: &[(&str, &str)]) -> linkwise::Result<Document> {
    let folder = Folder::new();
    sheets.iter().for_each(|(name, content)| _ = folder.write(name, content));
    Document::load(folder.write("net.toml", text))
}

fn megabits(network: &Network) -> Vec<f64> {
    eval(network).flows().map(|flow| flow.rate.bps() / 1e6).collect()
}

#[test]
fn an_inventory_gives_the_links_that_its_keys_would() {
    let flows = "flows = [{ from = 'a', to = 'c', rate = '1 Gbps' }, { from = 'c', to = 'a', rate = '1 Gbps' }]\n";
    let expected = network(&format!(
        "{flows}links = [{{ name = 'x1', from = 'a', to = 'b', capacity = '10 Gbps', members = 2, delay = '1.5 ms', srlg = ['s', 't'] }},
           {{ from = 'b', to = 'c', capacity = '2.5 Gbps', metric = 7, reverse = {{ metric = 9 }} }}]"
    ));
    let sheets = [
        "name,from,to,capacity,members,delay,srlg,metric,reverse metric\nx1,a,b,10 Gbps,2,1.5 ms,s;t,,\n,b,c,2.5 Gbps,,,,7,9\n",
        "Inventory\n\nCircuit;A end;Z end;Speed;LAG members;Latency (ms);SRLG;IGP metric;Reverse metric;Owner\r\nx1;a;b;10GE;2;1,5;s,t;;;us\r\n;B;c;2,5G;;;;7;9;them\r\n",
    ];
    for sheet in sheets {
        let found = with_sheets(&format!("{flows}links_csv = 'l.csv'"), &[("l.csv", sheet)]).unwrap();
        let imported = import(Folder::new().write("l.csv", sheet), None, &ImportOptions::default()).unwrap();
        for found in
            [found.network().clone(), network(&format!("{flows}{}", imported.to_toml().replace("flows = []", "")))]
        {
            assert_eq!(json(&eval(&found))["links"], json(&eval(&expected))["links"]);
            assert_eq!(eval(&found.failing("t").unwrap()).summary().unrouted, 2);
        }
    }
}

#[test]
fn a_fault_in_an_inventory_is_shown_in_its_row() {
    for row in ["b,c,10,", "b,c,1 Gbps,0", "b,b,1 Gbps,", "b,c,,", "b,c,4x10G,"] {
        let sheet = format!("from,to,capacity,members\na,b,1 Gbps,2\n{row}\n");
        let error = with_sheets("links_csv = 'l.csv'", &[("l.csv", &sheet)]).unwrap_err();
        assert!(error.file().unwrap().ends_with("l.csv") && error.position().unwrap().0 == 3, "{error}");
        let error = import(Folder::new().write("l.csv", &sheet), None, &ImportOptions::default()).unwrap_err();
        assert_eq!(error.position().map(|(line, _)| line), Some(3), "{error}");
    }
}

#[test]
fn hours_are_periods_and_are_not_added_up() {
    let listed = |heading: &str| format!("from,to,{heading},Mbps\na,b,9,10\na,b,21,60\nb,a,9,30\n");
    let mut documents =
        Vec::from_iter(["period", "hour", "time", "date", "Month", "busy_hour"].map(|heading| {
            with_sheets(&format!("{LINKS}flows_csv = 'f.csv'"), &[("f.csv", &listed(heading))]).unwrap()
        }));
    let files = [("9.csv", "from,to,Mbps\na,b,10\nb,a,30\n"), ("21.csv", "Mbps,a,b\na,,60\nb,,\n")];
    documents.push(with_sheets(&format!("{LINKS}flows_csv = ['9.csv', '21.csv']"), &files).unwrap());
    for network in documents.iter().map(Document::network) {
        assert_eq!(Vec::from_iter(network.period_names()), ["9", "21"]);
        assert_all_near(&megabits(&network.period("9").unwrap()), &[10.0, 30.0], 1e-12);
        assert_all_near(&megabits(network), &[60.0, 0.0], 1e-12);
        assert_eq!([eval(network), sim(network, 10_000)].map(|result| json(&result)["period"].clone()), ["21"; 2]);
        assert!(network.period("22").is_err());
    }
}

#[test]
fn a_time_under_which_no_flow_repeats_is_no_period() {
    let sheet = "from,to,date,Mbps\na,b,2026-01-05,10\nb,a,2026-01-06,30\n";
    let document = with_sheets(&format!("{LINKS}flows_csv = 'f.csv'"), &[("f.csv", sheet)]).unwrap();
    assert_eq!(document.network().period_names().count(), 0);
    assert_all_near(&megabits(document.network()), &[10.0, 30.0], 1e-12);
}

#[test]
fn the_nearest_growth_wins_and_compounds() {
    let growing = network(&format!(
        "{LINKS}growth = '10%'
         classes = [{{ name = 'x' }}, {{ name = 'y', growth = '50%' }}, {{ name = 'calls', codec = 'g711' }}]
         flows = [{{ from = 'a', to = 'b', class = 'x', rate = '10 Mbps' }}, {{ from = 'a', to = 'b', class = 'y', rate = '10 Mbps' }},
           {{ from = 'a', to = 'b', class = 'y', rate = '10 Mbps', growth = '-20%' }}, {{ from = 'a', to = 'b', class = 'calls', count = 100 }}]"
    ));
    assert_all_near(&megabits(&growing.after_years(2.0).unwrap()), &[12.1, 22.5, 6.4, 121.0 * 0.08], 1e-9);
    assert!([-1.0, f64::NAN, 1e3].iter().all(|&years| growing.after_years(years).is_err()));
}

#[test]
fn commands_take_a_state_and_check_all_of_them() {
    let folder = Folder::new();
    folder.write("f.csv", "from,to,hour,Mbps\na,b,9,20\na,b,21,60\n");
    folder.write(
        "net.toml",
        "flows_csv = 'f.csv'\ngrowth = '50%'\ndefaults = { capacity = '80 Mbps' }
         links = [{ from = 'a', to = 'b', members = 2 }, { from = 'a', to = 'c' }, { from = 'c', to = 'b' }]",
    );
    let peak = |flags: &str| {
        let (_, out, notes) = run(&folder, &format!("eval net.toml --format json{flags}"));
        assert_eq!(notes.contains("took `21`"), !flags.contains("--period"), "{notes}");
        serde_json::from_str::<serde_json::Value>(&out).unwrap()["summary"]["max_utilization"].as_f64().unwrap()
    };
    let peaks = ["", " --period 9", " --years 1", " --fail a->b", " --fail a->b --period 9 --years 2"].map(peak);
    assert_all_near(&peaks, &[0.375, 0.125, 0.5625, 0.75, 0.5625], 1e-12);
    let sized = "dimension net.toml -o new.toml --modules 80Mbps=1 --survive links --check --bundle";
    for (command, status) in [
        ("whatif net.toml --fail links --check", 0),
        ("whatif net.toml --fail links --check --years 1", 1),
        ("whatif net.toml --fail links --check --years 1 --period 9", 0),
        ("whatif net.toml --fail links --check --max-utilization 50%", 1),
        ("whatif net.toml --fail links --check --max-utilization 50% --max-failed-utilization 80%", 0),
        (&format!("{sized} 1 --years 1"), 1),
        (&format!("{sized} 3 --years 1"), 0),
        ("eval net.toml --fail nowhere", 2),
        ("forecast net.toml --start soon", 2),
    ] {
        assert_eq!(run(&folder, command).0, status, "{command}");
    }
}

#[test]
fn cells_that_would_be_misread_are_refused_or_left_empty() {
    for sheet in
        ["from,to,period,Mbps,growth\na,b,x,3,10%\na,b,y,2,100%\n", "from,to,Mbps,growth (% per month)\na,b,3,2\n"]
    {
        let error = with_sheets(&format!("{LINKS}flows_csv = 'f.csv'"), &[("f.csv", sheet)]).unwrap_err();
        assert!(error.message().contains("growth") && error.position().is_some(), "{error}");
    }
    let links = with_sheets("links_csv = 'l.csv'", &[("l.csv", "from,to,capacity,srlg\na,b,1G,n/a\n")]).unwrap();
    assert!(links.network().failing("n/a").is_err());
}

#[test]
fn eval_checks_the_periods_that_it_does_not_show() {
    let folder = Folder::new();
    folder.write(
        "net.toml",
        "links = [{ from = 'a', to = 'b', capacity = '10 Gbps' }, { from = 'b', to = 'c', capacity = '10 Mbps' }]
         flows = [{ from = 'a', to = 'b', rate = '9 Gbps', periods = { day = 1 } },
           { from = 'b', to = 'c', rate = '8 Mbps', periods = { day = 0.1, night = 1 }, sla = { delay = '1 ms' } }]",
    );
    let (status, _, notes) = run(&folder, "eval net.toml --check");
    assert!(status == 1 && notes.contains("took `day`") && notes.contains("1 period: night"), "{notes}");
    let (status, _, notes) = run(&folder, "eval net.toml");
    assert!(status == 0 && notes.contains("warning: SLAs are missed in 1 period: night"), "{notes}");
    assert_eq!(run(&folder, "eval net.toml --check --period day").0, 0);
}

#[test]
fn a_link_answers_to_the_name_that_tables_give_it() {
    let folder = Folder::new();
    folder.write("net.toml", "links = [{ name = 'C1', from = 'a', to = 'b', capacity = '1 Gbps' }]");
    let of_link = |name| linkwise(&folder, &["eval", "net.toml", "--link", name]).output().unwrap();
    assert!(of_link("C1 (b->a)").status.success() && of_link("C1 (b->a)") == of_link("b->a"));
    assert!(run(&folder, "eval net.toml --link nowhere").2.contains("use one of: C1\n"));
}
