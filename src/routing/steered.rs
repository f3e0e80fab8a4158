//! The graphs of pinned, split and waypointed flows.

use super::{Dag, Hop, NodeIndex, Search, Topology};
use crate::network::{Flow, PinnedPath, RouterId, Steering, Step};

/// The flow's graph, entered at node 0, if it has a route; and whether a pinned path had failed.
pub(super) fn route(topology: &Topology, search: &mut Search, flow: &Flow, steering: &Steering) -> (Option<Dag>, bool) {
    let mut shortest = |from, to| {
        search.run(topology, to);
        let dag = search.dag(topology, std::iter::once(from));
        search.node_of(from).map(|_| dag)
    };
    match steering {
        Steering::Via(waypoints) => {
            let stops: Vec<RouterId> = [&[flow.from], &waypoints[..], &[flow.to]].concat();
            let legs: Option<Vec<Dag>> = stops.windows(2).map(|leg| shortest(leg[0], leg[1])).collect();
            (legs.map(|legs| in_series(&legs)), false)
        }
        Steering::Pinned(paths) => {
            let (mut parts, mut stranded) = (Vec::new(), 0.0);
            for PinnedPath { steps, share } in paths {
                match pinned(topology, flow.from, steps) {
                    Some(dag) => parts.push((dag, *share)),
                    None => stranded += share,
                }
            }
            if stranded > 0.0 {
                let Some(dag) = shortest(flow.from, flow.to) else { return (None, false) };
                parts.push((dag, stranded));
            }
            (Some(side_by_side(&parts)), stranded > 0.0)
        }
    }
}

fn pinned(topology: &Topology, source: RouterId, steps: &[Step]) -> Option<Dag> {
    let (mut hops, mut here) = (Vec::new(), source);
    for (tail, step) in (0..).zip(steps) {
        let allowed = || {
            let edges = topology.leaving(here).filter(|&(next, _)| next == step.to).map(|(_, edge)| edge);
            edges.filter(|edge| step.port.is_none_or(|port| port == edge.port))
        };
        let lowest = allowed().map(|edge| edge.metric).min()?;
        let chosen = || allowed().filter(|edge| edge.metric == lowest);
        let share = 1.0 / chosen().count() as f64;
        hops.extend(chosen().map(|edge| Hop { tail, head: tail + 1, port: edge.port, share }));
        here = step.to;
    }
    Some(Dag::new(hops, steps.len() + 1))
}

fn last_node(dag: &Dag) -> NodeIndex {
    dag.node_count() as NodeIndex - 1
}

fn in_series(legs: &[Dag]) -> Dag {
    let (mut hops, mut start) = (Vec::new(), 0);
    for leg in legs {
        hops.extend(leg.hops().iter().map(|&hop| Hop { tail: hop.tail + start, head: hop.head + start, ..hop }));
        start += last_node(leg);
    }
    Dag::new(hops, start as usize + 1)
}

/// Joins the parts' first nodes, and their last.
fn side_by_side(parts: &[(Dag, f64)]) -> Dag {
    let end = 1 + parts.iter().map(|(dag, _)| last_node(dag) - 1).sum::<NodeIndex>();
    let (mut hops, mut offset) = (Vec::new(), 0);
    for (dag, share) in parts {
        let place = |node| match node {
            0 => 0,
            _ if node == last_node(dag) => end,
            _ => node + offset,
        };
        hops.extend(dag.hops().iter().map(|hop| Hop {
            tail: place(hop.tail),
            head: place(hop.head),
            port: hop.port,
            share: if hop.tail == 0 { hop.share * share } else { hop.share },
        }));
        offset += last_node(dag) - 1;
    }
    hops.sort_by_key(|hop| hop.tail);
    Dag::new(hops, end as usize + 1)
}
