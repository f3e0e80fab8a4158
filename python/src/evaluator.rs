//! The library's `Evaluator`, which Python's threads may share.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use linkwise::Rate;
use linkwise::spec::PathShare;
use pyo3::prelude::*;

use crate::arguments::Argument;
use crate::network::Network;
use crate::results::Solution;
use crate::{OrRaise, worker};

#[pyclass(frozen, module = "linkwise._native")]
pub struct Evaluator {
    shared: Arc<Mutex<linkwise::Evaluator>>,
    start: Network,
}

fn locked(shared: &Mutex<linkwise::Evaluator>) -> MutexGuard<'_, linkwise::Evaluator> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

fn borrowed<T: Copy>(pairs: &[(String, T)]) -> Vec<(&str, T)> {
    pairs.iter().map(|(name, value)| (name.as_str(), *value)).collect()
}

impl Evaluator {
    /// Without the GIL, since another thread may hold the lock for long.
    fn with<T: Send>(&self, py: Python<'_>, step: impl FnOnce(&mut linkwise::Evaluator) -> T + Send) -> T {
        py.detach(|| step(&mut locked(&self.shared)))
    }
}

#[pymethods]
impl Evaluator {
    #[new]
    fn new(py: Python<'_>, network: &Network, model: &str) -> PyResult<Self> {
        let model = model.parse().or_raise()?;
        let evaluator = network.run(py, move |network, _| Ok(linkwise::Evaluator::with_model(network, model)))?;
        Ok(Self { shared: Arc::new(Mutex::new(evaluator)), start: network.replanned(network.checked.clone()) })
    }

    fn network(&self, py: Python<'_>) -> Network {
        self.start.replanned(self.with(py, |evaluator| evaluator.network()))
    }

    fn set_metric(&self, link: &str, metric: &Bound<'_, PyAny>, one_way: bool) -> PyResult<()> {
        let set = if one_way { linkwise::Evaluator::set_one_way_metric } else { linkwise::Evaluator::set_metric };
        let value = u32::read(metric)?;
        self.with(metric.py(), |evaluator| set(evaluator, link, value)).or_raise()
    }

    fn set_capacity(&self, link: &str, capacity: &Bound<'_, PyAny>) -> PyResult<()> {
        let value = Rate::read(capacity)?;
        self.with(capacity.py(), |evaluator| evaluator.set_capacity(link, value)).or_raise()
    }

    fn set_weights(&self, profile: &str, weights: &Bound<'_, PyAny>) -> PyResult<()> {
        let pairs: Vec<(String, f64)> = Argument::read(weights)?;
        self.with(weights.py(), |evaluator| evaluator.set_weights(profile, &borrowed(&pairs))).or_raise()
    }

    fn set_rates(&self, rates: &Bound<'_, PyAny>) -> PyResult<()> {
        let pairs: Vec<(String, Rate)> = Argument::read(rates)?;
        self.with(rates.py(), |evaluator| evaluator.set_rates(&borrowed(&pairs))).or_raise()
    }

    fn set_all_rates(&self, rates: &Bound<'_, PyAny>) -> PyResult<()> {
        let values: Vec<Rate> = Argument::read(rates)?;
        self.with(rates.py(), |evaluator| evaluator.set_all_rates(&values)).or_raise()
    }

    fn set_paths(&self, py: Python<'_>, flow: &str, paths: Vec<(Vec<String>, f64)>) -> PyResult<()> {
        let paths: Vec<PathShare> = paths.into_iter().map(|(path, share)| PathShare::new(path, share)).collect();
        self.with(py, |evaluator| evaluator.set_paths(flow, &paths)).or_raise()
    }

    fn fail(&self, py: Python<'_>, name: &str) -> PyResult<()> {
        self.with(py, |evaluator| evaluator.fail(name)).or_raise()
    }

    fn restore(&self, py: Python<'_>, name: &str) -> PyResult<()> {
        self.with(py, |evaluator| evaluator.restore(name)).or_raise()
    }

    fn undo(&self, py: Python<'_>) -> PyResult<bool> {
        let shared = Arc::clone(&self.shared);
        worker::run(py, move |_| Ok(locked(&shared).undo()))
    }

    fn evaluate(&self, py: Python<'_>) -> PyResult<Solution> {
        let shared = Arc::clone(&self.shared);
        worker::run(py, move |_| Ok(Solution(locked(&shared).evaluate())))
    }
}
