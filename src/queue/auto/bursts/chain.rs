//! The MMPP/M/1/K queue whose rates are modulated by two groups of equal on-off sources, solved by its spectral
//! expansion (Anick, Mitra and Sondhi, 1982; Elwalid, Mitra and Stern, 1991).
//!
//! Time is in mean services, so that the mean rate of service is 1. The chance of at least n customers, in each phase, is
//! a sum of modes φ·zⁿ. Since the sources are independent, each z is the root of a sum of 2 × 2 eigenvalues, and each φ a
//! product of their eigenvectors.

use nalgebra::{DMatrix, DVector};

pub(super) const GROUPS: usize = 2;
/// The most sources in a group.
pub(super) const MOST_SOURCES: usize = 7;
/// Minus the logarithm of a mode's size where it no longer counts.
pub(super) const NEGLIGIBLE: f64 = 36.0;

/// Equal on-off sources.
#[derive(Clone, Copy, Default)]
pub(super) struct Group {
    pub sources: usize,
    /// The distance from one source's mean rate up to its peak, and down to silence.
    pub rise: f64,
    pub fall: f64,
    pub memory: f64,
    /// The part of their rate that arrives at this queue. The rest is taken off its service.
    pub own: f64,
}

/// A state of the sources.
#[derive(Clone, Copy)]
pub(super) struct Phase {
    pub probability: f64,
    /// Each group's rate less its mean.
    pub excess: [f64; GROUPS],
}

/// A mode that shrinks by the factor 1 / (1 + `growth`) with each step from the empty queue, or from the full one.
struct Mode {
    growth: f64,
    is_from_top: bool,
    /// Of each group, the sources that take the lower eigenvalue.
    excited: [usize; GROUPS],
}

pub(super) struct Chain {
    load: f64,
    groups: [Group; GROUPS],
    pub phases: Vec<Phase>,
    /// The mode that remains without modulation.
    dominant: Mode,
}

/// For each phase, the chance of each range of lengths and the mean length beyond that range's start, times that chance.
pub(super) struct Lengths {
    pub chances: DMatrix<f64>,
    pub offsets: DMatrix<f64>,
}

impl Group {
    fn peak(&self) -> f64 {
        self.rise + self.fall
    }

    /// The rates of turning on and off.
    fn switching(&self) -> (f64, f64) {
        (self.fall / (self.peak() * self.memory), self.rise / (self.peak() * self.memory))
    }

    /// The eigenvalues of one source's generator with `potential` added to its on state, the higher first.
    fn eigenvalues(&self, potential: f64) -> [f64; 2] {
        let (on, off) = self.switching();
        let (trace, gap) = (potential - on - off, ((potential + on - off).powi(2) + 4.0 * on * off).sqrt());
        // The one that would cancel comes from their product.
        let larger = (trace + gap.copysign(trace)) / 2.0;
        if trace < 0.0 { [-on * potential / larger, larger] } else { [larger, -on * potential / larger] }
    }

    /// The left eigenvector, by the number of sources that are on.
    fn eigenvector(&self, potential: f64, excited: usize) -> [f64; MOST_SOURCES + 1] {
        let mut vector = [0.0; MOST_SOURCES + 1];
        vector[0] = 1.0;
        if self.sources == 0 {
            return vector;
        }
        let ((on, off), [higher, lower]) = (self.switching(), self.eigenvalues(potential));
        let upper = if higher + on > -(lower + on) { (higher + on) / off } else { -on / (lower + on) };
        for source in 0..self.sources {
            let ratio = if source < excited { -on / (off * upper) } else { upper };
            let scale = 1.0 / (1.0 + ratio.abs());
            (1..=source + 1)
                .rev()
                .for_each(|count| vector[count] = scale * (vector[count] + ratio * vector[count - 1]));
            vector[0] *= scale;
        }
        vector
    }
}

impl Chain {
    /// The sources must leave both rates positive in every phase.
    pub fn new(load: f64, groups: [Group; GROUPS]) -> Self {
        /// At a load of exactly 1 two modes coincide.
        const LEAST_DRIFT: f64 = 1e-6;
        let load = if (load - 1.0).abs() < LEAST_DRIFT { 1.0 + LEAST_DRIFT.copysign(load - 1.0) } else { load };
        let chances = groups.map(|group| group.eigenvector(0.0, 0));
        let phase = |on: [usize; GROUPS]| Phase {
            probability: chances[0][on[0]] * chances[1][on[1]],
            excess: [0, 1].map(|group| {
                on[group] as f64 * groups[group].peak() - groups[group].sources as f64 * groups[group].fall
            }),
        };
        let dominant = Mode { growth: 0.0, is_from_top: load > 1.0, excited: [0; GROUPS] };
        let mut chain = Self { load, groups, phases: counts(&groups).map(phase).collect(), dominant };
        chain.dominant = chain.mode(load > 1.0, [0; GROUPS]);
        chain
    }

