//! The `.npz` that results and sketches share: arrays, and `meta.json`.

use std::io::{self, Read, Seek, Write};

use bytemuck::Pod;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use smln_core::Layout;
use smln_core::internal::Grid;
use smln_stream::internal::{Mask, Members};
use smln_stream::{Dtype, Encoding, Normalization, Precision};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::target::{FailsOnce, Target};
use crate::error::bad;
use crate::read::numpy::npy::{NpyHeader, header_bytes};
use crate::read::numpy::npz::broken;

/// A change to what any field means, or to a random map, needs a new version and a migration.
pub const PLAIN_VERSION: u64 = 1;
/// Only a coded result takes this version, so that earlier releases can read all other files.
pub const CODED_VERSION: u64 = 2;
const META: &str = "meta.json";
const LARGEST_META: u64 = 1 << 24;
const LARGEST_LABELS: u64 = 1 << 32;
/// The most that deflate can expand a byte to.
const MOST_EXPANSION: u64 = 1032;

const _: () = assert!(cfg!(target_endian = "little"), "arrays are written as they lie in memory");

/// Which of smln's files a file is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Kind {
    /// A Tucker tensor.
    #[serde(rename = "smln-result")]
    Result,
    /// A sketch or a checkpoint.
    #[serde(rename = "smln-sketch")]
    Sketch,
}

/// What `meta.json` has in both kinds.
#[derive(Serialize, Deserialize)]
pub struct Meta<Rest> {
    pub format: Kind,
    pub format_version: u64,
    pub shape: Vec<usize>,
    pub precision: Precision,
    /// The axis of the arrays `normalize_mean` and `normalize_scale`, if there are any.
    pub normalize_axis: Option<usize>,
    /// The layout of the arrays `mask_patterns` and `mask_index`, if there are any.
    pub mask_layout: Option<Layout>,
    #[serde(flatten)]
    pub rest: Rest,
}

/// What a file is read from. It is a trait object, so that the zip reader is compiled once.
pub trait ReadSeek: Read + Seek {}

impl<R: Read + Seek> ReadSeek for R {}

/// What a file is, and of what tensor.
pub struct Heading<'a> {
    pub format: Kind,
    pub format_version: u64,
    pub precision: Precision,
    pub shape: &'a [usize],
}

pub struct Writer<'a>(ZipWriter<FailsOnce<'a>>);

impl<'a> Writer<'a> {
    /// Writes `meta.json`, the mask and the normalisation.
    pub fn start(
        target: &'a mut dyn Target,
        heading: Heading<'_>,
        mask: Option<&Mask>,
        normalization: Option<&Normalization>,
        rest: impl Serialize,
    ) -> io::Result<Self> {
        let Heading { format, format_version, precision, shape } = heading;
        let normalize_axis = normalization.map(Normalization::axis);
        let mask_layout = mask.map(Mask::layout);
        let meta = Meta { format, format_version, shape: shape.to_vec(), precision, normalize_axis, mask_layout, rest };
        Self::with_meta(target, &serde_json::to_vec_pretty(&meta)?, shape, mask, normalization)
    }

    fn with_meta(
        target: &'a mut dyn Target,
        meta: &[u8],
        shape: &[usize],
        mask: Option<&Mask>,
        normalization: Option<&Normalization>,
    ) -> io::Result<Self> {
        let mut writer = Self(ZipWriter::new(FailsOnce::new(target)?));
        writer.0.start_file(META, SimpleFileOptions::DEFAULT.compression_method(CompressionMethod::Stored))?;
        writer.0.write_all(meta)?;
        if let Some(mask) = mask {
            let (patterns, index) = mask.to_arrays(mask.layout().arrange(shape)[0]);
            writer.array(
                "mask_patterns",
                Dtype::Uint8,
                &[patterns.len() / mask.pattern_bytes(), mask.pattern_bytes()],
                Layout::C,
                [patterns],
            )?;
            writer.array("mask_index", Dtype::Int64, &[index.len()], Layout::C, [index])?;
        }
        if let Some(mut normalization) = normalization.cloned() {
            let len = shape[normalization.axis()];
            normalization.extend_to(len);
            writer.array("normalize_mean", Dtype::Float64, &[len], Layout::C, [&normalization.means()[..len]])?;
            writer.array("normalize_scale", Dtype::Float64, &[len], Layout::C, [&normalization.scales()[..len]])?;
        }
        Ok(writer)
    }

