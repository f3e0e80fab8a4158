//! Where the model of TCP is in doubt, and how far off it can be elsewhere.

use super::problem::Link;
use super::state::State;
use crate::doubt::{Doubts, LinkError};
use crate::network::ClassId;
use crate::queue::{LinkLoad, LinkSolution};

impl State<'_> {
    pub fn queue_error(&self, _index: usize) -> LinkError {
        LinkError::OPEN_LOOP
    }

    pub fn class_errors(&self, _link: &Link, _load: &LinkLoad, _solution: &LinkSolution) -> Vec<(ClassId, LinkError)> {
        Vec::new()
    }

    pub fn path_error(&self, _index: usize) -> f64 {
        0.3
    }

    pub fn path_doubts(&self, _index: usize) -> Doubts {
        Doubts::NONE
    }
}
