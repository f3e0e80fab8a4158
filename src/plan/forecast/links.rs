//! When links fall due. A link's load is a sum of exponentials in time. So it is convex, and passes a ceiling at most
//! once, and its logarithm is so smooth that a few evaluations give all of its course.

use super::{ForecastOptions, LinkDue};
use crate::network::{Network, PortId};
use crate::numeric::falling_root;
use crate::plan::states::{Ceilings, State, States, loads_only};
use crate::solve::Solved;
use crate::{Rate, Result};

/// The evaluations for each unit by which the logarithms of the growth factors come to differ, which gives about six
/// digits; and their limit.
const NODES_PER_SPREAD: f64 = 3.0;
const MOST_NODES: usize = 65;
/// The utilizations that are held at once.
const MOST_SAMPLES: usize = 1 << 22;
/// The intervals of a link's course in a plot.
const PLOTTED: usize = 20;

/// Chebyshev's points over the years, through which a polynomial follows a smooth function best.
struct Nodes(Vec<f64>);

impl Nodes {
    fn new(network: &Network, years: f64) -> Self {
        let added = network.scenarios.iter().flat_map(|scenario| &scenario.added_flows);
        let rates = network.flows.iter().chain(added).map(|flow| network.growth(flow).ln_1p());
        let (least, most) =
            rates.fold((f64::INFINITY, f64::NEG_INFINITY), |(least, most), rate| (least.min(rate), most.max(rate)));
        if years == 0.0 || least > most || (least, most) == (0.0, 0.0) {
            return Self(vec![0.0]);
        }
        let extra = if most > least { 3.0 + NODES_PER_SPREAD * (most - least) * years } else { 0.0 };
        let last = (1 + extra as usize).min(MOST_NODES - 1);
        Self(
            (0..=last)
                .map(|node| years * (1.0 - (std::f64::consts::PI * node as f64 / last as f64).cos()) / 2.0)
                .collect(),
        )
    }

    /// The utilization after `years`, from those at the nodes, by the barycentric formula (Berrut and Trefethen, 2004).
    fn between(&self, utilizations: &[f64], years: f64) -> f64 {
        let (mut sum, mut weights) = (0.0, 0.0);
        for (index, (&node, &utilization)) in self.0.iter().zip(utilizations).enumerate() {
            if node == years || utilization == 0.0 || self.0.len() == 1 {
                return utilization;
            }
            let size = if index == 0 || index + 1 == self.0.len() { 0.5 } else { 1.0 };
            let weight = if index % 2 == 0 { size } else { -size } / (years - node);
            (sum, weights) = (sum + weight * utilization.ln(), weights + weight);
        }
        (sum / weights).exp()
    }
}

#[derive(Clone)]
struct Outlook {
    /// The years, and minus the utilization now, by which the worse of two states that are due already comes first.
    due: Option<((f64, f64), State)>,
    /// At each node, the highest utilization.
    highest: Vec<f64>,
}

impl Outlook {
    fn note(&mut self, state: State, course: &[f64], ceiling: f64, nodes: &Nodes) {
        self.highest.iter_mut().zip(course).for_each(|(highest, &utilization)| *highest = highest.max(utilization));
        let end = nodes.0[nodes.0.len() - 1];
        let due = match (course[0] > ceiling, course[course.len() - 1] > ceiling) {
            (true, _) => (0.0, -course[0]),
            (_, true) => (falling_root(|years| (ceiling / nodes.between(course, years)).ln(), 0.0, end, 1e-11), 0.0),
            _ => return,
        };
        if self.due.is_none_or(|(first, earlier)| (due, state.order()) < (first, earlier.order())) {
            self.due = Some((due, state));
        }
    }
}

/// For each port, with the nodes of its course.
fn outlooks(
    (network, near): (&Network, &Solved),
    states: &States,
    ceilings: Ceilings,
    options: &ForecastOptions,
) -> Result<(Vec<Outlook>, Nodes)> {
    network.check_growth(options.years)?;
    let (nodes, ports, all) = (Nodes::new(network, options.years), network.ports.len(), states.all()?);
    let mut outlooks = vec![Outlook { due: None, highest: vec![0.0; nodes.0.len()] }; ports];
    for some in all.chunks((MOST_SAMPLES / (ports * nodes.0.len()).max(1)).max(1)) {
        let grown: Vec<State> =
            nodes.0.iter().flat_map(|&years| some.iter().map(move |&state| State { years, ..state })).collect();
        let samples = states.map((network, near), &grown, &options.progress, loads_only, |_, (), solved| {
            Vec::from_iter(solved.utilizations())
        })?;
        for (index, &state) in some.iter().enumerate() {
            let (ceiling, mut course) = (ceilings.of(&states.scenario(state.scenario), network), Vec::new());
            for (port, outlook) in outlooks.iter_mut().enumerate() {
                course.clear();
                course.extend(samples[index..].iter().step_by(some.len()).map(|utilizations| utilizations[port]));
                outlook.note(state, &course, ceiling, &nodes);
            }
        }
    }
    Ok((outlooks, nodes))
}

/// For each link that comes to be full, the state and the time in which it first is.
pub(super) fn when_full(
    network: &Network,
    near: &Solved,
    states: &States,
    options: &ForecastOptions,
) -> Result<Vec<State>> {
    let (outlooks, _) = outlooks((network, near), states, Ceilings::new(None, None)?, options)?;
    Ok(outlooks.iter().filter_map(|outlook| outlook.due).map(|((years, _), state)| State { years, ..state }).collect())
}

pub(crate) fn links_due(
    network: &Network,
    near: &Solved,
    states: &States,
    options: &ForecastOptions,
) -> Result<Vec<LinkDue>> {
    let ceilings = Ceilings::new(Some(options.max_utilization), options.max_failed_utilization)?;
    let (outlooks, nodes) = outlooks((network, near), states, ceilings, options)?;
    let link = |(port, Outlook { due, highest }): (PortId, Outlook)| {
        let ([name, from, to], due_years) = (network.port_names(port), due.map(|((years, _), _)| years));
        let (scenario, period) = due.map(|(_, state)| states.names(state)).unzip();
        LinkDue {
            name,
            from,
            to,
            due_years,
            due_month: options.start.zip(due_years).map(|(start, years)| start.after(years)),
            scenario,
            period: period.flatten(),
            capacity: Rate::from_bps(network.capacity(port)),
            utilization: highest[0],
            final_utilization: highest[highest.len() - 1],
            course: (0..=PLOTTED)
                .map(|step| nodes.between(&highest, options.years * step as f64 / PLOTTED as f64) as f32)
                .collect(),
        }
    };
    Ok(network.ports.ids().zip(outlooks).map(link).collect())
}
