//! SLAs as they are written.

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, de};
use serde_untagged::UntaggedEnumVisitor;

use crate::units::split_quantity;
use crate::{Error, Rate, Time};

/// Bounds on a flow's end-to-end figures.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Sla {
    /// On the mean delay.
    pub delay: Option<Time>,
    /// On the 99th percentile of delay.
    pub p99: Option<Time>,
    /// On the standard deviation of delay.
    pub jitter: Option<Time>,
    /// On the fraction of packets lost: 0.001, or "0.1%".
    #[serde(deserialize_with = "fraction")]
    #[schemars(schema_with = "fraction_schema")]
    pub loss: Option<f64>,
    /// The least mean opinion score of a call, from 1 to 4.5.
    pub mos: Option<f64>,
    /// The least rate that arrives, of all the flow's sources or connections together.
    pub throughput: Option<Rate>,
    /// On the mean time of a TCP transfer.
    pub transfer: Option<Time>,
}

impl Sla {
    /// These bounds, with those of `other` where it has none.
    pub(crate) fn or(self, other: Sla) -> Sla {
        Sla {
            delay: self.delay.or(other.delay),
            p99: self.p99.or(other.p99),
            jitter: self.jitter.or(other.jitter),
            loss: self.loss.or(other.loss),
            mos: self.mos.or(other.mos),
            throughput: self.throughput.or(other.throughput),
            transfer: self.transfer.or(other.transfer),
        }
    }
}

fn fraction<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<f64>, D::Error> {
    UntaggedEnumVisitor::new()
        .expecting("a fraction such as 0.001, or \"0.1%\"")
        .f64(|fraction| Ok(Some(fraction)))
        .i64(|whole| Ok(Some(whole as f64)))
        .string(|text| match split_quantity(text) {
            Ok((percent, "%")) => Ok(Some(percent / 100.0)),
            _ => Err(de::Error::custom(Error::new("this is no fraction").cure("write 0.001 or \"0.1%\""))),
        })
        .deserialize(deserializer)
}

fn fraction_schema(_: &mut SchemaGenerator) -> Schema {
    json_schema!({ "anyOf": [{ "type": "number", "minimum": 0, "maximum": 1 }, { "type": "string", "pattern": "%" }] })
}
