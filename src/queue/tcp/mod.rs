//! TCP: the rates of connections, the times of transfers, and the queues that they build. `docs/models/tcp.md` derives it.

mod analysis;
pub(crate) mod correction;
pub(crate) mod flow_draft;
mod problem;
pub(crate) mod queue_draft;
mod response;
mod sawtooth;
mod slow_start;
mod spread;

use std::iter::repeat;

use rayon::prelude::*;

use self::analysis::{Analysis, LEAST_LEFT};
use self::flow_draft::FlowDraft;
pub(crate) use self::problem::{Claim, Flow, Hop, Link, Outcome, Problem, Queue, Server, Solution, Standing};
use self::queue_draft::QueueDraft;
use super::{Delay, LinkLoad, LinkSolution, Traffic};
use crate::network::{ArrivalLaw, Length, Place};
use crate::numeric::blend;

/// Beyond this loss most windows end in a timeout.
const HEAVY_LOSS: f64 = 0.15;

type Drafts = (Vec<Option<QueueDraft>>, Vec<Option<FlowDraft>>);

fn drafts_of(analysis: &Analysis) -> Drafts {
    let queues: Vec<_> = (0..analysis.queues.len()).into_par_iter().map(|index| analysis.queue_draft(index)).collect();
    let flows = (0..analysis.flows.len())
        .into_par_iter()
        .map_init(Default::default, |sizes, index| analysis.flow_draft(index, &queues, sizes))
        .collect();
    (queues, flows)
}

#[cfg(feature = "calibrate")]
pub(crate) fn drafts(problem: &Problem) -> Drafts {
    drafts_of(&Analysis::new(problem))
}

pub(crate) fn solve(problem: &Problem, is_corrected: bool) -> Solution {
    let analysis = Analysis::new(problem);
    let (queue_drafts, flow_drafts) = drafts_of(&analysis);
    let standing = |draft: &Option<QueueDraft>| {
        let draft = draft.as_ref()?;
        let standing = draft.corrected(&if is_corrected { draft.fitted() } else { Default::default() });
        Some(if draft.is_overloaded {
            Standing { waiting: [draft.when_full; 2], busy: 1.0, influence: [1.0; 2], ..standing }
        } else {
            standing
        })
    };
    let queues: Vec<Option<Standing>> = queue_drafts.iter().map(standing).collect();
    let loss = |hop: &Hop| hop.share * queues[hop.queue].map_or(0.0, |standing| standing.loss[0]);
    let outcome = |(flow, draft): (&Flow, &Option<FlowDraft>)| {
        let figure = draft.as_ref().map_or(f64::NAN, |draft| if is_corrected { draft.fitted() } else { draft.figure });
        let is_overloaded =
            flow.there.iter().any(|hop| queue_drafts[hop.queue].as_ref().is_some_and(|queue| queue.is_overloaded));
        let survival: f64 = flow.there.iter().map(|hop| 1.0 - loss(hop)).product();
        let is_tiny =
            |hop: &Hop| loss(hop) > 0.0 && queue_drafts[hop.queue].as_ref().is_some_and(|queue| queue.is_tiny);
        let is_rough = survival < 1.0 - HEAVY_LOSS || flow.there.iter().any(is_tiny);
        match flow.tcp.transfer {
            None => {
                Outcome { offered: figure / survival.max(1e-9), transfer: f64::NAN, is_overloaded: false, is_rough }
            }
            Some(_) => Outcome {
                offered: if is_overloaded { flow.rate } else { flow.rate / survival },
                transfer: figure,
                is_rough,
                is_overloaded,
            },
        }
    };
    let mut flows: Vec<Outcome> = problem.flows.par_iter().zip(&flow_drafts).map(outcome).collect();
    keep_within_capacity(&analysis, &queues, &mut flows);
    Solution { queues, flows, unsettled: analysis.unsettled }
}

/// Scales connections down where the correction, or retransmission, has them pass what a queue or a link can carry.
fn keep_within_capacity(analysis: &Analysis, queues: &[Option<Standing>], outcomes: &mut [Outcome]) {
    let problem = analysis.problem;
    let loss = |queue: usize| queues[queue].map_or(0.0, |standing| standing.loss[0]);
    // By queue: what it carries of traffic that has a rate, and of connections.
    let others = |(index, queue): (usize, &Queue)| {
        [queue.open_loop * (1.0 - queues[index].map_or(0.0, |standing| standing.loss_at(queue.open_loop_size))), 0.0]
    };
    let mut carried: Vec<[f64; 2]> = problem.queues.iter().enumerate().map(others).collect();
    for (flow, outcome) in problem.flows.iter().zip(&*outcomes) {
        let acknowledgements = flow.acknowledgements(outcome.offered);
        flow.back.iter().for_each(|hop| carried[hop.queue][0] += acknowledgements * hop.share * hop.expansion);
        let mut rate = outcome.offered;
        for hop in &flow.there {
            rate *= 1.0 - hop.share * loss(hop.queue);
            carried[hop.queue][usize::from(flow.connections > 0.0)] += rate * hop.share * hop.expansion;
        }
    }
    let room =
        |capacity: f64, [fixed, connections]: [f64; 2]| (capacity - fixed).max(LEAST_LEFT * capacity) / connections;
    let of_link = |link: &Link| {
        let demand = |claim: &Claim| claim.queue.map_or(claim.open_loop, |queue| carried[queue][0] + carried[queue][1]);
        let of_claim = |(index, claim): (usize, &Claim)| match claim.queue {
            Some(queue) if queues[queue].is_some() => carried[queue],
            _ => [demand(claim).min(link.share(index, demand)), 0.0],
        };
        let claims = link.claims.iter().enumerate().map(of_claim);
        // Under FIFO the one queue has every class's traffic.
        let claims = claims.take(if link.claims[0].place == Some(Place::Shared) { 1 } else { usize::MAX });
        room(link.capacity, claims.fold([0.0; 2], |sums, claim| [sums[0] + claim[0], sums[1] + claim[1]]))
    };
    let links: Vec<f64> = problem.links.iter().map(of_link).collect();
    for (flow, outcome) in problem.flows.iter().zip(outcomes).filter(|(flow, _)| flow.connections > 0.0) {
        let on_hop = |hop: &Hop| {
            let queue = &problem.queues[hop.queue];
            let own = queue.presence * room(analysis.queues[hop.queue].capacity, carried[hop.queue]);
            if let Server::Link(link, _) = queue.server { own.min(links[link]) } else { own }
        };
        outcome.offered *= flow.there.iter().map(on_hop).fold(1.0, f64::min);
    }
}

