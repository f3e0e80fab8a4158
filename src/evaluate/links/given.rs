//! Links whose figures a caller has worked out, in place of the link model.

use std::sync::Arc;

use foldhash::HashMap;

use super::describe::{Description, StreamSlot};
use crate::network::PortId;
use crate::queue::{self, LinkSolution, Model};

#[derive(Clone, Default)]
pub(in crate::evaluate) struct GivenLinks(Arc<HashMap<PortId, GivenLink>>);

pub(crate) struct GivenLink {
    pub(in crate::evaluate) port: PortId,
    /// Those of the streams that the solution is for.
    pub(in crate::evaluate) slots: Vec<StreamSlot>,
    pub(in crate::evaluate) solution: LinkSolution,
}

impl GivenLinks {
    pub fn new(links: Vec<GivenLink>) -> Self {
        Self(Arc::new(links.into_iter().map(|link| (link.port, link)).collect()))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn get(&self, port: PortId) -> Option<&GivenLink> {
        if self.is_empty() { None } else { self.0.get(&port) }
    }
}

impl GivenLink {
    /// Loss upstream can starve a stream, or stop doing so. One that the caller has not seen gets the model's figures.
    pub(super) fn solution_for(&self, description: &Description, model: Model) -> LinkSolution {
        if description.slots == self.slots {
            return self.solution.clone();
        }
        let mut streams = queue::solve(&description.link, model).streams;
        let given: HashMap<_, _> = self.slots.iter().zip(&self.solution.streams).collect();
        for (slot, delay) in description.slots.iter().zip(&mut streams) {
            given.get(slot).into_iter().for_each(|&given| delay.clone_from(given));
        }
        LinkSolution { streams, ..self.solution.clone() }
    }
}
