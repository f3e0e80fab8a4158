//! Importers against their formats' definitions, and the forms in which programs write them.

use linkwise::{Evaluation, Import, ImportOptions, Network, Result, import};

use crate::common::*;
use crate::import::with_capacity_and_unit;

fn read_with(topology: &str, demands: Option<&str>, options: &ImportOptions) -> Result<Import> {
    let folder = Folder::new();
    import(folder.write("net", topology), demands.map(|text| folder.write("demands", text)).as_deref(), options)
}

fn read(topology: &str) -> Import {
    read_with(topology, None, &with_capacity_and_unit()).unwrap()
}

fn evaluated(import: &Import) -> Evaluation {
    eval(&Network::from_toml(&import.to_toml()).unwrap())
}

/// Each direction, as "from>to capacity in Mbps".
fn directions(import: &Import) -> String {
    let result = evaluated(import);
    result
        .links()
        .map(|link| format!("{}>{} {}", link.from, link.to, link.capacity.bps() / 1e6))
        .collect::<Vec<_>>()
        .join(", ")
}

#[track_caller]
fn assert_refused(topology: &str, words: &str) {
    let error = read_with(topology, None, &with_capacity_and_unit()).unwrap_err();
    assert!(error.to_string().contains(words) && error.position().is_some() && error.help().is_some(), "{error}");
}

