//! Results as callers see them: with names and units, and `None` for a figure that is unbounded or undefined.

use serde::Serialize;

use super::{ClassFigures, Evaluation, json};
use crate::network::{FlowId, PortId};
use crate::routing::StandIn;
use crate::spec::Sla;
use crate::{Doubt, Rate, Time};

/// Whether a flow has figures.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Status {
    /// It has a route and a bounded delay. It may still lose packets.
    Ok,
    /// A queue on its route grows without bound, or is never served.
    Overloaded,
    /// No path leads to its destination.
    Unrouted,
}

/// One of the bounds of an SLA.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum SlaBound {
    /// On the mean delay.
    Delay,
    /// On the 99th percentile of delay.
    P99,
    /// On the standard deviation of delay.
    Jitter,
    /// On the fraction of packets lost.
    Loss,
    /// On the mean opinion score, from below.
    Mos,
    /// On the rate that arrives, from below.
    Throughput,
    /// On the mean time of a TCP transfer.
    Transfer,
}

impl SlaBound {
    pub(crate) fn is_lower_bound(self) -> bool {
        matches!(self, Self::Mos | Self::Throughput)
    }

    pub(crate) fn is_missed(self, limit: f64, figure: f64) -> bool {
        // A flow that loses nothing meets a bound of its own rate, whatever the rounding.
        if self.is_lower_bound() { figure < limit * (1.0 - 1e-9) } else { figure > limit }
    }

    /// Above 1 where the bound is missed, and the larger the further.
    pub(crate) fn strain(self, limit: f64, figure: f64) -> f64 {
        match figure {
            _ if figure.is_nan() => f64::INFINITY,
            _ if self.is_lower_bound() => limit / figure,
            _ => figure / limit,
        }
    }
}

/// Whether a flow meets its SLA.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum SlaVerdict {
    /// Every bound holds.
    Met,
    /// At least one bound does not.
    Missed,
    /// A simulation delivered too few of its packets to tell.
    Unknown,
}

macro_rules! display_as_in_json {
    ($($name:ty),*) => {$(
        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                self.serialize(f)
            }
        }
    )*};
}
display_as_in_json!(Status, SlaBound, SlaVerdict);

/// The delay that a given share of a flow's delivered packets stay within.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Percentile {
    /// In percent.
    pub level: f64,
    /// The one-way delay.
    pub delay: Option<Time>,
    /// Simulation only: the half-width of its 95% confidence interval.
    pub margin: Option<Time>,
}

