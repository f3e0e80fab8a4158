//! Runs a job without the GIL, while the calling thread listens for Ctrl-C.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use linkwise::Progress;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::OrRaise;

/// Too short for a person to notice.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

/// Threads, and the process in which they run: a forked child has none of its parent's.
struct Workers {
    pool: Option<ThreadPool>,
    process: u32,
}

impl Drop for Workers {
    fn drop(&mut self) {
        if self.process != std::process::id() {
            std::mem::forget(self.pool.take());
        }
    }
}

thread_local! {
    // In a pool shared by Python's threads, a job that waits would take up another's, and a short call would last as
    // long as a long one.
    static IDLE: Cell<Option<Workers>> = const { Cell::new(None) };
}

fn take_pool() -> PyResult<ThreadPool> {
    let ours = IDLE.take().filter(|idle| idle.process == std::process::id()).and_then(|mut idle| idle.pool.take());
    let new = || ThreadPoolBuilder::new().build();
    ours.map_or_else(new, Ok).map_err(|error| PyRuntimeError::new_err(format!("cannot start threads: {error}")))
}

/// After Ctrl-C the job is told to stop, and is left to do so with its threads.
pub fn run<T: Send + 'static>(
    py: Python<'_>,
    job: impl FnOnce(Progress) -> linkwise::Result<T> + Send + 'static,
) -> PyResult<T> {
    let (pool, progress, (sender, mut receiver)) = (take_pool()?, Progress::default(), channel());
    let of_job = progress.clone();
    pool.spawn(move || drop(sender.send(catch_unwind(AssertUnwindSafe(|| job(of_job))))));
    loop {
        let waiting = &mut receiver;
        match py.detach(move || waiting.recv_timeout(SIGNAL_INTERVAL)) {
            Ok(outcome) => {
                IDLE.set(Some(Workers { pool: Some(pool), process: std::process::id() }));
                return outcome.unwrap_or_else(|panic| resume_unwind(panic)).or_raise();
            }
            Err(RecvTimeoutError::Timeout) => py.check_signals().inspect_err(|_| progress.stop())?,
            Err(RecvTimeoutError::Disconnected) => return Err(PyRuntimeError::new_err("the job's thread has ended")),
        }
    }
}
