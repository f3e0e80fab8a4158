//! Laws that the model of TCP must keep, on random networks from 1 Mbps to 100 Gbps.

use linkwise::{Evaluation, FlowResult, Status};
use rand::RngExt;
use rand::seq::IndexedRandom;
use rayon::prelude::*;

use crate::common::*;

const SEGMENT_BITS: f64 = 12_000.0;
const PAYLOAD_BITS: f64 = 11_584.0;
/// The fixed points end a little short of their answers.
const SETTLED: f64 = 2e-3;

fn between(rng: &mut Rng, low: f64, high: f64) -> f64 {
    rng.random_range(low.ln()..high.ln()).exp()
}

/// A port's keys, and the longest that its buffer lets a packet wait if it is FIFO.
struct Port {
    rate: f64,
    delay: f64,
    line: String,
    profile: String,
    longest_wait: Option<f64>,
}

fn port(rng: &mut Rng, rate: f64) -> Port {
    let delay = between(rng, 1e-4, 0.1);
    let room = (rate * between(rng, 0.001, 0.3) / SEGMENT_BITS).clamp(12.0, 1e5).round();
    let buffer = if rng.random_bool(0.5) { format!("{room} packets") } else { format!("{} B", 1500.0 * room) };
    let [video, web, backup] = [(); 3].map(|()| between(rng, 1.0, 10.0));
    let weights = format!("weights = {{ video = {video}, web = {web}, backup = {backup} }}");
    let schedulers = [
        String::from("scheduler = 'fifo'"),
        String::from("scheduler = 'fifo'"),
        format!("scheduler = 'wfq', {weights}"),
        format!("scheduler = 'drr', {weights}"),
        format!("scheduler = 'wfq', priority = ['video'], weights = {{ web = {web}, backup = {backup} }}"),
    ];
    let scheduler = schedulers.choose(rng).unwrap();
    let mut profile = format!("{scheduler}, buffer = '{buffer}'");
    if rng.random_bool(0.2) {
        let min = (room / 5.0).round();
        profile += &format!(", red = {{ min = '{min} packets', max = '{} packets' }}", 3.0 * min);
    }
    let line = match rng.random_bool(0.25) {
        true => {
            let shape = format!("rate = '{rate} bps', burst = '{} B'", 1500.0 * between(rng, 1.0, 100.0));
            format!("capacity = '{} bps', shape = {{ {shape} }}", 10.0 * rate)
        }
        false => format!("capacity = '{rate} bps'"),
    };
    let longest_wait = scheduler.contains("fifo").then_some((room + 2.0) * SEGMENT_BITS / rate);
    Port { rate, delay, line, profile, longest_wait }
}

