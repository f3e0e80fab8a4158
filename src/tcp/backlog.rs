//! The backlog that transfers build in one queue, and what it does to each kind of packet.
//!
//! A segment finds the windows of the other transfers as a random observer would, and its own on top of them. What they
//! hold beyond the pipe stands in the queue. Below that, each round of a slow start comes as a burst.

use super::problem::Member;
use super::state::{Service, State};
use super::storage::{Level, Levels, Storage};
use super::transfers::{Flight, Phase, SLOW_START_GAIN};
use crate::numeric::{blend, ramp, ratio, soft_min};
use crate::queue::PROBE_BPS;

/// Keeps the backlog finite where transfers fill the queue.
const HIGHEST_LOAD: f64 = 0.999;
/// Windows are gathered into bins that are this factor apart, from a small acknowledgement to the largest window.
const BIN_FACTOR: f64 = 1.6;
const SMALLEST_WINDOW_BITS: f64 = 64.0;
const BINS: usize = 48;
/// Levels that are less likely than this change no figure.
const NEGLIGIBLE: f64 = 1e-10;
/// A backlog of so many buffers overflows for certain.
const HIGHEST_FILL: f64 = 1e6;
/// Connections that keep a bucket empty still leave this part of it to a burst before it overflows.
const LEAST_TOKENS: f64 = 0.25;

/// Waits are those beyond the standing queue of connections, and can be negative.
#[derive(Clone, Default)]
pub(super) struct Backlog {
    /// For the segments of transfers, by member. Empty where transfers build no backlog.
    pub members: Vec<Service>,
    pub connections: Service,
    /// The cuts of their windows for each packet, however far they back off.
    pub cuts: f64,
    /// For packets that come at random times. Their loss is that by overflow.
    pub bystanders: Service,
    pub early_loss: f64,
    /// What a transfer's first segment waits, and what a round would wait beyond that if windows did not shrink to fit.
    pub behind_others: f64,
    pub excess: f64,
    /// The chance that the pipe is full, and the part of it that is free when it is not.
    pub saturation: f64,
    pub slack: f64,
    /// Those in which the pipe is full, and those in which only bursts queue.
    pub spells: [Spells; 2],
}

/// Stretches of time in which a queue is backlogged.
#[derive(Clone, Copy, Default)]
pub(super) struct Spells {
    /// Of all time.
    pub part: f64,
    /// How long one has lasted at a random moment in it, on average.
    pub age: f64,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Observer {
    Transfers,
    Connections,
    Bystanders,
}

/// A wait with its probability.
#[derive(Clone, Copy)]
pub(super) struct Wait {
    pub probability: f64,
    pub seconds: f64,
}

/// Segments of about the same window. Windows and bursts are in seconds of the queue's time.
#[derive(Clone, Copy, Default)]
struct WindowBin {
    /// Of all that transfers bring. The other figures are sums weighted by it until they are averaged.
    part: f64,
    window: f64,
    burst: f64,
    segments: f64,
    in_slow_start: f64,
    /// The part whose slow start ends before any loss.
    wary: f64,
}

/// What one queue holds, in each of a few states.
struct Occupancy<'a> {
    state: &'a State<'a>,
    index: usize,
    bins: [WindowBin; BINS],
    storage: Storage,
    levels: Levels,
    /// The mean backlog of other transfers' bursts.
    bursts: f64,
    standing: f64,
    /// How far connections back off from that, for the overflows of transfers.
    retreat: f64,
    /// The backlog at which it overflows, and that which its bucket lets through without waiting.
    full: f64,
    tokens: f64,
    /// The part of the segments that overflow loses in slow start.
    slow_start_loss: f64,
    bucket: f64,
}

/// What the segments of one bin meet.
#[derive(Clone, Copy, Default)]
struct BinFigures {
    service: Service,
    /// The chances that they queue behind a full pipe, and behind bursts alone, and the mean backlog of the latter.
    saturated: f64,
    in_a_burst: f64,
    burst_backlog: f64,
}

