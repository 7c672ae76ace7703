//! Studies: the questions that users ask of a model. Each analysis has a spec and a result, and is made of
//! evaluations. `execution` runs any of them, with its identity, checkpoint, shards and replay.

pub mod analysis;
mod branched;
pub mod check;
mod checkpoint;
pub mod compare;
pub mod condition;
pub mod cut_sets;
pub mod data;
pub mod execution;
pub mod export;
mod identity;
pub mod importance;
pub mod official;
pub mod optimize;
pub mod query;
pub mod replay;
pub mod run;
mod scalar;
pub mod sensitivity;
pub mod sequences;
pub mod shard;
pub mod step;
pub mod stepper;
mod stored;
pub mod summary;
pub mod sweep;
pub mod trace;
pub mod uncertainty;