#[derive(Clone)]
enum Traffic {
    Video { rate: f64 },
    Web { rate: f64, bytes: f64, scv: f64, control: &'static str },
    Backup { connections: f64, window: Option<f64>, control: &'static str },
}

#[derive(Clone)]
struct Flow {
    from: usize,
    to: usize,
    class: &'static str,
    traffic: Traffic,
}

fn web(rng: &mut Rng, rate: f64) -> Traffic {
    let (bytes, scv) = (between(rng, 3e3, 2e7).round(), *[0.0, 0.3, 1.0, 3.0].choose(rng).unwrap());
    Traffic::Web { rate, bytes, scv, control: ["cubic", "cubic", "reno"].choose(rng).unwrap() }
}

fn backup(rng: &mut Rng) -> Traffic {
    let window = rng.random_bool(0.25).then(|| between(rng, 10.0, 3000.0).round());
    Traffic::Backup {
        connections: between(rng, 1.0, 60.0).round(),
        window,
        control: ["cubic", "reno"].choose(rng).unwrap(),
    }
}

impl Flow {
    fn new(from: usize, to: usize, traffic: Traffic) -> Self {
        let class = match traffic {
            Traffic::Video { .. } => "video",
            Traffic::Web { .. } => "web",
            Traffic::Backup { .. } => "backup",
        };
        Self { from, to, class, traffic }
    }

    fn text(&self) -> String {
        let keys = match self.traffic {
            Traffic::Video { rate } => format!("rate = '{rate} bps'"),
            Traffic::Web { rate, bytes, scv, control } => {
                format!(
                    "rate = '{rate} bps', tcp = {{ transfer = {{ mean = '{bytes} B', scv = {scv} }}, control = '{control}' }}"
                )
            }
            Traffic::Backup { connections, window, control } => {
                let window = window.map(|segments| format!(", window = '{} bit'", segments * PAYLOAD_BITS));
                format!("tcp = {{ connections = {connections}, control = '{control}'{} }}", window.unwrap_or_default())
            }
        };
        format!("{{ from = 'r{}', to = 'r{}', class = '{}', {keys} }},\n", self.from, self.to, self.class)
    }
}

/// Routers r0, r1 and so on in a row, with a port between each two.
fn row(ports: &[&Port], flows: &[Flow]) -> String {
    let mut text = String::from("classes = [");
    text.extend(["video", "web", "backup"].map(|class| format!("{{ name = '{class}', packet_size = '1500 B' }},")));
    text += "]\nlinks = [\n";
    for (index, Port { line, delay, .. }) in ports.iter().enumerate() {
        text += &format!(
            "{{ from = 'r{index}', to = 'r{}', {line}, delay = '{delay} s', qos = 'q{index}' }},\n",
            index + 1
        );
    }
    text += &format!("]\nflows = [\n{}]\n", String::from_iter(flows.iter().map(Flow::text)));
    text.extend(ports.iter().enumerate().map(|(index, port)| format!("qos.q{index} = {{ {} }}\n", port.profile)));
    text
}

/// One link whose last flow grows from next to nothing, at 0, to nearly all that the others leave, at 1.
struct Growing {
    port: Port,
    flows: Vec<Flow>,
    spare: f64,
}

impl Growing {
    fn new(seed: u64) -> Self {
        let rng = &mut rng(seed);
        let rate = between(rng, 1e6, 1e11);
        let (port, web_rate) = (port(rng, rate), rate * between(rng, 0.01, 0.4));
        let mut flows = Vec::new();
        let kinds = rng.random_range(0..4);
        flows.extend((kinds != 0).then(|| Flow::new(0, 1, web(rng, web_rate))));
        flows.extend((kinds <= 1).then(|| Flow::new(0, 1, backup(rng))));
        let other = if rng.random_bool(0.5) { Traffic::Video { rate } } else { web(rng, rate) };
        let class = *["video", "web", "backup"].choose(rng).unwrap();
        flows.push(Flow { class, ..Flow::new(0, 1, other) });
        Self { port, flows, spare: 0.95 * (rate - web_rate) }
    }

    fn text(&self, growth: f64) -> String {
        let mut flows = self.flows.clone();
        if let Some(Traffic::Video { rate } | Traffic::Web { rate, .. }) =
            flows.last_mut().map(|flow| &mut flow.traffic)
        {
            *rate = self.spare * growth.max(1e-6);
        }
        row(&[&self.port], &flows)
    }

    fn at(&self, growth: f64) -> Evaluation {
        eval(&network(&self.text(growth)))
    }
}

/// The time of a transfer, or the time of a bit for connections: what more traffic must not shorten.
fn slowness(flow: &FlowResult) -> f64 {
    match flow.transfer {
        _ if flow.status != Status::Ok => f64::INFINITY,
        Some(time) => time.seconds(),
        None => flow.throughput.bps().recip(),
    }
}

#[track_caller]
fn assert_none(faults: Vec<String>) {
    assert!(faults.is_empty(), "{} faults:\n{}", faults.len(), faults[..faults.len().min(20)].join("\n"));
}

/// The most by which any of the other flows gets faster as the last one grows, as a part of its slowest so far.
fn largest_speed_up(case: &Growing) -> f64 {
    let mut slowest = vec![0.0_f64; case.flows.len() - 1];
    let mut largest = 0.0_f64;
    for growth in (0..=20).map(|step| f64::from(step) / 20.0) {
        for (flow, slowest) in case.at(growth).flows().zip(&mut slowest) {
            *slowest = slowest.max(slowness(&flow));
            largest = largest.max(1.0 - slowness(&flow) / *slowest);
        }
    }
    largest
}

/// The model has exceptions to this law, which `docs/models/tcp.md` states. They must not grow.
#[test]
fn more_traffic_seldom_speeds_tcp_up_and_never_by_much() {
    const CASES: u64 = 300;
    const MOST_EXCEPTIONS: usize = 12;
    const LARGEST_EXCEPTION: f64 = 0.15;
    let speed_ups = (0..CASES).into_par_iter().map(|seed| (seed, largest_speed_up(&Growing::new(seed))));
    let exceptions: Vec<(u64, f64)> = speed_ups.filter(|&(_, speed_up)| speed_up > SETTLED).collect();
    assert!(exceptions.len() <= MOST_EXCEPTIONS, "{exceptions:?}");
    assert!(exceptions.iter().all(|&(_, speed_up)| speed_up < LARGEST_EXCEPTION), "{exceptions:?}");
}

/// Each flow's figures that must not jump. The offsets make those that are next to nothing count for nothing.
fn figures(result: &Evaluation) -> Vec<f64> {
    let of_flow = |flow: FlowResult| {
        let delays = [flow.delay, flow.percentile(99.0)].map(seconds);
        [delays[0], delays[1], flow.loss.unwrap() + 1e-3, if flow.round_trip.is_some() { slowness(&flow) } else { 1.0 }]
    };
    result.flows().flat_map(of_flow).map(f64::ln).collect()
}

#[test]
fn no_figure_jumps_as_traffic_grows() {
    let fault = |seed: u64| {
        let case = Growing::new(seed);
        let at = |growth: f64| (growth, figures(&case.at(growth)));
        let gap = |(_, ours): &(f64, Vec<f64>), (_, theirs): &(f64, Vec<f64>)| {
            let gaps = ours.iter().zip(theirs).map(|(a, b)| (a - b).abs());
            if gaps.clone().all(f64::is_finite) { gaps.fold(0.0, f64::max) } else { 0.0 }
        };
        // A jump is a step that halving does not shrink. The steepest steps are the suspects.
        let steps: Vec<_> = (0..=16).map(|step| at(f64::from(step) / 16.0)).collect();
        let mut suspects: Vec<_> = steps.windows(2).collect();
        suspects.sort_by(|a, b| gap(&b[0], &b[1]).total_cmp(&gap(&a[0], &a[1])));
        suspects.into_iter().take(2).find_map(|pair| {
            let (mut low, mut high) = (pair[0].clone(), pair[1].clone());
            for _ in 0..20 {
                let middle = at(low.0.midpoint(high.0));
                if gap(&low, &middle) > gap(&middle, &high) { high = middle } else { low = middle }
            }
            (gap(&low, &high) > 0.05).then(|| format!("{seed}: {low:.3?} to {:.3?}\n{}", high.1, case.text(high.0)))
        })
    };
    assert_none((0..120).into_par_iter().filter_map(fault).collect());
}

/// Up to four links in a row, with traffic both ways.
struct Row {
    ports: Vec<Port>,
    flows: Vec<Flow>,
}

impl Row {
    fn new(seed: u64) -> Self {
        let rng = &mut rng(seed);
        let (usual, links) = (between(rng, 2e6, 5e10), rng.random_range(1..=4));
        let rates: Vec<f64> =
            (0..links).map(|_| if rng.random_bool(0.3) { usual } else { usual * between(rng, 0.5, 2.0) }).collect();
        let ports = rates.iter().map(|&rate| port(rng, rate)).collect();
        let count = rng.random_range(1..=6);
        let flow = |index: usize| {
            let from = rng.random_range(0..=links);
            let to = (from + rng.random_range(1..=links)) % (links + 1);
            let rate = usual / 2.0 * between(rng, 0.1, 1.0) / count as f64;
            let traffic = match rng.random_range(usize::from(index == 0)..3) {
                0 => Traffic::Video { rate },
                1 => web(rng, rate),
                _ => backup(rng),
            };
            Flow::new(from, to, traffic)
        };
        Self { flows: (0..count).map(flow).collect(), ports }
    }

    fn text(&self) -> String {
        row(&Vec::from_iter(&self.ports), &self.flows)
    }

    fn ports_of(&self, flow: &Flow) -> &[Port] {
        &self.ports[flow.from.min(flow.to)..flow.from.max(flow.to)]
    }
}

/// Runs `check` on random rows, and fails with those in which it finds a fault.
#[track_caller]
fn assert_on_rows(check: impl Fn(&Row, &Evaluation) -> Option<String> + Sync) {
    let fault = |seed: u64| {
        let row = Row::new(seed);
        check(&row, &eval(&network(&row.text()))).map(|fault| format!("{seed}: {fault}\n{}", row.text()))
    };
    assert_none((0..600).into_par_iter().filter_map(fault).collect());
}

#[test]
fn the_fixed_point_is_reached() {
    assert_on_rows(|_, result| result.warnings().iter().find(|warning| warning.contains("did not converge")).cloned());
}

#[test]
fn no_connection_sends_more_than_its_window_in_a_round_trip() {
    assert_on_rows(|row, result| {
        row.flows.iter().zip(result.flows()).find_map(|(flow, found)| {
            let Traffic::Backup { connections, window: Some(segments), .. } = flow.traffic else { return None };
            let most = connections * segments * SEGMENT_BITS / found.round_trip?.seconds();
            (found.throughput.bps() > most * (1.0 + 1e-9)).then(|| format!("{found:?}"))
        })
    });
}

#[test]
fn no_percentile_is_beyond_the_buffers_on_its_path() {
    assert_on_rows(|row, result| {
        row.flows.iter().zip(result.flows()).find_map(|(flow, found)| {
            let longest: Option<f64> =
                row.ports_of(flow).iter().map(|port| Some(port.delay + port.longest_wait?)).sum();
            (found.percentile(99.0)?.seconds() > longest? * (1.0 + 1e-9)).then(|| format!("{found:?}"))
        })
    });
}

#[test]
fn no_link_carries_more_than_its_capacity() {
    assert_on_rows(|_, result| {
        let mut links = result.links();
        links.find(|link| link.carried.bps() > link.capacity.bps() * (1.0 + SETTLED)).map(|link| format!("{link:?}"))
    });
}

#[test]
fn a_link_that_is_not_full_has_no_standing_queue() {
    assert_on_rows(|row, result| {
        // Transfers build queues at any load, and a shallow sawtooth leaves its link up to a quarter empty.
        if row.flows.iter().any(|flow| matches!(flow.traffic, Traffic::Web { .. })) {
            return None;
        }
        let mut links = result.links().filter(|link| link.carried.bps() < 0.7 * link.capacity.bps());
        links.find_map(|link| {
            let longest =
                link.classes.iter().filter_map(|class| class.delay).map(|delay| delay.seconds()).fold(0.0, f64::max);
            let is_lossless = link.classes.iter().all(|class| class.loss.unwrap_or(0.0) < 1e-12);
            (is_lossless && longest > 6.0 * SEGMENT_BITS / link.capacity.bps()).then(|| format!("{link:?}"))
        })
    });
}

#[test]
fn an_idle_fast_link_changes_nothing_but_propagation() {
    assert_on_rows(|row, result| {
        // It takes half of the first link's propagation, and comes after that link.
        let first = &row.ports[0];
        let delay = first.delay / 2.0;
        let shortened = Port { delay, line: first.line.clone(), profile: first.profile.clone(), ..*first };
        let (rate, profile) = (1e4 * first.rate, "scheduler = 'fifo'".into());
        let fast = Port { rate, delay, line: format!("capacity = '{rate} bps'"), profile, longest_wait: None };
        let ports = Vec::from_iter([&shortened, &fast].into_iter().chain(&row.ports[1..]));
        let moved = |router: usize| router + usize::from(router > 0);
        let flows = Vec::from_iter(row.flows.iter().map(|flow| Flow {
            from: moved(flow.from),
            to: moved(flow.to),
            ..flow.clone()
        }));
        let longer = eval(&network(&self::row(&ports, &flows)));
        result.flows().zip(longer.flows()).filter(|(flow, _)| flow.round_trip.is_some()).find_map(|(ours, theirs)| {
            let figures = |flow: &FlowResult| [slowness(flow), seconds(flow.round_trip), flow.loss.unwrap() + 1e-3];
            let differs = figures(&ours).into_iter().zip(figures(&theirs)).any(|(a, b)| (a / b - 1.0).abs() > 0.01);
            differs.then(|| format!("{ours:?} against {theirs:?}"))
        })
    });
}
