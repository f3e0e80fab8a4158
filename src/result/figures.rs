//! Results as they are stored: base units, no names, and a value that is not finite for one that is unknown.

use super::{DelayBin, Percentile, QueueBin, SlaBound, Status, Summary};
use crate::doubt::Doubts;
use crate::network::{Call, ClassId, Flow, Playout, PortId};
use crate::queue::FULL;
use crate::routing::StandIn;
use crate::spec::Sla;
use crate::{Network, Rate, Time};

#[derive(Clone, Debug)]
pub(crate) struct FlowFigures {
    pub status: Status,
    pub stand_in: Option<StandIn>,
    pub doubts: Doubts,
    /// Whether a simulation has replaced the model's figures.
    pub is_verified: bool,
    pub delay: f64,
    pub jitter: f64,
    pub loss: f64,
    /// Worked out only together with jitter.
    pub throughput: f64,
    /// Kept apart because few flows have any, and passes over all flows are bound by memory.
    pub further: Option<Box<FurtherFigures>>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct FurtherFigures {
    /// Worked out only for a call, and where an SLA bounds it.
    pub p99: f64,
    pub mos: f64,
    pub playout: Playout,
    /// TCP's round trip, and the time of a transfer.
    pub round_trip: f64,
    pub transfer: f64,
}

impl FlowFigures {
    pub const UNROUTED: Self = Self {
        status: Status::Unrouted,
        stand_in: None,
        doubts: Doubts::NONE,
        is_verified: false,
        delay: f64::NAN,
        jitter: f64::NAN,
        loss: 1.0,
        throughput: 0.0,
        further: None,
    };

    pub fn further(&self) -> &FurtherFigures {
        const UNKNOWN: FurtherFigures = FurtherFigures {
            p99: f64::NAN,
            mos: f64::NAN,
            playout: Playout { delay: f64::NAN, late: f64::NAN },
            round_trip: f64::NAN,
            transfer: f64::NAN,
        };
        self.further.as_deref().unwrap_or(&UNKNOWN)
    }

    /// Without the figures that need a bounded delay.
    pub fn overloaded(&self) -> Self {
        let Self { stand_in, loss, throughput, .. } = *self;
        Self { status: Status::Overloaded, stand_in, loss, throughput, ..Self::UNROUTED }
    }

    pub fn with_p99(&self, p99: f64) -> Self {
        Self { further: Some(Box::new(FurtherFigures { p99, ..*self.further() })), ..*self }
    }

    /// `playout` is told the call, and the network's loss.
    pub fn with_call(mut self, call: Option<Call>, playout: impl FnOnce(&Call, f64) -> Playout) -> Self {
        if let (Some(call), Some(further)) = (call, self.further.as_mut().filter(|further| further.p99.is_finite())) {
            further.playout = playout(&call, self.loss);
            further.mos = call.mos(further.playout, self.loss);
        }
        self
    }

    pub fn with_tcp(&self, round_trip: f64, transfer: f64) -> Self {
        Self { further: Some(Box::new(FurtherFigures { round_trip, transfer, ..*self.further() })), ..*self }
    }

    /// Each bound of the SLA, with its limit and the figure that it limits.
    pub fn against(&self, sla: &Sla) -> impl Iterator<Item = (SlaBound, f64, f64)> + use<> {
        let bounds = [
            (SlaBound::Delay, sla.delay.map(Time::seconds), self.delay),
            (SlaBound::P99, sla.p99.map(Time::seconds), self.further().p99),
            (SlaBound::Jitter, sla.jitter.map(Time::seconds), self.jitter),
            (SlaBound::Loss, sla.loss, self.loss),
            (SlaBound::Mos, sla.mos, self.further().mos),
            (SlaBound::Throughput, sla.throughput.map(Rate::bps), self.throughput),
            (SlaBound::Transfer, sla.transfer.map(Time::seconds), self.further().transfer),
        ];
        bounds.into_iter().filter_map(|(bound, limit, figure)| Some((bound, limit?, figure)))
    }

    /// A flow that is overloaded or unrouted meets no bound.
    pub fn missed(&self, sla: &Sla) -> impl Iterator<Item = SlaBound> + use<> {
        let is_served = self.status == Status::Ok;
        self.against(sla)
            .filter(move |&(bound, limit, figure)| !is_served || bound.is_missed(limit, figure))
            .map(|(bound, ..)| bound)
    }

    pub fn misses(&self, sla: &Sla) -> bool {
        self.missed(sla).next().is_some()
    }

    /// The bound that it comes nearest to missing, or misses furthest, with its [`SlaBound::strain`].
    pub fn tightest(&self, sla: &Sla) -> Option<(SlaBound, f64)> {
        let strain = |bound: SlaBound, limit, figure| {
            if self.status == Status::Ok { bound.strain(limit, figure) } else { f64::INFINITY }
        };
        let strains = self.against(sla).map(|(bound, limit, figure)| (bound, strain(bound, limit, figure).max(0.0)));
        strains.reduce(|most, next| if next.1 > most.1 { next } else { most })
    }
}

/// Half-widths of 95% confidence intervals.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Margins {
    pub delay: f64,
    pub jitter: f64,
    pub loss: f64,
    /// The loss that the run is too short to show.
    pub unseen_loss: f64,
    pub p99: f64,
    pub throughput: f64,
    pub transfer: f64,
}

