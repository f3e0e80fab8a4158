//! Yearly growth as it is written.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_untagged::UntaggedEnumVisitor;

use crate::text::{shorten, significant};
use crate::{Error, Result};

/// The growth of traffic in a year, which compounds. It is written as a percentage, such as `"25%"` or `"-10%"`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Growth(f64);

impl Growth {
    /// 0.25 is 25% a year.
    pub fn from_fraction(fraction: f64) -> Self {
        Self(fraction)
    }

    /// 0.25 for 25% a year.
    pub fn fraction(self) -> f64 {
        self.0
    }

    /// A bare 1.25 or 25 is likelier a factor or a percentage than a fraction.
    fn from_bare(number: f64) -> Result<Self> {
        (number.abs() < 1.0).then_some(Self(number)).ok_or_else(|| no_growth(&number.to_string()))
    }
}

fn no_growth(text: &str) -> Error {
    Error::new(format!("`{}` is no growth", shorten(text))).cure(r#"write a percentage for one year, such as "25%""#)
}

impl std::str::FromStr for Growth {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let number = |digits: &str| digits.trim().parse::<f64>().map_err(|_| no_growth(text));
        match text.trim().strip_suffix('%') {
            Some(percent) => Ok(Self(number(percent)? / 100.0)),
            None => Self::from_bare(number(text)?),
        }
    }
}

impl Serialize for Growth {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        serializer.collect_str(&format_args!("{}%", significant(100.0 * self.0, 15)))
    }
}

impl<'de> Deserialize<'de> for Growth {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        UntaggedEnumVisitor::new()
            .expecting("a percentage such as \"25%\"")
            .string(|text| text.parse().map_err(de::Error::custom))
            .f64(|number| Self::from_bare(number).map_err(de::Error::custom))
            .i64(|number| Self::from_bare(number as f64).map_err(de::Error::custom))
            .deserialize(deserializer)
    }
}

impl JsonSchema for Growth {
    fn schema_name() -> Cow<'static, str> {
        "Growth".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "anyOf": [
            { "type": "string", "pattern": "%" },
            { "type": "number", "exclusiveMinimum": -1, "exclusiveMaximum": 1 },
        ] })
    }
}
