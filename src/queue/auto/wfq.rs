//! A packet scheduler against GPS (Parekh and Gallager, 1993).
//!
//! Where GPS has begun several rivals' packets, a packet scheduler has spent that time on whichever packet GPS finishes
//! first. This head start comes off the part of the waiting that is owed to sharing.

/// A rival that stays busy is on average a whole packet behind GPS: two residuals.
const RESIDUALS_BEHIND: f64 = 2.0;

/// The head start on one rival, which is backlogged together with our queue with the chance `both_busy`.
pub(super) fn head_start(both_busy: f64, rival_residual: f64) -> f64 {
    RESIDUALS_BEHIND * both_busy * rival_residual
}

/// `unshared` is the waiting without rivals, which no head start can shorten.
pub(super) fn with_head_start(waiting: f64, unshared: f64, head_start: f64) -> f64 {
    match waiting - unshared {
        owed @ f64::MIN_POSITIVE..f64::INFINITY if head_start > 0.0 => waiting + owed * (-head_start / owed).exp_m1(),
        _ => waiting,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_head_start_comes_off_a_long_wait_whole_and_never_off_the_unshared_part() {
        assert!((with_head_start(1e6, 1.0, 2.0) - (1e6 - 2.0)).abs() < 1e-5);
        assert!((with_head_start(1.01, 1.0, 2.0) - 1.0).abs() < 1e-9);
    }
}
