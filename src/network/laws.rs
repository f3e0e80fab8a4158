//! The laws of packet sizes and arrivals, which the models and the simulator both start from.

/// A law of packet sizes in bits, with its moments.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SizeLaw {
    pub shape: SizeShape,
    /// The moments of one packet.
    pub moments: SizeMoments,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum SizeShape {
    /// Sizes in rising order, with their probabilities.
    Discrete(Vec<(f64, f64)>),
    /// Gamma below an scv of 0.5, the two-phase law from there up.
    Continuous { mean: f64, scv: f64 },
}

/// Sums of the powers 0 to 4 of packet size: over one packet, or over the packets of one second.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct SizeMoments(pub [f64; 5]);

impl SizeMoments {
    pub fn packets(&self) -> f64 {
        self.0[0]
    }

    pub fn bits(&self) -> f64 {
        self.0[1]
    }

    pub fn mean(&self) -> f64 {
        self.0[1] / self.0[0]
    }

    pub fn scv(&self) -> f64 {
        (self.0[2] * self.0[0] / (self.0[1] * self.0[1]) - 1.0).max(0.0)
    }

    pub fn variance(&self) -> f64 {
        self.scv() * self.mean().powi(2)
    }

    pub fn add_scaled(&mut self, other: &SizeMoments, factor: f64) {
        for (sum, term) in self.0.iter_mut().zip(other.0) {
            *sum += factor * term;
        }
    }

    /// The two sizes, with probabilities, that have the same first three moments.
    pub fn two_points(&self) -> [(f64, f64); 2] {
        let (mean, variance) = (self.mean(), self.variance());
        if variance <= 1e-8 * mean * mean {
            return [(mean, 0.5); 2];
        }
        let third = self.0[3] / self.0[0] - 3.0 * mean * variance - mean.powi(3);
        let centre = third / (2.0 * variance);
        let radius = (centre * centre + variance).sqrt();
        let upper = (radius - centre) / (2.0 * radius);
        [((mean + centre - radius).max(0.0), 1.0 - upper), (mean + centre + radius, upper)]
    }
}

/// What the link models know of a law of sizes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct SizeSummary {
    /// Of one packet.
    pub moments: SizeMoments,
    pub largest: f64,
    /// Sizes in rising order with their probabilities: the law itself if it has so few, or else two that stand for it.
    pub points: [(f64, f64); 3],
}

impl SizeSummary {
    /// The size that a policer must be able to pass.
    pub fn largest_or_mean(&self) -> f64 {
        if self.largest.is_finite() { self.largest } else { self.moments.mean() }
    }

    /// With so many bits more in each packet.
    pub fn plus(&self, bits: f64) -> Self {
        let mut moments = self.moments.0;
        // The binomial theorem, by Pascal's rule.
        for done in (0..4).filter(|_| bits > 0.0) {
            (done + 1..5).rev().for_each(|power| moments[power] += bits * moments[power - 1]);
        }
        let points = self.points.map(|(size, chance)| (size + bits, chance));
        Self { moments: SizeMoments(moments), largest: self.largest + bits, points }
    }
}

impl SizeLaw {
    pub fn summary(&self) -> SizeSummary {
        let stand_ins = self.moments.two_points();
        let points = match &self.shape {
            SizeShape::Discrete(sizes) if sizes.len() <= 3 => &sizes[..],
            _ => &stand_ins,
        };
        let points =
            std::array::from_fn(|index| points.get(index).copied().unwrap_or((points[points.len() - 1].0, 0.0)));
        SizeSummary { moments: self.moments, largest: self.largest(), points }
    }

    /// From sizes and their relative frequencies.
    pub fn discrete(mut sizes: Vec<(f64, f64)>) -> Self {
        sizes.retain(|&(_, frequency)| frequency > 0.0);
        sizes.sort_by(|a, b| a.0.total_cmp(&b.0));
        let total: f64 = sizes.iter().map(|&(_, frequency)| frequency).sum();
        sizes.iter_mut().for_each(|(_, frequency)| *frequency /= total);
        let moments = std::array::from_fn(|power| sizes.iter().map(|&(size, p)| p * size.powi(power as i32)).sum());
        Self { shape: SizeShape::Discrete(sizes), moments: SizeMoments(moments) }
    }

