//! What packets' sizes do to a buffer.

use super::queue::Queue;
use super::sharing::Service;
use crate::network::{Length, SizeMoments};
use crate::numeric::{blend, ramp, squash};
use crate::queue::{ClassLoad, Traffic};

/// The scv of the sum of the sizes in a full buffer from which it no longer matters how often the mean size fits.
const BLURRING_VARIANCE: f64 = 0.1;
/// With this many packets of room, size has half its effect on loss; with none, only an idle link takes a packet.
const ROOM_FOR_HALF_SELECTION: f64 = 0.25;
/// Below this many packets of room, their moments say too little of them.
const LEAST_ROOM: f64 = 1.5;

/// The packets of mean size that can wait.
pub(super) fn room(buffer: Length, sizes: &SizeMoments) -> f64 {
    match buffer {
        Length::Packets(count) => count,
        Length::Bits(bits) => {
            // Equal packets fit a whole number of times; mixed ones leave half a packet's room unused on average.
            let packets = bits / sizes.mean();
            let blur = (sizes.scv() * (packets + 1.0) / BLURRING_VARIANCE).min(1.0);
            blend((packets * (1.0 + 1e-9)).floor(), packets * packets / (packets + 0.5), blur)
        }
    }
}

pub(super) fn is_too_small(queue: &Queue) -> bool {
    let is_large = |class: &ClassLoad| matches!(class.buffer, Some(Length::Bits(bits)) if bits < class.sizes.0[4] / class.sizes.0[3]);
    queue.room < LEAST_ROOM || queue.members.iter().any(is_large)
}

/// The power of its size by which a packet's hazard of loss grows: 1 in a large buffer of bytes, and 0 in one of packets.
pub(super) fn size_selection(queue: &Queue) -> f64 {
    f64::from(queue.is_limited_in_bits) * squash(queue.room.max(0.0) / ROOM_FOR_HALF_SELECTION)
}

/// A type's hazard of losing a bit, up to a common factor. A packet is lost if the free space is less than its size, and
/// free space is about uniform near full. Small packets also fill it during a large one's transmission. Where they are
/// many, they leave in small steps, and the space seldom grows enough for a large one.
pub(super) fn hazard_by_size(queue: &Queue, capacity: f64) -> impl Fn(&Traffic) -> f64 {
    /// A type counts as small once its packets are this much below the mean.
    const SMALLER_BY: f64 = 0.2;
    /// By simulation of two sizes, the power of size rises by about this times the small ones' share, once that passes a fifth.
    const CROWDING: f64 = 0.85;
    let (selection, residual) = (size_selection(queue), capacity * queue.own_residual());
    let by_bits = |traffic: &Traffic| traffic.sizes.moments.0[2] / traffic.sizes.moments.0[1];
    let small_load = |weight: fn(f64) -> f64| {
        let load = |traffic: &Traffic| traffic.rate / capacity * weight(1.0 - by_bits(traffic) / (2.0 * residual));
        if selection > 0.0 { queue.traffic.iter().map(load).sum() } else { 0.0 }
    };
    let small_share = small_load(|shortfall| ramp(shortfall, 0.0, SMALLER_BY)) * queue.load_factor / queue.load;
    let filling = small_load(|shortfall| shortfall.max(0.0)).min(1.0) * (1.0 - small_share) * residual / 2.0;
    let power = selection * (1.0 + CROWDING * small_share * small_share / (small_share + SMALLER_BY));
    move |traffic| if power > 0.0 { ((by_bits(traffic) + filling) / residual).powf(power) } else { 1.0 }
}

/// The packets that find their buffer filled during one blocking packet, as small packets behind large ones do. That
/// packet's age is taken as generalized Pareto, which is exact for fixed and for exponential sizes.
pub(super) fn overflow_while_blocked(queue: &Queue, service: &Service) -> f64 {
    /// Shapes from uniform to nearly exponential.
    const SHAPES: (f64, f64) = (-1.0, -1e-3);
    /// The link is never always blocked, which would be starvation.
    const MOST_BLOCKED: f64 = 0.99;
    if queue.room.is_infinite() || service.blocking_load <= 0.0 {
        return 0.0;
    }
    let age = service.blocking.met_over(service.blocking_load);
    let shape = (0.5 - 0.5 * age.mean * age.mean / age.variance).clamp(SHAPES.0, SHAPES.1);
    let left = 1.0 + shape * queue.most_work() / queue.load / (age.mean * (1.0 - shape));
    if left > 0.0 { service.blocking_load.min(MOST_BLOCKED) * left.powf(-1.0 / shape) } else { 0.0 }
}

#[cfg(test)]
mod tests {
    use super::super::analysis::Analysis;
    use super::*;
    use crate::network::{ArrivalLaw::Poisson, Place::Priority};
    use crate::queue::LinkLoad;
    use crate::spec::Scheduler;

    #[test]
    fn a_fluid_overflows_for_the_rest_of_a_long_blocking_packet() {
        let mut link = LinkLoad::of_sources(
            Scheduler::Priority,
            &[(Priority(0), Poisson, 1.0, 0.1, 1.0), (Priority(1), Poisson, 1.0, 0.2, 1000.0)],
        );
        link.classes[0].buffer = Some(Length::Packets(24.0));
        // It fills in 250 of the 1000.
        assert!((Analysis::new(&link).estimates[0].overflow - 0.2 * 0.75).abs() < 1e-9);
    }
}
