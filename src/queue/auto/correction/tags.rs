//! A second view of a queue's rivals, by the finish tags that the analysis's own backlogs imply. The fitted correction
//! uses it to tell where the analysis is off.

use super::super::analysis::Analysis;
use crate::numeric::squash;

#[derive(Default)]
pub(super) struct FinishTags {
    /// The load of those whose packet would go before a new one of ours: if nothing else waits, and as things are.
    pub sooner_alone: f64,
    pub sooner_queued: f64,
    /// The load that overtakes a waiting packet of ours.
    pub overtaking: f64,
    /// The waiting that these imply, over that of the analysis.
    pub balance: f64,
    /// The mean weight of those that are busy, over ours.
    pub busy_weight: f64,
}

impl FinishTags {
    /// `residual` is [`Analysis::carried_residual`].
    pub fn new(analysis: &Analysis, index: usize, residual: f64) -> Self {
        let (queues, ours, mut tags) =
            (&analysis.queues, &analysis.queues[index], Self { balance: 1.0, ..Self::default() });
        if ours.weight == 0.0 {
            return tags;
        }
        let waiting = |index: usize| analysis.estimates[index].backlog.waiting.mean.min(1e9 * residual);
        let carried = |index: usize| queues[index].load * (1.0 - analysis.estimates[index].backlog.loss);
        // Tags are work over weight: of a packet that arrives now, and of one that waits.
        let arriving = |index: usize| carried(index) * waiting(index) + queues[index].service.mean;
        let queued = |index: usize| carried(index) * waiting(index) + queues[index].own_residual();
        let mut found = residual + carried(index) * waiting(index);
        for (other, theirs) in queues.iter().enumerate().filter(|&(other, _)| other != index) {
            let is_sooner = |their_work: f64, our_work: f64| {
                1.0 / (1.0 + (their_work * ours.weight / (our_work * theirs.weight)).powi(2))
            };
            let [alone, sooner, overtakes] = match theirs.weight {
                0.0 => [1.0; 3],
                _ => [
                    is_sooner(theirs.service.mean, ours.service.mean),
                    is_sooner(queued(other), arriving(index)),
                    is_sooner(arriving(other), queued(index)),
                ],
            };
            tags.sooner_alone += alone * carried(other);
            tags.sooner_queued += sooner * carried(other);
            tags.overtaking += overtakes * carried(other);
            tags.busy_weight +=
                theirs.weight / ours.weight * squash(carried(other) * (1.0 + waiting(other) / theirs.service.mean));
            found += sooner * carried(other) * waiting(other);
        }
        Self { balance: found / waiting(index).max(1e-300) + tags.overtaking, ..tags }
    }
}
