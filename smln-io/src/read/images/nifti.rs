//! NIfTI-1 and NIfTI-2, as one file or as a header beside its data, and gzipped or not.

use std::io;
use std::path::{Path, PathBuf};

use smln_core::{Layout, Shape};
use smln_stream::{Dtype, Encoding, Info, Input, Packing, Precision};

use crate::error::bad;
use crate::read::options::ReadOptions;
use crate::read::sources::sequential::open_at;

/// A number's offset in the header, and its type.
type Field = (usize, Dtype);

/// Where a version keeps its fields.
struct Version {
    len: usize,
    magic: usize,
    digit: u8,
    datatype: Field,
    dim: Field,
    vox_offset: Field,
    /// The intercept follows it.
    slope: Field,
    /// The handedness, and then the spacing of each axis.
    pixdim: Field,
    /// Whether the quaternion is set, and then whether the matrix is.
    form_codes: Field,
    /// Its three numbers, the three of the offset, and the matrix's twelve.
    quaternion: Field,
}

const VERSIONS: [Version; 2] = [
    Version {
        len: 348,
        magic: 344,
        digit: b'1',
        datatype: (70, Dtype::Int16),
        dim: (40, Dtype::Int16),
        vox_offset: (108, Dtype::Float32),
        slope: (112, Dtype::Float32),
        pixdim: (76, Dtype::Float32),
        form_codes: (252, Dtype::Int16),
        quaternion: (256, Dtype::Float32),
    },
    Version {
        len: 540,
        magic: 4,
        digit: b'2',
        datatype: (12, Dtype::Int16),
        dim: (16, Dtype::Int64),
        vox_offset: (168, Dtype::Int64),
        slope: (176, Dtype::Float64),
        pixdim: (104, Dtype::Float64),
        form_codes: (344, Dtype::Int32),
        quaternion: (352, Dtype::Float64),
    },
];

pub struct NiftiHeader<'a> {
    bytes: &'a [u8],
    version: &'static Version,
    big_endian: bool,
    /// Whether the data is in a file of its own.
    pub is_paired: bool,
}

fn dtype(code: f64) -> Result<Dtype, &'static str> {
    Ok(match code as i64 {
        2 => Dtype::Uint8,
        4 => Dtype::Int16,
        8 => Dtype::Int32,
        16 => Dtype::Float32,
        64 => Dtype::Float64,
        256 => Dtype::Int8,
        512 => Dtype::Uint16,
        768 => Dtype::Uint32,
        1024 => Dtype::Int64,
        1280 => Dtype::Uint64,
        32 | 1792 | 2048 => return Err("complex"),
        128 | 2304 => return Err("structured, with a colour in each voxel"),
        _ => return Err("of an unusual type"),
    })
}

/// The other file of a pair, if `path` ends in `own`, with or without `.gz`.
pub fn partner(path: &Path, own: &str, other: &str) -> Option<PathBuf> {
    let plain = if path.extension()? == "gz" { path.with_extension("") } else { path.into() };
    if !plain.extension()?.eq_ignore_ascii_case(own) {
        return None;
    }
    let names = [other.into(), format!("{other}.gz"), other.to_uppercase()].map(|ending| plain.with_extension(ending));
    names.into_iter().find(|name| name.is_file())
}

