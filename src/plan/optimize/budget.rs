//! When a search stops.
//!
//! The course of a search never depends on its budget, only its end. So a run that the clock ended is repeated exactly
//! by giving the iterations that it reports.

use std::time::{Duration, Instant};

use super::OptimizeOptions;
use crate::Progress;
use crate::error::{Result, ensure};

pub(super) struct Budget {
    pub spent: u64,
    iterations: Option<u64>,
    time: Option<Duration>,
    started: Instant,
    progress: Progress,
}

impl Budget {
    pub fn new(options: &OptimizeOptions) -> Result<Self> {
        ensure!(options.time.is_none_or(|time| (0.0..=1e9).contains(&time.seconds())), "this time is out of range"; "give one such as 20s");
        let time = options.time.map(|time| Duration::from_secs_f64(time.seconds()));
        Ok(Self {
            spent: 0,
            iterations: options.iterations,
            time,
            started: Instant::now(),
            progress: options.progress.clone(),
        })
    }

    /// The flows times rounds that may go into the lower bound: about a quarter of the time. It is not read off the
    /// clock, so that the same options give the same bound.
    pub fn work_for_bound(&self) -> f64 {
        /// What one core gets through in a quarter of a second.
        const WORK_PER_SECOND: f64 = 1e6;
        self.time.map_or(f64::INFINITY, |time| WORK_PER_SECOND * time.as_secs_f64())
    }

    /// Takes `count` iterations if any are left. `usual` is the budget where the caller gave none.
    pub fn take(&mut self, count: u64, usual: u64) -> bool {
        let iterations = self.iterations.or(self.time.is_none().then_some(usual));
        // The rest of the time is for the last evaluation and for writing the file.
        let by_clock =
            self.time.map_or(0.0, |time| self.started.elapsed().as_secs_f64() / (0.95 * time.as_secs_f64() + 1e-12));
        let used = iterations.map_or(0.0, |most| (self.spent as f64 + 0.5) / most as f64).max(by_clock);
        let used = if self.progress.check().is_ok() { used } else { 1.0 };
        self.progress.report(used);
        self.spent += if used < 1.0 { count } else { 0 };
        used < 1.0
    }
}
