//! The law of waiting in a queue that TCP crosses, as link models give it.

use super::backlog::{Observer, Wait};
use super::state::State;
use crate::numeric::ratio;
use crate::queue::histogram::{self, NO_WAIT};
use crate::queue::{Bin, Cumulants, Delay, FULL};

/// A sawtooth is taken at the middles of so many equal parts of the time in which it has a backlog.
const PHASES: usize = 8;
const NEGLIGIBLE: f64 = 1e-7;

/// Uniform over this width.
fn uniform(probability: f64, mean: f64, width: f64) -> Bin {
    let width = width.min(2.0 * mean);
    Bin {
        probability,
        waiting: Cumulants { mean, variance: width * width / 12.0, third: 0.0 },
        idle: f64::from(mean <= 0.0),
    }
}

pub(super) fn mean_of(bins: &[Bin]) -> f64 {
    bins.iter().map(|bin| bin.probability * bin.waiting.mean).sum()
}

/// The law of waiting in seconds.
pub(super) fn bins_of(delay: &Delay) -> Vec<Bin> {
    let in_seconds = |bin: &Bin| Bin { waiting: bin.waiting.scaled(delay.waiting.mean), ..*bin };
    match delay.histogram.as_deref() {
        Some(bins) => bins.iter().map(in_seconds).collect(),
        None => vec![Bin { probability: 1.0, waiting: delay.waiting, idle: (-delay.contention).exp() }],
    }
}

/// `delay` with this law of waiting, which is in seconds.
pub(super) fn with_bins(delay: &Delay, mut bins: Vec<Bin>) -> Delay {
    // A very rare, very long wait would leave the others only one bin.
    bins.retain(|bin| bin.probability > NEGLIGIBLE);
    let mut bins = histogram::gathered(bins);
    bins.retain(|bin| bin.probability > 0.0);
    let (mut waiting, mut all, mut idle) = (Cumulants::default(), 0.0, 0.0);
    for bin in &bins {
        all += bin.probability;
        idle += bin.probability * bin.idle;
        waiting = waiting.mixed(bin.waiting, bin.probability / all);
    }
    let in_means = |bin: &Bin| Bin {
        probability: bin.probability / all,
        waiting: bin.waiting.scaled(waiting.mean.recip()),
        ..*bin
    };
    Delay {
        waiting,
        contention: -ratio(idle, all).max(1.0 - FULL).ln(),
        histogram: (bins.len() > 1 && waiting.mean > 0.0).then(|| bins.iter().map(in_means).collect()),
        waiting_per_bit: 0.0,
        correlation: 0.0,
        ..delay.clone()
    }
}

