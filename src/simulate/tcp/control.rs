//! What a congestion control must do. Windows are in segments.

use super::cubic::Cubic;
use super::reno::Reno;
use crate::spec::CongestionControl;

#[derive(Clone, Copy)]
pub(super) struct Window {
    pub size: f64,
    /// Slow start lasts while the size is below this.
    pub threshold: f64,
}

/// What an acknowledgement tells, outside recovery.
pub(super) struct Acknowledgement {
    pub now: f64,
    pub segments: f64,
    /// The round trip that it measured, and the smoothed one.
    pub sample: f64,
    pub round_trip: f64,
    /// Whether all that was in flight at the last such one has now been acknowledged.
    pub starts_round: bool,
}

pub(super) trait Control: Send + Sync {
    fn grow(&mut self, window: &mut Window, acknowledgement: &Acknowledgement);

    /// The threshold after a loss at this size of window.
    fn cut(&mut self, size: f64) -> f64;

    /// Follows the cut of a timeout.
    fn time_out(&mut self) {}
}

pub(super) fn new(control: CongestionControl) -> Box<dyn Control> {
    match control {
        CongestionControl::Cubic => Box::new(Cubic::default()),
        CongestionControl::Reno => Box::new(Reno),
    }
}

impl Window {
    /// Grows by the segments that are acknowledged (RFC 3465). Gives those that are left at the threshold.
    pub fn slow_start(&mut self, segments: f64) -> f64 {
        let used = (self.threshold - self.size).clamp(0.0, segments);
        self.size += used;
        segments - used
    }
}
