//! From the routes of TCP flows, there and back, to the paths and queues of the fixed point.

use std::sync::Arc;

use foldhash::HashMap;

use super::problem::{Claim, CrossTraffic, Hop, Link, Member, Path, Problem, Queue, Server};
use super::{control, transfers};
use crate::network::tcp::{ACK_DELAY, Conversation, HEADER_BITS, Tcp};
use crate::network::{ClassId, Length, Network, PortId};
use crate::routing::Routing;
use crate::spec::Scheduler;

/// One acknowledgement answers so many segments.
const SEGMENTS_PER_ACK: f64 = 2.0;

struct Builder<'a> {
    network: &'a Network,
    problem: Problem,
    links: HashMap<PortId, usize>,
}

/// One direction of a path.
struct Direction<'a> {
    /// With the part of its packets on each.
    ports: &'a [(PortId, f64)],
    is_data: bool,
    packet_bits: f64,
    packets_per_segment: f64,
}

/// Without any cross traffic yet. A flow that lacks a route, there or back, has no path.
pub(super) fn problem(network: &Network, routing: &Routing, conversations: &[Conversation]) -> Problem {
    let mut builder = Builder { network, problem: Problem::default(), links: HashMap::default() };
    let mut slow_starts = transfers::SlowStarts::default();
    for conversation in conversations {
        let flow = &network.flows[conversation.data];
        let back = routing.footprint(conversation.acknowledgements);
        let Some(&tcp) = flow.tcp().filter(|_| !back.is_empty()) else { continue };
        let (first, rounds) = (builder.problem.paths.len(), slow_starts.of(&tcp));
        for (ports, share) in routing.paths(conversation.data) {
            let mut path = Path {
                flow: conversation.data,
                class: flow.class,
                tcp,
                control: control::of(tcp.control),
                segment_bits: tcp.mean_segment(),
                share,
                connections: if flow.is_bulk() { share * f64::from(flow.sources) } else { 0.0 },
                rate: share * network.rate(flow),
                rounds: Arc::clone(&rounds),
                latency: 0.0,
                idle_round_trip: 0.0,
                hops: Vec::new(),
                data_hops: 0,
            };
            builder.add_hops(&mut path, &Vec::from_iter(ports.into_iter().map(|port| (port, 1.0))), &back);
            builder.problem.paths.push(path);
        }
        if flow.is_bulk() {
            builder.add_presence(first, f64::from(flow.sources));
        }
    }
    builder.problem
}

/// A lone segment is acknowledged only by the timer.
fn is_acknowledged_late(tcp: &Tcp) -> bool {
    tcp.most_segments() < SEGMENTS_PER_ACK
}

pub(super) fn acknowledgement_delay(tcp: &Tcp) -> f64 {
    if is_acknowledged_late(tcp) { ACK_DELAY } else { 0.0 }
}

/// The place of `item` in `list`, to which it is added if it is new.
fn place_in(list: &mut Vec<Option<usize>>, item: Option<usize>) -> usize {
    list.iter().position(|&other| other == item).unwrap_or_else(|| {
        list.push(item);
        list.len() - 1
    })
}

