//! RED in steady state.
//!
//! A one-dimensional closure (`sketch`) finds where the moving average lives. A small chain over queue length and
//! average (`grid`), laid over just that range, then gives the figures; it also holds the swings that a slow average
//! sets off in overload.

mod grid;
mod sketch;

use super::figures::Detail;
use super::mg1::{Backlog, Mg1, log_decay};
use super::queue::Queue;
use crate::network::RedRule;
use crate::queue::red_average::reach;
use crate::queue::{ClassLoad, Cumulants, FULL};

/// The queue's range is cut into at most this many cells.
const CELLS: f64 = 32.0;
/// Below this loss RED fades out, so that a queue which never nears its thresholds is as if it had none.
const NOTICEABLE_LOSS: f64 = 1e-7;

/// From this load on the grid is too coarse for the swings, and gives way to the sketch.
pub(super) const DEEP_OVERLOAD: f64 = 1.5;

pub(super) struct Effect {
    /// By member of the queue.
    pub losses: Vec<f64>,
    pub strength: f64,
}

struct Member {
    /// Its parts of the queue's work and packets.
    work: f64,
    packets: f64,
    /// With thresholds in packets.
    rule: Option<RedRule<f64>>,
}

/// Level 0 is the idle link, and level 1 has a packet in transmission and none waiting. Time is in services.
struct Problem {
    load: f64,
    variability: f64,
    members: Vec<Member>,
    weight: f64,
    /// The packets from one level to the next, and the last level.
    width: f64,
    top: usize,
}

/// Sums over states, weighted by their probabilities.
#[derive(Clone)]
struct Solution {
    total: f64,
    /// The moments of the number waiting.
    waiting: [f64; 2],
    /// The chance of being let in, and the moments of the number that such a packet finds at the link.
    admitted: [f64; 4],
    losses: Vec<f64>,
}

impl Problem {
    fn waiting(&self, level: usize) -> f64 {
        level.saturating_sub(1) as f64 * self.width
    }

    fn admitted_load(&self, drops: &[f64]) -> f64 {
        self.load * self.members.iter().zip(drops).map(|(member, drop)| member.work * (1.0 - drop)).sum::<f64>()
    }

    /// The rates of moving down and up, if each member's packets are dropped with these chances. They have the drift
    /// that conserves packets, and the variance that gives the Pollaczek-Khinchine mean.
    fn rates(&self, level: usize, drops: &[f64]) -> (f64, f64) {
        let load = self.admitted_load(drops);
        let noise = self.variability * load.min(1.0) / self.width;
        match level {
            0 => (0.0, load / self.width),
            _ if level == self.top => (1.0 / self.width, 0.0),
            _ => {
                // Wide cells spread the queue by their drift alone.
                let noise = (noise - (load - 1.0).abs() * (1.0 - 1.0 / self.width) / 2.0).max(1e-3 * noise);
                ((noise + (1.0 - load).max(0.0)) / self.width + 1e-12, (noise + (load - 1.0).max(0.0)) / self.width)
            }
        }
    }

    fn no_states(&self) -> Solution {
        Solution { total: 0.0, waiting: [0.0; 2], admitted: [0.0; 4], losses: vec![0.0; self.members.len()] }
    }

    fn add_state(&self, sums: &mut Solution, level: usize, drops: &[f64], chance: f64) {
        let (waiting, mut let_in) = (self.waiting(level), 0.0);
        for ((loss, member), &drop) in sums.losses.iter_mut().zip(&self.members).zip(drops) {
            let drop = if level == self.top { 1.0 } else { drop };
            *loss += chance * drop;
            let_in += chance * member.packets * (1.0 - drop);
        }
        let found = waiting + f64::from(level > 0);
        sums.total += chance;
        sums.waiting = [sums.waiting[0] + chance * waiting, sums.waiting[1] + chance * waiting * waiting];
        sums.admitted
            .iter_mut()
            .zip([1.0, found, found * found, found.powi(3)])
            .for_each(|(sum, power)| *sum += let_in * power);
    }

    fn loss(&self, solution: &Solution) -> f64 {
        self.members.iter().zip(&solution.losses).map(|(member, loss)| member.work * loss).sum()
    }
}

impl Solution {
    fn sums(&mut self) -> impl Iterator<Item = &mut f64> {
        [&mut self.total].into_iter().chain(&mut self.waiting).chain(&mut self.admitted).chain(&mut self.losses)
    }

