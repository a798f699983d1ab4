//! Codes chunks for Zarr libraries, which hand them over whole and padded with the fill value.

use serde::Deserialize;
use smln_codec::{Array, Target};
use smln_core::TensorOps;
use smln_core::internal::{CHUNK, Grid, zeros};
use smln_stream::internal::invalid;
use smln_stream::{Dtype, Encoding, Region, Result};

use super::segments::{Segment, join_segments, segments};
use crate::boxes::{copy_overlap, overlap};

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

/// Whether it may be a marker for missing data, such as 1e20, -32767 or -999.9. A codec does not see the attributes
/// that name those.
fn is_round(value: f64) -> bool {
    let digits =
        format!("{:e}", value as f32).chars().take_while(|&letter| letter != 'e').filter(char::is_ascii_digit).count();
    value != 0.0 && (value.fract() == 0.0 || digits <= 5)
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
        let (segments, cell) = (self.segments(bytes)?, self.cell());
        let is_covered = segments[0].region == cell;
        let mut values =
            if is_covered { zeros(cell.entries() * self.fill.len()) } else { self.fill.repeat(cell.entries()) };
        let decoded = segments.iter().try_for_each(|segment| segment.decode_into(&cell, &mut values));
        decoded.map(|()| values).map_err(|error| invalid(format!("a chunk is damaged: {error}")))
    }

    /// The smallest box that holds every entry that differs. `other` has the rows to compare with.
    fn differing<'a>(&self, values: &[u8], other: impl Iterator<Item = &'a [u8]>) -> Option<Region> {
        let (size, (&len, outer)) = (self.dtype.size(), self.shape.split_last()?);
        let (mut first, mut end) = (self.shape.clone(), vec![0; self.shape.len()]);
        for (at, (ours, theirs)) in values.chunks(len * size).zip(other).enumerate().filter(|(_, (a, b))| a != b) {
            let mut same = ours.chunks(size).zip(theirs.chunks(size)).map(|(a, b)| a == b);
            let columns = [same.clone().position(|same| !same)?, same.rposition(|same| !same)?];
            let spans = outer.unravel(at).into_iter().map(|index| [index, index]).chain([columns]);
            for (axis, [low, high]) in spans.enumerate() {
                (first[axis], end[axis]) = (first[axis].min(low), end[axis].max(high + 1));
            }
        }
        let shape: Vec<usize> = first.iter().zip(end).map(|(&first, end)| end.saturating_sub(first)).collect();
        (shape.volume() > 0).then(|| Region::new(first, shape))
    }

    /// The values that come back exactly and count towards no norm.
    fn markers(&self, values: &[u8]) -> Vec<f64> {
        let (encoding, mut fill) = (Encoding::from(self.dtype), [0.0]);
        encoding.decode(&self.fill, &mut fill);
        // Zero is Zarr's default, and ordinary data.
        let mut markers: Vec<f64> = fill.into_iter().filter(|&fill| fill != 0.0).chain(self.missing).collect();
        let (mut least, mut greatest, mut block) = (f64::INFINITY, f64::NEG_INFINITY, vec![0.0_f64; CHUNK]);
        for bytes in values.chunks(CHUNK * self.dtype.size()) {
            let block = &mut block[..bytes.len() / self.dtype.size()];
            encoding.decode(bytes, block);
            for value in block.iter().filter(|value| !markers.contains(value)) {
                (least, greatest) = (least.min(*value), greatest.max(*value));
            }
        }
        markers.extend([least, greatest].into_iter().filter(|&value| value.is_finite() && is_round(value)));
        markers
    }

    fn frame(&self, backend: &dyn TensorOps<f64>, values: &[u8], region: &Region, target: Target) -> Result<Vec<u8>> {
        let mut part = Vec::new();
        if region.shape() != self.shape {
            part = zeros(region.entries() * self.dtype.size());
            copy_overlap(self.dtype.size(), region, (&self.cell(), values), (region, &mut part));
        }
        let part = if part.is_empty() { values } else { &part };
        let array = Array::new(self.dtype, region.shape(), part)?.with_fill_values(&self.markers(part))?;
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
        is_box: bool,
    ) -> Result<(Vec<u8>, bool)> {
        let (cell, exact) = (self.cell(), Target::MaxError(0.0));
        let row = self.shape.last().map_or(1, |len| len * self.dtype.size());
        let Some(region) = self.differing(values, self.decode(earlier)?.chunks(row)) else {
            return Ok((earlier.to_vec(), false));
        };
        let frame = self.frame(backend, values, &region, if is_box { self.target } else { exact })?;
        let mut kept = self.segments(earlier)?;
        kept.retain(|segment| overlap(&segment.region, &region).as_ref() != Some(&segment.region));
        let is_cut = |segment: &Segment<'_>| segment.frame.is_lossy() && overlap(&segment.region, &region).is_some();
        let is_in_doubt = !matches!(self.target, Target::MaxError(_)) && kept.iter().any(is_cut);
        let bytes = join_segments(&cell, kept.iter().map(Segment::placed).chain([(&region, &frame[..])]));
        // Many small writes must not make a chunk grow without end.
        let bytes = if bytes.len() > values.len() + 200 { self.frame(backend, values, &cell, exact)? } else { bytes };
        Ok((bytes, is_in_doubt))
    }
}
