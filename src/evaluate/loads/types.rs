//! Types of traffic. The passes over routes take a block of four types at a time, one in each lane of a vector.

use foldhash::HashMap;
use wide::f64x4;

use crate::network::{ArrivalLaw, ClassId, FlowId, IdVec, LawId, Network, SizeSummary, TypeId};

pub(in crate::evaluate) const LANES: usize = 4;

/// The Poisson flows of one class and law of sizes, which add up to one Poisson stream, or one flow with other arrivals.
#[derive(PartialEq)]
pub(in crate::evaluate) struct TrafficType {
    pub class: ClassId,
    pub size: LawId,
    pub flow: Option<FlowId>,
}

#[derive(PartialEq)]
pub(in crate::evaluate) struct Types {
    pub list: IdVec<TypeId, TrafficType>,
    pub of_flow: IdVec<FlowId, TypeId>,
    pub sizes: IdVec<LawId, SizeSummary>,
    /// The blocks from this one on hold a flow that is not Poisson.
    pub first_single_block: usize,
}

pub(in crate::evaluate) fn block_and_lane(id: TypeId) -> (usize, usize) {
    (id.index() / LANES, id.index() % LANES)
}

impl Types {
    /// Single flows with the same ends become neighbours, so that a block's lanes mostly share a route.
    pub fn new(network: &Network) -> Self {
        let (mut list, mut known, mut singles) = (IdVec::default(), HashMap::default(), Vec::new());
        let mut of_flow = IdVec::filled(TypeId(0), network.flows.len());
        for (id, flow) in network.flows.entries() {
            if flow.base_rate > 0.0 && *network.arrivals(flow) != ArrivalLaw::Poisson {
                singles.push((flow.to, flow.from, id));
            } else {
                let (class, size) = (flow.class, flow.size);
                of_flow[id] =
                    *known.entry((class, size)).or_insert_with(|| list.push(TrafficType { class, size, flow: None }));
            }
        }
        let first_single_block = if singles.is_empty() { usize::MAX } else { list.len() / LANES };
        singles.sort_unstable();
        for (.., id) in singles {
            of_flow[id] =
                list.push(TrafficType { class: network.flows[id].class, size: network.flows[id].size, flow: Some(id) });
        }
        Self { list, of_flow, sizes: network.size_laws.iter().map(|law| law.summary()).collect(), first_single_block }
    }

    pub fn packets_per_bit(&self, block: usize) -> f64x4 {
        let of_lane = |lane: usize| {
            self.list.get(block * LANES + lane).map_or(0.0, |of| self.sizes[of.size].moments.mean().recip())
        };
        f64x4::from_array(std::array::from_fn(of_lane))
    }

    pub fn has_single_flows(&self) -> bool {
        self.first_single_block != usize::MAX
    }

    pub fn sizes_of(&self, id: TypeId) -> &SizeSummary {
        &self.sizes[self.list[id].size]
    }
}
