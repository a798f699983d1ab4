//! The caller's arrays, and what it is told of ours.

use std::ffi::{c_int, c_void};

use smln_core::internal::{CHUNK, Convert, Grid, MAX_ORDER, Parallel, Values, max_abs_of_rows, with_tile, zeros};
use smln_core::{Layout, Tensor, TensorView};
use smln_io::Result;
use smln_stream::{ByPrecision, Precision, Region, Scalar};

use crate::call::{on_threads, refuse};
use crate::pointers::{check, list, optional, room, shared};

/// Values are floats.
pub const SMLN_F32: c_int = 4;
/// Values are doubles.
pub const SMLN_F64: c_int = 8;
/// The last axis is the fastest, as in C.
pub const SMLN_C_ORDER: c_int = 0;
/// The first axis is the fastest, as in Fortran.
pub const SMLN_FORTRAN_ORDER: c_int = 1;
/// The most axes of an array.
pub const SMLN_MAX_AXES: usize = 32;

const _: () = assert!(SMLN_MAX_AXES == MAX_ORDER);

/// An array of the caller's.
#[repr(C)]
pub struct Array {
    /// Its first entry.
    values: *const c_void,
    /// SMLN_F32 or SMLN_F64.
    precision: c_int,
    /// SMLN_C_ORDER or SMLN_FORTRAN_ORDER. It does not matter if there are strides.
    order: c_int,
    axes: usize,
    /// The length of each axis.
    shape: *const usize,
    /// NULL if it has no gaps. Otherwise, for each axis, the entries from one index to the next.
    strides: *const isize,
}

/// What a sketch, a result, a store or coded bytes hold. What does not apply is 0.
#[repr(C)]
pub struct Description {
    precision: c_int,
    axes: usize,
    shape: [usize; SMLN_MAX_AXES],
    /// The shape of the core.
    ranks: [usize; SMLN_MAX_AXES],
    /// The numbers in a sketch's flat array.
    pub(crate) flat_len: usize,
    /// A result's error, relative to the data in the Frobenius norm. That of a sketch's result is an estimate.
    pub(crate) error: f64,
}

impl Description {
    pub(crate) fn new(precision: Precision, shape: &[usize], ranks: &[usize]) -> Self {
        let padded = |lens: &[usize]| std::array::from_fn(|axis| lens.get(axis).copied().unwrap_or(0));
        let precision = precision.size() as c_int;
        Self { precision, axes: shape.len(), shape: padded(shape), ranks: padded(ranks), flat_len: 0, error: 0.0 }
    }
}

pub(crate) fn precision_of(code: c_int) -> Result<Precision> {
    match code {
        SMLN_F32 => Ok(Precision::F32),
        SMLN_F64 => Ok(Precision::F64),
        _ => refuse(format!("the precision is {code}; give SMLN_F32 or SMLN_F64")),
    }
}

pub(crate) fn layout_of(code: c_int) -> Result<Layout> {
    match code {
        SMLN_C_ORDER => Ok(Layout::C),
        SMLN_FORTRAN_ORDER => Ok(Layout::Fortran),
        _ => refuse(format!("the order is {code}; give SMLN_C_ORDER or SMLN_FORTRAN_ORDER")),
    }
}

pub(crate) fn check_axes(axes: usize) -> Result<()> {
    if (1..=MAX_ORDER).contains(&axes) {
        Ok(())
    } else {
        refuse(format!("there are {axes} axes; give from 1 to {MAX_ORDER}"))
    }
}

/// An array whose entries lie at any distances. What lies between them is never touched, so others may write to it.
#[derive(Clone)]
pub(crate) struct Strided<V> {
    first: *const V,
    pub shape: Vec<usize>,
    strides: Vec<isize>,
}

// SAFETY: it is only read, and only while the call lasts that it was given to.
unsafe impl<V: Sync> Sync for Strided<V> {}
// SAFETY: as above.
unsafe impl<V: Sync> Send for Strided<V> {}