impl<'a> NiftiHeader<'a> {
    /// The header that a file starts with, if it is NIfTI's.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        VERSIONS.iter().find_map(|version| {
            let &[b'n', kind @ (b'+' | b'i'), digit, 0] = bytes.get(version.magic..)?.first_chunk()? else {
                return None;
            };
            let big_endian = bytes.starts_with(&(version.len as u32).to_be_bytes());
            let is_sized = big_endian || bytes.starts_with(&(version.len as u32).to_le_bytes());
            (is_sized && digit == version.digit && bytes.len() >= version.len).then_some(Self {
                bytes,
                version,
                big_endian,
                is_paired: kind == b'i',
            })
        })
    }

    /// The number at `index` of a field.
    fn number(&self, (offset, dtype): Field, index: usize) -> f64 {
        let mut number = [0.0];
        let bytes = &self.bytes[offset + index * dtype.size()..][..dtype.size()];
        Encoding::new(dtype, self.big_endian).decode(bytes, &mut number);
        number[0]
    }

    /// From a voxel's index to its place: by the header's matrix, or else its quaternion, or else the spacings alone.
    fn affine(&self) -> [[f64; 4]; 3] {
        let field = |index: usize| self.number(self.version.quaternion, index);
        let pixdim = |index: usize| self.number(self.version.pixdim, index);
        let [has_quaternion, has_matrix] = [0, 1].map(|index| self.number(self.version.form_codes, index) > 0.0);
        if has_matrix {
            return std::array::from_fn(|row| std::array::from_fn(|column| field(6 + 4 * row + column)));
        }
        let [b, c, d, x, y, z] = std::array::from_fn(|index| if has_quaternion { field(index) } else { 0.0 });
        let a = (1.0 - b * b - c * c - d * d).max(0.0).sqrt();
        let turned = [
            [a * a + b * b - c * c - d * d, 2.0 * (b * c - a * d), 2.0 * (b * d + a * c), x],
            [2.0 * (b * c + a * d), a * a + c * c - b * b - d * d, 2.0 * (c * d - a * b), y],
            [2.0 * (b * d - a * c), 2.0 * (c * d + a * b), a * a + d * d - b * b - c * c, z],
        ];
        let handedness = if has_quaternion && pixdim(0) < 0.0 { -1.0 } else { 1.0 };
        let scales = [pixdim(1), pixdim(2), handedness * pixdim(3), 1.0];
        turned.map(|row| std::array::from_fn(|column| row[column] * scales[column]))
    }

    fn info(&self, options: &ReadOptions) -> io::Result<Info> {
        let dtype = dtype(self.number(self.version.datatype, 0))
            .map_err(|kind| bad(format!("the NIfTI image is {kind}; only real numbers can be compressed")))?;
        let dim: Vec<f64> = (0..8).map(|index| self.number(self.version.dim, index)).collect();
        let lens = dim.get(1..=dim[0] as usize).filter(|lens| lens.iter().all(|&len| len >= 0.0));
        let lens: Vec<usize> =
            lens.ok_or_else(|| bad("the NIfTI header's shape is corrupt"))?.iter().map(|&len| len as usize).collect();
        let mut info = Info::new(Shape::new(&lens).with_layout(Layout::Fortran), Encoding::new(dtype, self.big_endian));
        info.labels.axis_names =
            ["x", "y", "z", "time", "u", "v", "w"].iter().take(lens.len()).map(|&name| name.into()).collect();
        info.labels.affine =
            Some(self.affine()).filter(|rows| rows.as_flattened().iter().all(|number| number.is_finite()));
        let spacing =
            |axis: usize| Some(self.number(self.version.pixdim, 1 + axis)).filter(|spacing| spacing.is_finite());
        info.labels.spacings = (0..lens.len()).map(spacing).collect::<Option<_>>().unwrap_or_default();
        // A slope of 0 or NaN means that the values are not scaled.
        let [slope, intercept] = [0, 1].map(|index| self.number(self.version.slope, index));
        if slope.is_normal() && (slope, intercept) != (1.0, 0.0) && !options.no_unpack {
            if !intercept.is_finite() {
                return Err(bad("the NIfTI header has a slope, but its intercept is not finite"));
            }
            let packing = info.encoding.packing.insert(Packing::none(dtype));
            packing.scale = slope;
            packing.offset = intercept;
            packing.precision = Precision::F64;
        }
        Ok(info)
    }

    /// `path` is the header's own file.
    pub fn open(&self, path: &Path, options: &ReadOptions) -> io::Result<Input<'static>> {
        let info = self.info(options)?;
        let offset = self.number(self.version.vox_offset, 0) as u64;
        if !self.is_paired {
            return open_at(path, info, offset.max(self.version.len as u64 + 4));
        }
        let data = partner(path, "hdr", "img");
        open_at(&data.ok_or_else(|| bad("it is a NIfTI header, and its .img file is not beside it"))?, info, offset)
    }
}
