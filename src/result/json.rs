//! Quantities in JSON: plain numbers in the base unit that the key names.

use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use super::{Evaluation, Percentile};
use crate::Time;

pub(crate) mod bps {
    pub fn serialize<S: serde::Serializer>(rate: &crate::Rate, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_f64(rate.bps())
    }
}

pub(crate) mod optional_bps {
    pub fn serialize<S: serde::Serializer>(rate: &Option<crate::Rate>, serializer: S) -> Result<S::Ok, S::Error> {
        serde::Serialize::serialize(&rate.map(crate::Rate::bps), serializer)
    }
}

pub(crate) mod seconds {
    pub fn serialize<S: serde::Serializer>(time: &crate::Time, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_f64(time.seconds())
    }
}

pub(crate) mod optional_seconds {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use crate::Time;

    pub fn serialize<S: Serializer>(time: &Option<Time>, serializer: S) -> Result<S::Ok, S::Error> {
        time.map(Time::seconds).serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Time>, D::Error> {
        Ok(Option::deserialize(deserializer)?.map(Time::from_seconds))
    }
}

/// One figure of each percentile, under its level.
struct ByLevel<'a>(&'a [Percentile], fn(&Percentile) -> Option<Time>);

impl Serialize for ByLevel<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self(percentiles, figure) = self;
        serializer.collect_map(percentiles.iter().map(|each| (each.level.to_string(), figure(each).map(Time::seconds))))
    }
}

pub(super) fn percentiles<S: Serializer>(percentiles: &[Percentile], serializer: S) -> Result<S::Ok, S::Error> {
    let mut map = serializer.serialize_map(None)?;
    map.serialize_entry("percentiles_s", &ByLevel(percentiles, |each| each.delay))?;
    if percentiles.iter().any(|each| each.margin.is_some()) {
        map.serialize_entry("percentiles_ci_s", &ByLevel(percentiles, |each| each.margin))?;
    }
    map.end()
}

/// Writes an iterator as a list without collecting it.
pub(crate) struct Listed<I>(pub I);

impl<I: Iterator<Item: Serialize> + Clone> Serialize for Listed<I> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.clone())
    }
}

impl Serialize for Evaluation {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("summary", &self.summary)?;
        if let Some(period) = self.network.chosen_period() {
            map.serialize_entry("period", period)?;
        }
        if let Some(run) = &self.run {
            map.serialize_entry("simulation", run)?;
        }
        map.serialize_entry("flows", &Listed(self.flows()))?;
        map.serialize_entry("links", &Listed(self.links()))?;
        map.serialize_entry("warnings", &self.warnings)?;
        map.end()
    }
}
