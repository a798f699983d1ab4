//! MATLAB's versions 5 to 7: tagged elements, each perhaps deflated. The published crates read whole
//! files into memory and skip objects, which is what the Tensor Toolbox saves.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use flate2::bufread::ZlibDecoder;
use smln_core::internal::Grid;
use smln_core::{Layout, Shape};
use smln_stream::{Dtype, Encoding, Info, Input, Packing};

use crate::error::bad;
use crate::read::common::catalog::{Entry, choose};
use crate::read::common::compressed_sparse::{from_compressed, from_coordinates, indices, read_numbers};
use crate::read::sources::raw::RawFile;
use crate::read::sources::sequential::{Bytes, Sequential, skip};

pub const HEADER_LEN: usize = 128;
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
/// Limits on names and lists of lengths, on structures within structures, and on arrays in a file.
const LONGEST_FIELD: u32 = 1 << 20;
const DEEPEST: usize = 8;
const MOST_ARRAYS: usize = 100_000;

/// The type of an element's data.
fn element_type(code: u32) -> Option<Dtype> {
    use Dtype::*;
    let types = [
        (1, Int8),
        (2, Uint8),
        (3, Int16),
        (4, Uint16),
        (5, Int32),
        (6, Uint32),
        (7, Float32),
        (9, Float64),
        (12, Int64),
        (13, Uint64),
    ];
    types.into_iter().find(|entry| entry.0 == code).map(|entry| entry.1)
}

/// The type of a numeric array, whose data may be stored in a smaller one.
fn class_type(class: u32) -> Option<Dtype> {
    use Dtype::*;
    [Float64, Float32, Int8, Uint8, Int16, Uint16, Int32, Uint32, Int64, Uint64]
        .get((class as usize).checked_sub(6)?)
        .copied()
}

pub fn is_mat5(head: &[u8]) -> bool {
    matches!(head.get(124..HEADER_LEN), Some(b"\x00\x01IM" | b"\x01\x00MI"))
}

/// A top-level element.
#[derive(Clone, Copy)]
struct TopElement {
    offset: u64,
    len: u64,
    compressed: bool,
}

impl TopElement {
    fn open(self, path: &Path) -> io::Result<Bytes> {
        let mut file = File::open(path)?;
        file.seek(SeekFrom::Start(self.offset))?;
        let raw = BufReader::with_capacity(1 << 14, file.take(self.len));
        Ok(if self.compressed { Box::new(ZlibDecoder::new(raw)) } else { Box::new(raw) })
    }
}

/// Numbers within a top-level element.
#[derive(Clone)]
struct Numbers {
    origin: TopElement,
    start: u64,
    count: usize,
    encoding: Encoding,
}

impl Numbers {
    fn open(&self, path: &Path) -> io::Result<Bytes> {
        let mut bytes = self.origin.open(path)?;
        skip(&mut bytes, self.start)?;
        Ok(bytes)
    }

    fn read(&self, path: &Path) -> io::Result<Vec<f64>> {
        read_numbers(&mut self.open(path)?, &self.encoding, self.count)
    }
}

#[derive(Clone)]
enum Location {
    Dense(Numbers, Dtype),
    /// Rows, column starts and values.
    Sparse([Numbers; 3]),
    /// The Tensor Toolbox's subscripts and values.
    SparseTensor([Numbers; 2]),
}

struct Parser<'a> {
    path: &'a Path,
    origin: TopElement,
    bytes: Bytes,
    big_endian: bool,
    /// The bytes read so far, and where the next element starts. Data is skipped only when more is wanted.
    position: u64,
    next: u64,
}

