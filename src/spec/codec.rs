//! Voice codecs as they are written.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::traffic::TextOrTable;
use crate::{Error, Rate, Time};

/// The codec of a call. It sets the call's rate, packet size and arrivals, and gives it a mean opinion score.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Codec {
    /// G.711 with loss concealment: 200 B every 20 ms.
    G711,
    /// G.729A: 60 B every 20 ms.
    G729,
    /// Any other.
    Custom(CodecFigures),
}

/// What is needed to know of a codec.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct CodecFigures {
    /// Its own rate, without the 40 B of IP, UDP and RTP on each packet.
    pub bitrate: Rate,
    /// The speech in one packet.
    pub interval: Time,
    /// The time that coding takes, look-ahead included; 0 by default.
    pub delay: Option<Time>,
    /// The equipment impairment factor of ITU-T G.113.
    pub ie: f64,
    /// The packet-loss robustness factor of ITU-T G.113.
    pub bpl: f64,
}

impl CodecFigures {
    /// A codec that takes no time to code.
    pub fn new(bitrate: Rate, interval: Time, ie: f64, bpl: f64) -> Self {
        Self { bitrate, interval, delay: None, ie, bpl }
    }
}

impl Codec {
    /// Impairments are from ITU-T G.113, Appendix I. Coding takes one frame and the look-ahead (ITU-T G.114).
    pub(crate) fn figures(self) -> CodecFigures {
        let (bps, delay, ie, bpl) = match self {
            Self::G711 => (64e3, 125e-6, 0.0, 25.1),
            Self::G729 => (8e3, 15e-3, 11.0, 19.0),
            Self::Custom(figures) => return figures,
        };
        let figures = CodecFigures::new(Rate::from_bps(bps), Time::from_seconds(0.02), ie, bpl);
        CodecFigures { delay: Some(Time::from_seconds(delay)), ..figures }
    }
}

impl Serialize for Codec {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::G711 => serializer.serialize_str("g711"),
            Self::G729 => serializer.serialize_str("g729"),
            Self::Custom(figures) => figures.serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for Codec {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(TextOrTable {
            expecting: "\"g711\", \"g729\" or { bitrate, interval, ie, bpl }",
            text: |text| match text.trim().to_ascii_lowercase().replace('.', "").as_str() {
                "g711" | "g711a" | "g711u" => Ok(Self::G711),
                "g729" | "g729a" => Ok(Self::G729),
                _ => Err(Error::unknown("codec", text, ["g711", "g729"]).cure(
                    r#"use "g711", "g729", or a table such as { bitrate = "32 kbps", interval = "20 ms", ie = 7, bpl = 10 }"#,
                )),
            },
            table: |figures| Ok(Self::Custom(figures)),
        })
    }
}

impl JsonSchema for Codec {
    fn schema_name() -> Cow<'static, str> {
        "Codec".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({ "anyOf": [{ "enum": ["g711", "g729"] }, generator.subschema_for::<CodecFigures>()] })
    }
}
