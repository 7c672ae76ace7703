//! The product as users meet it: each test runs the `guardsim` binary.

mod case;
mod commands;
mod docs;
mod estimation;
mod every_command;
mod intervals;
mod language;
mod limits;
mod lines;
mod patterns;
mod plant;
mod policies;
mod query;
mod released;
mod reports;
mod semantics;
mod shortcuts;
mod state_machines;
mod storage;
mod studies;
mod support;
mod time;
mod trees;