impl Parser<'_> {
    fn word(&mut self) -> io::Result<u32> {
        let mut word = [0; 4];
        self.bytes.read_exact(&mut word)?;
        self.position += 4;
        Ok(if self.big_endian { u32::from_be_bytes(word) } else { u32::from_le_bytes(word) })
    }

    /// The next element's type and size. Small elements pack both into one word.
    fn tag(&mut self) -> io::Result<(u32, u32)> {
        skip(
            &mut self.bytes,
            self.next.checked_sub(self.position).ok_or_else(|| bad("an element overruns its parent"))?,
        )?;
        self.position = self.next;
        let first = self.word()?;
        let (code, size) = if first >> 16 == 0 { (first, self.word()?) } else { (first & 0xffff, first >> 16) };
        self.next = (self.position + u64::from(size)).next_multiple_of(8);
        Ok((code, size))
    }

    fn numbers(&mut self) -> io::Result<Numbers> {
        let (code, size) = self.tag()?;
        let dtype = element_type(code).ok_or_else(|| bad(format!("an element has the unknown type {code}")))?;
        Ok(Numbers {
            origin: self.origin,
            start: self.position,
            count: size as usize / dtype.size(),
            encoding: Encoding::new(dtype, self.big_endian),
        })
    }

    fn field(&mut self) -> io::Result<Vec<u8>> {
        let (_, size) = self.tag()?;
        if size > LONGEST_FIELD {
            return Err(bad(format!("a name or a list of lengths claims {size} bytes; the limit is {LONGEST_FIELD}")));
        }
        let mut bytes = vec![0; size as usize];
        self.bytes.read_exact(&mut bytes)?;
        self.position += u64::from(size);
        Ok(bytes)
    }

    fn words(&mut self) -> io::Result<Vec<usize>> {
        let bytes = self.field()?;
        let read = if self.big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
        Ok(bytes.as_chunks::<4>().0.iter().map(|&word| read(word) as usize).collect())
    }

    /// The arrays in the matrix whose tag was just read. A field of a structure is given its `name`.
    fn matrix(&mut self, name: Option<String>, depth: usize) -> io::Result<Vec<Entry<Location>>> {
        let flags = self.words()?.first().copied().unwrap_or(0) as u32;
        let class = flags & 0xff;
        let complex = flags & 0x800 != 0;
        let shape = if class == 17 { Vec::new() } else { self.words()? };
        let own = text(&self.field()?);
        let name = name.unwrap_or(own);
        let location = match (class, class_type(class)) {
            _ if shape.len() > Shape::MAX_ORDER => Err("of too many axes"),
            _ if complex => Err("complex"),
            (_, Some(dtype)) => {
                let numbers = self.numbers()?;
                if shape.checked_volume() != Some(numbers.count) {
                    return Err(bad(format!("{name} has shape {shape:?}, but {} values", numbers.count)));
                }
                Ok(Location::Dense(numbers, dtype))
            }
            (5, _) => {
                let mut lists = [self.numbers()?, self.numbers()?, self.numbers()?];
                // MATLAB tags a logical matrix's values as doubles, though they are bytes.
                if flags & 0x200 != 0 && lists[2].count < lists[0].count {
                    lists[2].count = lists[0].count;
                    lists[2].encoding = Dtype::Bool.into();
                }
                Ok(Location::Sparse(lists))
            }
            (2 | 3, _) if shape.checked_volume() == Some(1) && depth < DEEPEST => {
                return self.structure(name, class == 3, depth);
            }
            (1, _) => Err("a cell array"),
            (2 | 3, _) => Err("a structured array"),
            (4, _) => Err("text"),
            _ => Err("an object or a function"),
        };
        Ok(vec![Entry::new(name, shape, location.map_err(String::from))])
    }

    fn structure(&mut self, name: String, is_object: bool, depth: usize) -> io::Result<Vec<Entry<Location>>> {
        let class = if is_object { text(&self.field()?) } else { String::new() };
        let width = self.words()?.first().copied().unwrap_or(0).max(1);
        let mut entries = Vec::new();
        for field in self.field()?.chunks_exact(width).map(text) {
            if let (MATRIX, 1..) = self.tag()? {
                let end = std::mem::replace(&mut self.next, self.position);
                entries.extend(self.matrix(Some(format!("{name}.{field}")), depth + 1)?);
                self.next = end;
            }
        }
        let field = |field: &str| entries.iter().find(|entry| entry.name == format!("{name}.{field}"));
        let dense = |name: &str| match &field(name)?.location {
            Ok(Location::Dense(numbers, _)) => Some(numbers.clone()),
            _ => None,
        };
        let whole = match (class.as_str(), field("data"), dense("size"), dense("subs").zip(dense("vals"))) {
            ("tensor", Some(data), ..) => Entry::new(&name, data.shape.clone(), data.location.clone()),
            ("sptensor", _, Some(size), Some((subs, values))) => {
                Entry::new(&name, indices(&size.read(self.path)?, 0)?, Ok(Location::SparseTensor([subs, values])))
            }
            _ => Entry::new(
                &name,
                vec![1, 1],
                Err(if is_object { format!("an object of class {class}") } else { "structured".into() }),
            ),
        };
        // The fields can be asked for by name, but are no rivals to their object.
        for entry in &mut entries {
            entry.auxiliary |= whole.location.is_ok();
        }
        entries.insert(0, whole);
        Ok(entries)
    }
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or_default()).into_owned()
}

