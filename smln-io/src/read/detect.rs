//! Opens one input, telling its format by its content.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use smln_stream::Input;

use super::images::{nifti, tiff};
use super::matlab::{mat4, mat5};
use super::numpy::{npy, npz};
use super::options::ReadOptions;
use super::raw::open::{self as raw, ADVICE as RAW_ADVICE};
use super::sources::amended::Amended;
use super::sources::pipe::{Pipe, widen};
use super::sources::sequential::{Bytes, GZIP_MAGIC, Sequential, open_at, read_up_to, unzipped};
use super::text::dense::is_text;
use super::video::{ffmpeg, y4m};
#[cfg(feature = "zarr")]
use super::zarr::hierarchy::Hierarchy;
use super::{foreign, text};
use crate::error::{At, Result, bad, guarded};

/// The bytes that a format is told by.
const HEAD: usize = 4096;
const HDF5_MAGIC: &[u8] = b"\x89HDF\r\n\x1a\n";

pub(crate) fn open_one(path: &Path, options: &ReadOptions) -> Result<Input<'static>> {
    let open = || {
        if path == Path::new("-") {
            widen(&io::stdin());
            return open_pipe(path, Box::new(io::stdin()), options);
        }
        match std::fs::metadata(path)? {
            kind if kind.is_file() => open_file(path, options),
            kind if kind.is_dir() => open_folder(path, options),
            _ => open_pipe(path, Box::new(File::open(path)?), options),
        }
    };
    guarded(open).and_then(|input| with_fill_value(input, options.fill_value)).at(path)
}

fn with_fill_value(input: Input<'static>, fill_value: Option<f64>) -> io::Result<Input<'static>> {
    let Some(value) = fill_value else { return Ok(input) };
    if matches!(input, Input::Sparse(_)) {
        return Err(bad("a sparse array has no missing values, so it takes no --fill-value"));
    }
    let mut info = input.info().clone();
    info.add_fill_value(value).map_err(bad)?;
    Ok(Amended::described(input, info))
}

#[cfg(not(all(feature = "hdf5", feature = "zarr")))]
fn lacks(feature: &str) -> io::Result<Input<'static>> {
    Err(bad(format!("reading it needs the cargo feature `{feature}`, which this build lacks")))
}

fn open_folder(_path: &Path, _options: &ReadOptions) -> io::Result<Input<'static>> {
    #[cfg(feature = "zarr")]
    return super::zarr::array::open(&Hierarchy::of_folder(_path)?, _options);
    #[cfg(not(feature = "zarr"))]
    lacks("zarr")
}

/// Whether a zip archive with these members is a Zarr store.
pub fn is_zarr(members: &[String]) -> bool {
    members.iter().any(|name| name.ends_with("zarr.json") || name.ends_with(".zarray"))
}

fn open_zip(path: &Path, options: &ReadOptions) -> io::Result<Input<'static>> {
    let archive = npz::open_archive(path)?;
    let members = npz::member_names(&archive);
    if !is_zarr(&members) {
        return npz::open(path, archive, options.variable.as_deref());
    }
    #[cfg(feature = "zarr")]
    return super::zarr::array::open(&Hierarchy::of_archive(path, archive)?, options);
    #[cfg(not(feature = "zarr"))]
    lacks("zarr")
}

/// HDF5's signature lies at 0, 512, 1024 or a further doubling.
pub fn is_hdf5(file: &mut File) -> io::Result<bool> {
    let len = file.metadata()?.len();
    for offset in [0].into_iter().chain((9..32).map(|power| 1 << power)).take_while(|&offset| offset + 8 <= len) {
        let mut signature = [0; 8];
        file.seek(SeekFrom::Start(offset))?;
        file.read_exact(&mut signature)?;
        if signature == HDF5_MAGIC {
            return Ok(true);
        }
    }
    Ok(false)
}

pub fn head(bytes: &mut dyn Read) -> io::Result<Vec<u8>> {
    let mut head = vec![0; HEAD];
    let len = read_up_to(bytes, &mut head)?;
    head.truncate(len);
    Ok(head)
}

