//! The hosts at the ends of TCP flows: their connections and timers. They take packets in and hand packets out.

mod control;
mod cubic;
mod receiver;
mod reno;
mod sender;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rand::RngExt;

use self::receiver::Receiver;
use self::sender::Sender;
use super::server::{Kind, Packet};
use super::variates::{Rng, Variate};
use crate::error::{Result, ensure};
use crate::limits;
use crate::network::tcp::{ACK_DELAY, Conversation, HEADER_BITS, Tcp};
use crate::network::{ClassId, FlowId, Network};
use crate::routing::Routing;

/// Connections that always have data start within this many round trips, so that they are not in step.
const START_ROUND_TRIPS: f64 = 10.0;

/// One TCP flow.
pub(super) struct Plan {
    pub data: FlowId,
    pub acknowledgements: FlowId,
    pub tcp: Tcp,
    class: ClassId,
    /// Where packets enter the route there and the route back.
    entries: [u32; 2],
    /// The connections that always have data.
    pub connections: u32,
    /// The gaps between transfers, and their payloads.
    transfers: Option<(Variate, Variate)>,
    /// Without any waiting.
    pub round_trip: f64,
    /// The time of a segment at the narrowest link.
    pub segment_time: f64,
}

impl Plan {
    /// For the conversations that send and have a route both ways. `entry` gives a flow's first node.
    pub fn all(
        network: &Network,
        routing: &Routing,
        conversations: &[Conversation],
        entry: impl Fn(FlowId) -> u32,
    ) -> Result<Vec<Self>> {
        let plan = |&Conversation { data, acknowledgements: back }: &Conversation| {
            let (flow, footprints) = (&network.flows[data], [data, back].map(|flow| routing.footprint(flow)));
            let tcp = *flow.tcp().filter(|_| flow.sends() && footprints.iter().all(|hops| !hops.is_empty()))?;
            let narrowest = footprints[0].iter().map(|&(port, _)| network.capacity(port)).fold(f64::INFINITY, f64::min);
            let segment_time = (tcp.payload + HEADER_BITS) / narrowest;
            let propagation = network.propagation(&footprints.concat());
            Some(Self {
                data,
                acknowledgements: back,
                tcp,
                class: flow.class,
                entries: [data, back].map(&entry),
                connections: if flow.is_bulk() { flow.sources } else { 0 },
                transfers: tcp.transfer.map(|transfer| {
                    (
                        Variate::Exponential(tcp.segments(transfer) / network.packet_rate(flow)),
                        Variate::with_moments(transfer.mean, transfer.scv),
                    )
                }),
                round_trip: propagation + segment_time,
                segment_time,
            })
        };
        let plans: Vec<Self> = conversations.iter().filter_map(plan).collect();
        ensure!(plans.iter().map(|plan| plan.connections as usize).sum::<usize>() <= limits::SIMULATED_CONNECTIONS,
            "there are more connections than the limit of {} for a simulation", limits::SIMULATED_CONNECTIONS; "use `eval`");
        Ok(plans)
    }
}

/// What happened to one flow's connections since the warm-up.
#[derive(Clone, Copy, Default)]
pub(super) struct Record {
    pub started: f64,
    pub finished: f64,
    /// The sum of the times of the transfers that finished.
    pub transfer_time: f64,
    /// The cuts of a window, the acknowledgements, and those of them that found it at its cap.
    pub cuts: f64,
    pub acknowledgements: f64,
    pub capped: f64,
}

struct Connection {
    plan: u32,
    /// Picks its paths, and tells it from earlier connections in the same place. 0 once it is closed.
    key: u32,
    opened: f64,
    is_established: bool,
    /// In bits; infinite if it always has data.
    payload: f64,
    sender: Sender,
    receiver: Receiver,
    /// Of the retransmission and the delayed acknowledgement.
    timers: [Timer; 2],
}

const RETRANSMISSION: usize = 0;
const DELAYED_ACK: usize = 1;

