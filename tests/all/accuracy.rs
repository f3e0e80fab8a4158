//! The default model against the simulator, on seeded cases that the fit has not seen.

use linkwise::{Network, Status};

use crate::common::*;

/// The mean absolute errors of delay, jitter and p99 as fractions of the simulated figures, and of loss.
fn mean_errors(networks: impl Iterator<Item = Network>, packets: u64) -> [f64; 4] {
    let mut errors = Vec::new();
    for network in networks {
        for (ours, truth) in eval(&network)
            .flows()
            .zip(sim(&network, packets).flows())
            .filter(|(_, truth)| truth.status == Status::Ok && truth.loss < Some(0.9))
        {
            let relative = |ours, truth| (seconds(ours) / seconds(truth) - 1.0).abs();
            let p99 = relative(ours.percentile(99.0), truth.percentile(99.0));
            // A periodic flow that meets no other has no jitter to be relative to.
            let jitter = (seconds(ours.jitter) - seconds(truth.jitter)).abs()
                / seconds(truth.jitter).max(0.1 * seconds(truth.delay));
            errors.push([
                relative(ours.delay, truth.delay),
                jitter,
                p99,
                (ours.loss.unwrap() - truth.loss.unwrap()).abs(),
            ]);
        }
    }
    std::array::from_fn(|figure| errors.iter().map(|errors| errors[figure]).sum::<f64>() / errors.len() as f64)
}

fn assert_within(routers: usize, cases: u64, (buffers, bursts): (bool, bool), limits: [f64; 4]) {
    let utilization = |seed: u64| if buffers { 0.7 + 0.1 * (seed % 7) as f64 } else { 0.3 + 0.09 * (seed % 7) as f64 };
    let networks = (0..cases).map(|seed| {
        Network::new(&random_spec(1000 + seed, routers, Mix { buffers, bursts, utilization: utilization(seed) }))
            .unwrap()
    });
    let errors = mean_errors(networks, 400_000);
    assert!(
        errors.iter().zip(limits).all(|(error, limit)| *error <= limit),
        "delay, jitter, p99 and loss are off by {errors:?}"
    );
}

#[test]
fn links_with_poisson_arrivals() {
    assert_within(2, 28, (false, false), [0.02, 0.04, 0.05, 0.0]);
}

#[test]
fn links_with_buffers() {
    assert_within(2, 28, (true, false), [0.04, 0.06, 0.07, 0.004]);
}

#[test]
fn links_with_smooth_and_bursty_arrivals() {
    assert_within(2, 28, (false, true), [0.05, 0.11, 0.11, 0.0]);
}

#[test]
fn networks() {
    assert_within(6, 7, (false, false), [0.04, 0.09, 0.09, 0.0]);
    assert_within(6, 7, (true, true), [0.05, 0.10, 0.10, 0.006]);
}

#[test]
fn self_similar_and_on_off_traffic_behind_a_buffer() {
    let on_off = network(
        "links = [{ from = 'a', to = 'b', capacity = '1 Mbps', qos = 'q' }]
         qos.q = { buffer = '50 packets' }
         classes = [{ name = 'c', packet_size = '1000 bit', arrivals = { on = '200 ms', off = '200 ms' } }]
         flows = [{ from = 'a', to = 'b', rate = '200 kbps' }, { from = 'a', to = 'b', rate = '250 kbps' }, { from = 'a', to = 'b', rate = '300 kbps' }]",
    );
    assert_warns(eval(&on_off).warnings(), "long bursts");
    assert_warns(eval(&bundled("self-similar")).warnings(), "long bursts");
    let [delay, .., loss] = mean_errors([on_off, bundled("self-similar")].into_iter(), 8_000_000);
    assert!(delay < 0.25 && loss < 0.01, "{delay} {loss}");
}
