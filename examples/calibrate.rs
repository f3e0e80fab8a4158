//! Fits the default model's constants. `docs/models/auto.md` and `tcp.md` give the commands that made the present ones.

use std::error::Error;
use std::path::PathBuf;

use clap::Parser;
use linkwise::calibrate;

#[derive(Parser)]
enum Step {
    /// Simulate the random cases with seeds from FIRST up to END, and print a line for each
    Simulate { first: u64, end: u64, packets: u64 },
    /// Fit the constants to such lines, write them to CONSTANTS, and print the errors on the cases held out
    Fit { measurements: PathBuf, constants: PathBuf, epochs: usize },
    /// Print the errors of this build on the cases held out among such lines
    Check { measurements: PathBuf },
    /// Print the network file of one case
    Show { seed: u64 },
    /// The same steps for the model of TCP
    #[command(subcommand)]
    Tcp(TcpStep),
}

#[derive(clap::Subcommand)]
enum TcpStep {
    Simulate { first: u64, end: u64 },
    Fit { measurements: PathBuf, constants: PathBuf, steps: usize },
    Check { measurements: PathBuf },
    Show { seed: u64 },
}

fn main() -> Result<(), Box<dyn Error>> {
    match Step::parse() {
        Step::Simulate { first, end, packets } => {
            for start in (first..end).step_by(100) {
                println!("{}", calibrate::simulate_cases(start..end.min(start + 100), packets)?.join("\n"));
            }
        }
        Step::Fit { measurements, constants, epochs } => {
            let (text, errors) = calibrate::fit(&std::fs::read_to_string(measurements)?, epochs)?;
            std::fs::write(constants, text)?;
            print!("{errors}");
        }
        Step::Check { measurements } => print!("{}", calibrate::check(&std::fs::read_to_string(measurements)?)?),
        Step::Show { seed } => print!("{}", calibrate::case_toml(seed)),
        Step::Tcp(TcpStep::Simulate { first, end }) => {
            for start in (first..end).step_by(40) {
                println!("{}", calibrate::tcp::simulate_cases(start..end.min(start + 40), 1.0)?.join("\n"));
            }
        }
        Step::Tcp(TcpStep::Fit { measurements, constants, steps }) => {
            let (measurements, source) = (std::fs::read_to_string(measurements)?, std::fs::read_to_string(&constants)?);
            std::fs::write(constants, calibrate::tcp::fit(&measurements, &source, steps)?)?
        }
        Step::Tcp(TcpStep::Check { measurements }) => {
            print!("{}", calibrate::tcp::check(&std::fs::read_to_string(measurements)?)?)
        }
        Step::Tcp(TcpStep::Show { seed }) => print!("{}", calibrate::tcp::case_toml(seed)),
    }
    Ok(())
}
