//! Borrowed tensors whose entries lie at any distances.

use std::marker::PhantomData;

use super::tensor::{Tensor, TensorView};
use crate::base::buffer::with_tile;
use crate::base::error::{Error, Result};
use crate::base::grid::{Grid, Region};
use crate::base::layout::Layout;
use crate::base::real::{Convert, Real};
use crate::base::threads::{CHUNK, Parallel};
use crate::simd::norm::{Values, max_abs_of_rows};

/// A borrowed dense tensor with any strides.
///
/// Functions take one from a [`Tensor`], a [`TensorView`], or with the feature `ndarray` from any of that crate's
/// views, which may be sliced, reversed, permuted or broadcast. One with gaps is gathered a small block at a time.
#[derive(Debug, Clone)]
pub struct StridedView<'a, T> {
    first: *const T,
    shape: Vec<usize>,
    strides: Vec<isize>,
    /// The order that its entries are nearest to, and whether they lie in it with no gaps.
    layout: Layout,
    is_contiguous: bool,
    borrow: PhantomData<&'a T>,
}

// SAFETY: it only reads its entries, as `&[T]` does.
unsafe impl<T: Sync> Sync for StridedView<'_, T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Send for StridedView<'_, T> {}

fn strides_without_gaps(shape: &[usize], layout: Layout) -> Vec<isize> {
    layout.arrange(&layout.arrange(shape).strides()).into_iter().map(|stride| stride as isize).collect()
}

impl<'a, T: Real, V: Into<TensorView<'a, T>>> From<V> for StridedView<'a, T> {
    fn from(view: V) -> Self {
        let view = view.into();
        Self {
            first: view.data().as_ptr(),
            shape: view.shape().to_vec(),
            strides: strides_without_gaps(view.shape(), view.layout()),
            layout: view.layout(),
            is_contiguous: true,
            borrow: PhantomData,
        }
    }
}

#[doc(hidden)]
impl<'a, T: Real> StridedView<'a, T> {
    /// A view whose strides count entries. What lies between them is never touched, so others may write to it.
    ///
    /// # Safety
    /// There must be a stride for each axis. `first` must be aligned and not null. Each index within the shape
    /// must lead to a value in the same allocation, which nothing changes during `'a`.
    pub unsafe fn from_raw(first: *const T, shape: &[usize], strides: &[isize]) -> Self {
        let long_axes = || (0..shape.len()).filter(|&axis| shape[axis] > 1);
        let lies_in = |&layout: &Layout| {
            let expected = strides_without_gaps(shape, layout);
            shape.contains(&0) || long_axes().all(|axis| strides[axis] == expected[axis])
        };
        let contiguous = [Layout::C, Layout::Fortran].into_iter().find(lies_in);
        let step = |axis: Option<usize>| axis.map(|axis| strides[axis].unsigned_abs());
        let nearest =
            if step(long_axes().next()) < step(long_axes().next_back()) { Layout::Fortran } else { Layout::C };
        Self {
            first,
            shape: shape.to_vec(),
            strides: strides.to_vec(),
            layout: contiguous.unwrap_or(nearest),
            is_contiguous: contiguous.is_some(),
            borrow: PhantomData,
        }
    }

    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The order that its entries are nearest to.
    pub fn layout(&self) -> Layout {
        self.layout
    }

