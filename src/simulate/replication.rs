//! The event loop of one independent run.

use std::sync::Arc;

use rand::{RngExt, SeedableRng};

use super::batches::Series;
use super::calendar::Calendar;
use super::deliveries::Deliveries;
use super::layout::{DELIVERED, Layout};
use super::port::{Port, Queueing};
use super::server::{Kind, Packet};
use super::sources::Phase;
use super::tcp::Hosts;
use super::variates::Rng;
use crate::network::{FlowId, IdVec, Network};

/// The packets that a queue without a limit may hold. Queues on overloaded links share one such allowance.
const MEMORY_CAP: u64 = 1 << 19;
/// Knuth's multiplier for hashing.
const PATH_MIXER: u32 = 2_654_435_761;
const LEAST_MEMORY_CAP: u64 = 1 << 10;

pub(super) struct Replication<'a> {
    layout: &'a Layout,
    rng: Rng,
    /// Its slots are the ports' departures, then their wires, then the sources, then the hosts: in a tie, packets leave first.
    calendar: Calendar,
    phases: Vec<Phase>,
    pub ports: Vec<Port>,
    /// For each port, the propagation that passes on the clock and the part that is skipped.
    propagation: Vec<(f64, f64)>,
    pub flows: IdVec<FlowId, Series>,
    pub deliveries: Deliveries,
    pub hosts: Hosts<'a>,
    pub now: f64,
    pub measuring_since: f64,
    pub packet_hops: u64,
    /// For each flow and port in turn: the packets offered, those sent, and their waiting.
    #[cfg(feature = "calibrate")]
    pub passages: Vec<[f64; 3]>,
}

fn flow_series(layout: &Layout) -> Series {
    // Bins for each doubling of a flow's delay, as a power of two: fewer where many flows would fill memory.
    let resolution = match layout.flows.len() {
        ..=1000 => 8,
        1001..=20_000 => 5,
        _ => 3,
    };
    Series::new(resolution, Arc::clone(&layout.levels))
}

impl<'a> Replication<'a> {
    /// Only `timed_part` of each propagation delay passes on the clock; the rest is added to the packet's age.
    pub fn new(network: &Network, layout: &'a Layout, timed_part: f64, mut rng: Rng) -> Self {
        let is_overloaded = |&port: &_| layout.demand[port] >= network.capacity(port);
        let overloaded_queues = layout.ports.iter().filter(|port| is_overloaded(port)).count() * network.classes.len();
        let shared_cap = (MEMORY_CAP / overloaded_queues.max(1) as u64).max(LEAST_MEMORY_CAP);
        let port = |id| Port::new(network, id, if is_overloaded(&id) { shared_cap } else { MEMORY_CAP });
        let split = |delay: f64| (delay * timed_part, delay * (1.0 - timed_part));
        let mut calendar =
            Calendar::new(2 * layout.ports.len() + layout.sources.list.len() + usize::from(!layout.tcp.is_empty()));
        let mut phases = vec![Phase::default(); layout.sources.list.len()];
        for (index, (source, phase)) in layout.sources.list.iter().zip(&mut phases).enumerate() {
            calendar.set(2 * layout.ports.len() + index, source.first_gap(phase, &mut rng));
        }
        let hosts = Hosts::new(&layout.tcp, &mut rng);
        if !layout.tcp.is_empty() {
            calendar.set(2 * layout.ports.len() + layout.sources.list.len(), hosts.next_event());
        }
        Self {
            layout,
            hosts,
            rng,
            calendar,
            phases,
            ports: layout.ports.iter().copied().map(port).collect(),
            propagation: layout.ports.iter().map(|&port| split(network.interface(port).propagation)).collect(),
            flows: IdVec::filled(flow_series(layout), layout.flows.len()),
            deliveries: Deliveries::new(network),
            now: 0.0,
            measuring_since: 0.0,
            packet_hops: 0,
            #[cfg(feature = "calibrate")]
            passages: Vec::new(),
        }
    }

