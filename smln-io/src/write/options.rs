//! How to write a result or a store out.

use smln_stream::Dtype;

use super::format::Format;
use super::selection::Selection;

/// How to write a result or a store out.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ExportOptions {
    /// By default it goes by the file's extension.
    pub format: Option<Format>,
    /// The part to write. Nothing else is computed.
    pub selection: Selection,
    /// The type of the values; by default the result's precision. Integers are rounded and clamped.
    pub dtype: Option<Dtype>,
    /// Blocks are sized to take at most half of this many bytes, beside the result itself.
    pub memory: Option<u64>,
}
