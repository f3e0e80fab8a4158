//! Estimates with confidence intervals, by the method of batch means.

use std::sync::Arc;

use statrs::distribution::{ContinuousCDF, StudentsT};

use super::histogram::TimeHistogram;
use crate::result::Margins;

/// A run that loses nothing may have missed so many losses, since they come in bursts.
const UNSEEN_LOSSES: f64 = 10.0;

/// What happened to a flow's or a class's packets in one stretch of a run.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Batch {
    pub offered: f64,
    pub dropped: f64,
    pub delivered: f64,
    pub delay: f64,
    pub squared_delay: f64,
    /// Of a flow only: the length of the stretch, the bits that arrived, and the transfers that ended with their time.
    pub seconds: f64,
    pub bits: f64,
    pub transfers: f64,
    pub transfer_time: f64,
}

impl Batch {
    #[inline]
    pub(super) fn deliver(&mut self, delay: f64) {
        self.delivered += 1.0;
        self.delay += delay;
        self.squared_delay += delay * delay;
    }

    fn plus(self, other: &Batch) -> Batch {
        Batch {
            offered: self.offered + other.offered,
            dropped: self.dropped + other.dropped,
            delivered: self.delivered + other.delivered,
            delay: self.delay + other.delay,
            squared_delay: self.squared_delay + other.squared_delay,
            seconds: self.seconds + other.seconds,
            bits: self.bits + other.bits,
            transfers: self.transfers + other.transfers,
            transfer_time: self.transfer_time + other.transfer_time,
        }
    }
}

/// The record of one flow or class.
#[derive(Clone, Debug)]
pub(crate) struct Series {
    pub open: Batch,
    closed: Vec<Batch>,
    /// Those of the closed batches, and of the open one.
    pub(super) delays: TimeHistogram,
    open_delays: TimeHistogram,
    /// In percent; and for each closed batch in turn, its quantile at each.
    levels: Arc<[f64]>,
    quantiles: Vec<f32>,
}

/// NaN where no packet was seen.
pub(super) struct BatchMeans {
    pub delay: f64,
    pub jitter: f64,
    pub loss: f64,
    /// The fraction of the packets offered that did not come out, whether dropped or still queued.
    pub shortfall: f64,
    pub margins: Margins,
}

impl Series {
    pub(super) fn new(resolution: u32, levels: Arc<[f64]>) -> Self {
        let delays = TimeHistogram::new(resolution);
        Self {
            open: Batch::default(),
            closed: Vec::new(),
            open_delays: delays.clone(),
            delays,
            levels,
            quantiles: Vec::new(),
        }
    }

    #[inline]
    pub(super) fn deliver(&mut self, delay: f64) {
        self.open.deliver(delay);
        self.open_delays.record(delay);
    }

    pub(super) fn close_batch(&mut self) {
        self.closed.push(std::mem::take(&mut self.open));
        let delays = self.open_delays.take();
        self.quantiles.extend(self.levels.iter().map(|level| delays.quantile(level / 100.0) as f32));
        self.delays.merge(&delays);
    }

    /// Halves the number of batches, to make room for as many again of twice the length.
    pub(super) fn join_pairs(&mut self) {
        self.closed = self.closed.chunks(2).map(|pair| pair.iter().fold(Batch::default(), Batch::plus)).collect();
        let count = self.levels.len();
        let pairs = self.quantiles.chunks((2 * count).max(1));
        self.quantiles =
            pairs.flat_map(|pair| (0..count).map(|place| pair[place].midpoint(pair[count + place]))).collect();
    }

    pub(super) fn merge(&mut self, other: &Series) {
        self.closed.extend(&other.closed);
        self.quantiles.extend(&other.quantiles);
        self.delays.merge(&other.delays);
    }

    /// The half-width of a quantile's interval, by how the batches' own quantiles lie around it (sectioning).
    pub(super) fn quantile_margin(&self, level: f64, student: f64) -> f64 {
        let Some(place) = self.levels.iter().position(|&other| other == level) else { return f64::NAN };
        let (whole, batches) = (self.delays.quantile(level / 100.0) as f32, self.closed.len() as f64);
        let of_batches = self.quantiles[place..].iter().step_by(self.levels.len());
        let squares: f64 = of_batches.map(|&quantile| f64::from(quantile - whole).powi(2)).sum();
        student * (squares / (batches * (batches - 1.0))).sqrt()
    }

    /// Adds a series of the same time, batch by batch.
    pub(super) fn add_beside(&mut self, other: &Series) {
        self.closed.iter_mut().zip(&other.closed).for_each(|(ours, theirs)| *ours = ours.plus(theirs));
        self.delays.merge(&other.delays);
    }

    pub fn total(&self) -> Batch {
        self.closed.iter().fold(Batch::default(), Batch::plus)
    }

    /// `student` is the factor of [`student_factor`] for this many batches.
    pub(super) fn estimate(&self, student: f64) -> BatchMeans {
        let total = self.total();
        let ended = total.delivered + total.dropped;
        let (delay, loss) = (total.delay / total.delivered, total.dropped / ended);
        let variance = total.squared_delay / total.delivered - delay * delay;
        let jitter = if variance < 0.0 { 0.0 } else { variance.sqrt() };
        // Each estimate is a ratio of sums, so its error is the sum of what each batch pulls it by.
        let batches = self.closed.len() as f64;
        let spread = |pull: &dyn Fn(&Batch) -> f64| {
            let squares: f64 = self.closed.iter().map(|batch| pull(batch).powi(2)).sum();
            student * (squares * batches / (batches - 1.0)).sqrt()
        };
        let margin =
            |pull: &dyn Fn(&Batch) -> f64, count: f64| if count < batches { f64::NAN } else { spread(pull) / count };
        let (throughput, transfer) = (total.bits / total.seconds, total.transfer_time / total.transfers);
        let variance_pull =
            |b: &Batch| b.squared_delay - 2.0 * delay * b.delay + (delay * delay - variance) * b.delivered;
        let margins = Margins {
            delay: margin(&|batch| batch.delay - delay * batch.delivered, total.delivered),
            jitter: (jitter * jitter + margin(&variance_pull, total.delivered)).sqrt() - jitter,
            loss: margin(&|batch| batch.dropped - loss * (batch.dropped + batch.delivered), ended),
            unseen_loss: UNSEEN_LOSSES / ended,
            p99: self.quantile_margin(99.0, student),
            throughput: spread(&|batch| batch.bits - throughput * batch.seconds) / total.seconds,
            transfer: margin(&|batch| batch.transfer_time - transfer * batch.transfers, total.transfers),
        };
        BatchMeans { delay, jitter, loss, shortfall: (1.0 - total.delivered / total.offered).clamp(0.0, 1.0), margins }
    }
}

/// The half-width of a 95% interval, in standard errors.
pub(super) fn student_factor(batches: usize) -> f64 {
    StudentsT::new(0.0, 1.0, batches as f64 - 1.0).map_or(f64::NAN, |law| law.inverse_cdf(0.975))
}
