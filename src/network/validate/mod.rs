//! Turns a description into a network, or into the first error with the key at fault.

mod flows;
mod links;
mod names;
mod paths;
mod qos;
mod scenarios;
mod tcp;
mod traffic;

use std::ops::RangeInclusive;
use std::sync::Arc;

use self::names::{Names, Table};
pub(crate) use self::qos::check_policer;
use super::{
    ArrivalLaw, Class, ClassId, FlowId, IdVec, LawId, Location, Network, PortId, Profile, ProfileId, Router, RouterId,
};
use crate::error::{Error, Result, Under, ensure};
use crate::limits;
use crate::spec::{ClassSpec, FORMAT_VERSION, FlowSpec, Growth, NetworkSpec, PacketSize, RouterSpec};
use crate::text::{percent, significant};

/// Checks one flow and adds it. Files hand their flows over one by one, since descriptions of millions would fill memory.
pub(crate) type AddFlow<'a> = &'a mut dyn FnMut(&FlowSpec) -> Result<()>;

/// A network under construction, with the look-ups that resolve names.
struct Builder {
    network: Network,
    routers: Names<RouterId>,
    /// Whether a link may bring in a router by naming it.
    accepts_new_routers: bool,
    classes: Names<ClassId>,
    profiles: Names<ProfileId>,
    /// By address and by given name.
    ports: Names<PortId>,
    ports_between: Table<(RouterId, RouterId), u32>,
    default_srlgs: Arc<[String]>,
    size_laws: Table<Vec<u64>, LawId>,
    flows: Names<FlowId>,
    /// Whether a flow may bring in a period by naming it.
    accepts_new_periods: bool,
    /// The factors by period that the flows hold in all.
    period_rates: usize,
}

impl Network {
    /// Every check that needs no routing. The flows are those that `flows` adds, and not the description's.
    pub(crate) fn validate(spec: &NetworkSpec, flows: impl FnOnce(AddFlow) -> Result<()>) -> Result<Network> {
        check_version(spec.version).under("version")?;
        check_count(spec.classes.len(), limits::CLASSES, "classes").under("classes")?;
        check_count(spec.routers.len(), limits::ROUTERS, "routers").under("routers")?;
        check_count(spec.links.len(), limits::LINKS, "links").under("links")?;
        check_count(spec.qos.len() * spec.classes.len(), limits::QUEUES, "queues in profiles").under("qos")?;
        let mut builder = Builder::over(Network {
            name: spec.name.as_deref().map(Arc::from),
            ecmp: spec.ecmp.unwrap_or_default(),
            routers: Arc::default(),
            classes: Arc::default(),
            profiles: Arc::default(),
            size_laws: Arc::default(),
            links: Arc::default(),
            ports: Arc::default(),
            interfaces: Arc::default(),
            flows: Arc::default(),
            scenarios: Arc::default(),
            link_defaults: Arc::new(spec.defaults.clone()),
            down: IdVec::default(),
            scale: IdVec::default(),
            periods: Arc::default(),
            chosen_period: None,
            failed_members: Vec::new(),
            years: 0.0,
        });
        let default_class = [ClassSpec::new("default")];
        let classes = if spec.classes.is_empty() { &default_class[..] } else { &spec.classes };
        let growth = checked_growth(spec.growth)?.unwrap_or_default();
        each(classes, |class| builder.add_class(class, growth)).under("classes")?;
        Arc::make_mut(&mut builder.network.profiles).push(Profile::plain_fifo(classes.len()));
        builder.add_profiles(&spec.qos).under("qos")?;
        builder.defaults().under("defaults")?;
        each(&spec.routers, |router| builder.add_router(router).map(drop)).under("routers")?;
        builder.accepts_new_routers = spec.routers.is_empty();
        each(&spec.links, |link| builder.add_link(link)).under("links")?;
        builder.accepts_new_routers = false;
        builder.accepts_new_periods = true;
        builder.network.flows = Arc::new(builder.flows(flows).under("flows")?.into());
        builder.accepts_new_periods = false;
        builder.network.scenarios = Arc::new(builder.scenarios(&spec.scenarios).under("scenarios")?);
        Ok(builder.network)
    }
}

