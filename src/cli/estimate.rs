//! `linkwise estimate`.

use std::path::PathBuf;

use clap::Args;

use super::Outcome;
use super::common::{Output, inputs_of, tell, with_progress};
use super::import::{by_class, fraction_or_number};
use crate::output::file::{Content, OutputFile};
use crate::{Document, EstimateOptions, Rate, Result, estimate};

/// Find flows that explain link counters, beside those in the file
#[derive(Args)]
#[command(after_help = "Example:\n  linkwise estimate net.toml counters.csv -o flows.csv")]
pub(super) struct Estimate {
    /// The network file
    #[arg(value_name = "NET")]
    network: PathBuf,
    /// A CSV file with from, to and a rate, or link and a rate; with from or to empty, a row is a router's total
    counters: PathBuf,
    /// The list of flows to write, for the network's flows_csv
    #[arg(short = 'o', long = "output", value_name = "FLOWS.csv")]
    flows: PathBuf,
    /// Split the traffic by these shares, such as voice=10,data=90; all goes to the last class by default
    #[arg(long, value_name = "CLASS=SHARE", value_delimiter = ',', value_parser = by_class(fraction_or_number))]
    classes: Vec<(String, f64)>,
    /// The unit of the rates that have none, such as Mbps
    #[arg(long, value_parser = Rate::unit)]
    unit: Option<Rate>,
    #[command(flatten)]
    output: Output,
}

impl Estimate {
    pub fn run(self) -> Result<Outcome> {
        let document = Document::load_for(&self.network, &self.flows)?;
        let inputs = [inputs_of(&document, &self.network), vec![(self.counters.clone(), Content::Other)]].concat();
        let file = OutputFile::claim(&self.flows, Content::Other, &inputs)?;
        let options = |progress| EstimateOptions { classes: self.classes, unit: self.unit, progress };
        let result =
            with_progress("estimating", |progress| estimate(document.network(), &self.counters, &options(progress)))?;
        let kept = file.write_keeping_old(&result.to_csv())?;
        document.notes().iter().chain(&result.notes).for_each(|note| tell("note", note));
        kept.iter().for_each(|path| tell("note", &format!("kept the file that was there as {}", path.display())));
        self.output.print(&result).map(|()| Outcome::Done)
    }
}
