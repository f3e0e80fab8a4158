//! Phase-type laws and solvers for Markov chains. Nothing here knows of networks.
//!
//! [`Chain`] is public so that other models can be built on the solvers; `examples/web_server.rs` is one.

mod chain;
mod forward;
pub(crate) mod phase;
pub(crate) mod qbd;

pub use chain::Chain;
