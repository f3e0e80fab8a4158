//! The growth at which the first SLA is missed.

use std::sync::Arc;

use serde::Serialize;

use crate::evaluate::Solved;
use crate::network::{ClassId, Flow};
use crate::{Model, Network, Progress, Result, SlaBound, limits};

/// Small steps, because with buffers delay can fall again as loss sets in.
const STEP: f64 = 1.25;
const PRECISION: f64 = 1e-4;

/// Settings for [`headroom_with`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct HeadroomOptions {
    /// The class that grows while the others stay as they are. Its calls grow in number, and not in rate.
    pub class: Option<String>,
    /// The model that solves each link.
    pub model: Model,
    /// Told how far the search is.
    pub progress: Progress,
}

/// How far traffic can grow. It serializes as the JSON of `linkwise whatif --headroom`.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Headroom {
    /// The largest factor on the traffic, to 0.01%, at which every SLA is met. It is below 1 if one is missed now, and
    /// 0 if one is missed at any load. None if no growth makes a flow miss one.
    pub factor: Option<f64>,
    /// The class that grows, if only one does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub class: Option<String>,
    /// The calls that this class has in all its flows, if it has any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub calls_now: Option<u64>,
    /// The calls that fit: the sum of each flow's count times `factor`, rounded down.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub calls: Option<u64>,
    /// The number of flows that have an SLA.
    pub flows_with_sla: usize,
    /// The flow that misses its SLA first.
    pub flow: Option<String>,
    /// The bound that it misses.
    pub bound: Option<SlaBound>,
    /// The factor at which the first link is full; none without traffic.
    pub capacity_factor: Option<f64>,
    /// What the models had to say at the limit.
    pub warnings: Vec<String>,
}

/// Finds how far all traffic can grow before the first SLA is missed.
pub fn headroom(network: &Network, model: Model, progress: &Progress) -> Result<Headroom> {
    headroom_with(network, &HeadroomOptions { model, progress: progress.clone(), ..HeadroomOptions::default() })
}

/// The same, with more settings.
///
/// ```
/// use linkwise::Network;
/// use linkwise::plan::{HeadroomOptions, headroom_with};
///
/// let network = Network::from_toml(r#"
///     classes = [{ name = "voice", codec = "g711", sla = { mos = 4.0 } }]
///     links = [{ from = "a", to = "b", capacity = "1 Mbps" }]
///     flows = [{ from = "a", to = "b", count = 5 }]
/// "#)?;
/// let mut options = HeadroomOptions::default();
/// options.class = Some("voice".into());
/// assert_eq!(headroom_with(&network, &options)?.calls, Some(12)); // of 80 kbps each
/// # Ok::<(), linkwise::Error>(())
/// ```
pub fn headroom_with(network: &Network, options: &HeadroomOptions) -> Result<Headroom> {
    let growth = Growth { network, class: options.class.as_deref().map(|name| network.find_class(name)).transpose()? };
    let base = Solved::new(network, options.model);
    let (summary, capacity_factor) = (base.summary(), growth.capacity_factor(&base));
    let unlimited = Headroom {
        class: options.class.clone(),
        calls_now: growth.calls(1.0),
        capacity_factor,
        flows_with_sla: summary.flows_with_sla,
        warnings: base.warnings(),
        ..Headroom::default()
    };
    if let Some(class) = options.class.as_ref().filter(|_| capacity_factor.is_none()) {
        let warning =
            format!("class `{class}` has no traffic that could grow; give one of its flows a rate, or a call");
        return Ok(Headroom { warnings: [unlimited.warnings.clone(), vec![warning]].concat(), ..unlimited });
    }
    if summary.flows_with_sla == 0 {
        return Ok(Headroom { calls: capacity_factor.and_then(|factor| growth.calls(factor)), ..unlimited });
    }
    let at = |factor: f64| base.vary(growth.by(factor));
    let misses = |solved: &Solved| solved.summary().sla_violations > 0;
    let full = capacity_factor.filter(|&factor| factor > 0.0).unwrap_or(1.0);
    let (mut met, mut missed, mut missing) = (f64::from(!misses(&base)), 1.0, base.clone());
    while !misses(&missing) {
        (met, missed) = (missed, (missed * STEP).max(full / 100.0).min(*limits::SCALE.end()));
        if met > 100.0 * full || met == missed {
            return Ok(unlimited);
        }
        missing = at(missed);
    }
    while missed - met > PRECISION * missed && missed > (1e-6 * full).max(1e-8) {
        let middle = if met == 0.0 { missed / 4.0 } else { (met + missed) / 2.0 };
        match at(middle) {
            solved if misses(&solved) => (missed, missing) = (middle, solved),
            _ => met = middle,
        }
        options.progress.report(((missed - met) / missed).ln() / PRECISION.ln());
    }
    let first = network
        .flows
        .iter()
        .zip(missing.flows.iter())
        .find_map(|(flow, figures)| Some((flow.name.to_string(), figures.missed(network.sla(flow)).next()?)));
    let (flow, bound) = first.unzip();
    Ok(Headroom { factor: Some(met), calls: growth.calls(met), flow, bound, warnings: missing.warnings(), ..unlimited })
}

/// What grows: all traffic, or one class.
struct Growth<'a> {
    network: &'a Network,
    class: Option<ClassId>,
}

impl Growth<'_> {
    /// The flow's calls at this factor, if it is of the class that grows and has calls.
    fn calls_of(&self, flow: &Flow, factor: f64) -> Option<u32> {
        let is_counted = Some(flow.class) == self.class && self.network.call(flow).is_some() && flow.base_rate > 0.0;
        is_counted.then(|| (f64::from(flow.sources) * factor * (1.0 + 1e-12)) as u32)
    }

    fn calls(&self, factor: f64) -> Option<u64> {
        self.network.flows.iter().filter_map(|flow| self.calls_of(flow, factor)).map(u64::from).reduce(|a, b| a + b)
    }

    fn by(&self, factor: f64) -> Network {
        let mut grown = self.network.clone();
        let classes = self.network.classes.ids().filter(|&class| self.class.is_none_or(|only| class == only));
        classes.for_each(|class| grown.growth[class] *= factor);
        for (id, flow) in self.network.flows.entries().filter(|_| self.class.is_some()) {
            if let Some(calls) = self.calls_of(flow, factor) {
                let base_rate = flow.base_rate * f64::from(calls) / f64::from(flow.sources) / factor;
                Arc::make_mut(&mut grown.flows)[id] = Flow { sources: calls.max(1), base_rate, ..flow.clone() };
            }
        }
        grown
    }

    /// Each link's demand is a straight line in the factor.
    fn capacity_factor(&self, base: &Solved) -> Option<f64> {
        let rest = self.class.map(|class| {
            let mut without = self.network.clone();
            without.growth[class] = 0.0;
            base.vary(without)
        });
        let room = |port| {
            let fixed = rest.as_ref().map_or(0.0, |rest| rest.utilization(port));
            let growing = base.utilization(port) - fixed;
            (growing > 1e-12 * fixed).then(|| (1.0 - fixed).max(0.0) / growing)
        };
        self.network.ports.ids().filter_map(room).reduce(f64::min)
    }
}
