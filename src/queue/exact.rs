//! The Markov chain of a GPS or priority link with Poisson arrivals and exponential sizes. See `docs/models/exact.md`.

use super::{Attempt, ChainDetail, ClassDelay, ClassLoad, Cumulants, FULL, LinkLoad, LinkSolution, Model, auto};
use crate::markov::Chain;
use crate::network::{Length, Place};
use crate::spec::Scheduler;

const MOST_CLASSES: usize = 3;
const MOST_STATES: f64 = 1.5e6;
/// The probability at the cut of an unlimited queue that is aimed at, and the most that is accepted.
const AIM: f64 = 1e-10;
const ACCEPTED: f64 = 1e-7;
/// Visits of transitions: some tens of seconds.
const BUDGET: f64 = 8e9;

const TOO_LARGE: &str = "its chain would be too large (over 1,500,000 states)";
const NOT_CONVERGED: &str = "its chain is too large to converge";

#[derive(Clone, Copy)]
struct Class {
    arrival_rate: f64,
    service_rate: f64,
    place: Place,
    /// The buffer, if it has a limit, and the most packets that the chain follows.
    buffer: Option<usize>,
    most: usize,
}

/// The packets of each class at the link, and the priority class whose packet is being sent.
#[derive(Clone, Copy, PartialEq)]
struct State {
    counts: [usize; MOST_CLASSES],
    sending: Option<usize>,
}

struct Space {
    classes: Vec<Class>,
    /// Whether the packet being sent counts against its buffer.
    counts_sending: bool,
    states: Vec<State>,
    numbers: Vec<u32>,
}

pub(super) fn solve(link: &LinkLoad) -> Attempt {
    check_assumptions(link)?;
    if link.classes.is_empty() {
        return Ok(LinkSolution::new(Model::Exact, Vec::new()));
    }
    let mut classes = first_cuts(link)?;
    let (space, probabilities, lengths, truncation_error) = loop {
        let space = Space::new(classes.clone(), link.scheduler == Scheduler::Gps)?;
        classes.clone_from(&space.classes);
        let probabilities = space.steady_state().ok_or(NOT_CONVERGED)?;
        let lengths: Vec<Vec<f64>> = (0..classes.len()).map(|class| space.lengths(class, &probabilities)).collect();
        let mut error = 0.0;
        for (class, lengths) in
            classes.iter_mut().zip(&lengths).filter(|(class, _)| class.buffer.is_none_or(|buffer| class.most < buffer))
        {
            let at_cut = lengths[class.most];
            error += at_cut;
            if at_cut > ACCEPTED / 3.0 {
                let decay =
                    (at_cut / lengths[class.most / 2]).powf(2.0 / class.most as f64).min(1.0 - 0.2 / class.most as f64);
                class.most += ((AIM / at_cut).ln() / decay.ln()).ceil() as usize;
            }
        }
        if classes.iter().zip(&space.classes).all(|(next, tried)| next.most == tried.most) {
            break (space, probabilities, lengths, error);
        }
    };
    let delay = |index: usize| space.delay(index, &probabilities, &lengths[index]);
    let delays = (0..classes.len()).map(delay).collect::<Option<_>>().ok_or(NOT_CONVERGED)?;
    let solution = LinkSolution {
        chain: Some(Box::new(ChainDetail { truncation_error, queue_lengths: lengths })),
        ..LinkSolution::new(Model::Exact, delays)
    };
    let is_downstream = link.classes.iter().any(|class| class.feed.concentration > 0.0);
    Ok(solution.stretched_if(
        is_downstream,
        "takes traffic from upstream links as Poisson, so it is exact only on a first hop",
    ))
}

fn check_assumptions(link: &LinkLoad) -> Result<(), &'static str> {
    let is_exponential = |class: &ClassLoad| {
        let sent = link.transmission_of(class);
        (sent.variance / sent.mean.powi(2) - 1.0).abs() + (sent.skewness() - 2.0).abs() < 1e-6
    };
    let unlimited_load: f64 =
        link.classes.iter().filter(|class| class.buffer.is_none()).map(|class| link.load_of(class)).sum();
    let is_one_queue = link.classes.len() == 1;
    let conditions = [
        (
            matches!(link.scheduler, Scheduler::Gps | Scheduler::Priority) || is_one_queue,
            "the scheduler is neither `gps` nor `priority`",
        ),
        (link.classes.len() <= MOST_CLASSES, "more than three classes have traffic"),
        (link.is_poisson(), "arrivals are not Poisson"),
        (link.classes.iter().all(is_exponential), "packet sizes are not exponential"),
        (
            link.classes.iter().all(|class| !matches!(class.buffer, Some(Length::Bits(_)))),
            "a buffer is not counted in packets",
        ),
        (link.classes.iter().all(|class| class.red.is_none()), "RED is on"),
        (unlimited_load < FULL, "the load reaches capacity"),
    ];
    conditions.into_iter().find(|(holds, _)| !holds).map_or(Ok(()), |(_, reason)| Err(reason))
}

/// Cuts each queue where the default model expects its tail to be negligible, so that a refusal is quick.
fn first_cuts(link: &LinkLoad) -> Result<Vec<Class>, &'static str> {
    let class = |(class, guess): (&ClassLoad, ClassDelay)| {
        let (arrival_rate, sent) = (class.sizes.packets(), link.transmission_of(class));
        let delay = guess.waiting + sent;
        // A geometric tail with the second factorial moment of the queue.
        let reach = arrival_rate * (delay.mean + delay.variance / delay.mean) / 2.0;
        let buffer = class.buffer.map(|buffer| buffer.in_packets(1.0) as usize);
        let most =
            (-AIM.ln() / (1.0 / reach).ln_1p() + 3.0).min(buffer.map_or(f64::INFINITY, |buffer| buffer as f64 + 1.0));
        let place = if class.place == Place::Shared || link.scheduler != Scheduler::Gps && class.weight().is_some() {
            Place::Priority(0)
        } else {
            class.place
        };
        (most < MOST_STATES && delay.mean.is_finite()).then_some(Class {
            arrival_rate,
            service_rate: 1.0 / sent.mean,
            place,
            buffer,
            most: most.ceil() as usize,
        })
    };
    link.classes
        .iter()
        .zip(auto::solve(link).classes)
        .map(class)
        .collect::<Option<_>>()
        .ok_or("a queue is overloaded, or too long for a chain")
}

impl Space {
    fn new(mut classes: Vec<Class>, counts_sending: bool) -> Result<Self, &'static str> {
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

    fn steady_state(&self) -> Option<Vec<f64>> {
        let ladder = |rung: &dyn Fn(&State) -> usize| self.states.iter().map(|state| rung(state) as u32).collect();
        let mut ladders: Vec<_> = (0..self.classes.len()).map(|class| ladder(&|state| state.counts[class])).collect();
        ladders.push(ladder(&|state| state.counts.iter().sum()));
        self.chain(None)?.steady_state_from(vec![1.0; self.states.len()], &ladders, BUDGET)
    }

    fn lengths(&self, class: usize, probabilities: &[f64]) -> Vec<f64> {
        let mut lengths = vec![0.0; self.classes[class].most + 1];
        self.states
            .iter()
            .zip(probabilities)
            .for_each(|(state, probability)| lengths[state.counts[class]] += probability);
        lengths
    }

    fn delay(&self, index: usize, probabilities: &[f64], lengths: &[f64]) -> Option<ClassDelay> {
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
        Some(ClassDelay {
            packet_loss: loss,
            bit_loss: loss,
            ..ClassDelay::lossless(waiting, 1.0 - probabilities[0].max(1e-12))
        })
    }
}
