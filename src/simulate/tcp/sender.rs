//! The sending end of a connection: its scoreboard and recovery (RFC 6675 and 6937), and its timer (RFC 6298).

use std::collections::VecDeque;

use super::control::{self, Acknowledgement, Control, Window};
use crate::network::tcp::{FIRST_TIMEOUT, INITIAL_WINDOW, LEAST_TIMEOUT, Tcp};

/// A segment is lost once this many later ones have arrived.
const DUPLICATES: usize = 3;
const LONGEST_TIMEOUT: f64 = 60.0;
const LEAST_THRESHOLD: f64 = 2.0;

#[derive(Clone, Copy, PartialEq)]
enum State {
    InFlight,
    Lost,
    SentAgain,
    Arrived,
}

/// Proportional rate reduction, which spreads a cut over the round trip of a recovery. In segments.
struct Reduction {
    outstanding: f64,
    delivered: f64,
    sent: f64,
}

impl Reduction {
    /// What may be sent for an acknowledgement of so many segments.
    fn allows(&mut self, delivered: f64, in_flight: f64, threshold: f64) -> f64 {
        self.delivered += delivered;
        let allowed = if in_flight > threshold {
            (self.delivered * threshold / self.outstanding).ceil() - self.sent
        } else {
            (threshold - in_flight).min((self.delivered - self.sent).max(delivered) + 1.0)
        };
        // The first retransmission needs no room.
        allowed.max(f64::from(self.sent == 0.0))
    }
}

pub(super) struct Sender {
    control: Box<dyn Control>,
    window: Window,
    most_segments: f64,
    /// The number of segments to send.
    total: u64,
    /// The first segment that is not known to have arrived, and the states from it on.
    oldest: u64,
    scoreboard: VecDeque<State>,
    in_flight: u64,
    lost: VecDeque<u64>,
    /// The highest segments that have arrived, each plus 1, in rising order; and the first that has not been judged by them.
    highest: [u64; DUPLICATES],
    judged: u64,
    /// The window is not cut again until this segment is the oldest, nor grown unless it was a timeout that cut it.
    recover: u64,
    has_timed_out: bool,
    reduction: Option<Reduction>,
    round_ends: u64,
    /// The smoothed round trip and its variation.
    round_trip: Option<(f64, f64)>,
    pub timeout: f64,
    pub cuts: u32,
}

impl Sender {
    pub fn new(tcp: &Tcp, total: u64) -> Self {
        Self {
            control: control::new(tcp.control),
            window: Window { size: INITIAL_WINDOW, threshold: f64::INFINITY },
            most_segments: tcp.most_segments(),
            total,
            oldest: 0,
            scoreboard: VecDeque::new(),
            in_flight: 0,
            lost: VecDeque::new(),
            highest: [0; DUPLICATES],
            judged: 0,
            recover: 0,
            has_timed_out: false,
            reduction: None,
            round_ends: 0,
            round_trip: None,
            timeout: FIRST_TIMEOUT,
            cuts: 0,
        }
    }

    fn next_new(&self) -> u64 {
        self.oldest + self.scoreboard.len() as u64
    }

    pub fn is_done(&self) -> bool {
        self.oldest == self.total
    }

    pub fn is_at_its_cap(&self) -> bool {
        self.window.size >= self.most_segments
    }

    fn state(&mut self, segment: u64) -> Option<&mut State> {
        self.scoreboard.get_mut(segment.checked_sub(self.oldest)? as usize)
    }

    /// The next segment that the window lets go.
    pub fn send(&mut self) -> Option<u64> {
        if (self.in_flight + 1) as f64 > self.window.size {
            return None;
        }
        let segment = self.next_segment()?;
        self.in_flight += 1;
        self.reduction.iter_mut().for_each(|reduction| reduction.sent += 1.0);
        Some(segment)
    }

    fn next_segment(&mut self) -> Option<u64> {
        while let Some(segment) = self.lost.pop_front() {
            if let Some(state @ State::Lost) = self.state(segment) {
                *state = State::SentAgain;
                return Some(segment);
            }
        }
        let segment = Some(self.next_new())
            .filter(|&next| next < self.total && (self.scoreboard.len() as f64) < self.most_segments)?;
        self.scoreboard.push_back(State::InFlight);
        Some(segment)
    }

    /// Gives the smoothed round trip.
    pub fn measure(&mut self, sample: f64) -> f64 {
        let smoothed = |(mean, variation): (f64, f64)| {
            (mean + (sample - mean) / 8.0, variation + ((sample - mean).abs() - variation) / 4.0)
        };
        let (mean, variation) = *self.round_trip.insert(self.round_trip.map_or((sample, sample / 2.0), smoothed));
        // Linux puts the floor on the margin, where RFC 6298 puts it on the sum.
        self.timeout = mean + (4.0 * variation).max(LEAST_TIMEOUT);
        mean
    }

