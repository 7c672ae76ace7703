//! Turns the step cache on and off, so that it costs little where it does not pay.
//!
//! It keeps a balance of time. Running without the cache credits a small share of the time taken, and running
//! with it credits or debits the difference from the pace without it. The cache is on until the balance is
//! spent. This reads the clock, which is sound because the cache has no bearing on any result.

use std::time::{Duration, Instant};

/// Firings between two readings of the clock.
pub const EPOCH: u64 = 4096;
/// The share of a run's time that may be lost on trying the cache.
const STAKE: f64 = 0.03;
/// In seconds: the balance at which the cache is turned on, and the most that is saved up.
const TRIAL: f64 = 5e-4;
const MAX_BALANCE: f64 = 0.1;
/// Epochs that measure the pace before the first trial.
const FIRST_EPOCHS: u32 = 4;

pub struct Governor {
    is_on: bool,
    /// Firings, and misses at their weight, until the next reading.
    left: u64,
    fired: u64,
    /// A miss brings the next reading as much nearer as this many firings do.
    miss_weight: u64,
    misses: u64,
    began: Instant,
    epochs: u32,
    /// Seconds for a firing without the cache.
    pace: f64,
    balance: f64,
}

impl Governor {
    /// `size` is the number of cells in a state. The time that compiling took earns a stake too.
    pub fn adaptive(size: usize, compile_time: Duration) -> Self {
        Self {
            is_on: false,
            left: EPOCH,
            fired: 0,
            misses: 0,
            miss_weight: 64 + size as u64 / 4,
            began: Instant::now(),
            epochs: 0,
            pace: f64::INFINITY,
            balance: (STAKE * compile_time.as_secs_f64()).min(MAX_BALANCE),
        }
    }

    #[cfg(test)]
    pub fn fixed(is_on: bool) -> Self {
        Self { is_on, left: u64::MAX, ..Self::adaptive(0, Duration::ZERO) }
    }

    #[inline]
    pub fn is_on(&self) -> bool {
        self.is_on
    }

    #[inline]
    pub fn count(&mut self, fired: u64, is_miss: bool) {
        (self.fired, self.misses) = (self.fired + fired, self.misses + u64::from(is_miss));
        self.left = self.left.saturating_sub(fired + if is_miss { self.miss_weight } else { 0 });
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
        let share_missed = (std::mem::take(&mut self.misses) * self.miss_weight) as f64 / EPOCH as f64;
        (self.left, self.epochs) = (EPOCH, self.epochs.saturating_add(1));
        if self.is_on {
            let loss = (seconds - fired * self.pace).min(TRIAL * share_missed + fired * self.pace);
            self.balance = (self.balance - loss).min(MAX_BALANCE);
            self.is_on = self.balance > 0.0;
        } else {
            let pace = seconds / fired;
            self.pace = match self.epochs {
                ..=FIRST_EPOCHS => self.pace.min(pace),
                _ => self.pace + (pace.min(1.5 * self.pace) - self.pace) / 8.0,
            };
            self.balance += STAKE * fired * self.pace;
            self.is_on = self.epochs >= FIRST_EPOCHS && self.balance >= TRIAL;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The time of some epochs over their time without the cache, if it makes each this much slower.
    fn slowdown(epochs: u32, with_cache: impl Fn(u32) -> f64) -> f64 {
        let (mut governor, mut total, mut tried) = (Governor::adaptive(0, Duration::ZERO), 0.0, 0);
        for _ in 0..epochs {
            tried += u32::from(governor.is_on());
            let factor = if governor.is_on() { with_cache(tried) } else { 1.0 };
            (governor.fired, governor.misses) = (EPOCH, if factor > 2.0 { 64 } else { 0 });
            governor.end_epoch(1e-4 * factor);
            total += factor;
        }
        total / f64::from(epochs)
    }

    #[test]
    fn a_cache_that_does_not_pay_costs_little_and_one_that_does_stays_on() {
        assert!(slowdown(100_000, |_| 5.0) < 1.035);
        assert!(slowdown(100, |_| 5.0) == 1.0, "a short run never tries it");
        assert!(slowdown(100_000, |_| 1.2) < 1.035);
        assert!(slowdown(100_000, |tried| if tried < 20 { 3.0 } else { 0.25 }) < 0.27);
    }
}