fn open_file(path: &Path, options: &ReadOptions) -> io::Result<Input<'static>> {
    if options.encoding.is_some() {
        return raw::open_file(path, options);
    }
    if let Some(header_path) = nifti::partner(path, "img", "hdr")
        && let Some(header) =
            nifti::NiftiHeader::parse(&head(&mut unzipped(&header_path)?)?).filter(|header| header.is_paired)
    {
        return header.open(&header_path, options);
    }
    let mut file = File::open(path)?;
    let start = head(&mut file)?;
    let variable = options.variable.as_deref();
    let own = path.to_owned();
    let gzipped = start.starts_with(GZIP_MAGIC);
    let inner = if gzipped { head(&mut unzipped(path)?)? } else { start.clone() };
    if options.shape.is_some() && !is_text(&inner) {
        return Err(bad("--shape is for raw data, which needs --dtype too, and for sparse text"));
    }
    match &start[..] {
        [] => Err(bad("the file is empty")),
        _ if inner.starts_with(npy::MAGIC) => {
            let header = npy::NpyHeader::read(&mut unzipped(path)?)?;
            open_at(path, header.info()?, header.len)
        }
        _ if inner.starts_with(y4m::MAGIC) => match y4m::Frames::open(unzipped(path)?) {
            Err(error) if error.kind() == io::ErrorKind::Unsupported => ffmpeg::open(path),
            frames => Ok(Input::dense(Sequential::new(path, frames?.info, move || {
                Ok(Box::new(y4m::Frames::open(unzipped(&own)?)?))
            }))),
        },
        _ if npy::MAGIC.starts_with(&start) => Err(io::ErrorKind::UnexpectedEof.into()),
        [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => open_zip(path, options),
        _ if mat5::is_mat5(&start) => mat5::open(path, variable),
        #[cfg(feature = "hdf5")]
        [b'C', b'D', b'F', 1 | 2 | 5, ..] => super::hdf5::netcdf::NetCdf::new(path, None)?.open(options),
        #[cfg(feature = "hdf5")]
        _ if start.starts_with(b"MATLAB") && is_hdf5(&mut file)? => super::matlab::mat73::open(path, variable),
        #[cfg(feature = "hdf5")]
        _ if is_hdf5(&mut file)? => super::hdf5::plain::open(path, options),
        #[cfg(not(feature = "hdf5"))]
        _ if start.starts_with(b"CDF") || is_hdf5(&mut file)? => lacks("hdf5"),
        _ if start.starts_with(b"MATLAB") => Err(bad("the MATLAB file is cut off or corrupt")),
        _ if let Some(header) = nifti::NiftiHeader::parse(&inner) => header.open(path, options),
        _ if tiff::is_tiff(&start) => tiff::open(path)?.map_or_else(|| ffmpeg::open(path), Ok),
        _ if mat4::is_mat4(&start) => mat4::open(path, variable),
        _ if let Err(refusal) = foreign::refuse(&inner) => Err(refusal),
        _ if is_text(&inner) => text::dense::open(path, options),
        _ if gzipped => Err(bad("only text, .npy, NIfTI and .y4m are read through gzip; unpack it first")),
        _ => ffmpeg::open(path).map_err(|error| {
            bad(format!("it is no array format that smln knows ({RAW_ADVICE}), and as video: {error}"))
        }),
    }
}

/// Raw data, `.npy` and `.y4m` stream by. Every other format needs a file, so it is copied to one.
fn open_pipe(path: &Path, mut bytes: Bytes, options: &ReadOptions) -> io::Result<Input<'static>> {
    let stream = |info, bytes| Ok(Input::dense(Pipe::new(path, info, bytes, options.stop.clone())));
    if options.encoding.is_some() {
        return raw::open_pipe(path, bytes, options);
    }
    let mut start = vec![0; y4m::MAGIC.len()];
    let len = read_up_to(&mut bytes, &mut start)?;
    start.truncate(len);
    let mut bytes: Bytes = Box::new(io::Cursor::new(start.clone()).chain(bytes));
    if start.starts_with(npy::MAGIC) {
        return stream(npy::NpyHeader::read(&mut bytes)?.info()?, bytes);
    }
    if start == y4m::MAGIC {
        let header = y4m::read_header(&mut bytes)?;
        let is_native = y4m::is_native(&header);
        bytes = Box::new(io::Cursor::new(header).chain(bytes));
        if is_native {
            let frames = y4m::Frames::open(bytes)?;
            return stream(frames.info.clone(), Box::new(frames));
        }
    }
    let start = head(&mut bytes)?;
    if options.shape.is_some() && !is_text(&start) && !start.starts_with(GZIP_MAGIC) {
        return Err(bad(RAW_ADVICE));
    }
    let mut copy = tempfile::NamedTempFile::new()?;
    io::copy(&mut start.chain(bytes), &mut copy)?;
    Ok(Amended::owning(open_file(copy.path(), options)?, copy.into_temp_path()))
}
