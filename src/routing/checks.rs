//! The checks of a network that need its routes.

use super::Routing;
use crate::Size;
use crate::error::{Error, Result};
use crate::network::{ClassId, Network, PortId};

impl Routing {
    /// Routes the network only where something could be wrong.
    pub fn check(network: &Network) -> Result<()> {
        let has_policers = network.has_policers();
        if network.carries_every_class() && !has_policers {
            return Ok(());
        }
        let network = &network.with_acknowledgements().0;
        let routing = Self::new(network);
        routing.check_places(network)?;
        if has_policers { routing.check_policers(network) } else { Ok(()) }
    }

    /// Fails if a policer could never pass a flow's largest packet, or, of sizes without a limit, the mean one.
    fn check_policers(&self, network: &Network) -> Result<()> {
        let least_burst = |class| {
            let room = |port| Some(network.policer(port, class)?.burst - network.interface(port).overhead);
            network.ports.ids().filter_map(room).fold(f64::INFINITY, f64::min)
        };
        let least_bursts: Vec<f64> = network.classes.ids().map(least_burst).collect();
        let sizes: Vec<f64> = network.size_laws.iter().map(|law| law.summary().largest_or_mean()).collect();
        for (id, flow) in network.flows.entries() {
            let size =
                flow.tcp().map_or(sizes[flow.size.index()], |tcp| tcp.payload + crate::network::tcp::HEADER_BITS);
            for (port, _) in if size > least_bursts[flow.class.index()] { self.footprint(id) } else { Vec::new() } {
                let needed = size + network.interface(port).overhead;
                if let Some(policer) = network.policer(port, flow.class).filter(|policer| policer.burst < needed) {
                    let [burst, needed] = [policer.burst, needed].map(Size::from_bits);
                    let (link, class) = (network.ports[port].name(), network.classes[flow.class].name.as_str());
                    let problem = Error::new(format!(
                        "on link `{link}` this burst of {burst:.6} never passes the packets of `{}`, of {needed:.6}",
                        flow.name
                    ));
                    let problem =
                        problem.cure(format!("raise `burst` to {needed:.6} at the least; several packets are usual"));
                    let key = ["burst", class, "police", &network.profile_of(port).name, "qos"];
                    return Err(key.into_iter().fold(problem, Error::under));
                }
            }
        }
        Ok(())
    }

    /// Fails if a class crosses a link whose profile has no place for it.
    fn check_places(&self, network: &Network) -> Result<()> {
        if network.carries_every_class() {
            return Ok(());
        }
        for route in self.routes.iter() {
            for &class in &route.demands.classes {
                let mut reached = vec![false; route.original.dag.node_count()];
                route
                    .originally_routed()
                    .filter(|(demand, _)| demand.class == class)
                    .for_each(|(_, entry)| reached[entry as usize] = true);
                for hop in route.original.dag.hops() {
                    if reached[hop.tail as usize] {
                        reached[hop.head as usize] = true;
                        if network.profile_of(hop.port).classes[class].place.is_none() {
                            return Err(no_place(network, hop.port, class));
                        }
                    }
                }
            }
        }
        Ok(())
    }
}

fn no_place(network: &Network, port: PortId, class: ClassId) -> Error {
    let (class, profile) = (&network.classes[class].name, network.profile_of(port));
    let link = network.ports[port].name();
    let keys = if profile.scheduler.is_weighted() { "`weights` or `priority`" } else { "`priority`" };
    Error::new(format!("class `{class}` has traffic on link `{link}` but no place in its profile `{}`", profile.name))
        .cure(format!("add `{class}` to the profile's {keys}"))
        .under(profile.name.as_str())
        .under("qos")
}