    /// Runs until this many more packets have been generated.
    pub fn run(&mut self, mut packets: u64) {
        let port_count = self.ports.len();
        let host_slot = 2 * port_count + self.layout.sources.list.len();
        while packets > 0 && !self.layout.is_silent() {
            let (slot, time) = self.calendar.next();
            self.now = time;
            if slot < port_count {
                self.depart(slot);
                continue;
            }
            let packet = if slot < 2 * port_count {
                self.leave_wire(slot - port_count)
            } else if slot < host_slot {
                packets -= 1;
                Some(self.generate(slot))
            } else {
                None
            };
            match packet {
                Some(packet) if packet.node != DELIVERED => self.arrive(packet),
                _ => packets = packets.saturating_sub(self.visit_hosts(packet, host_slot)),
            }
        }
    }

    /// Hands the hosts a packet, or else wakes them, and sends what they have. Gives the number of segments and SYNs.
    #[inline(never)]
    fn visit_hosts(&mut self, packet: Option<Packet>, slot: usize) -> u64 {
        match packet {
            Some(packet) => self.hosts.receive(self.now, &packet),
            None => self.hosts.wake(self.now, &mut self.rng),
        }
        let (mut outbox, mut count) = (std::mem::take(&mut self.hosts.outbox), 0);
        for packet in outbox.drain(..) {
            count += u64::from(matches!(packet.kind, Kind::Segment | Kind::Syn));
            self.flows[packet.flow].open.offered += 1.0;
            self.arrive(packet);
        }
        self.hosts.outbox = outbox;
        self.calendar.set(slot, self.hosts.next_event());
        count
    }

    #[inline]
    fn generate(&mut self, slot: usize) -> Packet {
        let index = slot - 2 * self.ports.len();
        let (flow, gap) = self.layout.sources.list[index].emit(&mut self.phases[index], &mut self.rng);
        self.calendar.set(slot, self.now + gap);
        let layout = self.layout.flows[flow];
        self.flows[flow].open.offered += 1.0;
        let bits = self.layout.sizes[layout.size].sample(&mut self.rng);
        Packet { flow, class: layout.class, node: layout.entry, bits, born: self.now, ..Packet::default() }
    }

    #[inline]
    fn leave_wire(&mut self, index: usize) -> Option<Packet> {
        let slot = self.ports.len() + index;
        let wire = &mut self.ports[index].wire;
        let packet = wire.pop_front().map(|(_, packet)| packet);
        self.calendar.set(slot, wire.front().map_or(f64::INFINITY, |&(time, _)| time));
        packet
    }

    #[inline]
    fn arrive(&mut self, mut packet: Packet) {
        let mut branch = self.layout.first_branch[packet.node as usize] as usize;
        if self.layout.branches[branch].cumulative_share < 1.0 {
            // A connection keeps to one path.
            let draw: f64 = if packet.kind == Kind::Datagram {
                self.rng.random()
            } else {
                Rng::seed_from_u64(u64::from(packet.key) << 32 | u64::from(packet.node)).random()
            };
            branch +=
                self.layout.branches[branch..].iter().take_while(|branch| branch.cumulative_share <= draw).count();
            packet.path = (packet.path.rotate_left(13) ^ branch as u32).wrapping_mul(PATH_MIXER) | 1 << 31;
        }
        let branch = self.layout.branches[branch];
        let (index, now) = (branch.port as usize, self.now);
        (packet.node, packet.arrived) = (branch.head, now);
        packet.bits += self.ports[index].overhead;
        self.packet_hops += 1;
        self.catch_up(index);
        #[cfg(feature = "calibrate")]
        self.record_passage(index, &packet, [1.0, 0.0, 0.0]);
        let port = &mut self.ports[index];
        if !port.admits(now, &packet, &mut self.rng) {
            self.flows[packet.flow].open.dropped += 1.0;
            return;
        }
        match &mut port.queueing {
            Queueing::Fifo(fifo) => {
                let departure = fifo.accept(now, packet, packet.bits * port.seconds_per_bit);
                self.enter_wire(index, departure, packet);
            }
            Queueing::Scheduled(server) => {
                let planned = server.next_departure();
                server.accept(now, packet);
                let next = server.next_departure();
                if next != planned {
                    self.calendar.set(index, next.max(now));
                }
            }
        }
    }

