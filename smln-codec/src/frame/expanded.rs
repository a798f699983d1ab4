//! Decodes a transformed array.

use smln_core::internal::{CHUNK, Dtype, Grid, Parallel, Precision, zeros};

use crate::base::bytes::Reader;
use crate::base::error::{Error, Result};
use crate::base::work::{Work, vectorised};
use crate::entries::finish::Finish;
use crate::entries::mask::Mask;
use crate::entries::patches;
use crate::entries::values::{self, BLOCK};
use crate::entropy::levels::{self, CodedEntries};
use crate::transform::coefficients::{Limits, Stored};
use crate::transform::dense::Dense;

/// Reads the fields after the mask, into the bytes of the arranged values.
pub fn decode(
    reader: &mut Reader<'_>,
    dtype: Dtype,
    is_whole: bool,
    shape: &[usize],
    mask: &Mask,
    bytes: &mut [u8],
) -> Result<()> {
    let precisions = reader.take(2)?;
    let finish = Finish::read(reader, dtype, is_whole, mask)?;
    match precisions {
        [4, 4] if dtype.precision() == Precision::F32 => expand::<f32, f32>(reader, &finish, shape, mask, bytes),
        [4, 8] => expand::<f32, f64>(reader, &finish, shape, mask, bytes),
        [8, 8] => expand::<f64, f64>(reader, &finish, shape, mask, bytes),
        _ => Err(Error::Damaged("their precision is unknown")),
    }
}

fn expand<T: Work, V: Work>(
    reader: &mut Reader<'_>,
    finish: &Finish,
    shape: &[usize],
    mask: &Mask,
    bytes: &mut [u8],
) -> Result<()> {
    let entries = shape.volume();
    let size = finish.dtype.size();

    let mut core = Reader(reader.block()?);
    let mut tensor = Dense::<T>::with_room(if core.0.is_empty() { 0 } else { entries });
    if !core.0.is_empty() {
        let stored = Stored::read(&mut core, shape, &|axis| Limits::of_array(shape, axis), &mut tensor)?;
        core.finish()?;
        stored.expansion(shape).expand(&mut tensor);
    }

    let mut corrections = Vec::<T>::new();
    if finish.correction != 0.0 {
        corrections = zeros(entries);
        levels::decode(reader, &mut corrections, shape, CodedEntries::Whole)?;
    }

    bytes.chunks_mut(CHUNK * size).enumerate().for_each_parallel(|(chunk, bytes)| {
        let mut block = [V::zero(); BLOCK];
        vectorised!(for (first, bytes) in (chunk * CHUNK..).step_by(BLOCK).zip(bytes.chunks_mut(BLOCK * size)) {
            let decoded = &mut block[..bytes.len() / size];
            finish.approximate(tensor.values().get(first..).unwrap_or_default(), decoded);
            finish.correct(corrections.get(first..).unwrap_or_default(), decoded);
            values::store(finish.dtype, decoded, bytes);
            mask.apply(first, bytes, size);
        });
    });
    patches::apply(reader, bytes, size)
}
