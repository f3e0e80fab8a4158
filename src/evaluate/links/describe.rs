//! From the loads to the description of one link that a model takes. Of a bundle, it is that of one line.

use std::collections::BTreeSet;

use wide::f64x4;

use crate::evaluate::loads::port_pairs::PairId;
use crate::evaluate::loads::types::{LANES, block_and_lane};
use crate::evaluate::loads::{Loads, Pass};
use crate::network::{ArrivalLaw, ClassId, Length, PortId, SizeMoments, TokenBucket, TypeId};
use crate::queue::{ClassLoad, InputLink, LinkLoad, Shaper, Stream, Traffic, auto, is_probe, pacing_rate};

/// Less than this is what rounding leaves of traffic that was starved upstream.
const NOTHING_BPS: f64 = 1e-60;
/// Further down a row of links, each adds the same.
const LONGEST_TANDEM: usize = 256;

/// A stream's port pair, and its type's lane there.
pub(in crate::evaluate) type StreamSlot = (PairId, u8);

#[derive(Clone, PartialEq)]
pub(in crate::evaluate) struct Description {
    pub link: LinkLoad,
    /// By stream.
    pub slots: Vec<StreamSlot>,
    /// Whether it depends on links further upstream than its inputs.
    pub is_tandem: bool,
}

/// What the descriptions are made from.
#[derive(Clone, Copy)]
pub(in crate::evaluate) struct Describer<'a> {
    pub pass: Pass<'a>,
    pub loads: &'a Loads,
    /// That of [`Pass::narrowest`].
    pub narrowest: &'a [f64x4],
}

/// One block of types that comes by one input.
struct Arrival {
    block: usize,
    pair: PairId,
    /// With overhead, from each line of the input.
    rates: f64x4,
    /// The place of its first line among the inputs, and the number of its lines.
    input: Option<u32>,
    lines: u32,
}

