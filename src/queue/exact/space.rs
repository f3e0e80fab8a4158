//! The states of the chain, its transitions, and the figures that follow from its steady state.

use super::{BUDGET, MOST_CLASSES, MOST_STATES, TOO_LARGE};
use crate::markov::Chain;
use crate::network::Place;
use crate::queue::{Cumulants, Delay};

#[derive(Clone, Copy)]
pub(super) struct Class {
    pub arrival_rate: f64,
    pub service_rate: f64,
    pub place: Place,
    /// The buffer, if it has a limit, and the most packets that the chain follows.
    pub buffer: Option<usize>,
    pub most: usize,
}

/// The packets of each class at the link, and the priority class whose packet is being sent.
#[derive(Clone, Copy, PartialEq)]
struct State {
    counts: [usize; MOST_CLASSES],
    sending: Option<usize>,
}

pub(super) struct Space {
    pub classes: Vec<Class>,
    /// Whether the packet being sent counts against its buffer.
    counts_sending: bool,
    states: Vec<State>,
    numbers: Vec<u32>,
}

impl Space {
    pub fn new(mut classes: Vec<Class>, counts_sending: bool) -> Result<Self, &'static str> {
        for class in &mut classes {
            class.most =
                class.most.min(class.buffer.map_or(usize::MAX, |buffer| buffer + usize::from(!counts_sending)));
        }
        let urgent = classes.iter().filter(|class| matches!(class.place, Place::Priority(_))).count();
        let grid: f64 = classes.iter().map(|class| class.most as f64 + 1.0).product();
        if grid * urgent.max(1) as f64 > MOST_STATES {
            return Err(TOO_LARGE);
        }
        let mut space = Self {
            classes,
            counts_sending,
            states: Vec::new(),
            numbers: vec![u32::MAX; grid as usize * (MOST_CLASSES + 1)],
        };
        for cell in 0..grid as usize {
            let (mut counts, mut rest) = ([0; MOST_CLASSES], cell);
            for (count, class) in counts.iter_mut().zip(&space.classes).rev() {
                (*count, rest) = (rest % (class.most + 1), rest / (class.most + 1));
            }
            for sending in [None, Some(0), Some(1), Some(2)] {
                let state = State { counts, sending };
                if space.is_possible(state) {
                    let slot = space.slot(state);
                    space.numbers[slot] = space.states.len() as u32;
                    space.states.push(state);
                }
            }
        }
        Ok(space)
    }

    fn is_possible(&self, state: State) -> bool {
        let fits = |class: usize| self.classes[class].buffer.is_none_or(|buffer| self.held(state, class) <= buffer);
        let is_consistent = match state.sending {
            Some(class) => state.counts[class] > 0 && matches!(self.classes[class].place, Place::Priority(_)),
            None => self.most_urgent(state.counts).is_none(),
        };
        is_consistent && (0..self.classes.len()).all(fits)
    }

    fn held(&self, state: State, class: usize) -> usize {
        state.counts[class] - usize::from(!self.counts_sending && state.sending == Some(class))
    }

    fn slot(&self, state: State) -> usize {
        let cell =
            self.classes.iter().zip(state.counts).fold(0, |cell, (class, count)| cell * (class.most + 1) + count);
        cell * (MOST_CLASSES + 1) + state.sending.map_or(0, |class| class + 1)
    }

    fn number(&self, state: State) -> usize {
        self.numbers[self.slot(state)] as usize
    }

    fn most_urgent(&self, counts: [usize; MOST_CLASSES]) -> Option<usize> {
        let rank = |(index, class): (usize, &Class)| match class.place {
            Place::Priority(rank) if counts[index] > 0 => Some((rank, index)),
            _ => None,
        };
        self.classes.iter().enumerate().filter_map(rank).min().map(|(_, index)| index)
    }

    /// None if the packet is dropped.
    fn after_arrival(&self, mut state: State, class: usize) -> Option<State> {
        state.counts[class] += 1;
        state.sending = state.sending.or(self.most_urgent(state.counts));
        (state.counts[class] <= self.classes[class].most && self.is_possible(state)).then_some(state)
    }

    fn after_departure(&self, mut state: State, class: usize) -> Option<(State, f64)> {
        let weight = |index: usize| match self.classes[index].place {
            Place::Weighted(weight) if state.counts[index] > 0 => weight,
            _ => 0.0,
        };
        let share = match state.sending {
            Some(sending) => f64::from(sending == class),
            None => weight(class) / (0..self.classes.len()).map(weight).sum::<f64>(),
        };
        (share > 0.0).then(|| {
            state.counts[class] -= 1;
            (State { sending: self.most_urgent(state.counts), ..state }, share * self.classes[class].service_rate)
        })
    }

    /// With a `tagged` class, its arrivals stop, and the chain ends when its queue is empty.
    fn chain(&self, tagged: Option<usize>) -> Option<Chain> {
        let live =
            self.states.iter().enumerate().filter(|(_, state)| tagged.is_none_or(|class| state.counts[class] > 0));
        let transitions = live.flat_map(|(from, &state)| {
            (0..self.classes.len()).flat_map(move |class| {
                let arrival = self
                    .after_arrival(state, class)
                    .filter(|_| tagged != Some(class))
                    .map(|next| (next, self.classes[class].arrival_rate));
                arrival
                    .into_iter()
                    .chain(self.after_departure(state, class))
                    .map(move |(next, rate)| (from, self.number(next), rate))
            })
        });
        Chain::new(self.states.len(), transitions).ok()
    }

    pub fn steady_state(&self) -> Option<Vec<f64>> {
        let ladder = |rung: &dyn Fn(&State) -> usize| self.states.iter().map(|state| rung(state) as u32).collect();
        let mut ladders: Vec<_> = (0..self.classes.len()).map(|class| ladder(&|state| state.counts[class])).collect();
        ladders.push(ladder(&|state| state.counts.iter().sum()));
        self.chain(None)?.steady_state_from(vec![1.0; self.states.len()], &ladders, BUDGET)
    }

    pub fn lengths(&self, class: usize, probabilities: &[f64]) -> Vec<f64> {
        let mut lengths = vec![0.0; self.classes[class].most + 1];
        self.states
            .iter()
            .zip(probabilities)
            .for_each(|(state, probability)| lengths[state.counts[class]] += probability);
        lengths
    }

    pub fn delay(&self, index: usize, probabilities: &[f64], lengths: &[f64]) -> Option<Delay> {
        let class = self.classes[index];
        let mut entering = vec![0.0; self.states.len()];
        let mut loss = 0.0;
        for (&state, probability) in self.states.iter().zip(probabilities) {
            match self.after_arrival(state, index) {
                Some(next) => entering[self.number(next)] += probability,
                None => loss += probability,
            }
        }
        let reaches_buffer = class.buffer.is_some_and(|buffer| class.most >= buffer);
        let moments = if reaches_buffer {
            // The n-th moment of the time to absorption is n! times the n-fold time spent.
            let (chain, mut moments) = (self.chain(Some(index))?, [0.0; 3]);
            for (moment, factorial) in moments.iter_mut().zip([1.0, 2.0, 6.0]) {
                entering = chain.time_spent(&entering, BUDGET)?;
                *moment = factorial * entering.iter().sum::<f64>() / (1.0 - loss);
            }
            moments
        } else {
            // The distributional form of Little's law: factorial moments of the queue are moments of delay.
            let falling = |length: f64, order: i32| (0..order).map(|step| length - f64::from(step)).product::<f64>();
            [1, 2, 3].map(|order| {
                (0..).zip(lengths).map(|(length, p)| p * falling(f64::from(length), order)).sum::<f64>()
                    / class.arrival_rate.powi(order)
            })
        };
        let (delay, sent) = (Cumulants::from_moments(moments), Cumulants::exponential(1.0 / class.service_rate));
        let waiting = Cumulants {
            mean: (delay.mean - sent.mean).max(0.0),
            variance: (delay.variance - sent.variance).max(0.0),
            third: delay.third - sent.third,
        };
        let loss = if reaches_buffer { loss } else { 0.0 };
        Some(Delay { packet_loss: loss, bit_loss: loss, ..Delay::lossless(waiting, 1.0 - probabilities[0].max(1e-12)) })
    }
}
