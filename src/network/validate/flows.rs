//! Checks flows and their paths, and names them.

use foldhash::HashMap;

use super::traffic::checked_sla;
use super::{Builder, check_count, check_new_name, each, rate_within_limits, within};
use crate::error::{Error, Result, Under, ensure};
use crate::network::call::HEADER_BITS;
use crate::network::{
    ArrivalLaw, Call, ClassId, Flow, FlowId, Overrides, PinnedPath, PortId, RouterId, Steering, Step,
};
use crate::spec::{Arrivals, FlowSpec, PacketSize, PathShare, Sla};
use crate::text::list_some;
use crate::{Rate, Size, limits};

/// None if it is the class's. A class's bound on transfers holds only for its flows that have some.
fn own_sla(own: Option<Sla>, inherited: Sla, is_call: bool, has_transfers: bool) -> Result<Option<Sla>> {
    let checked = own.map(checked_sla).transpose().under("sla")?.unwrap_or_default();
    let sla = checked.or(Sla { transfer: inherited.transfer.filter(|_| has_transfers), ..inherited });
    ensure!(is_call || sla.mos.is_none(), "this flow has an SLA on `mos`, and no codec"; r#"add codec = "g711" or another, here or to its class"#);
    ensure!(has_transfers || sla.transfer.is_none(), "this flow has an SLA on `transfer`, and no transfers"; r#"add tcp = {{ transfer = "200 kB" }}, or bound its `throughput`"#);
    Ok((sla != inherited).then_some(sla))
}

/// In bits a second.
fn rate_of_source(spec: &FlowSpec, call: Option<Call>, mean_bits: f64, arrivals: &ArrivalLaw) -> Result<f64> {
    match (spec.states_bits(), spec.packet_rate, call) {
        (true, Some(_), _) => Err(Error::new("this flow has a rate both in bits and in packets").cure("keep one")),
        (true, None, _) | (_, Some(_), _) if spec.codec.is_some() => {
            Err(Error::new("this flow has both a codec and a rate")
                .cure("remove `rate`, and give the calls as `count`")
                .under("rate"))
        }
        (false, None, _) if spec.is_bulk() => Ok(0.0),
        _ if spec.is_bulk() => Err(Error::new("connections that always have data take the rate that they can get")
            .cure("remove `rate`, or give `tcp` a `transfer`")
            .under("rate")),
        (true, None, _) => Ok(spec.rate.bps()),
        (false, Some(packets), _) => Ok(packets * mean_bits),
        // A call with talk spurts sends only while it is on.
        (false, None, Some(call)) => Ok(arrivals.activity() * mean_bits / call.interval),
        (false, None, None) => {
            Err(Error::new("the key `rate` is missing").cure("add `rate = ...` to this table, or a `codec`"))
        }
    }
}

impl Builder {
    /// The flows, with names that differ from each other and from those of the network's flows.
    pub(super) fn flows(&mut self, specs: &[FlowSpec]) -> Result<Vec<Flow>> {
        let mut flows = each(specs, |spec| self.flow(spec))?;
        self.flows.reserve(specs.len());
        let first = self.network.flows.len();
        for (index, name) in specs.iter().enumerate().filter_map(|(index, spec)| Some((index, spec.name.as_deref()?))) {
            check_new_name("flow", name, self.flows.get(name).is_some()).under(index)?;
            self.flows.insert(name.into(), FlowId::new(first + index));
        }
        let mut repeats: HashMap<Box<str>, usize> = HashMap::default();
        for (index, flow) in flows.iter_mut().enumerate().filter(|&(index, _)| specs[index].name.is_none()) {
            if self.flows.get(&flow.name).is_some() {
                let (stem, number) = (flow.name.clone(), repeats.entry(flow.name.clone()).or_insert(1));
                while self.flows.get(&flow.name).is_some() {
                    *number += 1;
                    flow.name = format!("{stem}#{number}").into();
                }
            }
            self.flows.insert(flow.name.clone(), FlowId::new(first + index));
        }
        Ok(flows)
    }

    fn flow(&mut self, spec: &FlowSpec) -> Result<Flow> {
        let (from, to) = (self.router(&spec.from).under("from")?, self.router(&spec.to).under("to")?);
        ensure!(from != to, "this flow starts and ends at `{}`", spec.from; "change one end, or remove the flow");
        let class = self.flow_class(spec)?;
        let tcp = spec.tcp.as_ref().map(|tcp| self.tcp(spec, tcp, class)).transpose()?;
        let source = match tcp {
            Some(tcp) => self.source(
                None,
                Some(&PacketSize::Fixed(Size::from_bits(tcp.mean_segment()))),
                Some(Arrivals::Poisson),
            )?,
            None => self.source(spec.codec.as_deref().copied(), spec.packet_size.as_ref(), spec.arrivals)?,
        };
        let inherited = &self.network.classes[class];
        let (size, call) =
            (source.size.unwrap_or(inherited.size), source.call.or(inherited.call).filter(|_| tcp.is_none()));
        let has_transfers = tcp.is_some_and(|tcp| tcp.transfer.is_some());
        let overrides = Overrides {
            arrivals: source.arrivals,
            call: source.call,
            tcp,
            sla: own_sla(spec.sla, inherited.sla, call.is_some(), has_transfers)?,
            steering: self.steering(spec, from, to)?,
        };
        let has_overrides = overrides.arrivals.is_some() || overrides.sla.is_some() || overrides.steering.is_some();
        let name = match (&spec.name, &self.network.classes[class].name) {
            (Some(name), _) => name.clone(),
            _ if self.network.classes.len() == 1 => [&spec.from, "->", &spec.to].concat(),
            (None, class) => [&spec.from, "->", &spec.to, ":", class].concat(),
        };
        let connections = spec.tcp.as_ref().and_then(|tcp| tcp.connections).unwrap_or(1);
        let sources = spec.count.unwrap_or(1).saturating_mul(connections);
        ensure!(sources > 0 || !spec.is_bulk(), "this flow has no connections"; "give it one or more, or remove it");
        let mean_bits = self.network.size_laws[size].mean();
        ensure!(call.is_none_or(|call| mean_bits >= call.packet_bits - HEADER_BITS), "this flow's packets are smaller than its codec's speech";
            "give the whole packet as `packet_size`, headers included, or leave it to the codec");
        let arrivals = overrides.arrivals.as_ref().unwrap_or(&inherited.arrivals);
        let rate = Rate::from_bps(rate_of_source(spec, call, mean_bits, arrivals)? * f64::from(sources));
        let is_idle = rate.bps() == 0.0;
        Ok(Flow {
            name: name.into(),
            from,
            to,
            class,
            size,
            sources: sources.max(1),
            base_rate: if is_idle { 0.0 } else { rate_within_limits(rate, "a flow's rate").under("rate")? },
            overrides: has_overrides.then(|| Box::new(overrides)),
        })
    }

    fn flow_class(&self, spec: &FlowSpec) -> Result<ClassId> {
        if let Some(name) = &spec.class {
            return self.class(name).under("class");
        }
        let classes = &self.network.classes;
        ensure!(classes.len() == 1, "this flow has no class, and the network has several";
            "give it a `class`: one of {}", list_some(classes.iter().map(|class| &class.name), 8));
        Ok(ClassId(0))
    }

    fn steering(&self, spec: &FlowSpec, from: RouterId, to: RouterId) -> Result<Option<Steering>> {
        Ok(match (&spec.path, &spec.paths, &spec.via) {
            (None, None, None) => None,
            (Some(path), None, None) => {
                let steps = self.steps(path, from, to).under("path")?;
                Some(Steering::Pinned(vec![PinnedPath { steps, share: 1.0 }]))
            }
            (None, Some(paths), None) => Some(Steering::Pinned(self.split(paths, from, to).under("paths")?)),
            (None, None, Some(via)) => {
                check_count(via.len(), limits::WAYPOINTS, "waypoints").under("via")?;
                Some(Steering::Via(each(via, |name| self.router(name)).under("via")?))
            }
            _ => return Err(Error::new("this flow has more than one of `path`, `paths` and `via`").cure("keep one")),
        })
    }

    fn split(&self, specs: &[PathShare], from: RouterId, to: RouterId) -> Result<Vec<PinnedPath>> {
        let mut paths = each(specs, |spec| {
            let share = within(spec.share, 0.0..=1.0, "a share").under("share")?;
            Ok(PinnedPath { steps: self.steps(&spec.path, from, to).under("path")?, share })
        })?;
        let total: f64 = paths.iter().map(|path| path.share).sum();
        // Three shares of 0.333 are meant as thirds.
        ensure!((total - 1.0).abs() <= 2e-3, "the shares of these paths add up to {}", crate::text::significant(total, 6);
            "make them add up to 1");
        paths.retain(|path| path.share > 0.0);
        paths.iter_mut().for_each(|path| path.share /= total);
        Ok(paths)
    }

    fn steps(&self, names: &[String], from: RouterId, to: RouterId) -> Result<Vec<Step>> {
        let name_of = |router: RouterId| &self.network.routers[router].name;
        ensure!(names.first() == Some(name_of(from)), "this path does not start at the flow's source";
            "start it with `{}`", name_of(from));
        let (mut steps, mut here) = (Vec::<Step>::new(), from);
        let mut after_link = false;
        for (index, name) in names.iter().enumerate().skip(1) {
            let step = match self.routers.get(name.as_str()) {
                // The router after a link's name only repeats where that link ends.
                Some(router) if std::mem::take(&mut after_link) && router == here => continue,
                Some(router) => self.step_to(here, router),
                None => {
                    self.port_leaving(here, name).map(|port| Step { to: self.network.ports[port].to, port: Some(port) })
                }
            };
            let step = step.under(index)?;
            (here, after_link) = (step.to, step.port.is_some());
            steps.push(step);
        }
        ensure!(here == to, "this path does not end at the flow's destination"; "end it with `{}`", name_of(to));
        Ok(steps)
    }

    fn step_to(&self, from: RouterId, to: RouterId) -> Result<Step> {
        let routers = &self.network.routers;
        ensure!(self.ports_between.get(&(from, to)).is_some(), "no link leads from `{}` to `{}`", routers[from].name, routers[to].name;
            "list every router on the way, or use `via` for a loose route");
        Ok(Step { to, port: None })
    }

    fn port_leaving(&self, router: RouterId, name: &str) -> Result<PortId> {
        let known = self.routers.names().chain(self.ports.names());
        let port = self.ports.get(name).ok_or_else(|| Error::unknown("router or link", name, known))?;
        let leaving = self.network.links[self.network.ports[port].link]
            .ports()
            .find(|&port| self.network.ports[port].from == router);
        leaving.ok_or_else(|| {
            Error::new(format!("link `{name}` does not leave `{}`", self.network.routers[router].name))
                .cure("put a link's name between the two routers that it joins")
        })
    }
}
