//! What the analysis needs to know of a congestion control. Windows are in segments, and times in seconds.

mod cubic;
mod reno;

use super::Constants;
use crate::network::tcp::LEAST_TIMEOUT;
use crate::spec::CongestionControl;

/// Stands for no loss, which would give no number.
pub(super) const LEAST_LOSS: f64 = 1e-18;
/// A window needs so many segments behind a lost one to mend it without a timeout.
const DUPLICATES: f64 = 3.0;

/// A window from one loss to the next.
#[derive(Clone, Copy)]
pub(super) struct Cycle {
    /// The part of its peak that it gives up.
    pub cut: f64,
    /// What it lacks of its peak goes with this power of the time that is left: 1 for a straight climb.
    pub concavity: f64,
}

/// What a connection in slow start finds on its path.
pub(super) struct Pipe {
    /// Segments a second.
    pub rate: f64,
    pub round_trip: f64,
}

pub(super) trait Control: Sync + std::panic::RefUnwindSafe {
    /// The mean window with so many cuts for each packet, if none is a timeout.
    fn window(&self, cuts: f64, round_trip: f64, constants: &Constants) -> f64;

    fn cycle(&self, cuts: f64, round_trip: f64, constants: &Constants) -> Cycle;

    /// The window at which it ends slow start without a loss.
    fn slow_start_exit(&self, pipe: &Pipe, constants: &Constants) -> f64;

    /// What a window has grown to after slow start, once so many segments have arrived and none was lost.
    fn grown(&self, window: f64, segments: f64, round_trip: f64) -> f64;
}

pub(super) fn of(control: CongestionControl) -> &'static dyn Control {
    match control {
        CongestionControl::Cubic => &cubic::Cubic,
        CongestionControl::Reno => &reno::Reno,
    }
}

impl dyn Control {
    /// The segments that a long connection sends in a round trip, with the timeouts of Padhye and others (1998).
    pub fn response(&self, cuts: f64, round_trip: f64, constants: &Constants) -> f64 {
        let cuts = cuts.clamp(LEAST_LOSS, 1.0);
        let window = self.window(cuts, round_trip, constants);
        let rounds_in_a_timeout = (round_trip + LEAST_TIMEOUT) / round_trip;
        let backoff = 1.0 + constants.backoff * cuts * cuts;
        let timeouts = constants.timeout_weight * cuts * (DUPLICATES / window).min(1.0);
        1.0 / (1.0 / window + timeouts * backoff * rounds_in_a_timeout)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_are_those_of_rfc_9438() {
        let as_specified = Constants { cubic_window: 1.0, friendly_window: 1.0, ..Constants::FITTED };
        // Its tables for round trips of 100 and 10 ms, at a loss of 10⁻⁶.
        for (control, round_trip, expected) in [
            (CongestionControl::Reno, 0.1, 1200.0),
            (CongestionControl::Cubic, 0.1, 5926.0),
            (CongestionControl::Cubic, 0.01, 1200.0),
        ] {
            let found = of(control).response(1e-6, round_trip, &as_specified);
            assert!((found / expected - 1.0).abs() < 0.025, "{found}");
        }
    }
}
