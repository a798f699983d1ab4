//! Every kind of update. Each checks all of its input before it changes anything.

use smln_core::internal::{Convert, Grid, Region, Samples, SketchState, TermCore, Values, with_tile};
use smln_core::{Error as CoreError, Layout, Matrix, Real, StridedView, TensorView, Tucker};

use super::balance::{balance, is_balanced};
use super::sketch::{Addition, Sketch};
use crate::error::{Result, invalid};
use crate::input::bounds::{check_box, check_finite_entries, check_indices};

/// The most by which the random maps lengthen a tensor. Gaussian ones of width w do by about √w.
const MOST_GAIN: f64 = 1e6;

/// The most that is gathered at a time. It is read twice more, so it should stay in the last-level cache.
const GATHERED_BYTES: usize = 1 << 22;

/// The size of an update.
struct Size {
    /// At least its largest magnitude.
    largest: f64,
    entries: f64,
    weight: f64,
}

/// `weight · values`, if the kernels could not sum the values before they apply the weight.
fn weighted_first<T: Real>(values: &[T], size: &mut Size) -> Result<Option<Vec<T>>> {
    SketchState::<T>::check_size(size.largest, size.weight)?;
    if SketchState::<T>::check_size(size.largest, 1.0).is_ok() {
        return Ok(None);
    }
    let weight = std::mem::replace(&mut size.weight, 1.0);
    size.largest *= weight.abs();
    Ok(Some(values.iter().map(|value| T::nearest(value.as_f64() * weight)).collect()))
}

impl<T: Real> Sketch<T> {
    fn admit(&mut self, size: &Size, end: usize, add: Addition<'_, T>) -> Result<()> {
        self.check_fixed_maps("an update other than appending a slice along a growing axis")?;
        if self.normalization.is_some() {
            return Err(invalid(
                "the sketch is of normalised data, so terms in the data's own units cannot be added to it",
            ));
        }
        SketchState::<T>::check_size(size.largest, size.weight)?;
        self.add_within_range(end, size.largest * size.weight.abs() * size.entries.sqrt() * MOST_GAIN, add)
    }

    /// Checks that a term covers the whole tensor, but for any length on a growing axis.
    fn check_whole(&self, lens: &[usize]) -> Result<usize> {
        let shape = self.shape();
        let fits = |axis: usize| lens[axis] == shape.lens()[axis] || shape.growing_axis() == Some(axis);
        if lens.len() != shape.lens().len() || !(0..lens.len()).all(fits) {
            return Err(CoreError::Shape { what: "term", expected: shape.lens().to_vec(), found: lens.to_vec() }.into());
        }
        check_box(&shape, &vec![0; lens.len()], lens)
    }