impl Margins {
    pub const UNKNOWN: Self = Self {
        delay: f64::NAN,
        jitter: f64::NAN,
        loss: f64::NAN,
        unseen_loss: f64::NAN,
        p99: f64::NAN,
        throughput: f64::NAN,
        transfer: f64::NAN,
    };
}

/// One flow as a simulation has found it.
#[derive(Clone, Debug)]
pub(crate) struct Measured {
    pub figures: FlowFigures,
    pub margins: Margins,
    /// The mean time that a packet waits on its whole way.
    pub waiting: f64,
    pub percentiles: Vec<Percentile>,
}

#[derive(Clone, Debug)]
pub(crate) struct PortFigures {
    pub demand: f64,
    pub model: &'static str,
    pub truncation_error: Option<f64>,
    pub classes: Vec<ClassFigures>,
}

#[derive(Clone, Debug)]
pub(crate) struct ClassFigures {
    pub class: ClassId,
    pub offered: f64,
    pub carried: f64,
    pub occupancy: f64,
    pub delay: f64,
    pub jitter: f64,
    pub loss: f64,
    pub policed: f64,
    pub margins: Option<Margins>,
    pub distributions: Option<Box<Distributions>>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Distributions {
    pub delay: Vec<DelayBin>,
    pub queue: Vec<QueueBin>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct HopFigures {
    pub port: PortId,
    pub share: f64,
    pub waiting: f64,
    pub transmission: f64,
    pub loss: f64,
}

/// Adds flows up to a summary.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    counts: Summary,
    sent: f64,
    lost: f64,
    /// The part of those that have no route.
    cut_off: f64,
    timed: f64,
    delay: f64,
}

impl Tally {
    /// Bulk TCP counts with the packets that it comes to send.
    pub fn add_flow(&mut self, network: &Network, flow: &Flow, figures: &FlowFigures) {
        let sent = || figures.throughput / (1.0 - figures.loss).max(1e-9) / network.size_laws[flow.size].mean();
        self.add(figures, if flow.is_bulk() { sent() } else { network.packet_rate(flow) }, Some(network.sla(flow)));
    }

    #[inline]
    pub fn add(&mut self, flow: &FlowFigures, packet_rate: f64, sla: Option<&Sla>) {
        self.counts.flows += 1;
        self.counts.overloaded += usize::from(flow.status == Status::Overloaded);
        if flow.status == Status::Unrouted {
            self.counts.unrouted += 1;
            self.cut_off += packet_rate;
        }
        self.counts.verified += usize::from(flow.is_verified);
        if let Some(sla) = sla.filter(|&&sla| sla != Sla::default()) {
            self.counts.flows_with_sla += 1;
            self.counts.sla_violations += usize::from(flow.misses(sla));
            self.counts.doubtful += usize::from(!flow.doubts.is_empty());
        }
        if flow.loss.is_finite() {
            self.sent += packet_rate;
            self.lost += packet_rate * flow.loss;
        }
        if flow.delay.is_finite() {
            self.timed += packet_rate * (1.0 - flow.loss);
            self.delay += packet_rate * (1.0 - flow.loss) * flow.delay;
        }
    }

    /// Of flows without SLAs that all arrive: their packets a second, and the packets that are on their way.
    pub fn of_lossless(flows: usize, packet_rate: f64, packets: f64) -> Self {
        let counts = Summary { flows, ..Summary::default() };
        Self { counts, sent: packet_rate, timed: packet_rate, delay: packets, ..Self::default() }
    }

    pub fn plus(mut self, other: &Tally) -> Tally {
        self.counts.flows += other.counts.flows;
        self.counts.overloaded += other.counts.overloaded;
        self.counts.unrouted += other.counts.unrouted;
        self.counts.flows_with_sla += other.counts.flows_with_sla;
        self.counts.sla_violations += other.counts.sla_violations;
        self.counts.doubtful += other.counts.doubtful;
        self.counts.verified += other.counts.verified;
        Self {
            sent: self.sent + other.sent,
            lost: self.lost + other.lost,
            cut_off: self.cut_off + other.cut_off,
            timed: self.timed + other.timed,
            delay: self.delay + other.delay,
            ..self
        }
    }

    /// The mean delay of the packets whose delay is bounded.
    pub fn bounded_delay(&self) -> f64 {
        if self.timed > 0.0 { self.delay / self.timed } else { 0.0 }
    }

    /// The loss of the flows that have a route.
    pub fn routed_loss(&self) -> f64 {
        if self.sent > self.cut_off { (self.lost - self.cut_off).max(0.0) / (self.sent - self.cut_off) } else { 0.0 }
    }

    pub fn summary(&self, utilizations: impl Iterator<Item = f64> + Clone) -> Summary {
        Summary {
            max_utilization: utilizations.clone().fold(0.0, f64::max),
            full_links: utilizations.filter(|&utilization| utilization >= FULL).count(),
            mean_delay: (self.counts.overloaded == 0 && self.timed > 0.0)
                .then(|| Time::from_seconds(self.bounded_delay())),
            loss: if self.sent > 0.0 { self.lost / self.sent } else { 0.0 },
            ..self.counts
        }
    }
}

impl HopFigures {
    /// Two parts of one flow on the same port.
    pub fn merged(self, other: Self) -> Self {
        let share = self.share + other.share;
        let mean = |of: fn(Self) -> f64| (self.share * of(self) + other.share * of(other)) / share;
        let (waiting, transmission) = (mean(|hop| hop.waiting), mean(|hop| hop.transmission));
        Self { port: self.port, share, waiting, transmission, loss: mean(|hop| hop.loss) }
    }
}
