//! Link models: a description of one output link in, figures for each stream of packets out.

pub(crate) mod auto;
pub(crate) mod bound;
mod cumulants;
mod exact;
pub(crate) mod histogram;
mod linear;
mod load;
pub(crate) mod max_min;
pub(crate) mod port;
mod qbd;
pub(crate) mod red_average;

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

pub(crate) use cumulants::Cumulants;
pub(crate) use load::{ClassLoad, InputLink, LinkLoad, PoissonTraffic, Shaper, Stream, Traffic};

pub(crate) use port::shaper::pacing_rate;

use self::port::policer;
use crate::doubt::{Doubt, LinkError};
use crate::error::Error;
use crate::network::ClassId;

/// A load this close to what a queue can carry counts as reaching it.
pub(crate) const FULL: f64 = 1.0 - 1e-9;

/// The rate at which a flow of rate 0 is followed, so that it gets the delay that one of its packets would have.
pub(crate) const PROBE_BPS: f64 = 1e-20;

/// Whether a rate is no more than flows of rate 0 add up to.
pub(crate) fn is_probe(bps: f64) -> bool {
    bps < PROBE_BPS * crate::limits::FLOWS as f64
}

/// The queueing model that solves each link.
///
/// A link to which the chosen model does not apply is solved by [`Model::Auto`], with a warning.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Model {
    /// Every scheduler, buffer, load and kind of traffic.
    #[default]
    Auto,
    /// The light-load method of Bockstal, Garcia and Brun, for GPS and WFQ.
    Linear,
    /// The two-class method of Horváth and Telek, for GPS and WFQ.
    Qbd,
    /// The Markov chain of a GPS or priority link: up to three classes, Poisson arrivals, exponential sizes.
    Exact,
    /// The analysis of [`Model::Auto`], without its fitted correction.
    Analysis,
}

impl Model {
    pub(crate) const ALL: [Model; 5] = [Model::Auto, Model::Analysis, Model::Linear, Model::Qbd, Model::Exact];

    /// The name that `--model` takes.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Analysis => "analysis",
            Self::Linear => "linear",
            Self::Qbd => "qbd",
            Self::Exact => "exact",
        }
    }
}

impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Model {
    type Err = Error;

    fn from_str(name: &str) -> crate::Result<Self> {
        let found = Self::ALL.into_iter().find(|model| model.name() == name);
        found.ok_or_else(|| Error::unknown("model", name, Self::ALL.map(Self::name)))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct LinkSolution {
    pub model: Model,
    /// In the order of [`LinkLoad::streams`].
    pub streams: Vec<Delay>,
    pub caveats: Vec<Caveat>,
    /// For the classes whose error is not that of [`LinkError::OPEN_LOOP`].
    pub errors: Vec<(ClassId, LinkError)>,
    pub chain: Option<Box<ChainDetail>>,
}

/// What only the exact model knows.
#[derive(Clone, Debug)]
pub(crate) struct ChainDetail {
    pub truncation_error: f64,
    /// For each class, the probability of each number of its packets at the link.
    pub queue_lengths: Vec<(ClassId, Vec<f64>)>,
}

/// What happens to some packets. Waiting is the time at the link beyond transmission at full capacity.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Delay {
    /// Unbounded in overload.
    pub waiting: Cumulants,
    /// Minus the logarithm of the chance of no waiting at all.
    pub contention: f64,
    /// The slope of waiting against a packet's own size, in seconds a bit.
    pub waiting_per_bit: f64,
    /// The correlation of the waiting with that at the link before.
    pub correlation: f64,
    pub packet_loss: f64,
    pub bit_loss: f64,
    /// The part of the packets that a policer drops. It is part of their loss.
    pub policed: f64,
    /// What buffers keep waiting and transmission within; infinite where no bound is known.
    pub longest: f64,
    /// Where bursts give waiting a law that three cumulants cannot hold: that law, in units of the mean.
    pub histogram: Option<Arc<[Bin]>>,
}

/// A part of a law of waiting.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Bin {
    pub probability: f64,
    pub waiting: Cumulants,
    /// The chance of no waiting at all.
    pub idle: f64,
}

impl Delay {
    /// For models that know no loss, no upstream links and no effect of a packet's own size.
    fn lossless(waiting: Cumulants, busy: f64) -> Self {
        Self { waiting, contention: -(-busy).ln_1p(), ..Self::default() }
    }

