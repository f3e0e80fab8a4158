//! The rounds of a slow start that nothing ends, over the sizes of a flow's transfers. Sizes are in segments.

use std::sync::Arc;

use foldhash::HashMap;
use statrs::function::gamma::gamma_ur;

use crate::network::tcp::{INITIAL_WINDOW, Tcp, Transfer};

/// Rounds that send less than this part of all segments are left out.
const NEGLIGIBLE: f64 = 1e-5;
/// Sizes that vary less than this are taken as fixed.
const LEAST_SCV: f64 = 1e-4;
/// Up to here sizes have a gamma law, and beyond it two phases.
const MOST_GAMMA_SCV: f64 = 0.500_001;

#[derive(Clone, Copy, Debug)]
pub(in crate::tcp) struct Round {
    pub window: f64,
    /// The segments of all earlier rounds.
    pub before: f64,
    /// The chances that a transfer has this round, and that it has another after it.
    pub reached: f64,
    pub completed: f64,
    /// The segments that a transfer sends in it, on average over all transfers.
    pub segments: f64,
}

/// Many flows have the same transfers.
#[derive(Default)]
pub(in crate::tcp) struct SlowStarts(HashMap<[u64; 3], Arc<[Round]>>);

impl SlowStarts {
    /// None for connections that always have data.
    pub fn of(&mut self, tcp: &Tcp) -> Arc<[Round]> {
        let Some(transfer) = tcp.transfer else { return Arc::default() };
        let key = [tcp.payload, transfer.mean, transfer.scv].map(f64::to_bits);
        Arc::clone(self.0.entry(key).or_insert_with(|| rounds(tcp, transfer).into()))
    }
}

/// The chance that a size is above some level, and the mean of what lies above it.
struct Beyond {
    chance: f64,
    excess: f64,
}

fn beyond(mean: f64, scv: f64, level: f64) -> Beyond {
    if scv < LEAST_SCV || level == 0.0 {
        return Beyond { chance: f64::from(mean * (1.0 - 1e-12) > level), excess: (mean - level).max(0.0) };
    }
    if scv <= MOST_GAMMA_SCV {
        let (shape, scaled) = (scv.recip(), level / (mean * scv));
        let chance = gamma_ur(shape, scaled);
        return Beyond { chance, excess: (mean * gamma_ur(shape + 1.0, scaled) - level * chance).max(0.0) };
    }
    let (slow, fast) = (mean * scv, mean / 2.0);
    let slow_part = (2.0 * scv - 1.0).recip();
    let (by_slow, by_fast) = (slow_part * (-level / slow).exp(), (1.0 - slow_part) * (-level / fast).exp());
    Beyond { chance: by_slow + by_fast, excess: slow * by_slow + fast * by_fast }
}

fn rounds(tcp: &Tcp, transfer: Transfer) -> Vec<Round> {
    let mean = transfer.mean / tcp.payload;
    let (mut rounds, mut window, mut before) = (Vec::new(), INITIAL_WINDOW, 0.0);
    let mut start = beyond(mean, transfer.scv, before);
    while start.chance > 0.0 && start.excess > NEGLIGIBLE * mean {
        let end = beyond(mean, transfer.scv, before + window);
        // A last segment is half empty on average.
        let segments = start.excess - end.excess + (start.chance - end.chance) / 2.0;
        rounds.push(Round { window, before, reached: start.chance, completed: end.chance, segments });
        (start, before, window) = (end, before + window, 2.0 * window);
    }
    let scale = tcp.segments(transfer) / rounds.iter().map(|round| round.segments).sum::<f64>();
    rounds.iter_mut().for_each(|round| round.segments *= scale);
    rounds
}

#[cfg(test)]
mod tests {
    use super::*;

    fn full_rounds(segments: f64, scv: f64) -> f64 {
        let transfer = Transfer { mean: segments, scv };
        let tcp = Tcp { control: Default::default(), payload: 1.0, window: None, transfer: Some(transfer) };
        rounds(&tcp, transfer).iter().map(|round| round.completed).sum()
    }

    #[test]
    fn windows_of_10_20_and_40_segments_send_70() {
        assert_eq!([10.0, 11.0, 70.0, 71.0].map(|segments| full_rounds(segments, 0.0)), [0.0, 1.0, 2.0, 3.0]);
        let exponential: f64 = [10.0, 30.0, 70.0, 150.0, 310.0].map(|sent: f64| (-sent / 20.0).exp()).iter().sum();
        assert!((full_rounds(20.0, 1.0) - exponential).abs() < 1e-6);
    }
}
