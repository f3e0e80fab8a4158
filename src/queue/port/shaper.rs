//! A token-bucket shaper ahead of the line.
//!
//! Packets wait for tokens only while the bucket is in debt, and then the port acts as a plain link of the shaped rate.
//! The bucket is in debt while such a link would hold more work than the burst (Berger and Whitt, 1992). So a packet fares
//! as on that link with the chance that it finds so much work, and otherwise as on the bare line.

use statrs::function::gamma::gamma_ur;

use crate::network::{Place, TokenBucket};
use crate::numeric::blend;
use crate::queue::{Bin, Cumulants, Delay, LinkLoad, LinkSolution, Model, auto, bound};
use crate::spec::Scheduler;

/// Near full load the odds against debt fall in proportion to the slack, and are taken at this load.
const HIGHEST_LOAD: f64 = 0.995;
/// The shifted gamma law needs some skew to be one, and loses its tail with too much.
const SKEWNESS: (f64, f64) = (0.2, 10.0);

pub(super) fn solve(link: &LinkLoad, model: Model) -> LinkSolution {
    let mut solution = plain(link, model);
    let Some(shaper) = link.shaper else { return solution };
    let on_line = plain(&LinkLoad { capacity: shaper.line_rate, ..link.clone() }, model);
    let carried: f64 =
        link.streams.iter().zip(&solution.streams).map(|(stream, delay)| stream.rate * (1.0 - delay.bit_loss)).sum();
    // Overload mirrors light load.
    let (load, lighter) = (link.load(), link.load().min(link.load().recip()).min(HIGHEST_LOAD));
    let idle_over_slack = (1.0 - carried / link.capacity).max(0.0) / (1.0 - lighter);
    let mut unlimited =
        LinkLoad { capacity: link.capacity * load / lighter, scheduler: Scheduler::Fifo, ..link.clone() };
    unlimited
        .classes
        .iter_mut()
        .for_each(|class| (class.place, class.buffer, class.aqm) = (Some(Place::Shared), None, None));
    let workloads = auto::solve(&unlimited, Model::Analysis).streams;
    for ((delay, on_line), workload) in solution.streams.iter_mut().zip(on_line.streams).zip(workloads) {
        if !delay.waiting.mean.is_finite() {
            continue;
        }
        let beyond = parts_beyond(&workload, shaper.burst / unlimited.capacity);
        // A class that goes first only notices whether there is debt; one that holds the backlog, how deep it is.
        let depth = (delay.waiting.mean / workload.waiting.mean.max(1e-300))
            .min(1.0)
            .max(f64::from(link.scheduler == Scheduler::Fifo));
        // A buffer leaves the spells of debt as they are, and the bucket draws out the idle times between them.
        let thinning = |part: f64| {
            let odds = blend(
                1.0 / part.max(1e-100) - 1.0,
                1.0 - part,
                crate::numeric::ramp(load, HIGHEST_LOAD, HIGHEST_LOAD.recip()),
            );
            1.0 / (1.0 + odds * idle_over_slack)
        };
        let factors = [1, 2, 3].map(|order| thinning(beyond[0].powf(1.0 - depth) * beyond[order].powf(depth)));
        *delay = mixed(delay, &on_line, thinning(beyond[0]), factors);
    }
    solution
}

/// The rate of the plain link that spaces packets about as a shaper does. A bucket that is often in debt spaces them at its
/// rate, and one that seldom is lets them go at the line's.
pub(crate) fn pacing_rate(bucket: TokenBucket, line_rate: f64, offered: f64) -> f64 {
    const FULL_PACKET_BITS: f64 = 12_000.0;
    (bucket.rate + (bucket.rate - offered).max(0.0) * bucket.burst / FULL_PACKET_BITS).min(line_rate)
}

fn plain(link: &LinkLoad, model: Model) -> LinkSolution {
    let mut solution = auto::solve(link, model);
    bound::apply(link, &mut solution);
    solution
}