/// The two bins between which a window lies, with its part in each.
fn nearest_bins(window_bits: f64) -> [(usize, f64); 2] {
    let place = ((window_bits / SMALLEST_WINDOW_BITS).ln() / BIN_FACTOR.ln()).clamp(0.0, (BINS - 1) as f64);
    let lower = (place as usize).min(BINS - 2);
    [(lower, 1.0 - (place - lower as f64)), (lower + 1, place - lower as f64)]
}

impl Backlog {
    /// Makes it go only this part of the way from `old`.
    pub fn damp(&mut self, old: &Self, step: f64) {
        let services = [(&mut self.connections, &old.connections), (&mut self.bystanders, &old.bystanders)];
        for (new, old) in services.into_iter().chain(self.members.iter_mut().zip(&old.members)) {
            *new = Service { wait: blend(old.wait, new.wait, step), loss: blend(old.loss, new.loss, step) };
        }
        self.cuts = blend(old.cuts, self.cuts, step);
        self.early_loss = blend(old.early_loss, self.early_loss, step);
    }
}

impl State<'_> {
    /// The backlog at which a burst begins to be lost.
    pub fn overflow_wait(&self, index: usize) -> f64 {
        let (queue, state) = self.queue(index);
        let reach = queue.aqm.as_ref().map_or(f64::INFINITY, |aqm| {
            let (aqm, constants) = (aqm.discipline(), self.constants);
            constants.early_reach * aqm.backlog_at(1.0, state.packet_bits)
                + constants.early_reaction * aqm.reaction_packets()
        });
        state.full_wait(queue).min(reach * state.packet_bits / state.shares.busy)
    }

    /// The part of the pipe that connections would hold without the transfers.
    fn held_by_connections(&self, index: usize) -> f64 {
        let (queue, state) = self.queue(index);
        let packets_waiting = ratio(state.standing.wait * state.shares.mean, state.tcp_packet_bits);
        queue.presence * blend(state.standing.fill, 1.0, ramp(packets_waiting, 0.0, 1.0))
    }

    pub fn backlog(&self, index: usize) -> Backlog {
        Occupancy::new(self, index).map_or_else(
            || {
                let (queue, state) = self.queue(index);
                let slack = (1.0 - state.transfer_load(queue)).max(0.0) * (1.0 - self.held_by_connections(index));
                Backlog { slack, ..Backlog::default() }
            },
            |occupancy| occupancy.backlog(),
        )
    }

    /// The waits behind TCP that these packets meet, before any swing around them. None where transfers build no backlog.
    pub fn waits_among_transfers(&self, index: usize, observer: Observer) -> Option<Vec<Wait>> {
        Occupancy::new(self, index).map(|occupancy| occupancy.waits(observer))
    }

    fn transfer_members(&self, index: usize) -> impl Iterator<Item = (usize, &Member)> {
        let members = self.problem.queues[index].members.iter().enumerate();
        members.filter(|(_, member)| !self.problem.paths[member.path].is_bulk())
    }

    /// Segments by their windows, as sums weighted by their rates.
    fn window_bins(&self, index: usize) -> [WindowBin; BINS] {
        let ((queue, state), pacing) = (self.queue(index), self.pacing(index));
        let (capacity, elastic) = (state.shares.busy, state.elastic_capacity(queue));
        let mut bins = [WindowBin::default(); BINS];
        for (_, member) in self.transfer_members(index) {
            let (hop, path) = (self.problem.hop(member), &self.paths[member.path]);
            let rate = path.sent.max(PROBE_BPS) * hop.load;
            let standing_part = self.standing_part(index, &pacing, member);
            let (bottleneck, peak) = (path.bottleneck * hop.expansion, self.peak_with(&pacing, member));
            let segment_bits = self.problem.paths[member.path].segment_bits * hop.expansion;
            // A window that a narrower queue holds back comes here at that queue's rate.
            let paced = bottleneck * path.round_trip / segment_bits;
            let is_narrowest = ramp(bottleneck / elastic, self.constants.least_drain.min(0.9), 1.0);
            let queued_part = |rate: f64| (1.0 - elastic / rate.min(peak)).max(0.0);
            let (unpaced, clocked) = (queued_part(hop.slowest_line), queued_part(SLOW_START_GAIN * bottleneck));
            let in_the_bucket = self.constants.unpaced_buckets * is_narrowest * queue.burst / segment_bits;
            let bunched_part = (self.constants.compression_burst * path.wait_back / path.round_trip).min(1.0);
            let queued = |flight: &Flight| match flight.phase {
                _ if !hop.is_data => 0.0,
                Phase::FirstWindow => flight.burst * unpaced,
                Phase::SlowStart => {
                    let at_once = blend(flight.burst.min(in_the_bucket), flight.burst, bunched_part);
                    at_once * unpaced + (flight.burst - at_once) * clocked
                }
                Phase::Avoidance => flight.window * bunched_part * unpaced / 2.0,
            };
            for flight in &path.flights {
                let segments = standing_part * blend(flight.window.min(paced), flight.window, is_narrowest);
                let burst = queued(flight) * segment_bits / capacity;
                for (bin, part) in nearest_bins(flight.window * segment_bits) {
                    let (bin, weight) = (&mut bins[bin], rate * flight.part * part);
                    bin.part += weight;
                    bin.window += weight * segments * segment_bits / elastic;
                    bin.burst += weight * burst;
                    bin.segments += weight * flight.window;
                    bin.in_slow_start += weight * f64::from(flight.phase != Phase::Avoidance);
                    bin.wary += weight * path.wary;
                }
            }
        }
        bins
    }

    /// Whether any transfer's segments can come faster than the queue sends them, or its acknowledgements.
    fn can_build_backlog(&self, index: usize) -> bool {
        let (queue, state) = self.queue(index);
        let peak_of_acks =
            |(_, member): (usize, &Member)| self.paths[member.path].bottleneck * self.problem.hop(member).expansion;
        let fastest = self.transfer_members(index).map(peak_of_acks).reduce(f64::max);
        fastest.is_some_and(|fastest| fastest + self.peak_rate(index) > state.elastic_capacity(queue))
    }
}