fn gml(rest: &str) -> String {
    format!(r#"graph [ node [ id 1 label "p" ] node [ id 2 label "q" ] node [ id 3 label "r" ] {rest} ]"#)
}

fn sndlib(nodes: &str, links: &str, demands: &str) -> String {
    format!("?SNDlib native format\nNODES (\n{nodes}\n)\nLINKS (\n{links}\n)\nDEMANDS (\n{demands}\n)\n")
}

fn pyntm(interfaces: &str, rest: &str) -> String {
    format!("INTERFACES_TABLE\nnode_object_name remote_node_object_name name {interfaces}\n\n{rest}").replace(' ', "\t")
}

fn graphml(graph: &str) -> String {
    format!("<graphml><graph edgedefault='undirected'><node id='p'/><node id='q'/>{graph}</graph></graphml>")
}

#[test]
fn opposite_edges_are_one_circuit_in_every_format() {
    let files = [
        sndlib("p\nq", "A ( p q ) 40 0 0 0 ( )\nB ( q p ) 10 0 0 0 ( )", ""),
        "NODES 2\np 0 0\nq 0 0\nEDGES 2\ne 0 1 1 40000 5\nf 1 0 3 10000 5\n".to_owned(),
        pyntm("cost capacity\np q x 1 40\nq p y 3 10", ""),
        gml("edge [ source 1 target 2 directed 1 bw 40 ] edge [ source 2 target 1 directed 1 bw 10 ]"),
        graphml("<edge source='p' target='q' directed='1'><data key='bw'>40</data></edge><edge source='q' target='p' directed='true'><data key='bw'>10</data></edge>"),
        r#"{"directed": true, "nodes": [{"id": "p"}, {"id": "q"}], "adjacency": [[{"id": "q", "bw": 40}], [{"id": "p", "bw": 10}]]}"#.to_owned(),
    ];
    for file in files {
        let import = read(&file);
        assert_eq!((import.spec.links.len(), directions(&import).as_str()), (1, "p>q 40, q>p 10"), "{file}");
    }
    let by_circuit =
        read(&pyntm("cost capacity circuit_id\np q a 1 40 x\np q b 1 10 y\nq p c 1 10 x\nq p d 1 40 y", ""));
    assert_eq!(directions(&by_circuit), "p>q 40, q>p 10, p>q 10, q>p 40");
}

#[test]
fn sndlib_demands_count_in_routing_units_and_extra_words_are_named() {
    let import = read(&sndlib("p ( 3 44 ) CORE\nq ( 4 45 ) () ()", "A ( p q ) 2500 0 0 0 ( )", "D ( p q ) 34 5 4"));
    assert_eq!(import.spec.flows[0].rate.bps(), 170e6);
    ["`CORE`", "routing unit", "limit on hops"].into_iter().for_each(|words| assert_warns(&import.notes, words));
    let xml = "<network><node id='p'/><node id='q'/><link><source>p</source><target>q</target><colour/></link>\
        <demand><source>p</source><target>q</target><routingUnit>34</routingUnit><demandValue>5</demandValue></demand></network>";
    assert_eq!(read(xml).spec.flows[0].rate.bps(), 170e6);
    assert_warns(&read(xml).notes, "`colour`");
}

#[test]
fn a_half_matrix_is_noted_and_can_be_mirrored() {
    let file = r#"{"graph": {"demands": {"p": {"q": 8}}}, "nodes": [{"id": "p"}, {"id": "q"}], "links": [{"source": "p", "target": "q"}]}"#;
    assert_warns(&read(file).notes, "--both-ways");
    let mut options = with_capacity_and_unit();
    options.both_ways = true;
    let result = evaluated(&read_with(file, None, &options).unwrap());
    assert_eq!(result.links().map(|link| link.demand.bps()).collect::<Vec<_>>(), [8e6, 8e6]);
}

#[test]
fn weights_keep_their_routes() {
    // The part of the traffic from p to q that takes the direct link, and not the way by r.
    let direct = |edges: [&str; 3], directed: bool| {
        let [pq, pr, rq] = edges;
        let edges =
            format!("edge [ source 1 target 2 {pq} ] edge [ source 1 target 3 {pr} ] edge [ source 3 target 2 {rq} ]");
        let file = gml(&format!("directed {} {edges}", u8::from(directed)));
        let import = read_with(&file, Some("from,to,rate\np,q,1"), &with_capacity_and_unit()).unwrap();
        evaluated(&import).link("p->q").unwrap().demand.bps() / 1e6
    };
    assert_eq!(direct(["weight 1.75", "", ""], false), 1.0);
    assert_eq!(direct(["weight 2.25", "", ""], false), 0.0);
    assert_eq!(direct(["weight 3e-7", "weight 1e-7", "weight 2e-7"], false), 0.5);
    assert_eq!(direct(["weight 1", "weight 0.3333333333333333", "weight 0.6666666666666666"], false), 0.5);
    assert_eq!(direct(["weight 6e12", "weight 2e12", "weight 4e12"], false), 0.5);
    assert_eq!(direct(["cost 1", "cost 1", "cost 0"], true), 0.5);
    assert_eq!(direct(["cost 7", "cost 0", "cost 7"], true), 0.5);
    assert_eq!(direct(["cost 7", "cost 6", "cost 0"], false), 0.0);
}

#[test]
fn a_drawing_goes_by_its_arrows_and_has_no_router_for_a_group() {
    let edge = |ends: &str, arrows: &str| format!("edge [ {ends} graphics [ width 1 {arrows} ] ]");
    let edges = [
        edge("source 1 target 2", ""),
        edge("source 2 target 3", r#"arrow "both""#),
        edge("source 1 target 3", r#"sourceArrow "delta""#),
    ];
    let import = read(&format!(
        "Creator \"yFiles\"\n{}",
        gml(&format!("directed 1 node [ id 9 isGroup 1 ] {}", edges.join(" ")))
    ));
    assert_eq!(import.spec.routers.len(), 3);
    assert_eq!(directions(&import), "p>q 7000, q>p 7000, q>r 7000, r>q 7000, r>p 7000");
    assert_refused(&graphml("<node id='g'><graph><node id='r'/></graph></node><edge source='p' target='g'/>"), "group");
}

#[test]
fn pyntm_is_read_by_position_and_without_repeats() {
    let tables = "NODES_TABLE\nname lon lat\np 12 41\nq 0 0\n\nDEMANDS_TABLE\nsource dest traffic name\np q 5 d\np q 9 d\np q 2 e";
    let import = read(&pyntm("igp capacity\np q x 4 40\nq p y 4 40", tables));
    assert_eq!(
        (import.spec.links[0].metric, import.spec.links[0].delay, import.spec.routers[1].lat),
        (Some(4), None, None)
    );
    assert_eq!(import.spec.flows.iter().map(|flow| flow.rate.bps()).collect::<Vec<_>>(), [5e6, 2e6]);
    assert_refused(&pyntm("capacity cost\np q x 40 4", ""), "from column 5");
}

#[test]
fn every_attribute_is_read_or_named() {
    let import = read(&gml(
        r#"Owner "x" node [ id 4 vendor "y" ] edge [ source 1 target 2 LinkSpeed_Gbps 2 latencyUs 300 isis_metric 6 weight 2 mtu 9000 ]"#,
    ));
    let link = &import.spec.links[0];
    assert_eq!((link.capacity.unwrap().bps(), seconds(link.delay), link.metric), (2e9, 3e-4, Some(6)));
    ["`Owner`", "`vendor`", "`weight`", "`mtu`"].into_iter().for_each(|name| assert_warns(&import.notes, name));

    let doubtful = gml("edge [ source 1 target 2 capacity 10 bandwidth 4 ]");
    assert_refused(&doubtful, "--ignore");
    let mut options = with_capacity_and_unit();
    options.ignore = vec!["bandwidth".into()];
    assert_eq!(directions(&read_with(&doubtful, None, &options).unwrap()), "p>q 10, q>p 10");
}

#[test]
fn zero_is_a_value_and_nan_and_infinity_are_none() {
    let import = read(&gml(
        "node [ id 4 lon NaN lat NaN ] edge [ source 1 target 2 bw 0 ] edge [ source 1 target 3 bw INF delay_ms NAN ]",
    ));
    assert_eq!(directions(&import), "p>r 7000, r>p 7000");
    assert_warns(&import.notes, "capacity of 0");
    let json = r#"{"nodes": [{"id": "NaN", "lat": NaN}, {"id": "q"}], "links": [{"source": "NaN", "target": "q", "capacity": Infinity}]}"#;
    assert_eq!(directions(&read(json)), "NaN>q 7000, q>NaN 7000");
}

#[test]
fn json_links_go_by_id_name_position_or_adjacency() {
    let nodes = r#""nodes": [{"id": "a", "name": "p"}, {"id": "b", "name": "q"}]"#;
    for links in [
        r#""links": [{"source": 0, "target": 1}]"#,
        r#""edges": [{"source": "p", "target": "q"}]"#,
        r#""links": [{"source": {"id": "a"}, "target": {"id": "b"}}]"#,
        r#""adjacency": [[{"id": "b"}], [{"id": "a"}]]"#,
    ] {
        assert_eq!(directions(&read(&format!("{{{nodes}, {links}}}"))), "p>q 7000, q>p 7000", "{links}");
    }
    assert_refused(&format!(r#"{{{nodes}, "arcs": []}}"#), "`adjacency`");
}

#[test]
fn a_title_gives_a_unit_only_beyond_doubt() {
    let topology = gml("edge [ source 1 target 2 bw \"1 Gbps\" ]");
    let rate = |title: &str, options: &ImportOptions| {
        read_with(&topology, Some(&format!("{title}\n,p,q\np,,4\nq,,")), options)
            .map(|import| import.spec.flows[0].rate.bps())
    };
    assert_eq!(rate("The 100 Gbps core in kbps", &ImportOptions::default()).unwrap(), 4e3);
    assert_eq!(rate("The 100 Gbps core", &with_capacity_and_unit()).unwrap(), 4e6);
    assert!(rate("Gbps links; kbps traffic", &ImportOptions::default()).unwrap_err().message().contains("could mean"));
    assert!(rate("Traffic in kbps", &with_capacity_and_unit()).unwrap_err().message().contains("could mean"));
}

#[test]
fn a_unit_beside_a_number_or_on_the_graph_is_used() {
    let files = [
        gml(r#"edge [ source 1 target 2 bw 2 unit "Gbps" length 400000 length_unit "m" ]"#),
        gml(r#"bw_unit "Gbps" delay_unit "ms" edge [ source 1 target 2 bw 2 delay 2 ]"#),
        r#"{ "nodes": [{ "id": "p" }, { "id": "q" }], "graph": { "capacity_unit": "Gbps" },
             "links": [{ "source": "p", "target": "q", "capacity": 2, "delay": "2 ms" }] }"#
            .to_owned(),
    ];
    for import in files.iter().map(|file| read(file)) {
        assert_eq!(directions(&import), "p>q 2000, q>p 2000");
        assert_near(seconds(import.spec.links[0].delay), 0.002, 1e-9);
    }
    assert_refused(&gml(r#"edge [ source 1 target 2 bw_mbps 2 unit "Gbps" ]"#), "another beside it");
}

#[test]
fn repeated_keys_and_mixed_kinds_of_metric_are_refused() {
    assert_refused(r#"{ "nodes": [{ "id": 1, "id": 2 }], "links": [] }"#, "given twice");
    assert_refused(&gml("edge [ source 1 target 2 bw 1 bw 2 ]"), "given twice");
    assert_refused(
        &gml("edge [ source 1 target 2 metric 5 ] edge [ source 2 target 3 weight 7 ]"),
        "others have a metric",
    );
}

#[test]
fn parallel_edges_pair_by_capacity_before_order() {
    let edges = [(1, 2, 10, 1), (1, 2, 40, 2), (2, 1, 40, 3), (2, 1, 10, 4)]
        .map(|(from, to, bw, cost)| format!("edge [ source {from} target {to} bw {bw} cost {cost} ]"));
    assert_eq!(directions(&read(&gml(&format!("directed 1 {}", edges.concat())))), "p>q 10, q>p 10, p>q 40, q>p 40");
}
