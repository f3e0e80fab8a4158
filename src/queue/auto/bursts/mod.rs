//! On-off sources, as a Markov-modulated queue.
//!
//! The count of residual services in `mg1` is an M/M/1/K queue. Here the queue's own bursts modulate its arrivals, and
//! other queues' bursts its service. Each type of traffic sees the phases in proportion to its own rate in them.

mod chain;
mod matching;
mod sources;

use self::chain::{Chain, GROUPS, Group, Lengths, NEGLIGIBLE, Phase};
use self::matching::Matching;
pub(super) use self::sources::Sources;
use super::analysis::Analysis;
use super::figures::TrafficFigures;
use super::mg1::{self, Backlog, Mg1};
use super::queue::Queue;
use super::sharing::Service;
use crate::numeric::{blend, ramp, soft_min};
use crate::queue::{Bin, Cumulants};

/// The ranges into which the backlog is cut, the empty queue included.
const RANGES: usize = 13;
/// The ranges reach as far as the tail takes to fall by e to this power.
const TAIL_EXPONENT: f64 = 14.0;
/// Bursts that add less than the first of these to the variance of Poisson traffic are left out; from the second on they count whole.
const NOTICEABLE: (f64, f64) = (0.003, 0.03);

/// The highest peak, over capacity, that the fit has seen in number.
const TALLEST: f64 = 20.0;

/// What the correction and the warnings need to know of a queue's bursts. All is zero without any.
#[derive(Clone, Copy, Default)]
pub(super) struct Burstiness {
    /// How far, from 0 to 1, the modulated queue stands in for the plain one.
    pub weight: f64,
    /// The deviation of the rate, over the queue's capacity.
    pub deviation: f64,
    /// One over the number of equal sources that it is like.
    pub lumpiness: f64,
    /// The parts of the bursts that are other queues', and that are in the lesser group.
    pub foreign: f64,
    pub minor: f64,
    pub misfit: f64,
    /// The work in a typical burst, in residual services.
    pub size: f64,
    /// The part of the waiting that is owed to stalls of the service.
    pub stalled: f64,
    pub truncation: f64,
    pub is_doubtful: bool,
}

/// A phase of one of the chains, with what an arrival in it finds in each range.
struct Outlook {
    phase: Phase,
    /// The chain's weight in the blend.
    weight: f64,
    /// For each range: its chance, and that times the mean count, the mean stall and the mean square of the stall.
    ranges: [[f64; 4]; RANGES],
    full: f64,
}

