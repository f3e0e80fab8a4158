//! A network that is changed and evaluated again and again.

use std::collections::VecDeque;
use std::sync::Arc;

use compact_str::CompactString;
use foldhash::HashMap;

use super::Solved;
use crate::error::{Error, Result, ensure};
use crate::network::{Flow, FlowId, IdVec, Interface, Network, PortId, Profile, ProfileId, Scenario};
use crate::result::checked_levels;
use crate::spec::PathShare;
use crate::{Evaluation, Model, Rate, Summary, limits};

/// The settings of ports and flows that are remembered in all, beyond those of the last change.
const MOST_REMEMBERED: usize = 2_000_000;

/// Changes a network, and works out again only what each change touches.
///
/// Its answers are those of [`evaluate`](crate::evaluate()) on [`Evaluator::network`], to nine digits. A change that
/// fails leaves the network as it was. Of several periods, each evaluation takes the one that is then the busiest;
/// choose one with [`Network::period`] to spare it that work.
///
/// ```
/// use linkwise::{Evaluator, Network};
///
/// let network = Network::from_toml(r#"
///     defaults = { capacity = "1 Gbps" }
///     links = [{ from = "a", to = "b" }, { from = "a", to = "c" }, { from = "c", to = "b" }]
///     flows = [{ from = "a", to = "b", rate = "800 Mbps" }]
/// "#)?;
/// let mut evaluator = Evaluator::new(&network);
/// evaluator.set_metric("a->b", 2)?;
/// assert_eq!(evaluator.evaluate().summary().max_utilization, 0.4);
/// evaluator.undo();
/// assert_eq!(evaluator.evaluate().summary().max_utilization, 0.8);
/// # Ok::<(), linkwise::Error>(())
/// ```
#[derive(Clone)]
pub struct Evaluator {
    /// Without its failures.
    intact: Network,
    failures: Vec<Scenario>,
    /// Each state has a number of its own.
    version: u64,
    versions_made: u64,
    /// The latest last, each with the version that it leads back to.
    history: VecDeque<(u64, Undo)>,
    remembered: usize,
    /// The last state that was evaluated, and the one that it was varied from.
    latest: (u64, Solved),
    base: Option<(u64, Solved)>,
    /// Made when a flow is first named.
    flow_ids: Option<Arc<HashMap<CompactString, FlowId>>>,
}

/// What a change has replaced.
#[derive(Clone)]
enum Undo {
    Ports(Vec<(PortId, Interface)>),
    Profiles(Arc<IdVec<ProfileId, Profile>>),
    Flows(Vec<(FlowId, Flow)>),
    Failures(Vec<Scenario>),
}

impl Undo {
    fn size(&self) -> usize {
        1 + match self {
            Self::Ports(ports) => ports.len(),
            Self::Profiles(profiles) => profiles.iter().map(|profile| profile.classes.len()).sum(),
            Self::Flows(flows) => flows.len(),
            Self::Failures(failures) => failures.len(),
        }
    }
}

/// An [`Evaluator`]'s network at one moment. Later changes leave it as it is.
///
/// Its routes and loads are known. Queues, flows and percentiles are worked out only when they are asked for.
#[derive(Clone)]
pub struct Solution {
    solved: Solved,
    /// The same network before its period was chosen.
    every_period: Network,
}

impl Solution {
    /// The network that was evaluated.
    pub fn network(&self) -> &Network {
        self.solved.network()
    }

    /// Demand over capacity for each direction of each link, in file order. It needs no queue solved.
    pub fn utilizations(&self) -> impl ExactSizeIterator<Item = f64> {
        self.solved.utilizations()
    }

    /// The network as a whole.
    pub fn summary(&self) -> Summary {
        self.solved.quick_summary()
    }

    /// Every flow's and every link's figures, with these percentiles of delay.
    pub fn evaluation(&self, percentiles: &[f64]) -> Result<Evaluation> {
        let mut result = self.solved.evaluation(checked_levels(percentiles)?);
        self.solved.name_periods(&self.every_period, Solved::summary, &mut result)?;
        Ok(result)
    }
}

impl Evaluator {
    /// With the default model.
    pub fn new(network: &Network) -> Self {
        Self::with_model(network, Model::Auto)
    }

    /// With this model for each link.
    pub fn with_model(network: &Network, model: Model) -> Self {
        let start = Solved::new(&network.in_busiest_period(), model);
        Self {
            intact: network.clone(),
            failures: Vec::new(),
            version: 0,
            versions_made: 0,
            history: VecDeque::new(),
            remembered: 0,
            latest: (0, start),
            base: None,
            flow_ids: None,
        }
    }

