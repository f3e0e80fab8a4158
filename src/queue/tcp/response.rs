//! The window that a long connection holds at a given loss and round trip, in segments.

use crate::network::tcp::{LEAST_TIMEOUT, Tcp};
use crate::spec::CongestionControl;

/// (C·(3 + β) / (4·(1 − β)))^¼ with RFC 9438's C = 0.4 and β = 0.7.
const CUBIC_FACTOR: f64 = 1.054;
/// Stands for no loss, which would give no number.
pub(super) const LEAST_LOSS: f64 = 1e-18;

/// The part of its window that a connection gives up at a loss.
pub(super) fn cut(tcp: &Tcp) -> f64 {
    match tcp.control {
        CongestionControl::Cubic => 0.3,
        CongestionControl::Reno => 0.5,
    }
}

/// By Padhye and others (1998), or for CUBIC by RFC 9438 where that gives more. It is not held to the connection's cap.
pub(super) fn window(tcp: &Tcp, loss: f64, round_trip: f64) -> f64 {
    let loss = loss.clamp(LEAST_LOSS, 1.0);
    let mut window = (1.5 / loss).sqrt();
    if tcp.control == CongestionControl::Cubic {
        let root = (round_trip / loss).sqrt();
        window = window.max(CUBIC_FACTOR * root * root.sqrt());
    }
    // A window that is too small for three duplicates ends in a timeout.
    let timeout = LEAST_TIMEOUT.max(round_trip) / round_trip;
    1.0 / (1.0 / window + timeout * (3.0 / window).min(1.0) * loss * (1.0 + 32.0 * loss * loss))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_are_those_of_rfc_9438() {
        // Its tables for round trips of 100 and 10 ms, at a loss of 10⁻⁶.
        for (control, round_trip, expected) in [
            (CongestionControl::Reno, 0.1, 1200.0),
            (CongestionControl::Cubic, 0.1, 5926.0),
            (CongestionControl::Cubic, 0.01, 1200.0),
        ] {
            let found = window(&Tcp { control, payload: 1.0, window: None, transfer: None }, 1e-6, round_trip);
            assert!((found / expected - 1.0).abs() < 0.025, "{found}");
        }
    }
}
