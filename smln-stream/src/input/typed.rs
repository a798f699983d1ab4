//! Sources that give numbers, and not bytes: a closure, or a view with any strides.

use std::marker::PhantomData;

use smln_core::internal::Region;
use smln_core::{Shape, StridedView};

use super::dtype::Dtype;
use super::precision::Scalar;
use super::source::{Filled, Info, Input, Source};
use crate::error::Result;

struct Typed<T, F> {
    info: Info,
    fill: F,
    is_in_memory: bool,
    values: PhantomData<T>,
}

impl<T: Scalar, F: FnMut(&Region, &mut [T]) + Send> Typed<T, F> {
    fn new(shape: Shape, is_in_memory: bool, fill: F) -> Self {
        let mut info = Info::new(shape, Dtype::from(T::PRECISION));
        info.random_access = true;
        Self { info, fill, is_in_memory, values: PhantomData }
    }
}

impl<T: Scalar, F: FnMut(&Region, &mut [T]) + Send> Source for Typed<T, F> {
    fn info(&self) -> &Info {
        &self.info
    }

    fn read(&mut self, region: &Region, bytes: &mut [u8]) -> Result<Filled> {
        if let Ok(values) = bytemuck::try_cast_slice_mut(bytes) {
            (self.fill)(region, values);
        } else {
            let mut aligned = vec![T::zero(); region.entries()];
            (self.fill)(region, &mut aligned);
            bytes.copy_from_slice(bytemuck::cast_slice(&aligned));
        }
        Ok(Filled::All)
    }

    fn is_in_memory(&self) -> bool {
        self.is_in_memory
    }
}

impl<'a> Input<'a> {
    /// A tensor that is computed a box at a time, so that it need never be formed.
    ///
    /// `fill` must write every entry of the box, in C order, with NaN for one that is missing. It is asked for any
    /// boxes, and for each entry once in every pass. It runs on rayon's pool while the last box is worked on.
    ///
    /// ```
    /// use smln_faer::Faer;
    /// use smln_stream::{Driver, Input, Region};
    ///
    /// let mut input = Input::from_fn([300, 200], |block: &Region, values: &mut [f64]| {
    ///     for (i, row) in block.range(0).zip(values.chunks_mut(block.shape()[1])) {
    ///         for (j, value) in block.range(1).zip(row) {
    ///             *value = (i + j) as f64;
    ///         }
    ///     }
    /// });
    /// let result = Driver::new(Faer).compress_in::<f64>(&mut input, [2])?;
    /// assert!(result.report().estimated_error.is_some_and(|error| error < 1e-12));
    /// # Ok::<(), smln_stream::Error>(())
    /// ```
    pub fn from_fn<T: Scalar>(shape: impl AsRef<[usize]>, fill: impl FnMut(&Region, &mut [T]) + Send + 'a) -> Self {
        Self::dense(Typed::new(Shape::new(shape), false, fill))
    }

    /// A tensor in memory with any strides, such as a view of `ndarray`'s. It is not copied whole.
    pub fn view<T: Scalar>(view: impl Into<StridedView<'a, T>>) -> Self {
        let view = view.into();
        if let Some(contiguous) = view.contiguous() {
            return contiguous.into();
        }
        let shape = Shape::new(view.shape()).with_layout(view.layout());
        let stored = view.arranged(view.layout());
        Self::dense(Typed::new(shape, true, move |region: &Region, values: &mut [T]| stored.gather(region, values)))
    }
}
