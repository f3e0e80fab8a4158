//! What a class with TCP does to the other classes of its link.
//!
//! While TCP keeps its queue backlogged, the others have only their shares. So the link is solved with each TCP class
//! sending all that it can, and those solutions are mixed by the part of the time that each holds. A spell may be too short
//! for a queue to fill: 4.5 Mbps of video with a share of 2.5 gains 2 Mbit of backlog in each second of it, and no more.

use super::backlog::Spells;
use super::problem::{Claim, Link};
use super::state::State;
use super::storage::{EXPONENTIAL_MEANS, SLICES};
use super::waiting::{bins_of, with_bins};
use crate::network::{ClassId, Length};
use crate::numeric::{blend, ratio, soft_min};
use crate::queue::{self, Bin, ClassLoad, Cumulants, Delay, LinkLoad, LinkSolution, Model, PoissonTraffic, is_probe};

/// Poisson traffic of this many times the link's capacity, in a buffer of so many packets, stands for a backlogged class.
const GREEDY_LOAD: f64 = 1.5;
const GREEDY_BUFFER: Length = Length::Packets(64.0);
/// Spells that take less of the time than this change no figure.
const NEGLIGIBLE: f64 = 1e-7;
/// Keeps a backlog finite that spells build faster than the time between them clears it.
const MOST_UNCLEARED: f64 = 0.999;
/// Even the shortest spell can hold a packet back for so many of the rival's packets.
const BLOCKING_PACKETS: f64 = 2.0;

/// A TCP class, as the others feel it.
struct Rival {
    claim: usize,
    queue: usize,
    packet_bits: f64,
    /// What it offers between its spells, in the others' spells, and in its own.
    quiet: f64,
    usual: f64,
    busy: f64,
    /// The later ones hold for their part of the time whatever the earlier ones do.
    spells: Vec<Spells>,
}

/// One open-loop class in a rival's spell. Rates are bits a second.
struct Squeeze {
    offered: f64,
    /// The variance of the bits that come in a second.
    variance: f64,
    share: f64,
    /// What it can send once the spell is over.
    relief: f64,
    room: f64,
    blocking: f64,
}

