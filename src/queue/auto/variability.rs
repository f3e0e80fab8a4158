//! How smooth and bursty arrivals change the chunks of a queue.
//!
//! A rate that wanders with variance σ² and memory τ adds σ²τ to W0 if the queue averages over it. A queue that
//! relaxes faster than τ follows the rate instead and feels far less, except while the rate exceeds its capacity.

use statrs::function::beta::{checked_beta_reg, ln_beta};

use super::queue::Queue;
use super::standing::Standing;
use crate::queue::rhythm::Bursts;

/// Work added to a chunk by the queue's own arrivals, and to the backlog ahead by the others'.
#[derive(Clone, Copy, Default)]
pub(super) struct Extra {
    pub own: f64,
    pub ahead: f64,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Variability {
    /// The parts of the queue's own residual and of the backlog ahead that smooth sources take away.
    pub own_smoothing: f64,
    pub ahead_smoothing: f64,
    /// What bursts add at all times.
    pub calm: Extra,
    /// What they add besides during a congested spell, and the chance of meeting one.
    pub spell: Extra,
    pub spell_chance: f64,
    /// Bursts that outlast the filling of the buffer.
    pub seasons: Option<Seasons>,
}

/// The arriving rate as two steady levels, above and below capacity.
#[derive(Clone, Copy)]
pub(super) struct Seasons {
    pub high_chance: f64,
    /// The high level less the mean.
    pub rise: f64,
    /// The part of the swing that is the queue's own traffic, and not the others'.
    pub own_part: f64,
    pub deviation: f64,
}

/// A sum of on-off sources as a beta law with the same variance and range. It is exact for one source, and nears the
/// normal law for many.
struct RateLaw {
    above: f64,
    below: f64,
    sources: f64,
}

impl RateLaw {
    fn new(variance: f64, rise: f64, fall: f64) -> Self {
        let sources = (variance / (rise * fall)).clamp(1.02, 400.0);
        Self {
            above: (variance * sources * rise / fall).sqrt(),
            below: (variance * sources * fall / rise).sqrt(),
            sources,
        }
    }

    fn mirrored(&self) -> Self {
        Self { above: self.below, below: self.above, sources: self.sources }
    }

    /// The chance that the rate is more than `margin` above its mean, and its mean excess over that.
    fn beyond(&self, margin: f64) -> (f64, f64) {
        let (width, concentration) = (self.above + self.below, self.sources - 1.0);
        let left = (self.above - margin) / width;
        if left <= 0.0 || left >= 1.0 {
            return if left <= 0.0 { (0.0, 0.0) } else { (1.0, -margin) };
        }
        let (a, b) = (concentration * self.above / width, concentration * self.below / width);
        let chance = checked_beta_reg(a, b, left).unwrap_or(0.0);
        let density_term = (a * left.ln() + b * (-left).ln_1p() - ln_beta(a, b)).exp() / concentration;
        (chance, (width * density_term - margin * chance).max(0.0))
    }
}

impl Variability {
    /// `chunk` is the mean work of a chunk under Poisson arrivals.
    pub fn new(queue: &Queue, standing: &Standing, chunk: f64) -> Self {
        let own = &*queue.rhythm;
        if own.smooth_area == 0.0 && standing.smooth_area == 0.0 && own.bursts.is_none() && standing.bursts.is_none() {
            return Self::default();
        }
        let (capacity, load) = (standing.capacity, queue.load / standing.capacity);
        let relaxation =
            1.0 / (capacity * ((1.0 - load).powi(2) / chunk + 2.0 * chunk / queue.most_work().powi(2)) + 1e-300);
        let averaged =
            |area: f64, variance: f64, time: f64| if area > 0.0 { 1.0 / (1.0 + area / (variance * time)) } else { 0.0 };
        // A packet never meets an earlier one of its own periodic source, however light the load.
        let own_felt = (averaged(own.smooth_area, own.smooth_variance, relaxation) / load.min(1.0))
            .max(own.smooth_variance / queue.load.powi(2))
            .min(1.0);
        let ahead_felt = standing.ahead_load * averaged(standing.smooth_area, standing.smooth_variance, relaxation);
        let smooth = Self {
            own_smoothing: (own_felt * own.smooth_area / queue.residual.0[0]).min(1.0),
            ahead_smoothing: if ahead_felt > 0.0 {
                (ahead_felt * standing.smooth_area / standing.ahead.0[0]).min(1.0)
            } else {
                0.0
            },
            ..Self::default()
        };
        if own.bursts.is_none() && standing.bursts.is_none() {
            smooth
        } else {
            smooth.with_bursts(queue, standing, relaxation)
        }
    }

