//! Values for each flow, kept in the order in which routes hold the flows.

use std::ops::{Index, IndexMut};
use std::sync::Arc;

use crate::network::{FlowId, IdVec};

/// A flow's route, and its place among that route's riders.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Seat {
    pub route: u32,
    pub rider: u32,
}

/// Putting these in the order of the flows misses the cache so often that sweeps avoid it.
#[derive(Clone)]
pub(crate) struct Seated<T> {
    pub(super) by_route: Vec<Vec<T>>,
    pub(super) seats: Arc<IdVec<FlowId, Seat>>,
}

impl<T> Seated<T> {
    /// In the order of the flows.
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.seats.iter().map(|&seat| &self[seat])
    }

    /// In the order of the flows.
    pub fn entries(&self) -> impl Iterator<Item = (FlowId, &T)> {
        self.seats.ids().zip(self.iter())
    }

    /// In the order of memory.
    pub fn for_each_seat(&self, mut visit: impl FnMut(Seat, &T)) {
        for (route, values) in (0..).zip(&self.by_route) {
            (0..).zip(values).for_each(|(rider, value)| visit(Seat { route, rider }, value));
        }
    }

    pub fn has_seats_of(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.seats, &other.seats)
    }

    pub fn map<U>(&self, convert: impl Fn(&T) -> U) -> Seated<U> {
        let by_route = self.by_route.iter().map(|values| values.iter().map(&convert).collect()).collect();
        Seated { by_route, seats: Arc::clone(&self.seats) }
    }
}

impl<T> Index<Seat> for Seated<T> {
    type Output = T;

    fn index(&self, seat: Seat) -> &T {
        &self.by_route[seat.route as usize][seat.rider as usize]
    }
}

impl<T> IndexMut<Seat> for Seated<T> {
    fn index_mut(&mut self, seat: Seat) -> &mut T {
        &mut self.by_route[seat.route as usize][seat.rider as usize]
    }
}

impl<T> Index<FlowId> for Seated<T> {
    type Output = T;

    fn index(&self, flow: FlowId) -> &T {
        &self[self.seats[flow]]
    }
}
