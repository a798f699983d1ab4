//! Codes chunks for Zarr libraries, which hand them over whole and padded with the fill value.

use std::borrow::Cow;

use serde::Deserialize;
use serde_json::Value;
use smln_codec::internal::{decoding_bytes, encoding_bytes};
use smln_codec::{Array, Target};
use smln_core::TensorOps;
use smln_core::internal::{CHUNK, Grid, Values, zeros};
use smln_stream::internal::{check_free_memory, invalid};
use smln_stream::{Dtype, Encoding, Region, Result};

use super::description::{Description, EXACT};
use super::segments::{Segment, join_segments, segments, uncovered};
use crate::boxes::{copy_overlap, overlap};

/// A filter before the codec may round the values that were not written to. A change of this share of the target is none.
const ROUNDING_SHARE: f64 = 1.0 / 64.0;

/// The chunks of one array.
#[derive(Debug, Deserialize)]
pub struct ChunkCodec {
    pub(super) dtype: Dtype,
    pub(super) shape: Vec<usize>,
    /// The bytes of the array's fill value.
    pub(super) fill: Vec<u8>,
    /// A further value that stands for a missing one.
    pub(super) missing: Option<f64>,
    pub(super) target: Target,
}

/// What is known of a write to a part of a chunk.
#[derive(Debug, Clone, Copy)]
pub struct PartialWrite {
    /// Whether the new values fill a box, if the writer saw them being written.
    pub is_box: Option<bool>,
    /// Whether other codecs may have worked on the values since they were decoded.
    pub may_be_filtered: bool,
}

/// Whether it may be a marker for missing data, such as 0, 1e20, -32767 or -999.9. A codec does not see the attributes
/// that name those.
fn is_round(value: f64) -> bool {
    let digits =
        format!("{:e}", value as f32).chars().take_while(|&letter| letter != 'e').filter(char::is_ascii_digit).count();
    value.fract() == 0.0 || digits <= 5
}

impl ChunkCodec {
    fn cell(&self) -> Region {
        Region::new(vec![0; self.shape.len()], self.shape.clone())
    }

