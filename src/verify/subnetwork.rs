//! One part as a network of its own. It has the part's ports as they are. Each run of other ports on a path becomes one
//! plain link, with the rate of the slowest and the delay that the model gives them together.

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::HashMap;
use foldhash::fast::FixedState;

use super::bottlenecks::Bottlenecks;
use super::parts::Part;
use crate::network::{
    ArrivalLaw, ClassId, Flow, FlowId, IdVec, Interface, LawId, Link, Network, PinnedPath, Port, PortId, Profile,
    ProfileId, RouterId, Steering, Step,
};
use crate::spec::Sla;
use crate::text::rounded;

/// The model's figures are taken to so many digits, so that states which differ little share a run.
const DELAY_DIGITS: usize = 2;
const SURVIVAL_DIGITS: usize = 3;

pub(super) struct Subnetwork {
    /// Its flows are the part's targets, then its companions, and then the cross traffic.
    pub network: Network,
    pub targets: usize,
    pub companions: usize,
    /// For each target, whether the model finds it overloaded.
    pub overloaded: Vec<bool>,
    pub fingerprint: u64,
}

/// A plain link, with its figures as bits.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Bypass {
    from: RouterId,
    to: RouterId,
    rate: u64,
    delay: u64,
}

struct Builder<'a> {
    bottlenecks: &'a Bottlenecks<'a>,
    part: &'a Part,
    plain_fifo: ProfileId,
    ports: IdVec<PortId, Port>,
    interfaces: IdVec<PortId, Interface>,
    copies: HashMap<PortId, PortId>,
    bypasses: HashMap<Bypass, PortId>,
    flows: IdVec<FlowId, Flow>,
    /// Poisson cross traffic of one kind on one path is one flow.
    merged: HashMap<(Vec<PortId>, ClassId, LawId), FlowId>,
}

impl Subnetwork {
    pub fn new(bottlenecks: &Bottlenecks, part: &Part) -> Self {
        let whole = bottlenecks.network();
        let mut profiles = IdVec::clone(&whole.profiles);
        let mut builder = Builder {
            bottlenecks,
            part,
            plain_fifo: profiles.push(Profile::plain_fifo(whole.classes.len())),
            ports: IdVec::default(),
            interfaces: IdVec::default(),
            copies: HashMap::default(),
            bypasses: HashMap::default(),
            flows: IdVec::default(),
            merged: HashMap::default(),
        };
        part.targets.iter().chain(&part.companions).for_each(|&flow| builder.add_whole(flow));
        part.cross_traffic.iter().for_each(|&flow| builder.add_cross_traffic(flow));

        let Builder { ports, interfaces, flows, .. } = builder;
        let overloaded: Vec<bool> = part
            .targets
            .iter()
            .map(|&flow| bottlenecks.solved.flows()[flow].status == crate::Status::Overloaded)
            .collect();
        // Profiles that no port here has must not tell two runs apart.
        let used = Vec::from_iter(interfaces.iter().map(|interface| &profiles[interface.profile]));
        let all_that_varies =
            format!("{:?}", (&interfaces, &flows, used, &whole.scale, &overloaded, part.companions.len()));
        let links = ports.ids().map(|forward| Link { srlgs: Arc::default(), forward, backward: None });
        let network = Network {
            links: Arc::new(links.collect()),
            down: IdVec::filled(false, ports.len()),
            failed_members: Vec::new(),
            ports: Arc::new(ports),
            interfaces: Arc::new(interfaces),
            flows: Arc::new(flows),
            profiles: Arc::new(profiles),
            scenarios: Arc::default(),
            ..whole.clone()
        };
        let fingerprint = FixedState::default().hash_one(all_that_varies);
        Self { network, targets: part.targets.len(), companions: part.companions.len(), overloaded, fingerprint }
    }
}