    /// The logarithm of the ratio by which the chances of long queues fall.
    pub fn log_decay(&self) -> f64 {
        if self.dominant.is_from_top { self.dominant.growth.ln_1p() } else { -self.dominant.growth.ln_1p() }
    }

    /// The rates away from a boundary and towards it, with all sources off, and what each source that is on adds to them.
    fn rates(&self, is_from_top: bool) -> ([f64; 2], [[f64; 2]; GROUPS]) {
        let added = self.groups.map(|group| [group.own * group.peak(), (group.own - 1.0) * group.peak()]);
        let mut base = [self.load, 1.0];
        for group in &self.groups {
            let mean = group.sources as f64 * group.fall;
            base = [base[0] - group.own * mean, base[1] + (1.0 - group.own) * mean];
        }
        let oriented = |[up, down]: [f64; 2]| if is_from_top { [down, up] } else { [up, down] };
        (oriented(base), added.map(oriented))
    }

    /// Finds the growth at which the eigenvalues add up to 0, by Newton's method within a bracket.
    fn mode(&self, is_from_top: bool, excited: [usize; GROUPS]) -> Mode {
        let (base, added) = self.rates(is_from_top);
        let present = || self.groups.iter().zip(added).zip(excited).filter(|((group, _), _)| group.sources > 0);
        let extreme = |side: usize, pick: fn(f64, f64) -> f64| {
            base[side] + present().map(|((group, added), _)| group.sources as f64 * pick(added[side], 0.0)).sum::<f64>()
        };
        let relaxation: f64 = present().map(|((group, _), excited)| excited as f64 / group.memory).sum();
        let (mut low, mut high) = (
            (relaxation / extreme(0, f64::max)).max(1e-18),
            (extreme(1, f64::max) + relaxation) / extreme(0, f64::min),
        );
        let mut growth = (low.max(1e-3 * high.min(1.0)) * high).sqrt();
        for _ in 0..200 {
            let shrink = 1.0 / (1.0 + growth);
            let potential =
                |[away, towards]: [f64; 2]| (growth * (away - towards * shrink), away - towards * shrink * shrink);
            let (mut sum, mut slope) = potential(base);
            for ((group, added), excited) in present() {
                let (potential, potential_slope) = potential(added);
                let ([higher, lower], (on, _)) = (group.eigenvalues(potential), group.switching());
                let (calm, excited, on_part) =
                    ((group.sources - excited) as f64, excited as f64, (higher + on) / (higher - lower));
                sum += calm * higher + excited * lower;
                slope += potential_slope * (calm * on_part + excited * (1.0 - on_part));
            }
            if sum < 0.0 {
                low = growth
            } else {
                high = growth
            }
            // The unexcited sum also has a root at 0, which is divided out.
            let step = -sum / if relaxation == 0.0 { slope - sum / growth } else { slope };
            if step.abs() <= 1e-9 * growth {
                growth += step;
                break;
            }
            growth = if growth + step > low && growth + step < high { growth + step } else { (low * high).sqrt() };
            if high - low <= 1e-14 * high {
                break;
            }
        }
        Mode { growth, is_from_top, excited }
    }

    /// The mode's vector over the phases, each entry over the square root of its phase's chance, scaled to at most 1.
    fn vector(&self, mode: &Mode, roots: &[f64]) -> DVector<f64> {
        let added = self.rates(mode.is_from_top).1;
        let potential = |[away, towards]: [f64; 2]| mode.growth * (away - towards / (1.0 + mode.growth));
        let parts = [0, 1].map(|group| self.groups[group].eigenvector(potential(added[group]), mode.excited[group]));
        let entries = counts(&self.groups).zip(roots).map(|(on, root)| parts[0][on[0]] * parts[1][on[1]] / root);
        let vector = DVector::from_iterator(roots.len(), entries);
        &vector / vector.amax()
    }

