//! Python's values as the library's.

use std::str::FromStr;

use linkwise::plan::{Change, Failures, Module, Month, Objective, Parameter};
use linkwise::{Rate, Time, VerifyOptions};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

use crate::{Error, OrRaise};

/// A value that the library takes.
pub trait Argument: Sized {
    fn read(value: &Bound<'_, PyAny>) -> PyResult<Self>;
}

fn parsed<T: FromStr<Err = linkwise::Error>>(value: &Bound<'_, PyAny>) -> PyResult<T> {
    value.extract::<String>()?.parse().or_raise()
}

/// Text with a unit, or a number of the base unit.
pub fn quantity<T: FromStr<Err = linkwise::Error>>(value: &Bound<'_, PyAny>, of: fn(f64) -> T) -> PyResult<T> {
    if value.is_instance_of::<PyString>() { parsed(value) } else { value.extract().map(of) }
}

fn whole_number<T: TryFrom<u64>>(value: &Bound<'_, PyAny>) -> PyResult<T> {
    // 1e6 is a float to Python.
    let number: f64 = value.extract()?;
    let whole = value.extract().ok().or((number.fract() == 0.0 && number >= 0.0).then_some(number as u64));
    let refused = || Error::new_err(format!("{value} is out of range; help: give a positive whole number"));
    whole.and_then(|whole| T::try_from(whole).ok()).ok_or_else(refused)
}

/// One of a few words.
fn choice<T: Copy>(value: &Bound<'_, PyAny>, choices: &[(&str, T)]) -> PyResult<T> {
    let word: String = value.extract()?;
    choices.iter().find(|(name, _)| *name == word).map(|&(_, choice)| choice).ok_or_else(|| {
        let names: Vec<&str> = choices.iter().map(|&(name, _)| name).collect();
        Error::new_err(format!("{word:?} is not on offer; help: use one of: {}", names.join(", ")))
    })
}

macro_rules! arguments {
    ($($name:ty),+ => $read:expr) => {$(
        impl Argument for $name {
            fn read(value: &Bound<'_, PyAny>) -> PyResult<Self> {
                let read: fn(&Bound<'_, PyAny>) -> PyResult<Self> = $read;
                read(value)
            }
        }
    )+};
}

arguments!(bool, f64, String => |value| value.extract());
arguments!(u32, u64, usize => whole_number);
arguments!(linkwise::Model, Failures, Month, Parameter => parsed);
arguments!(Rate => |value| quantity(value, Rate::from_bps));
arguments!(Time => |value| quantity(value, Time::from_seconds));
arguments!(Module => |value| <(Rate, f64)>::read(value).map(|(capacity, cost)| Module::new(capacity, cost)));
arguments!(Change => |value| {
    choice(value, &[("metrics", Change::Metrics), ("paths", Change::Paths), ("weights", Change::Weights)])
});
arguments!(Objective => |value| {
    choice(value, &[("utilization", Objective::Utilization), ("delay", Objective::Delay), ("sla", Objective::Sla)])
});

impl<T: Argument> Argument for Option<T> {
    fn read(value: &Bound<'_, PyAny>) -> PyResult<Self> {
        (!value.is_none()).then(|| T::read(value)).transpose()
    }
}

impl<A: Argument, B: Argument> Argument for (A, B) {
    fn read(value: &Bound<'_, PyAny>) -> PyResult<Self> {
        Ok((A::read(&value.get_item(0)?)?, B::read(&value.get_item(1)?)?))
    }
}

/// One value stands for a list of one, and a mapping for its pairs.
impl<T: Argument> Argument for Vec<T> {
    fn read(value: &Bound<'_, PyAny>) -> PyResult<Self> {
        let items = if value.hasattr("items")? { value.call_method0("items")? } else { value.clone() };
        match items.try_iter() {
            Ok(items) if !value.is_instance_of::<PyString>() => items.map(|item| T::read(&item?)).collect(),
            _ => T::read(value).map(|only| vec![only]),
        }
    }
}

/// A job's keyword arguments.
#[derive(FromPyObject)]
pub struct Keywords<'py>(Bound<'py, PyDict>);

impl Keywords<'_> {
    /// From `verify`, `verify_packets` and `seed`.
    pub fn verify(&self) -> PyResult<Option<VerifyOptions>> {
        let mut options = VerifyOptions::default();
        options.seed = self.get::<Option<u64>>("seed")?.unwrap_or(options.seed);
        options.max_packets = self.get::<Option<u64>>("verify_packets")?.unwrap_or(options.max_packets);
        Ok(self.get::<bool>("verify")?.then_some(options))
    }

    pub fn get<T: Argument>(&self, name: &str) -> PyResult<T> {
        T::read(&self.0.as_any().get_item(name)?).map_err(|error| {
            let py = self.0.py();
            let named = error.value(py).setattr("args", (format!("{name}: {}", error.value(py)),));
            named.err().unwrap_or(error)
        })
    }
}

/// Sets each field of some options from the keyword of the same name, or of the name given. None keeps the default.
macro_rules! options {
    ($start:expr, $keywords:expr; $($field:ident $(= $keyword:literal)?),+) => {{
        let mut options = $start;
        $(if let Some(value) = $keywords.get([$($keyword,)? stringify!($field)][0])? {
            options.$field = value;
        })+
        options
    }};
}
pub(crate) use options;
