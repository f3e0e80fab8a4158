//! What the links upstream have done to the traffic.
//!
//! Packets that come by the same link have already queued behind each other, so they cannot arrive at once
//! (serialization). A nearly full link also sends at a nearly steady rate (smoothing; Whitt, 1983).

use std::ops::Range;

use crate::network::SizeMoments;
use crate::numeric::ramp;
use crate::queue::{FULL, InputLink, LinkLoad};

/// The formulas for a stable link level off at this load.
const HIGHEST_LOAD: f64 = 0.98;
/// An input link smooths nothing up to this load, and no more from this load on.
const SMOOTHING_LOADS: (f64, f64) = (0.5, 1.25);
/// The part of a full link's randomness that it irons out. The rest is that of the sizes, and of which packets go on here.
const MOST_SMOOTHING: f64 = 0.7;
/// A queue that is wholly paced by its input is solved at this much less load, where its small waits are finite.
const MOST_LOAD_REDUCTION: f64 = 0.4;
/// The correlation of the waits at two links over that of their arrivals. It is the value at which `calibrate check` finds
/// the least error in the jitter of networks.
const WAITING_CORRELATION: f64 = 0.3;
/// The part of the traffic that may come by other ways, as rounding would have it, while a full link still counts as paced.
const ROUNDING: f64 = 1e-7;

/// Of one stream, or the mean over the bits of several. All is zero for traffic that starts at this router.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Upstream {
    /// The input link's share of all traffic here.
    pub input_share: f64,
    /// The part of the waiting that serialization saves. It is negative where small packets catch up with large ones.
    pub serialization: f64,
    /// The same for bursts, which are too long for packet sizes to matter.
    pub peak_limiting: f64,
    /// The input's share times a measure, from -1 to 1, of how much faster this link is than that one.
    pub speed_up: f64,
    /// The part of the traffic's randomness that a nearly full input link has taken out.
    pub smoothing: f64,
    /// 1 where all traffic comes by one link that is no faster than this one, and so cannot overload it.
    pub rate_limiting: f64,
    /// Between a packet's waits there and here, which the same surges of traffic lengthen.
    pub correlation: f64,
}

/// By stream; empty if all traffic starts at this router.
pub(super) struct Inputs(Vec<Upstream>);

impl Upstream {
    fn of_input(input: &InputLink, capacity: f64, offered: f64) -> Self {
        let (share, speed_ratio) = ((input.onward / offered).min(1.0), capacity / input.capacity);
        let (load, true_load) = ((offered / capacity).min(HIGHEST_LOAD), offered / capacity);
        let fullness = ((input.offered / input.capacity).clamp(SMOOTHING_LOADS.0, SMOOTHING_LOADS.1)
            - SMOOTHING_LOADS.0)
            / (1.0 - SMOOTHING_LOADS.0);
        let paced = share * speed_ratio.min(1.0);
        let slack = (1.0 - true_load).max(0.0) + ROUNDING * ramp(true_load, 1.0 + 2.0 * ROUNDING, 1.0 + ROUNDING);
        // The backlog that this input would build here alone, over that of all the traffic.
        let own_backlog = share * (1.0 - load) / (1.0 - load * share);
        Self {
            input_share: share,
            correlation: WAITING_CORRELATION * (share * input.onward / input.offered).min(1.0).sqrt(),
            serialization: own_backlog,
            peak_limiting: own_backlog * speed_ratio.min(1.0).powi(2),
            speed_up: share * (speed_ratio - 1.0) / (speed_ratio + 1.0),
            smoothing: MOST_SMOOTHING * (input.onward / input.capacity).min(1.0) * load * fullness.powi(4)
                / (0.5 + fullness.powi(4)),
            rate_limiting: if paced > FULL {
                1.0
            } else {
                (paced * slack / (FULL - paced + paced * slack + 1e-300)).powi(2)
            },
        }
    }

    /// From 0 to 1: how far the input keeps a queue short that this load would make long.
    pub fn pacing(&self, load: f64) -> f64 {
        self.rate_limiting * load.min(1.0).powi(3)
    }

