//! The fixed point of rates, losses and round trips. Each sweep goes from the paths' rates to the queues' loads, from
//! those to the backlogs of transfers, and then to the pressure at which connections fill each queue in turn.

use nalgebra::DVector;
use rayon::prelude::*;

use super::Constants;
use super::problem::{Hop, Member, Path, Problem, Queue};
use super::state::{MemberState, PathState, QueueState, Service, StandingQueue, State, in_series};
use crate::network::Length;
use crate::numeric::{blend, ratio, soft_min};

/// The relative change in any rate or round trip at which the fixed point has been reached, and that which is worth a warning.
const TOLERANCE: f64 = 1e-7;
const NOTABLE_CHANGE: f64 = 1e-3;
const MOST_SWEEPS: usize = 200;
/// The first sweep knows no loads, and the second no shares.
const LEAST_SWEEPS: usize = 3;
/// Threads take queues and paths in lots of at least this many, since a small network is done before another thread wakes.
const LEAST_IN_A_TASK: usize = 64;
/// However hard connections press, transfers lose no more than this by it, since both then stand in timeouts.
const MOST_LOST_TO_CONNECTIONS: f64 = 0.45;
/// Transfers send again what is lost, up to this loss.
const MOST_MENDED_LOSS: f64 = 0.9;
/// After so many sweeps, and as many again, a steady drift is carried on for up to so many.
const SWEEPS_BETWEEN_LEAPS: usize = 6;
const LONGEST_LEAP: f64 = 20.0;

/// Ever shorter steps calm connections that keep coming off their caps and going back to them.
fn step(sweep: usize) -> f64 {
    const FIRST_STEP: f64 = 0.8;
    const HALVED_AT_SWEEP: f64 = 40.0;
    if sweep < LEAST_SWEEPS { 1.0 } else { FIRST_STEP / (1.0 + (sweep as f64 / HALVED_AT_SWEEP).powi(2)) }
}

impl<'a> State<'a> {
    /// With the last relative change, if the fixed point was not reached.
    pub fn solve(problem: &'a Problem, constants: &'a Constants) -> (Self, Option<f64>) {
        let mut state = Self::idle(problem, constants);
        state.add_up(1.0);
        let tolerance = if problem.is_large() { NOTABLE_CHANGE } else { TOLERANCE };
        let order = state.queues_of_connections();
        let (mut change, mut pressures) = (f64::INFINITY, Vec::new());
        for sweep in 0..MOST_SWEEPS {
            let before: Vec<[f64; 2]> = state.paths.iter().map(|path| [path.sent, path.round_trip]).collect();
            state.sweep(&order, step(sweep));
            let now = state.paths.iter().flat_map(|path| [path.sent, path.round_trip]);
            change =
                before.iter().flatten().zip(now).map(|(old, new)| ratio((new - old).abs(), new)).fold(0.0, f64::max);
            if change < tolerance && sweep + 1 >= LEAST_SWEEPS {
                break;
            }
            pressures.push(DVector::from_iterator(
                order.len(),
                order.iter().map(|&index| state.queues[index].standing.pressure),
            ));
            if pressures.len() == SWEEPS_BETWEEN_LEAPS {
                state.leap(&order, &pressures);
                pressures.clear();
            }
        }
        for index in 0..state.queues.len() {
            state.queues[index].doubts = state.queue_doubts(index);
            state.queues[index].is_unbounded = state.is_unbounded(index);
        }
        (state, (change > NOTABLE_CHANGE).then_some(change))
    }

    /// Of two nearly equal queues in a row, one takes the wait over from the other a little in each sweep. This goes to
    /// where the last moves lead, by Aitken's extrapolation.
    fn leap(&mut self, order: &[usize], pressures: &[DVector<f64>]) {
        const LEAST_COSINE: f64 = 0.99;
        const LEAST_RATIO: f64 = 0.7;
        let [.., first, second, third] = pressures else { return };
        let (earlier, later) = (second - first, third - second);
        let shrinking = ratio(later.norm(), earlier.norm());
        if shrinking < LEAST_RATIO || later.dot(&earlier) < LEAST_COSINE * later.norm() * earlier.norm() {
            return;
        }
        let sweeps = if shrinking < 1.0 { (shrinking / (1.0 - shrinking)).min(LONGEST_LEAP) } else { LONGEST_LEAP };
        for (&index, pressure) in order.iter().zip(&(third + later * sweeps)) {
            self.set_pressure(index, *pressure);
        }
        self.update_paths(Self::follow);
    }

