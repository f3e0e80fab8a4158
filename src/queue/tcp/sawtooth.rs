//! The swing of a queue under tail drop. It fills until packets are lost, and then falls by what the connections cut from
//! their windows. Cuts that come together add up, and independent ones add in squares (Appenzeller and others, 2004).

use super::problem::Flow;
use super::response;

#[derive(Clone, Copy, Default)]
pub(super) struct Sawtooth {
    /// In bits: the mean backlog, and the fall after a loss.
    pub mean: f64,
    pub fall: f64,
    /// The part of the time in which there is a backlog, and the part of its capacity that the queue uses.
    pub backlogged: f64,
    pub utilization: f64,
}

/// Sums over the connections at one queue.
#[derive(Default)]
pub(super) struct Cuts {
    together: f64,
    squares: f64,
    rate: f64,
    window: f64,
}

impl Cuts {
    /// `responsibility` is the part of the flow's cuts that this queue causes.
    pub fn add(&mut self, flow: &Flow, rate: f64, round_trip: f64, responsibility: f64, presence: f64) {
        if flow.connections > 0.0 {
            let (count, cut) = (flow.connections / presence, response::cut(&flow.tcp));
            let fall = rate * round_trip / flow.connections * cut / (1.0 - cut / 2.0);
            self.together += responsibility * count * fall;
            self.squares += responsibility * count * fall * fall;
            (self.rate, self.window) = (self.rate + rate, self.window + rate * round_trip);
        }
    }

    /// For a queue with this room behind a shaper's burst, in bits, and this capacity for connections.
    pub fn sawtooth(&self, room: f64, burst: f64, capacity: f64) -> Sawtooth {
        // Cuts are partly in step.
        let fall = (self.together * self.squares.sqrt()).sqrt();
        if fall <= room {
            return Sawtooth { mean: room - fall / 2.0, fall, backlogged: 1.0, utilization: 1.0 };
        }
        let (pipe, shortfall) =
            (capacity * self.window / self.rate, (fall - room - burst).max(0.0).powi(2) / (2.0 * fall));
        Sawtooth {
            mean: room * room / (2.0 * fall),
            fall,
            backlogged: room / fall,
            utilization: (1.0 - shortfall / pipe).max(0.5),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::tcp::Tcp;
    use crate::spec::CongestionControl::Reno;

    #[test]
    fn one_reno_connection_without_a_buffer_uses_three_quarters_of_the_link() {
        let tcp = Tcp { control: Reno, payload: 1.0, window: None, transfer: None };
        let flow = Flow {
            tcp,
            connections: 1.0,
            rate: 0.0,
            latency: [0.0; 2],
            transmission: 0.0,
            there: Vec::new(),
            back: Vec::new(),
        };
        let mut cuts = Cuts::default();
        cuts.add(&flow, 0.75, 1.0, 1.0, 1.0);
        assert!((cuts.sawtooth(0.0, 0.0, 1.0).utilization - 0.75).abs() < 1e-12);
    }
}