    /// The network with all changes so far.
    pub fn network(&self) -> Network {
        self.failures.iter().fold(self.intact.clone(), |network, failure| network.with_failure(failure))
    }

    /// Sets a link's metric: in both directions if they have the same, and otherwise in the named one.
    pub fn set_metric(&mut self, link: &str, metric: u32) -> Result<()> {
        self.change_link(link, |network, port| {
            checked_metric(metric).map(|metric| network.set_shared(port, |interface| &mut interface.metric, metric))
        })
    }

    /// Sets the metric of the named direction alone.
    pub fn set_one_way_metric(&mut self, link: &str, metric: u32) -> Result<()> {
        self.change_link(link, |network, port| {
            checked_metric(metric).map(|metric| network.interface_mut(port).metric = metric)
        })
    }

    /// Sets the capacity of each of a link's lines, or its shaped rate. The directions go as for [`Self::set_metric`].
    pub fn set_capacity(&mut self, link: &str, capacity: Rate) -> Result<()> {
        self.change_link(link, |network, port| network.set_line_capacity(port, capacity.bps()))
    }

    /// Sets the weights of some classes in a QoS profile, on the scale of those that stay.
    pub fn set_weights(&mut self, profile: &str, weights: &[(&str, f64)]) -> Result<()> {
        let undo = Undo::Profiles(Arc::clone(&self.intact.profiles));
        let changed = self.intact.profile_named(profile).map(drop);
        let changed = changed.and_then(|()| {
            weights.iter().try_for_each(|&(class, weight)| self.intact.set_weight(profile, class, weight))
        });
        self.conclude(undo, changed)
    }

    /// Sets the rates of the named flows, each of all its sources together and in every period. Calls change in number.
    pub fn set_rates(&mut self, rates: &[(&str, Rate)]) -> Result<()> {
        let rates = rates.iter().map(|&(name, rate)| Ok((self.find_flow(name)?, rate))).collect::<Result<Vec<_>>>()?;
        self.change_rates(rates)
    }

    /// The same for every flow, in file order. Bulk TCP takes a rate of 0.
    pub fn set_all_rates(&mut self, rates: &[Rate]) -> Result<()> {
        let flows = self.intact.flows.ids();
        ensure!(rates.len() == flows.len(), "there are {} rates for {} flows", rates.len(), flows.len(); "give one for each flow, in file order");
        self.change_rates(flows.zip(rates.iter().copied()).collect())
    }

    /// Pins a flow to these paths. With none it takes the shortest paths, and loses any `backup`.
    pub fn set_paths(&mut self, flow: &str, paths: &[PathShare]) -> Result<()> {
        let id = self.find_flow(flow)?;
        let steering =
            (!paths.is_empty()).then(|| self.intact.checked_paths(&self.intact.flows[id], paths)).transpose();
        let steering = steering.map_err(Error::without_key)?;
        let flow = &mut Arc::make_mut(&mut self.intact.flows)[id];
        let undo = Undo::Flows(vec![(id, flow.clone())]);
        let overrides = flow.overrides.get_or_insert_default();
        overrides.backup.take_if(|_| steering.is_none());
        overrides.steering = steering;
        self.conclude(undo, Ok(()))
    }

    /// Fails a link, a router, a shared-risk group or one member of a bundle, as [`Network::failing`] does.
    pub fn fail(&mut self, name: &str) -> Result<()> {
        let (failure, undo) = (self.intact.find_failure(name)?, Undo::Failures(self.failures.clone()));
        if !failure.failed_members.is_empty() || !self.failures.iter().any(|other| is_same_failure(other, &failure)) {
            self.failures.push(failure);
        }
        self.conclude(undo, Ok(()))
    }

    /// Ends a failure that [`Self::fail`] began. A link stays down while any other failure holds it so.
    pub fn restore(&mut self, name: &str) -> Result<()> {
        let (failure, undo) = (self.intact.find_failure(name)?, Undo::Failures(self.failures.clone()));
        let place = self.failures.iter().position(|other| is_same_failure(other, &failure));
        let unknown =
            || Error::new(format!("`{name}` has not failed here")).cure("restore only what `fail` has taken down");
        self.failures.remove(place.ok_or_else(unknown)?);
        self.conclude(undo, Ok(()))
    }