    fn idle(problem: &'a Problem, constants: &'a Constants) -> Self {
        let queue = |queue: &Queue| QueueState {
            supply: f64::INFINITY,
            drain: f64::INFINITY,
            members: vec![MemberState { bias: 1.0, ..MemberState::default() }; queue.members.len()],
            ..QueueState::default()
        };
        let path = |path: &Path| PathState {
            round_trip: path.idle_round_trip,
            sent: path.rate,
            arriving: vec![1.0; path.hops.len()],
            delivered: 1.0,
            ..PathState::default()
        };
        let (queues, paths) = (problem.queues.iter().map(queue).collect(), problem.paths.iter().map(path).collect());
        Self { problem, constants, queues, paths }
    }

    fn sweep(&mut self, order: &[usize], step: f64) {
        self.find_peaks();
        self.update_paths(Self::find_windows);
        self.find_backlogs(step);
        self.update_paths(Self::follow);
        for &index in order {
            self.swing(index, step);
            self.fill(index);
        }
        self.update_paths(Self::follow);
        self.add_up(step);
    }

    /// `update` must not look at the state of any path but the one that it is given.
    fn update_paths(&mut self, update: fn(&Self, &Path, &mut PathState)) {
        let mut paths = std::mem::take(&mut self.paths);
        let both = paths.par_iter_mut().zip(&self.problem.paths).with_min_len(LEAST_IN_A_TASK);
        both.for_each(|(state, path)| update(self, path, state));
        self.paths = paths;
    }

    fn find_backlogs(&mut self, step: f64) {
        let indices = (0..self.queues.len()).into_par_iter().with_min_len(LEAST_IN_A_TASK);
        let found: Vec<_> = indices.map(|index| (self.backlog(index), self.packet_wait(index))).collect();
        for (index, (mut backlog, packet_wait)) in found.into_iter().enumerate() {
            let state = &mut self.queues[index];
            backlog.damp(&state.backlog, step);
            state.backlog = backlog;
            state.packet_wait = blend(state.packet_wait, packet_wait, step);
            self.serve_members(index);
        }
    }

    /// Gives each member of a queue its wait and its loss, from the queue's state.
    pub fn serve_members(&mut self, index: usize) {
        let queue = &self.problem.queues[index];
        for (place, member) in queue.members.iter().enumerate() {
            let (state, path, hop) = (&self.queues[index], &self.problem.paths[member.path], self.problem.hop(member));
            let (standing, backlog, bias) = (&state.standing, &state.backlog, state.members[place].bias);
            let probe_loss = queue.cross.probe.packet_loss;
            let (own, cuts) = match (hop.is_data, path.is_bulk()) {
                (false, _) => (self.bystander(index, hop.packet_bits), 0.0),
                (true, true) => {
                    let loss = in_series(standing.biased_loss(bias), backlog.connections.loss);
                    let cuts = self.cuts_with_transfers(index, bias * standing.cuts);
                    (Service { wait: (standing.wait + backlog.connections.wait).max(0.0), loss }, cuts)
                }
                (true, false) => {
                    let own = backlog.members.get(place).copied().unwrap_or_default();
                    let by_connections = self.loss_to_connections(index, member);
                    let loss = in_series(queue.presence * by_connections, own.loss).max(state.shortfall(queue));
                    let wait = (queue.presence * standing.wait + own.wait).max(0.0);
                    (Service { wait, loss }, queue.presence * standing.cuts + backlog.early_loss)
                }
            };
            let service = Service { wait: state.whole_wait(queue, own.wait), loss: in_series(probe_loss, own.loss) };
            let cuts = if hop.is_data { cuts + probe_loss } else { 0.0 };
            self.queues[index].members[place] = MemberState { service, cuts, bias };
        }
    }

