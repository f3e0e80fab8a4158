//! The fixed point of rates, losses and round trips.
//!
//! A queue that connections fill first builds a wait, and then loses, until they send what it can carry. Queues are solved
//! one at a time, each with the others as they stand.

use super::problem::{Claim, Flow, Hop, Problem, Queue, Server};
use super::response::{self, LEAST_LOSS};
use super::sawtooth::{Cuts, Sawtooth};
use super::slow_start::{self, Batches};
use crate::network::Length;
use crate::network::tcp::{HEADER_BITS, SEGMENT_BITS};
use crate::numeric::{blend, falling_root, ramp};
use crate::queue::FULL;

/// The relative change in any rate at which the fixed point has been reached, and that which is worth a warning.
const TOLERANCE: f64 = 1e-9;
const NOTABLE_CHANGE: f64 = 1e-3;
const MOST_SWEEPS: usize = 200;
/// Most networks have settled by then. In the others, classes keep taking capacity from each other.
const UNDAMPED_SWEEPS: usize = 12;
/// Transfers' queues follow the capacity that connections leave them for so many sweeps, and then stand.
const TRANSFER_SWEEPS: usize = 4;
/// Stands for the wait of a queue that has no limit, in seconds.
const ENDLESS_WAIT: f64 = 1e12;
/// What connections keep of a queue that other traffic fills.
pub(super) const LEAST_LEFT: f64 = 1e-4;
/// Keeps the backlog of transfers finite at full load.
pub(super) const HIGHEST_LOAD: f64 = 0.995;
/// Links before a queue that can bring less than its capacity never fill it; from this many times as much they do not matter.
pub(super) const AMPLE_INFLOW: f64 = 2.0;

#[derive(Clone, Default)]
pub(super) struct QueueState {
    /// The flows whose segments cross it.
    pub members: Vec<(usize, Hop)>,
    pub capacity: f64,
    /// What it is offered by transfers, by acknowledgements and by connections.
    pub transfers: f64,
    pub acknowledgements: f64,
    pub connections: f64,
    pub packet_bits: f64,
    pub batches: Batches,
    /// What transfers cause: the waiting over time and that of their packets, and loss.
    pub burst_waiting: [f64; 2],
    pub burst_loss: f64,
    /// From 0 to 1 connections build a wait, and from 1 to 2 they lose.
    pressure: f64,
    pub sawtooth: Sawtooth,
    pub waiting: f64,
    pub loss: f64,
}

#[derive(Clone, Copy, Default)]
pub(super) struct FlowState {
    pub round_trip: f64,
    pub loss: f64,
    /// What all its connections or transfers deliver.
    pub rate: f64,
    /// From 0, where its cap sets its window, to 1, where losses do.
    pub responsive: f64,
}

pub(super) struct Analysis<'a> {
    pub problem: &'a Problem,
    pub queues: Vec<QueueState>,
    pub flows: Vec<FlowState>,
    pub unsettled: Option<f64>,
}

impl QueueState {
    /// Of the traffic that has a rate.
    pub fn load(&self, queue: &Queue) -> f64 {
        (queue.open_loop + self.transfers + self.acknowledgements) / self.capacity
    }

    /// The size of the packet that a bit is in, if the queue drops by size. RED does not.
    pub fn typical_size(&self, queue: &Queue) -> Option<f64> {
        let (tcp, counts_bits) = (self.transfers + self.connections, matches!(queue.buffer, Some(Length::Bits(_))));
        let size = blend(queue.open_loop_size, SEGMENT_BITS, (tcp + 1e-300) / (tcp + queue.open_loop + 1e-300));
        (counts_bits && queue.red.is_none()).then_some(size)
    }

    /// In bits.
    pub fn room(&self, queue: &Queue) -> f64 {
        queue.buffer.map_or(f64::INFINITY, |buffer| buffer.in_packets(self.packet_bits) * self.packet_bits)
    }

    /// RED's thresholds in bits, with its highest probability.
    pub fn red(&self, queue: &Queue) -> Option<[f64; 3]> {
        let rule = queue.red?.map(|threshold| threshold.in_packets(self.packet_bits) * self.packet_bits);
        Some([rule.min, rule.max, rule.max_probability])
    }

