//! A block as it is read, and made ready for the kernels.

use serde::{Deserialize, Serialize};
use smln_core::internal::{Buffer, Convert, Grid, Region, Samples, SketchState, Values, mark_gaps};
use smln_core::{Error as CoreError, Layout};

use super::extremes::Extremes;
use super::fill::fill;
use crate::driver::settings::Missing;
use crate::error::{Error, Result};
use crate::input::dtype::{Dtype, Encoding};
use crate::input::precision::{Precision, Scalar};
use crate::result::mask::Mask;
use crate::result::normalize::{Moments, Normalization};

/// What happens to blocks between reading and tallying.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Preparation {
    pub layout: Layout,
    pub missing: Missing,
    /// Slices that it has not seen take their statistics from the first block that has them.
    pub normalization: Option<Normalization>,
    /// The entries in a whole slice of the normalised axis.
    pub slice_entries: usize,
    /// Whether missing entries are filled in, or left as NaN.
    pub fill: bool,
    /// The coarser of the data's own precision and the working one.
    pub precision: Precision,
    pub weight: f64,
    /// What a sketching pass has seen of the largest values, on this machine.
    #[serde(skip)]
    pub extremes: Option<Extremes>,
}

#[derive(Clone, Copy, PartialEq)]
enum Form {
    Bytes,
    InPlace,
    Converted,
}

/// A box of the tensor, in storage order.
pub struct Block<T> {
    pub region: Region,
    /// Whether it is the first block of its slices of the slowest axis.
    pub starts_slice: bool,
    raw: Buffer<u8>,
    converted: Buffer<T>,
    form: Form,
    /// For each entry, or empty if nothing is missing.
    pub missing: Vec<bool>,
}

/// The bytes that two blocks in flight hold for each entry.
pub fn bytes_per_entry<T: Scalar>(encoding: &Encoding, normalizes: bool) -> usize {
    let may_be_missing = encoding.packing.is_some() || encoding.dtype.is_float();
    let converted = if form::<T>(encoding, normalizes) == Form::Converted { size_of::<T>() } else { 0 };
    2 * (encoding.dtype.size() + converted) + if may_be_missing { 2 + size_of::<T>() } else { 0 }
}

/// Whether the values reach the kernels as bytes.
pub fn stays_bytes(encoding: &Encoding, normalizes: bool) -> bool {
    *encoding == Dtype::Uint8.into() && !normalizes
}

fn form<T: Scalar>(encoding: &Encoding, normalizes: bool) -> Form {
    if stays_bytes(encoding, normalizes) {
        Form::Bytes
    } else if *encoding == Dtype::from(T::PRECISION).into() {
        Form::InPlace
    } else {
        Form::Converted
    }
}

impl<T: Scalar> Default for Block<T> {
    fn default() -> Self {
        let region = Region::new(Vec::new(), Vec::new());
        Self {
            region,
            starts_slice: true,
            raw: Buffer::default(),
            converted: Buffer::default(),
            form: Form::Bytes,
            missing: Vec::new(),
        }
    }
}

impl<T: Scalar> Block<T> {
    /// Room for this many bytes from the source.
    pub fn raw(&mut self, bytes: usize) -> &mut [u8] {
        self.raw.scratch(bytes)
    }

