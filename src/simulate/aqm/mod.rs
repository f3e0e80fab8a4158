//! What a discipline that drops before its buffer is full must do.

mod red;

use self::red::Red;
use super::server::Backlog;
use super::variates::Rng;
use crate::network::{Aqm, Length};

/// A packet that has come to a queue.
pub(super) struct Arrival {
    pub now: f64,
    pub bits: f64,
    /// What is waiting there.
    pub backlog: Backlog,
    /// If the queue has no packet, waiting or being sent, the time at which its last one left.
    pub idle_since: Option<f64>,
}

/// One class has one. Under FIFO it sees every class's arrivals, and judges only its own.
pub(super) trait Discipline: Send + Sync {
    fn observe(&mut self, arrival: &Arrival);

    /// Whether it drops the packet that it has just observed.
    fn drops(&mut self, rng: &mut Rng) -> bool;
}

pub(super) fn new(aqm: Aqm<Length>, capacity: f64) -> Box<dyn Discipline> {
    match aqm {
        Aqm::Red(rule) => Box::new(Red::new(rule, capacity)),
    }
}
