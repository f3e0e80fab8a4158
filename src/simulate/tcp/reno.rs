//! Reno (RFC 5681): one more segment in a round trip, and half after a loss.

use super::control::{Acknowledgement, Control, Window};

pub(super) struct Reno;

impl Control for Reno {
    fn grow(&mut self, window: &mut Window, acknowledgement: &Acknowledgement) {
        window.size += window.slow_start(acknowledgement.segments) / window.size;
    }

    fn cut(&mut self, size: f64) -> f64 {
        size / 2.0
    }
}