/// One flow, end to end.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct FlowResult<'a> {
    /// Its name, which no other flow has.
    pub name: &'a str,
    /// The router where it enters.
    pub from: &'a str,
    /// The router where it leaves.
    pub to: &'a str,
    /// Its class.
    pub class: &'a str,
    /// The rate that it offers; 0 for TCP connections that always have data.
    #[serde(rename = "rate_bps", with = "json::bps")]
    pub rate: Rate,
    /// Whether it has figures.
    pub status: Status,
    /// The mean one-way delay of its delivered packets: waiting, transmission and propagation.
    #[serde(rename = "delay_s", with = "json::optional_seconds")]
    pub delay: Option<Time>,
    /// The standard deviation of that delay, differences between its paths included.
    #[serde(rename = "jitter_s", with = "json::optional_seconds")]
    pub jitter: Option<Time>,
    /// The fraction of its packets that never arrive.
    pub loss: Option<f64>,
    /// What arrives, without the links' overhead.
    #[serde(rename = "throughput_bps", with = "json::bps")]
    pub throughput: Rate,
    /// TCP only: the mean time for a segment to get there and an acknowledgement back.
    #[serde(rename = "rtt_s", with = "json::optional_seconds", skip_serializing_if = "Option::is_none")]
    pub round_trip: Option<Time>,
    /// TCP transfers only: the mean time from the first SYN to the arrival of the last byte.
    #[serde(rename = "transfer_s", with = "json::optional_seconds", skip_serializing_if = "Option::is_none")]
    pub transfer: Option<Time>,
    /// Calls only: the mean opinion score, from 1 to 4.5.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mos: Option<f64>,
    /// The percentiles of delay that were asked for, in rising order.
    #[serde(flatten, serialize_with = "json::percentiles")]
    pub percentiles: Vec<Percentile>,
    /// None if it has no SLA.
    pub sla: Option<SlaVerdict>,
    /// The bounds that it misses.
    pub sla_missed: Vec<SlaBound>,
    /// The reasons to check its figures or its verdict by simulation; empty if there are none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub doubt: Vec<Doubt>,
    /// Whether it was in doubt, and a simulation has replaced the model's figures.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub verified: bool,
    /// Whether a pinned path has failed, and shortest paths stand in for it.
    pub fell_back: bool,
    /// Whether a pinned path has failed, and its `backup` stands in for it.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub on_backup: bool,
    /// Simulation only: the half-width of the 95% confidence interval of `delay`.
    #[serde(rename = "delay_ci_s", with = "json::optional_seconds", skip_serializing_if = "Option::is_none")]
    pub delay_margin: Option<Time>,
    /// The same for `jitter`.
    #[serde(rename = "jitter_ci_s", with = "json::optional_seconds", skip_serializing_if = "Option::is_none")]
    pub jitter_margin: Option<Time>,
    /// The same for `loss`.
    #[serde(rename = "loss_ci", skip_serializing_if = "Option::is_none")]
    pub loss_margin: Option<f64>,
    /// The same for `throughput`.
    #[serde(rename = "throughput_ci_bps", with = "json::optional_bps", skip_serializing_if = "Option::is_none")]
    pub throughput_margin: Option<Rate>,
    /// The same for `transfer`.
    #[serde(rename = "transfer_ci_s", with = "json::optional_seconds", skip_serializing_if = "Option::is_none")]
    pub transfer_margin: Option<Time>,
}

impl FlowResult<'_> {
    /// The delay at a level that was asked for, such as `99.0`.
    pub fn percentile(&self, level: f64) -> Option<Time> {
        self.percentiles.iter().find(|percentile| percentile.level == level)?.delay
    }
}

/// One direction of a link.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct LinkResult<'a> {
    /// The link's name, which both directions share, or else "from->to".
    pub name: &'a str,
    /// The router that sends.
    pub from: &'a str,
    /// The router that receives.
    pub to: &'a str,
    /// Its IGP metric.
    pub metric: u32,
    /// Its lines: more than one for a bundle, less any that have failed.
    pub members: u32,
    /// Its capacity, or its shaped rate, over all its lines.
    #[serde(rename = "capacity_bps", with = "json::bps")]
    pub capacity: Rate,
    /// What routing would put on it if nothing were lost, of the traffic that has a rate.
    #[serde(rename = "demand_bps", with = "json::bps")]
    pub demand: Rate,
    /// Demand over capacity. It can pass 1.
    pub utilization: f64,
    /// What it sends.
    #[serde(rename = "carried_bps", with = "json::bps")]
    pub carried: Rate,
    /// What solved it: the name of a [`Model`](crate::Model), or "simulation".
    pub model: &'a str,
    /// False if a scenario has failed or removed it.
    pub up: bool,
    /// The exact model only: the probability of the states at which its chain was cut.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub truncation_error: Option<f64>,
    /// The classes that have traffic on it.
    pub classes: Vec<ClassResult<'a>>,
    #[serde(skip)]
    address: &'a str,
}

impl LinkResult<'_> {
    /// A name that tells the two directions apart.
    pub(crate) fn label(&self) -> String {
        if self.name == self.address { self.name.to_owned() } else { format!("{} ({})", self.name, self.address) }
    }
}

