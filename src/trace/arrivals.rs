//! The arrival law that gives a queue the delay that the trace itself gives it.
//!
//! Statistics of gaps and counts choose the kind of law. How large its bursts are is then set against a replay, because
//! no single statistic decides the delay.

use super::hurst::HurstFit;
use crate::spec::{Arrivals, FlowSpec, LinkSpec, NetworkSpec, PacketSize};
use crate::text::{rounded, significant};
use crate::{EvalOptions, Network, Rate, Time, evaluate, limits};

/// The law is matched at the middle one, a usual planning limit. The others choose among laws that match there.
const LOADS: [f64; 3] = [0.5, 0.7, 0.8];
const MATCHED: usize = 1;
/// From this Hurst parameter up, a trace is taken as self-similar.
const SELF_SIMILAR_FROM: f64 = 0.56;
/// A plain law is kept if it is off by no more than this, in the log of delay, plus the noise of the replay.
const TOLERANCE: f64 = 0.1;
/// Three standard errors of a Poisson trace's mean delay at 80% load, times the root of its packets.
const REPLAY_NOISE: f64 = 20.0;
/// A delay that is off by more than this factor is named in a warning.
const NOTABLE_FACTOR: f64 = 1.3;
/// The peak rates that are tried, over the mean. The first just fills the link at the matched load.
const PEAKS: [f64; 14] = [1.5, 1.75, 2.0, 2.5, 3.0, 3.5, 4.0, 5.0, 7.0, 10.0, 15.0, 25.0, 50.0, 100.0];

pub(super) struct Replay<'a> {
    pub rate: Rate,
    pub packet_size: &'a PacketSize,
    pub mean_gap: f64,
    /// Seconds and bits, in order of time.
    pub packets: &'a [(f64, f64)],
}

/// A law, with the log of its delay over the trace's at each load.
struct Candidate {
    law: Arrivals,
    errors: [f64; LOADS.len()],
}

impl Candidate {
    fn misfit(&self) -> f64 {
        self.errors.iter().map(|error| error * error).sum::<f64>().sqrt() + 3.0 * self.errors[MATCHED].abs()
    }
}

fn time(seconds: f64) -> Time {
    // By way of its text, so that it prints as briefly.
    format!("{:.3}", Time::from_seconds(seconds)).parse().unwrap_or(Time::from_seconds(seconds))
}

