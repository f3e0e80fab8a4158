//! From the loads to the description of one link that a model takes.

use super::loads::{Loads, Pass};
use crate::network::{ClassId, Length, Place, PortId, SizeMoments};
use crate::queue::{ClassLoad, Feed, LinkLoad};

/// A link's description with, for each turn onto it and each of its classes, that turn's [`Feed::relief`].
#[derive(Clone, PartialEq)]
pub(super) struct Description {
    pub link: LinkLoad,
    pub reliefs: Vec<f64>,
}

/// The load up to which a link upstream irons nothing out.
const IRONING_FROM: f64 = 0.5;

impl Pass<'_> {
    pub fn describe(&self, loads: &Loads, port: PortId) -> Description {
        let network = self.network;
        let (capacity, profile) = (network.interface(port).capacity, network.profile_of(port));
        let class_load = |class: ClassId| {
            let (sizes, treatment) = (self.sizes(loads, port, class)?, profile.classes[class]);
            Some(ClassLoad {
                class,
                place: treatment.place.unwrap_or(Place::Shared),
                buffer: treatment.buffer.map(|buffer| Length::of(buffer, capacity)),
                red: treatment.red.map(|rule| rule.map(|threshold| Length::of(threshold, capacity))),
                sizes,
                rhythm: loads
                    .rhythms
                    .as_ref()
                    .map(|rhythms| rhythms.get(port.index(), class).clone())
                    .unwrap_or_default(),
                feed: Feed::default(),
            })
        };
        let classes = network.classes.ids().filter_map(class_load).collect();
        let mut link = LinkLoad {
            capacity,
            scheduler: profile.scheduler,
            quantum_per_weight: profile.quantum_per_weight(),
            classes,
        };
        let reliefs = self.add_feeds(loads, port, &mut link);
        Description { link, reliefs }
    }

    fn sizes(&self, loads: &Loads, port: PortId, class: ClassId) -> Option<SizeMoments> {
        /// Less than this is what rounding leaves of traffic that was starved upstream.
        const NOTHING_BPS: f64 = 1e-60;
        let bits: f64 = self.turns.onto(port).map(|turn| loads.turns.get(turn, class)).sum();
        let mut sizes = loads.own_sizes.as_ref().map(|own| *own.get(port.index(), class)).unwrap_or_default();
        let inherited = bits - sizes.bits();
        if inherited > 1e-12 * bits {
            let law = &self.network.size_laws[self.network.classes[class].size];
            sizes.add_scaled(&law.moments, inherited / law.mean());
        }
        (bits > NOTHING_BPS).then_some(sizes)
    }

    fn add_feeds(&self, loads: &Loads, port: PortId, link: &mut LinkLoad) -> Vec<f64> {
        let network = self.network;
        let class_count = link.classes.len();
        let mut reliefs = vec![0.0; self.turns.onto(port).len() * class_count];
        if class_count == 0 {
            return reliefs;
        }
        let mut all_sizes = SizeMoments::default();
        link.classes.iter().for_each(|class| all_sizes.add_scaled(&class.sizes, 1.0));
        let earlier = all_sizes.two_points();
        let later: Vec<_> = link.classes.iter().map(|class| class.sizes.two_points()).collect();
        // Levels off below 1, where the formulas for a stable link end.
        let load = (loads.totals[port] / link.capacity).min(0.98);
        let sources = self.turns.ports_into(network.ports[port].from);
        for (offset, &source) in (1..).zip(sources) {
            let turn = self.turns.fresh(port) + offset;
            let bits = loads.turns.total(turn);
            if bits <= 0.0 {
                continue;
            }
            let source_capacity = network.interface(source).capacity;
            let (share, speed_ratio) = ((bits / loads.totals[port]).min(1.0), link.capacity / source_capacity);
            // The backlog that this stream would build here alone, over that of all the traffic.
            let own_backlog = share * (1.0 - load) / (1.0 - load * share);
            let fullness =
                ((loads.totals[source] / source_capacity - IRONING_FROM) / (1.0 - IRONING_FROM)).clamp(0.0, 1.5);
            let (paced, slack) =
                (share * speed_ratio.min(1.0), (1.0 - loads.totals[port] / link.capacity).max(0.0) + 1e-4);
            let common = Feed {
                shelter: (paced * slack / (1.0 - paced + paced * slack)).powi(2),
                concentration: share,
                relief: 0.0,
                burst_relief: own_backlog * speed_ratio.min(1.0).powi(2),
                speed_up: share * (speed_ratio - 1.0) / (speed_ratio + 1.0),
                ironing: 0.7 * (bits / source_capacity).min(1.0) * fullness.powi(4) / (0.5 + fullness.powi(4)) * load,
            };
            for (index, (class, later)) in link.classes.iter_mut().zip(&later).enumerate() {
                let part = loads.turns.get(turn, class.class) / class.sizes.bits();
                if part > 0.0 {
                    let saved = 1.0 - waiting_behind_own_link(&earlier, later, speed_ratio);
                    // Catching up is an effect of light load; it fades as queues grow.
                    let relief = own_backlog * if saved < 0.0 { saved * (1.0 - load) } else { saved };
                    reliefs[offset * class_count + index] = relief;
                    class.feed.add_scaled(&Feed { relief, ..common }, part);
                }
            }
        }
        reliefs
    }
}

/// At light load, a packet's wait for the one before it from the same link, relative to Poisson arrivals.
///
/// The later packet needs `speed_ratio` times its size to arrive, during which the earlier one is being sent on. It
/// either queued right behind that one upstream, or follows after a random gap. For exponential sizes on equal links
/// this gives Pinedo and Wolff's (1982) ratio of 7/4, to within the two-point laws.
fn waiting_behind_own_link(earlier: &[(f64, f64); 2], later: &[(f64, f64); 2], speed_ratio: f64) -> f64 {
    let (mut waiting, mut poisson) = (0.0, 0.0);
    for &(first, first_chance) in earlier {
        poisson += first_chance * first * first / 2.0;
        for &(second, second_chance) in later {
            let left = (first - speed_ratio * second).max(0.0);
            waiting += first_chance * second_chance * left * (speed_ratio * first + left / 2.0);
        }
    }
    waiting / poisson
}
