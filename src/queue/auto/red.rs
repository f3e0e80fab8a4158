//! RED in steady state.
//!
//! The queue is a birth-death chain whose arrivals are thinned by the mean drop probability at each length. Given the
//! length n, the moving average is taken as normal with mean q + β(n − q) and variance β(1 − β)·Var n. The gain β
//! comes from the linearised feedback loop; the method is exact as the averaging weight goes to 0 or to 1.

use statrs::function::erf::erfc;

use super::backlog::{Backlog, Line};
use super::queue::Queue;
use crate::network::RedRule;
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

/// What is assumed of the moving average.
#[derive(Clone, Copy)]
struct Average {
    centre: f64,
    gain: f64,
    queue_variance: f64,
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

/// The mean drop probability and its mean slope, for a normal average.
fn expected_drop(rule: &RedRule<f64>, mean: f64, deviation: f64) -> (f64, f64) {
    let parts = |threshold: f64| {
        let z = (mean - threshold) / deviation;
        let (above, density) = match z.abs() {
            8.0.. => (f64::from(z > 0.0), 0.0),
            _ => (erfc(-z / std::f64::consts::SQRT_2) / 2.0, (-z * z / 2.0).exp() / std::f64::consts::TAU.sqrt()),
        };
        (above, density / deviation, deviation * (z * above + density))
    };
    let ((above_min, _, over_min), (above_max, density_max, over_max)) = (parts(rule.min), parts(rule.max));
    let (ramp, jump) = (rule.max_probability / (rule.max - rule.min), 1.0 - rule.max_probability);
    ((ramp * (over_min - over_max) + jump * above_max).clamp(0.0, 1.0), ramp * (above_min - above_max) + jump * density_max)
}

impl Problem<'_> {
    fn solve(&self, average: Average) -> Solution {
        let deviation = (average.gain * (1.0 - average.gain) * average.queue_variance).sqrt().max(1e-6);
        let cell_count = (self.longest / self.width).round() as usize + 1;
        let mut total = 0.0;
        let mut sums = Solution { losses: vec![0.0; self.members.len()], ..Solution::default() };
        let mut drops = vec![0.0; self.members.len()];
        let mut chance = 1.0;
        // State 0 is the idle link; state 1 has a packet in transmission and none waiting.
        for state in 0..=cell_count {
            let waiting = state.saturating_sub(1) as f64 * self.width;
            let expected = average.centre + average.gain * (waiting - average.centre);
            let (mut work_let_in, mut packets_let_in) = (0.0, 0.0);
            for (drop, (work, packets, rule)) in drops.iter_mut().zip(&self.members) {
                let (probability, slope) = rule.as_ref().map_or((0.0, 0.0), |rule| expected_drop(rule, expected, deviation));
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
    fn balance(&self, average: Average) -> (Average, Solution) {
        let gap = |centre| self.solve(Average { centre, ..average }).waiting[0] - centre;
        let centre = crate::numeric::falling_root(gap, 0.0, self.longest, 1e-9 * self.width);
        (Average { centre, ..average }, self.solve(Average { centre, ..average }))
    }
}

impl Solution {
    fn rescale(&mut self, factor: f64) {
        let all = self.waiting.iter_mut().chain(&mut self.admitted).chain(&mut self.losses);
        all.chain([&mut self.slope]).for_each(|sum| *sum *= factor);
    }
}

/// Turns the backlog of the queue without RED into that with it.
pub(super) fn apply(queue: &Queue, line: &Line, capacity_bps: f64, backlog: &mut Backlog) -> Option<Effect> {
    let (bits, packets) = (queue.load * capacity_bps, queue.load / queue.service.mean);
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
    let weight = rules().map(|(work, rule)| work * rule.weight).sum::<f64>() / rules().map(|(work, _)| work).sum::<f64>();
    let (highest, variability) = (rules().map(|(_, rule)| rule.max).fold(0.0, f64::max), line.variability());
    // The queue overshoots the thresholds by what it can gain before the average notices.
    let reach = highest + (6.0 * (variability / weight).sqrt()).min(12.0 * highest) + 12.0 * variability / (1.0 - spared_load).max(1e-9);
    let longest = line.room.min(reach.ceil());
    let width = longest / longest.round().clamp(1.0, CELLS);
    let problem = Problem { line, variability, members, width: if longest > 0.0 { width } else { 1.0 }, longest };

    let mut average = Average { centre: 0.0, gain: weight.sqrt() / 2.0, queue_variance: highest * highest / 4.0 };
    let mut solution = Solution::default();
    for _ in 0..8 {
        (average, solution) = problem.balance(average);
        let variance = (solution.waiting[1] - solution.waiting[0].powi(2)).max(1e-9);
        // Rates per arrival: of the queue's own relaxation, and of the feedback through the average.
        let relaxation = variability * solution.admitted[0] / (variance + 2.0 * solution.waiting[0] + variability);
        let gain = weight / (weight + (1.0 - weight) * (relaxation + solution.slope * (1.0 - average.gain)));
        average = Average { gain: (gain * average.gain).sqrt().max(gain * weight), queue_variance: variance, ..average };
    }
    let loss: f64 = problem.members.iter().zip(&solution.losses).map(|((work, ..), loss)| work * loss).sum();
    let early = loss - if longest < line.room { 0.0 } else { backlog.loss };
    let strength = if line.load >= 1.0 { 1.0 } else { (solution.slope.max(early * 1e-3) * highest / NOTICEABLE_LOSS).clamp(0.0, 1.0) };
    let found = Cumulants::from_moments([1, 2, 3].map(|power| solution.admitted[power] / solution.admitted[0].max(1e-300)));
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
