//! A stochastic simulator for guarded transition systems.
//!
//! Describe a plant in AltaRica 3.0 (or as a PRISM model, a production line, a fault tree or a state
//! machine), and get its availability with a confidence interval. This study finds how much a faster
//! repair is worth, by simulation and then exactly:
//!
//! ```
//! use guardsim::{Compare, Execution, Model, Query, Run, Sweep, Value};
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
//! let run = Run::new(8760.0).indicator("availability(working)").runs(2000).confidence(0.999);
//! let up = &run.simulate(&pump)?.estimates[0];
//! println!("{:.4}, between {:.4} and {:.4}", up.mean, up.low, up.high);
//! assert!((up.low..up.high).contains(&(0.1 / 0.101)));
//!
//! let execution = Execution::default();
//! let policies = Compare::new(run).variant("today", &[]).variant("faster", &[("mu", "0.2")]);
//! assert!(policies.execute(&[pump.clone()], &execution)?.conclusion.starts_with("faster is better"));
//!
//! let sweep = Sweep::new(Query::new(["S=? [ working ]"])).vary("mu", [0.05, 0.2]);
//! let answers = sweep.execute(&pump, &execution)?.points.remove(1).answers.unwrap();
//! assert!(matches!(answers[0].value, Value::Real(up) if (up - 0.2 / 0.201).abs() < 1e-6));
//! # Ok::<(), guardsim::Error>(())
//! ```
//!
//! | Spec | Question | Results |
//! |---|---|---|
//! | [`Run`] | indicators over a mission | [`Results`] |
//! | [`Query`] | PCTL or CSL properties | [`QueryResults`] |
//! | [`Sweep`] | either, over a grid of parameters | [`SweepResults`] |
//! | [`Compare`] | which policy is better | [`Comparison`] |
//! | [`Optimize`] | the best parameters | [`Optimum`] |
//! | [`Sensitivity`] | which parameters matter most | [`SensitivityResults`] |
//! | [`Uncertainty`] | the spread that uncertain parameters give | [`UncertaintyResults`] |
//! | [`CutSets`] | the smallest sets of events that bring it down | [`CutSetResults`] |
//! | [`Importance`] | which events matter most | [`ImportanceResults`] |
//! | [`Sequences`] | in which order it first goes down | [`SequenceResults`] |
//! | [`Trace`] | one history | [`TraceResults`] |
//!
//! Each spec has `execute`. An [`Execution`] adds threads, a checkpoint, progress and cancelling, and a
//! [`Study`] adds shards. Specs and results work with serde, and the serde form of results is the JSON of the
//! `guardsim` command, which uses nothing but this interface.

#![deny(unsafe_code)]
#![warn(missing_docs)]

mod bdd;
mod bundled;
mod causes;
mod error;
mod exact;
mod measure;
mod model;
mod numbers;
mod output_file;
pub mod range;
mod rare;
mod report;
mod shell;
mod simulate;
mod stats;
mod study;
mod threads;
mod value;

pub use bundled::Example;
pub use causes::Basis;
pub use error::{Error, ErrorKind, Warning};
pub use measure::context::{Event, Listener, Seconds};
pub use measure::estimate::Estimate;
pub use measure::property::answer::{Answer, Statistics};
pub use measure::samples::Fired;
pub use measure::sampling::{Rare, Sampling};
pub use measure::spec::{Measures, Query, QueryMethod, Run, TextFile};
pub use model::{Model, Settings};
pub use output_file::OutputFile;
pub use report::Format;
pub use report::console::Console;
pub use simulate::Engine;
pub use stats::{Bar, Method, RareDiagnostics, Route};
pub use study::analysis::{Analysis, Outcome};
pub use study::check::{CheckResults, FlatName};
pub use study::compare::{Compare, Comparison, Difference, VariantResults};
pub use study::cut_sets::{Count, CutSet, CutSetResults, CutSets, Unavailability};
pub use study::data::Direction;
pub use study::execution::{Execution, Study, merge};
pub use study::export::{ExportFormat, Exported};
pub use study::importance::{EventImportance, Factors, Importance, ImportanceResults};
pub use study::official::OfficialFiles;
pub use study::optimize::{Best, Bounds, Candidate, Constraint, ConstraintCheck, Optimize, Optimum};
pub use study::query::{ChainSize, QueryResults};
pub use study::run::Results;
pub use study::sensitivity::{Derivative, Sensitivity, SensitivityResults};
pub use study::sequences::{Sequence, SequenceResults, Sequences};
pub use study::stepper::Stepper;
pub use study::summary::Summary;
pub use study::sweep::{Sweep, SweepPoint, SweepResults};
pub use study::trace::{Changes, Firing, Found, InitialState, Trace, TraceResults};
pub use study::uncertainty::{Quantile, SobolIndex, Uncertainty, UncertaintyResults};
pub use value::Value;
