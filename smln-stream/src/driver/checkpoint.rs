//! Saving a pass under way, to go on with it later.

use serde::{Deserialize, Serialize};

use crate::accumulator::sketch::{AnySketch, Sketch};
use crate::error::Result;
use crate::input::precision::ByPrecision;

/// How far a pass has come. It is part of the sketch format.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Position {
    /// The first corner of the next block in storage order, or the count of sparse entries done.
    pub(crate) corner: Option<Vec<usize>>,
    /// The shape of a block.
    pub(crate) block: Vec<usize>,
    /// The XXH3 of a stream's bytes so far.
    pub(crate) digest: Option<u64>,
}

/// A place to keep a pass under way. `smln_io::CheckpointFile` is one, and only smln's own crates implement it.
pub trait Checkpoints: Send {
    /// What was saved last, if anything. It is an error if that was for another input or other `settings`.
    #[doc(hidden)]
    fn load(&mut self, settings: &str) -> Result<Option<(AnySketch, Position)>>;

    /// Whether it is time to save.
    #[doc(hidden)]
    fn is_due(&self) -> bool;

    /// Replaces what was saved, or fails and leaves it whole.
    #[doc(hidden)]
    fn save(&mut self, sketch: ByPrecision<&Sketch<f32>, &Sketch<f64>>, position: &Position) -> Result<()>;
}
