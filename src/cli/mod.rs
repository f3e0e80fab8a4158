//! The command line. It holds nothing that a library user would miss, and is no part of the library's API.

mod common;
mod estimate;
mod eval;
mod forecast;
mod import;
mod plan;
mod report;
mod setup;
mod simulate;
mod transient;
mod what_if;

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
    Init(setup::Init),
    Import(import::Import),
    Estimate(estimate::Estimate),
    Eval(eval::Eval),
    Simulate(simulate::Simulate),
    Compare(simulate::Compare),
    Whatif(what_if::WhatIf),
    Merge(what_if::Merge),
    Forecast(forecast::Forecast),
    Dimension(plan::Dimension),
    Optimize(plan::Optimize),
    Transient(transient::Transient),
    Fit(transient::Fit),
    Report(report::Report),
    Schema(setup::Schema),
    Completions(setup::Completions),
}

/// What a command that gave a result says in its exit status.
enum Outcome {
    Done,
    CheckFailed,
}

impl Outcome {
    fn checked(is_checked: bool, holds: bool) -> Self {
        if is_checked && !holds { Self::CheckFailed } else { Self::Done }
    }
}

/// Runs the command that the process was given.
pub fn main() -> ExitCode {
    match run(Cli::parse()) {
        Ok(Outcome::Done) => ExitCode::SUCCESS,
        Ok(Outcome::CheckFailed) => ExitCode::from(1),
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
        Command::Init(command) => command.run(),
        Command::Import(command) => command.run(),
        Command::Whatif(command) => command.run(),
        Command::Merge(command) => command.run(),
        Command::Estimate(command) => command.run(),
        Command::Forecast(command) => command.run(),
        Command::Dimension(command) => command.run(),
        Command::Optimize(command) => command.run(),
        Command::Transient(command) => command.run(),
        Command::Fit(command) => command.run(),
        Command::Report(command) => command.run(),
        Command::Schema(command) => command.run(),
        Command::Completions(command) => command.run(),
    }
}
