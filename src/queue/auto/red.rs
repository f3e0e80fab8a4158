//! RED in steady state.
//!
//! The queue is a birth-death chain whose arrivals are thinned by the mean drop probability at each length, which
//! [`RedAverage`] gives. The two are iterated to agreement.

use super::backlog::{Backlog, Line};
use super::queue::Queue;
use crate::network::RedRule;
use crate::queue::red_average::{RedAverage, reach};
use crate::queue::{Cumulants, FULL};

/// The queue's range is cut into at most this many cells.
const CELLS: f64 = 160.0;
/// Below this loss RED fades out, so that a queue which never nears its thresholds is as if it had none.
const NOTICEABLE_LOSS: f64 = 1e-6;

pub(super) struct Effect {
    /// By member of the queue.
    pub losses: Vec<f64>,
    pub strength: f64,
}

struct Problem<'a> {
    line: &'a Line,
    variability: f64,
    /// Each member's parts of the work and of the packets, and its rule with thresholds in packets.
    members: Vec<(f64, f64, Option<RedRule<f64>>)>,
    /// The packets in a cell, and the longest queue that is followed.
    width: f64,
    longest: f64,
}

#[derive(Default)]
struct Solution {
    /// The moments of the number waiting.
    waiting: [f64; 2],
    /// The chance of being let in, and the moments of the number that such a packet finds at the link.
    admitted: [f64; 4],
    losses: Vec<f64>,
    /// The mean slope of the drop probability against the average.
    slope: f64,
}

impl Problem<'_> {
    fn solve(&self, average: RedAverage) -> Solution {
        let cell_count = (self.longest / self.width).round() as usize + 1;
        let mut total = 0.0;
        let mut sums = Solution { losses: vec![0.0; self.members.len()], ..Solution::default() };
        let mut drops = vec![0.0; self.members.len()];
        let mut chance = 1.0;
        // State 0 is the idle link; state 1 has a packet in transmission and none waiting.
        for state in 0..=cell_count {
            let waiting = state.saturating_sub(1) as f64 * self.width;
            let (mut work_let_in, mut packets_let_in) = (0.0, 0.0);
            for (drop, (work, packets, rule)) in drops.iter_mut().zip(&self.members) {
                let (probability, slope) = rule.as_ref().map_or((0.0, 0.0), |rule| average.drop_at(rule, waiting));
                *drop = if state == cell_count { 1.0 } else { probability };
                work_let_in += work * (1.0 - *drop);
                packets_let_in += packets * (1.0 - *drop);
                sums.slope += chance * work * slope;
            }
            total += chance;
            let found = waiting + f64::from(state > 0);
            sums.waiting = [sums.waiting[0] + chance * waiting, sums.waiting[1] + chance * waiting * waiting];
            (0..4).for_each(|power| sums.admitted[power] += chance * packets_let_in * found.powi(power as i32));
            sums.losses.iter_mut().zip(&drops).for_each(|(sum, drop)| *sum += chance * drop);
            let log_ratio = Line::log_ratio((self.line.load * work_let_in).max(1e-300), self.variability);
            // The first and last busy states are met more or less often than M/M/1's, as the load must balance.
            let load = self.line.load * work_let_in;
            chance *= match state {
                0 => self.width * load / (1.0 + load.min(1.0) * (self.variability - 1.0)),
                _ => (log_ratio * self.width).min(200.0).exp(),
            };
            if chance > 1e100 {
                sums.rescale(1.0 / chance);
                (total, chance) = (total / chance, 1.0);
            }
        }
        sums.rescale(1.0 / total);
        sums
    }

    /// The solution whose mean queue is the centre that it assumes. More centre means more drops and less queue.
    fn balance(&self, average: RedAverage) -> (RedAverage, Solution) {
        let centred = |centre| RedAverage { centre, queue_mean: centre, ..average };
        let centre = crate::numeric::falling_root(
            |centre| self.solve(centred(centre)).waiting[0] - centre,
            0.0,
            self.longest,
            1e-9 * self.width,
        );
        (centred(centre), self.solve(centred(centre)))
    }
}

