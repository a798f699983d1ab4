//! The way in: one input or several, as one array.

use std::path::Path;

use smln_stream::internal::invalid;
use smln_stream::{Encoding, Input};

use super::detect::open_one;
use super::numpy::npy;
use super::options::ReadOptions;
use super::several::stack;
use crate::error::{At, Result, bad};

/// Parses a type as NumPy writes it, with or without a byte order: `f4`, `>i2`, `uint8`.
pub fn parse_encoding(code: &str) -> smln_core::Result<Encoding> {
    npy::parse_type(code).or_else(|_| code.parse::<smln_stream::Dtype>().map(Encoding::from))
}

/// Opens one input, or several as one array. `-` is standard input.
///
/// ```no_run
/// use smln_faer::Faer;
/// use smln_io::{ReadOptions, open, save_result};
/// use smln_stream::Driver;
///
/// let mut input = open(&["ocean.nc"], &ReadOptions::default())?;
/// let result = Driver::new(Faer).compress_in::<f32>(&mut input, [10, 40, 40])?;
/// save_result("ocean.npz", &result)?;
/// # Ok::<(), smln_io::Error>(())
/// ```
///
/// # Errors
/// If an input cannot be read, its format is unknown, it has no array that the options pick, or the inputs do not fit
/// together.
pub fn open(paths: &[impl AsRef<Path>], options: &ReadOptions) -> Result<Input<'static>> {
    let input = open_with_any_axes(paths, options)?;
    if let [path] = paths {
        input.info().shape.check().map_err(bad).at(path.as_ref())?;
    }
    #[cfg(feature = "zarr")]
    let input = with_coordinates(input, &paths.iter().map(AsRef::as_ref).collect::<Vec<_>>(), options);
    Ok(input)
}

/// Adds the coordinates and attributes that a result will keep. An array is read without them if they cannot be.
#[cfg(feature = "zarr")]
fn with_coordinates(input: Input<'static>, paths: &[&Path], options: &ReadOptions) -> Input<'static> {
    use super::sources::amended::Amended;
    let mut info = input.info().clone();
    if options.encoding.is_some() || !info.rereadable {
        return input;
    }
    match super::sets::labels::members(paths, &info, options) {
        Ok(None) => input,
        Ok(members) => {
            info.labels.members = members;
            Amended::described(input, info)
        }
        Err(error) => Amended::noting(input, vec![format!("the coordinates are not kept: {error}")]),
    }
}

/// [`open`], also for an array that has too few axes for a Tucker form.
pub fn open_with_any_axes(paths: &[impl AsRef<Path>], options: &ReadOptions) -> Result<Input<'static>> {
    match paths.iter().map(AsRef::as_ref).collect::<Vec<_>>()[..] {
        [] => Err(invalid("there is no input").into()),
        [path] => open_one(path, options),
        ref several => stack::open(several, options),
    }
}
