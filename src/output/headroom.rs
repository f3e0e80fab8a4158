//! The sentences of `whatif --headroom`.

use super::Printable;
use super::table::{Cell, Table, row};
use crate::plan::Headroom;
use crate::plan::states::period_text;
use crate::text::{percent, printable, significant};

impl Headroom {
    pub(super) fn sentences(&self) -> Vec<String> {
        let failure = self
            .scenario
            .as_ref()
            .map(|name| if name == "base" { " without failures".into() } else { format!(" under “{name}”") });
        let period = period_text(self.period.as_deref());
        let state = failure.unwrap_or_default() + &period;
        let first = match (&self.flow, self.bound, &self.link) {
            (Some(flow), ..) if self.cut_off => format!("{flow} has no route{state}"),
            (Some(flow), Some(bound), _) => format!("{flow} misses its {bound} bound{state}"),
            (.., Some(link)) => format!("{link} passes the ceiling{state}"),
            _ => String::new(),
        };
        let traffic = self.class.as_ref().map_or("Traffic".to_owned(), |class| format!("The traffic of `{class}`"));
        let by_limit = match (self.factor, self.calls.zip(self.calls_now)) {
            (None, Some((calls, now))) => format!("No SLAs are set; {calls} calls fit the links, and there are {now}."),
            (None, _) if self.flows_with_sla == 0 => "No SLAs are set.".to_owned(),
            (None, _) => "No growth in traffic makes a flow miss an SLA.".to_owned(),
            (Some(0.0), _) => {
                format!("There is no headroom: {first}{}.", if self.cut_off { "" } else { " at any load" })
            }
            (Some(factor), Some((calls, now))) => {
                format!(
                    "{calls} calls fit, and there are {now}{period}; past {} times all of the class's traffic, {first}.",
                    significant(factor, 4)
                )
            }
            (Some(factor @ ..1.0), _) => format!(
                "{traffic} must fall by {} (to {} times){}; above that {first}.",
                percent(1.0 - factor),
                significant(factor, 4),
                if self.link.is_some() { "" } else { " to meet every SLA" },
            ),
            (Some(factor), _) => format!(
                "{traffic} can grow by {} (to {} times) before {first}.",
                percent(factor - 1.0),
                significant(factor, 4)
            ),
        };
        let by_capacity = self.capacity_factor.map(|factor| {
            let (already, state) =
                (if factor < 1.0 { "already " } else { "" }, if self.factor.is_none() { &state } else { "" });
            format!("The first link is {already}full at {} times the traffic{state}.", significant(factor, 4))
        });
        let by_simulation = self.verified.then(|| "That limit was found by simulation.".to_owned());
        [by_limit].into_iter().chain(by_simulation).chain(by_capacity).collect()
    }
}

impl Printable for Headroom {
    fn screen(&self, _: usize) -> String {
        self.sentences().iter().map(|sentence| format!("{}\n", printable(sentence))).collect()
    }

    fn sheet(&self) -> Table<'_> {
        let mut cells =
            row![self.factor, self.flow.as_deref(), self.bound.map(|bound| bound.to_string()), self.capacity_factor];
        let texts = [("link", &self.link), ("scenario", &self.scenario), ("period", &self.period)];
        let calls = self.calls.map(|calls| ("calls", Cell::Count(calls as usize)));
        let (headings, more): (Vec<_>, Vec<_>) = calls
            .into_iter()
            .chain(texts.into_iter().filter_map(|(key, text)| Some((key, text.as_deref()?.into()))))
            .unzip();
        cells.extend(more);
        Table::new(["factor", "flow", "bound", "capacity_factor"].into_iter().chain(headings), [cells])
    }

    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }
}
