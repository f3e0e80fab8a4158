//! Verdicts that the model cannot vouch for say so, wherever they are shown.

use linkwise::Doubt;

use crate::command::run;
use crate::common::*;

/// M/M/1 with a mean delay of 2 ms, of which half is waiting.
fn with_bound(milliseconds: f64) -> String {
    format!(
        "links = [{{ from = 'a', to = 'b', capacity = '8 Mbps' }}]
         flows = [{{ from = 'a', to = 'b', name = 'f', rate = '4 Mbps', packet_size = {{ mean = '1000 B', scv = 1 }}, sla = {{ delay = '{milliseconds} ms' }} }}]"
    )
}

#[test]
fn a_bound_within_the_models_error_is_in_doubt_on_either_side() {
    for (bound, violations, doubtful) in [(1.5, 1, 0), (1.98, 1, 1), (2.02, 0, 1), (3.0, 0, 0)] {
        let result = eval(&network(&with_bound(bound)));
        assert_eq!((result.summary().sla_violations, result.summary().doubtful), (violations, doubtful), "{bound}");
        assert_eq!(result.flow("f").unwrap().doubt, [Doubt::NearBound][..doubtful]);
        assert_eq!(result.warnings().len(), doubtful);
    }
}

#[test]
fn a_flow_without_an_sla_has_its_doubts_but_no_verdict_to_count() {
    let result = eval(&network(
        "defaults.capacity = '10 Mbps'
         links = [{ from = 'a', to = 'b' }, { from = 'b', to = 'c' }, { from = 'c', to = 'd' }, { from = 'd', to = 'e' }]
         flows = [{ from = 'a', to = 'e', name = 'f', rate = '8.5 Mbps', packet_size = 'imix' }]",
    ));
    assert_eq!(result.flow("f").unwrap().doubt, [Doubt::Tandem]);
    assert_eq!(result.summary().doubtful, 0);
    assert_warns(result.warnings(), Doubt::Tandem.reason());
}

#[test]
fn every_format_shows_a_verdict_in_doubt() {
    let folder = Folder::new();
    folder.write("net.toml", with_bound(2.02));
    let printed = |command: &str| run(&folder, command).1;
    let reason = Doubt::NearBound.reason();

    let table = printed("eval net.toml");
    assert!(table.contains("every SLA is met (1 flow), with 1 verdict in doubt") && table.contains(reason), "{table}");
    assert!(printed("eval net.toml --format csv").lines().nth(1).unwrap().ends_with(reason));

    let found: serde_json::Value = serde_json::from_str(&printed("eval net.toml --format json")).unwrap();
    assert_eq!((&found["flows"][0]["sla"], &found["flows"][0]["doubt"][0]), (&json(&"met"), &json(&reason)));
    assert_eq!(found["summary"]["doubtful"], 1);

    printed("report net.toml -o report.html");
    let page = std::fs::read_to_string(folder.path("report.html")).unwrap();
    assert!(page.contains("with 1 verdict in doubt") && page.contains(reason));
}
