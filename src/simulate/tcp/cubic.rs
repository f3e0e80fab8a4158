//! CUBIC (RFC 9438), which leaves slow start by HyStart (Ha and Rhee, 2011).

use super::control::{Acknowledgement, Control, Window};

const C: f64 = 0.4;
const BETA: f64 = 0.7;
/// The growth in a round trip that gives Reno's mean window.
const FRIENDLY_GROWTH: f64 = 3.0 * (1.0 - BETA) / (1.0 + BETA);
/// HyStart waits for this window, takes so many samples of a round, and counts acknowledgements this close as a train.
const HYSTART_WINDOW: f64 = 16.0;
const HYSTART_SAMPLES: u32 = 8;
const TRAIN_GAP_S: f64 = 0.002;
/// The rise in the round trip that it takes for a queue, as Linux has it: this part, held between these times.
const RISE: f64 = 1.0 / 8.0;
const LEAST_RISE_S: f64 = 0.004;
const MOST_RISE_S: f64 = 0.016;

#[derive(Default)]
pub(super) struct Cubic {
    /// The window at which the curve levels off, and that before the last cut.
    plateau: f64,
    before_cut: f64,
    epoch: Option<Epoch>,
    hystart: HyStart,
}

/// A stretch of congestion avoidance.
struct Epoch {
    plateau_at: f64,
    /// What Reno would have by now.
    friendly: f64,
}

#[derive(Default)]
struct HyStart {
    least: Option<f64>,
    round_started: f64,
    train_ends: f64,
    samples: u32,
    least_of_round: f64,
}

impl HyStart {
    /// Whether a train of acknowledgements has lasted a round trip, or the round trip has risen.
    fn finds_pipe_full(&mut self, &Acknowledgement { now, sample, starts_round, .. }: &Acknowledgement) -> bool {
        let least = *self.least.insert(self.least.map_or(sample, |least| least.min(sample)));
        if starts_round {
            (self.round_started, self.train_ends, self.samples, self.least_of_round) = (now, now, 0, sample);
        }
        if now - self.train_ends <= TRAIN_GAP_S {
            self.train_ends = now;
        }
        if self.samples < HYSTART_SAMPLES {
            (self.samples, self.least_of_round) = (self.samples + 1, self.least_of_round.min(sample));
        }
        let rise = (RISE * least).clamp(LEAST_RISE_S, MOST_RISE_S);
        self.train_ends - self.round_started > least
            || self.samples == HYSTART_SAMPLES && self.least_of_round > least + rise
    }
}

impl Control for Cubic {
    fn grow(&mut self, window: &mut Window, acknowledgement: &Acknowledgement) {
        if window.size < window.threshold
            && self.hystart.finds_pipe_full(acknowledgement)
            && window.size >= HYSTART_WINDOW
        {
            window.threshold = window.size;
        }
        let (segments, now) = (window.slow_start(acknowledgement.segments), acknowledgement.now);
        if segments == 0.0 {
            return;
        }
        let epoch = self.epoch.get_or_insert_with(|| {
            self.plateau = self.plateau.max(window.size);
            Epoch { plateau_at: now + ((self.plateau - window.size) / C).cbrt(), friendly: window.size }
        });
        epoch.friendly +=
            if epoch.friendly >= self.before_cut { 1.0 } else { FRIENDLY_GROWTH } * segments / window.size;
        let target = self.plateau + C * (now + acknowledgement.round_trip - epoch.plateau_at).powi(3);
        let step = (target / window.size - 1.0).clamp(0.0, 0.5);
        window.size = (window.size + step * segments).max(epoch.friendly);
    }

    fn cut(&mut self, size: f64) -> f64 {
        // Fast convergence: one that has lost ground leaves room for newcomers.
        self.plateau = if size < self.plateau { size * (1.0 + BETA) / 2.0 } else { size };
        (self.epoch, self.before_cut) = (None, size);
        BETA * size
    }

    /// Linux starts afresh, since the path may have changed.
    fn time_out(&mut self) {
        *self = Self::default();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether a round of sparse acknowledgements at `sample` ends a slow start that began at `least`.
    fn ends_slow_start(least: f64, sample: f64) -> bool {
        let mut cubic = Cubic::default();
        let mut window = Window { size: HYSTART_WINDOW, threshold: f64::INFINITY };
        for index in 0..=HYSTART_SAMPLES {
            let sample = if index == 0 { least } else { sample };
            let now = f64::from(index);
            let starts_round = index <= 1;
            cubic.grow(&mut window, &Acknowledgement { now, segments: 1.0, sample, round_trip: sample, starts_round });
        }
        window.threshold.is_finite()
    }

    #[test]
    fn slow_start_ends_at_a_rise_of_an_eighth_within_4_and_16_ms() {
        for (least, rise) in [(0.008, 0.004), (0.08, 0.01), (0.4, 0.016)] {
            assert!(!ends_slow_start(least, least + 0.9 * rise));
            assert!(ends_slow_start(least, least + 1.1 * rise));
        }
    }

    #[test]
    fn a_timeout_forgets_the_last_maximum() {
        let mut cubic = Cubic::default();
        cubic.cut(1000.0);
        cubic.time_out();
        let mut window = Window { size: 100.0, threshold: 100.0 };
        let acknowledgement =
            |now| Acknowledgement { now, segments: 100.0, sample: 0.1, round_trip: 0.1, starts_round: true };
        cubic.grow(&mut window, &acknowledgement(0.0));
        cubic.grow(&mut window, &acknowledgement(1.0));
        // Towards the old maximum it would grow by half in each of these rounds.
        assert!(window.size < 103.0, "{}", window.size);
    }
}
