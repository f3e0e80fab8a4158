//! QoS profiles as they are written.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use indexmap::IndexMap;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use serde_untagged::UntaggedEnumVisitor;

use super::traffic::TextOrTable;
use crate::error::{Error, ensure, near_miss};
use crate::units::{quantity_schema, split_quantity};
use crate::{Size, Time};

/// How an output link queues and schedules its classes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct QosSpec {
    /// The scheduler; "fifo" by default.
    pub scheduler: Scheduler,
    /// Classes that are served first, highest first.
    #[serde(deserialize_with = "ranking")]
    pub priority: Vec<String>,
    /// The relative weights of the classes that share what is left.
    pub weights: IndexMap<String, f64>,
    /// DRR: the quantum of the largest weight; 1500 B by default.
    pub quantum: Option<Size>,
    /// The limit on each class's queue; none by default.
    #[serde(deserialize_with = "buffers")]
    pub buffer: Option<PerClass<Buffer>>,
    /// Random early detection, for every class or (WRED) by class.
    #[serde(deserialize_with = "red_settings")]
    pub red: Option<PerClass<Red>>,
    /// Policers, by class.
    pub police: IndexMap<String, super::Policer>,
}

impl QosSpec {
    /// A profile with this scheduler and nothing else set.
    pub fn new(scheduler: Scheduler) -> Self {
        Self { scheduler, ..Self::default() }
    }
}

/// The rule that picks the next packet to send.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Scheduler {
    /// One queue, first come first served.
    #[default]
    Fifo,
    /// Strict, non-preemptive priority.
    Priority,
    /// Generalized processor sharing: fluid between classes, FIFO within one.
    Gps,
    /// Weighted fair queueing: packets in the order in which GPS would finish them.
    Wfq,
    /// Deficit round robin.
    Drr,
    /// Packets in the order of stamps taken from real time and each class's reserved rate.
    VirtualClock,
}

impl Scheduler {
    /// Routers' own words get the keys that mean the same.
    pub(crate) fn unknown(name: &str) -> Error {
        let error = Error::unknown("scheduler", name, ["fifo", "priority", "gps", "wfq", "drr", "virtual-clock"]);
        match name.to_ascii_lowercase().replace(['-', '_', ' '], "").as_str() {
            "llq" | "lowlatency" | "pqcbwfq" | "pqwfq" | "mdrr" => error.cure(
                r#"low-latency queueing is scheduler = "wfq" or "drr" with priority = ["voice"], and `weights` for the rest"#,
            ),
            "cbwfq" | "cbq" | "fq" | "wf2q" => error.cure(r#"use "wfq", with `weights` by class"#),
            "sp" | "pq" | "spq" | "prio" | "strict" | "strictpriority" => error.cure(r#"use "priority""#),
            "rr" | "wrr" | "dwrr" | "wdrr" | "roundrobin" => error.cure(r#"use "drr", with `weights` by class"#),
            "red" | "wred" => error.cure("early drops are set by the key `red`, under any scheduler"),
            "fcfs" | "droptail" | "taildrop" => error.cure(r#"use "fifo""#),
            _ => error,
        }
    }

    pub(crate) fn is_weighted(self) -> bool {
        !matches!(self, Self::Fifo | Self::Priority)
    }
}

impl fmt::Display for Scheduler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl FromStr for Scheduler {
    type Err = Error;

    fn from_str(text: &str) -> crate::Result<Self> {
        Self::deserialize(de::value::StrDeserializer::new(text)).map_err(|_: de::value::Error| Self::unknown(text))
    }
}

/// A setting that is the same for every class, or given class by class.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
#[serde(untagged)]
#[schemars(rename = "{T}PerClass")]
#[non_exhaustive]
pub enum PerClass<T> {
    /// For every class.
    All(T),
    /// By class name. A class that is left out goes without.
    ByClass(IndexMap<String, T>),
}

/// A length of queue.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Buffer {
    /// A number of packets.
    Packets(u64),
    /// An amount of data.
    Size(Size),
    /// The data that the link sends in this time.
    Time(Time),
}

impl FromStr for Buffer {
    type Err = Error;

    fn from_str(text: &str) -> crate::Result<Self> {
        let (number, unit) = split_quantity(text)?;
        if ["packets", "packet", "pkts", "pkt", "p"].iter().any(|word| unit.eq_ignore_ascii_case(word)) {
            ensure!(number.fract() == 0.0, "{number} is not a whole number of packets"; "round it");
            return Ok(Self::Packets(number as u64));
        }
        text.parse().map(Self::Size).or_else(|_| text.parse().map(Self::Time)).map_err(|_| {
            let help = match near_miss(unit, ["packets", "kB", "KiB", "MB", "MiB", "ms"]) {
                Some(nearest) if !unit.is_empty() => format!("did you mean `{nearest}`?"),
                _ => r#"write "64 packets", a size such as "256 kB" or a time such as "10 ms""#.to_owned(),
            };
            Error::new(format!("unknown unit `{}` for a length of queue", crate::text::shorten(unit))).cure(help)
        })
    }
}

impl fmt::Display for Buffer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Packets(count) => write!(f, "{count} packets"),
            Self::Size(size) => size.fmt(f),
            Self::Time(time) => time.fmt(f),
        }
    }
}

