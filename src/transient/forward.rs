//! The Markov chain of a queue: its length, the phases of arrivals and service, and RED's moving average on a grid.

use super::queue::{Level, Queue, Snapshot, Solver};
use crate::error::{Error, Result, ensure};
use crate::markov::Chain;
use crate::markov::phase::PhaseType;

const MOST_STATES: f64 = 2e6;
/// State updates: about a minute's work.
const MOST_WORK: f64 = 1e10;
/// The grid of the moving average is this fine, if that takes no more points than `MOST_AVERAGES`.
const FINEST_AVERAGE: f64 = 0.125;
const MOST_AVERAGES: f64 = 240.0;

pub(super) struct Forward {
    /// Both with a mean of 1.
    gaps: PhaseType,
    services: PhaseType,
    longest: usize,
    /// The spacing and the number of the grid's points.
    average_step: f64,
    averages: usize,
    probabilities: Vec<f64>,
    built: Option<(Queue, Chain)>,
}

#[derive(Clone, Copy)]
struct State {
    length: usize,
    gap_phase: usize,
    /// While the link is idle, the phase in which the next packet will start.
    service_phase: usize,
    average: usize,
}

impl Forward {
    /// `shape` gives the laws and RED's range; `packet_times` is about how many transmissions must be covered.
    pub fn new(longest: f64, start: f64, shape: &Queue, packet_times: f64, warnings: &mut Vec<String>) -> Result<Self> {
        let mut law = |scv: f64, least: f64, what: &str| {
            if scv < least {
                warnings.push(format!(
                    "the chain takes {what} as Erlang with an scv of {least}, which overstates the queue a little"
                ));
            }
            PhaseType::with_moments(1.0, scv.max(least))
        };
        let gaps = law(shape.arrival_scv, 0.125, "the gaps between packets");
        let services = law(shape.service_scv, if shape.red.is_some() { 0.25 } else { 0.05 }, "packet sizes");
        let (average_step, averages) = shape.red.map_or((1.0, 1.0), |rule| {
            let top = (1.5 * rule.max + rule.weight * longest).max(start).min(longest);
            // If no arrival moves the average more than one point, the steady state is found much faster.
            let step = (top / MOST_AVERAGES)
                .max(FINEST_AVERAGE)
                .max(Some(rule.weight * longest).filter(|&step| step < 0.5).unwrap_or(0.0));
            (step, (top / step).ceil() + 1.0)
        });
        let states = (longest + 1.0) * (gaps.order() * services.order()) as f64 * averages;
        let work = states * packet_times * (gaps.order() + services.order()) as f64;
        ensure!(states <= MOST_STATES && work <= MOST_WORK, "the chain of this queue is too large to follow for so long";
            "use --method diffusion, or a shorter --duration");
        let mut solver = Self {
            gaps,
            services,
            longest: longest as usize,
            average_step,
            averages: averages as usize,
            probabilities: Vec::new(),
            built: None,
        };
        // Arrivals start in their steady phase.
        let time_in_phase =
            &solver.gaps.start * (-&solver.gaps.rates).try_inverse().unwrap_or_else(|| solver.gaps.identity());
        let first_average = (((start - 1.0).max(0.0) / average_step).round() as usize).min(solver.averages - 1);
        let probability = |state: State| {
            f64::from(state.length == start as usize && state.average == first_average)
                * time_in_phase[state.gap_phase]
                * solver.services.start[state.service_phase]
        };
        solver.probabilities = solver.states().map(probability).collect();
        Ok(solver)
    }

    fn states(&self) -> impl Iterator<Item = State> + use<> {
        let (gaps, services, averages) = (self.gaps.order(), self.services.order(), self.averages);
        (0..(self.longest + 1) * gaps * services * averages).map(move |number| State {
            average: number % averages,
            service_phase: number / averages % services,
            gap_phase: number / averages / services % gaps,
            length: number / averages / services / gaps,
        })
    }

    fn number(&self, state: State) -> usize {
        ((state.length * self.gaps.order() + state.gap_phase) * self.services.order() + state.service_phase)
            * self.averages
            + state.average
    }

    /// The two grid points around the average after a sample of this many packets, with chances that keep its mean.
    fn sampled(&self, queue: &Queue, average: usize, sample: f64) -> [(usize, f64); 2] {
        let weight = queue.red.map_or(0.0, |rule| rule.weight);
        let moved =
            ((1.0 - weight) * average as f64 + weight * sample / self.average_step).min((self.averages - 1) as f64);
        [(moved as usize, 1.0 - moved.fract()), ((moved as usize + 1).min(self.averages - 1), moved.fract())]
    }

