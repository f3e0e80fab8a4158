//! Link models: a description of one output link in, figures for each class out.

pub(crate) mod auto;
mod cumulants;
mod exact;
mod linear;
mod load;
mod qbd;
pub(crate) mod red_average;
mod rhythm;

use std::fmt;
use std::str::FromStr;

pub(crate) use cumulants::Cumulants;
pub(crate) use load::{ClassLoad, Feed, LinkLoad};
pub(crate) use rhythm::{Contribution, Rhythm};

use crate::error::Error;

/// A load this close to what a queue can carry counts as reaching it.
pub(crate) const FULL: f64 = 1.0 - 1e-9;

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
}

impl Model {
    pub(crate) const ALL: [Model; 4] = [Model::Auto, Model::Linear, Model::Qbd, Model::Exact];

    /// The name that `--model` takes.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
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
    /// In the order of [`LinkLoad::classes`].
    pub classes: Vec<ClassDelay>,
    pub caveats: Vec<Caveat>,
    pub chain: Option<Box<ChainDetail>>,
}

/// What only the exact model knows.
#[derive(Clone, Debug)]
pub(crate) struct ChainDetail {
    pub truncation_error: f64,
    /// For each class, the probability of each number of its packets at the link.
    pub queue_lengths: Vec<Vec<f64>>,
}

/// The fate of one class's packets. Waiting is the time at the link beyond transmission at full capacity.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct ClassDelay {
    /// Unbounded in overload.
    pub waiting: Cumulants,
    /// Minus the logarithm of the chance of no waiting at all.
    pub contention: f64,
    /// The slope of waiting against a packet's own size, in seconds a bit.
    pub waiting_per_bit: f64,
    pub packet_loss: f64,
    pub bit_loss: f64,
    /// The relative change in waiting for a packet whose [`Feed::relief`] is one less than the class's.
    pub feed_sensitivity: f64,
}

impl ClassDelay {
    /// For models that know no loss, no upstream links and no effect of a packet's own size.
    fn lossless(waiting: Cumulants, busy: f64) -> Self {
        let contention = -(-busy).ln_1p();
        Self { waiting, contention, waiting_per_bit: 0.0, packet_loss: 0.0, bit_loss: 0.0, feed_sensitivity: 0.0 }
    }
}

/// Something that the user must be told about a link's figures.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Caveat {
    /// The chosen model does not apply, for this reason.
    FellBack(&'static str),
    /// The model was used outside its assumptions, in this way.
    Stretched(&'static str),
}

/// A model's answer, or the reason why it does not apply.
type Attempt = Result<LinkSolution, &'static str>;

impl LinkSolution {
    fn new(model: Model, classes: Vec<ClassDelay>) -> Self {
        Self { model, classes, caveats: Vec::new(), chain: None }
    }

    fn stretched_if(mut self, applies: bool, how: &'static str) -> Self {
        self.caveats.extend(applies.then_some(Caveat::Stretched(how)));
        self
    }
}

pub(crate) fn solve(link: &LinkLoad, model: Model) -> LinkSolution {
    let attempt = match model {
        Model::Auto => return auto::solve(link),
        Model::Linear => linear::solve(link),
        Model::Qbd => qbd::solve(link),
        Model::Exact => exact::solve(link),
    };
    attempt.unwrap_or_else(|reason| {
        let mut solution = auto::solve(link);
        solution.caveats.extend((!link.classes.is_empty()).then_some(Caveat::FellBack(reason)));
        solution
    })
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