impl Builder<'_> {
    fn add_port(&mut self, like: &Port, interface: Interface) -> PortId {
        self.interfaces.push(interface);
        self.ports.push(Port { link: crate::network::LinkId::new(self.ports.len()), ..like.clone() })
    }

    fn copy_of(&mut self, port: PortId) -> PortId {
        if let Some(&copy) = self.copies.get(&port) {
            return copy;
        }
        let whole = self.bottlenecks.network();
        let copy = self.add_port(&whole.ports[port], Interface { metric: 1, ..*whole.interface(port) });
        *self.copies.entry(port).or_insert(copy)
    }

    /// `delay` is told the link's rate.
    fn bypass_of(&mut self, run: &[PortId], delay: impl FnOnce(f64) -> f64) -> PortId {
        let whole = self.bottlenecks.network();
        let (first, last) = (&whole.ports[run[0]], &whole.ports[run[run.len() - 1]]);
        let line_rate = run.iter().map(|&port| whole.capacity(port)).fold(f64::INFINITY, f64::min);
        let propagation = delay(line_rate);
        let bypass = Bypass { from: first.from, to: last.to, rate: line_rate.to_bits(), delay: propagation.to_bits() };
        if let Some(&port) = self.bypasses.get(&bypass) {
            return port;
        }
        let interface = Interface {
            line_rate,
            propagation,
            metric: 1,
            profile: self.plain_fifo,
            overhead: 0.0,
            shaper: None,
            members: 1,
            min_members: 1,
        };
        let port = self.add_port(&Port { to: last.to, ..first.clone() }, interface);
        *self.bypasses.entry(bypass).or_insert(port)
    }

    /// The ports here for a path of the whole network, which packets of this class and size take.
    fn ports_for(&mut self, path: &[PortId], class: ClassId, packet_bits: f64) -> Vec<PortId> {
        let (bottlenecks, kept) = (self.bottlenecks, &self.part.ports);
        let of_run = |run: &[PortId]| {
            if kept.contains(&run[0]) {
                return self.copy_of(run[0]);
            }
            let propagation: f64 = run.iter().map(|&port| bottlenecks.network().interface(port).propagation).sum();
            let stays = run.iter().map(|&port| bottlenecks.stay(port, class).delay).filter(|delay| delay.is_finite());
            let in_queues: f64 = stays.sum();
            self.bypass_of(run, |rate| propagation + rounded((in_queues - packet_bits / rate).max(0.0), DELAY_DIGITS))
        };
        path.chunk_by(|one, next| !kept.contains(one) && !kept.contains(next)).map(of_run).collect()
    }

    fn pinned(&self, ports: &[PortId], share: f64) -> PinnedPath {
        PinnedPath {
            steps: ports.iter().map(|&port| Step { to: self.ports[port].to, port: Some(port) }).collect(),
            share,
        }
    }

    /// The paths of a flow, or of its acknowledgements.
    fn steering(&mut self, id: FlowId, class: ClassId, packet_bits: f64) -> Steering {
        let paths = self.bottlenecks.solved.routing_both_ways().paths(id);
        let all: f64 = paths.iter().map(|(_, share)| share).sum();
        let pinned = |(path, share): (Vec<PortId>, f64)| {
            let ports = self.ports_for(&path, class, packet_bits);
            self.pinned(&ports, share / all)
        };
        Steering::Pinned(paths.into_iter().map(pinned).collect())
    }

    fn add_whole(&mut self, id: FlowId) {
        let whole = self.bottlenecks.network();
        let mut flow = whole.flows[id].clone();
        let there = self.steering(id, flow.class, whole.size_laws[flow.size].mean());
        let back = self
            .bottlenecks
            .acknowledgements(id)
            .map(|back| self.steering(back, flow.class, crate::network::tcp::HEADER_BITS));
        let overrides = flow.overrides.get_or_insert_default();
        (overrides.steering, overrides.way_back, overrides.backup) = (Some(there), back.map(Box::new), None);
        self.flows.push(flow);
    }

    /// Open-loop traffic matters only from the link that brings it to the part, which spaces its packets, until it leaves.
    fn add_cross_traffic(&mut self, id: FlowId) {
        let (whole, kept) = (self.bottlenecks.network(), &self.part.ports);
        let (flow, paths) = (&whole.flows[id], self.bottlenecks.solved.routing().paths(id));
        let is_poisson = *whole.arrivals(flow) == ArrivalLaw::Poisson;
        if flow.tcp().is_some() || !is_poisson && paths.len() > 1 {
            return self.add_whole(id);
        }
        for (path, share) in paths {
            let is_kept = |port: &PortId| kept.contains(port);
            let (Some(first), Some(last)) = (path.iter().position(is_kept), path.iter().rposition(is_kept)) else {
                continue;
            };
            let survival: f64 =
                path[..first].iter().map(|&port| 1.0 - self.bottlenecks.stay(port, flow.class).loss).product();
            let base_rate = flow.base_rate * share * rounded(survival, SURVIVAL_DIGITS);

            let mut ports =
                Vec::from_iter(first.checked_sub(1).map(|before| self.bypass_of(&path[before..first], |_| 0.0)));
            ports.extend(self.ports_for(&path[first..=last], flow.class, whole.size_laws[flow.size].mean()));
            let kind = (ports.clone(), flow.class, flow.size);
            if let Some(&same) = self.merged.get(&kind).filter(|_| is_poisson) {
                self.flows[same].base_rate += base_rate;
                continue;
            }
            let (from, to) = (self.ports[ports[0]].from, self.ports[ports[ports.len() - 1]].to);
            let mut trimmed = Flow { from, to, base_rate, ..flow.clone() };
            let overrides = trimmed.overrides.get_or_insert_default();
            overrides.steering = Some(Steering::Pinned(vec![self.pinned(&ports, 1.0)]));
            (overrides.backup, overrides.sla) = (None, Some(Sla::default()));
            let added = self.flows.push(trimmed);
            self.merged.extend(is_poisson.then_some((kind, added)));
        }
    }
}
