//! Tells whether two networks are the same.

use super::{Flow, Network, Place, Profile, Steering};

/// Shares and weights are written to twelve digits.
const ROUNDING: f64 = 1e-9;

impl Network {
    /// A part in which the two differ. Failures and the amount of traffic, which no plan changes, do not count.
    pub(crate) fn difference(&self, other: &Network) -> Option<&'static str> {
        let parts = [
            ("routers", all_alike(&self.routers, &other.routers, |a, b| a.name == b.name)),
            ("classes", self.classes == other.classes),
            ("links", self.links == other.links && self.ports == other.ports && self.interfaces == other.interfaces),
            ("profiles", all_alike(&self.profiles, &other.profiles, same_profile)),
            ("flows", all_alike(&self.flows, &other.flows, |a, b| self.same_flow(a, other, b))),
        ];
        parts.into_iter().find(|&(_, is_same)| !is_same).map(|(part, _)| part)
    }

    /// Whether the flows of both send the same, in every period.
    pub(crate) fn has_traffic_of(&self, other: &Network) -> bool {
        let traffic =
            |flow: &Flow| (flow.base_rate, flow.sources, flow.overrides.as_ref().and_then(|own| own.periods.clone()));
        self.periods == other.periods && all_alike(&self.flows, &other.flows, |a, b| traffic(a) == traffic(b))
    }

    fn same_flow(&self, ours: &Flow, other: &Network, theirs: &Flow) -> bool {
        let same_route = match (ours.steering(), theirs.steering()) {
            (Some(Steering::Pinned(ours)), Some(Steering::Pinned(theirs))) => {
                all_alike(ours, theirs, |a, b| a.steps == b.steps && (a.share - b.share).abs() < ROUNDING)
            }
            (ours, theirs) => ours == theirs,
        };
        let plain = |flow: &Flow| (flow.from, flow.to, flow.class);
        same_route
            && (ours.tcp(), ours.backup()) == (theirs.tcp(), theirs.backup())
            && (&ours.name, plain(ours), &self.size_laws[ours.size])
                == (&theirs.name, plain(theirs), &other.size_laws[theirs.size])
            && (self.arrivals(ours), self.sla(ours), self.call(ours))
                == (other.arrivals(theirs), other.sla(theirs), other.call(theirs))
    }
}

fn same_profile(ours: &Profile, theirs: &Profile) -> bool {
    let mut aligned = ours.clone();
    for (treatment, other) in aligned.classes.iter_mut().zip(theirs.classes.iter()) {
        if let (Some(Place::Weighted(a)), Some(Place::Weighted(b))) = (treatment.place, other.place)
            && (a - b).abs() < ROUNDING
        {
            treatment.place = other.place;
        }
    }
    aligned == *theirs
}

fn all_alike<T>(ours: &[T], theirs: &[T], are_alike: impl Fn(&T, &T) -> bool) -> bool {
    ours.len() == theirs.len() && ours.iter().zip(theirs).all(|(a, b)| are_alike(a, b))
}