    /// What a member's transfers lose where connections fill the buffer.
    fn loss_to_connections(&self, index: usize, member: &Member) -> f64 {
        let (standing, constants) = (&self.queues[index].standing, self.constants);
        if standing.loss == 0.0 {
            return 0.0;
        }
        let burst: f64 = self.paths[member.path].flights.iter().map(|flight| flight.part * flight.burst).sum();
        let exposure = constants.burst_exposure * (1.0 + burst).powf(constants.exposure_by_burst);
        let spared = 1.0 - self.bystander_loss(index, standing, self.problem.hop(member).packet_bits);
        soft_min(1.0 - spared.powf(blend(exposure, 1.0, standing.early)), MOST_LOST_TO_CONNECTIONS)
    }

    /// The overflows of transfers do a part of the cutting that would else be left to the connections' own.
    fn cuts_with_transfers(&self, index: usize, own_cuts: f64) -> f64 {
        own_cuts.hypot(self.queues[index].backlog.cuts)
    }

    /// What TCP's backlog does to a packet of this size that comes at a random time.
    pub fn bystander(&self, index: usize, packet_bits: f64) -> Service {
        let (queue, state) = self.queue(index);
        let (standing, backlog) = (&state.standing, &state.backlog);
        let by_connections = queue.presence * self.bystander_loss(index, standing, packet_bits);
        let by_overflow = (self.size_exposure(index, packet_bits, self.constants.burst_size_selection)
            * backlog.bystanders.loss)
            .min(1.0);
        Service {
            wait: (queue.presence * standing.wait + backlog.bystanders.wait).max(0.0),
            loss: in_series(by_connections, in_series(by_overflow, backlog.early_loss))
                .max(state.common_shortfall(queue)),
        }
    }

    /// The part of such packets that a standing queue loses.
    pub fn bystander_loss(&self, index: usize, standing: &StandingQueue, packet_bits: f64) -> f64 {
        if standing.loss == 0.0 {
            return 0.0;
        }
        let (constants, swing) = (self.constants, &standing.swing);
        let by_window = swing.relative_window().powf(constants.open_loop_by_window);
        let by_compression = swing.losses_by_compression(constants).powf(-constants.compression_sparing);
        let by_size = self.size_exposure(index, packet_bits, constants.size_selection);
        let exposure = blend(constants.open_loop_loss * by_window * by_compression * by_size, 1.0, standing.early);
        1.0 - (1.0 - standing.loss).powf(exposure)
    }

    /// A buffer of bytes often has room for a small packet when it has none for a segment.
    fn size_exposure(&self, index: usize, packet_bits: f64, power: f64) -> f64 {
        let (queue, state) = self.queue(index);
        match queue.buffer {
            Some(Length::Bits(_)) => {
                self.constants.byte_buffer_loss * (packet_bits / state.tcp_packet_bits).powf(power)
            }
            _ => 1.0,
        }
    }

    /// Sums a path's waits and losses, and gives it the rate that goes with them.
    fn follow(&self, path: &Path, state: &mut PathState) {
        let waiting: f64 = path.hops.iter().map(|hop| hop.part * self.at(hop).service.wait).sum();
        state.round_trip = path.idle_round_trip + waiting;
        let behind_tcp = |hop: &Hop| {
            let (queue, own) = self.queue(hop.queue);
            hop.part * (queue.presence * own.standing.wait + own.backlog.bystanders.wait).max(0.0)
        };
        state.wait_back = path.back().iter().map(behind_tcp).sum();
        state.cuts = path.there().iter().map(|hop| self.at(hop).cuts).sum();

        let mut surviving = 1.0;
        for (place, hop) in path.hops.iter().enumerate() {
            if place == path.data_hops {
                state.delivered = surviving;
            }
            state.arriving[place] = surviving;
            surviving *= 1.0 - hop.part * self.at(hop).service.loss;
        }

        state.sent = if path.is_bulk() {
            self.connection_rate(path, state.cuts, state.round_trip)
        } else {
            let passed = |hop: &Hop| 1.0 - self.queues[hop.queue].shortfall(&self.problem.queues[hop.queue]);
            let carried: f64 = path.there().iter().map(passed).product();
            path.rate / ratio(state.delivered, carried).clamp(1.0 - MOST_MENDED_LOSS, 1.0)
        };
    }
}