impl Serialize for Buffer {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

const BUFFER_FORMS: &str = r#"a length of queue with its unit, such as "64 packets", "256 kB" or "10 ms""#;

impl<'de> Deserialize<'de> for Buffer {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(TextOrTable {
            expecting: BUFFER_FORMS,
            text: str::parse,
            table: |de::IgnoredAny| Err(Error::new(format!("expected {BUFFER_FORMS}"))),
        })
    }
}

impl JsonSchema for Buffer {
    fn schema_name() -> Cow<'static, str> {
        "Buffer".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        quantity_schema("number of packets, a size, or a time at the link's capacity", "64 packets")
    }
}

fn ranking<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    let refuse = |cure: &str| de::Error::custom(Error::new("`priority` is a list of classes").cure(cure));
    UntaggedEnumVisitor::new()
        .expecting("a list of classes in [ ]")
        .seq(|classes| classes.deserialize())
        .string(|_| Err(refuse(r#"write priority = ["voice"]"#)))
        .map(|_| Err(refuse(r#"write priority = ["voice"]; a priority class has no share, and takes what it needs"#)))
        .deserialize(deserializer)
}

fn buffers<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<PerClass<Buffer>>, D::Error> {
    deserializer.deserialize_any(TextOrTable {
        expecting: BUFFER_FORMS,
        text: |text| Ok(Some(PerClass::All(text.parse()?))),
        table: |by_class| Ok(Some(PerClass::ByClass(by_class))),
    })
}

/// Random early detection: arrivals are dropped with a probability that rises with the queue's moving average.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Red {
    /// The average at which drops begin.
    pub min: Buffer,
    /// The average above which every arrival is dropped.
    pub max: Buffer,
    /// The drop probability just below `max`; 0.1 by default.
    pub max_probability: Option<f64>,
    /// The weight of each new sample in the moving average; 0.002 by default.
    pub weight: Option<f64>,
}

impl Red {
    /// RED between two thresholds, with the default probability and weight.
    pub fn new(min: Buffer, max: Buffer) -> Self {
        Self { min, max, max_probability: None, weight: None }
    }
}

fn red_settings<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<PerClass<Red>>, D::Error> {
    let table = toml::Table::deserialize(deserializer)?;
    let settings = if !table.is_empty() && table.values().all(toml::Value::is_table) {
        table.try_into().map(PerClass::ByClass)
    } else {
        table.try_into().map(PerClass::All)
    };
    settings.map(Some).map_err(|error| de::Error::custom(error.message()))
}