    /// The backlog that it keeps within, in bits.
    pub fn reach(&self, queue: &Queue) -> f64 {
        self.red(queue).map_or(f64::INFINITY, |[min, max, _]| 2.0 * max - min).min(self.room(queue))
    }

    /// The seconds that a bit of backlog makes a packet wait.
    pub fn seconds_per_bit(&self, queue: &Queue) -> f64 {
        if matches!(queue.server, Server::Policer(_)) { 0.0 } else { 1.0 / self.capacity }
    }

    pub fn total_waiting(&self, queue: &Queue) -> f64 {
        let filled = self.waiting * self.capacity / self.reach(queue).max(1.0);
        queue.plain_waiting.min(ENDLESS_WAIT) + self.waiting + (1.0 - filled).max(0.0) * self.burst_waiting[1]
    }

    pub fn total_loss(&self, queue: &Queue) -> f64 {
        queue.plain_loss + self.burst_loss + self.loss
    }

    /// The wait and the loss that connections cause at this pressure.
    fn at(&self, queue: &Queue, pressure: f64) -> (f64, f64) {
        let loss = if pressure > 1.0 { LEAST_LOSS.powf(2.0 - pressure) } else { 0.0 };
        let by_red = self
            .red(queue)
            .map_or(f64::INFINITY, |[min, max, most]| blend(min, max, (loss / most.max(1e-300)).min(1.0)));
        let longest = (by_red.min(self.sawtooth.mean) * self.seconds_per_bit(queue)).min(ENDLESS_WAIT);
        let unit = SEGMENT_BITS / self.capacity;
        (unit * (pressure.min(1.0) * (longest / unit).ln_1p()).exp_m1(), loss)
    }
}

impl Flow {
    pub(super) fn segment(&self) -> f64 {
        self.tcp.mean_segment()
    }

    fn delivered(&self, loss: f64, round_trip: f64) -> f64 {
        self.connections * response::window(&self.tcp, loss, round_trip).min(self.tcp.most_segments()) * self.segment()
            / round_trip
    }

    /// The acknowledgements, without overhead, of so much data: one for every second segment.
    pub fn acknowledgements(&self, rate: f64) -> f64 {
        rate / self.segment() / 2.0 * HEADER_BITS
    }
}

/// Ever shorter steps calm connections that keep coming off their caps and going back to them.
fn step(sweep: usize) -> f64 {
    if sweep == 0 { 1.0 } else { 0.6 / (1.0 + (sweep as f64 / 60.0).powi(4)) }
}

impl<'a> Analysis<'a> {
    pub fn new(problem: &'a Problem) -> Self {
        let endless = Sawtooth { mean: f64::INFINITY, utilization: 1.0, ..Sawtooth::default() };
        let mut queues = vec![QueueState { sawtooth: endless, ..QueueState::default() }; problem.queues.len()];
        for (index, flow) in problem.flows.iter().enumerate() {
            flow.there.iter().for_each(|&hop| queues[hop.queue].members.push((index, hop)));
        }
        let flows = problem.flows.iter().map(|flow| FlowState { rate: flow.rate, ..FlowState::default() }).collect();
        let mut analysis = Self { problem, queues, flows, unsettled: None };
        analysis.add_up(1.0);
        let connections =
            |state: &QueueState| state.members.iter().map(|&(flow, _)| problem.flows[flow].connections).sum::<f64>();
        let mut order: Vec<usize> =
            (0..problem.queues.len()).filter(|&index| connections(&analysis.queues[index]) > 0.0).collect();
        // The tightest first, and of equal ones the first on the way, which is the one that fills.
        order.sort_by_cached_key(|&index| (analysis.left(index) / connections(&analysis.queues[index])).to_bits());
        for sweep in 0..MOST_SWEEPS {
            let before: Vec<f64> = analysis.flows.iter().map(|flow| flow.rate).collect();
            if sweep < TRANSFER_SWEEPS {
                analysis.follow_paths();
                analysis.solve_transfers();
            }
            analysis.follow_paths();
            for &index in &order {
                analysis.swing(index, sweep);
                analysis.fill(index);
            }
            analysis.add_up(if sweep < UNDAMPED_SWEEPS { 1.0 } else { step(sweep) });
            let change = before
                .iter()
                .zip(&analysis.flows)
                .map(|(before, flow)| (flow.rate - before).abs() / flow.rate.max(1e-300))
                .fold(0.0, f64::max);
            analysis.unsettled = (change > NOTABLE_CHANGE).then_some(change);
            if change < TOLERANCE && (order.is_empty() || sweep >= TRANSFER_SWEEPS) {
                break;
            }
        }
        analysis
    }

