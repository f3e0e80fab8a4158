//! Laws that hold on every network, tried on seeded random ones.

use linkwise::spec::{
    Arrivals, Buffer, ClassSpec, FlowSpec, LinkSpec, NetworkSpec, PacketSize, PerClass, QosSpec, Scheduler,
};
use linkwise::{Evaluation, Model, Network, Rate, Size, Status, Time};
use rand::RngExt;
use rand::seq::SliceRandom;

use crate::common::*;

fn built(spec: &NetworkSpec) -> Evaluation {
    eval(&Network::new(spec).unwrap())
}

/// Every flow's figures, in the order of the given names.
fn figures(result: &Evaluation, names: impl Iterator<Item = String>) -> Vec<f64> {
    let of_flow = |name: String| {
        let flow = result.flow(&name).unwrap();
        [seconds(flow.delay), seconds(flow.jitter), seconds(flow.percentile(99.0)), 1.0 + flow.loss.unwrap()]
    };
    names.flat_map(of_flow).collect()
}

fn names(spec: &NetworkSpec) -> impl Iterator<Item = String> {
    spec.flows.iter().map(|flow| flow.name.clone().unwrap())
}

fn mean_bits(size: &PacketSize) -> f64 {
    match size {
        PacketSize::Fixed(mean) | PacketSize::Moments { mean, .. } => mean.bits(),
        _ => (7.0 * 320.0 + 4.0 * 4608.0 + 12_000.0) / 12.0,
    }
}

#[test]
fn littles_law_ties_the_flows_delays_to_the_links_packets() {
    for seed in 0..20 {
        let mut spec = random_spec(seed, 7, Mix { buffers: false, bursts: seed % 2 == 0, utilization: 0.85 });
        spec.links.iter_mut().for_each(|link| link.delay = None);
        let result = built(&spec);
        let size = |class: &str| {
            mean_bits(spec.classes.iter().find(|spec| spec.name == class).unwrap().packet_size.as_ref().unwrap())
        };
        let by_flows: f64 = result.flows().map(|flow| flow.rate.bps() / size(flow.class) * seconds(flow.delay)).sum();
        let by_links: f64 = result.links().flat_map(|link| link.classes).map(|class| class.occupancy.unwrap()).sum();
        assert_near(by_flows, by_links, 1e-9);
    }
}

#[test]
fn weighted_schedulers_conserve_work() {
    let mut rng = rng(1);
    for case in 0..200 {
        let (count, load, scheduler) = (rng.random_range(2..7), rng.random_range(0.05..0.995), WEIGHTED[case % 4]);
        let parts: Vec<f64> = (0..count).map(|_| rng.random_range(0.02..1.0)).collect();
        let class = |part: &f64| {
            let time = rng.random_range(0.1..3.0);
            (
                load * part / parts.iter().sum::<f64>() / time,
                1.0,
                time,
                // With other sizes a packet's wait depends on its size, and the law has a further term.
                f64::from(scheduler == "gps"),
            )
        };
        let classes: Vec<Traffic> = parts.iter().map(class).collect();
        let network = one_link(
            &weighted(scheduler, &(0..count).map(|_| rng.random_range(1.0..30.0)).collect::<Vec<_>>()),
            &classes,
        );
        let residual: f64 = classes.iter().map(|(rate, _, time, scv)| rate * time * time * (1.0 + scv) / 2.0).sum();
        for model in [Model::Auto, Model::Linear] {
            let work: f64 = classes
                .iter()
                .zip(delays(&eval_with(&network, model)))
                .map(|((rate, _, time, _), delay)| rate * time * (delay - time))
                .sum();
            assert_near(work, load * residual / (1.0 - load), 1e-6);
        }
    }
}

#[test]
fn figures_are_sound_and_the_fixed_point_settles() {
    for seed in 0..60 {
        let result = built(&varied_spec(seed, 8));
        assert!(!result.warnings().iter().any(|warning| warning.contains("converge")), "seed {seed}");
        for link in result.links() {
            assert!(
                link.carried.bps() <= link.capacity.bps() * (1.0 + 1e-6)
                    && link.carried.bps() <= link.demand.bps() * (1.0 + 1e-9),
                "seed {seed}: {link:?}"
            );
        }
        for flow in result.flows() {
            assert!((0.0..=1.0).contains(&flow.loss.unwrap()));
            let is_sound = flow.percentile(50.0) <= flow.percentile(99.0)
                && seconds(flow.percentile(50.0)) > 0.0
                && seconds(flow.jitter) >= 0.0;
            assert_eq!(flow.status == Status::Ok, is_sound, "seed {seed}: {flow:?}");
        }
    }
}

