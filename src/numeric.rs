//! Root finding, and the smooth steps that keep models continuous.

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

/// 0 up to `from`, 1 from `to` on, and a smooth step between. `to` may lie below `from`.
pub(crate) fn ramp(value: f64, from: f64, to: f64) -> f64 {
    let part = ((value - from) / (to - from)).clamp(0.0, 1.0);
    part * part * (3.0 - 2.0 * part)
}

/// Follows `value` closely while it is small, and never passes `limit`.
pub(crate) fn soft_min(value: f64, limit: f64) -> f64 {
    let (lower, higher) = (value.min(limit), value.max(limit));
    if lower > 0.0 { lower / (1.0 + (lower / higher).powi(4)).sqrt().sqrt() } else { lower }
}

/// From 0..∞ to 0..1, with 1 going to a half.
pub(crate) fn squash(value: f64) -> f64 {
    1.0 - 1.0 / (1.0 + value)
}

/// The point that is `part` of the way from one value to another.
pub(crate) fn blend(from: f64, to: f64, part: f64) -> f64 {
    from + part * (to - from)
}

/// `part` over `whole`, and 0 where there is no whole.
pub(crate) fn ratio(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}
