//! Streaming Tucker compression on top of `smln-core`.
//!
//! - A [`Sketch`] takes weighted updates of every kind in any order, merges with others, and gives a
//!   [`Compressed`] result with an estimated error at any moment.
//! - A [`Driver`] reads an [`Input`] within a memory limit: in one pass or several, at given ranks or
//!   within a tolerance, with normalisation and missing values. `smln-io` opens files as inputs.
//! - A [`Plan`] tells the order, flops and memory before any work.
//!
//! Some types implement serde's traits for the other smln crates. Those forms are no file format, and
//! may change in any release: save results and sketches with `smln-io`.

mod checkpoint;
mod compressed;
mod driver;
mod dtype;
mod error;
mod footprint;
mod mask;
mod merge;
mod normalize;
mod plan;
mod precision;
mod read;
mod recovery;
mod sketch;
mod source;
mod updates;
mod wire;

pub use compressed::{Compressed, Recipe, Report, SizeAndError};
pub use driver::settings::{Monitor, Placement, Settings};
pub use driver::{Driver, Measurement, Shard};
pub use dtype::{Dtype, Encoding, Packing};
pub use error::{Error, Result};
pub use normalize::Normalization;
pub use plan::Plan;
pub use precision::{AnyCompressed, AnySketch, Backend, ByPrecision, Precision, Scalar};
pub use read::block::Missing;
pub use sketch::Sketch;
pub use smln_core::internal::Region;
pub use source::{Filled, InMemory, Info, Input, Labels, Source, SparseSource, VisitEntries};

/// What the other smln crates build on. It is not public API, and changes in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::checkpoint::{Checkpoints, Position};
    pub use crate::error::{format_bytes, invalid, parse_bytes};
    pub use crate::mask::Mask;
    pub use crate::plan::default_memory;
    pub use crate::recovery::recover_any;
    pub use crate::sketch::parts;
    pub use crate::source::BATCH_ENTRIES;
    pub use crate::wire::{Cluster, Worker, merge_outcomes};
}
