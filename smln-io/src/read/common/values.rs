//! Moving values about as bytes, whatever their type.

use smln_core::internal::Grid;

/// Reverses the bytes of each value.
#[cfg(feature = "zarr")]
pub fn swap_bytes(bytes: &mut [u8], size: usize) {
    match size {
        2 => bytes.as_chunks_mut().0.iter_mut().for_each(|value| *value = u16::from_be_bytes(*value).to_le_bytes()),
        4 => bytes.as_chunks_mut().0.iter_mut().for_each(|value| *value = u32::from_be_bytes(*value).to_le_bytes()),
        8 => bytes.as_chunks_mut().0.iter_mut().for_each(|value| *value = u64::from_be_bytes(*value).to_le_bytes()),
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
