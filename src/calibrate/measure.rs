//! Simulates the cases, and keeps what the fit needs.

use serde::{Deserialize, Serialize};

use super::cases;
use crate::network::{ClassId, PortId};
use crate::simulate::ClassRecord;
use crate::{Result, SimulateOptions};

pub(super) const LEVELS: [f64; 2] = [99.0, 99.9];

/// One line of the file of measurements.
#[derive(Serialize, Deserialize)]
pub(super) struct Measured {
    pub seed: u64,
    pub classes: Vec<MeasuredClass>,
    /// By flow: its delay, jitter, loss and the percentiles at [`LEVELS`].
    pub flows: Vec<[Option<f32>; 5]>,
    /// A flow and a port, with the packets offered, those sent, and their waiting.
    pub passages: Vec<(u32, u32, [f32; 3])>,
}

/// Sums over the packets of one class at one port.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct MeasuredClass {
    pub port: u32,
    pub class: u32,
    pub offered: f64,
    pub dropped: f64,
    #[serde(default)]
    pub policed: f64,
    pub offered_bits: f64,
    pub dropped_bits: f64,
    pub sent: f64,
    pub sent_bits: f64,
    pub sent_squared_bits: f64,
    /// The number that waited, then the first three powers of waiting.
    pub waiting: [f64; 4],
    pub waiting_times_bits: f64,
    pub is_unstable: bool,
}

impl MeasuredClass {
    pub fn all(records: Vec<(PortId, ClassId, ClassRecord)>) -> Vec<Self> {
        let class = |(port, class, record): (PortId, ClassId, ClassRecord)| {
            let (total, sums) = (record.series.total(), record.sums);
            MeasuredClass {
                port: port.0,
                class: class.0,
                offered: total.offered,
                dropped: total.dropped,
                policed: sums.policed,
                offered_bits: sums.offered_bits,
                dropped_bits: sums.dropped_bits,
                sent: total.delivered,
                sent_bits: sums.sent_bits,
                sent_squared_bits: sums.sent_squared_bits,
                waiting: sums.waiting,
                waiting_times_bits: sums.waiting_times_bits,
                is_unstable: record.hit_memory_cap,
            }
        };
        records.into_iter().map(class).filter(|class| class.offered > 0.0).collect()
    }
}

pub(super) fn measure(seed: u64, packets: u64) -> Result<Measured> {
    let network = cases::case(seed);
    let packets = packets * cases::Family::of(seed).length();
    let options = SimulateOptions { packets, seed, percentiles: LEVELS.into(), ..SimulateOptions::default() };
    let records = crate::simulate::records(&network, &options)?;
    let flow = |flow: crate::FlowResult| {
        let [delay, jitter, upper, top] =
            [flow.delay, flow.jitter, flow.percentile(LEVELS[0]), flow.percentile(LEVELS[1])]
                .map(|time| time.map(crate::Time::seconds));
        [delay, jitter, flow.loss, upper, top].map(|figure| figure.map(|figure| figure as f32))
    };
    let passages = records.passages.iter().map(|(flow, port, sums)| (flow.0, port.0, sums.map(|sum| sum as f32)));
    Ok(Measured {
        seed,
        classes: MeasuredClass::all(records.classes),
        flows: records.result.flows().map(flow).collect(),
        passages: passages.collect(),
    })
}