impl<'a> Occupancy<'a> {
    fn new(state: &'a State<'a>, index: usize) -> Option<Self> {
        if !state.can_build_backlog(index) {
            return None;
        }
        let ((queue, own), constants) = (state.queue(index), state.constants);
        let mut bins = state.window_bins(index);
        let rate: f64 = bins.iter().map(|bin| bin.part).sum();
        let mean_window = bins.iter().map(|bin| bin.window).sum::<f64>() / rate;
        let mean_burst = bins.iter().map(|bin| bin.burst).sum::<f64>() / rate;
        if mean_window + mean_burst <= 0.0 {
            return None;
        }
        for bin in bins.iter_mut().filter(|bin| bin.part > 0.0) {
            let WindowBin { part, window, burst, segments, in_slow_start, wary } = *bin;
            let (window, burst) = (constants.own_window * window / part, constants.own_burst * burst / part);
            let (segments, in_slow_start) = (segments / part, in_slow_start / part);
            *bin = WindowBin { part: part / rate, window, burst, segments, in_slow_start, wary: wary / part };
        }

        let load = own.transfer_load(queue).min(HIGHEST_LOAD);
        let (pipe, held) = (state.round_trip_around(index), state.held_by_connections(index));
        let standing = queue.presence * own.standing.wait;
        let permanent = (1.0 - load) * (held * pipe + standing);
        let storage = Storage { pipe, permanent, load, window: constants.window_scale * mean_window };
        let busy = blend(load, 1.0, held);
        let bucket = constants.tokens_found * queue.burst / own.shares.busy;
        let full = state.overflow_wait(index).max(standing);
        let spread = (load * mean_window * (pipe + standing + mean_window)).sqrt() + load.sqrt() * mean_burst;
        Some(Self {
            retreat: soft_min(constants.retreat * spread, standing) * ratio(standing, full),
            state,
            index,
            bins,
            levels: storage.levels(),
            storage,
            bursts: constants.burst_scale * load * mean_burst / (1.0 - constants.burst_pile_up.min(0.95) * busy),
            standing,
            slow_start_loss: constants.slow_start_loss
                * (1.0
                    + constants.small_buffer * own.tcp_packet_bits
                        / (own.shares.busy * (full + bucket)).max(own.tcp_packet_bits))
                .min(2.0)
                * blend(
                    constants.early_overflow,
                    1.0,
                    ramp(ratio(full, own.full_wait(queue)), 0.3, 1.0).max(f64::from(queue.aqm.is_none())),
                )
                / (1.0 + constants.loss_sharing * load),
            full,
            tokens: bucket * (1.0 - state.hunger(index)),
            bucket,
        })
    }