    /// Adds `weight` times a whole dense term: the paper's λₛℋₛ. A negative weight retracts one.
    ///
    /// # Errors
    /// If the term has another shape than the tensor, or as for [`add_block`](Self::add_block).
    pub fn add<'a>(&mut self, term: impl Into<StridedView<'a, T>>, weight: f64) -> Result<()> {
        let term = term.into();
        self.check_whole(term.shape())?;
        let corner = vec![0; term.shape().len()];
        self.add_block(term, &corner, weight)
    }

    /// Adds `weight` times a block whose first corner is at the index `at`.
    ///
    /// # Errors
    /// If the block lies outside the tensor, a value or the weight is not finite or could overflow, or a growing axis
    /// would pass the memory limit. A sketch with adaptive maps, or of normalised data, refuses it too.
    pub fn add_block<'a>(&mut self, block: impl Into<StridedView<'a, T>>, at: &[usize], weight: f64) -> Result<()> {
        let block = block.into();
        check_box(&self.shape(), at, block.shape())?;
        let largest = block.finite_size(at)?;
        if block.contiguous().is_none() && SketchState::<T>::check_size(largest, 1.0).is_ok() {
            let stored = block.arranged(self.state.scheme().layout);
            return self.add_gathered(block.shape(), at, largest, weight, &|slab, values| stored.gather(slab, values));
        }
        block.without_gaps(|block| self.add_contiguous(block, at, largest, weight))
    }

    fn add_contiguous(&mut self, block: &TensorView<'_, T>, at: &[usize], largest: f64, weight: f64) -> Result<()> {
        let end = check_box(&self.shape(), at, block.shape())?;
        let mut size = Size { largest, entries: block.data().len() as f64, weight };
        let weighted = weighted_first(block.data(), &mut size)?;
        let block = TensorView::new(weighted.as_deref().unwrap_or(block.data()), block.shape(), block.layout())?;
        self.admit(&size, end, &|state, ops| state.add_view(ops, &block, at, size.weight))
    }

    /// [`add_block`](Self::add_block) for finite values that lie scattered, and are at most `largest`. `gather` copies
    /// a box of the block, in the sketch's layout. The boxes are small, so the block is never copied whole.
    #[doc(hidden)]
    pub fn add_gathered(
        &mut self,
        lens: &[usize],
        at: &[usize],
        largest: f64,
        weight: f64,
        gather: &dyn Fn(&Region, &mut [T]),
    ) -> Result<()> {
        let end = check_box(&self.shape(), at, lens)?;
        SketchState::<T>::check_size(largest, 1.0)?;
        let layout = self.state.scheme().layout;
        let entries = self.plan.block_entries.min(GATHERED_BYTES / size_of::<T>());
        self.admit(&Size { largest, entries: lens.volume() as f64, weight }, end, &|state, ops| {
            for slab in layout.arrange(lens).slabs(entries) {
                let start = slab.start().iter().zip(layout.arrange(at)).map(|(inner, outer)| inner + outer).collect();
                with_tile(slab.entries(), |values| {
                    gather(&slab, values);
                    state.add_block(ops, &Region::new(start, slab.shape().to_vec()), Samples::Native(values), weight);
                });
            }
            state.flush(ops);
        })
    }

    /// Adds `weight` times a slice, which lacks `axis`, at `index` on that axis: the paper's
    /// frame ∘ eₛ, at the cost of a frame.
    ///
    /// # Errors
    /// If there is no such axis, the slice does not fit the others, or as for [`add_block`](Self::add_block).
    pub fn add_slice<'a>(
        &mut self,
        slice: impl Into<StridedView<'a, T>>,
        axis: usize,
        index: usize,
        weight: f64,
    ) -> Result<()> {
        let (block, at) = self.slice_as_block(slice.into(), axis, index)?;
        self.add_block(block, &at, weight)
    }

    /// A slice as a block of length 1 on `axis`, and its first corner.
    fn slice_as_block<'a>(
        &self,
        slice: StridedView<'a, T>,
        axis: usize,
        index: usize,
    ) -> Result<(StridedView<'a, T>, Vec<usize>)> {
        let shape = self.shape();
        shape.check_axis("the slice", axis)?;
        let mut expected = shape.lens().to_vec();
        expected.remove(axis);
        let lens = slice.shape().to_vec();
        let growing =
            shape.growing_axis().filter(|&other| other != axis).map(|other| other - usize::from(other > axis));
        if lens.len() != expected.len()
            || (0..lens.len()).any(|other| lens[other] != expected[other] && growing != Some(other))
        {
            return Err(CoreError::Shape { what: "slice", expected, found: lens }.into());
        }
        let at: Vec<usize> = (0..=lens.len()).map(|other| if other == axis { index } else { 0 }).collect();
        Ok((slice.with_axis(axis), at))
    }

    /// Adds `weight` times a slice at the end of the growing axis.
    ///
    /// # Errors
    /// If no axis grows, or as for [`add_slice`](Self::add_slice), except that adaptive maps take it.
    pub fn append<'a>(&mut self, slice: impl Into<StridedView<'a, T>>, weight: f64) -> Result<()> {
        let shape = self.shape();
        let axis = shape.growing_axis().ok_or_else(|| invalid("the sketch has no growing axis to append along"))?;
        let (block, at) = self.slice_as_block(slice.into(), axis, shape.lens()[axis])?;
        if self.adaptive.is_some() {
            let largest = block.finite_size(&at)?;
            return block.without_gaps(|block| self.append_adaptive(block, &at, largest, weight));
        }
        self.add_block(block, &at, weight)
    }

    /// Adds `weight` times sparse entries. `indices` has an index on each axis for each value, and
    /// repeats add up. The cost is in proportion to their number, and lowest with sparse maps.
    ///
    /// # Errors
    /// If the lists differ in length, an index is out of range, or as for [`add_block`](Self::add_block).
    pub fn add_entries(&mut self, indices: &[usize], values: &[T], weight: f64) -> Result<()> {
        let end = check_indices(&self.shape(), indices, values.len())?;
        check_finite_entries(indices, values)?;
        // They may all have one index, and then add up.
        let size = Size { largest: values.max_abs(), entries: (values.len() as f64).powi(2), weight };
        self.admit(&size, end, &|state, ops| state.add_entries(ops, indices, values, weight))
    }

    /// Adds `weight · core ×ₖ factors[k]`. The factors need not be orthonormal, and `None` is the identity.
    ///
    /// It is sketched through its factors where that is cheaper than forming it, a block at a time. With
    /// [Khatri-Rao maps](smln_core::Maps::KhatriRao) the cost does not grow with the number of entries.
    ///
    /// # Errors
    /// If the factors do not fit the core, or as for [`add`](Self::add).
    pub fn add_tucker<'a>(
        &mut self,
        core: impl Into<TensorView<'a, T>>,
        factors: &[Option<Matrix<T>>],
        weight: f64,
    ) -> Result<()> {
        let core = core.into();
        Tucker::check_parts(
            &core,
            &factors.iter().map(|factor| factor.as_ref().map(Matrix::view)).collect::<Vec<_>>(),
        )?;
        let dense = |(factor, &rank): (&Option<Matrix<T>>, &usize)| {
            factor.clone().unwrap_or_else(|| Matrix::identity(rank, rank))
        };
        let factors: Vec<_> = factors.iter().zip(core.shape()).map(dense).collect();
        let layout = self.state.scheme().layout;
        let mut stored = if layout == Layout::C { core.to_tensor() } else { core.t().to_tensor() };
        let ranks = core.shape();
        let steps = layout.arrange(&stored.shape().strides());
        let column_of = |entry: usize, axis: usize| entry / steps[axis] % ranks[axis];
        let (factors, weight) = Self::balanced(stored.data_mut(), factors, weight, &column_of)?;
        self.add_factored(TermCore::Tucker(&stored), stored.norm(), &factors, weight)
    }

    /// Adds `weight · Σⱼ weights[j] · (column j of each factor)`, a term in CP form.
    ///
    /// It is sketched through its factors where that is cheaper than forming it, a block at a time. With
    /// [Khatri-Rao maps](smln_core::Maps::KhatriRao) the cost does not grow with the number of entries.
    ///
    /// # Errors
    /// If a factor does not have a column for each weight, or as for [`add`](Self::add).
    pub fn add_cp(&mut self, weights: &[T], factors: &[Matrix<T>], weight: f64) -> Result<()> {
        TensorView::new(weights, &[weights.len()], Layout::C)?.finite_size()?;
        for factor in factors {
            let found = vec![factor.rows(), factor.cols()];
            if factor.cols() != weights.len() || factor.data().is_empty() {
                return Err(CoreError::Shape {
                    what: "factor",
                    expected: vec![factor.rows().max(1), weights.len().max(1)],
                    found,
                }
                .into());
            }
            TensorView::new(factor.data(), &found, Layout::C)?.finite_size()?;
        }
        let mut weights = weights.to_vec();
        let (factors, weight) = Self::balanced(&mut weights, factors.to_vec(), weight, &|entry, _| entry)?;
        self.add_factored(TermCore::Cp(&weights), weights.norm(), &factors, weight)
    }

    /// The factors and the weight of the same term, with parts whose products stay in range.
    fn balanced(
        core: &mut [T],
        mut factors: Vec<Matrix<T>>,
        weight: f64,
        column_of: &dyn Fn(usize, usize) -> usize,
    ) -> Result<(Vec<Matrix<T>>, f64)> {
        if !weight.is_finite() || is_balanced(core, &factors, weight) {
            return Ok((factors, weight));
        }
        let weight = balance(core, &mut factors, weight, column_of);
        if weight.is_finite() { Ok((factors, weight)) } else { Err(CoreError::Overflow { size: weight }.into()) }
    }

    fn add_factored(
        &mut self,
        core: TermCore<'_, T>,
        core_norm: f64,
        factors: &[Matrix<T>],
        weight: f64,
    ) -> Result<()> {
        let lens: Vec<usize> = factors.iter().map(Matrix::rows).collect();
        let end = self.check_whole(&lens)?;
        let longest_row = |factor: &Matrix<T>| factor.data().max_abs() * (factor.cols() as f64).sqrt();
        let largest = factors.iter().map(longest_row).fold(core_norm, |size, row| size * row);
        let size = Size { largest, entries: lens.iter().map(|&len| len as f64).product(), weight };
        let stored = self.state.scheme().layout.arrange(factors);
        self.admit(&size, end, &|state, ops| state.add_term(ops, core, &stored, weight))
    }
}
