//! Rows as a dictionary of numpy arrays.

use std::collections::BTreeMap;
use std::fmt::Display;

use numpy::{Element, PyArray1};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

pub struct Columns<'py, 'rows, Row> {
    table: Bound<'py, PyDict>,
    rows: &'rows [Row],
}

impl<'py, 'rows, Row> Columns<'py, 'rows, Row> {
    pub fn new(py: Python<'py>, rows: &'rows [Row]) -> Self {
        Self { table: PyDict::new(py), rows }
    }

    pub fn numbers<T: Element>(&self, key: &str, cell: impl Fn(&'rows Row) -> T) -> PyResult<()> {
        self.table.set_item(key, PyArray1::from_iter(self.table.py(), self.rows.iter().map(cell)))
    }

    pub fn objects<T: IntoPyObject<'py>>(&self, key: &str, cell: impl Fn(&'rows Row) -> T) -> PyResult<()> {
        self.try_objects(key, |row| cell(row).into_bound_py_any(self.table.py()))
    }

    /// Text that repeats: each value becomes a Python string once.
    pub fn labels<T: Ord + Display>(&self, key: &str, cell: impl Fn(&'rows Row) -> T) -> PyResult<()> {
        let (mut made, make) = (BTreeMap::new(), |label: &T| PyString::new(self.table.py(), &label.to_string()));
        self.try_objects(key, |row| Ok(made.entry(cell(row)).or_insert_with_key(make).clone().into_any()))
    }

    pub fn try_objects(
        &self,
        key: &str,
        mut cell: impl FnMut(&'rows Row) -> PyResult<Bound<'py, PyAny>>,
    ) -> PyResult<()> {
        let cells = self.rows.iter().map(|row| cell(row).map(Bound::unbind)).collect::<PyResult<Vec<_>>>()?;
        self.table.set_item(key, PyArray1::from_vec(self.table.py(), cells))
    }

    pub fn into_dict(self) -> Bound<'py, PyDict> {
        self.table
    }
}