/// Of a type's packets and of its bits.
fn losses(standing: &Standing, traffic: &Traffic) -> [f64; 2] {
    let sizes = &traffic.sizes.moments;
    [sizes.mean(), sizes.mean() * (1.0 + sizes.scv())]
        .map(|bits| if traffic.is_tcp { standing.loss[0] } else { standing.loss_at(bits) })
}

/// Gives TCP's queues their standing, as far as TCP shapes them. For the rest `plain` solves the link, with TCP as Poisson
/// traffic of its rate.
pub(super) fn impose(link: &LinkLoad, plain: impl Fn(&LinkLoad) -> LinkSolution) -> LinkSolution {
    let influences = || link.classes.iter().filter_map(|class| Some(class.standing.as_ref()?.influence));
    if influences().flatten().all(|influence| influence == 0.0) {
        return plain(link);
    }
    let mut solution = with_standings(link, &plain);
    if influences().flatten().any(|influence| influence < 1.0) {
        let (passing, on_rivals) = (plain(link), influences().map(|[_, on_others]| on_others).fold(0.0, f64::max));
        for (class, traffic) in link.classes.iter().flat_map(|class| repeat(class).zip(link.traffic_of(class))) {
            let who = usize::from(!traffic.is_tcp);
            let influence = class.standing.as_ref().map_or(on_rivals, |standing| standing.influence[who]);
            for stream in traffic.streams.clone() {
                solution.streams[stream] = between(&passing.streams[stream], &solution.streams[stream], influence);
            }
        }
        solution.caveats.extend(passing.caveats.iter().filter(|_| on_rivals < 1.0));
        solution.caveats.sort_unstable();
        solution.caveats.dedup();
    }
    solution
}

/// The packets of `held` with the chance `influence`, and otherwise those of `passing`.
fn between(passing: &Delay, held: &Delay, influence: f64) -> Delay {
    if influence == 1.0 || !(passing.waiting.mean + held.waiting.mean).is_finite() {
        return held.clone();
    }
    let mixed = |figure: fn(&Delay) -> f64| blend(figure(passing), figure(held), influence);
    Delay {
        waiting: passing.waiting.mixed(held.waiting, influence),
        contention: -mixed(|delay| (-delay.contention).exp()).max(1e-300).ln(),
        waiting_per_bit: mixed(|delay| delay.waiting_per_bit),
        correlation: mixed(|delay| delay.correlation),
        packet_loss: mixed(|delay| delay.packet_loss),
        bit_loss: mixed(|delay| delay.bit_loss),
        ..if influence < 0.5 { passing } else { held }.clone()
    }
}

fn with_standings(link: &LinkLoad, plain: impl Fn(&LinkLoad) -> LinkSolution) -> LinkSolution {
    /// A queue that TCP holds is finite, whatever its load. So much room loses next to nothing below capacity.
    const AMPLE_PACKETS: f64 = 1e6;
    let mut open = link.clone();
    for class in open.classes.iter_mut() {
        let Some(standing) = class.standing.as_deref().copied() else { continue };
        (class.buffer, class.red) = (Some(Length::Packets(AMPLE_PACKETS)), None);
        class.sizes = Default::default();
        for traffic in &mut open.traffic[class.traffic.clone()] {
            let kept = (1.0 - losses(&standing, traffic)[1]).max(1e-9);
            open.streams[traffic.streams.clone()].iter_mut().for_each(|stream| stream.rate *= kept);
            (traffic.rate, traffic.arrivals) = (traffic.rate * kept, ArrivalLaw::Poisson);
            class.sizes.add_scaled(&traffic.sizes.moments, traffic.packet_rate());
        }
    }
    let mut solution = plain(&open);
    for class in &link.classes {
        let Some(standing) = class.standing.as_deref().copied() else { continue };
        for traffic in link.traffic_of(class) {
            let who = usize::from(!traffic.is_tcp);
            let (waiting, [packet_loss, bit_loss]) = (standing.waiting[who], losses(&standing, traffic));
            let contention = -(-standing.busy.max(f64::from(traffic.is_tcp) * 0.9).min(super::FULL)).ln_1p();
            let longest = super::bound::longest_wait(link, class) + traffic.sizes.largest / link.capacity;
            solution.streams[traffic.streams.clone()].fill(Delay {
                waiting,
                contention,
                packet_loss,
                bit_loss,
                longest,
                ..Delay::default()
            });
        }
    }
    solution
}
