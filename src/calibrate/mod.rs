//! Fits the default model's constants to the project's own simulator. `examples/calibrate.rs` runs it.
//!
//! This module is a tool for the project and no part of the stable API.

mod cases;
mod measure;

use std::ops::Range;

use rayon::prelude::*;

use crate::{Error, Result};

/// Simulates the cases of these seeds, and gives a line of JSON for each.
pub fn simulate_cases(seeds: Range<u64>, packets: u64) -> Result<Vec<String>> {
    let line = |seed| serde_json::to_string(&measure::measure(seed, packets)?).map_err(|error| Error::new(error.to_string()));
    seeds.into_par_iter().map(line).collect()
}
