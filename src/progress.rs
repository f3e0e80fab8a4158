//! How long jobs tell their caller how far they are.

use std::fmt;
use std::sync::Arc;

/// A callback that long jobs call, possibly from several threads, with the fraction that is done.
///
/// ```
/// let mut options = linkwise::SimulateOptions::default();
/// options.progress = linkwise::Progress::new(|done| eprintln!("{:.0}%", 100.0 * done));
/// ```
#[derive(Clone, Default)]
pub struct Progress(Option<Arc<dyn Fn(f64) + Send + Sync>>);

impl Progress {
    /// Calls `report` with numbers from 0 to 1. A job that finds more work may step back.
    pub fn new(report: impl Fn(f64) + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(report)))
    }

    pub(crate) fn report(&self, done: f64) {
        if let Some(report) = &self.0 {
            report(done.clamp(0.0, 1.0));
        }
    }
}

impl fmt::Debug for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Progress")
    }
}