    pub fn values(&self) -> Samples<'_, T> {
        let entries = self.region.entries();
        match self.form {
            Form::Bytes => Samples::bytes(&self.raw[..entries]),
            Form::InPlace => Samples::Native(bytemuck::cast_slice(&self.raw[..entries * size_of::<T>()])),
            Form::Converted => Samples::Native(&self.converted[..entries]),
        }
    }

    /// Decodes, checks, normalises and fills the raw bytes of `region`.
    pub fn prepare(&mut self, region: Region, encoding: &Encoding, how: &mut Preparation) -> Result<()> {
        self.region = region;
        self.form = form::<T>(encoding, how.normalization.is_some());
        self.missing.clear();
        let entries = self.region.entries();
        let raw = &mut self.raw[..entries * encoding.dtype.size()];
        let values: &mut [T] = match self.form {
            Form::Bytes => return Ok(SketchState::<T>::check_size(u8::MAX.into(), how.weight)?),
            Form::InPlace => bytemuck::cast_slice_mut(raw),
            Form::Converted => decode(encoding, raw, self.converted.scratch(entries))?,
        };
        let mut largest = values.max_abs();
        if !largest.is_finite() {
            self.missing.resize(entries, false);
            largest = mark_gaps(values, &mut self.missing);
            if !largest.is_finite() || how.missing == Missing::Error {
                check_gaps(values, &self.region, how)?;
            }
        }
        if let Some(extremes) = &mut how.extremes {
            extremes.add(values, largest);
            if largest == 0.0 && encoding.precision().size() > size_of::<T>() {
                // Values too small for `T` became zeros.
                let mut stored = vec![0.0_f64; entries];
                encoding.decode(&self.raw[..entries * encoding.dtype.size()], &mut stored);
                extremes.largest = stored.into_iter().map(f64::abs).fold(extremes.largest, f64::max);
            }
        }
        self.finish(largest, how)
    }

    /// Normalises and fills the decoded values.
    fn finish(&mut self, mut largest: f64, how: &mut Preparation) -> Result<()> {
        let entries = self.region.entries();
        let values: &mut [T] = match self.form {
            Form::Converted => &mut self.converted[..entries],
            _ => bytemuck::cast_slice_mut(&mut self.raw[..entries * size_of::<T>()]),
        };
        if how.normalization.is_some() {
            normalize(values, &self.region, how);
            largest = 1.0;
        }
        if how.fill {
            SketchState::<T>::check_size(largest, how.weight.abs().max(1.0))?;
            if !self.missing.is_empty() {
                fill(values, self.region.shape());
            }
        }
        Ok(())
    }

    /// The values in the working precision.
    pub fn copy_into<'a>(&self, scratch: &'a mut Buffer<T>) -> &'a mut [T] {
        let copy = scratch.scratch(self.region.entries());
        self.values().convert_parallel(copy);
        copy
    }

    /// Checks that the mask of a tensor of these lengths has room for another slice. That is done between
    /// slices, and before anything changes, so that a stream can end there with all that it has taken.
    pub fn check_mask_memory(&self, mask: Option<&Mask>, lens: &[usize], layout: Layout, limit: u64) -> Result<()> {
        let needed = match mask {
            Some(mask) if self.starts_slice => mask.bytes() + mask.pattern_bytes() as u64,
            None if !self.missing.is_empty() => Mask::new(lens, layout).pattern_bytes() as u64,
            _ => 0,
        };
        if needed > limit / 2 { Err(Error::Memory { needed: 2 * needed, limit }) } else { Ok(()) }
    }

    /// Sets to zero the values at entries that are missing, or else at those that are not.
    pub fn clear(&self, values: &mut [T], missing: bool) {
        for (value, &is_missing) in values.iter_mut().zip(&self.missing) {
            *value = if is_missing == missing { T::zero() } else { *value };
        }
    }
}

/// Converts stored values. One that is finite, but too large for `T`, is an overflow and no infinity.
fn decode<'a, T: Scalar>(encoding: &Encoding, raw: &[u8], values: &'a mut [T]) -> Result<&'a mut [T]> {
    encoding.decode(raw, values);
    let narrows = encoding.precision().size() > size_of::<T>();
    if narrows
        && !values.max_abs().is_finite()
        && let Some(at) = values.iter().position(|value| value.is_infinite())
    {
        let size = encoding.dtype.size();
        let mut stored = [0.0_f64];
        encoding.decode(&raw[at * size..][..size], &mut stored);
        if stored[0].is_finite() {
            SketchState::<T>::check_size(stored[0].abs(), 1.0)?;
        }
    }
    Ok(values)
}

/// Refuses an infinity, and NaN if missing values are refused, with the index of the first.
fn check_gaps<T: Scalar>(values: &[T], region: &Region, how: &Preparation) -> Result<()> {
    let refused = |value: &T| value.is_infinite() || (how.missing == Missing::Error && value.is_nan());
    let Some(at) = values.iter().position(refused) else { return Ok(()) };
    let stored: Vec<usize> =
        region.shape().unravel(at).iter().zip(region.start()).map(|(i, start)| i + start).collect();
    let index = how.layout.arrange(&stored);
    Err(if values[at].is_nan() {
        Error::Missing { index }
    } else {
        CoreError::NotFinite { index, value: values[at].as_f64() }.into()
    })
}

/// Centres and scales each slice, by this block's own statistics if it is the first to have that slice.
fn normalize<T: Scalar>(values: &mut [T], region: &Region, how: &mut Preparation) {
    let Some(normalization) = &mut how.normalization else { return };
    let place = how.layout.place(normalization.axis(), region.shape().len());
    let dims = region.shape().around(place);
    if !normalization.has_seen(region.range(place)) {
        let moments = Moments::along(values, region.shape(), place);
        normalization.learn(region.start()[place], &moments, dims.fibres() == how.slice_entries, how.precision);
    }
    let indices: Vec<usize> = region.range(place).collect();
    normalization.map(values, dims.right, &indices, |value, mean, scale| (value - mean) / scale);
}