    /// Writes an array from consecutive pieces.
    pub fn array<V: Pod>(
        &mut self,
        name: &str,
        dtype: Dtype,
        shape: &[usize],
        layout: Layout,
        pieces: impl IntoIterator<Item: AsRef<[V]>>,
    ) -> io::Result<()> {
        let member = self.start_array(name, dtype, shape, layout)?;
        pieces.into_iter().try_for_each(|piece| member.write_all(bytemuck::cast_slice(piece.as_ref())))
    }

    /// Floats do not deflate, and masks do.
    fn start_array(&mut self, name: &str, dtype: Dtype, shape: &[usize], layout: Layout) -> io::Result<&mut dyn Write> {
        let method = if name.starts_with("mask") { CompressionMethod::Deflated } else { CompressionMethod::Stored };
        let options =
            SimpleFileOptions::DEFAULT.compression_method(method).large_file(shape.volume() * dtype.size() >= 1 << 31);
        self.0.start_file(format!("{name}.npy"), options)?;
        self.0.write_all(&header_bytes(dtype, shape, layout))?;
        Ok(&mut self.0)
    }

    pub fn labels(&mut self, members: &Members) -> io::Result<()> {
        for (name, bytes) in members.iter() {
            self.0.start_file(name, SimpleFileOptions::DEFAULT.compression_method(CompressionMethod::Deflated))?;
            self.0.write_all(bytes)?;
        }
        Ok(())
    }

    pub fn finish(self) -> io::Result<()> {
        self.0.finish()?.outcome()
    }
}

pub struct Reader<'a> {
    archive: ZipArchive<&'a mut dyn ReadSeek>,
    len: u64,
    meta: Value,
}

fn corrupt(name: &str, error: impl std::fmt::Display) -> io::Error {
    bad(format!("the file is corrupt: {name}: {error}"))
}

impl<'a> Reader<'a> {
    pub fn new(source: &'a mut dyn ReadSeek) -> io::Result<Self> {
        let foreign = || bad("it is not a result or a sketch of smln");
        let mut signature = [0; 2];
        if source.read_exact(&mut signature).is_err() || signature != *b"PK" {
            return Err(bad("it is not a result or a sketch of smln, or it is cut off or corrupt"));
        }
        let len = source.seek(io::SeekFrom::End(0))?;
        let mut archive = ZipArchive::new(source).map_err(broken)?;
        let mut text = Vec::new();
        archive.index_for_name(META).ok_or_else(foreign)?;
        archive
            .by_name(META)
            .map_err(broken)?
            .take(LARGEST_META)
            .read_to_end(&mut text)
            .map_err(|error| corrupt(META, error))?;
        let meta: Value = serde_json::from_slice(&text).map_err(|error| corrupt(META, error))?;
        let known = if meta["coded_bytes"].is_null() { PLAIN_VERSION } else { CODED_VERSION };
        match meta["format_version"].as_u64().ok_or_else(foreign)? {
            version if version == known => Ok(Self { archive, len, meta }),
            version if version < known => Err(foreign()),
            newer => Err(bad(format!(
                "its format version is {newer}, newer than the {known} that this release reads; upgrade smln"
            ))),
        }
    }

    pub fn version(&self) -> u64 {
        self.meta["format_version"].as_u64().unwrap_or(PLAIN_VERSION)
    }

    pub fn kind(&self) -> io::Result<Kind> {
        Kind::deserialize(&self.meta["format"]).map_err(|error| corrupt(META, error))
    }

    pub fn meta<Rest: DeserializeOwned>(&self, kind: Kind) -> io::Result<Meta<Rest>> {
        match (self.kind()?, kind) {
            (Kind::Sketch, Kind::Result) => {
                Err(bad("it is a sketch, not a result; `smln recover` makes a result of it"))
            }
            (Kind::Result, Kind::Sketch) => Err(bad("it is a result, not a sketch; `smln sketch` makes one")),
            _ => Meta::deserialize(&self.meta).map_err(|error| corrupt(META, error)),
        }
    }

