//! The stages of a port, in the order in which a packet meets them: a policer, early drops, and the shaper behind the
//! scheduler. Each stage solves the link through those that follow it.

pub(crate) mod aqm;
pub(super) mod policer;
pub(super) mod shaper;