#[test]
fn names_and_order_change_nothing() {
    for seed in 0..20 {
        let spec = varied_spec(seed, 6);
        let renamed = spec
            .to_toml()
            .replace("\"r", "\"zone ")
            .replace("c0", "gold")
            .replace("\"q", "\"p")
            .replace("qos.q", "qos.p");
        let (mut shuffled, mut rng) = (NetworkSpec::from_toml(&renamed).unwrap(), rng(seed));
        shuffled.flows.shuffle(&mut rng);
        shuffled.links.shuffle(&mut rng);
        shuffled.classes.shuffle(&mut rng);
        assert_all_near_or_missing(
            &figures(&built(&shuffled), names(&spec)),
            &figures(&built(&spec), names(&spec)),
            1e-6,
        );
    }
}

#[test]
fn a_change_of_units_scales_every_delay() {
    for seed in 0..20 {
        let spec = varied_spec(seed, 6);
        let mut faster = spec.clone();
        for link in &mut faster.links {
            link.capacity = link.capacity.map(|capacity| Rate::from_bps(capacity.bps() * 1000.0));
            link.delay = link.delay.map(|delay| Time::from_seconds(delay.seconds() / 1000.0));
        }
        for flow in &mut faster.flows {
            flow.rate = Rate::from_bps(flow.rate.bps() * 1000.0);
            if let Some(Arrivals::OnOff { on, off }) = &mut flow.arrivals {
                [*on, *off] = [*on, *off].map(|period| Time::from_seconds(period.seconds() / 1000.0));
            }
        }
        let mut expected = figures(&built(&spec), names(&spec));
        expected.chunks_mut(4).for_each(|flow| flow[..3].iter_mut().for_each(|time| *time /= 1000.0));
        assert_all_near_or_missing(&figures(&built(&faster), names(&spec)), &expected, 1e-6);
    }
    assert_eq!(
        ("125 kB".parse::<Size>().unwrap(), "1 MB/s".parse::<Rate>().unwrap()),
        ("1e6 bit".parse().unwrap(), "8000 kbit/s".parse().unwrap())
    );
}

#[test]
fn any_number_of_threads_gives_the_same_bits() {
    let network = Network::new(&varied_spec(3, 150)).unwrap();
    assert_eq!(on_threads(1, || json(&eval(&network))), on_threads(5, || json(&eval(&network))));
}

/// Narrows in on the steepest part of a curve; a jump would stay as large as it was.
fn largest_jump(curve: impl Fn(f64) -> Vec<f64>, mut from: f64, mut to: f64) -> f64 {
    let mut jump = 0.0;
    for _ in 0..9 {
        let points: Vec<(f64, Vec<f64>)> =
            (0..=12).map(|step| from + (to - from) * f64::from(step) / 12.0).map(|x| (x, curve(x))).collect();
        let change = |pair: &[(f64, Vec<f64>)]| {
            pair[0]
                .1
                .iter()
                .zip(&pair[1].1)
                .map(|(a, b)| (a / b).ln().abs())
                .inspect(|step| assert!(step.is_finite()))
                .fold(0.0, f64::max)
        };
        let steepest = points.windows(2).max_by(|a, b| change(a).total_cmp(&change(b))).unwrap();
        (from, to, jump) = (steepest[0].0, steepest[1].0, change(steepest));
    }
    jump
}

