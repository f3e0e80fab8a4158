//! Random links and small networks, each made again from its seed.

use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};

use crate::simulate::variates::Rng;
use crate::spec::{
    Arrivals, Buffer, ClassSpec, FlowSpec, LinkSpec, NetworkSpec, PacketSize, PerClass, QosSpec, Scheduler,
};
use crate::{Network, Rate, Size, Time};

const CAPACITY_BPS: f64 = 1e6;

/// Which kind of case a seed makes.
pub(super) fn family(seed: u64) -> &'static str {
    const CYCLE: [&str; 10] =
        ["poisson", "poisson", "poisson", "finite", "finite", "finite", "bursty", "bursty", "bursty finite", "network"];
    CYCLE[(seed % 10) as usize]
}

pub(super) fn case(seed: u64) -> Network {
    Network::new(&spec(seed)).expect("generated cases are valid")
}

pub(super) fn spec(seed: u64) -> NetworkSpec {
    let mut dice = Dice(Rng::seed_from_u64(seed));
    let family = family(seed);
    if family == "network" { dice.network() } else { dice.link(family.contains("finite"), family.contains("bursty")) }
}

struct Dice(Rng);

impl Dice {
    fn chance(&mut self, probability: f64) -> bool {
        self.0.random_bool(probability)
    }

    fn between(&mut self, low: f64, high: f64) -> f64 {
        self.0.random_range(low..high)
    }

    fn log_between(&mut self, low: f64, high: f64) -> f64 {
        self.between(low.ln(), high.ln()).exp()
    }

    fn pick<T: Copy>(&mut self, options: &[T]) -> T {
        *options.choose(&mut self.0).expect("there are options")
    }

    fn packet_size(&mut self) -> PacketSize {
        let mean = self.log_between(800.0, 14_000.0);
        let moments = |scv| PacketSize::Moments { mean: Size::from_bits(mean), scv };
        match self.0.random_range(0..20) {
            0..6 => PacketSize::Fixed(Size::from_bits(mean)),
            6..10 => moments(1.0),
            10..13 => moments(self.between(0.05, 0.9)),
            13 => moments(self.log_between(1.0, 5.0)),
            14..17 => PacketSize::Imix,
            _ => {
                let (count, span) = (self.0.random_range(2..6), self.log_between(1.5, 6.0));
                PacketSize::Mix(
                    (0..count)
                        .map(|_| (Size::from_bits(mean * self.log_between(1.0 / span, span)), self.between(0.1, 1.0)))
                        .collect(),
                )
            }
        }
    }

    fn classes(&mut self, count: usize, same_size: bool) -> Vec<ClassSpec> {
        let common = self.packet_size();
        let class = |index| ClassSpec {
            packet_size: Some(if same_size { common.clone() } else { self.packet_size() }),
            ..ClassSpec::new(format!("c{index}"))
        };
        (0..count).map(class).collect()
    }

    /// `packet_time` is a typical transmission time.
    fn arrivals(&mut self, packet_time: f64) -> Arrivals {
        let time = Time::from_seconds;
        match self.0.random_range(0..20) {
            0..5 => Arrivals::Poisson,
            5..9 => Arrivals::Cbr,
            9..12 => Arrivals::Renewal { scv: self.between(0.1, 0.9) },
            12..16 => Arrivals::Renewal { scv: self.log_between(1.3, 8.0) },
            16..19 => {
                let on = packet_time * self.log_between(3.0, 1000.0);
                Arrivals::OnOff { on: time(on), off: time(on * self.log_between(0.4, 4.0)) }
            }
            _ => {
                let shortest = packet_time * self.log_between(1.0, 10.0);
                Arrivals::Hurst {
                    hurst: self.between(0.6, 0.9),
                    time_scales: Some((time(shortest), time(shortest * 200.0))),
                }
            }
        }
    }

    fn buffer(&mut self) -> Buffer {
        let packets = if self.chance(0.85) { self.log_between(5.0, 160.0) } else { self.log_between(1.5, 600.0) };
        if self.chance(0.7) {
            Buffer::Packets(packets.round() as u64)
        } else {
            Buffer::Size(Size::from_bits(packets.max(4.0) * 5000.0))
        }
    }

    fn profile(&mut self, classes: &[ClassSpec], buffer: Option<Buffer>, allow_fifo: bool) -> QosSpec {
        use Scheduler::*;
        let options = [Wfq, Wfq, Wfq, Gps, Gps, Drr, Drr, VirtualClock, VirtualClock, Priority, Fifo, Fifo];
        let scheduler = if classes.len() == 1 { Fifo } else { self.pick(&options[..if allow_fifo { 12 } else { 9 }]) };
        let mut names: Vec<String> = classes.iter().map(|class| class.name.clone()).collect();
        let mut profile = QosSpec { buffer: buffer.map(PerClass::All), ..QosSpec::new(scheduler) };
        if self.chance(0.5) {
            names.shuffle(&mut self.0);
        }
        if scheduler.is_weighted() {
            let urgent = if names.len() > 2 && self.chance(0.15) { self.pick(&[1, 1, 1, 2]) } else { 0 };
            let span = self.pick(&[1.01, 4.0, 10.0, 10.0, 10.0, 20.0, 20.0, 100.0]);
            profile.weights =
                names.split_off(urgent).into_iter().map(|name| (name, self.log_between(1.0, span))).collect();
        }
        if scheduler != Fifo {
            profile.priority = names;
        }
        if scheduler == Drr && self.chance(0.6) {
            profile.quantum = Some(Size::from_bits(self.log_between(4000.0, 500_000.0)));
        }
        profile
    }

