//! TCP flows, and the flows of acknowledgements that go with them.

use std::sync::Arc;

use super::{ArrivalLaw, Flow, FlowId, Network, Overrides, SizeLaw};
use crate::spec::{CongestionControl, Sla};

/// IPv4, and TCP with timestamps. It is also the size of an acknowledgement.
pub(crate) const HEADER_BITS: f64 = 8.0 * 52.0;
pub(crate) const SEGMENT_BITS: f64 = 8.0 * 1500.0;
/// In segments (RFC 6928).
pub(crate) const INITIAL_WINDOW: f64 = 10.0;
/// The largest window that TCP's scaling allows (RFC 7323).
pub(crate) const LARGEST_WINDOW_BITS: f64 = 8.0 * (1 << 30) as f64;
/// Timers in seconds, as Linux has them.
pub(crate) const LEAST_TIMEOUT: f64 = 0.2;
pub(crate) const FIRST_TIMEOUT: f64 = 1.0;
pub(crate) const ACK_DELAY: f64 = 0.04;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Tcp {
    pub control: CongestionControl,
    /// The payload of a full segment, in bits.
    pub payload: f64,
    /// In whole segments.
    pub window: Option<f64>,
    /// None for connections that always have data.
    pub transfer: Option<Transfer>,
}

/// The mean of a transfer's payload in bits, and its scv.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Transfer {
    pub mean: f64,
    pub scv: f64,
}

impl Tcp {
    pub fn most_segments(&self) -> f64 {
        self.window.unwrap_or((LARGEST_WINDOW_BITS / self.payload).floor())
    }

    /// The mean number of segments in a transfer. For varied sizes the last is taken as it is for exponential ones.
    pub fn segments(&self, transfer: Transfer) -> f64 {
        let full = transfer.mean / self.payload;
        if transfer.scv == 0.0 { (full * (1.0 - 1e-12)).ceil() } else { -1.0 / (-1.0 / full).exp_m1() }
    }

    /// With its header.
    pub fn mean_segment(&self) -> f64 {
        HEADER_BITS + self.transfer.map_or(self.payload, |transfer| transfer.mean / self.segments(transfer))
    }
}

impl Flow {
    pub fn tcp(&self) -> Option<&Tcp> {
        self.overrides.as_ref()?.tcp.as_ref()
    }

    /// Whether it is TCP connections that always have data.
    pub fn is_bulk(&self) -> bool {
        self.tcp().is_some_and(|tcp| tcp.transfer.is_none())
    }

    pub fn sends(&self) -> bool {
        self.base_rate > 0.0 || self.is_bulk()
    }
}

/// A TCP flow, and the flow of its acknowledgements.
#[derive(Clone, Copy)]
pub(crate) struct Conversation {
    pub data: FlowId,
    pub acknowledgements: FlowId,
}

impl Network {
    /// The network with a flow of rate 0 back for each TCP flow, after all the others.
    pub(crate) fn with_acknowledgements(&self) -> (Network, Vec<Conversation>) {
        let (mut network, mut conversations, mut size) = (self.clone(), Vec::new(), None);
        for (id, flow) in self.flows.entries().filter(|(_, flow)| flow.tcp().is_some()) {
            let size = *size.get_or_insert_with(|| {
                Arc::make_mut(&mut network.size_laws).push(SizeLaw::discrete(vec![(HEADER_BITS, 1.0)]))
            });
            let class = &self.classes[flow.class];
            let steering = flow.overrides.as_ref().and_then(|overrides| overrides.way_back.as_deref());
            let is_plain = class.arrivals == ArrivalLaw::Poisson && class.sla == Sla::default() && steering.is_none();
            let overrides = || {
                Box::new(Overrides {
                    arrivals: Some(ArrivalLaw::Poisson),
                    sla: Some(Sla::default()),
                    steering: steering.cloned(),
                    ..Overrides::default()
                })
            };
            let back = Flow {
                name: flow.name.clone(),
                from: flow.to,
                to: flow.from,
                class: flow.class,
                size,
                sources: 1,
                base_rate: 0.0,
                overrides: (!is_plain).then(overrides),
            };
            conversations
                .push(Conversation { data: id, acknowledgements: Arc::make_mut(&mut network.flows).push(back) });
        }
        (network, conversations)
    }
}
