//! A month of the calendar.

use std::fmt;

use crate::error::{Error, Result};

/// A month of the calendar. It reads from and prints as text such as `"2027-03"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Month {
    since_year_zero: u32,
}

impl Month {
    /// The month that it is so many years after the start of this one.
    pub(super) fn after(self, years: f64) -> Self {
        Self { since_year_zero: self.since_year_zero + (12.0 * years + 1e-6) as u32 }
    }
}

impl std::str::FromStr for Month {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.trim().split_once('-').map(|(year, month)| (year.parse::<u32>(), month.parse::<u32>())) {
            Some((Ok(year @ 1000..=9999), Ok(month @ 1..=12))) => Ok(Self { since_year_zero: 12 * year + month - 1 }),
            _ => Err(Error::new(format!("`{}` is no month", crate::text::shorten(text)))
                .cure("write 2027-03 for March 2027")),
        }
    }
}

impl fmt::Display for Month {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{:02}", self.since_year_zero / 12, self.since_year_zero % 12 + 1)
    }
}

impl serde::Serialize for Month {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