/// Replaces the figures of each type of the queue's traffic, which are those of `backlog` if there are none yet.
pub(super) fn apply(
    analysis: &Analysis,
    queue: &Queue,
    service: &Service,
    mg1: &Mg1,
    backlog: &Backlog,
    by_traffic: &mut Vec<TrafficFigures>,
) -> Burstiness {
    if queue.on_off.is_empty() && service.bursty.is_empty() {
        return Burstiness::default();
    }
    let (capacity, unit) = (service.capacity, mg1.residual.mean);
    let foreign = service
        .bursty
        .iter()
        .flat_map(|&(other, interference)| Sources::taken_by(&analysis.queues[other], interference, capacity));
    let in_own_units = |each: Sources| Sources {
        variance: each.variance / (capacity * capacity),
        rise: each.rise / capacity,
        fall: each.fall / capacity,
        memory: each.memory / unit,
        ..each
    };
    let sources: Vec<Sources> =
        queue.on_off.iter().copied().chain(foreign).map(in_own_units).filter(|each| each.variance > 1e-150).collect();
    let diffusion: f64 =
        sources.iter().map(|each| each.variance * each.memory).sum::<f64>() / (mg1.load + mg1.latency.mean / unit);
    let mut weights = vec![ramp(diffusion, NOTICEABLE.0, NOTICEABLE.1); queue.traffic.len()];
    // A rare source may matter to itself alone.
    for (each, index) in sources.iter().filter_map(|each| Some((each, each.traffic?))) {
        weights[index] = weights[index].max(ramp(each.rise * each.memory, NOTICEABLE.0, NOTICEABLE.1));
    }
    if weights.iter().all(|&weight| weight == 0.0) {
        return Burstiness::default();
    }
    let mg1 = &Mg1 { room: mg1.room * size_in_bursts(queue, &sources, mg1.load), ..*mg1 };
    let matching = Matching::new(&sources, mg1.load, mg1.room * mg1.service / unit);
    let Some(modulated) = Modulated::new(&matching, mg1) else {
        return Burstiness { is_doubtful: true, ..Burstiness::default() };
    };

    by_traffic.resize(
        queue.traffic.len(),
        TrafficFigures { waiting: backlog.waiting, loss: backlog.loss, histogram: Vec::new() },
    );
    let mut slopes = vec![[0.0; GROUPS]; queue.traffic.len()];
    for (place, each) in sources.iter().enumerate() {
        let Some(index) = each.traffic else { continue };
        let (own, load) = (matching.slopes(place, each), queue.traffic[index].rate / analysis.link.capacity / capacity);
        slopes[index] = [0, 1].map(|group| slopes[index][group] + own[group] / load);
    }
    let (average, mut stalled, mut packets) = (modulated.seen_with([0.0; GROUPS]), 0.0, 0.0);
    for (((estimate, traffic), slopes), &weight) in by_traffic.iter_mut().zip(queue.traffic).zip(slopes).zip(&weights) {
        let seen = if slopes == [0.0; GROUPS] { average.clone() } else { modulated.seen_with(slopes) };
        (stalled, packets) = (stalled + traffic.packet_rate() * seen.stalled, packets + traffic.packet_rate());
        seen.replace(estimate, backlog, modulated.plain_loss, weight);
    }

    let (importance, variance) = (matching.importance(), matching.clusters[0].variance + matching.clusters[1].variance);
    let mean = |of: &dyn Fn(&matching::Cluster) -> f64| {
        (0..GROUPS)
            .filter(|&group| importance[group] > 0.0)
            .map(|group| importance[group] * of(&matching.clusters[group]))
            .sum::<f64>()
    };
    let weight = weights.iter().zip(queue.traffic).map(|(weight, traffic)| weight * traffic.packet_rate()).sum::<f64>()
        / packets;
    let mut burstiness = Burstiness {
        weight,
        deviation: variance.sqrt(),
        lumpiness: mean(&|cluster| 1.0 / cluster.sources()),
        foreign: mean(&|cluster| 1.0 - cluster.own_variance / cluster.variance),
        minor: importance[0].min(importance[1]),
        misfit: matching.misfit,
        size: mean(&|cluster| cluster.variance.sqrt() * cluster.memory),
        stalled: stalled / packets,
        truncation: weight * modulated.truncation,
        is_doubtful: false,
    };
    // Bursts far above capacity fill the buffer in less time than the chain resolves.
    let is_swamped = mg1.load < 1.0
        && sources
            .iter()
            .any(|each| each.traffic.is_some_and(|index| each.rise > TALLEST && by_traffic[index].loss > 0.5));
    burstiness.is_doubtful = is_swamped || is_doubtful(&burstiness, average.waiting.mean / backlog.waiting.mean, queue);
    burstiness
}

/// The mean size of the packets that fill a buffer, over that of all. Those of the sources that are in a burst are more of them.
fn size_in_bursts(queue: &Queue, sources: &[Sources], load: f64) -> f64 {
    let variance: f64 = sources.iter().map(|each| each.variance).sum();
    let mean_size = queue.traffic.iter().map(|traffic| traffic.rate).sum::<f64>()
        / queue.traffic.iter().map(|traffic| traffic.packet_rate()).sum::<f64>();
    // The rate is then about a deviation above capacity, and each source has its part in that by its variance.
    let excess = (1.0 - load).max(0.0) + variance.sqrt();
    let (mut work, mut packets) = (load, load);
    for (each, index) in
        sources.iter().filter(|_| !queue.is_limited_in_bits).filter_map(|each| Some((each, each.traffic?)))
    {
        let added = soft_min(excess * each.variance / variance, each.variance / each.fall);
        (work, packets) = (work + added, packets + added * mean_size / queue.traffic[index].sizes.moments.mean());
    }
    work / packets
}

