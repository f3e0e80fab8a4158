//! Whole metrics from 1 up that give the same shortest paths as a file's weights.

use petgraph::algo::toposort;
use petgraph::graph::{DiGraph, NodeIndex};

use crate::error::{Result, ensure};
use crate::import::raw::Notes;
use crate::text::significant;

/// The largest metric that is aimed at when weights must be rounded: that of IS-IS.
const WIDE_METRIC: f64 = 16_777_215.0;
/// The denominators that are tried, for weights such as a third.
const MOST_PARTS: u32 = 1000;

#[derive(Clone, Copy)]
pub(super) struct Arc {
    pub from: usize,
    pub to: usize,
    pub metric: f64,
    pub is_stated: bool,
}

pub(super) fn whole_metrics(arcs: &[Arc], routers: usize, notes: &mut Notes) -> Result<Vec<u32>> {
    if arcs.iter().any(|arc| arc.is_stated) && !arcs.iter().all(|arc| arc.is_stated) {
        notes.say("took a weight of 1 for the edges that have none");
    }
    let scale = scale(arcs, notes);
    let mut metrics: Vec<f64> = arcs.iter().map(|arc| (arc.metric * scale).round()).collect();
    let is_lost = arcs.iter().zip(&metrics).any(|(arc, &metric)| arc.metric > 0.0 && metric == 0.0);
    if !is_lost && metrics.contains(&0.0) {
        lift_zeros(arcs, routers, &mut metrics, notes);
    }
    ensure!(metrics.iter().all(|metric| (1.0..=u32::MAX.into()).contains(metric)), "the weights span too wide a range for metrics";
        "keep the largest within 10^9 times the smallest, or leave them out with --ignore");
    Ok(metrics.into_iter().map(|metric| metric as u32).collect())
}

/// A factor that makes every weight a whole number, or as near as can be.
fn scale(arcs: &[Arc], notes: &mut Notes) -> f64 {
    let weights = || arcs.iter().map(|arc| arc.metric).filter(|&weight| weight > 0.0);
    let (least, most) = (weights().fold(f64::INFINITY, f64::min), weights().fold(0.0, f64::max));
    let fits = |&scale: &f64| {
        most * scale <= u32::MAX.into()
            && weights().all(|weight| ((weight * scale).round() / (weight * scale) - 1.0).abs() < 1e-13)
    };
    let decimal = (0..=30).map(|power| 10_f64.powi(power));
    let exact = decimal.chain((1..=MOST_PARTS).map(|parts| f64::from(parts) / least)).find(fits);
    let scale = exact.unwrap_or((WIDE_METRIC / most).max(100.0 / least).min(f64::from(u32::MAX) / most));
    match exact {
        Some(1.0) => {}
        Some(_) => notes.say(format!("multiplied the metrics by {}, to make them whole", significant(scale, 6))),
        None => notes
            .say(format!("multiplied the metrics by {} and rounded them, which may break ties", significant(scale, 6))),
    }
    scale
}

/// A metric of 0 leads out of a LAN's pseudonode. Moving 1 from the edges into such a node onto those out of it keeps
/// the length of every path between other nodes, as any change by node potentials does (Johnson, 1977).
fn lift_zeros(arcs: &[Arc], routers: usize, metrics: &mut [f64], notes: &mut Notes) {
    let mut free = DiGraph::<(), ()>::new();
    (0..routers).for_each(|_| _ = free.add_node(()));
    for (arc, _) in arcs.iter().zip(&*metrics).filter(|&(_, &metric)| metric == 0.0) {
        free.add_edge(NodeIndex::new(arc.from), NodeIndex::new(arc.to), ());
    }
    let Ok(order) = toposort(&free, None) else {
        // All free edges on a path together stay below any other difference in length.
        let factor = free.edge_count().min(routers) as f64 + 1.0;
        metrics.iter_mut().for_each(|metric| *metric = (*metric * factor).max(1.0));
        return notes.say(format!(
            "multiplied the metrics by {factor} and raised those of 0 to 1, since they form a loop; that may break ties"
        ));
    };
    let mut potential = vec![0.0; routers];
    for &node in order.iter().rev() {
        potential[node.index()] = free.neighbors(node).map(|next| potential[next.index()] + 1.0).fold(0.0, f64::max);
    }
    let shift = |arc: &Arc| potential[arc.from] - potential[arc.to];
    let needed = arcs
        .iter()
        .zip(&*metrics)
        .filter(|&(_, &metric)| metric > 0.0)
        .map(|(arc, metric)| (1.0 - shift(arc)) / metric);
    let factor = needed.fold(1.0, f64::max).ceil();
    arcs.iter().zip(metrics).for_each(|(arc, metric)| *metric = *metric * factor + shift(arc));
    let scaled = if factor > 1.0 { format!("multiplied the metrics by {factor}, and ") } else { String::new() };
    notes.say(format!(
        "{scaled}raised the metrics of 0 by what was taken off the edges before them, which changes no route"
    ));
}
