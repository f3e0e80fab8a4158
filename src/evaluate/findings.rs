//! From the solved links to their warnings, and to the figures of each class on them.

use std::collections::BTreeMap;

use super::links::Crossing;
use super::loads::without_probes;
use super::open_loop::OpenLoop;
use crate::network::{ClassId, Interface, PortId, SizeMoments};
use crate::numeric::ratio;
use crate::queue::{Caveat, ClassLoad, Cumulants, Delay};
use crate::result::{ClassFigures, Distributions, PortFigures, QueueBin};
use crate::text::{count, list_some};

/// The streams of one class on one line, added up.
#[derive(Default)]
pub(crate) struct ClassSums {
    /// Packets a second.
    sent: f64,
    lost: f64,
    policed: f64,
    /// Bits a second.
    offered: f64,
    carried: f64,
    delay: Cumulants,
}

impl ClassSums {
    /// `sizes` are those of one packet, and they and `rate` have the overhead.
    pub fn add(&mut self, interface: &Interface, sizes: &SizeMoments, rate: f64, delay: &Delay) {
        let crossing = Crossing::new(interface, sizes, delay);
        let packets = rate / sizes.mean();
        let sent = packets * (1.0 - crossing.loss);
        self.sent += sent;
        self.lost += packets * crossing.loss;
        self.policed += packets * delay.policed;
        self.offered += rate;
        self.carried += rate * (1.0 - delay.bit_loss);

        let by_size = (crossing.seconds_per_bit + crossing.waiting_per_bit).powi(2) * sizes.variance();
        let mean = crossing.waiting.mean + crossing.transmission();
        let own = Cumulants { mean, variance: crossing.waiting.variance + by_size, third: 0.0 };
        self.delay = if mean.is_finite() { self.delay.mixed(own, ratio(sent, self.sent)) } else { own };
    }

    fn figures(&self, class: ClassId, lines: f64, queue_lengths: Option<&[f64]>) -> ClassFigures {
        let offered = without_probes(self.offered);
        let bin = |(length, probability)| QueueBin { from_packets: length, to_packets: length, probability };
        let distributions = |lengths: &[f64]| Distributions {
            delay: Vec::new(),
            queue: (0..).zip(lengths.iter().copied()).map(bin).collect(),
        };
        ClassFigures {
            class,
            offered: lines * offered,
            carried: lines * self.carried.min(offered),
            occupancy: f64::from(offered > 0.0) * lines * self.sent * self.delay.mean,
            delay: self.delay.mean,
            jitter: self.delay.variance.sqrt(),
            loss: self.lost / (self.sent + self.lost),
            policed: self.policed / (self.sent + self.lost),
            margins: None,
            distributions: queue_lengths.map(|lengths| Box::new(distributions(lengths))),
        }
    }
}

impl OpenLoop {
    /// One warning for each thing that the models have to say, with the links of which they say it.
    pub fn model_warnings(&self) -> Vec<String> {
        let mut by_caveat: BTreeMap<(Caveat, &str), Vec<&str>> = BTreeMap::new();
        for (port, solved) in self.links().notable() {
            for &caveat in &solved.solution.caveats {
                by_caveat
                    .entry((caveat, solved.solution.model.name()))
                    .or_default()
                    .push(self.network.ports[port].name());
            }
        }
        let warning = |((caveat, model), names): ((Caveat, &str), Vec<&str>)| {
            let links = format!("{}: {}", count(names.len(), "link"), list_some(&names, 3));
            match caveat {
                Caveat::FellBack(reason) => {
                    format!("model `{}` does not apply where {reason}, so `auto` solved {links}", self.model)
                }
                Caveat::Stretched(how, _) => format!("model `{model}` {how} ({links})"),
            }
        };
        let unsettled = self.links().unsettled.map(|change| {
            format!(
                "the fixed point of losses did not converge: a loss still changed by {change:.1e} in its last round"
            )
        });
        by_caveat.into_iter().map(warning).chain(unsettled).collect()
    }

    /// The classes that have traffic on a link, and no place there.
    pub fn unplaced(&self) -> impl Iterator<Item = (PortId, ClassId)> {
        self.links().notable().flat_map(|(port, solved)| {
            let classes = solved.description.link.classes.iter();
            classes.filter(|class| class.place.is_none()).map(move |class| (port, class.class))
        })
    }

    /// `add_more` can add other traffic to a class.
    pub fn port_figures(&self, port: PortId, add_more: impl Fn(ClassId, &mut ClassSums)) -> PortFigures {
        let ((link, solution), interface) = (self.link(port), self.network.interface(port));
        let class_figures = |class: &ClassLoad| {
            let mut sums = ClassSums::default();
            for traffic in link.traffic_of(class) {
                for stream in traffic.streams.clone() {
                    sums.add(interface, &traffic.sizes.moments, link.streams[stream].rate, &solution.streams[stream]);
                }
            }
            add_more(class.class, &mut sums);
            let mut queue_lengths = solution.chain.iter().flat_map(|chain| &chain.queue_lengths);
            let own_lengths = queue_lengths.find(|(other, _)| *other == class.class);
            sums.figures(class.class, interface.lines(), own_lengths.map(|(_, lengths)| &lengths[..]))
        };
        PortFigures {
            demand: self.demand(port),
            model: solution.model.name(),
            truncation_error: solution.chain.as_ref().map(|chain| chain.truncation_error),
            classes: link.classes.iter().map(class_figures).collect(),
        }
    }
}