    /// Each level of the other transfers, with the backlog of their bursts there.
    fn others(&self) -> impl Iterator<Item = (&Level, f64)> {
        let below = self.levels.below.iter().map(|level| (level, self.bursts * level.rank));
        // In a full pipe, rounds have run into each other.
        let above = self.levels.above.iter().map(|level| (level, 0.0));
        below.chain(above).filter(|(level, _)| level.probability > NEGLIGIBLE)
    }

    /// What the others' windows hold beyond the pipe; negative if there is room in it.
    fn beyond_pipe(&self, level: &Level) -> f64 {
        self.storage.permanent + level.in_flight - self.storage.pipe
    }

    /// The backlog that a segment of this bin would find if there were no bucket, and no limit to the buffer.
    fn unlimited(&self, level: &Level, bursts: f64, bin: &WindowBin) -> f64 {
        let beyond = self.beyond_pipe(level);
        (beyond + bin.window).max(beyond.max(0.0) + bin.burst) + bursts
    }

    /// The mean wait that goes with such a backlog.
    fn wait(&self, unlimited: f64) -> f64 {
        self.unrelieved_wait((unlimited - self.retreat).max(0.0))
    }

    /// The same if connections did not retreat.
    fn unrelieved_wait(&self, unlimited: f64) -> f64 {
        let queued = (unlimited - self.tokens).max(0.0);
        let room = self.state.constants.highest_fill.min(1.0) * (self.full - self.standing);
        queued.min(self.standing) + soft_min((queued - self.standing).max(0.0), room)
    }

    fn loss(&self, unlimited: f64, level: &Level, bin: &WindowBin) -> f64 {
        let constants = self.state.constants;
        let holds = self.full + self.tokens.max(LEAST_TOKENS * self.bucket);
        let headroom = holds - constants.standing_in_the_way.min(0.99) * self.standing;
        // Windows that meet a backlog stop growing, so overflows that take many of them are rarer than their sum says.
        let backlog = (unlimited - self.standing).max(0.0);
        let own = bin.window.max(bin.burst).min(backlog);
        let restraint = blend(1.0, constants.overflow_by_others, bin.wary);
        let fill = ratio(own + restraint * (backlog - own), constants.overflow_level * headroom).min(HIGHEST_FILL);
        let odds = fill.powf(constants.overflow_power);
        // Windows shrink until all of them fit, and a small window loses often.
        let all = self.storage.permanent + level.in_flight + bin.window;
        let segments = bin.segments * ratio(self.storage.pipe + holds, all).min(1.0);
        let steady = constants.steady_loss / (segments * segments + constants.small_window.powi(2));
        let by_own_window = ratio(own, backlog).powf(constants.overflow_by_window);
        (odds / (1.0 + odds) * (by_own_window * self.slow_start_loss * bin.in_slow_start + steady)).min(1.0)
    }

