//! Overhead, for searches that know only one rate for each flow and one capacity for each port.

use crate::network::{Flow, IdVec, Network, PortId};

/// The overhead that all links have is added to each flow. What a link has beyond it is taken off its capacity, at the
/// network's mean packet size. Every candidate is evaluated in full afterwards.
pub(super) struct Framing {
    common: f64,
    pub capacity: IdVec<PortId, f64>,
}

impl Framing {
    pub fn new(network: &Network) -> Self {
        let common = network.interfaces.iter().map(|interface| interface.overhead).reduce(f64::min).unwrap_or_default();
        let packets: f64 = network.flows.iter().map(|flow| network.packet_rate(flow)).sum();
        let bits = network.flows.iter().map(|flow| network.rate(flow)).sum::<f64>() + common * packets;
        let usable = |port| {
            let extra = (network.interface(port).overhead - common) * packets;
            network.capacity(port) / if extra > 0.0 { 1.0 + extra / bits } else { 1.0 }
        };
        Self { common, capacity: network.ports.ids().map(usable).collect() }
    }

    pub fn rate(&self, network: &Network, flow: &Flow) -> f64 {
        network.rate(flow) + self.common * network.packet_rate(flow)
    }
}