    /// Records the packets that a FIFO port has sent since it was last looked at.
    #[inline]
    fn catch_up(&mut self, index: usize) {
        // On a chain of equal links a packet arrives just as the one before leaves; rounding must not decide that.
        let horizon = self.now * (1.0 + 4.0 * f64::EPSILON);
        while let Queueing::Fifo(fifo) = &mut self.ports[index].queueing
            && let Some((time, packet)) = fifo.departed_by(horizon)
        {
            self.record(index, time.min(self.now), &packet);
        }
    }

    fn depart(&mut self, index: usize) {
        let Queueing::Scheduled(server) = &mut self.ports[index].queueing else { return };
        let packet = server.depart();
        self.calendar.set(index, server.next_departure().max(self.now));
        if let Some(packet) = packet {
            self.record(index, self.now, &packet);
            self.enter_wire(index, self.now, packet);
        }
    }

    #[inline]
    fn record(&mut self, index: usize, time: f64, packet: &Packet) {
        self.ports[index].record_departure(time, packet);
        #[cfg(feature = "calibrate")]
        self.record_passage(
            index,
            packet,
            [0.0, 1.0, time - packet.arrived - packet.bits * self.ports[index].seconds_per_bit],
        );
        if packet.node == DELIVERED {
            let (timed, skipped) = self.propagation[index];
            let delay = time - packet.born + (timed + skipped - self.layout.flows[packet.flow].floor);
            self.flows[packet.flow].deliver(delay);
            self.deliveries.add(&self.ports[index].sent(time, packet), delay);
        }
    }

    #[inline]
    fn enter_wire(&mut self, index: usize, time: f64, packet: Packet) {
        if packet.node != DELIVERED || packet.kind != Kind::Datagram {
            let (timed, skipped) = self.propagation[index];
            if self.ports[index].wire.is_empty() {
                self.calendar.set(self.ports.len() + index, time + timed);
            }
            let packet = Packet { born: packet.born - skipped, ..self.ports[index].sent(time, &packet) };
            self.ports[index].wire.push_back((time + timed, packet));
        }
    }

    #[cfg(feature = "calibrate")]
    fn record_passage(&mut self, index: usize, packet: &Packet, terms: [f64; 3]) {
        if let Some(sums) = self.passages.get_mut(packet.flow.index() * self.ports.len() + index) {
            *sums = std::array::from_fn(|term| sums[term] + terms[term]);
        }
    }

    /// Brings every record up to now.
    fn settle(&mut self) {
        for index in 0..self.ports.len() {
            self.catch_up(index);
            self.ports[index].classes.iter_mut().for_each(|class| class.tick(self.now));
        }
    }

    pub fn end_warm_up(&mut self) {
        self.settle();
        self.ports.iter_mut().flat_map(|port| port.classes.iter_mut()).for_each(|class| class.forget());
        self.flows.fill(flow_series(self.layout));
        self.deliveries.forget();
        self.hosts.records.fill(Default::default());
        self.measuring_since = self.now;
    }

    pub fn close_batch(&mut self) {
        self.settle();
        // These are counted from the warm-up on, and not by batches.
        for (series, totals) in self.flows.iter_mut().zip(self.deliveries.totals.iter()) {
            let before = series.total();
            series.open.seconds = self.now - self.measuring_since - before.seconds;
            series.open.bits = totals.bits - before.bits;
        }
        for (plan, record) in self.layout.tcp.iter().zip(&self.hosts.records) {
            let series = &mut self.flows[plan.data];
            let before = series.total();
            series.open.transfers = record.finished - before.transfers;
            series.open.transfer_time = record.transfer_time - before.transfer_time;
        }
        self.all_series().for_each(Series::close_batch);
    }

    pub fn all_series(&mut self) -> impl Iterator<Item = &mut Series> {
        let classes = self.ports.iter_mut().flat_map(|port| port.classes.iter_mut());
        self.flows.iter_mut().chain(classes.map(|class| &mut class.record.series))
    }
}