/// One class on one direction of a link.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ClassResult<'a> {
    /// The class's name.
    pub class: &'a str,
    /// What arrives, after loss and overload upstream.
    #[serde(rename = "offered_bps", with = "json::bps")]
    pub offered: Rate,
    /// What is sent.
    #[serde(rename = "carried_bps", with = "json::bps")]
    pub carried: Rate,
    /// The mean number of its packets at the link, the one being sent included.
    pub occupancy: Option<f64>,
    /// Mean waiting and transmission time, without propagation.
    #[serde(rename = "delay_s", with = "json::optional_seconds")]
    pub delay: Option<Time>,
    /// The standard deviation of that time.
    #[serde(rename = "jitter_s", with = "json::optional_seconds")]
    pub jitter: Option<Time>,
    /// The fraction of its packets that the link does not send.
    pub loss: Option<f64>,
    /// The fraction that a policer drops. It is part of `loss`.
    pub policed: f64,
    /// Simulation only: the half-width of the 95% confidence interval of `delay`.
    #[serde(rename = "delay_ci_s", with = "json::optional_seconds", skip_serializing_if = "Option::is_none")]
    pub delay_margin: Option<Time>,
    /// Simulation only: the distribution of delay.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub delay_histogram: &'a [DelayBin],
    /// Simulation and the exact model only: the distribution over time of the number of its packets at the link.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub queue_histogram: &'a [QueueBin],
}

/// A range of delays with its share of the packets.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct DelayBin {
    /// The lower end.
    #[serde(rename = "from_s", with = "json::seconds")]
    pub from: Time,
    /// The upper end.
    #[serde(rename = "to_s", with = "json::seconds")]
    pub to: Time,
    /// The share of packets.
    pub probability: f64,
}

/// A range of queue lengths, both ends included, with its share of the time.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct QueueBin {
    /// The shortest length.
    pub from_packets: u64,
    /// The longest length.
    pub to_packets: u64,
    /// The share of time.
    pub probability: f64,
}

/// One flow on one link.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct HopResult<'a> {
    /// The link's name.
    pub link: &'a str,
    /// The router that sends.
    pub from: &'a str,
    /// The router that receives.
    pub to: &'a str,
    /// The fraction of the flow that is routed over it.
    pub share: f64,
    /// The link's demand over its capacity.
    pub utilization: f64,
    /// The mean time beyond transmission that a packet spends at the link.
    #[serde(rename = "waiting_s", with = "json::optional_seconds")]
    pub waiting: Option<Time>,
    /// The mean time to send one of the flow's packets.
    #[serde(rename = "transmission_s", with = "json::seconds")]
    pub transmission: Time,
    /// The link's propagation delay.
    #[serde(rename = "propagation_s", with = "json::seconds")]
    pub propagation: Time,
    /// The fraction of the class's packets that the link does not send.
    pub loss: Option<f64>,
}

fn known(value: f64) -> Option<f64> {
    value.is_finite().then_some(value)
}

pub(crate) fn known_time(seconds: f64) -> Option<Time> {
    known(seconds).map(Time::from_seconds)
}

