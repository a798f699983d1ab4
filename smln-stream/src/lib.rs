//! Streaming Tucker compression on top of `smln-core`.
//!
//! - A [`Sketch`] takes weighted updates of every kind in any order, merges with others, and gives a
//!   [`Compressed`] result with an estimated error at any moment.
//! - A [`Driver`] reads an [`Input`] within a memory limit: in one pass or several, at given ranks or
//!   within a tolerance, with normalisation and missing values. `smln-io` opens files as inputs.
//! - A [`Plan`] tells the order, flops and memory before any work.
//!
//! ```
//! use smln_core::{Shape, Tensor};
//! use smln_faer::Faer;
//! use smln_stream::Sketch;
//!
//! // The first axis grows by a slice at each step.
//! let mut sketch = Sketch::<f64>::new(Faer, Shape::new([0, 40, 30]).growing(0), [2, 2, 2])?;
//! for step in 0..50 {
//!     let slice = Tensor::from_fn(&[40, 30], |i| ((step + 2 * i[0] + 3 * i[1]) as f64 / 10.0).sin());
//!     sketch.append(&slice, 1.0)?;
//! }
//! let result = sketch.recover()?;
//! assert_eq!(result.tucker().shape(), [50, 40, 30]);
//! assert!(result.report().estimated_error < Some(1e-9));
//! # Ok::<(), smln_stream::Error>(())
//! ```
//!
//! Some types implement serde's traits for the other smln crates. Those forms are no file format, and
//! may change in any release: save results and sketches with `smln-io`.

mod accumulator;
mod driver;
mod error;
mod input;
mod plan;
mod result;

pub use accumulator::flat::FINGERPRINT_LEN;
pub use accumulator::sketch::{AnySketch, Sketch};
pub use driver::checkpoint::Checkpoints;
pub use driver::compress::{Driver, Measurement, Shard};
pub use driver::monitor::Monitor;
pub use driver::settings::{Missing, Placement, Settings};
pub use error::{Error, Result};
pub use input::dtype::{Dtype, Encoding, Packing};
pub use input::precision::{Backend, ByPrecision, Precision, Scalar};
pub use input::source::{Filled, InMemory, Info, Input, Labels, Source, SparseSource, VisitEntries};
pub use plan::fit::Plan;
pub use result::compressed::{AnyCompressed, Compressed, Recipe, Report, SizeAndError};
pub use result::normalize::Normalization;
pub use smln_core::internal::Region;

/// What the other smln crates build on. It is not public API, and changes in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::accumulator::recovery::recover_any;
    pub use crate::accumulator::sketch::parts;
    pub use crate::driver::checkpoint::{Checkpoints, Position};
    pub use crate::driver::choices::{AxisChoices, Choices, Oversample};
    pub use crate::driver::coding::{Coded, Measure, SHARE_FOR_RANKS, code_result, restore_tolerance};
    pub use crate::driver::compress::FINEST_SINGLE_TOLERANCE;
    pub use crate::driver::identity::Identity;
    pub use crate::driver::pass::read::extremes::Extremes;
    pub use crate::driver::pass::remarks::on_likely_fill;
    #[cfg(feature = "cluster")]
    pub use crate::driver::pass::wire::{Worker, merge_outcomes};
    pub use crate::error::{format_bytes, invalid, parse_bytes};
    pub use crate::input::axes::{Axes, Axis};
    pub use crate::input::dtype::encode_as;
    #[cfg(feature = "cluster")]
    pub use crate::input::source::Cluster;
    pub use crate::input::source::{BATCH_ENTRIES, Members};
    pub use crate::plan::limit::{check_free_memory, memory_limit};
    pub use crate::result::compressed::INCLUDES_FILLS;
    pub use crate::result::derived::Goal;
    pub use crate::result::mask::Mask;
}
