//! Each model beside the simulation.

use std::time::Instant;

use serde::Serialize;
use serde::ser::SerializeMap;

use crate::result::json;
use crate::{
    EvalOptions, Evaluation, FlowResult, Model, Network, Result, SimulateOptions, SlaVerdict, Time, evaluate, simulate,
};

/// The result of [`compare`]. It serializes as the JSON of `linkwise compare`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Comparison {
    /// What the models are measured against.
    pub simulation: Evaluation,
    /// How long the simulation took.
    pub simulation_time: Time,
    /// The default model, and each other that applies to a link with traffic.
    pub models: Vec<ModelRun>,
}

/// One model's result with its errors. Errors are fractions of the simulated figure, over the flows that have both.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ModelRun {
    /// The model.
    #[serde(serialize_with = "by_name")]
    pub model: Model,
    /// Its result.
    #[serde(skip)]
    pub evaluation: Evaluation,
    /// How long it took.
    #[serde(rename = "run_time_s", with = "json::seconds")]
    pub run_time: Time,
    /// The links with traffic that it solved itself, without falling back.
    pub links_solved: usize,
    /// The mean of the absolute errors in delay.
    pub mean_delay_error: Option<f64>,
    /// The largest of them.
    pub max_delay_error: Option<f64>,
    /// The error in waiting alone, which propagation hides in that of delay: the sum of the absolute errors over the
    /// sum of the simulated waits.
    pub queueing_error: Option<f64>,
    /// The mean of the absolute errors in jitter.
    pub mean_jitter_error: Option<f64>,
    /// The mean of the absolute differences in loss, as a fraction of the packets.
    pub mean_loss_error: Option<f64>,
    /// The geometric mean of the factors by which loss is off, up or down, over the flows for which either side has 0.01%.
    pub loss_factor: Option<f64>,
    /// The mean of the absolute errors in the throughput of bulk TCP, if there is any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mean_throughput_error: Option<f64>,
    /// The same in the time of TCP transfers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mean_transfer_error: Option<f64>,
    /// The flows to which it gives another status than the simulation does.
    pub status_mismatches: usize,
    /// The names of the flows to which it gives the other verdict on their SLA.
    pub differing_verdicts: Vec<String>,
}

fn by_name<S: serde::Serializer>(model: &Model, serializer: S) -> std::result::Result<S::Ok, S::Error> {
    serializer.serialize_str(model.name())
}

/// Simulates the network, and evaluates it with every model that applies.
pub fn compare(network: &Network, options: &SimulateOptions) -> Result<Comparison> {
    let network = &network.in_busiest_period();
    let (simulation, simulation_time) = timed(|| simulate(network, options))?;
    let mut models = Vec::new();
    // The analysis is a part of `auto`, and no rival to it.
    for model in Model::ALL.into_iter().filter(|&model| model != Model::Analysis) {
        let (evaluation, run_time) = timed(|| {
            evaluate(
                network,
                &EvalOptions { model, percentiles: options.percentiles.clone(), ..EvalOptions::default() },
            )
        })?;
        let links_solved =
            evaluation.links().filter(|link| link.model == model.name() && !link.classes.is_empty()).count();
        if links_solved == 0 && model != Model::Auto {
            continue;
        }
        let pairs = || evaluation.flows().zip(simulation.flows());
        let errors = |of: fn(&FlowResult, &FlowResult) -> Option<f64>| -> Vec<f64> {
            pairs().filter_map(|(ours, truth)| of(&ours, &truth)).map(f64::abs).collect()
        };
        let mean = |errors: &[f64]| (!errors.is_empty()).then(|| errors.iter().sum::<f64>() / errors.len() as f64);
        let delay_errors = errors(|ours, truth| relative_error(ours.delay, truth.delay));
        models.push(ModelRun {
            model,
            run_time,
            links_solved,
            mean_delay_error: mean(&delay_errors),
            max_delay_error: delay_errors.into_iter().reduce(f64::max),
            queueing_error: queueing_error(&evaluation, &simulation),
            mean_jitter_error: mean(&errors(|ours, truth| relative_error(ours.jitter, truth.jitter))),
            mean_loss_error: mean(&errors(|ours, truth| Some(ours.loss? - truth.loss?))),
            loss_factor: mean(&errors(|ours, truth| loss_ratio(ours, truth).map(f64::ln))).map(f64::exp),
            mean_throughput_error: mean(&errors(|ours, truth| {
                let is_bulk = truth.round_trip.is_some() && truth.rate.bps() == 0.0 && truth.throughput.bps() > 0.0;
                is_bulk.then(|| ours.throughput.bps() / truth.throughput.bps() - 1.0)
            })),
            mean_transfer_error: mean(&errors(|ours, truth| relative_error(ours.transfer, truth.transfer))),
            status_mismatches: pairs().filter(|(ours, truth)| ours.status != truth.status).count(),
            differing_verdicts: pairs()
                .filter(|(ours, truth)| verdicts_differ(ours, truth))
                .map(|(ours, _)| ours.name.into())
                .collect(),
            evaluation,
        });
    }
    Ok(Comparison { simulation, simulation_time, models })
}

