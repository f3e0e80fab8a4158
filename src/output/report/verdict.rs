//! What the page leads with.

use serde_json::{Value, json};

use super::data::Findings;
use crate::Summary;
use crate::output::evaluation::{hottest_links, mean_delay_text};
use crate::output::table::fraction;
use crate::output::verdicts::doubt_clause;
use crate::plan::states::{period_text, state_text};
use crate::plan::{Headroom, ScenarioResult};
use crate::text::{count, percent, significant};

/// Empty if all is well.
fn problems(summary: &Summary) -> String {
    let problems = [
        (
            summary.sla_violations,
            format!("{} of {} missed", summary.sla_violations, count(summary.flows_with_sla, "SLA")),
        ),
        (
            summary.full_links,
            format!("{} overloaded, at up to {}", count(summary.full_links, "link"), percent(summary.max_utilization)),
        ),
        (summary.overloaded, format!("{} without a bound on delay", count(summary.overloaded, "flow"))),
        (summary.unrouted, format!("{} without a route", count(summary.unrouted, "flow"))),
    ];
    Vec::from_iter(problems.into_iter().filter(|&(number, _)| number > 0).map(|(_, text)| text)).join("; ")
}

/// `to_ceiling` is the factor on the traffic at which the first link passes its ceiling.
fn card(title: &str, headroom: &Headroom, to_ceiling: Option<f64>) -> Value {
    // Buffers can keep SLAs met on a link that is past its capacity.
    let figure = match headroom.factor.into_iter().chain(headroom.capacity_factor).chain(to_ceiling).reduce(f64::min) {
        Some(factor @ 1.0..) => format!("+{}%", significant(100.0 * (factor - 1.0), 3)),
        Some(_) => "none".to_owned(),
        None => "-".to_owned(),
    };
    let ceiling = to_ceiling
        .map(|factor| format!("The first link reaches its ceiling at {} times the traffic.", significant(factor, 4)));
    json!([title, figure, Vec::from_iter(ceiling.into_iter().chain(headroom.sentences()))])
}

impl Findings<'_> {
    /// Without failures, and with them.
    fn ceilings(&self) -> [f64; 2] {
        let intact = self.options.max_utilization;
        [intact, self.options.max_failed_utilization.unwrap_or(intact)]
    }

    /// In the worst period.
    pub fn verdict(&self) -> Value {
        let base = &self.failures.scenarios[0];
        let (peak, [ceiling, _]) = (self.result.summary().max_utilization, self.ceilings());
        let period = period_text(base.period.as_deref());
        let doubts = doubt_clause(&base.summary);
        match (problems(&base.summary), base.summary.flows_with_sla) {
            (problems, _) if !problems.is_empty() => {
                json!({ "state": "bad", "text": format!("Not met{period}: {problems}{doubts}") })
            }
            (_, slas) if peak > ceiling => {
                let well = if slas == 0 { "No link is overloaded" } else { "Every SLA is met" };
                let text = format!(
                    "{well}{doubts}, but a link at {} is past the ceiling of {}",
                    percent(peak),
                    percent(ceiling)
                );
                json!({ "state": "neutral", "text": text })
            }
            (_, 0) => json!({ "state": "neutral", "text": "No link is overloaded; no SLAs are set" }),
            (_, all) => {
                let state = if doubts.is_empty() { "good" } else { "neutral" };
                json!({ "state": state, "text": format!("Every SLA is met ({}){doubts}", count(all, "flow")) })
            }
        }
    }

    pub fn failure_verdict(&self) -> Value {
        let failures = &self.failures.scenarios[1..];
        let harmful: Vec<&ScenarioResult> =
            failures.iter().filter(|failure| !failure.holds || !problems(&failure.summary).is_empty()).collect();
        let fullest = self.failures.worst_links.iter().fold(0.0, |most, link| link.utilization.max(most));
        let [_, ceiling] = self.ceilings();
        let past =
            if fullest > ceiling { format!(", past the ceiling of {}", percent(ceiling)) } else { String::new() };
        let peak = format!("The fullest link reaches {}{past}.", percent(fullest));
        match harmful.first() {
            _ if failures.is_empty() => json!({ "state": "neutral", "text": "No failure was tried" }),
            None => {
                let in_doubt = failures.iter().filter(|failure| failure.of_others().doubtful > 0).count();
                let doubts =
                    if in_doubt > 0 { format!(", with verdicts in doubt in {in_doubt}") } else { String::new() };
                let state = if past.is_empty() && in_doubt == 0 { "good" } else { "neutral" };
                let text = format!("Survives each of {}{doubts}", count(failures.len(), "failure"));
                json!({ "state": state, "text": text, "detail": peak })
            }
            Some(worst) => {
                let (name, harm) = (state_text(&worst.name, worst.period.as_deref()), problems(&worst.summary));
                let text = format!("Not met in {} of {}", harmful.len(), count(failures.len(), "failure"));
                json!({ "state": "bad", "text": text, "detail": format!("The worst is {name}: {harm}. {peak}") })
            }
        }
    }

    pub fn cards(&self) -> Value {
        let (result, summary) = (&self.result, self.result.summary());
        let hottest = hottest_links(result).into_iter().take(3).map(|port| result.link_view(port));
        let bottlenecks: Vec<String> =
            hottest.map(|link| format!("{} at {}", link.label(), percent(link.utilization))).collect();
        let [ceiling, when_failed] = self.ceilings();
        let intact = self.headroom.capacity_factor.map(|full| full * ceiling);
        let failing = self.headroom_under_failures.capacity_factor.map(|full| full * when_failed);
        json!([
            ["Bottlenecks", percent(summary.max_utilization), bottlenecks],
            card(
                "Headroom under single failures",
                &self.headroom_under_failures,
                failing.into_iter().chain(intact).reduce(f64::min)
            ),
            card("Headroom without failures", &self.headroom, intact),
            ["Mean delay", mean_delay_text(summary), [format!("Loss is {}.", fraction(summary.loss).readable())]],
        ])
    }
}
