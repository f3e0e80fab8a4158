//! One-dimensional root finding.

/// The point in `low..=high` where a falling function crosses zero, or the end nearest to it, by the Illinois method.
pub(crate) fn falling_root(mut function: impl FnMut(f64) -> f64, mut low: f64, mut high: f64, tolerance: f64) -> f64 {
    let (mut at_low, mut at_high) = (function(low), function(high));
    if at_low <= 0.0 || at_high >= 0.0 {
        return if at_low <= 0.0 { low } else { high };
    }
    let (mut last, mut last_moved_low) = (f64::INFINITY, None);
    for _ in 0..200 {
        let secant = low + (high - low) * at_low / (at_low - at_high);
        let next = if secant > low && secant < high { secant } else { (low + high) / 2.0 };
        let value = function(next);
        if value == 0.0
            || (next - last).abs() <= tolerance && value.abs() <= 1e-6 * (at_low - at_high).max(1.0)
            || high - low <= tolerance
        {
            return next;
        }
        // Halving the value at an end that has stayed put twice keeps the secant from stalling there.
        let damping = if last_moved_low == Some(value > 0.0) { 0.5 } else { 1.0 };
        if value > 0.0 {
            (low, at_low, at_high) = (next, value, at_high * damping);
        } else {
            (high, at_high, at_low) = (next, value, at_low * damping);
        }
        (last, last_moved_low) = (next, Some(value > 0.0));
    }
    last
}
