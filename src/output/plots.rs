//! What each result's picture shows.

use super::evaluation::{Focus, hottest_links};
use super::plot::{Axis, Panel, Plot, Series, Unit, render};
use crate::compare::relative_error;
use crate::plan::{ClassSummary, Parameter, Sweep, WhatIf};
use crate::transient::{Transient, TransientPoint};
use crate::{ClassResult, Comparison, Evaluation, Time};

/// More points than this only hide each other.
const MOST_DOTS: usize = 3000;

fn seconds(time: Option<Time>) -> f64 {
    time.map_or(f64::NAN, Time::seconds)
}

/// Logarithmic if the figures span more than a factor of twenty.
fn fitting_axis(title: &str, unit: Unit, series: &[Series]) -> Axis {
    let values = || series.iter().flat_map(|series| &series.points).map(|&(_, y)| y).filter(|y| y.is_finite());
    let (least, most) = (values().fold(f64::INFINITY, f64::min), values().fold(0.0, f64::max));
    Axis { is_logarithmic: least > 0.0 && most > 20.0 * least, ..Axis::linear(title, unit) }
}

impl Plot for Sweep {
    fn to_svg(&self) -> String {
        let x = match &self.parameter {
            Parameter::Load => Axis::linear("traffic, relative to the file's", Unit::Fraction),
            Parameter::Capacity(link) => Axis::linear(format!("capacity of {link}"), Unit::BitsPerSecond),
            Parameter::Shape(link) => Axis::linear(format!("shaped rate of {link}"), Unit::BitsPerSecond),
            Parameter::Burst(link) => Axis::linear(format!("burst of {link}, in bits"), Unit::Number),
            Parameter::Police { profile, class, is_fraction } => Axis::linear(
                format!("policed rate of {class} in {profile}"),
                if *is_fraction { Unit::Fraction } else { Unit::BitsPerSecond },
            ),
            Parameter::Weight { profile, class } => {
                Axis::linear(format!("weight of {class} in {profile}"), Unit::Number)
            }
        };
        let by_class = |figure: fn(&ClassSummary) -> f64| -> Vec<Series> {
            let classes = self.points.first().into_iter().flat_map(|point| point.classes.iter().enumerate());
            let points =
                |index: usize| self.points.iter().map(|point| (point.value, figure(&point.classes[index]))).collect();
            classes.map(|(index, class)| Series { name: class.class.clone(), points: points(index) }).collect()
        };
        let delays = by_class(|class| seconds(class.mean_delay));
        let mut panels =
            vec![Panel::lines("Mean delay by class", x.clone(), fitting_axis("delay", Unit::Seconds, &delays), delays)];
        if self.points.iter().any(|point| point.summary.loss > 1e-6) {
            panels.push(Panel::lines(
                "Loss by class",
                x,
                Axis::linear("loss", Unit::Fraction),
                by_class(|class| class.loss),
            ));
        }
        render(&panels)
    }
}

impl Plot for WhatIf {
    fn to_svg(&self) -> String {
        let every = self.scenarios.len().div_ceil(MOST_DOTS).max(1);
        let panel = |title: &str, y: Axis, figure: fn(&crate::Summary) -> f64| {
            let points = self
                .scenarios
                .iter()
                .enumerate()
                .step_by(every)
                .map(|(rank, scenario)| (rank as f64, figure(&scenario.summary)))
                .collect();
            let x = Axis::linear(
                if self.ranked {
                    "failures from the worst down (0 is the base)"
                } else {
                    "scenarios in order (0 is the base)"
                },
                Unit::Number,
            );
            Panel { is_scatter: true, ..Panel::lines(title, x, y, [Series { name: String::new(), points }]) }
        };
        render(&[
            panel("Highest utilization", Axis::linear("utilization", Unit::Fraction), |summary| {
                summary.max_utilization
            }),
            panel("SLAs missed", Axis::linear("flows", Unit::Number), |summary| summary.sla_violations as f64),
        ])
    }
}