    fn of_bin(&self, bin: &WindowBin) -> BinFigures {
        let own = &self.state.queues[self.index];
        let packet_time = own.tcp_packet_bits / own.shares.busy;
        let mut figures = BinFigures::default();
        for (level, bursts) in self.others() {
            let unlimited = self.unlimited(level, bursts, bin);
            let wait = self.wait(unlimited);
            figures.service.wait += level.probability * wait;
            figures.service.loss += level.probability * self.loss(unlimited, level, bin);

            let queued = level.probability * wait / (wait + packet_time);
            let by_windows = ratio((self.beyond_pipe(level) + bin.window).max(0.0), unlimited);
            figures.saturated += queued * by_windows;
            figures.in_a_burst += queued * (1.0 - by_windows);
            figures.burst_backlog += queued * (1.0 - by_windows) * wait;
        }
        figures
    }

    fn waits(&self, observer: Observer) -> Vec<Wait> {
        let (load, held) = (self.storage.load, self.state.held_by_connections(self.index));
        let (of_transfers, of_connections) = match observer {
            Observer::Transfers => (1.0, 0.0),
            Observer::Connections => (0.0, 1.0),
            // The link spends its time on the segments of each, or is idle.
            Observer::Bystanders => (load, (1.0 - load) * held),
        };
        let mut waits = vec![Wait { probability: 1.0 - of_transfers - of_connections, seconds: 0.0 }];
        for bin in self.bins.iter().filter(|bin| of_transfers * bin.part > 0.0) {
            waits.extend(self.others().map(|(level, bursts)| Wait {
                probability: of_transfers * bin.part * level.probability,
                seconds: self.wait(self.unlimited(level, bursts, bin)),
            }));
        }
        waits.extend(
            self.waits_of_connections().map(|wait| Wait { probability: of_connections * wait.probability, ..wait }),
        );
        waits
    }

    /// Connections send the less the more there is in flight.
    fn waits_of_connections(&self) -> impl Iterator<Item = Wait> {
        let rate = |level: &Level| level.probability / (self.storage.pipe + self.beyond_pipe(level).max(0.0));
        let all: f64 = self.others().map(|(level, _)| rate(level)).sum();
        self.others().map(move |(level, bursts)| Wait {
            probability: rate(level) / all,
            seconds: self.wait(self.unlimited(level, bursts, &WindowBin::default())),
        })
    }

