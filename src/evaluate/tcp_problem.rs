//! From the routes of TCP flows, and the network's other traffic, to the problem that the model of TCP takes.

use foldhash::{HashMap, HashSet};

use super::Solved;
use crate::network::tcp::{ACK_DELAY, HEADER_BITS};
use crate::network::{ClassId, FlowId, Length, Network, PortId};
use crate::queue::tcp::{Claim, Flow, Hop, Link, Problem, Queue, Server};
use crate::queue::{ClassLoad, Delay, is_probe};
use crate::spec::Scheduler;

/// A port, and one of its lines.
pub(crate) type Line = (PortId, u32);

/// A class's queue, which under FIFO is that of all classes, or its policer.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Station {
    Queue(Line, Option<ClassId>),
    Policer(Line, ClassId),
}

impl Station {
    pub fn queue(network: &Network, line: Line, class: ClassId) -> Self {
        Self::Queue(line, Some(class).filter(|_| network.scheduler(line.0) != Scheduler::Fifo))
    }
}

/// What one of the problem's flows stands for.
pub(crate) struct Origin {
    pub data: FlowId,
    pub acknowledgements: FlowId,
    /// The path of these connections, if the flow has several.
    pub path: Option<Vec<PortId>>,
}

pub(crate) struct Posed {
    pub problem: Problem,
    pub stations: HashMap<Station, usize>,
    pub origins: Vec<Origin>,
}

struct Builder<'a> {
    without_tcp: &'a Solved,
    posed: Posed,
    links: HashMap<Line, usize>,
    /// Each queue with each of the narrowest lines before it.
    feeders: HashSet<(usize, Option<Line>)>,
}

/// `network` has the `pairs` of TCP flows and their acknowledgements, which have no rate in `without_tcp`.
pub(super) fn pose(network: &Network, without_tcp: &Solved, pairs: &[(FlowId, FlowId)]) -> Posed {
    let posed = Posed { problem: Problem::default(), stations: HashMap::default(), origins: Vec::new() };
    let mut builder = Builder { without_tcp, posed, links: HashMap::default(), feeders: HashSet::default() };
    for &(data, acknowledgements) in pairs {
        let (flow, routing) = (&network.flows[data], &without_tcp.routing);
        let [there, back] = [data, acknowledgements].map(|flow| routing.footprint(flow));
        let Some(&tcp) = flow.tcp().filter(|_| !there.is_empty() && !back.is_empty()) else { continue };
        // A connection keeps to one path and one line of each bundle, and gets what those have.
        let (there, back) = (over_all_lines(network, &there), over_all_lines(network, &back));
        let paths: Vec<(Option<Vec<Line>>, f64)> = if flow.is_bulk() && there.iter().any(|&(_, share)| share < 1.0) {
            let paths = routing.paths(data).into_iter().flat_map(|(path, share)| line_by_line(network, &path, share));
            paths.map(|(path, share)| (Some(path), share)).collect()
        } else {
            vec![(None, 1.0)]
        };
        let first = builder.posed.problem.flows.len();
        for (path, share) in paths {
            let on_path = path.as_ref().map(|path| path.iter().map(|&line| (line, 1.0)).collect::<Vec<_>>());
            let ports = on_path.as_ref().unwrap_or(&there);
            let transmission = ports
                .iter()
                .map(|&((port, _), _)| network.interface(port).transmission(tcp.mean_segment()))
                .fold(0.0, f64::max);
            let (there, out) = builder.hops(ports, flow.class, tcp.mean_segment(), true);
            let (back, home) = builder.hops(&back, flow.class, HEADER_BITS, false);
            // A lone segment is acknowledged only by the timer.
            let delayed = if tcp.most_segments() < 2.0 { ACK_DELAY } else { 0.0 };
            let connections = if flow.is_bulk() { share * f64::from(flow.sources) } else { 0.0 };
            builder.posed.problem.flows.push(Flow {
                tcp,
                connections,
                rate: network.rate(flow),
                latency: [out, home + delayed],
                transmission,
                there,
                back,
            });
            let path = path.map(|lines| lines.into_iter().map(|(port, _)| port).collect());
            builder.posed.origins.push(Origin { data, acknowledgements, path });
        }
        builder.add_presence(first, f64::from(flow.sources));
    }
    builder.posed
}

