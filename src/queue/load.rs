//! What a link model is told about one output link.

use super::Rhythm;
use crate::network::{ClassId, Length, Place, RedRule, SizeMoments};
use crate::spec::Scheduler;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct LinkLoad {
    pub capacity: f64,
    pub scheduler: Scheduler,
    /// The DRR quantum, in bits, that a weight of 1 would have.
    pub quantum_per_weight: f64,
    /// The classes that have traffic.
    pub classes: Vec<ClassLoad>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ClassLoad {
    pub class: ClassId,
    pub place: Place,
    pub buffer: Option<Length>,
    pub red: Option<RedRule<Length>>,
    /// Over the packets that arrive in one second.
    pub sizes: SizeMoments,
    pub rhythm: Rhythm,
    pub feed: Feed,
}

/// How upstream links have ordered a class's packets. All zero for traffic that starts at this router.
///
/// Each figure is a mean over the class's bits of a property of the link by which they came.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Feed {
    /// That link's share of all traffic here.
    pub concentration: f64,
    /// The part of the waiting that is saved because packets from one link have already queued behind each other.
    /// It is negative where small packets catch up with large ones.
    pub relief: f64,
    /// The same for bursts, which are too long for packet sizes to matter.
    pub burst_relief: f64,
    /// The concentration times a measure, from -1 to 1, of how much faster this link is than that one.
    pub speed_up: f64,
    /// The part of the traffic's randomness that a nearly full link upstream has ironed out.
    pub ironing: f64,
    /// 1 where all traffic comes by one link that is no faster than this one, and so cannot overload it.
    pub shelter: f64,
}

impl Feed {
    pub fn add_scaled(&mut self, other: &Feed, weight: f64) {
        self.concentration += weight * other.concentration;
        self.relief += weight * other.relief;
        self.burst_relief += weight * other.burst_relief;
        self.speed_up += weight * other.speed_up;
        self.ironing += weight * other.ironing;
        self.shelter += weight * other.shelter;
    }
}

impl ClassLoad {
    pub fn weight(&self) -> Option<f64> {
        match self.place {
            Place::Weighted(weight) => Some(weight),
            _ => None,
        }
    }

    pub fn can_drop(&self) -> bool {
        self.buffer.is_some() || self.red.is_some()
    }
}

impl LinkLoad {
    pub fn load_of(&self, class: &ClassLoad) -> f64 {
        class.sizes.bits() / self.capacity
    }

    pub fn load(&self) -> f64 {
        self.classes.iter().map(|class| self.load_of(class)).sum()
    }

    /// The class's part of W0, the mean time left of the packet in transmission.
    pub fn residual_of(&self, class: &ClassLoad) -> f64 {
        class.sizes.0[2] / (2.0 * self.capacity * self.capacity)
    }

    /// The time to send a packet of the class.
    pub fn transmission_of(&self, class: &ClassLoad) -> super::Cumulants {
        let moments = [1, 2, 3].map(|power| class.sizes.0[power] / class.sizes.packets());
        super::Cumulants::from_moments(moments).scaled(1.0 / self.capacity)
    }

    /// The same link with Poisson arrivals, no buffer limits and nothing upstream.
    pub fn idealized(&self) -> Self {
        let ideal = |class: &ClassLoad| ClassLoad {
            buffer: None,
            red: None,
            rhythm: Rhythm::default(),
            feed: Feed::default(),
            ..*class
        };
        Self { classes: self.classes.iter().map(ideal).collect(), ..*self }
    }

    pub fn is_poisson(&self) -> bool {
        self.classes.iter().all(|class| class.rhythm == Rhythm::default())
    }
}