impl Replay<'_> {
    /// The on-off source whose gaps have the trace's first three moments (Kuczura, 1973), if there is one.
    fn by_gaps(&self) -> Option<Arrivals> {
        let gaps = || self.packets.windows(2).map(|pair| (pair[1].0 - pair[0].0) / self.mean_gap);
        let moment =
            |power, factorial: f64| gaps().map(|gap| gap.powi(power)).sum::<f64>() / gaps().len() as f64 / factorial;
        let (second, third) = (moment(2, 2.0), moment(3, 6.0));
        // The gaps are a mix of two exponential laws, whose means have this sum and this product.
        let sum = (third - second) / (second - 1.0);
        let product = sum - second;
        let (peak, off) = ((sum - 1.0) / product, sum - 1.0);
        (second > 1.0 && product > 0.0 && peak > 1.0)
            .then(|| Arrivals::OnOff { on: time(off / (peak - 1.0) * self.mean_gap), off: time(off * self.mean_gap) })
    }

    /// The trace's mean delay in a FIFO queue, by Lindley's recursion.
    fn delay(&self, load: f64) -> f64 {
        let (mut work, mut last, mut sum) = (0.0_f64, self.packets[0].0, 0.0);
        for &(time, bits) in self.packets {
            work = (work - (time - last)).max(0.0) + bits * load / self.rate.bps();
            (last, sum) = (time, sum + work);
        }
        sum / self.packets.len() as f64
    }

    fn model_delay(&self, law: Arrivals, load: f64) -> Option<f64> {
        let flow = FlowSpec {
            packet_size: Some(self.packet_size.clone()),
            arrivals: Some(law),
            ..FlowSpec::new("a", "b", self.rate)
        };
        let link = LinkSpec::new("a", "b", Rate::from_bps(self.rate.bps() / load));
        let network =
            Network::new(&NetworkSpec { links: vec![link], flows: vec![flow], ..NetworkSpec::default() }).ok()?;
        Some(evaluate(&network, &EvalOptions::default()).ok()?.flows().next()?.delay?.seconds())
    }

    /// `scv` is that of the gaps, and `time_scales` those of the `hurst` estimate.
    pub fn best_law(
        &self,
        scv: f64,
        hurst: Option<HurstFit>,
        time_scales: (f64, f64),
        warnings: &mut Vec<String>,
    ) -> Arrivals {
        let delays = LOADS.map(|load| self.delay(load));
        let error = |law, index: usize| self.model_delay(law, LOADS[index]).map(|delay| (delay / delays[index]).ln());
        let candidate = |law| Some(Candidate { law, errors: [error(law, 0)?, error(law, 1)?, error(law, 2)?] });
        // The member of a family, whose delay rises with its parameter, that matches the replay.
        let matched = |(mut low, mut high): (f64, f64), law: &dyn Fn(f64) -> Arrivals| {
            while high > 1.005 * low {
                let middle = (low * high).sqrt();
                if error(law(middle), MATCHED).is_some_and(|error| error > 0.0) { high = middle } else { low = middle }
            }
            candidate(law(rounded(high, 3)))
        };
        let noise = (self.packets.len() as f64).sqrt().recip();
        let plain = match scv {
            ..1e-3 => Arrivals::Cbr,
            // Three standard errors of a Poisson stream's scv.
            _ if (scv - 1.0).abs() < 0.02 + 6.0 * noise => Arrivals::Poisson,
            _ => Arrivals::Renewal { scv: rounded(scv.min(limits::SCV), 3) },
        };
        let Some(plain_fit) = candidate(plain) else { return plain };
        let long_memory = hurst.filter(|found| found.hurst >= SELF_SIMILAR_FROM && !found.has_one_time_scale);
        let tolerance = TOLERANCE + (REPLAY_NOISE * noise).min(1.0);
        let is_close = |fit: &Candidate| fit.errors.iter().all(|error| error.abs() < tolerance);
        // Gaps far burstier than Poisson are better told by their periods.
        let is_plain = scv < 10.0 && is_close(&plain_fit);
        let self_similar = long_memory.and_then(|found| {
            let hurst = rounded(found.hurst, 2).min(0.99);
            let time_scales = Some((time(rounded(time_scales.0, 2)), time(rounded(time_scales.1, 2))));
            matched((1e-3, limits::AMPLITUDE), &|amplitude| Arrivals::ScaledHurst { hurst, time_scales, amplitude })
        });
        let best = match self_similar.filter(|fit| fit.errors[MATCHED].abs() < TOLERANCE) {
            Some(fit) => Some(fit),
            None if is_plain => return plain,
            None if let Some(fit) = self.by_gaps().and_then(candidate).filter(is_close) => Some(fit),
            None => {
                let periods = (0.01 * self.mean_gap, self.mean_gap * self.packets.len() as f64);
                let on_off = PEAKS.into_iter().filter_map(|peak| {
                    matched(periods, &|on| Arrivals::OnOff { on: time(on), off: time(on * (peak - 1.0)) })
                });
                let smooth = matched((1e-3, 1.0), &|scv| Arrivals::Renewal { scv });
                smooth.into_iter().chain(on_off).min_by(|a, b| a.misfit().total_cmp(&b.misfit()))
            }
        };
        let best = best.unwrap_or(plain_fit);
        for (load, error) in LOADS.iter().zip(best.errors).filter(|(_, error)| error.abs() > NOTABLE_FACTOR.ln()) {
            let (load, factor) = (100.0 * load, significant(error.exp(), 2));
            warnings.push(format!(
                "alone on a link at {load:.0}% load, these arrivals give {factor} times the trace's own delay"
            ));
        }
        best.law
    }
}
