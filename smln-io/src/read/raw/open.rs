//! Raw data in a file or a pipe, with or without Fortran's record markers.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use smln_core::Shape;
use smln_core::internal::Grid;
use smln_stream::{Info, Input};

use super::records::{Marker, Records};
use crate::error::bad;
use crate::read::options::ReadOptions;
use crate::read::sources::amended::Amended;
use crate::read::sources::pipe::Pipe;
use crate::read::sources::raw::{RawFile, data_bytes};
use crate::read::sources::sequential::{Bytes, Sequential, skip};

pub const ADVICE: &str = "for raw data, give --shape and --dtype";
const RECORDS_NOTE: &str = "it is made of Fortran records, whose markers were left out";
/// A pipe's first record is held to check its closing marker, if it is at most this long.
const LONGEST_CHECKED: u64 = 1 << 22;

/// The array of raw data; a length of `None` becomes 0, and grows.
fn raw_info(options: &ReadOptions) -> io::Result<Info> {
    let (given, encoding) = options.shape.as_ref().zip(options.encoding.clone()).ok_or_else(|| bad(ADVICE))?;
    let info = Info::new(Shape::open_ended(given).map_err(bad)?.with_layout(options.layout), encoding);
    let known = given.iter().flatten().try_fold(8usize, |bytes, &len| bytes.checked_mul(len));
    known.map(|_| info).ok_or_else(|| bad("the shape is too large to be real"))
}

/// The bytes in one slice of the growing axis, or if there is none, of the slowest.
fn step_bytes(info: &Info) -> u64 {
    let Some(axis) = info.shape.growing_axis() else { return info.slice_bytes().max(1) as u64 };
    let mut lens = info.shape.lens().to_vec();
    lens[axis] = 1;
    (lens.volume() * info.encoding.dtype.size()).max(1) as u64
}

/// The array that `held` bytes make. `holder` says where they are.
fn sized(info: &Info, held: u64, holder: &str) -> io::Result<Info> {
    let mut lens = info.shape.lens().to_vec();
    let mut info = info.clone();
    if let Some(axis) = info.shape.growing_axis() {
        let slice = step_bytes(&info);
        if !held.is_multiple_of(slice) {
            return Err(bad(format!(
                "its {held} bytes end mid-slice: that is {} whole slices of {slice} bytes, and {} over; check the shape, or pipe the \
                 file to standard input to keep the whole slices",
                held / slice,
                held % slice
            )));
        }
        lens[axis] = (held / slice) as usize;
        info.shape = Shape::new(&lens).with_layout(info.shape.layout());
    }
    let needed = data_bytes(&info)?;
    let dtype = info.encoding.dtype;
    if held != needed {
        return Err(bad(format!("shape {lens:?} of {dtype} takes {needed} bytes, but {holder} {held}")));
    }
    Ok(info)
}

/// Markers have the byte order of the values, unless those are single bytes.
fn markers(info: &Info) -> impl Iterator<Item = Marker> {
    let orders =
        [false, true].into_iter().filter(|&big| big == info.encoding.big_endian || info.encoding.dtype.size() == 1);
    orders.flat_map(|big_endian| [4, 8].map(|size| Marker { size, big_endian }))
}

fn open_records(path: &Path, info: Info, marker: Marker, start: u64) -> Input<'static> {
    let own = path.to_owned();
    Input::dense(Sequential::new(path, info, move || {
        let mut file = File::open(&own)?;
        file.seek(SeekFrom::Start(start))?;
        Ok(Box::new(Records::new(Box::new(BufReader::new(file)), marker)))
    }))
}

pub fn open_file(path: &Path, options: &ReadOptions) -> io::Result<Input<'static>> {
    let given = raw_info(options)?;
    let file = File::open(path)?;
    let len = file.metadata()?.len();
    let held = len
        .checked_sub(options.offset)
        .ok_or_else(|| bad(format!("the offset {} is past its {len} bytes", options.offset)))?;
    let plain = sized(&given, held, "the file holds");
    let open_plain = |info| Ok(Input::dense(RawFile::open(path, info, options.offset, None)?));
    if plain.is_ok() && given.shape.growing_axis().is_none() {
        return open_plain(plain?);
    }
    for marker in markers(&given) {
        // The user's offset may already pass over the first marker.
        for start in [Some(options.offset), options.offset.checked_sub(marker.size as u64)].into_iter().flatten() {
            let Some((first, total)) = marker.survey(&file, start)? else { continue };
            let info = sized(&given, total, "its Fortran records hold");
            // Constant integers can look like tiny records.
            if plain.is_ok() && (info.is_err() || first <= 16 * marker.size as u64 && first < step_bytes(&given)) {
                continue;
            }
            let input = if first == total {
                Input::dense(RawFile::open(path, info?, start + marker.size as u64, None)?)
            } else {
                open_records(path, info?, marker, start)
            };
            return Ok(Amended::noting(input, vec![RECORDS_NOTE.into()]));
        }
    }
    open_plain(plain?)
}

/// A pipe is taken for records if it starts with one of a slice or of the whole array.
pub fn open_pipe(path: &Path, mut bytes: Bytes, options: &ReadOptions) -> io::Result<Input<'static>> {
    let info = raw_info(options)?;
    let mut start = Vec::new();
    skip(&mut bytes, options.offset)?;
    let likely = [step_bytes(&info), data_bytes(&info)?];
    let mut read_up_to = |len: u64, start: &mut Vec<u8>| {
        (&mut bytes).take(len.saturating_sub(start.len() as u64)).read_to_end(start).map(drop)
    };
    read_up_to(8, &mut start)?;
    let mut found = None;
    for marker in markers(&info) {
        let Some(len) = marker.length(&start).filter(|len| *len > 0 && likely.contains(len)) else { continue };
        let closing = len + marker.size as u64;
        if len <= LONGEST_CHECKED {
            read_up_to(closing + marker.size as u64, &mut start)?;
        }
        if len > LONGEST_CHECKED || start.get(closing as usize..).and_then(|rest| marker.length(rest)) == Some(len) {
            found = Some(marker);
            break;
        }
    }
    let mut bytes: Bytes = Box::new(io::Cursor::new(start).chain(bytes));
    if let Some(marker) = found {
        bytes = Box::new(Records::new(bytes, marker));
    }
    let pipe = Input::dense(Pipe::new(path, info, bytes, options.stop.clone()));
    Ok(Amended::noting(pipe, found.iter().map(|_| RECORDS_NOTE.into()).collect()))
}
