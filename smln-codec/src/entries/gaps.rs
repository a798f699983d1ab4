//! Fills the gaps in a tensor smoothly, so that their edges cost few coefficients.
//!
//! The tensor is halved along one axis after another until no gap is left, and each gap then takes what the halved
//! tensor has there.

use smln_core::internal::{CHUNK, Dims, Grid, Parallel};

use crate::base::work::Work;
use crate::transform::wavelet;

/// Calls `visit` with the slab, the index along the axis and the entries, for each run of `dims.right` entries.
fn each_run<T: Work>(values: &mut [T], dims: Dims, visit: impl Fn(usize, usize, &mut [T]) + Sync) {
    let band = CHUNK.div_ceil(dims.right);
    values.chunks_mut(band * dims.right).enumerate().for_each_parallel(|(at, runs)| {
        let mut slab = at * band / dims.n;
        let mut index = at * band % dims.n;
        for run in runs.chunks_exact_mut(dims.right) {
            visit(slab, index, run);
            (slab, index) = if index + 1 == dims.n { (slab + 1, 0) } else { (slab, index + 1) };
        }
    });
}

/// The mean of each pair of slices, of the entries that are no gaps.
fn halve<T: Work>(values: &[T], dims: Dims) -> Vec<T> {
    let halved = Dims { n: dims.n.div_ceil(2), ..dims };
    let mut means = vec![T::zero(); halved.lens().volume()];
    each_run(&mut means, halved, |slab, index, run| {
        let slice = |index: usize| &values[(slab * dims.n + index.min(dims.n - 1)) * dims.right..];
        for ((mean, &a), &b) in run.iter_mut().zip(slice(2 * index)).zip(slice(2 * index + 1)) {
            *mean = T::of(0.5) * (if a.is_nan() { b } else { a } + if b.is_nan() { a } else { b });
        }
    });
    means
}

/// Interpolates the halved tensor into the gaps.
fn interpolate<T: Work>(values: &mut [T], dims: Dims, halved: &[T]) {
    let n = dims.n.div_ceil(2);
    each_run(values, dims, |slab, index, run| {
        let slice = |index: usize| &halved[(slab * n + index.min(n - 1)) * dims.right..];
        let beside = if index % 2 == 0 { (index / 2).saturating_sub(1) } else { index / 2 + 1 };
        for ((value, &near), &far) in run.iter_mut().zip(slice(index / 2)).zip(slice(beside)) {
            *value = if value.is_nan() { T::of(0.75) * near + T::of(0.25) * far } else { *value };
        }
    });
}

/// Halves along `axes`, taking turns.
fn fill_along<T: Work>(values: &mut [T], shape: &[usize], axes: &[usize]) {
    if !values.iter().any(|value| value.is_nan()) {
        return;
    }
    let Some((&axis, others)) = axes.split_first() else { return };
    let dims = shape.around(axis);
    let mut halved = halve(values, dims);
    let mut halved_shape = shape.to_vec();
    halved_shape[axis] = dims.n.div_ceil(2);
    let next: Vec<usize> = others.iter().copied().chain((dims.n > 2).then_some(axis)).collect();
    fill_along(&mut halved, &halved_shape, &next);
    interpolate(values, dims, &halved);
}

/// Replaces every NaN. Only the `varying` axes, along which the gaps move, can tell anything about them.
pub fn fill<T: Work>(values: &mut [T], shape: &[usize], varying: &[usize]) {
    // Neighbours along a short axis may be other variables, so they come last.
    let (long, short): (Vec<usize>, Vec<usize>) = varying.iter().partition(|&&axis| shape[axis] >= wavelet::LEAST_LEN);
    fill_along(values, shape, &long);
    fill_along(values, shape, &short);
    for value in values.iter_mut().filter(|value| value.is_nan()) {
        *value = T::zero();
    }
}