fn over_all_lines(network: &Network, footprint: &[(PortId, f64)]) -> Vec<(Line, f64)> {
    let lines = |&(port, share): &(PortId, f64)| {
        let interface = network.interface(port);
        (0..interface.members).map(move |line| ((port, line), share / interface.lines()))
    };
    footprint.iter().flat_map(lines).collect()
}

/// As few ways along a path as give every line of each bundle an equal part of its `share`.
fn line_by_line(network: &Network, path: &[PortId], share: f64) -> Vec<(Vec<Line>, f64)> {
    let lines = |port: PortId| network.interface(port).lines();
    let edges = |&port: &PortId| (0..=network.interface(port).members).map(move |line| f64::from(line) / lines(port));
    let mut cuts: Vec<f64> = path.iter().flat_map(edges).collect();
    cuts.sort_by(f64::total_cmp);
    cuts.dedup();
    let way = |cut: &[f64]| {
        let taken = path.iter().map(|&port| (port, (cut[0].midpoint(cut[1]) * lines(port)) as u32));
        (taken.collect(), share * (cut[1] - cut[0]))
    };
    cuts.windows(2).map(way).collect()
}

impl Builder<'_> {
    /// With their propagation and transmission.
    fn hops(&mut self, footprint: &[(Line, f64)], class: ClassId, bits: f64, is_data: bool) -> (Vec<Hop>, f64) {
        let (network, mut hops, mut latency) = (&self.without_tcp.network, Vec::with_capacity(footprint.len()), 0.0);
        let (mut narrowest, mut narrowest_line, mut travelled) = (f64::INFINITY, None, 0.0);
        for &(line @ (port, _), share) in footprint {
            let interface = network.interface(port);
            let policer = network.policer(port, class).map(|_| Station::Policer(line, class));
            for station in policer.into_iter().chain([Station::queue(network, line, class)]) {
                let queue = self.queue(station, line, class);
                hops.push(Hop { queue, share, expansion: interface.expansion(bits), narrowest });
                if is_data && self.feeders.insert((queue, narrowest_line)) {
                    let capacity = network
                        .policer(port, class)
                        .filter(|_| policer == Some(station))
                        .map_or(interface.line_capacity(), |bucket| bucket.rate);
                    self.posed.problem.queues[queue].inflow += narrowest / capacity;
                }
            }
            latency += share * (interface.propagation + interface.transmission(bits));
            // Of ports side by side, none comes before another.
            travelled += share;
            if interface.line_capacity() < narrowest && travelled >= 1.0 - 1e-9 {
                (narrowest, narrowest_line) = (interface.line_capacity() / share, Some(line));
            }
        }
        (hops, latency)
    }

    /// For the problem's flows from `first` on, which are the paths of so many connections.
    fn add_presence(&mut self, first: usize, connections: f64) {
        let (Problem { flows, queues, .. }, mut shares) = (&mut self.posed.problem, HashMap::<usize, f64>::default());
        for flow in flows[first..].iter().filter(|flow| flow.connections > 0.0) {
            flow.there.iter().for_each(|hop| *shares.entry(hop.queue).or_default() += flow.connections / connections);
        }
        for (queue, share) in shares {
            queues[queue].presence = 1.0 - (1.0 - queues[queue].presence) * (1.0 - share).max(0.0).powf(connections);
        }
    }

    fn queue(&mut self, station: Station, line @ (port, _): Line, class: ClassId) -> usize {
        if let Some(&known) = self.posed.stations.get(&station) {
            return known;
        }
        let (network, (load, solution)) = (&self.without_tcp.network, self.without_tcp.link(port));
        let (index, interface, treatment) =
            (self.posed.problem.queues.len(), network.interface(port), network.profile_of(port).classes[class]);
        let is_member = |other: &&ClassLoad| other.class == class || station == Station::Queue(line, None);
        let policer = network.policer(port, class).filter(|_| matches!(station, Station::Policer(..)));
        let (mut open_loop, mut open_loop_packets, mut sizes, mut lost) = (0.0, 0.0, 0.0, 0.0);
        let loss_of = |delay: &Delay| match policer {
            Some(_) => delay.policed,
            None => ((delay.bit_loss - delay.policed) / (1.0 - delay.policed).max(1e-300)).max(0.0),
        };
        for traffic in load.classes.iter().filter(is_member).flat_map(|class| load.traffic_of(class)) {
            let passed = |stream: usize| {
                load.streams[stream].rate * if policer.is_some() { 1.0 } else { 1.0 - solution.streams[stream].policed }
            };
            let rate: f64 = traffic.streams.clone().map(passed).filter(|&rate| !is_probe(rate)).sum();
            lost +=
                traffic.streams.clone().map(|stream| passed(stream) * loss_of(&solution.streams[stream])).sum::<f64>();
            sizes += rate * traffic.sizes.moments.mean() * (1.0 + traffic.sizes.moments.scv());
            (open_loop, open_loop_packets) =
                (open_loop + rate, open_loop_packets + rate / traffic.sizes.moments.mean());
        }
        // What a segment would meet, or where only acknowledgements pass, any packet of the class.
        let types = load.classes.iter().filter(|other| other.class == class).flat_map(|class| load.traffic_of(class));
        let own = types.max_by_key(|traffic| traffic.is_tcp).map(|traffic| &solution.streams[traffic.streams.start]);
        let waiting = own.map_or(0.0, |delay| delay.waiting.mean);
        let length = |buffer| Length::of(buffer, interface.line_capacity());
        let plain = Queue {
            server: Server::Policer(0.0),
            buffer: None,
            red: None,
            burst: 0.0,
            open_loop,
            open_loop_packets,
            open_loop_size: sizes / open_loop.max(1e-300),
            plain_waiting: 0.0,
            plain_loss: own.map_or(0.0, loss_of),
            open_loop_loss: if open_loop > 0.0 { lost / open_loop } else { 0.0 },
            presence: 0.0,
            inflow: 0.0,
        };
        let queue = match policer {
            Some(bucket) => {
                Queue { server: Server::Policer(bucket.rate), buffer: Some(Length::Bits(bucket.burst)), ..plain }
            }
            None => Queue {
                server: self.claim(station, line, index),
                buffer: treatment.buffer.map(length),
                red: treatment.red.map(|rule| rule.map(length)),
                burst: interface.bucket().map_or(0.0, |bucket| bucket.burst),
                plain_waiting: waiting,

                ..plain
            },
        };
        self.posed.problem.queues.push(queue);
        self.posed.stations.insert(station, index);
        index
    }

    /// Gives a station's claim on its link to the queue at `index`.
    fn claim(&mut self, station: Station, line @ (port, _): Line, index: usize) -> Server {
        let (network, (load, solution), links) =
            (&self.without_tcp.network, self.without_tcp.link(port), &mut self.posed.problem.links);
        let link = *self.links.entry(line).or_insert_with(|| {
            let claim =
                |treatment: &crate::network::Treatment| Claim { place: treatment.place, open_loop: 0.0, queue: None };
            let mut claims: Vec<Claim> = network.profile_of(port).classes.iter().map(claim).collect();
            for class in &load.classes {
                let carried = |stream: usize| load.streams[stream].rate * (1.0 - solution.streams[stream].bit_loss);
                claims[class.class.index()].open_loop = load.streams_of(class).map(carried).sum();
            }
            links.push(Link { capacity: load.capacity, claims });
            links.len() - 1
        });
        let claim = if let Station::Queue(_, Some(class)) = station { class.index() } else { 0 };
        links[link].claims[claim].queue = Some(index);
        Server::Link(link, claim)
    }
}
