//! Packet sizes and arrivals as they are written.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::error::{Error, near_miss};
use crate::{Size, Time};

/// The law of a flow's packet sizes.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum PacketSize {
    /// Every packet has this size.
    Fixed(Size),
    /// 40, 576 and 1500 B in the ratio 7:4:1.
    Imix,
    /// A law given by two moments.
    Moments {
        /// The mean size.
        mean: Size,
        /// Variance over squared mean; 1 is the exponential law.
        scv: f64,
    },
    /// Sizes with their relative frequencies.
    Mix(Vec<(Size, f64)>),
}

/// Either `mean` with `scv`, or `mix`.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct PacketSizeTable {
    /// The mean size.
    mean: Option<Size>,
    /// Variance over squared mean; 1 is the exponential law.
    scv: Option<f64>,
    /// Pairs of a size and its relative frequency.
    mix: Option<Vec<(Size, f64)>>,
}

impl Serialize for PacketSize {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let table = match self {
            Self::Fixed(size) => return size.serialize(serializer),
            Self::Imix => return serializer.serialize_str("imix"),
            &Self::Moments { mean, scv } => PacketSizeTable { mean: Some(mean), scv: Some(scv), mix: None },
            Self::Mix(mix) => PacketSizeTable { mix: Some(mix.clone()), ..Default::default() },
        };
        table.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for PacketSize {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(TextOrTable {
            expecting: "a size with its unit such as \"200 B\", \"imix\", { mean, scv } or { mix }",
            text: |text| match near_miss(text, ["imix"]) {
                Some(_) if text.trim().eq_ignore_ascii_case("imix") => Ok(Self::Imix),
                Some(_) => Err(Error::unknown("packet size", text, ["imix"])),
                None => text.parse().map(Self::Fixed),
            },
            table: |table| match table {
                PacketSizeTable { mean: Some(mean), scv: Some(scv), mix: None } => Ok(Self::Moments { mean, scv }),
                PacketSizeTable { mean: None, scv: None, mix: Some(mix) } => Ok(Self::Mix(mix)),
                _ => Err(Error::new("a packet size needs both `mean` and `scv`, or `mix` alone")
                    .cure(r#"write { mean = "1000 B", scv = 1 } or { mix = [["64 B", 7], ["1500 B", 1]] }"#)),
            },
        })
    }
}

impl JsonSchema for PacketSize {
    fn schema_name() -> Cow<'static, str> {
        "PacketSize".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({ "anyOf": [
            { "const": "imix" }, generator.subschema_for::<Size>(), generator.subschema_for::<PacketSizeTable>()
        ] })
    }
}

/// How a flow's packets arrive. Its rate is always the long-run mean.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Arrivals {
    /// Independent exponential gaps.
    Poisson,
    /// Periodic, with a random phase.
    Cbr,
    /// Independent gaps.
    Renewal {
        /// Variance of a gap over its squared mean.
        scv: f64,
    },
    /// Poisson while on, silent while off, with exponential periods.
    OnOff {
        /// The mean length of an on period.
        on: Time,
        /// The mean length of an off period.
        off: Time,
    },
    /// Self-similar traffic: a sum of on-off sources with a ladder of periods.
    Hurst {
        /// The Hurst parameter, from 0.5 up to but not including 1.
        hurst: f64,
        /// The shortest and longest time scale at which the traffic is self-similar; 10 ms and 10 s by default.
        time_scales: Option<(Time, Time)>,
    },
    /// The same, with bursts of a given size.
    ScaledHurst {
        /// The Hurst parameter.
        hurst: f64,
        /// The shortest and longest time scale.
        time_scales: Option<(Time, Time)>,
        /// The standard deviation of the rate over its mean.
        amplitude: f64,
    },
}

/// One of `scv`; `on` with `off`; `hurst` with optional `time_scales` and `amplitude`.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ArrivalsTable {
    /// Variance of the gap between packets over its squared mean.
    scv: Option<f64>,
    /// The mean length of an on period.
    on: Option<Time>,
    /// The mean length of an off period.
    off: Option<Time>,
    /// The Hurst parameter.
    hurst: Option<f64>,
    /// The shortest and longest time scale at which the traffic is self-similar.
    time_scales: Option<(Time, Time)>,
    /// The standard deviation of self-similar traffic's rate over its mean.
    amplitude: Option<f64>,
}

impl Serialize for Arrivals {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let none = ArrivalsTable::default();
        let table = match *self {
            Self::Poisson => return serializer.serialize_str("poisson"),
            Self::Cbr => return serializer.serialize_str("cbr"),
            Self::Renewal { scv } => ArrivalsTable { scv: Some(scv), ..none },
            Self::OnOff { on, off } => ArrivalsTable { on: Some(on), off: Some(off), ..none },
            Self::Hurst { hurst, time_scales } => ArrivalsTable { hurst: Some(hurst), time_scales, ..none },
            Self::ScaledHurst { hurst, time_scales, amplitude } => {
                ArrivalsTable { hurst: Some(hurst), time_scales, amplitude: Some(amplitude), ..none }
            }
        };
        table.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Arrivals {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(TextOrTable {
            expecting: "\"poisson\", \"cbr\", { scv }, { on, off } or { hurst }",
            text: |text| match text.trim().to_ascii_lowercase().as_str() {
                "poisson" => Ok(Self::Poisson),
                "cbr" => Ok(Self::Cbr),
                _ => Err(Error::unknown("arrival law", text, ["poisson", "cbr"])),
            },
            table: |ArrivalsTable { scv, on, off, hurst, time_scales, amplitude }| match (
                scv,
                on,
                off,
                hurst,
                time_scales,
                amplitude,
            ) {
                (Some(scv), None, None, None, None, None) => Ok(Self::Renewal { scv }),
                (None, Some(on), Some(off), None, None, None) => Ok(Self::OnOff { on, off }),
                (None, None, None, Some(hurst), _, None) => Ok(Self::Hurst { hurst, time_scales }),
                (None, None, None, Some(hurst), _, Some(amplitude)) => {
                    Ok(Self::ScaledHurst { hurst, time_scales, amplitude })
                }
                _ => Err(Error::new("these keys do not make one arrival law")
                    .cure(r#"write { scv = 2 }, { on = "5 s", off = "5 s" } or { hurst = 0.8 }"#)),
            },
        })
    }
}

impl JsonSchema for Arrivals {
    fn schema_name() -> Cow<'static, str> {
        "Arrivals".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({ "anyOf": [{ "enum": ["poisson", "cbr"] }, generator.subschema_for::<ArrivalsTable>()] })
    }
}

/// Reads a value that is a word or a table. It passes the table on untouched, so errors in it keep their place.
pub(super) struct TextOrTable<Table, Value> {
    pub expecting: &'static str,
    pub text: fn(&str) -> crate::Result<Value>,
    pub table: fn(Table) -> crate::Result<Value>,
}

impl<'de, Table: Deserialize<'de>, Value> de::Visitor<'de> for TextOrTable<Table, Value> {
    type Value = Value;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.expecting)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Value, E> {
        (self.text)(text).map_err(E::custom)
    }

    fn visit_map<A: de::MapAccess<'de>>(self, map: A) -> Result<Value, A::Error> {
        (self.table)(Table::deserialize(de::value::MapAccessDeserializer::new(map))?).map_err(de::Error::custom)
    }
}
