//! The failures that a sweep goes through, and its division into shards.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, ensure};
use crate::network::{LinkId, Network, Scenario};

/// What fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Failures {
    /// Each link, in both directions if it is duplex.
    Links,
    /// Each router with all its links. Its own flows lose their route.
    Routers,
    /// Each shared-risk group.
    Srlgs,
}

impl Failures {
    /// One scenario for each thing that can fail, under its name.
    pub(super) fn singles(self, network: &Network) -> Vec<Scenario> {
        let failing = |name: &str, links: Vec<LinkId>| Scenario::failing(name.to_owned(), links);
        match self {
            Self::Links => network
                .links
                .ids()
                .filter(|&link| !network.down[link])
                .map(|link| failing(network.link_name(link), vec![link]))
                .collect(),
            Self::Routers => {
                let links = network.links_by_router();
                network.routers.entries().map(|(id, router)| failing(&router.name, links[id].clone())).collect()
            }
            Self::Srlgs => network.links_by_srlg().into_iter().map(|(name, links)| failing(&name, links)).collect(),
        }
    }
}

/// The `index`-th pair of single failures, in the order (0, 1), (0, 2), (1, 2), (0, 3) and so on.
pub(super) fn pair(singles: &[Scenario], index: usize) -> Scenario {
    let second = (8 * index + 1).isqrt().div_ceil(2);
    let (first, second) = (&singles[index - second * (second - 1) / 2], &singles[second]);
    Scenario::failing(format!("{} + {}", first.name, second.name), [&first.failed[..], &second.failed[..]].concat())
}

/// One of several equal parts of a sweep. It reads from text such as `"2/8"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shard {
    index: usize,
    count: usize,
}

impl Shard {
    /// Part `index` of `count`. Part 0 is part `count`, so parts may be numbered from either 0 or 1.
    pub fn new(index: usize, count: usize) -> Result<Self> {
        ensure!(count > 0 && index <= count, "there is no part {index} of {count}"; "number the parts from 1 to their count, as in 2/8");
        Ok(Self { index: if index == 0 { count } else { index }, count })
    }

    pub(super) const WHOLE: Self = Self { index: 1, count: 1 };

    /// The number of this part, from 1.
    pub fn index(self) -> usize {
        self.index
    }

    /// The number of parts.
    pub fn count(self) -> usize {
        self.count
    }

    /// Its share of `0..total`. Neighbours go to different parts, so that each gets hard cases and easy ones.
    pub(super) fn share_of(self, total: usize) -> Vec<usize> {
        (self.index - 1..total).step_by(self.count).collect()
    }
}

impl FromStr for Shard {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let numbers =
            text.split_once('/').and_then(|(index, count)| index.trim().parse().ok().zip(count.trim().parse().ok()));
        let (index, count) = numbers
            .ok_or_else(|| Error::new(format!("`{text}` names no part")).cure("write 2/8 for the second of eight"))?;
        Self::new(index, count)
    }
}