fn list(path: &Path) -> io::Result<Vec<Entry<Location>>> {
    let mut file = File::open(path)?;
    let mut header = [0; HEADER_LEN];
    file.read_exact(&mut header)?;
    let big_endian = header.ends_with(b"MI");
    let len = file.metadata()?.len();
    let parser = |origin: TopElement| {
        Ok::<_, io::Error>(Parser { path, origin, bytes: origin.open(path)?, big_endian, position: 0, next: 0 })
    };
    let mut offset = HEADER_LEN as u64;
    let mut entries = Vec::new();
    while offset < len {
        let (code, size) = parser(TopElement { offset, len: 8, compressed: false })?.tag()?;
        let compressed = code == COMPRESSED;
        let end = offset + 8 + u64::from(size);
        if end > len {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let start = if compressed { offset + 8 } else { offset };
        let mut parser = parser(TopElement { offset: start, len: end - start, compressed })?;
        if let (MATRIX, 1..) = parser.tag()? {
            parser.next = parser.position;
            // The nameless element is MATLAB's own workspace for objects.
            entries.extend(parser.matrix(None, 0)?.into_iter().filter(|entry| !entry.name.is_empty()));
        }
        if entries.len() > MOST_ARRAYS {
            return Err(bad(format!("it has more than {MOST_ARRAYS} arrays")));
        }
        offset = end;
    }
    Ok(entries)
}

pub fn open(path: &Path, variable: Option<&str>) -> io::Result<Input<'static>> {
    let (name, shape, location) = choose(list(path)?, variable)?;
    let (numbers, dtype) = match location {
        Location::Dense(numbers, dtype) => (numbers, dtype),
        Location::Sparse([rows, starts, values]) => {
            return from_compressed(
                &shape,
                1,
                &indices(&starts.read(path)?, 0)?,
                &indices(&rows.read(path)?, 0)?,
                values.read(path)?,
            );
        }
        Location::SparseTensor([subs, values]) => {
            return from_coordinates(&shape, &indices(&subs.read(path)?, 1)?, values.read(path)?);
        }
    };
    let mut info = Info::new(Shape::new(shape).with_layout(Layout::Fortran), numbers.encoding.clone());
    // Doubles that are stored as bytes are still doubles.
    info.encoding.packing = (dtype.precision() != info.encoding.precision()).then(|| Packing::none(dtype));
    info.labels.variable = Some(name);
    info.labels.dtype = Some(dtype);
    if !numbers.origin.compressed {
        return Ok(Input::dense(RawFile::open(path, info, numbers.origin.offset + numbers.start, None)?));
    }
    let own = path.to_owned();
    Ok(Input::dense(Sequential::new(path, info, move || numbers.open(&own))))
}
