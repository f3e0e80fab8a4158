//! One simulated output port: admission, its scheduler, its records and the wire behind it.

use std::collections::VecDeque;

use super::aqm::{self, Arrival, Discipline};
use super::batches::Series;
use super::bucket::Bucket;
use super::histogram::LengthHistogram;
use super::server::{self, Backlog, Fifo, Packet, Server};
use super::variates::Rng;
use crate::network::{ClassId, IdVec, Length, Network, PortId, Treatment};
use crate::spec::Scheduler;

/// Bins for each doubling of a class's delay, as a power of two.
const DELAY_RESOLUTION: u32 = 3;

pub(super) enum Queueing {
    Fifo(Fifo),
    Scheduled(Box<dyn Server>),
}

pub(super) struct Port {
    /// On the line.
    pub seconds_per_bit: f64,
    pub overhead: f64,
    has_one_queue: bool,
    pub queueing: Queueing,
    pub classes: IdVec<ClassId, PortClass>,
    has_aqm: bool,
    /// The packets on their way to the next router, with the times at which they get there.
    pub wire: VecDeque<(f64, Packet)>,
}

pub(super) struct PortClass {
    /// Without one, the class is never served.
    has_place: bool,
    limit: Option<Length>,
    /// Stands in for a missing limit, to bound memory.
    memory_cap: u64,
    policer: Option<Bucket>,
    aqm: Option<Box<dyn Discipline>>,
    present: u64,
    last_change: f64,
    pub record: ClassRecord,
}

/// What was measured of one class at one port.
#[derive(Clone, Debug)]
pub(crate) struct ClassRecord {
    pub series: Series,
    pub(super) lengths: LengthHistogram,
    pub sums: Sums,
    pub hit_memory_cap: bool,
}

/// Waiting is the time at the port beyond transmission.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Sums {
    pub packet_seconds: f64,
    pub offered_bits: f64,
    pub dropped_bits: f64,
    pub policed: f64,
    pub policed_bits: f64,
    pub sent_bits: f64,
    pub sent_squared_bits: f64,
    /// The number of packets that waited, then the first three powers of waiting.
    pub waiting: [f64; 4],
    pub waiting_times_bits: f64,
}

impl ClassRecord {
    fn new() -> Self {
        Self {
            series: Series::new(DELAY_RESOLUTION, Default::default()),
            lengths: LengthHistogram::default(),
            sums: Sums::default(),
            hit_memory_cap: false,
        }
    }

    /// Takes in another run.
    pub(super) fn merge(&mut self, other: &ClassRecord) {
        self.series.merge(&other.series);
        self.add_totals(other);
    }

    /// Takes in another line of the bundle, in the same run.
    pub(super) fn add_line(&mut self, other: &ClassRecord) {
        self.series.add_beside(&other.series);
        self.add_totals(other);
    }

    fn add_totals(&mut self, other: &ClassRecord) {
        self.lengths.merge(&other.lengths);
        self.hit_memory_cap |= other.hit_memory_cap;
        let (ours, theirs) = (&mut self.sums, &other.sums);
        ours.packet_seconds += theirs.packet_seconds;
        ours.offered_bits += theirs.offered_bits;
        ours.dropped_bits += theirs.dropped_bits;
        ours.policed += theirs.policed;
        ours.policed_bits += theirs.policed_bits;
        ours.sent_bits += theirs.sent_bits;
        ours.sent_squared_bits += theirs.sent_squared_bits;
        ours.waiting_times_bits += theirs.waiting_times_bits;
        ours.waiting.iter_mut().zip(theirs.waiting).for_each(|(sum, term)| *sum += term);
    }
}

impl PortClass {
    /// Brings the time-weighted records up to `now`.
    #[inline]
    pub fn tick(&mut self, now: f64) {
        let elapsed = now - self.last_change;
        self.record.lengths.record(self.present, elapsed);
        self.record.sums.packet_seconds += self.present as f64 * elapsed;
        self.last_change = now;
    }

    pub fn forget(&mut self) {
        self.record = ClassRecord::new();
    }
}

