//! Random early detection (Floyd and Jacobson, 1993).

use super::Discipline;
use crate::network::{Length, RedRule};
use crate::numeric::blend;

impl Discipline for RedRule<Length> {
    fn drop_curve(&self, packet_bits: f64) -> RedRule<f64> {
        self.map(|threshold| threshold.in_packets(packet_bits))
    }

    fn backlog_at(&self, loss: f64, packet_bits: f64) -> f64 {
        let curve = self.drop_curve(packet_bits);
        let part = if loss < curve.max_probability { loss / curve.max_probability } else { 1.0 };
        blend(curve.min, curve.max, part)
    }

    fn loss_at(&self, backlog: f64, packet_bits: f64) -> f64 {
        let curve = self.drop_curve(packet_bits);
        curve.drop_probability(backlog.min(curve.max))
    }

    fn reaction_packets(&self) -> f64 {
        self.weight.recip()
    }
}