    fn segments<'a>(&self, bytes: &'a [u8]) -> Result<Vec<Segment<'a>>> {
        segments(bytes, &self.cell(), self.dtype).map_err(|error| invalid(format!("a chunk is damaged: {error}")))
    }

    /// The values of a whole chunk.
    pub fn decode(&self, bytes: &[u8]) -> Result<Vec<u8>> {
        let segments = self.segments(bytes)?;
        let cell = self.cell();
        check_free_memory(decoding_bytes(self.dtype, cell.entries()))?;
        let is_covered = segments[0].region == cell;
        let mut values =
            if is_covered { zeros(cell.entries() * self.fill.len()) } else { self.fill.repeat(cell.entries()) };
        let decoded = segments.iter().try_for_each(|segment| segment.decode_into(&cell, &mut values));
        decoded.map(|()| values).map_err(|error| invalid(format!("a chunk is damaged: {error}")))
    }

    /// Whether a chunk has values for all its indices before these ends.
    pub fn covers(&self, bytes: &[u8], ends: &[usize]) -> Result<bool> {
        let fits = ends.len() == self.shape.len();
        Ok(fits && uncovered(&Region::new(vec![0; ends.len()], ends.to_vec()), &self.segments(bytes)?).is_empty())
    }

    /// The lengths that the chunk of this index must cover, by what `pack` has `noted` of an array with this metadata.
    pub fn required(noted: &Value, array: &Value, index: &[usize]) -> Option<Vec<usize>> {
        let description = Description::deserialize(noted).ok()?.adopted(array)?;
        let corner: Vec<usize> =
            index.iter().zip(&description.chunks).map(|(at, len)| at.saturating_mul(*len)).collect();
        Some(description.required(&corner)?.shape().to_vec())
    }

    fn numbers(&self, bytes: &[u8]) -> Vec<f64> {
        let mut numbers = vec![0.0; bytes.len() / self.dtype.size()];
        Encoding::from(self.dtype).decode(bytes, &mut numbers);
        numbers
    }

    /// The values, with the earlier ones in the place of those that differ from them only by a filter's rounding.
    fn without_rounding(&self, values: &[u8], earlier: &[u8]) -> Vec<u8> {
        let markers = [self.markers(values), self.markers(earlier)].concat();
        let is_data = |value: &f64| value.is_finite() && !markers.contains(value);
        let (ours, theirs) = (self.numbers(values), self.numbers(earlier));
        let allowed = match self.target {
            Target::Rmse(error) | Target::MaxError(error) | Target::MaxRelativeError { absolute: error, .. } => error,
            Target::Relative(share) => {
                let data: Vec<f64> = ours.iter().copied().filter(is_data).collect();
                share * data.norm() / (data.len().max(1) as f64).sqrt()
            }
            _ => 0.0,
        };
        let relative = if let Target::MaxRelativeError { relative, .. } = self.target { relative } else { 0.0 };
        let fill = self.numbers(&self.fill)[0];
        let mut steady = values.to_vec();
        let pairs = steady.chunks_mut(self.dtype.size()).zip(earlier.chunks(self.dtype.size()));
        for ((bytes, earlier), (value, other)) in pairs.zip(ours.iter().zip(&theirs)) {
            let is_code = |number: &f64| *number == fill && fill != 0.0 || Some(*number) == self.missing;
            let allowed = allowed.max(relative * value.abs());
            if (value - other).abs() < ROUNDING_SHARE * allowed && !is_code(value) && !is_code(other) {
                bytes.copy_from_slice(earlier);
            }
        }
        steady
    }

    /// The smallest box that holds every entry that differs. `other` has the rows to compare with.
    fn differing<'a>(&self, values: &[u8], other: impl Iterator<Item = &'a [u8]>) -> Option<Region> {
        let size = self.dtype.size();
        let (&len, outer) = self.shape.split_last()?;
        let (mut first, mut end) = (self.shape.clone(), vec![0; self.shape.len()]);
        for (at, (ours, theirs)) in values.chunks(len * size).zip(other).enumerate().filter(|(_, (a, b))| a != b) {
            let mut same = ours.chunks(size).zip(theirs.chunks(size)).map(|(a, b)| a == b);
            let columns = [same.clone().position(|same| !same)?, same.rposition(|same| !same)?];
            let spans = outer.unravel(at).into_iter().map(|index| [index, index]).chain([columns]);
            for (axis, [low, high]) in spans.enumerate() {
                first[axis] = first[axis].min(low);
                end[axis] = end[axis].max(high + 1);
            }
        }
        let shape: Vec<usize> = first.iter().zip(end).map(|(&first, end)| end.saturating_sub(first)).collect();
        (shape.volume() > 0).then(|| Region::new(first, shape))
    }

    /// Whether every earlier value in a box has been replaced. The fill value is exact, and so needs no replacing.
    fn replaces_all(&self, region: &Region, values: &[u8], earlier: &[u8]) -> bool {
        let values = self.part(values, region);
        let earlier = self.part(earlier, region);
        let mut pairs = values.chunks(self.dtype.size()).zip(earlier.chunks(self.dtype.size()));
        pairs.all(|(value, earlier)| value != earlier || earlier == self.fill)
    }

    fn part<'a>(&self, values: &'a [u8], region: &Region) -> Cow<'a, [u8]> {
        if region.shape() == self.shape {
            return values.into();
        }
        let mut part = zeros(region.entries() * self.dtype.size());
        copy_overlap(self.dtype.size(), region, &self.cell(), values, region, &mut part);
        part.into()
    }

    /// The values that come back exactly and count towards no norm.
    fn markers(&self, values: &[u8]) -> Vec<f64> {
        let encoding = Encoding::from(self.dtype);
        let mut fill = [0.0];
        encoding.decode(&self.fill, &mut fill);
        // Zero is Zarr's default, and ordinary data.
        let mut markers: Vec<f64> = fill.into_iter().filter(|&fill| fill != 0.0).chain(self.missing).collect();
        let mut least = f64::INFINITY;
        let mut greatest = f64::NEG_INFINITY;
        let mut block = vec![0.0_f64; CHUNK];
        for bytes in values.chunks(CHUNK * self.dtype.size()) {
            let block = &mut block[..bytes.len() / self.dtype.size()];
            encoding.decode(bytes, block);
            for value in block.iter().filter(|value| !markers.contains(value)) {
                least = least.min(*value);
                greatest = greatest.max(*value);
            }
        }
        markers.extend([least, greatest].into_iter().filter(|&value| value.is_finite() && is_round(value)));
        markers
    }

    fn frame(&self, backend: &dyn TensorOps<f64>, values: &[u8], region: &Region, target: Target) -> Result<Vec<u8>> {
        check_free_memory(encoding_bytes(self.dtype, region.entries()))?;
        let part = self.part(values, region);
        let array = Array::new(self.dtype, region.shape(), &part[..])?.with_fill_values(&self.markers(&part))?;
        Ok(smln_codec::encode(backend, &array, target)?.bytes)
    }

    /// Codes a chunk, without the padding around its values.
    pub fn encode(&self, backend: &dyn TensorOps<f64>, values: &[u8]) -> Result<Vec<u8>> {
        let cell = self.cell();
        let padding = self.fill.repeat(self.shape.last().copied().unwrap_or(1));
        let region = self.differing(values, std::iter::repeat(&padding[..])).unwrap_or_else(|| cell.clone());
        let frame = self.frame(backend, values, &region, self.target)?;
        if region == cell {
            return Ok(frame);
        }
        // It takes a few bytes, and shows that the chunk is not cut off.
        let padding = Array::new(self.dtype, &self.shape, self.fill.repeat(cell.entries()))?;
        let padding = smln_codec::encode(backend, &padding, self.target)?.bytes;
        Ok(join_segments(&cell, [(&cell, &padding[..]), (&region, &frame)]))
    }

    /// Codes a chunk that was decoded from `earlier` and then changed in part. The other values keep their bits, so
    /// they gain no error. Unless the new values are known to fill a box, they are stored exactly.
    ///
    /// It also returns whether a mean error may now be past its target, since a part of a segment is gone.
    pub fn rewrite(
        &self,
        backend: &dyn TensorOps<f64>,
        values: &[u8],
        earlier: &[u8],
        write: PartialWrite,
    ) -> Result<(Vec<u8>, bool)> {
        let cell = self.cell();
        let row = self.shape.last().map_or(1, |len| len * self.dtype.size());
        let decoded = self.decode(earlier)?;
        let steady = (write.may_be_filtered && self.dtype.is_float()).then(|| self.without_rounding(values, &decoded));
        let steady = steady.as_deref().unwrap_or(values);
        let Some(region) = self.differing(steady, decoded.chunks(row)) else {
            return Ok((earlier.to_vec(), false));
        };
        let is_box = write.is_box.unwrap_or_else(|| self.replaces_all(&region, steady, &decoded));
        let frame = self.frame(backend, values, &region, if is_box { self.target } else { EXACT })?;
        let mut kept = self.segments(earlier)?;
        kept.retain(|segment| overlap(&segment.region, &region).as_ref() != Some(&segment.region));
        let is_cut = |segment: &Segment<'_>| segment.frame.is_lossy() && overlap(&segment.region, &region).is_some();
        let is_in_doubt = matches!(self.target, Target::Relative(_) | Target::Rmse(_)) && kept.iter().any(is_cut);
        let bytes = join_segments(&cell, kept.iter().map(Segment::placed).chain([(&region, &frame[..])]));
        // Many small writes must not make a chunk grow without end.
        let bytes = if bytes.len() > values.len() + 200 { self.frame(backend, values, &cell, EXACT)? } else { bytes };
        Ok((bytes, is_in_doubt))
    }
}
