//! Transfers: the rounds of their slow start, the windows that they reach, and the time that they take.

mod rounds;
mod time;
mod windows;

pub(super) use self::rounds::{Round, SlowStarts};
pub(super) use self::windows::{Flight, Phase, SLOW_START_GAIN};
