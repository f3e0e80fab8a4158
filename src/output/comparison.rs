//! The tables of `compare`.

use super::Printable;
use super::table::{Cell, Table, fraction, row};
use super::verdicts::{bound_cell, doubt_text, margin_cell};
use crate::compare::{loss_ratio, relative_error, verdicts_differ};
use crate::network::FlowId;
use crate::text::{count, significant};
use crate::{Comparison, Evaluation, SlaBound, SlaVerdict};

/// The figure of a flow that one of its bounds limits, with that limit.
fn bounded(result: &Evaluation, flow: FlowId, bound: SlaBound) -> Option<(f64, f64)> {
    let mut bounds = result.flows[flow].against(result.network.sla(&result.network.flows[flow]));
    bounds.find(|&(other, ..)| other == bound).map(|(_, limit, figure)| (limit, figure))
}

impl Comparison {
    /// The bound that a flow misses furthest or comes nearest to, by the simulation unless only the default model has it missed.
    fn telling_bound(&self, flow: FlowId) -> Option<SlaBound> {
        let sla = self.simulation.network.sla(&self.simulation.network.flows[flow]);
        let (ours, truth) = (&self.models[0].evaluation.flows[flow], &self.simulation.flows[flow]);
        let judge = if ours.misses(sla) && !truth.misses(sla) { ours } else { truth };
        judge.tightest(sla).map(|(bound, _)| bound)
    }

    /// The flows on whose verdicts the default model and the simulation differ, or agree; the most strained first.
    fn verdicts(&self, differ: bool) -> Table<'_> {
        let (modelled, simulated) = (&self.models[0].evaluation, &self.simulation);
        let is_wanted = |&id: &FlowId| verdicts_differ(&modelled.flow_view(id), &simulated.flow_view(id)) == differ;
        let of_flow = |id: FlowId| {
            simulated.flow_view(id).sla.filter(|&verdict| verdict != SlaVerdict::Unknown)?;
            let (bound, ours, truth) = (self.telling_bound(id)?, modelled.flow_view(id), simulated.flow_view(id));
            let ((limit, figure), (_, by_model)) = (bounded(simulated, id, bound)?, bounded(modelled, id, bound)?);
            let by_simulation =
                row![bound_cell(bound, figure), margin_cell(simulated, id, bound), truth.sla?.to_string()];
            let by_model = row![bound_cell(bound, by_model), ours.sla?.to_string(), doubt_text(&ours)];
            let cells =
                [row![truth.name, bound.to_string(), bound_cell(bound, limit)], by_simulation, by_model].concat();
            Some((bound.strain(limit, figure), cells))
        };
        let mut rows: Vec<_> = simulated.flows.ids().filter(is_wanted).filter_map(of_flow).collect();
        rows.sort_by(|(one, _), (other, _)| other.total_cmp(one));
        let headings = ["flow", "bound", "limit", "simulated", "±95%", "SLA", "auto", "SLA", "doubt"];
        Table::new(headings, rows.into_iter().map(|(_, cells)| cells))
    }

    fn headline(&self) -> String {
        let packets = self.simulation.simulation().map_or(0, |run| run.packets);
        let verdicts = match (self.simulation.summary.flows_with_sla, self.models[0].differing_verdicts.len()) {
            (0, _) => String::new(),
            (all, differing) => {
                format!("`auto` and the simulation differ on {differing} of {}\n", count(all, "verdict"))
            }
        };
        format!("{verdicts}Simulated {packets} packets in {:.3}\n", self.simulation_time)
    }
}

fn tcp_errors(run: &crate::ModelRun) -> Option<Vec<Cell<'_>>> {
    let (throughput, transfer) = (run.mean_throughput_error, run.mean_transfer_error);
    throughput.or(transfer).map(|_| row![run.model.name(), fraction(throughput), fraction(transfer)])
}

impl Printable for Comparison {
    fn screen(&self, rows: usize) -> String {
        let models = self.models.iter().map(|run| {
            let errors =
                [run.mean_delay_error, run.max_delay_error, run.queueing_error, run.mean_jitter_error].map(fraction);
            let loss = run.loss_factor.map(|factor| format!("× {}", significant(factor, 3)));
            let verdicts = row![loss, run.differing_verdicts.len(), run.status_mismatches, run.run_time];
            [row![run.model.name(), run.links_solved], errors.into(), verdicts].concat()
        });
        let headings = [
            "model",
            "links",
            "mean delay error",
            "worst",
            "queueing error",
            "jitter error",
            "loss error",
            "other verdict",
            "other status",
            "run time",
        ];

        let error = |id, run: &crate::ModelRun| {
            relative_error(run.evaluation.flow_view(id).delay, self.simulation.flow_view(id).delay)
        };
        let mut ids: Vec<FlowId> = self.simulation.flows.ids().collect();
        ids.sort_by_cached_key(|&id| std::cmp::Reverse(error(id, &self.models[0]).map(|error| error.abs().to_bits())));
        let flows = ids.into_iter().map(|id| {
            let truth = self.simulation.flow_view(id);
            let beside =
                self.models.iter().flat_map(|run| row![run.evaluation.flow_view(id).delay, fraction(error(id, run))]);
            row![truth.name, truth.delay, truth.delay_margin].into_iter().chain(beside).collect()
        });
        let flow_headings = ["flow", "simulated", "±95%"]
            .into_iter()
            .chain(self.models.iter().flat_map(|run| [run.model.name(), "error"]));
        self.headline()
            + &self.verdicts(true).section("Verdicts that differ", rows)
            + &self.verdicts(false).section("Verdicts that agree", rows)
            + &Table::new(headings, models).section("Models against the simulation", usize::MAX)
            + &Table::new(["model", "throughput error", "transfer error"], self.models.iter().filter_map(tcp_errors))
                .section("TCP", usize::MAX)
            + &Table::new(flow_headings, flows).section("Mean delay, where `auto` is furthest off", rows)
    }

    fn sheet(&self) -> Table<'_> {
        let rows = self.simulation.flows.ids().flat_map(move |id| {
            let truth = self.simulation.flow_view(id);
            let models = self.models.iter().map(|run| (run.model.name(), &run.evaluation));
            [("simulation", &self.simulation)].into_iter().chain(models).map(move |(model, result)| {
                let (f, bound) = (result.flow_view(id), self.telling_bound(id));
                let (limit, figure) = bound.and_then(|bound| bounded(result, id, bound)).unzip();
                row![
                    f.name,
                    f.class,
                    model,
                    f.status.to_string(),
                    f.delay,
                    f.jitter,
                    f.loss,
                    f.delay_margin,
                    relative_error(f.delay, truth.delay),
                    result.waiting(id),
                    relative_error(result.waiting(id), self.simulation.waiting(id)),
                    loss_ratio(&f, &truth),
                    f.sla.map(|verdict| verdict.to_string()),
                    bound.map(|bound| bound.to_string()),
                    limit,
                    figure
                ]
            })
        });
        Table::new(
            [
                "flow",
                "class",
                "model",
                "status",
                "delay_s",
                "jitter_s",
                "loss",
                "delay_ci_s",
                "delay_error",
                "waiting_s",
                "queueing_error",
                "loss_ratio",
                "sla",
                "bound",
                "limit",
                "bounded_figure",
            ],
            rows,
        )
    }

    fn warnings(&self) -> Vec<String> {
        Comparison::warnings(self)
    }
}
