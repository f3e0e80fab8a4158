//! Generates, scales and classifies the traffic of an imported network.

use indexmap::IndexSet;

use super::ImportOptions;
use crate::error::{Result, ensure};
use crate::network::{IdVec, RouterId};
use crate::routing::{Search, Topology, UNREACHABLE};
use crate::solve::Solved;
use crate::spec::{ClassSpec, FlowSpec, NetworkSpec};
use crate::text::{count, percent};
use crate::{Model, Network, Rate, limits};

/// Traffic between every two routers that a path joins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TrafficPattern {
    /// In proportion to the product of the capacities that are attached to the two.
    Gravity,
    /// The same for every pair.
    Uniform,
}

pub(super) fn shape(spec: &mut NetworkSpec, options: &ImportOptions, notes: &mut Vec<String>) -> Result<()> {
    let named: IndexSet<&String> = spec.flows.iter().filter_map(|flow| flow.class.as_ref()).collect();
    ensure!(named.is_empty() || options.classes.is_empty(), "these demands have classes already"; "leave --classes out");
    spec.classes = named.into_iter().map(ClassSpec::new).collect();
    if let Some(pattern) = options.traffic {
        ensure!(options.max_utilization.is_some(), "generated traffic needs a level"; "give one, as in --max-utilization 70%");
        spec.flows = generate(&Network::new(spec)?, pattern, options.classes.len().max(1))?;
        notes.push(format!(
            "generated {} traffic for {} of routers",
            format!("{pattern:?}").to_lowercase(),
            count(spec.flows.len(), "pair")
        ));
    }
    if let Some(wanted) = options.max_utilization {
        crate::network::check_utilization(wanted, limits::UTILIZATION)?;
        let busiest = Solved::new(&Network::new(spec)?.in_busiest_period(), Model::Auto).max_utilization();
        ensure!(busiest > 0.0, "there is no traffic to scale"; "give a file of demands, or --traffic gravity");
        spec.flows.iter_mut().for_each(|flow| flow.rate = tidy_rate(flow.rate.bps() * wanted / busiest));
        notes.push(format!("scaled the traffic so that the busiest link is at {}", percent(wanted)));
    }
    if !options.classes.is_empty() {
        split(spec, &options.classes)?;
        let total: f64 = options.classes.iter().map(|(_, share)| share).sum();
        let parts: Vec<String> =
            options.classes.iter().map(|(class, share)| format!("{} {}", percent(share / total), class.name)).collect();
        notes.push(format!("split each demand into {}", parts.join(", ")));
    }
    if let Some(qos) = &options.qos {
        spec.qos.insert("core".into(), qos.clone());
        spec.defaults.qos = Some("core".into());
        notes.push(format!("gave every link the `{}` profile `core`", qos.scheduler));
    }
    Ok(())
}

/// Ten digits keep totals true and the file readable.
fn tidy_rate(bps: f64) -> Rate {
    Rate::from_bps(crate::text::rounded(bps, 10))
}

fn generate(network: &Network, pattern: TrafficPattern, classes: usize) -> Result<Vec<FlowSpec>> {
    let routers = network.routers.len();
    ensure!(routers * (routers - 1) * classes <= limits::FLOWS, "traffic between all {routers} routers would pass the limit of {} flows", limits::FLOWS;
        "give a file of demands");
    let mut attached = IdVec::<RouterId, f64>::filled(0.0, routers);
    for (id, port) in network.ports.entries() {
        [port.from, port.to].into_iter().for_each(|end| attached[end] += network.capacity(id));
    }
    let largest = attached.iter().copied().fold(0.0, f64::max);
    let mass = |router| if pattern == TrafficPattern::Gravity { attached[router] / largest } else { 1.0 };
    let (topology, mut search, mut pairs) = (Topology::new(network), Search::default(), Vec::new());
    for to in network.routers.ids() {
        search.run(&topology, to, network.routers.ids());
        pairs.extend(
            network
                .routers
                .ids()
                .filter(|&from| from != to && search.distances()[from.index()] != UNREACHABLE)
                .map(|from| (from, to)),
        );
    }
    pairs.sort_unstable();
    let flow = |(from, to)| {
        FlowSpec::new(
            &network.routers[from].name,
            &network.routers[to].name,
            Rate::from_bps(1e12 * mass(from) * mass(to)),
        )
    };
    Ok(pairs.into_iter().map(flow).collect())
}

fn split(spec: &mut NetworkSpec, classes: &[(ClassSpec, f64)]) -> Result<()> {
    for (class, share) in classes {
        ensure!(share.is_finite() && *share > 0.0, "class `{}` has a share of {share}", class.name; "give a positive share");
    }
    ensure!(spec.flows.len() * classes.len() <= limits::FLOWS, "these classes would pass the limit of {} flows", limits::FLOWS; "use fewer");
    let total: f64 = classes.iter().map(|(_, share)| share).sum();
    let part = |flow: &FlowSpec, (class, share): &(ClassSpec, f64)| FlowSpec {
        name: flow.name.as_ref().map(|name| format!("{name}:{}", class.name)),
        class: Some(class.name.clone()),
        rate: tidy_rate(flow.rate.bps() * share / total),
        ..flow.clone()
    };
    spec.flows = spec.flows.iter().flat_map(|flow| classes.iter().map(move |class| part(flow, class))).collect();
    spec.classes = classes.iter().map(|(class, _)| class.clone()).collect();
    Ok(())
}
