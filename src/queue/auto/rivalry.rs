//! A second view of the other weighted queues, by the finish tags that the analysis's own backlogs imply. The fitted
//! correction uses it to tell where the analysis is off.

use super::analysis::Analysis;
use super::features::squash;

pub(super) struct Rivalry {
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

impl Analysis<'_> {
    /// `residual` is [`Analysis::carried_residual`].
    pub(super) fn rivalry(&self, index: usize, residual: f64) -> Rivalry {
        let waiting = |index: usize| self.estimates[index].backlog.waiting.mean.min(1e9 * residual);
        let carried = |index: usize| self.queues[index].load * (1.0 - self.estimates[index].backlog.loss);
        // Tags are work over weight: of a packet that arrives now, and of one that waits.
        let arriving = |index: usize| carried(index) * waiting(index) + self.queues[index].service.mean;
        let queued = |index: usize| carried(index) * waiting(index) + self.queues[index].own_residual();
        let (ours, mut found) = (&self.queues[index], residual + carried(index) * waiting(index));
        let mut rivalry =
            Rivalry { sooner_alone: 0.0, sooner_queued: 0.0, overtaking: 0.0, balance: 1.0, busy_weight: 0.0 };
        if ours.weight == 0.0 {
            return rivalry;
        }
        for (other, theirs) in self.queues.iter().enumerate().filter(|&(other, _)| other != index) {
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
            rivalry.sooner_alone += alone * carried(other);
            rivalry.sooner_queued += sooner * carried(other);
            rivalry.overtaking += overtakes * carried(other);
            rivalry.busy_weight +=
                theirs.weight / ours.weight * squash(carried(other) * (1.0 + waiting(other) / theirs.service.mean));
            found += sooner * carried(other) * waiting(other);
        }
        Rivalry { balance: found / waiting(index).max(1e-300) + rivalry.overtaking, ..rivalry }
    }
}