    fn backlog(&self) -> Backlog {
        let (state, constants, load) = (self.state, self.state.constants, self.storage.load);
        let (queue, own) = state.queue(self.index);
        let by_bin = self.bins.map(|bin| if bin.part > 0.0 { self.of_bin(&bin) } else { BinFigures::default() });
        let mean = |of: fn(&BinFigures) -> f64| {
            self.bins.iter().zip(&by_bin).map(|(bin, figures)| bin.part * of(figures)).sum::<f64>()
        };
        let (wait, loss) = (mean(|figures| figures.service.wait), mean(|figures| figures.service.loss));

        let of_connections: f64 = self.waits_of_connections().map(|wait| wait.probability * wait.seconds).sum();
        // The standing queue is a mean over lines with and without connections already.
        let held = ratio(state.held_by_connections(self.index), queue.presence);
        let of_bystanders = load * wait + (1.0 - load) * held * of_connections;
        let early_loss = queue.aqm.as_ref().map_or(0.0, |aqm| {
            let average = (of_bystanders - self.standing).max(0.0) / load.max(NEGLIGIBLE).sqrt();
            aqm.discipline().loss_at(average * own.shares.busy / own.packet_bits, own.packet_bits)
        });

        let (mut queued, mut waited, mut free) = (0.0, 0.0, 0.0);
        for (level, bursts) in self.others() {
            let unlimited = self.unlimited(level, bursts, &WindowBin::default());
            queued += level.probability * (unlimited - self.tokens).max(0.0);
            waited += level.probability * self.unrelieved_wait(unlimited);
            free += level.probability * (-self.beyond_pipe(level)).max(0.0);
        }
        let behind_others = (waited - self.standing).max(0.0);

        // A deep buffer keeps the link busy through a cut.
        let shallowness = 1.0 + ratio(self.storage.pipe, self.full + self.bucket);
        let felt = (constants.felt_cuts * shallowness).min(1.0).powf(constants.cuts_by_shallowness);
        let connections: f64 = queue
            .members
            .iter()
            .filter(|member| state.problem.hop(member).is_data)
            .map(|member| state.problem.paths[member.path].connections)
            .sum();
        let held =
            (self.storage.pipe + self.full.min(self.storage.pipe)) * own.elastic_capacity(queue) / own.tcp_packet_bits;
        let clustering = 1.0 + constants.loss_clustering * held / (connections + 1.0);
        let in_a_burst = mean(|figures| figures.in_a_burst);
        let burst_age = constants.burst_spell_age * ratio(mean(|figures| figures.burst_backlog), in_a_burst);
        Backlog {
            members: self.of_members(&by_bin, early_loss),
            connections: Service {
                wait: of_connections - self.standing,
                loss: constants.connection_loss * load * loss,
            },
            bystanders: Service { wait: of_bystanders - self.standing, loss: constants.bystander_loss * load * loss },
            cuts: constants.cuts_per_loss * constants.connection_loss * load * loss * felt / clustering,
            early_loss,
            behind_others,
            excess: (queued - self.standing - behind_others).max(0.0),
            saturation: self.levels.saturation,
            slack: ratio(free / self.storage.pipe, 1.0 - self.levels.saturation).min(1.0),
            spells: [
                Spells { part: load * mean(|figures| figures.saturated), age: self.age_of_saturation() },
                Spells { part: load * in_a_burst, age: burst_age },
            ],
        }
    }

    fn of_members(&self, by_bin: &[BinFigures; BINS], early_loss: f64) -> Vec<Service> {
        let state = self.state;
        let mut services = vec![Service::default(); state.problem.queues[self.index].members.len()];
        for (place, member) in
            state.transfer_members(self.index).filter(|(_, member)| state.problem.hop(member).is_data)
        {
            let mut own = Service { wait: -self.standing, loss: early_loss };
            for flight in &state.paths[member.path].flights {
                for (bin, part) in nearest_bins(flight.window * state.problem.hop(member).packet_bits) {
                    own.wait += flight.part * part * by_bin[bin].service.wait;
                    own.loss += flight.part * part * by_bin[bin].service.loss * (1.0 - early_loss);
                }
            }
            services[place] = own;
        }
        services
    }

    /// As the age of a busy period of M/G/1, whose jobs are the transfers.
    fn age_of_saturation(&self) -> f64 {
        let (state, constants) = (self.state, self.state.constants);
        let (queue, own) = state.queue(self.index);
        let (mut rate, mut bits) = (0.0, 0.0);
        for (_, member) in state.transfer_members(self.index) {
            let (path, hop) = (&state.problem.paths[member.path], state.problem.hop(member));
            let Some(transfer) = path.tcp.transfer else { continue };
            let weight = path.rate.max(PROBE_BPS) * hop.load;
            rate += weight;
            bits +=
                weight * hop.expansion * path.tcp.segments(transfer) * path.segment_bits * (1.0 + transfer.scv) / 2.0;
        }
        let residual = bits / rate / own.elastic_capacity(queue);
        let multiplexing = 1.0 + constants.spell_multiplexing * ratio(self.storage.pipe, self.storage.window);
        constants.spell_age * residual / (1.0 - self.storage.load).powf(constants.spell_growth) / multiplexing
    }
}
