//! Checks flows and their paths, and names them.

use foldhash::HashMap;

use super::traffic::{arrival_law, checked_sla};
use super::{Builder, check_count, check_new_name, each, rate_within_limits, within};
use crate::error::{Error, Result, Under, ensure};
use crate::network::{ClassId, Flow, FlowId, Overrides, PinnedPath, PortId, RouterId, Steering, Step};
use crate::spec::{FlowSpec, PathShare};
use crate::text::list_some;
use crate::{Rate, limits};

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
        let size = match &spec.packet_size {
            Some(size) => self.size_law(size).under("packet_size")?,
            None => self.network.classes[class].size,
        };
        let inherited = self.network.classes[class].sla;
        let overrides = Overrides {
            arrivals: spec.arrivals.map(arrival_law).transpose().under("arrivals")?,
            sla: spec.sla.map(checked_sla).transpose().under("sla")?.map(|own| own.or(inherited)),
            steering: self.steering(spec, from, to)?,
        };
        let has_overrides = overrides.arrivals.is_some() || overrides.sla.is_some() || overrides.steering.is_some();
        let name = match (&spec.name, &self.network.classes[class].name) {
            (Some(name), _) => name.clone(),
            _ if self.network.classes.len() == 1 => [&spec.from, "->", &spec.to].concat(),
            (None, class) => [&spec.from, "->", &spec.to, ":", class].concat(),
        };
        let sources = spec.count.unwrap_or(1);
        let rate = Rate::from_bps(spec.rate.bps() * f64::from(sources));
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