/// The model's loss over the simulation's. None where both are too small to matter.
pub(crate) fn loss_ratio(modelled: &FlowResult, simulated: &FlowResult) -> Option<f64> {
    const NOTABLE_LOSS: f64 = 1e-4;
    const LEAST_LOSS: f64 = 1e-6;
    let (ours, truth) = (modelled.loss?, simulated.loss?);
    (ours.max(truth) >= NOTABLE_LOSS).then(|| ours.max(LEAST_LOSS) / truth.max(LEAST_LOSS))
}

pub(crate) fn verdicts_differ(modelled: &FlowResult, simulated: &FlowResult) -> bool {
    modelled.sla != simulated.sla && simulated.sla != Some(SlaVerdict::Unknown)
}

/// By sums, since a flow that hardly waits has a relative error of any size.
fn queueing_error(modelled: &Evaluation, simulated: &Evaluation) -> Option<f64> {
    let waits = simulated.flows.ids().filter_map(|id| modelled.waiting(id).zip(simulated.waiting(id)));
    let (errors, total) = waits.fold((0.0, 0.0), |(errors, total), (ours, truth)| {
        (errors + (ours.seconds() - truth.seconds()).abs(), total + truth.seconds())
    });
    (total > 0.0).then(|| errors / total)
}

fn timed<T>(job: impl FnOnce() -> Result<T>) -> Result<(T, Time)> {
    let start = Instant::now();
    Ok((job()?, Time::from_seconds(start.elapsed().as_secs_f64())))
}

pub(crate) fn relative_error(modelled: Option<Time>, simulated: Option<Time>) -> Option<f64> {
    Some(modelled?.seconds() / simulated?.seconds() - 1.0).filter(|error| error.is_finite())
}

impl Comparison {
    /// The simulation's warnings, then each model's own.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = self.simulation.warnings().to_vec();
        for warning in self.models.iter().flat_map(|run| run.evaluation.warnings()) {
            if !warnings.contains(warning) {
                warnings.push(warning.clone());
            }
        }
        warnings
    }
}

impl Serialize for Comparison {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        let flows = self.simulation.flows.ids().map(|id| {
            let truth = self.simulation.flow_view(id);
            let beside = |run: &ModelRun| {
                let flow = run.evaluation.flow_view(id);
                let mut figures = serde_json::json!(flow);
                figures["delay_error"] = relative_error(flow.delay, truth.delay).into();
                figures["loss_ratio"] = loss_ratio(&flow, &truth).into();
                figures["waiting_s"] = run.evaluation.waiting(id).map(Time::seconds).into();
                figures["queueing_error"] =
                    relative_error(run.evaluation.waiting(id), self.simulation.waiting(id)).into();
                if let Some(figures) = figures.as_object_mut() {
                    figures.retain(|key, _| {
                        !["name", "from", "to", "class", "rate_bps", "fell_back", "on_backup"].contains(&key.as_str())
                    });
                }
                (run.model.name().to_owned(), figures)
            };
            let mut flow = serde_json::json!(truth);
            flow["waiting_s"] = self.simulation.waiting(id).map(Time::seconds).into();
            flow["models"] = serde_json::Value::Object(self.models.iter().map(beside).collect());
            flow
        });
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("summary", self.simulation.summary())?;
        map.serialize_entry("simulation", &self.simulation.simulation())?;
        map.serialize_entry("simulation_run_time_s", &self.simulation_time.seconds())?;
        map.serialize_entry("models", &self.models)?;
        map.serialize_entry("flows", &json::Listed(flows))?;
        map.serialize_entry("warnings", &self.warnings())?;
        map.end()
    }
}
