//! How fast TCP can come to a queue, and go on from it.
//!
//! A window stands in the narrowest queue of its path, and of equal ones in the first. So a 20 Mbps branch builds no
//! backlog on the 1 Gbps link after it, and next to none on the one before it.

use super::problem::{Member, Path};
use super::state::State;
use crate::numeric::{blend, ramp, ratio};

/// The traffic of another input or output comes at up to so many times its mean rate, as far as a window feels it.
const PEAK_OVER_MEAN: f64 = 3.0;
/// An input this many times as fast as a queue is as good as an infinite one.
const AMPLE_SUPPLY: f64 = 3.0;

/// One queue's inputs, or its outputs. Rates are without overhead.
pub(super) struct Neighbours {
    /// The most that each can pass, and what it adds to another's peak.
    limits: Vec<f64>,
    peaks: Vec<f64>,
    all_peaks: f64,
}

impl Neighbours {
    /// With the traffic of the others.
    fn peak(&self, own: usize) -> f64 {
        self.limits[own] + self.all_peaks - self.peaks[own]
    }
}

/// How far one member's windows stand in a queue.
pub(super) struct Pacing {
    inputs: Neighbours,
    outputs: Neighbours,
    acknowledgements: f64,
}

impl State<'_> {
    /// The bits of the queue's TCP for each one without overhead.
    fn expansion(&self, index: usize) -> f64 {
        let queue = &self.problem.queues[index];
        let data = queue.members.iter().map(|member| self.problem.hop(member)).find(|hop| hop.is_data);
        data.map_or(1.0, |hop| hop.expansion)
    }

    /// What all lines of a queue can pass of TCP, without overhead.
    fn limit(&self, index: usize) -> f64 {
        let (queue, state) = self.queue(index);
        self.problem.links[queue.link].lines * state.elastic_capacity(queue) / self.expansion(index)
    }

    pub fn supply_from(&self, input: Option<usize>) -> f64 {
        input.map_or(f64::INFINITY, |index| self.limit(index).min(self.queues[index].supply))
    }

    fn drain_to(&self, output: Option<usize>) -> f64 {
        output.map_or(f64::INFINITY, |index| self.limit(index).min(self.queues[index].drain))
    }

    /// Queues are numbered much as paths meet them, so one pass each way does most of the work.
    pub fn find_peaks(&mut self) {
        for (index, queue) in self.problem.queues.iter().enumerate() {
            self.queues[index].supply = queue.inputs.iter().map(|&input| self.supply_from(input)).sum();
        }
        for (index, queue) in self.problem.queues.iter().enumerate().rev() {
            self.queues[index].drain = queue.outputs.iter().map(|&output| self.drain_to(output)).sum();
        }
    }

    /// The most that TCP can bring to a line.
    pub fn peak_rate(&self, index: usize) -> f64 {
        let state = &self.queues[index];
        state.supply * self.expansion(index) + PEAK_OVER_MEAN * state.acknowledgements
    }

    /// The rate that the narrowest queue of a path leaves to TCP, without overhead.
    pub fn bottleneck(&self, path: &Path) -> f64 {
        let rate = |hop: &super::problem::Hop| {
            let (queue, state) = self.queue(hop.queue);
            state.elastic_capacity(queue) / hop.expansion
        };
        path.there().iter().map(rate).fold(f64::INFINITY, f64::min)
    }

    pub fn pacing(&self, index: usize) -> Pacing {
        let queue = &self.problem.queues[index];
        let neighbours = |limits: Vec<f64>, place_of: fn(&Member) -> usize| {
            let mut peaks = vec![0.0; limits.len()];
            for member in queue.members.iter().filter(|member| self.problem.hop(member).is_data) {
                peaks[place_of(member)] += PEAK_OVER_MEAN * self.paths[member.path].sent;
            }
            peaks.iter_mut().zip(&limits).for_each(|(peak, &limit)| *peak = peak.min(limit));
            Neighbours { limits, all_peaks: peaks.iter().sum(), peaks }
        };
        let supplies = queue.inputs.iter().map(|&input| self.supply_from(input)).collect();
        let drains = queue.outputs.iter().map(|&output| self.drain_to(output)).collect();
        Pacing {
            inputs: neighbours(supplies, |member| member.input),
            outputs: neighbours(drains, |member| member.output),
            acknowledgements: self.queues[index].acknowledgements,
        }
    }

    /// The most that can come to a queue together with this member's packets.
    pub fn peak_with(&self, pacing: &Pacing, member: &Member) -> f64 {
        let hop = self.problem.hop(member);
        if hop.is_data {
            return pacing.inputs.peak(member.input) * hop.expansion;
        }
        self.paths[member.path].bottleneck * hop.expansion + PEAK_OVER_MEAN * pacing.acknowledgements
    }

    /// The part of a member's window that can stand in a queue.
    pub fn standing_part(&self, index: usize, pacing: &Pacing, member: &Member) -> f64 {
        let (queue, state) = self.queue(index);
        let (hop, capacity) = (self.problem.hop(member), state.elastic_capacity(queue));
        let supply = self.peak_with(pacing, member) / capacity;
        // The backlog behind an on-off source of this peak, over that behind an instant one.
        let load = state.transfer_load(queue).min(crate::queue::FULL);
        let by_supply = if supply > 1.0 { ratio(1.0 - supply.recip(), 1.0 - load / supply) } else { 0.0 };
        let by_supply = blend(by_supply, 1.0, ramp(supply, 1.0, AMPLE_SUPPLY));
        if !hop.is_data {
            return by_supply;
        }
        let drain = pacing.outputs.peak(member.output) * hop.expansion / capacity;
        by_supply * ramp(drain, self.constants.least_drain.min(0.9), 1.0)
    }
}
