//! MATLAB's version 4 files: matrices one after another, each behind five integers and a name.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use smln_core::{Layout, Shape};
use smln_stream::{Dtype, Encoding, Info, Input};

use crate::error::bad;
use crate::read::common::catalog::{Entry, choose};
use crate::read::common::compressed_sparse::{from_coordinates, indices, read_numbers};
use crate::read::sources::raw::RawFile;

const TYPES: [Dtype; 6] = [Dtype::Float64, Dtype::Float32, Dtype::Int32, Dtype::Int16, Dtype::Uint16, Dtype::Uint8];
const LONGEST_NAME: u32 = 255;

struct MatrixHeader {
    encoding: Encoding,
    /// 0 for numbers, 1 for text, 2 for a sparse matrix.
    kind: u32,
    shape: [usize; 2],
    complex: bool,
    name_len: usize,
}

fn parse(bytes: &[u8]) -> Option<MatrixHeader> {
    [false, true].into_iter().find_map(|big| {
        let words = bytes.first_chunk::<20>()?.as_chunks::<4>().0;
        let [code, rows, cols, complex, name_len] =
            std::array::from_fn(|at| if big { u32::from_be_bytes(words[at]) } else { u32::from_le_bytes(words[at]) });
        let plausible = code / 100 == 10 * u32::from(big)
            && code % 10 <= 2
            && complex <= 1
            && (2..=LONGEST_NAME).contains(&name_len);
        let encoding = Encoding::new(*TYPES.get(code as usize / 10 % 10).filter(|_| plausible)?, big);
        Some(MatrixHeader {
            encoding,
            kind: code % 10,
            shape: [rows as usize, cols as usize],
            complex: complex == 1,
            name_len: name_len as usize,
        })
    })
}

/// The format has no signature, so its first header must be sound, down to the name.
pub fn is_mat4(head: &[u8]) -> bool {
    let name = parse(head).and_then(|header| head.get(20..20 + header.name_len));
    name.and_then(<[u8]>::split_last).is_some_and(|(&last, name)| last == 0 && name.iter().all(u8::is_ascii_graphic))
}

pub fn open(path: &Path, variable: Option<&str>) -> io::Result<Input<'static>> {
    let mut file = BufReader::new(File::open(path)?);
    let len = file.get_ref().metadata()?.len();
    let mut offset = 0;
    let mut entries = Vec::new();
    while offset < len {
        let mut words = [0; 20];
        file.seek(SeekFrom::Start(offset))?;
        file.read_exact(&mut words)?;
        let header = parse(&words).ok_or_else(|| bad(format!("the matrix header at byte {offset} is corrupt")))?;
        let mut name = vec![0; header.name_len];
        file.read_exact(&mut name)?;
        let start = offset + 20 + name.len() as u64;
        let shape = header.shape.to_vec();
        let bytes = (shape[0] as u64 * shape[1] as u64)
            .saturating_mul((header.encoding.dtype.size() as u64) << u8::from(header.complex));
        offset = start.saturating_add(bytes);
        let location = match header.kind {
            1 => Err("text".into()),
            _ if header.complex || (header.kind == 2 && shape[1] != 3) => Err("complex".into()),
            _ => Ok((header, start)),
        };
        entries.push(Entry::new(String::from_utf8_lossy(&name).trim_end_matches('\0'), shape, location));
    }
    if offset > len {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    let (name, shape, (header, start)) = choose(entries, variable)?;
    if header.kind == 2 {
        // Columns of row indices, column indices and values; their last row is the shape.
        file.seek(SeekFrom::Start(start))?;
        let table = read_numbers(&mut file, &header.encoding, 3 * shape[0])?;
        let count = shape[0].checked_sub(1).ok_or_else(|| bad("it is empty"))?;
        let column = |at: usize| &table[at * shape[0]..][..count];
        let lens = indices(&[table[count], table[shape[0] + count]], 0)?;
        return from_coordinates(&lens, &indices(&[column(0), column(1)].concat(), 1)?, column(2).to_vec());
    }
    let mut info = Info::new(Shape::new(shape).with_layout(Layout::Fortran), header.encoding);
    info.labels.variable = Some(name);
    Ok(Input::dense(RawFile::open(path, info, start, None)?))
}
