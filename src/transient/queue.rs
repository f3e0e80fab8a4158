//! The one G/G/1/N queue that stands for a link, and what a method must be able to do with it.

use super::TransientPoint;
use crate::error::{Result, ensure};
use crate::network::{ArrivalLaw, ClassId, Length, PortId, RedRule, SizeMoments};
use crate::queue::{FULL, auto, red_average};
use crate::solve::Solved;
use crate::spec::Scheduler;
use crate::text::percent;
use crate::{QueueBin, Time};

/// Rates are packets a second, and lengths are packets.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Queue {
    pub arrival_rate: f64,
    pub arrival_scv: f64,
    pub service_rate: f64,
    pub service_scv: f64,
    /// The most that can be at the link, the one being sent included; infinite without a limit.
    pub places: f64,
    pub red: Option<RedRule<f64>>,
}

/// A queue's distribution as it moves through time.
pub(super) trait Solver {
    fn advance(&mut self, queue: &Queue, seconds: f64) -> Result<()>;

    /// Moves to the steady state.
    fn settle(&mut self, queue: &Queue) -> Result<()>;

    fn snapshot(&self, queue: &Queue) -> Snapshot;
}

pub(super) struct Snapshot {
    /// In rising order of length.
    pub levels: Vec<Level>,
    pub red_average: Option<f64>,
}

pub(super) struct Level {
    pub length: f64,
    pub probability: f64,
    /// In proportion to the arrivals that find this length, and to those of them that are dropped.
    pub arriving: f64,
    pub dropped: f64,
}

/// A queue, and the words that say which it is and where it departs from the link.
pub(super) struct Modelled {
    pub queue: Queue,
    pub description: String,
    pub warnings: Vec<String>,
}

impl Queue {
    pub fn of_port(solved: &Solved, port: PortId, class: Option<ClassId>) -> Result<Modelled> {
        let network = solved.network();
        ensure!(network.is_up(port), "link `{}` is down in this scenario", network.ports[port].name(); "follow a link that takes over its traffic");
        let (link, profile) = (&*solved.link_load(port), network.profile_of(port));
        let (is_fifo, mut warnings) = (link.scheduler == Scheduler::Fifo, Vec::new());
        if is_fifo && class.is_some() && link.classes.len() > 1 {
            warnings
                .push("this link is FIFO, so the class has no queue of its own and the shared one is shown".to_owned());
        }
        let class = class.filter(|_| !is_fifo).or(match &link.classes[..] {
            [only] => Some(only.class),
            _ => None,
        });
        let loads: Vec<_> =
            link.classes.iter().enumerate().filter(|(_, load)| class.is_none_or(|class| load.class == class)).collect();
        let members: Vec<ClassId> = if loads.is_empty() {
            vec![class.unwrap_or(ClassId(0))]
        } else {
            loads.iter().map(|(_, load)| load.class).collect()
        };
        let mut arriving = SizeMoments::default();
        loads.iter().for_each(|(_, load)| arriving.add_scaled(&load.sizes, 1.0));
        let variance: f64 = loads.iter().map(|(_, load)| load.sizes.packets() * link.arrival_scv(load)).sum();
        let sizes =
            if loads.is_empty() { network.size_laws[network.classes[members[0]].size].moments } else { arriving };
        let share = match loads[..] {
            [(index, _)] if link.classes.len() > 1 => auto::capacity_while_busy(link, index),
            _ => 1.0,
        };
        ensure!(share > 1.0 - FULL, "the classes above this one leave it no capacity"; "follow all classes together, without --class");

        let packets = |buffer| Length::of(buffer, link.capacity).in_packets(sizes.mean());
        let treatments = || members.iter().map(|&member| profile.classes[member]);
        let rooms = treatments()
            .map(|treatment| treatment.buffer.map_or(f64::INFINITY, |buffer| (packets(buffer) + 1e-9).floor()));
        let room: f64 = rooms.take(if is_fifo { 1 } else { members.len() }).sum();
        let first_red = profile.classes[members[0]].aqm;
        let has_one_red = members.len() == 1 || is_fifo && treatments().all(|treatment| treatment.aqm == first_red);
        if !has_one_red && treatments().any(|treatment| treatment.aqm.is_some()) {
            let cure = if is_fifo { "`eval` and `simulate` honour it" } else { "choose one class with --class" };
            warnings.push(format!("RED by class is left out, because the classes are taken as one queue; {cure}"));
        }
        if sizes.scv() > 1e-9
            && treatments().any(|treatment| {
                treatment.buffer.is_some_and(|buffer| !matches!(buffer, crate::spec::Buffer::Packets(_)))
            })
        {
            warnings.push("the buffer is taken as a number of packets of mean size".to_owned());
        }
        if loads
            .iter()
            .flat_map(|(_, load)| link.traffic_of(load))
            .any(|traffic| traffic.arrivals != ArrivalLaw::Poisson)
        {
            warnings.push("arrivals are taken as one renewal stream that varies as much in the long run; for on-off and self-similar traffic that overstates the queue".to_owned());
        }
        if loads.iter().flat_map(|(_, load)| &link.streams[link.streams_of(load)]).any(|stream| stream.input.is_some())
        {
            warnings.push("links upstream are taken to change at once, and not to smooth the traffic".to_owned());
        }
        if solved.carries_tcp(port) {
            warnings.push(
                "TCP is taken as Poisson traffic of its mean rate; --rtt makes the traffic react to drops".to_owned(),
            );
        }
        if network.interface(port).members > 1 {
            warnings.push("this link is a bundle, and the queue of one of its lines is shown".to_owned());
        }
        if link.shaper.is_some() {
            warnings.push(
                "the shaper is taken as a plain link of its rate, which overstates the queue by up to its burst"
                    .to_owned(),
            );
        }
        if loads.iter().any(|(_, load)| load.policer.is_some()) {
            warnings.push("policers are left out; `eval` and `simulate` honour them".to_owned());
        }
        let name = |class: ClassId| &network.classes[class].name;
        let description = match members[..] {
            _ if is_fifo => "the link's one FIFO queue".to_owned(),
            [only] if share == 1.0 => format!("the queue of class `{}`, which has the link to itself", name(only)),
            [only] => format!("the queue of class `{}`, served at the steady {} of the link that the other classes leave it while it is busy", name(only), percent(share)),
            _ => "all classes together as one FIFO queue with their buffers added up: the link's whole backlog, and no class's own".to_owned(),
        };
        let queue = Queue {
            arrival_rate: arriving.packets(),
            arrival_scv: if loads.is_empty() { 1.0 } else { variance / arriving.packets() },
            service_rate: share * link.capacity / sizes.mean(),
            service_scv: sizes.scv(),
            places: (room + f64::from(link.scheduler != Scheduler::Gps)).max(1.0),
            red: first_red
                .filter(|_| has_one_red)
                .map(|aqm| aqm.on_link(link.capacity).discipline().drop_curve(sizes.mean())),
        };
        Ok(Modelled { queue, description, warnings })
    }

