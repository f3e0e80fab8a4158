//! The Markov chain of a GPS or priority link with Poisson arrivals and exponential sizes. See `docs/models/exact.md`.

mod space;

use self::space::{Class, Space};
use super::{Attempt, ChainDetail, ClassLoad, Delay, FULL, LinkLoad, LinkSolution, Model, auto};
use crate::doubt::Doubt;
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

pub(super) fn solve(link: &LinkLoad) -> Attempt {
    check_assumptions(link)?;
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
        chain: Some(Box::new(ChainDetail {
            truncation_error,
            queue_lengths: link.classes.iter().map(|class| class.class).zip(lengths).collect(),
        })),
        ..LinkSolution::by_class(Model::Exact, link, delays)
    };
    let is_downstream = !link.inputs.is_empty();
    Ok(solution.stretched_if(
        is_downstream,
        Doubt::OutsideModel,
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
        (link.classes.iter().all(|class| class.aqm.is_none()), "RED is on"),
        (unlimited_load < FULL, "the load reaches capacity"),
    ];
    conditions.into_iter().find(|(holds, _)| !holds).map_or(Ok(()), |(_, reason)| Err(reason))
}

/// Cuts each queue where the default model expects its tail to be negligible, so that a refusal is quick.
fn first_cuts(link: &LinkLoad) -> Result<Vec<Class>, &'static str> {
    let class = |(class, guess): (&ClassLoad, Delay)| {
        let (arrival_rate, sent) = (class.sizes.packets(), link.transmission_of(class));
        let delay = guess.waiting + sent;
        // A geometric tail with the second factorial moment of the queue.
        let reach = arrival_rate * (delay.mean + delay.variance / delay.mean) / 2.0;
        let buffer = class.buffer.map(|buffer| buffer.in_packets(1.0) as usize);
        let most =
            (-AIM.ln() / (1.0 / reach).ln_1p() + 3.0).min(buffer.map_or(f64::INFINITY, |buffer| buffer as f64 + 1.0));
        let place = class
            .place
            .filter(|_| link.classes.len() > 1 || link.scheduler == Scheduler::Gps)
            .unwrap_or(Place::Priority(0));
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
        .zip(auto::by_class(link))
        .map(class)
        .collect::<Option<_>>()
        .ok_or("a queue is overloaded, or too long for a chain")
}
