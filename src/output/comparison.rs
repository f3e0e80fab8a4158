//! The tables of `compare`.

use super::Printable;
use super::table::{Cell, Table, fraction, row};
use crate::Comparison;
use crate::compare::relative_error;
use crate::network::FlowId;

fn tcp_errors(run: &crate::ModelRun) -> Option<Vec<Cell<'_>>> {
    let (throughput, transfer) = (run.mean_throughput_error, run.mean_transfer_error);
    throughput.or(transfer).map(|_| row![run.model.name(), fraction(throughput), fraction(transfer)])
}

impl Printable for Comparison {
    fn screen(&self, rows: usize) -> String {
        let models = self.models.iter().map(|run| {
            let errors = [
                run.mean_delay_error,
                run.max_delay_error,
                run.queueing_error,
                run.mean_jitter_error,
                run.mean_loss_error,
            ]
            .map(fraction);
            [row![run.model.name(), run.links_solved], errors.into(), row![run.status_mismatches, run.run_time]]
                .concat()
        });
        let headings = [
            "model",
            "links",
            "mean delay error",
            "worst",
            "queueing error",
            "jitter error",
            "loss error",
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
        let packets = self.simulation.simulation().map_or(0, |run| run.packets);
        format!("Simulated {packets} packets in {:.3}\n", self.simulation_time)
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
                let f = result.flow_view(id);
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
                    relative_error(result.waiting(id), self.simulation.waiting(id))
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
            ],
            rows,
        )
    }

    fn warnings(&self) -> Vec<String> {
        Comparison::warnings(self)
    }
}
