//! A validated QoS profile.

use super::{ClassId, IdVec};
use crate::spec::{Buffer, Policer, Scheduler};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Profile {
    /// Empty for the profile of links that name none.
    pub name: String,
    pub scheduler: Scheduler,
    /// The DRR quantum of the largest weight, in bits.
    pub quantum: f64,
    pub classes: IdVec<ClassId, Treatment>,
}

/// What a profile does with one class.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Treatment {
    /// None where the profile cannot carry the class.
    pub place: Option<Place>,
    /// The weight as it was written; 0 for a class that has none.
    pub given_weight: f64,
    pub buffer: Option<Buffer>,
    pub aqm: Option<Aqm<Buffer>>,
    pub policer: Option<Policer>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Place {
    /// In FIFO's one queue.
    Shared,
    /// Strict priority; rank 0 goes first.
    Priority(usize),
    /// A weight. Those of a profile add up to 1.
    Weighted(f64),
}

/// A length of queue on a link of known capacity.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Length {
    Packets(f64),
    Bits(f64),
}

impl Length {
    pub fn of(buffer: Buffer, capacity: f64) -> Self {
        match buffer {
            Buffer::Packets(count) => Self::Packets(count as f64),
            Buffer::Size(size) => Self::Bits(size.bits()),
            Buffer::Time(time) => Self::Bits(time.seconds() * capacity),
        }
    }

    pub fn in_packets(self, mean_size: f64) -> f64 {
        match self {
            Self::Packets(count) => count,
            Self::Bits(bits) => bits / mean_size,
        }
    }
}

/// The settings of active queue management, with lengths of type `T`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Aqm<T> {
    Red(RedRule<T>),
}

impl Aqm<Buffer> {
    pub fn on_link(self, capacity: f64) -> Aqm<Length> {
        match self {
            Self::Red(rule) => Aqm::Red(rule.map(|threshold| Length::of(threshold, capacity))),
        }
    }
}

/// RED's settings, with thresholds of type `T`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct RedRule<T> {
    pub min: T,
    pub max: T,
    pub max_probability: f64,
    pub weight: f64,
}

impl<T> RedRule<T> {
    pub fn map<U>(self, convert: impl Fn(T) -> U) -> RedRule<U> {
        let Self { min, max, max_probability, weight } = self;
        RedRule { min: convert(min), max: convert(max), max_probability, weight }
    }
}

impl RedRule<f64> {
    pub fn drop_probability(&self, average: f64) -> f64 {
        match average {
            _ if average <= self.min => 0.0,
            _ if average > self.max => 1.0,
            _ => self.max_probability * (average - self.min) / (self.max - self.min),
        }
    }
}

impl Profile {
    pub const DEFAULT_QUANTUM: f64 = 12_000.0;

    pub fn plain_fifo(class_count: usize) -> Self {
        let treatment = Treatment { place: Some(Place::Shared), ..Treatment::default() };
        Self {
            name: String::new(),
            scheduler: Scheduler::Fifo,
            quantum: Self::DEFAULT_QUANTUM,
            classes: IdVec::filled(treatment, class_count),
        }
    }

    pub fn weights(&self) -> impl Iterator<Item = (ClassId, f64)> {
        self.classes.entries().filter_map(|(class, treatment)| match treatment.place {
            Some(Place::Weighted(weight)) => Some((class, weight)),
            _ => None,
        })
    }

    /// Gives the classes these relative weights.
    pub fn set_weights(&mut self, weights: &[(ClassId, f64)]) {
        let total: f64 = weights.iter().map(|&(_, weight)| weight).sum();
        for &(class, weight) in weights {
            self.classes[class].place = Some(Place::Weighted(weight / total));
            self.classes[class].given_weight = weight;
        }
    }

    /// Changes one weight, on the scale on which the others were written.
    pub fn set_weight(&mut self, class: ClassId, weight: f64) {
        let given = |(other, _)| (other, if other == class { weight } else { self.classes[other].given_weight });
        self.set_weights(&self.weights().map(given).collect::<Vec<_>>());
    }

    /// The DRR quantum, in bits, that a weight of 1 would have.
    pub fn quantum_per_weight(&self) -> f64 {
        self.quantum / self.weights().map(|(_, weight)| weight).reduce(f64::max).unwrap_or(1.0)
    }

    pub fn carries_every_class(&self) -> bool {
        self.classes.iter().all(|treatment| treatment.place.is_some())
    }
}
