//! Flows as they are written.

use std::borrow::Cow;

use indexmap::IndexMap;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_untagged::UntaggedEnumVisitor;

use super::{Arrivals, Codec, Growth, PacketSize, Sla, Tcp};
use crate::units::{packet_rate, quantity_schema};
use crate::{Rate, Time};

/// Traffic of one class from one router to another.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, remote = "Self")]
#[schemars(!remote)]
#[non_exhaustive]
pub struct FlowSpec {
    /// A name for results; made from the routers and the class by default.
    pub name: Option<String>,
    /// The router where the flow enters.
    pub from: String,
    /// The router where it leaves.
    pub to: String,
    /// Its class; may be left out where there is only one.
    pub class: Option<String>,
    /// The long-run mean rate of one source; 0 where a codec or `packet_rate` sets it, and for bulk TCP.
    #[serde(skip)]
    pub rate: Rate,
    /// The same in packets a second. The file has it as `rate`.
    #[serde(skip)]
    pub packet_rate: Option<f64>,
    /// The long-run mean rate of one source, as in "10 Mbps" or "500 pps". Required, but for calls and for TCP connections that always have data.
    #[serde(rename = "rate")]
    pub(crate) written_rate: Option<WrittenRate>,
    /// Tells a rate that is left out from one of 0.
    #[serde(skip)]
    pub(crate) omits_rate: bool,
    /// Makes each source a call.
    pub codec: Option<Box<Codec>>,
    /// Overrides the class's jitter buffer.
    pub jitter_buffer: Option<Time>,
    /// Makes the flow TCP.
    pub tcp: Option<Box<Tcp>>,
    /// The number of independent sources, each of `rate`; 1 by default.
    pub count: Option<u32>,
    /// Overrides the class's packet sizes.
    pub packet_size: Option<PacketSize>,
    /// Overrides the class's arrivals.
    pub arrivals: Option<Arrivals>,
    /// Overrides the class's SLA, bound by bound.
    pub sla: Option<Sla>,
    /// Pins the flow to these routers. A link's name between two of them picks one of several parallel links.
    pub path: Option<Vec<String>>,
    /// Splits the flow over several pinned paths.
    pub paths: Option<Vec<PathShare>>,
    /// Routes the flow by shortest paths through these routers, in order.
    pub via: Option<Vec<String>>,
    /// The path that stands in for a pinned one that is down.
    pub backup: Option<Vec<String>>,
    /// The growth of its rate in a year.
    pub growth: Option<Growth>,
    /// By period, a factor on its rate. In the periods that are left out it sends nothing.
    pub periods: Option<IndexMap<String, f64>>,
}

impl FlowSpec {
    /// A flow that follows shortest paths and takes its other settings from its class.
    pub fn new(from: impl Into<String>, to: impl Into<String>, rate: Rate) -> Self {
        Self {
            name: None,
            from: from.into(),
            to: to.into(),
            class: None,
            rate,
            packet_rate: None,
            written_rate: None,
            omits_rate: false,
            codec: None,
            jitter_buffer: None,
            tcp: None,
            count: None,
            packet_size: None,
            arrivals: None,
            sla: None,
            path: None,
            paths: None,
            via: None,
            backup: None,
            growth: None,
            periods: None,
        }
    }

    /// The same for a flow whose rate follows from other keys, such as its class's codec.
    pub fn without_rate(from: impl Into<String>, to: impl Into<String>) -> Self {
        Self { omits_rate: true, ..Self::new(from, to, Rate::default()) }
    }

    pub(crate) fn set_rate(&mut self, rate: WrittenRate) {
        (self.rate, self.packet_rate) = match rate {
            WrittenRate::Bits(rate) => (rate, None),
            WrittenRate::Packets(packets) => (Rate::default(), Some(packets)),
        };
    }

    pub(crate) fn is_bulk(&self) -> bool {
        self.tcp.as_ref().is_some_and(|tcp| tcp.transfer.is_none())
    }

    /// Whether `rate` is meant, and not just left at 0.
    pub(crate) fn states_bits(&self) -> bool {
        self.rate.bps() != 0.0
            || !self.omits_rate && self.packet_rate.is_none() && self.codec.is_none() && !self.is_bulk()
    }
}

/// One of the paths of a split flow.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct PathShare {
    /// The routers, and where needed the links, from source to destination.
    pub path: Vec<String>,
    /// The fraction of the flow that takes this path. A flow's shares add up to 1.
    pub share: f64,
}

impl PathShare {
    /// A path that carries `share` of its flow.
    pub fn new(path: impl IntoIterator<Item = impl Into<String>>, share: f64) -> Self {
        Self { path: path.into_iter().map(Into::into).collect(), share }
    }
}

/// The key `rate`, which the fields `rate` and `packet_rate` share.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum WrittenRate {
    Bits(Rate),
    Packets(f64),
}

impl WrittenRate {
    /// In bits or in packets a second.
    pub fn amount(self) -> f64 {
        match self {
            Self::Bits(rate) => rate.bps(),
            Self::Packets(packets) => packets,
        }
    }
}

impl std::str::FromStr for WrittenRate {
    type Err = crate::Error;

    fn from_str(text: &str) -> crate::Result<Self> {
        packet_rate(text).map_or_else(|| text.parse().map(Self::Bits), |packets| Ok(Self::Packets(packets)))
    }
}

impl Serialize for WrittenRate {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Bits(rate) => rate.serialize(serializer),
            Self::Packets(packets) => serializer.collect_str(&format_args!("{packets} pps")),
        }
    }
}

impl<'de> Deserialize<'de> for WrittenRate {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let bits = |text: &str| text.parse().map(Self::Bits).map_err(serde::de::Error::custom);
        UntaggedEnumVisitor::new()
            .expecting("a rate such as \"100 Mbps\" or \"500 pps\"")
            .string(|text| text.parse().map_err(serde::de::Error::custom))
            .i64(|number| bits(&number.to_string()))
            .f64(|number| bits(&number.to_string()))
            .deserialize(deserializer)
    }
}

impl JsonSchema for WrittenRate {
    fn schema_name() -> Cow<'static, str> {
        "FlowRate".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        quantity_schema("rate in bits or in packets", "100 Mbps")
    }
}

impl Serialize for FlowSpec {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let bits = self.states_bits().then_some(WrittenRate::Bits(self.rate));
        let written_rate = self.packet_rate.map(WrittenRate::Packets).or(bits);
        Self::serialize(&Self { written_rate, ..self.clone() }, serializer)
    }
}

impl<'de> Deserialize<'de> for FlowSpec {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut flow = Self::deserialize(deserializer)?;
        match flow.written_rate.take() {
            Some(rate) => flow.set_rate(rate),
            None => flow.omits_rate = true,
        }
        Ok(flow)
    }
}
