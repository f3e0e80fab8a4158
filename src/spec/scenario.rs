//! Scenarios as they are written.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Direction, FlowSpec, LinkSpec, Overhead, QosSpec, Shaper};
use crate::{Rate, Time};

/// A variation of the network. All of its changes apply together, to the unchanged network.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ScenarioSpec {
    /// The name under which its result is shown.
    pub name: String,
    /// Links that fail, both directions of a duplex one.
    #[serde(default)]
    pub fail_links: Vec<String>,
    /// Routers that fail, with all their links.
    #[serde(default)]
    pub fail_routers: Vec<String>,
    /// Shared-risk groups whose links fail.
    #[serde(default)]
    pub fail_srlgs: Vec<String>,
    /// A factor on every flow's rate.
    pub scale: Option<f64>,
    /// Further factors by class.
    #[serde(default)]
    pub scale_classes: IndexMap<String, f64>,
    /// New settings for links.
    #[serde(default)]
    pub change_links: Vec<LinkChange>,
    /// QoS profiles that replace those of the same name, or are new.
    #[serde(default)]
    pub qos: IndexMap<String, QosSpec>,
    /// Links to add.
    #[serde(default)]
    pub add_links: Vec<LinkSpec>,
    /// Links to take away.
    #[serde(default)]
    pub remove_links: Vec<String>,
    /// Flows to add, at the rates given: the scenario's factors leave them alone.
    #[serde(default)]
    pub add_flows: Vec<FlowSpec>,
    /// Flows to take away, by name.
    #[serde(default)]
    pub remove_flows: Vec<String>,
}

impl ScenarioSpec {
    /// A scenario that changes nothing yet.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), ..Self::default() }
    }
}

/// New settings for one link. One that its two directions share changes in both; any other, in the named direction.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct LinkChange {
    /// The link's name, or "from->to".
    pub link: String,
    /// Its new capacity.
    pub capacity: Option<Rate>,
    /// Its new propagation delay.
    pub delay: Option<Time>,
    /// Its new metric.
    pub metric: Option<u32>,
    /// Its new QoS profile.
    pub qos: Option<String>,
    /// Its new overhead.
    pub overhead: Option<Overhead>,
    /// Its new shaper.
    pub shape: Option<Shaper>,
    /// Its new number of members. Below `min_members` it is down.
    pub members: Option<u32>,
    /// Its new least number of members.
    pub min_members: Option<u32>,
    /// New settings for the opposite direction alone.
    pub reverse: Option<Box<Direction>>,
}

impl LinkChange {
    /// A change to the named link that sets nothing yet.
    pub fn new(link: impl Into<String>) -> Self {
        Self {
            link: link.into(),
            capacity: None,
            delay: None,
            metric: None,
            qos: None,
            overhead: None,
            shape: None,
            members: None,
            min_members: None,
            reverse: None,
        }
    }
}
