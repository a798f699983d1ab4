//! Files for smln: readers that yield blocks, writers, and the result and sketch files.
//!
//! [`open`] tells a format by its content and gives an [`Input`](smln_stream::Input) for a
//! [`Driver`](smln_stream::Driver). [`export()`] writes a result out as data or video. [`pack()`] stores an input
//! within an error, in few bytes, and a [`StoreWriter`] stores one after another, or whole data sets. [`export_store`]
//! writes those out again.
//!
//! ```
//! use smln_core::Tensor;
//! use smln_faer::Faer;
//! use smln_io::{ExportOptions, ReadOptions, export, open, save_result};
//! use smln_stream::Driver;
//!
//! # let folder = tempfile::tempdir().unwrap();
//! # let [data, small] = ["waves.npy", "waves.npz"].map(|name| folder.path().join(name));
//! # let waves = Tensor::from_fn(&[30, 40, 20], |i| ((i[0] + 2 * i[1] + 3 * i[2]) as f64 / 10.0).sin());
//! # let made = Driver::new(Faer).compress_in::<f64>(&mut waves.view().into(), [2])?;
//! # export(&data, &made, &Faer, &ExportOptions::default(), &())?;
//! let mut input = open(&[&data], &ReadOptions::default())?;
//! let result = Driver::new(Faer).compress_in::<f64>(&mut input, [2, 2, 2])?;
//! assert!(result.report().estimated_error < Some(1e-9));
//! save_result(&small, &result)?;
//! # Ok::<(), smln_io::Error>(())
//! ```
//!
//! | Feature, all on by default | Adds |
//! |---|---|
//! | `hdf5` | HDF5, NetCDF and MATLAB 7.3 |
//! | `zarr` | Zarr 2 and 3, and packing |
//! | `plot` | The command's SVG charts |

mod boxes;
mod error;
mod files;
#[cfg(feature = "zarr")]
mod pack;
#[cfg(feature = "zarr")]
mod packed;
mod read;
mod write;

pub use error::{Error, Result};
pub use files::checkpoint::CheckpointFile;
pub use files::container::Kind;
pub use files::result::{kind_of, load_result, save_coded_result, save_result};
pub use files::sketch::{load_sketch, save_sketch};
#[cfg(feature = "zarr")]
pub use pack::{
    export::export_store,
    options::{PackOptions, Packed},
    set::options::{DataSetOptions, PackedDataSet, PackedVariable},
    writer::{StoreWriter, pack},
};
#[cfg(feature = "zarr")]
pub use packed::codec::register_zarr_codec;
pub use read::open::open;
pub use read::options::ReadOptions;
pub use smln_codec::{Accuracy, Target};
pub use write::export::export;
pub use write::format::Format;
pub use write::options::ExportOptions;
pub use write::selection::Selection;

/// What the other smln crates build on. It is not public API, and changes in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::error::is_guarded;
    pub use crate::files::atomic::check_output;
    pub use crate::files::result::{read_result, save_coded, version_of, write_result};
    pub use crate::files::sketch::{read_sketch, write_sketch};
    pub use crate::read::open::{open_with_any_axes, parse_encoding};
    #[cfg(feature = "plot")]
    pub use crate::write::plot::{Axis, Panel, save_plot};
    #[cfg(feature = "zarr")]
    pub use crate::{
        files::claim::{check_store_output, is_taken},
        pack::chunks::ChunkWriter,
        pack::compare::{Comparer, Comparison},
        pack::export::{check_outside, open_array, open_data_set},
        pack::findings::Findings,
        pack::plan::usual_window,
        pack::run::write_chunk,
        pack::set::verify::{Checked, Verdict, verify},
        pack::set::{contents::Contents, inputs::open_data_sets},
        packed::description::Description,
        packed::whole_chunks::{ChunkCodec, PartialWrite},
        read::common::json::parse as parse_json,
        read::meaning::outline::{SetOutline, Variable, VariableKind},
        read::sets::{
            data_set::DataSet,
            files::{FileSet, check_store},
        },
        read::zarr::root::{describe, is_store},
        write::set::export_set,
    };
}
