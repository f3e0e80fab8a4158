//! What a link model is told about one output link.
//!
//! Sizes and rates include the link's overhead. A class holds types of traffic, and each type arrives in streams: one for each link by which it reaches the router.

use std::ops::Range;

use crate::network::{
    Aqm, ArrivalLaw, ClassId, Length, OnOff, Place, PortId, SizeMoments, SizeSummary, TokenBucket, TypeId,
};
use crate::spec::Scheduler;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct LinkLoad {
    /// The shaped rate, if there is a shaper.
    pub capacity: f64,
    pub shaper: Option<Shaper>,
    pub scheduler: Scheduler,
    /// The DRR quantum, in bits, that a weight of 1 would have.
    pub quantum_per_weight: f64,
    /// Before the other lists, since two loads that are compared mostly differ here.
    pub inputs: Vec<InputLink>,
    /// The classes that have traffic.
    pub classes: Vec<ClassLoad>,
    pub traffic: Vec<Traffic>,
    pub streams: Vec<Stream>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Shaper {
    pub line_rate: f64,
    /// In bits.
    pub burst: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ClassLoad {
    pub class: ClassId,
    /// None if the link never serves it.
    pub place: Option<Place>,
    pub buffer: Option<Length>,
    pub aqm: Option<Aqm<Length>>,
    pub policer: Option<TokenBucket>,
    /// What its traffic conforms to as it comes in, if it is policed here and links upstream have limited all of it.
    pub envelope: Option<TokenBucket>,
    /// Behind its policer: the part of its randomness that the policer has taken out.
    pub regulation: f64,
    /// Over the packets that arrive in one second.
    pub sizes: SizeMoments,
    pub traffic: Range<usize>,
}

/// The Poisson flows of one class and law of sizes together, or one flow with other arrivals.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Traffic {
    pub id: TypeId,
    pub sizes: SizeSummary,
    /// Bits a second, as they arrive here.
    pub rate: f64,
    pub arrivals: ArrivalLaw,
    pub sources: f64,
    /// The part of each source's packets that get here, each at random.
    pub fraction: f64,
    /// The capacity that has limited its peaks on the way; infinite on its first link.
    pub narrowest: f64,
    pub streams: Range<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Stream {
    /// A place in [`LinkLoad::inputs`]; none for traffic that starts at this router.
    pub input: Option<u32>,
    pub rate: f64,
}

/// A link by which traffic reaches this one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct InputLink {
    pub port: PortId,
    pub capacity: f64,
    /// All that it is offered, and the part of that which goes on here, in bits a second.
    pub offered: f64,
    pub onward: f64,
    /// The equal links in a row, itself included, that have carried this same traffic and no other.
    pub tandem_length: f64,
}

/// Packets of one size, with the overhead.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PoissonTraffic {
    pub rate: f64,
    pub packet_bits: f64,
}

impl PoissonTraffic {
    fn at(self, stream: usize) -> Traffic {
        Traffic {
            id: TypeId(u32::MAX),
            sizes: crate::network::SizeLaw::with_moments(self.packet_bits, 0.0).summary(),
            rate: self.rate,
            arrivals: ArrivalLaw::Poisson,
            sources: 1.0,
            fraction: 1.0,
            narrowest: f64::INFINITY,
            streams: stream..stream + 1,
        }
    }
}

impl Traffic {
    pub fn packet_rate(&self) -> f64 {
        self.rate / self.sizes.moments.mean()
    }

    /// The packets a second of one source, before any are split off or lost.
    pub fn source_packet_rate(&self) -> f64 {
        self.packet_rate() / (self.sources * self.fraction)
    }

    /// The on-off parts of one source. Gaps by the two-phase law are those of an on-off source too.
    pub fn on_off_parts(&self) -> impl Iterator<Item = OnOff> {
        let (parts, renewal) = match self.arrivals {
            ArrivalLaw::Modulated(ref parts) => (&parts[..], None),
            ArrivalLaw::Renewal(scv) if scv > 1.0 => {
                let (memory, off_over_on) = (scv / (2.0 * self.source_packet_rate()), 1.0 - 1.0 / scv);
                let off = memory * (1.0 + off_over_on);
                (&[][..], Some(OnOff { share: 1.0, on: off / off_over_on, off }))
            }
            _ => (&[][..], None),
        };
        parts.iter().copied().filter(|part| part.off > 0.0).chain(renewal)
    }

    /// The part of a Poisson stream's variance that even gaps take away. Random splitting brings it back.
    pub fn regularity(&self) -> f64 {
        match self.arrivals {
            ArrivalLaw::Renewal(scv) if scv < 1.0 => self.fraction * (1.0 - scv),
            _ => 0.0,
        }
    }

    /// The variance of its count over the mean, in the long run.
    fn dispersion(&self) -> f64 {
        let bursts = self.on_off_parts().map(|part| 2.0 * part.share.powi(2) * part.off / part.on * part.memory());
        1.0 - self.regularity() + bursts.sum::<f64>() * self.packet_rate() / self.sources
    }
}

impl ClassLoad {
    pub fn weight(&self) -> Option<f64> {
        match self.place {
            Some(Place::Weighted(weight)) => Some(weight),
            _ => None,
        }
    }

    pub fn can_drop(&self) -> bool {
        self.buffer.is_some() || self.aqm.is_some()
    }
}