impl State<'_> {
    fn rival(&self, link: &Link, claim: usize) -> Option<Rival> {
        let index = link.claims[claim].queue?;
        let state = &self.queues[index];
        let mean = self.tcp_rate(&link.claims[claim]).min(state.shares.busy.max(state.shares.mean));
        let busy = self.peak_rate(index).min(GREEDY_LOAD * link.capacity).max(mean);

        let backlogged = self.backlogged(index);
        let cycle = state.standing.swing.cycle;
        let of_connections = Spells { part: backlogged, age: cycle * backlogged / (2.0 * (1.0 - backlogged)) };
        let [saturated, in_bursts] = state.backlog.spells;
        let in_bursts = Spells { part: ratio(in_bursts.part, 1.0 - saturated.part).min(1.0), ..in_bursts };
        let spells = vec![of_connections, in_bursts, saturated];

        let quiet_part: f64 = spells.iter().map(|spells| 1.0 - spells.part).product();
        let in_spells = (1.0 - quiet_part) * state.elastic_capacity(&self.problem.queues[index]);
        Some(Rival {
            claim,
            queue: index,
            packet_bits: state.tcp_packet_bits,
            quiet: ratio(mean - in_spells, quiet_part).clamp(0.0, mean),
            usual: blend(mean, busy, backlogged.powi(4)),
            busy,
            spells,
        })
    }

    /// The figures of a link's open-loop streams with the TCP of the other classes, but without that of their own. `plain`
    /// has them without any TCP.
    pub fn among_rivals(&self, link: &Link, load: &LinkLoad, plain: &LinkSolution, model: Model) -> LinkSolution {
        let mut solution = plain.clone();
        if link.claims.len() == 1 {
            return solution;
        }
        let rivals: Vec<Rival> = (0..link.claims.len()).filter_map(|claim| self.rival(link, claim)).collect();
        let has_no_tcp = |class: ClassId| link.claims[class.index()].queue.is_none();
        self.solve_classes(link, load, &rivals.iter().collect::<Vec<_>>(), model, has_no_tcp, &mut solution);
        for own in rivals.iter().filter(|own| self.problem.queues[own.queue].cross.rate > 0.0) {
            let others: Vec<&Rival> = rivals.iter().filter(|other| other.claim != own.claim).collect();
            self.solve_classes(link, load, &others, model, |class| class.index() == own.claim, &mut solution);
        }
        solution
    }

    fn solve_classes(
        &self,
        link: &Link,
        load: &LinkLoad,
        rivals: &[&Rival],
        model: Model,
        is_wanted: impl Fn(ClassId) -> bool,
        solution: &mut LinkSolution,
    ) {
        let wanted: Vec<&ClassLoad> = load.classes.iter().filter(|class| is_wanted(class.class)).collect();
        if wanted.is_empty() || rivals.is_empty() {
            return;
        }
        let solve = |rate: &dyn Fn(&Rival) -> f64| solved_with(load, rivals, rate, &is_wanted, model);
        let is_always_busy = rivals.iter().flat_map(|rival| &rival.spells).any(|spells| spells.part >= 1.0);
        let mut delays = (!is_always_busy).then(|| solve(&|rival| rival.quiet));

        let mut in_spells: Vec<Option<Vec<Delay>>> = vec![None; rivals.len()];
        for kind in 0..rivals[0].spells.len() {
            for (busy, in_spell) in rivals.iter().zip(&mut in_spells) {
                let spells = busy.spells[kind];
                if spells.part < NEGLIGIBLE || delays.is_none() && spells.part < 1.0 {
                    continue;
                }
                let rate = |rival: &Rival| if rival.claim == busy.claim { rival.busy } else { rival.usual };
                let in_spell = in_spell.get_or_insert_with(|| solve(&rate));
                let mut streams = delays.get_or_insert_with(|| in_spell.clone()).iter_mut().zip(&*in_spell);
                for class in &wanted {
                    let squeeze = self.squeeze(link, load, class, rivals, busy);
                    for (delay, in_spell) in streams.by_ref().take(load.streams_of(class).len()) {
                        *delay = self.with_spells(delay, in_spell, spells, &squeeze);
                    }
                }
            }
        }
        let streams = wanted.iter().flat_map(|class| load.streams_of(class));
        streams.zip(delays.unwrap_or_default()).for_each(|(stream, delay)| solution.streams[stream] = delay);
    }

    fn squeeze(&self, link: &Link, load: &LinkLoad, class: &ClassLoad, rivals: &[&Rival], busy: &Rival) -> Squeeze {
        let share = |of_busy: f64| {
            link.share(class.class.index(), |claim: &Claim| {
                match rivals.iter().find(|rival| claim.queue == Some(rival.queue)) {
                    Some(rival) if rival.claim == busy.claim => claim.offered + of_busy,
                    rival => claim.offered + rival.map_or(0.0, |rival| rival.usual),
                }
            })
        };
        let packet_bits = class.sizes.mean();
        let in_spell = share(busy.busy);
        Squeeze {
            offered: link.claims[class.class.index()].offered,
            variance: class.sizes.bits() * packet_bits * (load.arrival_scv(class) + class.sizes.scv()),
            share: in_spell,
            relief: share(busy.quiet).max(in_spell),
            room: class.buffer.map_or(f64::INFINITY, |buffer| buffer.in_packets(packet_bits) * packet_bits),
            blocking: BLOCKING_PACKETS
                * (busy.packet_bits / link.capacity + packet_bits / in_spell.max(link.capacity / 10.0)),
        }
    }

    /// Packets that fare as `usual`, but in these spells come to fare as `lasting`.
    fn with_spells(&self, usual: &Delay, lasting: &Delay, spells: Spells, squeeze: &Squeeze) -> Delay {
        if spells.age.is_infinite() || !usual.waiting.mean.is_finite() {
            return if usual.waiting.mean.is_finite() { lasting.clone() } else { usual.clone() };
        }
        let constants = self.constants;
        let growth = (squeeze.offered - squeeze.share).max(0.0);
        let loss_added = (lasting.bit_loss - usual.bit_loss).max(0.0);
        // The backlog that a spell leaves takes time to clear.
        let slack = (squeeze.relief - squeeze.offered).max(f64::MIN_POSITIVE);
        let clearing = (growth / slack).min(ratio(1.0 - spells.part, spells.part));
        // The next spell may come before it has.
        let uncleared = ratio(clearing * spells.part, 1.0 - spells.part);
        let carry_over = (1.0 - uncleared.min(MOST_UNCLEARED)).powf(-constants.spell_carry_over);
        let (lasting_bins, mut bins, mut filled) = (bins_of(lasting), Vec::new(), 0.0);
        let mut usual_part = 1.0 - spells.part;
        for (slice, rank) in SLICES.into_iter().zip(EXPONENTIAL_MEANS) {
            let age = carry_over * spells.age * rank.powf(constants.spell_tail);
            let gained = growth * age + constants.spell_diffusion * (squeeze.variance * age).sqrt();
            let backlog = soft_min(gained, squeeze.room);
            let until_relief = constants.spell_remainder * spells.age.midpoint(age) + ratio(backlog, squeeze.relief);
            let by_share = if squeeze.share > 0.0 { gained / squeeze.share } else { f64::INFINITY };
            let reach = usual.waiting.mean + squeeze.blocking + soft_min(by_share, until_relief);
            let probability = spells.part * slice;
            bins.extend(cut_short(&lasting_bins, lasting.waiting.mean, reach, probability));

            let odds = (gained / squeeze.room).powi(4);
            filled += probability * odds / (1.0 + odds);
            let after = (probability * clearing * ratio(backlog, gained)).min(usual_part);
            let draining =
                Cumulants::gamma_like(1.0, 0.5).scaled(usual.waiting.mean + ratio(backlog, squeeze.relief) / 2.0);
            bins.push(Bin { probability: after, waiting: draining, idle: 0.0 });
            usual_part -= after;
        }
        bins.extend(bins_of(usual).into_iter().map(|bin| Bin { probability: usual_part * bin.probability, ..bin }));
        Delay {
            packet_loss: usual.packet_loss + filled * (lasting.packet_loss - usual.packet_loss).max(0.0),
            bit_loss: usual.bit_loss + filled * loss_added,
            longest: usual.longest.max(lasting.longest),
            ..with_bins(usual, bins)
        }
    }
}