impl Builder<'_> {
    /// For the path that comes next in the problem.
    fn add_hops(&mut self, path: &mut Path, there: &[(PortId, f64)], back: &[(PortId, f64)]) {
        let is_late = is_acknowledged_late(&path.tcp);
        let data = Direction { ports: there, is_data: true, packet_bits: path.segment_bits, packets_per_segment: 1.0 };
        path.latency = self.add_direction(path, &data);
        path.data_hops = path.hops.len();

        let packets_per_segment = if is_late { 1.0 } else { SEGMENTS_PER_ACK.recip() };
        let acknowledgements = Direction { ports: back, is_data: false, packet_bits: HEADER_BITS, packets_per_segment };
        let way_back = self.add_direction(path, &acknowledgements);
        path.idle_round_trip = path.latency + way_back + acknowledgement_delay(&path.tcp);

        for (place, hop) in path.hops.iter().enumerate() {
            let mut member = Member { path: self.problem.paths.len(), hop: place, input: 0, output: 0 };
            if hop.is_data {
                let before = self.narrowest(path.there()[..place].iter().rev());
                let after = self.narrowest(path.there()[place + 1..].iter());
                member.input = place_in(&mut self.problem.queues[hop.queue].inputs, before);
                member.output = place_in(&mut self.problem.queues[hop.queue].outputs, after);
            }
            self.problem.queues[hop.queue].members.push(member);
        }
    }

    /// The queue with the lowest rate; of equal ones the first.
    fn narrowest<'h>(&self, hops: impl Iterator<Item = &'h Hop>) -> Option<usize> {
        let rate = |&index: &usize| {
            let queue = &self.problem.queues[index];
            let link = &self.problem.links[queue.link];
            link.lines * if let Server::Policer { rate } = queue.server { rate } else { link.capacity }
        };
        hops.map(|hop| hop.queue).min_by(|a, b| rate(a).total_cmp(&rate(b)))
    }

    /// Gives its propagation and transmission.
    fn add_direction(&mut self, path: &mut Path, direction: &Direction) -> f64 {
        let (mut latency, mut slowest_line) = (0.0, f64::INFINITY);
        for &(port, part) in direction.ports {
            let interface = self.network.interface(port);
            let packet_bits = direction.packet_bits + interface.overhead;
            let expansion = direction.packets_per_segment * packet_bits / path.segment_bits;
            for queue in self.queues(port, path.class) {
                let earlier_visits = path.hops.iter().filter(|hop| hop.queue == queue).count();
                path.hops.push(Hop {
                    queue,
                    member: self.problem.queues[queue].members.len() + earlier_visits,
                    is_data: direction.is_data,
                    part,
                    packet_bits,
                    expansion,
                    load: part * expansion / interface.lines(),
                    slowest_line,
                });
            }
            latency += part * (interface.propagation + interface.transmission(direction.packet_bits));
            slowest_line = slowest_line.min(interface.line_rate);
        }
        latency
    }

    /// For the paths from `first` on, over which so many connections spread.
    fn add_presence(&mut self, first: usize, connections: f64) {
        let Problem { links, queues, paths } = &mut self.problem;
        let mut chances = HashMap::<usize, f64>::default();
        for path in &paths[first..] {
            for hop in &path.hops {
                *chances.entry(hop.queue).or_default() += path.share * hop.part / links[queues[hop.queue].link].lines;
            }
        }
        for (queue, chance) in chances {
            let absence = (1.0 - queues[queue].presence) * (1.0 - chance).max(0.0).powf(connections);
            queues[queue].presence = 1.0 - absence;
        }
    }

    /// The class's policer on a port, if it has one, and then its queue.
    fn queues(&mut self, port: PortId, class: ClassId) -> impl Iterator<Item = usize> + use<> {
        let (network, link) = (self.network, self.link(port));
        let (interface, treatment) = (network.interface(port), network.profile_of(port).classes[class]);
        let policer = network.policer(port, class).map(|bucket| {
            let queue = self.queue(link, Server::Policer { rate: bucket.rate }, Some(class));
            (self.problem.queues[queue].buffer, self.problem.queues[queue].burst) =
                (Some(Length::Bits(0.0)), bucket.burst);
            queue
        });

        let own_class = Some(class).filter(|_| network.scheduler(port) != Scheduler::Fifo);
        let claim = own_class.map_or(0, ClassId::index);
        let index = self.queue(link, Server::Scheduler { claim }, own_class);
        self.problem.links[link].claims[claim].queue = Some(index);
        let queue = &mut self.problem.queues[index];
        queue.buffer = treatment.buffer.map(|buffer| Length::of(buffer, interface.line_capacity()));
        queue.aqm = queue.aqm.or(treatment.aqm.map(|aqm| aqm.on_link(interface.line_capacity())));
        queue.burst = interface.bucket().map_or(0.0, |bucket| bucket.burst);
        policer.into_iter().chain([index])
    }

    fn queue(&mut self, link: usize, server: Server, class: Option<ClassId>) -> usize {
        let Problem { links, queues, .. } = &mut self.problem;
        let is_it = |&&index: &&usize| (queues[index].server, queues[index].class) == (server, class);
        links[link].queues.iter().find(is_it).copied().unwrap_or_else(|| {
            links[link].queues.push(queues.len());
            queues.push(Queue {
                link,
                server,
                class,
                buffer: None,
                aqm: None,
                burst: 0.0,
                cross: CrossTraffic::default(),
                members: Vec::new(),
                presence: 0.0,
                inputs: Vec::new(),
                outputs: Vec::new(),
            });
            queues.len() - 1
        })
    }

    fn link(&mut self, port: PortId) -> usize {
        let (network, links) = (self.network, &mut self.problem.links);
        *self.links.entry(port).or_insert_with(|| {
            let (interface, classes) = (network.interface(port), &network.profile_of(port).classes);
            let queues = if network.scheduler(port) == Scheduler::Fifo { 1 } else { classes.len() };
            let places = classes.iter().take(queues).map(|treatment| treatment.place);
            links.push(Link {
                port,
                capacity: interface.line_capacity(),
                line_rate: interface.line_rate,
                lines: interface.lines(),
                claims: places.map(|place| Claim { place, queue: None, offered: 0.0, carried: 0.0 }).collect(),
                queues: Vec::new(),
            });
            links.len() - 1
        })
    }
}
