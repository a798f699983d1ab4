//! Arrays in a `.npz`, and the sparse arrays that SciPy and pydata/sparse save as one.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use flate2::bufread::DeflateDecoder;
use flate2::{Crc, CrcReader};
use smln_core::internal::Grid;
use smln_stream::Input;
use zip::{CompressionMethod, ZipArchive};

use super::npy::NpyHeader;
use crate::error::bad;
use crate::read::common::catalog::{Entry, choose};
use crate::read::common::compressed_sparse::{
    from_compressed, from_compressed_axes, from_coordinates, indices, read_numbers,
};
use crate::read::sources::raw::data_bytes;
use crate::read::sources::sequential::{Bytes, Sequential};

pub type Archive = ZipArchive<BufReader<File>>;

pub fn broken(error: zip::result::ZipError) -> io::Error {
    bad(format!("the archive is cut off or corrupt: {error}"))
}

pub fn open_archive(path: &Path) -> io::Result<Archive> {
    ZipArchive::new(BufReader::new(File::open(path)?)).map_err(broken)
}

/// Without the companions that macOS adds for each file.
pub fn member_names(archive: &Archive) -> Vec<String> {
    let is_companion = |name: &str| name.split('/').any(|part| part == "__MACOSX" || part.starts_with("._"));
    archive.file_names().filter_map(Result::ok).map(String::from).filter(|name| !is_companion(name)).collect()
}

/// A member that is read without borrowing its archive, and checked at its end.
struct Member {
    bytes: CrcReader<Bytes>,
    crc: u32,
}

impl Read for Member {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.bytes.read(buffer)? {
            0 if !buffer.is_empty() && Crc::sum(self.bytes.crc()) != self.crc => {
                Err(bad("the archive is corrupt: a checksum does not match"))
            }
            count => Ok(count),
        }
    }
}

fn list(archive: &mut Archive, name: &str) -> io::Result<Vec<f64>> {
    let mut member = archive.by_name(&format!("{name}.npy")).map_err(broken)?;
    let header = NpyHeader::read(&mut member)?;
    let numbers = read_numbers(&mut member, &header.info()?.encoding, header.shape.volume())?;
    io::copy(&mut member, &mut io::sink())?;
    Ok(numbers)
}

fn open_scipy(archive: &mut Archive, has: impl Fn(&str) -> bool) -> io::Result<Input<'static>> {
    let mut format = Vec::new();
    let mut member = archive.by_name("format.npy").map_err(broken)?;
    NpyHeader::read(&mut member)?;
    member.take(64).read_to_end(&mut format)?;
    format.retain(|&byte| byte != 0);
    let values = list(archive, "data")?;
    let mut index = |name| indices(&list(archive, name)?, 0);
    let shape = index("shape")?;
    match &format[..] {
        b"coo" if has("coords") => from_coordinates(&shape, &index("coords")?, values),
        b"coo" => from_coordinates(&shape, &[index("row")?, index("col")?].concat(), values),
        b"csr" | b"csc" => {
            from_compressed(&shape, usize::from(format == b"csc"), &index("indptr")?, &index("indices")?, values)
        }
        other => Err(bad(format!(
            "SciPy's sparse format {:?} is not read; save it as coo, csr or csc",
            String::from_utf8_lossy(other)
        ))),
    }
}

/// Coordinates, or else rows and columns that each stand for several axes.
fn open_pydata(archive: &mut Archive, has_coordinates: bool) -> io::Result<Input<'static>> {
    if let Some(fill) = list(archive, "fill_value")?.into_iter().find(|&fill| fill != 0.0) {
        return Err(bad(format!("the sparse array's unlisted entries are {fill}, and must be 0; save it dense")));
    }
    let values = list(archive, "data")?;
    let mut index = |name| indices(&list(archive, name)?, 0);
    let shape = index("shape")?;
    if has_coordinates {
        return from_coordinates(&shape, &index("coords")?, values);
    }
    from_compressed_axes(&shape, &index("compressed_axes")?, &index("indptr")?, &index("indices")?, values)
}

pub fn open(path: &Path, mut archive: Archive, variable: Option<&str>) -> io::Result<Input<'static>> {
    let names: Vec<String> =
        member_names(&archive).iter().filter_map(|name| name.strip_suffix(".npy")).map(String::from).collect();
    let has = |name: &str| names.iter().any(|other| other == name);
    if variable.is_none() && has("format") && has("shape") && has("data") {
        return open_scipy(&mut archive, has);
    }
    if variable.is_none() && ["fill_value", "shape", "data"].into_iter().all(has) && (has("coords") || has("indptr")) {
        return open_pydata(&mut archive, has("coords"));
    }
    if names.is_empty() {
        return Err(bad("it is a zip archive with no .npy file or Zarr store in it; unpack it first"));
    }
    if variable.is_none() && has("core") && archive.index_for_name("meta.json").is_some() {
        return Err(bad("it is a result or a sketch of smln, not data to compress"));
    }
    let mut entries = Vec::new();
    for name in &names {
        let header = NpyHeader::read(&mut archive.by_name(&format!("{name}.npy")).map_err(broken)?)?;
        entries.push(Entry::new(name, header.shape.clone(), header.encoding.clone().map(|_| header)));
    }
    let (name, _, header) = choose(entries, variable)?;
    let member = archive.by_name(&format!("{name}.npy")).map_err(broken)?;
    let start = member.data_start().unwrap_or(0);
    let stored = member.compressed_size();
    let crc = member.crc32();
    let deflated = member.compression() != CompressionMethod::Stored;
    let mut info = header.info()?;
    let needed = data_bytes(&info)?;
    let held = member.size().saturating_sub(header.len);
    if held < needed {
        return Err(bad(format!("{name} is cut off: its shape needs {needed} bytes of data, and it holds {held}")));
    }
    info.labels.variable = Some(name);
    let own = path.to_owned();
    Ok(Input::dense(Sequential::new(path, info, move || {
        let mut file = File::open(&own)?;
        file.seek(SeekFrom::Start(start))?;
        let raw = BufReader::with_capacity(1 << 16, file.take(stored));
        let mut member = Member {
            bytes: CrcReader::new(if deflated { Box::new(DeflateDecoder::new(raw)) } else { Box::new(raw) }),
            crc,
        };
        NpyHeader::read(&mut member)?;
        Ok(Box::new(member))
    })))
}
