//! Runs many evaluations side by side.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::{Error, Result};

/// Calls `job` with each number below `count`, on as many threads as rayon has. Of several errors the first is given.
///
/// Each job runs on one thread. Left to rayon, a thread that waits inside one evaluation would start others, and
/// memory would grow with their number.
pub(crate) fn for_each_index(count: usize, job: impl Fn(usize) -> Result<()> + Sync) -> Result<()> {
    let threads = rayon::current_num_threads();
    if threads == 1 || count < 2 * threads {
        return (0..count).try_for_each(job);
    }
    let (next, failure) = (AtomicUsize::new(0), Mutex::new(None::<(usize, Error)>));
    let work = || {
        while let index = next.fetch_add(1, Ordering::Relaxed)
            && index < count
        {
            if let Err(error) = job(index) {
                next.store(count, Ordering::Relaxed);
                let mut failure = locked(&failure);
                if failure.as_ref().is_none_or(|&(first, _)| index < first) {
                    *failure = Some((index, error));
                }
            }
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..threads {
            scope.spawn(|| match rayon::ThreadPoolBuilder::new().num_threads(1).build() {
                Ok(alone) => alone.install(work),
                Err(_) => work(),
            });
        }
    });
    locked(&failure).take().map_or(Ok(()), |(_, error)| Err(error))
}

/// The results of [`for_each_index`], in order.
pub(crate) fn map_indices<T: Send>(count: usize, job: impl Fn(usize) -> Result<T> + Sync) -> Result<Vec<T>> {
    let results = Mutex::new(Vec::with_capacity(count));
    for_each_index(count, |index| job(index).map(|result| locked(&results).push((index, result))))?;
    let mut results = std::mem::take(&mut *locked(&results));
    results.sort_unstable_by_key(|&(index, _)| index);
    Ok(results.into_iter().map(|(_, result)| result).collect())
}

/// A panic in another job is passed on when its thread is joined, so a poisoned lock needs no handling here.
pub(crate) fn locked<T>(mutex: &Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
