//! TIFF and BigTIFF, as (page, height, width, channel).

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use smln_core::internal::Grid;
use smln_stream::{Dtype, Encoding, Filled, Info, Input, Region, Source};
use tiff::decoder::{Decoder, Limits};
use tiff::tags::{ByteOrder, Tag};

use crate::boxes::{copy_overlap, overlap};
use crate::error::{At, bad, guarded};
use crate::read::common::chunk_size::{LARGEST_CHUNK, check_chunk};
use crate::read::sources::amended::Amended;
use crate::read::sources::raw::RawFile;

const MOST_PAGES: usize = 1 << 22;
/// Photometric interpretations.
const WHITE_IS_ZERO: u32 = 0;
const BLACK_IS_ZERO: u32 = 1;
const RGB: u32 = 2;
const PALETTE: u32 = 3;
/// Compressions: none, LZW, deflate under both its numbers, and PackBits.
const UNCOMPRESSED: u32 = 1;
const COMPRESSIONS: [u32; 5] = [UNCOMPRESSED, 5, 8, 32_946, 32_773];
const ADVICE: &str = "save it as plain 8, 16, 32 or 64-bit values, uncompressed or with deflate or LZW";

pub fn is_tiff(head: &[u8]) -> bool {
    matches!(head, [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..])
}

fn broken(error: tiff::TiffError) -> io::Error {
    bad(format!("the TIFF file is cut off, corrupt or of a kind that is not read ({error}); {ADVICE}"))
}

/// The file with some bytes replaced.
struct Patched {
    file: BufReader<File>,
    position: u64,
    patches: BTreeMap<u64, u8>,
}

impl Read for Patched {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let start = self.position;
        let count = self.file.read(buffer)?;
        self.position += count as u64;
        for (at, &byte) in self.patches.range(start..self.position) {
            buffer[(at - start) as usize] = byte;
        }
        Ok(count)
    }
}

impl Seek for Patched {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.file.seek(to).inspect(|&position| self.position = position)
    }
}

type Pages = Decoder<Patched>;

/// The first number of a tag of the current page.
fn tag(pages: &mut Pages, tag: Tag, default: u32) -> io::Result<u32> {
    Ok(pages.find_tag_unsigned_vec(tag).map_err(broken)?.and_then(|list| list.first().copied()).unwrap_or(default))
}

/// Makes the current page plain grey. The `tiff` crate would refuse a palette's indices, and invert
/// values of which 0 is white.
fn read_as_grey(pages: &mut Pages) -> io::Result<()> {
    let directory = pages.ifd_pointer().map_or(0, |pointer| pointer.0);
    let big_endian = pages.byte_order() == ByteOrder::BigEndian;
    pages.goto_offset_u64(2)?;
    // The bytes before a directory's entries, in an entry, and before an entry's value.
    let (lead, entry_len, value_at) = if pages.read_short()? == 43 { (8, 20, 12) } else { (2, 12, 8) };
    for entry in (directory + lead..).step_by(entry_len).take(u16::MAX.into()) {
        pages.goto_offset_u64(entry)?;
        if pages.read_short()? == Tag::PhotometricInterpretation.to_u16() {
            let is_short = pages.read_short()? == 3;
            let lowest_byte = if !big_endian {
                0
            } else if is_short {
                1
            } else {
                3
            };
            pages.inner().patches.insert(entry + value_at + lowest_byte, BLACK_IS_ZERO as u8);
            break;
        }
    }
    Ok(())
}

/// What the pages of a stack must share.
#[derive(Debug, PartialEq)]
struct Page {
    /// Height, width and channels.
    shape: [usize; 3],
    dtype: Dtype,
}

impl Page {
    fn current(pages: &mut Pages) -> io::Result<Self> {
        let (width, height) = pages.dimensions().map_err(broken)?;
        let bits = tag(pages, Tag::BitsPerSample, 1)?;
        let compression = tag(pages, Tag::Compression, UNCOMPRESSED)?;
        let kind = ["u", "i", "f"].get((tag(pages, Tag::SampleFormat, 1)? as usize).wrapping_sub(1));
        let dtype = kind.and_then(|kind| format!("{kind}{}", bits / 8).parse().ok()).filter(|_| bits.is_multiple_of(8));
        let dtype =
            dtype.ok_or_else(|| bad(format!("the TIFF's {bits}-bit values are of an unusual type; {ADVICE}")))?;
        if !COMPRESSIONS.contains(&compression) {
            return Err(bad(format!("the TIFF's compression, number {compression}, is not read; {ADVICE}")));
        }
        let channels = match tag(pages, Tag::PhotometricInterpretation, BLACK_IS_ZERO)? {
            WHITE_IS_ZERO | PALETTE => tag(pages, Tag::SamplesPerPixel, 1)? as usize,
            _ => pages.colortype().map_err(broken)?.num_samples().into(),
        };
        Ok(Self { shape: [height as usize, width as usize, channels], dtype })
    }
}

