//! Token-bucket policers ahead of the queues.
//!
//! The tokens that a bucket lacks are the work in a FIFO queue that is served at its rate, and that turns away a packet
//! which would take its work past the burst. So it drops what that queue would lose.

use super::shaper;
use crate::doubt::Doubt;
use crate::network::{Length, Place, SizeMoments, TokenBucket};
use crate::numeric::soft_min;
use crate::queue::{ClassLoad, Delay, FULL, LinkLoad, LinkSolution, Model, auto};
use crate::spec::Scheduler;

/// Below this scv of sizes, a bucket holds a number of packets rather than of bits.
const EQUAL_SIZES: f64 = 1e-6;
/// In a smaller bucket it matters just when each packet comes.
const LEAST_PACKETS: f64 = 2.0;
const NOTABLE_LOSS: f64 = 1e-3;

pub(in crate::queue) fn solve(link: &LinkLoad, model: Model) -> LinkSolution {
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
    let slack = (1.0 - passed.load()).abs().max(1e-9);
    for (class, offered) in passed.classes.iter_mut().zip(&link.classes) {
        class.regulation = class.policer.map_or(0.0, |bucket| regulation(offered, bucket, slack));
    }
    let mut solution = shaper::solve(&passed, model);
    for (delay, drops) in solution.streams.iter_mut().zip(drops) {
        delay.policed = drops.packet_loss;
        delay.packet_loss += (1.0 - delay.packet_loss) * drops.packet_loss;
        delay.bit_loss += (1.0 - delay.bit_loss) * drops.bit_loss;
    }
    let is_small = |class: &ClassLoad| {
        class.policer.is_some_and(|bucket| bucket.burst < LEAST_PACKETS * class.sizes.0[2] / class.sizes.bits())
    };
    let has_mixed_flows = |class: &ClassLoad| {
        let sizes = || link.traffic_of(class).iter().map(|traffic| traffic.sizes.moments.mean());
        let is_dropped = solution.streams[link.streams_of(class)].iter().any(|delay| delay.policed > NOTABLE_LOSS);
        is_dropped && sizes().fold(0.0, f64::max) > 2.0 * sizes().fold(f64::INFINITY, f64::min)
    };
    let is_uneven = link.classes.iter().any(has_mixed_flows);
    solution
        .stretched_if(
            link.classes.iter().any(is_small),
            Doubt::TinyBuffer,
            "is rough where a policer's burst holds less than two packets",
        )
        .stretched_if(
            is_uneven,
            Doubt::MixedPolicing,
            "is rough where one policer drops flows of very different packet sizes; check with `simulate`",
        )
}

/// What passes a bucket can add no more backlog than the tokens that are there, which are few if it is offered more than
/// its rate. This is the part that such a limit takes off an exponential backlog, on a link with this slack.
fn regulation(class: &ClassLoad, bucket: TokenBucket, slack: f64) -> f64 {
    let packet = class.sizes.0[2] / class.sizes.bits();
    let excess = (1.0 - bucket.rate / class.sizes.bits()).max(0.0);
    // A packet needs tokens for itself, so only the rest can have gone to those that it waits for.
    let tokens = soft_min(bucket.burst - packet, 2.0 * packet * (1.0 - excess) / excess).max(1e-9 * packet);
    let limit = tokens * 2.0 * slack / packet;
    limit / limit.exp_m1()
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
    queue.classes[0].policer = None;
    (queue.classes[0].place, queue.classes[0].buffer, queue.classes[0].aqm) = (Some(Place::Shared), Some(room), None);
    let mut delays = auto::solve(&queue, model).streams;
    // Traffic that conforms already needs only room for the packet on which its bucket went into debt.
    if let Some(envelope) = class.envelope.filter(|envelope| envelope.rate * FULL <= bucket.rate) {
        let needed = envelope.burst + class.sizes.0[2] / class.sizes.bits();
        let factor = (1.0 - bucket.burst / needed).max(0.0);
        delays.iter_mut().for_each(|delay| {
            (delay.bit_loss, delay.packet_loss) = (factor * delay.bit_loss, factor * delay.packet_loss)
        });
    }
    for traffic in queue.traffic.iter().filter(|traffic| traffic.sizes.points[0].0 > bucket.burst) {
        delays[traffic.streams.clone()].fill(Delay::never_served());
    }
    delays
}