    /// Sums the flows' rates by queue, and moves this part of the way to each link's new shares.
    fn add_up(&mut self, step: f64) {
        let problem = self.problem;
        let mut sums = vec![[0.0; 4]; self.queues.len()];
        for (flow, state) in problem.flows.iter().zip(&self.flows) {
            for (hops, rate, bits, term) in [
                (&flow.there, state.rate, flow.segment(), usize::from(flow.connections > 0.0)),
                (&flow.back, flow.acknowledgements(state.rate), HEADER_BITS, 2),
            ] {
                for hop in hops {
                    sums[hop.queue][term] += rate * hop.share * hop.expansion;
                    sums[hop.queue][3] += rate * hop.share / bits;
                }
            }
        }
        let demand = |claim: &Claim| claim.open_loop + claim.queue.map_or(0.0, |queue| sums[queue][..3].iter().sum());
        for ((state, queue), &[transfers, connections, acknowledgements, packets]) in
            self.queues.iter_mut().zip(&problem.queues).zip(&sums)
        {
            (state.transfers, state.connections, state.acknowledgements) = (transfers, connections, acknowledgements);
            let capacity = match queue.server {
                Server::Policer(rate) => rate,
                Server::Link(link, claim) => {
                    problem.links[link].share(claim, demand).max((1.0 - FULL) * problem.links[link].capacity)
                }
            };
            state.capacity = if step < 1.0 { blend(state.capacity, capacity, step) } else { capacity };
            let (bits, packets) =
                (queue.open_loop + transfers + connections + acknowledgements, queue.open_loop_packets + packets);
            state.packet_bits = if packets > 0.0 { bits / packets } else { SEGMENT_BITS };
        }
    }

    /// What the traffic that has a rate leaves of a queue's capacity.
    pub fn left(&self, index: usize) -> f64 {
        self.left_at(index, self.queues[index].loss)
    }

    /// Open-loop traffic gives way by what it loses, where connections cause this loss.
    fn left_at(&self, index: usize, loss: f64) -> f64 {
        let (state, queue) = (&self.queues[index], &self.problem.queues[index]);
        let exposure = state.typical_size(queue).map_or(1.0, |typical| queue.open_loop_size / typical);
        let lost = queue.open_loop * (queue.open_loop_loss + exposure * loss).min(1.0);
        state.capacity * (1.0 - state.load(queue) + lost / state.capacity).max(LEAST_LEFT)
    }

    /// The sum over some hops of a figure of their queues.
    pub fn along(&self, hops: &[Hop], figure: fn(&QueueState, &Queue) -> f64) -> f64 {
        hops.iter().map(|hop| hop.share * figure(&self.queues[hop.queue], &self.problem.queues[hop.queue])).sum()
    }

    fn follow_paths(&mut self) {
        for (index, flow) in self.problem.flows.iter().enumerate() {
            let waiting =
                self.along(&flow.there, QueueState::total_waiting) + self.along(&flow.back, QueueState::total_waiting);
            self.flows[index].round_trip = flow.latency[0] + flow.latency[1] + waiting;
            self.flows[index].loss = self.along(&flow.there, QueueState::total_loss);
        }
    }

    /// The capacity of the narrowest queue on the way, without overhead.
    pub fn bottleneck(&self, flow: &Flow) -> f64 {
        flow.there.iter().map(|hop| self.queues[hop.queue].capacity / hop.expansion).fold(f64::INFINITY, f64::min)
    }

