//! What an evaluation of one period says of the others.

use super::Solved;
use crate::network::{Network, PeriodId};
use crate::text::{count, list_some};
use crate::workers::map_indices;
use crate::{Evaluation, Result, Summary};

impl Solved {
    /// Names in the `result` the periods in which SLAs are missed or in doubt. This is one period of `network`.
    pub fn name_periods(
        &self,
        network: &Network,
        judge: impl Fn(&Solved) -> Summary + Sync,
        result: &mut Evaluation,
    ) -> Result<()> {
        if network.periods.is_empty() || result.summary.flows_with_sla == 0 {
            return Ok(());
        }
        let in_period = |index| Ok(judge(&self.vary(network.with_traffic(Some(PeriodId::new(index)), 0.0))));
        let summaries = map_indices(network.periods.len(), in_period)?;
        let periods_with = |flows: fn(&Summary) -> usize| -> Vec<String> {
            let with_any = network.periods.iter().zip(&summaries).filter(|(_, summary)| flows(summary) > 0);
            with_any.map(|(name, _)| name.clone()).collect()
        };
        result.periods_with_misses = periods_with(|summary| summary.sla_violations);
        let mut in_doubt = periods_with(|summary| summary.doubtful);
        in_doubt.retain(|period| Some(period.as_str()) != self.network().chosen_period());
        for (what, periods) in [("SLAs are missed", &result.periods_with_misses), ("verdicts are in doubt", &in_doubt)]
        {
            let (number, names) = (count(periods.len(), "period"), list_some(periods, 5));
            result
                .warnings
                .extend((!periods.is_empty()).then(|| format!("{what} in {number}: {names}; --period shows one")));
        }
        Ok(())
    }
}
