//! Builds a network in code and evaluates it: `cargo run --example build_network`.

use linkwise::spec::{ClassSpec, FlowSpec, LinkSpec, NetworkSpec, PacketSize, QosSpec, Scheduler};
use linkwise::{EvalOptions, Network, Result, evaluate};

fn main() -> Result<()> {
    let mut spec = NetworkSpec::default();
    let mut voice = ClassSpec::new("voice");
    voice.packet_size = Some(PacketSize::Fixed("200 B".parse()?));
    spec.classes = vec![voice, ClassSpec::new("data")];

    let mut core = QosSpec::new(Scheduler::Wfq);
    core.weights.extend([("voice".into(), 4.0), ("data".into(), 1.0)]);
    spec.qos.insert("core".into(), core);
    spec.defaults.qos = Some("core".into());
    spec.defaults.delay = Some("1 ms".parse()?);

    for (from, to) in [("west", "centre"), ("centre", "east")] {
        spec.links.push(LinkSpec::new(from, to, "100 Mbps".parse()?));
    }
    for (from, class, rate) in
        [("west", "voice", "10 Mbps"), ("west", "data", "40 Mbps"), ("centre", "data", "40 Mbps")]
    {
        let mut flow = FlowSpec::new(from, "east", rate.parse()?);
        flow.class = Some(class.into());
        spec.flows.push(flow);
    }

    let result = evaluate(&Network::new(&spec)?, &EvalOptions::default())?;
    for flow in result.flows() {
        match flow.delay.zip(flow.jitter) {
            Some((delay, jitter)) => println!("{:18} delay {delay:.4}, jitter {jitter:.3}", flow.name),
            None => println!("{:18} {}", flow.name, flow.status),
        }
    }
    Ok(())
}
