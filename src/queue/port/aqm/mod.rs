//! Active queue management: what the models need to know of a discipline that drops before its buffer is full.

mod red;

use crate::network::{Aqm, Length, RedRule};

/// Backlogs are in packets of the queue's mean size, which is `packet_bits`.
pub(crate) trait Discipline: Sync {
    /// How it drops traffic that does not slow down: the chance, against a moving average of the backlog.
    fn drop_curve(&self, packet_bits: f64) -> RedRule<f64>;

    /// The steady backlog at which it drops this part of the packets.
    fn backlog_at(&self, loss: f64, packet_bits: f64) -> f64;

    /// The part of the packets that it drops early at this mean backlog.
    fn loss_at(&self, backlog: f64, packet_bits: f64) -> f64;

    /// The packets that can arrive above its threshold before it reacts.
    fn reaction_packets(&self) -> f64;
}

impl Aqm<Length> {
    pub fn discipline(&self) -> &dyn Discipline {
        match self {
            Self::Red(rule) => rule,
        }
    }
}
