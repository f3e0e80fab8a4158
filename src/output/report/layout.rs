//! Where the routers go on the map.

use std::collections::VecDeque;

use crate::network::Network;

/// The routers from which distances are taken; every router where there are no more than this.
const PIVOTS: usize = 400;
/// Pair updates in all.
const WORK: usize = 30_000_000;

/// Positions with y growing downwards, and whether they come from coordinates.
pub(super) fn positions(network: &Network) -> (Vec<(f64, f64)>, bool) {
    let mut neighbours = vec![Vec::new(); network.routers.len()];
    for port in network.links.iter().map(|link| &network.ports[link.forward]) {
        neighbours[port.from.index()].push(port.to.index());
        neighbours[port.to.index()].push(port.from.index());
    }
    let located: Vec<_> = network.routers.iter().filter_map(|router| router.location).collect();
    let are_spread = located.iter().any(|other| (other.lat, other.lon) != (located[0].lat, located[0].lon));
    if 2 * located.len() < network.routers.len() || !are_spread {
        return (by_stress(&neighbours), false);
    }
    // Equirectangular, true to scale at the mean latitude.
    let narrowing =
        (located.iter().map(|location| location.lat).sum::<f64>() / located.len() as f64).to_radians().cos().max(0.2);
    let known: Vec<_> = network
        .routers
        .iter()
        .map(|router| router.location.map(|location| (location.lon * narrowing, -location.lat)))
        .collect();
    let centre = |points: &[(f64, f64)]| {
        (
            points.iter().map(|p| p.0).sum::<f64>() / points.len() as f64,
            points.iter().map(|p| p.1).sum::<f64>() / points.len() as f64,
        )
    };
    let all: Vec<(f64, f64)> = known.iter().flatten().copied().collect();
    let middle = centre(&all);
    let nudge = 0.08 * all.iter().map(|point| (point.0 - middle.0).hypot(point.1 - middle.1)).fold(0.0, f64::max);
    // A router without coordinates goes beside its neighbours.
    let beside_neighbours = |router: usize| {
        let near: Vec<(f64, f64)> = neighbours[router].iter().filter_map(|&other| known[other]).collect();
        let ((x, y), (dx, dy)) = (if near.is_empty() { middle } else { centre(&near) }, spiral_direction(router));
        (x + nudge * dx, y + nudge * dy)
    };
    ((0..known.len()).map(|router| known[router].unwrap_or_else(|| beside_neighbours(router))).collect(), true)
}

/// Steps of the golden angle, so that no two point the same way.
fn spiral_direction(index: usize) -> (f64, f64) {
    (index as f64 * 2.399_963).sin_cos()
}

/// Makes distances on the page like distances in hops, by the stochastic descent of Zheng, Pawar and Goodman (2019).
fn by_stress(neighbours: &[Vec<usize>]) -> Vec<(f64, f64)> {
    use rand::SeedableRng;
    use rand::seq::SliceRandom;

    let count = neighbours.len();
    let pivots = PIVOTS.min(2_000_000 / count.max(1));
    let mut pairs: Vec<(usize, usize, f64)> =
        (0..count).flat_map(|a| neighbours[a].iter().map(move |&b| (a, b, 1.0))).collect();
    for pivot in (0..count).step_by(count.div_ceil(pivots).max(1)) {
        let hops = hops_from(neighbours, pivot);
        let apart = hops.iter().flatten().max().map_or(2, |most| most + 1);
        pairs.extend(
            (0..count).filter(|&other| other != pivot).map(|other| (pivot, other, hops[other].unwrap_or(apart) as f64)),
        );
    }
    let longest = pairs.iter().map(|pair| pair.2).fold(1.0, f64::max);
    let mut positions: Vec<(f64, f64)> = (0..count)
        .map(|router| (spiral_direction(router), (router as f64).sqrt()))
        .map(|((x, y), r)| (x * r, y * r))
        .collect();
    let (mut rng, rounds) =
        (crate::simulate::variates::Rng::seed_from_u64(1), (WORK / pairs.len().max(1)).clamp(8, 60));
    for round in 0..rounds {
        let step = longest * longest * (0.05 / (longest * longest)).powf(round as f64 / (rounds - 1) as f64);
        pairs.shuffle(&mut rng);
        for &(a, b, wanted) in &pairs {
            let (dx, dy) = (positions[a].0 - positions[b].0, positions[a].1 - positions[b].1);
            let distance = (dx * dx + dy * dy).sqrt().max(1e-9);
            let pull = (step / (wanted * wanted)).min(1.0) * (distance - wanted) / (2.0 * distance);
            positions[a] = (positions[a].0 - pull * dx, positions[a].1 - pull * dy);
            positions[b] = (positions[b].0 + pull * dx, positions[b].1 + pull * dy);
        }
    }
    positions
}

fn hops_from(neighbours: &[Vec<usize>], start: usize) -> Vec<Option<usize>> {
    let (mut hops, mut queue) = (vec![None; neighbours.len()], VecDeque::from([(start, 0)]));
    hops[start] = Some(0);
    while let Some((router, distance)) = queue.pop_front() {
        for &next in &neighbours[router] {
            if hops[next].is_none() {
                hops[next] = Some(distance + 1);
                queue.push_back((next, distance + 1));
            }
        }
    }
    hops
}