    pub fn load(&self) -> f64 {
        self.arrival_rate / self.service_rate
    }

    /// The mean number waiting, relative to M/M/1.
    pub fn variability(&self) -> f64 {
        (self.arrival_scv + self.service_scv) / 2.0
    }

    /// The drift and the variance of the number of packets, per second, if `admitted` of them arrive in a second.
    pub fn motion(&self, admitted: f64) -> (f64, f64) {
        let drift = admitted - self.service_rate;
        (drift, 2.0 * self.variability() * admitted.min(self.service_rate) + drift.abs())
    }

    /// A step of time over which RED's average hardly moves; none without RED.
    pub fn averaging_step(&self) -> Option<f64> {
        Some(0.02 / (self.red?.weight.min(0.02) * self.arrival_rate.max(self.service_rate)))
    }

    pub fn is_stable(&self) -> bool {
        self.load() < FULL || self.places.is_finite() || self.red.is_some()
    }

    /// The length that the steady queue all but never passes; infinite if it has no steady state.
    pub fn steady_reach(&self) -> f64 {
        let unchecked = if self.load() < FULL {
            30.0 * (1.0 + self.variability() * self.load() / (1.0 - self.load()))
        } else {
            f64::INFINITY
        };
        let under_red =
            self.red.map_or(f64::INFINITY, |rule| red_average::reach(&rule, self.variability(), self.load() - 1.0));
        unchecked.min(under_red).min(self.places)
    }

    /// Roughly the time to forget a start of this length.
    pub fn relaxation(&self, start: f64) -> f64 {
        let (drift, variance) = self.motion(self.arrival_rate);
        let span = self.places.min(self.red.map_or(f64::INFINITY, |rule| 2.0 * rule.max)).max(start);
        let by_drift = (variance / drift.abs() + if drift < 0.0 { start } else { span }) / drift.abs();
        let averaging = self.red.map_or(0.0, |rule| 1.0 / (rule.weight * self.arrival_rate.max(self.service_rate)));
        let time = by_drift.min(span * span / (4.0 * variance) + span / self.service_rate) + averaging;
        if time.is_finite() { time } else { 200.0 / self.service_rate }
    }
}

impl Snapshot {
    pub fn mean(&self) -> f64 {
        self.levels.iter().map(|level| level.length * level.probability).sum()
    }

    pub fn loss(&self) -> f64 {
        self.levels.iter().map(|level| level.dropped).sum::<f64>()
            / self.levels.iter().map(|level| level.arriving).sum::<f64>()
    }

    pub fn delay(&self, queue: &Queue) -> f64 {
        // The packet in transmission is part sent.
        let services = |length: f64| 1.0 + length - length.min(1.0) * (1.0 - queue.service_scv) / 2.0;
        let admitted = || self.levels.iter().map(|level| (level.arriving - level.dropped, level.length));
        admitted().map(|(weight, length)| weight * services(length)).sum::<f64>()
            / admitted().map(|(weight, _)| weight).sum::<f64>()
            / queue.service_rate
    }

    pub fn point(&self, time: f64, queue: &Queue) -> TransientPoint {
        const MOST_BINS: usize = 256;
        let mut below = 0.0;
        let p99 = self.levels.iter().find(|level| {
            below += level.probability;
            below >= 0.99
        });
        let is_visible = |level: &Level| level.probability > 1e-12;
        let (first, last) = (
            self.levels.iter().position(is_visible).unwrap_or(0),
            self.levels.iter().rposition(is_visible).unwrap_or(0),
        );
        let width = (last + 1 - first).div_ceil(MOST_BINS);
        let bin = |start: usize| {
            let end = (start + width).min(last + 1);
            QueueBin {
                from_packets: self.levels[start].length as u64,
                to_packets: self.levels.get(end).map_or(self.levels[end - 1].length, |next| next.length - 1.0) as u64,
                probability: self.levels[start..end].iter().map(|level| level.probability).sum(),
            }
        };
        TransientPoint {
            time: Time::from_seconds(time),
            load: queue.load(),
            mean_queue: self.mean(),
            p99_queue: p99.map_or(0, |level| level.length as u64),
            delay: Some(self.delay(queue)).filter(|delay| delay.is_finite()).map(Time::from_seconds),
            loss: self.loss(),
            red_average: self.red_average,
            distribution: (first..=last).step_by(width).map(bin).collect(),
        }
    }
}
