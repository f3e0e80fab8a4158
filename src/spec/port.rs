//! Framing, shapers and policers as they are written.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::Buffer;
use super::traffic::TextOrTable;
use crate::error::{Error, near_miss};
use crate::text::significant;
use crate::units::split_quantity;
use crate::{Rate, Size};

/// What a link adds to each packet.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Overhead {
    /// This much.
    Size(Size),
    /// 38 B: preamble, header, checksum and the gap between frames.
    Ethernet,
}

impl Overhead {
    pub(crate) fn size(self) -> Size {
        match self {
            Self::Size(size) => size,
            Self::Ethernet => Size::from_bits(8.0 * 38.0),
        }
    }
}

const OVERHEAD_FORMS: &str = "a size with its unit such as \"18 B\", or \"ethernet\"";

impl std::str::FromStr for Overhead {
    type Err = Error;

    fn from_str(text: &str) -> crate::Result<Self> {
        match near_miss(text, ["ethernet"]) {
            _ if text.trim().eq_ignore_ascii_case("ethernet") => Ok(Self::Ethernet),
            None if !text.trim().starts_with(char::is_alphabetic) => text.parse().map(Self::Size),
            _ => Err(Error::unknown("overhead", text, ["ethernet"]).cure(format!("write {OVERHEAD_FORMS}"))),
        }
    }
}

impl Serialize for Overhead {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Size(size) => size.serialize(serializer),
            Self::Ethernet => serializer.serialize_str("ethernet"),
        }
    }
}

impl<'de> Deserialize<'de> for Overhead {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(TextOrTable {
            expecting: OVERHEAD_FORMS,
            text: str::parse,
            table: |de::IgnoredAny| Err(Error::new("this is no overhead").cure(format!("write {OVERHEAD_FORMS}"))),
        })
    }
}

impl JsonSchema for Overhead {
    fn schema_name() -> Cow<'static, str> {
        "Overhead".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({ "anyOf": [{ "const": "ethernet" }, generator.subschema_for::<Size>()] })
    }
}

/// A token bucket that holds packets back, ahead of the line.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table such as { rate = \"20 Mbps\", burst = \"16 kB\" }")]
#[non_exhaustive]
pub struct Shaper {
    /// The rate at which the bucket fills.
    pub rate: Rate,
    /// What a full bucket holds: a size, or a time at `rate`. 0 by default.
    pub burst: Option<Buffer>,
}

impl Shaper {
    /// A shaper with a bucket of this size.
    pub fn new(rate: Rate, burst: Size) -> Self {
        Self { rate, burst: Some(Buffer::Size(burst)) }
    }
}

/// A token bucket that drops packets, ahead of a class's queue.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table such as { rate = \"33%\", burst = \"8 kB\" } under a class's name")]
#[non_exhaustive]
pub struct Policer {
    /// The rate at which the bucket fills.
    pub rate: PolicedRate,
    /// What a full bucket holds: a size, or a time at `rate`.
    pub burst: Buffer,
}

impl Policer {
    /// A policer with a bucket of this size.
    pub fn new(rate: PolicedRate, burst: Size) -> Self {
        Self { rate, burst: Buffer::Size(burst) }
    }
}

/// The rate of a policer.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum PolicedRate {
    /// The same on every link.
    Rate(Rate),
    /// A fraction of the link's capacity, or of its shaped rate. It is written as a percentage.
    Fraction(f64),
}

impl std::str::FromStr for PolicedRate {
    type Err = Error;

    fn from_str(text: &str) -> crate::Result<Self> {
        match split_quantity(text) {
            Ok((percent, "%")) => Ok(Self::Fraction(percent / 100.0)),
            _ => text.parse().map(Self::Rate),
        }
    }
}

impl Serialize for PolicedRate {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Rate(rate) => rate.serialize(serializer),
            Self::Fraction(fraction) => serializer.collect_str(&format_args!("{}%", significant(100.0 * fraction, 15))),
        }
    }
}

impl<'de> Deserialize<'de> for PolicedRate {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        const FORMS: &str = "a rate such as \"2 Mbps\", or a percentage such as \"33%\"";
        deserializer.deserialize_any(TextOrTable {
            expecting: FORMS,
            text: str::parse,
            table: |de::IgnoredAny| Err(Error::new("this is no rate").cure(format!("write {FORMS}"))),
        })
    }
}

impl JsonSchema for PolicedRate {
    fn schema_name() -> Cow<'static, str> {
        "PolicedRate".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({ "anyOf": [{ "type": "string", "pattern": "%" }, generator.subschema_for::<Rate>()] })
    }
}
