//! Open-loop traffic: routes, then the load on each link, then each link's model, then sums along the routes.
//!
//! Every flow sends at its rate here, whatever it meets. `loads`, `links` and `flows` each use only those before them.

mod findings;
mod flows;
mod links;
mod loads;
mod open_loop;

pub(crate) use self::findings::ClassSums;
pub(crate) use self::flows::{ErrorSum, PathDelays, RouteFigures, Wanted};
pub(crate) use self::links::{Crossing, GivenLink};
pub(crate) use self::open_loop::{Figures, OpenLoop};

/// The description of every port and the type of every flow, given the fraction of each class's bits that gets
/// through a port.
#[cfg(feature = "calibrate")]
pub(crate) fn describe_links(
    network: &crate::Network,
    survival: impl Fn(crate::network::PortId, crate::network::ClassId) -> f64,
) -> (
    crate::network::IdVec<crate::network::PortId, crate::queue::LinkLoad>,
    crate::network::IdVec<crate::network::FlowId, crate::network::TypeId>,
) {
    let solved = OpenLoop::new(network, crate::Model::Auto);
    let pass = solved.pass();
    let mut survivals = pass.full_survival();
    for port in network.ports.ids() {
        let (approaches, pairs) = pass.layout.pairs.onto(port);
        for (approach, &pair) in approaches.iter().zip(pairs) {
            let types = pass.layout.types.list.iter().skip(approach.block() * loads::types::LANES);
            let lanes = survivals[pair as usize].as_mut_array().iter_mut();
            lanes.zip(types).for_each(|(lane, traffic)| *lane = survival(port, traffic.class));
        }
    }
    let (loads, narrowest) = (pass.loads(&survivals), pass.narrowest());
    let describer = links::describe::Describer { pass, loads: &loads, narrowest: &narrowest };
    (network.ports.ids().map(|port| describer.describe(port).link).collect(), pass.layout.types.of_flow.clone())
}