/// `in_debt` is the chance of finding debt over that of finding the plain link busy, and `factors` the same for the
/// first three moments of waiting.
fn mixed(held: &Delay, on_line: &Delay, in_debt: f64, factors: [f64; 3]) -> Delay {
    let lossy = factors[0];
    let packet_loss = blend(on_line.packet_loss, held.packet_loss, lossy);
    let kept = [held, on_line].map(|delay| (1.0 - delay.packet_loss) / (1.0 - packet_loss).max(1e-300));
    let (ours, theirs) = (held.waiting.moments(), on_line.waiting.moments());
    let waiting = Cumulants::from_moments(
        [0, 1, 2].map(|order| blend(kept[1] * theirs[order], kept[0] * ours[order], factors[order])),
    );
    let busy = |delay: &Delay| -(-delay.contention).exp_m1();
    // A rare long wait for tokens beside a short one for the line is no law that three cumulants can hold.
    let histogram = (waiting.mean > 0.0).then(|| {
        let weight =
            (if held.histogram.is_some() { lossy } else { in_debt.max(lossy) * busy(held) } * kept[0]).min(1.0);
        let held_wait =
            Cumulants::from_moments([0, 1, 2].map(|order| kept[0] * ours[order] * factors[order] / weight.max(1e-300)));
        let whole = [Bin { probability: 1.0, waiting: held_wait, idle: 0.0 }];
        let (bins, unit) = held.histogram.as_deref().map_or((&whole[..], 1.0), |bins| (bins, held.waiting.mean));
        let thinned = |bin: &Bin| Bin {
            probability: weight * bin.probability,
            waiting: bin.waiting.scaled(unit / waiting.mean),
            ..*bin
        };
        let on_line_part = ((1.0 - lossy) * kept[1] / (1.0 - weight).max(1e-300)).min(1.0);
        let unheld = Bin {
            probability: 1.0 - weight,
            waiting: Cumulants::default().mixed(on_line.waiting, on_line_part).scaled(waiting.mean.recip()),
            idle: 1.0 - on_line_part * busy(on_line),
        };
        [unheld].into_iter().chain(bins.iter().map(thinned)).filter(|bin| bin.probability > 0.0).collect()
    });
    Delay {
        waiting,
        contention: -(-blend(busy(on_line), busy(held), in_debt).min(crate::queue::FULL)).ln_1p(),
        waiting_per_bit: blend(on_line.waiting_per_bit, held.waiting_per_bit, lossy),
        correlation: held.correlation * lossy,
        packet_loss,
        bit_loss: blend(on_line.bit_loss, held.bit_loss, lossy),
        histogram,
        ..held.clone()
    }
}

/// The chance that the waiting passes `level`, and the first three moments of its excess, each over its value at level 0.
fn parts_beyond(delay: &Delay, level: f64) -> [f64; 4] {
    let whole = [Bin { probability: 1.0, waiting: delay.waiting, idle: (-delay.contention).exp() }];
    let (bins, unit) = delay.histogram.as_deref().map_or((&whole[..], 1.0), |bins| (bins, delay.waiting.mean));
    let sums = |level: f64| {
        let terms = bins.iter().map(|bin| excess(bin, level / unit).map(|term| bin.probability * term));
        terms.fold([0.0; 4], |sums, terms| std::array::from_fn(|order| sums[order] + terms[order]))
    };
    let (beyond, all) = (sums(level), sums(0.0));
    std::array::from_fn(
        |order| if all[order] > 0.0 { (beyond[order] / all[order]).min(1.0) } else { f64::from(level == 0.0) },
    )
}

/// E[(W − level)⁺ⁿ] for n from 0 to 3, where those who wait do so by a shifted gamma law.
fn excess(bin: &Bin, level: f64) -> [f64; 4] {
    let moments = bin.waiting.moments();
    if moments[0] <= 0.0 || moments[1] <= 0.0 {
        return [0.0; 4];
    }
    let chance = (1.0 - bin.idle).max(1.05 * moments[0] * moments[0] / moments[1]).min(1.0);
    let wait = Cumulants::from_moments(moments.map(|moment| moment / chance));
    let (skewness, deviation) =
        (wait.skewness().clamp(SKEWNESS.0, SKEWNESS.1), wait.variance.sqrt().max(1e-6 * wait.mean));
    let (shape, scale) = (4.0 / (skewness * skewness), deviation * skewness / 2.0);
    let cut = shape + (level - wait.mean) / scale;
    let mut rising = 1.0;
    let partial: [f64; 4] = std::array::from_fn(|power| {
        let term = rising * if cut > 0.0 { gamma_ur(shape + power as f64, cut.min(1e6)) } else { 1.0 };
        rising *= shape + power as f64;
        term
    });
    let [none, first, second, third] = partial;
    let about_cut = [
        none,
        first - cut * none,
        second - cut * (2.0 * first - cut * none),
        third - cut * (3.0 * second - cut * (3.0 * first - cut * none)),
    ];
    std::array::from_fn(|order| chance * about_cut[order].max(0.0) * scale.powi(order as i32))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_exponential_wait_has_no_memory() {
        let waiting = Cumulants::default().mixed(Cumulants::exponential(2.0), 0.6);
        let delay = Delay { waiting, contention: -0.4_f64.ln(), ..Delay::default() };
        assert!(parts_beyond(&delay, 3.0).iter().all(|part| (part - (-1.5_f64).exp()).abs() < 1e-9));
    }
}
