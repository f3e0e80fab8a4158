//! Networks that are large in one way each. Ten times the size should take about ten times as long.

/// A name, a usual size, and the network of a size.
type Input = (&'static str, usize, fn(usize) -> String);

pub const ALL: [Input; 5] = [
    ("scenarios", 1000, scenarios),
    ("removals", 80_000, removals),
    ("neighbours", 20_000, neighbours),
    ("waypoints", 10_000, waypoints),
    ("idle_links", 10_000, idle_links),
];

fn links(ends: impl Iterator<Item = (usize, usize)>) -> String {
    let link =
        |(from, to)| format!("[[links]]\nfrom = 'n{from}'\nto = 'n{to}'\nmetric = {}\n", 1 + (from * 7 + to * to) % 19);
    "defaults.capacity = '10 Gbps'\n".to_owned() + &ends.map(link).collect::<String>()
}

fn row(length: usize) -> String {
    links((0..length).map(|router| (router, router + 1)))
}

fn torus(side: usize) -> String {
    links((0..side * side).flat_map(|router| [1, side].map(|step| (router, (router + step) % (side * side)))))
}

fn flow(from: usize, to: usize) -> String {
    format!("[[flows]]\nfrom = 'n{from}'\nto = 'n{to}'\nrate = '1 kbps'\n")
}

fn scenarios(count: usize) -> String {
    let failure =
        |index| format!("[[scenarios]]\nname = '{index}'\nfail_links = ['n{}->n{}']\n", index % 4000, index % 4000 + 1);
    torus(70) + &flow(0, 1) + &(0..count).map(failure).collect::<String>()
}

fn removals(count: usize) -> String {
    let flows: String = (0..count).map(|index| flow(0, 1) + &format!("name = 'f{index}'\n")).collect();
    let removed: Vec<String> = (0..count).step_by(2).map(|index| format!("f{index}")).collect();
    format!("{}{flows}[[scenarios]]\nname = 'half'\nremove_flows = {removed:?}\n", row(1))
}

fn neighbours(count: usize) -> String {
    row(count) + &(0..count).map(|router| flow(router, router + 1)).collect::<String>()
}

fn waypoints(count: usize) -> String {
    let steered = |index| flow(index % 20 * 60, 1300 + index % 19 * 60) + "via = ['n1250']\n";
    torus(50) + &(0..count).map(steered).collect::<String>()
}

fn idle_links(count: usize) -> String {
    let classes: String = (0..256).map(|class| format!("[[classes]]\nname = 'c{class}'\n")).collect();
    row(count) + &flow(0, 1) + "class = 'c0'\n" + &classes
}