impl State<'_> {
    /// The standing queue of connections, on a line that they take with this chance.
    fn sawtooth_bins(&self, index: usize, presence: f64) -> Vec<Bin> {
        let state = &self.queues[index];
        let (standing, sawtooth) = (&state.standing, &state.standing.sawtooth);
        if standing.wait <= 0.0 {
            return NO_WAIT.into();
        }
        let level = |phase: f64| {
            let to_go = sawtooth.backlogged * phase / PHASES as f64;
            (sawtooth.top - sawtooth.fall * to_go.powf(sawtooth.concavity)).max(0.0)
        };
        let backlogged = presence * sawtooth.backlogged;
        let phase =
            |phase: f64| uniform(backlogged / PHASES as f64, level(phase + 0.5), level(phase) - level(phase + 1.0));
        let mut bins: Vec<Bin> = (0..PHASES).map(|index| phase(index as f64)).collect();
        let scale = ratio(presence * standing.wait, mean_of(&bins));
        // Segments come and go in pairs, and a share that swings stretches every wait.
        let (packet_time, stretch) = (state.tcp_packet_bits / state.shares.mean, self.share_swing(index) / 2.0);
        let variance_per_second = self.variance_of_service(index);
        for bin in &mut bins {
            bin.waiting = bin.waiting.scaled(scale);
            bin.waiting.variance += variance_per_second * bin.waiting.mean;
            bin.waiting.variance +=
                packet_time.min(bin.waiting.mean).powi(2) / 3.0 + (stretch * bin.waiting.mean).powi(2);
        }
        bins.push(uniform(1.0 - backlogged, 0.0, 0.0));
        bins
    }

    /// The variance that each second of a wait gains: from the packets of other classes that go first meanwhile, and from
    /// the sizes of those in a buffer that counts packets.
    fn variance_of_service(&self, index: usize) -> f64 {
        let (queue, state) = self.queue(index);
        let link = &self.problem.links[queue.link];
        let rivals: f64 =
            link.claims.iter().filter(|claim| claim.queue != Some(index)).map(|claim| claim.carried).sum();
        let counts_packets = matches!(queue.buffer, Some(crate::network::Length::Packets(_)));
        let by_sizes = if counts_packets { (state.tcp_packet_bits - state.packet_bits).max(0.0) } else { 0.0 };
        (rivals / state.shares.mean * state.tcp_packet_bits + by_sizes) / state.shares.mean
    }

    /// The waits behind TCP's own backlog that these packets meet.
    pub fn backlog_bins(&self, index: usize, observer: Observer) -> Vec<Bin> {
        let presence = if observer == Observer::Connections { 1.0 } else { self.problem.queues[index].presence };
        let sawtooth = self.sawtooth_bins(index, presence);
        let Some(waits) = self.waits_among_transfers(index, observer) else { return sawtooth };
        let standing = mean_of(&sawtooth);
        let full = self.overflow_wait(index).max(standing);
        let around = |wait: &Wait, phase: &Bin| {
            // The sawtooth shrinks to fit between an empty buffer and a full one.
            let room = if wait.seconds > standing {
                1.0 - ratio(wait.seconds - standing, full - standing)
            } else {
                ratio(wait.seconds, standing)
            };
            let mean = wait.seconds + room.max(0.0) * (phase.waiting.mean - standing);
            let swing = (wait.seconds - standing).abs().min(full - mean).max(0.0);
            let mut bin = uniform(
                wait.probability * phase.probability,
                mean.max(0.0),
                2.0 * self.constants.backlog_swing * swing,
            );
            bin.waiting.variance += room * room * phase.waiting.variance;
            bin
        };
        let likely = waits.iter().filter(|wait| wait.probability > NEGLIGIBLE);
        histogram::gathered(likely.flat_map(|wait| sawtooth.iter().map(|phase| around(wait, phase))).collect())
    }

    /// What packets wait in all that would fare as `base` without this queue's TCP, and that wait `tcp_wait` on average
    /// behind its backlog, by the law of `backlog`.
    pub fn whole_delay(&self, index: usize, base: &Delay, backlog: &[Bin], tcp_wait: f64) -> Delay {
        let (queue, state) = self.queue(index);
        if state.is_unbounded || !base.waiting.mean.is_finite() {
            return Delay { waiting: Cumulants::UNBOUNDED, histogram: None, ..base.clone() };
        }
        // The variance of M/D/1 is its mean squared, plus two thirds of that mean times a packet's time.
        let (added, packet_time) = (state.packet_wait, state.tcp_packet_bits / state.shares.busy);
        let one_by_one =
            Cumulants::gamma_like(added, added * (added + 2.0 * base.waiting.mean + 2.0 / 3.0 * packet_time));
        let one_by_one = Bin { probability: 1.0, waiting: one_by_one, idle: (-2.0 * added / packet_time).exp() };
        let room_left = state.room_left(queue, tcp_wait);
        if tcp_wait <= 0.0 && base.histogram.is_none() {
            let contention = base.contention + 2.0 * added / packet_time;
            return Delay { waiting: base.waiting + one_by_one.waiting, contention, ..base.clone() };
        }
        let mut passing = bins_of(base);
        passing.retain(|bin| bin.probability > NEGLIGIBLE);
        let passing = histogram::sum(&NO_WAIT, &histogram::sum(&passing, &[one_by_one], 1.0), room_left);
        with_bins(base, histogram::sum(&passing, backlog, ratio(tcp_wait, mean_of(backlog))))
    }

    /// Whether a queue's wait has no bound: it is never served, or it has no limit and TCP fills it.
    pub fn is_unbounded(&self, index: usize) -> bool {
        /// A queue with less than this part of its link is starved by the others.
        const STARVED: f64 = 1e-4;
        let (queue, state) = self.queue(index);
        if queue.is_policer() {
            return false;
        }
        let is_unchecked = |member: &super::problem::Member| {
            let path = &self.problem.paths[member.path];
            path.is_bulk() && path.tcp.window.is_none() && self.responsiveness(member.path) < 0.5
        };
        let is_filled =
            state.transfer_load(queue) >= FULL || state.standing.wait > 0.0 && queue.members.iter().any(is_unchecked);
        state.shares.busy < STARVED * self.problem.links[queue.link].capacity
            || !queue.cross.probe.waiting.mean.is_finite()
            || self.overflow_wait(index).is_infinite() && is_filled
    }
}