    /// Takes in the segments that an acknowledgement is the first to tell of, with the times at which they were sent. True if
    /// the timer must start again.
    pub fn acknowledge(&mut self, now: f64, arrivals: impl Iterator<Item = (u64, f64)>) -> bool {
        let (before, mut sample, mut delivered) = (self.oldest, None, 0.0);
        for (segment, sent) in arrivals {
            sample = sample.or(Some(now - sent));
            let Some(state) = self.state(segment).filter(|state| **state != State::Arrived) else { continue };
            self.in_flight -= u64::from(std::mem::replace(state, State::Arrived) != State::Lost);
            delivered += 1.0;
            self.highest[0] = self.highest[0].max(segment + 1);
            self.highest.sort_unstable();
        }
        while self.scoreboard.pop_front_if(|state| *state == State::Arrived).is_some() {
            self.oldest += 1;
        }
        let has_new_loss = self.mark_lost(self.highest[0].saturating_sub(1));
        let advance = sample.filter(|_| self.oldest > before).map(|sample| (sample, self.measure(sample)));
        if self.reduction.take_if(|_| self.oldest >= self.recover).is_some() {
            self.window.size = self.window.threshold;
        }
        let has_hole = self.scoreboard.front().is_some_and(|state| *state != State::InFlight);
        let starts_recovery = (has_new_loss || !self.lost.is_empty()) && self.oldest >= self.recover && has_hole;
        if starts_recovery {
            self.cut();
            self.has_timed_out = false;
            self.reduction = Some(Reduction { outstanding: self.scoreboard.len() as f64, delivered: 0.0, sent: 0.0 });
        }
        if let Some(reduction) = &mut self.reduction {
            let in_flight = self.in_flight as f64;
            self.window.size = in_flight + reduction.allows(delivered, in_flight, self.window.threshold);
            return starts_recovery || advance.is_some();
        }
        if let Some((sample, round_trip)) = advance.filter(|_| before >= self.recover || self.has_timed_out) {
            let starts_round = self.oldest > self.round_ends;
            if starts_round {
                self.round_ends = self.next_new();
            }
            // One acknowledgement may cover all that had arrived behind a hole.
            let segments = ((self.oldest - before) as f64).min(self.window.size);
            self.control.grow(&mut self.window, &Acknowledgement { now, segments, sample, round_trip, starts_round });
            self.window.size = self.window.size.min(self.most_segments);
        }
        advance.is_some()
    }

    /// Of the segments before `end` that have not been judged.
    fn mark_lost(&mut self, end: u64) -> bool {
        let known = self.lost.len();
        for segment in self.judged.max(self.oldest)..end {
            if let Some(state @ State::InFlight) = self.state(segment) {
                *state = State::Lost;
                self.in_flight -= 1;
                self.lost.push_back(segment);
            }
        }
        self.judged = self.judged.max(end);
        self.lost.len() > known
    }

    fn cut(&mut self) {
        self.window.threshold = self.control.cut(self.window.size).max(LEAST_THRESHOLD);
        (self.recover, self.cuts) = (self.next_new(), self.cuts + 1);
    }

    /// All that has not arrived is taken as lost, and slow start begins from one segment.
    pub fn time_out(&mut self) {
        self.timeout = (2.0 * self.timeout).min(LONGEST_TIMEOUT.max(self.timeout));
        if self.scoreboard.is_empty() {
            return;
        }
        if self.reduction.take().is_some() {
            self.window.size = self.window.threshold;
        }
        if !self.has_timed_out || self.oldest >= self.recover {
            self.cut();
        }
        self.control.time_out();
        self.lost.clear();
        for (segment, state) in (self.oldest..).zip(&mut self.scoreboard).filter(|(_, state)| **state != State::Arrived)
        {
            *state = State::Lost;
            self.lost.push_back(segment);
        }
        (self.in_flight, self.window.size, self.has_timed_out, self.recover) = (0, 1.0, true, self.next_new());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::spec::CongestionControl;

    fn sent(sender: &mut Sender) -> Vec<u64> {
        std::iter::from_fn(|| sender.send()).collect()
    }

    #[test]
    fn on_a_steady_path_the_timeout_is_the_round_trip_and_200_ms() {
        let mut sender =
            Sender::new(&Tcp { control: CongestionControl::Reno, payload: 1.0, window: None, transfer: None }, 100);
        for _ in 0..100 {
            sender.measure(0.3);
        }
        assert!((sender.timeout - 0.5).abs() < 1e-12);
    }

    #[test]
    fn three_later_segments_mend_a_loss_and_halve_the_window() {
        let mut sender =
            Sender::new(&Tcp { control: CongestionControl::Reno, payload: 1.0, window: None, transfer: None }, 100);
        assert_eq!(sent(&mut sender), Vec::from_iter(0..10));
        let mut after = |segment| {
            sender.acknowledge(1.0, [(segment, 0.0)].into_iter());
            sent(&mut sender)
        };
        // Two by limited transmit, then the lost one, and then five for every twelve that arrive.
        let answers: Vec<Vec<u64>> = (1..10).map(&mut after).collect();
        assert_eq!(answers, [vec![10], vec![11], vec![0], vec![], vec![12], vec![], vec![13], vec![], vec![]]);
        sender.time_out();
        assert_eq!(sent(&mut sender), [0]);
    }
}
