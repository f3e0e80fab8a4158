//! The default model against the simulator, on seeded cases that the fit has not seen.

use linkwise::{Network, Status};

use crate::common::*;

/// The mean absolute errors of delay, jitter and p99 as fractions of the simulated figures, and of loss.
fn mean_errors(networks: impl Iterator<Item = Network>, packets: u64) -> [f64; 4] {
    let mut errors = Vec::new();
    for network in networks {
        for (ours, truth) in pairs(eval(&network).flows(), sim(&network, packets).flows())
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
    let mildly_self_similar = network(
        "links = [{ from = 'a', to = 'b', capacity = '1 Mbps' }]
         classes = [{ name = 'c', packet_size = '1000 bit', arrivals = { hurst = 0.6, time_scales = ['10 ms', '10 s'] } }]
         flows = [{ from = 'a', to = 'b', rate = '700 kbps' }]",
    );
    assert!(eval(&on_off).warnings().is_empty());
    let [delay, .., loss] = mean_errors([on_off, bundled("self-similar"), mildly_self_similar].into_iter(), 8_000_000);
    assert!(delay < 0.1 && loss < 0.01, "{delay} {loss}");
}

#[test]
fn bursts_of_a_higher_class_that_stall_a_queue_are_doubtful() {
    let result = eval(&network(
        "links = [{ from = 'a', to = 'b', capacity = '1 Mbps', qos = 'q' }]
         qos.q = { scheduler = 'priority', priority = ['high', 'low'] }
         classes = [{ name = 'high', arrivals = { on = '2 s', off = '6 s' } }, { name = 'low' }]
         flows = [{ from = 'a', to = 'b', class = 'high', rate = '400 kbps' }, { from = 'a', to = 'b', class = 'low', rate = '20 kbps' }]",
    ));
    assert!(result.flows().last().unwrap().doubt.contains(&linkwise::Doubt::LongBursts));
}

#[test]
fn under_wfq_varied_sizes_wait_less_than_the_plain_conservation_law_says() {
    let network = one_link(&weighted("wfq", &[1.0, 2.0, 3.0, 4.0]), &[(0.19, 1.0, 1.0, 2.5); 4]);
    let work = |delays: Vec<f64>| delays.iter().map(|delay| 0.19 * (delay - 1.0)).sum::<f64>();
    let truth = work(delays(&sim(&network, 4_000_000)));
    assert!(truth < 0.92 * 0.76 * 0.76 * 1.75 / 0.24, "{truth}");
    assert_near(work(delays(&eval(&network))), truth, 0.05);
}

/// Two links of 1 kbps under strict priority: `high` crosses both, and `low` only the second.
fn behind_transit(high: f64, low: f64) -> Network {
    network(&format!(
        "classes = [{{ name = 'high', packet_size = '1000 bit' }}, {{ name = 'low', packet_size = '1000 bit' }}]
         qos.q = {{ scheduler = 'priority', priority = ['high', 'low'] }}
         defaults = {{ capacity = '1 kbps', qos = 'q' }}
         links = [{{ from = 'a', to = 'b' }}, {{ from = 'b', to = 'c' }}]
         flows = [{{ from = 'a', to = 'c', class = 'high', rate = '{high} kbps' }}, {{ from = 'b', to = 'c', class = 'low', rate = '{low} kbps' }}]"
    ))
}

#[test]
fn a_link_upstream_does_not_shorten_the_wait_of_local_traffic() {
    let network = behind_transit(0.95, 0.002);
    let ratio = delays(&eval(&network))[1] / delays(&sim(&network, 4_000_000))[1];
    assert!((0.5..3.0).contains(&ratio), "{ratio}");
}

#[test]
fn a_protected_class_does_not_feel_how_overloaded_its_rival_is() {
    for scheduler in WEIGHTED {
        let beside = |load| {
            delays(&eval(&one_link(&weighted(scheduler, &[1.0, 1.0]), &[(0.2, 1.0, 1.0, 0.0), (load, 1.0, 1.0, 0.0)])))
                [0]
        };
        assert_near(beside(1000.0), beside(2.0), 0.05);
    }
}

#[test]
fn small_packets_overflow_behind_large_ones() {
    let network = one_link(
        "scheduler = 'priority'\npriority = ['c0', 'c1']\nbuffer = '20 packets'",
        &[(0.8, 1.0, 0.0625, 0.0), (0.01, 1.0, 60.0, 0.0)],
    );
    assert_near(eval(&network).summary().loss, sim(&network, 500_000).summary().loss, 0.3);
}

#[test]
fn no_percentile_passes_a_full_buffer() {
    let result = eval(&one_link("buffer = '50 packets'", &[(0.9, 30.0, 1.0, 0.0)]));
    assert!((40.0..=51.0).contains(&seconds(result.flows().next().unwrap().percentile(99.0))));
}

#[test]
fn red_keeps_a_swamped_link_busy_and_tiny_buffers_warn() {
    for load in [2.0, 5.0, 1000.0] {
        let result = eval(&one_link("red = { min = '5 packets', max = '15 packets' }", &[(load, 1.0, 1.0, 0.0)]));
        assert_near(result.links().next().unwrap().carried.bps(), 1000.0, 0.05);
        assert_warns(result.warnings(), "under RED");
    }
    let periodic = eval(&one_link("buffer = '0 packets'", &[(0.9, 0.0, 1.0, 0.0)]));
    assert!(periodic.summary().loss < 1e-3);
    assert_warns(periodic.warnings(), "less than two packets");
}
