//! Token-bucket policers ahead of the queues.
//!
//! The tokens that a bucket lacks are the work in a FIFO queue that is served at its rate, and that turns away a packet
//! which would take its work past the burst. So it drops what that queue would lose.

use super::{ClassLoad, Delay, FULL, LinkLoad, LinkSolution, Model, auto, shaper};
use crate::network::{Length, Place, SizeMoments, TokenBucket};
use crate::spec::Scheduler;

/// Below this scv of sizes, a bucket holds a number of packets rather than of bits.
const EQUAL_SIZES: f64 = 1e-6;

pub(super) fn solve(link: &LinkLoad, model: Model) -> LinkSolution {
    if link.classes.iter().all(|class| class.policer.is_none()) {
        return shaper::solve(link, model);
    }
    let (mut passed, mut drops) = (link.clone(), vec![Delay::default(); link.streams.len()]);
    for (index, class) in link.classes.iter().enumerate() {
        let Some(bucket) = class.policer else { continue };
        drops.splice(link.streams_of(class), dropped(link, class, bucket, model));
        passed.classes[index].sizes = SizeMoments::default();
        for traffic in &mut passed.traffic[class.traffic.clone()] {
            let streams = &mut passed.streams[traffic.streams.clone()];
            for (stream, drops) in streams.iter_mut().zip(&drops[traffic.streams.clone()]) {
                stream.rate *= 1.0 - drops.bit_loss.min(FULL);
            }
            let rate: f64 = streams.iter().map(|stream| stream.rate).sum();
            (traffic.fraction, traffic.rate) = (traffic.fraction * rate / traffic.rate, rate);
            passed.classes[index].sizes.add_scaled(&traffic.sizes.moments, traffic.packet_rate());
            // A burst that outlasts the bucket goes on at the policed rate.
            let longest = traffic.on_off_parts().map(|part| part.on).fold(0.0, f64::max);
            traffic.narrowest = traffic.narrowest.min(bucket.rate + bucket.burst / longest);
        }
    }
    let mut solution = shaper::solve(&passed, model);
    for (delay, drops) in solution.streams.iter_mut().zip(drops) {
        delay.policed = drops.packet_loss;
        delay.packet_loss += (1.0 - delay.packet_loss) * drops.packet_loss;
        delay.bit_loss += (1.0 - delay.bit_loss) * drops.bit_loss;
    }
    solution
}

/// By stream of the class.
fn dropped(link: &LinkLoad, class: &ClassLoad, bucket: TokenBucket, model: Model) -> Vec<Delay> {
    let alone = link.with_streams(|other, _| other.class == class.class);
    let mut queue = LinkLoad { capacity: bucket.rate, scheduler: Scheduler::Fifo, ..alone };
    // The packet in service counts against a bucket, and not against a buffer.
    let room = match class.sizes.scv() < EQUAL_SIZES {
        true => Length::Packets((bucket.burst / class.sizes.mean() - 1.0).max(0.0)),
        false => Length::Bits((bucket.burst - class.sizes.0[2] / (2.0 * class.sizes.bits())).max(0.0)),
    };
    (queue.classes[0].place, queue.classes[0].buffer, queue.classes[0].red) = (Some(Place::Shared), Some(room), None);
    let mut delays = auto::solve(&queue, model).streams;
    for traffic in queue.traffic.iter().filter(|traffic| traffic.sizes.points[0].0 > bucket.burst) {
        delays[traffic.streams.clone()].fill(Delay::never_served());
    }
    delays
}