    fn solve_transfers(&mut self) {
        self.queues.iter_mut().for_each(|state| state.batches = Batches::default());
        for flow in &self.problem.flows {
            let Some(transfer) = flow.tcp.transfer else { continue };
            let bottleneck = self.bottleneck(flow);
            for hop in &flow.there {
                let (state, queue) = (&mut self.queues[hop.queue], &self.problem.queues[hop.queue]);
                let most = (bottleneck * (flow.latency[0] + flow.latency[1]) + state.reach(queue)) / flow.segment();
                let figures = [state.capacity, state.load(queue).clamp(1e-9, HIGHEST_LOAD), bottleneck, most];
                state.batches.add(flow, transfer, hop, figures);
            }
        }
        for (state, queue) in
            self.queues.iter_mut().zip(&self.problem.queues).filter(|(state, _)| state.batches.rate > 0.0)
        {
            let (load, reach) = (state.load(queue), state.reach(queue));
            let backlog = state.batches.backlog(state.capacity, load.min(HIGHEST_LOAD));
            let backlog = backlog.map(|bits| bits * ramp(queue.inflow, 1.0, AMPLE_INFLOW) + 1e-100);
            let (kept, loss) = slow_start::truncated(backlog[1], queue.burst, reach);
            state.burst_waiting = backlog.map(|bits| bits * kept * state.seconds_per_bit(queue));
            state.burst_loss = loss.max(1.0 - 1.0 / load - queue.plain_loss);
        }
    }

    /// Moves a queue's sawtooth towards that of its connections as they stand.
    fn swing(&mut self, index: usize, sweep: usize) {
        let (state, queue, mut cuts) = (&self.queues[index], &self.problem.queues[index], Cuts::default());
        for &(member, hop) in &state.members {
            let (flow, now) = (&self.problem.flows[member], &self.flows[member]);
            let responsibility = now.responsive * state.loss / now.loss.max(1e-300);
            cuts.add(flow, now.rate * hop.expansion, now.round_trip, responsibility, queue.presence);
        }
        let (new, old) = (cuts.sawtooth(state.room(queue), queue.burst, self.left(index)), state.sawtooth);
        let step = step(sweep);
        let mean =
            if new.mean.is_finite() && old.mean.is_finite() { blend(old.mean, new.mean, step) } else { new.mean };
        self.queues[index].sawtooth =
            Sawtooth { mean, utilization: blend(old.utilization, new.utilization, step), ..new };
    }

    /// Finds the pressure at which a queue's connections send what it can carry.
    fn fill(&mut self, index: usize) {
        let (state, queue, problem) = (&self.queues[index], &self.problem.queues[index], self.problem);
        let members = || state.members.iter().filter(|&&(member, _)| problem.flows[member].connections > 0.0);
        let moved = |member: usize, (waiting, loss): (f64, f64)| {
            let (now, latency) = (&self.flows[member], problem.flows[member].latency);
            (
                (now.loss - state.loss).max(0.0) + loss,
                (now.round_trip - state.waiting).max(latency[0] + latency[1]) + waiting,
            )
        };

        let excess = |pressure: f64| {
            let figures = state.at(queue, pressure);
            let rate = |&(member, hop): &(usize, Hop)| {
                let (loss, round_trip) = moved(member, figures);
                hop.expansion * problem.flows[member].delivered(loss, round_trip)
            };
            let target = self.left_at(index, figures.1) * state.sawtooth.utilization * queue.presence;
            (members().map(rate).sum::<f64>() / target).ln()
        };
        // Most queues are idle, or where they were.
        let near = [(state.pressure - 0.01).max(0.0), (state.pressure + 0.01).min(2.0)];
        let pressure = match falling_root(excess, near[0], near[1], 1e-13) {
            pressure if pressure == near[0] => falling_root(excess, 0.0, near[0], 1e-13),
            pressure if pressure == near[1] => falling_root(excess, near[1], 2.0, 1e-13),
            pressure => pressure,
        };
        let figures = state.at(queue, pressure);
        let changes: Vec<_> = members().map(|&(member, _)| (member, moved(member, figures))).collect();
        for (member, (loss, round_trip)) in changes {
            let flow = &problem.flows[member];
            let responsive = ramp(response::window(&flow.tcp, loss, round_trip) / flow.tcp.most_segments(), 2.0, 0.5);
            self.flows[member] = FlowState { round_trip, loss, rate: flow.delivered(loss, round_trip), responsive };
        }
        let state = &mut self.queues[index];
        (state.pressure, state.waiting, state.loss) = (pressure, figures.0, figures.1);
    }
}
