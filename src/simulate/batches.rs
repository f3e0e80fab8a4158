//! Estimates with confidence intervals, by the method of batch means.

use statrs::distribution::{ContinuousCDF, StudentsT};

use super::histogram::TimeHistogram;
use crate::result::Margins;

/// What happened to a flow's or a class's packets in one stretch of a run.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Batch {
    pub offered: f64,
    pub dropped: f64,
    pub delivered: f64,
    pub delay: f64,
    pub squared_delay: f64,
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
        }
    }
}

/// The record of one flow or class.
#[derive(Clone, Debug)]
pub(crate) struct Series {
    pub open: Batch,
    closed: Vec<Batch>,
    pub(super) delays: TimeHistogram,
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
    pub(super) fn new(resolution: u32) -> Self {
        Self { open: Batch::default(), closed: Vec::new(), delays: TimeHistogram::new(resolution) }
    }

    #[inline]
    pub(super) fn deliver(&mut self, delay: f64) {
        self.open.deliver(delay);
        self.delays.record(delay);
    }

    pub(super) fn close_batch(&mut self) {
        self.closed.push(std::mem::take(&mut self.open));
    }

    /// Halves the number of batches, to make room for as many again of twice the length.
    pub(super) fn join_pairs(&mut self) {
        self.closed = self.closed.chunks(2).map(|pair| pair.iter().fold(Batch::default(), Batch::plus)).collect();
    }

    pub(super) fn merge(&mut self, other: &Series) {
        self.closed.extend(&other.closed);
        self.delays.merge(&other.delays);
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
        let margin = |pull: &dyn Fn(&Batch) -> f64, weight: f64| {
            let squares: f64 = self.closed.iter().map(|batch| pull(batch).powi(2)).sum();
            if weight < batches { f64::NAN } else { student * (squares * batches / (batches - 1.0)).sqrt() / weight }
        };
        let variance_pull =
            |b: &Batch| b.squared_delay - 2.0 * delay * b.delay + (delay * delay - variance) * b.delivered;
        let margins = Margins {
            delay: margin(&|batch| batch.delay - delay * batch.delivered, total.delivered),
            jitter: (jitter * jitter + margin(&variance_pull, total.delivered)).sqrt() - jitter,
            loss: margin(&|batch| batch.dropped - loss * (batch.dropped + batch.delivered), ended),
        };
        BatchMeans { delay, jitter, loss, shortfall: (1.0 - total.delivered / total.offered).clamp(0.0, 1.0), margins }
    }
}

/// The half-width of a 95% interval, in standard errors.
pub(super) fn student_factor(batches: usize) -> f64 {
    StudentsT::new(0.0, 1.0, batches as f64 - 1.0).map_or(f64::NAN, |law| law.inverse_cdf(0.975))
}
