//! Random links and small networks, each made again from its seed.

use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};

use crate::simulate::variates::Rng;
use crate::spec::{
    Arrivals, Buffer, ClassSpec, FlowSpec, LinkSpec, NetworkSpec, PacketSize, PerClass, QosSpec, Scheduler,
};
use crate::{Network, Rate, Size, Time};

const CAPACITY_BPS: f64 = 1e6;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Family {
    Poisson,
    Finite,
    Bursty,
    BurstyFinite,
    /// Crowds of calls and on-off sources that share classes.
    Edge,
    Network,
    /// A mesh with small buffers and the same sizes in every class.
    Backbone,
}

impl Family {
    pub fn of(seed: u64) -> Self {
        match seed % 24 {
            0..6 => Self::Poisson,
            6..12 => Self::Finite,
            12..15 => Self::Bursty,
            15..17 => Self::BurstyFinite,
            17..21 => Self::Edge,
            21..23 => Self::Network,
            _ => Self::Backbone,
        }
    }

    /// How many times the usual number of packets a case needs, for its long bursts or its many links.
    pub fn length(self) -> u64 {
        match self {
            Self::Edge | Self::Backbone => 5,
            Self::Network => 3,
            _ => 1,
        }
    }
}

pub(super) fn case(seed: u64) -> Network {
    Network::new(&spec(seed)).expect("generated cases are valid")
}

pub(super) fn spec(seed: u64) -> NetworkSpec {
    let mut dice = Dice(Rng::seed_from_u64(seed));
    match Family::of(seed) {
        Family::Poisson => dice.link(false, false),
        Family::Finite => dice.link(true, false),
        Family::Bursty => dice.link(false, true),
        Family::BurstyFinite => dice.link(true, true),
        Family::Edge => dice.edge(),
        Family::Network => dice.network(),
        Family::Backbone => dice.backbone(),
    }
}

fn one_way(from: &str, to: &str, qos: String) -> LinkSpec {
    LinkSpec { qos: Some(qos), duplex: Some(false), ..LinkSpec::new(from, to, Rate::from_bps(CAPACITY_BPS)) }
}

/// Gives each link the least of a ladder of capacities that keeps its load within `busiest`, or now and then more.
fn fit_capacities(spec: &mut NetworkSpec, dice: &mut Dice, busiest: f64, step: f64, most_steps: f64) {
    let network = Network::new(spec).expect("generated networks are valid");
    let solved = crate::solve::Solved::new(&network, crate::Model::Auto);
    let demands: Vec<f64> = network.ports.ids().map(|port| solved.demand(port)).collect();
    let largest = demands.iter().copied().fold(0.0, f64::max);
    for (link, demand) in spec.links.iter_mut().zip(demands.iter()) {
        let steps_down = (largest / demand.max(1e3)).log(step).floor().min(most_steps) - f64::from(dice.chance(0.15));
        link.capacity = Some(Rate::from_bps(largest / busiest / step.powf(steps_down)));
    }
}

pub(super) struct Dice(pub Rng);

impl Dice {
    pub fn chance(&mut self, probability: f64) -> bool {
        self.0.random_bool(probability)
    }

    pub fn between(&mut self, low: f64, high: f64) -> f64 {
        self.0.random_range(low..high)
    }

    pub fn log_between(&mut self, low: f64, high: f64) -> f64 {
        self.between(low.ln(), high.ln()).exp()
    }

    pub fn pick<T: Copy>(&mut self, options: &[T]) -> T {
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
        spec.links.push(one_way("a", "b", "q".into()));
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
            let link = one_way(&format!("r{from}"), &format!("r{to}"), format!("q{index}"));
            spec.links.push(LinkSpec { metric: Some(self.0.random_range(2..5)), ..link });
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
        let busiest = if is_finite { self.between(0.6, 1.6) } else { self.between(0.5, 0.93) };
        let step = self.pick(&[1.3, 2.0, 2.5, 4.0]);
        fit_capacities(&mut spec, self, busiest, step, f64::INFINITY);
        spec
    }