/// A timer that is put off stays in the heap, and goes back in when it comes up early.
#[derive(Clone, Copy)]
struct Timer {
    due: f64,
    in_heap: f64,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    Open { plan: u32 },
    Timer { connection: u32, key: u32, timer: usize },
}

pub(super) struct Hosts<'a> {
    plans: &'a [Plan],
    connections: Vec<Connection>,
    free: Vec<u32>,
    /// By the bits of their times.
    events: BinaryHeap<Reverse<(u64, Event)>>,
    pub records: Vec<Record>,
    /// The packets to send now.
    pub outbox: Vec<Packet>,
}

impl<'a> Hosts<'a> {
    pub fn new(plans: &'a [Plan], rng: &mut Rng) -> Self {
        let records = vec![Record::default(); plans.len()];
        let mut hosts = Self {
            plans,
            connections: Vec::new(),
            free: Vec::new(),
            events: BinaryHeap::new(),
            records,
            outbox: Vec::new(),
        };
        for (index, plan) in (0..).zip(plans) {
            let first_transfer = plan.transfers.as_ref().map(|(gap, _)| gap.sample(rng));
            let starts = (0..plan.connections).map(|_| START_ROUND_TRIPS * plan.round_trip * rng.random::<f64>());
            starts.chain(first_transfer).for_each(|time| hosts.schedule(time, Event::Open { plan: index }));
        }
        hosts
    }

    fn schedule(&mut self, time: f64, event: Event) {
        self.events.push(Reverse((time.to_bits(), event)));
    }

    pub fn next_event(&self) -> f64 {
        self.events.peek().map_or(f64::INFINITY, |Reverse((time, _))| f64::from_bits(*time))
    }

    /// Does what is due at [`Hosts::next_event`].
    pub fn wake(&mut self, now: f64, rng: &mut Rng) {
        match self.events.pop().map(|Reverse((_, event))| event) {
            Some(Event::Open { plan }) => self.open(now, plan, rng),
            Some(Event::Timer { connection, key, timer }) if self.is_open(connection, key) => {
                self.ring(now, connection, timer)
            }

            _ => {}
        }
    }

    fn is_open(&self, connection: u32, key: u32) -> bool {
        self.connections[connection as usize].key == key
    }

    fn open(&mut self, now: f64, index: u32, rng: &mut Rng) {
        let plan = &self.plans[index as usize];
        let payload = plan.transfers.as_ref().map_or(f64::INFINITY, |(gap, payload)| {
            self.schedule(now + gap.sample(rng), Event::Open { plan: index });
            payload.sample(rng).max(f64::MIN_POSITIVE)
        });
        self.records[index as usize].started += 1.0;
        let connection = Connection {
            plan: index,
            key: rng.random::<u32>() | 1,
            opened: now,
            is_established: false,
            payload,
            sender: Sender::new(&plan.tcp, segments(payload, &plan.tcp)),
            receiver: Receiver::default(),
            timers: [Timer { due: f64::INFINITY, in_heap: f64::INFINITY }; 2],
        };
        let place = self.free.pop().unwrap_or(self.connections.len() as u32);
        match self.connections.get_mut(place as usize) {
            Some(closed) => *closed = connection,
            // In such an overload a transfer that is turned away shows as one that never finishes.
            None if place as usize == limits::SIMULATED_CONNECTIONS => return,
            None => self.connections.push(connection),
        }
        self.emit(now, place, Kind::Syn, 0);
        self.restart_timer(now, place);
    }

    fn emit(&mut self, now: f64, place: u32, kind: Kind, number: u64) {
        let connection = &self.connections[place as usize];
        let plan = &self.plans[connection.plan as usize];
        let (flow, payload) = match kind {
            Kind::Segment => (plan.data, (connection.payload - number as f64 * plan.tcp.payload).min(plan.tcp.payload)),
            _ => (plan.acknowledgements, 0.0),
        };
        self.outbox.push(Packet {
            flow,
            class: plan.class,
            node: plan.entries[usize::from(matches!(kind, Kind::SynAck | Kind::Ack))],
            bits: HEADER_BITS + payload,
            born: now,
            kind,
            connection: place,
            key: connection.key,
            number: number as u32,
            ..Packet::default()
        });
    }

