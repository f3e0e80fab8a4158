//! Solves every link, with loss thinning the traffic downstream: a fixed point.

mod acceleration;
mod crossing;
pub(super) mod describe;
mod given;

use std::sync::Arc;

use rayon::prelude::*;
use wide::f64x4;

use self::acceleration::Accelerator;
pub(crate) use self::crossing::Crossing;
use self::describe::{Describer, Description, StreamSlot};
pub(crate) use self::given::GivenLink;
pub(super) use self::given::GivenLinks;
use crate::doubt::{Doubt, LinkError};
use crate::evaluate::loads::types::Types;
use crate::evaluate::loads::{Loads, Pass, padded};
use crate::lazy::Lazy;
use crate::network::{ClassId, IdVec, Interface, Network, PortId, Treatment};
use crate::queue::{self, FULL, LinkSolution, Model};

/// The largest change in any survival probability at which the fixed point has been reached.
const TOLERANCE: f64 = 1e-11;
const MOST_ROUNDS: usize = 300;
/// Links differ much in their work, so threads take them in small lots.
const LINKS_IN_A_TASK: usize = 32;

pub(super) struct SolvedLink {
    pub description: Description,
    pub solution: LinkSolution,
}

/// What is kept of a link. Most variations need only its mean delays, and the rest would push them out of the cache.
struct Kept {
    /// Always there if the link is lossy or notable; otherwise solved again when it is asked for.
    whole: Lazy<Box<SolvedLink>>,
    /// By stream, where the whole was let go.
    mean_delays: Vec<(StreamSlot, f64)>,
    is_tandem: bool,
    /// Whether any stream loses packets.
    is_lossy: bool,
    /// Whether the user must be told something about it.
    is_notable: bool,
}

/// How much a solution keeps of each link.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Keep {
    Whole,
    MeanDelays,
}

/// What the links were described from.
#[derive(Clone)]
struct Basis {
    network: Network,
    types: Arc<Types>,
    loads: Arc<Loads>,
    narrowest: Arc<Vec<f64x4>>,
}

pub(super) struct SolvedLinks {
    links: IdVec<PortId, Arc<Kept>>,
    /// By port pair, the mean time to cross its port, and the loss there. There are no losses if all are 0.
    pub delays: Vec<f64x4>,
    pub losses: Vec<f64x4>,
    /// The last change in a survival probability, if the fixed point was not reached.
    pub unsettled: Option<f64>,
    /// Whether any link may have an error other than [`LinkError::OPEN_LOOP`].
    pub has_own_errors: bool,
    basis: Basis,
    model: Model,
}

impl Basis {
    fn describe(&self, pass: Pass, port: PortId) -> Description {
        Describer { pass, loads: &self.loads, narrowest: &self.narrowest }.describe(port)
    }
}

impl SolvedLinks {
    pub fn link(&self, pass: Pass, port: PortId) -> &SolvedLink {
        self.links[port].whole.get_or_make(|| Box::new(SolvedLink::new(self.basis.describe(pass, port), self.model)))
    }

    /// By port.
    pub fn all(&self, pass: Pass) -> Vec<&SolvedLink> {
        (0..self.links.len()).into_par_iter().map(|index| self.link(pass, PortId::new(index))).collect()
    }

    pub fn error(&self, port: PortId, class: ClassId) -> LinkError {
        let link = &self.links[port];
        let notable = link.whole.get().filter(|_| link.is_notable);
        let mut error = notable.map_or(LinkError::OPEN_LOOP, |link| link.solution.error(class));
        error.doubts |= Doubt::NotConverged.when(self.unsettled.is_some() && link.is_lossy);
        error
    }

    /// Those of which the user must be told something.
    pub fn notable(&self) -> impl Iterator<Item = (PortId, &SolvedLink)> {
        let notable = self.links.entries().filter(|(_, link)| link.is_notable);
        notable.filter_map(|(port, link)| Some((port, &**link.whole.get()?)))
    }
}

/// Tells the links that would be described as they were on an older basis.
struct Comparison<'a> {
    old: &'a Basis,
    new: &'a Basis,
    /// By port, whether its settings and its load are the same; empty if the traffic itself may differ.
    is_steady: Vec<bool>,
}

impl<'a> Comparison<'a> {
    fn new(old: &'a Basis, new: &'a Basis) -> Self {
        let (before, now) = (&old.network, &new.network);
        let has_same_flows = Arc::ptr_eq(&before.flows, &now.flows) && before.scale == now.scale;
        let is_comparable = Arc::ptr_eq(&old.types, &new.types)
            && (has_same_flows || !new.types.has_single_flows())
            && before.ports.len() == now.ports.len();
        let same_profiles: Vec<bool> = match Arc::ptr_eq(&before.profiles, &now.profiles) {
            true => vec![true; now.profiles.len()],
            false => {
                now.profiles.entries().map(|(id, profile)| before.profiles.get(id.index()) == Some(profile)).collect()
            }
        };
        let has_same_settings = Arc::ptr_eq(&before.interfaces, &now.interfaces);
        let is_steady = |(port, interface): (PortId, &Interface)| {
            old.loads.totals[port] == new.loads.totals[port]
                && same_profiles[interface.profile.index()]
                && (has_same_settings
                    || Interface { metric: interface.metric, ..*before.interface(port) } == *interface)
        };
        Self { old, new, is_steady: now.interfaces.entries().filter(|_| is_comparable).map(is_steady).collect() }
    }

