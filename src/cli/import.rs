//! `linkwise import`.

use std::path::PathBuf;

use clap::{Args, ValueEnum};

use super::Outcome;
use super::common::{fraction, print_text, tell};
use crate::output::file::{Content, OutputFile};
use crate::spec::{Buffer, ClassSpec, PacketSize, PerClass, QosSpec, Scheduler, Sla};
use crate::{Error, ImportOptions, Rate, Result, Size, Time, TrafficPattern, import};

/// Turn a REPETITA, SNDlib, GML, GraphML, node-link JSON or pyNTM file, or a CSV of links, into a network file
#[derive(Args)]
#[command(after_help = "Examples:\n  linkwise import Abilene.graph Abilene.demands -o net.toml\n  \
    linkwise import Geant.gml -o net.toml --capacity 10Gbps --traffic gravity --classes voice=10,video=30,data=60")]
pub(super) struct Import {
    /// The topology; its format is told by its content
    file: PathBuf,
    /// A file of demands: REPETITA, SNDlib, or a CSV list or matrix
    demands: Option<PathBuf>,
    /// The network file to write; standard output by default
    #[arg(short, long, value_name = "NET")]
    output: Option<PathBuf>,
    /// The capacity of the links that have none, such as 10Gbps
    #[arg(long, value_name = "RATE")]
    capacity: Option<Rate>,
    /// The unit of the rates that have none, such as Mbps
    #[arg(long, value_parser = Rate::unit)]
    unit: Option<Rate>,
    /// Attributes of nodes and edges to leave out, such as one of two that could be the metric
    #[arg(long, value_name = "KEY", value_delimiter = ',')]
    ignore: Vec<String>,
    /// Add each demand's opposite
    #[arg(long, conflicts_with = "traffic", help_heading = "Traffic")]
    both_ways: bool,
    /// Generate traffic between all routers, in place of any demands
    #[arg(long, value_enum, help_heading = "Traffic")]
    traffic: Option<Pattern>,
    /// Scale all traffic so that the busiest link is this full; 70% for generated traffic
    #[arg(long, value_name = "FRACTION", value_parser = fraction, help_heading = "Traffic")]
    max_utilization: Option<f64>,
    #[command(flatten)]
    classes: Classes,
}

#[derive(Clone, Copy, ValueEnum)]
enum Pattern {
    /// In proportion to the capacities at the two routers
    Gravity,
    /// The same for every pair
    Uniform,
}

#[derive(Args)]
#[command(next_help_heading = "Classes")]
struct Classes {
    /// Split each demand by these shares, such as voice=10,video=30,data=60
    #[arg(long, value_name = "CLASS=SHARE", value_delimiter = ',', value_parser = by_class(fraction_or_number))]
    classes: Vec<(String, f64)>,
    /// Fixed packet sizes, such as voice=200B; IMIX by default
    #[arg(long, value_name = "CLASS=SIZE", value_delimiter = ',', value_parser = by_class(str::parse::<Size>), requires = "classes")]
    sizes: Vec<(String, Size)>,
    /// Bounds on mean delay, such as voice=30ms
    #[arg(long, value_name = "CLASS=TIME", value_delimiter = ',', value_parser = by_class(str::parse::<Time>), requires = "classes")]
    sla: Vec<(String, Time)>,
    /// Every link's scheduler: fifo, priority, gps, wfq, drr or virtual-clock; wfq where there are classes
    #[arg(long)]
    scheduler: Option<Scheduler>,
    /// Classes to serve first, highest first
    #[arg(long, value_name = "CLASS", value_delimiter = ',', requires = "classes")]
    priority: Vec<String>,
    /// The weights of the other classes; their shares by default
    #[arg(long, value_name = "CLASS=WEIGHT", value_delimiter = ',', value_parser = by_class(fraction_or_number), requires = "classes")]
    weights: Vec<(String, f64)>,
    /// The limit on each queue, such as "64 packets" or 10ms
    #[arg(long)]
    buffer: Option<Buffer>,
}

pub(super) fn fraction_or_number(text: &str) -> Result<f64> {
    fraction(text.trim_end_matches('%'))
}

pub(super) fn by_class<T>(read: fn(&str) -> Result<T>) -> impl Fn(&str) -> Result<(String, T)> + Clone {
    move |text| {
        let (class, value) =
            text.rsplit_once('=').ok_or_else(|| Error::new("`=` is missing").cure("write CLASS=VALUE"))?;
        Ok((class.trim().to_owned(), read(value)?))
    }
}

impl Classes {
    fn specs(&self) -> Result<Vec<(ClassSpec, f64)>> {
        let known = || self.classes.iter().map(|(name, _)| name.as_str());
        let mut named = self.sizes.iter().map(|(name, _)| name).chain(self.sla.iter().map(|(name, _)| name));
        if let Some(unknown) = named.find(|name| !known().any(|known| known == *name)) {
            return Err(Error::unknown("class", unknown, known()));
        }
        let spec = |(name, share): &(String, f64)| {
            let packet_size =
                self.sizes.iter().find(|(class, _)| class == name).map(|&(_, size)| PacketSize::Fixed(size));
            let sla = self
                .sla
                .iter()
                .find(|(class, _)| class == name)
                .map(|&(_, delay)| Sla { delay: Some(delay), ..Sla::default() });
            (ClassSpec { packet_size, sla, ..ClassSpec::new(name) }, *share)
        };
        Ok(self.classes.iter().map(spec).collect())
    }

    fn profile(&self) -> Option<QosSpec> {
        let implied = if self.classes.is_empty() { self.buffer.map(|_| Scheduler::Fifo) } else { Some(Scheduler::Wfq) };
        let mut qos = QosSpec::new(self.scheduler.or(implied)?);
        (qos.priority, qos.weights, qos.buffer) =
            (self.priority.clone(), self.weights.iter().cloned().collect(), self.buffer.map(PerClass::All));
        for (class, share) in self.classes.iter().filter(|(class, _)| !self.priority.contains(class)) {
            match qos.scheduler {
                Scheduler::Fifo => {}
                Scheduler::Priority => qos.priority.push(class.clone()),
                _ => _ = qos.weights.entry(class.clone()).or_insert(*share),
            }
        }
        Some(qos)
    }
}

impl Import {
    pub fn run(self) -> Result<Outcome> {
        let options = ImportOptions {
            capacity: self.capacity,
            unit: self.unit,
            ignore: self.ignore,
            both_ways: self.both_ways,
            traffic: self.traffic.map(|pattern| match pattern {
                Pattern::Gravity => TrafficPattern::Gravity,
                Pattern::Uniform => TrafficPattern::Uniform,
            }),
            max_utilization: self.max_utilization.or(self.traffic.map(|_| 0.7)),
            classes: self.classes.specs()?,
            qos: self.classes.profile(),
        };
        let inputs = self.demands.iter().chain([&self.file]).map(|path| (path.clone(), Content::Other)).collect();
        let output = self.output.map(|path| OutputFile::claim(&path, Content::Network, &inputs)).transpose()?;
        let imported = import(&self.file, self.demands.as_deref(), &options)?;
        let kept = match output {
            Some(output) => output.write_keeping_old(&imported.to_toml())?,
            None => print_text(&imported.to_toml()).map(|()| None)?,
        };
        imported.notes.iter().for_each(|note| tell("note", note));
        kept.iter().for_each(|path| tell("note", &format!("kept the file that was there as {}", path.display())));
        Ok(Outcome::Done)
    }
}
