//! Turns the step cache on and off, so that it costs little where it does not pay.
//!
//! It keeps a balance of time. Running without the cache credits a small share of the time taken, and running
//! with it credits or debits the difference from the pace without it. The cache is on until the balance is
//! spent. This reads the clock, which is sound because the cache has no bearing on any result.

use std::time::Instant;

/// Firings between two readings of the clock.
pub const EPOCH: u64 = 4096;
/// A miss brings the next reading as much nearer as this many firings do.
const MISS: u64 = 64;
/// The share of a run's time that may be lost on trying the cache.
const STAKE: f64 = 0.03;
/// In seconds: the balance at which the cache is turned on, and the most that is saved up.
const TRIAL: f64 = 2e-3;
const MAX_BALANCE: f64 = 0.1;
/// Epochs that measure the pace before the first trial. A short run ends before them, and never pays for it.
const FIRST_EPOCHS: u32 = 4;

pub struct Governor {
    is_on: bool,
    /// Firings, and misses at their weight, until the next reading.
    left: u64,
    fired: u64,
    began: Instant,
    epochs: u32,
    /// Seconds for a firing without the cache.
    pace: f64,
    balance: f64,
}

impl Governor {
    pub fn adaptive() -> Self {
        Self {
            is_on: false,
            left: EPOCH,
            fired: 0,
            began: Instant::now(),
            epochs: 0,
            pace: f64::INFINITY,
            balance: TRIAL,
        }
    }

    #[cfg(test)]
    pub fn fixed(is_on: bool) -> Self {
        Self { is_on, left: u64::MAX, ..Self::adaptive() }
    }

    #[inline]
    pub fn is_on(&self) -> bool {
        self.is_on
    }

    #[inline]
    pub fn count(&mut self, fired: u64, is_miss: bool) {
        self.fired += fired;
        // A pause counts as a firing, so that histories in which nothing fires have a pace too.
        self.fired += u64::from(!is_miss);
        self.left = self.left.saturating_sub(fired + if is_miss { MISS } else { 1 });
        if self.left == 0 {
            let now = Instant::now();
            self.end_epoch((now - self.began).as_secs_f64());
            self.began = now;
        }
    }

    /// The limits on a reading keep a thread that was suspended from misleading it.
    #[inline(never)]
    fn end_epoch(&mut self, seconds: f64) {
        let fired = std::mem::take(&mut self.fired).max(1) as f64;
        (self.left, self.epochs) = (EPOCH, self.epochs.saturating_add(1));
        if self.is_on {
            let loss = (seconds - fired * self.pace).min(TRIAL / 4.0 + fired * self.pace);
            self.balance = (self.balance - loss).min(MAX_BALANCE);
            self.is_on = self.balance > 0.0;
        } else if self.epochs <= FIRST_EPOCHS {
            self.pace = self.pace.min(seconds / fired);
            self.is_on = self.epochs == FIRST_EPOCHS;
        } else {
            self.pace += ((seconds / fired).min(1.5 * self.pace) - self.pace) / 8.0;
            self.balance += STAKE * fired * self.pace;
            self.is_on = self.balance >= TRIAL;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The time of 100,000 epochs over their time without the cache, if it makes each this much slower.
    fn slowdown(with_cache: impl Fn(u32) -> f64) -> f64 {
        let (mut governor, mut total, mut tried) = (Governor::adaptive(), 0.0, 0);
        for _ in 0..100_000 {
            tried += u32::from(governor.is_on());
            let factor = if governor.is_on() { with_cache(tried) } else { 1.0 };
            governor.fired = EPOCH;
            governor.end_epoch(1e-4 * factor);
            total += factor;
        }
        total / 1e5
    }

    #[test]
    fn a_cache_that_does_not_pay_costs_little_and_one_that_does_stays_on() {
        assert!(slowdown(|_| 5.0) < 1.035);
        assert!(slowdown(|_| 1.2) < 1.035);
        assert!(slowdown(|tried| if tried < 20 { 3.0 } else { 0.25 }) < 0.27);
    }
}
