//! The kinds of failure that a plan goes through, and the division of a sweep into shards.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, ensure};
use crate::network::{Network, Scenario};

/// What fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Failures {
    /// Each link, in both directions if it is duplex; and one member of each bundle.
    Links,
    /// Each router with all its links. Its own flows are past help, and are kept apart from the rest.
    Routers,
    /// Each shared-risk group.
    Srlgs,
    /// Each scenario of the file.
    Scenarios,
}

impl Failures {
    /// One scenario for each thing that can fail, under its name.
    pub(super) fn singles(self, network: &Network) -> Vec<Scenario> {
        match self {
            Self::Links => {
                let up = || network.links.ids().filter(|&link| !network.down[link]);
                let bundles = up().filter(|&link| network.interface(network.links[link].forward).members > 1);
                up().map(|link| network.link_failure(link))
                    .chain(bundles.map(|link| network.member_failure(link)))
                    .collect()
            }
            Self::Routers => network
                .links_by_router()
                .entries()
                .map(|(router, links)| network.router_failure(router, links.clone()))
                .collect(),
            Self::Srlgs => {
                network.links_by_srlg().into_iter().map(|(name, links)| Scenario::failing(name, links)).collect()
            }
            Self::Scenarios => network.scenarios.to_vec(),
        }
    }

    /// Says so if the network has none of this kind.
    pub(super) fn warning_if_absent(self, network: &Network) -> Option<String> {
        match self {
            Self::Srlgs if network.links.iter().all(|link| link.srlgs.is_empty()) => {
                Some("no shared-risk group can fail; they are set by a link's `srlg`".into())
            }
            Self::Scenarios if network.scenarios.is_empty() => {
                Some("the file has no [[scenarios]]; add some, or sweep failures such as `links`".into())
            }
            _ => None,
        }
    }
}

impl FromStr for Failures {
    type Err = Error;

    /// Reads `links`, `routers`, `srlgs` or `scenarios`.
    fn from_str(text: &str) -> Result<Self> {
        let kinds = [
            ("links", Self::Links),
            ("routers", Self::Routers),
            ("srlgs", Self::Srlgs),
            ("scenarios", Self::Scenarios),
        ];
        let found = kinds.into_iter().find(|&(name, _)| name == text.trim());
        found.map(|(_, kind)| kind).ok_or_else(|| Error::unknown("kind of failure", text, kinds.map(|(name, _)| name)))
    }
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
    pub(super) fn share_of(self, total: usize) -> impl Iterator<Item = usize> + Clone {
        (self.index - 1..total).step_by(self.count)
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
