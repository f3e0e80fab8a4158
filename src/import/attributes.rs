//! Reads the free-form attributes that GML, GraphML and node-link JSON put on nodes and edges.

use std::collections::BTreeSet;

use super::raw::{Amount, Edge, Node, Raw, amount, signed};
use crate::error::Result;
use crate::text::list_some;
use crate::{Rate, Time};

#[derive(Default)]
pub(super) struct Attributes(Vec<(String, String)>);

impl Attributes {
    pub fn add(&mut self, key: &str, value: &str) {
        if !value.trim().is_empty() {
            self.0.push((key.to_lowercase(), value.trim().to_owned()));
        }
    }

    /// The value of the first of these keys that is there. Keys are in lower case.
    pub fn get(&self, keys: &[&str]) -> Option<&str> {
        keys.iter().find_map(|wanted| self.0.iter().find(|(key, _)| key == wanted)).map(|(_, value)| value.as_str())
    }

    fn number(&self, keys: &[&str], read: fn(&str) -> Result<f64>) -> Result<Option<f64>> {
        self.get(keys).map(read).transpose().map_err(|error| error.context(keys[0]))
    }

    pub fn node(&self, id: &str, place: usize) -> Result<Node> {
        let position =
            self.number(&["longitude", "lon", "lng", "long"], signed)?.zip(self.number(&["latitude", "lat"], signed)?);
        Ok(Node { id: id.to_owned(), label: self.get(&["label", "name"]).map(String::from), position, place })
    }

    /// Adds to `unclear` the keys whose values had to be left out.
    pub fn edge(&self, [from, to]: [&str; 2], is_directed: bool, place: usize, unclear: &mut Unclear) -> Result<Edge> {
        let delay = match (self.get(&["delay", "latency"]), self.number(&["delay_ms", "latency_ms"], amount)?) {
            (_, Some(milliseconds)) => Some(Time::from_seconds(milliseconds / 1e3)),
            (Some(text), _) if text.parse::<f64>().is_ok() => unclear.leave_out("delay"),
            (text, _) => text.map(str::parse).transpose()?,
        };
        Ok(Edge {
            from: from.to_owned(),
            to: to.to_owned(),
            is_directed,
            name: None,
            capacity: self.capacity()?,
            metric: self.number(&["metric", "igp_metric", "cost", "weight"], amount)?,
            delay,
            kilometres: self.number(&["dist", "distance", "length", "length_km", "km"], amount)?,
            place,
        })
    }

    fn capacity(&self) -> Result<Option<Amount>> {
        if let Some(bps) = self.number(&["linkspeedraw", "capacity_bps"], amount)? {
            return Ok(Some(Amount::Rate(Rate::from_bps(bps))));
        }
        let prefixed = self
            .get(&["linkspeed"])
            .zip(self.get(&["linkspeedunits"]))
            .map(|(speed, prefix)| format!("{speed} {prefix}bps"));
        Ok(match self.get(&["capacity", "bandwidth", "bw", "speed"]) {
            Some(text) if text.parse::<f64>().is_ok() => Some(Amount::Bare(amount(text)?)),
            Some(text) => Some(Amount::Rate(text.parse()?)),
            // These are free text, and count only where they are plainly a rate.
            None => [prefixed.as_deref(), self.get(&["linklabel", "label"])]
                .into_iter()
                .flatten()
                .find_map(|text| text.parse().ok())
                .map(Amount::Rate),
        })
    }
}

/// The keys whose values were left out for want of a unit.
#[derive(Default)]
pub(super) struct Unclear(BTreeSet<&'static str>);

impl Unclear {
    fn leave_out<T>(&mut self, key: &'static str) -> Option<T> {
        self.0.insert(key);
        None
    }

    pub fn note(self, raw: &mut Raw) {
        if !self.0.is_empty() {
            raw.notes.push(format!(
                "left out the values of {} that have no unit",
                list_some(self.0.iter().map(|key| format!("`{key}`")), 8)
            ));
        }
    }
}
