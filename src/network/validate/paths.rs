//! Checks pinned paths, backups and waypoints.

use super::{Builder, check_count, each, within};
use crate::error::{Error, Result, Under, ensure};
use crate::limits;
use crate::network::{Flow, Network, PinnedPath, PortId, RouterId, Steering, Step};
use crate::spec::{FlowSpec, PathShare};

impl Network {
    /// These paths for one of the network's flows.
    pub(crate) fn checked_paths(&self, flow: &Flow, paths: &[PathShare]) -> Result<Steering> {
        Builder::over(self.clone()).split(paths, flow.from, flow.to).map(Steering::Pinned)
    }
}

impl Builder {
    pub(super) fn backup(&self, spec: &FlowSpec, from: RouterId, to: RouterId) -> Result<Option<Vec<Step>>> {
        let Some(backup) = &spec.backup else { return Ok(None) };
        ensure!(spec.path.is_some() || spec.paths.is_some(), "this flow has a backup, and no pinned path for it to stand in for";
            "add `path` or `paths`; shortest paths go round a failure by themselves");
        self.steps(backup, from, to).map(Some)
    }

    pub(super) fn steering(&self, spec: &FlowSpec, from: RouterId, to: RouterId) -> Result<Option<Steering>> {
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
