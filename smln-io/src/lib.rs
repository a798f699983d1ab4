//! Files for smln: readers that yield blocks, writers, and the result and sketch files.
//!
//! [`open`] tells a format by its content and gives an [`Input`](smln_stream::Input) for a
//! [`Driver`](smln_stream::Driver). [`export`] writes a result out as data or video.
//!
//! | Feature, all on by default | Adds |
//! |---|---|
//! | `hdf5` | HDF5, NetCDF and MATLAB 7.3 |
//! | `zarr` | Zarr 2 and 3 |
//! | `plot` | The command's SVG charts |

mod error;
mod export;
mod files;
mod formats;
mod open;
#[cfg(feature = "plot")]
mod plot;
mod sources;

pub use error::{Error, Result};
pub use export::selection::Selection;
pub use export::{ExportOptions, Format, export};

pub use files::checkpoint::CheckpointFile;
pub use files::container::Kind;
pub use files::result::{kind_of, load_result, save_result};
pub use files::sketch::{load_sketch, save_sketch};
pub use open::{ReadOptions, open};

/// What the other smln crates build on. It is not public API, and changes in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::error::is_guarded;
    pub use crate::files::atomic::check_output;
    pub use crate::files::container::FORMAT_VERSION;
    pub use crate::files::result::{read_result, write_result};
    pub use crate::files::sketch::{read_sketch, write_sketch};
    pub use crate::formats::npy::header_bytes;
    pub use crate::open::parse_encoding;
    #[cfg(feature = "plot")]
    pub use crate::plot::{Axis, Panel, save_plot};
}
