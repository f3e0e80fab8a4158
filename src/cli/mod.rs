//! The command line. It holds nothing that a library user would miss, and is no part of the library's API.

mod common;
mod eval;
mod simulate;

use std::io::Write;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::{Error, Result};

/// End-to-end delay, jitter and loss in IP/DiffServ networks.
#[derive(Parser)]
#[command(name = "linkwise", version, after_help = "Example:\n  linkwise init net.toml && linkwise eval net.toml")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// The number of threads; all cores by default. Results do not depend on it
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024), display_order = 100)]
    threads: Option<u16>,
}

#[derive(Subcommand)]
enum Command {
    Eval(eval::Eval),
    Simulate(simulate::Simulate),
    Compare(simulate::Compare),
}

/// What a command that gave a result says in its exit status.
enum Outcome {
    Done,
    SlaMissed,
}

/// Runs the command that the process was given.
pub fn main() -> ExitCode {
    match run(Cli::parse()) {
        Ok(Outcome::Done) => ExitCode::SUCCESS,
        Ok(Outcome::SlaMissed) => ExitCode::from(1),
        Err(error) => {
            _ = writeln!(std::io::stderr(), "{}", error.report());
            ExitCode::from(2)
        }
    }
}

fn run(cli: Cli) -> Result<Outcome> {
    if let Some(threads) = cli.threads {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.into()).build_global();
        pool.map_err(|error| Error::new(format!("cannot start {threads} threads: {error}")).cure("ask for fewer"))?;
    }
    match cli.command {
        Command::Eval(command) => command.run(),
        Command::Simulate(command) => command.run(),
        Command::Compare(command) => command.run(),
    }
}
