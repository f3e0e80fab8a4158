//! A network as it is written: one type for each table of the network file.
//!
//! Fill these in to build a network in code, then hand them to [`Network::new`](crate::Network::new), which checks
//! them. Every field is the key of the same name in the file.
//!
//! ```
//! use linkwise::Network;
//! use linkwise::spec::{FlowSpec, LinkSpec, NetworkSpec};
//!
//! let mut spec = NetworkSpec::default();
//! spec.links.push(LinkSpec::new("paris", "lyon", "10 Gbps".parse()?));
//! spec.flows.push(FlowSpec::new("paris", "lyon", "4 Gbps".parse()?));
//! let network = Network::new(&spec)?;
//! assert_eq!(network.flow_count(), 1);
//! # Ok::<(), linkwise::Error>(())
//! ```

mod codec;
mod flow;
mod growth;
mod port;
mod qos;
mod scenario;
mod sla;
mod tcp;
mod traffic;
mod write;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub use codec::{Codec, CodecFigures};
pub(crate) use flow::WrittenRate;
pub use flow::{FlowSpec, PathShare};
pub use growth::Growth;
pub use port::{Overhead, PolicedRate, Policer, Shaper};
pub use qos::{Buffer, PerClass, QosSpec, Red, Scheduler};
pub use scenario::{LinkChange, ScenarioSpec};
pub use sla::Sla;
pub use tcp::{CongestionControl, Tcp, TransferSize};
pub use traffic::{Arrivals, PacketSize};
pub(crate) use write::inline_value;

use crate::{Rate, Time};

/// The newest version of the file format, and the one that a file without `version` has.
pub(crate) const FORMAT_VERSION: u32 = 1;

/// A linkwise network file.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, remote = "Self")]
#[schemars(title = "linkwise network", !remote)]
#[non_exhaustive]
pub struct NetworkSpec {
    /// The version of the file format; 1 if left out.
    pub version: Option<u32>,
    /// A title for results and reports.
    pub name: Option<String>,
    /// A CSV file with more flows, relative to the network file.
    #[serde(skip)]
    pub flows_csv: Option<String>,
    /// In place of that, several such files, each a period under its stem. The file has them as a list in `flows_csv`.
    #[serde(skip)]
    pub period_csvs: Vec<String>,
    /// A CSV file with more flows, relative to the network file; or a list of such files, each a period.
    #[serde(rename = "flows_csv")]
    pub(crate) written_csvs: Option<Files>,
    /// A CSV file with more links, relative to the network file.
    pub links_csv: Option<String>,
    /// The growth of traffic in a year, for the classes and flows that do not give their own.
    pub growth: Option<Growth>,
    /// What routers spread over paths of equal cost; "per-packet" by default.
    pub ecmp: Option<Ecmp>,
    /// Settings for every link that does not give its own.
    pub defaults: LinkDefaults,
    /// Traffic classes. With none there is one class, "default".
    pub classes: Vec<ClassSpec>,
    /// QoS profiles by name.
    pub qos: IndexMap<String, QosSpec>,
    /// Routers. Optional, but once one is declared all must be.
    pub routers: Vec<RouterSpec>,
    /// Links between routers.
    pub links: Vec<LinkSpec>,
    /// Traffic between routers.
    pub flows: Vec<FlowSpec>,
    /// Variations of the network, for `linkwise whatif`.
    pub scenarios: Vec<ScenarioSpec>,
}

/// The key `flows_csv`, which the fields `flows_csv` and `period_csvs` share.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "this is no file name; help: write one in quotes, or a list of them in [ ]")]
pub(crate) enum Files {
    One(String),
    Several(Vec<String>),
}

impl Serialize for NetworkSpec {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Self::serialize(&Self { written_csvs: self.flow_files(), ..self.clone() }, serializer)
    }
}

impl<'de> Deserialize<'de> for NetworkSpec {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut spec = Self::deserialize(deserializer)?;
        match spec.written_csvs.take() {
            Some(Files::One(file)) => spec.flows_csv = Some(file),
            Some(Files::Several(files)) => spec.period_csvs = files,
            None => {}
        }
        Ok(spec)
    }
}

impl NetworkSpec {
    pub(crate) fn flow_files(&self) -> Option<Files> {
        let several = || (!self.period_csvs.is_empty()).then(|| Files::Several(self.period_csvs.clone()));
        self.flows_csv.clone().map(Files::One).or_else(several)
    }

    /// The JSON Schema of the network file, for editors.
    pub fn json_schema() -> String {
        let settings = schemars::generate::SchemaSettings::draft07();
        format!("{:#}\n", settings.into_generator().into_root_schema_for::<Self>().as_value())
    }
}

/// What routers spread over paths of equal cost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Ecmp {
    /// Single packets, so that the differences between paths are jitter.
    #[default]
    PerPacket,
    /// Whole conversations, each of which keeps to one path.
    PerFlow,
}