pub(crate) type AnyStrided = ByPrecision<Strided<f32>, Strided<f64>>;

/// The shape of an array that has no entries. Its values are not looked at.
pub(crate) unsafe fn shape_if_empty(name: &str, array: *const Array) -> Result<Option<Vec<usize>>> {
    let array = unsafe { shared(name, array) }?;
    check_axes(array.axes)?;
    let shape = unsafe { list("shape", array.shape, array.axes) }?;
    Ok(shape.contains(&0).then(|| shape.to_vec()))
}

/// Checks all that can be checked of an array.
pub(crate) unsafe fn read(name: &str, array: *const Array) -> Result<AnyStrided> {
    let array = unsafe { shared(name, array) }?;
    check_axes(array.axes)?;
    let (shape, layout) = (unsafe { list("shape", array.shape, array.axes) }?, layout_of(array.order)?);
    if let Some(axis) = shape.iter().position(|&len| len == 0) {
        return Err(smln_core::Error::Empty { axis }.into());
    }
    check(name, std::ptr::dangling::<f64>(), shape.volume())?;
    let without_gaps =
        || layout.arrange(&layout.arrange(shape).strides()).into_iter().map(|stride| stride as isize).collect();
    let strides: Vec<isize> =
        unsafe { optional("strides", array.strides, array.axes) }?.map_or_else(without_gaps, Vec::from);
    match precision_of(array.precision)? {
        Precision::F32 => Strided::new(array.values.cast(), shape, strides).map(ByPrecision::F32),
        Precision::F64 => Strided::new(array.values.cast(), shape, strides).map(ByPrecision::F64),
    }
}

impl<V: Scalar> Strided<V> {
    fn new(first: *const V, shape: &[usize], strides: Vec<isize>) -> Result<Self> {
        let reaches = shape.iter().zip(&strides).map(|(len, stride)| (len - 1).saturating_mul(stride.unsigned_abs()));
        check("values", first, reaches.fold(1, usize::saturating_add))?;
        Ok(Self { first, shape: shape.to_vec(), strides })
    }

    /// With one more axis, of length 1.
    pub fn with_axis(mut self, axis: usize) -> Self {
        self.shape.insert(axis, 1);
        self.strides.insert(axis, 0);
        self
    }

    /// With its axes from the slowest to the fastest of a layout.
    pub fn arranged(&self, layout: Layout) -> Self {
        Self { first: self.first, shape: layout.arrange(&self.shape), strides: layout.arrange(&self.strides) }
    }

    /// The length of a box's rows, and the distance between their entries.
    fn row_in(&self, region: &Region) -> (usize, isize) {
        let last = self.shape.len() - 1;
        (region.shape()[last], self.strides[last])
    }

    /// Visits the rows of a box from its `first` on, as their first entries.
    fn rows(&self, region: &Region, first: usize) -> impl Iterator<Item = *const V> {
        let outer = &region.shape()[..self.shape.len() - 1];
        let mut index = outer.unravel(first);
        (first..outer.volume()).map(move |_| {
            let places = region.start().iter().zip(index.iter().chain([&0])).map(|(start, at)| (start + at) as isize);
            let row = self.first.wrapping_offset(places.zip(&self.strides).map(|(place, stride)| place * stride).sum());
            outer.advance(&mut index);
            row
        })
    }

    /// Copies a box, in C order.
    pub fn gather<T: Scalar>(&self, region: &Region, target: &mut [T]) {
        let (len, stride) = self.row_in(region);
        let band = CHUNK.div_ceil(len);
        target.chunks_mut(band * len).enumerate().for_each_parallel(|(at, targets)| {
            for (targets, row) in targets.chunks_mut(len).zip(self.rows(region, at * band)) {
                if stride == 1 {
                    // SAFETY: the row lies within the caller's array.
                    let values = unsafe { std::slice::from_raw_parts(row, len) };
                    targets.iter_mut().zip(values).for_each(|(target, value)| *target = T::nearest(value.as_f64()));
                } else {
                    // SAFETY: as above.
                    let value = |at: isize| unsafe { *row.offset(at * stride) };
                    (0..).zip(targets).for_each(|(at, target)| *target = T::nearest(value(at).as_f64()));
                }
            }
        });
    }

