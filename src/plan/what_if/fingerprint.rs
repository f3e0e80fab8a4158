//! The name of a sweep, by which its shards know each other.

use std::fmt::Write;
use std::hash::{DefaultHasher, Hasher};

use super::WhatIfOptions;
use crate::Network;

struct Digest(DefaultHasher);

impl Write for Digest {
    fn write_str(&mut self, text: &str) -> std::fmt::Result {
        self.0.write(text.as_bytes());
        Ok(())
    }
}

/// Of the release and of all inputs, and not of results, whose last bits may differ between the machines of a cluster.
/// It goes by their debug form, so that no field can be forgotten.
pub(super) fn fingerprint(network: &Network, options: &WhatIfOptions) -> String {
    let common = WhatIfOptions { shard: None, progress: Default::default(), ..options.clone() };
    let mut digest = Digest(DefaultHasher::new());
    _ = write!(digest, "{common:?} {network:?}");
    format!("{}-{:016x}", env!("CARGO_PKG_VERSION"), digest.0.finish())
}
