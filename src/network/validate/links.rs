//! Checks links, and names their directions.

use std::sync::Arc;

use super::qos::checked_burst;
use super::{Builder, check_new_name, rate_within_limits, size_within, time_within};
use crate::error::{Error, Result, Under, ensure};
use crate::network::scenario::{LinkChange, Settings};
use crate::network::{Interface, Link, LinkId, Port, PortId, ProfileId, RouterId, Shaping};
use crate::spec::{self, Buffer, Direction, LinkSpec, RouterSpec, Shaper, direction_of};
use crate::{Size, limits};

/// That of a link which sets nothing. Its capacity is always replaced.
const PLAIN: Interface = Interface {
    line_rate: 0.0,
    propagation: 0.0,
    metric: 1,
    profile: ProfileId(0),
    overhead: 0.0,
    shaper: None,
    members: 1,
    min_members: 1,
};

fn checked_shaper(spec: Shaper) -> Result<Shaping> {
    Ok(Shaping {
        rate: rate_within_limits(spec.rate, "a shaped rate").under("rate")?,
        burst: checked_burst(spec.burst.unwrap_or(Buffer::Size(Size::default()))).under("burst")?,
    })
}

/// Of a link's two directions.
fn check_shapers(forward: Interface, backward: Option<Interface>) -> Result<()> {
    forward.check_shaper().under("shape")?;
    backward.map_or(Ok(()), |backward| backward.check_shaper()).under("reverse")
}

/// `least` is 0 for a change, which may leave a bundle with no member.
fn with_members(settings: Settings, members: Option<u32>, min_members: Option<u32>, least: u32) -> Result<Settings> {
    let check = |count: Option<u32>, least: u32| {
        ensure!(count.is_none_or(|count| (least..=limits::MEMBERS).contains(&count)), "this number of members is out of range";
            "give {least} to {}", limits::MEMBERS);
        Ok(count)
    };
    Ok(Settings {
        members: check(members, least).under("members")?,
        min_members: check(min_members, 1).under("min_members")?,
        ..settings
    })
}

impl Builder {
    fn settings(&self, spec: &Direction) -> Result<Settings> {
        if spec.metric == Some(0) {
            return Err(Error::new("a metric of 0 would allow routing loops").cure("use 1 or more").under("metric"));
        }
        Ok(Settings {
            overhead: spec
                .overhead
                .map(|overhead| size_within(overhead.size(), 0.0..=*limits::PACKET_BITS.end(), "an overhead"))
                .transpose()
                .under("overhead")?,
            shaper: spec.shape.map(checked_shaper).transpose().under("shape")?,
            line_rate: spec
                .capacity
                .map(|rate| rate_within_limits(rate, "a capacity"))
                .transpose()
                .under("capacity")?,
            propagation: spec.delay.map(|time| time_within(time, 0.0, "a delay")).transpose().under("delay")?,
            metric: spec.metric,
            profile: spec
                .qos
                .as_ref()
                .map(|name| self.profiles.look_up("QoS profile", name))
                .transpose()
                .under("qos")?,
            ..Settings::default()
        })
    }

    fn reverse_settings(&self, reverse: Option<&Direction>, is_duplex: bool) -> Result<Settings> {
        let Some(reverse) = reverse else { return Ok(Settings::default()) };
        ensure!(is_duplex, "this link goes one way, and so has no reverse"; "remove `reverse`, or set duplex = true");
        self.settings(reverse)
    }

    pub(super) fn defaults(&self) -> Result<Settings> {
        let defaults = &self.network.link_defaults;
        with_members(self.settings(&direction_of!(defaults))?, defaults.members, defaults.min_members, 1)
    }

