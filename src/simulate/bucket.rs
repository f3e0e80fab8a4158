//! A token bucket, as shapers and policers have.

use crate::network::TokenBucket;

pub(super) struct Bucket {
    settings: TokenBucket,
    /// In bits; below 0 in a shaper's debt.
    tokens: f64,
    filled_at: f64,
}

impl Bucket {
    pub fn full(settings: TokenBucket) -> Self {
        Self { settings, tokens: settings.burst, filled_at: 0.0 }
    }

    fn fill(&mut self, now: f64) {
        self.tokens = (self.tokens + (now - self.filled_at) * self.settings.rate).min(self.settings.burst);
        self.filled_at = now;
    }

    /// Takes the bits if they are there.
    pub fn conforms(&mut self, now: f64, bits: f64) -> bool {
        self.fill(now);
        // A source that sends at just the policed rate must not fall foul of the clock's rounding.
        let conforms = self.tokens >= bits * (1.0 - 1e-6);
        self.tokens -= if conforms { bits } else { 0.0 };
        conforms
    }

    /// Takes the bits, and gives the time at which the bucket is out of debt.
    pub fn borrow(&mut self, now: f64, bits: f64) -> f64 {
        self.fill(now);
        self.tokens -= bits;
        now - self.tokens.min(0.0) / self.settings.rate
    }
}