    pub fn load_factor(&self, load: f64) -> f64 {
        1.0 - MOST_LOAD_REDUCTION * self.pacing(load)
    }

    /// The factor on waiting, over that for Poisson arrivals.
    pub fn waiting_factor(&self) -> f64 {
        /// Keeps the queue's time scale from vanishing.
        const LEAST: f64 = 1e-4;
        ((1.0 - self.serialization) * (1.0 - self.smoothing)).max(LEAST)
    }
}

impl Inputs {
    pub fn new(link: &LinkLoad) -> Self {
        if link.inputs.is_empty() {
            return Self(Vec::new());
        }
        let mut all_sizes = SizeMoments::default();
        link.classes.iter().for_each(|class| all_sizes.add_scaled(&class.sizes, 1.0));
        let (earlier, load) = (all_sizes.two_points(), link.load().min(HIGHEST_LOAD));
        let inputs: Vec<Upstream> =
            link.inputs.iter().map(|input| Upstream::of_input(input, link.capacity, all_sizes.bits())).collect();
        let mut streams = Vec::with_capacity(link.streams.len());
        for class in &link.classes {
            let later = class.sizes.two_points();
            let upstream = |input: usize| {
                let saved =
                    1.0 - waiting_behind_own_link(&earlier, &later, link.capacity / link.inputs[input].capacity);
                // Catching up is an effect of light load; it fades as queues grow.
                let saved = if saved < 0.0 { saved * (1.0 - load) } else { saved };
                Upstream { serialization: inputs[input].serialization * saved, ..inputs[input] }
            };
            let own = link.streams[link.streams_of(class)].iter();
            streams.extend(
                own.map(|stream| stream.input.map_or_else(Upstream::default, |input| upstream(input as usize))),
            );
        }
        Self(streams)
    }

    pub fn of_stream(&self, stream: usize) -> Upstream {
        self.0.get(stream).copied().unwrap_or_default()
    }

    pub fn mean_over(&self, link: &LinkLoad, streams: Range<usize>) -> Upstream {
        let (mut mean, Some(upstreams)) = (Upstream::default(), self.0.get(streams.clone())) else {
            return Upstream::default();
        };
        let total: f64 = link.streams[streams.clone()].iter().map(|stream| stream.rate).sum();
        for (upstream, stream) in upstreams.iter().zip(&link.streams[streams]) {
            let weight = stream.rate / total;
            mean.input_share += weight * upstream.input_share;
            mean.serialization += weight * upstream.serialization;
            mean.peak_limiting += weight * upstream.peak_limiting;
            mean.speed_up += weight * upstream.speed_up;
            mean.smoothing += weight * upstream.smoothing;
            mean.rate_limiting += weight * upstream.rate_limiting;
        }
        mean
    }
}

/// At light load, a packet's wait for the one before it from the same link, relative to Poisson arrivals.
///
/// The later packet needs `speed_ratio` times its size to arrive, during which the earlier one is being sent on. It
/// either queued right behind that one upstream, or follows after a random gap.
fn waiting_behind_own_link(earlier: &[(f64, f64); 2], later: &[(f64, f64); 2], speed_ratio: f64) -> f64 {
    let (mut waiting, mut poisson) = (0.0, 0.0);
    for &(first, first_chance) in earlier {
        poisson += first_chance * first * first / 2.0;
        for &(second, second_chance) in later {
            let left = (first - speed_ratio * second).max(0.0);
            waiting += first_chance * second_chance * left * (speed_ratio * first + left / 2.0);
        }
    }
    waiting / poisson
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::SizeLaw;

    #[test]
    fn equal_packets_never_wait_again_and_exponential_ones_wait_longer() {
        let ratio = |scv| {
            let sizes = SizeLaw::with_moments(1.0, scv).moments.two_points();
            waiting_behind_own_link(&sizes, &sizes, 1.0)
        };
        assert_eq!(ratio(0.0), 0.0);
        // Pinedo and Wolff (1982) have 7/4, to within the two-point law.
        assert!((ratio(1.0) - 1.75).abs() < 0.1, "{}", ratio(1.0));
    }
}