    fn normalized(mut self) -> Self {
        let total = self.total;
        self.sums().for_each(|sum| *sum /= total);
        self
    }
}

/// The room of the plain buffer that RED is most like in a lasting overload.
pub(super) fn as_tail_drop(queue: &Queue, room: f64) -> f64 {
    let highest =
        |class: &ClassLoad| class.aqm.map_or(f64::INFINITY, |aqm| aqm.discipline().drop_curve(class.sizes.mean()).max);
    queue.members.iter().map(highest).fold(0.0, f64::max).min(room)
}

/// Turns the backlog of the queue without RED into that with it.
pub(super) fn apply(queue: &Queue, mg1: &Mg1, backlog: &mut Backlog, detail: Detail) -> Option<Effect> {
    let (bits, packets) = queue
        .members
        .iter()
        .fold((0.0, 0.0), |sums, class| (sums.0 + class.sizes.bits(), sums.1 + class.sizes.packets()));
    let member = |class: &ClassLoad| Member {
        work: class.sizes.bits() / bits,
        packets: class.sizes.packets() / packets,
        rule: class.aqm.map(|aqm| aqm.discipline().drop_curve(bits / packets)),
    };
    let members: Vec<Member> = queue.members.iter().map(member).collect();
    let rules = || members.iter().filter_map(|member| Some((member.work, member.rule?)));
    let spared_load = mg1.load * (1.0 - rules().map(|(work, _)| work).sum::<f64>()).max(0.0);
    let (lowest, variability) = (rules().map(|(_, rule)| rule.min).fold(f64::INFINITY, f64::min), mg1.variability());
    let is_out_of_reach = mg1.load < 1.0 && log_decay(mg1.load, variability) * lowest < (0.01 * NOTICEABLE_LOSS).ln();
    if mg1.room <= lowest.max(1.0) || mg1.room.is_infinite() && spared_load >= FULL || is_out_of_reach {
        return None;
    }
    let weight =
        rules().map(|(work, rule)| work * rule.weight).sum::<f64>() / rules().map(|(work, _)| work).sum::<f64>();
    let furthest = rules().map(|(_, rule)| reach(&rule, variability, (mg1.load - 1.0).min(0.2))).fold(0.0, f64::max);
    let longest = mg1.room.min((furthest + 12.0 * variability * spared_load / (1.0 - spared_load).max(1e-9)).ceil());
    let cells = longest.round().clamp(1.0, CELLS);
    let problem =
        Problem { load: mg1.load, variability, members, weight, width: longest / cells, top: cells as usize + 1 };

    let (average, early_loss, sketched) = sketch::solve(&problem);
    let strength = if mg1.load >= 1.0 { 1.0 } else { (early_loss / NOTICEABLE_LOSS - 0.01).clamp(0.0, 1.0) };
    let (mut solution, trust) = (sketched, (1.0 + 2.0 * (DEEP_OVERLOAD - mg1.load)).min(1.0));
    if let Some(mut solved) =
        (detail == Detail::Whole && strength > 0.0 && trust > 0.0).then(|| grid::solve(&problem, &average)).flatten()
    {
        solution.sums().zip(solved.sums()).for_each(|(rough, fine)| *rough += trust * (*fine - *rough));
    }
    // Little's law fixes the mean, and the number found gives the shape.
    let found =
        Cumulants::from_moments([1, 2, 3].map(|power| solution.admitted[power] / solution.admitted[0].max(1e-300)));
    let shape = Cumulants::gamma_like(1.0, (2.0 * variability - 1.0).max(0.0)).compounded(found);
    let mean = solution.waiting[0] * mg1.service / (mg1.load * solution.admitted[0]).max(1e-300);
    let blend = |loss: f64| strength * loss.min(1.0) + (1.0 - strength) * backlog.loss;
    let losses = solution.losses.iter().copied().map(blend).collect();
    *backlog = Backlog {
        waiting: backlog.waiting.mixed(shape.scaled(if shape.mean > 0.0 { mean / shape.mean } else { 0.0 }), strength),
        loss: blend(problem.loss(&solution)),
        truncation: backlog.truncation.max(strength),
        fill: if mg1.room.is_finite() { backlog.fill } else { 0.0 },
    };
    Some(Effect { losses, strength })
}
