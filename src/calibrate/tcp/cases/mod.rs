//! Random networks with TCP, in families.

mod chains;
mod rivals;
mod sites;

use rand::SeedableRng;

use crate::calibrate::cases::Dice;
use crate::simulate::variates::Rng;

const SEGMENT_BITS: f64 = 12_000.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Family {
    Bulk,
    Transfers,
    Mixed,
    Chain,
    /// Up to 1 Gbps and 1000 connections.
    Large,
    /// One of those above, with one thing taken to an extreme.
    Unusual,
    /// One of those above, whose TCP also passes a faster link that other traffic loads.
    Passing,
    /// Long connections on one fast link, with their own controls and round trips.
    Rivals,
    /// Sites with calls, video, web and backups both ways, each in a class of its own.
    Sites,
}

pub(super) struct Case {
    /// As a network file.
    pub network: String,
    /// How many to simulate.
    pub packets: u64,
}

impl Family {
    pub fn of(seed: u64) -> Self {
        match seed % 20 {
            0 | 1 => Self::Bulk,
            2 | 3 => Self::Transfers,
            4 => Self::Mixed,
            5 => Self::Chain,
            6 if seed % 40 == 6 => Self::Large,
            6 => Self::Chain,
            7 => Self::Unusual,
            8 => Self::Passing,
            9 | 10 => Self::Rivals,
            _ => Self::Sites,
        }
    }
}

pub(super) fn case(seed: u64) -> Case {
    let dice = Dice(Rng::seed_from_u64(!seed));
    match Family::of(seed) {
        Family::Rivals => rivals::case(dice),
        Family::Sites => sites::case(dice),
        family => chains::case(dice, family),
    }
}
