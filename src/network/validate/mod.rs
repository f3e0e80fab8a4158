//! Turns a description into a network, or into the first error with the key at fault.

mod flows;
mod links;
mod qos;
mod scenarios;
mod traffic;

use std::collections::HashMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::{Class, IdVec, LawId, Location, Network, PortId, Profile, ProfileId, Router, RouterId};
use crate::error::{Error, Result, Under, ensure};
use crate::limits;
use crate::spec::{ClassSpec, FORMAT_VERSION, NetworkSpec, RouterSpec};
use crate::text::significant;

/// A network under construction, with the look-ups that resolve names.
struct Builder {
    network: Network,
    routers: HashMap<String, RouterId>,
    /// Whether a link may bring in a router by naming it.
    accepts_new_routers: bool,
    profiles: HashMap<String, ProfileId>,
    /// By address and by given name.
    ports: HashMap<String, PortId>,
    ports_between: HashMap<(RouterId, RouterId), u32>,
    size_laws: HashMap<Vec<u64>, LawId>,
}

impl Network {
    /// Every check that needs no routing.
    pub(crate) fn validate(spec: &NetworkSpec) -> Result<Network> {
        check_version(spec.version).under("version")?;
        check_count(spec.classes.len(), limits::CLASSES, "classes").under("classes")?;
        check_count(spec.routers.len(), limits::ROUTERS, "routers").under("routers")?;
        check_count(spec.links.len(), limits::LINKS, "links").under("links")?;
        check_count(spec.flows.len(), limits::FLOWS, "flows").under("flows")?;
        check_count(spec.links.len().max(spec.qos.len()) * spec.classes.len(), limits::QUEUES, "queues")
            .under("classes")?;
        let mut builder = Builder::over(Network {
            name: spec.name.as_deref().map(Arc::from),
            routers: Arc::default(),
            classes: Arc::default(),
            profiles: Arc::default(),
            size_laws: Arc::default(),
            links: Arc::default(),
            ports: Arc::default(),
            flows: Arc::default(),
            scenarios: Arc::default(),
            link_defaults: Arc::new(spec.defaults.clone()),
            down: IdVec::default(),
            growth: IdVec::default(),
        });
        let default_class = [ClassSpec::new("default")];
        let classes = if spec.classes.is_empty() { &default_class[..] } else { &spec.classes };
        each(classes, |class| builder.add_class(class)).under("classes")?;
        Arc::make_mut(&mut builder.network.profiles).push(Profile::plain_fifo(classes.len()));
        builder.set_profiles(&spec.qos).under("qos")?;
        builder.check_defaults().under("defaults")?;
        each(&spec.routers, |router| builder.add_router(router).map(drop)).under("routers")?;
        builder.accepts_new_routers = spec.routers.is_empty();
        each(&spec.links, |link| builder.add_link(link)).under("links")?;
        builder.accepts_new_routers = false;
        builder.network.flows = Arc::new(builder.flows(&spec.flows).under("flows")?.into());
        builder.network.scenarios = Arc::new(builder.scenarios(&spec.scenarios).under("scenarios")?);
        Ok(builder.network)
    }
}

impl Builder {
    fn over(network: Network) -> Self {
        let mut builder = Self {
            routers: network.routers.entries().map(|(id, router)| (router.name.clone(), id)).collect(),
            accepts_new_routers: false,
            profiles: network.profiles.entries().skip(1).map(|(id, profile)| (profile.name.clone(), id)).collect(),
            ports: HashMap::new(),
            ports_between: HashMap::new(),
            size_laws: HashMap::new(),
            network,
        };
        builder.network.ports.ids().for_each(|port| builder.register_port(port));
        builder
    }

    fn add_class(&mut self, spec: &ClassSpec) -> Result<()> {
        check_new_name("class", &spec.name, self.network.classes.iter().any(|class| class.name == spec.name))?;
        let size = spec.packet_size.as_ref().unwrap_or(&crate::spec::PacketSize::Imix);
        let class = Class {
            name: spec.name.clone(),
            size: self.size_law(size).under("packet_size")?,
            arrivals: traffic::arrival_law(spec.arrivals.unwrap_or(crate::spec::Arrivals::Poisson))
                .under("arrivals")?,
            sla: traffic::checked_sla(spec.sla.unwrap_or_default()).under("sla")?,
        };
        Arc::make_mut(&mut self.network.classes).push(class);
        self.network.growth.push(1.0);
        Ok(())
    }

