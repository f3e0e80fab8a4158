//! A call, and its quality by the E-model (ITU-T G.107), with every parameter but delay, loss and codec at its default.

/// IPv4, UDP and RTP.
pub(crate) const HEADER_BITS: f64 = 8.0 * 40.0;
/// The parts of the packets that may come late, among which the best de-jitter buffer is sought.
const LATE_PARTS: [f64; 12] = [1e-6, 1e-4, 3e-4, 1e-3, 2e-3, 4e-3, 7e-3, 0.012, 0.02, 0.035, 0.06, 0.1];
/// G.107's Ro and Is at the default levels of speech and noise, and its default echo losses in dB.
const SIGNAL_TO_NOISE: f64 = 94.77;
const SIMULTANEOUS_IMPAIRMENT: f64 = 1.41;
const TALKER_ECHO_LOSS: f64 = 65.0;
const ECHO_PATH_LOSS: f64 = 110.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Call {
    pub packet_bits: f64,
    pub interval: f64,
    pub coding_delay: f64,
    /// G.113's Ie and Bpl.
    pub impairment: f64,
    pub robustness: f64,
    /// In seconds; none for the one with the best score.
    pub jitter_buffer: Option<f64>,
}

/// The distribution of the delay of a flow's delivered packets.
pub(crate) trait DelayLaw {
    fn least(&self) -> f64;
    fn quantile(&self, probability: f64) -> f64;
    /// The part of the packets that take longer.
    fn beyond(&self, delay: f64) -> f64;
}

/// How long after it was sent a packet is played, and the part of the delivered packets that come too late for that.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Playout {
    pub delay: f64,
    pub late: f64,
}

impl Call {
    pub fn playout(&self, delays: &impl DelayLaw, loss: f64) -> Playout {
        if let Some(buffer) = self.jitter_buffer {
            let delay = delays.least() + buffer;
            return Playout { delay, late: delays.beyond(delay) };
        }
        let candidates = LATE_PARTS.map(|late| Playout { delay: delays.quantile(1.0 - late), late });
        let scores = candidates.map(|playout| self.mos(playout, loss));
        let best = (0..scores.len()).fold(0, |best, next| if scores[next] > scores[best] { next } else { best });
        candidates[best]
    }

    /// The mean opinion score, with this loss in the network.
    pub fn mos(&self, playout: Playout, loss: f64) -> f64 {
        let missing = 100.0 * (loss + (1.0 - loss) * playout.late);
        let by_codec = self.impairment + (95.0 - self.impairment) * missing / (missing + self.robustness);
        let mouth_to_ear = self.interval + self.coding_delay + playout.delay;
        opinion(SIGNAL_TO_NOISE - SIMULTANEOUS_IMPAIRMENT - delay_impairment(1e3 * mouth_to_ear) - by_codec)
    }
}

/// G.107's Id: talker echo, listener echo, and the delay itself.
fn delay_impairment(milliseconds: f64) -> f64 {
    let soft_excess =
        |rating: f64, knee: f64| (SIGNAL_TO_NOISE - rating) / 2.0 + ((SIGNAL_TO_NOISE - rating) / 2.0).hypot(knee);
    let weighted_loss = TALKER_ECHO_LOSS - 40.0 * ((1.0 + milliseconds / 10.0) / (1.0 + milliseconds / 150.0)).log10()
        + 6.0 * (-0.3 * milliseconds * milliseconds).exp();
    let talker = (soft_excess(80.0 + 2.5 * (weighted_loss - 14.0), 10.0) - 1.0) * -(-milliseconds).exp_m1();
    let listener = soft_excess(10.5 * (ECHO_PATH_LOSS + 7.0) * (2.0 * milliseconds + 1.0).powf(-0.25), 13.0);
    let (doublings, knee) = ((milliseconds / 100.0).log2().max(0.0), |x: f64| (1.0 + x.powi(6)).powf(1.0 / 6.0));
    talker + listener + 25.0 * (knee(doublings) - 3.0 * knee(doublings / 3.0) + 2.0)
}

/// From the rating R, by G.107's Annex B. Its polynomial dips below 1 for the lowest ratings.
fn opinion(rating: f64) -> f64 {
    let rating = rating.clamp(0.0, 100.0);
    (1.0 + 0.035 * rating + 7e-6 * rating * (rating - 60.0) * (100.0 - rating)).clamp(1.0, 4.5)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ratings_are_those_of_the_recommendations() {
        let rating = |milliseconds| SIGNAL_TO_NOISE - SIMULTANEOUS_IMPAIRMENT - delay_impairment(milliseconds);
        assert!((rating(0.0) - 93.2).abs() < 0.02);
        // Cole and Rosenbluth's (2001) line through G.107's values is good to about a point.
        for delay in [50.0, 150.0, 250.0, 300.0] {
            let expected = 93.2 - 0.024 * delay - 0.11 * (delay - 177.3_f64).max(0.0);
            assert!((rating(delay) - expected).abs() < 1.5, "{delay}: {}", rating(delay));
        }
        for (rating, mos) in [(90.0, 4.34), (80.0, 4.02), (70.0, 3.60), (50.0, 2.58)] {
            assert!((opinion(rating) - mos).abs() < 0.006);
        }
    }
}
