//! A checked network, with the description that it came from.

use std::path::PathBuf;
use std::sync::Arc;

use linkwise::spec::NetworkSpec;
use linkwise::{Document, Progress};
use pyo3::prelude::*;

use crate::{Error, OrRaise, worker};

const NOT_AS_IN_A_FILE: &str =
    "this is no description of a network; help: give a dictionary of a file's keys, with no None in its lists";

#[derive(Clone)]
enum Origin {
    Text(Arc<Document>),
    Spec(Arc<NetworkSpec>),
}

#[pyclass(frozen, module = "linkwise._native")]
pub struct Network {
    pub checked: linkwise::Network,
    origin: Origin,
}

impl Network {
    fn of_document(document: Document) -> Self {
        Self { checked: document.network().clone(), origin: Origin::Text(Arc::new(document)) }
    }

    /// Another network of the same description.
    pub fn replanned(&self, checked: linkwise::Network) -> Self {
        Self { checked, origin: self.origin.clone() }
    }

    pub fn run<T: Send + 'static>(
        &self,
        py: Python<'_>,
        job: impl FnOnce(&linkwise::Network, Progress) -> linkwise::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let network = self.checked.clone();
        worker::run(py, move |progress| job(&network, progress))
    }

    fn derived(
        &self,
        py: Python<'_>,
        derive: impl FnOnce(&linkwise::Network) -> linkwise::Result<linkwise::Network> + Send + 'static,
    ) -> PyResult<Self> {
        self.run(py, |network, _| derive(network)).map(|checked| self.replanned(checked))
    }
}

#[pymethods]
impl Network {
    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        worker::run(py, |_| Document::load(path).map(Self::of_document))
    }

    #[staticmethod]
    fn from_toml(py: Python<'_>, text: String) -> PyResult<Self> {
        worker::run(py, move |_| Document::from_toml(&text).map(Self::of_document))
    }

    #[staticmethod]
    fn from_json(py: Python<'_>, text: String) -> PyResult<Self> {
        // By way of TOML's values, whole numbers are read as in a file.
        let read = || {
            let table: toml::Table = serde_json::from_str(&text).map_err(|_| NOT_AS_IN_A_FILE.to_owned())?;
            serde_path_to_error::deserialize(table)
                .map_err(|error| format!("{}: {}", error.path(), error.inner().message()))
        };
        let spec: NetworkSpec =
            py.detach(read).map_err(|text| Error::new_err(text.trim_start_matches(".: ").to_owned()))?;
        worker::run(py, |_| Ok(Self { checked: linkwise::Network::new(&spec)?, origin: Origin::Spec(Arc::new(spec)) }))
    }

    fn notes(&self) -> Vec<String> {
        match &self.origin {
            Origin::Text(document) => document.notes().to_vec(),
            Origin::Spec(_) => Vec::new(),
        }
    }

    fn name(&self) -> Option<&str> {
        self.checked.name()
    }

    /// Of routers, links and flows.
    fn counts(&self) -> (usize, usize, usize) {
        (self.checked.router_count(), self.checked.link_count(), self.checked.flow_count())
    }

    fn scenario_names(&self) -> Vec<&str> {
        self.checked.scenario_names().collect()
    }

    fn period_names(&self) -> Vec<&str> {
        self.checked.period_names().collect()
    }

    fn scaled(&self, factor: f64) -> PyResult<Self> {
        self.checked.scaled(factor).map(|checked| self.replanned(checked)).or_raise()
    }

    fn scenario(&self, py: Python<'_>, name: String) -> PyResult<Self> {
        self.derived(py, move |network| network.scenario(&name))
    }

    fn period(&self, py: Python<'_>, name: String) -> PyResult<Self> {
        self.derived(py, move |network| network.period(&name))
    }

    fn after_years(&self, py: Python<'_>, years: f64) -> PyResult<Self> {
        self.derived(py, move |network| network.after_years(years))
    }

    fn failing(&self, py: Python<'_>, name: String) -> PyResult<Self> {
        self.derived(py, move |network| network.failing(&name))
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        let document = match &self.origin {
            Origin::Text(document) => Arc::clone(document),
            Origin::Spec(spec) => {
                let text = toml::to_string(spec).map_err(|error| Error::new_err(error.to_string()))?;
                Arc::new(worker::run(py, move |_| Document::from_toml(&text))?)
            }
        };
        self.run(py, move |network, _| document.save(network, path))
    }
}
