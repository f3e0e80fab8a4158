//! Sweeps one WFQ weight under two models: `cargo run --example sweep_weight`.

use linkwise::plan::{Parameter, sweep};
use linkwise::{Model, Network, Progress, Result};

fn main() -> Result<()> {
    let network = Network::from_toml(include_str!("../networks/linear-paper.toml"))?.scaled(2.2)?;
    let weight = Parameter::Weight { profile: "port".into(), class: "c0".into() };
    for model in [Model::Auto, Model::Linear] {
        let result = sweep(&network, &weight, &[0.05, 0.2, 0.5, 1.0, 4.0], model, &Progress::default())?;
        println!("{model}");
        for point in &result.points {
            let delays =
                point.classes.iter().filter_map(|class| Some(format!("{} {:.3}", class.class, class.mean_delay?)));
            println!("  weight {:4}: {}", point.value, delays.collect::<Vec<_>>().join(", "));
        }
        result.warnings.iter().take(1).for_each(|warning| println!("  warning: {warning}"));
    }
    Ok(())
}
