//! A stochastic simulator for guarded transition systems.
//!
//! Describe a plant in AltaRica 3.0 (or as a PRISM model, a production line, a fault tree or a state
//! machine), and get its availability with a confidence interval. This study finds how much a faster
//! repair is worth:
//!
//! ```
//! use guardsim::{Model, Run};
//!
//! let pump = Model::from_text("pump.alt", "
//!     block Pump
//!       Boolean working (init = true);
//!       parameter Real mu = 0.1;
//!       event failure (delay = exponential(0.001));
//!       event repair (delay = exponential(mu));
//!       transition
//!         failure: working -> working := false;
//!         repair: not working -> working := true;
//!     end");
//! let run = Run::new(8760.0).indicator("holds(working)").runs(20_000).confidence(0.999);
//! for mu in [0.05, 0.1, 0.2] {
//!     let results = run.simulate(&pump.clone().set("mu", mu))?;
//!     let up = &results.estimates[0];
//!     println!("mu = {mu}: {:.4}, between {:.4} and {:.4}", up.mean, up.low, up.high);
//!     assert!((up.low..up.high).contains(&(mu / (mu + 0.001))));
//! }
//! # Ok::<(), guardsim::Error>(())
//! ```
//!
//! [`Model::read`] takes a file. The `guardsim` command does much more, and prints JSON for programs.

#![deny(unsafe_code)]
#![warn(missing_docs)]

mod cli;
mod error;
#[allow(dead_code, unused_imports)]
mod exact;
mod model;
mod report;
mod simulate;
mod stats;
mod study;

pub use error::Error;
pub use model::Model;
pub use simulate::Engine;
pub use stats::Method;
pub use study::run::{Results, Run};
pub use study::samples::Estimate;

/// The `guardsim` command. Not part of the library's interface.
#[doc(hidden)]
pub use cli::main as __main;
