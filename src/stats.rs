//! From samples to estimates: accumulators that merge exactly, intervals that hold, and histograms.

mod accumulator;
mod branched;
mod histogram;
mod interval;
mod moments;
mod rare_cause;

pub use accumulator::Accumulator;
pub use branched::{ATTEMPTS, Branched, LEADING_ROWS, RareDiagnostics, Route, Treatment};
pub use histogram::{Bar, Histogram};
pub use interval::{Interval, Method, Support, student_quantile};
pub use rare_cause::{Frequency, RareCause};
