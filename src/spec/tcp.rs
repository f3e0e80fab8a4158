//! TCP flows as they are written.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::traffic::TextOrTable;
use crate::Size;

/// What makes a flow TCP: `connections` that always have data, or a `transfer` for each new connection.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table such as { connections = 8 } or { transfer = \"200 kB\" }")]
#[non_exhaustive]
pub struct Tcp {
    /// The number of connections that always have data; 1 by default. Such a flow has no `rate`.
    pub connections: Option<u32>,
    /// The payload of each transfer. They start at random, so that they come to the flow's `rate` with their headers.
    pub transfer: Option<TransferSize>,
    /// The congestion control; "cubic" by default.
    pub control: Option<CongestionControl>,
    /// The most payload that a connection may have unacknowledged.
    pub window: Option<Size>,
}

/// The rule by which a connection sets its window.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum CongestionControl {
    /// RFC 9438.
    #[default]
    Cubic,
    /// RFC 5681.
    Reno,
}

/// The payload of a transfer.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum TransferSize {
    /// Every transfer has this size.
    Fixed(Size),
    /// A law given by two moments.
    Moments {
        /// The mean size.
        mean: Size,
        /// Variance over squared mean; 1 is the exponential law.
        scv: f64,
    },
}

/// A law of sizes by two moments.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct TransferTable {
    /// The mean size.
    mean: Size,
    /// Variance over squared mean; 1 is the exponential law.
    scv: f64,
}

impl Serialize for TransferSize {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Fixed(size) => size.serialize(serializer),
            Self::Moments { mean, scv } => TransferTable { mean, scv }.serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for TransferSize {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(TextOrTable {
            expecting: "a size with its unit such as \"200 kB\", or { mean, scv }",
            text: |text| text.parse().map(Self::Fixed),
            table: |TransferTable { mean, scv }| Ok(Self::Moments { mean, scv }),
        })
    }
}

impl JsonSchema for TransferSize {
    fn schema_name() -> Cow<'static, str> {
        "TransferSize".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({ "anyOf": [generator.subschema_for::<Size>(), generator.subschema_for::<TransferTable>()] })
    }
}
