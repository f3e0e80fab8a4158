//! What is kept of the fixed point, and the figures of TCP flows that follow from it.

use std::ops::Range;

use super::backlog::Observer;
use super::cross_traffic::longest_stay;
use super::errors::TransferTime;
use super::problem::{Hop, Link, Path, Problem};
use super::state::{Service, State, in_series};
use crate::doubt::{Doubts, FlowError, LinkError};
use crate::evaluate::{ClassSums, Crossing, ErrorSum, PathDelays};
use crate::network::{ClassId, Interface, Network, PortId, SizeLaw, SizeMoments};
use crate::numeric::ratio;
use crate::queue::{Cumulants, Delay, FULL, LinkLoad, PoissonTraffic};
use crate::result::{FlowFigures, HopFigures, Status};
use crate::spec::Ecmp;

pub(super) struct Outcome {
    pub problem: Problem,
    pub queues: Vec<QueueOutcome>,
    pub paths: Vec<PathOutcome>,
}

#[derive(Default)]
pub(super) struct QueueOutcome {
    members: Vec<Service>,
    /// The laws of waiting for the segments of transfers and of connections, and for acknowledgements.
    of_transfers: Option<Waiting>,
    of_connections: Option<Waiting>,
    of_acknowledgements: Option<Waiting>,
}

#[derive(Clone)]
struct Waiting {
    delay: Delay,
    error: LinkError,
}

pub(super) struct PathOutcome {
    /// Without overhead.
    sent: f64,
    delivered: f64,
    arriving: Vec<f64>,
    round_trip: f64,
    transfer: f64,
    is_overloaded: bool,
    /// Of its throughput or its transfers' time.
    error: f64,
    doubts: Doubts,
}

/// A path's segments, or its acknowledgements, on one port.
struct Passage<'a> {
    port: PortId,
    /// That of the scheduler's queue.
    hop: &'a Hop,
    /// What comes to one line, with overhead.
    offered: f64,
    delay: Delay,
    error: LinkError,
}

fn one_size(bits: f64) -> SizeMoments {
    SizeMoments([1.0, bits, bits.powi(2), bits.powi(3), bits.powi(4)])
}

impl State<'_> {
    /// For each of a link's queues in turn. `with_tcp` is the link with TCP's largest packets.
    pub fn queue_outcomes(&self, link: &Link, interface: &Interface, with_tcp: &LinkLoad) -> Vec<QueueOutcome> {
        link.queues.iter().map(|&index| self.queue_outcome(index, interface, with_tcp)).collect()
    }

    fn queue_outcome(&self, index: usize, interface: &Interface, with_tcp: &LinkLoad) -> QueueOutcome {
        let (queue, state) = self.queue(index);
        let law = |observer: Observer, is_such: fn(&Path, &Hop) -> bool| {
            let mut paths =
                queue.members.iter().map(|member| (&self.problem.paths[member.path], self.problem.hop(member)));
            let (path, _) = paths.find(|(path, hop)| is_such(path, hop)).filter(|_| !queue.is_policer())?;
            let bins = self.backlog_bins(index, observer);
            let delay = self.whole_delay(index, &queue.cross.probe, &bins, super::waiting::mean_of(&bins));
            let delay = Delay { longest: longest_stay(with_tcp, path.class), waiting_per_bit: 0.0, ..delay };
            let error = if observer == Observer::Bystanders {
                LinkError::OPEN_LOOP
            } else {
                self.queue_error(index, interface, &delay)
            };
            Some(Waiting { delay, error })
        };
        QueueOutcome {
            members: state.members.iter().map(|member| member.service).collect(),
            of_transfers: law(Observer::Transfers, |path, hop| hop.is_data && !path.is_bulk()),
            of_connections: law(Observer::Connections, |path, hop| hop.is_data && path.is_bulk()),
            of_acknowledgements: law(Observer::Bystanders, |_, hop| !hop.is_data),
        }
    }

    pub fn path_outcome(&self, index: usize) -> PathOutcome {
        let (path, state) = (&self.problem.paths[index], &self.paths[index]);
        let is_full = |hop: &Hop| {
            let (queue, own) = self.queue(hop.queue);
            own.transfer_load(queue) >= FULL
        };
        let piles_up = !path.is_bulk() && path.there().iter().any(is_full);
        let transfer = (!path.is_bulk()).then(|| self.transfer_time(index));
        let arrived = state.sent * state.delivered;
        PathOutcome {
            sent: state.sent,
            delivered: if path.is_bulk() { arrived } else { arrived.min(path.rate) },
            arriving: state.arriving.clone(),
            round_trip: state.round_trip - super::paths::acknowledgement_delay(&path.tcp),
            transfer: transfer.as_ref().map_or(f64::NAN, TransferTime::total),
            is_overloaded: piles_up || path.hops.iter().any(|hop| self.queues[hop.queue].is_unbounded),
            error: transfer.as_ref().map_or_else(|| self.throughput_error(index), TransferTime::error),
            doubts: self.path_doubts(index) | transfer.as_ref().map_or(Doubts::NONE, TransferTime::doubts),
        }
    }
}

