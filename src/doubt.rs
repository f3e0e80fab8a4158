//! Why a flow's figures may not be trusted, and how far they may be off.

use std::fmt;
use std::ops::{BitOr, BitOrAssign};

use serde::{Serialize, Serializer};

/// A reason to check a flow by simulation. It displays, and serializes, as a few plain words.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Doubt {
    /// The verdict would be another if a figure were off by as much as the model can be there.
    NearBound,
    /// A fixed point was not reached.
    NotConverged,
    /// A model other than the default was used where its assumptions do not hold.
    OutsideModel,
    /// Bursts that last long, or that are very tall, take a link to its capacity, or hold TCP up.
    LongBursts,
    /// A buffer or a policer's burst holds less than two packets, or less than TCP's first window.
    TinyBuffer,
    /// One policer drops flows of very different packet sizes.
    MixedPolicing,
    /// A queue with early drops is offered far more than it can send.
    SwampedAqm,
    /// Packets of varied sizes cross busy links in a row that carry nothing else.
    Tandem,
    /// TCP loses so much that timeouts set its pace.
    HeavyLoss,
    /// A buffer is small beside the windows of the connections that fill it. Real hosts then get less than the model says.
    ShallowBuffer,
    /// Connections are so few that it matters which paths they happen to take.
    FewConnections,
    /// Transfers take nearly all of the capacity that they can get, or a little more.
    NearlyFull,
    /// Acknowledgements take much of a link.
    CrowdedAcks,
    /// A class of higher priority carries TCP.
    BehindTcp,
    /// Connections that one link holds back nearly fill another, which their largest windows then do.
    TwoBottlenecks,
    /// Acknowledgements spend most of a round trip behind TCP that goes the other way, which bunches them.
    BunchedAcks,
    /// Transfers take much of a shaped rate whose bucket lasts many round trips, so that they queue seldom and long.
    LargeBucket,
    /// A simulation was too short to measure the flow, or for its sources to settle.
    ShortRun,
}

impl Doubt {
    const ALL: [Self; 18] = [
        Self::NearBound,
        Self::NotConverged,
        Self::OutsideModel,
        Self::LongBursts,
        Self::TinyBuffer,
        Self::MixedPolicing,
        Self::SwampedAqm,
        Self::Tandem,
        Self::HeavyLoss,
        Self::ShallowBuffer,
        Self::FewConnections,
        Self::NearlyFull,
        Self::CrowdedAcks,
        Self::BehindTcp,
        Self::TwoBottlenecks,
        Self::BunchedAcks,
        Self::LargeBucket,
        Self::ShortRun,
    ];

    /// The words that tables and JSON have.
    pub fn reason(self) -> &'static str {
        match self {
            Self::NearBound => "close to a bound",
            Self::NotConverged => "the solver did not converge",
            Self::OutsideModel => "outside the chosen model",
            Self::LongBursts => "long bursts reach capacity",
            Self::TinyBuffer => "a tiny buffer",
            Self::MixedPolicing => "mixed sizes in one policer",
            Self::SwampedAqm => "early drops in deep overload",
            Self::Tandem => "varied sizes on links in a row",
            Self::HeavyLoss => "TCP under heavy loss",
            Self::ShallowBuffer => "a shallow buffer for TCP",
            Self::FewConnections => "few connections on several paths",
            Self::NearlyFull => "transfers nearly fill a link",
            Self::CrowdedAcks => "acknowledgements crowd a link",
            Self::BehindTcp => "behind TCP of higher priority",
            Self::TwoBottlenecks => "connections with two bottlenecks",
            Self::BunchedAcks => "acknowledgements wait behind TCP",
            Self::LargeBucket => "transfers in a large token bucket",
            Self::ShortRun => "too short a simulation",
        }
    }

    /// This doubt if it applies, and otherwise none.
    pub(crate) fn when(self, applies: bool) -> Doubts {
        Doubts(u32::from(applies) << self as u32)
    }
}

impl fmt::Display for Doubt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.reason())
    }
}

impl Serialize for Doubt {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.reason())
    }
}

/// A set of doubts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Doubts(u32);

impl Doubts {
    pub const NONE: Self = Self(0);

    pub fn is_empty(self) -> bool {
        self == Self::NONE
    }

    pub fn contains(self, doubt: Doubt) -> bool {
        self.0 & doubt.when(true).0 != 0
    }

    pub fn iter(self) -> impl Iterator<Item = Doubt> {
        Doubt::ALL.into_iter().filter(move |&doubt| self.contains(doubt))
    }
}

impl BitOr for Doubts {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for Doubts {
    fn bitor_assign(&mut self, other: Self) {
        *self = *self | other;
    }
}

impl FromIterator<Doubts> for Doubts {
    fn from_iter<All: IntoIterator<Item = Doubts>>(all: All) -> Self {
        all.into_iter().fold(Self::NONE, BitOr::bitor)
    }
}

/// How far a class's figures on one link may be off. Errors are logarithms of factors, up or down.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct LinkError {
    pub doubts: Doubts,
    /// Of the mean wait, and of its deviation and percentiles.
    pub wait: f64,
    pub tail: f64,
    pub loss: f64,
    /// The loss that there may be where the model sees none.
    pub unseen_loss: f64,
}

impl LinkError {
    /// About the 95th percentiles of the default model's errors on open-loop traffic, in `docs/accuracy.md`.
    pub const OPEN_LOOP: Self = Self { doubts: Doubts::NONE, wait: 0.1, tail: 0.15, loss: 0.4, unseen_loss: 0.0 };
}

/// How far one flow's figures may be off. Errors are logarithms of factors, up or down.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct FlowError {
    /// The part of its mean delay that is waiting. The rest has no error.
    pub waiting: f64,
    /// Of the mean of that waiting, of its deviation, and of its percentiles.
    pub wait: f64,
    pub jitter: f64,
    pub tail: f64,
    pub loss: f64,
    pub unseen_loss: f64,
    /// Beyond what follows from the error of its loss.
    pub throughput: f64,
    pub transfer: f64,
}
