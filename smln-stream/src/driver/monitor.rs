//! How a compression tells of its progress.

use crate::plan::fit::Plan;

/// Follows a compression, and can stop it.
pub trait Monitor: Sync {
    /// A sketch is about to be made.
    fn planned(&self, _plan: &Plan) {}

    /// Pass `pass`, counted from 1, has taken `done` entries of `total`, where that is known.
    fn progress(&self, _pass: usize, _done: u64, _total: Option<u64>) {}

    /// Something that the user should know, of work whose outcome has no place for it.
    #[doc(hidden)]
    fn note(&self, _note: &str) {}

    /// Whether to stop at the next block with [`Error::Interrupted`](crate::Error::Interrupted),
    /// after saving a checkpoint. An endless stream is left to end by itself.
    fn is_interrupted(&self) -> bool {
        false
    }
}

/// Follows nothing.
impl Monitor for () {}