    /// `link` is that of the port on the older basis.
    fn is_unchanged(&self, pass: Pass, port: PortId, link: &Kept) -> bool {
        let is_steady = |port: PortId| self.is_steady.get(port.index()) == Some(&true);
        let is_same = |old: &[f64x4], new: &[f64x4], pair: usize| {
            let [old, new] = [old, new].map(|table| table.get(pair).copied().unwrap_or_default());
            old.as_array() == new.as_array()
        };
        let (old, new, (approaches, pairs)) = (self.old, self.new, pass.layout.pairs.onto(port));
        is_steady(port)
            && !link.is_tandem
            && approaches.iter().zip(pairs).all(|(approach, &pair)| {
                let is_idle = || new.loads.pairs[pair as usize].reduce_add() == 0.0;
                is_same(&old.loads.pairs, &new.loads.pairs, pair as usize)
                    && is_same(&old.narrowest, &new.narrowest, pair as usize)
                    && (approach.input().is_none_or(is_steady) || is_idle())
            })
    }
}

struct Solver<'a> {
    pass: Pass<'a>,
    model: Model,
    given: &'a GivenLinks,
    known: Option<&'a SolvedLinks>,
    latest: Vec<Option<Arc<Kept>>>,
    /// That of the links in `latest`.
    basis: Basis,
}

impl Solver<'_> {
    /// A link whose description is that of the last round, or the known one, is not solved again.
    fn solve_where(&mut self, loads: Arc<Loads>, keep: Keep, is_wanted: impl Fn(PortId) -> bool + Sync) {
        let (pass, model, basis) = (self.pass, self.model, Basis { loads, ..self.basis.clone() });
        let given = self.given;
        let with_last = self.latest.iter().any(Option::is_some).then(|| Comparison::new(&self.basis, &basis));
        let with_known = self.known.map(|known| (known, Comparison::new(&known.basis, &basis)));
        let wanted = self
            .latest
            .par_iter_mut()
            .enumerate()
            .with_max_len(LINKS_IN_A_TASK)
            .filter(|&(index, _)| is_wanted(PortId::new(index)));
        wanted.for_each(|(index, slot)| {
            let port = PortId::new(index);
            if let Some(given) = given.get(port) {
                let description = basis.describe(pass, port);
                let link = SolvedLink { solution: given.solution_for(&description, model), description };
                *slot = Some(Arc::new(Kept::new(link, pass.network.interface(port), Keep::Whole)));
                return;
            }
            let known = with_known.as_ref().and_then(|(known, comparison)| Some((known.links.get(index)?, comparison)));
            let has_enough = |(link, _): &(&Arc<Kept>, _)| keep == Keep::MeanDelays || link.whole.get().is_some();
            let earlier = || slot.as_ref().zip(with_last.as_ref()).into_iter().chain(known).filter(has_enough);
            let unchanged = earlier().find(|(link, comparison)| comparison.is_unchanged(pass, port, link));
            let solved = unchanged.map(|(link, _)| Arc::clone(link)).unwrap_or_else(|| {
                let (description, interface) = (basis.describe(pass, port), pass.network.interface(port));
                match earlier().find(|(link, _)| link.whole.get().is_some_and(|old| old.description == description)) {
                    Some((link, _)) => Arc::clone(link),
                    None => Arc::new(Kept::new(SolvedLink::new(description, model), interface, keep)),
                }
            });
            *slot = Some(solved);
        });
        self.basis = basis;
    }

    fn finish(self, unsettled: Option<f64>) -> SolvedLinks {
        let Self { pass, known, latest, basis, model, .. } = self;
        let links: IdVec<PortId, Arc<Kept>> = latest.into_iter().flatten().collect();
        let (pairs, is_lossy) = (&pass.layout.pairs, links.iter().any(|link| link.is_lossy));
        let mut delays = padded(known.map_or(&[], |known| &known.delays), pairs.count());
        let mut losses = padded(known.map_or(&[], |known| &known.losses), if is_lossy { pairs.count() } else { 0 });
        for (port, link) in links.entries() {
            let interface = pass.network.interface(port);
            let is_known = known.is_some_and(|known| {
                known.links.get(port.index()).is_some_and(|old| Arc::ptr_eq(old, link))
                    && known.basis.network.interface(port) == interface
            });
            if is_known {
                continue;
            }
            for table in [&mut delays, &mut losses].into_iter().filter(|table| !table.is_empty()) {
                pairs.onto(port).1.iter().for_each(|&pair| table[pair as usize] = f64x4::ZERO);
            }
            let mut note =
                |(pair, lane): StreamSlot, delay| delays[pair as usize].as_mut_array()[usize::from(lane)] = delay;
            let Some(whole) = link.whole.get() else {
                link.mean_delays.iter().for_each(|&(lane, delay)| note(lane, delay));
                continue;
            };
            whole.for_each_crossing(interface, |lane, crossing| note(lane, crossing.mean_delay()));
            if link.is_lossy {
                set(
                    &mut losses,
                    &whole.description.slots,
                    whole.solution.streams.iter().map(|delay| delay.packet_loss),
                );
            }
        }
        let has_own_errors = unsettled.is_some() || links.iter().any(|link| link.is_notable);
        SolvedLinks { links, delays, losses, unsettled, has_own_errors, basis, model }
    }
}

