//! Every kind of update. Each checks all of its input before it changes anything.

use smln_core::internal::{Convert, SketchState, TermCore, Values};
use smln_core::{Error as CoreError, Layout, Matrix, Real, TensorView, Tucker};

use super::sketch::Sketch;
use crate::error::{Result, invalid};
use crate::input::bounds::{check_box, check_indices};

impl<T: Real> Sketch<T> {
    fn admit(&mut self, size: f64, weight: f64, end: usize) -> Result<()> {
        if self.normalization.is_some() {
            return Err(invalid(
                "the sketch is of normalised data, so terms in the data's own units cannot be added to it",
            ));
        }
        SketchState::<T>::check_size(size, weight)?;
        self.grow(end)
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
    pub fn add<'a>(&mut self, term: impl Into<TensorView<'a, T>>, weight: f64) -> Result<()> {
        let term = term.into();
        self.check_whole(term.shape())?;
        self.add_block(&term, &vec![0; term.shape().len()], weight)
    }

    /// Adds `weight` times a block whose first corner is at the index `at`.
    pub fn add_block<'a>(&mut self, block: impl Into<TensorView<'a, T>>, at: &[usize], weight: f64) -> Result<()> {
        let block = block.into();
        let end = check_box(&self.shape(), at, block.shape())?;
        let size = block.finite_size().map_err(|error| match error {
            CoreError::NotFinite { index, value } => {
                CoreError::NotFinite { index: index.iter().zip(at).map(|(i, at)| i + at).collect(), value }
            }
            other => other,
        })?;
        self.admit(size, weight, end)?;
        self.state.add_view(&*self.ops, &block, at, weight);
        Ok(())
    }

    /// Adds `weight` times a slice, which lacks `axis`, at `index` on that axis: the paper's
    /// frame ∘ eₛ, at the cost of a frame.
    pub fn add_slice<'a>(
        &mut self,
        slice: impl Into<TensorView<'a, T>>,
        axis: usize,
        index: usize,
        weight: f64,
    ) -> Result<()> {
        let (slice, shape) = (slice.into(), self.shape());
        shape.check_axis("the slice", axis)?;
        let mut expected = shape.lens().to_vec();
        expected.remove(axis);
        let mut lens = slice.shape().to_vec();
        let growing =
            shape.growing_axis().filter(|&other| other != axis).map(|other| other - usize::from(other > axis));
        if lens.len() != expected.len()
            || (0..lens.len()).any(|other| lens[other] != expected[other] && growing != Some(other))
        {
            return Err(CoreError::Shape { what: "slice", expected, found: lens }.into());
        }
        lens.insert(axis, 1);
        let at: Vec<usize> = (0..lens.len()).map(|other| if other == axis { index } else { 0 }).collect();
        self.add_block(TensorView::new(slice.data(), &lens, slice.layout())?, &at, weight)
    }

    /// Adds `weight` times a slice at the end of the growing axis.
    pub fn append<'a>(&mut self, slice: impl Into<TensorView<'a, T>>, weight: f64) -> Result<()> {
        let shape = self.shape();
        let axis = shape.growing_axis().ok_or_else(|| invalid("the sketch has no growing axis to append along"))?;
        self.add_slice(slice, axis, shape.lens()[axis], weight)
    }

    /// Adds `weight` times sparse entries. `indices` has an index on each axis for each value, and
    /// repeats add up. The cost is in proportion to their number, and lowest with sparse maps.
    pub fn add_entries(&mut self, indices: &[usize], values: &[T], weight: f64) -> Result<()> {
        let end = check_indices(&self.shape(), indices, values.len())?;
        if let Some(at) = values.iter().position(|value| !value.is_finite()) {
            let axes = indices.len() / values.len();
            return Err(CoreError::NotFinite {
                index: indices[at * axes..][..axes].to_vec(),
                value: values[at].as_f64(),
            }
            .into());
        }
        self.admit(values.max_abs(), weight, end)?;
        self.state.add_entries(&*self.ops, indices, values, weight);
        Ok(())
    }

    /// Adds `weight · core ×ₖ factors[k]`. The factors need not be orthonormal, and `None` is the identity.
    ///
    /// With [Khatri-Rao maps](smln_core::Maps::KhatriRao) the term is never formed; otherwise it is, a block at a time.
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
        let stored = if self.state.scheme().layout == Layout::C { core.to_tensor() } else { core.t().to_tensor() };
        self.add_factored(TermCore::Tucker(&stored), stored.norm(), &factors, weight)
    }

    /// Adds `weight · Σⱼ weights[j] · (column j of each factor)`, a term in CP form.
    ///
    /// With [Khatri-Rao maps](smln_core::Maps::KhatriRao) the term is never formed; otherwise it is, a block at a time.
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
        self.add_factored(TermCore::Cp(weights), weights.norm(), factors, weight)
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
        self.admit(factors.iter().map(longest_row).fold(core_norm, |size, row| size * row), weight, end)?;
        let stored = self.state.scheme().layout.arrange(factors);
        self.state.add_term(&*self.ops, core, &stored, weight);
        Ok(())
    }
}