    /// Lends `work` a copy of a small box.
    fn with_copy<R>(&self, region: &Region, work: impl FnOnce(&[V]) -> R) -> R {
        with_tile(region.entries(), |values| {
            self.gather(region, values);
            work(values)
        })
    }

    pub fn to_vec(&self) -> Vec<V> {
        let mut values = zeros(self.shape.volume());
        self.gather(&Region::new(vec![0; self.shape.len()], self.shape.clone()), &mut values);
        values
    }

    /// The largest magnitude in a box, or infinity if a value is not finite.
    fn size_of(&self, region: &Region) -> f64 {
        let (len, stride) = self.row_in(region);
        if stride != 1 {
            return self.with_copy(region, <[V]>::max_abs);
        }
        // SAFETY: each row lies within the caller's array.
        max_abs_of_rows(self.rows(region, 0).map(|row| unsafe { std::slice::from_raw_parts(row, len) }))
    }

    /// The index and the value of a box's first entry that is not finite.
    fn first_not_finite(&self, region: &Region) -> Option<(Vec<usize>, V)> {
        self.with_copy(region, |values| {
            let first = values.iter().position(|value| !value.is_finite())?;
            let index =
                region.shape().unravel(first).iter().zip(region.start()).map(|(at, start)| at + start).collect();
            Some((index, values[first]))
        })
    }

    /// The largest magnitude. An error has the index of a value that is not finite, counted from `at`.
    pub fn finite_size(&self, at: &[usize]) -> Result<f64> {
        let is_fortran =
            self.strides.iter().zip(&self.shape).find(|pair| *pair.1 > 1).is_some_and(|(stride, _)| stride.abs() == 1);
        let layout = if is_fortran { Layout::Fortran } else { Layout::C };
        let stored = self.arranged(layout);
        let slabs: Vec<Region> = stored.shape.slabs(CHUNK / 4).collect();
        // Backwards, since the caller has just written the end, and the start is read next.
        let size = slabs.iter().rev().map_parallel(|slab| stored.size_of(slab)).into_iter().fold(0.0, f64::max);
        if !size.is_finite()
            && let Some((within, value)) = slabs.iter().find_map(|slab| stored.first_not_finite(slab))
        {
            let index = layout.arrange(&within).iter().zip(at).map(|(index, at)| index.saturating_add(*at)).collect();
            return Err(smln_core::Error::NotFinite { index, value: value.as_f64() }.into());
        }
        Ok(size)
    }
}

/// Where the caller wants some values.
pub(crate) struct Output {
    pub values: *mut c_void,
    pub precision: c_int,
    pub order: c_int,
    pub len: usize,
}

impl Output {
    pub unsafe fn fill<T: Scalar>(&self, tensor: &TensorView<'_, T>) -> Result<()> {
        if self.len != tensor.data().len() {
            return refuse(format!(
                "there is room for {} values, and shape {:?} has {}",
                self.len,
                tensor.shape(),
                tensor.data().len()
            ));
        }
        let turned: Option<Tensor<T>> = match layout_of(self.order)? {
            Layout::C => None,
            _ => Some(on_threads(|| Ok(tensor.t().to_tensor()))?),
        };
        let values = turned.as_ref().map_or(tensor.data(), Tensor::data).iter().map(|value| value.as_f64());
        match precision_of(self.precision)? {
            Precision::F32 => unsafe { room::<f32>("values", self.values.cast(), self.len) }?
                .iter_mut()
                .zip(values)
                .for_each(|(target, value)| *target = value as f32),
            Precision::F64 => unsafe { room::<f64>("values", self.values.cast(), self.len) }?
                .iter_mut()
                .zip(values)
                .for_each(|(target, value)| *target = value),
        }
        Ok(())
    }
}