    /// The ranges lie between the `edges`, of which the first is 0. The queue holds fewer than `states` customers.
    pub fn lengths(&self, edges: &[f64], states: f64) -> Option<Lengths> {
        let (count, roots) =
            (self.phases.len(), self.phases.iter().map(|phase| phase.probability.sqrt()).collect::<Vec<_>>());
        let excited = |is_from_top| counts(&self.groups).skip(1).map(move |excited| self.mode(is_from_top, excited));
        let mut modes: Vec<Mode> = [Mode { ..self.dominant }].into_iter().chain(excited(false)).collect();
        let reaches_top = states * self.log_decay() > -NEGLIGIBLE;
        if reaches_top {
            modes.extend(excited(true).chain([Mode { growth: 0.0, is_from_top: false, excited: [0; GROUPS] }]));
        }
        // In each phase the chance of at least 0 customers is all of it, and that of `states` is none.
        let (mut boundaries, mut vectors) =
            (DMatrix::zeros(modes.len(), modes.len()), DMatrix::zeros(count, modes.len()));
        let rates: Vec<f64> = modes.iter().map(|mode| mode.growth.ln_1p()).collect();
        for (column, (mode, rate)) in modes.iter().zip(&rates).enumerate() {
            let (vector, far) = (
                self.vector(mode, &roots),
                if rate * states < 2.0 * NEGLIGIBLE { (-rate * states).exp() } else { 0.0 },
            );
            let ends = if mode.is_from_top { [far, 1.0] } else { [1.0, far] };
            for (entry, row) in boundaries.column_mut(column).iter_mut().zip(0..) {
                *entry = ends[usize::from(row >= count)] * vector[if row >= count { row - count } else { row }];
            }
            vectors.set_column(column, &vector);
        }
        let sizes =
            boundaries.lu().solve(&DVector::from_fn(modes.len(), |row, _| roots.get(row).copied().unwrap_or(0.0)))?;

        let ranges = edges.len() - 1;
        let mut lengths = Lengths { chances: DMatrix::zeros(count, ranges), offsets: DMatrix::zeros(count, ranges) };
        for (column, (mode, &rate)) in modes.iter().zip(&rates).enumerate().filter(|&(_, (_, &rate))| rate > 0.0) {
            let vector = vectors.column(column).component_mul(&DVector::from_column_slice(&roots));
            let mut left =
                sizes[column] * if mode.is_from_top { -(-rate * (states - edges[ranges])).exp() } else { 1.0 };
            for step in 0..ranges {
                let range = if mode.is_from_top { ranges - 1 - step } else { step };
                let width = edges[range + 1] - edges[range];
                let (within, depth) = geometric_range(rate, mode.growth, width);
                lengths.chances.column_mut(range).axpy(left * within, &vector, 1.0);
                let offset = if mode.is_from_top { width - 1.0 - depth } else { depth };
                lengths.offsets.column_mut(range).axpy(left * within * offset, &vector, 1.0);
                left *= 1.0 - within;
                if left.abs() <= 1e-18 * sizes[column].abs() {
                    break;
                }
            }
        }
        lengths.chances.iter().all(|chance| chance.is_finite()).then_some(lengths)
    }
}

/// Every pair of counts of sources, from none on.
fn counts(groups: &[Group; GROUPS]) -> impl Iterator<Item = [usize; GROUPS]> + use<> {
    let [first, second] = groups.map(|group| group.sources);
    (0..=first).flat_map(move |first| (0..=second).map(move |second| [first, second]))
}

/// The part of a geometric law within its first `width` steps, and its mean step there.
fn geometric_range(rate: f64, growth: f64, width: f64) -> (f64, f64) {
    let within = -(-rate * width).exp_m1();
    let depth = match rate * width.max(1.0) {
        // The closed form cancels here.
        ..1e-3 => (width - 1.0) / 2.0 - rate * (width * width - 1.0) / 12.0,
        _ if within > 0.0 => 1.0 / growth - width * (1.0 - within) / within,
        _ => 0.0,
    };
    (within, depth)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::markov;

    #[test]
    fn the_expansion_equals_the_chain_solved_state_by_state() {
        let groups = [
            Group { sources: 3, rise: 0.3, fall: 0.1, memory: 20.0, own: 1.0 },
            Group { sources: 2, rise: 0.2, fall: 0.15, memory: 3.0, own: 0.25 },
        ];
        for load in [0.6, 1.0, 1.3] {
            let (chain, states) = (Chain::new(load, groups), 12);
            let number = |length: usize, on: [usize; 2]| (length * 4 + on[0]) * 3 + on[1];
            let mut moves = Vec::new();
            for (length, (on, phase)) in
                (0..states).flat_map(|length| counts(&groups).zip(&chain.phases).map(move |each| (length, each)))
            {
                let mut add = |to, rate| moves.push((number(length, on), to, rate));
                (length + 1 < states)
                    .then(|| add(number(length + 1, on), load + phase.excess[0] + 0.25 * phase.excess[1]));
                (length > 0).then(|| add(number(length - 1, on), 1.0 - 0.75 * phase.excess[1]));
                for (index, group) in groups.iter().enumerate() {
                    let moved = |by: isize| {
                        number(
                            length,
                            [0, 1].map(|each| on[each].wrapping_add_signed(if each == index { by } else { 0 })),
                        )
                    };
                    (on[index] < group.sources)
                        .then(|| add(moved(1), (group.sources - on[index]) as f64 * group.switching().0));
                    (on[index] > 0).then(|| add(moved(-1), on[index] as f64 * group.switching().1));
                }
            }
            let exact = markov::Chain::new(states * 12, moves).unwrap().steady_state().unwrap();
            let found = chain.lengths(&[0.0, 1.0, 11.0, 12.0], 12.0).unwrap();
            for phase in 0..12 {
                let offset: f64 = (1..11).map(|length| (length - 1) as f64 * exact[length * 12 + phase]).sum();
                assert!((found.chances[(phase, 0)] - exact[phase]).abs() < 1e-6, "{load}");
                assert!((found.chances[(phase, 2)] - exact[11 * 12 + phase]).abs() < 1e-6, "{load}");
                assert!((found.offsets[(phase, 1)] - offset).abs() < 1e-5, "{load}");
            }
        }
    }
}
