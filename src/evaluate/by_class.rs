//! Tables with an entry for each class. The passes over routes take four classes at a time.

use wide::f64x4;

use crate::network::ClassId;

/// The classes in a block.
pub(super) const LANES: usize = 4;

/// Rows, such as ports or turns, of an entry for each class.
#[derive(Clone)]
pub(super) struct ByClass<T> {
    pub values: Vec<T>,
    classes: usize,
}

impl<T: Clone> ByClass<T> {
    pub fn filled(value: T, rows: usize, classes: usize) -> Self {
        Self { values: vec![value; rows * classes], classes }
    }

    #[inline]
    pub fn get(&self, row: usize, class: ClassId) -> &T {
        &self.values[row * self.classes + class.index()]
    }

    #[inline]
    pub fn get_mut(&mut self, row: usize, class: ClassId) -> &mut T {
        &mut self.values[row * self.classes + class.index()]
    }
}

/// The same, stored as one column of rows for each block of classes.
#[derive(Clone)]
pub(super) struct ByBlock<T = f64x4>(pub Vec<Vec<T>>);

pub(super) fn block_and_lane(class: ClassId) -> (usize, usize) {
    (class.index() / LANES, class.index() % LANES)
}

/// The blocks that hold these classes, which are in order.
pub(super) fn blocks_of(classes: &[ClassId]) -> impl Iterator<Item = usize> {
    classes.chunk_by(|a, b| a.index() / LANES == b.index() / LANES).map(|block| block[0].index() / LANES)
}

impl<T: Clone> ByBlock<T> {
    pub fn of(block: T, rows: usize, classes: usize) -> Self {
        Self((0..classes.div_ceil(LANES)).map(|_| vec![block.clone(); rows]).collect())
    }
}

impl ByBlock {
    pub fn filled(value: f64, rows: usize, classes: usize) -> Self {
        Self::of(f64x4::splat(value), rows, classes)
    }

    #[inline]
    pub fn get(&self, row: usize, class: ClassId) -> f64 {
        let (block, lane) = block_and_lane(class);
        self.0[block][row].as_array()[lane]
    }

    #[inline]
    pub fn get_mut(&mut self, row: usize, class: ClassId) -> &mut f64 {
        let (block, lane) = block_and_lane(class);
        &mut self.0[block][row].as_mut_array()[lane]
    }

    /// Over all classes.
    #[inline]
    pub fn total(&self, row: usize) -> f64 {
        self.0.iter().fold(f64x4::ZERO, |sum, column| sum + column[row]).reduce_add()
    }
}