/// A lasting law of this mean, in a spell that has only had the time to reach a wait of `reach`.
fn cut_short(lasting: &[Bin], mean: f64, reach: f64, probability: f64) -> Vec<Bin> {
    /// Such waits vary with the ages of spells: their variance, over their squared mean.
    const SCV: f64 = 0.08;
    let reached = soft_min(mean, reach);
    let unreached = Cumulants::gamma_like(reached, SCV * reached * reached);
    if !mean.is_finite() {
        return vec![Bin { probability, waiting: unreached, idle: 0.0 }];
    }
    let factor = ratio(reached, mean);
    let shortened = |bin: &Bin| {
        let mut waiting = bin.waiting.scaled(factor);
        waiting.variance += (1.0 - factor) * SCV * waiting.mean * waiting.mean;
        Bin { probability: probability * bin.probability, waiting, ..*bin }
    };
    lasting.iter().map(shortened).collect()
}

/// The streams of the wanted classes, where each rival is Poisson traffic of this rate.
fn solved_with(
    load: &LinkLoad,
    rivals: &[&Rival],
    rate: &dyn Fn(&Rival) -> f64,
    is_wanted: &impl Fn(ClassId) -> bool,
    model: Model,
) -> Vec<Delay> {
    let rival_in = |class: &ClassLoad| rivals.iter().find(|rival| rival.claim == class.class.index());
    let stand_in = |class: &ClassLoad| {
        let rival = rival_in(class)?;
        Some(PoissonTraffic { rate: rate(rival), packet_bits: rival.packet_bits })
            .filter(|traffic| !is_probe(traffic.rate))
    };
    let mut link = load.with_traffic(|class, stream| is_wanted(class.class) || !is_probe(stream.rate), stand_in);
    for class in link.classes.iter_mut().filter(|class| rival_in(class).is_some()) {
        (class.buffer, class.aqm, class.policer) = (Some(GREEDY_BUFFER), None, None);
    }
    let solution = queue::solve(&link, model);
    let wanted = link.classes.iter().filter(|class| is_wanted(class.class));
    wanted.flat_map(|class| solution.streams[link.streams_of(class)].iter().cloned()).collect()
}
