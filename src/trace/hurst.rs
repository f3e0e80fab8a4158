//! The Hurst parameter by the variance-time method: the variance of the count in a block of time t grows as t^2H.
//!
//! Variances come from the differences between neighbouring blocks, so that a trend slower than the trace does not
//! bias them.

/// Each block length is this many times the one before.
const STEP: f64 = 1.5;
const LEAST_SCALES: usize = 4;

struct Scale {
    log_length: f64,
    /// Variance over mean of a block's count: 1 for Poisson arrivals.
    dispersion: f64,
    weight: f64,
}

#[derive(Clone, Copy)]
pub(super) struct HurstFit {
    pub hurst: f64,
    /// Whether bursts of one time scale explain the variances better than the power law does.
    pub has_one_time_scale: bool,
}

/// None if the range holds too few block lengths. Times start at 0 and are in order.
pub(super) fn estimate(times: &[f64], shortest: f64, longest: f64) -> Option<HurstFit> {
    let lengths =
        std::iter::successors(Some(shortest), |length| Some(length * STEP)).take_while(|&length| length <= longest);
    let scales: Vec<Scale> = lengths.map(|length| scale(times, length)).collect();
    if scales.len() < LEAST_SCALES {
        return None;
    }
    let plain = line(&scales, 0.0);
    // Packets that are Poisson within their bursts add 1 at every scale, which hides part of the slope.
    let beyond_poisson = scales.iter().all(|scale| scale.dispersion > 1.15).then(|| line(&scales, 1.0));
    let (slope, misfit) =
        beyond_poisson.filter(|&(_, misfit)| misfit < 2.0 * plain.1 || scales[0].dispersion < 3.0).unwrap_or(plain);
    let memories = (-30..=2 * scales.len() as i32).map(|step| shortest * STEP.sqrt().powi(step));
    let has_one_time_scale = memories.into_iter().any(|memory| misfit_of_on_off(&scales, memory) < misfit);
    Some(HurstFit { hurst: ((1.0 + slope) / 2.0).clamp(0.0, 1.0), has_one_time_scale })
}

/// What is left unexplained of log(dispersion) by a rate whose correlation fades exponentially with this `memory`.
fn misfit_of_on_off(scales: &[Scale], memory: f64) -> f64 {
    let shape = |scale: &Scale| {
        let span = scale.log_length.exp() / memory;
        (1.0 - (3.0 - 4.0 * (-span).exp() + (-2.0 * span).exp()) / (2.0 * span)).max(1e-12)
    };
    let height = mean(scales, |scale| ((scale.dispersion - 1.0).max(0.01) / shape(scale)).ln()).exp();
    mean(scales, |scale| ((1.0 + height * shape(scale)) / scale.dispersion.max(1e-12)).ln().powi(2))
}

fn mean(scales: &[Scale], of: impl Fn(&Scale) -> f64) -> f64 {
    scales.iter().map(|scale| scale.weight * of(scale)).sum::<f64>()
        / scales.iter().map(|scale| scale.weight).sum::<f64>()
}

fn scale(times: &[f64], length: f64) -> Scale {
    let duration = times[times.len() - 1];
    // Blocks start every half length, which uses the trace better.
    let mut halves = vec![0.0; (2.0 * duration / length) as usize];
    for time in times {
        if let Some(count) = halves.get_mut((2.0 * time / length) as usize) {
            *count += 1.0;
        }
    }
    let squares: f64 = halves.windows(4).map(|four: &[f64]| (four[2] + four[3] - four[0] - four[1]).powi(2)).sum();
    // Below 1 it is only the rounding of a periodic stream into blocks.
    let variance = (squares / (2.0 * (halves.len() - 3) as f64)).max(1.0);
    // Short blocks are many, but must not drown the long ones that the parameter is about.
    Scale {
        log_length: length.ln(),
        dispersion: variance * duration / (length * times.len() as f64),
        weight: (duration / length).min(1000.0),
    }
}

/// The weighted least-squares slope of log(dispersion − floor), and what is left unexplained of log(dispersion).
fn line(scales: &[Scale], floor: f64) -> (f64, f64) {
    let height = |scale: &Scale| (scale.dispersion - floor).max(1e-12).ln();
    let mean = |of: &dyn Fn(&Scale) -> f64| mean(scales, of);
    let (x, y) = (mean(&|scale| scale.log_length), mean(&height));
    let slope =
        mean(&|scale| (scale.log_length - x) * (height(scale) - y)) / mean(&|scale| (scale.log_length - x).powi(2));
    (
        slope,
        mean(&|scale| {
            ((floor + (y + slope * (scale.log_length - x)).exp()) / scale.dispersion.max(1e-12)).ln().powi(2)
        }),
    )
}
