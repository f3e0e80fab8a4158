//! Links in a row that carry the same traffic and no other (Calo, 1981; Le Gall, 1992).
//!
//! Past the first link a packet waits only by catching up with a larger one, and from then on stays behind it, taking as
//! long on each link as that one does. It catches up once the differences in size, summed over the links, pass the idle
//! time that the first link had between the two.

use crate::doubt::{Doubt, LinkError};
use crate::network::ClassId;
use crate::numeric::ramp;
use crate::queue::{Cumulants, InputLink, LinkLoad, Traffic};

/// Below this much traffic in common, two links are no tandem at all.
const LEAST_IN_COMMON: f64 = 0.85;
/// Nor are they if the later one is slower than this, relative to the earlier.
const LEAST_SPEED_RATIO: f64 = 0.97;
/// The sizes at which the chance of catching up is taken.
const STEPS: usize = 16;

/// From 0 to 1: how far a link that is offered so much only carries on the traffic of this input.
pub(crate) fn continuity(input: &InputLink, capacity: f64, offered: f64) -> f64 {
    let in_common = input.onward / offered * input.onward / input.offered.min(input.capacity);
    ramp(in_common, LEAST_IN_COMMON, 1.0) * ramp(capacity / input.capacity, LEAST_SPEED_RATIO, 1.0)
}

/// Where a busy link only carries on packets of widely varied sizes, their waits can be a third too short.
pub(super) fn errors(link: &LinkLoad) -> Vec<(ClassId, LinkError)> {
    const LEAST_LOAD: f64 = 0.6;
    const LEAST_SCV: f64 = 0.5;
    const LEAST_CONTINUITY: f64 = 0.5;
    let load = link.load();
    let is_tandem = |input| continuity(input, link.capacity, load * link.capacity) > LEAST_CONTINUITY;
    if load < LEAST_LOAD || !link.inputs.iter().any(is_tandem) {
        return Vec::new();
    }
    let error = LinkError { doubts: Doubt::Tandem.when(true), ..LinkError::OPEN_LOOP };
    link.classes.iter().filter(|class| class.sizes.scv() > LEAST_SCV).map(|class| (class.class, error)).collect()
}

pub(super) struct Tandem {
    /// How far the link is one.
    pub weight: f64,
    speed_ratio: f64,
    links_before: f64,
    /// The mean wait at the first link.
    first_wait: f64,
    leaders: Vec<Leaders>,
}

/// The packets that take longer than any time from `from` to `to`.
struct Leaders {
    from: f64,
    to: f64,
    /// The chance that the first link has been idle since the last of them, and the rate of that idle time's law.
    apart: f64,
    idle_rate: f64,
}

impl Tandem {
    /// Only for one queue, since a scheduler changes the order of packets.
    pub fn of(link: &LinkLoad) -> Option<Self> {
        let offered = link.load() * link.capacity;
        let (input, weight) = link
            .inputs
            .iter()
            .map(|input| (input, continuity(input, link.capacity, offered)))
            .find(|&(_, weight)| weight > 0.0)?;
        // Transmission times here, with their rates, the longest first.
        let points = link.traffic.iter().flat_map(|traffic| {
            traffic.sizes.points.map(|(size, chance)| (size / link.capacity, chance * traffic.packet_rate()))
        });
        let mut points: Vec<(f64, f64)> = points.collect();
        points.sort_by(|a, b| b.0.total_cmp(&a.0));
        let speed_ratio = (link.capacity / input.capacity).max(1.0);
        let load = (link.load() * speed_ratio).min(1.0);
        let (mut leaders, mut rate, mut work) = (Vec::new(), 0.0, 0.0);
        for (index, &(time, point_rate)) in points.iter().enumerate() {
            (rate, work) = (rate + point_rate, work + point_rate * time * speed_ratio);
            // The link's own busy periods of smaller packets lengthen each idle moment.
            let left = (1.0 - load + work).max(1e-300);
            let from = points.get(index + 1).map_or(0.0, |&(next, _)| next);
            leaders.extend((from < time && rate > 0.0).then_some(Leaders {
                from,
                to: time,
                apart: (1.0 - load) / left,
                idle_rate: rate / left,
            }));
        }
        if leaders.len() > STEPS {
            let join = |run: &[Leaders]| Leaders { from: run[run.len() - 1].from, to: run[0].to, ..run[run.len() / 2] };
            leaders = leaders.chunks(leaders.len().div_ceil(STEPS)).map(join).collect();
        }
        let residual: f64 = link.classes.iter().map(|class| link.residual_of(class)).sum();
        let first_wait = residual * speed_ratio * speed_ratio / (1.0 - load).max(1e-9);
        Some(Self { weight, speed_ratio, links_before: input.tandem_length, first_wait, leaders })
    }

    /// The mean wait of a packet that takes `time` here, and what this link adds to the variance of its whole delay.
    fn of_size(&self, time: f64) -> (f64, f64) {
        let (arrival, links) = (time * self.speed_ratio, self.links_before - 0.5);
        let (mut waiting, mut variance) = (0.0, 0.0);
        for leaders in self.leaders.iter().filter(|leaders| leaders.to > arrival) {
            let (near, far) = ((leaders.from - arrival).max(0.0), leaders.to - arrival);
            let (decay, gained) = (leaders.idle_rate * links, links * far);
            // The leader's own size decides how fast it is caught up with.
            let not_caught_up = leaders.apart * (far - near) * (-decay * far).exp();
            waiting += (far - near - not_caught_up).max(0.0);
            // Those who are still free now have been so all along, and did not wait at the first link either.
            let mean_saved = leaders.apart * -(-leaders.idle_rate * gained).exp_m1() / leaders.idle_rate;
            variance += 2.0 * not_caught_up * (gained - mean_saved + self.first_wait * (1.0 - leaders.apart));
        }
        (waiting, variance)
    }

    /// The waiting, and its slope against size in seconds a bit.
    pub fn waiting(&self, traffic: &Traffic, capacity: f64) -> (Cumulants, f64) {
        let (sizes, mut sums) = (&traffic.sizes, [0.0; 3]);
        for &(size, chance) in &sizes.points {
            let (waiting, variance) = self.of_size(size / capacity);
            sums = [
                sums[0] + chance * waiting,
                sums[1] + chance * variance,
                sums[2] + chance * waiting * (size - sizes.moments.mean()),
            ];
        }
        let slope = if sizes.moments.scv() > 1e-9 { sums[2] / sizes.moments.variance() } else { 0.0 };
        (Cumulants { mean: sums[0], variance: sums[1] + slope * sums[2], third: 0.0 }, slope)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::{ArrivalLaw::Poisson, Place::Shared, PortId};
    use crate::spec::Scheduler;

    #[test]
    fn far_down_a_row_every_packet_takes_as_long_as_the_largest() {
        let mut link = LinkLoad::of_sources(
            Scheduler::Fifo,
            &[(Shared, Poisson, 1.0, 0.2, 1.0), (Shared, Poisson, 1.0, 0.3, 5.0)],
        );
        link.inputs.push(InputLink { port: PortId(0), capacity: 1.0, offered: 0.5, onward: 0.5, tandem_length: 200.0 });
        let tandem = Tandem::of(&link).unwrap();
        let waits: Vec<Cumulants> = link.traffic.iter().map(|traffic| tandem.waiting(traffic, 1.0).0).collect();
        assert!((waits[0].mean - 4.0).abs() < 0.02 && waits[1].mean == 0.0, "{waits:?}");
    }
}
