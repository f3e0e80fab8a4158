//! Checks links, and names their directions.

use std::sync::Arc;

use super::{Builder, check_new_name, look_up, rate_within_limits, time_within};
use crate::error::{Error, Result, Under, ensure};
use crate::network::scenario::LinkSettings;
use crate::network::{Link, LinkId, Port, PortId, ProfileId, RouterId};
use crate::spec::{LinkSpec, RouterSpec};
use crate::{Rate, Time};

impl Builder {
    pub(super) fn link_settings(
        &self,
        capacity: Option<Rate>,
        delay: Option<Time>,
        metric: Option<u32>,
        qos: Option<&String>,
    ) -> Result<LinkSettings> {
        if metric == Some(0) {
            return Err(Error::new("a metric of 0 would allow routing loops").cure("use 1 or more").under("metric"));
        }
        Ok(LinkSettings {
            capacity: capacity.map(|rate| rate_within_limits(rate, "a capacity")).transpose().under("capacity")?,
            propagation: delay.map(|time| time_within(time, 0.0, "a delay")).transpose().under("delay")?,
            metric,
            profile: qos.map(|name| look_up(&self.profiles, "QoS profile", name)).transpose().under("qos")?,
        })
    }

    pub(super) fn check_defaults(&self) -> Result<()> {
        let defaults = &self.network.link_defaults;
        self.link_settings(defaults.capacity, defaults.delay, defaults.metric, defaults.qos.as_ref()).map(drop)
    }

    pub(super) fn add_link(&mut self, spec: &LinkSpec) -> Result<()> {
        let from = self.link_end(&spec.from).under("from")?;
        let to = self.link_end(&spec.to).under("to")?;
        ensure!(from != to, "this link starts and ends at `{}`", spec.from; "change one end, or remove the link");
        if let Some(name) = &spec.name {
            let is_taken = self.ports.get(name).is_some_and(|&port| self.network.ports[port].name() == name);
            check_new_name("link", name, is_taken)?;
        }
        let defaults = Arc::clone(&self.network.link_defaults);
        let settings = self.link_settings(
            spec.capacity.or(defaults.capacity),
            spec.delay.or(defaults.delay),
            spec.metric.or(defaults.metric),
            spec.qos.as_ref().or(defaults.qos.as_ref()),
        )?;
        let capacity = settings.capacity.ok_or_else(|| {
            Error::new("this link has no capacity").cure(r#"add capacity = "10 Gbps", here or under [defaults]"#)
        })?;
        let id = LinkId::new(self.network.links.len());
        let link = Link {
            capacity,
            propagation: settings.propagation.unwrap_or(0.0),
            metric: settings.metric.unwrap_or(1),
            profile: settings.profile.unwrap_or(ProfileId(0)),
            srlgs: spec.srlg.as_deref().or(defaults.srlg.as_deref()).unwrap_or_default().into(),
            forward: self.add_port(id, from, to, &spec.name),
            backward: spec.duplex.or(defaults.duplex).unwrap_or(true).then(|| self.add_port(id, to, from, &spec.name)),
        };
        Arc::make_mut(&mut self.network.links).push(link);
        self.network.down.push(false);
        Ok(())
    }

    fn link_end(&mut self, name: &str) -> Result<RouterId> {
        if self.accepts_new_routers && !self.routers.contains_key(name) {
            return self.add_router(&RouterSpec::new(name)).map_err(Error::without_key);
        }
        self.router(name)
    }

    fn add_port(&mut self, link: LinkId, from: RouterId, to: RouterId, name: &Option<String>) -> PortId {
        let ends = format!("{}->{}", self.network.routers[from].name, self.network.routers[to].name);
        let mut number = self.ports_between.get(&(from, to)).map_or(1, |earlier| earlier + 1);
        let numbered = |number| if number == 1 { ends.clone() } else { format!("{ends}#{number}") };
        while self.ports.contains_key(&numbered(number)) {
            number += 1;
        }
        let port = Port { link, from, to, address: numbered(number), given_name: name.clone() };
        let id = Arc::make_mut(&mut self.network.ports).push(port);
        self.register_port(id);
        id
    }

    pub(super) fn register_port(&mut self, id: PortId) {
        let port = &self.network.ports[id];
        *self.ports_between.entry((port.from, port.to)).or_default() += 1;
        self.ports.insert(port.address.clone(), id);
        if let Some(name) = &port.given_name {
            // A duplex link's name means its first direction.
            let named = self.ports.entry(name.clone()).or_insert(id);
            if self.network.ports[*named].link != port.link {
                *named = id;
            }
        }
    }

    pub(super) fn link(&self, name: &str) -> Result<LinkId> {
        look_up(&self.ports, "link", name).map(|port| self.network.ports[port].link)
    }
}
