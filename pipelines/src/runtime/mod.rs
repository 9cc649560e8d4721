//! Runs a dataflow from a [`Source`] to a [`Sink`], with checkpoints, exactly-once delivery,
//! rescaling, clusters and metrics. `foreflow run` is built on this, and uses nothing else.
//!
//! ```text
//! process 0:     recover ─ prepare the source ─ open the sink ─ first checkpoint
//! each worker:   source ─ your dataflow ─ whole batches ─┐
//!                its operators' shards ─ state folder    │
//! each process:  sink ─ commits ─────────────────────────┘
//! ```
//!
//! An error or a panic on any thread ends the run, in every process. No part of an unfinished
//! batch is written, and a restart goes on from the last commit.

mod cluster;
mod commit;
mod context;
mod coordinator;
mod dataflow;
mod fault;
mod mailbox;
mod metrics;
mod options;
mod pipeline;
mod plan;
mod publisher;
mod recovery;
mod saver;
mod shared;
mod status;
mod worker;

pub use foreflow_connectors::{
    Batch, Error, Identity, Offsets, Progress, Sink, Source, SourceReader, Start, Supply,
};
pub use foreflow_operators::{Place, shard_of};

pub use self::context::Context;
pub use self::pipeline::Pipeline;
pub use self::status::{Handle, Status};