    fn with_bursts(mut self, queue: &Queue, standing: &Standing, relaxation: f64) -> Self {
        let none = Bursts::default();
        let (own, ahead) =
            (queue.rhythm.bursts.as_deref().unwrap_or(&none), standing.bursts.as_deref().unwrap_or(&none));
        let total = own.variance() + ahead.variance();
        let (rise, fall) = ((own.rise + ahead.rise) / total, (own.fall + ahead.fall) / total);
        if !(rise * fall).is_normal() {
            return self;
        }
        let (capacity, margin) = (standing.capacity, standing.capacity - queue.load);
        let load = queue.load / capacity;
        // Packets arrive in their own bursts, and so meet more backlog than there is on average.
        let per_area = Extra { own: 1.0 / (capacity * load * load.min(1.0)), ahead: 1.0 / capacity };
        let unrelieved = 1.0 - queue.feed.burst_relief;
        let filling_time = queue.most_work() / total.sqrt();
        let (mut slower_variance, mut seasonal) = (0.0, Extra::default());
        let (mut spell_area, mut spell_area_squared) = (0.0, 0.0);
        for (&(own_variance, own_area), &(ahead_variance, ahead_area)) in own.bands.iter().zip(&ahead.bands).rev() {
            let variance = own_variance + ahead_variance;
            if variance <= 0.0 {
                continue;
            }
            let memory = (own_area + ahead_area) / variance;
            let passing = unrelieved / (1.0 + (memory / filling_time).powi(2));
            seasonal.own += (unrelieved - passing) * own_variance;
            seasonal.ahead += (unrelieved - passing) * ahead_variance;
            // Slower sources decide, together with this band's, whether the rate stays beyond capacity.
            slower_variance += variance;
            let (reach, chance) = spell(&RateLaw::new(slower_variance, rise, fall), margin, slower_variance);
            let followed = passing * (1.0 - reach) / (1.0 + memory / relaxation);
            self.calm.own += followed * own_area * per_area.own;
            self.calm.ahead += followed * ahead_area * per_area.ahead;
            self.spell.own += passing * reach * own_area * per_area.own;
            self.spell.ahead += passing * reach * ahead_area * per_area.ahead;
            let area = passing * reach * (own_area + ahead_area);
            if area > 0.0 {
                spell_area += area;
                spell_area_squared += area * area / chance;
            }
        }
        if spell_area_squared > 1e-290 {
            self.spell_chance = (spell_area * spell_area / spell_area_squared).min(1.0);
            self.spell = Extra { own: self.spell.own / self.spell_chance, ahead: self.spell.ahead / self.spell_chance };
        }
        let variance = seasonal.own + seasonal.ahead;
        if variance > 1e-30 {
            // Seasons divide at capacity; if they never reach it, half way there.
            let law = RateLaw::new(variance, rise, fall);
            let threshold = margin.clamp(-law.below / 2.0, law.above / 2.0);
            let (high_chance, excess) = law.beyond(threshold);
            self.seasons = (high_chance > 1e-200 && high_chance < 1.0 - 1e-12).then(|| Seasons {
                high_chance,
                rise: threshold + excess / high_chance,
                own_part: seasonal.own / variance,
                deviation: variance.sqrt(),
            });
        }
        self
    }
}

/// The part of σ²τ that builds backlog, which is exact for one on-off fluid, and the chance of a congested spell.
fn spell(law: &RateLaw, margin: f64, variance: f64) -> (f64, f64) {
    let law = if margin < 0.0 { &law.mirrored() } else { law };
    let (chance, excess) = law.beyond(margin.abs());
    if excess <= 0.0 {
        return (0.0, 0.0);
    }
    let (chance_at_mean, excess_at_mean) = law.beyond(0.0);
    // Among many sources, the rarer an excursion the sooner it ends.
    let brevity = 1.0 + 0.5 * margin * margin / variance * (1.0 - 1.0 / law.sources);
    ((excess / excess_at_mean / brevity).min(1.0), (chance / chance_at_mean).min(1.0))
}