    fn set_timer(&mut self, place: u32, timer: usize, due: f64) {
        let connection = &mut self.connections[place as usize];
        let (state, key) = (&mut connection.timers[timer], connection.key);
        state.due = due;
        if due < state.in_heap {
            state.in_heap = due;
            self.schedule(due, Event::Timer { connection: place, key, timer });
        }
    }

    fn restart_timer(&mut self, now: f64, place: u32) {
        self.set_timer(place, RETRANSMISSION, now + self.connections[place as usize].sender.timeout);
    }

    fn ring(&mut self, now: f64, place: u32, timer: usize) {
        let connection = &mut self.connections[place as usize];
        let Timer { due, in_heap } = connection.timers[timer];
        if in_heap != now {
            return;
        }
        connection.timers[timer].in_heap = f64::INFINITY;
        if due > now {
            return self.set_timer(place, timer, due);
        }
        if timer == DELAYED_ACK {
            return self.acknowledge(now, place);
        }
        connection.sender.time_out();
        if connection.is_established {
            self.send(now, place)
        } else {
            self.emit(now, place, Kind::Syn, 0)
        }
        self.restart_timer(now, place);
    }

    fn send(&mut self, now: f64, place: u32) {
        while let Some(segment) = self.connections[place as usize].sender.send() {
            self.emit(now, place, Kind::Segment, segment);
        }
    }

    fn acknowledge(&mut self, now: f64, place: u32) {
        let connection = &mut self.connections[place as usize];
        connection.timers[DELAYED_ACK].due = f64::INFINITY;
        let arrivals = connection.receiver.acknowledge();
        self.emit(now, place, Kind::Ack, arrivals.into());
    }

    /// Takes in a packet that has reached its host.
    pub fn receive(&mut self, now: f64, packet: &Packet) {
        let (place, key) = (packet.connection, packet.key);
        let Some(connection) = self.connections.get_mut(place as usize).filter(|connection| connection.key == key)
        else {
            return;
        };
        let (plan, record) = (&self.plans[connection.plan as usize], &mut self.records[connection.plan as usize]);
        match packet.kind {
            Kind::Syn => self.emit(now, place, Kind::SynAck, 0),
            Kind::SynAck if !std::mem::replace(&mut connection.is_established, true) => {
                connection.sender.measure(now - connection.opened);
                self.send(now, place);
                self.restart_timer(now, place);
            }
            Kind::Segment => {
                let (total, before) = (segments(connection.payload, &plan.tcp), connection.receiver.expected);
                let is_due = connection.receiver.receive(packet.number, packet.born);
                if before < total && connection.receiver.expected == total {
                    (record.finished, record.transfer_time) =
                        (record.finished + 1.0, record.transfer_time + now - connection.opened);
                }
                if is_due { self.acknowledge(now, place) } else { self.set_timer(place, DELAYED_ACK, now + ACK_DELAY) }
            }
            Kind::Ack => self.answer(now, place, packet.number),
            Kind::SynAck | Kind::Datagram => {}
        }
    }

    fn answer(&mut self, now: f64, place: u32, arrivals: u32) {
        let Connection { sender, receiver, plan, key, .. } = &mut self.connections[place as usize];
        let (restarts, record) = (sender.acknowledge(now, receiver.tell(arrivals)), &mut self.records[*plan as usize]);
        record.cuts += f64::from(std::mem::take(&mut sender.cuts));
        (record.acknowledgements, record.capped) =
            (record.acknowledgements + 1.0, record.capped + f64::from(sender.is_at_its_cap()));
        if sender.is_done() {
            *key = 0;
            return self.free.push(place);
        }
        self.send(now, place);
        if restarts {
            self.restart_timer(now, place);
        }
    }
}

fn segments(payload: f64, tcp: &Tcp) -> u64 {
    ((payload / tcp.payload * (1.0 - 1e-12)).ceil() as u64).max(1)
}
