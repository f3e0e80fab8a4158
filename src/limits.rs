//! The largest inputs that are accepted. `docs/network-file.md` lists them for users.

use std::ops::RangeInclusive;

pub(crate) const FILE_BYTES: u64 = 512 << 20;
pub(crate) const NESTING: usize = 80;
pub(crate) const ROUTERS: usize = 100_000;
pub(crate) const LINKS: usize = 1_000_000;
pub(crate) const CLASSES: usize = 256;
pub(crate) const FLOWS: usize = 5_000_000;
/// Profiles times classes.
pub(crate) const QUEUES: usize = 16_000_000;
/// Sources that are not Poisson, each of which the simulator keeps in its calendar.
pub(crate) const SIMULATED_SOURCES: usize = 10_000_000;
pub(crate) const SIZES_IN_A_MIX: usize = 10_000;
pub(crate) const WAYPOINTS: usize = 64;
pub(crate) const MEMBERS: u32 = 128;
/// A year of five-minute counters.
pub(crate) const PERIODS: usize = 110_000;
/// Flows times periods.
pub(crate) const PERIOD_RATES: usize = 100_000_000;
/// In one year.
pub(crate) const GROWTH: RangeInclusive<f64> = -0.99..=10.0;
pub(crate) const YEARS: RangeInclusive<f64> = 0.0..=50.0;

pub(crate) const RATE_BPS: RangeInclusive<f64> = 1e-9..=1e18;
pub(crate) const PACKET_BITS: RangeInclusive<f64> = 1e-3..=1e12;
pub(crate) const TIME_S: RangeInclusive<f64> = 1e-12..=1e9;
pub(crate) const BUFFER_PACKETS: f64 = 1e12;
/// A utilization that may be an overload on purpose.
pub(crate) const UTILIZATION: f64 = 5.0;
pub(crate) const SCV: f64 = 1e4;
pub(crate) const WEIGHT: RangeInclusive<f64> = 1e-12..=1e15;
pub(crate) const SCALE: RangeInclusive<f64> = 1e-9..=1e9;
/// Of self-similar traffic: its sources are then on for about a thousandth of the time.
pub(crate) const AMPLITUDE: f64 = 20.0;
/// The largest IP packet.
pub(crate) const SEGMENT_BITS: f64 = 8.0 * 65_535.0;
pub(crate) const TRANSFER_BITS: RangeInclusive<f64> = 8.0..=8e15;
/// The TCP connections that one run of a simulation keeps open.
pub(crate) const SIMULATED_CONNECTIONS: usize = 500_000;
