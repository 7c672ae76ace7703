//! The modelling languages of guardsim: text in, a checked flat model out.
//!
//! This crate is a part of `guardsim`, which pins its exact version. Its interface is not stable:
//! depend on `guardsim` instead.

pub mod altarica;
mod assemble;
pub mod dot;
pub mod fault_tree;
pub mod frontend;
pub mod gts;
pub mod line;
pub mod load;
pub mod prism;
pub mod property;
pub mod source;
mod state_machine;
pub mod table;
