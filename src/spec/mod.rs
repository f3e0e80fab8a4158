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

mod qos;
mod scenario;
mod traffic;
mod write;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use qos::{Buffer, PerClass, QosSpec, Red, Scheduler};
pub use scenario::{LinkChange, ScenarioSpec};
pub use traffic::{Arrivals, PacketSize, Sla};
pub(crate) use write::{inline_value, table_text};

use crate::{Rate, Time};

/// The newest version of the file format, and the one that a file without `version` has.
pub(crate) const FORMAT_VERSION: u32 = 1;

/// A linkwise network file.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(title = "linkwise network")]
#[non_exhaustive]
pub struct NetworkSpec {
    /// The version of the file format; 1 if left out.
    pub version: Option<u32>,
    /// A title for results and reports.
    pub name: Option<String>,
    /// A CSV file with more flows, relative to the network file.
    pub flows_csv: Option<String>,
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

impl NetworkSpec {
    /// The JSON Schema of the network file, for editors.
    pub fn json_schema() -> String {
        let settings = schemars::generate::SchemaSettings::draft07();
        format!("{:#}\n", settings.into_generator().into_root_schema_for::<Self>().as_value())
    }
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
    /// Bounds that each flow of the class should meet.
    pub sla: Option<Sla>,
}

impl ClassSpec {
    /// A class with IMIX sizes, Poisson arrivals and no SLA.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), packet_size: None, arrivals: None, sla: None }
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
}

/// The [`Direction`] of a table that has all its keys.
macro_rules! direction_of {
    ($table:expr) => {
        $crate::spec::Direction {
            capacity: $table.capacity,
            delay: $table.delay,
            metric: $table.metric,
            qos: $table.qos.clone(),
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
            duplex: None,
            srlg: None,
            reverse: None,
        }
    }
}

/// Traffic of one class from one router to another.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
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
    /// The long-run mean rate of one source.
    pub rate: Rate,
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
            count: None,
            packet_size: None,
            arrivals: None,
            sla: None,
            path: None,
            paths: None,
            via: None,
        }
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