impl Port {
    pub fn new(network: &Network, id: PortId, memory_cap: u64) -> Self {
        let (capacity, profile) = (network.interface(id).line_capacity(), network.profile_of(id));
        let class = |(class, treatment): (ClassId, &Treatment)| PortClass {
            policer: network.policer(id, class).map(Bucket::full),
            has_place: treatment.place.is_some(),
            limit: treatment.buffer.map(|buffer| Length::of(buffer, capacity)),
            memory_cap,
            aqm: treatment.aqm.map(|settings| aqm::new(settings.on_link(capacity), capacity)),
            present: 0,
            last_change: 0.0,
            record: ClassRecord::new(),
        };
        Self {
            seconds_per_bit: 1.0 / network.interface(id).line_rate,
            overhead: network.interface(id).overhead,
            has_one_queue: profile.scheduler == Scheduler::Fifo,
            queueing: server::for_port(network, id)
                .map_or_else(|| Queueing::Fifo(Fifo::default()), Queueing::Scheduled),
            classes: profile.classes.entries().map(class).collect(),
            has_aqm: profile.classes.iter().any(|treatment| treatment.aqm.is_some()),
            wire: VecDeque::new(),
        }
    }

    /// Records an arrival, and says whether it is let in.
    #[inline]
    pub fn admits(&mut self, now: f64, packet: &Packet, rng: &mut Rng) -> bool {
        let backlog = match &self.queueing {
            Queueing::Fifo(fifo) => fifo.backlog(),
            Queueing::Scheduled(server) => server.backlog(packet.class),
        };
        let class = &mut self.classes[packet.class];
        let is_policed = class.policer.as_mut().is_some_and(|policer| !policer.conforms(now, packet.bits));
        if is_policed {
            class.record.sums.policed += 1.0;
            class.record.sums.policed_bits += packet.bits;
        }
        let is_dropped_early =
            is_policed || self.has_aqm && self.drops_early(now, packet, backlog.unwrap_or_default(), rng);
        let class = &mut self.classes[packet.class];
        let fits = backlog.is_none_or(|backlog| match class.limit {
            Some(Length::Packets(limit)) => (backlog.packets as f64) < limit,
            Some(Length::Bits(limit)) => backlog.bits + packet.bits <= limit * (1.0 + 1e-12),
            None => {
                class.record.hit_memory_cap |= backlog.packets >= class.memory_cap;
                backlog.packets < class.memory_cap
            }
        });
        class.record.series.open.offered += 1.0;
        class.record.sums.offered_bits += packet.bits;
        if is_dropped_early || !fits || !class.has_place {
            class.record.series.open.dropped += 1.0;
            class.record.sums.dropped_bits += packet.bits;
            return false;
        }
        class.tick(now);
        class.present += 1;
        true
    }

    /// In FIFO's one queue every class's discipline sees every arrival.
    fn drops_early(&mut self, now: f64, packet: &Packet, backlog: Backlog, rng: &mut Rng) -> bool {
        let arriving = packet.class;
        let sharing =
            if self.has_one_queue { &mut *self.classes } else { std::slice::from_mut(&mut self.classes[arriving]) };
        let is_idle = sharing.iter().all(|class| class.present == 0);
        let idle_since = is_idle.then(|| sharing.iter().map(|class| class.last_change).fold(0.0, f64::max));
        let arrival = Arrival { now, bits: packet.bits, backlog, idle_since };
        sharing.iter_mut().filter_map(|class| class.aqm.as_mut()).for_each(|aqm| aqm.observe(&arrival));
        self.classes[arriving].aqm.as_mut().is_some_and(|aqm| aqm.drops(rng))
    }

    /// The packet as it is once it has left at `time`.
    #[inline]
    pub fn sent(&self, time: f64, packet: &Packet) -> Packet {
        let waiting = (time - packet.arrived - packet.bits * self.seconds_per_bit).max(0.0);
        Packet { bits: packet.bits - self.overhead, waited: packet.waited + waiting as f32, ..*packet }
    }

    #[inline]
    pub fn record_departure(&mut self, time: f64, packet: &Packet) {
        let class = &mut self.classes[packet.class];
        class.tick(time);
        class.present -= 1;
        let (delay, transmission) = (time - packet.arrived, packet.bits * self.seconds_per_bit);
        class.record.series.deliver(delay);
        let (sums, waiting) = (&mut class.record.sums, delay - transmission);
        sums.sent_bits += packet.bits;
        sums.sent_squared_bits += packet.bits * packet.bits;
        // Rounding of the clock is no waiting.
        sums.waiting[0] += f64::from(waiting > 1e-5 * transmission);
        sums.waiting[1] += waiting;
        sums.waiting[2] += waiting * waiting;
        sums.waiting[3] += waiting * waiting * waiting;
        sums.waiting_times_bits += waiting * packet.bits;
    }
}
