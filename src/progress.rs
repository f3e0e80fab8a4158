//! How long jobs tell their caller how far they are, and how the caller stops them.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::error::{Result, ensure};

/// A callback that long jobs call, possibly from several threads, with the fraction that is done.
///
/// ```
/// let mut options = linkwise::SimulateOptions::default();
/// options.progress = linkwise::Progress::new(|done| eprintln!("{:.0}%", 100.0 * done));
/// ```
#[derive(Clone, Default)]
pub struct Progress {
    report: Option<Arc<dyn Fn(f64) + Send + Sync>>,
    is_stopped: Arc<AtomicBool>,
}

impl Progress {
    /// Calls `report` with numbers from 0 to 1. A job that finds more work may step back.
    pub fn new(report: impl Fn(f64) + Send + Sync + 'static) -> Self {
        Self { report: Some(Arc::new(report)), ..Self::default() }
    }

    /// Makes the jobs that have a clone of this end soon, with an error.
    pub fn stop(&self) {
        self.is_stopped.store(true, Ordering::Relaxed);
    }

    pub(crate) fn report(&self, done: f64) {
        if let Some(report) = &self.report {
            report(done.clamp(0.0, 1.0));
        }
    }

    /// Fails once the job has been stopped.
    pub(crate) fn check(&self) -> Result<()> {
        ensure!(!self.is_stopped.load(Ordering::Relaxed), "the job was stopped");
        Ok(())
    }

    /// For a part of the job. `of_whole` turns how far that is into how far the whole is.
    pub(crate) fn part(&self, of_whole: impl Fn(f64) -> f64 + Send + Sync + 'static) -> Self {
        let whole = self.clone();
        Self { report: Some(Arc::new(move |done| whole.report(of_whole(done)))), ..self.clone() }
    }

    /// For a part of the job that is not worth reporting on. It is stopped with the whole.
    pub(crate) fn silent(&self) -> Self {
        Self { report: None, ..self.clone() }
    }
}

// A panic can leave nothing of it half changed, so options that hold one may cross `catch_unwind`.
impl UnwindSafe for Progress {}
impl RefUnwindSafe for Progress {}

impl fmt::Debug for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Progress")
    }
}
