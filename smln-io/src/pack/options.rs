//! What to pack to, and what came of it.

use smln_codec::{Accuracy, Target};
use smln_stream::Dtype;
use smln_stream::internal::{Axes, Axis};

pub(super) const OTHER_TARGET: &str =
    "the earlier slices keep the target that they were packed with, which was another";
pub(super) const NO_TARGET: &str =
    "there is no store to take the target from; give --tol, --rmse, --max-error or --max-relative-error";

/// How to pack.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct PackOptions {
    /// Every chunk meets it, and so does the whole.
    pub target: Target,
    /// Goes on along the first axis of the store, if there is one.
    pub append: bool,
    /// The shape of a chunk, or its first lengths. The others are chosen to suit the memory.
    pub chunks: Vec<usize>,
    /// Or some of its lengths, by axis.
    #[doc(hidden)]
    pub chunks_by_axis: Vec<(Axis, usize)>,
    /// The limit in bytes. By default it is half of what the machine allows.
    pub memory: Option<u64>,
    /// Whether an append takes the store's latest target in place of this one.
    #[doc(hidden)]
    pub keeps_target: bool,
}

impl PackOptions {
    /// A new store, in chunks that suit the data.
    pub fn new(target: Target) -> Self {
        Self {
            target,
            append: false,
            chunks: Vec::new(),
            chunks_by_axis: Vec::new(),
            memory: None,
            keeps_target: false,
        }
    }

    /// The lengths of a chunk that are given.
    pub(super) fn chunks_for(&self, axes: Axes<'_>) -> smln_stream::Result<Vec<Option<usize>>> {
        if self.chunks_by_axis.is_empty() {
            Ok(self.chunks.iter().copied().map(Some).collect())
        } else {
            axes.spread("chunks", &self.chunks_by_axis)
        }
    }
}

/// A store as it is after packing, earlier appends included.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Packed {
    /// Where it is. That is beside the path that was asked for, if it is incomplete and another store was there.
    pub path: std::path::PathBuf,
    /// The length of each axis.
    pub shape: Vec<usize>,
    /// The type that values come back in.
    pub dtype: Dtype,
    /// The shape of a chunk.
    pub chunks: Vec<usize>,
    /// Measured on the values as they come back.
    pub accuracy: Accuracy,
    /// Why it lacks the end of its input, if it does.
    pub incomplete: Option<String>,
    /// What the user should know.
    pub notes: Vec<String>,
}