impl LinkLoad {
    pub fn load_of(&self, class: &ClassLoad) -> f64 {
        class.sizes.bits() / self.capacity
    }

    pub fn load(&self) -> f64 {
        self.classes.iter().map(|class| self.load_of(class)).sum()
    }

    pub fn traffic_of(&self, class: &ClassLoad) -> &[Traffic] {
        &self.traffic[class.traffic.clone()]
    }

    pub fn streams_of(&self, class: &ClassLoad) -> Range<usize> {
        self.traffic[class.traffic.start].streams.start..self.traffic[class.traffic.end - 1].streams.end
    }

    /// The class's part of W0, the mean time left of the packet in transmission.
    pub fn residual_of(&self, class: &ClassLoad) -> f64 {
        class.sizes.0[2] / (2.0 * self.capacity * self.capacity)
    }

    /// The time to send a packet of the class.
    pub fn transmission_of(&self, class: &ClassLoad) -> super::Cumulants {
        let moments = [1, 2, 3].map(|power| class.sizes.0[power] / class.sizes.packets());
        super::Cumulants::from_moments(moments).scaled(1.0 / self.capacity)
    }

    /// The scv of the renewal stream that varies as much as the class in the long run.
    pub fn arrival_scv(&self, class: &ClassLoad) -> f64 {
        let variances =
            self.traffic_of(class).iter().map(|traffic| traffic.packet_rate() * (traffic.dispersion() - 1.0));
        (1.0 + variances.sum::<f64>() / class.sizes.packets()).max(0.0)
    }

    pub fn is_poisson(&self) -> bool {
        self.traffic.iter().all(|traffic| traffic.arrivals == ArrivalLaw::Poisson)
    }

    /// The same link with Poisson arrivals, no buffer limits and nothing upstream.
    pub fn idealized(&self) -> Self {
        let mut link = self.clone();
        link.classes.iter_mut().for_each(|class| (class.buffer, class.aqm) = (None, None));
        link.traffic.iter_mut().for_each(|traffic| traffic.arrivals = ArrivalLaw::Poisson);
        link.streams.iter_mut().for_each(|stream| stream.input = None);
        link.inputs.clear();
        link
    }

    /// The link with only some of its streams, and the classes and types that those belong to.
    pub fn with_streams(&self, is_kept: impl Fn(&ClassLoad, &Stream) -> bool) -> Self {
        self.with_traffic(is_kept, |_| None)
    }

    /// The same, with the Poisson traffic that `added` gives each class. That starts at this router, and comes last in its class.
    pub fn with_traffic(
        &self,
        is_kept: impl Fn(&ClassLoad, &Stream) -> bool,
        added: impl Fn(&ClassLoad) -> Option<PoissonTraffic>,
    ) -> Self {
        let mut link = Self {
            classes: Vec::new(),
            traffic: Vec::new(),
            streams: Vec::new(),
            inputs: self.inputs.clone(),
            ..*self
        };
        for class in &self.classes {
            let (first, mut sizes) = (link.traffic.len(), SizeMoments::default());
            for traffic in self.traffic_of(class) {
                let start = link.streams.len();
                link.streams
                    .extend(self.streams[traffic.streams.clone()].iter().filter(|stream| is_kept(class, stream)));
                if link.streams.len() > start {
                    sizes.add_scaled(&traffic.sizes.moments, traffic.packet_rate());
                    link.traffic.push(Traffic { streams: start..link.streams.len(), ..traffic.clone() });
                }
            }
            if let Some(traffic) = added(class).map(|added| added.at(link.streams.len())) {
                sizes.add_scaled(&traffic.sizes.moments, traffic.packet_rate());
                link.streams.push(Stream { input: None, rate: traffic.rate });
                link.traffic.push(traffic);
            }
            let traffic = first..link.traffic.len();
            link.classes.extend((!traffic.is_empty()).then_some(ClassLoad { traffic, sizes, ..class.clone() }));
        }
        link
    }
}

#[cfg(test)]
impl LinkLoad {
    /// A link of capacity 1 with a class for each place, law of arrivals, number of sources, load and fixed size.
    pub fn of_sources(scheduler: Scheduler, classes: &[(Place, ArrivalLaw, f64, f64, f64)]) -> Self {
        let mut link = Self {
            capacity: 1.0,
            shaper: None,
            scheduler,
            quantum_per_weight: 1.0,
            classes: vec![],
            traffic: vec![],
            streams: vec![],
            inputs: vec![],
        };
        for (index, (place, arrivals, sources, rate, size)) in classes.iter().cloned().enumerate() {
            let (summary, mut sizes) =
                (crate::network::SizeLaw::with_moments(size, 0.0).summary(), SizeMoments::default());
            sizes.add_scaled(&summary.moments, rate / size);
            let (class, only) = (ClassId::new(index), index..index + 1);
            link.classes.push(ClassLoad {
                class,
                place: Some(place),
                buffer: None,
                aqm: None,
                policer: None,
                envelope: None,
                regulation: 0.0,
                sizes,
                traffic: only.clone(),
            });
            let (id, narrowest) = (TypeId::new(index), f64::INFINITY);
            link.traffic.push(Traffic {
                id,
                sizes: summary,
                rate,
                arrivals,
                sources,
                fraction: 1.0,
                narrowest,
                streams: only,
            });
            link.streams.push(Stream { input: None, rate });
        }
        link
    }
}
