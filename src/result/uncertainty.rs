//! Whether a verdict would stand if its figures were off by as much as they can be.

use super::Status;
use super::figures::{FlowFigures, FurtherFigures, Margins, Measured};
use crate::doubt::{Doubt, Doubts, FlowError};
use crate::network::{Call, FlowId, IdVec, Network, Playout};
use crate::numeric::ratio;
use crate::spec::Sla;
use crate::text::{count, list_some};

impl FlowFigures {
    pub fn is_near_a_bound(&self, sla: &Sla, call: Option<Call>, error: &FlowError) -> bool {
        self.status == Status::Ok
            && self.worse_by(1.0, call, error).misses(sla) != self.worse_by(-1.0, call, error).misses(sla)
    }

    /// Every figure worse by so many times its error, or better if that is negative.
    fn worse_by(&self, times: f64, call: Option<Call>, error: &FlowError) -> Self {
        let factor = |error: f64| (times * error).exp();
        let fixed = self.delay - error.waiting;
        let delay = fixed + error.waiting * factor(error.wait);
        let stretched = |delay: f64| fixed + (delay - fixed) * factor(error.tail);
        let loss = (self.loss * factor(error.loss) + times.max(0.0) * error.unseen_loss).min(1.0);

        // TCP sends again what it loses.
        let is_tcp = self.further().round_trip.is_finite();
        let by_loss = if is_tcp { 1.0 } else { ratio(1.0 - loss, 1.0 - self.loss) };
        let further = self.further.as_deref().map(|further| {
            let Playout { delay, late } = further.playout;
            let playout = match call.and_then(|call| call.jitter_buffer) {
                // As for an exponential tail.
                Some(_) => Playout { delay, late: late.powf(factor(error.tail).recip()) },
                None => Playout { delay: stretched(delay), late },
            };
            FurtherFigures {
                p99: stretched(further.p99),
                mos: call.map_or(f64::NAN, |call| call.mos(playout, loss)),
                transfer: further.transfer * factor(error.transfer),
                ..*further
            }
        });
        let (jitter, throughput) =
            (self.jitter * factor(error.jitter), self.throughput * by_loss / factor(error.throughput));
        Self { delay, jitter, loss, throughput, further: further.map(Box::new), ..*self }
    }
}

impl Measured {
    /// Whether the verdict would be another within so many times its margins.
    pub fn is_near_a_bound(&self, network: &Network, flow: FlowId, times: f64) -> bool {
        let (flow, Self { figures, margins, waiting, .. }) = (&network.flows[flow], self);
        let sla = network.sla(flow);
        *sla != Sla::default()
            && figures.is_near_a_bound(sla, network.call(flow), &margins.as_error(times, figures, *waiting, sla))
    }
}

impl Margins {
    /// So many times these margins, for a flow that has these figures and spends this much of its delay waiting.
    fn as_error(&self, times: f64, figures: &FlowFigures, waiting: f64, sla: &Sla) -> FlowError {
        let of = |margin: f64, figure: f64| (times * ratio(margin, figure).max(0.0)).ln_1p();
        FlowError {
            waiting,
            wait: of(self.delay, waiting),
            jitter: of(self.jitter, figures.jitter),
            tail: of(self.p99, figures.further().p99 - (figures.delay - waiting)),
            loss: of(self.loss, figures.loss),
            // No run could show that a loss is nil.
            unseen_loss: if sla.loss == Some(0.0) { 0.0 } else { times * self.unseen_loss },
            throughput: of(self.throughput, figures.throughput),
            transfer: of(self.transfer, figures.further().transfer),
        }
    }
}

/// Names each reason once, with the flows that have it.
pub(crate) fn doubt_warning(network: &Network, flows: &IdVec<FlowId, FlowFigures>) -> Option<String> {
    let in_doubt: Vec<_> = flows.entries().filter(|(_, figures)| !figures.doubts.is_empty()).collect();
    let reasons: Doubts = in_doubt.iter().map(|(_, figures)| figures.doubts).collect();
    let with_flows = |doubt: Doubt| {
        let having = in_doubt.iter().filter(|(_, figures)| figures.doubts.contains(doubt));
        format!("{doubt} ({})", list_some(having.map(|&(id, _)| &*network.flows[id].name), 2))
    };
    let reasons = Vec::from_iter(reasons.iter().map(with_flows)).join("; ");
    let flows = count(in_doubt.len(), "flow");
    let was_simulated = |figures: &FlowFigures| figures.is_verified || figures.doubts.contains(Doubt::ShortRun);
    let cure = match in_doubt.iter().all(|(_, figures)| was_simulated(figures)) {
        true => "a larger --verify-packets may settle it",
        false => "--verify simulates them",
    };
    (!in_doubt.is_empty()).then(|| format!("there is doubt about {flows}: {reasons}; {cure}"))
}
