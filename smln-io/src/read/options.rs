//! How to read inputs.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use smln_core::Layout;
use smln_stream::Encoding;

/// How to read inputs. The defaults suit every format but raw data.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The array to take from a file that holds several.
    pub variable: Option<String>,
    /// The shape of raw data, with `None` for one axis that is as long as the data; or of sparse text.
    pub shape: Option<Vec<Option<usize>>>,
    /// The type of raw data. With it, the input is raw whatever it looks like.
    pub encoding: Option<Encoding>,
    /// The layout of raw data.
    pub layout: Layout,
    /// The bytes to pass over at the start of raw data.
    pub offset: u64,
    /// Joins several inputs along their first axis, where the default stacks them along a new one.
    pub join: bool,
    /// What sparse text's indices count from.
    pub index_base: Option<usize>,
    /// Applies the CF conventions' scale, offset and fill values to plain HDF5, as for NetCDF and Zarr.
    pub unpack: bool,
    /// Applies none of them, in any format: values are read as they are stored.
    pub no_unpack: bool,
    /// A stored value that stands for a missing one, beside any that the file declares.
    pub fill_value: Option<f64>,
    /// Once this is set, a pipe ends after its current slice.
    pub stop: Option<Arc<AtomicBool>>,
}