impl Outcome {
    /// On the port of the queue at this place among a path's hops.
    fn passage(&self, index: usize, place: usize) -> Passage<'_> {
        let (path, outcome) = (&self.problem.paths[index], &self.paths[index]);
        let hop = &path.hops[place];
        let is_policer = |&earlier: &usize| self.problem.queues[path.hops[earlier].queue].is_policer();
        let first = place.checked_sub(1).filter(is_policer).unwrap_or(place);
        let service = |hop: &Hop| self.queues[hop.queue].members[hop.member];
        let policed = if first < place { service(&path.hops[first]).loss } else { 0.0 };

        let queue = &self.queues[hop.queue];
        let law = match (hop.is_data, path.is_bulk()) {
            (false, _) => &queue.of_acknowledgements,
            (true, true) => &queue.of_connections,
            (true, false) => &queue.of_transfers,
        };
        let Waiting { delay: law, error } =
            law.clone().unwrap_or(Waiting { delay: Delay::default(), error: LinkError::OPEN_LOOP });
        let own = service(hop);
        let waiting = match law.waiting.mean {
            0.0 => Cumulants::exponential(own.wait),
            mean if mean.is_finite() => law.waiting.scaled(own.wait / mean),
            _ => law.waiting,
        };
        let loss = in_series(policed, own.loss);
        Passage {
            port: self.problem.links[self.problem.queues[hop.queue].link].port,
            hop,
            offered: outcome.sent * outcome.arriving[first] * hop.load,
            delay: Delay { waiting, packet_loss: loss, bit_loss: loss, policed, ..law },
            error,
        }
    }

    /// Those of a path's segments.
    fn passages(&self, index: usize) -> Vec<Passage<'_>> {
        let there = self.problem.paths[index].there().iter().enumerate();
        let queues = there.filter(|(_, hop)| !self.problem.queues[hop.queue].is_policer());
        queues.map(|(place, _)| self.passage(index, place)).collect()
    }

    /// Those of one class on a link, both segments and acknowledgements.
    fn passages_on<'a>(&'a self, link: &'a Link, class: ClassId) -> impl Iterator<Item = Passage<'a>> {
        let queues = link.queues.iter().map(|&index| &self.problem.queues[index]);
        let members =
            queues.filter(move |queue| !queue.is_policer() && queue.holds(class)).flat_map(|queue| &queue.members);
        let of_class = members.filter(move |member| self.problem.paths[member.path].class == class);
        of_class.map(|member| self.passage(member.path, member.hop))
    }

    pub fn add_to_class(&self, network: &Network, link: &Link, class: ClassId, sums: &mut ClassSums) {
        for passage in self.passages_on(link, class) {
            sums.add(network.interface(link.port), &one_size(passage.hop.packet_bits), passage.offered, &passage.delay);
        }
    }

    pub fn mean_traffic(&self, link: &Link, class: ClassId) -> Option<PoissonTraffic> {
        let (mut rate, mut packets) = (0.0, 0.0);
        for passage in self.passages_on(link, class) {
            rate += passage.offered;
            packets += passage.offered / passage.hop.packet_bits;
        }
        (rate > 0.0).then(|| PoissonTraffic { rate, packet_bits: rate / packets })
    }

    /// The part of a flow's packets that each of its paths has, by one of their rates. A flow that sends nothing has its shares.
    fn weights(&self, paths: Range<usize>, rate: fn(&PathOutcome) -> f64) -> impl Iterator<Item = (usize, f64)> {
        let all: f64 = self.paths[paths.clone()].iter().map(rate).sum();
        paths.map(move |index| {
            (index, if all > 0.0 { rate(&self.paths[index]) / all } else { self.problem.paths[index].share })
        })
    }

    /// Of the flow that has these paths, without percentiles or doubts about its bounds.
    pub fn figures(&self, network: &Network, paths: Range<usize>) -> (FlowFigures, FlowError) {
        let outcomes = &self.paths[paths.clone()];
        let survival =
            |index: usize| self.passages(index).iter().map(|passage| 1.0 - passage.delay.packet_loss).product::<f64>();
        let loss =
            self.weights(paths.clone(), |path| path.sent).map(|(index, weight)| weight * (1.0 - survival(index))).sum();
        let throughput = outcomes.iter().map(|path| path.delivered).sum();
        let doubts = outcomes.iter().map(|path| path.doubts).collect();
        let figures = FlowFigures { status: Status::Ok, loss, throughput, ..FlowFigures::UNROUTED };
        if outcomes.iter().any(|path| path.is_overloaded) {
            return (FlowFigures { doubts, ..figures.overloaded() }, FlowError::default());
        }

        let (mut delay, mut round_trip, mut errors) = (Cumulants::default(), 0.0, ErrorSum::default());
        let (mut within_paths, mut weighed) = (0.0, 0.0);
        for (index, weight) in self.weights(paths.clone(), |path| path.delivered) {
            let mut own = Cumulants { mean: self.problem.paths[index].latency, ..Cumulants::default() };
            for passage in self.passages(index) {
                own = own + passage.delay.waiting;
                errors.add_share(
                    weight,
                    &ErrorSum::of_link(passage.error, passage.delay.waiting.mean, passage.delay.packet_loss),
                );
            }
            weighed += weight;
            delay = delay.mixed(own, ratio(weight, weighed));
            within_paths += weight * own.variance;
            round_trip += weight * self.paths[index].round_trip;
        }
        let variance = if network.ecmp == Ecmp::PerPacket { delay.variance } else { within_paths };
        let by_share = |of: fn(&PathOutcome) -> f64| {
            paths.clone().map(|index| self.problem.paths[index].share * of(&self.paths[index])).sum()
        };
        let figures =
            FlowFigures { delay: delay.mean, jitter: variance.sqrt(), doubts: doubts | errors.doubts, ..figures };
        let error = match self.problem.paths[paths.start].is_bulk() {
            true => FlowError { throughput: by_share(|path| path.error), ..errors.of_flow() },
            false => FlowError { transfer: by_share(|path| path.error), ..errors.of_flow() },
        };
        (figures.with_tcp(round_trip, by_share(|path| path.transfer)), error)
    }

    pub fn percentiles(&self, network: &Network, paths: Range<usize>, sizes: &SizeLaw, levels: &[f64]) -> Vec<f64> {
        let mut delays = PathDelays::default();
        for (index, weight) in self.weights(paths, |path| path.sent) {
            let passages = self.passages(index);
            let crossings: Vec<Crossing> = passages
                .iter()
                .map(|passage| {
                    Crossing::new(network.interface(passage.port), &one_size(passage.hop.packet_bits), &passage.delay)
                })
                .collect();
            delays.add(weight, &crossings);
        }
        delays.percentiles(sizes, levels)
    }

    /// The flow that has these paths on each port of its `footprint`.
    pub fn hops(&self, network: &Network, paths: Range<usize>, footprint: &[(PortId, f64)]) -> Vec<HopFigures> {
        let mut hops = Vec::new();
        for (index, share) in self.weights(paths, |path| path.sent) {
            hops.extend(self.passages(index).into_iter().map(|passage| HopFigures {
                port: passage.port,
                share,
                waiting: passage.delay.waiting.mean,
                transmission: passage.hop.packet_bits / network.interface(passage.port).line_rate,
                loss: passage.delay.packet_loss,
            }));
        }
        let on_port =
            |&(port, _): &(PortId, f64)| hops.iter().filter(|hop| hop.port == port).copied().reduce(HopFigures::merged);
        footprint.iter().filter_map(on_port).collect()
    }
}