    /// Checks that an array is there with this shape and that the file can hold it, so that it is safe to allocate.
    pub fn check(&mut self, name: &str, dtype: Dtype, shape: &[usize]) -> io::Result<()> {
        let member = self.archive.by_name(&format!("{name}.npy")).map_err(|error| corrupt(name, error))?;
        let most = if member.compression() == CompressionMethod::Stored {
            self.len
        } else {
            self.len.saturating_mul(MOST_EXPANSION)
        };
        let needed = (shape.volume() as u64).saturating_mul(dtype.size() as u64);
        if needed <= most.min(member.size()) {
            Ok(())
        } else {
            Err(corrupt(name, format!("it is too short for shape {shape:?}")))
        }
    }

    /// Hands an array's bytes to `read`, and then verifies their checksum.
    pub fn read(
        &mut self,
        name: &str,
        dtype: Dtype,
        shape: &[usize],
        layout: Layout,
        read: &mut dyn FnMut(&mut dyn Read) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut member = self.archive.by_name(&format!("{name}.npy")).map_err(|error| corrupt(name, error))?;
        let mut whole = || {
            let header = NpyHeader::read(&mut member)?;
            if header.encoding != Ok(Encoding::new(dtype, false)) || header.shape != shape || header.layout != layout {
                return Err(bad(format!("it is not a {shape:?} array of {dtype} in {layout} order")));
            }
            read(&mut member)?;
            if member.read(&mut [0])? == 0 { Ok(()) } else { Err(bad("it is too long")) }
        };
        whole().map_err(|error| corrupt(name, error))
    }

    /// A whole array in C order.
    pub fn array<V: Pod>(&mut self, name: &str, dtype: Dtype, shape: &[usize]) -> io::Result<Vec<V>> {
        self.check(name, dtype, shape)?;
        let mut values = bytemuck::allocation::try_zeroed_vec(shape.volume())
            .map_err(|()| bad(format!("{name} does not fit in memory")))?;
        self.read(name, dtype, shape, Layout::C, &mut |bytes| bytes.read_exact(bytemuck::cast_slice_mut(&mut values)))?;
        Ok(values)
    }

    /// The members that hold coordinates and attributes, if there are any.
    pub fn labels(&mut self) -> io::Result<Option<Members>> {
        let names = self.archive.file_names().filter_map(Result::ok).filter(|name| name.starts_with("labels"));
        let mut members = Vec::new();
        let mut room = LARGEST_LABELS;
        for name in names.map(String::from).collect::<Vec<_>>() {
            let member = self.archive.by_name(&name).map_err(|error| corrupt(&name, error))?;
            let mut bytes = Vec::new();
            room = room.checked_sub(member.size()).ok_or_else(|| corrupt(&name, "it is too long"))?;
            let size = member.size();
            member.take(size + 1).read_to_end(&mut bytes).map_err(|error| corrupt(&name, error))?;
            members.push((name, bytes));
        }
        Ok((!members.is_empty()).then(|| members.into()))
    }

    /// The mask and the normalisation.
    pub fn extras<Rest>(&mut self, meta: &Meta<Rest>) -> io::Result<(Option<Mask>, Option<Normalization>)> {
        let mut extras = (None, None);
        if let Some(layout) = meta.mask_layout {
            let stored = layout.arrange(&meta.shape);
            let index: Vec<i64> = self.array("mask_index", Dtype::Int64, &stored[..1])?;
            let count = index.iter().max().map_or(0, |&last| last.saturating_add(1).max(0) as usize);
            let patterns = self.array("mask_patterns", Dtype::Uint8, &[count, stored[1..].volume().div_ceil(8)])?;
            extras.0 = Some(
                Mask::from_arrays(&meta.shape, layout, &patterns, &index)
                    .map_err(|error| corrupt("the mask", error))?,
            );
        }
        if let Some(axis) = meta.normalize_axis {
            let len = [*meta.shape.get(axis).ok_or_else(|| corrupt(META, "the normalised axis does not exist"))?];
            let means = self.array("normalize_mean", Dtype::Float64, &len)?;
            let scales = self.array("normalize_scale", Dtype::Float64, &len)?;
            extras.1 = Some(
                Normalization::from_arrays(axis, means, scales, &meta.shape)
                    .map_err(|error| corrupt("the normalisation", error))?,
            );
        }
        Ok(extras)
    }
}