    /// A ring with chords. Every two routers exchange a flow, and each router has one policy for all its links.
    fn backbone(&mut self) -> NetworkSpec {
        use Scheduler::*;
        let routers = self.0.random_range(7..15);
        let (small, ratio) = (self.log_between(300.0, 2000.0), self.log_between(1.5, 8.0));
        let two_sizes = PacketSize::Mix(vec![(Size::from_bits(small), 1.0), (Size::from_bits(small * ratio), 1.0)]);
        let size = if self.chance(0.6) { two_sizes } else { self.packet_size() };
        let class = |index| ClassSpec { packet_size: Some(size.clone()), ..ClassSpec::new(format!("c{index}")) };
        let mut spec = NetworkSpec { classes: (0..3).map(class).collect(), ..NetworkSpec::default() };
        let packets = self.log_between(12.0, 80.0).round();
        let buffer = match self.chance(0.75) {
            true => Buffer::Packets(packets as u64),
            false => Buffer::Size(Size::from_bits(packets * small * ratio)),
        };
        for router in 0..routers {
            let scheduler =
                self.pick(&[Fifo, Priority, Priority, Wfq, Drr, Drr, VirtualClock, VirtualClock, VirtualClock]);
            let mut profile = QosSpec { buffer: Some(PerClass::All(buffer)), ..QosSpec::new(scheduler) };
            let (names, span) = (spec.classes.iter().map(|class| class.name.clone()), self.log_between(1.5, 30.0));
            match scheduler {
                Fifo => {}
                Priority => profile.priority = names.collect(),
                _ => profile.weights = names.map(|name| (name, self.log_between(1.0, span))).collect(),
            }
            profile.quantum = (scheduler == Drr).then(|| Size::from_bits(small * ratio * self.log_between(0.8, 50.0)));
            spec.qos.insert(format!("q{router}"), profile);
        }
        for index in 0..routers + routers / 2 {
            let (a, step) = (index % routers, if index < routers { 1 } else { self.0.random_range(2..routers - 1) });
            let (b, metric) = ((a + step) % routers, Some(self.0.random_range(100..300)));
            for (from, to) in [(a, b), (b, a)] {
                spec.links
                    .push(LinkSpec { metric, ..one_way(&format!("r{from}"), &format!("r{to}"), format!("q{from}")) });
            }
        }
        let (class_shares, is_bursty) = (self.shares(3), self.chance(0.25));
        for (from, to) in (0..routers).flat_map(|from| (0..routers).map(move |to| (from, to))).filter(|(a, b)| a != b) {
            let draw = self.between(0.0, 1.0);
            let class = usize::from(draw > class_shares[0]) + usize::from(draw > class_shares[0] + class_shares[1]);
            let rate = self.between(1e4, 1e5);
            let period = Time::from_seconds(small * ratio / rate * self.log_between(0.5, 10.0));
            let laws = [Arrivals::Poisson, Arrivals::Cbr, Arrivals::OnOff { on: period, off: period }];
            spec.flows.push(FlowSpec {
                class: Some(format!("c{class}")),
                arrivals: is_bursty.then(|| self.pick(&laws)),
                ..FlowSpec::new(format!("r{from}"), format!("r{to}"), Rate::from_bps(rate))
            });
        }
        let (busiest, step, steps) =
            (self.between(0.5, 1.8), self.pick(&[2.0, 2.5, 4.0]), self.pick(&[0.0, 1.0, 1.0, 2.0]));
        fit_capacities(&mut spec, self, busiest, step, steps);
        spec
    }

    /// One link with two to five crowds: of calls, of short video bursts, of on-off data, or Poisson background.
    fn edge(&mut self) -> NetworkSpec {
        use Scheduler::*;
        let capacity = self.log_between(2e6, 1.5e8);
        let mut spec = NetworkSpec::default();
        let mut kinds = vec![0, 1, 2, 3];
        match self.0.random_range(0..6) {
            0 => _ = kinds.remove(self.0.random_range(0..4)),
            1 => kinds.push(self.0.random_range(1..3)),
            2 => kinds = (0..self.0.random_range(1..4)).map(|_| self.0.random_range(0..4)).collect(),
            _ => {}
        }
        let parts: Vec<f64> =
            kinds.iter().map(|&kind| [1.0, 2.0, 3.5, 1.2][kind] * self.log_between(0.3, 3.0)).collect();
        let load = if self.chance(0.9) { self.between(0.4, 0.97) } else { self.between(0.15, 1.25) };
        for (&kind, part) in kinds.iter().zip(&parts) {
            let mut on_off = |shortest, longest, least_duty| {
                let (on, duty) = (self.log_between(shortest, longest), self.between(least_duty, 0.6));
                Arrivals::OnOff { on: Time::from_seconds(on), off: Time::from_seconds(on * (1.0 - duty) / duty) }
            };
            let (arrivals, most_sources, class) = match kind {
                0 => (on_off(0.2, 0.6, 0.3), 100.0, "voice"),
                1 => (on_off(0.002, 0.04, 0.1), 16.0, "video"),
                2 => (on_off(0.001, 0.25, 0.05), 60.0, "data"),
                _ => (Arrivals::Poisson, 1.01, "data"),
            };
            let arrivals = if kind == 0 && self.chance(0.5) { Arrivals::Cbr } else { arrivals };
            let count = self.log_between(if kind == 0 { 4.0 } else { 1.0 }, most_sources).round();
            let bytes = if kind == 0 || kind == 3 && self.chance(0.5) {
                self.between(80.0, 280.0)
            } else {
                self.between(900.0, 1500.0)
            };
            let size = if kind >= 2 && self.chance(0.5) {
                PacketSize::Imix
            } else {
                PacketSize::Fixed(Size::from_bits(8.0 * bytes))
            };
            let rate = Rate::from_bps(capacity * load * part / parts.iter().sum::<f64>() / count);
            spec.flows.push(FlowSpec {
                class: Some(class.into()),
                count: Some(count as u32),
                packet_size: Some(size),
                arrivals: Some(arrivals),
                ..FlowSpec::new("a", "b", rate)
            });
        }
        spec.classes = ["voice", "video", "data"].map(ClassSpec::new).into();
        let mut profile = QosSpec::new(self.pick(&[
            Fifo,
            Fifo,
            Fifo,
            Priority,
            Priority,
            Wfq,
            Wfq,
            Wfq,
            Drr,
            Drr,
            Drr,
            Gps,
            VirtualClock,
        ]));
        let urgent = match profile.scheduler {
            Fifo => 0,
            Priority => 3,
            _ => usize::from(self.chance(0.8)),
        };
        let mut names: Vec<String> = spec.classes.iter().map(|class| class.name.clone()).collect();
        let weighted = names.split_off(urgent).into_iter().filter(|_| profile.scheduler != Fifo);
        profile.weights = weighted.map(|name| (name, self.log_between(1.0, 4.0))).collect();
        profile.priority = names;
        let buffer = Buffer::Packets(self.log_between(25.0, 1500.0) as u64);
        profile.buffer = (load > 0.9 || self.chance(0.9)).then_some(PerClass::All(buffer));
        spec.qos.insert("q".into(), profile);
        spec.links.push(LinkSpec { capacity: Some(Rate::from_bps(capacity)), ..one_way("a", "b", "q".into()) });
        spec
    }
}