    pub fn with_moments(mean: f64, scv: f64) -> Self {
        if scv < 1e-12 {
            return Self::discrete(vec![(mean, 1.0)]);
        }
        let moment = |power: usize| -> f64 {
            if scv < 0.5 {
                return (0..power).map(|step| mean * (1.0 + step as f64 * scv)).product();
            }
            // Phase two alone, or with probability 1/(2 scv) after phase one.
            let (slow, fast) = (mean * scv, mean / 2.0);
            let with_slow: f64 = (1..=power).map(|k| slow.powi(k as i32) * fast.powi((power - k) as i32)).sum();
            (1..=power).product::<usize>() as f64 * (fast.powi(power as i32) + with_slow / (2.0 * scv))
        };
        Self { shape: SizeShape::Continuous { mean, scv }, moments: SizeMoments(std::array::from_fn(moment)) }
    }

    pub fn mean(&self) -> f64 {
        self.moments.0[1]
    }

    pub fn largest(&self) -> f64 {
        match &self.shape {
            SizeShape::Discrete(sizes) => sizes.last().map_or(0.0, |&(size, _)| size),
            SizeShape::Continuous { .. } => f64::INFINITY,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum ArrivalLaw {
    Poisson,
    /// Independent gaps with this scv; periodic at 0.
    Renewal(f64),
    /// A sum of independent on-off sources, each Poisson while it is on.
    Modulated(std::sync::Arc<[OnOff]>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct OnOff {
    /// This source's part of the flow's rate.
    pub share: f64,
    /// Mean periods in seconds. One that is never off is a Poisson source.
    pub on: f64,
    pub off: f64,
}

impl OnOff {
    pub fn on_fraction(&self) -> f64 {
        self.on / (self.on + self.off)
    }

    /// The time in which the source forgets its state.
    pub fn memory(&self) -> f64 {
        self.off * self.on_fraction()
    }
}

impl ArrivalLaw {
    /// The part of the time in which a lone on-off source is on; 1 for any other.
    pub fn activity(&self) -> f64 {
        match self {
            Self::Modulated(parts) if parts.len() == 1 => parts[0].on_fraction(),
            _ => 1.0,
        }
    }

    /// On-off sources whose memories rise geometrically from `shortest` to `longest`, with rate variances that
    /// fall as memory^(2H − 2), after Andersen and Nielsen (1998). Each is on half of the time, unless the `amplitude`
    /// needs rarer and higher bursts. A lower one leaves part of the rate steady.
    pub fn self_similar(hurst: f64, shortest: f64, longest: f64, amplitude: Option<f64>) -> Self {
        if hurst <= 0.5 || amplitude.is_some_and(|amplitude| amplitude < 1e-9) {
            return Self::Poisson;
        }
        let steps = (longest / shortest).log(5.0).ceil().max(1.0) as usize;
        let ratio = (longest / shortest).powf(1.0 / steps as f64);
        let deviation = |step: usize| {
            // The two end sources stand in for the endless ladder beyond them, which keeps the slope up to the ends.
            let beyond = match step {
                0 => ratio.powf(1.0 - 2.0 * hurst),
                _ if step == steps => ratio.powf(2.0 * hurst - 2.0),
                _ => 0.0,
            };
            ratio.powf(step as f64 * (hurst - 1.0)) / (1.0 - beyond).sqrt()
        };
        let total: f64 = (0..=steps).map(deviation).sum();
        let usual = (0..=steps).map(|step| deviation(step).powi(2)).sum::<f64>().sqrt() / total;
        let gain = amplitude.map_or(1.0, |amplitude| amplitude / usual);
        let (varying, off_over_on) = (gain.min(1.0), gain.max(1.0).powi(2));
        let source = |step: usize| {
            let off = (1.0 + off_over_on) * shortest * ratio.powi(step as i32);
            OnOff { share: varying * deviation(step) / total, on: off / off_over_on, off }
        };
        let steady = (varying < 1.0).then_some(OnOff { share: 1.0 - varying, on: shortest, off: 0.0 });
        Self::Modulated((0..=steps).map(source).chain(steady).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_amplitude_is_the_rates_deviation() {
        for amplitude in [0.1, 0.5, 3.0] {
            let ArrivalLaw::Modulated(parts) = ArrivalLaw::self_similar(0.8, 0.01, 10.0, Some(amplitude)) else {
                panic!("not modulated")
            };
            let variance: f64 = parts.iter().map(|part| part.share.powi(2) * part.off / part.on).sum();
            assert!((variance.sqrt() - amplitude).abs() < 1e-12);
            assert!((parts.iter().map(|part| part.share).sum::<f64>() - 1.0).abs() < 1e-12);
            assert!((parts[0].memory() - 0.01).abs() < 1e-12);
        }
    }
}