struct TiffSource {
    path: PathBuf,
    pages: Pages,
    /// The file's number for each page of the array.
    numbers: Vec<usize>,
    info: Info,
}

/// The shape of a strip or a tile of the current page, as a box of the array.
fn tile_shape(pages: &mut Pages, lens: &[usize]) -> io::Result<Vec<usize>> {
    const SEPARATE_PLANES: u32 = 2;
    let (width, height) = pages.chunk_dimensions();
    let channels = if tag(pages, Tag::PlanarConfiguration, 1)? == SEPARATE_PLANES { 1 } else { lens[3] };
    Ok(vec![1, lens[1].min(height as usize), width as usize, channels])
}

impl TiffSource {
    fn read_page(&mut self, page: usize, region: &Region, bytes: &mut [u8]) -> io::Result<()> {
        self.pages.seek_to_image(self.numbers[page]).map_err(broken)?;
        let lens = self.info.shape.lens();
        let size = self.info.encoding.dtype.size();
        let tile = tile_shape(&mut self.pages, lens)?;
        check_chunk(&tile, size)?;
        let counts = [3, 1, 2].map(|axis| lens[axis].div_ceil(tile[axis]));
        let touched = |axis: usize| region.start()[axis] / tile[axis]..region.range(axis).end.div_ceil(tile[axis]);
        let mut values = Vec::new();
        for (plane, row) in touched(3).flat_map(|plane| touched(1).map(move |row| (plane, row))) {
            for column in touched(2) {
                let index = ((plane * counts[1] + row) * counts[2] + column) as u32;
                let (width, height) = self.pages.chunk_data_dimensions(index);
                let start = vec![page, row * tile[1], column * tile[2], plane];
                let held = Region::new(start, vec![1, height as usize, width as usize, tile[3]]);
                check_chunk(held.shape(), size)?;
                values.resize(held.entries() * size, 0);
                self.pages.read_chunk_bytes(index, &mut values).map_err(broken)?;
                if let Some(part) = overlap(&held, region) {
                    copy_overlap(size, &part, &held, &values, region, bytes);
                }
            }
        }
        Ok(())
    }
}

impl Source for TiffSource {
    fn info(&self) -> &Info {
        &self.info
    }

    fn read(&mut self, region: &Region, bytes: &mut [u8]) -> smln_stream::Result<Filled> {
        let read = || region.range(0).try_for_each(|page| self.read_page(page, region, bytes));
        Ok(guarded(read).map(|()| Filled::All).at(&self.path)?)
    }
}

/// Whether the file is one picture whose colours or compression only ffmpeg can make plain.
fn is_for_ffmpeg(pages: &mut Pages) -> io::Result<bool> {
    let bits = tag(pages, Tag::BitsPerSample, 1)?;
    let is_plain = [BLACK_IS_ZERO, RGB].contains(&tag(pages, Tag::PhotometricInterpretation, BLACK_IS_ZERO)?)
        && COMPRESSIONS.contains(&tag(pages, Tag::Compression, UNCOMPRESSED)?)
        && bits >= 8;
    Ok(!is_plain && !pages.more_images() && tag(pages, Tag::SampleFormat, 1)? == 1 && bits <= 16)
}

