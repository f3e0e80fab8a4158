//! CUBIC (RFC 9438), with HyStart as Linux has it.

use super::reno::Reno;
use super::{Constants, Control, Cycle, LEAST_LOSS, Pipe};
use crate::numeric::{blend, ramp, soft_min};

const C: f64 = 0.4;
const BETA: f64 = 0.7;
/// (C·(3 + β) / (4·(1 − β)))^¼.
const RESPONSE_FACTOR: f64 = 1.054;
/// HyStart looks for a rise of this part of the round trip, held between these times.
const RISE: f64 = 1.0 / 8.0;
const LEAST_RISE_S: f64 = 0.004;
const MOST_RISE_S: f64 = 0.016;

pub(super) struct Cubic;

fn on_the_curve(cuts: f64, round_trip: f64, constants: &Constants) -> f64 {
    let root = (round_trip / cuts).sqrt();
    constants.cubic_window * RESPONSE_FACTOR * root * root.sqrt()
}

fn friendly(cuts: f64, round_trip: f64, constants: &Constants) -> f64 {
    constants.friendly_window * Reno.window(cuts, round_trip, constants)
}

impl Control for Cubic {
    fn window(&self, cuts: f64, round_trip: f64, constants: &Constants) -> f64 {
        on_the_curve(cuts, round_trip, constants).max(friendly(cuts, round_trip, constants))
    }

    fn cycle(&self, cuts: f64, round_trip: f64, constants: &Constants) -> Cycle {
        let cuts = cuts.max(LEAST_LOSS);
        let lead = on_the_curve(cuts, round_trip, constants) / friendly(cuts, round_trip, constants);
        Cycle { cut: 1.0 - BETA, concavity: blend(1.0, constants.cubic_concavity, ramp(lead, 0.5, 1.5)) }
    }

    fn slow_start_exit(&self, pipe: &Pipe, constants: &Constants) -> f64 {
        let rise = (RISE * pipe.round_trip).clamp(LEAST_RISE_S, MOST_RISE_S);
        let backlog = soft_min(rise, constants.train_backlog * pipe.round_trip);
        let seconds = constants.hystart_pipes * pipe.round_trip + constants.hystart_backlogs * backlog;
        constants.hystart_segments + pipe.rate * seconds
    }

    fn grown(&self, window: f64, segments: f64, round_trip: f64) -> f64 {
        // The time in which the curve alone would send them, which the window that it starts from only shortens.
        let seconds = (4.0 * segments * round_trip / C).sqrt().sqrt().min(segments * round_trip / window);
        (window + C * seconds.powi(3)).max(Reno.grown(window, segments, round_trip))
    }
}
