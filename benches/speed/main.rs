//! Timings: `cargo bench` for single links and the simulator, `cargo bench --bench speed -- NET SCALE [week]` for a network.
//!
//! Each line is a name and a number, so that `peers.sh` can read it.

mod large_inputs;

use std::time::Instant;

use linkwise::plan::{Failures, WhatIfOptions, what_if};
use linkwise::spec::NetworkSpec;
use linkwise::{EvalOptions, Network, Result, SimulateOptions, evaluate, simulate};

/// The median of several runs, in seconds.
fn timed<T: Send>(threads: usize, runs: usize, job: impl Fn() -> Result<T> + Sync) -> Result<f64> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().expect("threads can be started");
    let run = |_| {
        let start = Instant::now();
        pool.install(&job).map(|result| (start.elapsed().as_secs_f64(), result).0)
    };
    let mut seconds: Vec<f64> = (0..runs).map(run).collect::<Result<_>>()?;
    seconds.sort_by(f64::total_cmp);
    Ok(seconds[runs / 2])
}

/// Parallel links of different capacities give many link problems with next to no routing.
fn links(name: &str, count: usize, classes: usize, buffer: &str, loads: [f64; 2]) -> Result<()> {
    let mut toml = format!("[qos.q]\nscheduler = 'wfq'\n{buffer}\n[qos.q.weights]\n");
    toml.extend((0..classes).map(|class| format!("c{class} = {}\n", class + 1)));
    for class in 0..classes {
        toml +=
            &format!("[[classes]]\nname = 'c{class}'\npacket_size = '{}'\n", ["200 B", "1300 B", "imix"][class % 3]);
        toml += &format!(
            "[[flows]]\nfrom = 'a'\nto = 'b'\nclass = 'c{class}'\nrate = '{} Gbps'\n",
            count as f64 / classes as f64
        );
    }
    for link in 0..count {
        let load = loads[0] + (loads[1] - loads[0]) * link as f64 / count as f64;
        toml +=
            &format!("[[links]]\nfrom = 'a'\nto = 'b'\nduplex = false\nqos = 'q'\ncapacity = '{} Gbps'\n", 1.0 / load);
    }
    time_per_link(name, &toml, count)
}

/// Talk spurts, video bursts and on-off data. Each link has flows of its own, since splitting would thin their bursts.
fn links_with_bursts(count: usize) -> Result<()> {
    let crowds = [("voice", 40, 350, 650), ("video", 8, 5, 28), ("data", 20, 50, 200)];
    let mut toml = String::from(
        "classes = [{ name = 'voice', packet_size = '200 B' }, { name = 'video', packet_size = '1300 B' }, { name = 'data' }]
         qos.q = { scheduler = 'wfq', weights = { voice = 3, video = 2, data = 1 }, buffer = '200 packets' }\n",
    );
    for link in 0..count {
        let (ends, load) = (format!("from = 'a{link}'\nto = 'b{link}'"), 0.4 + 0.55 * link as f64 / count as f64);
        toml += &format!("[[links]]\n{ends}\nqos = 'q'\ncapacity = '{} Mbps'\n", 30.0 / load);
        for (class, sources, on, off) in crowds {
            toml += &format!("[[flows]]\n{ends}\nclass = '{class}'\nrate = '{} Mbps'\n", 10.0 / f64::from(sources));
            toml += &format!("count = {sources}\narrivals = {{ on = '{on} ms', off = '{off} ms' }}\n");
        }
    }
    time_per_link("link_with_bursts", &toml, count)
}

fn time_per_link(name: &str, toml: &str, links: usize) -> Result<()> {
    let network = Network::from_toml(toml)?;
    let seconds = timed(1, 9, || evaluate(&network, &EvalOptions::default()))?;
    println!("{name}_microseconds {:.1}", 1e6 * seconds / links as f64);
    Ok(())
}

fn chain() -> Result<()> {
    let network = Network::from_toml(
        "defaults = { capacity = '1 Gbps', delay = '1 ms' }
         links = [{ from = 'a', to = 'b' }, { from = 'b', to = 'c' }, { from = 'c', to = 'd' }]
         flows = [{ from = 'a', to = 'd', rate = '800 Mbps', packet_size = '1000 B' }]",
    )?;
    let mut options = SimulateOptions::default();
    options.packets = 5_000_000;
    println!(
        "chain_packet_hops_per_second {:.0}",
        3.0 * options.packets as f64 / timed(1, 3, || simulate(&network, &options))?
    );
    Ok(())
}

