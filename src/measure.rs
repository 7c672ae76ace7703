//! Measures: indicators over a mission, and properties. An [`Evaluator`] finds their values at a point of
//! a model's parameters, exactly or by simulation. Every analysis is made of such evaluations.

mod branching;
pub mod context;
pub mod delays;
pub mod estimate;
pub mod evaluation;
pub mod evaluator;
pub mod grid;
pub mod indicator;
mod large_amounts;
mod paired;
pub mod property;
mod rare_routes;
mod rare_transitions;
pub mod samples;
pub mod sampling;
pub mod simulation;
pub mod spec;
mod support;

pub use branching::BRANCHING_COST;