/// Whether bursts build most of the backlog where the match is poor. `gain` is the factor by which they lengthen waiting.
fn is_doubtful(bursts: &Burstiness, gain: f64, queue: &Queue) -> bool {
    /// The errors pass about a fifth beyond these.
    const LEAST_GAIN: f64 = 1.25;
    const MOST_MISFIT: f64 = 0.5;
    const MOST_STALLED: f64 = 0.75;
    gain > LEAST_GAIN && (bursts.misfit > MOST_MISFIT || bursts.stalled > MOST_STALLED || queue.has_aqm())
}

/// The solved queue.
struct Modulated<'a> {
    mg1: &'a Mg1,
    outlooks: Vec<Outlook>,
    /// The ranges lie between these counts.
    edges: [f64; RANGES + 2],
    /// The most residuals that an arrival can join, and those that a packet's place is worth.
    most: f64,
    per_packet: f64,
    /// The variance that other queues' later bursts add to the time in which each range drains.
    drain_variances: [f64; RANGES],
    truncation: f64,
    /// The loss of the same chain without modulation.
    plain_loss: f64,
}

#[derive(Clone)]
struct Seen {
    histogram: Vec<Bin>,
    waiting: Cumulants,
    loss: f64,
    stalled: f64,
}

impl<'a> Modulated<'a> {
    fn new(matching: &Matching, mg1: &'a Mg1) -> Option<Self> {
        let chains: Vec<_> =
            matching.groups().map(|(groups, weight)| (Chain::new(mg1.load, groups), groups, weight)).collect();
        let log_decay: f64 = chains.iter().map(|(chain, _, weight)| weight * chain.log_decay()).sum();
        let per_packet = mg1.residuals_per_packet(log_decay.exp(), log_decay);
        let most = mg1.room * per_packet;
        let reach = if log_decay < 0.0 { most.min(TAIL_EXPONENT / -log_decay) } else { most };
        // The last range takes in all that lies beyond, and then comes the full queue.
        let end = if log_decay < 0.0 { most.min(2.0 * NEGLIGIBLE / -log_decay) } else { most };
        let steepness = (1.0 + reach).ln() * 0.7 + 1e-9;
        let edges = std::array::from_fn(|edge| match edge {
            0 => 0.0,
            1..RANGES => {
                1.0 + reach * (steepness * (edge - 1) as f64 / (RANGES as f64 - 1.7)).exp_m1() / steepness.exp_m1()
            }
            _ => end + (edge + 1 - RANGES) as f64,
        });
        let (truncation, plain_loss) = match most.is_finite() {
            true => (mg1::truncation(log_decay, most), mg1::blocking(mg1.load.ln(), most)),
            false => (0.0, 0.0),
        };
        let mut modulated = Self {
            mg1,
            outlooks: Vec::new(),
            edges,
            most,
            per_packet,
            drain_variances: [0.0; RANGES],
            truncation,
            plain_loss,
        };
        for (chain, groups, weight) in &chains {
            modulated.add(chain, groups, &chain.lengths(&edges, edges[RANGES + 1])?, *weight);
        }
        Some(modulated)
    }

