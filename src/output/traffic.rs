//! The tables of `transient` and `fit`.

use super::Printable;
use super::table::{Cell, Table, fraction, row};
use crate::TrafficFit;
use crate::text::{printable, significant};
use crate::transient::{Transient, TransientPoint};

fn cells<'a>(point: &TransientPoint) -> Vec<Cell<'a>> {
    row![
        point.time,
        fraction(point.load),
        point.mean_queue,
        point.p99_queue as usize,
        point.delay,
        fraction(point.loss),
        point.red_average
    ]
}

impl Printable for Transient {
    fn screen(&self, rows: usize) -> String {
        let outcome = match (self.steady_queue, self.settling_time) {
            (Some(queue), Some(time)) => {
                format!("It settles at a mean of {} packets, {time:.3} after the last change.", significant(queue, 4))
            }
            (Some(queue), None) => format!("It heads for a mean of {} packets.", significant(queue, 4)),
            (None, _) => "It does not settle.".to_owned(),
        };
        let columns = if self.points.iter().any(|point| point.red_average.is_some()) { 7 } else { 6 };
        // The whole span matters more than its first rows, so the points are thinned.
        let every = (self.points.len() - 1).div_ceil(rows.saturating_mul(5).div_ceil(2).max(1));
        let shown =
            self.points.iter().step_by(every.max(1)).map(|point| cells(point).into_iter().take(columns).collect());
        let headings =
            ["time", "load", "mean queue", "p99 queue", "delay", "loss", "RED average"].into_iter().take(columns);
        format!("{}: {}.\n{outcome}\n", printable(&self.link), printable(&self.queue))
            + &Table::new(headings, shown).section("Over time", usize::MAX)
    }

    fn sheet(&self) -> Table<'_> {
        Table::new(
            ["time_s", "load", "mean_queue", "p99_queue", "delay_s", "loss", "red_average"],
            self.points.iter().map(cells),
        )
    }

    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }
}

impl Printable for TrafficFit {
    fn screen(&self, _: usize) -> String {
        self.to_toml()
    }

    fn sheet(&self) -> Table<'_> {
        Table::new(
            ["packets", "duration_s", "rate_bps", "arrival_scv", "hurst"],
            [row![self.packets, self.duration, self.rate, self.arrival_scv, self.hurst]],
        )
    }

    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }
}
