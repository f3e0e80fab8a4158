//! What crossing one port does to a packet of one stream.

use super::SolvedLink;
use super::describe::StreamSlot;
use crate::network::{Interface, SizeMoments};
use crate::queue::{Bin, Cumulants, Delay};

/// A packet waits `waiting` plus `waiting_per_bit` times the difference of its size from `mean_size`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Crossing<'a> {
    /// What takes as long for every packet: propagation, and the sending of overhead.
    pub latency: f64,
    /// The latter alone.
    pub framing: f64,
    /// The time to send a bit, shortened where the port drops large packets first.
    pub seconds_per_bit: f64,
    pub loss: f64,
    pub bit_loss: f64,
    /// Its variance leaves out the part that comes from size.
    pub waiting: Cumulants,
    pub waiting_per_bit: f64,
    /// The covariance of the waiting with that at the link before, over the standard deviation there.
    pub coupling: f64,
    /// Without overhead.
    pub mean_size: f64,
    pub contention: f64,
    pub histogram: Option<&'a [Bin]>,
    /// Propagation, and transmission of a packet of mean size.
    pub nominal_delay: f64,
    /// No packet takes longer, propagation included; infinite where no bound is known.
    pub longest: f64,
}

impl<'a> Crossing<'a> {
    /// `sizes` have the overhead.
    #[inline]
    pub fn new(interface: &Interface, sizes: &SizeMoments, delay: &'a Delay) -> Self {
        let size_bias = if delay.packet_loss < 1.0 { (1.0 - delay.bit_loss) / (1.0 - delay.packet_loss) } else { 1.0 };
        let variance = (delay.waiting.variance - delay.waiting_per_bit.powi(2) * sizes.variance()).max(0.0);
        let framing = size_bias * interface.overhead / interface.line_rate;
        Self {
            latency: interface.propagation + framing,
            framing,
            seconds_per_bit: size_bias / interface.line_rate,
            bit_loss: delay.bit_loss,
            loss: delay.packet_loss,
            waiting: Cumulants { variance, ..delay.waiting },
            waiting_per_bit: delay.waiting_per_bit,
            coupling: delay.correlation * variance.sqrt(),
            mean_size: sizes.mean() - interface.overhead,
            contention: delay.contention,
            histogram: delay.histogram.as_deref(),
            nominal_delay: interface.propagation + sizes.mean() / interface.line_rate,
            longest: interface.propagation + delay.longest,
        }
    }

    #[inline]
    pub fn mean_delay(&self) -> f64 {
        self.latency + self.mean_size * self.seconds_per_bit + self.waiting.mean
    }

    pub fn transmission(&self) -> f64 {
        self.framing + self.mean_size * self.seconds_per_bit
    }
}

impl SolvedLink {
    #[inline]
    pub fn for_each_crossing<'a>(&'a self, interface: &Interface, mut visit: impl FnMut(StreamSlot, Crossing<'a>)) {
        for traffic in &self.description.link.traffic {
            for stream in traffic.streams.clone() {
                visit(
                    self.description.slots[stream],
                    Crossing::new(interface, &traffic.sizes.moments, &self.solution.streams[stream]),
                );
            }
        }
    }

    pub fn crossing<'a>(&'a self, interface: &Interface, stream: usize) -> Crossing<'a> {
        let traffic = &self.description.link.traffic;
        let traffic = &traffic[traffic.partition_point(|earlier| earlier.streams.end <= stream)];
        Crossing::new(interface, &traffic.sizes.moments, &self.solution.streams[stream])
    }
}