    fn add_router(&mut self, spec: &RouterSpec) -> Result<RouterId> {
        check_new_name("router", &spec.name, self.routers.contains_key(&spec.name))?;
        check_count(self.routers.len() + 1, limits::ROUTERS, "routers")?;
        let location = match (spec.lat, spec.lon) {
            (Some(lat), Some(lon)) => Some(Location {
                lat: within(lat, -90.0..=90.0, "a latitude").under("lat")?,
                lon: within(lon, -180.0..=360.0, "a longitude").under("lon")?,
            }),
            (None, None) => None,
            _ => return Err(Error::new("this router has only one coordinate").cure("give both `lat` and `lon`")),
        };
        let id = Arc::make_mut(&mut self.network.routers).push(Router { name: spec.name.clone(), location });
        self.routers.insert(spec.name.clone(), id);
        Ok(id)
    }

    fn router(&self, name: &str) -> Result<RouterId> {
        look_up(&self.routers, "router", name)
    }
}

fn look_up<T: Copy>(names: &HashMap<String, T>, kind: &str, name: &str) -> Result<T> {
    names.get(name).copied().ok_or_else(|| Error::unknown(kind, name, names.keys().map(String::as_str)))
}

/// Checks every item, and puts its index in the path of an error.
fn each<'a, T, U>(items: &'a [T], mut check: impl FnMut(&'a T) -> Result<U>) -> Result<Vec<U>> {
    items.iter().enumerate().map(|(index, item)| check(item).under(index)).collect()
}

fn check_new_name(kind: &str, name: &str, is_taken: bool) -> Result<()> {
    let problem = match name {
        "" => Error::new(format!("this {kind} has an empty name")).cure("give it a name"),
        _ if is_taken => Error::new(format!("there is already a {kind} named `{name}`")).cure("rename one of them"),
        _ => return Ok(()),
    };
    Err(problem.under("name"))
}

pub(crate) fn check_version(version: Option<u32>) -> Result<()> {
    let version = version.unwrap_or(FORMAT_VERSION);
    ensure!((1..=FORMAT_VERSION).contains(&version), "this release does not read format version {version}";
        "it reads version {FORMAT_VERSION}; upgrade linkwise if the file is newer");
    Ok(())
}

fn check_count(count: usize, limit: usize, things: &str) -> Result<()> {
    ensure!(count <= limit, "{count} {things} are more than the limit of {limit}"; "merge some, or split the network");
    Ok(())
}

pub(crate) fn check_scale(factor: f64) -> Result<f64> {
    within(factor, limits::SCALE, "a factor on traffic")
}

fn within(value: f64, range: RangeInclusive<f64>, what: &str) -> Result<f64> {
    within_as(value, range, what, |number| significant(number, 6))
}

fn within_as(value: f64, range: RangeInclusive<f64>, what: &str, show: impl Fn(f64) -> String) -> Result<f64> {
    ensure!(range.contains(&value), "{} is out of range for {what}", show(value);
        "give a value from {} to {}", show(*range.start()), show(*range.end()));
    Ok(value)
}

fn rate_within_limits(rate: crate::Rate, what: &str) -> Result<f64> {
    within_as(rate.bps(), limits::RATE_BPS, what, |bps| format!("{:.6}", crate::Rate::from_bps(bps)))
}

fn time_within(time: crate::Time, shortest: f64, what: &str) -> Result<f64> {
    let range = shortest..=*limits::TIME_S.end();
    within_as(time.seconds(), range, what, |seconds| format!("{:.6}", crate::Time::from_seconds(seconds)))
}

fn size_within(size: crate::Size, range: RangeInclusive<f64>, what: &str) -> Result<f64> {
    within_as(size.bits(), range, what, |bits| format!("{:.6}", crate::Size::from_bits(bits)))
}