    pub fn never_served() -> Self {
        Self {
            waiting: Cumulants::UNBOUNDED,
            packet_loss: 1.0,
            bit_loss: 1.0,
            longest: f64::INFINITY,
            ..Self::default()
        }
    }
}

/// Something that the user must be told about a link's figures.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Caveat {
    /// The chosen model does not apply, for this reason.
    FellBack(&'static str),
    /// The model was used outside its assumptions, in this way, which gives the link's flows this doubt.
    Stretched(&'static str, Doubt),
}

/// A model's answer, or the reason why it does not apply.
type Attempt = Result<LinkSolution, &'static str>;

impl LinkSolution {
    fn new(model: Model, streams: Vec<Delay>) -> Self {
        Self { model, streams, caveats: Vec::new(), errors: Vec::new(), chain: None }
    }

    /// For a model that does not tell a class's streams apart.
    fn by_class(model: Model, link: &LinkLoad, classes: Vec<Delay>) -> Self {
        let streams = link
            .classes
            .iter()
            .zip(classes)
            .flat_map(|(class, delay)| std::iter::repeat_n(delay, link.streams_of(class).len()));
        Self::new(model, streams.collect())
    }

    fn stretched_if(mut self, applies: bool, doubt: Doubt, how: &'static str) -> Self {
        self.caveats.extend(applies.then_some(Caveat::Stretched(how, doubt)));
        self
    }

    pub fn error(&self, class: ClassId) -> LinkError {
        let own = self.errors.iter().find(|(other, _)| *other == class);
        let mut error = own.map_or(LinkError::OPEN_LOOP, |&(_, error)| error);
        for caveat in &self.caveats {
            if let Caveat::Stretched(_, doubt) = caveat {
                error.doubts |= doubt.when(true);
            }
        }
        error
    }
}

/// Classes that the link never serves take no part. Nor do streams that only probe it; those of each class get a solution
/// of their own.
pub(crate) fn solve(link: &LinkLoad, model: Model) -> LinkSolution {
    let takes_part = |class: &ClassLoad, stream: &Stream| class.place.is_some() && !is_probe(stream.rate);
    let streams = |class| link.streams[link.streams_of(class)].iter();
    if link.classes.iter().all(|class| streams(class).all(|stream| takes_part(class, stream))) {
        return solve_all(link, model);
    }
    let mut solution = solve_all(&link.with_streams(takes_part), model);
    let (found, mut next) = (std::mem::take(&mut solution.streams), 0);
    for class in &link.classes {
        let is_probed = class.place.is_some() && streams(class).any(|stream| is_probe(stream.rate));
        let with_probes = || link.with_streams(|other, stream| takes_part(other, stream) || other.class == class.class);
        let probed = if is_probed { solve_all(&with_probes(), model).streams } else { Vec::new() };
        for (place, stream) in (next..).zip(streams(class)) {
            let delay = if takes_part(class, stream) { found.get(next) } else { probed.get(place) };
            solution.streams.push(delay.cloned().unwrap_or_else(Delay::never_served));
            next += usize::from(takes_part(class, stream));
        }
    }
    solution
}

fn solve_all(link: &LinkLoad, model: Model) -> LinkSolution {
    let has_buckets = link.shaper.is_some() || link.classes.iter().any(|class| class.policer.is_some());
    let attempt = match model {
        _ if link.classes.is_empty() => return LinkSolution::new(model, Vec::new()),
        Model::Auto | Model::Analysis => return policer::solve(link, model),
        _ if has_buckets => Err("there is a shaper or a policer"),
        Model::Linear => linear::solve(link),
        Model::Qbd => qbd::solve(link),
        Model::Exact => exact::solve(link),
    };
    match attempt {
        Ok(mut solution) => {
            bound::apply(link, &mut solution);
            solution
        }
        Err(reason) => {
            let mut solution = policer::solve(link, Model::Auto);
            solution.caveats.push(Caveat::FellBack(reason));
            solution
        }
    }
}

/// The conditions that the two published methods share.
fn require_stable_fair_queueing(link: &LinkLoad) -> Result<(), &'static str> {
    use crate::spec::Scheduler;
    match link.scheduler {
        Scheduler::Gps | Scheduler::Wfq if link.load() < FULL => Ok(()),
        Scheduler::Gps | Scheduler::Wfq => Err("the load reaches capacity"),
        _ => Err("the scheduler is neither `gps` nor `wfq`"),
    }
}

const IGNORES_BUFFERS: &str = "takes buffers as unlimited and leaves RED out, so it shows no loss";