    /// Takes back the last change that has not been taken back. False if there is none: the oldest are forgotten once
    /// the changes hold some two million settings.
    pub fn undo(&mut self) -> bool {
        let Some((version, undo)) = self.history.pop_back() else { return false };
        self.remembered -= undo.size();
        self.take_back(undo);
        self.version = version;
        if let Some(base) = self.base.take_if(|(base, _)| *base == version) {
            // If the search asks for queues, its next variation will keep most of these.
            if self.latest.1.has_queues() {
                base.1.solve_queues();
            }
            // Freeing its links takes a tenth of a step, in which other threads would be idle.
            let undone = std::mem::replace(&mut self.latest, base);
            rayon::spawn(move || drop(undone));
        }
        true
    }

    /// Routes the network as it is now. The rest of the work waits until the solution is asked for it.
    pub fn evaluate(&mut self) -> Solution {
        if self.latest.0 != self.version {
            let base = self.latest.1.as_base();
            let varied = (self.version, base.vary(self.network().in_busiest_period_by(|first| base.vary(first))));
            self.base = Some((std::mem::replace(&mut self.latest, varied).0, base));
        }
        Solution { solved: self.latest.1.clone(), every_period: self.network() }
    }

    fn find_flow(&mut self, name: &str) -> Result<FlowId> {
        let flows = &self.intact.flows;
        let ids = self
            .flow_ids
            .get_or_insert_with(|| Arc::new(flows.entries().map(|(id, flow)| (flow.name.clone(), id)).collect()));
        ids.get(name).copied().map_or_else(|| self.intact.find_flow(name), Ok)
    }

    fn change_link(&mut self, name: &str, change: impl FnOnce(&mut Network, PortId) -> Result<()>) -> Result<()> {
        let (port, network) = (self.intact.find_port(name)?, &mut self.intact);
        let undo = Undo::Ports(
            network.links[network.ports[port].link].ports().map(|port| (port, *network.interface(port))).collect(),
        );
        let changed = change(network, port);
        self.conclude(undo, changed)
    }

    fn change_rates(&mut self, rates: Vec<(FlowId, Rate)>) -> Result<()> {
        for &(id, rate) in &rates {
            let (flow, bps) = (&self.intact.flows[id], rate.bps());
            ensure!(bps == 0.0 || limits::RATE_BPS.contains(&bps), "a rate of {bps:e} bps is out of range for `{}`", flow.name; "give one from 0 to {:e} bps", limits::RATE_BPS.end());
            ensure!(bps == 0.0 || !flow.is_bulk(), "the connections of `{}` take the rate that they can get", flow.name; "give it a rate of 0, or none");
        }
        let undo = Undo::Flows(rates.iter().map(|&(id, _)| (id, self.intact.flows[id].clone())).collect());
        for (id, rate) in rates {
            self.intact.set_rate(id, rate.bps());
            if let Some(overrides) = &mut Arc::make_mut(&mut self.intact.flows)[id].overrides {
                overrides.periods = None;
            }
        }
        self.conclude(undo, Ok(()))
    }

    /// Remembers a change, or takes back one that has failed half way.
    fn conclude(&mut self, undo: Undo, changed: Result<()>) -> Result<()> {
        if changed.is_err() {
            self.take_back(undo);
            return changed;
        }
        while self.remembered > MOST_REMEMBERED
            && let Some((_, oldest)) = self.history.pop_front()
        {
            self.remembered -= oldest.size();
        }
        self.remembered += undo.size();
        self.history.push_back((self.version, undo));
        self.versions_made += 1;
        self.version = self.versions_made;
        Ok(())
    }

    fn take_back(&mut self, undo: Undo) {
        match undo {
            Undo::Ports(ports) => ports.into_iter().for_each(|(port, old)| *self.intact.interface_mut(port) = old),
            Undo::Profiles(old) => self.intact.profiles = old,
            Undo::Flows(flows) => {
                flows.into_iter().for_each(|(id, old)| Arc::make_mut(&mut self.intact.flows)[id] = old)
            }
            Undo::Failures(old) => self.failures = old,
        }
    }
}

fn checked_metric(metric: u32) -> Result<u32> {
    ensure!(metric > 0, "a metric of 0 would allow routing loops"; "use 1 or more");
    Ok(metric)
}

fn is_same_failure(one: &Scenario, other: &Scenario) -> bool {
    (&one.name, &one.failed, &one.failed_members) == (&other.name, &other.failed, &other.failed_members)
}

impl std::fmt::Debug for Evaluator {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Evaluator")
            .field("model", &self.latest.1.model())
            .field("changes", &self.history.len())
            .finish_non_exhaustive()
    }
}

impl std::fmt::Debug for Solution {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Solution").finish_non_exhaustive()
    }
}
