//! Follows a queue through its changes of load.

use super::diffusion::Diffusion;
use super::forward::Forward;
use super::queue::{Queue, Solver};
use super::source::ReactiveSource;
use super::{Method, Start, Transient, TransientOptions, TransientPoint};
use crate::error::{Result, ensure};
use crate::solve::Solved;
use crate::{Model, Network, Time};

/// How near to its goal the mean queue must stay, as a part of the way there.
const SETTLED: f64 = 0.05;
const MOST_STEPS: f64 = 3e5;

/// Times, each with the mean queue then.
type Means = Vec<(f64, f64)>;

struct Plan<'a> {
    options: &'a TransientOptions,
    unchanged: Queue,
    /// Each with the time from which it holds; the first is from 0.
    phases: Vec<(f64, Queue)>,
    start: Start,
}

/// Follows one link's queue over time.
pub fn transient(network: &Network, options: &TransientOptions) -> Result<Transient> {
    ensure!((1..=100_000).contains(&options.points), "{} points are out of range", options.points; "ask for 1 to 100000");
    ensure!(options.source.is_none() || options.steps.is_empty(), "sources that react to drops set their own rate"; "leave the steps out");
    let network = &network.in_busiest_period();
    let unchanged = Solved::new(network, Model::Auto);
    let changed =
        options.scenario.as_ref().map(|(name, at)| Ok((network.scenario(name)?, at.seconds()))).transpose()?;
    let (port, class) =
        (network.find_port(&options.link)?, options.class.as_deref().map(|name| network.find_class(name)).transpose()?);
    let mut times: Vec<f64> = options
        .steps
        .iter()
        .map(|(at, _)| at.seconds())
        .chain(changed.as_ref().map(|&(_, at)| at))
        .chain([0.0])
        .collect();
    ensure!(times.iter().chain(&options.duration.map(Time::seconds)).all(|time| (0.0..=1e9).contains(time)), "a time is out of range"; "give times from 0 up");
    ensure!(options.duration.is_none_or(|duration| duration.seconds() > 0.0), "the duration is 0"; "give one such as 2s");
    times.sort_by(f64::total_cmp);
    times.dedup();

    unchanged.solve_queues();
    let (mut phases, mut warnings, mut description) = (Vec::new(), Vec::new(), String::new());
    for time in times {
        let step = options
            .steps
            .iter()
            .filter(|(at, _)| at.seconds() <= time)
            .max_by(|a, b| a.0.seconds().total_cmp(&b.0.seconds()));
        let factor = step.map_or(1.0, |&(_, factor)| factor);
        let now = changed.as_ref().filter(|&&(_, at)| at <= time).map_or(network, |(changed, _)| changed);
        // A factor of 0 stops the traffic, and leaves the packets in the queue as they were.
        let mut modelled =
            Queue::of_port(&unchanged.vary(now.scaled(if factor == 0.0 { 1.0 } else { factor })?), port, class)?;
        modelled.queue.arrival_rate *= f64::from(factor != 0.0);
        modelled.warnings.retain(|warning| !warnings.contains(warning));
        warnings.append(&mut modelled.warnings);
        description = modelled.description;
        phases.push((time, modelled.queue));
    }
    let start = options.start.unwrap_or(if changed.is_some() { Start::Steady } else { Start::Empty });
    let plan = Plan { options, unchanged: Queue::of_port(&unchanged, port, class)?.queue, phases, start };
    let (points, steady_queue, settling_time) = plan.follow_until_settled(&mut warnings)?;
    Ok(Transient {
        link: network.ports[port].name().to_owned(),
        queue: description,
        method: options.method,
        steady_queue,
        settling_time,
        points,
        warnings,
    })
}