    pub(super) fn link_change(&self, spec: &spec::LinkChange) -> Result<LinkChange> {
        let port = self.ports.look_up("link", &spec.link).under("link")?;
        let reverse = self.reverse_settings(spec.reverse.as_deref(), self.network.opposite(port).is_some());
        let shared = with_members(self.settings(&direction_of!(spec))?, spec.members, spec.min_members, 0)?;
        let change = LinkChange { port, shared, reverse: reverse.under("reverse")? };
        let interface = |port| *self.network.interface(port);
        let (forward, backward) = change.applied(interface(port), self.network.opposite(port).map(interface));
        check_shapers(forward, backward).map(|()| change)
    }

    pub(super) fn add_link(&mut self, spec: &LinkSpec) -> Result<()> {
        let from = self.link_end(&spec.from).under("from")?;
        let to = self.link_end(&spec.to).under("to")?;
        ensure!(from != to, "this link starts and ends at `{}`", spec.from; "change one end, or remove the link");
        if let Some(name) = &spec.name {
            let is_taken = self.ports.get(name.as_str()).is_some_and(|port| self.network.ports[port].name() == name);
            check_new_name("link", name, is_taken)?;
        }
        let own = with_members(self.settings(&direction_of!(spec))?, spec.members, spec.min_members, 1)?;
        let forward = own.over(self.defaults()?.over(PLAIN));
        if !forward.has_enough_members() {
            let problem =
                Error::new(format!("this link needs {} members, and has {}", forward.min_members, forward.members));
            return Err(problem.cure("lower its `min_members`, or raise its `members`").under("min_members"));
        }
        ensure!(forward.line_rate > 0.0, "this link has no capacity"; r#"add capacity = "10 Gbps", here or under [defaults]"#);
        let is_duplex = spec.duplex.or(self.network.link_defaults.duplex).unwrap_or(true);
        let backward = self.reverse_settings(spec.reverse.as_deref(), is_duplex).under("reverse")?.over(forward);
        check_shapers(forward, is_duplex.then_some(backward))?;
        let id = LinkId::new(self.network.links.len());
        let link = Link {
            srlgs: spec.srlg.as_deref().map_or_else(|| Arc::clone(&self.default_srlgs), Arc::from),
            forward: self.add_port(id, (from, to), &spec.name, forward),
            backward: is_duplex.then(|| self.add_port(id, (to, from), &spec.name, backward)),
        };
        Arc::make_mut(&mut self.network.links).push(link);
        self.network.down.push(false);
        Ok(())
    }

    fn link_end(&mut self, name: &str) -> Result<RouterId> {
        if self.accepts_new_routers && self.routers.get(name).is_none() {
            return self.add_router(&RouterSpec::new(name)).map_err(Error::without_key);
        }
        self.router(name)
    }

    fn add_port(
        &mut self,
        link: LinkId,
        (from, to): (RouterId, RouterId),
        name: &Option<String>,
        interface: Interface,
    ) -> PortId {
        let ends = format!("{}->{}", self.network.routers[from].name, self.network.routers[to].name);
        let mut number = self.ports_between.get(&(from, to)).map_or(1, |earlier| earlier + 1);
        let numbered = |number| if number == 1 { ends.clone() } else { format!("{ends}#{number}") };
        while self.ports.get(&*numbered(number)).is_some() {
            number += 1;
        }
        let port = Port { link, from, to, address: numbered(number), given_name: name.clone() };
        let id = Arc::make_mut(&mut self.network.ports).push(port);
        Arc::make_mut(&mut self.network.interfaces).push(interface);
        self.register_port(id);
        id
    }

    pub(super) fn register_port(&mut self, id: PortId) {
        let port = &self.network.ports[id];
        self.ports_between.insert((port.from, port.to), self.ports_between.get(&(port.from, port.to)).unwrap_or(0) + 1);
        self.ports.insert(port.address.as_str().into(), id);
        // A duplex link's name means its first direction.
        if let Some(name) = port.given_name.as_deref()
            && self.ports.get(name).is_none_or(|named| self.network.ports[named].link != port.link)
        {
            self.ports.insert(name.into(), id);
        }
    }

    pub(super) fn link(&self, name: &str) -> Result<LinkId> {
        self.ports.look_up("link", name).map(|port| self.network.ports[port].link)
    }
}