#[test]
fn delay_and_loss_are_continuous_in_loads_and_weights() {
    let curve = |network: &Network| {
        eval(network).flows().flat_map(|flow| [seconds(flow.delay), 0.01 + flow.loss.unwrap()]).collect::<Vec<f64>>()
    };
    for (scheduler, buffer, arrival_scv) in WEIGHTED
        .into_iter()
        .flat_map(|name| [(name, "", 1.0), (name, "buffer = '20 packets'", 1.0), (name, "buffer = '30000 bit'", 3.0)])
    {
        let link = |weight, load: f64| {
            one_link(
                &(weighted(scheduler, &[weight, 2.0, 1.0]) + buffer),
                &[(load, arrival_scv, 1.0, 0.0), (0.5, 1.0, 0.5, 1.0), (0.1, 0.5, 2.0, 0.3)],
            )
        };
        for (from, to) in [(0.1, 1.5), (1.5, 4.0), (4.0, 20.0)] {
            assert!(
                largest_jump(|weight| curve(&link(weight, 0.4)), from, to) < 1e-5,
                "{scheduler} {buffer} weights from {from}"
            );
        }
        for (from, to) in if buffer.is_empty() { [(0.01, 0.2), (0.2, 0.54)] } else { [(0.01, 0.5), (0.5, 1.5)] } {
            assert!(
                largest_jump(|load| curve(&link(2.0, load)), from, to) < 1e-5,
                "{scheduler} {buffer} loads from {from}"
            );
        }
    }
}

#[test]
fn sixty_four_equal_classes_share_the_delay_of_one_queue() {
    for scheduler in WEIGHTED {
        // M/M/1 under GPS, and M/D/1 under the others, for which order changes nothing only if sizes are equal.
        let (scv, delay) = if scheduler == "gps" { (1.0, 5.0) } else { (0.0, 3.0) };
        let profile = weighted(scheduler, &[1.0; 64]) + "buffer = '1000000 packets'";
        assert_all_near(&delays(&eval(&one_link(&profile, &[(0.8 / 64.0, 1.0, 1.0, scv); 64]))), &[delay; 64], 1e-4);
    }
}

#[test]
fn idle_links_unused_classes_and_flows_of_no_rate_change_nothing() {
    for seed in 0..30 {
        let spec = varied_spec(seed, 6);
        let mut padded = spec.clone();
        padded.classes.insert(0, ClassSpec::new("unused"));
        let stub = |index| LinkSpec::new("r0", format!("stub{index}"), Rate::from_bps(1e9));
        padded.links.extend((0..60).map(stub));
        for (index, flow) in spec.flows.iter().enumerate() {
            let mut probe = FlowSpec::new(&flow.to, &flow.from, Rate::default());
            (probe.name, probe.class) = (Some(format!("probe{index}")), flow.class.clone());
            (probe.packet_size, probe.arrivals) = (Some(PacketSize::Fixed(Size::from_bits(72e3))), Some(Arrivals::Cbr));
            padded.flows.push(probe);
        }
        let sending = || names(&spec).zip(&spec.flows).filter(|(_, flow)| flow.rate.bps() > 0.0).map(|(name, _)| name);
        assert_all_near_or_missing(&figures(&built(&padded), sending()), &figures(&built(&spec), sending()), 1e-6);
    }
}

/// One link with this profile, and the flows of a random one.
fn lone_link(seed: u64, utilization: f64, profile: impl Fn(&QosSpec) -> QosSpec) -> NetworkSpec {
    let mut spec = varied_spec(seed, 2);
    spec.qos["q0"] = profile(&spec.qos["q0"]);
    let factor = utilization / built(&spec).summary().max_utilization;
    spec.flows.iter_mut().for_each(|flow| flow.rate = Rate::from_bps(flow.rate.bps() * factor));
    spec
}

#[test]
fn by_the_flows_own_figures_no_link_carries_more_than_its_capacity() {
    for seed in 0..200 {
        let mut spec = lone_link(seed, 0.9 + 0.011 * seed as f64, QosSpec::clone);
        // With one size to a flow, its loss of packets is its loss of bits.
        for (flow, bits) in spec.flows.iter_mut().zip([800.0, 12e3, 4e3]) {
            flow.packet_size = Some(PacketSize::Fixed(Size::from_bits(bits)));
        }
        let result = built(&spec);
        let carried: f64 = result.flows().map(|flow| flow.rate.bps() * (1.0 - flow.loss.unwrap())).sum();
        let link = result.links().next().unwrap();
        assert!(carried <= link.capacity.bps() * (1.0 + 1e-6), "seed {seed}: {carried}");
        assert_near(carried, link.carried.bps(), 1e-6);
    }
}