impl Solution {
    fn rescale(&mut self, factor: f64) {
        let all = self.waiting.iter_mut().chain(&mut self.admitted).chain(&mut self.losses);
        all.chain([&mut self.slope]).for_each(|sum| *sum *= factor);
    }
}

/// Turns the backlog of the queue without RED into that with it.
pub(super) fn apply(queue: &Queue, line: &Line, backlog: &mut Backlog) -> Option<Effect> {
    let (bits, packets) = queue
        .members
        .iter()
        .fold((0.0, 0.0), |sums, class| (sums.0 + class.sizes.bits(), sums.1 + class.sizes.packets()));
    let member = |class: &crate::queue::ClassLoad| {
        let rule = class.red.map(|rule| rule.map(|threshold| threshold.in_packets(bits / packets)));
        (class.sizes.bits() / bits, class.sizes.packets() / packets, rule)
    };
    let members: Vec<_> = queue.members.iter().map(member).collect();
    let spared_load: f64 = members.iter().filter(|(.., rule)| rule.is_none()).map(|(work, ..)| work * line.load).sum();
    if line.room < 0.0 || line.room.is_infinite() && spared_load >= FULL {
        return None;
    }
    let rules = || members.iter().filter_map(|&(work, _, rule)| Some((work, rule?)));
    let weight =
        rules().map(|(work, rule)| work * rule.weight).sum::<f64>() / rules().map(|(work, _)| work).sum::<f64>();
    let (highest, variability) = (rules().map(|(_, rule)| rule.max).fold(0.0, f64::max), line.variability());
    let furthest = rules().map(|(_, rule)| reach(&rule, variability, 0.0)).fold(0.0, f64::max)
        + 12.0 * variability * spared_load / (1.0 - spared_load).max(1e-9);
    let longest = line.room.min(furthest.ceil());
    let width = longest / longest.round().clamp(1.0, CELLS);
    let problem = Problem { line, variability, members, width: if longest > 0.0 { width } else { 1.0 }, longest };

    let mut average =
        RedAverage { centre: 0.0, queue_mean: 0.0, gain: weight.sqrt() / 2.0, queue_variance: highest * highest / 4.0 };
    let mut solution = Solution::default();
    for _ in 0..8 {
        (average, solution) = problem.balance(average);
        average.queue_variance = (solution.waiting[1] - solution.waiting[0].powi(2)).max(1e-9);
        let gain = average.implied_gain(weight, variability * solution.admitted[0], solution.slope);
        average.gain = (gain * average.gain).sqrt().max(gain * weight);
    }
    let loss: f64 = problem.members.iter().zip(&solution.losses).map(|((work, ..), loss)| work * loss).sum();
    let early = loss - if longest < line.room { 0.0 } else { backlog.loss };
    let strength = if line.load >= 1.0 {
        1.0
    } else {
        (solution.slope.max(early * 1e-3) * highest / NOTICEABLE_LOSS).clamp(0.0, 1.0)
    };
    let found =
        Cumulants::from_moments([1, 2, 3].map(|power| solution.admitted[power] / solution.admitted[0].max(1e-300)));
    let each = Cumulants::gamma_like(1.0, (2.0 * variability - 1.0).max(0.0)).scaled(line.service);
    // Little's law fixes the mean, and the number found gives the shape.
    let mean = solution.waiting[0] * line.service / (line.load * solution.admitted[0]).max(1e-300);
    let shape = each.compounded(found);
    let waiting = shape.scaled(if shape.mean > 0.0 { mean / shape.mean } else { 0.0 });
    let losses = solution.losses.iter().map(|loss| strength * loss + (1.0 - strength) * backlog.loss).collect();
    *backlog = Backlog {
        waiting: backlog.waiting.mixed(waiting, strength),
        loss: strength * loss + (1.0 - strength) * backlog.loss,
        pressure: backlog.pressure.max(strength),
        fill: if line.room.is_finite() { backlog.fill } else { 0.0 },
    };
    Some(Effect { losses, strength })
}
