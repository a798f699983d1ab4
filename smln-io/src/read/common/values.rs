//! Moving values about as bytes, whatever their type.

use smln_core::internal::Grid;

/// Reverses the bytes of each value.
#[cfg(any(feature = "hdf5", feature = "zarr"))]
pub fn swap_bytes(bytes: &mut [u8], size: usize) {
    match size {
        2 => {
            for value in bytes.as_chunks_mut().0.iter_mut() {
                *value = u16::from_be_bytes(*value).to_le_bytes();
            }
        }
        4 => {
            for value in bytes.as_chunks_mut().0.iter_mut() {
                *value = u32::from_be_bytes(*value).to_le_bytes();
            }
        }
        8 => {
            for value in bytes.as_chunks_mut().0.iter_mut() {
                *value = u64::from_be_bytes(*value).to_le_bytes();
            }
        }
        _ => {}
    }
}

/// Writes an array of this shape, with values of `size` bytes, with its axes in reverse.
pub fn reverse_axes(source: &[u8], shape: &[usize], size: usize, target: &mut [u8]) {
    fn of_size<const N: usize>(source: &[u8], shape: &[usize], target: &mut [u8]) {
        shape.reverse_axes(source.as_chunks::<N>().0, target.as_chunks_mut::<N>().0);
    }
    match size {
        1 => of_size::<1>(source, shape, target),
        2 => of_size::<2>(source, shape, target),
        4 => of_size::<4>(source, shape, target),
        _ => of_size::<8>(source, shape, target),
    }
}

/// Little-endian values of a type that is no float, exactly.
#[cfg(any(feature = "hdf5", feature = "zarr"))]
pub fn integers(bytes: &[u8], dtype: smln_stream::Dtype) -> impl Iterator<Item = i128> {
    bytes.chunks_exact(dtype.size()).map(move |value| {
        let is_negative = dtype.code().starts_with('i') && value[value.len() - 1] >= 0x80;
        let mut wide = [if is_negative { 0xff } else { 0 }; 16];
        wide[..value.len()].copy_from_slice(value);
        i128::from_le_bytes(wide)
    })
}

/// The reverse, if the type holds them all.
#[cfg(any(feature = "hdf5", feature = "zarr"))]
pub fn from_integers(values: &[i128], dtype: smln_stream::Dtype) -> Option<Vec<u8>> {
    let bytes: Vec<u8> = values.iter().flat_map(|value| value.to_le_bytes().into_iter().take(dtype.size())).collect();
    let fits = !dtype.is_float() && integers(&bytes, dtype).eq(values.iter().copied());
    fits.then_some(bytes)
}

/// The values of a type of integers.
#[cfg(any(feature = "hdf5", feature = "zarr"))]
pub fn integer_range(dtype: smln_stream::Dtype) -> std::ops::RangeInclusive<i128> {
    let count = if dtype == smln_stream::Dtype::Bool { 2 } else { 1_i128 << (8 * dtype.size()) };
    if dtype.code().starts_with('i') { -count / 2..=count / 2 - 1 } else { 0..=count - 1 }
}

/// How many values differ between two lists of one type. One NaN is as good as another.
#[cfg(feature = "zarr")]
pub fn count_differing(dtype: smln_stream::Dtype, ours: &[u8], theirs: &[u8]) -> u64 {
    if ours == theirs {
        return 0;
    }
    let is_nan = |bytes: &[u8]| match *bytes {
        _ if !dtype.is_float() => false,
        [a, b] => half::f16::from_le_bytes([a, b]).is_nan(),
        [a, b, c, d] => f32::from_le_bytes([a, b, c, d]).is_nan(),
        _ => bytes.try_into().is_ok_and(|bytes| f64::from_le_bytes(bytes).is_nan()),
    };
    let pairs = ours.chunks_exact(dtype.size()).zip(theirs.chunks_exact(dtype.size()));
    pairs.filter(|(ours, theirs)| ours != theirs && !(is_nan(ours) && is_nan(theirs))).count() as u64
}