impl Describer<'_> {
    pub fn describe(&self, port: PortId) -> Description {
        let (network, types) = (self.pass.network, &self.pass.layout.types);
        let (interface, profile) = (network.interface(port), network.profile_of(port));
        let (capacity, offered) = (interface.line_capacity(), self.offered(port));
        let (arrivals, mut inputs) = self.arrivals(port);
        let mut is_tandem = false;
        for input in inputs.iter_mut().filter(|input| auto::continuity(input, capacity, offered) > 0.0) {
            (input.tandem_length, is_tandem) = (self.tandem_length(input.port), true);
        }
        let (mut present, mut streams) = (Vec::with_capacity(LANES), 0);
        for of_block in arrivals.chunk_by(|a, b| a.block == b.block) {
            for lane in 0..LANES {
                let bringing = of_block.iter().filter(|arrival| arrival.rates.as_array()[lane] > NOTHING_BPS);
                let (count, id) = (
                    bringing.map(|arrival| arrival.lines as usize).sum::<usize>(),
                    TypeId::new(of_block[0].block * LANES + lane),
                );
                present.extend((count > 0).then(|| (types.list[id].class, id, of_block)));
                streams += count;
            }
        }
        present.sort_unstable_by_key(|&(class, id, _)| (class, id));
        let mut slots = Vec::with_capacity(streams);
        let mut link = LinkLoad {
            capacity,
            shaper: interface.bucket().map(|bucket| Shaper { line_rate: interface.line_rate, burst: bucket.burst }),
            scheduler: network.scheduler(port),
            quantum_per_weight: if present.is_empty() { 0.0 } else { profile.quantum_per_weight() },
            classes: Vec::with_capacity(present.chunk_by(|a, b| a.0 == b.0).count()),
            traffic: Vec::with_capacity(present.len()),
            streams: Vec::with_capacity(streams),
            inputs,
        };
        for of_class in present.chunk_by(|a, b| a.0 == b.0) {
            let (class, first_traffic, first_stream) = (of_class[0].0, link.traffic.len(), link.streams.len());
            let mut sizes = SizeMoments::default();
            for &(_, id, arrivals) in of_class {
                let traffic = self.traffic(port, id, arrivals, &mut link.streams, &mut slots);
                sizes.add_scaled(&traffic.sizes.moments, traffic.packet_rate());
                link.traffic.push(traffic);
            }
            let (treatment, policer) = (&profile.classes[class], network.policer(port, class));
            link.classes.push(ClassLoad {
                class,
                place: treatment.place,
                buffer: treatment.buffer.map(|buffer| Length::of(buffer, capacity)),
                aqm: treatment.aqm.map(|aqm| aqm.on_link(capacity)),
                policer,
                envelope: policer.and_then(|_| {
                    let inputs = link.streams[first_stream..]
                        .iter()
                        .map(|stream| Some(link.inputs[stream.input? as usize].port));
                    self.envelope(inputs.collect::<Option<_>>()?, class, port)
                }),
                regulation: 0.0,
                sizes,
                traffic: first_traffic..link.traffic.len(),
            });
        }
        Description { link, slots, is_tandem }
    }

    /// To each line.
    fn offered(&self, port: PortId) -> f64 {
        self.loads.totals[port] / self.pass.network.interface(port).lines()
    }

    /// In the order of their blocks, with the lines by which they come.
    fn arrivals(&self, port: PortId) -> (Vec<Arrival>, Vec<InputLink>) {
        let (network, layout) = (self.pass.network, self.pass.layout);
        let (interface, (approaches, ids)) = (network.interface(port), layout.pairs.onto(port));
        let framed = |rates: f64x4, block, port| match network.interface(port).overhead {
            0.0 => rates,
            overhead => rates * (1.0 + overhead * layout.types.packets_per_bit(block)),
        };
        let (mut arrivals, mut inputs) = (Vec::with_capacity(ids.len()), Vec::<InputLink>::with_capacity(ids.len()));
        let mut pairs = approaches
            .iter()
            .zip(ids)
            .filter(|&(_, &pair)| self.loads.pairs[pair as usize].reduce_add() > NOTHING_BPS)
            .peekable();
        while let Some((first, _)) = pairs.peek() {
            // What only flows of rate 0 bring makes no input of a link.
            let (way, input) = (first.input(), first.input().filter(|&input| !is_probe(self.loads.totals[input])));
            let lines = input.map_or(1, |input| network.interface(input).members.max(1));
            let (mut onward, mut before) = (0.0, 0.0);
            while let Some((approach, &pair)) = pairs.next_if(|(next, _)| next.input() == way) {
                let (block, plain) =
                    (approach.block(), self.loads.pairs[pair as usize] / (f64::from(lines) * interface.lines()));
                let rates = framed(plain, block, port);
                onward += rates.reduce_add();
                before += input.map_or(0.0, |input| framed(plain, block, input).reduce_add());
                arrivals.push(Arrival { block, pair, rates, input: input.map(|_| inputs.len() as u32), lines });
            }
            if let Some(line) = input.map(|input| self.input_link(input, onward)) {
                // An input with another overhead is as one whose rates are all in another unit.
                let unit = onward / before;
                let line = InputLink { capacity: line.capacity * unit, offered: line.offered * unit, ..line };
                inputs.extend(std::iter::repeat_n(line, lines as usize));
            }
        }
        if !arrivals.is_sorted_by_key(|arrival| arrival.block) {
            arrivals.sort_by_key(|arrival| arrival.block);
        }
        inputs.shrink_to_fit();
        (arrivals, inputs)
    }

    /// Adds the streams of one type, from the `arrivals` of its block.
    fn traffic(
        &self,
        port: PortId,
        id: TypeId,
        arrivals: &[Arrival],
        streams: &mut Vec<Stream>,
        slots: &mut Vec<StreamSlot>,
    ) -> Traffic {
        let (network, types, lane) = (self.pass.network, &self.pass.layout.types, block_and_lane(id).1);
        let (interface, first) = (network.interface(port), streams.len());
        let bringing = || arrivals.iter().filter(|arrival| arrival.rates.as_array()[lane] > NOTHING_BPS);
        for arrival in bringing() {
            for line in 0..arrival.lines {
                streams.push(Stream {
                    input: arrival.input.map(|first| first + line),
                    rate: arrival.rates.as_array()[lane],
                });
                slots.push((arrival.pair, lane as u8));
            }
        }
        let rate = streams[first..].iter().map(|stream| stream.rate).sum();
        let single = types.list[id].flow.map(|flow| &network.flows[flow]);
        let expansion = interface.expansion(types.sizes_of(id).moments.mean());
        let limit = |arrival: &Arrival| self.narrowest[arrival.pair as usize].as_array()[lane];
        Traffic {
            id,
            sizes: types.sizes_of(id).plus(interface.overhead),
            rate,
            arrivals: single.map_or(ArrivalLaw::Poisson, |flow| network.arrivals(flow).clone()),
            sources: single.map_or(1.0, |flow| flow.sources.into()),
            fraction: single.map_or(1.0, |flow| (rate / expansion / network.rate(flow)).min(1.0)),
            narrowest: single.map_or(f64::INFINITY, |_| expansion * bringing().map(limit).sum::<f64>()),
            streams: first..streams.len(),
        }
    }

    /// The sum of the buckets that a class has passed on these inputs of `port`.
    fn envelope(&self, inputs: BTreeSet<PortId>, class: ClassId, port: PortId) -> Option<TokenBucket> {
        let network = self.pass.network;
        inputs.into_iter().try_fold(TokenBucket { rate: 0.0, burst: 0.0 }, |sum, input| {
            let interface = network.interface(input);
            let link = interface.bucket().unwrap_or(TokenBucket { rate: interface.line_rate, burst: 0.0 });
            let policer = network.policer(input, class).filter(|policer| policer.rate < link.rate);
            let (bucket, lines) = (policer.unwrap_or(link), interface.lines());
            (interface.overhead >= network.interface(port).overhead).then_some(TokenBucket {
                rate: sum.rate + lines * bucket.rate,
                burst: sum.burst + lines * bucket.burst,
            })
        })
    }

    fn input_link(&self, port: PortId, onward: f64) -> InputLink {
        let (interface, offered) = (self.pass.network.interface(port), self.offered(port));
        let capacity =
            interface.bucket().map_or(interface.line_rate, |bucket| pacing_rate(bucket, interface.line_rate, offered));
        InputLink { port, capacity, offered, onward, tandem_length: 1.0 }
    }

    /// The links in a row that end with this one, each counted as far as it only carries on the traffic of the one before.
    fn tandem_length(&self, last: PortId) -> f64 {
        let network = self.pass.network;
        let before = |&(port, weight): &(PortId, f64)| {
            let ((input, onward), interface) = (self.loads.main_inputs[port]?, network.interface(port));
            let input = self.input_link(input, onward / (interface.lines() * network.interface(input).lines()));
            let capacity = interface.line_capacity();
            // A faster link lets packets that had caught up draw apart again.
            let weight =
                weight * auto::continuity(&input, capacity, self.offered(port)) * (input.capacity / capacity).min(1.0);
            (weight > 0.0).then_some((input.port, weight))
        };
        std::iter::successors(Some((last, 1.0)), before).take(LONGEST_TANDEM).map(|(_, weight)| weight).sum()
    }
}
