//! Rare events, by branching on hazards.
//!
//! A [`Payoff`] says what a history earns. The part of the model that bears on it ([`cone`]) is split into independent
//! [`modules`], and each is taken as a Markov [`chain`]. From this [`surrogate`] comes the [`importance`] of a state:
//! what is still to be earned from it. A [`Tree`] of histories follows that importance, and gives one independent
//! sample. The surrogate only steers: the histories run on the simulator, under the true laws. A [`Request`] first
//! rewrites what the surrogate could not follow ([`draws`], [`totals`], [`cycles`]), and then tunes the plan. For
//! a plain run, it makes a short [`survey`] of what that may miss.

mod ages;
mod alike;
mod backward;
mod blind;
mod branch;
mod chain;
mod cone;
mod cycles;
mod dates;
mod diagram;
mod doubts;
mod draws;
mod expand;
mod forecast;
mod importance;
mod mixture;
mod modules;
mod payoff;
mod phases;
mod pieces;
mod pilot;
mod plan;
mod position;
mod races;
mod request;
mod routes;
mod sample;
mod steering;
mod surrogate;
mod survey;
mod survival;
mod symmetry;
mod totals;
mod tree;

pub use payoff::{Accrual, Payoff, Term};
pub use pilot::START_COST;
pub use plan::Branching;
pub use request::{Prepared, Refusal, Request};
pub use steering::Horizon;
pub use survey::{RareRoute, SURVEY_FIRING};
pub use tree::Tree;