impl Plan<'_> {
    fn last(&self) -> (f64, Queue) {
        self.phases[self.phases.len() - 1]
    }

    fn start_length(&self) -> f64 {
        if let Start::Packets(count) = self.start { count as f64 } else { 0.0 }
    }

    /// The length that the queue all but never passes before `until`.
    fn reach(&self, until: f64) -> f64 {
        let mut reach = if self.start == Start::Steady { self.unchanged.steady_reach() } else { self.start_length() };
        let ends = self.phases.iter().skip(1).map(|&(time, _)| time).chain([until]);
        for (&(begin, queue), end) in self.phases.iter().zip(ends).filter(|((begin, _), _)| *begin < until) {
            // Sources that react may go on to send at any rate.
            let queue = Queue {
                arrival_rate: self
                    .options
                    .source
                    .map_or(queue.arrival_rate, |_| queue.arrival_rate.max(1.5 * queue.service_rate)),
                ..queue
            };
            let ((drift, variance), seconds) = (queue.motion(queue.arrival_rate), end.min(until) - begin);
            let growth = drift.max(0.0) * seconds + 8.0 * (variance * seconds).sqrt() + 30.0;
            reach = reach.max((reach + growth.min(queue.steady_reach())).min(queue.places));
        }
        reach.ceil().max(1.0)
    }

    fn solver(&self, longest: f64, duration: f64, warnings: &mut Vec<String>) -> Result<Box<dyn Solver>> {
        let queues = || self.phases.iter().map(|(_, queue)| queue).chain([&self.unchanged]);
        let busiest = queues().max_by(|a, b| a.load().total_cmp(&b.load())).unwrap_or(&self.unchanged);
        let shape = Queue { red: queues().find_map(|queue| queue.red), ..*busiest };
        let unsettled: f64 = self
            .phases
            .iter()
            .map(|(_, queue)| {
                if queue.is_stable() && self.options.source.is_none() {
                    40.0 * queue.relaxation(longest)
                } else {
                    duration
                }
            })
            .sum();
        let packet_times = duration.min(unsettled) * shape.arrival_rate.max(shape.service_rate);
        Ok(match self.options.method {
            Method::Diffusion => Box::new(Diffusion::new(longest, self.start_length(), &shape)),
            Method::Markov => Box::new(Forward::new(longest, self.start_length(), &shape, packet_times, warnings)?),
        })
    }

    fn follow_until_settled(
        &self,
        warnings: &mut Vec<String>,
    ) -> Result<(Vec<TransientPoint>, Option<f64>, Option<Time>)> {
        let (last_change, last) = self.last();
        ensure!(self.start_length() <= self.phases[0].1.places.min(1e12), "the queue cannot hold {} packets", self.start_length(); "start with fewer");
        ensure!(self.start != Start::Steady || self.unchanged.is_stable(), "this queue is overloaded, so it has no steady state to start from"; "use --start empty");
        let steady = match last.is_stable() && self.options.source.is_none() {
            true => {
                let mut solver =
                    self.solver(last.steady_reach().max(self.start_length()).ceil(), 0.0, &mut Vec::new())?;
                solver.settle(&last)?;
                Some(solver.snapshot(&last).mean())
            }
            false => None,
        };
        let natural = match self.options.source {
            Some(source) => {
                200.0 * (source.round_trip.seconds() + last.steady_reach().min(100.0) / last.service_rate / 4.0)
            }
            None => 5.0 * last.relaxation(self.start_length()),
        };
        let mut extra = natural.max(last_change / 2.0);
        for attempt in 1.. {
            let rounded = |seconds: f64| crate::text::rounded(seconds * 1.05, 2);
            let duration = self.options.duration.map_or(rounded(last_change + extra), Time::seconds);
            let mut notes = Vec::new();
            let (points, means) = self.follow(duration, &mut notes)?;
            let after: Vec<(f64, f64)> = means.into_iter().filter(|&(time, _)| time >= last_change).collect();
            let goal = steady.or_else(|| self.options.source.and_then(|_| level_at_end(&after)));
            let settling =
                goal.and_then(|goal| settling_time(&after, goal)).map(|time| Time::from_seconds(time - last_change));
            if settling.is_none() && steady.is_some() && self.options.duration.is_none() && attempt < 8 {
                extra *= 3.0;
                continue;
            }
            notes.extend(
                match (settling, self.options.source) {
                    _ if last_change >= duration => Some("the duration ends before the last change sets in"),
                    (Some(_), _) => None,
                    (None, None) if !last.is_stable() => {
                        Some("the load reaches capacity and the buffer has no limit, so the queue grows without bound")
                    }
                    (None, None) => Some("the queue has not settled by the end; give a longer --duration"),
                    (None, Some(_)) => Some("the queue is still swinging or growing at the end"),
                }
                .map(String::from),
            );
            warnings.append(&mut notes);
            return Ok((points, goal, settling));
        }
        unreachable!("the eighth attempt returns")
    }

    /// The points, and the mean queue after every step.
    fn follow(&self, duration: f64, warnings: &mut Vec<String>) -> Result<(Vec<TransientPoint>, Means)> {
        let (options, interval) = (self.options, duration / self.options.points as f64);
        let mut solver = self.solver(self.reach(duration), duration, warnings)?;
        if self.start == Start::Steady {
            solver.settle(&self.unchanged)?;
        }
        let mut queue = self.phases[0].1;
        let mut snapshot = solver.snapshot(&queue);
        let delay = |snapshot: &super::queue::Snapshot, queue: &Queue| snapshot.mean() / queue.service_rate;
        let mut source = options
            .source
            .map(|settings| ReactiveSource::new(settings, queue.arrival_rate, delay(&snapshot, &queue)))
            .transpose()?;
        let longest_step = self.longest_step(duration)?;
        let (mut now, mut points, mut means) = (0.0, vec![snapshot.point(0.0, &queue)], vec![(0.0, snapshot.mean())]);
        while points.len() <= options.points {
            let phase = self.phases.partition_point(|&(time, _)| time <= now) - 1;
            let (next_point, (since, planned)) = (interval * points.len() as f64, self.phases[phase]);
            // Just after a change the queue moves fastest.
            let step = longest_step.min((now - since) / 10.0 + 0.2 / planned.service_rate).max(1e-9 * now);
            let next =
                (now + step).min(next_point).min(self.phases.get(phase + 1).map_or(f64::INFINITY, |&(time, _)| time));
            queue = Queue {
                arrival_rate: source
                    .as_ref()
                    .map_or(planned.arrival_rate, |source| source.packet_rate(delay(&snapshot, &planned))),
                ..planned
            };
            options.progress.check()?;
            solver.advance(&queue, next - now)?;
            snapshot = solver.snapshot(&queue);
            if let Some(source) = &mut source {
                source.react(next, next - now, delay(&snapshot, &queue), snapshot.loss());
            }
            now = next;
            means.push((now, snapshot.mean()));
            if now == next_point {
                points.push(snapshot.point(now, &queue));
                options.progress.report(now / duration);
            }
        }
        Ok((points, means))
    }

    fn longest_step(&self, duration: f64) -> Result<f64> {
        let feedback = self.options.source.map_or(f64::INFINITY, |source| source.round_trip.seconds() / 10.0);
        let averaging = self.phases.iter().filter_map(|(_, queue)| queue.averaging_step());
        let step = match self.options.method {
            Method::Diffusion => averaging.fold(feedback.min(duration / 4000.0), f64::min),
            Method::Markov => feedback.min(duration / 200.0),
        };
        ensure!(duration / step <= MOST_STEPS, "this duration is too long for the pace of RED or of the sources"; "give a --duration of at most {:.2}", Time::from_seconds(0.9 * step * MOST_STEPS));
        Ok(step)
    }
}

/// The last mean, if the last quarter of the time has stayed near it.
fn level_at_end(means: &[(f64, f64)]) -> Option<f64> {
    let (&(begin, _), &(end, level)) = (means.first()?, means.last()?);
    let mut late = means.iter().filter(|&&(time, _)| time >= end - (end - begin) / 4.0);
    late.all(|&(_, mean)| (mean - level).abs() <= SETTLED / 2.0 * level).then_some(level)
}

fn settling_time(means: &[(f64, f64)], goal: f64) -> Option<f64> {
    let band = (SETTLED * (goal - means.first()?.1).abs()).max(0.01 * goal).max(1e-9);
    let excess = |&(_, mean): &(f64, f64)| (mean - goal).abs() - band;
    let Some(last_outside) = means.iter().rposition(|entry| excess(entry) > 0.0) else { return Some(means[0].0) };
    let (outside, inside) = (&means[last_outside], means.get(last_outside + 1)?);
    Some(outside.0 + (inside.0 - outside.0) * excess(outside) / (excess(outside) - excess(inside)))
}