#[test]
fn no_percentile_passes_what_a_buffer_allows() {
    let mut options = linkwise::EvalOptions::default();
    options.percentiles = vec![99.9999];
    for seed in 0..100 {
        let mut fifo = QosSpec::new(Scheduler::Fifo);
        fifo.buffer = Some(PerClass::All(Buffer::Size(Size::from_bits(1e5))));
        let mut spec = lone_link(seed, 0.5 + 0.01 * seed as f64, |_| fifo.clone());
        spec.flows.iter_mut().for_each(|flow| flow.packet_size = Some(PacketSize::Imix));
        let result = linkwise::evaluate(&Network::new(&spec).unwrap(), &options).unwrap();
        let longest = (1e5 + 2.0 * 12e3) / spec.links[0].capacity.unwrap().bps();
        assert!(result.flows().all(|flow| seconds(flow.percentile(99.9999)) <= longest * (1.0 + 1e-9)), "seed {seed}");
    }
}

#[test]
fn one_more_flow_never_shortens_a_poisson_wait_on_a_fifo_link_and_others_hardly_ever() {
    let (mut rng, mut shortened) = (rng(5), 0);
    for seed in 0..400 {
        let mut spec = lone_link(seed, rng.random_range(0.1..0.9), |_| QosSpec::new(Scheduler::Fifo));
        let (before, mut more) = (delays(&built(&spec)), varied_spec(1000 + seed / 2 * 4 + 2, 2).flows.remove(1));
        let load = 10_f64.powf(rng.random_range(-3.0..-1.1));
        (more.name, more.count) = (Some("more".into()), None);
        more.rate = Rate::from_bps(load * spec.links[0].capacity.unwrap().bps());
        more.arrivals = more.arrivals.or((seed % 2 == 0).then_some(Arrivals::Cbr));
        spec.flows.push(more);
        // Mixes of other laws are matched by their moments, which keeps this law only nearly: see docs/models/auto.md.
        let mut laws =
            spec.flows.iter().map(|flow| flow.arrivals).chain(spec.classes.iter().map(|class| class.arrivals));
        let slack = if laws.all(|law| matches!(law, None | Some(Arrivals::Poisson))) { 1e-9 } else { 0.015 };
        for (before, after) in pairs(before, &delays(&built(&spec))[..3]) {
            assert!(*after >= before * (1.0 - slack), "seed {seed}: from {before} to {after}");
            shortened += usize::from(*after < before * (1.0 - 1e-9));
        }
    }
    assert!(shortened <= 12, "{shortened} of 1200 waits, which is more than 1%");
}

#[test]
fn delay_and_loss_are_continuous_in_the_length_and_load_of_bursts() {
    let profiles =
        ["", "buffer = '40 packets'", "scheduler = 'wfq'\nweights = { c0 = 1, c1 = 2 }\nbuffer = '40 packets'"];
    for profile in profiles {
        let curve = |load: f64, on: f64| {
            let result = eval(&network(&format!(
                "links = [{{ from = 'a', to = 'b', capacity = '1 kbps', qos = 'q' }}]
                 classes = [{{ name = 'c0', packet_size = '1000 bit' }}, {{ name = 'c1', packet_size = '500 bit' }}]
                 flows = [{{ from = 'a', to = 'b', class = 'c0', rate = '{load} kbps', count = 3, arrivals = {{ on = '{on} s', off = '{} s' }} }},
                          {{ from = 'a', to = 'b', class = 'c1', rate = '0.2 kbps', arrivals = {{ on = '30 s', off = '20 s' }} }},
                          {{ from = 'a', to = 'b', class = 'c1', rate = '0.02 kbps', count = 5, arrivals = 'cbr' }}]
                 [qos.q]\n{profile}",
                3.0 * on
            )));
            let of_flow =
                |flow: linkwise::FlowResult| [seconds(flow.delay), seconds(flow.jitter), 0.01 + flow.loss.unwrap()];
            result.flows().flat_map(of_flow).collect::<Vec<f64>>()
        };
        for (from, to) in [(0.001, 0.07), (0.07, 0.14), (0.14, 0.21)] {
            assert!(largest_jump(|load| curve(load, 20.0), from, to) < 1e-5, "{profile}: loads from {from}");
        }
        for (from, to) in [(-5.0, 0.0), (0.0, 4.0), (4.0, 9.0)] {
            assert!(
                largest_jump(|log: f64| curve(0.15, log.exp()), from, to) < 1e-5,
                "{profile}: periods from e^{from}"
            );
        }
    }
}