impl SolvedLink {
    fn new(description: Description, model: Model) -> Self {
        Self { solution: queue::solve(&description.link, model), description }
    }
}

impl Kept {
    fn new(link: SolvedLink, interface: &Interface, keep: Keep) -> Self {
        let SolvedLink { description, solution } = &link;
        let is_lossy = solution.streams.iter().any(|delay| delay.packet_loss != 0.0 || delay.bit_loss != 0.0);
        let is_notable = !solution.caveats.is_empty()
            || !solution.errors.is_empty()
            || description.link.classes.iter().any(|class| class.place.is_none());
        let (whole, is_tandem, mut mean_delays) = (Lazy::default(), description.is_tandem, Vec::new());
        if keep == Keep::Whole || is_lossy || is_notable {
            whole.get_or_make(|| Box::new(link));
        } else {
            mean_delays.reserve_exact(solution.streams.len());
            link.for_each_crossing(interface, |lane, crossing| mean_delays.push((lane, crossing.mean_delay())));
        }
        Self { whole, mean_delays, is_tandem, is_lossy, is_notable }
    }
}

/// `known` are the links of a network that this one was varied from.
pub(super) fn solve(
    pass: Pass,
    lossless: &Arc<Loads>,
    given: &GivenLinks,
    model: Model,
    known: Option<&SolvedLinks>,
    keep: Keep,
) -> SolvedLinks {
    let (network, demand, mut loads) = (pass.network, &lossless.totals, Arc::clone(lossless));
    let (types, narrowest) = (Arc::clone(&pass.layout.types), Arc::new(pass.narrowest()));
    let basis = Basis { network: network.clone(), types, loads: Arc::clone(&loads), narrowest };
    let mut solver = Solver { pass, model, given, known, latest: vec![None; network.ports.len()], basis };
    let drops = |class: &Treatment| {
        class.buffer.is_some() || class.aqm.is_some() || class.policer.is_some() || class.place.is_none()
    };
    let drops: Vec<bool> = network.profiles.iter().map(|profile| profile.classes.iter().any(drops)).collect();
    let can_lose = |port: PortId| {
        let interface = network.interface(port);
        given.get(port).is_some()
            || demand[port] > 0.0 && drops[interface.profile.index()]
            || demand[port] >= FULL * interface.capacity()
    };
    let (mut accelerator, mut unsettled) = (Accelerator::default(), None);
    let (mut unknowns, mut survival) = (Vec::<StreamSlot>::new(), Vec::new());
    for round in (1..=MOST_ROUNDS).take_while(|&round| round > 1 || network.ports.ids().any(can_lose)) {
        solver.solve_where(Arc::clone(&loads), Keep::Whole, can_lose);
        let solved = || solver.latest.iter().flatten().filter_map(|link| link.whole.get());
        if round == 1 {
            let mut streams = solved().flat_map(|link| &link.solution.streams);
            if streams.all(|delay| delay.bit_loss <= TOLERANCE) {
                break;
            }
            unknowns = solved().flat_map(|link| link.description.slots.iter().copied()).collect();
            survival = pass.full_survival();
        }
        let of_unknowns = |survival: &[f64x4]| {
            unknowns.iter().map(|&(pair, lane)| survival[pair as usize].as_array()[usize::from(lane)]).collect()
        };
        let assumed: Vec<f64> = of_unknowns(&survival);
        for link in solved() {
            set(&mut survival, &link.description.slots, link.solution.streams.iter().map(|delay| 1.0 - delay.bit_loss));
        }
        let found: Vec<f64> = of_unknowns(&survival);
        let change = assumed.iter().zip(&found).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
        unsettled = (change > TOLERANCE).then_some(change);
        if unsettled.is_none() || round == MOST_ROUNDS {
            break;
        }
        set(&mut survival, &unknowns, accelerator.next(assumed, found));
        loads = Arc::new(pass.loads(&survival));
    }
    solver.solve_where(loads, keep, |port| !can_lose(port));
    solver.finish(unsettled)
}

fn set(by_pair: &mut [f64x4], lanes: &[StreamSlot], values: impl IntoIterator<Item = f64>) {
    lanes
        .iter()
        .zip(values)
        .for_each(|(&(pair, lane), value)| by_pair[pair as usize].as_mut_array()[usize::from(lane)] = value);
}
