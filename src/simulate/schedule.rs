//! The three places where an enabled transition waits: the list of what is due now, the pool of
//! exponentials, and the clocks. Each is a view of some words of a history's memory, so that compiled
//! code can update it in place.

mod clocks;
mod list;
mod marks;
mod pool;
mod ties;

pub use clocks::Clocks;
pub use list::List;
pub use marks::Marks;
pub use pool::Pool;
pub use ties::TieWeights;

use guardsim_lang::gts::Word;

/// No transition, or no remembered delay.
pub const NONE: Word = Word::MAX;

/// Dates are not negative, so their bits compare as they do.
pub const NEVER: Word = f64::INFINITY.to_bits();