/// The numbers of the pages that are no previews or masks, and what they share.
fn survey(pages: &mut Pages, notes: &mut Vec<String>) -> io::Result<(Vec<usize>, Page)> {
    const PREVIEW_OR_MASK: u32 = 0b101;
    let mut numbers = Vec::new();
    let mut first = None;
    for number in 0..MOST_PAGES {
        if tag(pages, Tag::NewSubfileType, 0)? & PREVIEW_OR_MASK == 0 {
            let page = Page::current(pages)?;
            if let Some(first) = first.as_ref().filter(|&first| *first != page) {
                let show = |page: &Page| format!("{:?} of {}", page.shape, page.dtype);
                let own = show(&page);
                let first = show(first);
                return Err(bad(format!(
                    "the TIFF's page {number} is {own}, but its first is {first}; save each stack apart"
                )));
            }
            if [WHITE_IS_ZERO, PALETTE].contains(&tag(pages, Tag::PhotometricInterpretation, BLACK_IS_ZERO)?) {
                read_as_grey(pages)?;
                notes.push("the TIFF's values were read as stored, without its palette or inverted grey scale".into());
            } else if tag(pages, Tag::SamplesPerPixel, 1)? as usize > page.shape[2] {
                notes.push(format!("only the first {} channels of the TIFF were read", page.shape[2]));
            }
            notes.dedup();
            numbers.push(number);
            first = Some(page);
        }
        if !pages.more_images() {
            return Ok((numbers, first.ok_or_else(|| bad("the TIFF holds only previews"))?));
        }
        pages.next_image().map_err(broken)?;
    }
    Err(bad(format!("the TIFF has more than {MOST_PAGES} pages")))
}

/// The images of a stack that has a directory for only the first, with the rest right behind it.
/// ImageJ writes those past 4 GB so, and tifffile does on request.
fn undeclared_pages(pages: &mut Pages, page: &Page) -> Option<usize> {
    let description = pages.get_tag_ascii_string(Tag::ImageDescription).ok()?;
    if description.starts_with("ImageJ=") {
        return description.lines().find_map(|line| line.strip_prefix("images=")?.trim().parse().ok());
    }
    let facts: serde_json::Value = serde_json::from_str(&description).ok()?;
    let lens = facts["shape"].as_array().filter(|_| facts["truncated"] == true)?;
    let lens: Vec<usize> = lens.iter().map(|len| len.as_u64().map(|len| len as usize)).collect::<Option<_>>()?;
    lens.volume().checked_div(page.shape.volume())
}

fn stack_info(count: usize, page: &Page) -> Info {
    let mut info = Info::new([&[count], &page.shape[..]].concat(), page.dtype);
    info.labels.axis_names = ["page", "height", "width", "channel"].map(String::from).into();
    info.labels.peak = match page.dtype {
        Dtype::Uint8 => Some(u8::MAX.into()),
        Dtype::Uint16 => Some(u16::MAX.into()),
        _ => None,
    };
    info
}

/// `None` for a picture that is left to ffmpeg.
pub fn open(path: &Path) -> io::Result<Option<Input<'static>>> {
    let file =
        Patched { file: BufReader::with_capacity(1 << 15, File::open(path)?), position: 0, patches: BTreeMap::new() };
    let mut limits = Limits::default();
    limits.intermediate_buffer_size = LARGEST_CHUNK;
    let mut pages = Decoder::new(file).map_err(broken)?.with_limits(limits);
    if is_for_ffmpeg(&mut pages)? {
        return Ok(None);
    }
    let mut notes = Vec::new();
    let (numbers, page) = survey(&mut pages, &mut notes)?;
    pages.seek_to_image(numbers[0]).map_err(broken)?;
    if let Ok(value) = pages.get_tag_ascii_string(Tag::GdalNodata) {
        notes.push(format!("the TIFF says that {0} stands for no data; --fill-value {0} masks it", value.trim()));
    }
    let mut info = stack_info(numbers.len(), &page);
    let tile = tile_shape(&mut pages, info.shape.lens())?;
    let input = match undeclared_pages(&mut pages, &page).filter(|&count| count > numbers.len()) {
        Some(count)
            if numbers.len() == 1
                && tile[3] == page.shape[2]
                && tag(&mut pages, Tag::Compression, 1)? == UNCOMPRESSED =>
        {
            let mut info = stack_info(count, &page);
            info.encoding = Encoding::new(page.dtype, pages.byte_order() == ByteOrder::BigEndian);
            let offsets = pages.get_tag_u64_vec(Tag::StripOffsets).map_err(broken)?;
            Input::dense(RawFile::open(path, info, offsets.first().copied().unwrap_or(u64::MAX), None)?)
        }
        Some(count) => return Err(bad(format!("the TIFF is cut off: it has {} of its {count} pages", numbers.len()))),
        None => {
            check_chunk(info.chunk.insert(vec![1, tile[1], tile[2], page.shape[2]]), page.dtype.size())?;
            Input::dense(TiffSource { path: path.into(), pages, numbers, info })
        }
    };
    Ok(Some(Amended::noting(input, notes)))
}
