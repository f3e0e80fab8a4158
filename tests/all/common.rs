//! Builders and assertions that the tests share.

use std::path::{Path, PathBuf};

use linkwise::spec::{
    Arrivals, Buffer, ClassSpec, FlowSpec, LinkSpec, NetworkSpec, PacketSize, PerClass, QosSpec, Red, Scheduler, Sla,
};
use linkwise::{EvalOptions, Evaluation, Model, Network, Rate, SimulateOptions, Size, Time, evaluate, simulate};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

pub type Rng = rand_xoshiro::Xoshiro256PlusPlus;

pub fn rng(seed: u64) -> Rng {
    Rng::seed_from_u64(seed)
}

pub fn in_repo(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub fn bundled(name: &str) -> Network {
    Network::load(in_repo(&format!("networks/{name}.toml"))).unwrap()
}

pub fn network(toml: &str) -> Network {
    Network::from_toml(toml).unwrap()
}

pub fn eval_with(network: &Network, model: Model) -> Evaluation {
    let mut options = EvalOptions::default();
    (options.model, options.percentiles) = (model, vec![50.0, 99.0]);
    evaluate(network, &options).unwrap()
}

pub fn eval(network: &Network) -> Evaluation {
    eval_with(network, Model::Auto)
}

pub fn sim_options(packets: u64) -> SimulateOptions {
    let mut options = SimulateOptions::default();
    (options.packets, options.percentiles) = (packets, vec![50.0, 99.0]);
    options
}

pub fn sim(network: &Network, packets: u64) -> Evaluation {
    simulate(network, &sim_options(packets)).unwrap()
}

pub fn on_threads<T: Send>(threads: usize, job: impl FnOnce() -> T + Send) -> T {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(job)
}

pub fn json(value: &impl serde::Serialize) -> serde_json::Value {
    serde_json::to_value(value).unwrap()
}

/// Each flow's mean delay in seconds; NaN where it has none.
pub fn delays(result: &Evaluation) -> Vec<f64> {
    result.flows().map(|flow| seconds(flow.delay)).collect()
}

pub fn seconds(time: Option<Time>) -> f64 {
    time.map_or(f64::NAN, Time::seconds)
}

/// The mean number of packets of each class on the first link.
pub fn occupancies(result: &Evaluation) -> Vec<f64> {
    result.links().next().unwrap().classes.iter().map(|class| class.occupancy.unwrap()).collect()
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, relative: f64) {
    assert!(
        (found - expected).abs() <= relative * expected.abs(),
        "found {found}, expected {expected} to within {relative}"
    );
}

#[track_caller]
pub fn assert_all_near(found: &[f64], expected: &[f64], relative: f64) {
    assert!(
        !expected.is_empty() && !expected.iter().any(|value| value.is_nan()),
        "nothing to compare with: {expected:?}"
    );
    assert_all_near_or_missing(found, expected, relative);
}

/// For lists in which overloaded flows have NaN, at the same places.
#[track_caller]
pub fn assert_all_near_or_missing(found: &[f64], expected: &[f64], relative: f64) {
    assert!(expected.iter().any(|value| value.is_finite()), "nothing to compare with: {expected:?}");
    let is_near = |(a, b): (&f64, &f64)| (a - b).abs() <= relative * b.abs() || a.is_nan() && b.is_nan();
    let far: Vec<_> = pairs(found, expected).enumerate().filter(|&(_, pair)| !is_near(pair)).collect();
    assert!(far.is_empty(), "not within {relative}, as (index, (found, expected)): {far:?}");
}

/// Zips two lists that must be equally long, and not empty.
#[track_caller]
pub fn pairs<A, B>(
    ours: impl IntoIterator<Item = A>,
    theirs: impl IntoIterator<Item = B>,
) -> impl Iterator<Item = (A, B)> {
    let (ours, theirs) = (Vec::from_iter(ours), Vec::from_iter(theirs));
    assert!(ours.len() == theirs.len() && !ours.is_empty(), "lists of {} and {}", ours.len(), theirs.len());
    ours.into_iter().zip(theirs)
}

#[track_caller]
pub fn assert_warns(warnings: &[String], words: &str) {
    assert_eq!(warnings.iter().filter(|warning| warning.contains(words)).count(), 1, "`{words}` in {warnings:?}");
}

/// A class's packet rate and arrival scv, and its mean and scv of transmission time.
pub type Traffic = (f64, f64, f64, f64);

pub fn poisson(rate: f64) -> Traffic {
    (rate, 1.0, 1.0, 1.0)
}

/// One link of 1 kbps with this profile, and a flow for each of the classes c0, c1 and so on.
pub fn one_link(profile: &str, classes: &[Traffic]) -> Network {
    let mut toml = format!(
        "links = [{{ from = 'a', to = 'b', capacity = '1 kbps', qos = 'q', duplex = false }}]\n[qos.q]\n{profile}\n"
    );
    for (index, (rate, arrival_scv, time, size_scv)) in classes.iter().enumerate() {
        toml += &format!("[[classes]]\nname = 'c{index}'\narrivals = {{ scv = {arrival_scv} }}\n");
        toml += &format!("packet_size = {{ mean = '{} bit', scv = {size_scv} }}\n", 1000.0 * time);
        toml +=
            &format!("[[flows]]\nfrom = 'a'\nto = 'b'\nclass = 'c{index}'\nrate = '{} bps'\n", 1000.0 * rate * time);
    }
    network(&toml)
}

pub fn weighted(scheduler: &str, weights: &[f64]) -> String {
    let weights: Vec<String> =
        weights.iter().enumerate().map(|(index, weight)| format!("c{index} = {weight}")).collect();
    format!("scheduler = '{scheduler}'\nweights = {{ {} }}\n", weights.join(", "))
}

pub const WEIGHTED: [&str; 4] = ["gps", "wfq", "drr", "virtual-clock"];

/// What a random network may hold.
#[derive(Clone, Copy)]
pub struct Mix {
    pub buffers: bool,
    pub bursts: bool,
    /// The utilization of its busiest link.
    pub utilization: f64,
}

fn random_size(rng: &mut Rng) -> PacketSize {
    let mean = Size::from_bits(rng.random_range(1000.0..12_000.0));
    [
        PacketSize::Fixed(mean),
        PacketSize::Imix,
        PacketSize::Moments { mean, scv: 1.0 },
        PacketSize::Moments { mean, scv: 0.3 },
    ]
    .choose(rng)
    .unwrap()
    .clone()
}

fn random_profile(rng: &mut Rng, classes: &[ClassSpec], mix: Mix) -> QosSpec {
    use Scheduler::*;
    let mut profile = QosSpec::new(*[Fifo, Priority, Gps, Wfq, Wfq, Drr, VirtualClock].choose(rng).unwrap());
    let urgent = if profile.scheduler == Priority { classes.len() } else { usize::from(rng.random_bool(0.2)) };
    for (index, class) in classes.iter().enumerate().filter(|_| profile.scheduler != Fifo) {
        if index < urgent {
            profile.priority.push(class.name.clone());
        } else {
            profile.weights.insert(class.name.clone(), rng.random_range(1.0..10.0));
        }
    }
    profile.buffer = mix.buffers.then(|| PerClass::All(Buffer::Packets(rng.random_range(8..80))));
    profile
}

/// A ring with chords, or for two routers one link, with three classes under every kind of scheduler.
pub fn random_spec(seed: u64, routers: usize, mix: Mix) -> NetworkSpec {
    let (mut rng, mut spec) = (rng(seed), NetworkSpec::default());
    for index in 0..3 {
        let mut class = ClassSpec::new(format!("c{index}"));
        let (mut sla, laws) = (
            Sla::default(),
            [Arrivals::Poisson, Arrivals::Cbr, Arrivals::Renewal { scv: 0.5 }, Arrivals::Renewal { scv: 3.0 }],
        );
        sla.delay = Some(Time::from_seconds(rng.random_range(0.02..0.1)));
        (class.packet_size, class.arrivals, class.sla) =
            (Some(random_size(&mut rng)), mix.bursts.then(|| *laws.choose(&mut rng).unwrap()), Some(sla));
        spec.classes.push(class);
    }
    for index in 0..if routers == 2 { 1 } else { routers + routers / 2 } {
        let step = if index < routers { 1 } else { rng.random_range(1..routers) };
        let capacity = Rate::from_bps(*[1e6, 1e6, 2.5e6].choose(&mut rng).unwrap());
        let mut link =
            LinkSpec::new(format!("r{}", index % routers), format!("r{}", (index + step) % routers), capacity);
        (link.name, link.qos, link.metric) =
            (Some(format!("l{index}")), Some(format!("q{index}")), Some(rng.random_range(1..3)));
        link.delay = (routers > 2).then(|| Time::from_seconds(rng.random_range(0.0..0.002)));
        spec.qos.insert(format!("q{index}"), random_profile(&mut rng, &spec.classes, mix));
        spec.links.push(link);
    }
    for index in 0..if routers == 2 { 3 } else { 5 * routers } {
        let from = if routers == 2 { 0 } else { rng.random_range(0..routers) };
        let mut flow = FlowSpec::new(
            format!("r{from}"),
            format!("r{}", (from + rng.random_range(1..routers)) % routers),
            Rate::from_bps(rng.random_range(1e4..1e5)),
        );
        (flow.name, flow.class) = (Some(format!("f{index}")), Some(format!("c{}", index % 3)));
        spec.flows.push(flow);
    }
    at_utilization(spec, mix.utilization)
}

fn at_utilization(mut spec: NetworkSpec, utilization: f64) -> NetworkSpec {
    let factor = utilization / eval(&Network::new(&spec).unwrap()).summary().max_utilization;
    spec.flows.iter_mut().for_each(|flow| flow.rate = Rate::from_bps(flow.rate.bps() * factor));
    spec
}

/// Gives some flows their own sizes, on-off sources, a count or no rate; some queues bytes or RED; and the network
/// one-way links and a hub.
fn add_oddities(spec: &mut NetworkSpec, rng: &mut Rng, routers: usize, mix: Mix) {
    for flow in spec.flows.iter_mut().skip(1) {
        flow.packet_size = rng.random_bool(0.2).then(|| random_size(rng));
        let [on, off] = [(); 2].map(|()| Time::from_seconds(rng.random_range(0.01..0.5)));
        flow.arrivals = (mix.bursts && rng.random_bool(0.2)).then_some(Arrivals::OnOff { on, off });
        flow.count = rng.random_bool(0.1).then(|| rng.random_range(2..5));
        if rng.random_bool(0.08) {
            flow.rate = Rate::default();
        }
    }
    for profile in spec.qos.values_mut().filter(|_| mix.buffers) {
        let packets = rng.random_range(5..20);
        match rng.random_range(0..6) {
            0 | 1 => profile.buffer = Some(PerClass::All(Buffer::Size(Size::from_bits(rng.random_range(6e4..6e5))))),
            2 => profile.red = Some(PerClass::All(Red::new(Buffer::Packets(packets), Buffer::Packets(3 * packets)))),
            _ => {}
        }
    }
    let spokes = (0..routers).filter(|_| routers > 2).map(|router| ("rhub".to_owned(), router));
    for (index, (from, to)) in [("r1".to_owned(), 0)].into_iter().chain(spokes).enumerate() {
        let mut link = LinkSpec::new(from, format!("r{to}"), Rate::from_bps(1e6));
        (link.name, link.qos) = (Some(format!("extra{index}")), Some("q0".into()));
        (link.metric, link.duplex) = (Some(rng.random_range(1..5)), (index == 0).then_some(false));
        spec.links.push(link);
    }
}

/// From light load to overload, with and without buffers and bursts, and with every oddity.
pub fn varied_spec(seed: u64, routers: usize) -> NetworkSpec {
    let utilization = [0.3, 0.7, 0.93, 1.3, 2.0][seed as usize % 5];
    let mix = Mix { buffers: seed % 2 == 1, bursts: seed % 4 >= 2, utilization };
    let mut spec = random_spec(seed, routers, mix);
    add_oddities(&mut spec, &mut rng(!seed), routers, mix);
    at_utilization(spec, utilization)
}

/// A folder for files that lasts as long as the test.
pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
        self.path(name)
    }
}
