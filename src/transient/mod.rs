//! One link's queue over time.
//!
//! ```
//! use linkwise::Network;
//! use linkwise::transient::{TransientOptions, transient};
//!
//! let network = Network::from_toml(r#"
//!     links = [{ from = "a", to = "b", capacity = "1 Mbps" }]
//!     flows = [{ from = "a", to = "b", rate = "800 kbps", packet_size = { mean = "1000 bit", scv = 1 } }]
//! "#)?;
//! let result = transient(&network, &TransientOptions::new("a->b"))?;
//! let last = result.points.last().unwrap();
//! assert!((last.mean_queue - 4.0).abs() < 0.1); // M/M/1
//! # Ok::<(), linkwise::Error>(())
//! ```

mod diffusion;
mod forward;
mod queue;
mod run;
mod source;

use serde::Serialize;

pub use self::run::transient;
pub use self::source::Aimd;
use crate::error::{Error, Result};
use crate::result::json;
use crate::{Progress, QueueBin, Time};

/// How the queue is solved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Method {
    /// Gelenbe's diffusion with jumps from the boundaries. Its cost does not grow with the packet rate.
    #[default]
    Diffusion,
    /// The forward equations of the queue's Markov chain.
    Markov,
}

/// The queue at time 0. It reads from `empty`, `steady` or a number of packets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Start {
    /// No packets.
    Empty,
    /// This many, the one being sent included.
    Packets(u64),
    /// The steady state of the unchanged network.
    Steady,
}

impl std::str::FromStr for Start {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "empty" => Ok(Self::Empty),
            "steady" => Ok(Self::Steady),
            _ => text.trim_end_matches("packets").trim().parse().map(Self::Packets).map_err(|_| {
                Error::new(format!("`{text}` is no start")).cure("write empty, steady or a number of packets")
            }),
        }
    }
}

/// Settings for [`transient`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TransientOptions {
    /// The link's name, or "from->to".
    pub link: String,
    /// The class whose own queue is followed. By default all classes are taken together as one queue.
    pub class: Option<String>,
    /// How the queue is solved.
    pub method: Method,
    /// By default steady if a scenario sets in, and otherwise empty.
    pub start: Option<Start>,
    /// By default long enough to settle.
    pub duration: Option<Time>,
    /// The number of intervals into which the duration is cut; 100 by default.
    pub points: usize,
    /// From each time on, a factor on all of the file's traffic.
    pub steps: Vec<(Time, f64)>,
    /// A scenario of the file, and the time at which it sets in.
    pub scenario: Option<(String, Time)>,
    /// Makes the traffic react to drops, starting from the file's rate.
    pub source: Option<Aimd>,
    /// Told how far the solution is.
    pub progress: Progress,
}

impl TransientOptions {
    /// The named link, filling from empty under the file's traffic.
    pub fn new(link: impl Into<String>) -> Self {
        Self {
            link: link.into(),
            class: None,
            method: Method::default(),
            start: None,
            duration: None,
            points: 100,
            steps: Vec::new(),
            scenario: None,
            source: None,
            progress: Progress::default(),
        }
    }
}

/// The result of [`transient`]. It serializes as the JSON of `linkwise transient`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Transient {
    /// The link's name.
    pub link: String,
    /// Which queue was modelled, in words.
    pub queue: String,
    /// How it was solved.
    pub method: Method,
    /// The mean queue in the long run, after the last change; none if it grows without bound or keeps swinging.
    pub steady_queue: Option<f64>,
    /// The time from the last change until the mean queue stays within 5% of the way from where it was to
    /// `steady_queue`; none if that does not happen within the duration.
    #[serde(rename = "settling_time_s", with = "json::optional_seconds")]
    pub settling_time: Option<Time>,
    /// From time 0 on, at equal intervals.
    pub points: Vec<TransientPoint>,
    /// What was approximated or could not be honoured.
    pub warnings: Vec<String>,
}

/// The queue at one time.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TransientPoint {
    /// Since the start.
    #[serde(rename = "time_s", with = "json::seconds")]
    pub time: Time,
    /// The arriving traffic over the queue's capacity.
    pub load: f64,
    /// The mean number of packets, the one being sent included.
    pub mean_queue: f64,
    /// The number that is exceeded with a chance of 1% at most.
    pub p99_queue: u64,
    /// The mean waiting and transmission time of a packet that is let in now; none if none is.
    #[serde(rename = "delay_s", with = "json::optional_seconds")]
    pub delay: Option<Time>,
    /// The chance that a packet arriving now is dropped.
    pub loss: f64,
    /// The mean of RED's moving average, in packets.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub red_average: Option<f64>,
    /// The distribution of the number of packets, in up to 256 bins.
    pub distribution: Vec<QueueBin>,
}
