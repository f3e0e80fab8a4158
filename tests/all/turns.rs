//! Searches over verdicts that turn back: jitter as a buffer fills, and loss behind a faster shaper.

use linkwise::plan::{self, DimensionOptions, ForecastOptions};
use linkwise::{Model, Network, Progress};

use crate::common::*;

fn misses(network: &Network) -> bool {
    eval(network).summary().sla_violations > 0
}

#[test]
fn jitter_that_peaks_as_a_link_fills_is_found() {
    let network = network(
        "growth = '50%'
         qos.q.buffer = '300 packets'
         links = [{ from = 'a', to = 'b', capacity = '200 Mbps', qos = 'q' }]
         flows = [{ from = 'a', to = 'b', rate = '70 Mbps', packet_size = '1000 B', sla = { jitter = '1.5 ms' } }]",
    );
    let factor = plan::headroom(&network, Model::Auto, &Progress::default()).unwrap().factor.unwrap();
    assert_eq!([0.999, 1.001, 1.2].map(|part| misses(&network.scaled(part * factor).unwrap())), [false, true, false]);
    let due = plan::forecast(&network, &ForecastOptions::default()).unwrap().flows[0].due_years.unwrap();
    assert_near(1.5_f64.powf(due), factor, 0.003);
}

fn shaped_into_a_policer(shaped: &str) -> Network {
    network(&format!(
        "qos = {{ edge = {{ buffer = '2000 packets' }}, carrier = {{ police = {{ default = {{ rate = '50 Mbps', burst = '20 kB' }} }} }} }}
         links = [{{ from = 'a', to = 'b', capacity = '1 Gbps', shape = {{ rate = '{shaped}' }}, qos = 'edge' }},
                  {{ from = 'b', to = 'c', capacity = '1 Gbps', qos = 'carrier' }}]
         flows = [{{ from = 'a', to = 'c', rate = '14 Mbps', packet_size = '1200 B', arrivals = {{ on = '30 ms', off = '270 ms' }}, sla = {{ loss = 0.001 }} }}]"
    ))
}

#[test]
fn a_bound_that_only_a_slower_shaper_meets_is_met() {
    let mut options = DimensionOptions::default();
    options.verify = None;
    // The second is not on offer, and the third overruns the policer as it stands.
    for shaped in ["50 Mbps", "47 Mbps", "400 Mbps"] {
        let result = plan::dimension(&shaped_into_a_policer(shaped), &options).unwrap();
        assert!(result.holds && result.unmeetable.is_empty() && !misses(&result.network), "{shaped}: {result:?}");
    }
}

#[test]
fn a_network_that_holds_as_it_stands_is_an_answer_when_nothing_on_offer_is() {
    let mut options = DimensionOptions::default();
    (options.modules, options.verify) = (vec!["1Gbps=1".parse().unwrap()], None);
    let result = plan::dimension(&shaped_into_a_policer("47 Mbps"), &options).unwrap();
    assert!(result.holds && result.links[0].capacity == result.links[0].old_capacity, "{result:?}");
}

#[test]
fn a_verified_forecast_finds_the_peak_of_jitter_too() {
    let network = network(
        "growth = '25%'
         qos.q.buffer = '50 packets'
         links = [{ from = 'a', to = 'b', capacity = '8 Mbps', qos = 'q' }]
         flows = [{ from = 'a', to = 'b', rate = '6 Mbps', packet_size = '1000 B', sla = { jitter = '10 ms' } }]",
    );
    let mut options = ForecastOptions::default();
    let by_model = plan::forecast(&network, &options).unwrap().flows[0].due_years.unwrap();
    let mut verify = linkwise::VerifyOptions::default();
    verify.max_packets = 250_000;
    options.verify = Some(verify);
    for seed in 1..=3 {
        options.verify.as_mut().unwrap().seed = seed;
        assert_near(plan::forecast(&network, &options).unwrap().flows[0].due_years.unwrap(), by_model, 0.1);
    }
}