    /// The same memory, if it has no gaps.
    pub fn contiguous(&self) -> Option<TensorView<'a, T>> {
        if !self.is_contiguous {
            return None;
        }
        // SAFETY: with no gaps, these are exactly the view's own entries.
        let values = unsafe { std::slice::from_raw_parts(self.first, self.shape.volume()) };
        TensorView::new(values, &self.shape, self.layout).ok()
    }

    /// With one more axis, of length 1.
    pub fn with_axis(mut self, axis: usize) -> Self {
        self.shape.insert(axis, 1);
        self.strides.insert(axis, 0);
        self
    }

    /// With its axes from the slowest to the fastest of a layout.
    pub fn arranged(&self, layout: Layout) -> Self {
        Self {
            shape: layout.arrange(&self.shape),
            strides: layout.arrange(&self.strides),
            layout: if layout == self.layout { Layout::C } else { Layout::Fortran },
            ..*self
        }
    }

    /// The length of a box's rows, and the distance between their entries.
    fn row_in(&self, region: &Region) -> (usize, isize) {
        let last = self.shape.len() - 1;
        (region.shape()[last], self.strides[last])
    }

    /// The first entries of a box's rows, from its `first` row on.
    ///
    /// # Panics
    /// If the box is not within the tensor.
    fn rows(&self, region: &Region, first: usize) -> impl Iterator<Item = *const T> {
        let is_within = |(axis, &len): (usize, &usize)| {
            region.start()[axis] < len && region.shape()[axis] <= len - region.start()[axis]
        };
        assert!(region.shape().len() == self.shape.len() && self.shape.iter().enumerate().all(is_within));
        let outer = &region.shape()[..self.shape.len() - 1];
        let mut index = outer.unravel(first);
        (first..outer.volume()).map(move |_| {
            let places = region.start().iter().zip(index.iter().chain([&0])).map(|(start, at)| (start + at) as isize);
            let row = self.first.wrapping_offset(places.zip(&self.strides).map(|(place, stride)| place * stride).sum());
            outer.advance(&mut index);
            row
        })
    }

    /// Copies a box that is not empty, in C order.
    ///
    /// # Panics
    /// If the box is not within the tensor.
    pub fn gather<U: Real>(&self, region: &Region, target: &mut [U]) {
        let (len, stride) = self.row_in(region);
        let band = CHUNK.div_ceil(len);
        target.chunks_mut(band * len).enumerate().for_each_parallel(|(at, targets)| {
            for (targets, row) in targets.chunks_mut(len).zip(self.rows(region, at * band)) {
                if stride == 1 {
                    // SAFETY: `rows` has checked that the row lies within the tensor.
                    let values = unsafe { std::slice::from_raw_parts(row, len) };
                    for (target, value) in targets.iter_mut().zip(values) {
                        *target = U::nearest(value.as_f64());
                    }
                } else {
                    for (at, target) in (0..).zip(targets) {
                        // SAFETY: as above.
                        *target = U::nearest(unsafe { *row.offset(at * stride) }.as_f64());
                    }
                }
            }
        });
    }

    /// A copy in C order.
    pub fn to_tensor(&self) -> Tensor<T> {
        if let Some(view) = self.contiguous() {
            return view.to_tensor();
        }
        let mut tensor = Tensor::zeros(&self.shape);
        self.gather(&Region::new(vec![0; self.shape.len()], self.shape.clone()), tensor.data_mut());
        tensor
    }

    /// Lends `work` the same memory if it has no gaps, and otherwise a copy in the same layout.
    pub fn without_gaps<R>(&self, work: impl FnOnce(&TensorView<'_, T>) -> R) -> R {
        if let Some(view) = self.contiguous() {
            return work(&view);
        }
        let copy = self.arranged(self.layout).to_tensor();
        work(&if self.layout == Layout::C { copy.view() } else { copy.view().t() })
    }

    /// Lends `work` a copy of a small box.
    fn with_copy<R>(&self, region: &Region, work: impl FnOnce(&[T]) -> R) -> R {
        with_tile(region.entries(), |values| {
            self.gather(region, values);
            work(values)
        })
    }

    /// The largest magnitude in a box, or infinity if a value is not finite.
    fn size_of(&self, region: &Region) -> f64 {
        let (len, stride) = self.row_in(region);
        if stride != 1 {
            return self.with_copy(region, <[T]>::max_abs);
        }
        // SAFETY: `rows` has checked that each row lies within the tensor.
        max_abs_of_rows(self.rows(region, 0).map(|row| unsafe { std::slice::from_raw_parts(row, len) }))
    }

    /// The index and the value of a box's first entry that is not finite.
    fn first_not_finite(&self, region: &Region) -> Option<(Vec<usize>, T)> {
        self.with_copy(region, |values| {
            let first = values.iter().position(|value| !value.is_finite())?;
            let within = region.shape().unravel(first);
            Some((within.iter().zip(region.start()).map(|(at, start)| at + start).collect(), values[first]))
        })
    }

    /// The largest magnitude. An error has the index of a value that is not finite, counted from `at`.
    #[inline(never)]
    pub fn finite_size(&self, at: &[usize]) -> Result<f64> {
        let moved = |index: Vec<usize>| index.iter().zip(at).map(|(index, at)| index.saturating_add(*at)).collect();
        if let Some(view) = self.contiguous() {
            return view.finite_size().map_err(|error| match error {
                Error::NotFinite { index, value } => Error::NotFinite { index: moved(index), value },
                other => other,
            });
        }
        let stored = self.arranged(self.layout);
        let slabs: Vec<Region> = stored.shape.slabs(CHUNK / 4).collect();
        // Backwards, since the caller has just written the end, and the start is read next.
        let size = slabs.iter().rev().map_parallel(|slab| stored.size_of(slab)).into_iter().fold(0.0, f64::max);
        if !size.is_finite()
            && let Some((within, value)) = slabs.iter().find_map(|slab| stored.first_not_finite(slab))
        {
            return Err(Error::NotFinite { index: moved(self.layout.arrange(&within)), value: value.as_f64() });
        }
        Ok(size)
    }
}
