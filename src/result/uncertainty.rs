//! Whether a verdict would stand if its figures were off by as much as they can be.

use super::Status;
use super::figures::{FlowFigures, FurtherFigures};
use crate::doubt::{Doubt, Doubts, FlowError};
use crate::network::{Call, FlowId, IdVec, Network};
use crate::numeric::ratio;
use crate::spec::Sla;
use crate::text::{count, list_some};

/// A larger loss is mostly what a link cannot carry, which needs no model, so its error shrinks from here to none at 1.
const LARGEST_UNSURE_LOSS: f64 = 0.05;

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
        let p99 = fixed + (self.further().p99 - fixed) * factor(error.tail);

        let unsureness = (self.loss.ln() / LARGEST_UNSURE_LOSS.ln()).min(1.0);
        let loss = (self.loss * factor(unsureness * error.loss) + times.max(0.0) * error.unseen_loss).min(1.0);

        let is_tcp = self.further().round_trip.is_finite();
        let has_transfers = self.further().transfer.is_finite();
        let throughput = match (is_tcp, has_transfers) {
            (true, true) => self.throughput,
            (true, false) => self.throughput / factor(error.tcp),
            (false, _) => self.throughput * ratio(1.0 - loss, 1.0 - self.loss),
        };
        let further = self.further.as_deref().map(|further| FurtherFigures {
            p99,
            mos: call.map_or(f64::NAN, |call| call.mos(delay, p99, loss)),
            transfer: further.transfer * factor(error.tcp),
            ..*further
        });
        let jitter = self.jitter * factor(error.tail);
        Self { delay, jitter, loss, throughput, further: further.map(Box::new), ..*self }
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
    (!in_doubt.is_empty()).then(|| format!("there is doubt about {flows}: {reasons}; check with `simulate`"))
}