    fn add(&mut self, chain: &Chain, groups: &[Group; GROUPS], lengths: &Lengths, weight: f64) {
        let (first, load, edges) = (self.outlooks.len(), self.mg1.load, &self.edges);
        let foreign = groups.map(|group| (1.0 - group.own).powi(2) * group.sources as f64 * group.rise * group.fall);
        let (mut present, mut admitted, mut ahead, mut stalls) = (0.0, 0.0, 0.0, 0.0);
        for (index, &phase) in chain.phases.iter().enumerate() {
            let full = if self.most <= edges[RANGES] { lengths.chances[(index, RANGES)].max(0.0) } else { 0.0 };
            let arrivals = load + groups[0].own * phase.excess[0] + groups[1].own * phase.excess[1];
            let range = |range: usize| {
                let (chance, offset) = (lengths.chances[(index, range)].max(0.0), lengths.offsets[(index, range)]);
                let count = edges[range] + (offset / chance.max(1e-300)).clamp(-0.5, edges[range + 1] - edges[range]);
                let (stall, square) =
                    if foreign == [0.0; GROUPS] { (0.0, 0.0) } else { stall(groups, &foreign, &phase, count + 1.0) };
                (present, admitted) = (present + chance * count, admitted + arrivals * chance);
                (ahead, stalls) = (ahead + arrivals * chance * (count + 1.0), stalls + arrivals * chance * stall);
                [chance, chance * count, chance * stall, chance * square]
            };
            self.outlooks.push(Outlook { phase, weight, ranges: std::array::from_fn(range), full });
            present += full * edges[RANGES];
        }
        if foreign == [0.0; GROUPS] {
            return;
        }
        // Little's law gives the mean stall exactly.
        let noise = 1e-3 * admitted;
        let factor = (((present - ahead).max(0.0) + noise) / (stalls.max(0.0) + noise)).min(3.0);
        for range in self.outlooks[first..].iter_mut().flat_map(|outlook| &mut outlook.ranges) {
            (range[2], range[3]) = (range[2] * factor, range[3] * factor * factor);
        }
        for (range, variance) in self.drain_variances.iter_mut().enumerate() {
            let count = (edges[range] + edges[range + 1].min(2.0 * edges[range] + 1.0) + 1.0) / 2.0;
            // It grows as the cube of a short time, and as 2σ²τ times a long one.
            let grown = |group: usize| {
                2.0 * foreign[group] * groups[group].memory * count.powi(3)
                    / (count + 3_f64.sqrt() * groups[group].memory).powi(2)
            };
            *variance += weight * (grown(0) + grown(1));
        }
    }

    /// What arrivals find whose rate, over its mean, rises by these slopes with each group's rate.
    fn seen_with(&self, slopes: [f64; GROUPS]) -> Seen {
        let (mut sums, mut lost) = ([[0.0; 4]; RANGES], 0.0);
        for outlook in &self.outlooks {
            let rate = outlook.weight
                * (1.0 + slopes[0] * outlook.phase.excess[0] + slopes[1] * outlook.phase.excess[1]).max(0.0);
            sums.as_flattened_mut()
                .iter_mut()
                .zip(outlook.ranges.as_flattened())
                .for_each(|(sum, term)| *sum += rate * term);
            lost += rate * outlook.full;
        }
        let (admitted, unit) = (sums.iter().map(|sums| sums[0]).sum::<f64>().max(1e-300), self.mg1.residual.mean);
        let mut seen = Seen {
            histogram: Vec::with_capacity(RANGES + 1),
            waiting: Cumulants::default(),
            loss: lost / (lost + admitted),
            stalled: 0.0,
        };
        let mut so_far = 0.0;
        for (range, [chance, count, stall, square]) in
            sums.into_iter().enumerate().filter(|(_, sums)| sums[0] > 1e-15 * admitted)
        {
            let (count, stall, square) = (count / chance, stall / chance, square / chance);
            let fill = (count / self.most.max(1e-300)).min(1.0);
            let count = within_range(count, self.edges[range], self.edges[range + 1] - 1.0);
            let queued = self.mg1.waiting(count, self.per_packet, fill, fill * fill);
            let variance = ((square - stall * stall).max(0.0) + self.drain_variances[range]) * unit * unit;
            let mean = (queued.mean + stall * unit).max(0.0);
            let base =
                if mean < queued.mean { queued.scaled(mean / queued.mean) } else { Cumulants { mean, ..queued } };
            // A short mean leaves little room for spread.
            let variance = variance.min(mean * (mean + 2.0 * variance.sqrt()) * 4.0);
            let waiting = base + Cumulants { mean: 0.0, ..Cumulants::gamma_like(mean, variance) };
            let probability = chance / admitted;
            so_far += probability;
            (seen.waiting, seen.stalled) =
                (seen.waiting.mixed(waiting, probability / so_far), seen.stalled + probability * stall * unit);
            seen.histogram.push(Bin { probability, waiting, idle: f64::from(range == 0) });
        }
        seen.stalled = (seen.stalled / seen.waiting.mean.max(1e-300)).clamp(0.0, 1.0);
        seen
    }
}

