//! A call, and its quality by the E-model (ITU-T G.107), with every parameter but delay, loss and codec at its default.

use crate::numeric::ramp;

/// IPv4, UDP and RTP.
pub(crate) const HEADER_BITS: f64 = 8.0 * 40.0;
/// The part of the packets that a de-jitter buffer set to the 99th percentile of delay misses.
const LATE: f64 = 0.01;
/// A 99th percentile that is closer to the mean than this is a delay that hardly any packet passes.
const STEADY_WITHIN_S: f64 = 1e-6;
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
}

impl Call {
    /// The mean opinion score, from the network's mean delay, its 99th percentile, and its loss.
    pub fn mos(&self, delay: f64, p99: f64, loss: f64) -> f64 {
        let missing = 100.0 * (loss + (1.0 - loss) * LATE * ramp(p99 - delay, 0.0, STEADY_WITHIN_S));
        let by_codec = self.impairment + (95.0 - self.impairment) * missing / (missing + self.robustness);
        let mouth_to_ear = self.interval + self.coding_delay + p99;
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
