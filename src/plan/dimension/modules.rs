//! The capacities that can be bought.

use std::str::FromStr;

use crate::error::{Error, Result, ensure};
use crate::{Rate, limits};

/// A capacity that a link can have, with its cost. It reads from text such as `"10Gbps=4"`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Module {
    /// The rate of each direction.
    pub capacity: Rate,
    /// The cost of one link, in any unit.
    pub cost: f64,
}

impl Module {
    /// A module at this cost.
    pub fn new(capacity: Rate, cost: f64) -> Self {
        Self { capacity, cost }
    }

    /// A module at the default cost: 1 for 1 Gbps, and four times as much for ten times the rate.
    fn priced(capacity: Rate) -> Self {
        let cost = (capacity.bps() / 1e9).powf(4_f64.log10());
        Self::new(capacity, crate::text::rounded(cost, 3))
    }

    pub(super) fn standard() -> Vec<Self> {
        let megabits = [
            1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0, 200.0, 500.0, 1e3, 2.5e3, 5e3, 1e4, 2.5e4, 4e4, 1e5, 2e5, 4e5, 8e5,
            1.6e6,
        ];
        megabits.map(|megabits| Self::priced(Rate::from_bps(1e6 * megabits))).into()
    }
}

impl FromStr for Module {
    type Err = Error;

    /// Without `=COST`, the cost is 1 for 1 Gbps and four times as much for ten times the rate.
    fn from_str(text: &str) -> Result<Self> {
        let Some((capacity, cost)) = text.split_once(['=', ':']) else { return text.parse().map(Self::priced) };
        let cost =
            cost.trim().parse().map_err(|_| Error::new(format!("`{cost}` is no cost")).cure("write 10Gbps=4"))?;
        Ok(Self::new(capacity.parse()?, cost))
    }
}

pub(super) fn check(modules: &[Module], bundle: usize) -> Result<()> {
    ensure!((1..=1000).contains(&modules.len()), "dimensioning needs 1 to 1000 modules"; "list them, as in 1Gbps=1,10Gbps=4");
    ensure!((1..=64).contains(&bundle), "a bundle of {bundle} modules is out of range"; "use 1 to 64");
    for Module { capacity, cost } in modules {
        ensure!(limits::RATE_BPS.contains(&(capacity.bps() * bundle as f64)) && (0.0..=1e15).contains(cost), "the module {capacity} at cost {cost} is out of range";
            "give a positive capacity, and a cost from 0 up");
    }
    Ok(())
}
