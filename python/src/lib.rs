//! The compiled half of the Python package. `package/linkwise` gives it keywords, types and docstrings.

mod arguments;
mod columns;
mod evaluator;
mod jobs;
mod network;
mod results;
mod worker;

use pyo3::prelude::*;

pyo3::create_exception!(
    linkwise,
    Error,
    pyo3::exceptions::PyValueError,
    "Bad input or usage. Its text is the command's; `message`, `help`, `file`, `line` and `column` hold the parts."
);

/// Turns the library's errors into Python's.
trait OrRaise<T> {
    fn or_raise(self) -> PyResult<T>;
}

impl<T> OrRaise<T> for linkwise::Result<T> {
    fn or_raise(self) -> PyResult<T> {
        self.or_else(|error| {
            let raised = Error::new_err(error.to_string());
            Python::attach(|py| {
                let parts = raised.value(py);
                parts.setattr("message", error.message())?;
                parts.setattr("help", error.help())?;
                parts.setattr("file", error.file())?;
                parts.setattr("line", error.position().map(|(line, _)| line))?;
                parts.setattr("column", error.position().map(|(_, column)| column))
            })?;
            Err(raised)
        })
    }
}

fn to_json(result: &impl serde::Serialize) -> String {
    serde_json::to_string(result).expect("results have only text as keys")
}

#[pymodule]
mod _native {
    use pyo3::prelude::*;

    #[pymodule_export]
    use super::{
        Error,
        evaluator::Evaluator,
        jobs::{dimension, estimate, evaluate, forecast, headroom, optimize, report, simulate, sweep, what_if},
        network::Network,
        results::{Evaluation, Solution},
    };

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        let error = module.getattr("Error")?;
        ["message", "help", "file", "line", "column"]
            .into_iter()
            .try_for_each(|part| error.setattr(part, module.py().None()))?;
        module.add("__version__", env!("CARGO_PKG_VERSION"))
    }
}
