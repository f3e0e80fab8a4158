//! The graphs of pinned, split and waypointed flows.

use foldhash::HashMap;
use rayon::prelude::*;

use super::{Dag, Hop, NodeIndex, Paths, Search, Spreader, StandIn, Topology};
use crate::network::{Flow, PinnedPath, RouterId, Steering, Step};

/// The shortest paths between the ends of each loose part of the steered flows; none where there are none.
pub(super) struct Legs(HashMap<(RouterId, RouterId), Dag>);

impl Legs {
    /// One search serves all the legs that end at a router.
    pub fn new<'a>(topology: &Topology, flows: impl Iterator<Item = &'a Flow>) -> Self {
        let mut legs: Vec<(RouterId, RouterId)> = Vec::new();
        for flow in flows {
            match flow.steering() {
                Some(Steering::Via(waypoints)) => {
                    legs.extend(stops(flow, waypoints).windows(2).map(|leg| (leg[1], leg[0])))
                }
                Some(Steering::Pinned(paths))
                    if paths.iter().any(|path| pinned(topology, flow.from, &path.steps).is_none())
                        && backup(topology, flow).is_none() =>
                {
                    legs.push((flow.to, flow.from));
                }
                _ => {}
            }
        }
        legs.sort_unstable();
        legs.dedup();
        let found =
            legs.par_chunk_by(|a, b| a.0 == b.0).map_init(<(Search, Spreader)>::default, |(search, spreader), legs| {
                let (to, starts) = (legs[0].0, legs.iter().map(|&(_, from)| from));
                search.run(topology, to, starts.clone());
                let whole = search.dag(topology, starts.clone());
                starts
                    .filter_map(|from| Some(((from, to), spreader.part_from(&whole, search.node_of(from)?))))
                    .collect::<Vec<_>>()
            });
        Self(found.flatten_iter().collect())
    }
}

fn stops(flow: &Flow, waypoints: &[RouterId]) -> Vec<RouterId> {
    [&[flow.from], waypoints, &[flow.to]].concat()
}

fn backup(topology: &Topology, flow: &Flow) -> Option<Dag> {
    pinned(topology, flow.from, flow.backup()?)
}

/// The paths of one flow, which enters at node 0.
pub(super) fn route(topology: &Topology, legs: &Legs, flow: &Flow, steering: &Steering) -> Paths {
    let shortest = |from, to| legs.0.get(&(from, to));
    let found = match steering {
        Steering::Via(waypoints) => {
            let legs: Option<Vec<&Dag>> =
                stops(flow, waypoints).windows(2).map(|leg| shortest(leg[0], leg[1])).collect();
            legs.map(|legs| (in_series(&legs), None))
        }
        Steering::Pinned(paths) => {
            let (mut parts, mut stranded) = (Vec::new(), 0.0);
            for PinnedPath { steps, share } in paths {
                match pinned(topology, flow.from, steps) {
                    Some(dag) => parts.push((dag, *share)),
                    None => stranded += share,
                }
            }
            if stranded == 0.0 {
                Some((side_by_side(&parts), None))
            } else {
                let fall_back = || Some((shortest(flow.from, flow.to)?.clone(), StandIn::ShortestPaths));
                backup(topology, flow).map(|dag| (dag, StandIn::Backup)).or_else(fall_back).map(|(dag, stand_in)| {
                    parts.push((dag, stranded));
                    (side_by_side(&parts), Some(stand_in))
                })
            }
        }
    };
    let entries = vec![found.as_ref().map(|_| 0)];
    let (dag, stand_in) = found.unwrap_or_default();
    Paths { dag, entries, stand_in }
}

fn pinned(topology: &Topology, source: RouterId, steps: &[Step]) -> Option<Dag> {
    let (mut hops, mut here) = (Vec::new(), source);
    for (tail, step) in (0..).zip(steps) {
        let allowed = || topology.between(here, step.to).filter(|edge| step.port.is_none_or(|port| port == edge.port));
        let lowest = allowed().map(|edge| edge.metric).min()?;
        let chosen = || allowed().filter(|edge| edge.metric == lowest);
        let share = 1.0 / chosen().count() as f64;
        hops.extend(chosen().map(|edge| Hop { tail, head: tail + 1, port: edge.port, share }));
        here = step.to;
    }
    Some(Dag::new(&hops, steps.len() + 1))
}

fn last_node(dag: &Dag) -> NodeIndex {
    dag.node_count() as NodeIndex - 1
}

fn in_series(legs: &[&Dag]) -> Dag {
    let (mut hops, mut start) = (Vec::new(), 0);
    for leg in legs {
        hops.extend(leg.hops().map(|hop| Hop { tail: hop.tail + start, head: hop.head + start, ..hop }));
        start += last_node(leg);
    }
    Dag::new(&hops, start as usize + 1)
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
        hops.extend(dag.hops().map(|hop| Hop {
            tail: place(hop.tail),
            head: place(hop.head),
            port: hop.port,
            share: if hop.tail == 0 { hop.share * share } else { hop.share },
        }));
        offset += last_node(dag) - 1;
    }
    hops.sort_by_key(|hop| hop.tail);
    Dag::new(&hops, end as usize + 1)
}