/// Settings for every link that does not give its own.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct LinkDefaults {
    /// The rate of each direction.
    pub capacity: Option<Rate>,
    /// Propagation delay.
    pub delay: Option<Time>,
    /// IGP metric.
    pub metric: Option<u32>,
    /// The name of a QoS profile.
    pub qos: Option<String>,
    /// What is added to each packet: a size, or "ethernet".
    pub overhead: Option<Overhead>,
    /// A shaper, which holds the link to a rate below its capacity.
    pub shape: Option<Shaper>,
    /// Makes the link a bundle of this many lines, each of `capacity`; 1 by default.
    pub members: Option<u32>,
    /// With fewer members than this the bundle is down; 1 by default.
    pub min_members: Option<u32>,
    /// Whether links carry traffic both ways.
    pub duplex: Option<bool>,
    /// Shared-risk groups.
    pub srlg: Option<Vec<String>>,
}

/// A class of traffic, with the settings that its flows inherit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ClassSpec {
    /// The name that flows and QoS profiles use.
    pub name: String,
    /// The law of packet sizes; "imix" by default.
    pub packet_size: Option<PacketSize>,
    /// How each flow's packets arrive; "poisson" by default.
    pub arrivals: Option<Arrivals>,
    /// Makes each source of each flow a call.
    pub codec: Option<Codec>,
    /// A call's packets are lost if they are this much later than the earliest; by default the time with the best MOS.
    pub jitter_buffer: Option<Time>,
    /// Bounds that each flow of the class should meet.
    pub sla: Option<Sla>,
    /// The growth of its traffic in a year.
    pub growth: Option<Growth>,
}

impl ClassSpec {
    /// A class with IMIX sizes, Poisson arrivals and no SLA.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            packet_size: None,
            arrivals: None,
            codec: None,
            jitter_buffer: None,
            sla: None,
            growth: None,
        }
    }
}

/// A router.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct RouterSpec {
    /// The name that links and flows use.
    pub name: String,
    /// Latitude in degrees, for the map.
    pub lat: Option<f64>,
    /// Longitude in degrees, for the map.
    pub lon: Option<f64>,
}

impl RouterSpec {
    /// A router without coordinates.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), lat: None, lon: None }
    }
}

/// A link between two routers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct LinkSpec {
    /// A name for results, paths and scenarios; "from->to" by default.
    pub name: Option<String>,
    /// The router at one end.
    pub from: String,
    /// The router at the other end.
    pub to: String,
    /// The rate of each direction. Required, here or in the defaults.
    pub capacity: Option<Rate>,
    /// Propagation delay; 0 by default.
    pub delay: Option<Time>,
    /// IGP metric, a whole number from 1 up; 1 by default.
    pub metric: Option<u32>,
    /// The name of a QoS profile; FIFO without a buffer limit by default.
    pub qos: Option<String>,
    /// What is added to each packet: a size, or "ethernet".
    pub overhead: Option<Overhead>,
    /// A shaper, which holds the link to a rate below its capacity.
    pub shape: Option<Shaper>,
    /// Makes the link a bundle of this many lines, each of `capacity`; 1 by default.
    pub members: Option<u32>,
    /// With fewer members than this the bundle is down; 1 by default.
    pub min_members: Option<u32>,
    /// Whether the link carries traffic both ways; true by default.
    pub duplex: Option<bool>,
    /// The shared-risk groups with which the link fails.
    pub srlg: Option<Vec<String>>,
    /// What differs from `to` to `from`.
    pub reverse: Option<Box<Direction>>,
}

/// The settings that one direction of a link may have for itself.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Direction {
    /// Its rate.
    pub capacity: Option<Rate>,
    /// Its propagation delay.
    pub delay: Option<Time>,
    /// Its IGP metric.
    pub metric: Option<u32>,
    /// The name of its QoS profile.
    pub qos: Option<String>,
    /// What is added to each packet: a size, or "ethernet".
    pub overhead: Option<Overhead>,
    /// A shaper, which holds the link to a rate below its capacity.
    pub shape: Option<Shaper>,
}

/// The [`Direction`] of a table that has all its keys.
macro_rules! direction_of {
    ($table:expr) => {
        $crate::spec::Direction {
            capacity: $table.capacity,
            delay: $table.delay,
            metric: $table.metric,
            qos: $table.qos.clone(),
            overhead: $table.overhead,
            shape: $table.shape,
        }
    };
}
pub(crate) use direction_of;

impl LinkSpec {
    /// A link that takes every other setting from the defaults.
    pub fn new(from: impl Into<String>, to: impl Into<String>, capacity: Rate) -> Self {
        Self {
            name: None,
            from: from.into(),
            to: to.into(),
            capacity: Some(capacity),
            delay: None,
            metric: None,
            qos: None,
            overhead: None,
            shape: None,
            members: None,
            min_members: None,
            duplex: None,
            srlg: None,
            reverse: None,
        }
    }
}