/// Three bottlenecks in a row, with calls, transfers and connections that cross one or all of them.
fn tcp() -> Result<()> {
    let network = Network::from_toml(
        "defaults = { capacity = '20 Mbps', delay = '10 ms', qos = 'q' }
         classes = [{ name = 'voice', packet_size = '200 B' }, { name = 'data' }]
         qos.q = { scheduler = 'drr', weights = { voice = 1, data = 1 }, buffer = '60 packets' }
         links = [{ from = 'a', to = 'b' }, { from = 'b', to = 'c' }, { from = 'c', to = 'd' }]
         flows = [
           { from = 'a', to = 'd', class = 'voice', rate = '1 Mbps' },
           { from = 'a', to = 'd', class = 'data', rate = '3 Mbps', tcp = { transfer = { mean = '100 kB', scv = 1 } } },
           { from = 'a', to = 'd', class = 'data', tcp = { connections = 4 } },
           { from = 'a', to = 'b', class = 'data', tcp = { connections = 3 } },
           { from = 'b', to = 'c', class = 'data', tcp = { connections = 5, control = 'reno' } },
           { from = 'c', to = 'd', class = 'data', tcp = { connections = 2 } },
         ]",
    )?;
    println!("tcp_microseconds {:.0}", 1e6 * timed(1, 9, || evaluate(&network, &EvalOptions::default()))?);
    let run = || simulate(&network, &SimulateOptions::default());
    let hops = run()?.simulation().map_or(0, |run| run.packet_hops);
    println!("tcp_packet_hops_per_second {:.0}", hops as f64 / timed(1, 3, run)?);
    Ok(())
}

fn network(path: &str, scale: f64) -> Result<()> {
    let network = Network::load(path)?.scaled(scale)?;
    for (name, percentiles) in [("evaluate", vec![]), ("evaluate_with_percentiles", vec![50.0, 90.0, 99.0])] {
        let mut options = EvalOptions::default();
        options.percentiles = percentiles;
        println!("{name}_seconds {:.4}", timed(0, 15, || evaluate(&network, &options))?);
        println!("{name}_one_thread_seconds {:.4}", timed(1, 15, || evaluate(&network, &options))?);
    }
    Ok(())
}

/// Every link failure in each hour of a week, in which each flow has its own daily cycle.
fn week(path: &str, scale: f64) -> Result<()> {
    const HOURS: usize = 7 * 24;
    let mut spec = NetworkSpec::from_toml(&std::fs::read_to_string(path).expect("the network can be read"))?;
    for (phase, flow) in spec.flows.iter_mut().enumerate() {
        let factor = |hour: usize| 0.7 + 0.3 * (std::f64::consts::TAU * (hour + phase % 5) as f64 / 24.1).sin();
        flow.periods = Some((0..HOURS).map(|hour| (hour.to_string(), factor(hour))).collect());
    }
    let (network, mut options) = (Network::new(&spec)?.scaled(scale)?, WhatIfOptions::default());
    options.failures = Some(Failures::Links);
    println!("week_of_failures_seconds {:.2}", timed(0, 3, || what_if(&network, &options))?);
    Ok(())
}

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    if let Some(path) = arguments.first() {
        let job = if arguments.get(2).is_some_and(|word| word == "week") { week } else { network };
        return job(path, arguments.get(1).map_or(1.0, |scale| scale.parse().expect("the scale is a number")));
    }
    links("link", 2000, 3, "", [0.1, 0.95])?;
    links("link_with_buffers", 2000, 3, "buffer = '64 packets'", [0.5, 1.4])?;
    links("link_with_million_packet_buffers", 2000, 3, "buffer = '1000000 packets'", [0.5, 1.4])?;
    links("link_with_64_classes_and_buffers", 50, 64, "buffer = '64 packets'", [0.5, 1.4])?;
    links("link_with_red", 50, 3, "red = { min = '5 packets', max = '15 packets' }", [0.5, 1.4])?;
    links_with_bursts(200)?;
    tcp()?;
    for (name, size, write) in large_inputs::ALL {
        for size in [size, 10 * size] {
            let toml = write(size);
            let read_and_evaluate = || evaluate(&Network::from_toml(&toml)?, &EvalOptions::default());
            match timed(1, 3, read_and_evaluate) {
                Ok(seconds) => println!("{name}_{size}_seconds {seconds:.2}"),
                Err(error) if error.to_string().contains("the limit of") => println!("{name}_{size}_refused 1"),
                Err(error) => return Err(error),
            }
        }
    }
    chain()
}
