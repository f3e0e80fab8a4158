//! The search for where verdicts turn as one number changes, be it load, time or a step in capacity.
//!
//! A verdict can turn back: jitter falls again once a buffer stays full, and a faster shaper overruns a policer. So the
//! search scans first, and bisects only between two points of the scan.

use std::ops::Range;

use crate::Result;
use crate::network::Network;

/// Beyond a link's capacity, a scan of traffic takes steps of this factor, up to so many times that capacity.
const FINE_STEP: f64 = 1.02;
const FINE_REACH: f64 = 3.0;

pub(super) trait Verdicts {
    /// Some verdicts that have turned, with whatever is known of them.
    type Turned;

    /// The open verdicts that have turned at this point. `later` are those that have at a later one, if that is known.
    fn turned_at(&mut self, point: f64, later: Option<&Self::Turned>) -> Result<Option<Self::Turned>>;

    /// None where the two ends are near enough.
    fn middle(&self, between: &Range<f64>) -> Option<f64>;

    /// Without those that have been settled since.
    fn still_open(&self, turned: Self::Turned) -> Option<Self::Turned>;

    fn settle(&mut self, between: Range<f64>, turned: Self::Turned);

    fn are_all_settled(&self) -> bool {
        false
    }
}

/// No verdict has turned at `start`.
pub(super) fn find_turns<V: Verdicts>(verdicts: &mut V, start: f64, scan: impl IntoIterator<Item = f64>) -> Result<()> {
    let mut before = start;
    for point in scan {
        if let Some(turned) = verdicts.turned_at(point, None)? {
            bisect(verdicts, before..point, turned)?;
        }
        if verdicts.are_all_settled() {
            break;
        }
        before = point;
    }
    Ok(())
}

fn bisect<V: Verdicts>(verdicts: &mut V, between: Range<f64>, turned: V::Turned) -> Result<()> {
    let Some(turned) = verdicts.still_open(turned) else { return Ok(()) };
    let Some(middle) = verdicts.middle(&between) else {
        verdicts.settle(between, turned);
        return Ok(());
    };
    if let Some(sooner) = verdicts.turned_at(middle, Some(&turned))? {
        bisect(verdicts, between.start..middle, sooner)?;
    }
    bisect(verdicts, middle..between.end, turned)
}

/// Where one verdict turns, and what was found just beyond that.
pub(super) struct Turn<T> {
    pub between: Range<f64>,
    pub found: T,
}

struct OneVerdict<T, Look, Middle> {
    look: Look,
    middle: Middle,
    turn: Option<Turn<T>>,
}

impl<T, Look, Middle> Verdicts for OneVerdict<T, Look, Middle>
where
    Look: FnMut(f64) -> Result<Option<T>>,
    Middle: Fn(&Range<f64>) -> Option<f64>,
{
    type Turned = T;

    fn turned_at(&mut self, point: f64, _: Option<&T>) -> Result<Option<T>> {
        (self.look)(point)
    }

    fn middle(&self, between: &Range<f64>) -> Option<f64> {
        (self.middle)(between)
    }

    fn still_open(&self, turned: T) -> Option<T> {
        self.turn.is_none().then_some(turned)
    }

    fn settle(&mut self, between: Range<f64>, found: T) {
        self.turn = Some(Turn { between, found });
    }

    fn are_all_settled(&self) -> bool {
        self.turn.is_some()
    }
}

/// [`find_turns`] for one verdict, which has turned wherever `look` finds something.
pub(super) fn first_turn<T>(
    start: f64,
    scan: impl IntoIterator<Item = f64>,
    middle: impl Fn(&Range<f64>) -> Option<f64>,
    look: impl FnMut(f64) -> Result<Option<T>>,
) -> Result<Option<Turn<T>>> {
    let mut verdict = OneVerdict { look, middle, turn: None };
    find_turns(&mut verdict, start, scan).map(|()| verdict.turn)
}

/// Whether more traffic can mend a bound.
pub(super) fn can_turn_back(network: &Network) -> bool {
    let added = network.scenarios.iter().flat_map(|scenario| &scenario.added_flows);
    network.can_drop() && network.flows.iter().chain(added).any(|flow| network.sla(flow).jitter.is_some())
}

/// The factors on the traffic that fills a link at which to look beyond it. Each class's jitter peaks where it fills its share.
pub(super) fn beyond_capacity() -> impl Iterator<Item = f64> {
    std::iter::successors(Some(FINE_STEP), |factor| Some(factor * FINE_STEP)).take_while(|&factor| factor < FINE_REACH)
}