impl Builder {
    /// It knows every name but those of the flows.
    fn over(network: Network) -> Self {
        let mut builder = Self {
            routers: Names::default(),
            accepts_new_routers: false,
            classes: Names::default(),
            profiles: Names::default(),
            ports: Names::default(),
            ports_between: Table::default(),
            default_srlgs: network.link_defaults.srlg.as_deref().unwrap_or_default().into(),
            size_laws: Table::default(),
            flows: Names::default(),
            accepts_new_periods: false,
            period_rates: 0,
            network: network.clone(),
        };
        network.routers.entries().for_each(|(id, router)| builder.routers.insert(router.name.as_str().into(), id));
        network.classes.entries().for_each(|(id, class)| builder.classes.insert(class.name.as_str().into(), id));
        for (id, profile) in network.profiles.entries().skip(1) {
            builder.profiles.insert(profile.name.as_str().into(), id);
        }
        network.ports.ids().for_each(|port| builder.register_port(port));
        network.size_laws.entries().for_each(|(id, law)| builder.size_laws.insert(traffic::law_key(law), id));
        builder
    }

    fn add_class(&mut self, spec: &ClassSpec, usual_growth: f64) -> Result<()> {
        check_new_name("class", &spec.name, self.classes.get(&*spec.name).is_some())?;
        let source = self.source(spec.codec, spec.packet_size.as_ref(), spec.arrivals)?;
        let class = Class {
            name: spec.name.clone(),
            size: source.size.map_or_else(|| self.size_law(&PacketSize::Imix), Ok)?,
            arrivals: source.arrivals.unwrap_or(ArrivalLaw::Poisson),
            call: traffic::with_jitter_buffer(source.call, spec.jitter_buffer).under("jitter_buffer")?,
            sla: traffic::checked_sla(spec.sla.unwrap_or_default()).under("sla")?,
            growth: checked_growth(spec.growth)?.unwrap_or(usual_growth),
        };
        self.classes.insert(spec.name.as_str().into(), Arc::make_mut(&mut self.network.classes).push(class));
        self.network.scale.push(1.0);
        Ok(())
    }

    fn add_router(&mut self, spec: &RouterSpec) -> Result<RouterId> {
        check_new_name("router", &spec.name, self.routers.get(&*spec.name).is_some())?;
        check_count(self.network.routers.len() + 1, limits::ROUTERS, "routers")?;
        let location = match (spec.lat, spec.lon) {
            (Some(lat), Some(lon)) => Some(Location {
                lat: within(lat, -90.0..=90.0, "a latitude").under("lat")?,
                lon: within(lon, -180.0..=360.0, "a longitude").under("lon")?,
            }),
            (None, None) => None,
            _ => return Err(Error::new("this router has only one coordinate").cure("give both `lat` and `lon`")),
        };
        let id = Arc::make_mut(&mut self.network.routers).push(Router { name: spec.name.clone(), location });
        self.routers.insert(spec.name.as_str().into(), id);
        Ok(id)
    }

    fn router(&self, name: &str) -> Result<RouterId> {
        self.routers.look_up("router", name)
    }

    fn class(&self, name: &str) -> Result<ClassId> {
        self.classes.look_up("class", name)
    }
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

fn checked_growth(growth: Option<Growth>) -> Result<Option<f64>> {
    growth
        .map(|growth| within_as(growth.fraction(), limits::GROWTH, "a year's growth", percent))
        .transpose()
        .under("growth")
}

pub(crate) fn check_years(years: f64) -> Result<f64> {
    within(years, limits::YEARS, "a number of years")
}

/// A utilization that the user sets. Far more than 1 is a percentage that has lost its sign.
pub(crate) fn check_utilization(fraction: f64, most: f64) -> Result<()> {
    ensure!(fraction > 0.0 && fraction <= most, "a utilization of {} is out of range", percent(fraction);
        "give one up to {}, as in 80% or 0.8", percent(most));
    Ok(())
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