    fn shares(&mut self, count: usize) -> Vec<f64> {
        let unevenness = self.pick(&[0.4, 1.0, 1.0, 1.4]);
        let parts: Vec<f64> = (0..count).map(|_| (-self.between(1e-9, 0.995).ln()).powf(unevenness)).collect();
        parts.iter().map(|part| part / parts.iter().sum::<f64>()).collect()
    }

    fn link(&mut self, is_finite: bool, is_bursty: bool) -> NetworkSpec {
        let counts = [1, 2, 2, 2, 3, 3, 3, 3, 4, 4, 5, 6, 8, 12];
        let (count, same_size) = (self.pick(&counts[usize::from(!is_finite && !is_bursty)..]), self.chance(0.2));
        let mut spec = NetworkSpec { classes: self.classes(count, same_size), ..NetworkSpec::default() };
        let load = match (is_finite, self.0.random_range(0..10)) {
            (true, 0) => self.between(0.2, 2.5),
            (true, _) => self.between(0.55, 1.45),
            (false, 0) => self.between(0.85, if is_bursty { 0.93 } else { 0.97 }),
            (false, 1) if self.chance(0.5) => self.between(1.05, 1.6),
            (false, _) => self.between(0.05, 0.92),
        };
        let buffer = is_finite.then(|| self.buffer());
        spec.qos.insert("q".into(), self.profile(&spec.classes, buffer, is_finite || is_bursty));
        spec.links.push(LinkSpec {
            qos: Some("q".into()),
            duplex: Some(false),
            ..LinkSpec::new("a", "b", Rate::from_bps(CAPACITY_BPS))
        });
        let has_crowds = is_bursty && self.chance(0.35);
        for (class, share) in spec.classes.iter().zip(self.shares(count)) {
            let sources = if has_crowds { self.log_between(1.0, 30.0) as usize } else { 1 };
            let (common, is_mixed) = (self.arrivals(0.005), self.chance(0.5));
            for part in self.shares(sources) {
                let arrivals = is_bursty.then(|| if is_mixed { self.arrivals(0.005) } else { common });
                let flow = FlowSpec::new("a", "b", Rate::from_bps(CAPACITY_BPS * load * share * part));
                spec.flows.push(FlowSpec { class: Some(class.name.clone()), arrivals, ..flow });
            }
        }
        spec
    }

    /// A tree with a few chords, whose capacities are fitted to the traffic in a few steps, as a planner's would be.
    fn network(&mut self) -> NetworkSpec {
        let routers = self.0.random_range(4..11);
        let (class_count, same_size) = (self.pick(&[1, 2, 3, 3, 3, 3, 4]), self.chance(0.5));
        let mut spec = NetworkSpec { classes: self.classes(class_count, same_size), ..NetworkSpec::default() };
        let mut pairs: Vec<(usize, usize)> =
            (1..routers).map(|router: usize| (self.0.random_range(router.saturating_sub(3)..router), router)).collect();
        pairs.extend(
            (0..self.0.random_range(0..3))
                .map(|_| (self.0.random_range(0..routers / 2), self.0.random_range(routers / 2..routers))),
        );
        let (is_finite, is_bursty) = (self.chance(0.65), self.chance(0.35));
        for (index, (from, to)) in pairs.iter().flat_map(|&(a, b)| [(a, b), (b, a)]).enumerate() {
            let buffer = is_finite.then(|| self.buffer());
            spec.qos.insert(format!("q{index}"), self.profile(&spec.classes, buffer, true));
            let link = LinkSpec::new(format!("r{from}"), format!("r{to}"), Rate::from_bps(CAPACITY_BPS));
            spec.links.push(LinkSpec {
                qos: Some(format!("q{index}")),
                duplex: Some(false),
                metric: Some(self.0.random_range(2..5)),
                ..link
            });
        }
        let (density, class_shares) = (self.between(0.25, 1.0), self.shares(class_count));
        for (from, to) in
            (0..routers).flat_map(|from| (0..routers).map(move |to| (from, to))).filter(|(from, to)| from != to)
        {
            let is_used = self.chance(density) || (from, to) == (0, routers - 1);
            for (class, share) in spec.classes.iter().zip(&class_shares).filter(|_| is_used) {
                if self.chance(0.7) || spec.flows.is_empty() {
                    let flow = FlowSpec::new(
                        format!("r{from}"),
                        format!("r{to}"),
                        Rate::from_bps(share * self.log_between(3e4, 2e5)),
                    );
                    spec.flows.push(FlowSpec {
                        class: Some(class.name.clone()),
                        arrivals: is_bursty.then(|| self.arrivals(0.005)),
                        ..flow
                    });
                }
            }
        }
        let unsized_network = Network::new(&spec).expect("generated networks are valid");
        let loads = crate::evaluate::describe_links(&unsized_network, std::iter::empty());
        let busiest = if is_finite { self.between(0.6, 1.6) } else { self.between(0.5, 0.93) };
        let largest = loads.iter().map(|link| link.load()).fold(0.0, f64::max) / busiest;
        let step = self.pick(&[1.3, 2.0, 2.5, 4.0_f64]);
        for (link, load) in spec.links.iter_mut().zip(loads.iter()) {
            let steps_down =
                (largest * busiest / load.load().max(1e-3)).log(step).floor() - f64::from(self.chance(0.15));
            link.capacity = Some(Rate::from_bps(CAPACITY_BPS * largest / step.powf(steps_down)));
        }
        spec
    }
}