impl Seen {
    /// Blends these figures into a type's, which already differ from the queue's `plain` ones by other effects.
    fn replace(mut self, estimate: &mut TrafficFigures, plain: &Backlog, plain_loss: f64, weight: f64) {
        if weight == 0.0 {
            return;
        }
        // RED or even gaps count as far as bursts have not taken over.
        let added = (self.waiting.mean - plain.waiting.mean).max(0.0);
        let factor =
            (self.waiting.mean + estimate.waiting.mean - plain.waiting.mean).max(0.0) / self.waiting.mean.max(1e-300);
        let factor = blend(factor, 1.0, added / self.waiting.mean.max(1e-300));
        self.histogram.iter_mut().for_each(|bin| {
            *bin = Bin { probability: bin.probability * weight, waiting: bin.waiting.scaled(factor), ..*bin }
        });
        self.histogram.extend((weight < 1.0).then_some(Bin {
            probability: 1.0 - weight,
            waiting: estimate.waiting,
            idle: 1.0,
        }));
        let extra_loss = (self.loss - plain_loss) / (1.0 - plain_loss).max(1e-300);
        *estimate = TrafficFigures {
            waiting: estimate.waiting.mixed(self.waiting.scaled(factor), weight),
            loss: blend(
                estimate.loss,
                (estimate.loss + (1.0 - estimate.loss) * extra_loss).max(estimate.loss.min(self.loss)),
                weight,
            ),
            histogram: self.histogram,
        };
    }
}

/// The first two moments of the time, beyond the usual, that `work` takes from this phase on. The service starts at the
/// phase's rate and relaxes to its mean.
fn stall(groups: &[Group; GROUPS], foreign: &[f64; GROUPS], phase: &Phase, work: f64) -> (f64, f64) {
    let taken = [0, 1].map(|group| (1.0 - groups[group].own) * phase.excess[group]);
    let (service, mut mean, mut variance) = ((1.0 - taken[0] - taken[1]).max(0.0), 0.0, 0.0);
    for group in (0..GROUPS).filter(|&group| foreign[group] > 0.0) {
        let memory = groups[group].memory;
        let (outlasted, relaxed) = (work / (work + memory * service), work / (work + memory));
        let own = taken[group] * memory * outlasted;
        mean += own + foreign[group] * memory * relaxed * relaxed;
        // The end of a burst that must be sat out is exponential.
        variance += (own.max(0.0) * outlasted).powi(2);
    }
    (mean, mean * mean + variance)
}

/// A count with this mean between two ends, taken as geometric from the nearer one.
fn within_range(mean: f64, low: f64, high: f64) -> Cumulants {
    let (width, depth) = ((high - low).max(0.0), (mean - low).min(high - mean).max(0.0));
    let skew = if width > 0.0 { 1.0 - 2.0 * depth / width } else { 0.0 };
    let variance = depth * (depth + 1.0) * (1.0 + 2.0 * skew) / 3.0;
    Cumulants {
        mean: mean.max(0.0),
        variance,
        third: (variance * (1.0 + 2.0 * depth) * skew).copysign(low + high - 2.0 * mean),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::{ArrivalLaw, OnOff, Place};
    use crate::queue::LinkLoad;
    use crate::spec::Scheduler;

    #[test]
    fn long_bursts_of_one_source_give_the_fluid_queue() {
        let on_off = ArrivalLaw::Modulated([OnOff { share: 1.0, on: 1e5, off: 3e5 }].into());
        let classes = [(Place::Shared, on_off, 1.0, 0.5, 1.0), (Place::Shared, ArrivalLaw::Poisson, 1.0, 1e-9, 1.0)];
        let link = LinkLoad::of_sources(Scheduler::Fifo, &classes);
        // At a peak of 2, the backlog is exponential with a mean of 1.5 on periods. It is there for half of the time, and
        // for all of the source's own packets.
        for (traffic, expected) in Analysis::new(&link).estimates[0].by_traffic.iter().zip([1.5e5, 0.75e5]) {
            assert!((traffic.waiting.mean / expected - 1.0).abs() < 1e-3, "{:?}", traffic.waiting);
        }
    }
}