impl Plot for Transient {
    fn to_svg(&self) -> String {
        let series = |name: &str, figure: fn(&TransientPoint) -> f64| Series {
            name: name.to_owned(),
            points: self.points.iter().map(|point| (point.time.seconds(), figure(point))).collect(),
        };
        let mut queues =
            vec![series("mean", |point| point.mean_queue), series("99th percentile", |point| point.p99_queue as f64)];
        if self.points.iter().any(|point| point.red_average.is_some()) {
            queues.push(series("RED average", |point| point.red_average.unwrap_or(f64::NAN)));
        }
        let distribution = |point: &TransientPoint| Series {
            name: format!("at {:.3}", point.time),
            points: point
                .distribution
                .iter()
                .filter(|bin| bin.probability > 1e-6)
                .map(|bin| (bin.from_packets as f64, bin.probability / (bin.to_packets + 1 - bin.from_packets) as f64))
                .collect(),
        };
        let (time, last) = (Axis::linear("time", Unit::Seconds), self.points.len() - 1);
        render(&[
            Panel::lines(
                format!("Queue at {}", self.link),
                time.clone(),
                Axis::linear("packets", Unit::Number),
                queues,
            ),
            Panel::lines(
                "Load and loss",
                time,
                Axis::linear("", Unit::Fraction),
                [series("load", |point| point.load), series("loss", |point| point.loss)],
            ),
            Panel::lines(
                "Distribution of the queue",
                Axis::linear("packets", Unit::Number),
                Axis::linear("probability", Unit::Fraction),
                [last.div_ceil(20), last.div_ceil(4), last].map(|index| distribution(&self.points[index])),
            ),
        ])
    }
}

impl Plot for Comparison {
    fn to_svg(&self) -> String {
        let every = self.simulation.flows().len().div_ceil(MOST_DOTS).max(1);
        let errors = self.models.iter().map(|run| {
            let pairs = self.simulation.flows().zip(run.evaluation.flows()).step_by(every);
            let points = pairs.map(|(truth, ours)| {
                (seconds(truth.delay), relative_error(ours.delay, truth.delay).unwrap_or(f64::NAN))
            });
            Series { name: run.model.to_string(), points: points.collect() }
        });
        let (x, y) = (
            Axis::logarithmic("simulated mean delay", Unit::Seconds),
            Axis::linear("error of the model", Unit::Fraction),
        );
        render(&[Panel {
            is_scatter: true,
            ..Panel::lines("Each flow's mean delay, model against simulation", x, y, errors)
        }])
    }
}

/// The distributions of delay and queue length on the busiest link. Only a simulation has both.
impl Plot for Evaluation {
    fn to_svg(&self) -> String {
        self.distributions_svg(Focus::Overview)
    }
}

impl Evaluation {
    /// Of the link in focus, or else the busiest that has any; for a flow in focus, the busiest on its route.
    pub(crate) fn distributions_svg(&self, focus: Focus) -> String {
        let route = if let Focus::Flow(flow) = focus { (self.breakdown)(flow) } else { Vec::new() };
        let is_wanted = |&port: &_| match focus {
            Focus::Link(wanted) => port == wanted,
            Focus::Flow(_) => route.iter().any(|hop| hop.port == port),
            _ => self.ports[port].classes.iter().any(|class| class.distributions.is_some()),
        };
        let link = hottest_links(self).into_iter().find(is_wanted).map(|port| self.link_view(port));
        let tails = |bins: fn(&ClassResult) -> Vec<(f64, f64)>| -> Vec<Series> {
            let series = |class: &ClassResult| {
                let tail = bins(class).into_iter().scan(1.0, |beyond, (start, probability)| {
                    Some((start, std::mem::replace(beyond, *beyond - probability)))
                });
                Series { name: class.class.to_owned(), points: tail.filter(|&(_, beyond)| beyond > 1e-5).collect() }
            };
            link.iter().flat_map(|link| &link.classes).map(series).collect()
        };
        let (name, y) = (
            link.as_ref().map(|link| link.label()).unwrap_or_default(),
            Axis::logarithmic("chance of at least this", Unit::Fraction),
        );
        let delays =
            tails(|class| class.delay_histogram.iter().map(|bin| (bin.from.seconds(), bin.probability)).collect());
        let queues =
            tails(|class| class.queue_histogram.iter().map(|bin| (bin.from_packets as f64, bin.probability)).collect());
        render(&[
            Panel::lines(
                format!("Delay at {name}"),
                Axis::linear("waiting and transmission", Unit::Seconds),
                y.clone(),
                delays,
            ),
            Panel::lines(format!("Queue length at {name}"), Axis::linear("packets", Unit::Number), y, queues),
        ])
    }
}
