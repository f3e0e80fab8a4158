//! From a solved network to its warnings and its result.

use std::collections::BTreeMap;
use std::sync::Arc;

use rayon::prelude::*;

use super::Solved;
use super::crossing::Crossing;
use super::flows::Wanted;
use super::loads::without_probes;
use super::solved::{Figures, Queues};
use crate::network::{ClassId, FlowId, IdVec, PortId};
use crate::queue::{Caveat, ClassLoad, Cumulants};
use crate::result::{ClassFigures, Distributions, Evaluation, PortFigures, QueueBin};
use crate::text::{count, list_some};

impl Solved {
    /// One warning for each thing that the models have to say, with the links of which they say it.
    fn model_warnings(&self) -> Vec<String> {
        let mut by_caveat: BTreeMap<(Caveat, &str), Vec<&str>> = BTreeMap::new();
        for (port, solved) in self.links().1.notable() {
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
                Caveat::Stretched(how) => format!("model `{model}` {how} ({links})"),
            }
        };
        let unsettled = self.links().1.unsettled.map(|change| {
            format!(
                "the fixed point of losses did not converge: a loss still changed by {change:.1e} in its last round"
            )
        });
        let of_tcp = if let Queues::WithTcp(tcp) = self.queues() { tcp.warnings.clone() } else { Vec::new() };
        by_caveat.into_iter().map(warning).chain(unsettled).chain(of_tcp).collect()
    }

    /// The same, after that of classes that have no place on a link.
    pub fn warnings(&self) -> Vec<String> {
        self.network.unplaced_warning(self.unplaced()).into_iter().chain(self.model_warnings()).collect()
    }

    /// Whether every class has a place on each link that it crosses.
    pub fn has_places(&self) -> bool {
        self.network.carries_every_class() || self.unplaced().next().is_none()
    }

    fn unplaced(&self) -> impl Iterator<Item = (PortId, ClassId)> {
        self.links().1.notable().flat_map(|(port, solved)| {
            let classes = solved.description.link.classes.iter();
            classes.filter(|class| class.place.is_none()).map(move |class| (port, class.class))
        })
    }

    /// `levels` have been checked.
    pub fn evaluation(&self, levels: Vec<f64>) -> Evaluation {
        self.concluded(self.figures(Wanted { jitter: true, levels: &levels, only: None }), levels)
    }

    /// The same, but only the flows that `choose` picks from it get their jitter, throughput and percentiles.
    pub fn evaluation_of(&self, levels: Vec<f64>, choose: impl FnOnce(&Evaluation) -> Vec<FlowId>) -> Evaluation {
        let flows = self.figures(Wanted::default()).flows;
        // Zeros take no memory until they are written.
        let quantiles = vec![0.0; flows.len() * levels.len()];
        let result = self.concluded(Figures { flows, quantiles }, levels);
        let mut chosen = choose(&result);
        chosen.sort_unstable();
        // Sums of another kind round otherwise, which must not change the order of the flows.
        let delays: Vec<f64> = chosen.iter().map(|&flow| result.flows[flow].delay).collect();
        let mut figures = Figures { flows: result.flows, quantiles: result.quantiles };
        self.fill_in(Wanted { jitter: true, levels: &result.levels, only: Some(&chosen) }, &mut figures);
        chosen.iter().zip(delays).for_each(|(&flow, delay)| figures.flows[flow].delay = delay);
        Evaluation { flows: figures.flows, quantiles: figures.quantiles, ..result }
    }

    fn concluded(&self, Figures { flows, quantiles }: Figures, levels: Vec<f64>) -> Evaluation {
        let ports: Vec<_> =
            (0..self.network.ports.len()).into_par_iter().map(|port| self.port_figures(PortId::new(port))).collect();
        let solved = self.clone();
        Evaluation {
            network: self.network.clone(),
            summary: self.summary(),
            flows,
            ports: ports.into(),
            levels,
            quantiles,
            margins: IdVec::default(),
            waiting: IdVec::default(),
            run: None,
            warnings: self.model_warnings(),
            breakdown: Arc::new(move |flow| solved.hops(flow)),
        }
        .with_standard_warnings()
    }

    fn port_figures(&self, port: PortId) -> PortFigures {
        let ((link, solution), lines) = (self.link(port), self.network.interface(port).lines());
        let class_figures = |class: &ClassLoad| {
            let (mut sent, mut lost, mut carried, mut delay) = (0.0, 0.0, 0.0, Cumulants::default());
            let mut policed = 0.0;
            for (traffic, stream) in link
                .traffic_of(class)
                .iter()
                .flat_map(|traffic| traffic.streams.clone().map(move |stream| (traffic, stream)))
            {
                let (crossing, rate) = (
                    Crossing::new(self.network.interface(port), traffic, &solution.streams[stream]),
                    link.streams[stream].rate,
                );
                let (packets, by_size) = (
                    rate / traffic.sizes.moments.mean(),
                    (crossing.seconds_per_bit + crossing.waiting_per_bit).powi(2),
                );
                let variance = crossing.waiting.variance + by_size * traffic.sizes.moments.variance();
                let own = Cumulants { mean: crossing.waiting.mean + crossing.transmission(), variance, third: 0.0 };
                (sent, lost) = (sent + packets * (1.0 - crossing.loss), lost + packets * crossing.loss);
                policed += packets * solution.streams[stream].policed;
                carried += rate * (1.0 - solution.streams[stream].bit_loss);
                delay = if own.mean.is_finite() {
                    delay.mixed(own, packets * (1.0 - crossing.loss) / sent.max(1e-300))
                } else {
                    own
                };
            }
            let (offered, bin) = (without_probes(class.sizes.bits()), |(length, &probability)| QueueBin {
                from_packets: length,
                to_packets: length,
                probability,
            });
            let lengths =
                solution.chain.iter().flat_map(|chain| &chain.queue_lengths).find(|(other, _)| *other == class.class);
            ClassFigures {
                class: class.class,
                offered: lines * offered,
                carried: lines * carried.min(offered),
                occupancy: f64::from(offered > 0.0) * lines * sent * delay.mean,
                delay: delay.mean,
                jitter: delay.variance.sqrt(),
                loss: lost / (sent + lost),
                policed: policed / (sent + lost),
                margins: None,
                distributions: lengths.map(|(_, lengths)| {
                    Box::new(Distributions { delay: Vec::new(), queue: (0..).zip(lengths).map(bin).collect() })
                }),
            }
        };
        PortFigures {
            demand: self.demand(port),
            model: solution.model.name(),
            truncation_error: solution.chain.as_ref().map(|chain| chain.truncation_error),
            classes: link.classes.iter().map(class_figures).collect(),
        }
    }
}
