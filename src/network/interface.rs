//! The settings of one port.

use super::{Length, ProfileId};
use crate::spec::{Buffer, PolicedRate, Policer};
use crate::{Rate, Result, error::ensure};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Interface {
    /// The rate at which a packet is sent.
    pub line_rate: f64,
    pub propagation: f64,
    pub metric: u32,
    pub profile: ProfileId,
    /// The bits that are added to each packet.
    pub overhead: f64,
    pub shaper: Option<Shaping>,
    /// The lines of the bundle, each of which has the settings above. A link's two directions agree in these two.
    pub members: u32,
    pub min_members: u32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Shaping {
    pub rate: f64,
    /// A size, or a time at the rate.
    pub burst: Buffer,
}

/// In bits a second and in bits.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct TokenBucket {
    pub rate: f64,
    pub burst: f64,
}

impl TokenBucket {
    fn new(rate: f64, burst: Buffer) -> Self {
        Self { rate, burst: Length::of(burst, rate).in_packets(1.0) }
    }

    pub fn of_policer(policer: Policer, capacity: f64) -> Self {
        match policer.rate {
            PolicedRate::Rate(rate) => Self::new(rate.bps(), policer.burst),
            PolicedRate::Fraction(fraction) => Self::new(fraction * capacity, policer.burst),
        }
    }
}

impl Interface {
    /// What one line can send in the long run: its shaped rate, or else its own.
    #[inline]
    pub fn line_capacity(&self) -> f64 {
        self.shaper.map_or(self.line_rate, |shaper| shaper.rate)
    }

    pub fn line_capacity_mut(&mut self) -> &mut f64 {
        self.shaper.as_mut().map_or(&mut self.line_rate, |shaper| &mut shaper.rate)
    }

    #[inline]
    pub fn lines(&self) -> f64 {
        self.members.max(1).into()
    }

    /// Of all lines together.
    #[inline]
    pub fn capacity(&self) -> f64 {
        self.lines() * self.line_capacity()
    }

    pub fn has_enough_members(&self) -> bool {
        self.members >= self.min_members
    }

    pub fn bucket(&self) -> Option<TokenBucket> {
        self.shaper.map(|shaper| TokenBucket::new(shaper.rate, shaper.burst))
    }

    /// The time to send a packet of this size, with its overhead.
    pub fn transmission(&self, bits: f64) -> f64 {
        (bits + self.overhead) / self.line_rate
    }

    /// What a flow of packets of this mean size takes up here, over its own rate.
    pub fn expansion(&self, mean_bits: f64) -> f64 {
        1.0 + self.overhead / mean_bits
    }

    pub fn check_shaper(&self) -> Result<()> {
        ensure!(self.line_capacity() <= self.line_rate, "the shaped rate of {} is above the line's {}", Rate::from_bps(self.line_capacity()), Rate::from_bps(self.line_rate);
            "lower the `rate` of `shape`, or raise `capacity`");
        Ok(())
    }
}
