//! Gathers the rows that give one flow's rate in different periods.

use compact_str::CompactString;
use foldhash::HashMap;
use indexmap::{IndexMap, IndexSet};

use crate::error::{Result, ensure};
use crate::limits;
use crate::spec::FlowSpec;

/// A file's number, and where a row starts in its text.
type Place = (usize, usize);

/// Its ends, class and name, and whether its rate counts packets.
type Identity = ([CompactString; 4], bool);

#[derive(Default)]
pub(super) struct Series {
    periods: IndexSet<String>,
    flows: Vec<Gathered>,
    /// Rows that agree even in their period are different flows.
    alike: HashMap<Identity, Vec<usize>>,
    /// By the first flow of an identity and a period, the rows after the first.
    repeats: HashMap<(usize, usize), usize>,
}

struct Gathered {
    /// As it is in its busiest period.
    busiest: FlowSpec,
    /// By period, the rate of all its sources.
    totals: Vec<f64>,
    place: Place,
}

fn total(flow: &FlowSpec) -> f64 {
    flow.packet_rate.unwrap_or(flow.rate.bps()) * f64::from(flow.count.unwrap_or(1))
}

impl Series {
    pub fn period(&mut self, name: String) -> usize {
        self.periods.insert_full(name).0
    }

    pub fn period_count(&self) -> usize {
        self.periods.len()
    }

    pub fn add(&mut self, flow: &FlowSpec, period: usize, place: Place) -> Result<()> {
        ensure!(self.periods.len() <= limits::PERIODS && self.flows.len() * self.periods.len() <= limits::PERIOD_RATES,
            "{} flows in {} periods are more than the limit", self.flows.len(), self.periods.len(); "keep only the busy periods");
        let [class, name] = [&flow.class, &flow.name].map(|text| text.as_deref().unwrap_or_default());
        let texts: [&str; 4] = [&flow.from, &flow.to, class, name];
        let alike = self.alike.entry((texts.map(CompactString::from), flow.packet_rate.is_some())).or_default();
        let repeat = match alike.first() {
            Some(&first) if self.flows[first].totals.get(period).is_some_and(|&total| total > 0.0) => {
                *self.repeats.entry((first, period)).and_modify(|rows| *rows += 1).or_insert(1)
            }
            _ => 0,
        };
        if repeat == alike.len() {
            alike.push(self.flows.len());
            self.flows.push(Gathered { busiest: flow.clone(), totals: Vec::new(), place });
        }
        let gathered = &mut self.flows[alike[repeat]];
        gathered.totals.resize(gathered.totals.len().max(period + 1), 0.0);
        gathered.totals[period] = total(flow);
        let growth = gathered.busiest.growth.or(flow.growth);
        ensure!(flow.growth.is_none() || flow.growth == growth, "this flow has another growth in another period";
            "give it one, or give each period's flow a `name` of its own");
        if total(flow) > total(&gathered.busiest) {
            gathered.busiest = flow.clone();
        }
        gathered.busiest.growth = growth;
        Ok(())
    }

    /// Each flow names every period, so that they keep their order.
    pub fn for_each(self, mut add: impl FnMut(&FlowSpec, Place) -> Result<()>) -> Result<()> {
        let mut periods: Option<IndexMap<String, f64>> =
            Some(self.periods.into_iter().map(|name| (name, 0.0)).collect());
        for Gathered { mut busiest, totals, place } in self.flows {
            let (most, totals) =
                (total(&busiest).max(f64::MIN_POSITIVE), totals.into_iter().chain(std::iter::repeat(0.0)));
            periods
                .iter_mut()
                .flat_map(IndexMap::values_mut)
                .zip(totals)
                .for_each(|(factor, total)| *factor = total / most);
            busiest.periods = periods;
            add(&busiest, place)?;
            periods = busiest.periods;
        }
        Ok(())
    }
}