    /// The ways in which an arrival can leave the average, each with its chance and the chance of a drop.
    fn arrival(&self, queue: &Queue, state: State) -> [(usize, f64, f64); 2] {
        let averages = if state.length == 0 {
            [(state.average, 1.0), (state.average, 0.0)]
        } else {
            self.sampled(queue, state.average, (state.length - 1) as f64)
        };
        averages.map(|(average, chance)| {
            // A grid point stands for the averages around it, which matters where the probability jumps.
            let around = |rule: crate::network::RedRule<f64>| {
                [-0.375, -0.125, 0.125, 0.375]
                    .map(|offset| rule.drop_probability((average as f64 + offset) * self.average_step))
            };
            let early = queue.red.map_or(0.0, |rule| around(rule).iter().sum::<f64>() / 4.0);
            (average, chance, if state.length as f64 >= queue.places { 1.0 } else { early })
        })
    }

    fn build(&self, queue: &Queue) -> Result<Chain> {
        let (gap_exit, service_exit, mut transitions) = (self.gaps.exit(), self.services.exit(), Vec::new());
        for (from, state) in self.states().enumerate() {
            let mut add =
                |to: State, rate: f64| transitions.extend((rate > 1e-300).then(|| (from, self.number(to), rate)));
            for gap_phase in 0..self.gaps.order() {
                add(State { gap_phase, ..state }, queue.arrival_rate * self.gaps.rates[(state.gap_phase, gap_phase)]);
                let rate = queue.arrival_rate * gap_exit[state.gap_phase] * self.gaps.start[gap_phase];
                for (average, chance, drop) in self.arrival(queue, state) {
                    add(State { gap_phase, average, ..state }, rate * chance * drop);
                    add(
                        State { gap_phase, average, length: (state.length + 1).min(self.longest), ..state },
                        rate * chance * (1.0 - drop),
                    );
                }
            }
            if state.length == 0 {
                // An idle link takes empty samples at the pace of transmissions.
                self.sampled(queue, state.average, 0.0)
                    .into_iter()
                    .for_each(|(average, chance)| add(State { average, ..state }, queue.service_rate * chance));
                continue;
            }
            for service_phase in 0..self.services.order() {
                add(
                    State { service_phase, ..state },
                    queue.service_rate * self.services.rates[(state.service_phase, service_phase)],
                );
                let rate = queue.service_rate * service_exit[state.service_phase] * self.services.start[service_phase];
                add(State { service_phase, length: state.length - 1, ..state }, rate);
            }
        }
        Chain::new(self.probabilities.len(), transitions)
    }

    fn take_chain(&mut self, queue: &Queue) -> Result<Chain> {
        self.built
            .take()
            .filter(|(built_for, _)| built_for == queue)
            .map_or_else(|| self.build(queue), |(_, chain)| Ok(chain))
    }
}

impl Solver for Forward {
    fn advance(&mut self, queue: &Queue, seconds: f64) -> Result<()> {
        let chain = self.take_chain(queue)?;
        self.probabilities = chain.advance(&self.probabilities, seconds)?;
        self.built = Some((*queue, chain));
        Ok(())
    }

    fn settle(&mut self, queue: &Queue) -> Result<()> {
        if queue.arrival_rate == 0.0 {
            return self.advance(queue, 100.0 * queue.relaxation(self.longest as f64));
        }
        let mut ladders = vec![self.states().map(|state| state.length as u32).collect()];
        if queue.red.is_some_and(|rule| rule.weight * self.longest as f64 <= self.average_step) {
            ladders.push(self.states().map(|state| state.average as u32).collect());
        }
        let steady =
            self.take_chain(queue)?.steady_state_from(vec![1.0; self.probabilities.len()], &ladders, MOST_WORK / 2.0);
        self.probabilities = steady
            .ok_or_else(|| Error::new("the chain's steady state did not converge").cure("use --method diffusion"))?;
        Ok(())
    }

    fn snapshot(&self, queue: &Queue) -> Snapshot {
        let level = |length| Level { length: length as f64, probability: 0.0, arriving: 0.0, dropped: 0.0 };
        let (mut levels, mut average, gap_exit): (Vec<Level>, _, _) =
            ((0..=self.longest).map(level).collect(), 0.0, self.gaps.exit());
        for (state, probability) in self.states().zip(&self.probabilities) {
            let (level, arriving) = (&mut levels[state.length], probability * gap_exit[state.gap_phase]);
            level.probability += probability;
            level.arriving += arriving;
            level.dropped +=
                arriving * self.arrival(queue, state).iter().map(|(_, chance, drop)| chance * drop).sum::<f64>();
            average += probability * state.average as f64 * self.average_step;
        }
        Snapshot { levels, red_average: queue.red.map(|_| average) }
    }
}
