//! From the loads to the description of one link that a model takes.

use std::collections::BTreeSet;

use wide::f64x4;

use super::loads::{Loads, Pass};
use super::turns::TurnId;
use super::types::LANES;
use crate::network::{ArrivalLaw, ClassId, Length, PortId, SizeMoments, TokenBucket, TypeId};
use crate::queue::{ClassLoad, InputLink, LinkLoad, Shaper, Stream, Traffic, auto, is_probe, pacing_rate};

/// Less than this is what rounding leaves of traffic that was starved upstream.
const NOTHING_BPS: f64 = 1e-60;
/// Further down a row of links, each adds the same.
const LONGEST_TANDEM: usize = 256;

/// A stream's turn, and its type's lane there.
pub(super) type Lane = (TurnId, u8);

#[derive(Clone, PartialEq)]
pub(super) struct Description {
    pub link: LinkLoad,
    /// By stream.
    pub lanes: Vec<Lane>,
}

impl Pass<'_> {
    /// `narrowest` is that of [`Pass::narrowest`].
    pub fn describe(&self, loads: &Loads, narrowest: &[f64x4], port: PortId) -> Description {
        let (network, types, turns) = (self.network, &self.layout.types, &self.layout.turns);
        let (interface, profile) = (network.interface(port), network.profile_of(port));
        let capacity = interface.capacity();
        let mut onward_before = Vec::new();
        let (mut inputs, mut found) = (Vec::<InputLink>::new(), Vec::with_capacity(LANES * turns.onto(port).len()));
        for (&id, turn) in turns.onto(port).iter().map(|id| (id, turns.get(*id))) {
            for (lane, &rate) in
                loads.turns[id as usize].as_array().iter().enumerate().filter(|&(_, &rate)| rate > NOTHING_BPS)
            {
                let type_id = TypeId::new(turn.block as usize * LANES + lane);
                let framed = |port| rate * network.interface(port).expansion(types.sizes_of(type_id).moments.mean());
                let rate = framed(port);
                // What only flows of rate 0 bring makes no input of a link.
                let input = turn.input.filter(|&input| !is_probe(loads.totals[input])).map(|input| {
                    if inputs.last().is_none_or(|last| last.port != input) {
                        inputs.push(self.input_link(loads, input, 0.0));
                        onward_before.push(0.0);
                    }
                    let place = inputs.len() - 1;
                    inputs[place].onward += rate;
                    onward_before[place] += framed(input);
                    place as u32
                });
                found.push(((types.list[type_id].class, type_id), Stream { input, rate }, (id, lane as u8)));
            }
        }
        // An input with another overhead is as one whose rates are all in another unit.
        for (input, before) in inputs.iter_mut().zip(onward_before) {
            let unit = input.onward / before;
            (input.capacity, input.offered) = (input.capacity * unit, input.offered * unit);
        }
        for input in inputs.iter_mut().filter(|input| auto::continuity(input, capacity, loads.totals[port]) > 0.0) {
            input.tandem_length = self.tandem_length(loads, input.port);
        }
        found.sort_by_key(|&(key, ..)| key);
        let (streams, lanes) = found.iter().map(|&(_, stream, lane)| (stream, lane)).unzip();
        let quantum_per_weight = if found.is_empty() { 0.0 } else { profile.quantum_per_weight() };
        let mut link = LinkLoad {
            capacity,
            shaper: interface.bucket().map(|bucket| Shaper { line_rate: interface.line_rate, burst: bucket.burst }),
            scheduler: network.scheduler(port),
            quantum_per_weight,
            classes: Vec::new(),
            traffic: Vec::new(),
            streams,
            inputs,
        };
        let mut first_stream = 0;
        for of_class in found.chunk_by(|a, b| a.0.0 == b.0.0) {
            let (class, first_traffic, mut sizes) = (of_class[0].0.0, link.traffic.len(), SizeMoments::default());
            for of_type in of_class.chunk_by(|a, b| a.0 == b.0) {
                let (id, rate) = (of_type[0].0.1, of_type.iter().map(|(_, stream, _)| stream.rate).sum());
                let limit = |&(.., (turn, lane)): &(_, _, Lane)| narrowest[turn as usize].as_array()[usize::from(lane)];
                let single = types.list[id].flow.map(|flow| &network.flows[flow]);
                let expansion = interface.expansion(types.sizes_of(id).moments.mean());
                let traffic = Traffic {
                    id,
                    sizes: types.sizes_of(id).plus(interface.overhead),
                    rate,
                    arrivals: single.map_or(ArrivalLaw::Poisson, |flow| network.arrivals(flow).clone()),
                    is_tcp: types.list[id].is_tcp,
                    sources: single.map_or(1.0, |flow| flow.sources.into()),
                    fraction: single.map_or(1.0, |flow| (rate / expansion / network.rate(flow)).min(1.0)),
                    narrowest: single.map_or(f64::INFINITY, |_| expansion * of_type.iter().map(limit).sum::<f64>()),
                    streams: first_stream..first_stream + of_type.len(),
                };
                sizes.add_scaled(&traffic.sizes.moments, traffic.packet_rate());
                first_stream = traffic.streams.end;
                link.traffic.push(traffic);
            }
            let treatment = profile.classes[class];
            link.classes.push(ClassLoad {
                class,
                place: treatment.place,
                buffer: treatment.buffer.map(|buffer| Length::of(buffer, capacity)),
                red: treatment.red.map(|rule| rule.map(|threshold| Length::of(threshold, capacity))),
                policer: network.policer(port, class),
                envelope: network.policer(port, class).and_then(|_| {
                    let inputs = of_class.iter().map(|(_, stream, _)| Some(link.inputs[stream.input? as usize].port));
                    self.envelope(inputs.collect::<Option<_>>()?, class, port)
                }),
                regulation: 0.0,
                standing: self.layout.standings.of(network, port, class),
                sizes,
                traffic: first_traffic..link.traffic.len(),
            });
        }
        Description { link, lanes }
    }

    /// The sum of the buckets that a class has passed on these inputs of `port`.
    fn envelope(&self, inputs: BTreeSet<PortId>, class: ClassId, port: PortId) -> Option<TokenBucket> {
        let network = self.network;
        inputs.into_iter().try_fold(TokenBucket { rate: 0.0, burst: 0.0 }, |sum, input| {
            let interface = network.interface(input);
            let link = interface.bucket().unwrap_or(TokenBucket { rate: interface.line_rate, burst: 0.0 });
            let policer = network.policer(input, class).filter(|policer| policer.rate < link.rate);
            let bucket = policer.unwrap_or(link);
            (interface.overhead >= network.interface(port).overhead)
                .then_some(TokenBucket { rate: sum.rate + bucket.rate, burst: sum.burst + bucket.burst })
        })
    }

    fn input_link(&self, loads: &Loads, port: PortId, onward: f64) -> InputLink {
        let (interface, offered) = (self.network.interface(port), loads.totals[port]);
        let capacity =
            interface.bucket().map_or(interface.line_rate, |bucket| pacing_rate(bucket, interface.line_rate, offered));
        InputLink { port, capacity, offered, onward, tandem_length: 1.0 }
    }

    /// The links in a row that end with this one, each counted as far as it only carries on the traffic of the one before.
    fn tandem_length(&self, loads: &Loads, last: PortId) -> f64 {
        let before = |&(port, weight): &(PortId, f64)| {
            let (input, onward) = loads.main_inputs[port]?;
            let (input, capacity) = (self.input_link(loads, input, onward), self.network.capacity(port));
            // A faster link lets packets that had caught up draw apart again.
            let weight =
                weight * auto::continuity(&input, capacity, loads.totals[port]) * (input.capacity / capacity).min(1.0);
            (weight > 0.0).then_some((input.port, weight))
        };
        std::iter::successors(Some((last, 1.0)), before).take(LONGEST_TANDEM).map(|(_, weight)| weight).sum()
    }
}
