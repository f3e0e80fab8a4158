//! Connections to a web server over time, after Czachórski's slides on analytic queueing models:
//! `cargo run --example web_server`.
//!
//! Clients come at random, and are refused once the server holds its limit. A connection serves a request and then
//! waits. If the client thinks for longer than the keep-alive timeout, the server closes it. The chain takes a connection's
//! life as three exponential stages, which here has nearly the right variance. A simulation of the requests and of
//! the fixed timeout checks that.

use linkwise::Result;
use linkwise::markov::Chain;
use rand::{RngExt, SeedableRng};

const MAX_CLIENTS: usize = 40;
const CLIENTS_PER_SECOND: f64 = 2.5;
/// Seconds.
const SERVICE: f64 = 1.0;
const THINKING: f64 = 8.0;
const KEEP_ALIVE: f64 = 7.0;
const TIMES: [f64; 6] = [5.0, 10.0, 20.0, 40.0, 80.0, 160.0];

/// The mean number of connections at each time, from none.
fn by_chain() -> Result<Vec<f64>> {
    let up_to = |taken: usize| 0..=MAX_CLIENTS - taken;
    let states: Vec<[usize; 3]> =
        up_to(0).flat_map(|a| up_to(a).flat_map(move |b| up_to(a + b).map(move |c| [a, b, c]))).collect();
    // Each request is followed by a wait, which with this chance ends in another request.
    let comes_back = 1.0 - (-KEEP_ALIVE / THINKING).exp();
    let stage = (SERVICE + THINKING * comes_back) / (1.0 - comes_back) / 3.0;
    let transitions = states.iter().enumerate().flat_map(|(from, &[a, b, c])| {
        let moves = [
            ([a + 1, b, c], CLIENTS_PER_SECOND),
            ([a.wrapping_sub(1), b + 1, c], a as f64 / stage),
            ([a, b.wrapping_sub(1), c + 1], b as f64 / stage),
            ([a, b, c.wrapping_sub(1)], c as f64 / stage),
        ];
        // A move that would leave the states, as by passing the limit, does not happen.
        moves.map(|(to, rate)| Some((from, states.binary_search(&to).ok()?, rate))).into_iter().flatten()
    });
    let chain = Chain::new(states.len(), transitions)?;

    let mut probabilities: Vec<f64> = states.iter().map(|&state| f64::from(state == [0; 3])).collect();
    let (mut now, mut means) = (0.0, Vec::new());
    for time in TIMES {
        (probabilities, now) = (chain.advance(&probabilities, time - now)?, time);
        means.push(
            states.iter().zip(&probabilities).map(|([a, b, c], probability)| (a + b + c) as f64 * probability).sum(),
        );
    }
    Ok(means)
}

fn by_simulation(runs: usize) -> Vec<f64> {
    let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
    let mut exponential = |mean: f64| -mean * rng.random::<f64>().ln();
    let mut means = vec![0.0; TIMES.len()];
    for _ in 0..runs {
        let (mut arrival, mut closings) = (exponential(1.0 / CLIENTS_PER_SECOND), Vec::<f64>::new());
        for (mean, time) in means.iter_mut().zip(TIMES) {
            while arrival < time {
                closings.retain(|&closing| closing > arrival);
                if closings.len() < MAX_CLIENTS {
                    let mut last_reply = arrival + exponential(SERVICE);
                    while let pause @ ..KEEP_ALIVE = exponential(THINKING) {
                        last_reply += pause + exponential(SERVICE);
                    }
                    closings.push(last_reply + KEEP_ALIVE);
                }
                arrival += exponential(1.0 / CLIENTS_PER_SECOND);
            }
            *mean += closings.iter().filter(|&&closing| closing > time).count() as f64 / runs as f64;
        }
    }
    means
}

fn main() -> Result<()> {
    println!(
        "Mean connections, with a limit of {MAX_CLIENTS} and a keep-alive timeout of {KEEP_ALIVE} s\n time   chain  simulated"
    );
    for ((time, chain), simulated) in TIMES.iter().zip(by_chain()?).zip(by_simulation(5000)) {
        println!("{time:4} s {chain:6.2} {simulated:10.2}");
    }
    Ok(())
}

#[test]
fn the_chain_follows_the_simulation() {
    let errors: Vec<f64> = by_chain()
        .unwrap()
        .iter()
        .zip(by_simulation(5000))
        .map(|(chain, simulated)| (chain / simulated - 1.0).abs())
        .collect();
    // The steady state depends only on the mean length of a session, as in Erlang's loss formula.
    assert!(errors.iter().all(|&error| error < 0.08) && errors[TIMES.len() - 1] < 0.01, "{errors:?}");
}