impl Evaluation {
    pub(crate) fn flow_view(&self, id: FlowId) -> FlowResult<'_> {
        let (network, figures) = (&self.network, &self.flows[id]);
        let flow = &network.flows[id];
        let sla = network.sla(flow);
        let sla_missed: Vec<SlaBound> = figures.missed(sla).collect();
        let verdict = match sla_missed.is_empty() {
            false => SlaVerdict::Missed,
            true if figures.against(sla).any(|(.., figure)| figure.is_nan()) => SlaVerdict::Unknown,
            true => SlaVerdict::Met,
        };
        let percentiles = (id.index() * self.levels.len()..).zip(&self.levels).map(|(place, &level)| Percentile {
            level,
            delay: known_time(self.quantiles[place]),
            margin: self.quantile_margins.get(place).copied().and_then(known_time),
        });
        let margins = self.margins.get(id.index());
        FlowResult {
            name: &flow.name,
            from: &network.routers[flow.from].name,
            to: &network.routers[flow.to].name,
            class: &network.classes[flow.class].name,
            rate: Rate::from_bps(network.rate(flow)),
            status: figures.status,
            delay: known_time(figures.delay),
            jitter: known_time(figures.jitter),
            loss: known(figures.loss),
            throughput: Rate::from_bps(figures.throughput),
            round_trip: known_time(figures.further().round_trip),
            transfer: known_time(figures.further().transfer),
            // A call that is not served is as bad as one can be.
            mos: known(figures.further().mos)
                .or(network.call(flow).filter(|_| figures.status != Status::Ok).map(|_| 1.0)),
            percentiles: percentiles.collect(),
            sla: (*sla != Sla::default()).then_some(verdict),
            sla_missed,
            doubt: figures.doubts.iter().collect(),
            verified: figures.is_verified,
            fell_back: figures.stand_in == Some(StandIn::ShortestPaths),
            on_backup: figures.stand_in == Some(StandIn::Backup),
            delay_margin: margins.and_then(|margins| known_time(margins.delay)),
            jitter_margin: margins.and_then(|margins| known_time(margins.jitter)),
            loss_margin: margins.and_then(|margins| known(margins.loss)),
            throughput_margin: margins.and_then(|margins| known(margins.throughput)).map(Rate::from_bps),
            transfer_margin: margins.and_then(|margins| known_time(margins.transfer)),
        }
    }

    pub(crate) fn utilization(&self, port: PortId) -> f64 {
        self.ports[port].demand / self.capacity(port).bps()
    }

    pub(crate) fn link_view(&self, id: PortId) -> LinkResult<'_> {
        let (network, figures) = (&self.network, &self.ports[id]);
        let port = &network.ports[id];
        LinkResult {
            name: port.name(),
            from: &network.routers[port.from].name,
            to: &network.routers[port.to].name,
            metric: network.interface(id).metric,
            members: network.interface(id).members.max(1),
            capacity: self.capacity(id),
            demand: Rate::from_bps(figures.demand),
            utilization: self.utilization(id),
            carried: Rate::from_bps(figures.classes.iter().fold(0.0, |sum, class| sum + class.carried)),
            model: figures.model,
            up: network.is_up(id),
            truncation_error: figures.truncation_error,
            classes: figures.classes.iter().map(|class| self.class_view(class)).collect(),
            address: &port.address,
        }
    }

    fn class_view<'a>(&'a self, figures: &'a ClassFigures) -> ClassResult<'a> {
        let distributions = figures.distributions.as_deref();
        ClassResult {
            class: &self.network.classes[figures.class].name,
            offered: Rate::from_bps(figures.offered),
            carried: Rate::from_bps(figures.carried),
            occupancy: known(figures.occupancy),
            delay: known_time(figures.delay),
            jitter: known_time(figures.jitter),
            loss: known(figures.loss),
            policed: known(figures.policed).unwrap_or_default(),
            delay_margin: figures.margins.and_then(|margins| known_time(margins.delay)),
            delay_histogram: distributions.map_or(&[], |both| &both.delay),
            queue_histogram: distributions.map_or(&[], |both| &both.queue),
        }
    }

    pub(crate) fn hop_views(&self, flow: FlowId) -> Vec<HopResult<'_>> {
        let network = &self.network;
        let view = |hop: super::HopFigures| {
            let port = &network.ports[hop.port];
            HopResult {
                link: port.name(),
                from: &network.routers[port.from].name,
                to: &network.routers[port.to].name,
                share: hop.share,
                utilization: self.utilization(hop.port),
                waiting: known_time(hop.waiting),
                transmission: Time::from_seconds(hop.transmission),
                propagation: Time::from_seconds(network.interface(hop.port).propagation),
                loss: known(hop.loss),
            }
        };
        (self.breakdown)(flow).into_iter().map(view).collect()
    }
}
