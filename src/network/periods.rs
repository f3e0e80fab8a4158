//! Traffic that changes from period to period, and grows from year to year.

use std::sync::Arc;

use super::{Flow, Network, Overrides, PeriodId, check_years};
use crate::error::{Error, Result, ensure};
use crate::limits;

impl Network {
    /// The names of the periods, in the order of the file. There are none once one has been chosen.
    pub fn period_names(&self) -> impl Iterator<Item = &str> {
        self.periods.iter().map(String::as_str)
    }

    /// The name of the period whose traffic this network has, if one has been chosen.
    pub fn chosen_period(&self) -> Option<&str> {
        self.chosen_period.as_ref().map(|(period, names)| names[period.index()].as_str())
    }

    /// The network with the traffic of this period alone.
    pub fn period(&self, name: &str) -> Result<Network> {
        ensure!(!self.periods.is_empty(), "this network has no periods";
            "give its `flows_csv` a column `period`, or make that a list of files");
        let index =
            self.periods.get_index_of(name).ok_or_else(|| Error::unknown("period", name, self.period_names()))?;
        Ok(self.with_traffic(Some(PeriodId::new(index)), 0.0))
    }

    /// The network after so many years of its `growth`. Calls grow in number, and other flows in rate.
    pub fn after_years(&self, years: f64) -> Result<Network> {
        self.check_growth(years).map(|()| self.with_traffic(None, years))
    }

    pub(crate) fn check_growth(&self, years: f64) -> Result<()> {
        check_years(years)?;
        let is_within = |flow: &Flow| limits::SCALE.contains(&(1.0 + self.growth(flow)).powf(years));
        ensure!(self.flows.iter().all(is_within), "after {years} years the traffic is out of range"; "give fewer years, or check `growth`");
        Ok(())
    }

    /// In a year, as a fraction.
    pub(crate) fn growth(&self, flow: &Flow) -> f64 {
        flow.overrides.as_ref().and_then(|overrides| overrides.growth).unwrap_or(self.classes[flow.class].growth)
    }

    pub(crate) fn grows(&self) -> bool {
        self.flows.iter().any(|flow| self.growth(flow) != 0.0)
    }

    /// Each period, or else none, which stands for the traffic as it is.
    pub(crate) fn each_period(&self) -> impl Iterator<Item = Option<PeriodId>> + Clone + use<> {
        (0..self.periods.len()).map(PeriodId::new).map(Some).chain(self.periods.is_empty().then_some(None))
    }

    pub(crate) fn with_traffic(&self, period: Option<PeriodId>, years: f64) -> Network {
        let mut network = Network { years: self.years + years, ..self.clone() };
        if let Some(period) = period {
            network.chosen_period = Some((period, std::mem::take(&mut network.periods)));
        }
        if period.is_some() || years != 0.0 && self.grows() {
            network.flows = Arc::new(self.flows.iter().map(|flow| self.flow_at(flow, period, years)).collect());
        }
        network
    }

    pub(super) fn flow_at(&self, flow: &Flow, period: Option<PeriodId>, years: f64) -> Flow {
        let (mut factor, mut flow) = ((1.0 + self.growth(flow)).powf(years), flow.clone());
        if let Some(period) = period
            && let Some(factors) = flow.overrides.as_mut().and_then(|overrides| overrides.periods.take())
        {
            factor *= factors.get(period.index()).copied().unwrap_or_default();
            flow.overrides.take_if(|overrides| **overrides == Overrides::default());
        }
        flow.base_rate *= factor;
        if self.call(&flow).is_some() {
            flow.sources = ((f64::from(flow.sources) * factor).round() as u32).max(1);
        }
        flow
    }
}
